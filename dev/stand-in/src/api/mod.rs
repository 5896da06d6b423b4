//! A file per API, all on one port.

mod arn;
mod control;
mod create_session;
mod get_caller_identity;

use crate::http::{Refusal, Request, Response};
use crate::state::State;

/// `None` closes the connection without an answer.
pub async fn route(request: &Request, state: &State) -> Option<Response> {
    Some(match (request.method.as_str(), request.path.as_str()) {
        ("POST", "/sessions") => create_session::answer(request, state).await?,
        ("GET" | "POST", "/") => get_caller_identity::answer(request, state),
        ("GET", "/_stand-in/calls") => control::calls(state),
        ("GET", "/_stand-in/issued") => control::issued(state),
        ("POST", "/_stand-in/settings") => control::settings(request, state),
        (method, path) => {
            Refusal::new(404, "UnknownOperationException", format!("No operation at {method} {path}")).into_json()
        }
    })
}

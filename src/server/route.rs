//! Which endpoint a request is for.

use hyper::http::request::Parts;
use hyper::{Method, StatusCode};

use super::connection::Connection;
use super::reply::{self, Response};
use super::{Server, ecs};
use crate::binding::ECS_PATH;

pub async fn answer(server: &Server, request: &Parts, connection: &Connection) -> Response {
    match (&request.method, request.uri.path().trim_end_matches('/')) {
        (&Method::GET, ECS_PATH) => ecs::credentials(server, request, connection).await,
        (&Method::GET | &Method::HEAD, "/healthz") => reply::text("ok"),
        (_, ECS_PATH | "/healthz") => reply::method_not_allowed("GET"),
        _ => reply::problem(StatusCode::NOT_FOUND, "NotFound", "there is nothing at this path"),
    }
}

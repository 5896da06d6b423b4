//! The container credentials endpoint.

use std::sync::Arc;

use hyper::StatusCode;
use hyper::header::AUTHORIZATION;
use hyper::http::request::Parts;
use percent_encoding::percent_decode_str;
use serde::Serialize;

use super::Server;
use super::connection::Connection;
use super::reply::{self, Response};
use crate::binding::{Binding, BindingName, Carrier, TOKEN_PARAMETER, Token};
use crate::clock;
use crate::error::Kind;
use crate::log::{event, optional};

pub async fn credentials(server: &Server, request: &Parts, connection: &Connection) -> Response {
    let binding = match authenticate(server, request, connection).await {
        Ok(binding) => binding,
        Err(refusal) => return refusal,
    };
    let hand_out = match server.keeper.session(binding.name.as_str(), &binding.recipe).await {
        Ok(hand_out) => hand_out,
        Err(error) => return reply::failure(&error),
    };
    let session = &hand_out.issued.session;
    if hand_out.first {
        event!(
            Info,
            "session_handed_out",
            binding = binding.name,
            role = session.role,
            serial = hand_out.issued.serial,
            access_key_id = session.credentials.access_key_id,
            request_id = optional(session.request_id.as_ref()),
            peer = connection.peer,
        );
    }
    reply::json(&Body {
        code: "Success",
        access_key_id: &session.credentials.access_key_id,
        secret_access_key: session.credentials.secret_access_key.expose(),
        token: session.credentials.session_token.expose(),
        expiration: &clock::iso(session.credentials.expiration),
        account_id: session.role.account(),
        role_arn: session.role.as_str(),
    })
}

/// It has no `SessionToken`, which Rusoto would take for a second `Token`.
#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct Body<'a> {
    code: &'a str,
    access_key_id: &'a str,
    secret_access_key: &'a str,
    token: &'a str,
    expiration: &'a str,
    account_id: &'a str,
    role_arn: &'a str,
}

/// Every refusal looks the same to the client. Only the log has the reason.
async fn authenticate(server: &Server, request: &Parts, connection: &Connection) -> Result<Arc<Binding>, Response> {
    let refuse = |name: Option<&BindingName>, reason: &str| {
        if let Some(suppressed) = server.refusal_log.admit() {
            event!(
                Warning,
                "refused",
                binding = optional(name),
                reason = reason,
                peer = connection.peer,
                suppressed = suppressed
            );
        }
        reply::problem(
            StatusCode::UNAUTHORIZED,
            "Unauthorized",
            "the token is missing or not valid; use the env file of the latest `roleport bind`",
        )
    };
    let (token, carrier) = presented(request).map_err(|reason| refuse(None, reason))?;
    let (name, hash) = (Some(&token.name), token.hash());
    match server.bindings.find(&token.name).await {
        Ok(Some(binding)) if binding.secret_hash != hash => Err(refuse(name, "wrong secret")),
        Ok(Some(binding)) if binding.mode.carrier() != carrier => {
            Err(refuse(name, "the token came in a way that its mode does not allow"))
        }
        Ok(Some(binding)) => Ok(binding),
        Ok(None) => {
            server.keeper.forget(token.name.as_str());
            Err(refuse(name, "no such binding"))
        }
        Err(error) if error.kind == Kind::Unavailable => {
            refuse(name, &error.message);
            Err(reply::problem(
                StatusCode::SERVICE_UNAVAILABLE,
                "ServiceUnavailable",
                "the server is overloaded; try again",
            ))
        }
        Err(error) => Err(refuse(name, &error.message)),
    }
}

fn presented(request: &Parts) -> Result<(Token, Carrier), &'static str> {
    let in_header = request.headers.get_all(AUTHORIZATION).into_iter().map(|value| {
        let bearer = value
            .to_str()
            .ok()
            .and_then(|value| value.split_once(' '))
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        (bearer.and_then(|(_, text)| Token::parse(text.trim())), Carrier::Header)
    });
    let in_query = request.uri.query().unwrap_or_default().split('&').filter_map(|pair| {
        let text = pair.strip_prefix(TOKEN_PARAMETER)?.strip_prefix('=')?;
        Some((Token::parse(&percent_decode_str(text).decode_utf8_lossy()), Carrier::Query))
    });
    let mut all = in_header.chain(in_query);
    match (all.next(), all.next()) {
        (None, _) => Err("no token"),
        (_, Some(_)) => Err("more than one token"),
        (Some((token, carrier)), None) => Ok((token.ok_or("malformed token")?, carrier)),
    }
}

//! The container credentials endpoint.

use hyper::body::Bytes;
use hyper::header::AUTHORIZATION;
use hyper::http::request::Parts;
use percent_encoding::percent_decode_str;
use serde::Serialize;

use super::access::{Refusal, Visit};
use super::reply::{self, Response};
use crate::aws::Session;
use crate::binding::{Binding, Carrier, TOKEN_PARAMETER, Token};
use crate::clock;
use crate::secret::SecretBytes;

pub async fn credentials(visit: &Visit<'_>, request: &Parts) -> Result<Response, Refusal> {
    let (token, carrier) = presented(request).map_err(|reason| visit.unauthorized(None, reason))?;
    let hash = token.hash();
    let objection = |binding: &Binding| match (binding.secret_hash == hash, binding.mode.carrier() == Some(carrier)) {
        (false, _) => Some("wrong secret"),
        (_, false) => Some("the token came in a way that its mode does not allow"),
        (true, true) => None,
    };
    let binding = visit.authenticate(&token.name, objection).await?;
    if binding.pins.names_callers() && !visit.satisfies(&binding.pins).await {
        return Err(visit.stranger(Some(&binding.name), "the caller has the token, but is not allowed"));
    }
    let issued = visit.session(&binding).await?;
    Ok(reply::encoded_json(issued.reply.get_or_init(|| encode(&issued.session)).clone()))
}

fn encode(session: &Session) -> Bytes {
    let body = Body {
        code: "Success",
        access_key_id: &session.credentials.access_key_id,
        secret_access_key: session.credentials.secret_access_key.expose(),
        token: session.credentials.session_token.expose(),
        expiration: &clock::iso(session.credentials.expiration),
        account_id: session.role.account(),
        role_arn: session.role.as_str(),
    };
    // A struct of strings cannot fail to be encoded.
    Bytes::from_owner(SecretBytes::new(serde_json::to_vec(&body).unwrap_or_default()))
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

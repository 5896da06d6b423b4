//! STS's GetCallerIdentity, for the credentials that CreateSession issued.

use jiff::Timestamp;

use crate::Issued;
use crate::encoding::form_pairs;
use crate::http::{self, Refusal, Request, Response};
use crate::sigv4::Authorization;
use crate::state::State;

const NAMESPACE: &str = "https://sts.amazonaws.com/doc/2011-06-15/";
/// STS takes a signature for 15 minutes, whatever a presigned URL's `X-Amz-Expires` says.
const MAX_SKEW: u64 = 900;

pub fn answer(request: &Request, state: &State) -> Response {
    let id = &request.id;
    match check_action(request).and_then(|()| authenticate(request, state)) {
        Ok(Issued { assumed_role_arn, assumed_role_id, account, .. }) => {
            let body = format!(
                "<GetCallerIdentityResponse xmlns=\"{NAMESPACE}\"><GetCallerIdentityResult>\
                 <Arn>{assumed_role_arn}</Arn><UserId>{assumed_role_id}</UserId><Account>{account}</Account>\
                 </GetCallerIdentityResult><ResponseMetadata><RequestId>{id}</RequestId></ResponseMetadata>\
                 </GetCallerIdentityResponse>\n"
            );
            http::response(200, "text/xml", body)
        }
        Err(Refusal { status, kind, message }) => {
            let body = format!(
                "<ErrorResponse xmlns=\"{NAMESPACE}\"><Error><Type>Sender</Type><Code>{kind}</Code>\
                 <Message>{message}</Message></Error><RequestId>{id}</RequestId></ErrorResponse>\n"
            );
            http::response(status, "text/xml", body)
        }
    }
}

fn check_action(request: &Request) -> Result<(), Refusal> {
    let form = form_pairs(&String::from_utf8_lossy(&request.body));
    let has = |name: &str, value: &str| request.query.iter().chain(&form).any(|pair| pair.0 == name && pair.1 == value);
    if !(has("Action", "GetCallerIdentity") && has("Version", "2011-06-15")) {
        return Err(Refusal::new(400, "InvalidAction", "Only GetCallerIdentity of version 2011-06-15 is here."));
    }
    Ok(())
}

fn authenticate(request: &Request, state: &State) -> Result<Issued, Refusal> {
    let (claim, token) = if request.headers.contains_key("authorization") {
        (Authorization::from_header(request), request.header("x-amz-security-token"))
    } else if request.parameter("X-Amz-Signature").is_some() {
        (Authorization::from_query(request), request.parameter("X-Amz-Security-Token"))
    } else {
        return Err(Refusal::new(403, "MissingAuthenticationToken", "Request is missing Authentication Token"));
    };
    let claim = claim.filter(|claim| claim.covers("host")).ok_or_else(|| {
        Refusal::new(400, "IncompleteSignature", "The request signature does not conform to AWS standards.")
    })?;

    let is_claimed = |issued: &&Issued| issued.access_key_id == claim.identity && token == Some(&issued.session_token);
    let issued = state.issued().iter().rfind(is_claimed).cloned().ok_or_else(|| {
        Refusal::new(403, "InvalidClientTokenId", "The security token included in the request is invalid.")
    })?;

    let now = state.now();
    let mismatch = |message: &str| Err(Refusal::new(403, "SignatureDoesNotMatch", message));
    if claim.service != "sts" {
        return mismatch("Credential should be scoped to correct service: 'sts'.");
    }
    if claim.time.abs_diff(now) > MAX_SKEW {
        return mismatch(if claim.time < now { "Signature expired" } else { "Signature not yet current" });
    }
    if !claim.matches_secret(request, &issued.secret_access_key) {
        return mismatch("The request signature we calculated does not match the signature you provided.");
    }
    if !issued.expiration.parse().is_ok_and(|expiry: Timestamp| now < expiry.as_second()) {
        return Err(Refusal::new(403, "ExpiredToken", "The security token included in the request is expired"));
    }
    Ok(issued)
}

//! Roles Anywhere's ImportCrl. The caller is taken for an administrator.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};

use crate::http::{Refusal, Request};
use crate::state::State;

pub fn answer(request: &Request, state: &State) -> Result<Value, Refusal> {
    let invalid = || Refusal::new(400, "ValidationException", "The CRL is not valid, or not the trust anchor's.");
    let body: Value = serde_json::from_slice(&request.body).map_err(|_| invalid())?;
    let pem = body["crlData"].as_str().and_then(|data| BASE64_STANDARD.decode(data).ok()).ok_or_else(invalid)?;
    let (_, der) = der::pem::decode_vec(&pem).map_err(|_| invalid())?;
    let serials = state.trusted().iter().find_map(|anchor| anchor.revoked_by(&der)).ok_or_else(invalid)?;
    let enabled = body["enabled"] == true;
    if enabled {
        state.settings.send_modify(|settings| settings.revoked.extend(serials));
    }
    Ok(json!({"crl": {"name": body["name"], "enabled": enabled}}))
}

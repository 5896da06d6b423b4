//! Signature Version 4, in the X.509 form that Roles Anywhere uses.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use jiff::Timestamp;
use ring::digest::{SHA256, digest};

use super::endpoint::Endpoint;
use super::http::Request;
use crate::error::{Error, Result};
use crate::identity::{Digest, Identity, PublicKey};
use crate::text::{hex, url_encode};

pub fn sign_with_certificate(
    mut request: Request,
    endpoint: &Endpoint,
    identity: &Identity,
    now: Timestamp,
) -> Result<Request> {
    let algorithm = match identity.leaf.public_key {
        PublicKey::Rsa(_) => "AWS4-X509-RSA-SHA256",
        PublicKey::Ec(..) => "AWS4-X509-ECDSA-SHA256",
        PublicKey::MlDsa(..) => "AWS4-X509-MLDSA",
        PublicKey::Other(oid, _) => {
            return Err(Error::input(format!("AWS takes no signature from a key of type {oid}")));
        }
    };
    let scope = Scope::new(endpoint, now);
    request.set("x-amz-date", &scope.time);
    request.set("x-amz-x509", &STANDARD.encode(identity.leaf.der()));
    // An empty chain header breaks the signature.
    if !identity.chain.is_empty() {
        let chain: Vec<String> = identity.chain.iter().map(|issuer| STANDARD.encode(issuer.der())).collect();
        request.set("x-amz-x509-chain", &chain.join(","));
    }
    // SHA-256 on every curve.
    let signature = identity.sign(Digest::Sha256, string_to_sign(algorithm, &scope, &request).as_bytes())?;
    authorize(&mut request, algorithm, &identity.leaf.serial(), &scope, &signature);
    Ok(request)
}

struct Scope {
    time: String,
    path: String,
}

impl Scope {
    fn new(endpoint: &Endpoint, now: Timestamp) -> Self {
        let path = format!("{}/{}/{}/aws4_request", now.strftime("%Y%m%d"), endpoint.region, endpoint.service);
        Self { time: now.strftime("%Y%m%dT%H%M%SZ").to_string(), path }
    }
}

fn authorize(request: &mut Request, algorithm: &str, key_id: &str, scope: &Scope, signature: &[u8]) {
    let (headers, signature) = (signed_headers(request), hex(signature));
    let value =
        format!("{algorithm} Credential={key_id}/{}, SignedHeaders={headers}, Signature={signature}", scope.path);
    request.set("authorization", &value);
}

fn string_to_sign(algorithm: &str, scope: &Scope, request: &Request) -> String {
    format!("{algorithm}\n{}\n{}\n{}", scope.time, scope.path, sha256(canonical_request(request).as_bytes()))
}

fn canonical_request(request: &Request) -> String {
    // The path is encoded a second time for every service but S3.
    let path = request.path.split('/').map(url_encode).collect::<Vec<_>>().join("/");
    let headers: String = request.headers.iter().map(|(name, value)| format!("{name}:{}\n", value.expose())).collect();
    let (method, query, body) = (&request.method, request.query_string(), sha256(&request.body));
    format!("{method}\n{path}\n{query}\n{headers}\n{}\n{body}", signed_headers(request))
}

fn signed_headers(request: &Request) -> String {
    request.headers.keys().copied().collect::<Vec<_>>().join(";")
}

fn sha256(bytes: &[u8]) -> String {
    hex(digest(&SHA256, bytes).as_ref())
}

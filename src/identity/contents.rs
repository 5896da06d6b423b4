//! The keys and certificates in one file.

use super::private_key::PrivateKey;
use super::{Certificate, pem};
use crate::error::{Error, Result};
use crate::text;

#[derive(Default)]
pub struct Contents {
    pub certificates: Vec<Certificate>,
    pub keys: Vec<PrivateKey>,
}

impl Contents {
    pub fn parse(bytes: &[u8]) -> Result<Self> {
        let mut contents = Self::default();
        for block in pem::blocks(&text::decode(bytes)) {
            if block.label == "CERTIFICATE" {
                contents.certificates.push(Certificate::from_der(&block.der()?)?);
            } else if block.label == "ENCRYPTED PRIVATE KEY" || block.has_encryption_header() {
                return Err(Error::input("the key is encrypted; decrypt it with `openssl pkey`"));
            } else if block.label.ends_with("PRIVATE KEY") {
                contents.keys.push(PrivateKey::from_der(&block.der()?)?);
            }
        }
        Ok(contents)
    }
}

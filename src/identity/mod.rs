//! From bytes to a leaf certificate, its chain and something that signs.

mod certificate;
mod chain;
mod contents;
mod pem;
mod private_key;
mod public_key;
mod signer;
mod source;

pub use certificate::Certificate;
pub use public_key::{Digest, PublicKey};
pub use signer::{Keyholder, Signer};
pub use source::{Fingerprint, Material, Source};

use self::contents::Contents;
use self::private_key::PrivateKey;
use crate::error::{Error, Result};

pub struct Identity {
    pub leaf: Certificate,
    /// The leaf's issuer first, and without the root.
    pub chain: Vec<Certificate>,
    key: PrivateKey,
}

impl Identity {
    pub fn load(material: &Material) -> Result<Self> {
        let source = &material.source;
        let mut pile = Vec::new();
        for (path, bytes) in source.certificates.iter().zip(&material.certificates) {
            let found = Contents::parse(bytes).map_err(|error| error.about(path.display()))?.certificates;
            if found.is_empty() {
                return Err(Error::input("it holds no certificate; check the path").about(path.display()));
            }
            pile.extend(found);
        }

        let key_path = source.private_key.display();
        let key =
            Contents::parse(&material.private_key).map_err(|error| error.about(&key_path))?.keys.into_iter().next();
        let key = key.ok_or_else(|| Error::input("it holds no private key; check the path").about(&key_path))?;

        let leaf = chain::leaf(&pile, key.public_key()).cloned().ok_or_else(|| {
            Error::input(format!("the key does not match any certificate in {source}; renew both together"))
                .about(&key_path)
        })?;
        let chain = chain::issuers(&leaf, &pile).map_err(|error| error.about(source))?;
        Ok(Self { leaf, chain, key })
    }

    pub fn sign(&self, digest: Digest, message: &[u8]) -> Result<Vec<u8>> {
        self.key.sign(digest, message)
    }
}

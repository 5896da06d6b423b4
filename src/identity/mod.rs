//! From bytes to a leaf certificate, its chain and something that signs.

mod certificate;
mod chain;
mod format;
mod inventory;
mod key;
mod location;
mod lockout;
mod memory_key;
mod password;
mod pkcs11;
mod public_key;
mod signer;
mod source;
mod subject;
mod tpm;

pub use certificate::{Certificate, check_dates};
pub use format::{ber, pem};
pub use inventory::Inventory;
pub use key::Key;
pub use location::Location;
pub use password::{Password, Prompt};
pub use public_key::{Digest, PublicKey};
pub use signer::{Keyholder, Signer};
pub use source::{Fingerprint, Material, Source, resolve};

use crate::error::{Error, Result};

pub struct Identity {
    pub leaf: Certificate,
    /// The leaf's issuer first, and without the root.
    pub chain: Vec<Certificate>,
    key: Key,
    /// The error for a key that turns out not to be the leaf's.
    mismatch: Error,
}

impl Identity {
    pub fn load(material: &Material) -> Result<Self> {
        let source = &material.source;
        let Inventory { certificates, neighbours, mut keys } = Inventory::take(material, true)?;
        let mismatch = |key: &Key| {
            let advice = "check both paths, and renew both together";
            Error::input(format!("the key does not match any certificate in {source}; {advice}")).about(&key.location)
        };
        let mut leaves = Vec::new();
        for (index, key) in keys.iter().enumerate() {
            leaves.extend(key.certificates_among(&certificates)?.into_iter().map(|leaf| (leaf, index)));
        }
        let best = chain::leaf(leaves.iter().map(|(leaf, _)| *leaf));
        let Some((leaf, index)) = leaves.into_iter().find(|(leaf, _)| Some(*leaf) == best) else {
            return Err(keys.first().map_or_else(|| Error::usage("no key was named; give --private-key"), mismatch));
        };
        let (leaf, key) = (leaf.clone(), keys.swap_remove(index));
        let chain = chain::issuers(&leaf, &[certificates, neighbours].concat()).map_err(|error| error.about(source))?;
        Ok(Self { leaf, chain, mismatch: mismatch(&key), key })
    }

    /// Each signature is checked. That finds a device with the wrong key, and keeps in a faulty one, which can betray a key.
    pub fn sign(&self, digest: Digest, message: &[u8]) -> Result<Vec<u8>> {
        let signature = self.key.sign(digest, message)?;
        match self.leaf.public_key.verify(digest, message, &signature) {
            Some(true) => Ok(signature),
            Some(false) => Err(self.mismatch.clone()),
            None => Err(self.leaf.public_key.unsupported().about(&self.key.location)),
        }
    }
}

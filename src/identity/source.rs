//! Where an identity is kept, and one reading of it.

use std::fmt;
use std::path::PathBuf;

use ring::digest::{Context, SHA256};
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::files;
use crate::secret::SecretBytes;

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Source {
    pub certificates: Vec<PathBuf>,
    pub private_key: PathBuf,
}

/// The bytes of every file of a [`Source`].
pub struct Material {
    pub source: Source,
    pub certificates: Vec<SecretBytes>,
    pub private_key: SecretBytes,
    pub fingerprint: Fingerprint,
}

/// Equal exactly when the bytes are. Timestamps and sizes play no part.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fingerprint([u8; 32]);

impl Source {
    pub fn read(&self) -> Result<Material> {
        let certificates = self.certificates.iter().map(|path| files::read(path)).collect::<Result<Vec<_>>>()?;
        let private_key = files::read(&self.private_key)?;
        let fingerprint = Fingerprint::of(certificates.iter().chain([&private_key]).map(|bytes| bytes.as_slice()));
        Ok(Material { source: self.clone(), certificates, private_key, fingerprint })
    }

    /// The same source, fit to be read later by another process.
    pub fn storable(mut self) -> Result<Self> {
        for path in self.certificates.iter_mut().chain([&mut self.private_key]) {
            if files::is_inherited(path) {
                return Err(Error::usage("only this process can read it; name a regular file").about(path.display()));
            }
            *path = files::absolute(path)?;
        }
        Ok(self)
    }
}

#[cfg(any(test, feature = "fuzz"))]
impl Material {
    pub fn of_one_file(bytes: &[u8]) -> Self {
        let source = Source { certificates: vec!["file".into()], private_key: "file".into() };
        Self {
            source,
            certificates: vec![bytes.to_vec().into()],
            private_key: bytes.to_vec().into(),
            fingerprint: Fingerprint::of([bytes]),
        }
    }
}

/// The certificates' paths.
impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.certificates.iter().map(|path| path.display().to_string()).collect::<Vec<_>>().join(", "))
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&crate::text::hex(&self.0))
    }
}

impl Fingerprint {
    pub fn of<'a>(parts: impl IntoIterator<Item = &'a [u8]>) -> Self {
        let mut context = Context::new(&SHA256);
        for part in parts {
            context.update(&(part.len() as u64).to_le_bytes());
            context.update(part);
        }
        let mut bytes = [0; 32];
        bytes.copy_from_slice(context.finish().as_ref());
        Self(bytes)
    }
}

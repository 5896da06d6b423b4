//! Parsing keys and signing with them, away from the thread that answers requests.

use std::sync::Arc;

use tokio::sync::Mutex;

use super::{Fingerprint, Identity, Material};
use crate::error::{Error, Result};

/// Keeps the identity that was last loaded from one source, so that each change of its files is parsed once.
///
/// Its lock also means that a slow or stuck key takes up one thread, however many bindings use it.
#[derive(Default)]
pub struct Keyholder(Arc<Mutex<Option<Loaded>>>);

type Loaded = (Fingerprint, Result<Identity>);

/// One reading of a source, ready to sign with.
#[derive(Clone)]
pub struct Signer {
    holder: Arc<Keyholder>,
    material: Arc<Material>,
}

impl Signer {
    pub fn new(holder: Arc<Keyholder>, material: Arc<Material>) -> Self {
        Self { holder, material }
    }

    pub fn fingerprint(&self) -> Fingerprint {
        self.material.fingerprint
    }

    pub async fn with<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Identity) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let (mut loaded, material) = (self.holder.0.clone().lock_owned().await, self.material.clone());
        let done = tokio::task::spawn_blocking(move || {
            loaded.take_if(|(fingerprint, _)| *fingerprint != material.fingerprint);
            let (_, identity) = loaded.get_or_insert_with(|| (material.fingerprint, Identity::load(&material)));
            work(identity.as_ref().map_err(Error::clone)?)
        });
        done.await.map_err(|_| {
            Error::input("reading the key failed unexpectedly; please report this").about(&self.material.source)
        })?
    }
}

//! TLS to AWS, and the roots that it trusts.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, RootCertStore};
use tokio_rustls::TlsConnector;

use super::Url;
use super::http::Stream;
use crate::error::{Error, Result};
use crate::{files, lock, text};

const BUNDLE_LIMIT: u64 = 8 << 20;

/// Where Debian, Fedora, SUSE and Alpine keep the system's roots. One file is much quicker to read than a directory.
const SYSTEM_BUNDLES: [&str; 5] = [
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
    "/etc/ssl/cert.pem",
];

/// Loads the roots when they are first needed, and again after a failed handshake.
#[derive(Default)]
pub struct Tls(Mutex<Option<Arc<ClientConfig>>>);

impl Tls {
    pub async fn handshake(&self, stream: Stream, url: &Url) -> Result<Stream> {
        let name = ServerName::try_from(url.host.clone())
            .map_err(|_| Error::usage(format!("{} is not a valid host name; correct the endpoint", url.host)))?;
        let secured = TlsConnector::from(self.config()?).connect(name, stream).await;
        secured.map(|stream| Box::new(stream) as Stream).map_err(|cause| {
            match cause.get_ref().and_then(|inner| inner.downcast_ref()) {
                Some(rustls::Error::InvalidCertificate(problem)) => {
                    lock(&self.0).take();
                    Error::unreachable(format!(
                        "the TLS certificate of {} is not trusted: {problem}; check this machine's clock, and name a \
                         private CA with AWS_CA_BUNDLE",
                        url.host
                    ))
                }
                _ => Error::unavailable(format!("TLS to {} failed: {cause}; check the endpoint", url.authority())),
            }
        })
    }

    fn config(&self) -> Result<Arc<ClientConfig>> {
        let mut cached = lock(&self.0);
        if let Some(config) = &*cached {
            return Ok(config.clone());
        }
        #[allow(deprecated, reason = "ring has no post-quantum key exchange, but builds with a C compiler alone")]
        let provider = rustls::crypto::ring::default_provider();
        let config = ClientConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()
            .map_err(|cause| Error::unreachable(format!("cannot set up TLS: {cause}")))?
            .with_root_certificates(roots()?)
            .with_no_client_auth();
        Ok(cached.insert(Arc::new(config)).clone())
    }
}

/// As in the SDKs and OpenSSL, a bundle that a variable names replaces the system's.
fn roots() -> Result<RootCertStore> {
    let variable =
        |name| std::env::var_os(name).filter(|value| !value.is_empty()).map(|value| (name, PathBuf::from(value)));
    let system =
        || SYSTEM_BUNDLES.iter().map(Path::new).find(|path| path.exists()).map(|path| ("system roots", path.into()));
    let Some((origin, path)) = variable("AWS_CA_BUNDLE").or_else(|| variable("SSL_CERT_FILE")).or_else(system) else {
        return Err(Error::input("this system has no TLS roots; install ca-certificates, or set AWS_CA_BUNDLE"));
    };
    let bytes = files::read_limited(&path, BUNDLE_LIMIT)
        .map_err(|cause| files::failure("read", &path, &cause).about(origin))?;
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(CertificateDer::pem_slice_iter(text::decode(&bytes).as_bytes()).flatten());
    match roots.is_empty() {
        true => Err(Error::input(format!("{origin}: {} holds no certificate; name a PEM file of CAs", path.display()))),
        false => Ok(roots),
    }
}

//! Public keys: telling them apart, and checking signatures with them.

use const_oid::db::rfc5912 as oids;
use der::oid::ObjectIdentifier as Oid;
use p256::ecdsa::signature::hazmat::PrehashVerifier;
use ring::{digest, signature};
use x509_cert::spki::SubjectPublicKeyInfoOwned;

/// In one form for each key, so that equal keys compare equal.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PublicKey {
    /// PKCS#1's `RSAPublicKey`.
    Rsa(Vec<u8>),
    /// An uncompressed point.
    Ec(Curve, Vec<u8>),
    /// A kind that roleport cannot sign with, though a CA may have one.
    Other(Oid, Vec<u8>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Curve {
    P256,
    P384,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Digest {
    Sha256,
    Sha384,
    Sha512,
}

/// Evaluates `$body` with `$ec` naming the crate of the curve.
macro_rules! with_curve {
    ($curve:expr, $ec:ident => $body:expr) => {
        match $curve {
            Curve::P256 => {
                use p256 as $ec;
                $body
            }
            Curve::P384 => {
                use p384 as $ec;
                $body
            }
        }
    };
}
pub(super) use with_curve;

impl PublicKey {
    pub fn from_spki(spki: &SubjectPublicKeyInfoOwned) -> Self {
        let bits = spki.subject_public_key.raw_bytes();
        let curve = || Curve::from_oid(spki.algorithm.parameters.as_ref()?.decode_as().ok()?);
        let known = match spki.algorithm.oid {
            oids::RSA_ENCRYPTION => Some(Self::Rsa(bits.to_vec())),
            oids::ID_EC_PUBLIC_KEY => curve().and_then(|curve| Self::from_point(curve, bits)),
            _ => None,
        };
        known.unwrap_or_else(|| Self::Other(spki.algorithm.oid, bits.to_vec()))
    }

    pub fn from_point(curve: Curve, point: &[u8]) -> Option<Self> {
        let point = with_curve!(curve, ec => ec::ecdsa::VerifyingKey::from_sec1_bytes(point).ok()?.to_sec1_point(false).as_bytes().to_vec());
        Some(Self::Ec(curve, point))
    }

    /// `None` if keys of this kind cannot be checked.
    pub fn verify(&self, digest: Digest, message: &[u8], signature: &[u8]) -> Option<bool> {
        match self {
            Self::Rsa(key) => {
                let algorithm = match digest {
                    Digest::Sha256 => &signature::RSA_PKCS1_2048_8192_SHA256,
                    Digest::Sha384 => &signature::RSA_PKCS1_2048_8192_SHA384,
                    Digest::Sha512 => &signature::RSA_PKCS1_2048_8192_SHA512,
                };
                Some(signature::UnparsedPublicKey::new(algorithm, key).verify(message, signature).is_ok())
            }
            Self::Ec(curve, point) => with_curve!(curve, ec => {
                let key = ec::ecdsa::VerifyingKey::from_sec1_bytes(point).ok()?;
                let signature = ec::ecdsa::Signature::from_der(signature);
                Some(signature.and_then(|signature| key.verify_prehash(digest.of(message).as_ref(), &signature)).is_ok())
            }),
            Self::Other(..) => None,
        }
    }
}

impl Curve {
    pub const ALL: [Self; 2] = [Self::P256, Self::P384];

    pub fn from_oid(oid: Oid) -> Option<Self> {
        Self::ALL.into_iter().find(|curve| curve.oid() == oid)
    }

    pub fn oid(self) -> Oid {
        match self {
            Self::P256 => oids::SECP_256_R_1,
            Self::P384 => oids::SECP_384_R_1,
        }
    }

    /// The bytes in a scalar or a coordinate.
    pub fn size(self) -> usize {
        match self {
            Self::P256 => 32,
            Self::P384 => 48,
        }
    }
}

impl Digest {
    pub fn of_signature_algorithm(oid: Oid) -> Option<Self> {
        match oid {
            oids::SHA_256_WITH_RSA_ENCRYPTION | oids::ECDSA_WITH_SHA_256 => Some(Self::Sha256),
            oids::SHA_384_WITH_RSA_ENCRYPTION | oids::ECDSA_WITH_SHA_384 => Some(Self::Sha384),
            oids::SHA_512_WITH_RSA_ENCRYPTION | oids::ECDSA_WITH_SHA_512 => Some(Self::Sha512),
            _ => None,
        }
    }

    pub fn of(self, message: &[u8]) -> digest::Digest {
        let algorithm = match self {
            Self::Sha256 => &digest::SHA256,
            Self::Sha384 => &digest::SHA384,
            Self::Sha512 => &digest::SHA512,
        };
        digest::digest(algorithm, message)
    }
}

//! Private keys held in memory: PKCS#8, PKCS#1 and SEC1.

use const_oid::db::rfc5912 as oids;
use der::Decode;
use p256::ecdsa::signature::hazmat::PrehashSigner;
use pkcs8::PrivateKeyInfoRef;
use ring::rand::SystemRandom;
use ring::signature::{self, RsaKeyPair};
use sec1::EcPrivateKey;

use super::public_key::{Curve, Digest, PublicKey, with_curve};
use crate::error::{Error, Result};
use crate::secret::SecretBytes;

pub struct PrivateKey {
    private: Private,
    public: PublicKey,
}

enum Private {
    Rsa(Box<RsaKeyPair>),
    Ec(Curve, SecretBytes),
}

impl PrivateKey {
    /// Goes by the structure, since PEM labels are often wrong.
    pub fn from_der(der: &[u8]) -> Result<Self> {
        if let Ok(info) = PrivateKeyInfoRef::from_der(der) {
            let key = info.private_key.as_bytes();
            return match info.algorithm.oid {
                oids::RSA_ENCRYPTION => Self::rsa(key),
                oids::ID_EC_PUBLIC_KEY => {
                    Self::ec(&EcPrivateKey::from_der(key).map_err(|_| damaged())?, info.algorithm.parameters_oid().ok())
                }
                other => Err(unsupported(&format!("its algorithm is {other}"))),
            };
        }
        EcPrivateKey::from_der(der).map_or_else(|_| Self::rsa(der), |key| Self::ec(&key, None))
    }

    pub fn public_key(&self) -> &PublicKey {
        &self.public
    }

    /// RSA signs with PKCS#1 v1.5, and ECDSA's signature is in DER.
    pub fn sign(&self, digest: Digest, message: &[u8]) -> Result<Vec<u8>> {
        match &self.private {
            Private::Rsa(key) => {
                let padding = match digest {
                    Digest::Sha256 => &signature::RSA_PKCS1_SHA256,
                    Digest::Sha384 => &signature::RSA_PKCS1_SHA384,
                    Digest::Sha512 => &signature::RSA_PKCS1_SHA512,
                };
                let mut signature = vec![0; key.public().modulus_len()];
                key.sign(padding, &SystemRandom::new(), message, &mut signature).map_err(|_| damaged())?;
                Ok(signature)
            }
            // ring ties each curve to one digest, and AWS wants SHA-256 on all of them.
            Private::Ec(curve, scalar) => with_curve!(curve, ec => {
                let key = ec::ecdsa::SigningKey::from_slice(scalar).map_err(|_| damaged())?;
                let signature: ec::ecdsa::DerSignature = key.sign_prehash(digest.of(message).as_ref()).map_err(|_| damaged())?;
                Ok(signature.as_bytes().to_vec())
            }),
        }
    }

    fn rsa(der: &[u8]) -> Result<Self> {
        let key = RsaKeyPair::from_der(der).map_err(|rejected| match rejected.to_string().as_str() {
            "InvalidEncoding" | "InconsistentComponents" | "InvalidComponent" => damaged(),
            reason => unsupported(&format!("it is an RSA key of an unusual size or form ({reason})")),
        })?;
        Ok(Self { public: PublicKey::Rsa(key.public().as_ref().to_vec()), private: Private::Rsa(key.into()) })
    }

    fn ec(key: &EcPrivateKey<'_>, named: Option<der::oid::ObjectIdentifier>) -> Result<Self> {
        let curve = match named.or(key.parameters.and_then(|parameters| parameters.named_curve())) {
            Some(oid) => Curve::from_oid(oid).ok_or_else(|| unsupported(&format!("its curve is {oid}")))?,
            None => Curve::ALL.into_iter().find(|curve| key.private_key.len() <= curve.size()).ok_or_else(damaged)?,
        };
        let point = with_curve!(curve, ec => {
            let key = ec::ecdsa::SigningKey::from_slice(key.private_key).map_err(|_| damaged())?;
            key.verifying_key().to_sec1_point(false).as_bytes().to_vec()
        });
        Ok(Self { private: Private::Ec(curve, key.private_key.to_vec().into()), public: PublicKey::Ec(curve, point) })
    }
}

fn damaged() -> Error {
    Error::input("the private key is damaged; copy or export it again")
}

fn unsupported(detail: &str) -> Error {
    Error::input(format!("unsupported key: {detail}; use RSA of 2048, 3072 or 4096 bits, P-256 or P-384"))
}

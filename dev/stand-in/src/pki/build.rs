//! A certificate's DER. x509-cert's builder would refuse the broken certificates that tests need.

use std::net::IpAddr;

use der::asn1::{Any, BitString, Ia5String, OctetString};
use der::oid::{AssociatedOid, ObjectIdentifier};
use der::{DateTime, Encode, Tag, TagNumber};
use x509_cert::ext::Extension;
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{
    AuthorityKeyIdentifier, BasicConstraints, ExtendedKeyUsage, KeyUsage, KeyUsages, SubjectAltName,
    SubjectKeyIdentifier,
};
use x509_cert::spki::AlgorithmIdentifierOwned;
use x509_cert::time::Time;

use super::{Digest, Key, LeafSpec};
use crate::verify::Scheme;

const COMMON_NAME: ObjectIdentifier = ObjectIdentifier::new_unwrap("2.5.4.3");
const SERVER_AUTH: ObjectIdentifier = ObjectIdentifier::new_unwrap("1.3.6.1.5.5.7.3.1");

/// A distinguished name in DER, and the key that goes with it.
pub type Party<'a> = (&'a [u8], &'a Key);

pub fn certificate(spec: &LeafSpec, serial: &[u8], subject: Party, issuer: Party) -> der::Result<Vec<u8>> {
    let scheme = issuer.1.scheme(spec.digest);
    let parameters = matches!(scheme, Scheme::Rsa(_)).then(Any::null);
    let algorithm = AlgorithmIdentifierOwned { oid: scheme.oid(), parameters }.to_der()?;
    let explicit = |number: u32, inner: &[u8]| {
        wrap(Tag::ContextSpecific { constructed: true, number: TagNumber(number) }, &[inner])
    };
    let (version, extensions) = match spec.version_1 {
        true => (Vec::new(), Vec::new()),
        false => (explicit(0, &2u8.to_der()?)?, explicit(3, &extensions(spec, subject.1, issuer.1)?.to_der()?)?),
    };
    let serial = wrap(Tag::Integer, &[serial])?;
    let validity = wrap(Tag::Sequence, &[&time(spec.not_before)?, &time(spec.not_after)?])?;
    let signed = wrap(
        Tag::Sequence,
        &[&version, &serial, &algorithm, issuer.0, &validity, subject.0, &subject.1.public, &extensions],
    )?;
    let signature = BitString::from_bytes(&issuer.1.sign(spec.digest, &signed))?.to_der()?;
    wrap(Tag::Sequence, &[&signed, &algorithm, &signature])
}

pub fn name(common_name: &str) -> der::Result<Vec<u8>> {
    if common_name.is_empty() {
        return wrap(Tag::Sequence, &[]);
    }
    let attribute = wrap(Tag::Sequence, &[&COMMON_NAME.to_der()?, &wrap(Tag::Utf8String, &[common_name.as_bytes()])?])?;
    wrap(Tag::Sequence, &[&wrap(Tag::Set, &[&attribute])?])
}

fn extensions(spec: &LeafSpec, subject: &Key, issuer: &Key) -> der::Result<Vec<Extension>> {
    let mut usage = if spec.is_ca { KeyUsages::KeyCertSign | KeyUsages::CRLSign } else { Default::default() };
    if spec.digital_signature {
        usage |= KeyUsages::DigitalSignature;
    } else if !spec.is_ca {
        usage |= KeyUsages::KeyEncipherment;
    }
    let identifier = |key: &Key| OctetString::new(&Digest::Sha256.of(&key.public)[..20]);
    let mut extensions = vec![
        extension(true, BasicConstraints { ca: spec.is_ca, path_len_constraint: spec.path_length })?,
        extension(true, KeyUsage(usage))?,
        // Python's strict TLS verification asks for both identifiers.
        extension(false, SubjectKeyIdentifier(identifier(subject)?))?,
        extension(false, AuthorityKeyIdentifier { key_identifier: Some(identifier(issuer)?), ..Default::default() })?,
    ];

    let dns_names = spec.dns_names.iter().map(|name| Ia5String::new(name).map(GeneralName::DnsName));
    let uris = spec.uris.iter().map(|uri| Ia5String::new(uri).map(GeneralName::UniformResourceIdentifier));
    let addresses = spec.ip_addresses.iter().map(|address| match address {
        IpAddr::V4(address) => OctetString::new(address.octets()).map(GeneralName::IpAddress),
        IpAddr::V6(address) => OctetString::new(address.octets()).map(GeneralName::IpAddress),
    });
    let names = dns_names.chain(uris).chain(addresses).collect::<der::Result<Vec<_>>>()?;
    if !names.is_empty() {
        extensions.push(extension(spec.common_name.is_empty(), SubjectAltName(names))?);
    }
    if spec.server_auth {
        extensions.push(extension(false, ExtendedKeyUsage(vec![SERVER_AUTH]))?);
    }
    Ok(extensions)
}

fn extension<T: AssociatedOid + Encode>(critical: bool, value: T) -> der::Result<Extension> {
    Ok(Extension { extn_id: T::OID, critical, extn_value: OctetString::new(value.to_der()?)? })
}

fn time(seconds_from_now: i64) -> der::Result<Vec<u8>> {
    let seconds = jiff::Timestamp::now().as_second().saturating_add(seconds_from_now).max(0).unsigned_abs();
    Time::from(DateTime::from_unix_duration(std::time::Duration::from_secs(seconds))?).to_der()
}

fn wrap(tag: Tag, parts: &[&[u8]]) -> der::Result<Vec<u8>> {
    Any::new(tag, parts.concat())?.to_der()
}

//! Who IAM takes the holder of a certificate to be.

use std::collections::BTreeMap;

use const_oid::db::rfc4519;
use der::{Tag, Tagged};
use x509_cert::attr::AttributeTypeAndValue;
use x509_cert::ext::pkix::SubjectAltName;
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::name::Name;

use super::Certificate;

const SHORT_NAMES: [(der::oid::ObjectIdentifier, &str); 7] = [
    (rfc4519::CN, "CN"),
    (rfc4519::O, "O"),
    (rfc4519::OU, "OU"),
    (rfc4519::C, "C"),
    (rfc4519::ST, "ST"),
    (rfc4519::L, "L"),
    (rfc4519::DC, "DC"),
];

impl Certificate {
    pub fn common_name(&self) -> Option<String> {
        self.tbs().subject().iter().find(|attribute| attribute.oid == rfc4519::CN).map(value)
    }

    pub fn subject(&self) -> String {
        spell(self.tbs().subject())
    }

    pub fn issuer(&self) -> String {
        spell(self.tbs().issuer())
    }

    /// It has room for 64 characters, so a long name loses the prefix.
    pub fn source_identity(&self) -> String {
        match self.common_name() {
            Some(name) if name.chars().count() <= 61 => format!("CN={name}"),
            Some(name) => name,
            None => format!("ID={}", self.serial_hex()),
        }
    }

    /// The principal tags of the fields that the subject has once.
    pub fn subject_tags(&self) -> BTreeMap<String, String> {
        let fields = || self.tbs().subject().iter();
        let single = fields().filter(|field| fields().filter(|other| other.oid == field.oid).count() == 1);
        single.filter_map(|field| Some((format!("x509Subject/{}", short_name(field)?), value(field)))).collect()
    }

    /// The keys below `aws:PrincipalTag/`, with a profile's default attribute mappings. Of several values, the first counts.
    pub fn principal_tags(&self) -> BTreeMap<String, String> {
        let mut tags = Vec::new();
        let of_name = |prefix: &str, name: &Name| -> Vec<_> {
            name.iter().filter_map(|field| Some((format!("{prefix}/{}", short_name(field)?), value(field)))).collect()
        };
        tags.extend(of_name("x509Subject", self.tbs().subject()));
        tags.extend(of_name("x509Issuer", self.tbs().issuer()));
        for name in self.extension().map_or(Vec::new(), |SubjectAltName(names)| names) {
            match name {
                GeneralName::DnsName(name) => tags.push(("x509SAN/DNS".into(), name.to_string())),
                GeneralName::UniformResourceIdentifier(uri) => tags.push(("x509SAN/URI".into(), uri.to_string())),
                GeneralName::DirectoryName(name) => tags.extend(of_name("x509SAN/Name", &name)),
                _ => {}
            }
        }
        tags.into_iter().rev().collect()
    }
}

/// Last field first, as in RFC 4514. `Name`'s own `Display` would link a table of every known OID.
fn spell(name: &Name) -> String {
    let field =
        |field| format!("{}={}", short_name(field).map_or_else(|| field.oid.to_string(), String::from), value(field));
    name.iter().map(field).collect::<Vec<_>>().into_iter().rev().collect::<Vec<_>>().join(",")
}

fn short_name(attribute: &AttributeTypeAndValue) -> Option<&'static str> {
    SHORT_NAMES.iter().find(|(oid, _)| *oid == attribute.oid).map(|(_, name)| *name)
}

fn value(attribute: &AttributeTypeAndValue) -> String {
    let bytes = attribute.value.value();
    match attribute.value.tag() {
        Tag::BmpString => String::from_utf16_lossy(
            &bytes.as_chunks().0.iter().map(|pair| u16::from_be_bytes(*pair)).collect::<Vec<_>>(),
        ),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    }
}

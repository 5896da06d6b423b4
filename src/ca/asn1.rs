//! Writing DER. The `x509-cert` crate builds certificates only for keys in memory.

use const_oid::ObjectIdentifier as Oid;
use jiff::Timestamp;

use crate::identity::ber::{BIT_STRING, INTEGER, OCTET_STRING, OID, SEQUENCE};

pub const TRUE: &[u8] = &[0x01, 1, 0xff];
pub const NULL: &[u8] = &[0x05, 0];

pub fn tagged(tag: u8, body: &[u8]) -> Vec<u8> {
    let length = body.len().to_be_bytes();
    match significant(&length) {
        [short @ ..0x80] => [&[tag, *short], body].concat(),
        long => [&[tag, 0x80 | long.len() as u8], long, body].concat(),
    }
}

pub fn sequence(parts: &[&[u8]]) -> Vec<u8> {
    tagged(SEQUENCE, &parts.concat())
}

/// From an unsigned, big-endian number.
pub fn integer(digits: &[u8]) -> Vec<u8> {
    match significant(digits) {
        digits @ [0x80..=0xff, ..] => tagged(INTEGER, &[&[0], digits].concat()),
        digits => tagged(INTEGER, digits),
    }
}

pub fn oid(oid: Oid) -> Vec<u8> {
    tagged(OID, oid.as_bytes())
}

pub fn octets(bytes: &[u8]) -> Vec<u8> {
    tagged(OCTET_STRING, bytes)
}

pub fn bits(bytes: &[u8]) -> Vec<u8> {
    tagged(BIT_STRING, &[&[0], bytes].concat())
}

/// RFC 5280 wants UTCTime through 2049, and GeneralizedTime after.
pub fn time(time: Timestamp) -> Vec<u8> {
    let text = time.strftime("%Y%m%d%H%M%SZ").to_string();
    match text.get(2..) {
        Some(short) if text.as_str() < "2050" => tagged(0x17, short.as_bytes()),
        _ => tagged(0x18, text.as_bytes()),
    }
}

/// Without leading zeros, but for the last.
fn significant(mut digits: &[u8]) -> &[u8] {
    while let [0, rest @ ..] = digits
        && !rest.is_empty()
    {
        digits = rest;
    }
    digits
}

#[cfg(test)]
mod tests {
    use der::Encode;

    use super::*;

    #[test]
    fn it_agrees_with_the_der_crate() {
        let mut rng = fastrand::Rng::with_seed(1);
        for number in (0..2000).map(|_| rng.u64(..) >> rng.u32(..64)).chain([0, 127, 128]) {
            assert_eq!(integer(&number.to_be_bytes()), number.to_der().unwrap());
        }
        for bytes in [0, 127, 128, 255, 256, 70_000].map(|length| vec![7; length]) {
            assert_eq!(octets(&bytes), der::asn1::OctetString::new(bytes).unwrap().to_der().unwrap());
        }
    }

    #[test]
    fn the_form_of_a_time_changes_in_2050() {
        assert_eq!(time("2049-12-31T23:59:59.9Z".parse().unwrap()), b"\x17\x0d491231235959Z");
        assert_eq!(time("2050-01-01T00:00:00Z".parse().unwrap()), b"\x18\x0f20500101000000Z");
    }
}

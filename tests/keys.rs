//! Key types, file formats and chains.

use aws_stand_in::pki::{Ca, Key, KeyKind, LeafSpec};

use crate::support::World;

#[test]
fn rsa_2048_signs() {
    signs_in_both_formats(KeyKind::Rsa2048);
}

#[test]
fn rsa_3072_signs() {
    signs_in_both_formats(KeyKind::Rsa3072);
}

#[test]
fn rsa_4096_signs() {
    signs_in_both_formats(KeyKind::Rsa4096);
}

#[test]
fn p256_signs() {
    signs_in_both_formats(KeyKind::P256);
}

#[test]
fn p384_signs() {
    signs_in_both_formats(KeyKind::P384);
}

fn signs_in_both_formats(kind: KeyKind) {
    let world = World::new();
    let leaf = world.ca.issue_with(&LeafSpec { key: Some(Key::generate(kind)), ..LeafSpec::default() });
    world.install(&leaf);
    for pem in [leaf.key.pkcs8_pem(), leaf.key.traditional_pem()] {
        world.write("leaf.key", pem);
        assert_eq!(world.session(&world.credential_process().succeeds().json()).serial, leaf.serial());
    }
}

#[test]
fn intermediates_come_from_any_of_the_usual_places() {
    let world = World::new();
    let upper = world.ca.intermediate("Upper");
    let lower = upper.intermediate("Lower");
    let leaf = lower.issue("host.example.com");
    world.install(&leaf);
    world.write("upper.pem", upper.pem());
    world.write("lower.pem", lower.pem());
    world.write("chain.pem", lower.pem() + &upper.pem());
    world.write("fullchain.pem", leaf.pem() + &lower.pem() + &upper.pem());
    world.credential_process().fails(4).says("Untrusted signing certificate");
    let server = world.serve().start();

    for (index, files) in [
        &["--certificate", "fullchain.pem"][..],
        &["--certificate", "leaf.pem", "--intermediates", "chain.pem"],
        &["--certificate", "leaf.pem", "--intermediates", "lower.pem", "--intermediates", "upper.pem"],
        &["--certificate", "leaf.pem", "--certificate", "lower.pem", "--certificate", "upper.pem"],
    ]
    .into_iter()
    .enumerate()
    {
        world.credential_process().without("--certificate").args(files).succeeds();
        assert_eq!(world.last_call().chain, [lower.der(), upper.der()], "{files:?}");

        let name = format!("web{index}");
        world.bind(&name).without("--certificate").args(files).succeeds();
        assert_eq!(world.session(&server.fetch(&world.env(&name)).credentials()).serial, leaf.serial());
    }
}

#[test]
fn usual_spellings_of_a_pem_file_give_the_same_result() {
    let world = World::new();
    let leaf = world.ca.issue("host.example.com");
    let spellings: [fn(&str) -> Vec<u8>; 5] = [
        |pem| pem.replace('\n', "\r\n").into(),
        |pem| format!("\u{feff}{pem}").into(),
        |pem| pem.trim_end().into(),
        |pem| format!("Bag Attributes\n    friendlyName: web\n{pem}\n\n").into(),
        |pem| format!("\u{feff}{pem}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    for spell in spellings {
        world.write("leaf.pem", spell(&leaf.pem()));
        world.write("leaf.key", spell(&leaf.key.pkcs8_pem()));
        assert_eq!(world.session(&world.credential_process().succeeds().json()).serial, leaf.serial());
    }
}

#[test]
fn one_file_may_hold_both_key_and_certificate() {
    let world = World::new();
    world.write("both.pem", world.read("leaf.key") + &world.read("leaf.pem"));
    let run = world.credential_process().set("--certificate", "both.pem").set("--private-key", "both.pem");
    world.session(&run.succeeds().json());
}

#[test]
fn a_bad_file_exits_3_and_is_named_but_never_quoted() {
    let world = World::new();
    let (certificate, key) = (world.read("leaf.pem"), world.read("leaf.key"));
    let key_line = key.lines().nth(2).unwrap();
    for (flag, good, other) in [("--certificate", &certificate, &key), ("--private-key", &key, &certificate)] {
        world.credential_process().set(flag, "missing.pem").fails(3).says("missing.pem");
        world.credential_process().set(flag, "config").fails(3).says("config");
        let without_a_line = good.replace(good.lines().nth(1).unwrap(), "");
        for content in ["", "not PEM", &good[..good.len() / 2], &without_a_line, other] {
            world.write("bad.pem", content);
            let output = world.credential_process().set(flag, "bad.pem").fails(3);
            assert!(!output.says("bad.pem").stderr.contains(key_line));
        }
    }
    assert_eq!(world.aws.calls().len(), 0);
}

#[test]
fn another_certificates_key_is_refused_before_any_call() {
    let world = World::new();
    for key in [Ca::root("Other").key().clone(), Key::generate(KeyKind::P384)] {
        world.write("leaf.key", key.pkcs8_pem());
        world.credential_process().fails(3).says("leaf.key").says("leaf.pem");
    }
    assert_eq!(world.aws.calls().len(), 0);
}

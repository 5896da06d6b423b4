//! aws_signing_helper's command lines.

use aws_stand_in::pki::{Key, KeyKind, LeafSpec};
use base64::prelude::{BASE64_STANDARD, Engine};
use p256::ecdsa::signature::hazmat::PrehashVerifier;
use p256::pkcs8::DecodePrivateKey;
use ring::digest::{SHA256, SHA384, digest};
use serde_json::json;

use crate::support::{IMDS_CREDENTIALS, IMDS_TTL, Run, World, uids};

fn serve(world: &World) -> Run {
    world.with_identity(world.roleport().args(&["serve", "--port", "0"]))
}

#[test]
fn serve_with_identity_flags_is_imds_for_one_role() {
    let world = World::new();
    let server = serve(&world).set("--hop-limit", "1").start();
    server.wait_for_log("any local process");
    assert_eq!(server.imds("meta-data/iam/security-credentials/").body, "example");
    world.session(&server.imds(IMDS_CREDENTIALS).credentials());

    let serial = world.renew();
    assert_eq!(world.session(&server.imds(IMDS_CREDENTIALS).credentials()).serial, serial);
}

#[test]
fn serve_can_be_pinned_and_fails_at_once_on_a_bad_key() {
    let (world, (ours, other)) = (World::new(), uids());
    serve(&world).set("--allow-user", other).start().put_token(&[(IMDS_TTL, "60")]).error(403);
    let mut server = serve(&world).set("--allow-user", &ours).start();
    server.imds(IMDS_CREDENTIALS).credentials();
    assert!(!server.stop().contains("any local process"));

    serve(&world).set("--private-key", "leaf.pem").outcome().says("no private key");
    serve(&world).without("--role-arn").outcome().says("--role-arn is missing");
    assert_eq!(world.serve().set("--allow-user", ours).outcome().code, Some(2));
}

#[test]
fn every_flag_is_taken_through_a_link_of_its_name() {
    let world = World::new();
    std::os::unix::fs::symlink(env!("CARGO_BIN_EXE_roleport"), world.path("aws_signing_helper")).unwrap();
    let linked = |run: Run| run.through_shell(r#"shift; exec ./aws_signing_helper "$@""#);
    let run = linked(world.credential_process())
        .args(&["--with-proxy", "--debug=true", "--reuse-pin", "--no-tpm-key-password", "--no-verify-ssl=false"])
        .args(&["--pkcs11-lib", "unused.so", "--pkcs8-password", "-unused", "--intermediates", "", "--region="])
        .args(&["--session-duration=900", "--role-session-name", "name"]);
    let outcome = run.succeeds();
    let issued = world.session(&outcome.says("event=request").json());
    assert!(
        [issued.secret_access_key, issued.session_token, "-unused".into()]
            .iter()
            .all(|secret| !outcome.stderr.contains(secret))
    );
    assert_eq!(linked(world.roleport().arg("version")).succeeds().stdout, concat!(env!("CARGO_PKG_VERSION"), "\n"));
}

#[test]
fn the_flags_for_system_stores_are_not_on_this_platform() {
    let world = World::new();
    for flags in [
        &["--cert-selector", "Key=x509Subject,Value=CN=a"][..],
        &["--system-store-name", "MY"],
        &["--use-latest-expiring-certificate"],
    ] {
        let without_files = world.credential_process().without("--certificate").without("--private-key");
        for run in [without_files, world.roleport().arg("read-certificate-data"), world.roleport().arg("sign-string")] {
            run.args(flags).fails(2).says(flags[0]).says("not on this platform");
        }
    }
}

#[test]
fn read_certificate_data() {
    let world = World::new();
    for (kind, key_type, algorithms) in [
        (KeyKind::P384, "EC", json!(["ECSHA256", "ECSHA384", "ECSHA512"])),
        (KeyKind::Rsa2048, "RSA", json!(["RSASHA256", "RSASHA384", "RSASHA512"])),
        (KeyKind::MlDsa44, "ML-DSA-44", json!(["ML-DSA-44"])),
    ] {
        let leaf = world.ca.issue_with(&LeafSpec { key: Some(Key::generate(kind)), ..LeafSpec::default() });
        world.write("leaf.pem", world.ca.pem() + &leaf.pem());
        let expected = json!({
            "keyType": key_type,
            "certificateData": BASE64_STANDARD.encode(leaf.der()),
            "serialNumber": leaf.serial(),
            "supportedAlgorithms": algorithms,
        });
        assert_eq!(
            world.roleport().args(&["read-certificate-data", "--certificate", "leaf.pem"]).succeeds().json(),
            expected
        );
    }
}

#[test]
fn sign_string_signs_the_fixed_string() {
    let (world, leaf) = (World::new(), Key::generate(KeyKind::P256));
    world.write("other.key", leaf.pkcs8_pem());
    let public = *p256::ecdsa::SigningKey::from_pkcs8_der(&leaf.pkcs8_der()).unwrap().verifying_key();
    let suffix = digest(&SHA256, &[b"IAM RA", public.to_sec1_point(false).as_bytes()].concat());
    let message = [b"AWS Roles Anywhere Credential Helper Signing Test1", suffix.as_ref()].concat();

    let run = world.roleport().args(&["sign-string", "--private-key", "other.key"]);
    for (name, algorithm) in [("SHA256", &SHA256), ("SHA384", &SHA384)] {
        let run = run.clone().set("--digest", name);
        let unhex =
            |hex: &str| (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect();
        for signature in [
            run.clone().set("--format", "bin").command().output().unwrap().stdout,
            unhex(run.succeeds().json().as_str().unwrap()),
            unhex(&run.set("--format", "text").succeeds().stdout),
        ] {
            let signature = p256::ecdsa::Signature::from_der(&signature).unwrap();
            public.verify_prehash(digest(algorithm, &message).as_ref(), &signature).unwrap();
        }
    }
    run.set("--certificate", "leaf.pem").fails(3).says("does not match");
}

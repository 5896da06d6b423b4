use aws_stand_in::StandIn;
use aws_stand_in::pki::{Ca, Digest, Key, KeyKind, LeafSpec};

use crate::support::{Session, setup};

const UNTRUSTED: &str = "Untrusted signing certificate";

#[test]
fn every_kind_of_key_signs_requests_and_certificates() {
    let aws = StandIn::start();
    for kind in KeyKind::ALL {
        let key = Some(Key::generate(kind));
        let ca = Ca::root_with(&LeafSpec { key: key.clone(), ..LeafSpec::ca(&format!("{kind:?}")) });
        aws.trust(&ca.pem());
        for digest in [Digest::Sha256, Digest::Sha384, Digest::Sha512] {
            Session::new(&ca.issue_with(&LeafSpec { digest, ..LeafSpec::default() }), &[]).send(&aws).assert_created();
        }
        let leaf = ca.issue_with(&LeafSpec { key, ..LeafSpec::default() });
        let mut request = Session::new(&leaf, &[]).sign();
        request.send(&aws).assert_created();
        request.body.push(' ');
        request.send(&aws).assert_denied("Invalid signature");

        let label = match &format!("{kind:?}")[..1] {
            "R" => "RSA PRIVATE",
            "P" => "EC PRIVATE",
            _ => "PRIVATE",
        };
        assert!(leaf.key.traditional_pem().starts_with(&format!("-----BEGIN {label} KEY-----\n")));
    }
}

#[test]
fn a_leaf_that_breaks_a_rule_is_insufficient() {
    let (aws, ca) = setup();
    let good = LeafSpec { common_name: "x".repeat(256), ..LeafSpec::default() };
    Session::new(&ca.issue_with(&good), &[]).send(&aws).assert_created();
    for spec in [
        LeafSpec { is_ca: true, ..good.clone() },
        LeafSpec { digital_signature: false, ..good.clone() },
        LeafSpec { version_1: true, ..good.clone() },
        LeafSpec { digest: Digest::Sha1, ..good.clone() },
        LeafSpec { common_name: String::new(), ..good.clone() },
        LeafSpec { common_name: "x".repeat(257), ..good.clone() },
    ] {
        let reply = Session::new(&ca.issue_with(&spec), &[]).send(&aws);
        reply.assert_denied("Untrusted certificate. Insufficient certificate");
    }
}

#[test]
fn every_certificate_on_the_path_must_be_in_date() {
    let (aws, root) = setup();
    for (not_before, not_after) in [(-7200, -3600), (3600, 7200)] {
        let leaf = root.issue_with(&LeafSpec { not_before, not_after, ..LeafSpec::default() });
        Session::new(&leaf, &[]).send(&aws).assert_denied(UNTRUSTED);

        let stale = LeafSpec { not_before, not_after, ..LeafSpec::ca("Stale") };
        let intermediate = Ca::from(root.issue_with(&stale));
        Session::new(&intermediate.issue("a"), &[&intermediate]).send(&aws).assert_denied(UNTRUSTED);

        let anchor = Ca::root_with(&stale);
        aws.trust(&anchor.pem());
        Session::new(&anchor.issue("a"), &[]).send(&aws).assert_denied(UNTRUSTED);
    }
}

#[test]
fn a_chain_has_at_most_five_links_and_no_gap() {
    let (aws, root) = setup();
    let mut cas = vec![root.intermediate("1")];
    for name in 2..=6 {
        cas.insert(0, cas[0].intermediate(&name.to_string()));
    }
    let chain: Vec<&Ca> = cas.iter().collect();
    let leaf = cas[1].issue("a");
    Session::new(&leaf, &chain[1..]).send(&aws).assert_created();
    assert_eq!(aws.calls()[0].chain, Vec::from_iter(cas[1..].iter().map(Ca::der)));
    Session::new(&leaf, &chain[2..]).send(&aws).assert_denied(UNTRUSTED);
    Session::new(&leaf, &chain[1..5]).send(&aws).assert_denied(UNTRUSTED);
    Session::new(&cas[0].issue("a"), &chain).send(&aws).assert_invalid("at most 5");
}

#[test]
fn issuers_must_be_entitled() {
    let (aws, root) = setup();
    let stranger = Ca::root("Root");
    Session::new(&stranger.issue("a"), &[&stranger]).send(&aws).assert_denied(UNTRUSTED);

    let not_a_ca = Ca::from(root.issue("host"));
    Session::new(&not_a_ca.issue("a"), &[&not_a_ca]).send(&aws).assert_denied(UNTRUSTED);

    let weak = Ca::from(root.issue_with(&LeafSpec { digest: Digest::Sha1, ..LeafSpec::ca("Weak") }));
    Session::new(&weak.issue("a"), &[&weak]).send(&aws).assert_denied(UNTRUSTED);

    let last = Ca::from(root.issue_with(&LeafSpec { path_length: Some(0), ..LeafSpec::ca("Last") }));
    let beyond = last.intermediate("Beyond");
    Session::new(&last.issue("a"), &[&last]).send(&aws).assert_created();
    Session::new(&beyond.issue("a"), &[&beyond, &last]).send(&aws).assert_denied(UNTRUSTED);
}

#[test]
fn a_revoked_leaf_or_intermediate_is_refused() {
    let (aws, root) = setup();
    let ca = root.intermediate("Issuing");
    let leaf = ca.issue("a");
    for serial in [leaf.serial(), ca.serial()] {
        aws.configure(|settings| settings.revoked = vec![serial]);
        Session::new(&leaf, &[&ca]).send(&aws).assert_denied("Certificate revoked");
    }
    Session::new(&root.issue("b"), &[]).send(&aws).assert_created();
}

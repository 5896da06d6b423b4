//! `credential-process`: its output, its flags and its exit codes.

use aws_stand_in::Fault;
use aws_stand_in::pki::Ca;
use serde_json::json;

use crate::support::{FORBIDDEN_ROLE, PROFILE, ROLE, TRUST_ANCHOR, World};

#[test]
fn prints_the_issued_credentials_and_nothing_else() {
    let world = World::new();
    let output = world.credential_process().succeeds();
    let printed = output.json();

    assert_eq!(world.session(&printed).role_arn, ROLE);
    assert_eq!(printed["Version"], 1);
    assert!(printed["SessionToken"].is_string());
    assert_eq!(output.stderr, "");
    assert_eq!(world.aws.calls().len(), 1);
}

#[test]
fn optional_fields_are_sent_only_when_asked_for() {
    let world = World::new();
    world.credential_process().succeeds();
    let mut body = json!({"trustAnchorArn": TRUST_ANCHOR, "profileArn": PROFILE, "roleArn": ROLE});
    assert_eq!(world.last_call().body, body);

    body["durationSeconds"] = 43200.into();
    body["roleSessionName"] = "a+b=c,d.e@f-g_".into();
    for flag in ["--role-session-name", "--session-name"] {
        world.credential_process().set(flag, "a+b=c,d.e@f-g_").set("--session-duration", "43200").succeeds();
        assert_eq!(world.last_call().body, body);
    }
}

#[test]
fn aliases_and_role_paths_are_arns_too() {
    let world = World::new();
    let run = world
        .credential_process()
        .set("--trust-anchor-arn", "arn:aws:rolesanywhere:us-east-1:111122223333:alias/trust-anchor/a/b")
        .set("--profile-arn", "arn:aws:rolesanywhere:us-east-1:111122223333:alias/profile/c/d")
        .set("--role-arn", "arn:aws:iam::111122223333:role/x/y/z");
    assert_eq!(world.session(&run.succeeds().json()).role_arn, "arn:aws:iam::111122223333:role/x/y/z");
}

#[test]
fn bad_usage_exits_2_before_any_call() {
    let world = World::new();
    for (flag, value) in [
        ("--role-arn", "admin"),
        ("--role-arn", PROFILE),
        ("--profile-arn", TRUST_ANCHOR),
        ("--trust-anchor-arn", PROFILE),
        ("--session-duration", "899"),
        ("--session-duration", "43201"),
        ("--role-session-name", "a"),
        ("--role-session-name", "a b"),
        ("--region", "us-east-1/x"),
        ("--timeout", "soon"),
        ("--no-such-flag", "x"),
    ] {
        world.credential_process().set(flag, value).fails(2).says(flag);
    }
    world.credential_process().without("--role-arn").fails(2).says("--role-arn");
    assert_eq!(world.aws.calls().len(), 0);
}

#[test]
fn a_refusal_exits_4_with_the_reason_and_is_not_retried() {
    let world = World::new();
    let run = world.credential_process();
    run.clone().set("--role-arn", FORBIDDEN_ROLE).fails(4).says("roleport: error: ").says("Unable to assume role");

    let serial = world.renew();
    world.aws.configure(|settings| settings.revoked.push(serial));
    run.fails(4).says("Certificate revoked");

    world.install(&Ca::root("Stranger").issue("host.example.com"));
    run.fails(4).says("Untrusted signing certificate");

    assert_eq!(world.aws.calls().len(), 3);
}

#[test]
fn a_wrong_clock_is_corrected_with_a_warning() {
    let world = World::new();
    world.aws.configure(|settings| settings.clock_offset = 1800);
    world.session(&world.credential_process().succeeds().says("roleport: warning: ").says("clock").json());
}

#[test]
fn transient_failures_are_retried_twice_then_exit_5() {
    for fault in [Fault::Throttle, Fault::Fail, Fault::Hangup] {
        let world = World::new();
        world.aws.set_fault(Some(fault.clone()));
        world.credential_process().fails(5).says("roleport: error: ");
        assert_eq!(world.aws.calls().len(), 3, "{fault:?}");
    }
}

#[test]
fn a_reply_without_credentials_is_a_failure() {
    let world = World::new();
    for fault in [Fault::Garbage, Fault::EmptyCredentials, Fault::Huge] {
        world.aws.set_fault(Some(fault));
        world.credential_process().fails(5);
    }
}

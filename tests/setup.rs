//! `roleport setup`

use serde_json::{Value, json};

use crate::support::*;

const ALL: [&str; 3] = ["sts:AssumeRole", "sts:SetSourceIdentity", "sts:TagSession"];

fn setup(world: &World, args: &[&str]) -> Run {
    world.write("ca.pem", world.ca.pem());
    world.roleport().arg("setup").args(args)
}

fn role(template: &Value) -> &Value {
    &template["Resources"]["Role"]["Properties"]
}

#[test]
fn the_role_is_pinned_and_has_only_the_permissions_that_were_named() {
    let world = World::new();
    world.write("ca-and-key.pem", world.ca.pem() + &world.ca.key().pkcs8_pem());
    let outcome = setup(&world, &["--ca-certificate", "ca-and-key.pem", "--certificate", "leaf.pem"]).succeeds();
    let template = outcome.says("aws cloudformation deploy").says("roleport bind").json();
    let conditions = json!({
        "ArnEquals": {"aws:SourceArn": {"Fn::GetAtt": ["TrustAnchor", "TrustAnchorArn"]}},
        "StringEquals": {"aws:PrincipalTag/x509Subject/CN": "host.example.com"},
    });
    let principal = json!({"Service": "rolesanywhere.amazonaws.com"});
    let statement = json!({"Effect": "Allow", "Principal": principal, "Action": ALL, "Condition": conditions});
    assert_eq!(
        *role(&template),
        json!({"AssumeRolePolicyDocument": {"Version": "2012-10-17", "Statement": [statement]}})
    );
    assert_eq!(
        template["Resources"]["TrustAnchor"]["Properties"]["Source"]["SourceData"]["X509CertificateData"],
        world.ca.pem()
    );

    let policy = "arn:aws:iam::aws:policy/ReadOnlyAccess";
    let flags =
        ["--trust-anchor-arn", TRUST_ANCHOR, "--name", "web", "--policy-arn", policy, "--assume-role", SECOND_ROLE];
    let template = setup(&world, &flags).succeeds().says("--region us-east-1").json();
    assert_eq!(role(&template)["ManagedPolicyArns"], json!([policy]));
    assert_eq!(role(&template)["Policies"][0]["PolicyDocument"]["Statement"][0]["Resource"], SECOND_ROLE);
    assert!(
        template["Resources"].get("TrustAnchor").is_none()
            && template["Outputs"]["TrustAnchorArn"]["Value"] == TRUST_ANCHOR
    );
}

#[test]
fn a_trust_policy_lets_in_only_its_subject() {
    let world = World::new();
    for (name, code) in [("host.example.com", 0), ("other", 4)] {
        let policy =
            setup(&world, &["--trust-policy", "--trust-anchor-arn", TRUST_ANCHOR, "--name", name]).succeeds().json();
        world.aws.configure(|settings| settings.trust_policy = Some(policy));
        assert_eq!(world.credential_process().outcome().code, Some(code));
    }
}

#[test]
fn a_second_roles_trust_policy_has_its_window_on_every_statement() {
    let world = World::new();
    let (start, end) = ("2100-01-01T00:00:00Z", "2100-01-01T00:30:00Z");
    let run = setup(
        &world,
        &["--trust-policy", "--trusted-role", ROLE, "--external-id", "id", "--not-before", start, "--not-after", end],
    );
    let mut window =
        json!({"DateGreaterThanEquals": {"aws:CurrentTime": start}, "DateLessThan": {"aws:CurrentTime": end}});
    let allow = |actions: &[&str], when: &Value| json!({"Effect": "Allow", "Principal": {"AWS": ROLE}, "Action": actions, "Condition": when});
    let second = allow(&ALL[1..], &window);
    window["StringEquals"] = json!({"sts:ExternalId": "id"});
    assert_eq!(
        run.succeeds().says("not how long they last").json()["Statement"],
        json!([allow(&ALL[..1], &window), second])
    );
    run.set("--not-before", end).fails(2).says("before it starts");
}

#[test]
fn nothing_is_printed_that_would_trust_too_much() {
    let world = World::new();
    world.write("two.pem", world.ca.pem() + &aws_stand_in::pki::Ca::root("Other").pem());
    setup(&world, &["--ca-certificate", "ca.pem"]).fails(2).says("--name or --certificate");
    setup(&world, &["--ca-certificate", "leaf.pem", "--name", "web"]).fails(3).says("leaf.pem: it is not a CA's");
    setup(&world, &["--ca-certificate", "two.pem", "--name", "web"]).fails(3).says("several certificates");
    setup(&world, &["--ca-certificate", "ca.pem", "--certificate", "ca.pem"]).fails(3).says("--ca-certificate");
    setup(&world, &["--ca-certificate", "ca.pem", "--name", "${aws:PrincipalTag/x509Subject/CN}"]).fails(3);
    // A restriction that would have no effect is not dropped in silence.
    setup(&world, &["--ca-certificate", "ca.pem", "--name", "web", "--external-id", "id"]).fails(2);
    setup(&world, &["--trust-policy", "--trusted-role", ROLE, "--name", "web"]).fails(2);
}

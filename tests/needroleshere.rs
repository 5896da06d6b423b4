//! needroleshere's command lines, bindings and tokens keep working.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ring::digest::{SHA384, digest};
use serde_json::json;

use crate::support::env::FULL_URI;
use crate::support::{PROFILE, REGION, ROLE, Run, TRUST_ANCHOR, World};

#[test]
fn credential_process_works_under_both_names() {
    let world = World::new();
    for name in ["credential-process", "process-credentials"] {
        let run = world.with_identity(world.roleport().arg(name));
        let printed = run.args(&["--region", REGION, "--session-duration", "1800"]).succeeds().json();
        world.session(&printed);
        assert_eq!(world.last_call().body["durationSeconds"], 1800);
    }
}

#[test]
fn global_flags_go_before_or_after_the_subcommand() {
    let world = World::new();
    let globals = ["--url", "http://127.0.0.1:8000", "--configuration-directory", "config"];
    let before = |args: &[&str]| world.roleport().args(&globals).args(args);
    let after = |args: &[&str]| world.roleport().args(args).args(&globals);

    for line in [&before as &dyn Fn(&[&str]) -> _, &after] {
        world.with_identity(line(&["credential-process"])).succeeds();
        world.with_identity(line(&["bind", "web", "--mode", "ecs-full", "--no-validate"])).succeeds();
        let env = world.env("web");
        assert_eq!(env.get(FULL_URI), Some("http://127.0.0.1:8000/ecs/credentials"));
        let server = world.with_aws(line(&["serve", "--region", REGION, "--listen", "127.0.0.1:0"])).start();
        server.fetch(&env).credentials();
        line(&["unbind", "web"]).succeeds();
        server.fetch(&env).error(401);
    }
}

#[test]
fn bind_takes_several_files_after_one_certificate_flag() {
    let world = World::new();
    let intermediate = world.ca.intermediate("Issuing");
    world.install(&intermediate.issue("host.example.com"));
    world.write("chain.pem", intermediate.pem());
    world.bind("web").without("--certificate").args(&["--certificate", "leaf.pem", "chain.pem"]).succeeds();
    assert_eq!(world.last_call().chain, [intermediate.der()]);
}

#[test]
fn the_directory_defaults_to_the_units_runtime_directory() {
    let world = World::new();
    let in_unit = |run: Run| run.without("--configuration-directory").env("RUNTIME_DIRECTORY", world.path("config"));
    in_unit(world.bind("web")).succeeds();
    in_unit(world.serve()).start().fetch(&world.env("web")).credentials();
    in_unit(world.unbind("web")).succeeds();
    assert_eq!(world.files("config"), [].into());
}

#[test]
fn its_bindings_and_tokens_are_served_in_every_mode() {
    let world = World::new();
    let server = world.serve().start();
    let modes = [("EcsFull", false), ("EcsFullQuery", true), ("EcsRelative", false), ("EcsRelativeQuery", true)];
    for (kind, in_query) in modes {
        let token = write_binding(&world, kind);
        let by_header = server.fetch_with_token(&token);
        let by_query = server.get(&format!("/ecs/credentials?access_token={token}"), &[]);
        let (right, wrong) = if in_query { (by_query, by_header) } else { (by_header, by_query) };

        world.session(&right.credentials());
        assert_eq!(world.last_call().body["durationSeconds"], 1800);
        // Its `sessionName` never had an effect, and a profile may refuse a real one.
        assert_eq!(world.last_call().body.get("roleSessionName"), None);
        wrong.error(401);
    }
}

#[test]
fn its_bindings_can_be_listed_and_replaced() {
    let world = World::new();
    let token = write_binding(&world, "EcsRelative");
    let listed = world.list().arg("--json").succeeds().json();
    assert_eq!((&listed[0]["name"], &listed[0]["mode"]), (&json!("old"), &json!("ecs-relative")));

    let env = world.bound("old");
    let server = world.serve().start();
    server.fetch(&env).credentials();
    server.fetch_with_token(&token).error(401);
}

/// Writes the binding `old` in needroleshere's format, and returns its token.
fn write_binding(world: &World, kind: &str) -> String {
    let secret: [u8; 64] = std::array::from_fn(|index| index as u8 * 4);
    let binding = json!({
        "name": "old",
        "secret_hash": URL_SAFE_NO_PAD.encode(digest(&SHA384, &secret)),
        "certificate_files": [world.path("leaf.pem")],
        "private_key_file": world.path("leaf.key"),
        "request": {
            "durationSeconds": 1800,
            "sessionName": "ignored",
            "profileArn": PROFILE,
            "roleArn": ROLE,
            "trustAnchorArn": TRUST_ANCHOR,
        },
        "mode": {"kind": kind},
    });
    world.write("config/bindings/old.json", binding.to_string());
    format!("needroleshere.old.{}", URL_SAFE_NO_PAD.encode(secret))
}

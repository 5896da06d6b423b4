//! `--allow-user` and `--allow-unit`. The end-to-end suites add other users, real units and other namespaces.

use crate::support::{MODES, World, uids};

#[test]
fn a_token_serves_only_the_allowed_user_in_every_mode() {
    let (world, (ours, other)) = (World::new(), uids());
    let server = world.serve().args(&["--listen", "[::1]:0"]).start();
    for mode in MODES {
        let theirs =
            world.bound_with("theirs", &[("--mode", mode), ("--allow-user", &other), ("--allow-unit", "none")]);
        world
            .bind("ours")
            .args(&["--no-validate", "--mode", mode, "--allow-user", &other, "--allow-user", &ours])
            .succeeds();
        for address in server.addresses(2) {
            assert!(server.fetch_at(address, &theirs).error(403).contains("--allow-user"));
            world.session(&server.fetch_at(address, &world.env("ours")).credentials());
        }
    }
    assert_eq!(world.aws.calls().len(), 1);
    for event in ["event=refused binding=theirs", "event=session_handed_out binding=ours"] {
        assert!(server.wait_for_log(event).contains(&format!(" uid={ours}")));
    }
}

#[test]
fn names_are_checked_and_listed() {
    let world = World::new();
    for (flag, value) in [
        ("--allow-user", "no such user"),
        ("--allow-unit", "a/b"),
        ("--allow-unit", "system.slice"),
        ("--allow-unit", "a@"),
    ] {
        world.bind("web").set(flag, value).fails(2).says(flag);
    }
    world.bind("web").arg("--allow-anyone").fails(2).says("--mode imds");
    world.bound_with("web", &[("--allow-user", "root"), ("--allow-unit", "web@1")]);
    assert!(world.list().succeeds().stdout.contains("uid:0,web@1.service"));
    let listed = &world.list().arg("--json").succeeds().json()[0];
    assert_eq!((&listed["allow_users"][0], &listed["allow_units"][0]), (&0.into(), &"web@1.service".into()));
}

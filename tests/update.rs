//! `roleport update`. The editor's own tests are beside it.

use std::fs;
use std::os::unix::fs::{PermissionsExt, symlink};

use aws_stand_in::{Fault, Issued};

use crate::support::{FORBIDDEN_ROLE, Run, World, eventually, in_parallel, mode_of};

const FILE: &str = ".aws/credentials";

fn update(world: &World) -> Run {
    world.with_identity(world.roleport().arg("update")).env("HOME", world.path(""))
}

fn keys(issued: &Issued) -> String {
    let Issued { access_key_id, secret_access_key, session_token, .. } = issued;
    format!(
        "aws_access_key_id = {access_key_id}\naws_secret_access_key = {secret_access_key}\naws_session_token = {session_token}\n"
    )
}

#[test]
fn it_creates_a_usable_private_directory_and_leaves_nothing_else() {
    let world = World::new();
    update(&world).arg("--once").through_shell(r#"umask 777; exec "$@""#).succeeds();
    assert_eq!(world.read(FILE), format!("[default]\n{}", keys(&world.aws.issued()[0])));
    assert_eq!([".aws", FILE].map(|name| mode_of(&world.path(name))), [0o700, 0o600]);
    assert_eq!(fs::read_dir(world.path(".aws")).unwrap().count(), 1);
}

#[test]
fn the_last_line_the_mode_and_a_link_are_kept() {
    let world = World::new();
    world.write("dotfiles/aws", "# mine\n[default]\nregion = x");
    fs::set_permissions(world.path("dotfiles/aws"), PermissionsExt::from_mode(0o640)).unwrap();
    symlink("dotfiles/aws", world.path("link")).unwrap();
    for run in 0..2 {
        update(&world).arg("--once").env("AWS_SHARED_CREDENTIALS_FILE", "~/link").succeeds();
        assert_eq!(
            world.read("dotfiles/aws"),
            format!("# mine\n[default]\nregion = x\n{}", keys(&world.aws.issued()[run]))
        );
    }
    assert!(world.path("link").is_symlink());
    assert_eq!(mode_of(&world.path("link")), 0o640);
}

#[test]
fn parallel_runs_lose_no_profile() {
    let world = World::new();
    in_parallel(12, |index| update(&world).args(&["--once", "--profile", &format!("p {index}")]).succeeds());
    let text = world.read(FILE);
    assert!(world.aws.issued().iter().all(|issued| text.contains(&keys(issued))));
    assert!((0..12).all(|index| text.contains(&format!("[p {index}]\n"))));
}

#[test]
fn a_failure_leaves_the_file_as_it_was() {
    let world = World::new();
    world.write(FILE, "[default]\naws_access_key_id = old\n  region = x\n");
    let (before, once) = (world.read(FILE), update(&world).arg("--once"));
    once.fails(3).says(FILE).says("line 3");
    once.clone().set("--role-arn", FORBIDDEN_ROLE).fails(4);
    once.set("--profile", "a]\n[b").fails(2);
    assert_eq!(update(&world).set("--role-arn", FORBIDDEN_ROLE).outcome().code, Some(4));
    assert_eq!(world.read(FILE), before);
}

#[test]
fn it_follows_refreshes_and_renewals_and_outlasts_outages() {
    let world = World::new();
    world.aws.configure(|settings| settings.lifetime = Some(3));
    world.aws.set_fault(Some(Fault::Fail));
    let mut daemon = update(&world).start_daemon();
    let written = |wanted: &dyn Fn(usize, &Issued) -> bool| {
        eventually("the file has the session", || {
            let text = fs::read_to_string(world.path(FILE)).ok()?;
            world
                .aws
                .issued()
                .iter()
                .enumerate()
                .find(|(index, issued)| wanted(*index, issued) && text.contains(&keys(issued)))
                .map(drop)
        })
    };
    daemon.wait_for_log("event=update_failed");
    world.aws.set_fault(None);
    written(&|index, _| index > 0);

    world.aws.set_fault(Some(Fault::Garbage));
    eventually("the session has run out", || (daemon.log_lines("update_failed").len() > 1).then_some(()));
    let serial = world.renew();
    world.aws.set_fault(None);
    written(&|_, issued| issued.serial == serial);
    daemon.stop();
}

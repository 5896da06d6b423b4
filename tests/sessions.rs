//! The server's sessions over time: shared calls, refreshes, outages, changed files and the rate limit.

use std::io::Write;
use std::net::TcpStream;
use std::thread;
use std::time::Duration;

use aws_stand_in::Fault;
use aws_stand_in::pki::Ca;
use jiff::Timestamp;

use crate::support::{World, eventually, in_parallel};

fn with_lifetime(seconds: u64) -> World {
    let world = World::new();
    world.aws.configure(|settings| settings.lifetime = Some(seconds));
    world
}

#[test]
fn concurrent_requests_cost_one_call() {
    let world = World::new();
    world.aws.configure(|settings| settings.delay = Duration::from_millis(300));
    let (server, env) = (world.serve().start(), world.bound("web"));

    let keys = in_parallel(100, |_| server.fetch(&env).access_key());

    assert_eq!(world.aws.calls().len(), 1);
    assert_eq!(keys, vec![world.aws.issued()[0].access_key_id.clone(); 100]);
}

#[test]
fn the_call_goes_on_when_the_client_hangs_up() {
    let world = World::new();
    let (server, env) = (world.serve().start(), world.bound("web"));
    world.aws.set_fault(Some(Fault::Stall));
    let mut client = TcpStream::connect(server.address()).unwrap();
    write!(client, "GET {} HTTP/1.1\r\nAuthorization: {}\r\n\r\n", env.target(), env.authorization().unwrap()).unwrap();
    eventually("the call reaches AWS", || world.aws.calls().pop());

    drop(client);
    world.aws.set_fault(None);

    server.wait_for_log("event=session_created");
    world.session(&server.fetch(&env).credentials());
    assert_eq!(world.aws.calls().len(), 1);
}

#[test]
fn a_session_in_use_is_refreshed_while_its_clients_are_served() {
    let world = with_lifetime(10);
    let (server, env) = (world.serve().start(), world.bound("web"));
    let first = server.fetch(&env).access_key();
    world.aws.set_fault(Some(Fault::Stall));

    let calls = eventually("the refresh starts by itself", || Some(world.aws.calls()).filter(|calls| calls.len() > 1));
    assert!(calls[1].at - calls[0].at >= Duration::from_millis(3600), "45% of at least 8 s");
    assert_eq!(server.fetch(&env).access_key(), first);

    world.aws.set_fault(None);
    let second =
        eventually("the new session is served", || Some(server.fetch(&env).access_key()).filter(|key| *key != first));
    assert_eq!(second, world.aws.issued()[1].access_key_id);
}

#[test]
fn an_idle_binding_stops_calling_and_is_freed() {
    let world = with_lifetime(4);
    let (server, env) = (world.serve().with_metrics().start(), world.bound("web"));
    server.fetch(&env).credentials();
    assert_eq!(server.metric("sessions"), Some(1.0));

    eventually("the session is freed", || (server.metric("sessions") == Some(0.0)).then_some(()));

    // The session that was taken is replaced once. Its successor is not, as no one took it.
    assert_eq!(world.aws.calls().len(), 2);
}

#[test]
fn an_unbound_binding_costs_no_further_call() {
    let world = with_lifetime(4);
    let (server, env) = (world.serve().with_metrics().start(), world.bound("web"));
    server.fetch(&env).credentials();
    world.unbind("web").succeeds();
    let calls = world.aws.calls().len();
    eventually("the session is freed", || (server.metric("sessions") == Some(0.0)).then_some(()));
    assert_eq!(world.aws.calls().len(), calls);
}

#[test]
fn every_outage_is_ridden_out_until_expiry_and_never_after() {
    let faults = [
        Fault::Stall,
        Fault::Throttle,
        Fault::Fail,
        Fault::Garbage,
        Fault::EmptyCredentials,
        Fault::Huge,
        Fault::Hangup,
    ];
    in_parallel(faults.len(), |index| {
        let world = with_lifetime(12);
        let (server, env) = (world.serve().set("--timeout", "2").start(), world.bound("web"));
        let first = server.fetch(&env).credentials();
        let end: Timestamp = first["Expiration"].as_str().unwrap().parse().unwrap();
        world.aws.set_fault(Some(faults[index].clone()));

        let last = loop {
            let (asked_at, reply) = (Timestamp::now(), server.fetch(&env));
            if reply.status != 200 {
                break reply;
            }
            assert_eq!(reply.credentials(), first);
            assert!(asked_at < end, "served after its end");
            thread::sleep(Duration::from_millis(100));
        };

        last.error(503);
        assert!(Timestamp::now() >= end - Duration::from_secs(1), "given up early");
        assert!((2..=12).contains(&world.aws.calls().len()), "no back-off: {}", world.aws.calls().len());
        assert_eq!(server.log_lines("still_serving=").len(), 1);
        world.aws.set_fault(None);
        eventually("the server recovers", || (server.fetch(&env).status == 200).then_some(()));
    });
}

#[test]
fn a_failure_is_not_remembered_past_a_change_of_the_files() {
    let world = World::new();
    let (server, env) = (world.serve().start(), world.bound("web"));
    world.install(&Ca::root("Stranger").issue("host"));
    assert!(server.fetch(&env).error(403).contains("Untrusted signing certificate"));
    let serial = world.renew();
    assert_eq!(world.session(&server.fetch(&env).credentials()).serial, serial);
}

#[test]
fn unusable_files_leave_the_old_session_and_each_cause_is_logged_once() {
    let world = World::new();
    let (mut server, env) = (world.serve().start(), world.bound("web"));
    let first = server.fetch(&env).access_key();
    let breakages: [(&str, &dyn Fn()); 4] = [
        ("cut short", &|| world.write("leaf.pem", &world.read("leaf.pem")[..200])),
        ("does not match", &|| world.write("leaf.pem", world.ca.issue("other").pem())),
        ("no such file", &|| std::fs::remove_file(world.path("leaf.key")).unwrap()),
        ("Untrusted signing certificate", &|| drop(world.install(&Ca::root("Stranger").issue("host")))),
    ];
    for (cause, breakage) in breakages {
        breakage();
        for _ in 0..20 {
            assert_eq!(server.fetch(&env).access_key(), first, "{cause}");
        }
        server.wait_for_log(cause);
    }
    server.stop();
    for (cause, _) in breakages {
        assert_eq!(server.log_lines(cause).len(), 1, "{cause}");
    }
}

#[test]
fn a_revoked_certificate_ends_its_session_at_the_next_refresh() {
    let world = with_lifetime(10);
    let (serial, server, env) = (world.renew(), world.serve().start(), world.bound("web"));
    let first = server.fetch(&env).access_key();

    world.aws.configure(|settings| settings.revoked.push(serial));

    assert!(server.wait_for_log("event=refresh_failed").contains(&format!("dropped={first}")));
    assert!(server.fetch(&env).error(403).contains("Certificate revoked"));
}

#[test]
fn bindings_that_wake_together_keep_to_the_rate() {
    let world = World::new();
    let server = world.serve().args(&["--rate", "20", "--burst", "5"]).start();
    let envs = in_parallel(45, |index| world.bound(&format!("service-{index}")));
    let woken_at = std::time::Instant::now();

    in_parallel(envs.len(), |index| server.fetch(&envs[index]).credentials());

    let calls = world.aws.calls();
    assert_eq!(calls.len(), 45);
    for (earlier, call) in calls.iter().enumerate() {
        let allowed = 5.0 + 20.0 * (call.at - woken_at).as_secs_f64();
        assert!(earlier as f64 + 1.0 <= allowed, "call {earlier} came when {allowed} were allowed");
    }
}

#[test]
fn a_wrong_clock_is_corrected_once_and_does_not_bend_the_lifetime() {
    for offset in [-7200, 7200] {
        let world = World::new();
        world.aws.configure(|settings| settings.clock_offset = offset);
        let (mut server, web, db) = (world.serve().start(), world.bound("web"), world.bound("db"));

        assert_eq!(server.fetch(&web).access_key(), server.fetch(&web).access_key());
        server.fetch(&db).credentials();

        assert_eq!(world.aws.calls().len(), 3);
        server.stop();
        assert_eq!(server.log_lines("level=warning event=clock_skew").len(), 1);
    }
}

//! Floods, hostile files and races harm no other client.

use std::io::{Read, Write};
use std::net::TcpStream;

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::stat::Mode;

use crate::support::{PATIENCE, World, eventually, in_parallel};

fn is_closed(mut stream: &TcpStream) -> bool {
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    match stream.read(&mut [0]) {
        Ok(length) => length == 0,
        Err(error) => error.kind() == std::io::ErrorKind::ConnectionReset,
    }
}

#[test]
fn headers_past_the_limit_get_431() {
    let world = World::new();
    let server = world.serve().start();
    assert_eq!(server.get("/healthz", &[("Padding", &"a".repeat(15 << 10))]).status, 200);

    let mut stream = TcpStream::connect(server.address()).unwrap();
    stream.write_all(format!("{:a<16384}", "GET /healthz HTTP/1.1\r\nPadding: ").as_bytes()).unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    assert!(reply.starts_with("HTTP/1.1 431 "), "{reply}");
}

#[test]
fn a_silent_and_a_dripping_connection_are_closed() {
    let world = World::new();
    let server = world.serve().start();
    let (silent, mut dripping) = [(); 2].map(|()| TcpStream::connect(server.address()).unwrap()).into();
    dripping.write_all(b"GET /healthz HTTP/1.1\r\nSlow: ").unwrap();
    eventually("the server cuts the drip", || dripping.write_all(b"a").err());
    assert!(is_closed(&silent));
}

#[test]
fn thousands_of_connections_push_out_only_each_other() {
    let (_, hard) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    assert!(hard >= 4096, "this test needs 4096 descriptors; raise `ulimit -Hn`");
    setrlimit(Resource::RLIMIT_NOFILE, hard.min(65536), hard).unwrap();
    for (script, limit) in [(r#"exec "$@""#, 1024.0), (r#"ulimit -n 48; exec "$@""#, 16.0)] {
        let world = World::new();
        let (mut server, env) = (world.serve().with_metrics().through_shell(script).start(), world.bound("web"));
        let open = |index| {
            let mut stream = TcpStream::connect(server.address()).unwrap();
            if index % 2 == 0 {
                let _ = stream.write_all(b"GET /ecs/credentials HTTP/1.1\r\nSlow");
            }
            stream
        };
        let flood: Vec<TcpStream> = (0..2500).map(open).collect();

        world.session(&server.fetch(&env).credentials());

        assert!(server.metric("open_connections").unwrap() <= limit);
        assert!(is_closed(&flood[0]));
        drop(flood);
        server.stop();
        assert!((1..=35).contains(&server.log_lines("event=connection_dropped").len()));
    }
}

#[test]
fn a_flood_of_bad_tokens_costs_no_call_no_memory_and_little_log() {
    let world = World::new();
    let (mut server, env) = (world.serve().with_metrics().start(), world.bound("web"));
    let wrong = "A".repeat(86);

    in_parallel(4, |thread| {
        for index in 0..250 {
            server.fetch_with_token(&format!("roleport.web.{wrong}")).error(401);
            server.fetch_with_token(&format!("roleport.made-up-{thread}-{index}.{wrong}")).error(401);
        }
    });

    assert_eq!((world.aws.calls().len(), server.metric("sessions")), (0, Some(0.0)));
    assert_eq!(server.metric(r#"requests_total{status="401"}"#), Some(2000.0));
    server.fetch(&env).credentials();
    server.stop();
    assert!((20..=35).contains(&server.log_lines("event=refused").len()));
}

#[test]
fn a_key_that_is_no_ordinary_file_fails_alone() {
    let world = World::new();
    nix::unistd::mkfifo(&world.path("fifo"), Mode::S_IRWXU).unwrap();
    world.write("huge", vec![b'a'; (1 << 20) + 1]);
    let (server, good) = (world.serve().start(), world.bound("good"));
    for (key, cause) in [
        ("fifo", "a pipe or device"),
        ("/dev/zero", "a pipe or device"),
        ("config", "a directory"),
        ("huge", "1024 KiB"),
    ] {
        let bad = world.bound_with("bad", &[("--private-key", key)]);
        for message in in_parallel(20, |_| server.fetch(&bad).error(500)) {
            assert!(message.contains(key) && message.contains(cause), "{message}");
        }
        server.fetch(&good).credentials();
    }
}

#[test]
fn parallel_binds_of_one_name_leave_a_matching_set_of_files() {
    let world = World::new();
    let server = world.serve().start();
    for _ in 0..5 {
        let modes = ["ecs-full", "ecs-full-file", "ecs-full-query"];
        in_parallel(12, |index| world.bind("web").args(&["--no-validate", "--mode", modes[index % 3]]).succeeds());
        server.fetch(&world.env("web")).credentials();
        assert!(world.files("config").keys().all(|path| !path.ends_with(".new")));
    }
}

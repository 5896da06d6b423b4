//! The server as a service: its sockets, its start and its stop.

use std::net::{TcpListener, TcpStream};
use std::os::unix::net::UnixDatagram;
use std::thread;

use aws_stand_in::Fault;
use nix::sys::signal::Signal;

use crate::support::{PATIENCE, World, eventually};

#[test]
fn listens_on_ipv4_and_ipv6_at_once() {
    let world = World::new();
    let (mut server, env) = (world.serve().args(&["--listen", "[::1]:0"]).start(), world.bound("web"));
    let addresses = server.addresses(2);

    assert!(addresses[0].is_ipv4() && addresses[1].is_ipv6(), "{addresses:?}");
    assert_eq!(server.fetch_at(addresses[0], &env).access_key(), server.fetch_at(addresses[1], &env).access_key());
    assert!(!server.stop().contains("not_loopback"));
}

#[test]
fn takes_every_socket_that_is_passed_and_no_other() {
    let world = World::new();
    let sockets = ["127.0.0.1:0", "[::1]:0"].map(|address| TcpListener::bind(address).unwrap());
    let (mut server, env) = (world.serve().start_with_sockets(&sockets.each_ref()), world.bound("web"));

    for socket in &sockets {
        world.session(&server.fetch_at(socket.local_addr().unwrap(), &env).credentials());
    }
    server.stop();
    assert_eq!(server.addresses(2), sockets.map(|socket| socket.local_addr().unwrap()));
}

#[test]
fn a_passed_socket_and_a_token_outlive_a_restart() {
    let world = World::new();
    let (socket, env) = (TcpListener::bind("127.0.0.1:0").unwrap(), world.bound("web"));
    for _ in 0..2 {
        let mut server = world.serve().start_with_sockets(&[&socket]);
        server.fetch_at(socket.local_addr().unwrap(), &env).credentials();
        server.stop();
    }
}

#[test]
fn a_taken_address_is_named() {
    let world = World::new();
    let address = world.aws.address().to_string();
    let output = world.serve().set("--listen", &address).outcome();
    assert_eq!(output.says("level=error").says(&address).code, Some(3));
}

#[test]
fn tells_systemd_and_finishes_its_requests_on_sigterm() {
    let world = World::new();
    let systemd = UnixDatagram::bind(world.path("notify")).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let wait_for = |state: &str| {
        eventually(state, || {
            let mut buffer = [0; 1024];
            let length = systemd.recv(&mut buffer).unwrap();
            str::from_utf8(&buffer[..length]).unwrap().lines().any(|line| line == state).then_some(())
        });
    };
    let (mut server, env) = (world.serve().env("NOTIFY_SOCKET", world.path("notify")).start(), world.bound("web"));
    wait_for("READY=1");
    let _idle = TcpStream::connect(server.address()).unwrap();
    world.aws.set_fault(Some(Fault::Stall));

    let reply = thread::scope(|scope| {
        let request = scope.spawn(|| server.fetch(&env));
        eventually("the call reaches AWS", || world.aws.calls().pop());
        server.signal(Signal::SIGTERM);
        wait_for("STOPPING=1");
        world.aws.set_fault(None);
        request.join().unwrap()
    });

    world.session(&reply.credentials());
    assert_eq!(server.wait().code(), Some(0));
}

#[test]
fn stops_cleanly_on_sigint() {
    let world = World::new();
    let mut server = world.serve().start();
    assert_eq!(server.get("/healthz", &[]).status, 200);
    server.signal(Signal::SIGINT);
    assert_eq!(server.wait().code(), Some(0));
}

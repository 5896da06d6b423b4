//! Asks the kernel about the socket at the other end of a connection: sock_diag(7).

use std::io;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::os::fd::AsRawFd;

use nix::libc;
use nix::sys::socket::{AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType, recv, sendto, socket};

const SOCK_DIAG_BY_FAMILY: u16 = 20;
const INET_DIAG_CGROUP_ID: u16 = 21;
/// ESTABLISHED, and the two states of a client that has shut down its sending side but still reads.
const OPEN_STATES: [u8; 3] = [1, 4, 5];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Owner {
    pub uid: u32,
    /// Of the process that made the socket, in the unified hierarchy. Kernels before 5.8 do not tell.
    pub cgroup: Option<u64>,
}

/// `None` if no process in this network namespace holds exactly that socket.
pub fn owner(client: SocketAddr, server: SocketAddr) -> io::Result<Option<Owner>> {
    let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
    let netlink = socket(AddressFamily::Netlink, SockType::Datagram, flags, SockProtocol::NetlinkSockDiag)?;
    // The kernel has answered by the time that this returns.
    sendto(netlink.as_raw_fd(), &request(client, server), &NetlinkAddr::new(0, 0), MsgFlags::empty())?;
    let mut reply = [0; 1024];
    let length = recv(netlink.as_raw_fd(), &mut reply, MsgFlags::empty())?;
    Ok(reply.get(..length).and_then(|reply| read(reply, client, server)))
}

/// `nlmsghdr` and `inet_diag_req_v2`.
fn request(client: SocketAddr, server: SocketAddr) -> Vec<u8> {
    let family = if client.ip().to_canonical().is_ipv4() { libc::AF_INET } else { libc::AF_INET6 };
    let address = |address: SocketAddr| match address.ip().to_canonical() {
        IpAddr::V4(ip) => (u128::from(ip.to_bits()) << 96).to_be_bytes(),
        IpAddr::V6(ip) => ip.octets(),
    };
    let interface = if let SocketAddr::V6(client) = client { client.scope_id() } else { 0 };
    let (sequence_and_port, any_state, no_cookie) = ([0; 8], [0xff; 4], [0xff; 8]);
    [
        &72u32.to_ne_bytes()[..],
        &SOCK_DIAG_BY_FAMILY.to_ne_bytes(),
        &(libc::NLM_F_REQUEST as u16).to_ne_bytes(),
        &sequence_and_port,
        &[family as u8, libc::IPPROTO_TCP as u8, 0, 0],
        &any_state,
        &client.port().to_be_bytes(),
        &server.port().to_be_bytes(),
        &address(client),
        &address(server),
        &interface.to_ne_bytes(),
        &no_cookie,
    ]
    .concat()
}

/// `nlmsghdr`, `inet_diag_msg` and attributes.
fn read(reply: &[u8], client: SocketAddr, server: SocketAddr) -> Option<Owner> {
    let message = reply.get(16..).filter(|_| field(reply, 4) == Some(SOCK_DIAG_BY_FAMILY.to_ne_bytes()))?;
    let [family, state] = field(message, 0)?;
    let is = |expected: SocketAddr, port_at, address_at| {
        let ip = match i32::from(family) {
            libc::AF_INET => IpAddr::from(field::<4>(message, address_at)?),
            _ => Ipv6Addr::from(field::<16>(message, address_at)?).to_canonical(),
        };
        (ip == expected.ip().to_canonical() && field(message, port_at)? == expected.port().to_be_bytes()).then_some(())
    };
    // With no such connection, the kernel offers whoever listens on the client's port.
    is(client, 4, 8).and(is(server, 6, 24)).filter(|()| OPEN_STATES.contains(&state))?;
    // A socket that its process has closed has no inode, and may be reported as root's.
    field(message, 68).filter(|inode| *inode != [0; 4])?;

    let (mut attributes, mut cgroup) = (message.get(72..)?, None);
    while let Some(length @ 4..) = field(attributes, 0).map(u16::from_ne_bytes).map(usize::from) {
        if field(attributes, 2) == Some(INET_DIAG_CGROUP_ID.to_ne_bytes()) {
            cgroup = field(attributes, 4).map(u64::from_ne_bytes);
        }
        attributes = attributes.get(length.next_multiple_of(4)..).unwrap_or_default();
    }
    Some(Owner { uid: u32::from_ne_bytes(field(message, 64)?), cgroup })
}

fn field<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..)?.first_chunk().copied()
}

#[cfg(test)]
mod tests {
    use std::net::{Shutdown, TcpListener, TcpStream};

    use super::*;

    #[test]
    fn only_an_open_socket_has_an_owner() {
        let ours = Some(nix::unistd::geteuid().as_raw());
        let mapped = "::ffff:127.0.0.1";
        for (listen, connect) in
            [("127.0.0.1", "127.0.0.1"), ("::1", "::1"), ("127.0.0.1", mapped), (mapped, "127.0.0.1")]
        {
            let listener = TcpListener::bind((listen, 0)).unwrap();
            let client = TcpStream::connect((connect, listener.local_addr().unwrap().port())).unwrap();
            let (stream, peer) = listener.accept().unwrap();
            let uid = || owner(peer, stream.local_addr().unwrap()).unwrap().map(|owner| owner.uid);
            assert_eq!(uid(), ours, "{listen} {connect}");
            client.shutdown(Shutdown::Write).unwrap();
            assert_eq!(uid(), ours, "{listen} {connect}");
            drop(client);
            assert_eq!(uid(), None, "{listen} {connect}");
        }
    }

    #[test]
    fn a_listener_on_the_clients_port_is_not_the_client() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        assert_eq!(owner(listener.local_addr().unwrap(), "127.0.0.1:1".parse().unwrap()).unwrap(), None);
    }
}

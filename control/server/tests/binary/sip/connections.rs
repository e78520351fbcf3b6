//! Who gets a TCP connection, and to whom one is made.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};

use socket2::{Domain, Socket, Type};
use tocsin_testkit::{PATIENCE, Phone, Server, wait_for};

use super::centre_with;

const TRUNK: u8 = 2;

/// A connection from this host of the loopback network, if the server keeps it.
fn connect(server: &Server, host: u8) -> Option<TcpStream> {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::from(([127, 0, 0, host], 0)).into()).unwrap();
    socket.connect(&server.sip().into()).unwrap();
    let mut stream = TcpStream::from(socket);
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(b"\r\n\r\n").and_then(|()| stream.read_exact(&mut [0; 2])).ok().map(|()| stream)
}

#[test]
fn strangers_get_three_quarters_of_the_connections_and_one_host_a_quarter() {
    let centre = centre_with("max_connections = 8", "", "");
    let kept = [9, 9, 9, 10, 10, 11, 11, 12, TRUNK, TRUNK, TRUNK].map(|host| connect(&centre.server, host));
    assert_eq!(kept.each_ref().map(|stream| u8::from(stream.is_some())), [1, 1, 0, 1, 1, 1, 1, 0, 1, 1, 0]);
}

#[test]
fn a_response_whose_connection_is_gone_gets_a_new_one_to_a_trunk_but_not_to_a_stranger() {
    let centre = centre_with("", "", "[[dial]]\nnumber = 999\nfrom = 'anyone'\nphone = 201");
    let [stranger, trunk] = [9, TRUNK].map(|host| {
        let listener = TcpListener::bind(SocketAddr::from(([127, 0, 0, host], 0))).unwrap();
        listener.set_nonblocking(true).unwrap();
        let (own, sdp) = (listener.local_addr().unwrap(), Phone::at([127, 0, 0, host]).sdp());
        let mut stream = connect(&centre.server, host).unwrap();
        let invite = format!(
            "INVITE sip:999@a SIP/2.0\r\nVia: SIP/2.0/TCP {own};branch=z9hG4bK1\r\nFrom: <sip:4711@{own}>;tag=1\r\n\
             To: <sip:999@a>\r\nCall-ID: {host}\r\nCSeq: 1 INVITE\r\nContent-Type: application/sdp\r\n\
             Content-Length: {}\r\n\r\n{sdp}",
            sdp.len()
        );
        stream.write_all(invite.as_bytes()).unwrap();
        let ringing = centre.phones[0].next("INVITE");
        stream.read_exact(&mut [0; 1]).unwrap();
        stream.shutdown(Shutdown::Write).unwrap();
        stream.read_to_end(&mut Vec::new()).unwrap();
        // The thread that answers this has forgotten the other connection.
        connect(&centre.server, 1).unwrap();
        centre.phones[0].respond(&ringing, 486, "", "");
        listener
    });
    let (mut stream, _) = wait_for("a connection to the trunk", || trunk.accept().ok());
    let mut start = [0; 11];
    stream.read_exact(&mut start).unwrap();
    assert!(&start == b"SIP/2.0 486" && stranger.accept().is_err());
}

//! Connections that are too slow, or too many.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use tocsin_testkit::PATIENCE;

use crate::launcher;

fn saying(address: SocketAddr, text: &str) -> TcpStream {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(30) + PATIENCE)).unwrap();
    stream.write_all(text.as_bytes()).unwrap();
    stream
}

fn until_closed(mut stream: TcpStream) -> String {
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    reply
}

#[test]
fn a_message_that_never_ends_loses_its_connection_to_one_that_waits() {
    let server = launcher().through(["prlimit", "--nofile=1024"]).args(["--sip", "127.0.0.1:0"]).start();
    let http = |text| saying(server.http.address, text);
    let sip = saying(server.sip(), "OPTIONS sip:800@h SIP/2.0\r\nSubject: ");
    let body = http("POST /v1/conferences HTTP/1.1\r\nAuthorization: Bearer test-token\r\nContent-Length: 9\r\n\r\n{");
    let heads: Vec<_> = (1..256).map(|_| http("GET / HTTP/1.1\r\nA: ")).collect();
    let mut waiting = http("GET /v1/calls HTTP/1.1\r\nAuthorization: Bearer test-token\r\nConnection: close\r\n\r\n");
    waiting.read_exact(&mut [0]).unwrap();
    // It could come in only after the first of the others had been refused.
    body.set_nonblocking(true).unwrap();
    body.peek(&mut [0]).unwrap();
    body.set_nonblocking(false).unwrap();
    assert!(until_closed(body).starts_with("HTTP/1.1 408") && until_closed(waiting).contains(" 200 OK"));
    assert!(heads.into_iter().chain([sip]).all(|stream| until_closed(stream).is_empty()));
}

//! ng and SIP on all of a host's addresses, in a network namespace that has only loopback.

use std::net::{IpAddr, SocketAddr, UdpSocket};

use tocsin_testkit::capture::namespace;
use tocsin_testkit::sip::Peer;
use tocsin_testkit::{PATIENCE, wait_for};

use crate::launcher;

const PHONE: &str = "[[sip.phone]]\nnumber = 201\npassword = 'secret'";

/// The reply that a socket gets which is connected, as Kamailio's is.
fn ask(from: IpAddr, to: SocketAddr, request: &str) -> String {
    let (socket, mut reply) = (UdpSocket::bind((from, 0)).unwrap(), [0; 2048]);
    socket.connect(to).and(socket.set_read_timeout(Some(PATIENCE))).unwrap();
    socket.send(request.as_bytes()).unwrap();
    let len = socket.recv(&mut reply).unwrap_or_else(|_| panic!("no reply from {to}"));
    String::from_utf8_lossy(&reply[..len]).into_owned()
}

#[test]
fn ng_and_sip_answer_from_the_address_that_was_asked() {
    namespace::test(|| {
        namespace::ip("address add fd00::2/128 dev lo nodad");
        let (v4, v6) = (["127.0.0.1", "127.0.0.2"], ["::1", "fd00::2"]);
        for (all, ways) in [("0.0.0.0", &[v4][..]), ("[::]", &[v4, v6])] {
            let _server = launcher().args(["--ng", &format!("{all}:2223"), "--sip", &format!("{all}:5060")]).start();
            for [from, to] in ways.iter().map(|way| way.map(|ip| ip.parse::<IpAddr>().unwrap())) {
                // The second comes from the cache.
                for _ in 0..2 {
                    assert_eq!(ask(from, (to, 2223).into(), "1 d7:command4:pinge"), "1 d6:result4:ponge");
                }
                let ping = "OPTIONS sip:a SIP/2.0\r\nVia: SIP/2.0/UDP b;rport;branch=z9hG4bK1\r\n\
                            From: <sip:b>;tag=1\r\nTo: <sip:a>\r\nCall-ID: c\r\nCSeq: 1 OPTIONS\r\n\r\n";
                assert!(ask(from, (to, 5060).into(), ping).starts_with("SIP/2.0 200"));
            }
        }
    });
}

#[test]
fn a_phone_is_called_from_the_address_at_which_it_registered_also_after_a_restart() {
    namespace::test(|| {
        let mut server = launcher().args(["--sip", "0.0.0.0:5060"]).config(PHONE).start();
        let [mut phone, mut caller] = ["201", "601"].map(|user| Peer::at([127, 0, 0, 1], user));
        (phone.server, caller.server) = (([127, 0, 0, 2], 5060).into(), ([127, 0, 0, 3], 5060).into());
        phone.password = Some("secret".into());
        assert_eq!(phone.register().status(), 200);
        let kept = server.launcher.data.join("switch.json");
        wait_for("it to be kept", || std::fs::read_to_string(&kept).ok().filter(|text| text.contains("127.0.0.2")));
        server.kill();
        let _server = server.launcher.start();
        let mut outside = caller.call("201", "");
        assert_eq!((phone.pick_up().0.from, caller.connect(&mut outside).from), (phone.server, caller.server));
    });
}

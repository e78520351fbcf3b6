//! Who is let in: address learning, and the ng allow-list.

use std::net::UdpSocket;

use serde_json::json;
use tocsin_testkit::audio::noise;
use tocsin_testkit::{Ng, Phone, wait_for};

use crate::{launcher, server};

#[test]
fn a_stranger_neither_takes_over_nor_enters_a_call_however_early_it_comes() {
    let server = server();
    let (mut caller, mut called, mut stranger) = (Phone::new(), Phone::new(), Phone::at([127, 0, 0, 9]));
    let offer = server.ng.negotiate("offer", "guarded", &caller.sdp(), json!({}));
    called.aim(&offer);
    stranger.aim(&offer);
    stranger.ssrc = called.ssrc;
    stranger.play(&noise(8, 300));
    caller.aim(&server.ng.negotiate("answer", "guarded", &called.sdp(), json!({})));
    stranger.play(&noise(8, 300));
    Phone::play_together(&mut [
        (&mut caller, &noise(1, 400)),
        (&mut called, &noise(2, 400)),
        (&mut stranger, &noise(8, 400)),
    ]);

    // Once the party has been heard, not even its own host is believed.
    let mut neighbour = Phone::new();
    neighbour.aim(&offer);
    Phone::play_together(&mut [(&mut caller, &noise(3, 400)), (&mut neighbour, &noise(8, 400))]);
    called.wait_for_packets(40);
    assert_eq!(caller.heard_payloads(), noise(2, 400));
    assert!(stranger.heard().is_empty() && neighbour.heard().is_empty());
    wait_for("the strangers to be counted", || {
        (server.http.metric("packets_from_strangers_total") == 55.0).then_some(())
    });
    server.ng.delete("guarded");
    assert_eq!(server.recording("guarded")["tracks"][1]["packets"], 20);
}

#[test]
fn a_phone_behind_nat_is_learned_from_its_signalling_host_and_loses_nothing() {
    let server = server();
    let (private, mut public, mut called) = (Phone::at([127, 0, 0, 5]), Phone::at([127, 0, 0, 6]), Phone::new());
    called.aim(&server.ng.negotiate("offer", "nat", &private.sdp(), json!({"received-from": ["IP4", "127.0.0.6"]})));
    public.aim(&server.ng.negotiate("answer", "nat", &called.sdp(), json!({})));
    public.play(&noise(1, 400));
    wait_for("the caller's audio", || called.heard_payloads().ends_with(&noise(1, 400)[1600..]).then_some(()));
    called.play(&noise(2, 100));
    public.wait_for_packets(5);
    assert!(private.heard().is_empty());
    server.ng.delete("nat");
    assert_eq!(server.recording("nat")["tracks"][0]["packets"], 20);
}

#[test]
fn sip_source_address_replaces_the_host_in_the_sdp() {
    let server = server();
    let (caller, mut called) = (Phone::at([127, 0, 0, 6]), Phone::new());
    let flags = json!({"flags": ["SIP-source-address"], "received-from": ["IP4", "127.0.0.6"]});
    called.aim(&server.ng.negotiate("offer", "source", &caller.sdp().replace("127.0.0.6", "127.0.0.5"), flags));
    server.ng.negotiate("answer", "source", &called.sdp(), json!({}));
    called.send(&noise(1, 20));
    assert_eq!(caller.wait_for_packets(1)[0].payload(), noise(1, 20));
}

#[test]
fn ng_answers_only_the_hosts_that_are_allowed() {
    let server = launcher().args(["--ng-allow", "127.0.0.2/31"]).start();
    assert_eq!(Ng::new(server.ng.address).exchange(b"1 d7:command4:pinge"), None);
    let proxy = UdpSocket::bind("127.0.0.3:0").unwrap();
    proxy.set_read_timeout(Some(tocsin_testkit::PATIENCE)).unwrap();
    proxy.send_to(b"1 d7:command4:pinge", server.ng.address).unwrap();
    assert_eq!(proxy.recv(&mut [0; 100]).unwrap(), "1 d6:result4:ponge".len());
    assert_eq!(server.http.metric("ng_forbidden_total"), 1.0);
    assert!(server.process.log().contains("--ng-allow"));
}

#[test]
fn an_sdp_cannot_aim_media_at_the_ng_port() {
    let server = server();
    let sdp = format!("v=0\r\nc=IN IP4 127.0.0.1\r\nm=image {} udptl t38\r\n", server.ng.address.port());
    assert_eq!(
        server.ng.attempt("offer", "loop", json!({"sdp": sdp}))["error-reason"],
        "the SDP names Tocsin's own ng port"
    );
}

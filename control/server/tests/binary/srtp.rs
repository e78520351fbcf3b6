//! SRTP with SDES, against rtpengine; and media whose keys Tocsin does not have.

use serde_json::json;
use tocsin_testkit::audio::{decode, find, noise};
use tocsin_testkit::{Ng, Phone, Rtpengine};

use crate::server;

/// Two plain phones, and two relays with SRTP between them: the first encrypts, and the second decrypts.
pub(crate) fn connect(id: &str, first: &Ng, second: &Ng, between: impl Fn(String) -> String) -> (Phone, Phone) {
    let (mut caller, mut called) = (Phone::new(), Phone::new());
    let offer =
        between(first.negotiate("offer", id, &caller.sdp(), json!({"transport-protocol": "RTP/SAVP", "DTLS": "off"})));
    assert!(offer.contains("RTP/SAVP") && offer.contains("a=crypto:"), "{offer}");
    let plain = second.negotiate("offer", id, &offer, json!({"transport-protocol": "RTP/AVP"}));
    assert!(!plain.contains("a=crypto"), "{plain}");
    called.aim(&plain);
    let answer = second.negotiate("answer", id, &called.sdp(), json!({}));
    caller.aim(&first.negotiate("answer", id, &answer, json!({})));
    (caller, called)
}

#[test]
fn rtpengine_reads_what_tocsin_encrypts_and_the_other_way_round_in_both_suites() {
    let (server, peer) = (server(), Rtpengine::start([127, 0, 0, 11], &[]));
    for (n, suite) in ["AES_CM_128_HMAC_SHA1_80", "AES_CM_128_HMAC_SHA1_32"].into_iter().enumerate() {
        for (order, [first, second]) in [[&server.ng, &peer.ng], [&peer.ng, &server.ng]].into_iter().enumerate() {
            let id = format!("secure-{n}-{order}");
            let keep_one_suite = |sdp: String| {
                sdp.split_inclusive('\n').filter(|line| !line.starts_with("a=crypto") || line.contains(suite)).collect()
            };
            let (mut caller, mut called) = connect(&id, first, second, keep_one_suite);
            // The rollover counter must follow the sequence numbers through their wrap.
            (caller.sequence, called.sequence) = (65530, 65530);
            let (said, answered) = (noise(1, 400), noise(2, 400));
            Phone::play_together(&mut [(&mut caller, &said), (&mut called, &answered)]);
            called.wait_for_packets(20);
            caller.wait_for_packets(20);
            assert_eq!((called.heard_payloads(), caller.heard_payloads()), (said.clone(), answered.clone()), "{id}");

            for (from, to) in [(&caller, &called), (&called, &caller)] {
                let report = [&[0x80, 201, 0, 1][..], &from.ssrc.to_be_bytes()].concat();
                let target = from.target.unwrap();
                from.rtcp.send_to(&report, (target.ip(), target.port() + 1)).unwrap();
                let mut buffer = [0; 100];
                assert_eq!(to.rtcp.recv(&mut buffer).map(|len| &buffer[..len]).unwrap(), report, "{id}");
            }
            assert!(server.ng.delete(&id).to_string().contains(suite));
            let (_, channels) = server.launcher.export(&server.recording(&id), &[]);
            assert!(
                find(&channels[0], &decode(&said)).is_some() && find(&channels[1], &decode(&answered)).is_some(),
                "{id}"
            );
        }
    }
    assert_eq!(server.http.metric("packets_unauthentic_total"), 0.0);
}

#[test]
fn a_member_with_srtp_is_mixed_and_its_unprotected_packets_are_not() {
    let (server, peer) = (server(), Rtpengine::start([127, 0, 0, 12], &[]));
    let (id, mut secure, mut plain) = (server.http.conference("secure"), Phone::new(), Phone::new());
    let members = format!("/v1/conferences/{id}/members");
    let offer =
        peer.ng.negotiate("offer", "member", &secure.sdp(), json!({"transport-protocol": "RTP/SAVP", "DTLS": "off"}));
    let answer = server.http.post(&members, json!({"sdp": offer})).expect(201)["sdp"].take();
    secure.aim(&peer.ng.negotiate("answer", "member", answer.as_str().unwrap(), json!({})));
    server.http.join(&id, &mut plain);
    let tone = |pitch| tocsin_testkit::audio::tone(pitch, 700);
    Phone::play_together(&mut [(&mut secure, &tone(400.0)), (&mut plain, &tone(1000.0))]);
    let has_tone = |phone: &Phone, pitch| tocsin_testkit::audio::has_tone(&phone.heard_audio(), 8000, pitch);
    assert!(has_tone(&plain, 400.0) && has_tone(&secure, 1000.0));

    let mut careless = Phone::new();
    let key = "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwd\r\n";
    let answer =
        server.http.post(&members, json!({"sdp": careless.sdp().replace("RTP/AVP", "RTP/SAVP") + key})).expect(201);
    careless.aim(answer["sdp"].as_str().unwrap());
    careless.play(&tone(2200.0));
    assert!(!has_tone(&plain, 2200.0) && server.http.metric("packets_unauthentic_total") >= 30.0);
}

#[test]
fn media_under_keys_that_tocsin_lacks_is_relayed_stored_and_flagged_but_never_played() {
    let server = server();
    let (mut caller, mut called) = (Phone::new(), Phone::new());
    let with_dtls =
        |phone: &Phone| phone.sdp().replace("RTP/AVP", "UDP/TLS/RTP/SAVP") + "a=fingerprint:sha-256 AB:CD\r\n";
    let offer = server.ng.negotiate("offer", "sealed", &with_dtls(&caller), json!({}));
    assert!(offer.contains("a=fingerprint:sha-256 AB:CD"));
    called.aim(&offer);
    caller.aim(&server.ng.negotiate("answer", "sealed", &with_dtls(&called), json!({})));
    caller.send_raw(b"\x16\xfe\xfd a handshake");
    caller.play(&noise(1, 100));
    assert_eq!(called.wait_for_packets(6)[0].bytes, b"\x16\xfe\xfd a handshake");
    assert_eq!(server.ng.attempt("silence media", "sealed", json!({}))["result"], "error");

    server.ng.delete("sealed");
    let recording = server.recording("sealed");
    assert_eq!([&recording["tracks"][0]["packets"], &recording["tracks"][0]["encrypted"]], [5, 5]);
    let audio = server.http.get(&format!("/v1/recordings/{}/audio", recording["id"].as_str().unwrap()));
    assert!(audio.status == 409 || audio.bytes[44..].iter().all(|byte| *byte == 0));
}

#[test]
fn the_old_key_holds_while_a_new_one_is_only_offered() {
    let (server, peer) = (server(), Rtpengine::start([127, 0, 0, 13], &[]));
    let offered = std::cell::RefCell::new(String::new());
    let (mut caller, called) =
        connect("rekeyed", &peer.ng, &server.ng, |offer| offered.replace_with(|_| offer.clone()) + &offer);
    caller.play(&noise(1, 100));
    called.wait_for_packets(5);
    let key = "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwd\r\n";
    let without_keys: String =
        offered.borrow().split_inclusive('\n').filter(|line| !line.starts_with("a=crypto")).collect();
    server.ng.negotiate("offer", "rekeyed", &(without_keys + key), json!({"to-tag": "b"}));
    caller.play(&noise(2, 100));
    called.wait_for_packets(10);
    assert_eq!(called.heard_payloads(), [noise(1, 100), noise(2, 100)].concat());
}

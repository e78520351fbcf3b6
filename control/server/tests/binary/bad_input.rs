//! Malformed RTP, SDP and ng: counted, answered where there is someone to answer, and survived.

use serde_json::json;
use tocsin_testkit::audio::noise;
use tocsin_testkit::{Phone, wait_for};

use crate::server;

#[test]
fn malformed_rtp_is_counted_and_neither_relayed_nor_recorded() {
    let server = server();
    let mut call = server.ng.call("noisy");
    let with_first_byte = |byte: u8, last: u8| [&[byte, 8][..], &[1; 17], &[last]].concat();
    let malformed = [
        b"x".to_vec(),
        vec![0x80, 8, 0, 1],
        with_first_byte(0x40, 1),           // version 1
        with_first_byte(0x8f, 1),           // more CSRCs than fit
        with_first_byte(0x90, 1),           // an extension longer than the packet
        with_first_byte(0xa0, 200),         // more padding than payload
        vec![0x80, 200, 0, 99, 0, 0, 0, 0], // RTCP that is shorter than it says
        [&[0x80, 8][..], &[0; 9000]].concat(),
    ];
    for (n, payload) in noise(1, 160).chunks(160).enumerate() {
        call.caller.send_raw(&malformed[n]);
        call.caller.send_raw(&[]);
        call.caller.send(payload);
    }
    call.called.wait_for_packets(8);
    assert_eq!((call.called.heard().len(), call.called.heard_payloads()), (8, noise(1, 160)));
    assert_eq!(server.http.metric("packets_malformed_total"), 8.0);
    assert_eq!(server.ng.delete("noisy")["totals"]["RTP"]["errors"], 7);
    assert_eq!(server.recording("noisy")["tracks"][0]["packets"], 8);
}

#[test]
fn malformed_ng_and_sdp_get_an_error_that_names_the_cause() {
    let server = server();
    let nested = [&b"3 "[..], &[b'l'; 60000]].concat();
    let nested_json = [&b"4 "[..], &b"{\"a\":".repeat(10000)].concat();
    for (datagram, cause) in [
        (&b"1 d7:command"[..], "cut short"),
        (b"2 d7:command99999999999999999999:xe", "bad number"),
        (&nested, "nested"),
        (&nested_json, "JSON"),
        (b"5 de", "no key 'command'"),
        (b"6 d7:command5:offere", "no key 'from-tag'"),
        (b"7 d7:command4:list5:limit4:manye", "limit must be a number"),
    ] {
        let reply = String::from_utf8(server.ng.exchange(datagram).unwrap()).unwrap();
        assert!(reply.contains("error-reason") && reply.contains(cause), "{reply}");
    }
    assert_eq!(server.ng.exchange(b"no-cookie"), None);
    assert_eq!(server.http.metric("ng_malformed_total"), 5.0);

    let good = Phone::new().sdp();
    for (sdp, cause) in [
        ("<html>".to_owned(), "does not start with v=0"),
        (good.replace("m=audio ", "m=audio x"), "line 6"),
        (good.replace("c=IN IP4 127.0.0.1", "c=IN IP4 phone.example"), "host names"),
        (good.clone() + &"a=x\r\n".repeat(9000), "longer than"),
    ] {
        let reply = server.ng.attempt("offer", "bad", json!({"sdp": sdp}));
        assert!(reply["error-reason"].to_string().contains(cause), "{reply}");
    }
    assert_eq!(
        server.ng.attempt("answer", "bad", json!({"sdp": good, "to-tag": "b"}))["error-reason"],
        "Unknown call-id"
    );
    assert_eq!(server.http.metric("ng_errors_total"), 12.0);
}

#[test]
fn a_refused_reinvite_leaves_the_call_as_it_was() {
    let server = server();
    let mut call = server.ng.call("kept");
    let second_is_bad = Phone::new().sdp() + "m=audio 4000 RTP/AVP 8\r\nc=IN IP6 ::1\r\n";
    assert_eq!(server.ng.attempt("offer", "kept", json!({"sdp": second_is_bad, "to-tag": "b"}))["result"], "error");
    call.called.play(&noise(1, 100));
    assert_eq!(call.caller.wait_for_packets(5).len(), 5);
}

/// Commands with random tags, branches and flags, in any order, beside damaged packets.
#[test]
fn no_order_of_commands_breaks_the_server_or_leaks_a_leg() {
    let mut server = server();
    let mut random = fastrand::Rng::with_seed(112);
    let mut phone = Phone::new();
    let sdp = phone.sdp();
    let key = "a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwd\r\n";
    let sdps = [
        sdp.clone(),
        sdp.clone() + "a=inactive\r\nm=video 0 RTP/AVP 96\r\n",
        sdp.clone() + &sdp[sdp.find("m=").unwrap()..],
        sdp.replace("RTP/AVP 8", "RTP/SAVP 9 8") + key,
        sdp.replace("RTP/AVP 8", "RTP/AVP 111") + "a=rtpmap:111 opus/48000/2\r\na=ptime:30\r\n",
        sdp.replace("RTP/AVP 8 101", "udptl t38"),
    ];
    let commands = "offer,offer,offer,answer,answer,answer,delete,query,start recording,stop recording,block DTMF,unblock DTMF,\
        silence media,play DTMF,stop media,subscribe request,subscribe answer,unsubscribe";
    let flags = [
        "",
        "",
        "all",
        "codec-transcode-opus",
        "codec-mask-all codec-transcode-G722",
        "ptime=30",
        "RTP/SAVP",
        "hide-from-recording",
    ];
    let conferences = [server.http.conference("one"), server.http.conference("two")];
    for _ in 0..1500 {
        let mut tag = || random.choice([None, Some("a"), Some("a"), Some("b"), Some("b"), Some("c")]).unwrap();
        let keys = json!({"from-tag": tag(), "to-tag": tag(), "via-branch": tag(), "code": "5",
            "sdp": random.choice(&sdps).unwrap(), "rtpp-flags": random.choice(flags).unwrap()});
        let command = random.choice(commands.split(',').collect::<Vec<_>>()).unwrap();
        if let Some(sdp) = server.ng.attempt(command, &format!("call-{}", random.u8(..3)), keys)["sdp"].as_str() {
            phone.aim(sdp);
            let payload: Vec<u8> = (0..random.usize(..200)).map(|_| random.u8(..)).collect();
            let packet = phone.packet(random.choice([0, 8, 9, 13, 101, 111]).unwrap(), &payload, random.u32(..400));
            phone.send_raw(&packet);
        }
        if random.u8(..8) == 0 {
            let leg = &server.http.get("/v1/calls").body["calls"][0]["parties"][random.usize(..3)]["legs"][0]["id"];
            let members = format!("/v1/conferences/{}/members", random.choice(&conferences).unwrap());
            match (leg.as_str(), random.bool()) {
                (Some(leg), true) => assert!(server.http.delete(&format!("{members}/{leg}")).status < 500),
                _ => assert!(server.http.post(&members, json!({"leg": leg})).status < 500),
            }
        }
    }
    wait_for("every leg to be closed", || {
        (0..3).for_each(|call| drop(server.ng.command("delete", &format!("call-{call}"), json!({"from-tag": null}))));
        (server.http.metric("legs") == 0.0).then_some(())
    });
    assert!(server.stop().success());
    assert!(
        server.launcher.cli(["verify", "--mirror", &server.launcher.path("mirror").to_string_lossy()]).status.success()
    );
}

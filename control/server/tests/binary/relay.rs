//! Media through a relayed call, and what is recorded of it.

use std::net::Ipv6Addr;
use std::time::Duration;

use serde_json::{Value, json};
use tocsin_testkit::audio::{decode, find, noise};
use tocsin_testkit::{Phone, wait_for};

use crate::{launcher, server};

/// A receiver report without blocks.
const REPORT: [u8; 8] = [0x80, 201, 0, 1, 1, 2, 3, 4];

fn counts(recording: &Value) -> Vec<(u64, u64)> {
    let tracks = recording["tracks"].as_array().unwrap().iter();
    tracks.map(|track| (track["packets"].as_u64().unwrap(), track["lost"].as_u64().unwrap())).collect()
}

#[test]
fn a_call_is_relayed_byte_for_byte_and_recorded_sample_for_sample() {
    let server = server();
    let offer = json!({"metadata": "from:<sip:4711@centre>;tag=1|to:112"});
    let mut call = server.ng.connect("call-1", Phone::new(), Phone::new(), offer);
    let first = call.caller.packet(8 | 0x80, &noise(0, 20), 160);
    call.caller.send_raw(&first);
    let (said, answered) = (noise(1, 1000), noise(2, 800));
    call.talk(&said, &answered);
    let heard = call.called.wait_for_packets(51);
    call.caller.wait_for_packets(40);
    assert_eq!((&heard[0].bytes, Some(heard[0].from)), (&first, call.called.target));
    assert_eq!((&call.called.heard_payloads()[160..], call.caller.heard_payloads()), (&said[..], answered.clone()));

    server.ng.delete("call-1");
    let recording = server.recording("call-1");
    assert_eq!(
        [&recording["caller"], &recording["called"], &recording["copies"]],
        [&json!("4711"), &json!("112"), &json!(2)]
    );
    assert_eq!((counts(&recording), &recording["tracks"][0]["codec"]), (vec![(51, 0), (40, 0)], &json!("PCMA")));
    let (rate, channels) = server.launcher.export(&recording, &[]);
    assert_eq!(rate, 8000);
    assert!(find(&channels[0], &decode(&said)).is_some() && find(&channels[1], &decode(&answered)).is_some());
}

#[test]
fn the_back_end_that_was_asked_for_is_the_one_in_use_or_its_refusal_is_logged() {
    let server = server();
    let wanted = std::env::var("TOCSIN_BACKEND").unwrap_or_else(|_| "io_uring".into()).replace('-', "_");
    assert!(server.ready["backend"] == wanted || server.process.log().contains("io_uring is not available"));
}

#[test]
fn packets_sent_right_before_the_hang_up_are_recorded() {
    let server = server();
    let mut call = server.ng.call("burst");
    noise(1, 2000).chunks(160).for_each(|payload| call.caller.send(payload));
    server.ng.delete("burst");
    assert_eq!(counts(&server.recording("burst"))[0], (100, 0));
}

#[test]
fn loss_and_jitter_are_reported_for_each_leg() {
    let server = server();
    let mut call = server.ng.call("lossy");
    for (n, payload) in noise(1, 800).chunks(160).enumerate() {
        let packet = call.caller.packet(8, payload, 160);
        if n % 10 != 5 {
            call.caller.send_raw(&packet);
        }
        std::thread::sleep(Duration::from_millis(if n % 2 == 0 { 0 } else { 40 }));
    }
    call.called.wait_for_packets(36);
    let parties = server.http.get("/v1/calls").expect(200)["calls"][0]["parties"].take();
    let [caller, called] = [0, 1].map(|party| &parties[party]["legs"][0]);
    assert_eq!([&caller["packets"], &caller["lost"], &called["packets"]], [36, 4, 0]);
    assert!(caller["jitter_ms"].as_f64().unwrap() > 5.0, "{caller}");
    server.ng.delete("lossy");
    assert_eq!(counts(&server.recording("lossy")), [(36, 4), (0, 0)]);
}

#[test]
fn rtcp_goes_to_its_own_port_or_shares_rtps() {
    let server = server();
    let call = server.ng.call("plain");
    let mut port = call.caller.target.unwrap();
    port.set_port(port.port() + 1);
    call.caller.rtcp.send_to(&REPORT, port).unwrap();
    let mut buffer = [0; 100];
    assert_eq!((call.called.rtcp.recv(&mut buffer).unwrap(), &buffer[..8]), (8, &REPORT[..]));
    assert_eq!(
        server.ng.command("query", "plain", json!({}))["totals"]["RTCP"],
        json!({"packets": 1, "bytes": 8, "errors": 0})
    );

    let (mut caller, mut called) = (Phone::new(), Phone::new());
    let offer =
        server.ng.negotiate("offer", "demux", &(caller.sdp() + "a=rtcp-mux\r\n"), json!({"rtcp-mux": ["demux"]}));
    let answer = server.ng.negotiate("answer", "demux", &called.sdp(), json!({}));
    assert!(!offer.contains("rtcp-mux") && answer.contains("a=rtcp-mux"));
    called.aim(&offer);
    caller.aim(&answer);
    caller.send_raw(&REPORT);
    assert_eq!(
        called
            .rtcp
            .recv_from(&mut buffer)
            .map(|(len, from)| called.rtcp.send_to(&buffer[..len], from).unwrap())
            .unwrap(),
        8
    );
    assert_eq!(caller.wait_for_packets(1)[0].bytes, REPORT);
}

#[test]
fn ipv6_is_relayed_and_bridged_to_ipv4() {
    if std::net::UdpSocket::bind((Ipv6Addr::LOCALHOST, 0)).is_err() {
        return eprintln!("skipped: this machine has no IPv6 on loopback");
    }
    let server = server();
    let six = || Phone::at(Ipv6Addr::LOCALHOST);
    for (id, called, flags) in [("six", six(), json!({})), ("bridged", Phone::new(), json!({"address family": "IP4"}))]
    {
        let mut call = server.ng.connect(id, six(), called, flags);
        call.talk(&noise(1, 100), &noise(2, 100));
        call.called.wait_for_packets(5);
        call.caller.wait_for_packets(5);
        assert_eq!((call.called.heard_payloads(), call.caller.heard_payloads()), (noise(1, 100), noise(2, 100)));
    }
}

#[test]
fn media_leaves_with_dscp_46_unless_the_offer_says_otherwise() {
    let server = server();
    for (id, flags, expected) in [("ef", json!({}), 46 << 2), ("af41", json!({"TOS": 136}), 136)] {
        let (mut caller, ear) = (Phone::new(), tocsin_testkit::TosReader::new());
        server.ng.negotiate("offer", id, &caller.sdp(), flags);
        let answer = caller.sdp().replace(&caller.address().port().to_string(), &ear.port().to_string());
        caller.aim(&server.ng.negotiate("answer", id, &answer, json!({})));
        caller.send(&noise(1, 20));
        assert_eq!(ear.next(), expected);
    }
}

#[test]
fn a_silent_call_raises_an_alarm_and_times_out_but_one_on_hold_does_not() {
    let server = launcher().config("[media]\ntimeout_s = 3\nalarm_after_s = 1").start();
    let events = server.http.events_after(0);
    let (mut held, mut dead) = (server.ng.call("held"), server.ng.call("dead"));
    held.talk(&noise(1, 100), &noise(2, 100));
    server.ng.negotiate("offer", "held", &(held.caller.sdp() + "a=sendonly\r\n"), json!({"to-tag": "b"}));
    server.ng.negotiate("answer", "held", &(held.called.sdp() + "a=recvonly\r\n"), json!({}));
    dead.talk(&noise(3, 100), &[]);

    let alarm = wait_for("an alarm about the dead call", || {
        Some(events.next("alarm")).filter(|alarm| alarm["message"].to_string().contains("dead"))
    });
    assert_eq!(alarm["name"], "no_media");
    let ended = events.next("call_ended");
    assert_eq!([&ended["call_id"], &ended["reason"]], ["dead", "media_timeout"]);
    assert_eq!(server.recording("dead")["end_reason"], "media_timeout");
    assert_eq!(server.ng.request(json!({"command": "list"}))["calls"], json!(["held"]));
    assert!(server.http.alarms().iter().all(|alarm| alarm["name"] != "no_media"));
}

#[test]
fn video_and_fax_are_relayed_too() {
    let server = server();
    let ([mut voice_a, voice_b], [mut video_a, video_b], [mut fax_a, fax_b]) =
        [(); 3].map(|()| [Phone::new(), Phone::new()]).into();
    let sdp = |voice: &Phone, video: &Phone, fax: &Phone| {
        let (video, fax) = (video.address().port(), fax.address().port());
        format!(
            "{}m=video {video} RTP/AVP 96\r\na=rtpmap:96 H264/90000\r\nm=image {fax} udptl t38\r\nm=message 9 TCP/MSRP *\r\n",
            voice.sdp()
        )
    };
    server.ng.negotiate("offer", "all", &sdp(&voice_a, &video_a, &fax_a), json!({}));
    let answer = server.ng.negotiate("answer", "all", &sdp(&voice_b, &video_b, &fax_b), json!({}));
    let sections: Vec<&str> = answer.split("m=").collect();
    for (phone, section) in [&mut voice_a, &mut video_a, &mut fax_a].into_iter().zip(&sections[1..]) {
        phone.aim(&format!("{}m={section}", sections[0]));
    }
    assert!(sections[4].starts_with("message 9 TCP/MSRP"));
    let picture = video_a.packet(96, &[7; 1200], 3000);
    video_a.send_raw(&picture);
    fax_a.send_raw(b"\0\x01fax");
    assert_eq!(
        (&video_b.wait_for_packets(1)[0].bytes, &fax_b.wait_for_packets(1)[0].bytes[..]),
        (&picture, &b"\0\x01fax"[..])
    );
    server.ng.delete("all");
    let tracks = server.recording("all")["tracks"].take();
    let video = tracks.as_array().unwrap().iter().find(|track| track["media"] == "video").unwrap();
    assert_eq!([&video["codec"], &video["packets"]], [&json!("H264"), &json!(1)]);
}

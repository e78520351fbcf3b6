//! All that a call had before the crash, it has after.

use std::time::Instant;

use serde_json::{Value, json};
use tocsin_dsp::codec::Format;
use tocsin_testkit::audio::{decode, find, has_tone, noise, tone};
use tocsin_testkit::{Phone, Rtpengine, Server, wait_for};

use super::{calls, converse, crash, launcher, restart};
use crate::durability::assert_verifies;

#[test]
fn a_call_goes_on_at_its_ports_and_in_its_recording_through_three_kills() {
    let mut server = launcher().start();
    let mut call = server.ng.connect("long", Phone::new(), Phone::new(), json!({"metadata": "from:4711|to:112"}));
    let id = server.ng.command("query", "long", json!({}))["recording id"].take();
    let (began, first) = (Instant::now(), call.caller.sequence);
    let mut starts = Vec::new();
    for round in 0..4 {
        if round > 0 {
            restart(&mut server);
            // What the phones sent meanwhile never came.
            let missed = began.elapsed().as_millis() as u16 / 20 - call.caller.sequence.wrapping_sub(first);
            for phone in [&mut call.caller, &mut call.called] {
                (0..missed).for_each(|_| drop(phone.packet(8, &[], 160)));
            }
        }
        starts.push(160 * usize::from(call.caller.sequence.wrapping_sub(first)));
        converse(&mut call.caller, &mut call.called, [2 * round, 2 * round + 1]);
    }
    assert!(call.called.heard().iter().all(|packet| Some(packet.from) == call.called.target));
    assert!(server.launcher.recordings().is_empty());
    server.ng.delete("long");

    let recording = server.recording("long");
    let facts = ["id", "version", "caller", "end_reason", "copies"].map(|field| recording[field].clone());
    assert_eq!(facts, [id, json!(1), json!("4711"), json!("ended"), json!(2)]);
    assert_eq!(recording["tracks"].as_array().unwrap().len(), 2);
    for (side, channel) in server.launcher.export(&recording, &[]).1.iter().enumerate() {
        let track = &recording["tracks"][side];
        assert_eq!([&track["packets"], &track["lost"]], [20, starts[3] / 160 - 15]);
        assert_eq!(track["gaps"].as_array().unwrap().len(), 3);
        let places = [0, 2, 4, 6].map(|seed| find(channel, &decode(&noise(seed + side as u64, 100))).unwrap());
        assert_eq!(places.map(|place| place - places[0]), starts[..]);
    }
    assert_eq!(server.launcher.recordings().len(), 1);
    assert_verifies(&server.launcher);
}

/// What the API says of the calls, but for what is counted from the start of the process.
fn described(server: &Server) -> Value {
    fn strip(value: &mut Value) {
        match value {
            Value::Array(items) => items.iter_mut().for_each(strip),
            Value::Object(fields) => {
                let counts = ["packets", "bytes", "jitter_ms", "started_at", "last_packet_at", "codec"];
                fields.retain(|name, _| !counts.contains(&name.as_str()));
                fields.values_mut().for_each(strip);
            }
            _ => {}
        }
    }
    let mut calls = server.http.get("/v1/calls").expect(200);
    strip(&mut calls);
    calls
}

#[test]
fn learned_addresses_holds_forks_subscribers_and_blocks_come_back() {
    let mut server = launcher().start();
    let ng = &server.ng;
    let (mut natted, mut far, private) = (Phone::new(), Phone::new(), Phone::new());
    far.aim(&ng.negotiate("offer", "nat", &private.sdp(), json!({"label": "4711"})));
    natted.aim(&ng.negotiate("answer", "nat", &far.sdp(), json!({})));
    natted.play(&noise(1, 200));
    far.wait_for_packets(1);

    let mut held = ng.call("held");
    ng.negotiate("offer", "held", &(held.caller.sdp() + "a=sendonly\r\n"), json!({"to-tag": "b"}));
    ng.negotiate("answer", "held", &(held.called.sdp() + "a=recvonly\r\n"), json!({}));

    let (mut caller, mut forks) = (Phone::new(), [Phone::new(), Phone::new()]);
    for (fork, branch) in forks.iter_mut().zip(["z9.0", "z9.1"]) {
        fork.aim(&ng.negotiate("offer", "ringing", &caller.sdp(), json!({"via-branch": branch})));
    }

    let (mut secret, ear) = (ng.call("secret"), Phone::new());
    let tag = ng.command("subscribe request", "secret", json!({"from-tag": "b"}))["to-tag"].take();
    ng.command("subscribe answer", "secret", json!({"to-tag": tag, "sdp": ear.sdp()}));
    ng.command("block DTMF", "secret", json!({"flags": ["hide-from-recording"]}));

    let mut paused = ng.call("paused");
    ng.command("pause recording", "paused", json!({}));
    ng.command("block media", "paused", json!({"from-tag": "b"}));
    ng.call("deleted");
    ng.delete("deleted");

    super::wait_until_stored(&server.launcher.data);
    let before = described(&server);
    restart(&mut server);
    assert_eq!(described(&server), before);
    assert_eq!(calls(&server), ["nat", "held", "ringing", "secret", "paused"]);
    let ng = &server.ng;

    far.play(&noise(2, 100));
    natted.wait_for_packets(5);
    assert!(private.heard().is_empty(), "the learned address holds before its phone has spoken again");

    let port = held.called.target;
    held.called.aim(&ng.negotiate("offer", "held", &held.caller.sdp(), json!({"to-tag": "b"})));
    ng.negotiate("answer", "held", &held.called.sdp(), json!({}));
    assert_eq!(held.called.target, port);
    converse(&mut held.caller, &mut held.called, [3, 4]);

    caller.aim(&ng.negotiate("answer", "ringing", &forks[1].sdp(), json!({"via-branch": "z9.1"})));
    converse(&mut caller, &mut forks[1], [5, 6]);

    secret.caller.press('7');
    // The last 80 ms wait behind the mask, and may be too old to pass on by the time they leave it.
    secret.talk(&noise(7, 400), &noise(8, 100));
    secret.called.wait_for_packets(5);
    ear.wait_for_packets(5);
    assert_eq!((secret.called.heard_keys(), ear.heard_payloads()), (String::new(), noise(8, 100)));

    paused.talk(&noise(9, 100), &noise(10, 100));
    paused.called.wait_for_packets(5);
    assert!(paused.caller.heard().is_empty());

    let [held, secret, paused] = ["held", "secret", "paused"].map(|id| (ng.delete(id), server.recording(id)).1);
    assert_eq!((held["holds"].as_array().unwrap().len(), &secret["digits"]), (1, &json!("")));
    assert_eq!((paused["pauses"].as_array().unwrap().len(), &paused["tracks"][0]["packets"]), (1, &json!(0)));
}

#[test]
fn a_transcoded_stream_keeps_its_source_and_its_clock() {
    let mut server = launcher().start();
    let wide = Phone::new().speaking(Format::G722, 9);
    let mut call = server.ng.connect("wide", Phone::new(), wide, json!({"codec": {"transcode": ["G722"]}}));
    call.caller.play(&tone(400.0, 100));
    let last = call.called.wait_for_packets(4).remove(3);
    restart(&mut server);
    call.called.forget();
    call.caller.play(&tone(1000.0, 400));
    let next = call.called.wait_for_packets(18).remove(0);
    assert!(has_tone(&call.called.heard_audio(), 16000, 1000.0));
    assert_eq!(next.bytes[8..12], last.bytes[8..12]);
    assert!((1..30_000).contains(&next.sequence().wrapping_sub(last.sequence())));
    let by_timestamps = f64::from(next.timestamp().wrapping_sub(last.timestamp())) / 8000.0;
    assert!((by_timestamps - (next.at - last.at).as_secs_f64()).abs() < 1.0, "{by_timestamps}");
}

#[test]
fn srtp_goes_on_with_rtpengine_after_rollovers_and_beyond_the_numbers_used() {
    let (mut server, peer) = (launcher().start(), Rtpengine::start([127, 0, 0, 14], &[]));
    let (mut caller, mut called) = crate::srtp::connect("secure", &server.ng, &peer.ng, |offer| offer);
    for seed in 0..8 {
        converse(&mut caller, &mut called, [seed, 100 + seed]);
        [&mut caller, &mut called].into_iter().for_each(|phone| phone.sequence = phone.sequence.wrapping_add(20_000));
    }
    converse(&mut caller, &mut called, [20, 21]);
    let report = [&[0x80, 201, 0, 1][..], &caller.ssrc.to_be_bytes()].concat();
    for seed in [30, 40] {
        let last = called.heard().pop().unwrap().sequence();
        crash(&mut server);
        server = server.launcher.start();
        // A phone that counts anew must not lead Tocsin to a keystream that it has used.
        caller.sequence = caller.sequence.wrapping_sub(5);
        converse(&mut caller, &mut called, [seed, seed + 1]);
        assert!((6..30_000).contains(&called.heard().pop().unwrap().sequence().wrapping_sub(last)));
        let target = caller.target.unwrap();
        caller.rtcp.send_to(&report, (target.ip(), target.port() + 1)).unwrap();
        assert_eq!(called.rtcp.recv(&mut [0; 100]).unwrap(), report.len());
    }
    assert_eq!(server.http.metric("packets_unauthentic_total"), 0.0);
    server.ng.delete("secure");
    let (_, channels) = server.launcher.export(&server.recording("secure"), &[]);
    assert!(find(&channels[1], &decode(&noise(41, 100))).is_some());
}

#[test]
fn a_call_that_ended_during_the_outage_times_out_with_the_length_that_it_had() {
    let mut server = launcher().config("[media]\ntimeout_s = 4").start();
    let began = Instant::now();
    let mut call = server.ng.call("gone");
    converse(&mut call.caller, &mut call.called, [1, 2]);
    crash(&mut server);
    let at_most = began.elapsed().as_secs_f64();
    server = server.launcher.start();
    restart(&mut server);
    assert_eq!(calls(&server), ["gone"]);
    let recording = server.recording("gone");
    assert_eq!([&recording["end_reason"], &recording["tracks"][0]["packets"]], [&json!("media_timeout"), &json!(5)]);
    assert!((0.1..=at_most).contains(&recording["duration_s"].as_f64().unwrap()), "{recording}");
    wait_for("its ports to be free", || (server.http.metric("legs") == 0.0).then_some(()));
}

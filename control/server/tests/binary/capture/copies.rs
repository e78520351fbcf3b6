//! One call that is seen more than once is one recording; two calls are never one.

use serde_json::json;
use tocsin_testkit::Phone;
use tocsin_testkit::audio;
use tocsin_testkit::capture::{CALLED, CALLER, Call, Datagram};

use super::{assert_holds, counts, import, listed, recorded, voices};
use crate::launcher;

fn later(datagrams: &[Datagram], micros: u64) -> Vec<Datagram> {
    datagrams.iter().map(|datagram| Datagram { at: datagram.at + micros, ..datagram.clone() }).collect()
}

/// The two sides of a proxy with a relay, which changes addresses and nothing else.
fn hops(call: &Call) -> [Call; 2] {
    let mut hops = [call.clone(), Call { start: call.start + 300, ..call.clone() }];
    for (hop, far_side) in hops.iter_mut().zip([CALLED, CALLER]) {
        hop.ends[far_side].sip = ([192, 0, 2, 1], 5060).into();
        hop.ends[far_side].rtp = ([192, 0, 2, 1], 30_000 + 2 * far_side as u16).into();
    }
    hops
}

#[test]
fn packets_that_are_mirrored_twice_count_once() {
    let voices = [[audio::keys("112"), audio::noise(1, 400)].concat(), audio::noise(2, 1000)];
    let once = Call::new(1).whole(&voices);
    let (launcher, [recording]) = recorded(&[later(&once, 40), once].concat());
    assert_eq!((counts(&recording), &recording["digits"]), (vec![(50, 0); 2], &json!("112")));
    assert_holds(&launcher, &recording, &voices);
}

#[test]
fn both_sides_of_a_relay_fill_each_others_holes_with_signalling_or_without() {
    let voices = voices(1, 3000);
    let [near, far] = hops(&Call::new(1)).map(|hop| hop.whole(&voices));
    let lossy =
        |all: Vec<Datagram>, lost| all.into_iter().zip(0..).filter(move |(it, n)| !it.is_rtp() || n % 11 != lost);
    let mut all: Vec<Datagram> = lossy(near, 7).chain(lossy(far, 9)).map(|(datagram, _)| datagram).collect();
    for _ in ["with", "without"] {
        let (launcher, [recording]) = recorded(&all);
        assert_eq!(counts(&recording), [(150, 0); 2]);
        assert_holds(&launcher, &recording, &voices);
        all.retain(Datagram::is_rtp);
    }
}

#[test]
fn a_relay_that_rewrites_headers_gives_one_recording_with_each_key_once() {
    let voices = [[audio::silence(100), audio::keys("112")].concat(), audio::noise(2, 700)];
    let [near, mut far] = hops(&Call::new(1));
    far.ends.iter_mut().for_each(|end| end.ssrc ^= 0x5555_5555);
    let (_, [recording]) = recorded(&[near.whole(&voices), far.whole(&voices)].concat());
    assert_eq!((counts(&recording), &recording["digits"]), (vec![(35, 0); 4], &json!("112")));
}

#[test]
fn a_relay_that_rewrites_headers_is_exported_once_with_its_holes_filled() {
    let voices = [1, 2].map(|seed| [audio::silence(200), audio::noise(seed, 1000), audio::silence(400)].concat());
    let [mut near, mut far] = hops(&Call::new(1));
    near.ends[CALLED].ssrc ^= 0x5555_5555;
    far.ends[CALLER].ssrc ^= 0x5555_5555;
    let lossy = |hop: Call, lost: u64| {
        let is_lost = move |it: &Datagram| {
            it.is_rtp() && it.at > hop.start + 400_000 && (it.at - hop.start) / 20_000 % 11 == lost
        };
        hop.whole(&voices).into_iter().filter(move |it| !is_lost(it))
    };
    let (launcher, [recording]) = recorded(&lossy(near, 3).chain(lossy(far, 8)).collect::<Vec<_>>());
    assert_holds(&launcher, &recording, &voices);
}

#[test]
fn a_relay_that_transcodes_is_exported_once() {
    let (voices, [near, far]) = (voices(1, 1000), hops(&Call::new(1)));
    let mut all = [near.whole(&voices), later(&far.whole(&voices), 1000)].concat();
    let relay = near.ends[CALLED].rtp.ip();
    for passed_on in all.iter_mut().filter(|it| it.is_rtp() && it.from.ip() == relay) {
        (passed_on.at, passed_on.payload[1], passed_on.payload[8]) = (passed_on.at + 5000, 0, !passed_on.payload[8]);
        passed_on.payload[12..].reverse();
    }
    let (launcher, [recording]) = recorded(&all);
    assert_holds(&launcher, &recording, &voices);
}

#[test]
fn a_stream_that_is_joined_in_its_middle_and_then_named_by_a_re_invite_is_one_call() {
    let (call, voices) = (Call::new(1), voices(1, 6000));
    let again = [
        call.request(3000, CALLER, "2 INVITE", "", &call.sdp(CALLER, "")),
        call.response(3030, CALLED, "200 OK", "2 INVITE", &call.sdp(CALLED, "")),
        call.request(3040, CALLER, "2 ACK", "", ""),
    ];
    let (launcher, [recording]) = recorded(&[call.media(&voices), again.into(), call.hang_up(6100)].concat());
    assert_eq!((&recording["call_id"], counts(&recording)), (&json!("call-1"), vec![(300, 0); 2]));
    assert_holds(&launcher, &recording, &voices);
}

#[test]
fn a_recording_session_on_the_mirror_is_a_copy_of_its_call() {
    let (voices, call, mut session) = (voices(1, 2000), Call::new(1), Call::new(2));
    session.start += 2000;
    let mut second = session.clone();
    second.ends.iter_mut().for_each(|end| (end.ssrc, _) = (end.ssrc + 5, end.rtp.set_port(end.rtp.port() + 2)));
    let sdp = |side: usize, direction| {
        let port = second.ends[side].rtp.port();
        session.sdp(side, &format!("a={direction}\r\nm=audio {port} RTP/AVP 8\r\na={direction}\r\n"))
    };
    let copy = [
        vec![
            session.request(
                0,
                CALLER,
                "1 INVITE",
                "Contact: <sip:sbc@example.org>;+sip.src\r\nRequire: siprec\r\n",
                &sdp(CALLER, "sendonly"),
            ),
            session.response(50, CALLED, "200 OK", "1 INVITE", &sdp(CALLED, "recvonly")),
        ],
        session.talk(Call::TALK_MS, CALLER, &voices[CALLER]),
        second.talk(Call::TALK_MS, CALLER, &voices[CALLED]),
        session.hang_up(2100),
    ];
    let lossy = call.whole(&voices).into_iter().zip(0..).filter(|(it, n)| !it.is_rtp() || n % 11 != 7);
    let (launcher, [recording]) = recorded(&[lossy.map(|(it, _)| it).collect(), copy.concat()].concat());
    assert_eq!((&recording["call_id"], counts(&recording)), (&json!("call-1"), vec![(100, 0); 2]));
    assert_holds(&launcher, &recording, &voices);
}

#[test]
fn a_relayed_call_merges_with_a_capture_that_has_no_signalling_and_its_pin_stays_hidden() {
    let mut server = crate::server();
    let mut relayed = server.ng.connect("pin", Phone::new(), Phone::new(), json!({}));
    server.ng.command("block DTMF", "pin", json!({"flags": ["hide-from-recording"]}));
    let speech = audio::noise(1, 400);
    let said = [&speech[..], &audio::silence(200), &audio::keys("7"), &audio::silence(400), &speech].concat();
    let (from, to) = (relayed.caller.address(), relayed.caller.target.unwrap());
    let mut captured = Vec::new();
    for payload in said.chunks(160) {
        let payload = relayed.caller.packet(8, payload, 160);
        // The relay misses one packet, and the capture another.
        if captured.len() != 5 {
            relayed.caller.send_raw(&payload);
        }
        captured.push(Datagram { at: std::time::UNIX_EPOCH.elapsed().unwrap().as_micros() as u64, from, to, payload });
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
    relayed.called.wait_for_packets(captured.len() - 10);
    captured.remove(9);
    server.ng.delete("pin");
    server.recording("pin");
    assert!(server.stop().success());

    assert_eq!(import(&server.launcher, &captured, &["--node", "tap"])["merged"], 1);
    let [recording] = listed(&server.launcher);
    let (_, channels) = server.launcher.export(&recording, &[]);
    assert_eq!((&recording["call_id"], &recording["digits"], counts(&recording)[0].1), (&json!("pin"), &json!(""), 0));
    assert!(channels[0].starts_with(&audio::decode(&speech)));
    assert!(channels[0][speech.len()..said.len() - speech.len()].iter().all(|sample| sample.abs() <= 8));
    let verified = server.launcher.cli(["verify"]);
    let totals = String::from_utf8_lossy(&verified.stdout);
    let entries =
        totals.strip_prefix("OK. Entries in the chain: ").and_then(|rest| rest.split(' ').next()?.parse().ok());
    assert!(verified.status.success() && entries > Some(server.launcher.recordings().len()), "{verified:?}");
}

#[test]
fn a_call_id_used_again_with_the_same_ports_and_audio_is_another_call() {
    let once = Call::new(1).whole(&voices(1, 400));
    let (launcher, recordings) = recorded::<3>(&[later(&once, 600_000), later(&once, 90_000_000), once].concat());
    for recording in recordings {
        assert_eq!(counts(&recording), [(20, 0); 2]);
        assert_holds(&launcher, &recording, &voices(1, 400));
    }
}

#[test]
fn calls_at_once_with_the_same_source_and_audio_stay_apart() {
    let mut calls = [1, 2, 3, 4].map(Call::new);
    calls.iter_mut().flat_map(|call| &mut call.ends).for_each(|end| end.ssrc = 7);
    let [first, second, third, fourth] = calls;
    let voices = voices(1, 400);
    let all = [first.whole(&voices), second.whole(&voices), third.media(&voices), fourth.media(&voices)];
    recorded::<4>(&all.concat()).1.iter().for_each(|recording| assert_eq!(counts(recording), [(20, 0); 2]));
}

#[test]
fn the_same_file_again_changes_nothing() {
    let all = [Call::new(1).whole(&voices(1, 400)), Call::new(2).media(&voices(2, 400))].concat();
    let (launcher, before) = recorded::<2>(&all);
    let report = import(&launcher, &all, &[]);
    assert_eq!(json!([report["new"], report["merged"], report["unchanged"]]), json!([0, 0, 2]));
    assert_eq!(listed(&launcher), before);
}

#[test]
fn two_nodes_with_different_clocks_losses_and_spans_give_the_whole_call_in_either_order() {
    let voices = voices(1, 6000);
    let whole = Call::new(1).whole(&voices);
    let seen = |span: std::ops::Range<usize>, lost: usize| -> Vec<Datagram> {
        let is_seen = |n: &usize| span.contains(n) && !((200..400).contains(n) && n % 9 == lost);
        (0..whole.len()).filter(is_seen).map(|n| whole[n].clone()).collect()
    };
    let mut copies = [("north", seen(0..450, 2)), ("south", later(&seen(150..usize::MAX, 5), 3_700_000))];
    for _ in 0..2 {
        let launcher = launcher();
        let merged = copies.each_ref().map(|(node, copy)| import(&launcher, copy, &["--node", node])["merged"].clone());
        assert_eq!(merged, [0, 1]);
        let [recording] = listed(&launcher);
        assert_eq!((counts(&recording), &recording["caller"]), (vec![(300, 0); 2], &json!("601234567")));
        assert_holds(&launcher, &recording, &voices);
        assert!(launcher.cli(["verify"]).status.success());
        copies.reverse();
    }
}

#[test]
fn the_legs_of_a_back_to_back_call_are_one_conversation() {
    let leg = |number: u32| {
        let call = Call::new(number);
        [call.setup("X-Call-ID: incident-4\r\n"), call.media(&voices(number.into(), 400)), call.hang_up(500)].concat()
    };
    let (_, [first, second]) = recorded(&[leg(1), later(&leg(2), 5000)].concat());
    assert_eq!((&first["legs"], &second["legs"]), (&json!([second["id"]]), &json!([first["id"]])));
    assert_eq!([&first["conversation"], &second["conversation"]], [&first["id"]; 2]);
}

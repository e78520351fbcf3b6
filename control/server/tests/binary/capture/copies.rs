//! One call that is seen more than once is one recording; two calls are never one.

use serde_json::json;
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

//! The ng protocol, with the habits of real proxies.

use serde_json::json;
use tocsin_testkit::audio::{decode, find, noise};
use tocsin_testkit::{Phone, wait_for};

use crate::{launcher, server};

fn text(bytes: Option<Vec<u8>>) -> String {
    String::from_utf8_lossy(&bytes.unwrap()).into_owned()
}

#[test]
fn ping_is_answered_in_bencode_and_in_json() {
    let server = server();
    assert_eq!(text(server.ng.exchange(b"0_1_2 d7:command4:pinge")), "0_1_2 d6:result4:ponge");
    assert_eq!(text(server.ng.exchange(br#"j {"command": "ping"}"#)), r#"j {"result":"pong"}"#);
}

#[test]
fn a_repeated_request_gets_the_same_reply_and_is_not_carried_out_again() {
    let server = server();
    let sdp = Phone::new().sdp();
    let offer = format!("7 d3:sdp{}:{sdp}8:from-tag1:a7:command5:offer7:call id4:oncee", sdp.len());
    let first = text(server.ng.exchange(offer.as_bytes()));
    assert!(first.contains("6:result2:ok"), "{first}");
    server.ng.delete("once");
    assert_eq!(text(server.ng.exchange(offer.as_bytes())), first);
    assert_eq!(server.ng.request(json!({"command": "list"}))["calls"], json!([]));
}

#[test]
fn query_list_and_delete_answer_as_kamailio_expects() {
    let server = server();
    let mut call = server.ng.connect(
        "one",
        Phone::new(),
        Phone::new(),
        json!({"rtpp-flags": "label=112 replace-origin strict-source"}),
    );
    server.ng.call("two");
    call.talk(&noise(1, 100), &noise(2, 60));
    call.called.wait_for_packets(5);
    call.caller.wait_for_packets(3);
    let query = server.ng.command("query", "one", json!({}));
    assert_eq!(query["totals"]["RTP"], json!({"packets": 8, "bytes": 8 * 172, "errors": 0}));
    assert_eq!([&query["tags"]["a"]["label"], &query["tags"]["a"]["in dialogue with"]], ["112", "b"]);
    assert_eq!(query["tags"]["b"]["medias"][0]["streams"][0]["endpoint"]["port"], call.called.address().port());
    assert_eq!(server.ng.request(json!({"command": "list", "limit": "1"}))["calls"], json!(["one"]));

    // The called party's BYE has the tags the other way round.
    assert_eq!(server.ng.command("delete", "one", json!({"from-tag": "b", "to-tag": "a"}))["totals"], query["totals"]);
    assert!(server.ng.delete("one")["warning"].is_string());
    assert_eq!(server.ng.attempt("delete", "one", json!({"flags": ["fatal"]}))["result"], "error");
    assert_eq!(server.ng.attempt("query", "one", json!({}))["error-reason"], "Unknown call-id");
    assert_eq!(server.recording("one")["caller"], "112");
}

#[test]
fn what_tocsin_cannot_do_to_the_media_is_an_error_and_leaves_no_call() {
    let server = server();
    let sdp = Phone::new().sdp();
    for (key, value) in [
        ("ICE", json!("force")),
        ("transport-protocol", json!("UDP/TLS/RTP/SAVPF")),
        ("codec", json!({"transcode": ["G729"]})),
        ("rtpp-flags", json!("T.38=[decode]")),
        ("flags", json!(["media-handover"])),
    ] {
        let reply = server.ng.attempt("offer", "refused", json!({"sdp": sdp, key: value}));
        assert!(reply["result"] == "error" && reply["error-reason"].to_string().contains("Tocsin"), "{key}: {reply}");
    }
    assert_eq!(server.ng.attempt("start forwarding", "refused", json!({}))["result"], "error");
    wait_for("the ports to be free", || (server.http.metric("legs") == 0.0).then_some(()));
    assert_eq!(server.http.metric("calls"), 0.0);
}

#[test]
fn early_media_before_any_answer_is_recorded_from_its_first_packet() {
    let server = server();
    let (mut caller, mut called) = (Phone::new(), Phone::new());
    called.aim(&server.ng.negotiate("offer", "early", &caller.sdp(), json!({})));
    let ringing = noise(1, 1200);
    called.play(&ringing[..4800]);
    let in_183 = server.ng.negotiate("answer", "early", &called.sdp(), json!({}));
    called.play(&ringing[4800..]);
    assert_eq!(server.ng.negotiate("answer", "early", &called.sdp(), json!({})), in_183, "the 200 must say the same");
    caller.aim(&in_183);
    wait_for("the early media", || caller.heard_payloads().ends_with(&ringing[4800..]).then_some(()));
    server.ng.delete("early");
    let (_, channels) = server.launcher.export(&server.recording("early"), &[]);
    assert!(find(&channels[1], &decode(&ringing)).is_some());
}

#[test]
fn an_offer_in_the_200_works_whichever_way_its_answer_has_the_tags() {
    let server = server();
    for (id, from, to) in [("swapped", "b", "a"), ("as-in-the-ack", "a", "b")] {
        let (mut caller, mut called) = (Phone::new(), Phone::new());
        caller.aim(&server.ng.negotiate("offer", id, &called.sdp(), json!({"from-tag": "b", "to-tag": "a"})));
        called.aim(&server.ng.negotiate("answer", id, &caller.sdp(), json!({"from-tag": from, "to-tag": to})));
        Phone::play_together(&mut [(&mut caller, &noise(1, 100)), (&mut called, &noise(2, 100))]);
        called.wait_for_packets(5);
        caller.wait_for_packets(5);
        server.ng.delete(id);
        let (_, channels) = server.launcher.export(&server.recording(id), &[]);
        assert!(find(&channels[0], &decode(&noise(2, 100))).is_some(), "the first offerer is on the left");
    }
}

#[test]
fn of_two_forks_the_one_that_answered_last_is_talked_to_and_both_are_recorded() {
    let server = server();
    for (id, branches) in [("one-port", [None, None]), ("by-branch", [Some("z9.0"), Some("z9.1")])] {
        let (mut caller, mut forks) = (Phone::new(), [Phone::new(), Phone::new()]);
        let keys = |fork: usize| json!({"via-branch": branches[fork], "to-tag": format!("fork-{fork}")});
        for (fork, branch) in forks.iter_mut().zip(branches) {
            fork.aim(&server.ng.negotiate("offer", id, &caller.sdp(), json!({"via-branch": branch})));
        }
        for (n, fork) in [0, 1, 0].into_iter().enumerate() {
            caller.aim(&server.ng.negotiate("answer", id, &forks[fork].sdp(), keys(fork)));
            forks[fork].play(&noise(n as u64, 100));
            caller.wait_for_packets(5 * (n + 1));
        }
        server.ng.command("delete", id, keys(1));
        caller.play(&noise(9, 100));
        forks[0].wait_for_packets(5);
        assert!(forks[1].heard().is_empty());

        server.ng.delete(id);
        let tracks = server.recording(id)["tracks"].take();
        let called = tracks.as_array().unwrap().iter().filter(|track| track["side"] == "called");
        assert_eq!(called.map(|track| track["packets"].as_u64().unwrap()).sum::<u64>(), 15, "{tracks}");
    }
}

#[test]
fn hold_and_a_move_to_another_phone_stay_one_recording_of_true_length() {
    let server = server();
    let mut call = server.ng.call("moved");
    let start = std::time::Instant::now();
    call.talk(&noise(1, 200), &noise(2, 200));
    let from_called = json!({"from-tag": "b", "to-tag": "a"});
    let zero = call.called.sdp().replace("c=IN IP4 127.0.0.1", "c=IN IP4 0.0.0.0");
    call.called.wait_for_packets(10);
    assert!(server.ng.negotiate("offer", "moved", &zero, from_called.clone()).contains("c=IN IP4 0.0.0.0"));
    server.ng.negotiate("answer", "moved", &call.caller.sdp(), from_called.clone());
    call.caller.play(&noise(3, 1000));

    let mut other = Phone::at([127, 0, 0, 2]);
    let before = call.caller.target;
    call.caller.aim(&server.ng.negotiate("offer", "moved", &other.sdp(), from_called.clone()));
    other.aim(&server.ng.negotiate("answer", "moved", &call.caller.sdp(), from_called));
    assert_eq!((call.caller.target, other.target), (before, call.called.target), "the ports stay");
    Phone::play_together(&mut [(&mut call.caller, &noise(4, 200)), (&mut other, &noise(5, 200))]);
    let lasted = start.elapsed().as_secs_f64();
    other.wait_for_packets(10);
    assert_eq!(call.called.heard().len(), 10);

    server.ng.delete("moved");
    let recording = server.recording("moved");
    assert_eq!([&recording["tracks"][1]["packets"], &recording["tracks"][1]["lost"]], [20, 0]);
    assert!(recording["holds"][0]["duration_s"].as_f64().unwrap() > 0.9, "{recording}");
    let (_, channels) = server.launcher.export(&recording, &[]);
    let [first, last] = [2, 5].map(|seed| find(&channels[1], &decode(&noise(seed, 200))).unwrap());
    assert!(((last - first) as f64 / 8000.0 - (lasted - 0.2)).abs() < 0.3);
}

#[test]
fn the_delete_that_follows_a_refused_reinvite_does_not_drop_a_call_that_goes_on() {
    let server = server();
    let mut call = server.ng.call("refused-hold");
    std::thread::scope(|scope| {
        let talking = scope.spawn(|| call.talk(&noise(1, 2000), &noise(2, 2000)));
        wait_for("media", || (server.http.metric("packets_sent_total") > 0.0).then_some(()));
        let zero = Phone::new().sdp().replace("c=IN IP4 127.0.0.1", "c=IN IP4 0.0.0.0");
        server.ng.negotiate("offer", "refused-hold", &zero, json!({"to-tag": "b"}));
        server.ng.delete("refused-hold");
        talking.join().unwrap();
    });
    wait_for("the last words", || call.caller.heard_payloads().ends_with(&noise(2, 2000)[12000..]).then_some(()));
    // Had it been a hang-up after all, the media stops, as it does now.
    assert_eq!(server.recording("refused-hold")["tracks"][0]["packets"], 100);
}

#[test]
fn recording_stops_and_starts_on_request() {
    let server = launcher().config("[recording]\ncalls = \"on-request\"").start();
    let mut unrecorded = server.ng.call("unrecorded");
    unrecorded.caller.play(&noise(9, 100));
    server.ng.delete("unrecorded");

    let mut call = server.ng.call("on-and-off");
    for (n, command) in ["ping", "start recording", "stop recording", "start recording"].into_iter().enumerate() {
        server.ng.attempt(command, "on-and-off", json!({}));
        call.caller.play(&noise(n as u64, 200));
        call.called.wait_for_packets(10 * (n + 1));
    }
    server.ng.delete("on-and-off");
    let recording = server.recording("on-and-off");
    assert_eq!([&recording["tracks"][0]["packets"], &recording["tracks"][0]["lost"]], [20, 0]);
    let (_, channels) = server.launcher.export(&recording, &[]);
    assert_eq!(
        [0, 1, 2, 3].map(|seed| find(&channels[0], &decode(&noise(seed, 200))).is_some()),
        [false, true, false, true]
    );
    assert_eq!(server.launcher.recordings().len(), 1);
}

#[test]
fn direction_picks_named_interfaces_and_an_advertised_address_goes_into_the_sdp() {
    let config = r#"
        media.interface = [
            { name = "inside", address = "127.0.0.1" },
            { name = "outside", address = "127.0.0.3", advertise = "127.0.0.4" },
        ]"#;
    let server = launcher().config(config).start();
    let (mut caller, called) = (Phone::new(), Phone::new());
    let offer = server.ng.negotiate(
        "offer",
        "two",
        &caller.sdp(),
        json!({"direction": ["inside", "outside"], "replace": ["origin"]}),
    );
    assert!(offer.contains("c=IN IP4 127.0.0.4") && offer.contains("o=phone 1 1 IN IP4 127.0.0.4"), "{offer}");
    caller.aim(&server.ng.negotiate("answer", "two", &called.sdp(), json!({})));
    caller.send(&noise(1, 20));
    assert_eq!(called.wait_for_packets(1)[0].from.ip().to_string(), "127.0.0.3");
    let reply = server.ng.attempt("offer", "three", json!({"sdp": caller.sdp(), "direction": ["inside", "dmz"]}));
    assert!(reply["error-reason"].to_string().contains("dmz"), "{reply}");
}

#[test]
fn blocking_and_silencing_change_what_is_heard_but_not_what_is_recorded() {
    let server = server();
    let mut call = server.ng.call("blocked");
    let mut received = 0;
    for (n, command) in ["block media", "unblock media", "silence media", "unsilence media"].into_iter().enumerate() {
        server.ng.command(command, "blocked", json!({}));
        call.talk(&noise(n as u64, 100), &noise(9, 100));
        received += 10;
        wait_for("the packets", || (server.http.metric("packets_received_total") == f64::from(received)).then_some(()));
    }
    let heard = call.called.wait_for_packets(15);
    assert_eq!(call.called.heard_payloads(), [noise(1, 100), vec![0xd5; 800], noise(3, 100)].concat());
    assert!(heard.windows(2).all(|pair| pair[1].sequence() == pair[0].sequence().wrapping_add(1)));
    assert_eq!(call.caller.wait_for_packets(20).len(), 20, "only the party named is blocked");
    server.ng.delete("blocked");
    assert_eq!(server.recording("blocked")["tracks"][0]["packets"], 20);
}

#[test]
fn a_subscriber_gets_a_copy_of_each_party_until_it_unsubscribes() {
    let server = server();
    let mut call = server.ng.call("watched");
    let reply = server.ng.command("subscribe request", "watched", json!({"flags": ["all"]}));
    let (offer, tag) = (reply["sdp"].as_str().unwrap(), &reply["to-tag"]);
    assert_eq!(
        (&reply["from-tags"], offer.matches("m=audio").count(), offer.matches("a=sendonly").count()),
        (&json!(["a", "b"]), 2, 2)
    );
    let mut ears = [Phone::new(), Phone::new()];
    let answer = format!("{}m={}", ears[0].sdp(), ears[1].sdp().split_once("m=").unwrap().1);
    server.ng.command("subscribe answer", "watched", json!({"to-tag": tag, "sdp": answer}));
    ears[0].aim(offer);
    ears[0].send(&noise(7, 20));
    call.talk(&noise(1, 100), &noise(2, 100));
    ears.iter().for_each(|ear| drop(ear.wait_for_packets(5)));

    server.ng.command("unsubscribe", "watched", json!({"to-tag": tag}));
    call.talk(&noise(3, 100), &noise(4, 100));
    call.called.wait_for_packets(10);
    assert_eq!(ears.map(|ear| ear.heard_payloads()), [noise(1, 100), noise(2, 100)]);
    assert_eq!(call.called.heard_payloads(), [noise(1, 100), noise(3, 100)].concat(), "a subscriber is never heard");
}

/// Both phones talk, and each must hear the other.
#[track_caller]
pub(crate) fn assert_connected(caller: &mut Phone, called: &mut Phone) {
    let (said, answered) = (noise(fastrand::u64(..), 60), noise(fastrand::u64(..), 60));
    Phone::play_together(&mut [(caller, &said), (called, &answered)]);
    wait_for("audio both ways", || {
        (called.heard_payloads().ends_with(&said) && caller.heard_payloads().ends_with(&answered)).then_some(())
    });
}

#[test]
fn the_200_after_the_callees_early_update_is_the_callees_answer_again() {
    let server = server();
    let mut call = server.ng.call("update");
    let from_called = json!({"from-tag": "b", "to-tag": "a"});
    server.ng.negotiate("offer", "update", &call.called.sdp(), from_called.clone());
    let mut moved = Phone::new();
    server.ng.negotiate("answer", "update", &moved.sdp(), from_called);
    moved.aim(&server.ng.negotiate("answer", "update", &call.called.sdp(), json!({})));
    assert_eq!(moved.target, call.caller.target);
    assert_connected(&mut moved, &mut call.called);
}

#[test]
fn whatever_is_said_of_a_losing_fork_leaves_the_call_alone() {
    let server = server();
    let (mut caller, mut winner, loser) = (Phone::new(), Phone::new(), Phone::new());
    for branch in ["z2", "z3", "z1"] {
        winner.aim(&server.ng.negotiate("offer", "forks", &caller.sdp(), json!({"via-branch": branch})));
    }
    for (branch, tag, phone) in [("z1", "b", &winner), ("z2", "c", &loser), ("z3", "d", &loser)] {
        server.ng.negotiate("answer", "forks", &phone.sdp(), json!({"via-branch": branch, "to-tag": tag}));
    }
    server.ng.command("delete", "forks", json!({"to-tag": "d"}));
    caller.aim(&server.ng.negotiate("answer", "forks", &winner.sdp(), json!({"sip-code": 200})));
    let late = json!({"sdp": loser.sdp(), "to-tag": "c", "sip-code": 183});
    assert_eq!(server.ng.attempt("answer", "forks", late)["result"], "error");
    for keys in [json!({"from-tag": "c", "to-tag": "a"}), json!({"via-branch": "z2"}), json!({"to-tag": "d"})] {
        server.ng.command("delete", "forks", keys);
        assert_connected(&mut caller, &mut winner);
    }
    server.ng.command("delete", "forks", json!({"to-tag": "b"}));
    assert_eq!(server.http.metric("calls"), 0.0);
}

#[test]
fn a_refused_attempt_to_resume_leaves_the_call_on_hold() {
    let server = server();
    let mut call = server.ng.call("held");
    for (attribute, is_refused) in [("a=inactive\r\n", false), ("", true), ("", false)] {
        server.ng.negotiate("offer", "held", &(call.caller.sdp() + attribute), json!({"to-tag": "b"}));
        if is_refused {
            server.ng.delete("held");
        } else {
            server.ng.negotiate("answer", "held", &(call.called.sdp() + attribute), json!({}));
        }
    }
    assert_connected(&mut call.caller, &mut call.called);
}

#[test]
fn loop_protect_leaves_an_sdp_alone_on_its_second_pass() {
    let server = server();
    let (mut caller, mut called, flags) = (Phone::new(), Phone::new(), json!({"flags": ["loop-protect"]}));
    for (command, sdp, reader) in [("offer", caller.sdp(), 1), ("answer", called.sdp(), 0)] {
        let once = server.ng.negotiate(command, "spiral", &sdp, flags.clone());
        assert_eq!(server.ng.negotiate(command, "spiral", &once, flags.clone()), once);
        [&mut caller, &mut called][reader].aim(&once);
    }
    assert_connected(&mut caller, &mut called);
}

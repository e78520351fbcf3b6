//! ng's `delete` on a call with several forks, from a proxy that says little of what has happened.

use serde_json::json;
use tocsin_testkit::{Phone, Server, wait_for};

use crate::ng::assert_connected;
use crate::server;

/// Offers a call on the branches `b`, `c` and `d`, of which `answering` answer in turn, each with its name as its tag.
fn forked<const N: usize>(server: &Server, id: &str, answering: [&str; N]) -> (Phone, [Phone; N]) {
    let mut caller = Phone::new();
    let offers =
        ["b", "c", "d"].map(|it| (it, server.ng.negotiate("offer", id, &caller.sdp(), json!({"via-branch": it}))));
    let forks = answering.map(|tag| {
        let mut fork = Phone::new();
        fork.aim(&offers.iter().find(|(branch, _)| *branch == tag).unwrap().1);
        let answer = server.ng.negotiate("answer", id, &fork.sdp(), json!({"via-branch": tag, "to-tag": tag}));
        if tag == answering[0] {
            caller.aim(&answer);
        }
        fork
    });
    (caller, forks)
}

/// As Kamailio does when it leaves the flags to the daemon: always with the To tag, and never with a status.
fn delete_for(server: &Server, id: &str, to_tag: &str, kind: &str) {
    server.ng.command("delete", id, json!({"to-tag": to_tag, "sip-message-type": kind, "rtpp-flags": "symmetric"}));
}

#[test]
fn the_callers_bye_ends_a_forked_call_without_a_wait_for_branches_that_never_answered() {
    let server = server();
    forked(&server, "forked", ["b"]);
    delete_for(&server, "forked", "b", "sip_request");
    assert_eq!(server.http.metric("calls"), 0.0);
}

#[test]
fn after_a_bye_to_each_spare_fork_that_answered_the_call_goes_on_only_if_there_is_media() {
    let server = server();
    let (mut caller, [mut first, ..]) = forked(&server, "thrice", ["b", "c", "d"]);
    ["d", "c"].into_iter().for_each(|tag| delete_for(&server, "thrice", tag, "sip_request"));
    forked(&server, "silent", ["b", "c"]);
    delete_for(&server, "silent", "c", "sip_request");
    wait_for("the silent call to end", || {
        assert_connected(&mut caller, &mut first);
        (server.http.metric("calls") == 1.0).then_some(())
    });
    assert!(server.recording("silent")["duration_s"].as_f64().unwrap() < 25.0);
    assert_connected(&mut caller, &mut first);
}

#[test]
fn a_fork_that_fails_with_an_update_open_leaves_the_call_to_the_others() {
    let server = server();
    let (caller, _) = forked(&server, "early", ["b"]);
    server.ng.negotiate("offer", "early", &caller.sdp(), json!({"to-tag": "b"}));
    delete_for(&server, "early", "b", "sip_reply");
    server.ng.negotiate("answer", "early", &Phone::new().sdp(), json!({"via-branch": "c", "to-tag": "c"}));
}

#[test]
fn a_refused_reinvite_does_not_take_the_fork_that_won() {
    let server = server();
    let (mut caller, [mut winner]) = forked(&server, "held", ["b"]);
    let to_winner = json!({"to-tag": "b"});
    server.ng.negotiate("offer", "held", &(caller.sdp() + "a=inactive\r\n"), to_winner.clone());
    server.ng.negotiate("answer", "held", &(winner.sdp() + "a=inactive\r\n"), json!({}));
    server.ng.negotiate("offer", "held", &caller.sdp(), to_winner.clone());
    delete_for(&server, "held", "b", "sip_reply");
    server.ng.negotiate("offer", "held", &caller.sdp(), to_winner);
    server.ng.negotiate("answer", "held", &winner.sdp(), json!({}));
    assert_connected(&mut caller, &mut winner);
}

//! At its limit the server refuses new calls in the words that make a proxy try another node, and running calls stay
//! whole.

use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::{Value, json};
use tocsin_testkit::audio::{decode, find, noise};
use tocsin_testkit::process::free_port;
use tocsin_testkit::{Phone, Server, wait_for};

use crate::launcher;

fn offer(server: &Server, id: &str) -> Value {
    server.ng.attempt("offer", id, json!({"sdp": Phone::new().sdp(), "supports": ["load limit"]}))
}

#[test]
fn beyond_the_limit_new_calls_get_load_limit_and_a_running_call_stays_whole() {
    let server = launcher().args(["--max-calls", "1"]).start();
    let mut call = server.ng.call("running");
    let (said, answered) = (noise(1, 1000), noise(2, 1000));
    std::thread::scope(|scope| {
        scope.spawn(|| call.talk(&said, &answered));
        (0..100).for_each(|n| assert_eq!(offer(&server, &format!("new-{n}"))["result"], "load limit"));
    });
    let without_support = server.ng.attempt("offer", "old-proxy", json!({"sdp": call.caller.sdp()}));
    assert_eq!(without_support["error-reason"], "Parallel session limit reached");
    server.ng.negotiate("offer", "running", &call.caller.sdp(), json!({"to-tag": "b"}));
    server.ng.negotiate("answer", "running", &call.called.sdp(), json!({}));
    assert_eq!((&server.http.alarms()[0]["name"], server.http.metric("refused_total")), (&json!("overload"), 101.0));

    call.called.wait_for_packets(50);
    assert_eq!(call.called.heard_payloads(), said);
    server.ng.delete("running");
    let (_, channels) = server.launcher.export(&server.recording("running"), &[]);
    assert!(find(&channels[0], &decode(&said)).is_some() && find(&channels[1], &decode(&answered)).is_some());
    assert_eq!(offer(&server, "next")["result"], "ok");
}

#[test]
fn a_busy_shard_takes_no_new_calls_until_it_has_time_again() {
    let core = tocsin_media::allowed_cores().unwrap()[0].to_string();
    let server = launcher().config("[media]\nmax_load_percent = 3").args(["--cores", &core]).start();
    let mut call = wait_for("the server to be idle", || {
        (offer(&server, "first")["result"] == "ok").then(|| server.ng.call("first"))
    });
    let is_refusing = AtomicBool::new(false);
    let mut sent = 0;
    std::thread::scope(|scope| {
        scope.spawn(|| {
            // As many packets as 50 calls send, and never more than the sockets hold.
            while !is_refusing.load(Ordering::Relaxed) && sent < 200_000 {
                (0..100).for_each(|_| call.caller.send(&[0xd5; 160]));
                sent += call.called.wait_for_packets(100).len();
                call.called.forget();
            }
        });
        let refusal = wait_for("load limit", || {
            Some(offer(&server, &fastrand::u64(..).to_string())).filter(|reply| reply["result"] != "ok")
        });
        is_refusing.store(true, Ordering::Relaxed);
        assert_eq!(refusal, json!({"result": "load limit", "message": "the media cores are busy"}));
    });
    wait_for("a new call to be taken", || (offer(&server, "later")["result"] == "ok").then_some(()));
    server.ng.delete("first");
    assert_eq!(server.recording("first")["tracks"][0]["packets"], sent);
}

#[test]
fn running_out_of_ports_is_said_in_the_words_that_kamailio_knows() {
    let first = free_port();
    let server = launcher().args(["--rtp-ports", &format!("{first}-{}", first + 3)]).start();
    server.ng.call("only");
    assert_eq!(offer(&server, "one-more")["error-reason"], "Ran out of ports");
    let members = format!("/v1/conferences/{}/members", server.http.conference("full"));
    assert!(
        server.http.post(&members, json!({"sdp": Phone::new().sdp()})).expect(503)["detail"]
            .to_string()
            .contains("--rtp-ports")
    );
    server.ng.delete("only");
    wait_for("the ports to be free", || (offer(&server, "again")["result"] == "ok").then_some(()));
}

#[test]
fn a_low_limit_on_open_files_is_named_at_the_start_and_ends_in_load_limit() {
    let core = tocsin_media::allowed_cores().unwrap()[0].to_string();
    let server = launcher().through(["prlimit", "--nofile=200:200"]).args(["--cores", &core]).start();
    assert!(server.process.log().contains("the limit of 200 open files allows 25 calls"));
    let mut call = server.ng.call("first");
    let results: Vec<Value> = (0..30).map(|n| offer(&server, &n.to_string())["result"].take()).collect();
    assert_eq!(results.iter().position(|result| result == "load limit"), Some(24));
    call.caller.play(&noise(1, 100));
    server.ng.delete("first");
    assert_eq!(server.recording("first")["tracks"][0]["packets"], 5);
}

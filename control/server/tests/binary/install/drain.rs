//! Draining a relay. SIP's part is with routing's tests.

use serde_json::json;
use tocsin_testkit::audio::noise;
use tocsin_testkit::{Phone, wait_for};

use super::{alarms, json_lines, said};
use crate::server;

#[test]
fn a_drain_sends_new_calls_elsewhere_and_waits_for_the_running_ones_without_ending_any() {
    let server = server();
    let (http, launcher) = (&server.http, &server.launcher);
    let (mut call, room) = (server.ng.call("running"), http.conference("running"));
    let first = http.join(&room, &mut Phone::new());
    let message = said(launcher.cli(["drain", "--limit", "0"]), 1);
    assert!(message.contains("calls: 1, conference members: 1") && message.contains("--cancel"), "{message}");

    let offer = |more| server.ng.attempt("offer", "new", more);
    assert_eq!(offer(json!({"sdp": Phone::new().sdp(), "supports": ["load limit"]}))["result"], "load limit");
    let empty = format!("/v1/conferences/{}/members", http.conference("new"));
    http.post(&empty, json!({"sdp": Phone::new().sdp()})).expect(503);
    assert_eq!(server.ng.request(json!({"command": "ping"}))["result"], "pong");
    assert_eq!(alarms(&server), ["draining"]);
    // What belongs to a running call or conference is still done.
    server.ng.negotiate("offer", "running", &call.caller.sdp(), json!({}));
    server.ng.negotiate("answer", "running", &call.called.sdp(), json!({}));
    let second = http.join(&room, &mut Phone::new());
    call.talk(&noise(1, 100), &noise(2, 100));
    assert_eq!(http.get("/v1/drain").expect(200), json!({"draining": true, "calls": 1, "members": 2}));

    assert_eq!(http.delete("/v1/drain").expect(200)["draining"], false);
    std::thread::scope(|scope| {
        let waiting = scope.spawn(|| launcher.cli(["drain", "--json"]));
        wait_for("the drain", || (alarms(&server) == ["draining"]).then_some(()));
        server.ng.delete("running");
        [first, second].iter().for_each(|id| drop(http.delete(&format!("/v1/conferences/{room}/members/{id}"))));
        let over = json!({"draining": true, "calls": 0, "members": 0});
        assert_eq!(http.post("/v1/drain?wait_s=25", json!({})).expect(200), over);
        let output = waiting.join().unwrap();
        assert!(output.status.success() && json_lines(&output).last() == Some(&over), "{output:?}");
    });
    let recording = server.recording("running");
    assert!(recording["end_reason"] == "ended" && recording["tracks"][0]["packets"] == 5, "{recording}");

    said(launcher.cli(["drain", "--cancel"]), 0);
    server.ng.call("later");
    assert!(alarms(&server).is_empty());
    assert!(said(crate::launcher().cli(["drain"]), 1).contains("no server runs with"));
}

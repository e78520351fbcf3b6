//! The short form of `make soak`, and what needs its clock.

use std::time::Duration;

use serde_json::json;
use tocsin_soak::{Clock, Options};
use tocsin_testkit::capture::namespace;
use tocsin_testkit::sip::Peer;
use tocsin_testkit::wait_for;

use crate::durability::mount;

#[test]
fn every_frame_call_and_recipient_is_accounted_for_under_faults() {
    namespace::test(|| {
        let folder = tempfile::tempdir().unwrap();
        if mount(folder.path()).is_none() {
            return;
        }
        let binary = env!("CARGO_BIN_EXE_tocsin").into();
        let report =
            tocsin_soak::run(&Options { binary, length: Duration::from_secs(22), seed: 1, load: 1, keep: None });
        assert!(report.failures.is_empty(), "{report}");
        for class in [
            ("frames in the archive", "there once"),
            ("frames in the archive", "dropped on purpose"),
            ("frames in the archive", "sent while the server was dead"),
            ("queue calls", "completed"),
            ("alerts", "run to their end"),
            ("faults", "full disks"),
            ("faults", "stalled disks"),
            ("faults", "steps of the clock back"),
        ] {
            assert!(report.counts.contains_key(&class), "{class:?}\n{report}");
        }
    });
}

#[test]
fn an_alert_keeps_its_pace_when_the_clock_is_set() {
    let (launcher, carrier) = (crate::launcher(), Peer::at([127, 0, 0, 2], "carrier"));
    let (clock, variables) = Clock::new(&launcher);
    let config = format!(
        "[sip]\nlisten = '127.0.0.1:0'\n[[sip.trunk]]\nname = 'carrier'\naddress = '{}'\nping_s = 0\n\
         [[dial]]\nnumber = '6...'\ntrunk = 'carrier'",
        carrier.address()
    );
    let mut server = launcher.config(&config).through(["env".to_owned()].into_iter().chain(variables)).start();
    let scheme = json!({
        "message": [{"value": "Fire"}],
        "recipients": [{"name": "Driver", "phones": ["601"]}],
        "parameters": {"rounds": 1, "attempts": 3, "attempt_pause_s": 2},
    });
    for (path, record) in [("tenants/all", json!({})), ("schemes/all", scheme)] {
        server.http.send("PUT", &format!("/v1/alerting/{path}"), Some(record.to_string().as_bytes())).expect(200);
    }
    let run = server.http.post("/v1/alerts", json!({"name": "all"})).expect(201);
    let run = format!("/v1/alerts/{}", run["id"].as_str().unwrap());
    let wait_for_stage = |server: &tocsin_testkit::Server, stage: &str| {
        wait_for(stage, || Some(server.http.get(&run).body["recipients"][0].take()).filter(|one| one["stage"] == stage))
    };

    let ringing = carrier.next("INVITE");
    clock.step(7200);
    carrier.respond(&ringing, 486, "", "");
    wait_for_stage(&server, "paused");
    clock.step(-2 * 7200);
    carrier.respond(&carrier.next("INVITE"), 486, "", "");
    wait_for_stage(&server, "paused");
    server.stop();
    server = server.launcher.start();
    carrier.respond(&carrier.next("INVITE"), 486, "", "");
    let driver = wait_for_stage(&server, "done");
    assert_eq!([&driver["reason"], &driver["calls"]], [&json!("busy"), &json!(3)]);
}

//! The state, a lane, a port or the configuration is not as it was.

use std::fs;
use std::net::UdpSocket;
use std::os::unix::fs::PermissionsExt;

use serde_json::json;
use tocsin_testkit::process::Process;
use tocsin_testkit::{Call, Launcher, Phone, Server, wait_for};

use super::{calls, converse, crash, launcher, own_address, state_in, wait_until_stored};
use crate::durability::{assert_verifies, mount};

fn talking(server: &Server, id: &str) -> Call {
    let mut call = server.ng.call(id);
    converse(&mut call.caller, &mut call.called, [1, 2]);
    call
}

fn change_state(launcher: &Launcher, lanes: usize, change: impl Fn(String) -> String) {
    for path in [&launcher.data, launcher.mirror.as_ref().unwrap()].map(|lane| state_in(lane)).iter().take(lanes) {
        fs::write(path, change(fs::read_to_string(path).unwrap())).unwrap();
    }
}

/// With every stamp an hour earlier on the wall clock, and with its uptime only if `keeps_uptime`.
fn backdated(state: String, keeps_uptime: bool) -> String {
    let age = |line: &str| match line.split(' ').collect::<Vec<_>>()[..] {
        [_, "at", wall, clock, boot, uptime] => {
            let uptime = if keeps_uptime { format!(" {boot} {uptime}") } else { String::new() };
            let text = format!("at {} {clock}{uptime}", wall.parse::<u64>().unwrap() - 3_600_000_000_000);
            format!("{:08x} {text}\n", crc32fast::hash(text.as_bytes()))
        }
        _ => format!("{line}\n"),
    };
    state.lines().map(age).collect()
}

#[test]
fn a_state_that_cannot_be_used_is_passed_over_with_its_cause_and_its_recordings_are_sealed() {
    type Change = fn(String) -> String;
    let changes: [(&str, Change); 4] = [
        ("past the media timeout", |state| backdated(state, false)),
        ("is damaged", |state| state.replace("PCMA", "PCMU")),
        ("it is cut short", |state| state[..30].to_owned()),
        ("a later release wrote it", |state| state.replacen("calls 1", "calls 2", 1)),
    ];
    let mut server = launcher().start();
    for (cause, change) in changes {
        talking(&server, cause);
        crash(&mut server);
        change_state(&server.launcher, 2, change);
        server = server.launcher.start();
        assert!(calls(&server).is_empty() && server.process.log().contains(cause), "{cause}");
        let recording = server.recording(cause);
        assert_eq!([&recording["end_reason"], &recording["tracks"][0]["packets"]], [&json!("recovered"), &json!(5)]);
    }
    assert_verifies(&server.launcher);
}

#[test]
fn a_clock_that_is_set_during_the_outage_loses_no_call() {
    let mut server = launcher().start();
    let mut call = talking(&server, "stepped");
    crash(&mut server);
    change_state(&server.launcher, 2, |state| backdated(state, true));
    server = server.launcher.start();
    converse(&mut call.caller, &mut call.called, [3, 4]);
    server.ng.delete("stepped");
    assert!(server.recording("stepped")["duration_s"].as_f64().unwrap() < 600.0);
}

#[test]
fn one_lanes_state_is_enough_and_only_its_owner_can_read_it() {
    let mut server = launcher().start();
    let mut call = talking(&server, "one");
    crash(&mut server);
    change_state(&server.launcher, 1, |state| state.replace("PCMA", "PCMU"));
    server = server.launcher.start();
    converse(&mut call.caller, &mut call.called, [3, 4]);

    let state = state_in(&server.launcher.data);
    fs::remove_file(&state).unwrap();
    crash(&mut server);
    assert_eq!(fs::metadata(&state).unwrap().permissions().mode() & 0o777, 0o600);
    fs::remove_dir_all(server.launcher.mirror.as_ref().unwrap()).unwrap();
    server = server.launcher.start();
    converse(&mut call.caller, &mut call.called, [5, 6]);
    server.ng.delete("one");
    assert_eq!(server.recording("one")["tracks"][0]["packets"], 15);
}

#[test]
fn media_resumes_while_the_data_lane_hangs_and_the_server_is_not_ready_yet() {
    let launcher = launcher();
    let Some(disk) = mount(&launcher.data) else { return };
    let mut server = launcher.start();
    let mut call = talking(&server, "stalled");
    wait_until_stored(launcher.mirror.as_ref().unwrap());
    server.kill();

    // A process that waits for the disk cannot be killed, so the stall must end first, even in a panic.
    let (stall, process) = (disk.stall(), Process::spawn(&mut launcher.serve(), &launcher.path("stalled.log")));
    let stall = { stall };
    wait_for("the call to be resumed", || process.log().contains("resumed 1 of the 1 calls").then_some(()));
    converse(&mut call.caller, &mut call.called, [3, 4]);
    assert!(process.log().contains("its disk does not answer") && !process.log().contains("ready"));
    drop(stall);
    wait_for("the server to be ready", || process.log().contains("ready").then_some(()));
}

#[test]
fn a_port_that_is_taken_or_an_address_that_has_gone_loses_that_call_alone() {
    let (kept, gone) = (own_address(), own_address());
    let interface = |name, address| format!("[[media.interface]]\nname = '{name}'\naddress = '{address}'\n");
    let launcher = crate::launcher().config(&(interface("kept", &kept) + &interface("gone", &gone)));
    let mut server = launcher.start();
    let (blocked, mut lucky) = (talking(&server, "blocked"), talking(&server, "lucky"));
    server.ng.connect("moved", Phone::new(), Phone::new(), json!({"direction": ["kept", "gone"]}));
    crash(&mut server);
    let _squatter = wait_for("the port to be free", || UdpSocket::bind(blocked.called.target.unwrap()).ok());
    fs::write(launcher.path("tocsin.toml"), interface("kept", &kept)).unwrap();

    server = launcher.start();
    assert_eq!(calls(&server), ["lucky"]);
    converse(&mut lucky.caller, &mut lucky.called, [3, 4]);
    let log = server.process.log();
    for (id, cause) in [("blocked", "Address already in use"), ("moved", "no longer an address for media")] {
        assert!(log.lines().any(|line| line.contains(id) && line.contains(cause)), "{log}");
        assert_eq!(server.recording(id)["end_reason"], "recovered");
    }
    assert_eq!(server.http.metric("legs"), 2.0);
}

#[test]
fn a_second_server_takes_no_call_from_the_first() {
    let mut server = launcher().start();
    let mut call = talking(&server, "first");
    wait_until_stored(&server.launcher.data);
    let second = server.launcher.serve().output().unwrap();
    assert!(!second.status.success() && !String::from_utf8_lossy(&second.stderr).contains("is sealed"));
    super::restart(&mut server);
    converse(&mut call.caller, &mut call.called, [3, 4]);
}

#[test]
fn a_call_that_was_sealed_before_it_was_resumed_becomes_one_new_version() {
    let mut server = launcher().start();
    let mut call = talking(&server, "twice");
    crash(&mut server);
    // Like an import without a server, it seals what the journals hold.
    let merged = server.launcher.cli([
        "recordings".as_ref(),
        "merge".as_ref(),
        "--mirror".as_ref(),
        server.launcher.mirror.as_deref().unwrap(),
    ]);
    assert_eq!(server.launcher.recordings().len(), 1, "{merged:?}");

    server = server.launcher.start();
    converse(&mut call.caller, &mut call.called, [3, 4]);
    assert!(server.stop().success());
    let recordings = server.launcher.recordings();
    assert_eq!(recordings.len(), 1);
    assert_eq!([&recordings[0]["version"], &recordings[0]["tracks"][0]["packets"]], [2, 10]);
    assert_verifies(&server.launcher);
}

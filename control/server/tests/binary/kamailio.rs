//! SIPp calls through Debian's Kamailio and its stock rtpengine module, with real RTP.

use std::net::UdpSocket;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use tocsin_testkit::audio::{decode, find, noise};
use tocsin_testkit::process::{Process, free_port, program};
use tocsin_testkit::sip::{Peer, Sipp};
use tocsin_testkit::{Phone, Server, wait_for};

use crate::{launcher, restart, server};

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../testdata/kamailio").join(name)
}

fn sipp(folder: &Path, scenario: &str, port: u16, calls: usize, more: &[&str]) -> Process {
    Sipp::start(folder, &fixture(scenario), ([127, 0, 0, 1], port).into(), calls, more).process
}

/// A Kamailio that uses `nodes`, once it answers, and its address.
fn proxy(folder: &Path, nodes: &[&Server], callee_port: u16) -> (Process, String) {
    let proxy = format!("127.0.0.1:{}", free_port());
    let sockets: Vec<String> = nodes.iter().map(|node| format!("udp:{}", node.ng.address)).collect();
    let mut command = Command::new(program("kamailio"));
    command.args(["-DD", "-l", &format!("udp:{proxy}"), "-f"]).arg(fixture("proxy.cfg")).arg("-Y").arg(folder);
    command.args(["-A", &format!("SOCKETS=\"{}\"", sockets.join(" "))]);
    command.args(["-A", &format!("CALLEE=\"sip:127.0.0.1:{callee_port}\"")]);
    let kamailio = Process::spawn(&mut command, &folder.join("kamailio.log"));

    let probe = UdpSocket::bind("127.0.0.1:0").unwrap();
    probe.set_read_timeout(Some(Duration::from_millis(200))).unwrap();
    let options = format!(
        "OPTIONS sip:{proxy} SIP/2.0\r\nVia: SIP/2.0/UDP {};branch=z9hG4bK1\r\nFrom: <sip:a@a>;tag=1\r\nTo: <sip:b@b>\r\n\
         Call-ID: probe\r\nCSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n",
        probe.local_addr().unwrap()
    );
    wait_for("Kamailio to start", || {
        probe.send_to(options.as_bytes(), &proxy).and_then(|_| probe.recv(&mut [0; 2000])).ok()
    });
    (kamailio, proxy)
}

/// Places `calls` calls through a Kamailio that uses `nodes`, and returns its log.
fn place_calls(nodes: &[&Server], speech: &[u8], calls: usize) -> String {
    let (folder, callee_port) = (tempfile::tempdir().unwrap(), free_port());
    std::fs::write(folder.path().join("speech.alaw"), speech).unwrap();
    let mut callee = sipp(folder.path(), "callee.xml", callee_port, calls, &["-rtp_echo"]);
    let (kamailio, proxy) = proxy(folder.path(), nodes, callee_port);
    let mut caller = sipp(folder.path(), "caller.xml", free_port(), calls, &["-r", "20", &proxy]);
    assert!(caller.wait().success() && callee.wait().success(), "a call failed");
    kamailio.log()
}

#[test]
fn the_recording_of_each_call_equals_what_was_sent() {
    let (server, speech) = (server(), noise(1, 1500));
    let log = place_calls(&[&server], &speech, 3);
    assert!(!log.contains("ERROR"), "{log}");
    assert_eq!(log.matches("statistics: RTP: 25800 bytes, 150 packets, 0 errors").count(), 3, "{log}");

    let recordings = wait_for("three recordings", || Some(server.launcher.recordings()).filter(|all| all.len() == 3));
    for (recording, caller) in recordings.iter().zip(["4711", "4712", "4713"]) {
        assert_eq!([&recording["caller"], &recording["called"], &recording["end_reason"]], [caller, "112", "ended"]);
        assert!(recording["holds"][0].is_object(), "{recording}");
        // The right channel is the callee's echo, so it has been through the relay twice.
        let (_, channels) = server.launcher.export(recording, &[]);
        assert!(channels.iter().all(|channel| find(channel, &decode(&speech)).is_some()), "{recording}");
    }
    assert_eq!([server.http.metric("ng_errors_total"), server.http.metric("calls")], [0.0, 0.0]);
}

#[test]
fn kamailio_takes_its_calls_to_another_node_when_one_says_load_limit() {
    let (full, free) = (launcher().args(["--max-calls", "0"]).start(), server());
    place_calls(&[&full, &free], &noise(1, 200), 12);
    assert!(full.http.metric("refused_total") > 0.0);
    let recordings = wait_for("all recordings", || Some(free.launcher.recordings()).filter(|all| all.len() == 12));
    assert!(recordings.iter().all(|recording| recording["tracks"][1]["packets"] == 10));
}

#[test]
fn a_running_call_stays_with_a_node_that_missed_a_command_while_it_restarted() {
    let mut server = restart::launcher().args(["--ng", &format!("127.0.0.1:{}", free_port())]).start();
    let (folder, [mut caller, callee]) =
        (tempfile::tempdir().unwrap(), ["4711", "112"].map(|user| Peer::at([127, 0, 0, 1], user)));
    let (_kamailio, address) = proxy(folder.path(), &[&server], callee.address().port());
    caller.server = address.parse().unwrap();
    let (mut dialog, phone) = (caller.dialog("112"), Phone::new());
    // Returns where the callee is told to send.
    let mut offer = || {
        let sdp = dialog.phone.sdp();
        caller.send(&mut dialog, "INVITE", "", &sdp);
        let invite = callee.next("INVITE");
        callee.respond(&invite, 200, "", &phone.sdp());
        caller.connect(&mut dialog);
        callee.called(&invite).phone.target.unwrap()
    };
    let relayed = offer();
    restart::crash(&mut server);
    assert_ne!(offer(), relayed);
    let _server = server.launcher.start();
    assert_eq!(offer(), relayed);
}

//! E1 lines: raw files, monitored pseudowires, and Tocsin as a line's endpoint.

mod calls;
mod conferences;
mod exchange;
mod files;
mod libpri;
mod lines;
mod monitor;

use std::path::Path;
use std::process::Command;

use serde_json::Value;
use tocsin_testkit::audio::{decode, find};
use tocsin_testkit::e1::TapedCall;
use tocsin_testkit::{Launcher, Server, wait_for};

pub(crate) use self::exchange::talk;

/// From the network on timeslot 17, from 100 ms to 1,500 ms.
const CALL: TapedCall<'static> = TapedCall {
    from: 1,
    reference: 0x123,
    timeslot: 17,
    caller: "4951234",
    called: &["112"],
    at_ms: 100,
    cleared: Some((1500, 16)),
};

/// The first line of `/v1/e1`, once `is_ready` holds of it.
#[track_caller]
fn line_when(server: &Server, what: &str, is_ready: impl Fn(&Value) -> bool) -> Value {
    wait_for(what, || Some(server.http.get("/v1/e1").expect(200)["lines"][0].clone()).filter(&is_ready))
}

/// Where in its left and right channel a recording holds these, sample for sample.
fn places(launcher: &Launcher, recording: &Value, audio: [&[u8]; 2]) -> [Option<usize>; 2] {
    let (rate, channels) = launcher.export(recording, &[]);
    assert_eq!(rate, 8000);
    [0, 1].map(|side| find(&channels[side], &decode(audio[side])))
}

/// The fields of each packet that `filter` matches, as tshark dissects them. It must find nothing wrong in any packet.
fn tshark(capture: &Path, filter: &str, fields: &[&str]) -> Vec<String> {
    tshark_with(&[], capture, filter, fields)
}

fn tshark_with(options: &[&str], capture: &Path, filter: &str, fields: &[&str]) -> Vec<String> {
    let mut command = Command::new("tshark");
    let filter = format!("({filter}) || _ws.malformed || _ws.expert.severity >= warning");
    command.args(["-n", "-T", "fields", "-E", "separator=/s", "-Y", &filter, "-r"]).arg(capture).args(options);
    command.args(fields.iter().chain(&["_ws.expert.message"]).flat_map(|field| ["-e", field]));
    let output = command.output().expect("tshark runs; `make test` installs it");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let words = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ");
    String::from_utf8_lossy(&output.stdout).lines().map(words).collect()
}

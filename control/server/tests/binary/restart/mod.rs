//! Calls outlive `kill -9`.

mod faults;
mod whole;

use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde_json::{Value, json};
use tocsin_testkit::audio::noise;
use tocsin_testkit::{Launcher, Phone, Server, wait_for};

/// A loopback address of its own, so that no other server is handed a port while this one is down.
fn own_address() -> String {
    format!("127.66.{}.{}", fastrand::u8(..), fastrand::u8(1..255))
}

pub(crate) fn launcher() -> Launcher {
    crate::launcher().args(["--rtp-ip".to_owned(), own_address()])
}

fn state_in(lane: &Path) -> PathBuf {
    lane.join("running-calls")
}

/// Waits until a lane has the calls as they are now, with what the shards have learned.
pub(crate) fn wait_until_stored(lane: &Path) {
    let wanted = (SystemTime::now().duration_since(UNIX_EPOCH).unwrap() + Duration::from_millis(300)).as_nanos();
    wait_for("the calls to be stored", || {
        let text = std::fs::read_to_string(state_in(lane)).ok()?;
        let stamp: u128 = text.lines().last()?.get(8..)?.strip_prefix(" at ")?.split(' ').next()?.parse().ok()?;
        (stamp > wanted).then_some(())
    });
}

pub(crate) fn crash(server: &mut Server) {
    wait_until_stored(&server.launcher.data);
    server.kill();
}

fn restart(server: &mut Server) {
    crash(server);
    *server = server.launcher.start();
}

pub(crate) fn calls(server: &Server) -> Vec<Value> {
    server.ng.request(json!({"command": "list"}))["calls"].as_array().unwrap().clone()
}

/// Each phone says 100 ms of its seed's noise, and the other must hear it.
#[track_caller]
fn converse(one: &mut Phone, other: &mut Phone, seeds: [u64; 2]) {
    let [said, answered] = seeds.map(|seed| noise(seed, 100));
    Phone::play_together(&mut [(one, &said), (other, &answered)]);
    let have_heard = || other.heard_payloads().ends_with(&said) && one.heard_payloads().ends_with(&answered);
    wait_for("each to hear the other", || have_heard().then_some(()));
}

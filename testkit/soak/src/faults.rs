//! One fault after another. The clock is set in the middle of each, and while the server is dead.

use std::thread::sleep;
use std::time::{Duration, Instant};

use fastrand::Rng;
use tocsin_test_disk::Disk;

use crate::stage::{LANES, Outage, Stage};
use crate::voices::lock;

/// The share of a soak in which the server is killed. One process runs for the rest, so that a leak shows.
const WITH_KILLS: f32 = 0.4;
const STEPS_S: [i32; 4] = [3, 45, 2 * 3600, 25 * 3600];
/// Longer than it takes the server to call a lane stalled.
const SHORTEST_STALL: Duration = Duration::from_secs(5);

/// The starts of the names of alarms for which none of these faults is a cause.
const GRAVE: [&str; 6] = ["recording_", "recorder_", "archive_file", "archive_repaired", "capture_", "tap_"];

#[derive(Clone, Copy)]
enum Fault {
    Kill,
    KillWhileFull,
    Full,
    Stall,
}

pub(crate) fn with_kills(stage: &Stage, disks: &[Disk; 2], random: &mut Rng) {
    let kinds = [Fault::Kill, Fault::KillWhileFull, Fault::Full, Fault::Stall];
    inflict(stage, disks, random, &kinds, stage.length.mul_f32(1.0 - WITH_KILLS));
}

pub(crate) fn without_kills(stage: &Stage, disks: &[Disk; 2], random: &mut Rng) {
    inflict(stage, disks, random, &[Fault::Stall, Fault::Full], SHORTEST_STALL);
}

/// Each of `kinds` in turn, and then any, until no more than `rest` of the soak is left.
fn inflict(stage: &Stage, disks: &[Disk; 2], random: &mut Rng, kinds: &[Fault], rest: Duration) {
    for turn in (0..).take_while(|turn| *turn == 0 || stage.left() > rest) {
        let (fault, lane) = (kinds.get(turn).copied(), random.usize(..LANES.len()));
        let fault = fault.unwrap_or_else(|| kinds[random.usize(..kinds.len())]);
        let (disk, name) = (&disks[lane], LANES[lane]);
        sleep(stage.some_time(random, 1.0..2.5));
        match fault {
            Fault::Kill => kill(stage, random, false),
            Fault::Full | Fault::KillWhileFull => {
                note(stage, "full disks", &format!("{name} is full"));
                disk.set_full(true);
                hold(stage, random, Duration::from_secs(1));
                if matches!(fault, Fault::KillWhileFull) {
                    kill(stage, random, name == "data");
                    sleep(stage.some_time(random, 0.5..2.0));
                }
                disk.set_full(false);
            }
            Fault::Stall => {
                note(stage, "stalled disks", &format!("{name} stalls"));
                let _stall = disk.stall();
                hold(stage, random, SHORTEST_STALL);
            }
        }
        wait_for_lanes(stage);
        stage.tell("both lanes are whole");
    }
}

fn note(stage: &Stage, class: &'static str, news: &str) {
    stage.report().count("faults", class, 1);
    stage.tell(news);
}

fn hold(stage: &Stage, random: &mut Rng, least: Duration) {
    let half = (least + stage.some_time(random, 0.0..2.0)) / 2;
    sleep(half);
    step(stage, random);
    sleep(half);
}

/// Ahead and back in turn.
fn step(stage: &Stage, random: &mut Rng) {
    let seconds = STEPS_S[random.usize(..STEPS_S.len())];
    let so_far = |class| stage.report().counts.get(&("faults", class)).copied().unwrap_or(0);
    let (ahead, back) = ("steps of the clock ahead", "steps of the clock back");
    let (class, seconds) = if so_far(ahead) > so_far(back) { (back, -seconds) } else { (ahead, seconds) };
    note(stage, class, &format!("the clock steps by {seconds} s"));
    stage.clock.step(seconds);
}

fn kill(stage: &Stage, random: &mut Rng, was_data_full: bool) {
    let mut server = stage.server_alone();
    assert!(server.process.status().is_none(), "the server has ended by itself:\n{}", server.process.log());
    let killed_at = Instant::now();
    server.kill();
    lock(&stage.voices).cut_off(killed_at);
    note(stage, "kills", "kill -9");
    step(stage, random);
    sleep(Duration::from_millis(random.u64(100..600)));
    stage.clear_peers();
    let started_at = Instant::now();
    *server = stage.launcher.start();
    lock(&stage.outages).push(Outage { killed_at, started_at, ready_at: Instant::now(), was_data_full });
}

/// The promise is for one disk at a time. No lasting harm may be left.
pub(crate) fn wait_for_lanes(stage: &Stage) {
    stage.wait_until("both lanes are whole", || {
        let server = stage.server();
        let is_refilling = server.http.alarms().iter().any(|alarm| alarm["name"] == "lane_refilling");
        server.http.metric("lane_up") == 2.0 && !is_refilling
    });
    let is_grave = |name: &str| GRAVE.iter().any(|start| name.starts_with(start));
    for alarm in stage.server().http.alarms().iter().filter(|alarm| alarm["name"].as_str().is_some_and(is_grave)) {
        let failure = format!("the server has raised {}: {}", alarm["name"], alarm["message"]);
        let failures = &mut stage.report().failures;
        failures.extend(Some(failure).filter(|failure| !failures.contains(failure)));
    }
}

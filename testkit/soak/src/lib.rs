//! The soak: relays, conferences, a queue, alerts, the tap and the archive at once, under faults.
//!
//! Each of the `lines` makes one call after another, and `voices` sends their frames. Meanwhile `faults` kills the
//! server, fills and stalls its disks, and sets its clock. Afterwards the `ledger` looks for every frame in the sealed
//! files. `docs/soak.md` has the classes and the bounds.

mod clock;
mod faults;
mod frame;
mod ledger;
mod lines;
mod report;
mod sealed;
mod stage;
mod vitals;
mod voices;

use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

pub use clock::Clock;
pub use report::Report;
use serde_json::Value;
use stage::Stage;
use tocsin_test_disk::Disk;
use tocsin_testkit::Launcher;

/// What to run.
pub struct Options {
    /// The server.
    pub binary: PathBuf,
    /// How long calls are made.
    pub length: Duration,
    /// Chooses the calls and the faults.
    pub seed: u64,
    /// Each unit is about 20 streams.
    pub load: u32,
    /// Where to leave a copy of the lanes, the archive and the logs.
    pub keep: Option<PathBuf>,
}

/// Runs a soak. It must be called inside a [namespace](tocsin_testkit::capture::namespace).
pub fn run(options: &Options) -> Report {
    let launcher = Launcher::new(&options.binary);
    let mount = |lane| Disk::mount_for_long(&launcher.path(lane)).expect("the soak needs /dev/fuse, open to this user");
    let disks = stage::LANES.map(mount);
    let (stage, mut random) = (Stage::start(launcher.clone(), options), fastrand::Rng::with_seed(options.seed));
    let stage = &stage;

    let idle_descriptors = vitals::descriptors(stage.server().process.id());
    let mut watched = None;
    std::thread::scope(|scope| {
        lines::start(scope, stage, options.load, &mut random);
        stage.attempt("the faults", || {
            faults::with_kills(stage, &disks, &mut random);
            let watcher = scope.spawn(|| vitals::watch(stage));
            faults::without_kills(stage, &disks, &mut random);
            watched = watcher.join().ok();
        });
    });
    stage.attempt("the vitals", || {
        watched.iter().for_each(|watched| watched.judge(stage));
        vitals::judge_idle(stage, idle_descriptors);
    });
    stage.attempt("the queue's records", || lines::queue::account(stage));
    stage.attempt("the shutdown", || wind_up(stage));
    stage.attempt("the ledger", || ledger::account(stage));
    if let Some(folder) = &options.keep {
        let copied = Command::new("cp").arg("-rT").arg(launcher.path("")).arg(folder).status();
        if !copied.is_ok_and(|status| status.success()) {
            stage.fail(format!("the files could not be copied to {}", folder.display()));
        }
    }
    std::mem::take(&mut stage.report())
}

/// The last JSON object that a command prints, which must succeed.
fn ask(stage: &Stage, words: &[&str]) -> Value {
    let config = stage.launcher.path("tocsin.toml").display().to_string();
    let output = stage.launcher.cli([words, &["--json", "--config", &config]].concat());
    let [printed, said] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success(), "tocsin {}: {printed}{said}", words.join(" "));
    printed.lines().next_back().and_then(|line| serde_json::from_str(line).ok()).unwrap_or_default()
}

/// Has the server seal what the tap still holds open, and then archive all by itself.
fn wind_up(stage: &Stage) {
    let stop = || assert!(stage.server_alone().stop().success(), "the server did not stop cleanly");
    stop();
    *stage.server_alone() = stage.launcher.start();
    faults::wait_for_lanes(stage);
    stage.wait_until("the archive has caught up", || {
        let status = ask(stage, &["archive", "status"]);
        status["waiting"] == 0 && status["archive"]["chores"] == 0
    });
    stop();
    let verified = ask(stage, &["verify"]);
    assert!(verified["lanes"] == 2 && verified["pending"] == 0 && verified["archive"].is_object(), "{verified}");
    stage.report().count("verify", "intact files", verified["intact_files"].as_u64().unwrap_or(0));
}

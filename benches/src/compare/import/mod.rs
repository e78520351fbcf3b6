//! Recording from captures, beside tshark's analysis of the same file; and from a mirror port.

mod tap;
mod traffic;

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, ensure};
use serde_json::Value;
use tocsin_testkit::process::{Process, cpu_seconds};

pub(super) use self::tap::measure as measure_tap;
use self::traffic::Traffic;
use crate::figure::Figure;
use crate::rig::{Rig, median};

const CALL_SECONDS: u64 = 30;
const RUNS: usize = 3;

/// What a program that has run to its end cost, and what it printed.
struct Run {
    cpu_seconds: f64,
    peak_mb: f64,
    log: String,
}

fn run(rig: &Rig, program: &Path, arguments: &[&std::ffi::OsStr]) -> anyhow::Result<Run> {
    let (log, [taskset, options @ ..]) = (tempfile::NamedTempFile::new()?, rig.on_server_core());
    let mut process = Process::spawn(Command::new(taskset).args(options).arg(program).args(arguments), log.path());
    let mut peak_kb = 0.0;
    // Once it has ended and until it is waited for, its CPU time can still be read, and it has no memory.
    loop {
        let status = std::fs::read_to_string(format!("/proc/{}/status", process.id()))?;
        let field = |name| status.lines().find_map(|line| line.strip_prefix(name)?.split_whitespace().next());
        peak_kb = field("VmHWM:").and_then(|kb| kb.parse().ok()).unwrap_or(peak_kb);
        if field("State:") == Some("Z") {
            break;
        }
        std::thread::sleep(Duration::from_millis(5));
    }
    let cpu_seconds = cpu_seconds(process.id());
    ensure!(process.wait().success(), "{} failed: {}", program.display(), process.log());
    Ok(Run { cpu_seconds, peak_mb: peak_kb / 1024.0, log: process.log() })
}

/// Imports into an empty folder, and checks that every packet is in a sealed recording.
fn import(rig: &Rig, file: &Path, traffic: &Traffic) -> anyhow::Result<Run> {
    let (launcher, tocsin) = (rig.tocsin(), std::env::current_exe()?.with_file_name("tocsin"));
    let run = run(rig, &tocsin, &["import".as_ref(), file.as_ref(), "--data".as_ref(), launcher.data.as_ref()])?;
    let recordings = launcher.recordings();
    ensure!(
        recordings.len() as u64 == traffic.calls(),
        "{} of {} calls were sealed",
        recordings.len(),
        traffic.calls()
    );
    ensure!(packets_in(&recordings) == traffic.packets(), "the import lost packets: {}", run.log);
    Ok(run)
}

fn packets_in(recordings: &[Value]) -> u64 {
    let tracks = recordings.iter().filter_map(|recording| recording["tracks"].as_array()).flatten();
    tracks.filter_map(|track| track["packets"].as_u64()).sum()
}

pub(super) fn measure() -> anyhow::Result<Vec<Figure>> {
    let (rig, folder) = (Rig::new()?, tempfile::tempdir()?);
    let file = folder.path().join("calls.pcap");
    let write = |at_once, rounds| -> anyhow::Result<Traffic> {
        let traffic = Traffic::new(at_once, CALL_SECONDS, rounds)?;
        traffic.write(&file).context("cannot write the capture").map(|()| traffic)
    };
    let rate = |traffic: &Traffic, cpu_seconds: f64| traffic.packets() as f64 / cpu_seconds;

    let small = write(100, 1)?;
    let runs = (0..RUNS).map(|_| import(&rig, &file, &small)).collect::<anyhow::Result<Vec<Run>>>()?;
    let (ours, small_mb) = (median(runs.iter().map(|run| run.cpu_seconds)), median(runs.iter().map(|run| run.peak_mb)));
    let arguments = ["-n", "-q", "-z", "rtp,streams", "-r"].map(std::ffi::OsStr::new);
    let tshark = run(&rig, Path::new("tshark"), &[&arguments[..], &[file.as_ref()]].concat())?;
    let streams = tshark.log.lines().filter(|line| line.contains("g711A")).count() as u64;
    ensure!(streams == 2 * small.calls(), "tshark found {streams} streams");

    let long = write(100, 10)?;
    let longer = import(&rig, &file, &long)?;
    let wide = write(1000, 1)?;
    let wider = import(&rig, &file, &wide)?;
    let speed = |name: &str, value| Figure::new(format!("RTP packets a CPU second, {name}"), value, "");
    Ok(vec![
        speed("100 calls at once", rate(&small, ours)).at_least(500_000.0),
        speed("the same for ten times as long", rate(&long, longer.cpu_seconds)).at_least(500_000.0),
        speed("1,000 calls at once", rate(&wide, wider.cpu_seconds)).at_least(500_000.0),
        speed("tshark, 100 calls at once", rate(&small, tshark.cpu_seconds)),
        Figure::new("tshark's CPU time over Tocsin's", tshark.cpu_seconds / ours, "times").at_least(10.0),
        Figure::new("peak memory, 100 calls at once", small_mb, "MB"),
        Figure::new("peak memory, the same for ten times as long", longer.peak_mb, "MB"),
        Figure::new("  over that of the short capture", longer.peak_mb / small_mb, "times").at_most(1.5),
        Figure::new("peak memory, 1,000 calls at once", wider.peak_mb, "MB"),
        Figure::new("peak memory, tshark, 100 calls at once", tshark.peak_mb, "MB"),
    ])
}

//! How many calls the tap records on one core with no packet missing, on a veth pair in a network namespace.

use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use serde_json::json;
use tocsin_testkit::capture::namespace::{self, Cable};
use tocsin_testkit::process::cpu_seconds;

use super::packets_in;
use super::traffic::Traffic;
use crate::figure::Figure;
use crate::rig::Rig;

const LOADS: [u64; 6] = [500, 1000, 2000, 3000, 4000, 5000];
const SECONDS: u64 = 5;
/// A sender that falls further behind the clock has not made the load.
const MAX_LAG: Duration = Duration::from_millis(250);

pub(crate) fn measure() -> anyhow::Result<Vec<Figure>> {
    if namespace::is_inside() {
        return climb().map(|()| Vec::new());
    }
    let output = namespace::again().arg("tap").output().context("cannot run unshare; `make bench` installs it")?;
    ensure!(output.status.success(), "in its namespace: {}", String::from_utf8_lossy(&output.stderr));
    let steps = String::from_utf8_lossy(&output.stdout).into_owned();
    let (mut figures, mut held) = (Vec::new(), 0.0);
    for [calls, cpu, missing, lag] in steps.lines().filter_map(|line| serde_json::from_str::<[f64; 4]>(line).ok()) {
        figures.push(Figure::new(format!("{calls} calls: share of the core"), cpu * 100.0, "%"));
        if missing > 0.0 {
            figures.push(Figure::new(format!("{calls} calls: packets missing"), missing, ""));
        } else if lag > MAX_LAG.as_secs_f64() {
            figures.push(Figure::new(format!("{calls} calls: the sender fell behind by"), lag, "s"));
        } else {
            held = calls;
        }
    }
    figures.push(Figure::new("calls tapped on one core with no packet missing", held, "calls"));
    Ok(figures)
}

/// Prints a line for each load, up to the first that is not held.
fn climb() -> anyhow::Result<()> {
    namespace::ip("link set lo up");
    let (rig, cable) = (Rig::new()?, Cable::to("span"));
    for calls in LOADS {
        let (traffic, launcher) = (Traffic::new(calls, SECONDS, 1)?, rig.tocsin().args(["--tap", "span"]));
        let mut server = launcher.start();
        let (started, before, mut first, mut lag) =
            (Instant::now(), cpu_seconds(server.process.id()), None, Duration::ZERO);
        traffic.play(|(at, frame)| {
            let (due, now) = (Duration::from_micros(at - *first.get_or_insert(*at)), started.elapsed());
            if due > now + Duration::from_millis(1) {
                std::thread::sleep(due - now);
            }
            lag = lag.max(now.saturating_sub(due));
            cable.send(frame);
        });
        let cpu = (cpu_seconds(server.process.id()) - before) / SECONDS as f64;
        let sealed = || server.http.metric("recordings_sealed_total") >= calls as f64;
        while !sealed() && started.elapsed() < Duration::from_secs(60) {
            std::thread::sleep(Duration::from_millis(200));
        }
        ensure!(server.stop().success(), "the server did not stop");
        let missing = traffic.packets() - packets_in(&launcher.recordings());
        println!("{}", json!([calls, cpu, missing, lag.as_secs_f64()]));
        if missing > 0 || lag > MAX_LAG {
            break;
        }
    }
    Ok(())
}

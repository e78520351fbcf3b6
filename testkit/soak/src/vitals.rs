//! Memory, descriptors and delay, over the stretch in which one process runs.

use std::time::{Duration, Instant};

use tocsin_testkit::process::{cpu_seconds, resident_kb};

use crate::stage::Stage;
use crate::voices::lock;

/// In a shorter stretch the process is still warming up, so its figures are given and not judged.
const SHORTEST_JUDGED: Duration = Duration::from_secs(300);
/// The database connections that a server opens when it first needs them, and keeps.
const KEPT_DESCRIPTORS: usize = 32;

pub(crate) struct Watched {
    from: Instant,
    length: Duration,
    megabytes: Vec<(Instant, f64)>,
    descriptors: Vec<(Instant, f64)>,
    /// Of the server, and of the driver with its disks.
    cores: [f64; 2],
}

pub(crate) fn descriptors(pid: u32) -> usize {
    std::fs::read_dir(format!("/proc/{pid}/fd")).expect("the server runs").count()
}

/// Until the end of the soak.
pub(crate) fn watch(stage: &Stage) -> Watched {
    let (pid, from) = (stage.server().process.id(), Instant::now());
    let cpu = || [pid, std::process::id()].map(cpu_seconds);
    let (before, mut megabytes, mut open) = (cpu(), Vec::new(), Vec::new());
    while !stage.left().is_zero() {
        megabytes.push((Instant::now(), resident_kb(pid) as f64 / 1024.0));
        open.push((Instant::now(), descriptors(pid) as f64));
        std::thread::sleep(Duration::from_millis(500));
    }
    let (after, length) = (cpu(), from.elapsed());
    let cores = [0, 1].map(|who| (after[who] - before[who]) / length.as_secs_f64());
    Watched { from, length, megabytes, descriptors: open, cores }
}

impl Watched {
    /// The value that `share` of the samples are below, in each quarter of the stretch.
    fn quarters(&self, samples: &[(Instant, f64)], share: f64) -> [f64; 4] {
        [0, 1, 2, 3].map(|quarter| {
            let times = self.from + self.length * quarter / 4..self.from + self.length * (quarter + 1) / 4;
            let mut values: Vec<f64> = samples.iter().filter(|it| times.contains(&it.0)).map(|it| it.1).collect();
            values.sort_by(f64::total_cmp);
            values.get((values.len() as f64 * share) as usize).copied().unwrap_or(f64::NAN)
        })
    }

    /// The last quarter is held against the second; the first is for warming up.
    pub(crate) fn judge(&self, stage: &Stage) {
        let delays: Vec<_> = lock(&stage.delays).iter().map(|(at, took)| (*at, took.as_secs_f64() * 1e3)).collect();
        let (mut report, [server, driver]) = (stage.report(), self.cores);
        report.figures.push(format!(
            "in each quarter of {:.0} s without a kill, with {server:.2} cores for the server and {driver:.2} for the driver:",
            self.length.as_secs_f64()
        ));
        for (name, samples, share, bound) in [
            ("memory in MB, median", &self.megabytes, 0.5, Some((1.1, 0.0))),
            ("descriptors, median", &self.descriptors, 0.5, Some((1.1, 0.0))),
            ("relay delay in ms, median", &delays, 0.5, Some((1.0, 1.0))),
            ("relay delay in ms, p99", &delays, 0.99, None),
        ] {
            let quarters @ [_, second, _, last] = self.quarters(samples, share);
            let most = bound.filter(|_| self.length >= SHORTEST_JUDGED).map(|(times, plus)| second * times + plus);
            let verdict = most.map_or("not judged".into(), |most| format!("the last at most {most:.2}"));
            report.figures.push(format!("  {name}: {quarters:.2?}, {verdict}"));
            if most.is_some_and(|most| last.partial_cmp(&most).is_none_or(|order| order.is_gt())) {
                report.failures.push(format!("{name} is not flat: {quarters:.2?}"));
            }
        }
    }
}

/// Once every call is over, the server must have let go of them all.
pub(crate) fn judge_idle(stage: &Stage, at_first: usize) {
    for gauge in ["calls", "conferences", "legs", "sip_sessions", "alert_channels", "queue_waiting"] {
        stage.wait_until(&format!("the metric {gauge} is 0"), || stage.server().http.metric(gauge) == 0.0);
    }
    let (pid, most) = (stage.server().process.id(), at_first + KEPT_DESCRIPTORS);
    stage.wait_until(&format!("at most {most} descriptors are open"), || descriptors(pid) <= most);
    let figure =
        format!("descriptors without calls: {at_first} at first, {} at last, at most {most}", descriptors(pid));
    stage.report().figures.push(figure);
}

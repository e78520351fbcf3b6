//! Ends the process when one case takes too much memory or time.
//!
//! Time is CPU time, so that a busy machine fails no test.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

/// Begins the line that says why the process ends.
pub(crate) const EXCESS: &str = "stopped at case ";
const MAX_CPU: Duration = Duration::from_secs(3);
const MAX_RESIDENT_MB: u64 = 512;
const LOOK_EVERY: Duration = Duration::from_millis(20);
/// Two minutes of looks, for a case that waits for ever. A process that was suspended has not looked meanwhile.
const MAX_LOOKS: u32 = 6000;
/// The unit of times in `/proc`, on every architecture that Linux still runs on.
const TICK: Duration = Duration::from_millis(10);

/// Odd while a case runs.
static STEP: AtomicU64 = AtomicU64::new(0);
static SLOWEST_TICKS: AtomicU32 = AtomicU32::new(0);
static WATCHED: AtomicU32 = AtomicU32::new(0);

/// Counts this process, such as a server that the cases are sent to, against the caps too.
pub fn watch(pid: u32) {
    WATCHED.store(pid, Relaxed);
}

pub(crate) struct Watchdog;

/// Ticks of CPU, and resident megabytes.
fn usage(pid: u32) -> Option<(u32, u64)> {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    let ticks = stat.rsplit_once(')')?.1.split_whitespace().skip(11).take(2).flat_map(str::parse::<u32>).sum();
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let kilobytes: u64 = status.split_once("VmRSS:")?.1.split_whitespace().next()?.parse().ok()?;
    Some((ticks, kilobytes >> 10))
}

impl Watchdog {
    pub(crate) fn start() -> Self {
        std::thread::spawn(|| {
            let (mut known, mut began, mut looks) = (0, 0, 0);
            loop {
                std::thread::sleep(LOOK_EVERY);
                let step = STEP.load(Relaxed);
                let both = [std::process::id(), WATCHED.load(Relaxed)].into_iter().filter_map(usage);
                let (ticks, resident) = both.fold((0, 0), |sum, one| (sum.0 + one.0, sum.1.max(one.1)));
                if step != known || step.is_multiple_of(2) {
                    (known, began, looks) = (step, ticks, 0);
                }
                let spent = ticks.saturating_sub(began);
                SLOWEST_TICKS.fetch_max(spent, Relaxed);
                looks += 1;
                let excess = match () {
                    () if resident > MAX_RESIDENT_MB => format!("holds more than {MAX_RESIDENT_MB} MB"),
                    () if TICK * spent > MAX_CPU => format!("takes more than {MAX_CPU:?} of CPU"),
                    () if looks > MAX_LOOKS => "does not return".into(),
                    () => continue,
                };
                eprintln!("\n{EXCESS}{}, which {excess}", step.div_ceil(2));
                std::process::exit(1);
            }
        });
        Self
    }

    pub(crate) fn during<T>(&self, case: impl FnOnce() -> T) -> T {
        STEP.fetch_add(1, Relaxed);
        let outcome = case();
        STEP.fetch_add(1, Relaxed);
        outcome
    }

    /// The most CPU time that one case was seen to take.
    pub(crate) fn slowest(&self) -> Duration {
        TICK * SLOWEST_TICKS.load(Relaxed)
    }
}

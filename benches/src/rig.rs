//! The two cores of a comparison: one for the server under test, one for the load.

use std::path::PathBuf;

use anyhow::{Context, ensure};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use tocsin_testkit::Launcher;

/// The config of a Tocsin that, like its peers, listens for no tones in the audio.
pub(crate) const WITHOUT_TONES: &str = "[tones]\ndtmf = false\nfive_tone = []";

/// While it lives, the calling thread and what it starts run on the load's core.
pub(crate) struct Rig {
    before: CpuSet,
    server_core: usize,
    load_core: usize,
    tocsin: PathBuf,
}

impl Rig {
    pub(crate) fn new() -> anyhow::Result<Self> {
        let tocsin = std::env::current_exe()?.with_file_name("tocsin");
        ensure!(tocsin.exists(), "{} is missing; `make bench` builds it", tocsin.display());
        let before = sched_getaffinity(None)?;
        let mut cores = (0..CpuSet::MAX_CPU).filter(|core| before.is_set(*core));
        let (server_core, load_core) =
            cores.next().zip(cores.next_back()).context("this comparison needs two cores")?;
        let mut load = CpuSet::new();
        load.set(load_core);
        sched_setaffinity(None, &load)?;
        Ok(Self { before, server_core, load_core, tocsin })
    }

    /// The words that run a program on the server's core.
    pub(crate) fn on_server_core(&self) -> [String; 3] {
        ["taskset".into(), "-c".into(), self.server_core.to_string()]
    }

    /// Moves the calling thread to the server's core, and gives it only the time that is left there.
    pub(crate) fn leave_load_core(&self) -> anyhow::Result<()> {
        let mut core = CpuSet::new();
        core.set(self.server_core);
        tocsin_recorder::run_when_idle();
        Ok(sched_setaffinity(None, &core)?)
    }

    /// How long the load's core has spent in soft interrupts. There the kernel receives what the load sends.
    pub(crate) fn receiving_seconds(&self) -> anyhow::Result<f64> {
        let stat = std::fs::read_to_string("/proc/stat")?;
        let line = stat.lines().find_map(|line| line.strip_prefix(&format!("cpu{} ", self.load_core)));
        let ticks: f64 = line.and_then(|line| line.split(' ').nth(6)).context("/proc/stat lacks the core")?.parse()?;
        Ok(ticks / rustix::param::clock_ticks_per_second() as f64)
    }

    /// The release binary, confined to the server's core with all its threads.
    pub(crate) fn tocsin(&self) -> Launcher {
        Launcher::new(&self.tocsin).through(self.on_server_core())
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        let _ = sched_setaffinity(None, &self.before);
    }
}

/// The middle of `values`, which are not empty.
pub(crate) fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

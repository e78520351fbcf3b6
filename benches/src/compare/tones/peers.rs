//! spandsp, through a driver that is compiled here, and multimon-ng, as programs that read a file of samples.

use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, ensure};
use tempfile::TempDir;
use tocsin_dsp::codec::Resampler;

const DRIVER: &str = include_str!("../../../peers/spandsp_dtmf.c");
/// The only rate that multimon-ng reads.
const MULTIMON_RATE: u32 = 22_050;

pub(super) struct Peers {
    folder: TempDir,
}

impl Peers {
    pub(super) fn new() -> anyhow::Result<Self> {
        let peers = Self { folder: tempfile::tempdir()? };
        std::fs::write(peers.path("driver.c"), DRIVER)?;
        let mut compile = Command::new("cc");
        compile.current_dir(&peers.folder).args(["-O2", "driver.c", "-o", "spandsp_dtmf", "-lspandsp"]);
        output(&mut compile).context("cannot build the spandsp driver: install gcc and libspandsp-dev")?;
        Ok(peers)
    }

    /// The keys in each `stretch` of `sound`.
    pub(super) fn spandsp_keys(&self, sound: &[i16], stretch: usize) -> anyhow::Result<Vec<String>> {
        Ok(self.spandsp("keys", sound, stretch)?.lines().map(str::to_owned).collect())
    }

    /// Nanoseconds for each of `packets`, which belong to `channels` in turn.
    pub(super) fn spandsp_cost(&self, packets: &[i16], channels: usize) -> anyhow::Result<f64> {
        Ok(self.spandsp("cost", packets, channels)?.trim().parse()?)
    }

    /// The rows of tones in `sound`, and the nanoseconds in user space that finding them took, without resampling.
    pub(super) fn multimon(&self, demodulator: &str, sound: &[i16]) -> anyhow::Result<(Vec<String>, f64)> {
        let mut resampler = Resampler::new(8000, MULTIMON_RATE)?;
        let mut resampled = vec![0; resampler.output_len(sound.len())];
        resampler.process(sound, &mut resampled);
        let mut command = Command::new("multimon-ng");
        command.args(["-q", "-c", "-a", demodulator, "-t", "raw"]).arg(self.store(&resampled)?);
        let before = children_user_ns();
        let text = output(&mut command).context("cannot run multimon-ng: install it")?;
        let rows = text.lines().filter_map(|line| Some(line.split_once(": ")?.1.replace('E', "R")));
        Ok((rows.collect(), children_user_ns() - before))
    }

    fn spandsp(&self, mode: &str, sound: &[i16], count: usize) -> anyhow::Result<String> {
        output(Command::new(self.path("spandsp_dtmf")).arg(mode).arg(self.store(sound)?).arg(count.to_string()))
    }

    fn store(&self, sound: &[i16]) -> anyhow::Result<PathBuf> {
        let path = self.path("sound.raw");
        std::fs::write(&path, sound.iter().flat_map(|sample| sample.to_ne_bytes()).collect::<Vec<u8>>())?;
        Ok(path)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }
}

fn output(command: &mut Command) -> anyhow::Result<String> {
    let output = command.output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr).trim());
    Ok(String::from_utf8(output.stdout)?)
}

/// Of the children that have been waited for: field 16 of proc_pid_stat(5), in hundredths of a second.
fn children_user_ns() -> f64 {
    let ticks = |stat: String| stat.rsplit_once(") ")?.1.split(' ').nth(13)?.parse::<f64>().ok();
    std::fs::read_to_string("/proc/self/stat").ok().and_then(ticks).map_or(f64::NAN, |ticks| ticks * 1e7)
}

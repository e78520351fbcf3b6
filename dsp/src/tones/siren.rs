//! The siren tone of German fire services: 675 and 1240 Hz together for some seconds, after a ZVEI call.
//!
//! It is reported when it ends, if it lasted half a second with both tones within 1.5% on average. Key 1 is only 3%
//! away, so the mean decides and not the single frame. Breaks of up to 100 ms are bridged.

use super::generate::SIREN_HZ;
use super::heard::extent;
use super::reading::Pair;
use super::{Heard, level};

const FRAME_TOLERANCE_HZ: f32 = 28.0;
const MEAN_TOLERANCE: f64 = 0.015;
const SHORTEST: i64 = 4000;
const LONGEST_BREAK: i64 = 800;
/// After this many frames the tones are taken for a siren, and no longer for part of a call.
const SETTLED_FRAMES: u32 = 2;

#[derive(Default)]
pub(super) struct Siren {
    frames: u32,
    /// The middles of the first and the last frame.
    first: i64,
    last: i64,
    hz_sums: [f64; 2],
    power_sum: f64,
}

impl Siren {
    pub(super) fn is_busy(&self) -> bool {
        self.frames > 0
    }

    /// Tells whether the frame is part of a siren tone.
    pub(super) fn follow(&mut self, pair: Option<&Pair>, middle: i64, report: &mut impl FnMut(Heard)) -> bool {
        if self.is_busy() && middle - self.last > LONGEST_BREAK.min(self.last - self.first + 160) {
            self.finish(report);
        }
        let Some(Pair { low, high, .. }) = pair else { return false };
        let near = (low.hz - SIREN_HZ[0]).abs().max((high.hz - SIREN_HZ[1]).abs()) < FRAME_TOLERANCE_HZ;
        if !near || low.power.max(high.power) > 10.0 * low.power.min(high.power) {
            return false;
        }
        if !self.is_busy() {
            self.first = middle;
        }
        self.frames = self.frames.saturating_add(1);
        self.last = middle;
        self.hz_sums[0] += f64::from(low.hz);
        self.hz_sums[1] += f64::from(high.hz);
        self.power_sum += f64::from(low.power + high.power);
        self.frames > SETTLED_FRAMES
    }

    /// Whether enough frames are nearer to the siren tone than to key 1, which one noisy stretch may not be.
    pub(super) fn is_in_tune(&self) -> bool {
        let off = |tone: usize| self.hz_sums[tone] / f64::from(self.frames) / f64::from(SIREN_HZ[tone]) - 1.0;
        self.frames > 2 * SETTLED_FRAMES && off(0).abs() < MEAN_TOLERANCE && off(1).abs() < MEAN_TOLERANCE
    }

    pub(super) fn finish(&mut self, report: &mut impl FnMut(Heard)) {
        let (frames, span) = (f64::from(self.frames), self.last - self.first);
        // At least half of the frames, which are at most 80 samples apart.
        if span >= SHORTEST && frames * 160.0 > span as f64 && self.is_in_tune() {
            let (at, samples) = extent(self.first - 20, self.last + 20);
            let level_dbm0 = level::dbm0((self.power_sum / frames / 2.0).sqrt() as f32);
            report(Heard::Siren { at, samples, level_dbm0 });
        }
        *self = Self::default();
    }
}

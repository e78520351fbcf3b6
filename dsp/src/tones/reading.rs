//! What one frame holds: a pair of tones, a single tone, or (nearly always) neither.
//!
//! A gate looks at eight spectra at once and passes the frames in which one or two peaks hold enough of the power.
//! Only those are measured. A peak's frequency comes from the magnitudes of its three bins, which for a sine under
//! a Hann window is exact. Peaks are sought as two neighbouring bins, so a sine between bins loses at most 0.8 dB.

use std::ops::Range;

use fearless_simd::{f32x8, prelude::*};

use super::spectrum::{BIN_HZ, BINS, Lanes, Spectra};
use super::{ToneSystem, level};

/// Bins are counted up to 3.4 kHz.
const TOP: usize = 56;
/// Under this bin are hum and the sub-audible squelch tones of radios, which no detector minds.
const BOTTOM: usize = 5;
/// Dial tones reach up to here.
const ABOVE_DIAL_TONE: usize = 10;
const LOW_GROUP: Range<usize> = 10..17;
const HIGH_GROUP: Range<usize> = 18..29;

/// Between the -36 dBm0 less 8 dB of twist that must be heard, and the -55 dBm0 that must not.
const QUIETEST_DBM0: f32 = -49.0;
/// A pair holds 0.74 of the power at 6 dB SNR, and a siren 0.5 at 0 dB.
const PAIR_SHARE: f32 = 0.4;
/// 14 dB: the twist that is accepted, and room for noise.
const PAIR_IMBALANCE: f32 = 25.0;
/// A tone holds 0.36 of the power at -3 dB SNR; the highest peak of white noise about 0.12.
const TONE_SHARE: f32 = 0.18;

/// A sine.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Peak {
    pub(super) hz: f32,
    /// The square of its amplitude.
    pub(super) power: f32,
}

/// A peak in each of the two DTMF groups. The other fields are powers.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Pair {
    pub(super) low: Peak,
    pub(super) high: Peak,
    /// Everything else above the dial tones.
    pub(super) rest: f32,
    /// The highest peak of that.
    pub(super) rival: f32,
    /// 160 to 280 Hz, where a voice has its pitch or its second harmonic.
    pub(super) voice: f32,
    /// 280 to 530 Hz, where dial tones are.
    pub(super) dial: f32,
}

/// The highest peak of a frame. The other fields are powers.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tone {
    pub(super) peak: Peak,
    /// Everything else.
    pub(super) rest: f32,
    /// The highest peak of that.
    pub(super) rival: f32,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Reading {
    pub(super) pair: Option<Pair>,
    pub(super) tone: Option<Tone>,
}

/// One bit a lane.
#[derive(Clone, Copy, Default)]
pub(super) struct Passed {
    pub(super) pairs: u8,
    pub(super) tones: u8,
}

pub(super) struct Gate {
    quietest: f32,
    /// The bins that the bank's five-tone systems use.
    band: Range<usize>,
}

impl Gate {
    pub(super) fn new(systems: &[ToneSystem]) -> Self {
        let hz = || systems.iter().flat_map(|system| system.tones().map(|tone| tone.1));
        let bins = hz().reduce(f32::min).zip(hz().reduce(f32::max));
        let band = bins.map(|(low, high)| (0.97 * low / BIN_HZ) as usize..(1.03 * high / BIN_HZ) as usize + 2);
        Self { quietest: level::amplitude(QUIETEST_DBM0).powi(2), band: band.unwrap_or(LOW_GROUP) }
    }

    /// Which of the `wanted` lanes are worth measuring.
    #[inline(always)]
    pub(super) fn pass<S: Simd>(&self, simd: S, spectra: &Spectra, wanted: Passed) -> Passed {
        let power = &spectra.power;
        let above_dial_tone = sum_of_lanes(simd, &power[ABOVE_DIAL_TONE..TOP]);
        let (low, high) = (peak_of_lanes(simd, &power[LOW_GROUP]), peak_of_lanes(simd, &power[HIGH_GROUP]));
        let (weak, strong) = (low.min(high), low.max(high));
        let pairs = weak.simd_gt(self.quietest)
            & (weak * PAIR_IMBALANCE).simd_gt(strong)
            & (low + high).simd_gt(above_dial_tone * PAIR_SHARE);
        let mut passed = Passed { pairs: pairs.to_bitmask() as u8 & wanted.pairs, tones: 0 };
        if wanted.tones != 0 {
            let all = above_dial_tone + sum_of_lanes(simd, &power[BOTTOM..ABOVE_DIAL_TONE]);
            let peak = peak_of_lanes(simd, &power[self.band.clone()]);
            let below = peak_of_lanes(simd, &power[BOTTOM - 1..=self.band.start]);
            let tones = peak.simd_gt(self.quietest) & peak.simd_gt(all * TONE_SHARE) & peak.simd_gt(below);
            passed.tones = tones.to_bitmask() as u8 & wanted.tones;
        }
        passed
    }

    /// Measures what passed the gate in `lane`.
    #[inline(always)]
    pub(super) fn read(&self, spectra: &Spectra, passed: Passed, lane: usize) -> Reading {
        let mut power = [0.0; BINS];
        for (power, lanes) in power.iter_mut().zip(&spectra.power[..TOP + 1]) {
            *power = lanes.0[lane];
        }
        Reading {
            pair: if passed.pairs >> lane & 1 == 1 { Some(pair(power)) } else { None },
            tone: if passed.tones >> lane & 1 == 1 { Some(tone(power, self.band.clone())) } else { None },
        }
    }
}

#[inline(always)]
fn sum_of_lanes<S: Simd>(simd: S, bins: &[Lanes<f32>]) -> f32x8<S> {
    // Four sums, so that each addition need not wait for the last.
    let mut sums = [f32x8::splat(simd, 0.0); 4];
    for (n, bin) in bins.iter().enumerate() {
        sums[n % 4] += f32x8::load_array_ref(simd, &bin.0);
    }
    (sums[0] + sums[1]) + (sums[2] + sums[3])
}

#[inline(always)]
fn peak_of_lanes<S: Simd>(simd: S, bins: &[Lanes<f32>]) -> f32x8<S> {
    let mut peak = f32x8::splat(simd, 0.0);
    for two in bins.windows(2) {
        peak = peak.max(f32x8::load_array_ref(simd, &two[0].0) + f32x8::load_array_ref(simd, &two[1].0));
    }
    peak
}

#[inline(always)]
fn pair(mut power: [f32; BINS]) -> Pair {
    let (voice, dial) = (power[3] + power[4], power[5..9].iter().sum());
    let (low_bin, high_bin) = (highest(&power, LOW_GROUP), highest(&power, HIGH_GROUP));
    let (low, high) = (measure(&power, low_bin), measure(&power, high_bin));
    remove(&mut power, low);
    remove(&mut power, high);
    let (rest, rival) = sum_and_peak(&power[ABOVE_DIAL_TONE..TOP]);
    Pair { low, high, rest, rival, voice, dial }
}

#[inline(always)]
fn tone(mut power: [f32; BINS], band: Range<usize>) -> Tone {
    let peak = measure(&power, highest(&power, band));
    remove(&mut power, peak);
    let (rest, rival) = sum_and_peak(&power[BOTTOM - 1..TOP]);
    Tone { peak, rest, rival }
}

/// The stronger bin of the strongest two neighbours.
#[inline(always)]
fn highest(power: &[f32; BINS], band: Range<usize>) -> usize {
    // Powers are not negative, so their bits sort as they do, and the lowest bits have room for the bin.
    let mut best = 0;
    for bin in band.start..band.end - 1 {
        best = best.max((power[bin] + power[bin + 1]).to_bits() & !63 | bin as u32);
    }
    let bin = best as usize & 63;
    bin + usize::from(power[bin + 1] > power[bin])
}

#[inline(always)]
fn measure(power: &[f32; BINS], bin: usize) -> Peak {
    let (below, at, above) = (power[bin - 1].sqrt(), power[bin].sqrt(), power[bin + 1].sqrt());
    let offset = 2.0 * (above - below) / (below + 2.0 * at + above);
    Peak { hz: (bin as f32 + offset) * BIN_HZ, power: power[bin - 1] + power[bin] + power[bin + 1] }
}

/// Clears the four bins of a sine's main lobe.
#[inline(always)]
fn remove(power: &mut [f32; BINS], peak: Peak) {
    let bin = (peak.hz / BIN_HZ) as usize;
    power[bin - 1..bin + 3].fill(0.0);
}

#[inline(always)]
fn sum_and_peak(power: &[f32]) -> (f32, f32) {
    let (mut sums, mut peak) = ([0.0; 4], 0);
    for (n, bin) in power.iter().enumerate() {
        sums[n % 4] += bin;
    }
    for two in power.windows(2) {
        peak = peak.max((two[0] + two[1]).to_bits());
    }
    ((sums[0] + sums[1]) + (sums[2] + sums[3]), f32::from_bits(peak))
}

//! From eight spectra to the readings of the few that could hold a tone.
//!
//! A frame passes when one or two peaks hold enough of its power. Peaks are sought as two neighbouring bins, so a
//! sine between bins loses at most 0.8 dB. A peak's frequency comes from the magnitudes of its three bins, which for
//! a sine under a Hann window is exact. Every walk along the bins serves all eight lanes.

use std::ops::Range;

use fearless_simd::{f32x8, i32x8, prelude::*};

use super::reading::{Pair, Peak, Tone};
use super::spectrum::{BIN_HZ, BINS, LANES, Lanes, SCALE};
use super::{ToneSystem, level};

type Power = [Lanes<f32>; BINS];

/// Under this bin are hum and the sub-audible squelch tones of radios, which five-tone does not mind.
const BOTTOM: usize = 5;
const VOICE: Range<usize> = 3..5;
const DIAL_TONES: Range<usize> = BOTTOM..9;
/// From above the dial tones to 3.4 kHz.
const BAND: Range<usize> = 10..56;
const LOW_GROUP: Range<usize> = 10..17;
const HIGH_GROUP: Range<usize> = 18..29;

/// Between the -36 dBm0 less 8 dB of twist that must be heard, and the -55 dBm0 that must not.
const QUIETEST_DBM0: f32 = -49.0;
/// A pair holds 0.74 of the power at 6 dB SNR, and a siren 0.5 at 0 dB.
const PAIR_SHARE: f32 = 0.4;
/// 13 dB: the twist that is accepted, and room for noise.
const PAIR_IMBALANCE: f32 = 20.0;
/// A tone holds 0.36 of the power at -3 dB SNR, and the highest peak of white noise about 0.12.
const TONE_SHARE: f32 = 0.17;
/// A tone under 60 ms has few frames, so it can spare fewer. More noise passes, which costs time.
const SHORT_TONE_SHARE: f32 = 0.15;

pub(super) struct Gate {
    quietest: f32,
    tone_share: f32,
    /// The bins that the bank's five-tone systems use, if it has any.
    tone_bins: Option<Range<usize>>,
}

/// The lanes that passed, one bit each, and their peaks as [`marked_peak`] gives them.
pub(super) struct Survey {
    pairs: u8,
    tones: u8,
    low: [f32; LANES],
    high: [f32; LANES],
    tone: [f32; LANES],
}

impl Gate {
    pub(super) fn new(systems: &[ToneSystem]) -> Self {
        let hz = || systems.iter().flat_map(|system| system.tones().map(|tone| tone.1));
        let bins = |(low, high): (f32, f32)| (0.97 * low / BIN_HZ) as usize..(1.03 * high / BIN_HZ) as usize + 2;
        Self {
            quietest: level::amplitude(QUIETEST_DBM0).powi(2) / SCALE,
            tone_share: if systems.iter().any(|system| system.tone_ms() < 60) { SHORT_TONE_SHARE } else { TONE_SHARE },
            tone_bins: hz().reduce(f32::min).zip(hz().reduce(f32::max)).map(bins),
        }
    }

    /// Looks for pairs in every lane, and for single tones in the lanes of `five_tone`.
    #[inline(always)]
    pub(super) fn survey<S: Simd>(&self, simd: S, power: &Power, five_tone: u8) -> Survey {
        let (band, dial) = (sum(simd, power, BAND), sum(simd, power, DIAL_TONES));
        let (low, high) = (marked_peak(simd, power, LOW_GROUP), marked_peak(simd, power, HIGH_GROUP));
        let (weak, strong) = (low.min(high), low.max(high));
        let pairs = weak.simd_gt(self.quietest)
            & (weak * PAIR_IMBALANCE).simd_gt(strong)
            & (low + high).simd_gt(band * PAIR_SHARE)
            & dial.mul_add(0.03, weak).simd_gt(sum(simd, power, VOICE));
        let (pairs, low, high) = (pairs.to_bitmask() as u8, low.to_array(), high.to_array());
        let mut survey = Survey { pairs, tones: 0, low, high, tone: [0.0; _] };
        if let Some(bins) = self.tone_bins.clone().filter(|_| five_tone != 0) {
            let all = band + dial + load(simd, power, DIAL_TONES.end);
            let below = marked_peak(simd, power, BOTTOM - 1..bins.start + 1);
            let tone = marked_peak(simd, power, bins);
            let tones = tone.simd_gt(below.max(self.quietest).max(all * self.tone_share));
            (survey.tones, survey.tone) = (tones.to_bitmask() as u8 & five_tone, tone.to_array());
        }
        survey
    }
}

impl Survey {
    /// Measures the single tones, and leaves `power` as it was.
    #[inline(always)]
    pub(super) fn tones<S: Simd>(&self, simd: S, power: &mut Power, mut found: impl FnMut(usize, Tone)) {
        if self.tones == 0 {
            return;
        }
        let (mut peaks, mut lobes) = ([Peak::default(); LANES], [[0.0; 4]; LANES]);
        for lane in lanes(self.tones) {
            peaks[lane] = measure(power, lane, self.tone[lane]);
            swap_lobe(power, lane, peaks[lane], &mut lobes[lane]);
        }
        let (rest, rival) = sum_and_peak(simd, power, BOTTOM - 1..BAND.end);
        for lane in lanes(self.tones) {
            swap_lobe(power, lane, peaks[lane], &mut lobes[lane]);
            found(lane, Tone { peak: peaks[lane], rest: rest[lane], rival: rival[lane] });
        }
    }

    /// Measures the pairs, and takes them out of `power`.
    #[inline(always)]
    pub(super) fn pairs<S: Simd>(&self, simd: S, power: &mut Power, mut found: impl FnMut(usize, Pair)) {
        if self.pairs == 0 {
            return;
        }
        let (voice, dial) = (sum(simd, power, VOICE) * SCALE, sum(simd, power, DIAL_TONES) * SCALE);
        let mut peaks = [[Peak::default(); 2]; LANES];
        for lane in lanes(self.pairs) {
            peaks[lane] = [measure(power, lane, self.low[lane]), measure(power, lane, self.high[lane])];
            for peak in peaks[lane] {
                swap_lobe(power, lane, peak, &mut [0.0; 4]);
            }
        }
        let (rest, rival) = sum_and_peak(simd, power, BAND);
        for lane in lanes(self.pairs) {
            let [low, high] = peaks[lane];
            found(lane, Pair { low, high, rest: rest[lane], rival: rival[lane], voice: voice[lane], dial: dial[lane] });
        }
    }
}

fn lanes(mut bits: u8) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (bits != 0).then_some(bits.trailing_zeros() as usize % LANES);
        bits &= bits.wrapping_sub(1);
        lane
    })
}

#[inline(always)]
fn load<S: Simd>(simd: S, power: &Power, bin: usize) -> f32x8<S> {
    f32x8::load_array_ref(simd, &power[bin].0)
}

/// Of an even number of bins.
#[inline(always)]
fn sum<S: Simd>(simd: S, power: &Power, bins: Range<usize>) -> f32x8<S> {
    let mut sum = load(simd, power, bins.start) + load(simd, power, bins.start + 1);
    for two in power[bins.start + 2..bins.end].as_chunks::<2>().0 {
        sum += f32x8::load_array_ref(simd, &two[0].0) + f32x8::load_array_ref(simd, &two[1].0);
    }
    sum
}

/// The highest sum of two neighbouring bins, with the lower one's number in place of its six lowest bits.
#[inline(always)]
fn marked_peak<S: Simd>(simd: S, power: &Power, bins: Range<usize>) -> f32x8<S> {
    let (mut peak, mut before) = (f32x8::splat(simd, 0.0), load(simd, power, bins.start));
    let mut number = i32x8::splat(simd, bins.start as i32);
    for bin in &power[bins.start + 1..bins.end] {
        let bin = f32x8::load_array_ref(simd, &bin.0);
        peak = peak.max(((before + bin).bitcast::<i32x8<S>>() & !63 | number).bitcast::<f32x8<S>>());
        (before, number) = (bin, number + 1);
    }
    peak
}

/// The sum of an even number of bins, and the highest sum of two neighbours, both scaled.
#[inline(always)]
fn sum_and_peak<S: Simd>(simd: S, power: &Power, bins: Range<usize>) -> (f32x8<S>, f32x8<S>) {
    let zero = f32x8::splat(simd, 0.0);
    let (mut sum, mut peak, mut before) = (zero, zero, zero);
    for two in power[bins].as_chunks::<2>().0 {
        let (first, second) = (f32x8::load_array_ref(simd, &two[0].0), f32x8::load_array_ref(simd, &two[1].0));
        sum += first + second;
        (peak, before) = (peak.max((first + second).max(before + first)), second);
    }
    (sum * SCALE, peak * SCALE)
}

#[inline(always)]
fn measure(power: &Power, lane: usize, marked: f32) -> Peak {
    let lower = marked.to_bits() as usize & 63;
    let bin = lower + usize::from(power[lower + 1].0[lane] > power[lower].0[lane]);
    let [below, at, above] = [bin - 1, bin, bin + 1].map(|bin| power[bin].0[lane]);
    let offset = 2.0 * (above.sqrt() - below.sqrt()) / (below.sqrt() + 2.0 * at.sqrt() + above.sqrt());
    Peak { hz: (bin as f32 + offset) * BIN_HZ, power: (below + at + above) * SCALE }
}

/// Exchanges the four bins of a sine's main lobe with `lobe`.
#[inline(always)]
fn swap_lobe(power: &mut Power, lane: usize, peak: Peak, lobe: &mut [f32; 4]) {
    let bin = (peak.hz / BIN_HZ) as u8 as usize;
    for (bin, value) in power[bin - 1..bin + 3].iter_mut().zip(lobe) {
        std::mem::swap(&mut bin.0[lane], value);
    }
}

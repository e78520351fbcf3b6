//! Whether a few frames in a row are a DTMF key.
//!
//! The limits are those of ITU-T Q.24 for North America, with each threshold between what must be accepted and what
//! must be refused. The length comes from the amplitudes, since a frame that a tone half fills shows half its
//! amplitude. All else is a mean in which the purest frames count most.
//!
//! A voice now and then meets those limits. It gives itself away by being a little wrong in several ways at once, so
//! each way adds to one sum of doubt, after an allowance for what white noise of the measured strength would do.

use std::ops::RangeInclusive;

use super::Key;
use super::reading::{self, NOISE_HZ, Pair};

/// The most frames that are weighed.
pub(super) const MAX_FRAMES: usize = 6;

/// In frames of 10 ms. Accept 40 ms, refuse 23 ms.
const SHORTEST: f32 = 2.75;
/// The high tone's power over the low tone's: -8 to +4 dB, and 2 dB to spare.
const TWIST: RangeInclusive<f32> = 0.1..=4.0;
/// Accept 1.5%, refuse 3.5%. Doubt begins at the first of these and is complete at the second.
const DETUNING: (f32, f32) = (0.016, 0.026);

// Each of these alone is enough to refuse a key.
/// A third tone, against the weaker of the two.
const STRAY: f32 = 0.12;
/// The pitch of a voice, against the weaker tone.
const VOICE: f32 = 0.3;
/// The standard deviation of the frequencies.
const WANDER_HZ: f32 = 10.0;
/// The standard deviation of the powers, against their means.
const FLUTTER: f32 = 0.5;
/// What the second frame lacks of its share of the power. A key is at full strength by then.
const SLOW_RISE: f32 = 0.6;
/// Everything else, against both tones.
const NOISE: f32 = 0.5;
/// [`STRAY`] and [`NOISE`] beside a dial tone, or the first formant of a vowel that could pass for one.
const OVER_DIAL_TONE: (f32, f32) = (0.04, 0.2);

pub(super) fn is_key(key: Key, frames: &[Pair]) -> bool {
    frames.len() as f32 >= SHORTEST && length(frames) >= SHORTEST && doubt(key, &Weighed::new(frames)) < 1.0
}

/// For how many frames' time both tones sounded.
fn length(frames: &[Pair]) -> f32 {
    let low = frames.iter().map(|frame| frame.low.power).fold(0.0, f32::max);
    let high = frames.iter().map(|frame| frame.high.power).fold(0.0, f32::max);
    frames.iter().map(|frame| (frame.low.power / low).min(frame.high.power / high).sqrt()).sum()
}

struct Weighed<'a> {
    frames: &'a [Pair],
    weights: [f32; MAX_FRAMES],
}

impl<'a> Weighed<'a> {
    fn new(frames: &'a [Pair]) -> Self {
        let mut weights = [0.0; MAX_FRAMES];
        for (weight, frame) in weights.iter_mut().zip(frames) {
            *weight = (frame.power() / (frame.rest + 0.002 * frame.power())).powi(2);
        }
        // The frames in which the tones start and stop are smeared, which noise hides.
        let top = frames.iter().map(Pair::power).fold(0.0, f32::max);
        for end in [0, frames.len() - 1] {
            weights[end] *= (frames[end].power() / top).powi(3);
        }
        let total: f32 = weights.iter().sum();
        Self { frames, weights: weights.map(|weight| weight / total) }
    }

    fn mean(&self, of: impl Fn(&Pair) -> f32) -> f32 {
        self.frames.iter().zip(self.weights).map(|(frame, weight)| weight * of(frame)).sum()
    }
}

fn doubt(key: Key, frames: &Weighed) -> f32 {
    let (low_hz, high_hz) = (frames.mean(|frame| frame.low.hz), frames.mean(|frame| frame.high.hz));
    let (low, high) = (frames.mean(|frame| frame.low.power), frames.mean(|frame| frame.high.power));
    // The siren tone, 1% off, is as near to key 1 as a key may be.
    let is_siren = low_hz < 684.0 && (1222.0..1260.0).contains(&high_hz);
    if is_siren || !TWIST.contains(&(high / low)) {
        return f32::INFINITY;
    }
    let (rest, rival) = (frames.mean(|frame| frame.rest), frames.mean(|frame| frame.rival));
    let (voice, dial) = (frames.mean(|frame| frame.voice), frames.mean(|frame| frame.dial));
    let (weak, noise) = (low.min(high), rest / (low + high));
    // The rest is 38 bins.
    let bin = (rest - rival) / 36.0;
    let against_tones = (rest - rival) * (1.0 / low + 1.0 / high);

    let (stray, dial_tone) = (reading::stray(rest, rival) / weak, ((dial - 10.0 * bin) / weak).clamp(0.0, 1.0));

    let [row_hz, column_hz] = key.frequencies();
    let detuned = |hz: f32, nominal: f32| ((hz / nominal - 1.0).abs() - DETUNING.0) / (DETUNING.1 - DETUNING.0);
    let wander = frames.mean(|frame| (frame.low.hz - low_hz).powi(2) + (frame.high.hz - high_hz).powi(2));
    let flutter = frames.mean(|frame| (frame.low.power / low - 1.0).powi(2) + (frame.high.power / high - 1.0).powi(2));
    let faults = [
        detuned(low_hz, row_hz),
        detuned(high_hz, column_hz),
        stray / STRAY,
        // The 350 Hz of a dial tone leaks a little into the bins of the voice.
        (voice - 6.0 * bin - 0.03 * dial) / weak / VOICE,
        (wander - NOISE_HZ.powi(2) * against_tones).max(0.0).sqrt() / WANDER_HZ,
        (flutter - 0.12 * against_tones).max(0.0).sqrt() / FLUTTER,
        (0.8 - frames.frames[1].power() / (low + high)) / SLOW_RISE,
        noise / NOISE,
        dial_tone * stray / OVER_DIAL_TONE.0,
        dial_tone * noise / OVER_DIAL_TONE.1,
    ];
    faults.iter().map(|fault| fault.max(0.0).powi(2)).sum()
}

//! Joining audio to itself where the waveform repeats, so that time is gained or lost without a click.

use std::ops::RangeInclusive;

use fearless_simd::{Level, dispatch};

/// Shortens `samples` at their start by one of the lengths in `cuts`, and returns that length, `cut`. What is left is
/// `samples[cut..]`, which now begins as `samples` did and blends over `overlap` samples into what it was.
///
/// The length chosen is the one at which the waveform best repeats. Returns 0 if there are too few samples.
pub fn shorten(samples: &mut [i16], cuts: RangeInclusive<usize>, overlap: usize) -> usize {
    let cuts = overlap.max(*cuts.start())..=samples.len().saturating_sub(overlap).min(*cuts.end());
    if cuts.is_empty() {
        return 0;
    }
    let cut = best_lag(&samples[..overlap], cuts, |lag| &samples[lag..]);
    let (removed, kept) = samples.split_at_mut(cut);
    cross_fade(&removed[..overlap], kept);
    cut
}

/// The lag whose `candidate` starts most like `pattern`, by normalised correlation; of equals, the longest.
pub(crate) fn best_lag<'a>(
    pattern: &[i16],
    lags: RangeInclusive<usize>,
    candidate: impl Fn(usize) -> &'a [i16],
) -> usize {
    let mut best = (f32::MIN, *lags.end());
    for lag in lags {
        let score = dispatch!(Level::new(), _ => likeness(pattern, candidate(lag)));
        if score >= best.0 {
            best = (score, lag);
        }
    }
    best.1
}

#[inline(always)]
fn likeness(pattern: &[i16], candidate: &[i16]) -> f32 {
    let (mut product, mut energy) = (0_i64, 1_i64);
    for (&expected, &found) in pattern.iter().zip(candidate) {
        product = product.wrapping_add((i32::from(expected) * i32::from(found)).into());
        energy = energy.wrapping_add((i32::from(found) * i32::from(found)).into());
    }
    product as f32 / (energy as f32).sqrt()
}

/// Makes `into` start as `from` does, and be itself again where `from` ends.
pub(crate) fn cross_fade(from: &[i16], into: &mut [i16]) {
    let step = 1.0 / (from.len() + 1) as f32;
    for (index, (&from, into)) in from.iter().zip(into).enumerate() {
        *into = (f32::from(from) + (f32::from(*into) - f32::from(from)) * step * (index + 1) as f32) as i16;
    }
}

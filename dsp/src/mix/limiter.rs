//! A peak limiter that adds no delay.
//!
//! While a sum fits 16 bits it passes bit for bit. A frame that does not fit is turned down until its peak is at
//! -1 dBFS, along a ramp that ends at the first sample that would have overshot. The gain is held for ten frames and
//! then rises by 0.25 dB a frame. The look-ahead is the frame itself, so an overshoot in its first samples is met by a
//! step in gain; no sample is ever clipped.

use fearless_simd::{Level, dispatch};

const CEILING: f32 = 29204.0;
const HOLD_FRAMES: u8 = 10;
const RELEASE: f32 = 1.029;

/// Brings one stream of sums back to 16 bits, a frame of about 20 ms at a time.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limiter {
    gain: f32,
    hold: u8,
}

impl Default for Limiter {
    fn default() -> Self {
        Self::new()
    }
}

impl Limiter {
    /// A limiter at rest.
    pub const fn new() -> Self {
        Self { gain: 1.0, hold: 0 }
    }

    /// Limits as many samples as both `sum` and `out` have.
    pub fn process(&mut self, sum: &[i32], out: &mut [i16]) {
        let len = sum.len().min(out.len());
        dispatch!(Level::new(), _ => self.limit(&sum[..len], &mut out[..len]));
    }

    #[inline(always)]
    fn limit(&mut self, sum: &[i32], out: &mut [i16]) {
        // One's complement, so that -32768 counts as fitting.
        let mut peak = 0;
        for (out, &sum) in out.iter_mut().zip(sum) {
            peak = peak.max(sum ^ (sum >> 31));
            *out = sum as i16;
        }
        let fits = peak <= i16::MAX.into();
        if fits && self.gain == 1.0 {
            return;
        }
        let allowed = if fits { 1.0 } else { CEILING / peak as f32 };
        let from = self.gain;
        let mut ramp = sum.len();
        if allowed < from {
            ramp = sum.iter().position(|&sum| (sum as f32 * from).abs() > CEILING).unwrap_or(ramp);
            (self.gain, self.hold) = (allowed, HOLD_FRAMES);
        } else if self.hold > 0 {
            self.hold -= 1;
        } else {
            self.gain = allowed.min(from * RELEASE);
        }
        let slope = (self.gain - from) / ramp.max(1) as f32;
        scale(&sum[..ramp], &mut out[..ramp], from, slope);
        scale(&sum[ramp..], &mut out[ramp..], self.gain, 0.0);
    }
}

/// The caller sees to it that every product fits 16 bits.
#[inline(always)]
fn scale(sum: &[i32], out: &mut [i16], gain: f32, slope: f32) {
    // Adding 1.5 * 2^23 leaves the rounded value in the low bits. Unlike a saturating cast, that vectorises.
    const ROUNDER: f32 = 12_582_912.0;
    for (index, (out, &sum)) in out.iter_mut().zip(sum).enumerate() {
        *out = (sum as f32 * (gain + slope * index as i32 as f32) + ROUNDER).to_bits() as i16;
    }
}

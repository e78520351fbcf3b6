//! Sample rate conversion by a polyphase Kaiser-windowed sinc, 48 samples of the lower rate long.
//!
//! The response is flat to 0.425 of the lower rate (3400 Hz at 8 kHz) and 75 dB down from 0.53 of it. The delay is 24
//! samples of the lower rate: 3 ms at 8 kHz. Nothing else is held back, so 20 ms in is always 20 ms out, which the
//! mixer depends on. A ratio with more phases than are stored uses the nearest earlier one, which is good to 55 dB.

use std::f64::consts::PI;
use std::ops::RangeInclusive;

use fearless_simd::prelude::*;
use fearless_simd::{Level, dispatch, f32x16};

use super::CodecError;

/// The filter's length in samples of the lower rate.
const SPAN: usize = 48;
/// The half-amplitude point as a part of the lower rate.
const CUTOFF: f64 = 0.477;
const KAISER_BETA: f64 = 7.8;
/// Phases stored per sample of the lower rate, at most: what 11,025 to 32,000 Hz takes.
const MAX_PHASES: usize = 1280;
/// Input samples taken at a time.
const BLOCK: usize = 480;
const LANES: usize = 16;

/// Converts a stream from one sample rate to another.
#[derive(Clone)]
pub struct Resampler {
    /// `up` samples come out for every `down` that go in.
    up: usize,
    down: usize,
    taps: usize,
    phases: usize,
    /// A row of `taps` coefficients for each phase.
    filter: Box<[f32]>,
    /// The last `taps - 1` input samples, then room for a block.
    window: Box<[f32]>,
    /// When the next output sample falls, in `1 / up` of an input sample from the next input sample.
    next: usize,
}

impl Resampler {
    pub(crate) const RATES: RangeInclusive<u32> = 4000..=384_000;

    /// Both rates are in Hz, from 4 to 384 kHz. Between equal rates samples pass unchanged and at once.
    pub fn new(from: u32, to: u32) -> Result<Self, CodecError> {
        if let Some(rate) = [from, to].into_iter().find(|rate| !Self::RATES.contains(rate)) {
            return Err(CodecError::Rate { rate, min: *Self::RATES.start(), max: *Self::RATES.end() });
        }
        let (mut common, mut rest) = (from, to);
        while rest != 0 {
            (common, rest) = (rest, common % rest);
        }
        let (up, down) = ((to / common) as usize, (from / common) as usize);
        if up == down {
            return Ok(Self { up, down, taps: 0, phases: 0, filter: Box::default(), window: Box::default(), next: 0 });
        }
        let wider = up.max(down);
        let taps = (SPAN * wider).div_ceil(up).next_multiple_of(LANES);
        let phases = up.min((MAX_PHASES * up).div_ceil(wider));
        let cutoff = CUTOFF * up as f64 / wider as f64;
        let filter = (0..phases).flat_map(|phase| row(taps, phase as f64 / phases as f64, cutoff)).collect();
        Ok(Self { up, down, taps, phases, filter, window: vec![0.0; taps - 1 + BLOCK].into(), next: 0 })
    }

    /// How many samples the next call gives for `input_len` samples.
    pub fn output_len(&self, input_len: usize) -> usize {
        (input_len as u64 * self.up as u64).saturating_sub(self.next as u64).div_ceil(self.down as u64) as usize
    }

    /// By how many output samples the output lags. Follow the input with this much silence to get all of it out.
    pub fn delay(&self) -> usize {
        (self.taps / 2 * self.up + self.down / 2) / self.down
    }

    /// Forgets the stream so far.
    pub fn reset(&mut self) {
        self.window.fill(0.0);
        self.next = 0;
    }

    /// Takes all of `input`, and returns how many samples it wrote. What `output` has no room for is lost.
    pub fn process(&mut self, input: &[i16], output: &mut [i16]) -> usize {
        dispatch!(Level::new(), simd => self.run(simd, input, output, f32::from, |sample| sample as i16))
    }

    /// As [`process`](Self::process), for sums of samples that may exceed 16 bits.
    pub fn process_sums(&mut self, input: &[i32], output: &mut [i32]) -> usize {
        dispatch!(Level::new(), simd => self.run(simd, input, output, |sum| sum as f32, |sum| sum as i32))
    }

    #[inline(always)]
    fn run<T: Copy>(
        &mut self,
        simd: impl Simd,
        input: &[T],
        output: &mut [T],
        widen: impl Fn(T) -> f32,
        narrow: impl Fn(f32) -> T,
    ) -> usize {
        let Self { up, down, taps, phases, .. } = *self;
        if up == down {
            let len = input.len().min(output.len());
            output[..len].copy_from_slice(&input[..len]);
            return len;
        }
        let (stride, phase_step) = (down / up, down % up);
        let (mut start, mut phase, mut written) = (self.next / up, self.next % up, 0);
        for block in input.chunks(BLOCK) {
            for (slot, &sample) in self.window[taps - 1..].iter_mut().zip(block) {
                *slot = widen(sample);
            }
            while start < block.len() {
                if let Some(slot) = output.get_mut(written) {
                    let row = if phases == up { phase } else { phase * phases / up };
                    let sample = dot(simd, &self.filter[row * taps..][..taps], &self.window[start..][..taps]);
                    *slot = narrow(sample.round_ties_even());
                    written += 1;
                }
                (start, phase) = (start + stride, phase + phase_step);
                if phase >= up {
                    (start, phase) = (start + 1, phase - up);
                }
            }
            start -= block.len();
            self.window.copy_within(block.len()..block.len() + taps - 1, 0);
        }
        self.next = start * up + phase;
        written
    }
}

/// The order of the additions is fixed, so every instruction set gives the same bits.
#[inline(always)]
fn dot<S: Simd>(simd: S, left: &[f32], right: &[f32]) -> f32 {
    let mut lanes = f32x16::splat(simd, 0.0);
    for (left, right) in left.as_chunks::<LANES>().0.iter().zip(right.as_chunks::<LANES>().0) {
        lanes += f32x16::from_slice(simd, left) * f32x16::from_slice(simd, right);
    }
    let (low, high) = lanes.split();
    let (low, high) = (low + high).split();
    let [a, b, c, d]: [f32; 4] = (low + high).into();
    (a + c) + (b + d)
}

/// The coefficients for an output sample `fraction` of an input sample after the newest input, with unity gain.
fn row(taps: usize, fraction: f64, cutoff: f64) -> impl Iterator<Item = f32> {
    let half = taps as f64 / 2.0;
    let weights: Vec<f64> = (0..taps)
        .map(|tap| {
            let distance = half - 1.0 - tap as f64 + fraction;
            let angle = 2.0 * PI * cutoff * distance;
            let sinc = if angle == 0.0 { 1.0 } else { angle.sin() / angle };
            sinc * bessel_i0(KAISER_BETA * (1.0 - (distance / half).powi(2)).max(0.0).sqrt())
        })
        .collect();
    let total: f64 = weights.iter().sum();
    weights.into_iter().map(move |weight| (weight / total) as f32)
}

fn bessel_i0(x: f64) -> f64 {
    let mut root = 1.0;
    let terms = (1..24).map(|k| {
        root *= x / (2.0 * f64::from(k));
        root * root
    });
    1.0 + terms.sum::<f64>()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_vector_and_scalar_filters_give_the_same_bits() {
        let mut random = fastrand::Rng::with_seed(1);
        let [left, right] = [(); 2].map(|()| (0..288).map(|_| random.f32() - 0.5).collect::<Vec<_>>());
        let lane = |first: usize| (first..288).step_by(LANES).fold(0.0, |sum, at| sum + left[at] * right[at]);
        let four = |first: usize| (lane(first) + lane(first + 8)) + (lane(first + 4) + lane(first + 12));
        for level in [Level::baseline(), Level::new()] {
            assert_eq!(dispatch!(level, simd => dot(simd, &left, &right)), (four(0) + four(2)) + (four(1) + four(3)));
        }
    }
}

//! Element-wise kernels. Each works on as many samples as its shortest argument has.

use fearless_simd::{Level, dispatch};

/// Adds `samples` to `sum`.
pub fn add(sum: &mut [i32], samples: &[i16]) {
    dispatch!(Level::new(), _ => combine(sum, samples, |sum, sample| sum.wrapping_add(sample.into())));
}

/// Adds `other` to `sum`.
pub fn add_sums(sum: &mut [i32], other: &[i32]) {
    dispatch!(Level::new(), _ => combine(sum, other, i32::wrapping_add));
}

/// Takes `samples` out of `sum`.
pub fn subtract(sum: &mut [i32], samples: &[i16]) {
    dispatch!(Level::new(), _ => combine(sum, samples, |sum, sample| sum.wrapping_sub(sample.into())));
}

/// Sets `sum` to `samples` times `gain`, which is held to between 0 and 16 and applied in steps of 1/4096.
pub fn amplify(sum: &mut [i32], samples: &[i16], gain: f32) {
    let factor = ((gain * 4096.0).round() as i32).clamp(0, 65535);
    dispatch!(Level::new(), _ => combine(sum, samples, |_, sample| (i32::from(sample) * factor + 2048) >> 12));
}

#[inline(always)]
fn combine<T: Copy>(sum: &mut [i32], other: &[T], operation: impl Fn(i32, T) -> i32) {
    for (sum, &other) in sum.iter_mut().zip(other) {
        *sum = operation(*sum, other);
    }
}

/// How loud a frame is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Loudness {
    /// The lowest sample, or zero if none is lower.
    pub lowest: i16,
    /// The highest sample, or zero if none is higher.
    pub highest: i16,
    /// The mean of the samples' magnitudes: 0.9 of a sine's RMS.
    pub mean: u16,
}

impl Loudness {
    /// Measures a frame. Samples past the 65,536th are ignored.
    pub fn of(samples: &[i16]) -> Self {
        let samples = &samples[..samples.len().min(1 << 16)];
        dispatch!(Level::new(), _ => Self::measure(samples))
    }

    /// The largest magnitude.
    pub fn peak(self) -> u16 {
        self.lowest.unsigned_abs().max(self.highest.unsigned_abs())
    }

    #[inline(always)]
    fn measure(samples: &[i16]) -> Self {
        let (mut lowest, mut highest, mut total) = (0, 0, 0_u32);
        for &sample in samples {
            lowest = sample.min(lowest);
            highest = sample.max(highest);
            total = total.wrapping_add(sample.unsigned_abs().into());
        }
        Self { lowest, highest, mean: (total / samples.len().max(1) as u32) as u16 }
    }
}

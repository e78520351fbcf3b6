//! The power spectra of eight frames at once, each in its own vector lane.
//!
//! A frame is 128 samples under a Hann window, so a bin is 62.5 Hz wide and a sine is 30 dB down two bins away. The
//! transform is Cooley and Tukey's, as 16 by 8: eight real transforms of 16 points, then one transform of 8 points
//! for each of their nine distinct outputs. Lanes never mix, so after one transposition of the input there is
//! no shuffle, which is what a library's transform of a single short frame spends much of its time on.

use std::f32::consts::{FRAC_1_SQRT_2, TAU};

use fearless_simd::{f32x8, i16x8, i32x4, i32x8, prelude::*};

pub(super) const LANES: usize = 8;
pub(super) const FRAME: usize = 128;
pub(super) const BINS: usize = FRAME / 2 + 1;
pub(super) const BIN_HZ: f32 = super::RATE as f32 / FRAME as f32;

/// Turns the sum of a sine's bins into the square of its amplitude. Samples enter in the top half of 32 bits, and a
/// Hann window passes a quarter of the length times the amplitude, spread over 1.5 bins.
pub(super) const SCALE: f32 = 1.0 / (65536.0 * 65536.0 * (FRAME * FRAME / 16) as f32 * 1.5);

/// One value for each lane.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
pub(super) struct Lanes<T>(pub(super) [T; LANES]);

type Complex<S> = (f32x8<S>, f32x8<S>);

/// The transform's tables and working space.
pub(super) struct Spectra {
    /// `window[column][row]` weighs sample `8 * row + column`, in the first half of the frame.
    window: [[f32; 8]; 8],
    /// The cosine and sine of `-row * column / 128` of a turn.
    twiddles: [[(f32, f32); 8]; 8],
    /// Samples `2 * n` and `2 * n + 1` in the low and high half of `pairs[n]`.
    pairs: [Lanes<i32>; FRAME / 2],
    /// The real and imaginary outputs of the first stage, by row and column. Rows 0 and 8 are real, and share a place.
    middle: [[[Lanes<f32>; 2]; 8]; 8],
    /// The result, to be multiplied by [`SCALE`].
    pub(super) power: [Lanes<f32>; BINS],
}

impl Spectra {
    pub(super) fn new() -> Self {
        use std::array::from_fn;
        let turn = |steps: f32| TAU * steps / FRAME as f32;
        let hann = |n: usize| 0.5 - 0.5 * turn(n as f32 + 0.5).cos();
        let twiddle = |steps: usize| (turn(steps as f32).cos(), -turn(steps as f32).sin());
        Self {
            window: from_fn(|column| from_fn(|row| hann(8 * row + column))),
            twiddles: from_fn(|row| from_fn(|column| twiddle(row * column))),
            pairs: [Lanes::default(); _],
            middle: Default::default(),
            power: [Lanes::default(); _],
        }
    }

    #[inline(always)]
    pub(super) fn transform<S: Simd>(&mut self, simd: S, frames: [&[i16; FRAME]; LANES]) {
        self.transpose(simd, frames);
        for pair in 0..4 {
            self.first_stage::<S, 16>(simd, 2 * pair);
        }
        // In one loop with the above, the shared loads would not fit in the registers.
        for pair in 0..4 {
            self.first_stage::<S, 0>(simd, 2 * pair + 1);
        }
        self.bins_of_real_rows(simd);
        for row in 1..8 {
            self.bins_of_row(simd, row);
        }
    }

    #[inline(always)]
    fn transpose<S: Simd>(&mut self, simd: S, frames: [&[i16; FRAME]; LANES]) {
        for (run, pairs) in self.pairs.as_chunks_mut::<4>().0.iter_mut().enumerate() {
            let low = transpose_four(simd, [frames[0], frames[1], frames[2], frames[3]], 8 * run);
            let high = transpose_four(simd, [frames[4], frames[5], frames[6], frames[7]], 8 * run);
            for n in 0..4 {
                low[n].combine(high[n]).store_array(&mut pairs[n].0);
            }
        }
    }

    /// Windows and transforms every eighth sample from `column` on. `SHIFT` brings it to the top of its pair. Below
    /// an odd sample the even one stays, and adds less than one step of the 16-bit scale.
    #[inline(always)]
    fn first_stage<S: Simd, const SHIFT: u32>(&mut self, simd: S, column: usize) {
        let zero = f32x8::splat(simd, 0.0);
        let (mut sums, mut differences) = ([zero; 8], [zero; 8]);
        for row in 0..8 {
            let (early, late) = (&self.pairs[4 * row + column / 2].0, &self.pairs[4 * row + 32 + column / 2].0);
            let early: f32x8<S> = (i32x8::load_array_ref(simd, early) << SHIFT).to_float();
            let late: f32x8<S> = (i32x8::load_array_ref(simd, late) << SHIFT).to_float();
            // Half a frame on, the window is one less what it is here.
            let weight = self.window[column][row];
            let late = (-late).mul_add(weight, late);
            (sums[row], differences[row]) = (early.mul_add(weight, late), early.mul_sub(weight, late));
        }
        let (even, odd) = (real_eight(sums), odd_of_sixteen(differences));
        let rows = [(even[0].0, even[4].0), odd[0], even[1], odd[1], even[2], odd[2], even[3], odd[3]];
        for ((re, im), row) in rows.into_iter().zip(&mut self.middle) {
            re.store_array(&mut row[column][0].0);
            im.store_array(&mut row[column][1].0);
        }
    }

    #[inline(always)]
    fn bins_of_real_rows<S: Simd>(&mut self, simd: S) {
        for (n, bin) in real_eight(self.real_row(simd, 0)).into_iter().enumerate() {
            norm(bin).store_array(&mut self.power[16 * n].0);
        }
        // Row 8's twiddles are sixteenths of a turn, which makes its bins the odd ones of sixteen points.
        for (n, bin) in odd_of_sixteen(self.real_row(simd, 1)).into_iter().enumerate() {
            norm(bin).store_array(&mut self.power[16 * n + 8].0);
        }
    }

    #[inline(always)]
    fn real_row<S: Simd>(&self, simd: S, part: usize) -> [f32x8<S>; 8] {
        let mut values = [f32x8::splat(simd, 0.0); 8];
        for (value, cell) in values.iter_mut().zip(&self.middle[0]) {
            *value = f32x8::load_array_ref(simd, &cell[part].0);
        }
        values
    }

    #[inline(always)]
    fn bins_of_row<S: Simd>(&mut self, simd: S, row: usize) {
        let mut values = [(f32x8::splat(simd, 0.0), f32x8::splat(simd, 0.0)); 8];
        for (column, value) in values.iter_mut().enumerate() {
            let [re, im] = &self.middle[row][column];
            let (re, im) = (f32x8::load_array_ref(simd, &re.0), f32x8::load_array_ref(simd, &im.0));
            let (cos, sin) = self.twiddles[row][column];
            *value = if column == 0 { (re, im) } else { (re.mul_sub(cos, im * sin), re.mul_add(sin, im * cos)) };
        }
        let bins = complex_eight(values);
        for n in 0..4 {
            // The upper half of a real signal's spectrum mirrors the lower.
            norm(bins[n]).store_array(&mut self.power[16 * n + row].0);
            norm(bins[7 - n]).store_array(&mut self.power[16 * n + 16 - row].0);
        }
    }
}

/// Four pairs of samples from each of four frames, as one vector for each pair.
#[inline(always)]
fn transpose_four<S: Simd>(simd: S, frames: [&[i16; FRAME]; 4], at: usize) -> [i32x4<S>; 4] {
    let mut rows = [i32x4::splat(simd, 0); 4];
    for n in 0..4 {
        rows[n] = i16x8::from_slice(simd, &frames[n][at..at + 8]).bitcast();
    }
    let (even, odd) = (rows[0].interleave(rows[2]), rows[1].interleave(rows[3]));
    let (low, high) = (even.0.interleave(odd.0), even.1.interleave(odd.1));
    [low.0, low.1, high.0, high.1]
}

#[inline(always)]
fn norm<S: Simd>((re, im): Complex<S>) -> f32x8<S> {
    re.mul_add(re, im * im)
}

/// Bins 0 to 4 of eight real values.
#[inline(always)]
fn real_eight<S: Simd>(x: [f32x8<S>; 8]) -> [Complex<S>; 5] {
    let zero = f32x8::splat(x[0].simd, 0.0);
    let (s0, s1, s2, s3) = (x[0] + x[4], x[1] + x[5], x[2] + x[6], x[3] + x[7]);
    let (d0, d1, d2, d3) = (x[0] - x[4], x[1] - x[5], x[2] - x[6], x[3] - x[7]);
    let (even, odd, re, im) = (s0 + s2, s1 + s3, d1 - d3, d1 + d3);
    [
        (even + odd, zero),
        (re.mul_add(FRAC_1_SQRT_2, d0), im.mul_sub(-FRAC_1_SQRT_2, d2)),
        (s0 - s2, s3 - s1),
        (re.mul_add(-FRAC_1_SQRT_2, d0), im.mul_add(-FRAC_1_SQRT_2, d2)),
        (even - odd, zero),
    ]
}

/// Bins 1, 3, 5 and 7 of sixteen real values, from the first eight less the last eight.
#[inline(always)]
fn odd_of_sixteen<S: Simd>(d: [f32x8<S>; 8]) -> [Complex<S>; 4] {
    // Of a sixteenth of a turn.
    const COS: f32 = 0.923_879_5;
    const SIN: f32 = 0.382_683_43;
    let (a1, a2, a3) = (d[1] - d[7], d[2] - d[6], d[3] - d[5]);
    let (b1, b2, b3) = (d[1] + d[7], d[2] + d[6], d[3] + d[5]);
    let (re17, re35) = (a2.mul_add(FRAC_1_SQRT_2, d[0]), a2.mul_add(-FRAC_1_SQRT_2, d[0]));
    let (im17, im35) = (b2.mul_add(FRAC_1_SQRT_2, d[4]), b2.mul_sub(FRAC_1_SQRT_2, d[4]));
    let (p1, p3) = (a1.mul_add(COS, a3 * SIN), a1.mul_sub(SIN, a3 * COS));
    let (q1, q3) = (b1.mul_sub(-SIN, b3 * COS), b1.mul_add(-COS, b3 * SIN));
    [(re17 + p1, q1 - im17), (re35 + p3, q3 - im35), (re35 - p3, q3 + im35), (re17 - p1, q1 + im17)]
}

#[inline(always)]
fn complex_four<S: Simd>(x: [Complex<S>; 4]) -> [Complex<S>; 4] {
    let (s0, d0) = ((x[0].0 + x[2].0, x[0].1 + x[2].1), (x[0].0 - x[2].0, x[0].1 - x[2].1));
    let (s1, d1) = ((x[1].0 + x[3].0, x[1].1 + x[3].1), (x[1].0 - x[3].0, x[1].1 - x[3].1));
    [(s0.0 + s1.0, s0.1 + s1.1), (d0.0 + d1.1, d0.1 - d1.0), (s0.0 - s1.0, s0.1 - s1.1), (d0.0 - d1.1, d0.1 + d1.0)]
}

#[inline(always)]
fn complex_eight<S: Simd>(x: [Complex<S>; 8]) -> [Complex<S>; 8] {
    const H: f32 = FRAC_1_SQRT_2;
    let (e, o) = (complex_four([x[0], x[2], x[4], x[6]]), complex_four([x[1], x[3], x[5], x[7]]));
    let (t1, t3) = ((o[1].0 + o[1].1, o[1].1 - o[1].0), (o[3].1 - o[3].0, o[3].0 + o[3].1));
    [
        (e[0].0 + o[0].0, e[0].1 + o[0].1),
        (t1.0.mul_add(H, e[1].0), t1.1.mul_add(H, e[1].1)),
        (e[2].0 + o[2].1, e[2].1 - o[2].0),
        (t3.0.mul_add(H, e[3].0), t3.1.mul_add(-H, e[3].1)),
        (e[0].0 - o[0].0, e[0].1 - o[0].1),
        (t1.0.mul_add(-H, e[1].0), t1.1.mul_add(-H, e[1].1)),
        (e[2].0 - o[2].1, e[2].1 + o[2].0),
        (t3.0.mul_add(-H, e[3].0), t3.1.mul_add(H, e[3].1)),
    ]
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use fearless_simd::{Level, dispatch};

    use super::*;

    fn by_definition(frame: &[i16; FRAME], bin: usize) -> f64 {
        let windowed = |n: usize| f64::from(frame[n]) * (0.5 - 0.5 * (TAU * (n as f64 + 0.5) / 128.0).cos());
        let part =
            |wave: fn(f64) -> f64| (0..FRAME).map(|n| windowed(n) * wave(TAU * (n * bin) as f64 / 128.0)).sum::<f64>();
        part(f64::cos).hypot(part(f64::sin)) / 32.0 / 1.5f64.sqrt()
    }

    #[test]
    fn the_vector_and_the_scalar_transform_match_the_definition_within_one_step() {
        let mut rng = fastrand::Rng::with_seed(1);
        let frames: [[i16; FRAME]; LANES] = std::array::from_fn(|lane| [0; FRAME].map(|_| rng.i16(..) >> lane));
        for level in [Level::new(), Level::baseline(), Level::fallback()] {
            let mut spectra = Spectra::new();
            dispatch!(level, simd => spectra.transform(simd, frames.each_ref()));
            for (bin, powers) in spectra.power.iter().enumerate() {
                for (frame, power) in frames.iter().zip(powers.0) {
                    assert!((f64::from(power * SCALE).sqrt() - by_definition(frame, bin)).abs() < 1.0, "{bin}");
                }
            }
        }
    }
}

//! The spectrum of a sound over time, in a bounded number of columns.
//!
//! Columns start 1 ms apart. Whenever there are too many, neighbours merge and keep the louder value of each bin, so
//! a short tone stays visible in a long recording.

use std::f32::consts::TAU;

use tocsin_dsp::tones::RATE;

/// From 0 to 4 kHz.
pub(super) const BINS: usize = 128;
const MAX_COLUMNS: usize = 1600;
/// 20 ms: short enough for the shortest tones, and long enough to part the nearest.
const WINDOW: usize = 160;
const LONGEST_HOP: usize = 64;

pub(super) struct Spectrogram {
    window: [f32; WINDOW],
    /// The mix of the channels, from half a window before the next transform's middle.
    pending: Vec<f32>,
    /// That middle, in samples.
    position: usize,
    column_samples: usize,
    /// Powers.
    pub(super) columns: Vec<[f32; BINS]>,
}

impl Spectrogram {
    pub(super) fn new() -> Self {
        let window = std::array::from_fn(|n| 0.5 - 0.5 * (TAU * (n as f32 + 0.5) / WINDOW as f32).cos());
        Self { window, pending: vec![0.0; WINDOW / 2], position: 0, column_samples: 8, columns: Vec::new() }
    }

    pub(super) fn columns_a_second(&self) -> f64 {
        f64::from(RATE) / self.column_samples as f64
    }

    pub(super) fn extend(&mut self, channels: &[Vec<i16>]) {
        let mix = |n: usize| channels.iter().map(|samples| f32::from(samples[n])).sum::<f32>();
        self.pending.extend((0..channels[0].len()).map(mix));
        let mut start = 0;
        while let Some(samples) = self.pending.get(start..start + WINDOW) {
            let mut frame = [0.0; 2 * BINS];
            for ((value, sample), weight) in frame.iter_mut().zip(samples).zip(self.window) {
                *value = sample * weight;
            }
            let spectrum = microfft::real::rfft_256(&mut frame);
            // That place holds the bin at 4 kHz.
            spectrum[0].im = 0.0;
            self.add(spectrum.map(|bin| bin.norm_sqr()));
            let hop = self.column_samples.min(LONGEST_HOP);
            start += hop;
            self.position += hop;
        }
        self.pending.drain(..start);
    }

    fn add(&mut self, powers: [f32; BINS]) {
        if self.position / self.column_samples == MAX_COLUMNS {
            self.columns = self.columns.chunks_exact(2).map(|two| louder(&two[0], &two[1])).collect();
            self.column_samples *= 2;
        }
        match self.columns.get_mut(self.position / self.column_samples) {
            Some(column) => *column = louder(column, &powers),
            None => self.columns.push(powers),
        }
    }
}

fn louder(a: &[f32; BINS], b: &[f32; BINS]) -> [f32; BINS] {
    std::array::from_fn(|bin| a[bin].max(b[bin]))
}

//! Loss concealment by repeating the last pitch period, for codecs that have none of their own.
//!
//! The period, 5 to 20 ms, is the one at which the last 10 ms best match what came before. It is repeated at full
//! level for 20 ms and fades to silence at 120 ms. The first 2.5 ms of the audio that follows are blended with it,
//! unless it has become inaudible. It suits voiced speech and tones; lost consonants and onsets are not brought back.

use crate::mix::{best_lag, cross_fade};

const HISTORY_MS: usize = 30;
const MATCH_MS: usize = 10;
const MIN_PERIOD_MS: usize = 5;
const MAX_PERIOD_MS: usize = 20;
const FULL_MS: usize = 20;
const SILENT_MS: usize = 120;
/// 2.5 ms at 48 kHz.
const MAX_BLEND: usize = 120;
/// A repetition no louder than this is not worth changing received samples for.
const INAUDIBLE: u16 = 16;

pub(super) struct Concealer {
    per_ms: usize,
    /// What was last played. During a loss its end is the period being repeated.
    history: Box<[i16]>,
    period: usize,
    /// Samples made up since the last real one.
    made: usize,
    /// How far the first repeated sample is from continuing the last real one.
    step: f32,
}

impl Concealer {
    pub(super) fn new(rate: u32) -> Self {
        let per_ms = rate as usize / 1000;
        Self { per_ms, history: vec![0; HISTORY_MS * per_ms].into(), period: 0, made: 0, step: 0.0 }
    }

    pub(super) fn reset(&mut self) {
        self.history.fill(0);
        self.made = 0;
    }

    /// Notes real audio, and smooths its start if it ends a loss.
    pub(super) fn hear(&mut self, samples: &mut [i16]) {
        if samples.is_empty() {
            return;
        }
        if self.made > 0 {
            self.end_loss(samples);
        }
        let fresh = samples.len().min(self.history.len());
        self.history.copy_within(fresh.., 0);
        let kept = self.history.len() - fresh;
        self.history[kept..].copy_from_slice(&samples[samples.len() - fresh..]);
    }

    pub(super) fn conceal(&mut self, out: &mut [i16]) {
        if self.made == 0 && !out.is_empty() {
            self.begin_loss();
        }
        for (index, sample) in out.iter_mut().enumerate() {
            *sample = self.repeated(self.made + index);
        }
        self.made = self.made.saturating_add(out.len());
    }

    fn begin_loss(&mut self) {
        let (history, len) = (&self.history, self.history.len());
        let start = len - MATCH_MS * self.per_ms;
        let periods = MIN_PERIOD_MS * self.per_ms..=MAX_PERIOD_MS * self.per_ms;
        self.period = best_lag(&history[start..], periods, |lag| &history[start - lag..]);

        // Bend the period's end towards what preceded its start, so that it joins itself without a click.
        let last = history[len - 1];
        let seam = self.period / 4;
        let (earlier, end) = self.history.split_at_mut(len - seam);
        let lead_in = &earlier[len - self.period - seam..];
        for (index, (sample, &target)) in end.iter_mut().zip(lead_in).enumerate() {
            let own = i32::from(*sample);
            *sample = (own + (i32::from(target) - own) * (index as i32 + 1) / seam as i32) as i16;
        }
        self.step = f32::from(last) - f32::from(self.history[len - 1]);
    }

    /// The sample that stands `index` samples into the loss.
    fn repeated(&self, index: usize) -> i16 {
        let left = (SILENT_MS * self.per_ms).saturating_sub(index);
        if left == 0 {
            return 0;
        }
        let gain = (left as f32 / ((SILENT_MS - FULL_MS) * self.per_ms) as f32).min(1.0);
        let step = self.step * self.per_ms.saturating_sub(index + 1) as f32 / self.per_ms as f32;
        (f32::from(self.history[self.history.len() - self.period + index % self.period]) * gain + step) as i16
    }

    fn end_loss(&mut self, samples: &mut [i16]) {
        let mut tail = [0; MAX_BLEND];
        let tail = &mut tail[..(self.per_ms * 5 / 2).min(samples.len())];
        tail.iter_mut().enumerate().for_each(|(index, sample)| *sample = self.repeated(self.made + index));
        if tail.iter().any(|sample| sample.unsigned_abs() > INAUDIBLE) {
            cross_fade(tail, samples);
        }
        // The history must lead into the new audio, in case another loss follows at once.
        let len = self.history.len();
        if self.made >= SILENT_MS * self.per_ms {
            self.history.fill(0);
        } else {
            self.history[len - self.period..].rotate_left(self.made % self.period);
            for index in (0..len - self.period).rev() {
                self.history[index] = self.history[index + self.period];
            }
        }
        self.made = 0;
    }
}

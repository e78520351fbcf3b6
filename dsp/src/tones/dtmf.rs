//! DTMF keys, from the pair of peaks in a frame every 10 ms.
//!
//! Frames that point at the same key are collected until they are evidence enough. The length comes from their
//! amplitudes, since a frame that a tone half fills shows half its amplitude. Frequency and twist are means in which
//! the purest frames count most. What tells a key from a voice is that it holds still, and that whatever else is in
//! the frame is either weak, flat like noise, or a dial tone.
//!
//! The limits are those of ITU-T Q.24 for North America, with each threshold midway between what must be accepted and
//! what must be refused. A key under speech that is less than about 15 dB weaker is missed.

use super::heard::extent;
use super::key::{COLUMNS_HZ, ROWS_HZ};
use super::reading::Pair;
use super::{Heard, Key, level};

/// One frame may be this far off; in noise it often is.
const FRAME_TOLERANCE: f32 = 0.05;
/// Accept 1.5%, refuse 3.5%.
const TOLERANCE: f32 = 0.025;
/// The high tone's power over the low tone's: -8 to +4 dB, and 2 dB to spare.
const TWIST: std::ops::RangeInclusive<f32> = 0.1..=4.0;
/// In frames. Accept 40 ms, refuse 23 ms.
const SHORTEST: f32 = 2.75;
/// A 10 ms break empties at most two frames, and a 40 ms pause at least three.
const PAUSE_FRAMES: u8 = 3;
/// A key has stopped when its power falls by 7.5 dB. An echo is at least 10 dB down.
const STOPPED: f32 = 0.18;
const MAX_FRAMES: usize = 6;

/// A key that has been reported down.
struct Held {
    key: Key,
    start: i64,
    /// The middle and the power of the latest frame that held the key.
    last: (i64, f32),
    /// The power of both tones, following slow changes.
    power: f32,
    power_sum: f64,
    full_frames: u32,
    absent: u8,
}

#[derive(Default)]
pub(super) struct Keypad {
    held: Option<Held>,
    candidate: Option<Key>,
    count: usize,
    /// The candidate's latest frames, and their middles.
    middles: [i64; MAX_FRAMES],
    frames: [Pair; MAX_FRAMES],
}

impl Keypad {
    pub(super) fn is_busy(&self) -> bool {
        self.held.is_some()
    }

    pub(super) fn follow(&mut self, pair: Option<&Pair>, middle: i64, report: &mut impl FnMut(Heard)) {
        let seen = pair.and_then(|pair| Some((nearest_key(pair)?, pair)));
        if let Some(held) = &mut self.held {
            if seen.is_some_and(|(key, pair)| key == held.key && held.extend(power(pair), middle)) {
                self.candidate = None;
                return;
            }
            held.absent += 1;
            if held.absent == PAUSE_FRAMES {
                self.release(report);
            }
        }
        let Some((key, pair)) = seen else { return };
        self.collect(key, pair, middle);
        let frames = &self.frames[..self.count];
        if self.held.is_none() && is_key(key, frames) {
            let top = frames.iter().map(power).fold(0.0, f32::max);
            let first = frames.iter().position(|frame| power(frame) > STOPPED * top).unwrap_or(0);
            let start = self.middles[first] - reach(power(&frames[first]) / top);
            let mut held =
                Held { key, start, last: (middle, top), power: top, power_sum: 0.0, full_frames: 0, absent: 0 };
            for (frame, &middle) in frames.iter().zip(&self.middles) {
                held.extend(power(frame), middle);
            }
            (self.held, self.candidate) = (Some(held), None);
            report(Heard::KeyDown { key, at: extent(start, middle).0 });
        }
    }

    pub(super) fn finish(&mut self, report: &mut impl FnMut(Heard)) {
        self.candidate = None;
        self.release(report);
    }

    fn collect(&mut self, key: Key, pair: &Pair, middle: i64) {
        // One frame may be missing.
        if self.candidate != Some(key) || middle - self.middles[self.count - 1] > 160 {
            (self.candidate, self.count) = (Some(key), 0);
        }
        if self.count == MAX_FRAMES {
            self.frames.copy_within(1.., 0);
            self.middles.copy_within(1.., 0);
            self.count -= 1;
        }
        (self.frames[self.count], self.middles[self.count]) = (*pair, middle);
        self.count += 1;
    }

    fn release(&mut self, report: &mut impl FnMut(Heard)) {
        let Some(held) = self.held.take() else { return };
        let (at, samples) = extent(held.start, held.last.0 + reach(held.last.1 / held.power));
        let each_tone = held.power_sum / f64::from(held.full_frames.max(1)) / 2.0;
        report(Heard::KeyUp { key: held.key, at, samples, level_dbm0: level::dbm0(each_tone.sqrt() as f32) });
    }
}

impl Held {
    /// Tells whether a frame of this power still holds the key.
    fn extend(&mut self, power: f32, middle: i64) -> bool {
        if power < STOPPED * self.power {
            return false;
        }
        if power > 0.6 * self.power {
            self.power += 0.25 * (power - self.power);
            self.power_sum += f64::from(power);
            self.full_frames = self.full_frames.saturating_add(1);
        }
        (self.last, self.absent) = ((middle, power), 0);
        true
    }
}

fn power(pair: &Pair) -> f32 {
    pair.low.power + pair.high.power
}

/// How many samples past the middle of a frame a tone reaches, if the frame shows this share of its power.
fn reach(share: f32) -> i64 {
    ((share.min(1.0) - 0.35) * 64.0) as i64
}

fn nearest_key(pair: &Pair) -> Option<Key> {
    let place = |group: [f32; 4], hz: f32| group.iter().position(|tone| (hz - tone).abs() < FRAME_TOLERANCE * tone);
    Some(Key::at(place(ROWS_HZ, pair.low.hz)?, place(COLUMNS_HZ, pair.high.hz)?))
}

/// How many frames' worth of a tone `frames` hold.
fn length(frames: &[Pair], power: impl Fn(&Pair) -> f32) -> f32 {
    let top = frames.iter().map(&power).fold(0.0, f32::max);
    frames.iter().map(|frame| (power(frame) / top).sqrt()).sum()
}

fn is_key(key: Key, frames: &[Pair]) -> bool {
    if frames.len() < 3 {
        return false;
    }
    let length = length(frames, |frame| frame.low.power).min(length(frames, |frame| frame.high.power));
    if length < SHORTEST {
        return false;
    }
    let mut weights = [0.0; MAX_FRAMES];
    for (weight, frame) in weights.iter_mut().zip(frames) {
        *weight = (power(frame) / (frame.rest + 0.002 * power(frame))).powi(2);
    }
    let total: f32 = weights.iter().sum();
    let mean =
        |of: &dyn Fn(&Pair) -> f32| frames.iter().zip(weights).map(|(frame, w)| w * of(frame)).sum::<f32>() / total;

    let [row_hz, column_hz] = key.frequencies();
    let (low_hz, high_hz) = (mean(&|frame| frame.low.hz), mean(&|frame| frame.high.hz));
    let in_tune = (low_hz / row_hz - 1.0).abs() < TOLERANCE && (high_hz / column_hz - 1.0).abs() < TOLERANCE;
    let is_siren = low_hz < 684.0 && (1222.0..1260.0).contains(&high_hz);
    let (low, high) = (mean(&|frame| frame.low.power), mean(&|frame| frame.high.power));
    if !in_tune || is_siren || !TWIST.contains(&(high / low)) {
        return false;
    }
    let (rest, rival) = (mean(&|frame| frame.rest), mean(&|frame| frame.rival));
    let (voice, dial) = (mean(&|frame| frame.voice), mean(&|frame| frame.dial));
    let wander = mean(&|frame| (frame.low.hz - low_hz).powi(2) + (frame.high.hz - high_hz).powi(2)).sqrt();
    let weak = low.min(high);
    let noise = (rest - rival) / 18.0;
    let stray = (rival - 5.0 * noise).max(0.0) / weak;
    let voiced = (voice - 4.0 * noise - 0.05 * dial).max(0.0) / weak;
    stray < 0.1
        && voiced < 0.2
        && wander < 14.0
        && rest < 0.4 * (low + high)
        && (rest < 0.03 * (low + high) || length > 3.3)
}

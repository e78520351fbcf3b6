//! DTMF keys going down and up, from the pair of peaks in a frame every 10 ms.
//!
//! Frames that point at the same key are collected until `evidence` accepts them. From then on the key is held by a
//! looser test, so that noise or a word does not double it, until it has been absent for three frames.

use super::evidence::{self, MAX_FRAMES};
use super::heard::extent;
use super::key::{COLUMNS_HZ, ROWS_HZ};
use super::reading::{Pair, reach};
use super::{Heard, Key, level};

/// One frame may be this far off; in noise it often is.
const FRAME_TOLERANCE: f32 = 0.05;
/// A 10 ms break empties at most two frames, and a 40 ms pause at least three.
const PAUSE_FRAMES: u8 = 3;
/// A key has stopped when its power falls by 7.5 dB. An echo is at least 10 dB down.
const STOPPED: f32 = 0.18;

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
            if seen.is_some_and(|(key, pair)| key == held.key && held.extend(pair.power(), middle)) {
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
        if self.held.is_none() && evidence::is_key(key, frames) {
            let top = frames.iter().map(Pair::power).fold(0.0, f32::max);
            let first = frames.iter().position(|frame| frame.power() > STOPPED * top).unwrap_or(0);
            let start = self.middles[first] - reach(frames[first].power() / top);
            let mut held =
                Held { key, start, last: (middle, top), power: top, power_sum: 0.0, full_frames: 0, absent: 0 };
            for (frame, &middle) in frames.iter().zip(&self.middles) {
                held.extend(frame.power(), middle);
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
        }
        if power > 0.85 * self.power {
            self.power_sum += f64::from(power);
            self.full_frames = self.full_frames.saturating_add(1);
        }
        (self.last, self.absent) = ((middle, power), 0);
        true
    }
}

fn nearest_key(pair: &Pair) -> Option<Key> {
    let place = |group: [f32; 4], hz: f32| group.iter().position(|tone| (hz - tone).abs() < FRAME_TOLERANCE * tone);
    Some(Key::at(place(ROWS_HZ, pair.low.hz)?, place(COLUMNS_HZ, pair.high.hz)?))
}

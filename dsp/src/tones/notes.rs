//! Frames joined into notes: stretches in which the highest peak keeps its frequency.
//!
//! Notes belong to no system, so following them costs the same however many systems are listened for. How far a
//! frame may stray from its note grows with the noise in it. One frame that noise took over does not break a note.

use super::reading::Tone;

/// Three groups of seven with separators and a stray frame after every tone, and room to spare.
const MAX_NOTES: usize = 64;
/// The standard deviation of a frame's frequency when the rest of the frame is as strong as its peak.
const NOISE_HZ: f32 = 7.0;
/// The frames at a note's ends may hold some of its neighbour, so they count for this much.
const END_WEIGHT: f32 = 0.35;

/// Frames of one frequency. The sums are over its frames.
#[derive(Clone, Copy, Debug)]
pub(super) struct Note {
    /// The middles of the first and the last frame.
    pub(super) first: i64,
    pub(super) last: i64,
    pub(super) frames: u32,
    power: f32,
    rest: f32,
    /// What the second highest peak had beyond what noise explains.
    stray: f32,
    /// The mean frequency, weighted by power.
    mean_hz: f32,
    /// The frequency and the power of the first and the last frame.
    ends: [(f32, f32); 2],
}

impl Note {
    fn new(tone: &Tone, middle: i64) -> Self {
        let Tone { peak, rest, rival } = *tone;
        // White noise has 23 times the power of two bins, and its highest two bins have about 3.5 times that.
        let stray = (rival - 0.25 * (rest - rival)).max(0.0);
        let ends = [(peak.hz, peak.power); 2];
        Self { first: middle, last: middle, frames: 1, power: peak.power, rest, stray, mean_hz: peak.hz, ends }
    }

    pub(super) fn hz(&self) -> f32 {
        if self.frames < 3 {
            return self.mean_hz;
        }
        let [(first_hz, first), (last_hz, last)] = self.ends.map(|(hz, power)| (hz, (1.0 - END_WEIGHT) * power));
        let pull = first * (first_hz - self.mean_hz) + last * (last_hz - self.mean_hz);
        self.mean_hz - pull / (self.power - first - last)
    }

    /// The standard deviation of [`hz`](Self::hz) that noise accounts for, with frames `hop` samples apart.
    pub(super) fn noise_hz(&self) -> f32 {
        NOISE_HZ * (self.noise() / (1.0 + (self.last - self.first) as f32 / 100.0)).sqrt()
    }

    /// The square of the amplitude, from the frames that the note fills.
    pub(super) fn power(&self) -> f32 {
        match self.frames {
            ..4 => self.power / self.frames as f32,
            frames => (self.power - self.ends[0].1 - self.ends[1].1) / (frames - 2) as f32,
        }
    }

    /// The power of everything else, over that of the note.
    pub(super) fn noise(&self) -> f32 {
        self.rest / self.power
    }

    /// The power of other tones, over that of the note.
    pub(super) fn stray(&self) -> f32 {
        self.stray / self.power
    }

    /// Whether `later` is more of this note.
    fn goes_on_as(&self, later: &Self) -> bool {
        let noise = ((self.rest + later.rest) / (self.power + later.power)).min(2.0);
        let spread = noise * (1.0 / self.frames as f32 + 1.0 / later.frames as f32);
        let longest_break = 240.max((self.last - self.first).min(320));
        later.first - self.last <= longest_break
            && (self.mean_hz - later.mean_hz).abs() < 16.0 + 1.8 * NOISE_HZ * spread.sqrt()
    }

    fn join(&mut self, later: &Self) {
        self.power += later.power;
        self.mean_hz += (later.mean_hz - self.mean_hz) * later.power / self.power;
        self.rest += later.rest;
        self.stray += later.stray;
        self.frames = self.frames.saturating_add(later.frames);
        (self.last, self.ends[1]) = (later.last, later.ends[1]);
    }
}

/// The latest notes of a channel, oldest first.
pub(super) struct Notes {
    list: Vec<Note>,
    /// When the list is next looked at for a call.
    pub(super) due: i64,
    /// The end of the latest note that was dropped unread. What follows it closely may be the tail of something.
    pub(super) forgotten: Option<i64>,
}

impl Notes {
    pub(super) fn new() -> Self {
        Self { list: Vec::with_capacity(MAX_NOTES), due: 0, forgotten: None }
    }

    pub(super) fn as_slice(&self) -> &[Note] {
        &self.list
    }

    pub(super) fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    pub(super) fn is_full(&self) -> bool {
        self.list.len() == MAX_NOTES
    }

    /// Adds a frame. The list must not be full.
    pub(super) fn push(&mut self, tone: &Tone, middle: i64) {
        let mut note = Note::new(tone, middle);
        loop {
            let taken = match self.list[..] {
                [.., before] if before.goes_on_as(&note) => 1,
                [.., before, stray] if stray.frames == 1 && before.goes_on_as(&note) => 2,
                _ => return self.list.push(note),
            };
            let place = self.list.len() - taken;
            let later = std::mem::replace(&mut note, self.list[place]);
            note.join(&later);
            self.list.truncate(place);
        }
    }

    /// Drops the oldest `count` notes.
    pub(super) fn drop_oldest(&mut self, count: usize) {
        self.list.drain(..count);
    }
}

//! When a channel's notes are read as five-tone calls, and which system's reading is reported.
//!
//! A call is read once nothing has continued it for one and a half of the bank's longest tones. Every system reads
//! the same notes. Of the readings that overlap, the one with the most tones wins, then the one nearest to its
//! system's frequencies and pace, then the first listed.

use super::chain::{Fit, Reader};
use super::heard::extent;
use super::notes::{MAX_NOTES, Note, Notes};
use super::reading::Tone;
use super::tape::Tape;
use super::{Heard, ToneSystem, level};

/// How many notes make room when the list is full. The longest call fits in what stays.
const DROPPED_AT_ONCE: usize = 12;
/// Single frames this recent, in samples, may yet grow into notes.
const RECENT: i64 = 400;

pub(super) struct Listener {
    systems: Vec<ToneSystem>,
    hop: f32,
    /// How long after its last tone a call is known to be over.
    patience: i64,
    /// The longest wait between two readings while other sounds follow a call.
    interval: i64,
    /// The fewest tones of any system's call.
    fewest: usize,
    /// How many samples of each channel are kept for a second look.
    pub(super) tape_len: usize,
    /// Working space for each system in turn.
    joined: Vec<Note>,
}

impl Listener {
    pub(super) fn new(systems: &[ToneSystem], hop: usize) -> Self {
        let longest = systems.iter().map(ToneSystem::tone_samples).fold(0.0, f32::max);
        let fewest = systems.iter().map(ToneSystem::min_tones).min().unwrap_or(usize::MAX);
        let patience = (1.5 * longest) as i64 + 240;
        Self {
            systems: systems.to_vec(),
            hop: hop as f32,
            patience,
            interval: patience,
            fewest,
            tape_len: Tape::len_for(systems, patience),
            joined: Vec::with_capacity(MAX_NOTES),
        }
    }

    pub(super) fn hurry(&mut self, patience: i64) {
        (self.patience, self.interval) = (self.patience.min(patience), 160);
    }

    pub(super) fn systems(&self) -> &[ToneSystem] {
        &self.systems
    }

    pub(super) fn follow(&mut self, notes: &mut Notes, tone: &Tone, middle: i64, report: &mut impl FnMut(Heard)) {
        if notes.is_full() {
            self.settle(notes, middle, report);
        }
        if notes.is_full() {
            let oldest = &notes.as_slice()[..DROPPED_AT_ONCE];
            let (through, steady) = (oldest[DROPPED_AT_ONCE - 1].first, oldest.iter().rfind(|note| note.frames > 1));
            notes.forgotten = steady.map(|note| note.last).or(notes.forgotten);
            notes.drop_through(through);
        }
        if notes.is_empty() {
            notes.due = middle + self.patience;
        }
        notes.push(tone, middle);
    }

    pub(super) fn pass_time(&mut self, notes: &mut Notes, now: i64, report: &mut impl FnMut(Heard)) {
        if notes.is_empty() || now < notes.due {
            return;
        }
        let steady = notes.as_slice().iter().rfind(|note| note.frames > 1).map(|note| note.last + self.patience);
        match steady.filter(|&over| over > now) {
            Some(over) => {
                self.settle(notes, now, report);
                notes.due = if self.interval < self.patience { over.min(now + self.interval) } else { over };
            }
            None => {
                self.settle(notes, i64::MAX, report);
                notes.drop_through(now - RECENT);
                notes.due = now + self.patience;
            }
        }
    }

    pub(super) fn finish(&mut self, notes: &mut Notes, report: &mut impl FnMut(Heard)) {
        self.settle(notes, i64::MAX, report);
        notes.drop_through(i64::MAX);
        notes.forgotten = None;
        notes.tape.forget();
    }

    /// Reports the calls that are over by `now`.
    fn settle(&mut self, notes: &mut Notes, now: i64, report: &mut impl FnMut(Heard)) {
        while notes.as_slice().iter().filter(|note| note.frames > 1).count() >= self.fewest {
            let Some((system, fit)) = self.best_fit(notes, now - self.patience) else { return };
            let is_refuted = || fit.is_noisy && notes.tape.contradicts(&self.systems[system], fit.slots());
            let is_sure = fit.is_sure && !is_refuted();
            for (code, slots) in fit.addresses().filter(|_| is_sure) {
                let (at, samples) = extent(slots[0].start, slots[slots.len() - 1].end);
                let power = slots.iter().map(|slot| slot.power).sum::<f32>() / slots.len() as f32;
                report(Heard::Call { system, code, at, samples, level_dbm0: level::dbm0(power.sqrt()) });
            }
            notes.drop_through(fit.last);
        }
    }

    fn best_fit(&mut self, notes: &Notes, over_by: i64) -> Option<(usize, Fit)> {
        let mut best: Option<(usize, Fit)> = None;
        for (index, system) in self.systems.iter().enumerate() {
            if let Some(fit) =
                Reader::new(system, self.hop, notes, &mut self.joined).first_fit(over_by, self.interval < self.patience)
                && best.as_ref().is_none_or(|(_, best)| fit.beats(best))
            {
                best = Some((index, fit));
            }
        }
        best
    }
}

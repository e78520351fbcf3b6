//! Five-tone calls, from a channel's notes.
//!
//! Each system looks for a chain of notes that follow each other at its pace, and the best fit among the systems is
//! reported. Doubt always loses the call rather than risk a wrong address: a note between two tones, a tone of the
//! wrong length, or a leftover tone next to the chain.

use std::ops::Range;

use super::heard::extent;
use super::notes::{Note, Notes};
use super::reading::Tone;
use super::system::{GROUP, REPEAT};
use super::{Code, Heard, ToneSystem, level};

/// Three groups of seven, and two separators.
const MAX_SLOTS: usize = Code::MAX_LEN + 2;
/// Stands for a tone that the system does not have.
const FOREIGN: u8 = b'?';

pub(super) struct Listener {
    systems: Vec<ToneSystem>,
    hop: f32,
    /// How long after its last tone a call is known to be over.
    patience: i64,
    fewest: usize,
}

/// One tone's time in a chain.
#[derive(Clone, Copy, Default)]
struct Slot {
    symbol: u8,
    start: i64,
    end: i64,
    power: f32,
}

/// A chain that reads as one to three calls.
struct Fit {
    notes: Range<usize>,
    misfit: f32,
    slots: [Slot; MAX_SLOTS],
    groups: [Range<usize>; 3],
    codes: [Option<Code>; 3],
}

impl Listener {
    pub(super) fn new(systems: &[ToneSystem], hop: usize) -> Self {
        let longest = systems.iter().map(ToneSystem::tone_samples).fold(0.0, f32::max);
        let fewest = systems.iter().map(ToneSystem::min_tones).min().unwrap_or(usize::MAX);
        Self { systems: systems.to_vec(), hop: hop as f32, patience: (1.5 * longest) as i64 + 240, fewest }
    }

    pub(super) fn systems(&self) -> &[ToneSystem] {
        &self.systems
    }

    pub(super) fn follow(&self, notes: &mut Notes, tone: &Tone, middle: i64, report: &mut impl FnMut(Heard)) {
        if notes.is_full() {
            self.settle(notes, middle, report);
        }
        if notes.is_full() {
            notes.forgotten = notes.as_slice()[..12].iter().rfind(|note| note.frames > 1).map(|note| note.last);
            notes.drop_oldest(12);
        }
        if notes.is_empty() {
            notes.due = middle + self.patience;
        }
        notes.push(tone, middle);
    }

    pub(super) fn pass_time(&self, notes: &mut Notes, now: i64, report: &mut impl FnMut(Heard)) {
        if notes.is_empty() || now < notes.due {
            return;
        }
        self.settle(notes, now, report);
        let list = notes.as_slice();
        let steady = list.iter().rfind(|note| note.frames > 1).map(|note| note.last + self.patience);
        match steady.filter(|&over| over > now) {
            Some(over) => notes.due = over,
            None => {
                notes.drop_oldest(list.iter().take_while(|note| note.last < now - 400).count());
                notes.due = now + self.patience;
            }
        }
    }

    pub(super) fn finish(&self, notes: &mut Notes, report: &mut impl FnMut(Heard)) {
        self.settle(notes, i64::MAX, report);
        notes.drop_oldest(notes.as_slice().len());
        notes.forgotten = None;
    }

    /// Reports the calls that are over by `now`.
    fn settle(&self, notes: &mut Notes, now: i64, report: &mut impl FnMut(Heard)) {
        while notes.as_slice().iter().filter(|note| note.frames > 1).count() >= self.fewest {
            let mut best: Option<(usize, Fit)> = None;
            for (index, system) in self.systems.iter().enumerate() {
                let reader = Reader { system, tone: system.tone_samples(), hop: self.hop, notes: notes.as_slice() };
                if let Some(fit) = reader.first_fit(now - self.patience, notes.forgotten)
                    && best.as_ref().is_none_or(|(_, best)| fit.beats(best))
                {
                    best = Some((index, fit));
                }
            }
            let Some((system, fit)) = best else { return };
            for (group, code) in fit.groups.iter().zip(fit.codes) {
                let Some(code) = code else { continue };
                let slots = &fit.slots[group.clone()];
                let (at, samples) = extent(slots[0].start, slots[slots.len() - 1].end);
                let power = slots.iter().map(|slot| slot.power).sum::<f32>() / slots.len() as f32;
                report(Heard::Call { system, code, at, samples, level_dbm0: level::dbm0(power.sqrt()) });
            }
            notes.drop_oldest(fit.notes.end);
        }
    }
}

impl Fit {
    fn beats(&self, other: &Self) -> bool {
        if self.notes.end <= other.notes.start || other.notes.end <= self.notes.start {
            return self.notes.start < other.notes.start;
        }
        let tones = |fit: &Self| fit.groups.iter().map(Range::len).sum::<usize>();
        (tones(self), other.misfit) > (tones(other), self.misfit + 0.01)
    }
}

struct Reader<'a> {
    system: &'a ToneSystem,
    tone: f32,
    hop: f32,
    notes: &'a [Note],
}

impl Reader<'_> {
    /// In tone lengths.
    fn length(&self, note: &Note) -> f32 {
        ((note.last - note.first) as f32 + self.hop) / self.tone
    }

    fn gap(&self, earlier: &Note, later: &Note) -> f32 {
        ((later.first - earlier.last) as f32 - self.hop) / self.tone
    }

    fn could_be_tone(&self, note: &Note) -> bool {
        note.frames > 1 && self.length(note) > 0.42 && note.stray() < 0.3
    }

    fn first_fit(&self, over_by: i64, forgotten: Option<i64>) -> Option<Fit> {
        let mut from = 0;
        let mut before: Option<(usize, usize)> = None;
        while let Some((chain, count)) = self.chain(from) {
            from = chain[count - 1] as usize + 1;
            let last = &self.notes[from - 1];
            if last.last > over_by {
                return None;
            }
            let leftover = before.replace((from - 1, count));
            if count < self.system.min_tones() {
                continue;
            }
            let first = &self.notes[chain[0] as usize];
            if forgotten.is_some_and(|end| ((first.first - end) as f32) < 1.6 * self.tone) {
                continue;
            }
            if leftover.is_some_and(|(index, count)| {
                count < self.system.min_tones()
                    && self.belongs(&self.notes[index], first, self.gap(&self.notes[index], first))
            }) {
                continue;
            }
            if let Some((next, count)) = self.chain(from) {
                let (head, tail) = (&self.notes[next[0] as usize], &self.notes[next[count - 1] as usize]);
                if count < self.system.min_tones() && self.gap(last, head) < 1.5 {
                    if tail.last > over_by && self.length(tail) < 3.0 {
                        return None;
                    }
                    if self.belongs(head, last, self.gap(last, head)) {
                        continue;
                    }
                }
            }
            if let Some(fit) = self.fit(&chain[..count]) {
                return Some(fit);
            }
        }
        None
    }

    fn belongs(&self, note: &Note, end: &Note, gap: f32) -> bool {
        gap < 1.5
            && self.length(note) < 1.5
            && self.fill(note, end.power()) > 0.4
            && note.power() > 0.03 * end.power()
            && self.symbol(note).is_some()
    }

    fn chain(&self, from: usize) -> Option<([u8; 64], usize)> {
        let (mut chain, mut count) = ([0u8; 64], 0);
        for (index, note) in self.notes.iter().enumerate().skip(from).filter(|(_, note)| self.could_be_tone(note)) {
            if count > 0 {
                let before = &self.notes[chain[count - 1] as usize];
                let step = note.power() / before.power();
                if self.gap(before, note) > 0.5f32.max(161.0 / self.tone).min(0.8) || !(0.02..50.0).contains(&step) {
                    break;
                }
            }
            chain[count] = index as u8;
            count += 1;
        }
        (count > 0).then_some((chain, count))
    }

    fn fill(&self, note: &Note, power: f32) -> f32 {
        self.length(note) * if note.noise() > 1.0 { (note.power() / power).min(1.0) } else { 1.0 }
    }

    fn symbol(&self, note: &Note) -> Option<(u8, f32)> {
        let (hz, tones) = (note.hz(), &self.system.tones);
        let above = tones.partition_point(|tone| tone.1 < hz).clamp(1, tones.len() - 1);
        let (mut near, mut far) = (tones[above - 1], tones[above]);
        if (hz - near.1).abs() > (hz - far.1).abs() {
            (near, far) = (far, near);
        }
        let is_letter = |symbol: u8| symbol.is_ascii_alphabetic() && symbol != REPEAT;
        let share = match (is_letter(near.0), is_letter(far.0)) {
            (true, false) => 0.35,
            (false, true) => 0.5,
            _ => 0.42,
        };
        let limit = (0.021 * near.1 + 2.0 * note.noise_hz()).min(share * (near.1 - far.1).abs());
        ((hz - near.1).abs() <= limit).then_some((near.0, hz / near.1 - 1.0))
    }

    fn fit(&self, mut chain: &[u8]) -> Option<Fit> {
        let note = |index: u8| &self.notes[usize::from(index)];
        let inner = &chain[1..chain.len() - 1];
        let power = inner.iter().map(|&index| note(index).power()).sum::<f32>() / inner.len() as f32;
        let is_extra = |index: u8| {
            let note = note(index);
            self.fill(note, power) < 0.3
                || (self.length(note) > 2.5 && !self.symbol(note).is_some_and(|(symbol, _)| symbol.is_ascii_digit()))
        };
        let whole = usize::from(chain[0])..usize::from(chain[chain.len() - 1]) + 1;
        if is_extra(chain[0]) {
            chain = &chain[1..];
        }
        if is_extra(chain[chain.len() - 1]) {
            chain = &chain[..chain.len() - 1];
        }
        if chain.len() < self.system.min_tones() {
            return None;
        }
        let (first, last) = (note(chain[0]), note(chain[chain.len() - 1]));
        for other in self.notes {
            let gap = if other.last < first.first {
                self.gap(other, first)
            } else if other.first > last.last {
                self.gap(last, other)
            } else {
                continue;
            };
            let edge = if other.last < first.first { first } else { last };
            if gap < 0.7
                && self.length(other) < 2.5
                && self.fill(other, power) > 0.27
                && other.power() > 0.1 * power
                && other.stray() < 0.3
                && self.symbol(other).is_some_and(|s| Some(s.0) != self.symbol(edge).map(|s| s.0))
            {
                return None;
            }
        }
        let (mut slots, mut count) = ([Slot::default(); MAX_SLOTS], 0);
        let (mut offsets, mut squares, mut stray, mut letters) = (0.0, 0.0, 0.0, 0.0);
        let half = (self.hop / 2.0) as i64;
        for (place, &index) in chain.iter().enumerate() {
            let this = note(index);
            let start = if place == 0 { this.first - half } else { (note(chain[place - 1]).last + this.first) / 2 };
            let end = chain.get(place + 1).map_or(this.last + half, |&next| (this.last + note(next).first) / 2);
            let (symbol, offset) = self.symbol(this).unwrap_or((FOREIGN, 0.02));
            let length = (end - start) as f32 / self.tone;
            let at_end = place == 0 || place == chain.len() - 1;
            let slack = 0.3 + 0.6 * self.hop / self.tone;
            let parts = if at_end {
                (self.fill(this, power) > 0.45).then_some(1)?
            } else if (length - 1.0).abs() < slack {
                1
            } else {
                (symbol == REPEAT && (length - 2.0).abs() < slack + 0.1).then_some(2)?
            };
            for part in 0..parts {
                let at = |part: i64| start + (end - start) * part / parts;
                *slots.get_mut(count)? = Slot { symbol, start: at(part), end: at(part + 1), power: this.power() };
                count += 1;
            }
            offsets += offset;
            squares += offset * offset;
            stray += this.stray();
            letters += f32::from(!symbol.is_ascii_digit() && symbol != REPEAT);
        }
        let notes = chain.len() as f32;
        let pace = (slots[count - 1].start - slots[0].end) as f32 / (count - 2) as f32 / self.tone;
        if !(0.78..1.28).contains(&pace) || stray / notes > 0.1 {
            return None;
        }
        let offset = offsets / notes;
        let scatter = squares / notes - offset * offset;
        let misfit = (offset / 0.01).powi(2) + scatter / 0.004f32.powi(2) + (pace.ln() / 0.05).powi(2) + letters;
        let groups = self.split(&slots[..count]);
        let codes = groups.clone().map(|group| spell(&slots[group]));
        groups.iter().zip(&codes).all(|(group, code)| group.is_empty() || code.is_some()).then_some(Fit {
            notes: whole,
            misfit,
            slots,
            groups,
            codes,
        })
    }

    fn split(&self, slots: &[Slot]) -> [Range<usize>; 3] {
        let (count, fewest) = (slots.len(), self.system.min_tones());
        let sizes = fewest..=fewest.max(7);
        let separates = |at: usize, equal: bool| match slots.get(at).map(|slot| slot.symbol) {
            Some(REPEAT) => {
                slots.get(at + 1).is_some_and(|next| next.symbol != REPEAT) && (equal || slots[at - 1].symbol == REPEAT)
            }
            Some(GROUP | FOREIGN) => equal,
            symbol => symbol.is_some_and(|symbol| !symbol.is_ascii_digit()) && (equal || count % 7 != 0),
        };
        for a in sizes.clone() {
            let rest = count.saturating_sub(a + 1);
            if sizes.contains(&rest) && separates(a, rest == a) {
                return [0..a, a + 1..count, 0..0];
            }
            for b in sizes.clone() {
                let c = rest.saturating_sub(b + 1);
                let equal = a == b && b == c;
                if sizes.contains(&c) && separates(a, equal) && separates(a + 1 + b, equal) {
                    return [0..a, a + 1..a + 1 + b, count - c..count];
                }
            }
        }
        [0..count, 0..0, 0..0]
    }
}

fn spell(slots: &[Slot]) -> Option<Code> {
    let (mut code, mut before) = (None, REPEAT);
    for slot in slots {
        if slot.symbol == FOREIGN || slot.symbol == before {
            return None;
        }
        code =
            Some(code.unwrap_or(Code::EMPTY).followed_by(if slot.symbol == REPEAT { before } else { slot.symbol })?);
        before = slot.symbol;
    }
    code
}

//! One system's reading of a channel's notes: chains of notes that follow each other at its pace.
//!
//! Doubt loses the call rather than risk a wrong address. A chain is refused for a note between two tones, a tone of
//! the wrong length, more noise than its tones can be counted in, or anything beside it that may be one more of its
//! tones. The first and the last tone may be of any length, since radios stretch them to wake scanning receivers.
//!
//! Lengths and gaps are in the system's tone lengths.

use std::ops::{Range, RangeInclusive};

use super::address::{self, FOREIGN, LONGEST_GROUP};
use super::likeness::Likeness;
use super::notes::{MAX_NOTES, Note, Notes};
use super::system::REPEAT;
use super::{Code, ToneSystem};

/// Three groups of seven, and two separators.
pub(super) const MAX_SLOTS: usize = Code::MAX_LEN + 2;
/// The mean time from tone to tone.
const PACE: RangeInclusive<f32> = 0.78..=1.28;
/// How far off a tone may be, unless its neighbour is near. ZVEI receivers must take 1.5%.
const TOLERANCE: f32 = 0.021;
/// A note with a second tone of this share of its power is no tone of a call.
const STRAY: f32 = 0.3;
/// Neighbouring tones may differ by 17 dB, which covers pre-emphasis that was not undone.
const LEVEL_STEP: f32 = 50.0;
/// The highest peaks of noise have at least this much noise around them.
const NOISE_PEAK: f32 = 3.0;
/// Tones 1% off at a pace 5% off have a misfit of about 3.
const MISFIT_IN_NOISE: f32 = 16.0;
/// A tone this near to a call may belong to it, with one lost between them.
const NEAR: f32 = 1.5;
/// No tone of a call comes this long after the one before, unless one was lost.
const PAUSE: f32 = 0.6;
/// With this much noise against the tones, about 3 dB SNR, a call is checked against its samples.
const NOISY: f32 = 0.4;
/// Below this a voice can be as pure as a tone, so only its length tells it from one.
const HUM_HZ: f32 = 550.0;

/// One tone's time in a chain.
#[derive(Clone, Copy, Default)]
pub(super) struct Slot {
    pub(super) start: i64,
    pub(super) end: i64,
    pub(super) power: f32,
    pub(super) symbol: u8,
}

/// A chain that reads as one to three addresses.
pub(super) struct Fit {
    /// The middles of the first and the last frame that it takes up.
    first: i64,
    pub(super) last: i64,
    /// A doubtful reading is not reported, but it keeps a worse one in another system from being reported.
    pub(super) is_sure: bool,
    pub(super) is_noisy: bool,
    /// How unlike its system it is, in squares of what is usual.
    misfit: f32,
    slots: [Slot; MAX_SLOTS],
    addresses: [(Code, Range<usize>); 3],
}

impl Fit {
    pub(super) fn addresses(&self) -> impl Iterator<Item = (Code, &[Slot])> {
        let sent = self.addresses.iter().filter(|(_, slots)| !slots.is_empty());
        sent.map(|(code, slots)| (*code, &self.slots[slots.clone()]))
    }

    /// All its tones, with the separators.
    pub(super) fn slots(&self) -> &[Slot] {
        &self.slots[..self.addresses.iter().map(|(_, slots)| slots.end).max().unwrap_or(0)]
    }

    /// Whether to report this before, or instead of, `other`.
    pub(super) fn beats(&self, other: &Self) -> bool {
        if self.last < other.first || other.last < self.first {
            return self.first < other.first;
        }
        if self.is_sure != other.is_sure {
            let handicapped = |fit: &Self| fit.misfit + if fit.is_sure { 0.0 } else { 4.0 };
            return handicapped(self) < handicapped(other);
        }
        (self.slots().len(), other.misfit) > (other.slots().len(), self.misfit + 0.01)
    }
}

/// Indices of notes; never none.
struct Chain {
    notes: [u8; MAX_NOTES],
    len: usize,
}

impl Chain {
    fn indices(&self) -> &[u8] {
        &self.notes[..self.len]
    }

    fn span(&self) -> Range<usize> {
        usize::from(self.notes[0])..usize::from(self.notes[self.len - 1]) + 1
    }
}

pub(super) struct Reader<'a> {
    system: &'a ToneSystem,
    /// A tone's length in samples.
    tone: f32,
    /// The time from frame to frame, in tone lengths.
    hop: f32,
    notes: &'a [Note],
    forgotten: Option<i64>,
}

impl<'a> Reader<'a> {
    /// `joined` is working space, with room for all the notes.
    pub(super) fn new(system: &'a ToneSystem, hop: f32, notes: &Notes, joined: &'a mut Vec<Note>) -> Self {
        let tone = system.tone_samples();
        notes.join_into(joined, tone, |earlier, later| {
            let too_short_for_two = (later.last - earlier.first) as f32 + hop < 1.35 * tone;
            too_short_for_two || system.nearest(earlier.hz())[0].0 == system.nearest(later.hz())[0].0
        });
        Self { system, tone, hop: hop / tone, notes: joined, forgotten: notes.forgotten }
    }

    /// The earliest chain that ended before `over_by` and reads as a call. In a hurry, a sound behind it counts only if
    /// it has the pitch of a tone and there is no pause between them.
    pub(super) fn first_fit(&self, over_by: i64, is_hurried: bool) -> Option<Fit> {
        let fewest = self.system.min_tones();
        let mut next = self.chain(0);
        while let Some(chain) = next {
            let span = chain.span();
            let (first, last) = (&self.notes[span.start], &self.notes[span.end - 1]);
            if last.last > over_by {
                return None;
            }
            next = self.chain(span.end);
            if chain.len < fewest || self.forgotten.is_some_and(|end| self.tones(first.first - end) < NEAR) {
                continue;
            }
            // What follows closely is either a call of its own or a reason for doubt.
            let near = if is_hurried { PAUSE } else { NEAR };
            let behind = self.notes[span.end..].iter().take_while(|note| !is_hurried || self.gap(last, note) < near);
            let mut own_until = span.end + behind.count();
            if let Some(next) = &next {
                let (head, tail) = (&self.notes[next.span().start], &self.notes[next.span().end - 1]);
                if next.len >= fewest {
                    own_until = own_until.min(next.span().start);
                } else if self.gap(last, head) < near
                    && tail.last > over_by
                    && self.length(tail) < 3.0
                    && !(is_hurried && self.guess(head).is_none())
                {
                    return None;
                }
            }
            if let Some(fit) = self.fit(&chain, own_until) {
                return Some(fit);
            }
        }
        None
    }

    fn tones(&self, samples: i64) -> f32 {
        samples as f32 / self.tone
    }

    fn length(&self, note: &Note) -> f32 {
        self.tones(note.last - note.first) + self.hop
    }

    fn gap(&self, earlier: &Note, later: &Note) -> f32 {
        self.tones(later.first - earlier.last) - self.hop
    }

    /// How much of a tone of this `power` the note is. One that noise or an edge could have made must be as strong.
    fn fill(&self, note: &Note, power: f32) -> f32 {
        let is_unsure = note.frames <= 2 || note.frames <= 5 && note.noise() > 1.0;
        note.frames as f32 * self.hop * if is_unsure { (note.power() / power).min(1.0) } else { 1.0 }
    }

    fn note(&self, index: u8) -> &'a Note {
        &self.notes[usize::from(index)]
    }

    /// The first chain from note `from` on.
    fn chain(&self, from: usize) -> Option<Chain> {
        let mut chain = Chain { notes: [0; _], len: 0 };
        let longest_gap = (2.5 * self.hop).clamp(0.5, 0.8);
        for (index, note) in self.notes.iter().enumerate().skip(from) {
            if note.frames < 2 || self.length(note) < 0.42 || note.stray() > STRAY {
                continue;
            }
            if let [.., before] = *chain.indices() {
                let (before, step) = (self.note(before), note.power() / self.note(before).power());
                if self.gap(before, note) > longest_gap || step.max(step.recip()) > LEVEL_STEP {
                    break;
                }
            }
            if let [.., earlier, before] = *chain.indices()
                && self.is_passage(self.note(earlier), self.note(before), note)
            {
                chain.len -= 1;
            }
            chain.notes[chain.len] = index as u8;
            chain.len += 1;
        }
        (chain.len > 0).then_some(chain)
    }

    /// Whether `between` is only the frames that straddle the change from `earlier` to `later`.
    fn is_passage(&self, earlier: &Note, between: &Note, later: &Note) -> bool {
        between.frames == 2
            && self.tones(later.first + later.last - earlier.first - earlier.last) / 2.0 < 1.45
            && between.noise() > earlier.noise().min(later.noise())
    }

    /// Whether noise could not have made the note out of a neighbouring tone that was sent 1% off.
    fn is_clear(&self, note: &Note) -> bool {
        let [near, far] = self.system.nearest(note.hz());
        // Letters are rare, so they give way to digits.
        let deviations = match (is_letter(near.0), is_letter(far.0)) {
            (true, false) => 5.0,
            (false, true) => 2.0,
            _ => 4.0,
        };
        let margin = (0.01 * far.1 + deviations * note.noise_hz()).max(1.2 * (note.hz() - near.1).abs());
        (note.hz() - far.1).abs() > margin
    }

    /// The symbol that the note most likely is, if it is near any.
    fn guess(&self, note: &Note) -> Option<u8> {
        let [(symbol, hz), _] = self.system.nearest(note.hz());
        ((note.hz() - hz).abs() <= TOLERANCE * hz + 2.5 * note.noise_hz()).then_some(symbol)
    }

    /// Reads a chain of at least three notes. The notes from `own_until` on are another call's.
    fn fit(&self, whole: &Chain, own_until: usize) -> Option<Fit> {
        let mut chain = whole.indices();
        let inner = &chain[1..chain.len() - 1];
        let mean =
            |of: fn(&Note) -> f32| inner.iter().map(|&index| of(self.note(index))).sum::<f32>() / inner.len() as f32;
        let (power, noise) = (mean(Note::power), mean(Note::noise));
        // A peak of noise, or a long tone that is no digit, before or after the call.
        let is_extra = |note: &Note| {
            self.fill(note, power) < 0.3
                || self.length(note) > 2.5 && !self.guess(note).is_some_and(|symbol| symbol.is_ascii_digit())
        };
        let is_kept = |&index: &u8| !is_extra(self.note(index));
        chain = &chain[chain.iter().position(is_kept)?..=chain.iter().rposition(is_kept)?];
        if chain.len() < self.system.min_tones() || self.is_ragged(chain) {
            return None;
        }
        let mut fit = self.read(chain, whole.span())?;
        let (start, end) = (usize::from(chain[0]), usize::from(chain[chain.len() - 1]));
        let (first, last) = (&self.notes[start], &self.notes[end]);
        // A voice just before or after the call is less pure than its tones.
        let is_as_pure = |note: &&Note| note.noise() < 0.15 + 5.0 * noise;
        let before = self.notes[..start].iter().filter(is_as_pure).map(|note| (note, self.gap(note, first)));
        let after = self.notes[end + 1..own_until].iter().filter(is_as_pure).map(|note| (note, self.gap(last, note)));
        let is_whole = |end: &Note| {
            let is_needed = chain.len() == self.system.min_tones();
            self.fill(end, power) > 0.42 && end.noise() < NOISE_PEAK && (is_needed || is_as_pure(&end))
        };
        // In deep noise another system's call can pass for this one's.
        let survives_noise = noise < 1.0
            || noise <= self.most_noise() && fit.misfit < MISFIT_IN_NOISE && !self.may_be_miscut(chain, power);
        fit.is_noisy = noise > NOISY;
        fit.is_sure &= survives_noise
            && !self.may_have_an_intruder(chain)
            && (is_whole(first) && !self.may_go_on(first, before, power))
            && (is_whole(last) && !self.may_go_on(last, after, power));
        Some(fit)
    }

    /// Whether the chain would be a call without its first or last note, and that note is unlike the others.
    fn may_have_an_intruder(&self, chain: &[u8]) -> bool {
        let (fewest, last) = (self.system.min_tones(), chain.len() - 1);
        if chain.len() == fewest {
            return false;
        }
        let notes = || chain.iter().map(|&index| self.note(index));
        let likeness = Likeness::of(notes(), notes().take(last).skip(1), fewest);
        [(0, 1), (last, last - 1)].into_iter().any(|(end, next)| {
            let gap = self.gap(self.note(chain[end.min(next)]), self.note(chain[end.max(next)]));
            let (end, next) = (self.note(chain[end]), self.note(chain[next]));
            let may_be_hummed = end.hz() < HUM_HZ && self.length(end) > 1.5;
            may_be_hummed || !likeness.admits(end, next, gap < 1.5 * self.hop)
        })
    }

    /// Whether noise may have run two neighbouring tones together, or left the better part of a tone out of its note.
    fn may_be_miscut(&self, chain: &[u8], power: f32) -> bool {
        let is_double = |index: u8| (1.6..2.8).contains(&(self.note(index).frames as f32 * self.hop));
        let outweighs = |left_out: &Note, kept: &Note| {
            kept.frames == 2 && (left_out.hz() - kept.hz()).abs() < 75.0 && self.guess(left_out) != self.guess(kept)
        };
        let leaves_out_a_tone = |two: &[u8]| {
            let mut strong = (two[0] + 1..two[1]).map(|index| self.note(index)).filter(|note| note.power() > power);
            strong.any(|note| note.frames > 1 || two.iter().any(|&kept| outweighs(note, self.note(kept))))
        };
        is_double(chain[0]) || is_double(chain[chain.len() - 1]) || chain.windows(2).any(leaves_out_a_tone)
    }

    /// Whether the chain is like a voice, whose strongest harmonic hops about: other peaks stand beside each note,
    /// and the level changes more than a filter or noise explains. The longer the chain, the less a voice could.
    fn is_ragged(&self, chain: &[u8]) -> bool {
        let notes = || chain.iter().map(|&index| self.note(index));
        let stray = notes().map(Note::stray).sum::<f32>() / chain.len() as f32;
        let jumps = notes().zip(notes().skip(1)).map(|(earlier, later)| {
            let explained =
                2.5 * (later.hz() / earlier.hz()).ln().abs() + 0.4 * earlier.noise().min(later.noise()).sqrt();
            ((later.power() / earlier.power()).ln().abs() - explained).max(0.0)
        });
        let jump = jumps.sum::<f32>() / chain.len() as f32;
        let fifths_of_a_second = chain.len() as f32 * self.tone / 1600.0;
        (stray / 0.05).hypot(jump / 0.5) > fifths_of_a_second
    }

    /// The noise, against the tones, beyond which a whole tone could pass unseen. It is 1.65 at -3 dB SNR.
    fn most_noise(&self) -> f32 {
        // Longer tones measure the noise better, so they need less room above that.
        if self.system.tone_ms() < 32 { 1.3 } else { 1.6 + 9.0 / self.tone.sqrt() }
    }

    /// Whether the notes `beside` the `end` of a chain, each with its gap, add up to part of a further tone.
    fn may_go_on(&self, end: &Note, beside: impl Iterator<Item = (&'a Note, f32)>, power: f32) -> bool {
        let own = self.guess(end);
        let mut fills = [0.0; 128];
        for (note, gap) in beside {
            let is_like = self.length(note) < 2.5 && note.power() * LEVEL_STEP > power && note.stray() < STRAY;
            // The frame in which a tone starts or stops is weak, and its frequency is off.
            let is_fringe = note.frames == 1 && note.power() < 0.5 * end.power();
            if let Some(symbol) = self.guess(note).filter(|_| gap < NEAR && is_like && !is_fringe)
                && (Some(symbol) != own || gap > 0.5)
            {
                fills[usize::from(symbol)] += self.fill(note, power);
            }
        }
        fills.iter().any(|&fill| fill > 0.22)
    }

    fn read(&self, chain: &[u8], whole: Range<usize>) -> Option<Fit> {
        let (mut slots, mut symbols, mut count) = ([Slot::default(); MAX_SLOTS], [0; MAX_SLOTS], 0);
        let mut is_sure = true;
        for (place, &index) in chain.iter().enumerate() {
            let note = self.note(index);
            let before = place.checked_sub(1).map(|place| self.note(chain[place]));
            let after = chain.get(place + 1).map(|&index| self.note(index));
            let start = before.map_or(note.start(), |before| (before.last + note.first) / 2);
            let end = after.map_or(note.end(), |after| (note.last + after.first) / 2);
            let symbol = self.guess(note).unwrap_or(FOREIGN);
            is_sure &= symbol == FOREIGN || self.is_clear(note);
            let (length, slack) = (self.tones(end - start), 0.3 + 0.7 * self.hop);
            let parts = if before.is_none() || after.is_none() || (length - 1.0).abs() < slack {
                1
            } else {
                // A repeat tone runs on into the same tone as a separator.
                (symbol == REPEAT && (length - 2.0).abs() < slack).then_some(2)?
            };
            for part in 0..parts {
                let at = |part: i64| start + (end - start) * part / parts;
                *slots.get_mut(count)? = Slot { start: at(part), end: at(part + 1), power: note.power(), symbol };
                symbols[count] = symbol;
                count += 1;
            }
        }
        let pace = self.tones(slots[count - 1].start - slots[0].end) / (count - 2) as f32;
        if !PACE.contains(&pace) {
            return None;
        }
        let mut addresses = address::split(&symbols[..count], self.system.min_tones()).map(|at| (Code::EMPTY, at));
        for (code, at) in &mut addresses {
            *code = address::spell(&symbols[at.clone()])?;
        }
        let misfit = self.misfit(chain, pace) + addresses.iter().map(|(code, _)| oddness(code)).sum::<f32>();
        let (first, last) = (self.notes[whole.start].first, self.notes[whole.end - 1].last);
        Some(Fit { first, last, is_sure, is_noisy: false, misfit, slots, addresses })
    }

    fn misfit(&self, chain: &[u8], pace: f32) -> f32 {
        let (mut offsets, mut squares, mut outside) = (0.0, 0.0, 0.0);
        for note in chain.iter().map(|&index| self.note(index)) {
            let [(_, hz), _] = self.system.nearest(note.hz());
            let offset = ((note.hz() / hz - 1.0) / 0.01).clamp(-3.0, 3.0);
            offsets += offset;
            squares += offset * offset;
            outside += ((offset.abs() - 1.0).max(0.0) / (0.1 + 100.0 * note.noise_hz() / hz)).powi(2).min(9.0);
        }
        // An encoder's clock moves all its tones alike, so scatter says more than a common offset.
        let (offset, square) = (offsets / chain.len() as f32, squares / chain.len() as f32);
        outside + square + (square - offset * offset) + (pace.ln() / 0.05).powi(2)
    }
}

/// What counts against a code when systems compete: letters, and more tones than a group has.
fn oddness(code: &Code) -> f32 {
    let code = code.as_str();
    2.0 * (code.bytes().filter(|&symbol| is_letter(symbol)).count() + usize::from(code.len() > LONGEST_GROUP)) as f32
}

fn is_letter(symbol: u8) -> bool {
    !symbol.is_ascii_digit() && symbol != REPEAT
}

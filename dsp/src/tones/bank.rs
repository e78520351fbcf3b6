//! The detectors of many channels.
//!
//! A channel that carries no tone touches two cache lines of its own for each packet: its position, and the samples
//! that the next block overlaps. The state that follows tones through time is kept apart, and left alone until a
//! frame passes the gate.

use fearless_simd::{Level, dispatch};

use super::batch::{Batch, Frames, MAX_SPAN, OVERLAP, Origin, STRIDE};
use super::call::Listener;
use super::dtmf::Keypad;
use super::notes::Notes;
use super::siren::Siren;
use super::tape::Tape;
use super::{Heard, ToneError, ToneSystem};
use crate::codec::expand::expand;
use crate::codec::g711::Law;

/// Events that can wait for `process`: forty seconds of the fastest dialling, and a few more for each channel.
const EVENTS: usize = 1024;
const EVENTS_A_CHANNEL: usize = 4;

/// What to listen for on a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Listen {
    /// DTMF keys.
    pub dtmf: bool,
    /// Calls in the bank's five-tone systems, and the siren tone.
    pub five_tone: bool,
}

impl Listen {
    /// Listens for either, both or nothing.
    pub const fn new(dtmf: bool, five_tone: bool) -> Self {
        Self { dtmf, five_tone }
    }
}

/// A channel of one [`Bank`]. It must not be used after `close`, since a later `open` gives it out again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ChannelId(u32);

impl ChannelId {
    /// A number below the most channels that were ever open at once, to index a table with.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

#[repr(C, align(64))]
struct Channel {
    position: u64,
    listen: Listen,
    open: bool,
    /// Whether the latest frame passed the gate.
    passed: bool,
    /// Whether a tracker is waiting for something to end.
    busy: bool,
    /// How many of `samples` wait for the rest of their block, the overlap included.
    held: usize,
    samples: [i16; MAX_SPAN],
}

struct Trackers {
    keypad: Keypad,
    siren: Siren,
    notes: Notes,
}

struct Events {
    waiting: Vec<(ChannelId, Heard)>,
    lost: u64,
}

impl Events {
    fn push(&mut self, channel: ChannelId, heard: Heard) {
        if self.waiting.len() < self.waiting.capacity() {
            self.waiting.push((channel, heard));
        } else {
            self.lost += 1;
        }
    }
}

/// DTMF and five-tone detectors for any number of 8 kHz channels, on one thread.
///
/// Only [`new`](Self::new) and [`open`](Self::open) allocate, and nothing locks. What is heard does not depend on how
/// the audio is cut into packets, on the other channels, or on when [`process`](Self::process) is called.
pub struct Bank {
    level: Level,
    listener: Listener,
    batch: Box<Batch>,
    channels: Vec<Channel>,
    trackers: Vec<Trackers>,
    closed: Vec<ChannelId>,
    events: Events,
}

impl Bank {
    /// The most five-tone systems in one bank.
    pub const MAX_SYSTEMS: usize = 32;

    /// A bank that hears DTMF, and calls in `systems`, which may be none.
    pub fn new(systems: &[ToneSystem]) -> Result<Self, ToneError> {
        Self::with_level(systems, Level::new())
    }

    fn with_level(systems: &[ToneSystem], level: Level) -> Result<Self, ToneError> {
        if systems.len() > Self::MAX_SYSTEMS {
            return Err(ToneError::SystemCount(systems.len()));
        }
        let batch = Batch::new(level, systems);
        Ok(Self {
            level,
            listener: Listener::new(systems, batch.hop()),
            batch,
            channels: Vec::new(),
            trackers: Vec::new(),
            closed: Vec::new(),
            events: Events { waiting: Vec::with_capacity(EVENTS), lost: 0 },
        })
    }

    /// Reports a call about `ms` after its last tone, even if speech follows, unless that begins at once at a tone's pitch.
    ///
    /// With less than a tone's length and 30 ms, a call that has lost a tone is reported as its two parts. So this is
    /// for a listener that knows how long its calls are.
    pub fn hurry(&mut self, ms: u32) {
        self.listener.hurry(i64::from(ms) * i64::from(super::RATE) / 1000);
    }

    /// The five-tone systems, in the order given.
    pub fn systems(&self) -> &[ToneSystem] {
        self.listener.systems()
    }

    /// Starts a channel at position 0.
    pub fn open(&mut self, listen: Listen) -> ChannelId {
        let held = self.batch.overlap();
        let channel = Channel { position: 0, listen, open: true, passed: false, busy: false, held, samples: [0; _] };
        if let Some(id) = self.closed.pop() {
            self.channels[id.index()] = channel;
            return id;
        }
        self.channels.push(channel);
        let notes = Notes::new(Tape::new(self.listener.tape_len));
        self.trackers.push(Trackers { keypad: Keypad::default(), siren: Siren::default(), notes });
        self.closed.reserve(self.channels.len());
        let events = EVENTS + EVENTS_A_CHANNEL * self.channels.len();
        self.events.waiting.reserve(events.saturating_sub(self.events.waiting.len()));
        ChannelId(self.channels.len() as u32 - 1)
    }

    /// Flushes a channel and gives it up.
    pub fn close(&mut self, id: ChannelId, heard: impl FnMut(Heard)) {
        self.flush(id, heard);
        let channel = &mut self.channels[id.index()];
        channel.listen = Listen::new(false, false);
        if std::mem::take(&mut channel.open) {
            self.closed.push(id);
        }
    }

    /// How many samples the channel was fed.
    pub fn position(&self, id: ChannelId) -> u64 {
        self.channels[id.index()].position
    }

    /// How many events were dropped because more than 1,024, and four for each channel, waited for `process`.
    pub fn lost_events(&self) -> u64 {
        self.events.lost
    }

    /// Takes the channel's next samples, however many.
    pub fn feed(&mut self, id: ChannelId, samples: &[i16]) {
        self.take(id, samples, |from, to| to.copy_from_slice(from));
    }

    /// Takes the channel's next samples as G.711.
    pub fn feed_g711(&mut self, id: ChannelId, law: Law, bytes: &[u8]) {
        let level = self.level;
        self.take(id, bytes, |from, to| dispatch!(level, simd => expand(simd, law, from, to)));
    }

    /// Analyses what was fed, in whole blocks of 20 ms, and reports what was heard since the last call.
    pub fn process(&mut self, mut heard: impl FnMut(ChannelId, Heard)) {
        self.run_batch();
        self.events.waiting.drain(..).for_each(|(channel, event)| heard(channel, event));
    }

    /// Reports all that the channel would if silence followed, for when its packets stop. Its position stays, and
    /// what is fed next is a new sound.
    pub fn flush(&mut self, id: ChannelId, mut heard: impl FnMut(Heard)) {
        self.finish(id);
        self.events.waiting.extract_if(.., |event| event.0 == id).for_each(|(_, event)| heard(event));
    }

    #[inline(always)]
    fn take<T>(&mut self, id: ChannelId, mut input: &[T], convert: impl Fn(&[T], &mut [i16])) {
        let channel = &mut self.channels[id.index()];
        let listen = channel.listen;
        if !(listen.dtmf || listen.five_tone) {
            channel.position += input.len() as u64;
            return;
        }
        let overlap = self.batch.overlap();
        // The usual packet, with lengths that the compiler knows.
        if input.len() == STRIDE && channel.held == OVERLAP && overlap == OVERLAP {
            channel.position += STRIDE as u64;
            let block = self.batch.push(Origin { channel: id.0, listen, end: channel.position });
            block[..OVERLAP].copy_from_slice(&channel.samples[..OVERLAP]);
            convert(&input[..STRIDE], &mut block[OVERLAP..][..STRIDE]);
            channel.samples[..OVERLAP].copy_from_slice(&block[STRIDE..][..OVERLAP]);
            return self.run_full_batch();
        }
        let span = overlap + STRIDE;
        while !input.is_empty() {
            let channel = &mut self.channels[id.index()];
            let held = channel.held;
            let now;
            (now, input) = input.split_at(input.len().min(span - held));
            channel.position += now.len() as u64;
            if held + now.len() < span {
                convert(now, &mut channel.samples[held..held + now.len()]);
                channel.held += now.len();
                return;
            }
            let block = self.batch.push(Origin { channel: id.0, listen, end: channel.position });
            block[..held].copy_from_slice(&channel.samples[..held]);
            convert(now, &mut block[held..span]);
            channel.samples[..overlap].copy_from_slice(&block[STRIDE..span]);
            channel.held = overlap;
            self.run_full_batch();
        }
    }

    fn run_full_batch(&mut self) {
        if self.batch.is_full() {
            self.run_batch();
        }
    }

    fn run_batch(&mut self) {
        let Self { batch, channels, trackers, listener, events, .. } = self;
        batch.analyse(|channel, passed| std::mem::replace(&mut channels[channel as usize].passed, passed));
        batch.drain(|origin, frames| {
            let id = ChannelId(origin.channel);
            if listener.tape_len > 0 && origin.listen.five_tone {
                trackers[id.index()].notes.tape.record(frames.samples, origin.end as i64);
            }
            let busy = &mut channels[id.index()].busy;
            if *busy || !frames.are_blank() {
                *busy = trackers[id.index()].follow(origin, &frames, listener, &mut |heard| events.push(id, heard));
            }
        });
    }

    fn finish(&mut self, id: ChannelId) {
        let overlap = self.batch.overlap();
        let Channel { position, held, .. } = self.channels[id.index()];
        // Enough silence to complete the block, and then for one in which the last sample has left every frame.
        self.feed(id, &[0; 2 * STRIDE][held - overlap..]);
        self.run_batch();
        let channel = &mut self.channels[id.index()];
        (channel.position, channel.passed, channel.busy) = (position, false, false);
        let trackers = &mut self.trackers[id.index()];
        let mut report = |heard| self.events.push(id, heard);
        self.listener.finish(&mut trackers.notes, &mut report);
        trackers.keypad.finish(&mut report);
        trackers.siren.finish(&mut only_if(channel.listen.five_tone, &mut report));
    }
}

impl Trackers {
    /// Tells whether any tracker needs the next block even if it is blank.
    fn follow(
        &mut self,
        from: Origin,
        frames: &Frames,
        listener: &mut Listener,
        report: &mut impl FnMut(Heard),
    ) -> bool {
        for (reading, middle, on_10_ms) in frames.iter() {
            let pair = reading.pair.as_ref();
            let is_siren = self.siren.follow(pair, middle, &mut only_if(from.listen.five_tone, report));
            if from.listen.dtmf && on_10_ms {
                let is_no_key = is_siren && self.siren.is_in_tune() && !self.keypad.is_busy();
                self.keypad.follow(pair.filter(|_| !is_no_key), middle, report);
            }
            if let Some(tone) = reading.tone.as_ref().filter(|_| !is_siren) {
                listener.follow(&mut self.notes, tone, middle, report);
            }
        }
        listener.pass_time(&mut self.notes, from.end as i64, report);
        self.keypad.is_busy() || self.siren.is_busy() || !self.notes.is_empty()
    }
}

/// The siren tone is followed on every channel, to keep it from passing for a key, but reported only when wanted.
fn only_if(wanted: bool, report: &mut impl FnMut(Heard)) -> impl FnMut(Heard) {
    move |heard| wanted.then_some(heard).into_iter().for_each(&mut *report)
}

impl std::fmt::Debug for Bank {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let open = self.channels.len() - self.closed.len();
        f.debug_struct("Bank").field("systems", &self.systems()).field("open", &open).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tones::{Key, generate};

    #[test]
    fn the_vector_and_the_scalar_path_hear_the_same() {
        let systems = ["zvei1", "eia"].map(|name| ToneSystem::named(name).unwrap());
        let mut rng = fastrand::Rng::with_seed(1);
        let mut sound = Vec::new();
        for round in 0..32 {
            sound.extend(generate::keys(&[Key::from_event(round % 16).unwrap()], 50, 200, -16.0, 8000));
            let code: String = (0..5).map(|_| rng.digit(10)).collect();
            sound.extend(generate::call(&systems[usize::from(round % 2)], &code, -16.0, 8000).unwrap());
            sound.resize(sound.len() + rng.usize(2000..3000), 0);
        }
        let bytes: Vec<u8> = sound.iter().map(|sample| Law::A.compress(sample + rng.i16(-1500..1500))).collect();
        let [vector, baseline, scalar] = [Level::new(), Level::baseline(), Level::fallback()].map(|level| {
            let mut bank = Bank::with_level(&systems, level).unwrap();
            let (channel, mut heard) = (bank.open(Listen::new(true, true)), Vec::new());
            bank.feed_g711(channel, Law::A, &bytes);
            // Fused multiplication rounds differently, which shows in the last digits of a level.
            bank.close(channel, |event| heard.push(format!("{event:.1?}")));
            heard
        });
        assert_eq!(vector.len(), 3 * 32);
        assert_eq!(vector, scalar);
        assert_eq!(vector, baseline);
    }
}

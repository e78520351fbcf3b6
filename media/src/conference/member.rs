//! One party to a conference: what it says, and the mix that only it hears.

use tocsin_dsp::codec::{CodecError, Encoder, Format, Resampler};
use tocsin_dsp::mix::{self, Limiter, Loudness};

use super::bus::{Band, Bus, MAX_TICK};
use super::controls::Controls;
use super::feed::{Feed, Packaging};
use super::jitter::JitterBuffer;
use super::voice::{Voice, is_pause};

/// After this many ticks of the common mix, no private sample waits in a member's own feed.
const FLUSH_TICKS: u16 = 3;
/// An encoder with memory is given up at a pause after the first of these many ticks, and at the second in any case.
const MEMORY_TICKS: (u16, u16) = (50, 500);

/// Room for one tick of any band.
pub(super) struct Scratch {
    pub(super) sums: [i32; MAX_TICK],
    pub(super) samples: [i16; MAX_TICK],
}

/// Who hears a member.
pub(super) enum Audience {
    Room,
    /// One member, through a resampler to its band.
    One(u32, Box<Resampler>),
    /// It whispered to a member that is gone.
    Nobody,
}

/// A member's codecs and buffers. It can leave one room and join another, and keeps its controls.
pub(crate) struct Member {
    pub(super) packaging: Packaging,
    pub(super) band: Band,
    pub(super) buffer: JitterBuffer,
    pub(super) voice: Voice,
    pub(super) audience: Audience,
    controls: Controls,
    gain: Option<(f32, Limiter)>,
    /// Whether this tick's frame is in the bus.
    pub(super) mixed: bool,
    /// The sum of this tick's whispers to this member; empty if there are none.
    aside: Vec<i32>,
    limiter: Limiter,
    pub(super) feed: Feed,
    /// Whether it is sent the room's feed and not its own.
    pub(super) sharing: bool,
    /// Ticks in a row for which its own feed carried the common mix.
    common_ticks: u16,
}

impl Member {
    /// A member that sends `format` in packets of any length up to 120 ms, and is sent it in packets of `ptime_ms`.
    pub(crate) fn new(format: Format, ptime_ms: u32) -> Result<Box<Self>, CodecError> {
        let packaging = Packaging { format, ptime_ms: Encoder::packet_time(format, ptime_ms)? };
        let band = Band::of(format);
        Ok(Box::new(Self {
            packaging,
            band,
            buffer: JitterBuffer::new(format, band)?,
            voice: Voice::default(),
            audience: Audience::Room,
            controls: Controls::default(),
            gain: None,
            mixed: false,
            aside: Vec::new(),
            limiter: Limiter::new(),
            feed: Feed::new(packaging)?,
            sharing: true,
            common_ticks: 0,
        }))
    }

    pub(super) fn set(&mut self, controls: Controls) {
        self.controls = controls;
        self.gain = controls.gain().map(|gain| (gain, self.gain.map_or(Limiter::new(), |(_, limiter)| limiter)));
    }

    /// Takes the next frame from the jitter buffer. Returns whether the member is talking, if that has changed.
    pub(super) fn advance(&mut self, due_ns: u64, scratch: &mut Scratch) -> Option<bool> {
        let frame = self.buffer.advance(due_ns);
        if let Some((gain, limiter)) = &mut self.gain {
            mix::amplify(&mut scratch.sums, frame, *gain);
            limiter.process(&scratch.sums, frame);
        }
        let heard = match self.audience {
            Audience::Room => self.controls.speaks() && !self.controls.monitor,
            Audience::One(..) => self.controls.speaks(),
            Audience::Nobody => false,
        };
        self.voice.follow(if heard { Loudness::of(frame) } else { Loudness::default() })
    }

    /// Makes room for whispers to this member, so that hearing one does not allocate.
    pub(super) fn expect_whispers(&mut self) {
        self.aside.reserve(self.band.tick_len());
    }

    pub(super) fn hear_whisper(&mut self, samples: &[i16]) {
        self.aside.resize(self.band.tick_len(), 0);
        mix::add(&mut self.aside, samples);
    }

    /// Goes on with its own feed, from where the room's stands if it was sent that.
    pub(super) fn take_feed(&mut self, shared: &Feed) {
        if self.sharing {
            self.feed.take_over(shared);
        }
        (self.sharing, self.common_ticks) = (false, 0);
    }

    /// Decides between the room's feed, which has not yet taken this tick, and the member's own.
    pub(super) fn choose_feed(&mut self, shared: &Feed, bus: &Bus) {
        if !self.hears_common_mix() {
            self.take_feed(shared);
        } else if !self.sharing {
            let ticks = self.common_ticks;
            let ready = match self.feed.has_memory() {
                true => ticks >= MEMORY_TICKS.1 || (ticks >= MEMORY_TICKS.0 && is_pause(&bus.common)),
                false => ticks >= FLUSH_TICKS,
            };
            self.sharing = ready && self.feed.is_in_step(shared);
            self.common_ticks = ticks.saturating_add(1);
        }
    }

    /// Works out what the member hears in this tick, and encodes it unless it is sent the room's feed.
    pub(super) fn listen(&mut self, bus: &Bus, scratch: &mut Scratch) {
        if self.hears_common_mix() {
            self.limiter = bus.limiter;
            if !self.sharing {
                self.feed.push(&bus.common);
            }
            return;
        }
        let len = self.band.tick_len();
        let (sums, samples) = (&mut scratch.sums[..len], &mut scratch.samples[..len]);
        if self.controls.hears() {
            sums.copy_from_slice(&bus.total);
            if self.mixed {
                mix::subtract(sums, self.buffer.frame());
            }
            if !self.aside.is_empty() {
                mix::add_sums(sums, &self.aside);
            }
            self.limiter.process(sums, samples);
        } else {
            samples.fill(0);
        }
        self.aside.clear();
        self.feed.push(samples);
    }

    fn hears_common_mix(&self) -> bool {
        !self.mixed && self.aside.is_empty() && self.controls.hears()
    }
}

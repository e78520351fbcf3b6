//! An adaptive jitter buffer: packets in as they come, a frame of 20 ms out at every tick.
//!
//! The buffer aims to hold a packet for the measured spread of arrivals plus 11 ms, rounded up to the next tick. While
//! the delay is about right, samples pass untouched.
//!
//! When the next packet is missing, a frame is made up and the buffer stands still. If the packet then comes it is
//! played, and the delay has grown; if a later one comes, the time stood still is set against the gap. Delay that is
//! not needed is taken out of gaps and pauses, or failing that out of speech, a few pitch periods at a time. So a drifting
//! clock or a stall costs no words, unless more than 640 ms pile up.

mod queue;
mod timeline;
mod transit;

use tocsin_dsp::codec::{CodecError, Decoder, Format, MAX_FRAME};
use tocsin_dsp::mix;

use self::queue::{Packet, Queue};
use self::timeline::Timeline;
use self::transit::Transit;
use super::bus::Band;
use super::clock::Arrival;
use super::voice::is_pause;

/// An instant or a length, in samples at 48 kHz.
type Time = i64;

const MS: Time = 48;
const TICK: Time = 20 * MS;
/// How long before it is needed the slowest packet should come.
const MARGIN: Time = 11 * MS;
/// With less margin than this, the next pause is lengthened.
const MIN_MARGIN: Time = 2 * MS;
/// How much more than the margin must remain for a cut to be worth making.
const HYSTERESIS: Time = 4 * MS;
/// Packets this close to each other are played as adjoining.
const TOLERANCE: Time = MS;
/// After this long, concealment gives way to silence.
const MAX_CONCEALED: Time = 120 * MS;
const SPLICE_OVERLAP: Time = 4 * MS;
/// How many ticks a surplus of one tick waits for a pause before it is cut from speech.
const PATIENCE_TICKS: u32 = 100;
/// A surplus beyond this is cut at every second tick, a smaller one at every fourth.
const HURRY: Time = 100 * MS;

/// How a member's jitter buffer is doing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct BufferStats {
    /// How long the audio of a packet that came without delay waits to be mixed.
    pub(crate) delay_ms: u32,
    /// Packets dropped because their time had passed, or because too many waited.
    pub(crate) late: u32,
    /// Frames of 20 ms made up for lost or late packets. The sender's pauses do not count.
    pub(crate) concealed: u32,
}

/// What places a packet in its stream.
#[derive(Clone, Copy)]
pub(super) struct Header {
    pub(super) ssrc: u32,
    pub(super) sequence: u16,
    pub(super) timestamp: u32,
}

pub(super) struct JitterBuffer {
    format: Format,
    decoder: Decoder,
    timeline: Timeline,
    transit: Transit,
    queue: Queue,
    /// The first `filled` are the current frame and what is decoded beyond it.
    samples: Box<[i16]>,
    filled: usize,
    tick_len: usize,
    /// The length of one sample.
    sample: Time,
    /// Where on the timeline the decoded samples end.
    cursor: Time,
    played: Option<Packet>,
    /// The length of the latest packet, and the largest length that divides both it and a tick.
    packet_len: Time,
    grain: Time,
    /// How much was made up since the last packet was played, and how much of that the cursor has not moved by.
    dry: Time,
    stalled: Time,
    /// Whether a stream has begun whose first packet is yet to be given its margin.
    starting: bool,
    /// Ticks in a row with a surplus of delay.
    surplus_ticks: u32,
    stats: BufferStats,
}

impl JitterBuffer {
    /// Asks for what receiving needs, and with `to_play` for what a tick needs, to be brought into the cache.
    pub(super) fn prefetch(&self, to_play: bool) {
        self.queue.prefetch();
        if to_play {
            crate::io::prefetch(self.samples.as_ptr(), 2 * self.tick_len.min(320));
        }
    }

    pub(super) fn new(format: Format, band: Band) -> Result<Self, CodecError> {
        let tick_len = band.tick_len();
        let sample = TICK / tick_len as Time;
        Ok(Self {
            format,
            decoder: Decoder::new(format, band.rate())?,
            timeline: Timeline::new(format.clock_rate),
            transit: Transit::default(),
            queue: Queue::new(format),
            samples: vec![0; 2 * tick_len + MAX_FRAME / sample as usize + 1].into(),
            filled: tick_len,
            tick_len,
            sample,
            cursor: 0,
            played: None,
            packet_len: TICK,
            grain: TICK,
            dry: MAX_CONCEALED,
            stalled: 0,
            starting: true,
            surplus_ticks: 0,
            stats: BufferStats::default(),
        })
    }

    pub(super) fn stats(&self) -> BufferStats {
        self.stats
    }

    /// Takes a packet. An empty one is silence as long as the one before; one of no possible length is ignored.
    pub(super) fn receive(&mut self, header: Header, payload: &[u8], arrival: Arrival) {
        if !payload.is_empty() {
            match self.format.ticks_in(payload).map(|ticks| self.timeline.span(ticks.into())) {
                Some(len) if len == self.packet_len => {}
                Some(len) if (1..=MAX_FRAME as Time).contains(&len) => {
                    self.packet_len = len;
                    self.grain = [TICK, TICK / 2, TICK / 4].into_iter().find(|grain| len % grain == 0).unwrap_or(MS);
                }
                _ => return,
            }
        }
        let now = time_of(arrival.ns);
        let place = self.timeline.place(header, self.packet_len, now);
        let (start, new_source) = (place.start, place.new_source);
        let packet = Packet { start, len: self.packet_len as u16, sequence: header.sequence, new_source };
        let is_late = self.played.is_some_and(|played| start <= played.start || packet.end() <= self.cursor);

        let transit = now - start;
        let was_idle = self.dry >= MAX_CONCEALED && self.queue.front().is_none();
        if place.restart || (was_idle && !is_late && transit > self.transit.bound() + TICK) {
            self.transit.rebase(transit, now);
            self.starting = true;
        } else if arrival.measured {
            self.transit.observe(transit, now);
        }

        if self.played.is_none() {
            self.cursor = self.cursor.min(start);
        }
        let dropped = if is_late { 1 } else { self.queue.insert(packet, payload) };
        self.stats.late = self.stats.late.saturating_add(dropped);
    }

    /// The frame that the last tick gave.
    pub(super) fn frame(&self) -> &[i16] {
        &self.samples[..self.tick_len]
    }

    /// Moves on to the frame of the tick that was due at `due_ns`.
    pub(super) fn advance(&mut self, due_ns: u64) -> &mut [i16] {
        let now = time_of(due_ns);
        self.filled -= self.tick_len;
        let mut wait = 0;
        if let Some(gap) = self.gap() {
            self.cursor += gap.min(std::mem::take(&mut self.stalled));
            wait = self.shortfall(now);
        }
        self.discard(self.tick_len);
        if wait > 0 {
            self.make_up(((wait / self.sample) as usize).min(self.tick_len.saturating_sub(self.filled)), false);
        } else {
            self.shed_surplus(now);
        }
        self.fill();
        if self.dry == 0 {
            self.stats.delay_ms = ((self.offset(now) - self.transit.base()) / MS).clamp(0, u32::MAX.into()) as u32;
        }
        &mut self.samples[..self.tick_len]
    }

    /// Moves the `filled` samples that follow the first `len` to the start.
    fn discard(&mut self, len: usize) {
        if self.filled > 0 {
            self.samples.copy_within(len..len + self.filled, 0);
        }
    }

    /// How far ahead the next packet is, if there is one.
    fn gap(&self) -> Option<Time> {
        self.queue.front().map(|(packet, _)| (packet.start - self.cursor).max(0))
    }

    /// The transit of a packet that would come just as its first sample is played.
    fn offset(&self, now: Time) -> Time {
        now - (self.cursor - self.filled as Time * self.sample)
    }

    /// The delay beyond what the slowest packet needs. Of that, the second part is no safety, as packets are needed
    /// early by so much for not starting on a tick.
    fn spare(&self, now: Time) -> (Time, Time) {
        let misalignment = if self.filled == 0 { 0 } else { self.filled as Time * self.sample % self.grain };
        (self.offset(now) - self.transit.bound() - (TICK - self.grain), misalignment)
    }

    /// By how much to lengthen the delay, if it is too short and this is a harmless moment.
    fn shortfall(&self, now: Time) -> Time {
        let (spare, misalignment) = self.spare(now);
        let starting = self.starting && self.dry > 0;
        let lacking = if starting { MARGIN } else { MIN_MARGIN } - (spare - misalignment);
        if lacking > 0 && (starting || is_pause(self.frame())) {
            (lacking + self.grain - 1) / self.grain * self.grain - misalignment
        } else {
            0
        }
    }

    fn shed_surplus(&mut self, now: Time) {
        let (spare, misalignment) = self.spare(now);
        if spare - MARGIN < self.grain + HYSTERESIS {
            self.surplus_ticks = 0;
            return;
        }
        self.surplus_ticks = self.surplus_ticks.saturating_add(1);
        let surplus = misalignment + (spare - MARGIN - misalignment) / self.grain * self.grain;
        if let Some(gap) = self.gap().filter(|&gap| gap > TOLERANCE) {
            self.cursor += gap.min(surplus);
            return;
        }
        let longest = (surplus.min(TICK) / self.sample) as usize;
        self.decode_up_to(self.tick_len + longest);
        let longest = longest.min(self.filled.saturating_sub(self.tick_len));
        let overlap = ((SPLICE_OVERLAP / self.sample) as usize).min(longest / 2);
        let pace = if surplus > HURRY { 2 } else { 4 };
        let pressing = surplus >= 2 * TICK || self.surplus_ticks >= PATIENCE_TICKS;
        let cuts = match is_pause(&self.samples[..longest + overlap]) {
            _ if (longest as Time) * self.sample < HYSTERESIS => return,
            true => longest..=longest,
            false if pressing && self.surplus_ticks.is_multiple_of(pace) => longest / 2..=longest,
            false => return,
        };
        let cut = mix::shorten(&mut self.samples[..self.filled], cuts, overlap);
        self.filled -= cut;
        self.discard(cut);
    }

    /// Brings the samples to a whole frame, from packets where there are any.
    fn fill(&mut self) {
        loop {
            self.decode_up_to(self.tick_len);
            let missing = self.tick_len.saturating_sub(self.filled);
            if missing == 0 {
                return;
            }
            let gap = self.gap().map_or(usize::MAX, |gap| (gap / self.sample) as usize);
            let len = gap.min(missing);
            self.make_up(len, gap == len);
            self.dry += len as Time * self.sample;
            // The missing packet may yet come, unless the one after it is needed for this very frame.
            *(if gap < missing { &mut self.cursor } else { &mut self.stalled }) += len as Time * self.sample;
        }
    }

    /// Decodes packets until there are `len` samples or the next packet is not there.
    fn decode_up_to(&mut self, len: usize) {
        while self.filled < len
            && let Some((packet, payload)) = self.queue.front()
            && packet.start <= self.cursor + TOLERANCE
        {
            // After masked audio, nothing from before it may come back as concealment.
            if packet.new_source || payload.is_empty() {
                self.decoder.reset();
            }
            let room = &mut self.samples[self.filled..];
            let decoded = if payload.is_empty() {
                let len = (Time::from(packet.len) / self.sample) as usize;
                room[..len].fill(0);
                Ok(len)
            } else {
                self.decoder.decode(payload, room)
            };
            self.queue.pop();
            if let Ok(len) = decoded {
                self.filled += len;
                self.note_played(packet);
            }
        }
    }

    fn note_played(&mut self, packet: Packet) {
        if let Some(before) = self.played.filter(|_| self.dry > 0) {
            let lost = Time::from(packet.sequence.wrapping_sub(before.sequence).saturating_sub(1));
            let was_pause = packet.start - before.end() > lost * Time::from(packet.len.max(before.len)) + TOLERANCE;
            if !was_pause {
                let frames = (self.dry.min(MAX_CONCEALED) + TICK - 1) / TICK;
                self.stats.concealed = self.stats.concealed.saturating_add(frames as u32);
            }
        }
        (self.played, self.cursor) = (Some(packet), packet.end());
        (self.dry, self.stalled, self.starting) = (0, 0, false);
    }

    /// Appends `len` samples that nobody sent. Where the next packet `follows` them, it may help to restore them.
    fn make_up(&mut self, len: usize, follows: bool) {
        let room = &mut self.samples[self.filled..][..len];
        match self.queue.front() {
            _ if self.dry >= MAX_CONCEALED => room.fill(0),
            Some((packet, next)) if follows && !packet.new_source => self.decoder.conceal_before(next, room),
            _ => self.decoder.conceal(room),
        }
        self.filled += len;
    }
}

fn time_of(ns: u64) -> Time {
    (ns / 1000) as Time * MS / 1000
}

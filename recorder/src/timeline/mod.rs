//! Where each packet belongs in time.
//!
//! Sealing and export both replay a recording's records through this, so the gaps that a manifest lists are the gaps
//! that an export has. A track's packets are first put back in order ([`sequencer`]), then given a place ([`placer`]).
//! Times are nanoseconds since 1970.

mod landmarks;
mod placer;
mod quality;
mod sequencer;
mod summariser;
mod tally;

use tocsin_dsp::codec::{Codec, Format};

pub(crate) use landmarks::is_lively;
pub(crate) use placer::Placed;
use placer::Placer;
use sequencer::Sequencer;
pub(crate) use sequencer::Verdict;
pub(crate) use summariser::Summariser;

use crate::{Frame, Note};

const MILLISECOND: i64 = 1_000_000;
pub(crate) const SECOND: i64 = 1000 * MILLISECOND;

/// What a packet holds, as far as time goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Content {
    /// Audio that can be played, and lasts this many ticks.
    Sound(u32),
    /// Media of unknown length: encrypted, masked, or in another encoding.
    Opaque,
    /// A telephone event, which takes a sequence number but keeps the timestamp of the key press.
    Event,
    /// Comfort noise, which says that silence follows.
    Comfort,
}

impl Content {
    #[inline(always)]
    pub(crate) fn of(frame: &Frame<'_>) -> Self {
        match frame.format.codec {
            Codec::TelephoneEvent => Self::Event,
            Codec::ComfortNoise => Self::Comfort,
            _ if frame.encrypted || frame.masked || !is_playable(frame.format) => Self::Opaque,
            _ => frame.format.ticks_in(frame.payload).map_or(Self::Opaque, Self::Sound),
        }
    }

    /// Whether it takes a place in time.
    pub(crate) fn is_media(self) -> bool {
        matches!(self, Self::Sound(_) | Self::Opaque)
    }
}

#[inline]
fn is_playable(format: Format) -> bool {
    match format.codec {
        Codec::Pcma | Codec::Pcmu | Codec::G722 => format.clock_rate == 8000 && format.channels == 1,
        Codec::Opus => format.clock_rate == 48000 && format.channels <= 2,
        Codec::L16 => (8000..=48000).contains(&format.clock_rate) && format.channels <= 2,
        _ => false,
    }
}

/// What call control had said by the time a packet came. A difference between two packets explains a break.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Breaks {
    holds: u32,
    pauses: u32,
    paused: bool,
}

impl Breaks {
    pub(crate) fn note(&mut self, note: &Note) {
        match note {
            Note::Hold { .. } => self.holds = self.holds.wrapping_add(1),
            Note::Pause { paused } => (self.pauses, self.paused) = (self.pauses.wrapping_add(1), *paused),
            _ => {}
        }
    }
}

/// A frame's header, and whatever the user of the timeline wants back with its place.
#[derive(Debug)]
struct Packet<T> {
    arrival: i64,
    ssrc: u32,
    sequence: u16,
    timestamp: u32,
    clock_rate: u32,
    marker: bool,
    content: Content,
    breaks: Breaks,
    cargo: T,
}

/// One track's way from packets to places.
pub(crate) struct Timeline<T> {
    sequencer: Sequencer<T>,
    placer: Placer<T>,
    /// The checksum of the payload that was pushed last.
    pub(crate) digest: u32,
    /// An empty one to copy, since making one asks the processor what it can do.
    hasher: crc32fast::Hasher,
}

impl<T> Default for Timeline<T> {
    fn default() -> Self {
        Self { sequencer: Sequencer::default(), placer: Placer::default(), digest: 0, hasher: crc32fast::Hasher::new() }
    }
}

impl<T> Timeline<T> {
    /// Takes the frames in order of arrival. `out` gets those whose place is now certain.
    #[inline(always)]
    pub(crate) fn push(
        &mut self,
        frame: &Frame<'_>,
        breaks: Breaks,
        cargo: T,
        out: &mut impl FnMut(Placed<T>),
    ) -> Verdict {
        let packet = Packet {
            arrival: frame.arrival.signed(),
            ssrc: frame.ssrc,
            sequence: frame.sequence,
            timestamp: frame.timestamp,
            clock_rate: frame.format.clock_rate,
            marker: frame.marker,
            content: Content::of(frame),
            breaks,
            cargo,
        };
        self.placer.began = self.placer.began.or(packet.content.is_media().then_some(packet.arrival));
        let mut hasher = self.hasher.clone();
        hasher.update(frame.payload);
        self.digest = hasher.finalize();
        self.sequencer.push(packet, self.digest, &mut |packet, skipped| self.placer.push(packet, skipped, out))
    }

    /// Places all that is held back, and frees the memory for it. More frames may follow.
    pub(crate) fn flush(&mut self, out: &mut impl FnMut(Placed<T>)) {
        self.sequencer.finish(&mut |packet, skipped| self.placer.push(packet, skipped, out));
        self.placer.flush(out);
    }
}

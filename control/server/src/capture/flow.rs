//! One source's packets on one path, once their track is known.

use tocsin_dsp::codec::Format;
use tocsin_media::tap::{Ear, Path, Rtp, Unlocker};
use tocsin_recorder::{RecordingId, TrackId};
use tocsin_signalling::sip::Party;

use super::call::Serial;
use super::{MILLISECOND, SECOND};

/// A flow that has been quiet for this long has stopped, for now.
const PAUSE: u64 = 200 * MILLISECOND;
/// How many packets apart two places in one stream can be, and how many ticks each of those can last.
const NEAR: u16 = 100;
const LONGEST_PACKET: u32 = 5760;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct FlowKey {
    pub(super) path: Path,
    pub(super) ssrc: u32,
}

/// Where a stream stood at one packet.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mark {
    pub(super) at: u64,
    pub(super) sequence: u16,
    timestamp: u32,
    pub(super) payload_type: u8,
}

impl Mark {
    pub(super) fn of(packet: &Rtp<'_>, at: u64) -> Self {
        Self { at, sequence: packet.sequence(), timestamp: packet.timestamp(), payload_type: packet.payload_type() }
    }

    /// How many packets lie between the two.
    fn distance(&self, other: &Self) -> u16 {
        (self.sequence.wrapping_sub(other.sequence) as i16).unsigned_abs()
    }

    /// Whether both can be of one stream whose headers nobody rewrote.
    pub(super) fn is_near(&self, other: &Self) -> bool {
        let ticks = (self.timestamp.wrapping_sub(other.timestamp) as i32).unsigned_abs();
        let distance = self.distance(other);
        let is_transcoded = self.payload_type != other.payload_type && distance == 0;
        distance <= NEAR && ticks <= u32::from(distance) * LONGEST_PACKET && !is_transcoded
    }

    /// Whether `next` follows with no break. After one, the ports may have passed to another call.
    #[inline]
    pub(super) fn runs_into(&self, next: &Self) -> bool {
        next.at < self.at + SECOND / 2 && self.distance(next) <= NEAR
    }

    pub(super) fn has_paused(&self, now: u64) -> bool {
        now >= self.at + PAUSE
    }
}

/// All that a packet needs, so that it does not touch its call.
pub(super) struct Flow {
    pub(super) last: Mark,
    pub(super) place: (RecordingId, TrackId),
    pub(super) ear: Ear,
    /// The latest payload type, and what it stands for.
    pub(super) format: Option<(u8, Format)>,
    /// For encrypted media.
    pub(super) unlocker: Option<Box<Unlocker>>,
    /// Its call has changed, so the next packet is matched anew.
    pub(super) is_in_doubt: bool,
    /// For a call without signalling: how many descriptions had been seen when it was last matched.
    pub(super) unnamed_as_of: Option<u64>,
    /// For such a call: digests of its first packets, by which its copy on another hop is known.
    pub(super) opening: Box<[u64]>,
    /// SDP names both of its ends.
    pub(super) is_certain: bool,
    pub(super) began_at: u64,
    pub(super) call: Serial,
    pub(super) party: Party,
}

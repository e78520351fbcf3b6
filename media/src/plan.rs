//! What the control plane wants of a leg. It states the whole plan each time; the plane works out what changed.

use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, Serialize};
use tocsin_dsp::codec::{Codec, Format};
use tocsin_recorder::{RecordingId, TrackId, UnixNanos};

use crate::conference::Controls;
use crate::radio::RadioPlan;
use crate::srtp::MasterKey;

/// The most legs that one leg's packets are copied to.
pub const MAX_TARGETS: usize = 12;
/// The most recordings that one leg is in.
pub(crate) const MAX_TAPS: usize = 2;

/// Names a leg from its opening until [`crate::Event::Closed`]. The number is then used again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LegId(pub(crate) u32);

impl LegId {
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }
}

/// Names a shard. Legs that exchange packets must be on the same one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ShardId(pub(crate) usize);

/// Names a conference's mixer until [`crate::Event::RoomClosed`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RoomId {
    pub(crate) index: usize,
    pub(crate) shard: usize,
}

impl RoomId {
    /// The shard that its members must be on.
    pub fn shard(self) -> ShardId {
        ShardId(self.shard)
    }
}

/// A payload type and what it stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Payload {
    /// The number in the RTP header.
    pub number: u8,
    /// The encoding.
    pub format: Format,
}

impl Payload {
    /// Binds `number` to `format`.
    pub fn new(number: u8, format: Format) -> Self {
        Self { number, format }
    }
}

/// Which sources a leg accepts besides the one that SDP names.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Learning {
    /// None.
    Never,
    /// One steady stream from the host in the SDP or the host that signalled; replies go there.
    #[default]
    KnownHost,
    /// As `KnownHost`, but replies still go to the address in the SDP.
    Asymmetric,
    /// The first steady stream from anywhere; replies go there.
    AnyHost,
}

/// Where a leg's far end is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Peer {
    /// The RTP address from SDP.
    pub rtp: SocketAddr,
    /// The RTCP address from SDP, or `None` when RTCP shares the RTP port.
    pub rtcp: Option<SocketAddr>,
    /// The host that the signalling came from, which differs from `rtp` behind NAT.
    pub signalled_from: Option<IpAddr>,
    /// The rule for other sources.
    pub learning: Learning,
    /// Counts the peer's offers and answers. After each, an address that was learned may be learned anew.
    pub messages: u32,
}

impl Peer {
    /// A peer that multiplexes RTCP, under the default rule.
    pub fn new(rtp: SocketAddr) -> Self {
        Self { rtp, rtcp: None, signalled_from: None, learning: Learning::default(), messages: 0 }
    }
}

/// What a leg's datagrams are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Transport {
    /// RTP, or SRTP whose keys the plan holds.
    #[default]
    Rtp,
    /// SRTP under keys that only the two ends know: relayed and stored, never decoded.
    Sealed,
    /// Not RTP, such as T.38: relayed and stored as it is.
    Datagrams,
}

/// A track that a leg's packets are recorded to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tap {
    pub(crate) recording: RecordingId,
    pub(crate) track: TrackId,
    epoch: UnixNanos,
}

impl Tap {
    /// `epoch` is the wall time at which [`crate::now`] read zero, fixed for the life of the recording.
    pub fn new(recording: RecordingId, track: TrackId, epoch: UnixNanos) -> Self {
        Self { recording, track, epoch }
    }

    pub(crate) fn wall_time(&self, at: u64) -> UnixNanos {
        UnixNanos(self.epoch.0.wrapping_add(at))
    }
}

/// A leg's place in a conference.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Seat {
    /// The conference.
    pub room: RoomId,
    /// What it hears, and who hears it.
    pub controls: Controls,
    /// The only member that hears it.
    pub whisper_to: Option<LegId>,
}

impl Seat {
    /// An ordinary member of `room`.
    pub fn new(room: RoomId) -> Self {
        Self { room, controls: Controls::default(), whisper_to: None }
    }
}

/// What is kept back of the packets that a leg receives.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Filter {
    /// Others get none of its audio; key presses still pass.
    pub block_audio: bool,
    /// Others get silence in place of its audio.
    pub silence_audio: bool,
    /// Others get none of its key presses, as events or as tones.
    pub hide_keys_from_others: bool,
    /// The recording gets none of its key presses, as events or as tones.
    pub hide_keys_from_recording: bool,
}

impl Filter {
    pub(crate) fn hides_keys(self) -> bool {
        self.hide_keys_from_others || self.hide_keys_from_recording
    }
}

/// Everything about one leg.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct LegPlan {
    /// Its far end. Until that is known, what arrives is held back.
    pub peer: Option<Peer>,
    /// No RTP is sent to the peer.
    pub send_nothing: bool,
    /// What its datagrams are.
    pub transport: Transport,
    /// The payload types that the peer may send.
    pub receives: Vec<Payload>,
    /// The payload types that the peer takes, the preferred one first.
    pub sends: Vec<Payload>,
    /// The length of the packets that Tocsin makes for it; zero means 20.
    pub ptime_ms: u32,
    /// The key that the peer encrypts with.
    pub key_in: Option<MasterKey>,
    /// The key that Tocsin encrypts with.
    pub key_out: Option<MasterKey>,
    /// The legs that get its packets, at most [`MAX_TARGETS`].
    pub targets: Vec<LegId>,
    /// When not empty, audio relayed to this leg comes in these formats and is converted to the preferred one.
    pub transcode_from: Vec<Format>,
    /// Its place in a conference.
    pub seat: Option<Seat>,
    /// The one or two tracks that it is recorded to.
    pub taps: Vec<Tap>,
    /// Listen for DTMF in its audio.
    pub detect_dtmf: bool,
    /// Listen for five-tone calls in its audio.
    pub detect_five_tone: bool,
    /// What is kept back.
    pub filter: Filter,
    /// The IP traffic class of what it sends, where that is not the plane's.
    pub tos: Option<u8>,
    /// Its part in radio, in place of targets, a seat, detectors and a filter.
    pub radio: Option<Box<RadioPlan>>,
}

impl LegPlan {
    /// The payload type for audio that Tocsin makes for this leg.
    pub fn voice(&self) -> Option<Payload> {
        self.sends.iter().copied().find(|payload| payload.format.codec.is_audio())
    }

    /// The payload type for key presses sent to this leg: on the audio's clock, if there is a choice.
    pub fn events(&self) -> Option<Payload> {
        let clock_rate = self.voice().map(|voice| voice.format.clock_rate);
        let events = self.sends.iter().copied().filter(|payload| payload.format.codec == Codec::TelephoneEvent);
        events.min_by_key(|payload| Some(payload.format.clock_rate) != clock_rate)
    }

    /// The packet time asked for, or the longest below it that the codec has and that fits an Ethernet frame.
    pub(crate) fn packet_ms(&self) -> u32 {
        let format = self.voice().map_or(Format::PCMA, |voice| voice.format);
        let bytes_a_second =
            if format.codec == Codec::L16 { format.clock_rate * 2 * u32::from(format.channels) } else { 0 };
        let asked = if [10, 30, 40, 60].contains(&self.ptime_ms) { self.ptime_ms } else { 20 };
        let suits = |ms: &u32| {
            *ms <= asked && bytes_a_second / 1000 * ms <= 1400 && !(*ms == 30 && format.codec == Codec::Opus)
        };
        [60, 40, 30, 20].into_iter().find(suits).unwrap_or(10)
    }
}

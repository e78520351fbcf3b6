//! The unit of recording: one packet's payload, untouched, with what places it in time.

use serde::{Deserialize, Serialize};
use tocsin_dsp::codec::Format;

use crate::{RecordingId, UnixNanos};

/// A track's number within its recording. A track belongs to a leg, never to an SSRC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct TrackId(pub u32);

/// One received packet.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Frame<'a> {
    /// The recording that it belongs to.
    pub recording: RecordingId,
    /// The track that it belongs to.
    pub track: TrackId,
    /// When it arrived.
    pub arrival: UnixNanos,
    /// What the payload type stood for when it arrived.
    pub format: Format,
    /// The payload as received.
    pub payload: &'a [u8],
    /// The RTP source.
    pub ssrc: u32,
    /// The RTP sequence number.
    pub sequence: u16,
    /// The RTP timestamp.
    pub timestamp: u32,
    /// The RTP payload type.
    pub payload_type: u8,
    /// The RTP marker bit.
    pub marker: bool,
    /// The payload is ciphertext: it is stored, and never played.
    pub encrypted: bool,
    /// The payload was left out on purpose, to hide a key press. Its time is silence, and is not loss.
    pub masked: bool,
}

impl<'a> Frame<'a> {
    /// A frame whose RTP fields and flags are all zero.
    pub fn new(recording: RecordingId, track: TrackId, arrival: UnixNanos, format: Format, payload: &'a [u8]) -> Self {
        Self {
            recording,
            track,
            arrival,
            format,
            payload,
            ssrc: 0,
            sequence: 0,
            timestamp: 0,
            payload_type: 0,
            marker: false,
            encrypted: false,
            masked: false,
        }
    }
}

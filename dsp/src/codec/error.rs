//! Why audio could not be coded.

use super::Format;

/// Why a codec could not be made, or a packet not coded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CodecError {
    /// There is no codec for the format.
    #[error(
        "cannot code {}/{}/{}: use PCMA/8000, PCMU/8000, G722/8000, opus/48000/2, or L16 at 8 to 48 kHz in mono or stereo",
        .0.codec.name(), .0.clock_rate, .0.channels
    )]
    Unsupported(Format),
    /// A sample rate is out of range.
    #[error("a sample rate of {rate} Hz is outside {min} to {max} Hz")]
    Rate {
        /// The rate asked for.
        rate: u32,
        /// The lowest that works.
        min: u32,
        /// The highest that works.
        max: u32,
    },
    /// Packets cannot be made this many milliseconds long.
    #[error("cannot send packets of {0} ms: use 10, 20, 30, 40 or 60")]
    PacketTime(u32),
    /// The codec cannot put this many samples in a packet.
    #[error("{0} samples do not make a packet of this codec")]
    FrameLength(usize),
    /// The result does not fit the buffer given for it.
    #[error("the packet needs room for {needed} samples or bytes, and there is room for {room}")]
    NoRoom {
        /// The length of the result.
        needed: usize,
        /// The length of the buffer.
        room: usize,
    },
    /// The payload is not what its format says.
    #[error("malformed payload: {0}")]
    Malformed(&'static str),
    /// The Opus library refused.
    #[error("Opus: {0}")]
    Opus(&'static str),
}

impl CodecError {
    pub(super) fn from_opus(error: opus::Error) -> Self {
        Self::Opus(error.description())
    }

    pub(super) fn check_room(needed: usize, room: usize) -> Result<(), Self> {
        if needed <= room { Ok(()) } else { Err(Self::NoRoom { needed, room }) }
    }
}

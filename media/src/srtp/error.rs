//! Why a key or a packet was refused.

/// Why a key or a packet was refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SrtpError {
    /// The master key and salt are not as long as the suite needs.
    #[error("the SRTP key and salt are {found} bytes long, and the suite needs {needed}")]
    KeyLength {
        /// Bytes given.
        found: usize,
        /// Bytes that the suite takes.
        needed: usize,
    },
    /// The packet is not RTP or RTCP version 2, or is shorter than its own header and tag.
    #[error("the packet is cut short, or is not RTP or RTCP")]
    Malformed,
    /// The tag does not match the packet.
    #[error("the packet fails authentication: it was changed, or protected with another key")]
    Authentication,
    /// The packet's index was used before, or is too old to tell.
    #[error("the packet is a repeat, or too old")]
    Replay,
    /// The buffer has no room for the tag.
    #[error("no room behind the packet for its authentication tag")]
    NoRoom,
    /// The key has protected all the packets that it may.
    #[error("the SRTP key is used up: negotiate a new one")]
    KeyExhausted,
}

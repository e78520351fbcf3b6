//! The parts of RTP and RTCP headers that protection needs. Padding is not looked at: it may be encrypted.

use super::SrtpError;

pub(super) const RTCP_HEADER_LEN: usize = 8;
pub(super) const RTCP_INDEX_LEN: usize = 4;
pub(super) const RTCP_TAG_LEN: usize = 10;
/// The bit beside the SRTCP index that says the packet is encrypted.
pub(super) const RTCP_ENCRYPTED: u32 = 1 << 31;

pub(super) struct RtpHeader {
    pub(super) ssrc: u32,
    pub(super) sequence: u16,
    /// With contributing sources and extension: all that stays in the clear.
    pub(super) len: usize,
}

impl RtpHeader {
    pub(super) fn parse(packet: &[u8]) -> Result<Self, SrtpError> {
        let ssrc = word(packet, 8)?;
        let first = version_2(packet)?;
        let mut len = 12 + 4 * (first >> 24 & 15) as usize;
        if first & 1 << 28 != 0 {
            len += 4 + 4 * (word(packet, len)? & 0xffff) as usize;
        }
        if len <= packet.len() { Ok(Self { ssrc, sequence: first as u16, len }) } else { Err(SrtpError::Malformed) }
    }
}

pub(super) fn rtcp_ssrc(packet: &[u8]) -> Result<u32, SrtpError> {
    version_2(packet)?;
    word(packet, 4)
}

pub(super) fn word(packet: &[u8], at: usize) -> Result<u32, SrtpError> {
    packet.get(at..).and_then(<[u8]>::first_chunk).map(|&bytes| u32::from_be_bytes(bytes)).ok_or(SrtpError::Malformed)
}

fn version_2(packet: &[u8]) -> Result<u32, SrtpError> {
    word(packet, 0).and_then(|first| if first >> 30 == 2 { Ok(first) } else { Err(SrtpError::Malformed) })
}

//! What passes between the server and a station's adapter: RTP, and RTCP APP packets on the same port (RFC 3550, 6.7,
//! and RFC 5761). `docs/radio.md` has the format.

use crate::clock;
use crate::rtp::packet::{HEADER_LEN, Header, Kind};

/// The samples of a packet: 20 ms.
pub const FRAME: usize = 160;
const PCMA: u8 = 8;
const APP: u8 = 204;
const NAME: &[u8; 4] = b"TRAD";

/// One datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's comment covers its fields")]
pub enum Message<'a> {
    /// A-law. From a station it means a carrier, and to one push-to-talk.
    Audio { ssrc: u32, sequence: u16, payload: &'a [u8] },
    /// The transmission has ended with the audio packet `sequence`.
    Release { ssrc: u32, sequence: u16 },
    /// Asks for an echo. Both are as long as a packet of audio.
    Probe { number: u32 },
    /// The answer, with a bit for each of the adapter's faults.
    Echo { number: u32, faults: u8 },
    /// Serial data at `offset` of a stream, whose sender has nothing before `oldest` any more.
    Data { stream: u32, oldest: u32, offset: u32, bytes: &'a [u8] },
    /// All of a stream before `offset` has come.
    Receipt { stream: u32, offset: u32 },
}

impl<'a> Message<'a> {
    /// `None` for anything else, also for a message of a later version.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        if let Kind::Rtp(Header { payload_type: PCMA, ssrc, sequence, .. }) = Kind::of(bytes) {
            return (bytes[0] == 0x80).then(|| Self::Audio { ssrc, sequence, payload: &bytes[HEADER_LEN..] });
        }
        let word = |at: usize| Some(u32::from_be_bytes(*bytes.get(at..)?.first_chunk()?));
        let half = |at: usize| Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?));
        if bytes.get(8..12)? != NAME || bytes[1] != APP {
            return None;
        }
        let ssrc = word(4)?;
        Some(match bytes[0] {
            0x80 => Self::Release { ssrc, sequence: half(12)? },
            0x81 => Self::Probe { number: word(12)? },
            0x82 => Self::Echo { number: word(12)?, faults: *bytes.get(16)? },
            0x83 => {
                let data = bytes.get(22..22 + usize::from(half(20)?))?;
                Self::Data { stream: ssrc, oldest: word(12)?, offset: word(16)?, bytes: data }
            }
            0x84 => Self::Receipt { stream: ssrc, offset: word(12)? },
            _ => return None,
        })
    }

    /// Gives the datagram to `send`. Audio comes from a [`Packetiser`] instead, and data has at most [`FRAME`] bytes.
    pub fn write<T>(self, send: impl FnOnce(&[u8]) -> T) -> T {
        let (mut bytes, mut len) = ([0; 24 + FRAME], 12);
        let mut put = |part: &[u8]| {
            bytes[len..][..part.len()].copy_from_slice(part);
            len += part.len();
        };
        let (subtype, ssrc) = match self {
            Self::Audio { .. } => panic!("audio needs a timestamp"),
            Self::Release { ssrc, sequence } => {
                put(&sequence.to_be_bytes());
                (0, ssrc)
            }
            Self::Probe { number } => {
                [&number.to_be_bytes()[..], &[0; FRAME - 4]].into_iter().for_each(put);
                (1, 0)
            }
            Self::Echo { number, faults } => {
                [&number.to_be_bytes()[..], &[faults], &[0; FRAME - 5]].into_iter().for_each(put);
                (2, 0)
            }
            Self::Data { stream, oldest, offset, bytes } => {
                let count = (bytes.len() as u16).to_be_bytes();
                [&oldest.to_be_bytes()[..], &offset.to_be_bytes(), &count, bytes].into_iter().for_each(put);
                (3, stream)
            }
            Self::Receipt { stream, offset } => {
                put(&offset.to_be_bytes());
                (4, stream)
            }
        };
        let words = len.div_ceil(4);
        bytes[..4].copy_from_slice(&[0x80 | subtype, APP, 0, words as u8 - 1]);
        bytes[4..8].copy_from_slice(&ssrc.to_be_bytes());
        bytes[8..12].copy_from_slice(NAME);
        send(&bytes[..4 * words])
    }
}

/// Makes RTP of one transmission after another.
#[derive(Debug)]
pub struct Packetiser {
    header: Header,
    /// When the last packet was made, if its transmission has ended.
    paused_at: Option<u64>,
}

impl Default for Packetiser {
    fn default() -> Self {
        let (ssrc, sequence, timestamp) = (fastrand::u32(..), fastrand::u16(..), fastrand::u32(..));
        let header = Header { marker: false, payload_type: PCMA, sequence, timestamp, ssrc };
        Self { header, paused_at: Some(clock::now()) }
    }
}

impl Packetiser {
    /// The next packet, of 20 ms of A-law.
    pub fn packet(&mut self, frame: &[u8; FRAME]) -> [u8; HEADER_LEN + FRAME] {
        let pause = self.paused_at.take().map(|at| clock::to_ticks(clock::now() - at, 8000));
        let header = &mut self.header;
        header.timestamp = header.timestamp.wrapping_add(pause.unwrap_or(0).max(FRAME as u32));
        (header.sequence, header.marker) = (header.sequence.wrapping_add(1), pause.is_some());
        let mut packet = [0x80; HEADER_LEN + FRAME];
        header.write(&mut packet);
        packet[HEADER_LEN..].copy_from_slice(frame);
        packet
    }

    /// Ends the transmission, whose last packet was made `ago` nanoseconds ago.
    pub fn release(&mut self, ago: u64) -> Message<'static> {
        self.paused_at.get_or_insert(clock::now().saturating_sub(ago));
        Message::Release { ssrc: self.header.ssrc, sequence: self.header.sequence }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_message_is_valid_rtcp_reads_back_and_is_never_misread_when_cut_short() {
        for message in [
            Message::Release { ssrc: 7, sequence: 65535 },
            Message::Probe { number: 9 },
            Message::Echo { number: 9, faults: 3 },
            Message::Data { stream: 1, oldest: 2, offset: 3, bytes: &[5; FRAME] },
            Message::Data { stream: 1, oldest: 2, offset: 3, bytes: b"x" },
            Message::Receipt { stream: 1, offset: u32::MAX },
        ] {
            message.write(|bytes| {
                assert_eq!(Message::parse(bytes), Some(message));
                assert!(rtcp_types::Compound::parse(bytes).unwrap().all(|packet| packet.is_ok()));
                assert!((0..bytes.len()).all(|len| Message::parse(&bytes[..len]).is_none_or(|it| it == message)));
            });
        }
    }
}

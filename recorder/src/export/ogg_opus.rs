//! Opus in Ogg (RFC 7845). Each channel is a stream of its own, so that neither party leaks into the other's.

use std::fs::File;
use std::io::{self, BufWriter, Write};

use ogg::{PacketWriteEndInfo, PacketWriter};
use opus::{Application, Bitrate, MSEncoder};

use super::Encode;
use crate::RecordingId;

/// Ogg Opus counts time at this rate, whatever the audio's.
const GRANULE_RATE: u64 = 48000;
const PACKETS_A_SECOND: u64 = 50;
const MAX_PACKET: usize = 4000;

pub(super) struct OggOpus {
    pages: PacketWriter<'static, BufWriter<File>>,
    serial: u32,
    encoder: MSEncoder,
    channels: usize,
    /// Granules in one sample.
    scale: u64,
    /// The encoder's delay, in granules.
    pre_skip: u64,
    waiting: Vec<i16>,
    samples: u64,
    packets: u64,
}

impl OggOpus {
    pub(super) fn new(file: File, rate: u32, channels: u16, id: RecordingId) -> io::Result<Self> {
        let streams = channels as u8;
        let mapping = &[0, 1][..channels.into()];
        let mut encoder = MSEncoder::new(rate, streams, 0, mapping, Application::Audio).map_err(io::Error::other)?;
        let bits = i32::from(channels) * (16000 + rate as i32).min(48000);
        encoder.set_bitrate(Bitrate::Bits(bits)).map_err(io::Error::other)?;
        let scale = GRANULE_RATE / u64::from(rate);
        let pre_skip = encoder.get_lookahead().map_err(io::Error::other)? as u64 * scale;

        let family: &[u8] = if channels == 1 { &[0] } else { &[1, streams, 0, 0, 1] };
        let skip = (pre_skip as u16).to_le_bytes();
        let head = [b"OpusHead", &[1, streams][..], &skip, &rate.to_le_bytes(), &[0, 0], family].concat();
        let text = |text: &str| [&(text.len() as u32).to_le_bytes(), text.as_bytes()].concat();
        let tags = [&b"OpusTags"[..], &text("Tocsin"), &1u32.to_le_bytes(), &text(&format!("TITLE={id}"))].concat();
        let (mut pages, serial) = (PacketWriter::new(BufWriter::new(file)), crc32fast::hash(&id.0));
        pages.write_packet(head, serial, PacketWriteEndInfo::EndPage, 0)?;
        pages.write_packet(tags, serial, PacketWriteEndInfo::EndPage, 0)?;
        let channels = channels.into();
        Ok(Self { pages, serial, encoder, channels, scale, pre_skip, waiting: Vec::new(), samples: 0, packets: 0 })
    }

    fn packet_len(&self) -> usize {
        (GRANULE_RATE / PACKETS_A_SECOND / self.scale) as usize * self.channels
    }

    /// Encodes the whole packets that wait. The one that reaches `end` is the last.
    fn encode(&mut self, end: u64) -> io::Result<()> {
        let len = self.packet_len();
        for samples in self.waiting.chunks_exact(len) {
            let packet = self.encoder.encode_vec(samples, MAX_PACKET).map_err(io::Error::other)?;
            self.packets += 1;
            let granule = self.packets * GRANULE_RATE / PACKETS_A_SECOND;
            if granule >= end {
                return self.pages.write_packet(packet, self.serial, PacketWriteEndInfo::EndStream, end);
            }
            let ends_page = self.packets.is_multiple_of(PACKETS_A_SECOND);
            let ending = if ends_page { PacketWriteEndInfo::EndPage } else { PacketWriteEndInfo::NormalPacket };
            self.pages.write_packet(packet, self.serial, ending, granule)?;
        }
        self.waiting.drain(..self.waiting.len() / len * len);
        Ok(())
    }
}

impl Encode for OggOpus {
    fn write(&mut self, samples: &[i16]) -> io::Result<()> {
        self.samples += (samples.len() / self.channels) as u64;
        self.waiting.extend_from_slice(samples);
        self.encode(u64::MAX)
    }

    fn finish(mut self: Box<Self>) -> io::Result<()> {
        // Silence pushes the delayed end through, and the last granule tells players to cut it off again.
        self.waiting.resize(3 * self.packet_len(), 0);
        self.encode(self.pre_skip + self.samples * self.scale)?;
        self.pages.inner_mut().flush()
    }
}

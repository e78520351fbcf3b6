//! One direction of a relayed call, from the sender's codec and packet time to the receiver's.
//!
//! There is no jitter buffer: a packet is decoded as it comes, and output leaves as soon as it fills a packet. A loss of
//! up to 120 ms is concealed when the packet after it comes, so a packet that was overtaken is dropped. A longer gap in
//! the timestamps stays a gap. A new source, or a timestamp that steps back, is joined on without one.

use tocsin_dsp::codec::{Codec, CodecError, Decoder, Encoder, Format, MAX_FRAME};

const MAX_CONCEALED_MS: usize = 120;
/// A sequence number further back than this is a restart, not a straggler (as in RFC 3550, A.1).
const MAX_MISORDER: i16 = 100;
/// More stragglers in a row than this are a stream that restarted a little way back.
const MAX_STRAGGLERS: u8 = 8;

/// What places a packet in its stream.
#[derive(Clone, Copy)]
struct Packet {
    format: Format,
    ssrc: u32,
    sequence: u16,
    timestamp: u32,
    /// Its length in RTP ticks.
    ticks: u32,
}

/// Transcodes one stream. Only making it allocates.
pub(crate) struct Transcoder {
    decoders: Vec<(Format, Decoder)>,
    encoder: Encoder,
    /// The sample rate between decoder and encoder.
    rate: u32,
    clock_rate: u32,
    packet_len: usize,
    /// The first `filled` wait for a packet to fill.
    samples: Box<[i16]>,
    filled: usize,
    payload: Box<[u8]>,
    /// Samples before the first that waits, gaps included.
    position: u64,
    marker: bool,
    previous: Option<Packet>,
    stragglers: u8,
}

impl Transcoder {
    /// The sender may switch among the formats in `from`. The receiver is sent `to` in packets of `ptime_ms`.
    pub(crate) fn new(from: &[Format], to: Format, ptime_ms: u32) -> Result<Box<Self>, CodecError> {
        let ptime_ms = Encoder::packet_time(to, ptime_ms)?;
        let widest = from.iter().map(|format| format.sample_rate()).max().unwrap_or(0);
        // Opus is cheaper from a narrower input, and sounds the same.
        let narrower = [8000, 16000].into_iter().find(|&rate| to.codec == Codec::Opus && rate >= widest);
        let rate = narrower.unwrap_or(to.sample_rate().clamp(8000, 48000));
        let encoder = Encoder::new(to, rate)?;
        let decoders = from.iter().map(|&format| Ok((format, Decoder::new(format, rate)?)));
        let packet_len = (rate * ptime_ms / 1000) as usize;
        Ok(Box::new(Self {
            decoders: decoders.collect::<Result<_, CodecError>>()?,
            rate,
            clock_rate: to.clock_rate,
            packet_len,
            samples: vec![0; packet_len + MAX_FRAME * rate as usize / 48000 + 1].into(),
            filled: 0,
            payload: vec![0; encoder.max_payload(packet_len)].into(),
            encoder,
            position: 0,
            marker: true,
            previous: None,
            stragglers: 0,
        }))
    }

    /// Takes an audio packet, and gives `out` the payload, timestamp and marker of each packet that it completes.
    ///
    /// An empty payload is silence as long as the packet before. A packet that cannot be decoded counts as lost.
    pub(crate) fn push(
        &mut self,
        format: Format,
        ssrc: u32,
        sequence: u16,
        timestamp: u32,
        payload: &[u8],
        mut out: impl FnMut(&[u8], u32, bool),
    ) {
        let Some(decoder) = self.decoders.iter().position(|(known, _)| *known == format) else { return };
        let ticks = match self.previous {
            _ if !payload.is_empty() => format.ticks_in(payload).unwrap_or(0),
            Some(previous) if previous.format.clock_rate == format.clock_rate => previous.ticks,
            _ => format.clock_rate / 50,
        };
        if ticks == 0 || ticks as usize > format.clock_rate as usize * 120 / 1000 {
            return;
        }
        let packet = Packet { format, ssrc, sequence, timestamp, ticks };
        if let Some(previous) = self.previous {
            if !self.bridge(previous, packet, payload, &mut out) {
                return;
            }
            if previous.format != format || previous.ssrc != ssrc {
                self.decoders[decoder].1.reset();
            }
        }
        let silence = self.samples_in(ticks, format);
        let (decoder, room) = (&mut self.decoders[decoder].1, &mut self.samples[self.filled..]);
        self.filled += if payload.is_empty() {
            // After masked audio, nothing from before it may come back as concealment.
            decoder.reset();
            room[..silence].fill(0);
            silence
        } else {
            decoder.decode(payload, room).unwrap_or_else(|_| {
                decoder.conceal(&mut room[..silence]);
                silence
            })
        };
        (self.previous, self.stragglers) = (Some(packet), 0);
        self.send(&mut out);
    }

    /// Deals with what lies between two packets. Returns false if the second comes too late to be used.
    fn bridge(
        &mut self,
        previous: Packet,
        packet: Packet,
        payload: &[u8],
        out: &mut impl FnMut(&[u8], u32, bool),
    ) -> bool {
        if previous.ssrc != packet.ssrc {
            self.marker = true;
            return true;
        }
        let step = packet.sequence.wrapping_sub(previous.sequence) as i16;
        let advance = packet.timestamp.wrapping_sub(previous.timestamp) as i32;
        if advance <= 0 && (-MAX_MISORDER..=0).contains(&step) && self.stragglers < MAX_STRAGGLERS {
            self.stragglers += 1;
            return false;
        }
        // Across a change of clock rate the difference of two timestamps means nothing (RFC 7160).
        if advance <= 0 || previous.format.clock_rate != packet.format.clock_rate {
            self.marker = true;
            return true;
        }
        let gap_ticks = (advance as u32).saturating_sub(previous.ticks);
        let gap = self.samples_in(gap_ticks, packet.format);
        let lost_ticks = (step.max(1) as u32 - 1) * previous.ticks.max(packet.ticks);
        if gap == 0 {
            return true;
        }
        if gap_ticks <= lost_ticks && gap <= self.rate as usize * MAX_CONCEALED_MS / 1000 {
            let next = if previous.format == packet.format { payload } else { &[] };
            if let Some((_, decoder)) = self.decoders.iter_mut().find(|(format, _)| *format == previous.format) {
                decoder.conceal_before(next, &mut self.samples[self.filled..][..gap]);
                self.filled += gap;
            }
            self.send(out);
            return true;
        }
        // A pause. Its start completes the packet that was begun.
        let padding = if self.filled == 0 { 0 } else { gap.min(self.packet_len - self.filled) };
        self.samples[self.filled..][..padding].fill(0);
        self.filled += padding;
        self.send(out);
        self.position += (gap - padding) as u64;
        self.marker |= gap > padding;
        true
    }

    fn samples_in(&self, ticks: u32, format: Format) -> usize {
        (u64::from(ticks) * u64::from(self.rate) / u64::from(format.clock_rate)) as usize
    }

    fn send(&mut self, out: &mut impl FnMut(&[u8], u32, bool)) {
        let whole = self.filled - self.filled % self.packet_len;
        for samples in self.samples[..whole].chunks(self.packet_len) {
            if let Ok(len) = self.encoder.encode(samples, &mut self.payload) {
                let timestamp = u128::from(self.position) * u128::from(self.clock_rate) / u128::from(self.rate);
                out(&self.payload[..len], timestamp as u32, std::mem::take(&mut self.marker));
            }
            self.position += self.packet_len as u64;
        }
        self.samples.copy_within(whole..self.filled, 0);
        self.filled -= whole;
    }
}

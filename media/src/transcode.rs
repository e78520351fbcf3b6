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

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use tocsin_dsp::codec::g711::Law;

    use super::*;

    /// Payload, timestamp and marker.
    type Sent = (Vec<u8>, u32, bool);

    /// Packet `index` of a 425 Hz tone in packets of 20 ms.
    fn tone(encoder: &mut Encoder, index: usize) -> Vec<u8> {
        let sample = |n: usize| (8000.0 * (TAU * 425.0 * n as f64 / 8000.0).sin()) as i16;
        let samples: Vec<i16> = (160 * index..160 * (index + 1)).map(sample).collect();
        let mut payload = [0; 4000];
        let len = encoder.encode(&samples, &mut payload).unwrap();
        payload[..len].to_vec()
    }

    /// Transcodes A-law packets, given as SSRC, sequence number and timestamp, to µ-law.
    fn run(ptime_ms: u32, packets: &[(u32, u16, u32)]) -> Vec<Sent> {
        let mut transcoder = Transcoder::new(&[Format::PCMA], Format::PCMU, ptime_ms).unwrap();
        let mut sent = Vec::new();
        for &(ssrc, sequence, timestamp) in packets {
            let payload = tone(&mut Encoder::new(Format::PCMA, 8000).unwrap(), timestamp as usize / 160);
            transcoder.push(Format::PCMA, ssrc, sequence, timestamp, &payload, |payload, timestamp, marker| {
                sent.push((payload.to_vec(), timestamp, marker));
            });
        }
        sent
    }

    fn stamps(sent: &[Sent]) -> Vec<(u32, bool)> {
        sent.iter().map(|&(_, timestamp, marker)| (timestamp, marker)).collect()
    }

    fn peak(payload: &[u8]) -> i16 {
        payload.iter().map(|&byte| Law::Mu.expand(byte)).max().unwrap()
    }

    #[test]
    fn pitch_and_length_survive_any_pair_of_codecs_and_a_change_in_mid_call() {
        let formats = [Format::PCMA, Format::G722, Format::OPUS, Format::new(Codec::L16, 44100, 2)];
        for (to, ptime_ms) in formats.into_iter().zip([30, 10, 60, 20]) {
            let mut transcoder = Transcoder::new(&formats, to, ptime_ms).unwrap();
            let mut decoder = Decoder::new(to, 8000).unwrap();
            let (mut heard, mut timestamp, mut expected) = (Vec::new(), u32::MAX - 1000, 0);
            for (part, from) in formats.into_iter().enumerate() {
                let mut encoder = Encoder::new(from, 8000).unwrap();
                for index in 30 * part..30 * (part + 1) {
                    transcoder.push(
                        from,
                        1,
                        index as u16,
                        timestamp,
                        &tone(&mut encoder, index),
                        |payload, stamp, _| {
                            assert_eq!(stamp, expected);
                            expected += to.clock_rate * ptime_ms / 1000;
                            let mut frame = [0; 480];
                            let len = decoder.decode(payload, &mut frame).unwrap();
                            heard.extend_from_slice(&frame[..len]);
                        },
                    );
                    timestamp = timestamp.wrapping_add(from.clock_rate / 50);
                }
            }
            assert_eq!(heard.len(), 120 * 160);
            for part in heard.chunks(4800) {
                let cycles = part[1600..].windows(2).filter(|pair| pair[0] < 0 && pair[1] >= 0).count();
                assert!(cycles.abs_diff(170) <= 1, "to {to:?}: {cycles} cycles");
            }
        }
    }

    #[test]
    fn a_packet_leaves_as_soon_as_it_is_full() {
        let sent = run(20, &[(1, 9, 1600)]);
        let original = tone(&mut Encoder::new(Format::PCMA, 8000).unwrap(), 10);
        assert_eq!(sent, [(original.iter().map(|&byte| Law::Mu.compress(Law::A.expand(byte))).collect(), 0, true)]);
    }

    #[test]
    fn a_short_loss_is_concealed_and_late_or_repeated_packets_are_dropped() {
        let sent = run(20, &[65534, 65535, 65535, 2, 0, 3].map(|n: u16| (1, n, u32::from(n.wrapping_add(2)) * 160)));
        assert_eq!(stamps(&sent), [0, 160, 320, 480, 640, 800].map(|timestamp| (timestamp, timestamp == 0)));
        assert!(sent.iter().all(|(payload, ..)| peak(payload) > 7000));
    }

    #[test]
    fn a_pause_or_a_long_loss_stays_a_gap() {
        let sent =
            run(30, &[(1, 0, 0), (1, 1, 160), (1, 2, 800), (1, 3, 960), (1, 4, 1120), (1, 50, 8480), (1, 51, 8640)]);
        assert_eq!(stamps(&sent), [(0, true), (240, false), (800, true), (1040, false), (8480, true)]);
        assert_eq!(sent[1].0[80..], [0xff; 160]);
    }

    #[test]
    fn a_new_source_or_a_restart_is_joined_on() {
        let sent = run(20, &[(1, 500, 80_000), (2, 7, 160), (1, 300, 48_000), (1, 301, 160), (1, 5, 0), (1, 6, 160)]);
        assert_eq!(stamps(&sent), [0, 160, 320, 480, 640, 800].map(|timestamp| (timestamp, timestamp < 800)));
        let a_little_way_back: Vec<_> = [50].into_iter().chain(0..20).map(|n| (1, n, u32::from(n) * 160)).collect();
        assert_eq!(run(20, &a_little_way_back).len(), 21 - usize::from(MAX_STRAGGLERS));
    }

    #[test]
    fn masked_packets_are_silence_that_concealment_does_not_undo() {
        let mut transcoder = Transcoder::new(&[Format::PCMA], Format::PCMU, 20).unwrap();
        let mut peaks = Vec::new();
        for (index, payload) in [(0, &[0xaa; 160][..]), (1, &[]), (3, &[]), (4, &[0xaa; 160])] {
            transcoder.push(Format::PCMA, 1, index, u32::from(index) * 160, payload, |out, _, _| peaks.push(peak(out)));
        }
        assert_eq!(peaks, [32124, 0, 0, 0, 32124]);
    }

    #[test]
    fn random_packets_never_panic_or_allocate() {
        let formats = [Format::PCMU, Format::G722, Format::OPUS, Format::new(Codec::L16, 11025, 2), Format::UNKNOWN];
        assert_eq!(Transcoder::new(&formats, Format::PCMA, 20).err(), Some(CodecError::Unsupported(Format::UNKNOWN)));
        let mut random = fastrand::Rng::with_seed(1);
        for (to, ptime_ms) in formats.into_iter().zip([10, 60, 30, 20]) {
            let mut transcoder = Transcoder::new(&formats[..4], to, ptime_ms).unwrap();
            let (mut payload, mut sequence, mut timestamp, mut count) = ([0; 6000], 0_u16, 0_u32, 0);
            let allocations = allocation_counter::measure(|| {
                for _ in 0..1500 {
                    let len = random.usize(..6000) >> random.u8(..12);
                    random.fill(&mut payload[..len]);
                    sequence = sequence.wrapping_add_signed(random.i16(..) >> random.u8(..16));
                    timestamp = timestamp.wrapping_add_signed(random.i32(..) >> random.u8(..28));
                    let (format, ssrc) = (formats[random.usize(..5)], random.u32(..20) / 19);
                    transcoder.push(format, ssrc, sequence, timestamp, &payload[..len], |payload, _, _| {
                        assert!(to.ticks_in(payload).is_some());
                        count += 1;
                    });
                }
            });
            assert!(allocations.count_total == 0 && count > 100, "{count}");
        }
    }
}

//! One encoded stream: ticks of samples in, packets of any length out.
//!
//! A member is sent either its own feed or the one that its room keeps for its format and packet time. The two are cut
//! into packets at the same instants, so a change between them neither drops nor repeats a sample. An encoder with
//! memory that takes over a stream is first run over the stream's last 80 ms, which brings it close to the state that
//! the far decoder is in.

use tocsin_dsp::codec::{CodecError, Encoder, Format};

use super::bus::Band;

/// How much an encoder with memory is given to catch up with a stream.
const PRIMING_TICKS: usize = 4;

/// What listeners must agree in to share a feed.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Packaging {
    pub(super) format: Format,
    pub(super) ptime_ms: u32,
}

pub(super) struct Feed {
    format: Format,
    encoder: Encoder,
    /// Whether the encoder has seen the samples before those that wait.
    current: bool,
    tick_len: usize,
    packet_len: usize,
    /// `history` samples already sent, then those that wait for a packet to fill.
    samples: Vec<i16>,
    history: usize,
    /// The payloads of this tick, in equal parts of `bytes`, and their lengths and RTP ticks.
    bytes: Box<[u8]>,
    packets: [(usize, u32); 2],
    count: usize,
}

impl Feed {
    pub(super) fn new(Packaging { format, ptime_ms }: Packaging) -> Result<Self, CodecError> {
        let band = Band::of(format);
        let encoder = Encoder::new(format, band.rate())?;
        let (tick_len, packet_len) = (band.tick_len(), (band.rate() * ptime_ms / 1000) as usize);
        let history = if encoder.has_memory() { PRIMING_TICKS * tick_len } else { 0 };
        let mut samples = Vec::with_capacity(history + packet_len + tick_len);
        samples.resize(history, 0);
        let bytes = vec![0; 2 * encoder.max_payload(packet_len)].into();
        let packets = Default::default();
        Ok(Self { format, encoder, current: true, tick_len, packet_len, samples, history, bytes, packets, count: 0 })
    }

    pub(super) fn has_memory(&self) -> bool {
        self.history > 0
    }

    /// Makes this feed go on from where `other`, of the same packaging, stands.
    pub(super) fn take_over(&mut self, other: &Self) {
        self.samples.clear();
        self.samples.extend_from_slice(&other.samples);
        self.current = false;
    }

    /// Whether the two feeds cut their packets at the same instants.
    pub(super) fn is_in_step(&self, other: &Self) -> bool {
        self.samples.len() == other.samples.len()
    }

    /// Takes a tick's samples and encodes the packets that they complete.
    pub(super) fn push(&mut self, tick: &[i16]) {
        if !self.current {
            self.prime();
        }
        self.count = 0;
        if self.packet_len == tick.len() && !self.has_memory() {
            self.packets[0] = encode(&mut self.encoder, self.format, tick, &mut self.bytes);
            self.count = 1;
            return;
        }
        self.samples.extend_from_slice(tick);
        let room = self.bytes.len() / 2;
        let due = self.samples[self.history..].chunks_exact(self.packet_len);
        for (samples, bytes) in due.zip(self.bytes.chunks_exact_mut(room)) {
            self.packets[self.count] = encode(&mut self.encoder, self.format, samples, bytes);
            self.count += 1;
        }
        self.samples.drain(..self.count * self.packet_len);
    }

    /// Takes a tick's samples that nobody is sent.
    pub(super) fn pass(&mut self, tick: &[i16]) {
        (self.current, self.count) = (false, 0);
        self.samples.extend_from_slice(tick);
        let waiting = self.samples.len() - self.history;
        self.samples.drain(..waiting - waiting % self.packet_len);
    }

    /// The payloads that the last push completed, each with its length in RTP ticks.
    pub(super) fn packets(&self) -> impl Iterator<Item = (&[u8], u32)> {
        let room = self.bytes.len() / 2;
        let packets = self.packets[..self.count].iter().enumerate();
        packets
            .filter(|(_, (len, _))| *len > 0)
            .map(move |(at, &(len, ticks))| (&self.bytes[at * room..][..len], ticks))
    }

    fn prime(&mut self) {
        self.encoder.reset();
        for samples in self.samples[..self.history].chunks(self.tick_len.min(self.packet_len)) {
            encode(&mut self.encoder, self.format, samples, &mut self.bytes);
        }
        self.current = true;
    }
}

/// The payload's length and RTP ticks. Both are zero if the codec fails, and the packet is then not sent.
fn encode(encoder: &mut Encoder, format: Format, samples: &[i16], bytes: &mut [u8]) -> (usize, u32) {
    let len = encoder.encode(samples, bytes).unwrap_or(0);
    (len, format.ticks_in(&bytes[..len]).unwrap_or(0))
}

//! A jitter buffer outside any room, for one stream of A-law.

use tocsin_dsp::codec::{CodecError, Format};

use super::bus::Band;
use super::clock::TickClock;
use super::jitter::{self, JitterBuffer};
use crate::rtp::packet::Header;

pub(crate) struct Solo {
    buffer: JitterBuffer,
    clock: TickClock,
}

impl Solo {
    pub(crate) fn new() -> Result<Self, CodecError> {
        Ok(Self { buffer: JitterBuffer::new(Format::PCMA, Band::Narrow)?, clock: TickClock::new() })
    }

    pub(crate) fn receive(&mut self, &Header { ssrc, sequence, timestamp, .. }: &Header, payload: &[u8], now_ns: u64) {
        self.buffer.receive(jitter::Header { ssrc, sequence, timestamp }, payload, self.clock.arrival(now_ns));
    }

    /// Call every 20 ms.
    pub(crate) fn advance(&mut self, now_ns: u64) {
        self.buffer.advance(self.clock.tick(now_ns));
    }

    pub(crate) fn frame(&self) -> &[i16] {
        self.buffer.frame()
    }

    pub(crate) fn delay_ms(&self) -> u32 {
        self.buffer.stats().delay_ms
    }
}

//! The packets that wait to be played, in timeline order and still encoded, in memory of a fixed size.

use tocsin_dsp::codec::{Codec, Format};

use super::{MS, Time};

/// The most audio that can wait. Beyond it the oldest is dropped.
const SPAN_MS: usize = 640;
const MAX_PACKETS: usize = 128;

#[derive(Clone, Copy)]
pub(super) struct Packet {
    pub(super) start: Time,
    pub(super) len: u16,
    pub(super) sequence: u16,
    pub(super) new_source: bool,
}

impl Packet {
    pub(super) fn end(self) -> Time {
        self.start + Time::from(self.len)
    }
}

pub(super) struct Queue {
    /// Each with the size of its payload.
    packets: Vec<(Packet, usize)>,
    /// The payloads, end to end. Few wait as a rule, so moving them up is cheap and keeps to the same cache lines.
    bytes: Vec<u8>,
}

impl Queue {
    /// What waits, and the place of the next packet.
    pub(super) fn prefetch(&self) {
        crate::io::prefetch(self.packets.as_ptr(), size_of_val(&self.packets[..]) + 64);
        crate::io::prefetch(self.bytes.as_ptr(), self.bytes.len().min(320) + 160);
    }

    pub(super) fn new(format: Format) -> Self {
        let bytes_per_ms = match format.codec {
            Codec::L16 => format.clock_rate.div_ceil(1000) as usize * 2 * usize::from(format.channels),
            Codec::Opus => 32,
            _ => 8,
        };
        Self { packets: Vec::with_capacity(MAX_PACKETS), bytes: Vec::with_capacity(SPAN_MS * bytes_per_ms) }
    }

    pub(super) fn front(&self) -> Option<(Packet, &[u8])> {
        self.packets.first().map(|&(packet, size)| (packet, &self.bytes[..size]))
    }

    pub(super) fn pop(&mut self) {
        let (_, size) = self.packets.remove(0);
        self.bytes.drain(..size);
    }

    /// Adds a packet unless it is there already, and returns how many were dropped for want of room.
    pub(super) fn insert(&mut self, packet: Packet, payload: &[u8]) -> u32 {
        if payload.len() > self.bytes.capacity() {
            return 1;
        }
        if self.packets.iter().any(|(other, _)| other.start == packet.start) {
            return 0;
        }
        let mut dropped = 0;
        while let Some((oldest, _)) = self.front()
            && (self.packets.len() == MAX_PACKETS
                || self.bytes.len() + payload.len() > self.bytes.capacity()
                || packet.start - oldest.start > SPAN_MS as Time * MS)
        {
            self.pop();
            dropped += 1;
        }
        let later = self.packets.iter().rev().take_while(|(other, _)| other.start > packet.start);
        let (count, size) = later.fold((0, 0), |(count, total), (_, size)| (count + 1, total + size));
        self.packets.insert(self.packets.len() - count, (packet, payload.len()));
        let at = self.bytes.len() - size;
        self.bytes.extend_from_slice(payload);
        if size > 0 {
            self.bytes[at..].rotate_left(size);
        }
        dropped
    }
}

//! Keeps key presses out of what others hear, or out of the recording.
//!
//! A tone is known for a key only after it has sounded a while. So packets wait here until 80 ms of later audio have
//! been through the detector, and those that a key overlaps leave marked as hidden.

use std::ops::Range;

use tocsin_dsp::codec::Format;

use crate::clock::MILLISECOND;
use crate::io::MAX_DATAGRAM;
use crate::packet_queue::PacketQueue;
use crate::rtp::packet::{Header, Packet};

/// In the detector's samples.
const LOOK_AHEAD: u64 = 640;
/// Hidden before and after a key, for the detector's uncertainty about its edges.
const MARGIN: u64 = 160;
/// How long a packet that the detector did not see waits for a telephone event to follow it.
const UNHEARD_WAIT: u64 = 60 * MILLISECOND;

#[derive(Debug)]
struct Waiting {
    header: Header,
    format: Format,
    arrival: u64,
    /// Its place in the detector's channel, if it was fed.
    span: Option<Range<u64>>,
    hidden: bool,
}

#[derive(Debug)]
pub(crate) struct Mask {
    line: PacketQueue<Waiting>,
    /// The latest key; open-ended while it is down.
    key: Range<u64>,
}

impl Mask {
    pub(crate) fn new() -> Box<Self> {
        Box::new(Self { line: PacketQueue::new(32, 5 * MAX_DATAGRAM), key: 0..0 })
    }

    pub(crate) fn is_full(&self) -> bool {
        !self.line.has_room_for(MAX_DATAGRAM)
    }

    /// `late` audio is hidden unheard, since it may be the missing piece of a key.
    pub(crate) fn push(&mut self, packet: &Packet<'_>, span: Option<Range<u64>>, late: bool) {
        if packet.is_key_press() {
            // Gateways let the first milliseconds of a tone through before they send it as an event.
            self.line.labels_mut().for_each(|waiting| waiting.hidden = true);
        }
        let Packet { header, format, arrival, .. } = *packet;
        let hidden = packet.is_key_press() || (late && format.codec.is_audio());
        self.line.push(Waiting { header, format, arrival, span, hidden }, packet.bytes);
    }

    pub(crate) fn key_down(&mut self, at: u64) {
        let key = self.key.clone();
        self.line.labels_mut().for_each(|waiting| waiting.hidden |= overlaps(&waiting.span, &key));
        self.key = at.saturating_sub(MARGIN)..u64::MAX;
    }

    pub(crate) fn key_up(&mut self, end: u64) {
        self.key.end = end + MARGIN;
    }

    /// The detector's count of samples starts again.
    pub(crate) fn forget_key(&mut self) {
        self.key = 0..0;
    }

    /// The next packet that has waited long enough, and whether it is hidden. A `position` of `u64::MAX` says that the
    /// detector has been flushed, and frees them all.
    pub(crate) fn poll<'a>(
        &mut self,
        position: u64,
        now: u64,
        buffer: &'a mut [u8; MAX_DATAGRAM],
    ) -> Option<(Packet<'a>, bool)> {
        let next = self.line.front()?;
        let has_waited = match &next.span {
            Some(span) => span.end + LOOK_AHEAD <= position,
            None => position == u64::MAX || next.arrival + UNHEARD_WAIT <= now,
        };
        if !has_waited && !next.hidden && !self.is_full() {
            return None;
        }
        let (waiting, bytes) = self.line.pop(buffer)?;
        let hidden = waiting.hidden || overlaps(&waiting.span, &self.key) || (!has_waited && waiting.span.is_some());
        Some((Packet::parse(bytes, waiting.header, waiting.format, waiting.arrival)?, hidden))
    }
}

fn overlaps(span: &Option<Range<u64>>, key: &Range<u64>) -> bool {
    span.as_ref().is_some_and(|span| span.start < key.end && key.start < span.end)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_noticed_late_is_hidden_from_its_first_packet_and_the_rest_passes() {
        let (mut mask, mut buffer, mut hidden) = (Mask::new(), [0; MAX_DATAGRAM], Vec::new());
        let mut bytes = [0; 172];
        bytes[0] = 0x80;
        let mut passed = 0;
        for n in 0..30u16 {
            let header = Header { sequence: n, ..Header::default() };
            let position = u64::from(n + 1) * 160;
            mask.push(&Packet::parse(&bytes, header, Format::PCMA, 0).unwrap(), Some(position - 160..position), false);
            // The key fills packets 10 to 14.
            match n {
                12 => mask.key_down(1600),
                16 => mask.key_up(2400),
                _ => {}
            }
            while let Some((packet, is_hidden)) = mask.poll(position, 0, &mut buffer) {
                assert_eq!(packet.header.sequence, n - 4);
                hidden.extend(is_hidden.then_some(packet.header.sequence));
                passed += 1;
            }
        }
        assert_eq!((hidden, passed), ((9..=15).collect(), 26));
    }
}

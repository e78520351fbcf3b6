//! The RTCP that Tocsin sends where it ends a stream itself, as a mixer or a transcoder (RFC 3550, 6.4).
//!
//! It is written by hand because rtcp-types' builders allocate.

use std::time::{Duration, SystemTime};

use arrayvec::ArrayVec;
use rtcp_types::prelude::*;
use rtcp_types::{Compound, SenderReport};

use super::reception::Reception;
use crate::clock::{self, SECOND};

const INTERVAL: u64 = 5 * SECOND;
const SECONDS_FROM_1900_TO_1970: u64 = 2_208_988_800;

/// What a sender report says about the sender.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sent {
    pub(crate) ssrc: u32,
    pub(crate) timestamp: u32,
    pub(crate) clock_rate: u32,
    pub(crate) packets: u32,
    pub(crate) octets: u32,
}

#[derive(Debug, Default)]
pub(crate) struct Reporter {
    due: u64,
    /// The middle of the peer's last sender report's NTP time, and when that report came.
    peer_report: Option<(u32, u64)>,
    /// Packets lost and received at the previous report.
    previous: (u32, u32),
}

/// Whether the lengths in a compound packet add up.
pub(crate) fn is_well_formed(bytes: &[u8]) -> bool {
    Compound::parse(bytes).is_ok()
}

impl Reporter {
    pub(crate) fn handle_report(&mut self, bytes: &[u8], now: u64) {
        let len = bytes.get(2..4).map_or(0, |words| 4 * (usize::from(words[0]) << 8 | usize::from(words[1])) + 4);
        if let Some(Ok(report)) = bytes.get(..len).map(SenderReport::parse) {
            self.peer_report = Some(((report.ntp_timestamp() >> 16) as u32, now));
        }
    }

    /// A sender report with the sender's name, when one is due.
    pub(crate) fn poll(&mut self, sent: Sent, reception: &Reception, now: u64) -> Option<ArrayVec<u8, 72>> {
        if now < self.due {
            return None;
        }
        // Random intervals keep the members of a conference from reporting in step (6.3.1).
        let wait = INTERVAL / 2 + fastrand::u64(..INTERVAL);
        if std::mem::replace(&mut self.due, now + wait) == 0 {
            self.due = now + wait / 2;
            return None;
        }
        let wall = SystemTime::UNIX_EPOCH.elapsed().unwrap_or(Duration::ZERO);
        let ntp_seconds = (wall.as_secs() + SECONDS_FROM_1900_TO_1970) as u32;
        let ntp_fraction = ((u64::from(wall.subsec_nanos()) << 32) / SECOND) as u32;
        let block = self.block(reception, sent.clock_rate, now);
        let first = if block.is_some() { 0x81c8_000c } else { 0x80c8_0006 };
        let report = [first, sent.ssrc, ntp_seconds, ntp_fraction, sent.timestamp, sent.packets, sent.octets];
        let words = report.into_iter().chain(block.into_iter().flatten()).chain([0x81ca_0004, sent.ssrc]);
        Some(words.flat_map(u32::to_be_bytes).chain(*b"\x01\x06tocsin\0\0\0\0").collect())
    }

    fn block(&mut self, reception: &Reception, clock_rate: u32, now: u64) -> Option<[u32; 6]> {
        let (ssrc, highest) = reception.source()?;
        let (lost_before, received_before) = self.previous;
        self.previous = (reception.lost(), reception.distinct());
        let lost = u64::from(reception.lost().saturating_sub(lost_before));
        let expected = lost + u64::from(reception.distinct().wrapping_sub(received_before));
        let fraction = (lost * 256).checked_div(expected).unwrap_or(0).min(255) as u32;
        let (last_report, delay) = self.peer_report.map_or((0, 0), |(ntp, at)| (ntp, clock::to_ticks(now - at, 65536)));
        let jitter = clock::to_ticks(reception.jitter_nanos(), clock_rate);
        Some([ssrc, fraction << 24 | reception.lost().min(0x7f_ffff), highest, jitter, last_report, delay])
    }
}

#[cfg(test)]
mod tests {
    use tocsin_dsp::codec::Format;

    use super::*;
    use crate::rtp::packet::Header;

    #[test]
    fn a_report_parses_and_tells_the_peer_its_loss() {
        let mut reception = Reception::default();
        for sequence in [1, 2, 4] {
            reception.note(&Header { ssrc: 9, sequence, ..Header::default() }, Format::PCMA, SECOND);
        }
        let sent = Sent { ssrc: 5, timestamp: 800, clock_rate: 8000, packets: 6, octets: 960 };
        let mut reporter = Reporter::default();
        assert!(reporter.poll(sent, &reception, SECOND).is_none());
        let bytes = reporter.poll(sent, &reception, 9 * SECOND).unwrap();
        let packets: Vec<_> = Compound::parse(&bytes).unwrap().map(Result::unwrap).collect();
        let [rtcp_types::Packet::Sr(report), rtcp_types::Packet::Sdes(_)] = &packets[..] else { panic!("{packets:?}") };
        assert_eq!((report.ssrc(), report.packet_count(), report.octet_count()), (5, 6, 960));
        let block = report.report_blocks().next().unwrap();
        assert_eq!((block.ssrc(), block.cumulative_lost(), block.fraction_lost()), (9, 1, 64));
    }
}

//! Numbers that a shard writes and the control plane reads, without either waiting for the other.

use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::conference::BufferStats;
use crate::leg::progress::Bookmark;

/// A number with one writer, which therefore needs no locked instruction.
#[derive(Debug, Default)]
pub(crate) struct Cell(AtomicU64);

impl Cell {
    pub(crate) fn add(&self, amount: u64) {
        self.set(self.get().wrapping_add(amount));
    }

    pub(crate) fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// The first eight are written for each packet, and share a cache line with little else.
#[derive(Debug, Default)]
#[repr(C)]
pub(crate) struct LegCounters {
    pub(crate) packets: Cell,
    pub(crate) bytes: Cell,
    pub(crate) last_packet_at: Cell,
    pub(crate) lost: Cell,
    pub(crate) jitter_nanos: Cell,
    /// The payload type of the latest audio, plus one.
    pub(crate) voice: Cell,
    pub(crate) errors: Cell,
    pub(crate) strangers: Cell,
    pub(crate) rtcp_packets: Cell,
    pub(crate) rtcp_bytes: Cell,
    pub(crate) rtcp_errors: Cell,
    pub(crate) last_rtcp_at: Cell,
    buffer: [Cell; 3],
    destination: [Cell; 3],
    pub(crate) bookmark: Bookmark,
}

impl LegCounters {
    pub(crate) fn set_buffer(&self, stats: BufferStats) {
        let values = [stats.delay_ms, stats.late, stats.concealed];
        self.buffer.iter().zip(values).for_each(|(cell, value)| cell.set(value.into()));
    }

    /// A reader may see a mix of two addresses for an instant; it is only ever shown.
    pub(crate) fn set_destination(&self, to: Option<SocketAddr>) {
        let bits = match to.map(|to| to.ip()) {
            Some(IpAddr::V4(ip)) => ip.to_ipv6_mapped().to_bits(),
            Some(IpAddr::V6(ip)) => ip.to_bits(),
            None => 0,
        };
        let values = [(bits >> 64) as u64, bits as u64, to.map_or(0, |to| to.port().into())];
        self.destination.iter().zip(values).for_each(|(cell, value)| cell.set(value));
    }

    pub(crate) fn read(&self) -> LegStats {
        let [high, low, port] = self.destination.each_ref().map(Cell::get);
        let ip = Ipv6Addr::from_bits(u128::from(high) << 64 | u128::from(low)).to_canonical();
        let [buffer_delay_ms, late, concealed] = self.buffer.each_ref().map(Cell::get);
        let moment = |cell: &Cell| Some(cell.get()).filter(|&at| at != 0);
        LegStats {
            packets: self.packets.get(),
            bytes: self.bytes.get(),
            errors: self.errors.get(),
            strangers: self.strangers.get(),
            lost: self.lost.get(),
            jitter_ms: self.jitter_nanos.get() as f64 / 1e6,
            last_packet_at: moment(&self.last_packet_at),
            voice_payload_type: self.voice.get().checked_sub(1).map(|number| number as u8),
            rtcp_packets: self.rtcp_packets.get(),
            rtcp_bytes: self.rtcp_bytes.get(),
            rtcp_errors: self.rtcp_errors.get(),
            last_rtcp_at: moment(&self.last_rtcp_at),
            destination: (port != 0).then(|| SocketAddr::new(ip, port as u16)),
            buffer_delay_ms,
            late,
            concealed,
        }
    }
}

/// What a leg has received.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct LegStats {
    /// RTP packets accepted.
    pub packets: u64,
    /// Their bytes, headers included.
    pub bytes: u64,
    /// Datagrams on the RTP port that were malformed or failed authentication.
    pub errors: u64,
    /// Packets refused for their source address.
    pub strangers: u64,
    /// Packets missing from the sequence.
    pub lost: u64,
    /// Interarrival jitter (RFC 3550, 6.4.1).
    pub jitter_ms: f64,
    /// When the latest RTP packet came.
    pub last_packet_at: Option<u64>,
    /// The payload type of the latest audio.
    pub voice_payload_type: Option<u8>,
    /// RTCP packets accepted.
    pub rtcp_packets: u64,
    /// Their bytes.
    pub rtcp_bytes: u64,
    /// RTCP packets that were malformed or failed authentication.
    pub rtcp_errors: u64,
    /// When the latest RTCP packet came.
    pub last_rtcp_at: Option<u64>,
    /// Where RTP is sent: the address from SDP, or the one learned.
    pub destination: Option<SocketAddr>,
    /// In a conference: how long the jitter buffer holds its audio.
    pub buffer_delay_ms: u64,
    /// In a conference: packets that came too late to be mixed.
    pub late: u64,
    /// In a conference: frames that were concealed.
    pub concealed: u64,
}

/// What a shard counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "`describe` explains each")]
pub enum Count {
    Received,
    Sent,
    Malformed,
    Strangers,
    Held,
    Unauthentic,
    Undecodable,
    SendErrors,
    ReceiveErrors,
    EventsDropped,
    TicksSkipped,
    ReceivedByXdp,
    SentByXdp,
}

impl Count {
    /// Every count.
    pub const ALL: &[Self] = &[
        Self::Received,
        Self::Sent,
        Self::Malformed,
        Self::Strangers,
        Self::Held,
        Self::Unauthentic,
        Self::Undecodable,
        Self::SendErrors,
        Self::ReceiveErrors,
        Self::EventsDropped,
        Self::TicksSkipped,
        Self::ReceivedByXdp,
        Self::SentByXdp,
    ];

    /// Its name as a metric, and what it means.
    pub fn describe(self) -> (&'static str, &'static str) {
        match self {
            Self::Received => ("packets_received_total", "Datagrams read from media ports"),
            Self::Sent => ("packets_sent_total", "Datagrams sent from media ports"),
            Self::Malformed => ("packets_malformed_total", "Datagrams that were neither RTP nor RTCP, or too long"),
            Self::Strangers => ("packets_from_strangers_total", "Packets refused for their source address"),
            Self::Held => ("packets_held_total", "Packets held back until their source was confirmed"),
            Self::Unauthentic => ("packets_unauthentic_total", "SRTP packets that were forged, damaged or replayed"),
            Self::Undecodable => ("packets_undecodable_total", "Packets that a mixer or transcoder could not use"),
            Self::SendErrors => ("send_errors_total", "Datagrams that could not be sent"),
            Self::ReceiveErrors => ("receive_errors_total", "Failed attempts to read a media port"),
            Self::EventsDropped => ("media_events_dropped_total", "Events dropped because control fell behind"),
            Self::TicksSkipped => ("ticks_skipped_total", "Mixer steps skipped after a long stall"),
            Self::ReceivedByXdp => ("xdp_packets_received_total", "Datagrams that were read through XDP"),
            Self::SentByXdp => ("xdp_packets_sent_total", "Datagrams that were sent through XDP"),
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct ShardCounters {
    counts: [Cell; Count::ALL.len()],
    pub(crate) cpu_nanos: Cell,
    pub(crate) thread_id: Cell,
}

impl std::ops::Index<Count> for ShardCounters {
    type Output = Cell;

    fn index(&self, count: Count) -> &Cell {
        &self.counts[count as usize]
    }
}

//! Calls as a mirror port would show them, written to capture files or sent into a network namespace.
//!
//! The addresses in them are only data: 198.18.0.0/15 is set aside for benchmarks (RFC 2544).

mod call;
mod files;
mod frames;
pub mod namespace;

use std::net::SocketAddr;

pub use call::{CALLED, CALLER, Call, End};
pub use files::{pcap, pcap_record, pcapng};
pub use frames::{ethernet, fragments, ip, segment, udp};

/// A UDP payload on its way.
#[derive(Clone, Debug)]
pub struct Datagram {
    /// Microseconds since 1970.
    pub at: u64,
    /// The sender.
    pub from: SocketAddr,
    /// The receiver.
    pub to: SocketAddr,
    /// SIP or RTP.
    pub payload: Vec<u8>,
}

impl Datagram {
    /// As an IP packet.
    pub fn packet(&self) -> Vec<u8> {
        ip(self.from.ip(), self.to.ip(), 17, &udp(self.from.port(), self.to.port(), &self.payload))
    }

    /// Whether it is RTP.
    pub fn is_rtp(&self) -> bool {
        self.payload[0] == 0x80
    }
}

/// A frame, and when it was captured in microseconds since 1970.
pub type Frame = (u64, Vec<u8>);

/// `datagrams` as Ethernet frames, in the order of time.
pub fn frames(datagrams: &[Datagram]) -> Vec<Frame> {
    let mut frames: Vec<Frame> = datagrams.iter().map(|datagram| (datagram.at, ethernet(&datagram.packet()))).collect();
    frames.sort_by_key(|(at, _)| *at);
    frames
}

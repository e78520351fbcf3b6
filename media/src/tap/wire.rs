//! From frames to what the hosts' sockets would have received.

use std::hash::{Hash, Hasher};
use std::net::SocketAddr;

use super::fragments::Fragments;
use super::tcp::Streams;
use super::wrappers::{Core, Dead, Layer, plain_rtp, unwrap};
use super::{Count, Link, Tally};

/// Of fragments within fragments. Each copies the datagram, and one frame has room for thousands.
const MAX_REASSEMBLIES: usize = 4;

/// Where a packet came from and went to, inside all tunnels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Path {
    /// The sender.
    pub from: SocketAddr,
    /// The receiver.
    pub to: SocketAddr,
}

impl Hash for Path {
    /// Two words for IPv4, where the derived way makes eight small writes of each packet.
    #[inline(always)]
    fn hash<H: Hasher>(&self, state: &mut H) {
        let mut end = |end: &SocketAddr| match end {
            SocketAddr::V4(end) => state.write_u64(u64::from(end.ip().to_bits()) << 16 | u64::from(end.port())),
            SocketAddr::V6(end) => end.hash(state),
        };
        end(&self.from);
        end(&self.to);
    }
}

impl Path {
    /// The way back.
    #[must_use]
    pub fn reversed(self) -> Self {
        Self { from: self.to, to: self.from }
    }
}

/// Takes what a [`Wire`] finds.
pub trait Reader {
    /// A UDP payload.
    fn datagram(&mut self, path: Path, payload: &[u8]);

    /// The unread bytes of a TCP connection. Returns how many it is done with, and whether they held a message. The
    /// rest comes again, with what follows it.
    fn stream(&mut self, path: Path, bytes: &[u8]) -> (usize, bool);
}

/// Unwraps and reassembles.
#[derive(Default)]
pub struct Wire {
    fragments: Fragments,
    streams: Streams,
}

impl Wire {
    /// Takes one captured frame.
    #[inline]
    pub fn handle(&mut self, link: Link, frame: &[u8], now: u64, reader: &mut impl Reader, tally: &mut Tally) {
        tally.add(Count::Frames, 1);
        match plain_rtp(link, frame) {
            Some((path, payload)) => reader.datagram(path, payload),
            None => self.unwrap(link, frame, now, reader, tally),
        }
    }

    #[inline(never)]
    fn unwrap(&mut self, link: Link, frame: &[u8], now: u64, reader: &mut impl Reader, tally: &mut Tally) {
        let mut whole = self.take(Layer::Link(link), frame, now, reader, tally);
        // A fragmented tunnel may carry fragments.
        for _ in 0..MAX_REASSEMBLIES {
            let Some((layer, datagram)) = whole else { return };
            whole = self.take(layer, &datagram, now, reader, tally);
        }
        tally.add(Count::Malformed, whole.is_some().into());
    }

    #[inline]
    fn take(
        &mut self,
        layer: Layer,
        bytes: &[u8],
        now: u64,
        reader: &mut impl Reader,
        tally: &mut Tally,
    ) -> Option<(Layer, Vec<u8>)> {
        match unwrap(layer, bytes) {
            Ok((Core::Udp(path), payload)) => reader.datagram(path, payload),
            Ok((Core::Tcp(segment), payload)) => self.streams.add(segment, payload, now, reader, tally),
            Ok((Core::Fragment(fragment), payload)) => {
                let (hosts, protocol, _) = fragment.datagram;
                return Some((Layer::Protocol(hosts, protocol), self.fragments.add(fragment, payload, now, tally)?));
            }
            Err(Dead::Other) => tally.add(Count::Other, 1),
            Err(Dead::Unknown(kind)) => tally.add_unknown(kind),
            Err(Dead::Truncated) => tally.add(Count::Truncated, 1),
            Err(Dead::Malformed) => tally.add(Count::Malformed, 1),
        }
        None
    }

    /// Gives up what has waited too long; at `u64::MAX`, everything.
    pub fn handle_timeout(&mut self, now: u64, reader: &mut impl Reader, tally: &mut Tally) {
        self.fragments.handle_timeout(now, tally);
        self.streams.handle_timeout(now, reader, tally);
    }
}

//! The way to a peer.

use std::net::{IpAddr, SocketAddr};

/// What carries SIP.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[allow(missing_docs, reason = "they are named as in SIP")]
#[non_exhaustive]
pub enum Transport {
    #[default]
    Udp,
    Tcp,
    Tls,
}

impl Transport {
    /// As a Via header spells it.
    pub fn name(self) -> &'static str {
        ["UDP", "TCP", "TLS"][self as usize]
    }

    /// The port that a URI means if it names none.
    pub fn default_port(self) -> u16 {
        if self == Self::Tls { 5061 } else { 5060 }
    }

    pub(super) fn parameter(self) -> &'static str {
        ["", ";transport=tcp", ";transport=tls"][self as usize]
    }
}

/// A pair of addresses, and over TCP or TLS the connection between them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Flow {
    /// What carries it.
    pub transport: Transport,
    /// Where the peer reaches Tocsin.
    pub local: SocketAddr,
    /// The peer's end.
    pub remote: SocketAddr,
    /// The port at which the peer takes a new connection, should the one that it made be gone.
    pub listens: u16,
    /// Which of the host's addresses the peer sent to, where Tocsin listens on all. Datagrams go out from that one.
    pub asked_at: Option<IpAddr>,
}

impl Flow {
    /// To a peer that listens at `remote`.
    pub fn new(transport: Transport, local: SocketAddr, remote: SocketAddr) -> Self {
        Self { transport, local, remote, listens: remote.port(), asked_at: None }
    }

    pub(super) fn is_reliable(&self) -> bool {
        self.transport != Transport::Udp
    }
}

/// A message to send.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Transmit {
    /// Which way.
    pub flow: Flow,
    /// All of it.
    pub bytes: Vec<u8>,
}

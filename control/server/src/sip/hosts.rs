//! Who is at an address, and which of Tocsin's addresses it knows.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use parking_lot::RwLock;
use tocsin_signalling::sip::agent::{Flow, Peer, Transport};

use crate::config::{Settings, allows};

pub(super) struct Hosts {
    pub(super) settings: Arc<Settings>,
    /// Where UDP and TCP listen, and where TLS does.
    listening: (SocketAddr, Option<SocketAddr>),
    /// What each trunk's name stands for.
    trunks: RwLock<Vec<Vec<SocketAddr>>>,
}

/// A socket for both families shows IPv4 peers as IPv6.
pub(super) fn canonical(address: SocketAddr) -> SocketAddr {
    if address.ip().to_canonical().is_ipv4() {
        SocketAddr::new(address.ip().to_canonical(), address.port())
    } else {
        address
    }
}

impl Hosts {
    pub(super) fn new(settings: Arc<Settings>, listening: (SocketAddr, Option<SocketAddr>)) -> Self {
        Self { trunks: RwLock::new(vec![Vec::new(); settings.sip.trunk.len()]), settings, listening }
    }

    /// With other settings. A trunk whose address is the same, or needs no look-up, is known from the first moment.
    pub(super) fn after_reload(&self, settings: Arc<Settings>) -> Self {
        let new = Self::new(settings, self.listening);
        for (index, trunk) in new.settings.sip.trunk.iter().enumerate() {
            let written = trunk.host_and_port();
            let same = self.settings.sip.trunk.iter().position(|old| old.host_and_port() == written);
            let literal = || written.and_then(|(host, port)| Some(SocketAddr::new(host.parse().ok()?, port)));
            new.locate(index, same.map_or_else(|| Vec::from_iter(literal()), |old| self.addresses_of(old)));
        }
        new
    }

    pub(super) fn addresses_of(&self, trunk: usize) -> Vec<SocketAddr> {
        self.trunks.read()[trunk].clone()
    }

    /// The trunk that is at exactly this address.
    pub(super) fn trunk_at(&self, address: SocketAddr) -> Option<usize> {
        self.trunks.read().iter().position(|known| known.contains(&address))
    }

    /// Trunks on one host are told apart by their ports.
    pub(super) fn identify(&self, from: SocketAddr) -> Peer {
        let by_host = || {
            let resolved = self.trunks.read();
            self.settings.sip.trunk.iter().zip(resolved.iter()).position(|(trunk, known)| {
                known.iter().any(|known| known.ip() == from.ip())
                    || trunk.allow.iter().any(|network| network.contains(from.ip()))
            })
        };
        match self.trunk_at(from).or_else(by_host) {
            Some(trunk) => Peer::Trunk(trunk),
            None if allows(&self.settings.sip.allow, from.ip()) => Peer::Allowed,
            None => Peer::Stranger,
        }
    }

    /// Keeps those of the addresses that can be used, and returns whether there are any.
    pub(super) fn locate(&self, trunk: usize, mut found: Vec<SocketAddr>) -> bool {
        let bound = self.listening.0.ip();
        found.retain(|address| address.is_ipv4() == bound.is_ipv4() || (bound.is_ipv6() && bound.is_unspecified()));
        // A resolver may give them in another order each time.
        let known = &mut self.trunks.write()[trunk];
        found.sort_by_key(|address| known.iter().position(|old| old == address).unwrap_or(usize::MAX));
        *known = found;
        !known.is_empty()
    }

    pub(super) fn flow_to_trunk(&self, trunk: usize, address: SocketAddr) -> Flow {
        self.flow(self.settings.sip.trunk[trunk].transport(), address)
    }

    pub(super) fn flow(&self, transport: Transport, remote: SocketAddr) -> Flow {
        let (plain, tls) = self.listening;
        let bound = tls.filter(|_| transport == Transport::Tls).unwrap_or(plain);
        let media = || {
            self.settings.interfaces.choose(None, Some(remote.is_ipv6())).ok().map(|interface| interface.advertised())
        };
        let own = self.settings.sip.advertise.or(Some(bound.ip()).filter(|ip| !ip.is_unspecified())).or_else(media);
        Flow::new(transport, SocketAddr::new(own.unwrap_or(bound.ip()), bound.port()), remote)
    }

    /// The address that connections are made from, unless the kernel is to choose.
    pub(super) fn source(&self) -> Option<IpAddr> {
        Some(self.listening.0.ip()).filter(|ip| !ip.is_unspecified())
    }
}

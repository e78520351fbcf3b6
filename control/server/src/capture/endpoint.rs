//! An address at which a party takes media, as one SDP section gave it.

use std::net::{IpAddr, SocketAddr};

use tocsin_media::MasterKey;
use tocsin_signalling::sdp::{Codec, Direction, Media};
use tocsin_signalling::sip::Party;

use crate::engine::master_key;

/// Keys that one endpoint offered, now and before.
const MAX_KEYS: usize = 8;

/// Behind a relay, a party has one for each side of it.
pub(super) struct Endpoint {
    pub(super) address: SocketAddr,
    /// For a private address: the same port at the host that the SDP came from, which may be its NAT.
    public: Option<SocketAddr>,
    pub(super) party: Party,
    pub(super) fork: u8,
    /// `audio`, `video` or `text`, and which section of that kind.
    pub(super) medium: (String, usize),
    pub(super) codecs: Vec<Codec>,
    pub(super) direction: Direction,
    pub(super) is_secure: bool,
    /// What its party encrypts with.
    pub(super) keys: Vec<MasterKey>,
    pub(super) offers_keys: bool,
    pub(super) described_at: u64,
}

impl Endpoint {
    /// `None` for a section that takes no RTP.
    pub(super) fn new(media: Media, nth: usize, (party, fork): (Party, u8), sender: IpAddr, now: u64) -> Option<Self> {
        let ip = media.address.filter(|ip| !ip.is_unspecified() && media.is_rtp() && media.is_relayed())?;
        Some(Self {
            address: SocketAddr::new(ip.to_canonical(), media.port),
            public: (is_private(ip) && ip != sender).then_some(SocketAddr::new(sender, media.port)),
            party,
            fork,
            direction: media.direction.unwrap_or_default(),
            is_secure: media.protocol.to_ascii_uppercase().contains("SAVP"),
            keys: media.crypto.iter().filter_map(master_key).take(MAX_KEYS).collect(),
            offers_keys: !media.crypto.is_empty(),
            medium: (media.kind, nth),
            codecs: media.codecs,
            described_at: now,
        })
    }

    /// Takes over what is still of use from an earlier description of the same address. A proxy passes the SDP on from
    /// its own address, so the first sender counts; and packets under an old key may be on their way.
    pub(super) fn succeed(&mut self, earlier: Self) {
        self.public = earlier.public.or(self.public);
        let old: Vec<MasterKey> = earlier.keys.into_iter().filter(|key| !self.keys.contains(key)).collect();
        self.keys.extend(old);
        self.keys.truncate(MAX_KEYS);
    }

    pub(super) fn addresses(&self) -> impl Iterator<Item = SocketAddr> + use<> {
        [Some(self.address), self.public].into_iter().flatten()
    }
}

fn is_private(ip: IpAddr) -> bool {
    match ip {
        // The last is the carriers' range, 100.64.0.0/10.
        IpAddr::V4(ip) => ip.is_private() || ip.is_link_local() || ip.to_bits() >> 22 == 0x191,
        IpAddr::V6(ip) => ip.is_unique_local(),
    }
}

//! Takes link layers and tunnels off a frame, down to UDP, TCP or an IP fragment.
//!
//! Checksums are not checked: a capture on the sending host is made before the network card fills them in.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use etherparse::{Ipv4HeaderSlice, Ipv6HeaderSlice, TcpHeaderSlice, UdpHeaderSlice};

use super::Path;

/// The most headers around one payload.
const MAX_LAYERS: usize = 32;

/// A capture's link type, numbered as in pcap files.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link(pub u32);

impl Link {
    /// Ethernet.
    pub const ETHERNET: Self = Self(1);
    /// IPv4 or IPv6 with nothing before it.
    pub(crate) const RAW_IP: Self = Self(101);
}

/// A wrapper that may hide a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Unknown {
    Link(u32),
    EtherType(u16),
    IpProtocol(u8),
    Ppp(u16),
    Other(&'static str),
}

impl fmt::Display for Unknown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Link(number) => write!(f, "link type {number}"),
            Self::EtherType(number) => write!(f, "EtherType {number:#06x}"),
            Self::IpProtocol(50) => write!(f, "IPsec"),
            Self::IpProtocol(number) => write!(f, "IP protocol {number}"),
            Self::Ppp(number) => write!(f, "PPP protocol {number:#06x}"),
            Self::Other(name) => f.write_str(name),
        }
    }
}

/// Why a frame yields nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Dead {
    /// It is understood, and never carries a call.
    Other,
    Unknown(Unknown),
    Truncated,
    Malformed,
}

/// What the next bytes are.
#[derive(Clone, Copy, Debug)]
pub(super) enum Layer {
    Link(Link),
    EtherType(u16),
    Ip,
    Ppp,
    Protocol(Hosts, u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Hosts {
    pub(super) from: IpAddr,
    pub(super) to: IpAddr,
}

impl Hosts {
    fn path(self, from: u16, to: u16) -> Path {
        Path { from: SocketAddr::new(self.from, from), to: SocketAddr::new(self.to, to) }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Fragment {
    /// What all fragments of one datagram share: the hosts, the protocol and the identification.
    pub(super) datagram: (Hosts, u8, u32),
    pub(super) offset: usize,
    pub(super) is_last: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Segment {
    pub(super) path: Path,
    pub(super) sequence: u32,
    pub(super) acknowledges: Option<u32>,
    pub(super) opens: bool,
    pub(super) closes: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Core {
    Udp(Path),
    Tcp(Segment),
    Fragment(Fragment),
}

enum Step {
    Into(Layer),
    Found(Core),
}

type Peeled<'a> = Result<(Step, &'a [u8]), Dead>;

const ETHERNET: Layer = Layer::Link(Link::ETHERNET);

/// Nearly every frame, without the steps of [`unwrap`]: RTP in a whole datagram of IPv4 on Ethernet, with one VLAN tag
/// at most. `None` says nothing about any other.
#[inline(always)]
pub(super) fn plain_rtp(link: Link, frame: &[u8]) -> Option<(Path, &[u8])> {
    let packet = match frame.get(12..).filter(|_| link == Link::ETHERNET)? {
        [8, 0, packet @ ..] | [0x81, 0, _, _, 8, 0, packet @ ..] => packet,
        _ => return None,
    };
    let (headers, rest) = packet.split_first_chunk::<28>()?;
    let word = |at: usize| u16::from_be_bytes([headers[at], headers[at + 1]]);
    let payload = rest.get(..usize::from(word(24)).checked_sub(8)?)?;
    let is_whole = word(6) & 0x3fff == 0 && usize::from(word(2)) == headers.len() + payload.len();
    let end = |host: usize, port| {
        SocketAddr::from(([headers[host], headers[host + 1], headers[host + 2], headers[host + 3]], word(port)))
    };
    (headers[0] == 0x45 && headers[9] == 17 && is_whole && payload.first() == Some(&0x80))
        .then(|| (Path { from: end(12, 20), to: end(16, 22) }, payload))
}

pub(super) fn unwrap(mut layer: Layer, mut bytes: &[u8]) -> Result<(Core, &[u8]), Dead> {
    for _ in 0..MAX_LAYERS {
        let peeled = match layer {
            Layer::Link(kind) => link(kind, bytes),
            Layer::EtherType(kind) => ether_type(kind, bytes),
            Layer::Ip => ip(bytes),
            Layer::Ppp => ppp(bytes),
            Layer::Protocol(hosts, number) => protocol(hosts, number, bytes),
        };
        match peeled? {
            (Step::Into(inner), rest) => (layer, bytes) = (inner, rest),
            (Step::Found(core), payload) => return Ok((core, payload)),
        }
    }
    Err(Dead::Unknown(Unknown::Other("too many layers")))
}

fn byte(bytes: &[u8], at: usize) -> Result<u8, Dead> {
    bytes.get(at).copied().ok_or(Dead::Truncated)
}

fn word(bytes: &[u8], at: usize) -> Result<u16, Dead> {
    Ok(u16::from_be_bytes([byte(bytes, at)?, byte(bytes, at + 1)?]))
}

fn into(layer: Layer, bytes: &[u8], header_len: usize) -> Peeled<'_> {
    Ok((Step::Into(layer), bytes.get(header_len..).ok_or(Dead::Truncated)?))
}

/// A header that names its content by an EtherType at `at`.
fn typed(bytes: &[u8], at: usize, header_len: usize) -> Peeled<'_> {
    into(Layer::EtherType(word(bytes, at)?), bytes, header_len)
}

fn link(Link(kind): Link, bytes: &[u8]) -> Peeled<'_> {
    match kind {
        1 => typed(bytes, 12, 14),
        // Linux cooked, versions 1 and 2.
        113 => typed(bytes, 14, 16),
        276 => typed(bytes, 0, 20),
        // BSD loopback. Its address families differ between systems, and IP tells its own version.
        0 | 108 => into(Layer::Ip, bytes, 4),
        12 | 14 | 101 | 228 | 229 => into(Layer::Ip, bytes, 0),
        9 | 50 => into(Layer::Ppp, bytes, if bytes.starts_with(&[0xff, 3]) { 2 } else { 0 }),
        51 => into(Layer::Ppp, bytes, 6),
        // Cisco HDLC.
        104 => typed(bytes, 2, 4),
        _ => Err(Dead::Unknown(Unknown::Link(kind))),
    }
}

fn ether_type(kind: u16, bytes: &[u8]) -> Peeled<'_> {
    match kind {
        0x0800 | 0x86dd => ip(bytes),
        // VLAN, and three spellings of QinQ.
        0x8100 | 0x88a8 | 0x9100 | 0x9200 => typed(bytes, 2, 4),
        // PPPoE.
        0x8864 => into(Layer::Ppp, bytes, 6),
        // Bridged Ethernet, in GRE or Geneve.
        0x6558 => into(ETHERNET, bytes, 0),
        // ERSPAN II.
        0x88be => into(ETHERNET, bytes, 8),
        // ERSPAN III: a frame type, and a flag for a platform's own header.
        0x22eb => {
            let flags = word(bytes, 10)?;
            into(if flags >> 10 & 0x1f == 2 { Layer::Ip } else { ETHERNET }, bytes, 12 + 8 * usize::from(flags & 1))
        }
        // MPLS. Under the last label is IP, or a pseudowire's control word.
        0x8847 | 0x8848 => match (byte(bytes, 2)? & 1, byte(bytes, 4)? >> 4) {
            (0, _) => into(Layer::EtherType(kind), bytes, 4),
            (_, 4 | 6) => into(Layer::Ip, bytes, 4),
            (_, 0) => into(ETHERNET, bytes, 8),
            _ => Err(Dead::Unknown(Unknown::EtherType(kind))),
        },
        // A length instead of a type: SNAP, or the switches' own talk.
        0..=1500 if bytes.starts_with(&[0xaa, 0xaa, 3, 0, 0, 0]) => typed(bytes, 6, 8),
        // ARP, wake-up, RARP, flow control, link aggregation, PPPoE discovery, 802.1X, LLDP, PTP, OAM, loop tests.
        0..=1500 | 0x0806 | 0x0842 | 0x8035 | 0x8808 | 0x8809 | 0x8863 | 0x888e | 0x88cc | 0x88f7 | 0x8902 | 0x9000 => {
            Err(Dead::Other)
        }
        _ => Err(Dead::Unknown(Unknown::EtherType(kind))),
    }
}

fn ppp(bytes: &[u8]) -> Peeled<'_> {
    // An odd first byte is a compressed protocol field.
    let (kind, len) = if byte(bytes, 0)? & 1 == 1 { (bytes[0].into(), 1) } else { (word(bytes, 0)?, 2) };
    match kind {
        0x21 | 0x57 => into(Layer::Ip, bytes, len),
        0x8000.. => Err(Dead::Other),
        _ => Err(Dead::Unknown(Unknown::Ppp(kind))),
    }
}

/// A length of zero is left by segmentation offload, and means all that follows.
fn up_to(bytes: &[u8], header_len: usize, length: usize) -> Result<&[u8], Dead> {
    let whole = if length == 0 { bytes } else { bytes.get(..length).ok_or(Dead::Truncated)? };
    whole.get(header_len..).ok_or(Dead::Malformed)
}

fn ip(bytes: &[u8]) -> Peeled<'_> {
    let broken = |header_len| if bytes.len() < header_len { Dead::Truncated } else { Dead::Malformed };
    if byte(bytes, 0)? >> 4 == 6 {
        let header = Ipv6HeaderSlice::from_slice(bytes).map_err(|_| broken(40))?;
        let hosts = Hosts { from: header.source().into(), to: header.destination().into() };
        let length = Some(usize::from(header.payload_length())).filter(|len| *len > 0).map_or(0, |len| len + 40);
        return Ok((Step::Into(Layer::Protocol(hosts, header.next_header().0)), up_to(bytes, 40, length)?));
    }
    let header = Ipv4HeaderSlice::from_slice(bytes).map_err(|_| broken(20))?;
    let hosts = Hosts { from: header.source().into(), to: header.destination().into() };
    let payload = up_to(bytes, header.slice().len(), header.total_len().into())?;
    if !header.is_fragmenting_payload() {
        return protocol(hosts, header.protocol().0, payload);
    }
    let fragment = Fragment {
        datagram: (hosts, header.protocol().0, header.identification().into()),
        offset: usize::from(header.fragments_offset().value()) * 8,
        is_last: !header.more_fragments(),
    };
    Ok((Step::Found(Core::Fragment(fragment)), payload))
}

fn protocol(hosts: Hosts, number: u8, bytes: &[u8]) -> Peeled<'_> {
    let next = || Ok(Layer::Protocol(hosts, byte(bytes, 0)?));
    match number {
        17 => udp(hosts, bytes),
        6 => {
            let header = TcpHeaderSlice::from_slice(bytes).map_err(|_| Dead::Malformed)?;
            let segment = Segment {
                path: hosts.path(header.source_port(), header.destination_port()),
                sequence: header.sequence_number(),
                acknowledges: header.ack().then(|| header.acknowledgment_number()),
                opens: header.syn(),
                closes: header.fin() || header.rst(),
            };
            Ok((Step::Found(Core::Tcp(segment)), &bytes[header.slice().len()..]))
        }
        4 | 41 => into(Layer::Ip, bytes, 0),
        47 => gre(bytes),
        // EtherIP.
        97 => into(ETHERNET, bytes, 2),
        // IPv6's options and routing, and the authentication header.
        0 | 43 | 60 => into(next()?, bytes, 8 + 8 * usize::from(byte(bytes, 1)?)),
        51 => into(next()?, bytes, 8 + 4 * usize::from(byte(bytes, 1)?)),
        44 => {
            let (place, id) = (word(bytes, 2)?, u32::from(word(bytes, 4)?) << 16 | u32::from(word(bytes, 6)?));
            let fragment =
                Fragment { datagram: (hosts, bytes[0], id), offset: (place & !7).into(), is_last: place & 1 == 0 };
            Ok((Step::Found(Core::Fragment(fragment)), &bytes[8..]))
        }
        // ICMP, IGMP, RSVP, ICMPv6, no next header, EIGRP, OSPF, PIM, VRRP.
        1 | 2 | 46 | 58 | 59 | 88 | 89 | 103 | 112 => Err(Dead::Other),
        _ => Err(Dead::Unknown(Unknown::IpProtocol(number))),
    }
}

fn gre(bytes: &[u8]) -> Peeled<'_> {
    const CHECKSUM_KEY_SEQUENCE: u16 = 0xb000;
    const SEQUENCE: u16 = 0x1000;
    const ROUTING_OR_VERSION: u16 = 0x4007;
    let flags = word(bytes, 0)?;
    let len = 4 + 4 * (flags & CHECKSUM_KEY_SEQUENCE).count_ones() as usize;
    match word(bytes, 2)? {
        _ if flags & ROUTING_OR_VERSION != 0 => Err(Dead::Unknown(Unknown::Other("GRE with routing, or PPTP"))),
        // ERSPAN I has no header of its own, and is told from II by the missing sequence number.
        0x88be if flags & SEQUENCE == 0 => into(ETHERNET, bytes, len),
        kind => into(Layer::EtherType(kind), bytes, len),
    }
}

fn udp(hosts: Hosts, bytes: &[u8]) -> Peeled<'_> {
    let header = UdpHeaderSlice::from_slice(bytes).map_err(|_| Dead::Malformed)?;
    let payload = up_to(bytes, 8, header.length().into()).map_err(|_| Dead::Malformed)?;
    // A phone may pick a tunnel's port for RTP, so the first bytes have to fit too.
    match (header.destination_port(), payload) {
        // VXLAN, on IANA's port and on Linux's.
        (4789 | 8472, [0x08, ..]) | (4789, [0x88, ..]) => into(ETHERNET, payload, 8),
        // Geneve.
        (6081, [options @ 0..0x40, ..]) => typed(payload, 2, 8 + 4 * usize::from(*options)),
        (37008, [1, 0 | 1, 0, 1, ..]) => tzsp(payload),
        _ => Ok((Step::Found(Core::Udp(hosts.path(header.source_port(), header.destination_port()))), payload)),
    }
}

/// MikroTik's remote mirror: tagged fields, then an Ethernet frame.
fn tzsp(bytes: &[u8]) -> Peeled<'_> {
    let mut at = 4;
    loop {
        match byte(bytes, at)? {
            0 => at += 1,
            1 => return into(ETHERNET, bytes, at + 1),
            _ => at += 2 + usize::from(byte(bytes, at + 1)?),
        }
    }
}

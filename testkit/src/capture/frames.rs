//! Headers, written without the code that reads them. Checksums are left zero, as on a host that offloads them.

use std::net::{IpAddr, SocketAddr};

/// An IP packet in an Ethernet frame, addressed to a station that does not exist.
pub fn ethernet(packet: &[u8]) -> Vec<u8> {
    let kind: &[u8] = if packet[0] >> 4 == 6 { &[0x86, 0xdd] } else { &[8, 0] };
    [&[2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1], kind, packet].concat()
}

/// An IPv4 or IPv6 packet.
pub fn ip(from: IpAddr, to: IpAddr, protocol: u8, payload: &[u8]) -> Vec<u8> {
    let length = |header: usize| ((header + payload.len()) as u16).to_be_bytes();
    match (from, to) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            [&[0x45, 0][..], &length(20), &[0, 0, 0, 0, 64, protocol, 0, 0], &from.octets(), &to.octets(), payload]
                .concat()
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            [&[0x60, 0, 0, 0][..], &length(0), &[protocol, 64], &from.octets(), &to.octets(), payload].concat()
        }
        _ => panic!("{from} and {to} are not of one family"),
    }
}

/// A UDP header and its payload.
pub fn udp(from: u16, to: u16, payload: &[u8]) -> Vec<u8> {
    [&[from, to, 8 + payload.len() as u16, 0].map(u16::to_be_bytes).concat(), payload].concat()
}

/// An IP packet with a TCP segment; without a payload, a SYN.
pub fn segment(from: SocketAddr, to: SocketAddr, sequence: u32, payload: &[u8]) -> Vec<u8> {
    let (ports, flags) =
        ([from.port(), to.port()].map(u16::to_be_bytes).concat(), if payload.is_empty() { 2 } else { 8 });
    let header = [&ports[..], &sequence.to_be_bytes(), &[0, 0, 0, 0, 0x50, flags, 0xff, 0xff, 0, 0, 0, 0]].concat();
    ip(from.ip(), to.ip(), 6, &[&header, payload].concat())
}

/// A packet from [`ip`] in pieces of `size` bytes, which is a multiple of eight.
pub fn fragments(packet: &[u8], id: u16, size: usize) -> Vec<Vec<u8>> {
    let (header, payload) = packet.split_at(if packet[0] >> 4 == 6 { 40 } else { 20 });
    let fragment = |(piece, offset): (&[u8], usize)| {
        let (mut header, more) = (header.to_vec(), u16::from(offset + size < payload.len()));
        if header.len() == 20 {
            let fields = [20 + piece.len() as u16, id, more << 13 | (offset as u16 / 8)];
            header[2..8].copy_from_slice(&fields.map(u16::to_be_bytes).concat());
        } else {
            let fields = [u16::from(header[6]) << 8, offset as u16 | more, 0, id];
            header.extend(fields.map(u16::to_be_bytes).concat());
            header[4..6].copy_from_slice(&(8 + piece.len() as u16).to_be_bytes());
            header[6] = 44;
        }
        [&header, piece].concat()
    };
    payload.chunks(size).zip((0..).step_by(size)).map(fragment).collect()
}

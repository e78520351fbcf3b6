//! Capture files.

use super::Frame;

/// A little-endian pcap with this link type, in microseconds.
pub fn pcap(link: u32, frames: &[Frame]) -> Vec<u8> {
    let header = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 0xffff, link].map(u32::to_le_bytes).concat();
    header.into_iter().chain(frames.iter().flat_map(pcap_record)).collect()
}

/// One more frame for the end of a [`pcap`].
pub fn pcap_record((at, bytes): &Frame) -> Vec<u8> {
    let fields = [(at / 1_000_000) as u32, (at % 1_000_000) as u32, bytes.len() as u32, bytes.len() as u32];
    [fields.map(u32::to_le_bytes).as_flattened(), bytes].concat()
}

/// A big-endian pcapng in nanoseconds, with Ethernet `frames` on the second of two interfaces, which lost `drops`.
pub fn pcapng(frames: &[Frame], drops: u32) -> Vec<u8> {
    let block = |kind: u32, fields: &[u32], data: &[u8]| {
        let mut body: Vec<u8> =
            fields.iter().flat_map(|field| field.to_be_bytes()).chain(data.iter().copied()).collect();
        body.resize(body.len().next_multiple_of(4), 0);
        let length = (body.len() as u32 + 12).to_be_bytes();
        [&kind.to_be_bytes()[..], &length, &body, &length].concat()
    };
    let mut file = block(0x0a0d_0d0a, &[0x1a2b_3c4d, 0x0001_0000, u32::MAX, u32::MAX], &[]);
    file.extend(block(1, &[113 << 16, 0xffff], &[]));
    file.extend(block(1, &[1 << 16, 0xffff, 0x0009_0001, 9 << 24, 0], &[]));
    for (at, bytes) in frames {
        let (nanos, length) = (at * 1000, bytes.len() as u32);
        file.extend(block(6, &[1, (nanos >> 32) as u32, nanos as u32, length, length], bytes));
    }
    file.extend(block(5, &[1, 0, 0, 0x0005_0008, 0, drops, 0], &[]));
    file
}

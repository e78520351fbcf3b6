use proptest::prelude::*;

use super::*;
use crate::clock::SECOND;

/// Keeps datagrams, and reads streams line by line.
#[derive(Default)]
struct Lines(Vec<Vec<u8>>);

impl Reader for Lines {
    fn datagram(&mut self, _: Path, payload: &[u8]) {
        self.0.push(payload.to_vec());
    }

    fn stream(&mut self, _: Path, bytes: &[u8]) -> (usize, bool) {
        let whole = bytes.iter().rposition(|byte| *byte == b'\n').map_or(0, |at| at + 1);
        self.0.extend(bytes[..whole].split_inclusive(|byte| *byte == b'\n').map(<[u8]>::to_vec));
        (whole, whole > 0)
    }
}

#[derive(Default)]
struct Port {
    wire: Wire,
    lines: Lines,
    tally: Tally,
}

impl Port {
    fn ip(&mut self, protocol: u8, id: u16, place: u16, payload: &[u8]) {
        let words = [0x4500, 20 + payload.len() as u16, id, place, protocol.into(), 0, 0x7f00, 1, 0x7f00, 1];
        let packet = [words.map(u16::to_be_bytes).as_flattened(), payload].concat();
        self.wire.handle(Link::RAW_IP, &packet, SECOND, &mut self.lines, &mut self.tally);
    }

    fn tcp(&mut self, ports: [u16; 2], sequence: u16, acknowledged: u16, flags: u16, payload: &[u8]) {
        let words = [ports[0], ports[1], 0, sequence, 0, acknowledged, 0x5000 | flags, 0, 0, 0];
        self.ip(6, 0, 0, &[words.map(u16::to_be_bytes).as_flattened(), payload].concat());
    }

    fn wait_until(&mut self, now: u64) {
        self.wire.handle_timeout(now, &mut self.lines, &mut self.tally);
    }
}

const MORE: u16 = 0x2000;
const UDP: &[u8] = &[0, 1, 0, 2, 0, 0, 0, 0];

#[test]
fn a_hole_in_tcp_is_given_up_when_the_peer_has_what_follows_or_after_three_seconds() {
    let mut port = Port::default();
    port.tcp([1, 2], 0, 0, 0, b"a\nb");
    port.tcp([1, 2], 5, 0, 0, b"c\n");
    port.tcp([2, 1], 0, 3, 0x10, b"");
    assert_eq!(port.lines.0.concat(), b"a\n");
    port.tcp([2, 1], 0, 7, 0x10, b"");
    port.tcp([1, 2], 9, 0, 0, b"e\n");
    port.wait_until(3 * SECOND);
    assert_eq!(port.lines.0.concat(), b"a\nc\n");
    port.wait_until(4 * SECOND);
    assert_eq!((port.lines.0.concat(), port.tally.get(Count::TcpEvictions)), (b"a\nc\ne\n".to_vec(), 2));
}

#[test]
fn a_flood_of_fragments_evicts_the_oldest_and_is_counted() {
    let mut port = Port::default();
    (0..5000).for_each(|id| port.ip(17, id, MORE, UDP));
    assert_eq!(port.tally.get(Count::FragmentEvictions), 5000 - 4096);
    port.ip(17, 4999, 1, b"new");
    port.ip(17, 0, 1, b"old");
    assert_eq!(port.lines.0, [b"new"]);
}

#[test]
fn an_identification_that_is_used_again_does_not_mix_two_datagrams() {
    let mut port = Port::default();
    for (first, last) in [(b"aaaaaaaa", b"1"), (b"bbbbbbbb", b"2")] {
        port.ip(17, 7, MORE, &[UDP, first].concat());
        port.ip(17, 7, 2, last);
    }
    assert_eq!(port.lines.0, [b"aaaaaaaa1", b"bbbbbbbb2"]);
}

#[test]
fn a_flood_of_connections_leaves_room_for_those_that_carry_messages() {
    let mut port = Port::default();
    (0..=u16::MAX).for_each(|from| port.tcp([from, 80], 0, 0, 2, b""));
    port.tcp([1, 5060], 0, 0, 0, b"a\nb");
    port.tcp([1, 5060], 3, 0, 0, b"c\n");
    assert_eq!(port.lines.0.concat(), b"a\nbc\n");
}

#[test]
fn fragments_within_fragments_are_followed_only_four_deep() {
    for (depth, read, malformed) in [(4, 1, 0), (5, 0, 1), (8000, 0, 1)] {
        let header = |id: u16| [if id == depth { 17 << 8 } else { 44 << 8 }, 0, 0, id].map(u16::to_be_bytes);
        let headers: Vec<u8> = (1..=depth).flat_map(header).flatten().collect();
        let mut port = Port::default();
        port.ip(44, 0, 0, &[&headers, UDP].concat());
        assert_eq!((port.lines.0.len(), port.tally.get(Count::Malformed)), (read, malformed));
    }
}

#[test]
fn a_message_that_comes_a_byte_at_a_time_is_not_copied_for_each() {
    let mut port = Port::default();
    let counted = allocation_counter::measure(|| (0..2000).for_each(|sequence| port.tcp([1, 2], sequence, 0, 0, b"a")));
    port.tcp([1, 2], 2000, 0, 0, b"\n");
    assert_eq!(port.lines.0.concat().len(), 2001);
    // The frames take 120 KB, and copies would take 2 MB.
    assert!(counted.bytes_total < 500_000, "{counted:?}");
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn overlapping_segments_in_any_order_give_the_stream_once(
        starts in Just((0..40u16).collect::<Vec<_>>()).prop_shuffle(),
        extra in prop::collection::vec(0..9usize, 40),
    ) {
        let (mut port, stream) = (Port::default(), b"one line\nand a longer one\nx\n".repeat(5)[..120].to_vec());
        port.tcp([1, 2], 99, 0, 2, b"");
        for (start, extra) in starts.into_iter().map(|start| start * 3).zip(extra) {
            let from = usize::from(start);
            port.tcp([1, 2], 100 + start, 0, 0, &stream[from..stream.len().min(from + 3 + extra)]);
        }
        prop_assert_eq!(&port.lines.0.concat()[..], &stream[..112]);
    }

    #[test]
    fn any_bytes_under_any_header_are_counted_once_or_kept(
        link in prop::sample::select(vec![0, 1, 9, 51, 101, 104, 113, 276]),
        protocol in prop::sample::select(vec![0, 4, 6, 17, 41, 44, 47, 51, 97]),
        bytes in prop::collection::vec(prop_oneof![any::<u8>(), Just(0), Just(0x88), Just(0x47), Just(0xbe)], 0..80),
    ) {
        let mut port = Port::default();
        port.wire.handle(Link(link), &bytes, SECOND, &mut port.lines, &mut port.tally);
        port.ip(protocol, 0, 0, &bytes);
        let dead = [Count::Other, Count::UnknownWrappers, Count::Truncated, Count::Malformed];
        prop_assert!(dead.map(|count| port.tally.get(count)).iter().sum::<u64>() <= port.tally.get(Count::Frames));
    }
}

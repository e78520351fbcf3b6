//! Link layers, tunnels, fragments and TCP.

use std::net::{IpAddr, Ipv6Addr};

use serde_json::json;
use tocsin_testkit::capture::{Call, Frame, ethernet, fragments, frames, ip, pcap, segment, udp};

use super::{assert_holds, attempt, counts, listed, report, voices};
use crate::launcher;

type Wrapper = fn(&[u8]) -> Vec<u8>;

fn link(header: &[u8], packet: &[u8]) -> Vec<u8> {
    [&ethernet(packet)[..12], header, packet].concat()
}

fn tunnel(protocol: u8, payload: &[u8]) -> Vec<u8> {
    ip([192, 0, 2, 1].into(), [192, 0, 2, 2].into(), protocol, payload)
}

fn gre(header: &[u8], inner: &[u8]) -> Vec<u8> {
    ethernet(&tunnel(47, &[header, inner].concat()))
}

fn over_udp(port: u16, header: &[u8], packet: &[u8]) -> Vec<u8> {
    ethernet(&tunnel(17, &udp(50_000, port, &[header, &ethernet(packet)].concat())))
}

/// Each with its name, which becomes the Call-ID.
const ETHERNET: [(&str, Wrapper); 15] = [
    ("padded", |packet| [ethernet(packet), vec![0xaa; 4]].concat()),
    ("vlan", |packet| link(&[0x81, 0, 0, 5, 8, 0], packet)),
    ("qinq", |packet| link(&[0x88, 0xa8, 0, 5, 0x81, 0, 0, 6, 8, 0], packet)),
    ("pppoe", |packet| link(&[0x88, 0x64, 0x11, 0, 0, 1, 0, 0, 0, 0x21], packet)),
    ("mpls", |packet| link(&[0x88, 0x47, 0, 1, 0, 64, 0, 2, 1, 64], packet)),
    ("ip-in-ip", |packet| ethernet(&tunnel(4, packet))),
    ("gre", |packet| gre(&[0xa0, 0, 8, 0, 0, 0, 0, 0, 0, 0, 0, 7], packet)),
    ("gretap", |packet| gre(&[0, 0, 0x65, 0x58], &ethernet(packet))),
    ("erspan-1", |packet| gre(&[0, 0, 0x88, 0xbe], &ethernet(packet))),
    ("erspan-2", |packet| gre(&[0x10, 0, 0x88, 0xbe, 0, 0, 0, 1, 0x10, 0, 0, 1, 0, 0, 0, 0], &ethernet(packet))),
    ("erspan-3", |packet| gre(&[&[0x10, 0, 0x22, 0xeb, 0, 0, 0, 1, 0x20][..], &[0; 11]].concat(), &ethernet(packet))),
    ("erspan-3-platform", |packet| {
        gre(&[&[0, 0, 0x22, 0xeb, 0x20][..], &[0; 10], &[1; 9]].concat(), &ethernet(packet))
    }),
    ("vxlan", |packet| over_udp(4789, &[8, 0, 0, 0, 0, 0, 1, 0], packet)),
    ("geneve", |packet| over_udp(6081, &[1, 0, 0x65, 0x58, 0, 0, 1, 0, 0, 0, 0, 0], packet)),
    ("tzsp", |packet| over_udp(37008, &[1, 0, 0, 1, 0, 10, 1, 7, 1], packet)),
];

const LINKS: [(u32, Wrapper); 4] = [
    (0, |packet| [&[2, 0, 0, 0], packet].concat()),
    (101, <[u8]>::to_vec),
    (113, |packet| [&[0, 0, 0, 1, 0, 6, 2, 0, 0, 0, 0, 1, 0, 0, 8, 0], packet].concat()),
    (276, |packet| [&[8, 0, 0, 0, 0, 0, 0, 2, 0, 1, 0, 6, 2, 0, 0, 0, 0, 1, 0, 0], packet].concat()),
];

fn wrapped(call: &Call, seed: u64, wrap: impl Fn(&[u8]) -> Vec<Vec<u8>>) -> Vec<Frame> {
    let datagrams = call.whole(&voices(seed, 200)).into_iter();
    datagrams.flat_map(|datagram| wrap(&datagram.packet()).into_iter().map(move |frame| (datagram.at, frame))).collect()
}

fn over_ipv6(mut call: Call) -> Call {
    for (end, host) in call.ends.iter_mut().zip(1..) {
        let ip = IpAddr::V6(Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, host));
        [&mut end.sip, &mut end.rtp].into_iter().for_each(|address| address.set_ip(ip));
    }
    call
}

#[test]
fn every_wrapper_gives_the_same_recording_as_plain_ethernet() {
    let (launcher, mut seeds) = (launcher(), 0..);
    let folder = launcher.path("captures");
    std::fs::create_dir(&folder).unwrap();
    let mut write = |name: &str, link: u32, call: fn(u32) -> Call, wrap: Wrapper| {
        let seed = seeds.next().unwrap();
        let call = Call { id: format!("{seed} {name}"), ..call(seed) };
        let frames = wrapped(&call, seed.into(), |packet| vec![wrap(packet)]);
        std::fs::write(folder.join(name), pcap(link, &frames)).unwrap();
    };
    ETHERNET.into_iter().for_each(|(name, wrap)| write(name, 1, Call::new, wrap));
    LINKS.into_iter().for_each(|(link, wrap)| write(&format!("link-{link}"), link, Call::new, wrap));
    write("ipv6", 1, |number| over_ipv6(Call::new(number)), ethernet);

    assert_eq!(report(&launcher.cli(["import", "--json", folder.to_str().unwrap()]))["warnings"], json!([]));
    for recording in listed::<20>(&launcher) {
        let (seed, name) = recording["call_id"].as_str().unwrap().split_once(' ').unwrap();
        assert_eq!(counts(&recording), [(10, 0); 2], "{name}");
        assert_holds(&launcher, &recording, &voices(seed.parse().unwrap(), 200));
    }
}

#[test]
fn fragments_in_any_order_and_mirrored_twice_make_whole_datagrams() {
    let (launcher, id) = (launcher(), std::cell::Cell::new(0));
    let in_pieces = |packet: &[u8]| -> Vec<Vec<u8>> {
        let mut pieces = fragments(packet, id.replace(id.get() + 1), 64);
        fastrand::Rng::with_seed(id.get().into()).shuffle(&mut pieces);
        pieces.iter().flat_map(|piece| [ethernet(piece), ethernet(piece)]).collect()
    };
    let mut frames = [wrapped(&Call::new(1), 1, in_pieces), wrapped(&over_ipv6(Call::new(2)), 1, in_pieces)].concat();
    frames.sort_by_key(|(at, _)| *at);
    let report = report(&attempt(&launcher, &pcap(1, &frames), &[]));
    assert_eq!((&report["reassembled"], &report["warnings"]), (&json!(50), &json!([])));
    listed::<2>(&launcher).iter().for_each(|recording| assert_holds(&launcher, recording, &voices(1, 200)));
}

#[test]
fn sip_over_tcp_is_read_however_it_is_cut_into_segments() {
    let (launcher, mut all) = (launcher(), Vec::new());
    for (number, size) in [(0, 1), (1, 7), (2, 300), (3, 9000)] {
        let call = Call::new(number);
        let (media, sip): (Vec<_>, Vec<_>) =
            call.whole(&voices(number.into(), 200)).into_iter().partition(|it| it.is_rtp());
        all.extend(frames(&media));
        for (from, to) in [(call.ends[0].sip, call.ends[1].sip), (call.ends[1].sip, call.ends[0].sip)] {
            let mut next = u32::MAX - 100;
            all.push((call.start, ethernet(&segment(from, to, next - 1, &[]))));
            for message in sip.iter().filter(|message| message.from == from) {
                let bytes = [b"\r\n\r\n", &message.payload[..], b"\r\n"].concat();
                let mut pieces = Vec::new();
                for piece in bytes.chunks(size) {
                    pieces.push((message.at, ethernet(&segment(from, to, next, piece))));
                    next = next.wrapping_add(piece.len() as u32);
                }
                // Each pair is swapped, and the first piece is sent again.
                pieces.chunks_mut(2).for_each(<[Frame]>::reverse);
                all.extend(pieces.iter().chain(&pieces[..1]).cloned());
            }
        }
    }
    all.sort_by_key(|(at, _)| *at);
    let report = report(&attempt(&launcher, &pcap(1, &all), &[]));
    assert_eq!((&report["sip_messages"], &report["warnings"]), (&json!(20), &json!([])));
    for recording in listed::<4>(&launcher) {
        assert_eq!((&recording["caller"], &recording["end_reason"]), (&json!("601234567"), &json!("ended")));
        assert_eq!(counts(&recording), [(10, 0); 2]);
    }
}

#[test]
fn what_is_not_understood_is_counted_and_shown() {
    let (launcher, call) = (launcher(), Call::new(1));
    let packet = call.setup("")[0].packet();
    let odd = [
        link(&[0x88, 0xe5], &packet),
        ethernet(&tunnel(50, &packet)),
        ethernet(&packet)[..96].to_vec(),
        ethernet(&fragments(&packet, 1, 64)[0]),
        link(&[8, 6], &[0x40; 28]),
    ];
    let frames = [odd.map(|frame| (call.start, frame)).to_vec(), frames(&call.whole(&voices(1, 200)))].concat();
    let output = attempt(&launcher, &pcap(1, &frames), &[]);
    let report = report(&output);
    let counted =
        ["unknown_wrappers", "truncated", "fragment_evictions", "other_packets", "new"].map(|name| &report[name]);
    assert_eq!(json!(counted), json!([2, 1, 1, 1, 1]));
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(
        ["EtherType 0x88e5: 1", "IPsec: 1", "snap length", "never became whole"].iter().all(|it| said.contains(it))
    );
}

//! Fuzz targets: capture files, frames in every wrapper, and what the datagrams of a call hold.

use std::ops::ControlFlow;

use tocsin_fuzz::{join, parts, target};
use tocsin_recorder::{Importer, Options, VerifyOptions};
use tocsin_testkit::audio::noise;
use tocsin_testkit::capture::{
    CALLED, CALLER, Call, Datagram, ethernet, fragments, frames, ip, pcap, pcapng, segment, udp,
};

use super::file::File;
use super::*;

struct Nowhere;

impl Sink for Nowhere {
    fn push(&mut self, _: &Frame<'_>) {}

    fn note(&mut self, _: RecordingId, _: UnixNanos, _: Note) {}
}

fn call() -> Vec<Datagram> {
    let call = Call::new(1);
    let mut all = call.whole(&[noise(1, 80), noise(2, 80)]);
    all.insert(all.len() - 2, call.rtp(180, CALLER, 101, &[5, 0x8a, 3, 32]));
    all.insert(all.len() - 2, call.request(180, CALLED, "2 INVITE", "", &call.sdp(CALLED, "a=sendonly\r\n")));
    all
}

/// Hears frames that are 10 ms apart, and returns whether all were understood.
fn overhear<S: Sink>(capture: &mut Capture<S>, frames: impl IntoIterator<Item: AsRef<[u8]>>) -> bool {
    let faults = |tally: Tally| {
        [Count::Malformed, Count::Truncated, Count::UnknownWrappers, Count::SipMalformed].map(|count| tally.get(count))
    };
    let before = faults(capture.tally());
    for (frame, at) in frames.into_iter().zip((Call::new(1).start * 1000..).step_by(10 * MILLISECOND as usize)) {
        capture.handle(at, Link::ETHERNET, frame.as_ref());
    }
    capture.end(EndReason::CaptureEnded);
    assert_eq!(capture.open_calls(), 0);
    faults(capture.tally()) == before
}

/// Each datagram as its two ports and its payload, so that damage leaves the lengths around it true.
fn bare(datagrams: &[Datagram]) -> Vec<u8> {
    let caller = Call::new(1).ends[CALLER].sip.ip();
    join(datagrams.iter().map(|Datagram { from, to, payload, .. }| {
        [&[u8::from(from.ip() != caller)], &from.port().to_be_bytes()[..], &to.port().to_be_bytes(), payload].concat()
    }))
}

fn wrapped(input: &[u8]) -> Vec<Vec<u8>> {
    let hosts = Call::new(1).ends.map(|end| end.sip.ip());
    let frame = |(&[side, a, b, c, d], payload): (&[u8; 5], &[u8])| {
        let datagram =
            udp(u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d]), &payload[..payload.len().min(65_000)]);
        ethernet(&ip(hosts[usize::from(side & 1)], hosts[usize::from(!side & 1)], 17, &datagram))
    };
    parts(input).into_iter().filter_map(<[u8]>::split_first_chunk::<5>).map(frame).collect()
}

fn listening() -> crate::config::Listening {
    crate::fuzz::settings(b"").unwrap().capture
}

#[test]
fn a_capture_file_is_read_and_overheard() {
    target(|fuzzer| {
        let (mut capture, frames) = (Capture::new(&listening(), Nowhere).unwrap(), frames(&call()));
        let (whole, short) = (pcap(1, &frames), pcapng(&frames[..1], 3));
        fuzzer.cases(100).run([whole, short, pcapng(&frames, 3), pcap(1, &frames[3..6])], |input| {
            let Ok(mut file) = File::open(input) else { return false };
            let read = file.read(|at, link, frame| {
                capture.handle(at, link, frame);
                ControlFlow::Continue(())
            });
            capture.add_drops(file.drops());
            capture.end(EndReason::CaptureEnded);
            read.is_ok()
        });
    });
}

#[test]
fn frames_are_unwrapped_and_put_together() {
    target(|fuzzer| {
        let (mut capture, call) = (Capture::new(&listening(), Nowhere).unwrap(), call());
        let (invite, packet) = (&call[0], call[3].packet());
        let tunnel = |protocol: u8, header: &[u8], inner: &[u8]| {
            ethernet(&ip([192, 0, 2, 1].into(), [192, 0, 2, 2].into(), protocol, &[header, inner].concat()))
        };
        let over_udp =
            |port: u16, header: &[u8]| tunnel(17, &[], &udp(9, port, &[header, &ethernet(&packet)].concat()));
        let tagged = |header: &[u8]| [&ethernet(&packet)[..12], header, &packet].concat();
        let wrappers = [
            tagged(&[0x88, 0xa8, 0, 5, 0x81, 0, 0, 6, 8, 0]),
            tagged(&[0x88, 0x64, 0x11, 0, 0, 1, 0, 0, 0, 0x21]),
            tagged(&[0x88, 0x47, 0, 1, 0, 64, 0, 2, 1, 64]),
            tunnel(47, &[0xa0, 0, 8, 0, 0, 0, 0, 0, 0, 0, 0, 7], &packet),
            tunnel(47, &[0, 0, 0x22, 0xeb, 0x20, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0], &ethernet(&packet)),
            over_udp(4789, &[8, 0, 0, 0, 0, 0, 1, 0]),
            over_udp(6081, &[1, 0, 0x65, 0x58, 0, 0, 1, 0, 0, 0, 0, 0]),
            over_udp(37008, &[1, 0, 0, 1, 0, 10, 1, 7, 1]),
        ];
        let host = std::net::Ipv6Addr::LOCALHOST.into();
        let whole = [invite.packet(), ip(host, host, 17, &udp(5060, 5060, &invite.payload))];
        let pieces = whole.iter().flat_map(|packet| fragments(packet, 7, 96));
        let stream =
            [&[][..]].into_iter().chain(invite.payload.chunks(64)).zip([0].into_iter().chain((1..).step_by(64)));
        let segments = stream.map(|(payload, sequence)| segment(invite.from, invite.to, sequence, payload));
        let seeds = [join(wrappers), join(pieces.map(|it| ethernet(&it))), join(segments.map(|it| ethernet(&it)))];
        fuzzer.run(seeds, |input| overhear(&mut capture, parts(input)));
    });
}

#[test]
fn the_datagrams_of_a_call_are_matched_and_listened_to() {
    target(|fuzzer| {
        let mut capture = Capture::new(&listening(), Nowhere).unwrap();
        fuzzer.cases(100).run([bare(&call()), bare(&call()[3..])], |input| overhear(&mut capture, wrapped(input)));
    });
}

#[test]
fn a_damaged_copy_of_a_call_is_sealed_and_merged_with_the_good_one() {
    target(|fuzzer| {
        let (listening, good) = (listening(), bare(&call()));
        fuzzer.cases(3).run([&good], |input| {
            let folder = tempfile::tempdir().unwrap();
            let [_, merged] = [("north", &good[..]), ("south", input)].map(|(node, datagrams)| {
                let importer = Importer::open(Options::new(folder.path().into(), None, node.into())).unwrap();
                let mut capture = Capture::new(&listening, importer).unwrap();
                overhear(&mut capture, wrapped(datagrams));
                capture.into_sink().finish().unwrap().merged
            });
            tocsin_recorder::verify(folder.path(), &VerifyOptions::default(), |it| panic!("{}", it.message)).unwrap();
            merged > 0
        });
    });
}

//! A real shard on the test's own thread, with real sockets and a real recorder, so that its allocations can be counted.

use std::net::{Ipv4Addr, UdpSocket};

use tocsin_dsp::codec::g711::Law;
use tocsin_dsp::codec::{Codec, Encoder, Format};
use tocsin_dsp::tones::{Key, ToneSystem, generate};
use tocsin_recorder::{Recorder, RecordingId, TrackId, UnixNanos};

use super::*;
use crate::radio::{RadioPlan, Squelch};
use crate::srtp::Outbound;
use crate::{Event, Item, LegPlan, Listener, MasterKey, Options, Payload, Peer, Plane, Playback, Seat, Suite, Tap};

const EVENTS: u8 = 101;

struct Party {
    socket: UdpSocket,
    leg: LegId,
    plan: LegPlan,
    encoder: Encoder,
    srtp: Option<Box<Outbound>>,
}

impl Party {
    fn new(plane: &mut Plane, format: Format) -> Self {
        let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        socket.set_nonblocking(true).unwrap();
        let leg = plane.open_leg(crate::ShardId(0), Ipv4Addr::LOCALHOST.into()).unwrap();
        socket.connect(plane.address(leg)).unwrap();
        let payloads =
            vec![Payload::new(96, format), Payload::new(EVENTS, Format::new(Codec::TelephoneEvent, 8000, 1))];
        let plan = LegPlan {
            peer: Some(Peer::new(socket.local_addr().unwrap())),
            receives: payloads.clone(),
            sends: payloads,
            taps: vec![Tap::new(RecordingId::new(UnixNanos::now()), TrackId(0), UnixNanos::now())],
            detect_dtmf: true,
            detect_five_tone: true,
            ..LegPlan::default()
        };
        Self { socket, leg, plan, encoder: Encoder::new(format, 8000).unwrap(), srtp: None }
    }

    /// Packet `n` of its stream: `pcm`, or a telephone event in its place.
    fn send(&mut self, n: u16, pcm: &[i16], is_event: bool) {
        let mut packet = [0; 500];
        let ticks = u32::from(n) * self.plan.sends[0].format.clock_rate / 50;
        packet[..8]
            .copy_from_slice(&[[0x80, if is_event { EVENTS } else { 96 }], n.to_be_bytes(), [0; 2], [0; 2]].concat());
        packet[4..8].copy_from_slice(&ticks.to_be_bytes());
        let mut len = 12 + self.encoder.encode(pcm, &mut packet[12..]).unwrap();
        if is_event {
            packet[12..16].copy_from_slice(&[1, 0x8a, 3, 32]);
            len = 16;
        }
        let len = self.srtp.as_mut().map_or(len, |srtp| srtp.protect_rtp(&mut packet, len).unwrap());
        self.socket.send(&packet[..len]).unwrap();
    }
}

/// Every kind of leg: relayed, encrypted, masked, transcoded, mixed, played to, and two radio stations.
fn every_kind(plane: &mut Plane) -> Vec<Party> {
    let (a_law, mu_law) = (Format::PCMA, Format::PCMU);
    let formats = [a_law, a_law, a_law, Format::OPUS, mu_law, Format::G722, a_law, a_law, mu_law];
    let mut parties = formats.map(|format| Party::new(plane, format));
    for (one, other) in [(0, 1), (1, 0), (2, 3), (3, 2)] {
        parties[one].plan.targets = vec![parties[other].leg];
    }
    let key = MasterKey::new(Suite::from_name("AES_CM_128_HMAC_SHA1_80").unwrap(), &[7; 30]).unwrap();
    (parties[0].plan.key_in, parties[0].plan.key_out, parties[0].srtp) =
        (Some(key.clone()), Some(key.clone()), Some(Outbound::new(&key)));
    (parties[1].plan.filter.hide_keys_from_others, parties[1].plan.filter.hide_keys_from_recording) = (true, true);
    (parties[2].plan.transcode_from, parties[3].plan.transcode_from) = (vec![Format::OPUS], vec![Format::PCMA]);
    let room = plane.open_room(crate::ShardId(0));
    parties[4..7].iter_mut().for_each(|party| party.plan.seat = Some(Seat::new(room)));
    for (one, other, squelch) in [(7, 8, Squelch::Signalled), (8, 7, Squelch::Voice(-42.0, 300))] {
        let (system, hears, sent) =
            (ToneSystem::named("zvei1"), vec![parties[other].leg], parties[one].plan.taps.pop());
        parties[one].plan.radio = Some(Box::new(RadioPlan { system, hears, sent, ..RadioPlan::new(squelch) }));
    }
    parties.iter().for_each(|party| plane.configure(party.leg, party.plan.clone()).unwrap());
    for listener in [Listener::Room(room), Listener::Leg(parties[6].leg)] {
        let items = vec![Item::Sound(vec![99; 800].into()), Item::Key(Key::from_event(1).unwrap(), 100, -10.0)];
        plane.play(listener, Playback { tap: Some(parties[6].plan.taps[0]), ..Playback::new(8000, items) }).unwrap();
    }
    parties.into()
}

fn allocations_while_talking(backend: Backend) -> u64 {
    let folder = tempfile::tempdir().unwrap();
    let (recorder, sinks) =
        Recorder::start(tocsin_recorder::Options::new(folder.path().into(), None, "test".into())).unwrap();
    let zvei = ToneSystem::named("zvei1").unwrap();
    let options = Options { backend, max_legs: 16, tone_systems: vec![zvei.clone()], ..Options::new(vec![0]) };
    let (mut plane, mut parts) = Plane::prepare(options, sinks).unwrap();
    let (mut shard, mut buffer) = (Shard::new(parts.remove(0), &mut Vec::new()).unwrap(), [0; MAX_DATAGRAM]);
    let mut parties = every_kind(&mut plane);
    plane.flush();
    shard.round(&mut buffer);

    let key = generate::keys(&[Key::from_char('5').unwrap()], 100, 100, -13.0, 8000);
    let speech = [key, generate::call(&zvei, "12345", -13.0, 8000).unwrap(), vec![Law::A.expand(0xd5); 4000]].concat();
    let stranger = UdpSocket::bind((Ipv4Addr::new(127, 0, 0, 9), 0)).unwrap();
    let (mut allocations, mut expected) = (0, 0);
    for (n, pcm) in (0..).zip(speech.chunks_exact(160)) {
        parties.iter_mut().for_each(|party| party.send(n, pcm, n == 45));
        for odd in [&b"junk"[..], &[0x80, 201, 0, 1, 0, 0, 0, 0]] {
            parties[1].socket.send(odd).unwrap();
        }
        stranger.send_to(&[0x80; 172], plane.address(parties[2].leg)).unwrap();
        expected += parties.len() as u64 + 3;
        let next_frame = clock::now() + clock::TICK;
        while plane.count(Count::Received) < expected || clock::now() < next_frame {
            allocations += allocation_counter::measure(|| shard.round(&mut buffer)).count_total;
        }
    }

    // The packets must have gone every way that is meant to be counted.
    shard.outbox.flush();
    let events: Vec<Event> = std::iter::from_fn(|| plane.poll_event()).collect();
    let count = |is_wanted: fn(&Event) -> bool| events.iter().filter(|event| is_wanted(event)).count();
    assert_eq!(count(|event| matches!(event, Event::Key { .. })), 2 * 7, "{events:?}");
    assert_eq!(count(|event| matches!(event, Event::FiveTone { .. })), 7);
    assert_eq!(count(|event| matches!(event, Event::RadioCall { .. })), 2);
    assert_eq!(count(|event| matches!(event, Event::Played(_))), 2);
    for party in &parties {
        assert!(std::iter::repeat_with(|| party.socket.recv(&mut buffer)).take_while(Result::is_ok).count() > 30);
    }
    recorder.shutdown();
    allocations
}

#[test]
fn no_packet_allocates_on_io_uring() {
    assert_eq!(allocations_while_talking(Backend::IoUring), 0);
}

#[test]
fn no_packet_allocates_on_epoll() {
    assert_eq!(allocations_while_talking(Backend::Epoll), 0);
}

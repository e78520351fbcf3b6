//! A packet's way: check its source, decrypt it, count it, then record it, pass it on, and listen to it.

use std::net::SocketAddr;

use tocsin_dsp::codec::{Codec, Format};

use super::Shard;
use crate::clock::{MILLISECOND, SECOND};
use crate::counters::Count;
use crate::io::{MAX_DATAGRAM, Port};
use crate::leg::Leg;
use crate::leg::source::Verdict;
use crate::rtp::packet::{HEADER_LEN, Header, Kind, Packet};
use crate::rtp::reception::Order;
use crate::rtp::report;
use crate::{LegId, Transport};

/// The most packets that one leg may put in quarantine under one plan: ten seconds of early media.
const MAX_HELD: u32 = 500;
const QUARANTINE: u64 = 30 * SECOND;
/// An older packet from quarantine is recorded but not passed on: it would only delay the audio behind it.
const STILL_LIVE: u64 = 250 * MILLISECOND;

/// The label of a packet in quarantine.
#[derive(Clone, Copy, Debug)]
pub(super) struct Held {
    leg: LegId,
    from: SocketAddr,
    arrival: u64,
}

impl Shard {
    pub(super) fn receive(&mut self, leg: &mut Leg, port: Port, from: SocketAddr, bytes: &mut [u8], arrival: u64) {
        let sequence = match (leg.transport, port, Kind::of(bytes)) {
            (Transport::Datagrams, Port::Rtp, _) => None,
            (_, Port::Rtp, Kind::Rtp(header)) => Some(header.sequence),
            (_, _, Kind::Rtcp) => return self.receive_rtcp(leg, port, from, bytes, arrival),
            (Transport::Sealed, _, _) => return self.receive_handshake(leg, port, from, bytes),
            (_, _, Kind::KeepAlive) => return,
            _ => return self.malformed(leg, port),
        };
        // Where there is a key, a source is learned only from packets that prove to have it.
        let lacks_key = leg.srtp.as_mut().is_some_and(|srtp| !leg.source.knows(from) && !srtp.is_authentic(bytes));
        match if lacks_key { Verdict::Stranger } else { leg.source.admit(from, sequence) } {
            Verdict::Accept => {}
            Verdict::Confirmed => {
                leg.follow_source();
                self.release_held(leg, from);
            }
            // A stranger is held too: the answer that names its address may be on its way.
            verdict @ (Verdict::Hold | Verdict::Stranger) => {
                if verdict == Verdict::Stranger {
                    self.stranger(leg);
                } else {
                    self.wire.counters[Count::Held].add(1);
                }
                if leg.held < MAX_HELD {
                    leg.held += 1;
                    self.quarantine.push(Held { leg: leg.id, from, arrival }, bytes);
                }
                return;
            }
        }
        self.accept(leg, bytes, arrival);
    }

    /// Accepts what `leg` holds in quarantine from `from`.
    pub(super) fn release_held(&mut self, leg: &mut Leg, from: SocketAddr) {
        if leg.held == 0 {
            return;
        }
        let (mut buffer, mut still_held) = ([0; MAX_DATAGRAM], 0);
        for _ in 0..self.quarantine.len() {
            let Some((held, bytes)) = self.quarantine.pop(&mut buffer) else { break };
            let is_mine = held.leg == leg.id && held.arrival >= leg.opened_at;
            if is_mine && held.from == from {
                self.accept(leg, bytes, held.arrival);
            } else if held.arrival + QUARANTINE > self.wire.now {
                still_held += u32::from(is_mine);
                self.quarantine.push(held, bytes);
            }
        }
        leg.held = still_held.min(MAX_HELD / 2);
    }

    pub(super) fn accept(&mut self, leg: &mut Leg, mut bytes: &mut [u8], arrival: u64) {
        let received = bytes.len() as u64;
        let header = match Kind::of(bytes) {
            Kind::Rtp(header) if leg.transport != Transport::Datagrams => header,
            _ => Header { sequence: leg.counters.packets.get() as u16, ..Header::default() },
        };
        if let Some(srtp) = &mut leg.srtp {
            let Ok(len) = srtp.unprotect(|key| key.unprotect_rtp(bytes)) else {
                leg.counters.errors.add(1);
                return self.wire.counters[Count::Unauthentic].add(1);
            };
            bytes = &mut bytes[..len];
        }
        let packet = match leg.transport {
            Transport::Rtp => Packet::parse(bytes, header, leg.format_of(header.payload_type), arrival),
            Transport::Sealed => bytes.get(HEADER_LEN..).map(|payload| Packet {
                bytes,
                header,
                payload,
                format: leg.format_of(header.payload_type),
                arrival,
            }),
            Transport::Datagrams => Some(Packet { bytes, header, payload: bytes, format: Format::UNKNOWN, arrival }),
        };
        let Some(packet) = packet else { return self.malformed(leg, Port::Rtp) };

        let order = leg.reception.note(&header, packet.format, arrival);
        let counters = &*leg.counters;
        counters.packets.add(1);
        counters.bytes.add(received);
        counters.last_packet_at.set(arrival);
        counters.lost.set(leg.reception.lost().into());
        counters.jitter_nanos.set(leg.reception.jitter_nanos());
        if !matches!(packet.format.codec, Codec::TelephoneEvent | Codec::ComfortNoise) {
            counters.voice.set(u64::from(header.payload_type) + 1);
        }

        if leg.transport != Transport::Rtp {
            self.record(leg, &packet, false);
            return self.pass_on_opaque(leg, packet.bytes);
        }
        if leg.radio.is_some() {
            return self.hear_radio(leg, &packet, order);
        }
        if !leg.filter.hide_keys_from_recording {
            self.record(leg, &packet, false);
        }
        if !leg.filter.hide_keys_from_others {
            self.pass_on(leg, &packet, false);
        }
        let was_fed = self.hear(leg, &packet, order);
        if leg.mask.is_some() {
            self.put_behind_mask(leg, &packet, was_fed, matches!(order, Order::Late | Order::Duplicate));
        }
    }

    /// `hidden` says that the packet holds a key press which must not be stored.
    pub(super) fn record(&mut self, leg: &Leg, packet: &Packet<'_>, hidden: bool) {
        for tap in &leg.taps {
            let mut frame = packet.header.frame(tap, packet.arrival, packet.format, packet.payload);
            frame.encrypted = leg.transport == Transport::Sealed;
            if hidden {
                (frame.payload, frame.masked) = (&[], true);
            }
            self.sink.push(&frame);
        }
    }

    /// Gives a packet to the leg's conference and targets. `hidden` says that it holds a key press which they must
    /// not get.
    pub(super) fn pass_on(&mut self, leg: &Leg, packet: &Packet<'_>, hidden: bool) {
        if packet.arrival + STILL_LIVE < self.wire.now {
            return;
        }
        self.has_relayed |= !leg.targets.is_empty();
        let is_key_press = packet.is_key_press();
        let blocked = if is_key_press { hidden } else { leg.filter.block_audio };
        let silenced = !is_key_press && (hidden || leg.filter.silence_audio);
        for target in &leg.targets {
            match &mut self.legs[target.index()] {
                Some(target) if blocked => target.egress.skip(),
                Some(target) => target.egress.relay(&mut self.wire, packet, silenced),
                None => {}
            }
        }
        let Some((room, format)) = leg.seat else { return };
        if packet.format == format
            && let Some(conference) = &mut self.conferences[room.index]
        {
            let Header { ssrc, sequence, timestamp, .. } = packet.header;
            let payload = if blocked || silenced { &[] } else { packet.payload };
            // What was kept back has come when it is let go.
            let was_kept_back = leg.filter.hide_keys_from_others || packet.arrival < self.last_round;
            let arrival = if was_kept_back { self.wire.now } else { packet.arrival };
            conference.room.receive(leg.id.0, ssrc, sequence, timestamp, payload, arrival);
        } else if !matches!(packet.format.codec, Codec::TelephoneEvent | Codec::ComfortNoise) {
            self.wire.counters[Count::Undecodable].add(1);
        }
    }

    fn pass_on_opaque(&mut self, leg: &Leg, bytes: &[u8]) {
        self.has_relayed = true;
        for target in leg.targets.iter().filter(|_| !leg.filter.block_audio) {
            if let Some(target) = &mut self.legs[target.index()] {
                target.egress.relay_opaque(&mut self.wire, bytes);
            }
        }
    }

    /// DTLS, between two ends that key their own SRTP.
    fn receive_handshake(&mut self, leg: &mut Leg, port: Port, from: SocketAddr, bytes: &[u8]) {
        match port {
            Port::Rtp if leg.source.knows(from) => self.pass_on_opaque(leg, bytes),
            Port::Rtcp if leg.source.admit_rtcp(port, from) => self.pass_on_rtcp(leg, bytes),
            _ => self.stranger(leg),
        }
    }

    fn receive_rtcp(&mut self, leg: &mut Leg, port: Port, from: SocketAddr, mut bytes: &mut [u8], arrival: u64) {
        if !leg.source.admit_rtcp(port, from) {
            return self.stranger(leg);
        }
        let received = bytes.len() as u64;
        if let Some(srtp) = &mut leg.srtp {
            let Ok(len) = srtp.unprotect(|key| key.unprotect_rtcp(bytes)) else {
                leg.counters.rtcp_errors.add(1);
                return self.wire.counters[Count::Unauthentic].add(1);
            };
            bytes = &mut bytes[..len];
        }
        if self.take_radio_message(leg, bytes) {
            return;
        }
        if leg.transport == Transport::Rtp && !report::is_well_formed(bytes) {
            return self.malformed(leg, Port::Rtcp);
        }
        leg.counters.rtcp_packets.add(1);
        leg.counters.rtcp_bytes.add(received);
        leg.counters.last_rtcp_at.set(self.wire.now);
        if leg.egress.ends_stream() {
            leg.reporter.handle_report(bytes, arrival);
        } else {
            self.pass_on_rtcp(leg, bytes);
        }
    }

    fn pass_on_rtcp(&mut self, leg: &Leg, bytes: &[u8]) {
        for target in &leg.targets {
            if let Some(target) = self.legs[target.index()].as_mut().filter(|target| !target.egress.ends_stream())
                && let Some(route) = target.source.rtcp_route()
            {
                target.egress.send_rtcp(&mut self.wire, route, bytes);
            }
        }
    }

    pub(super) fn malformed(&mut self, leg: &Leg, port: Port) {
        if port == Port::Rtp { &leg.counters.errors } else { &leg.counters.rtcp_errors }.add(1);
        self.wire.counters[Count::Malformed].add(1);
    }

    fn stranger(&mut self, leg: &Leg) {
        leg.counters.strangers.add(1);
        self.wire.counters[Count::Strangers].add(1);
    }
}

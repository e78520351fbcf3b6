//! Radio legs, and legs on pipes. Every 20 ms the pipes are read, and each radio leg is sent what it hears.

use tocsin_dsp::codec::Format;
use tocsin_dsp::codec::g711::Law;
use tocsin_dsp::mix;

use super::Shard;
use super::link::{self, Outbox};
use crate::clock::TICK;
use crate::counters::Count;
use crate::leg::{Attachment, Leg, Setup};
use crate::radio::{FRAME, Message};
use crate::rtp::packet::Packet;
use crate::rtp::reception::Order;
use crate::{Event, LegId};

/// After a stall, at most this many ticks are made up for.
const CATCH_UP: u64 = 10;

#[derive(Debug, Default)]
pub(super) struct Radios {
    legs: Vec<LegId>,
    /// The next tick to run, counted from the clock's zero.
    tick: u64,
}

impl Radios {
    pub(super) fn next_due(&self) -> u64 {
        if self.legs.is_empty() { u64::MAX } else { self.tick * TICK }
    }

    /// Takes the leg on, if it is one of these.
    pub(super) fn add(&mut self, leg: &Leg, now: u64) {
        if (leg.radio.is_some() || matches!(leg.attachment, Attachment::Pipe(_))) && !self.legs.contains(&leg.id) {
            self.tick = if self.legs.is_empty() { now / TICK + 1 } else { self.tick };
            self.legs.push(leg.id);
        }
    }

    pub(super) fn remove(&mut self, id: LegId) {
        self.legs.retain(|other| *other != id);
    }
}

/// A carrier or a call may be an emergency, so these wait for room where other events are dropped.
fn teller(outbox: &mut Outbox) -> impl FnMut(Event) {
    move |event| outbox.hand_back(link::Message::Event(event))
}

impl Shard {
    /// Takes on the radio part of a plan whose other parts hold already.
    pub(super) fn tune(&mut self, leg: &mut Leg, setup: &mut Setup) {
        let port = setup.radio.take().or(leg.radio.take());
        let Some((mut port, plan)) = port.zip(setup.plan.radio.as_mut()) else { return };
        port.apply(leg.id, plan);
        if let Some(receiver) = port.receiver.as_mut().filter(|_| !leg.taps.is_empty()) {
            receiver.hand_over(self.wire.now, |packet| self.record(leg, packet, false));
        }
        leg.radio = Some(port);
        self.radios.add(leg, self.wire.now);
    }

    pub(super) fn hear_radio(&mut self, leg: &mut Leg, packet: &Packet<'_>, order: Order) {
        self.record(leg, packet, false);
        let Some(port) = &mut leg.radio else { return };
        let is_recorded = !leg.taps.is_empty() || port.is_off_record;
        if let Some(receiver) = port.receiver.as_mut().filter(|_| !is_recorded) {
            receiver.keep(packet);
        }
        if !port.hear(packet, order, is_recorded, &mut teller(&mut self.outbox)) {
            self.wire.counters[Count::Undecodable].add(1);
        }
    }

    /// Returns whether `bytes`, which look like RTCP, were a message from a radio leg.
    pub(super) fn take_radio_message(&mut self, leg: &mut Leg, bytes: &[u8]) -> bool {
        let Some(port) = &mut leg.radio else { return false };
        match (Message::parse(bytes), &port.mailbox) {
            (None | Some(Message::Audio { .. }), _) => return false,
            (Some(Message::Release { ssrc, sequence }), _) => {
                port.handle_release(ssrc, sequence, self.wire.now, &mut teller(&mut self.outbox));
            }
            (Some(_), Some(mailbox)) => {
                let is_first = mailbox.is_drained();
                if mailbox.send(&[bytes]) && is_first {
                    self.outbox.tell(Event::Mail(leg.id));
                }
            }
            (Some(_), None) => {}
        }
        true
    }

    pub(super) fn run_radios(&mut self) {
        let now = self.wire.now;
        while now >= self.radios.next_due() {
            self.radios.tick = self.radios.tick.max(now / TICK - CATCH_UP) + 1;
            for step in [Self::take_frame, Self::send_frame] {
                (0..self.radios.legs.len()).for_each(|index| self.with_leg(self.radios.legs[index], step));
            }
            // A write to a browser costs more than all the rest, so it takes two frames at once.
            if self.radios.tick.is_multiple_of(2) {
                for id in &self.radios.legs {
                    if let Some(leg) = &mut self.legs[id.index()]
                        && leg.radio.as_mut().is_some_and(|port| std::mem::take(&mut port.has_news))
                        && let Some(pipe) = leg.attachment.pipe()
                    {
                        pipe.ring();
                    }
                }
            }
        }
    }

    fn take_frame(&mut self, leg: &mut Leg) {
        while let Some(mut parcel) = leg.attachment.pipe().and_then(|pipe| pipe.receive()) {
            if !self.take_radio_message(leg, &parcel.bytes) {
                self.accept(leg, &mut parcel.bytes, parcel.at.min(self.wire.now));
            }
        }
        if let Some(port) = &mut leg.radio {
            port.advance(self.wire.now, &mut teller(&mut self.outbox));
        }
    }

    fn send_frame(&mut self, leg: &mut Leg) {
        let (Some(port), egress) = (&mut leg.radio, &mut leg.egress) else { return };
        let (mut sums, mut has_sound) = ([0; FRAME], port.is_keyed());
        for frame in port.hears.iter().filter_map(|id| self.legs[id.index()].as_ref()?.radio.as_ref()?.frame()) {
            mix::add(&mut sums, frame);
            has_sound = true;
        }
        let is_playing = !egress.players.is_empty();
        let was_mixed = std::mem::replace(&mut port.was_mixed, has_sound && !is_playing);
        if port.was_mixed {
            port.has_news = true;
            let format = egress.voice().unwrap_or(Format::PCMA);
            let (mut samples, mut payload) = ([0; FRAME], [0; FRAME]);
            port.limiter.process(&sums, &mut samples);
            if format == Format::PCMU { Law::Mu } else { Law::A }.encode(&samples, &mut payload);
            if !was_mixed {
                egress.stream().0.restart();
            }
            egress.send_mix(&mut self.wire, &payload, FRAME as u32);
            if let Some(tap) = &port.sent {
                (port.recorded.sequence, port.recorded.marker) = (port.recorded.sequence.wrapping_add(1), !was_mixed);
                self.sink.push(&port.recorded.frame(tap, self.wire.now, format, &payload));
            }
        }
        if port.poll_release(has_sound || is_playing) {
            let (stream, _) = egress.stream();
            let release = Message::Release { ssrc: stream.ssrc(), sequence: stream.numbering().0 };
            release.write(|bytes| egress.relay_opaque(&mut self.wire, bytes));
        }
    }
}

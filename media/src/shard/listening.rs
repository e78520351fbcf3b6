//! From packets to key presses and five-tone calls, and the release of packets that waited behind a key mask.

use tocsin_dsp::tones::{Heard, Listen};
use tocsin_recorder::KeySource;

use super::Shard;
use super::link::Outbox;
use crate::Event;
use crate::clock::{self, MILLISECOND};
use crate::io::MAX_DATAGRAM;
use crate::leg::Leg;
use crate::leg::hearing::RATE;
use crate::leg::keys::{Change, Press};
use crate::rtp::packet::Packet;
use crate::rtp::reception::Order;
use crate::rtp::telephone_event::TelephoneEvent;

impl Shard {
    /// Returns whether the packet went to the tone detectors.
    pub(super) fn hear(&mut self, leg: &mut Leg, packet: &Packet<'_>, order: Order) -> bool {
        if !packet.is_key_press() {
            return leg.hearing.feed(&mut self.bank, packet, order, &mut self.pcm);
        }
        if let Some(event) = TelephoneEvent::parse(packet.payload) {
            let mut tell = teller(leg, &mut self.outbox);
            leg.keypad.handle_event(&packet.header, event, packet.format.clock_rate, packet.arrival, &mut tell);
        }
        false
    }

    /// Runs the detectors over all that this round fed them.
    pub(super) fn listen(&mut self) {
        self.detect(None);
        while let Some(id) = self.masked.pop() {
            self.with_leg(id, |shard, leg| shard.release_masked(leg, leg.hearing.position()));
        }
    }

    /// `taken` is the leg that is out of the table, if one is.
    pub(super) fn detect(&mut self, mut taken: Option<&mut Leg>) {
        let Self { bank, legs, listeners, outbox, wire, .. } = self;
        bank.process(|channel, heard| {
            let id = listeners[channel.index()];
            if let Some(leg) = legs[id.index()].as_deref_mut().or(taken.as_deref_mut().filter(|leg| leg.id == id)) {
                handle(leg, heard, outbox, wire.now);
            }
        });
    }

    pub(super) fn put_behind_mask(&mut self, leg: &mut Leg, packet: &Packet<'_>, was_fed: bool, late: bool) {
        let span = was_fed.then(|| leg.hearing.span_of(packet));
        let Some(mask) = &mut leg.mask else { return };
        mask.push(packet, span, late);
        if mask.is_full() || self.masked.len() == self.masked.capacity() {
            self.detect(Some(leg));
            self.release_masked(leg, leg.hearing.position());
        } else {
            self.masked.push(leg.id);
        }
    }

    pub(super) fn release_masked(&mut self, leg: &mut Leg, position: u64) {
        let Some(mut mask) = leg.mask.take() else { return };
        let mut buffer = [0; MAX_DATAGRAM];
        while let Some((packet, hidden)) = mask.poll(position, self.wire.now, &mut buffer) {
            if leg.filter.hide_keys_from_recording {
                self.record(leg, &packet, hidden);
            }
            if leg.filter.hide_keys_from_others {
                self.pass_on(leg, &packet, hidden);
            }
        }
        leg.mask = Some(mask);
    }

    /// Ends what has sounded last on a leg whose packets have stopped.
    pub(super) fn notice_silence(&mut self, leg: &mut Leg) {
        let now = self.wire.now;
        leg.keypad.handle_timeout(now, &mut teller(leg, &mut self.outbox));
        if let Some(channel) = leg.hearing.channel.filter(|_| leg.hearing.has_paused(now)) {
            self.bank.flush(channel, |heard| handle(leg, heard, &mut self.outbox, now));
            leg.hearing.mark_paused();
            self.release_masked(leg, u64::MAX);
        } else if leg.mask.is_some() {
            self.release_masked(leg, leg.hearing.position());
        }
    }

    /// Opens, changes or closes the leg's channel. Closing it reports what was pending.
    pub(super) fn listen_for(&mut self, leg: &mut Leg, dtmf: bool, five_tone: bool) {
        if leg.hearing.listens_for == (dtmf, five_tone) {
            return;
        }
        if let Some(channel) = leg.hearing.channel {
            self.bank.close(channel, |heard| handle(leg, heard, &mut self.outbox, self.wire.now));
            self.release_masked(leg, u64::MAX);
            leg.mask.iter_mut().for_each(|mask| mask.forget_key());
        }
        leg.hearing
            .reopen((dtmf || five_tone).then(|| self.bank.open(Listen::new(dtmf, five_tone))), (dtmf, five_tone));
        if let Some(channel) = leg.hearing.channel {
            self.listeners.resize(self.listeners.len().max(channel.index() + 1), leg.id);
            self.listeners[channel.index()] = leg.id;
        }
    }

    /// Reports all that is pending on a leg that is leaving.
    pub(super) fn stop_listening(&mut self, leg: &mut Leg) {
        self.listen_for(leg, false, false);
        self.release_masked(leg, u64::MAX);
        leg.keypad.handle_timeout(u64::MAX, &mut teller(leg, &mut self.outbox));
    }
}

fn handle(leg: &mut Leg, heard: Heard, outbox: &mut Outbox, now: u64) {
    let id = leg.id;
    let millis = |samples: u32| samples / (RATE / 1000);
    match heard {
        Heard::KeyDown { key, at, .. } => {
            leg.mask.iter_mut().for_each(|mask| mask.key_down(at));
            leg.keypad.down(KeySource::InBand, key, leg.hearing.time_of(at, now), &mut teller(leg, outbox));
        }
        Heard::KeyUp { at, samples, level_dbm0, .. } => {
            leg.mask.iter_mut().for_each(|mask| mask.key_up(at + u64::from(samples)));
            leg.keypad.up(KeySource::InBand, clock::to_nanos(samples, RATE), level_dbm0, &mut teller(leg, outbox));
        }
        Heard::Call { system, code, at, samples, level_dbm0, .. } => {
            let at = leg.hearing.time_of(at, now);
            outbox.tell(Event::FiveTone { leg: id, system, code, at, duration_ms: millis(samples), level_dbm0 });
        }
        Heard::Siren { at, samples, .. } => {
            outbox.tell(Event::Siren { leg: id, at: leg.hearing.time_of(at, now), duration_ms: millis(samples) });
        }
        _ => {}
    }
}

/// Turns a keypad's changes into events.
fn teller<'a>(leg: &Leg, outbox: &'a mut Outbox) -> impl FnMut(Change) + use<'a> {
    let (leg, hidden) = (leg.id, leg.filter.hide_keys_from_recording);
    move |change| {
        outbox.tell(match change {
            Change::Down(key) => Event::KeyDown { leg, key },
            Change::Up(Press { key, at, nanos, level_dbm0, source }) => {
                Event::Key { leg, key, at, duration_ms: (nanos / MILLISECOND) as u32, level_dbm0, source, hidden }
            }
        });
    }
}

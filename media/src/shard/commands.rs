//! Carries out the control plane's commands. This may allocate: it happens once a call, not once a packet.

use std::os::fd::AsFd;

use super::Shard;
use super::link::{Command, Message};
use super::timers::Conference;
use crate::counters::Count;
use crate::io::{MAX_DATAGRAM, Port, Token};
use crate::leg::{Departure, Leg, Setup};
use crate::player::Player;
use crate::{LegId, Listener, RoomId};

/// Commands in one round, so that a storm of them cannot hold up the audio.
const MAX_COMMANDS: u64 = 256;
/// Datagrams read from the socket of a leg that closes.
const LAST_DATAGRAMS: usize = 1024;

impl Shard {
    /// Returns how many there were.
    pub(super) fn obey(&mut self) -> u64 {
        for done in 0..MAX_COMMANDS {
            match self.link.commands.pop() {
                None => return done,
                Some(Command::Attach(leg)) => self.attach(leg),
                Some(Command::Configure(id, mut setup)) => {
                    self.with_leg(id, |shard, leg| shard.configure(leg, &mut setup))
                }
                Some(Command::Detach(id, departure)) => self.detach(id, departure),
                Some(Command::OpenRoom(id, room)) => {
                    self.conferences.resize_with(self.conferences.len().max(id.index + 1), || None);
                    self.conferences[id.index] = Some(Conference::new(room));
                    self.timers.add_room(id);
                }
                Some(Command::CloseRoom(id)) => self.close_room(id),
                Some(Command::Play(listener, player)) => self.play(listener, player),
                Some(Command::StopPlaying(Listener::Leg(id))) => self.with_leg(id, Self::stop_players),
                Some(Command::StopPlaying(Listener::Room(id))) => self.stop_room_players(id),
                Some(Command::Exit) => self.exiting = true,
            }
        }
        MAX_COMMANDS
    }

    fn attach(&mut self, leg: Box<Leg>) {
        self.radios.add(&leg, self.wire.now);
        self.timeslots.legs.extend(leg.inlet.is_some().then_some(leg.id));
        for (port, socket) in [Port::Rtp, Port::Rtcp].into_iter().zip(leg.attachment.sockets().into_iter().flatten()) {
            if self.wire.io.watch(Token::new(leg.id, port), socket.as_fd()).is_err() {
                self.wire.counters[Count::ReceiveErrors].add(1);
            }
        }
        let index = leg.id.index();
        self.legs[index] = Some(leg);
    }

    fn detach(&mut self, id: LegId, departure: Departure) {
        let Some(leg) = &mut self.legs[id.index()] else { return };
        self.radios.remove(id);
        if leg.attachment.sockets().is_none() {
            leg.departure = Some((departure, 1));
            self.timeslots.legs.retain(|other| *other != id);
            self.released(id);
        } else {
            leg.departure = Some((departure, 2));
            [Port::Rtp, Port::Rtcp].into_iter().for_each(|port| self.wire.io.unwatch(Token::new(id, port)));
        }
    }

    fn configure(&mut self, leg: &mut Leg, setup: &mut Setup) {
        let plan = &setup.plan;
        let hides = |filter: crate::Filter| (filter.hide_keys_from_others, filter.hide_keys_from_recording);
        if hides(leg.filter) != hides(plan.filter) || leg.taps[..] != plan.taps[..] {
            self.release_masked(leg, u64::MAX);
        }
        if leg.egress.voice() != plan.voice().map(|voice| voice.format) {
            self.stop_players(leg);
        }
        self.listen_for(leg, plan.detect_dtmf || plan.filter.hides_keys(), plan.detect_five_tone);
        if let Some(decoders) = setup.decoders.take() {
            leg.hearing.decoders = decoders;
        }
        if let Some([rtp, _]) = leg.attachment.sockets() {
            self.wire.io.follow_marking(Token::new(leg.id, Port::Rtp), rtp.as_fd());
        }
        self.seat(leg, setup);
        leg.apply(setup);
        self.tune(leg, setup);
        if let Some(peer) = setup.plan.peer {
            self.release_held(leg, peer.rtp);
        }
    }

    fn seat(&mut self, leg: &mut Leg, setup: &mut Setup) {
        if setup.member.is_some() || setup.plan.seat.is_none() {
            self.unseat(leg);
        }
        let (Some(seat), Some(voice)) = (setup.plan.seat, setup.plan.voice()) else { return };
        let Some(Some(conference)) = self.conferences.get_mut(seat.room.index) else { return };
        if let Some(member) = setup.member.take() {
            conference.room.join(leg.id.0, member);
            conference.members += 1;
            leg.seat = Some((seat.room, voice.format));
            let mut sockets = leg.attachment.sockets().into_iter().flatten();
            leg.is_stamped = sockets.all(|socket| self.wire.io.stamp(socket.as_fd()));
        }
        conference.room.set(leg.id.0, seat.controls);
        conference.room.whisper(leg.id.0, seat.whisper_to.map(|to| to.0));
    }

    fn unseat(&mut self, leg: &mut Leg) {
        let Some((id, _)) = leg.seat.take() else { return };
        if let Some(conference) = &mut self.conferences[id.index] {
            conference.room.leave(leg.id.0);
            conference.members -= 1;
        }
        self.retire_room(id);
    }

    /// The kernel has let go of one of a leaving leg's sockets.
    pub(super) fn released(&mut self, id: LegId) {
        let Some((departure, sockets)) = self.legs[id.index()].as_mut().and_then(|leg| leg.departure.as_mut()) else {
            return;
        };
        *sockets -= 1;
        let departure = *departure;
        if *sockets == 0
            && let Some(mut leg) = self.legs[id.index()].take()
        {
            if departure == Departure::Close {
                self.read_to_the_end(&mut leg);
            }
            self.stop_listening(&mut leg);
            self.stop_players(&mut leg);
            self.unseat(&mut leg);
            leg.departure = None;
            self.outbox.hand_back(Message::Detached(leg, departure));
        }
    }

    /// What came before the hang-up belongs in the recording.
    fn read_to_the_end(&mut self, leg: &mut Leg) {
        self.read_timeslot(leg);
        let mut buffer = [0; MAX_DATAGRAM + 1];
        for _ in 0..LAST_DATAGRAMS {
            let Some(Ok((len, from))) = leg.attachment.sockets().map(|[rtp, _]| rtp.recv_from(&mut buffer)) else {
                break;
            };
            self.wire.counters[Count::Received].add(1);
            if len > MAX_DATAGRAM {
                self.malformed(leg, Port::Rtp);
            } else {
                self.receive(leg, Port::Rtp, from, &mut buffer[..len], self.wire.now);
                self.detect(Some(leg));
            }
        }
    }

    fn close_room(&mut self, id: RoomId) {
        self.stop_room_players(id);
        self.timers.remove_room(id);
        self.conferences[id.index].iter_mut().for_each(|conference| conference.is_closing = true);
        self.retire_room(id);
    }

    fn retire_room(&mut self, id: RoomId) {
        let is_over = |conference: &mut Conference| conference.is_closing && conference.members == 0;
        if let Some(conference) = self.conferences[id.index].take_if(is_over) {
            self.outbox.hand_back(Message::RoomClosed(id, conference.room));
        }
    }

    fn play(&mut self, listener: Listener, player: Box<Player>) {
        let queue = match listener {
            Listener::Leg(id) => self.legs[id.index()].as_mut().map(|leg| {
                self.timers.add_player(id);
                &mut leg.egress.players
            }),
            Listener::Room(id) => self.conferences[id.index].as_mut().map(|conference| &mut conference.players),
        };
        match queue {
            Some(queue) => queue.push_back(player),
            None => self.outbox.hand_back(Message::Played(player)),
        }
    }

    fn stop_players(&mut self, leg: &mut Leg) {
        leg.egress.players.drain(..).for_each(|player| self.outbox.hand_back(Message::Played(player)));
    }

    fn stop_room_players(&mut self, id: RoomId) {
        if let Some(conference) = &mut self.conferences[id.index] {
            conference.players.drain(..).for_each(|player| self.outbox.hand_back(Message::Played(player)));
        }
    }
}

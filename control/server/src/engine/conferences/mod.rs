//! Conferences, and the seating of legs in them.
//!
//! A conference has a mixer and a recording from the moment that its first member joins until its last one leaves. A
//! member is a leg of its own, made from an SDP offer, or a leg that is visiting from a call.

mod members;

use std::rc::Rc;

use serde_json::json;
use tocsin_media::{Controls, LegId, LegPlan, Listener, RoomId, Seat, ShardId};
use tocsin_recorder::{EndReason, Kind, Note, Side};

pub(crate) use self::members::MemberChange;
use super::recording::{Recording, Track};
use super::{Engine, Refusal};
use crate::random;

const MAX_CONFERENCES: usize = 10_000;
const MAX_NAME: usize = 200;

/// The time in which a conference has members.
pub(super) struct Sitting {
    pub(super) room: RoomId,
    pub(super) recording: Option<Rc<Recording>>,
    pub(super) announcements: Option<Track>,
}

pub(super) struct Conference {
    pub(super) name: String,
    pub(super) created_at: u64,
    /// When it was made, or its last member left.
    pub(super) empty_since: u64,
    pub(super) is_recorded: bool,
    /// A call made it by dialling its name, and it ends when it is empty.
    pub(super) is_on_demand: bool,
    pub(super) sitting: Option<Sitting>,
    pub(super) members: Vec<LegId>,
}

pub(super) struct Membership {
    pub(super) conference: String,
    pub(super) seat: Seat,
    pub(super) track: Option<Track>,
    pub(super) is_talking: bool,
    /// The payload type that a visitor was sending, out of those that its call agreed on.
    voice: Option<u8>,
}

impl Membership {
    pub(super) fn plan(&self, plan: &mut LegPlan) {
        plan.sends.sort_by_key(|payload| Some(payload.number) != self.voice);
        plan.seat = Some(self.seat).filter(|_| plan.voice().is_some());
    }
}

fn no_conference(id: &str) -> Refusal {
    Refusal::NotFound(format!("there is no conference {id:?}"))
}

pub(super) fn check_name(what: &str, name: &str) -> Result<(), Refusal> {
    if name.trim().is_empty() || name.chars().count() > MAX_NAME {
        return Err(Refusal::Invalid(format!("{what} must have 1 to {MAX_NAME} characters")));
    }
    Ok(())
}

impl Engine {
    /// Returns its id.
    pub(crate) fn create_conference(&mut self, name: String, record: Option<bool>) -> Result<String, Refusal> {
        check_name("name", &name)?;
        if self.conferences.len() >= MAX_CONFERENCES {
            return Err(Refusal::Overloaded("there are 10,000 conferences; delete some"));
        }
        let (id, now) = (random::id(), tocsin_media::now());
        self.shared.feed.publish("conference_created", json!({"conference_id": id, "name": name}));
        let is_recorded = record.unwrap_or(self.shared.settings.record_all);
        let conference = Conference {
            name,
            created_at: now,
            empty_since: now,
            is_recorded,
            is_on_demand: false,
            sitting: None,
            members: Vec::new(),
        };
        self.conferences.insert(id.clone(), conference);
        Ok(id)
    }

    pub(super) fn conference(&self, id: &str) -> Result<&Conference, Refusal> {
        self.conferences.get(id).ok_or_else(|| no_conference(id))
    }

    pub(crate) fn end_conference(&mut self, id: &str, reason: EndReason) -> Result<(), Refusal> {
        for member in self.conference(id)?.members.clone() {
            self.dismiss(member, reason);
        }
        self.conferences.remove(id);
        self.shared.feed.publish("conference_ended", json!({"conference_id": id}));
        Ok(())
    }

    /// Seats a leg that is nowhere else in the conference with this name or id, which is made if there is none.
    pub(super) fn join_by_name(&mut self, name: &str, leg: LegId) -> Result<(), Refusal> {
        let named = self.conferences.iter().filter(|(id, conference)| *id == name || conference.name == name);
        let id = match named.min_by_key(|(_, conference)| conference.created_at) {
            Some((id, _)) => id.clone(),
            None => {
                let id = self.create_conference(name.to_owned(), None)?;
                self.conferences.entry(id.clone()).and_modify(|conference| conference.is_on_demand = true);
                id
            }
        };
        // The leg has been admitted, and may be an emergency that is being handed on.
        let room = self.conference(&id)?.sitting.as_ref().map(|sitting| sitting.room);
        let shard = room.map_or(self.legs[&leg].shard, RoomId::shard);
        self.move_leg(leg, shard);
        self.seat(&id, leg, shard, Default::default())
    }

    /// Takes a leg that lives on out of its conference, if it is in one.
    pub(super) fn withdraw(&mut self, leg: LegId) {
        if let Some(conference) = self.unseat(leg) {
            self.replan_or_warn(leg);
            self.adjourn_if_empty(&conference, EndReason::Ended);
        }
    }

    fn seat(
        &mut self,
        id: &str,
        leg: LegId,
        shard: ShardId,
        (controls, whisper_to): (Controls, Option<LegId>),
    ) -> Result<(), Refusal> {
        let conference = self.conferences.get_mut(id).ok_or_else(|| no_conference(id))?;
        let sitting = conference.sitting.get_or_insert_with(|| {
            let recording =
                conference.is_recorded.then(|| Recording::open(&self.shared.recorder, Kind::Conference, id));
            recording.iter().for_each(|recording| {
                recording.note(Note::Parties { caller: None, called: Some(conference.name.clone()) })
            });
            Sitting { room: self.plane.open_room(shard), recording, announcements: None }
        });
        conference.members.push(leg);
        let mut seat = Seat::new(sitting.room);
        (seat.controls, seat.whisper_to) = (controls, whisper_to);
        let track = sitting.recording.as_ref().map(|recording| Track::new(recording, Side::Member));
        let voice = self.plane.stats(leg).voice_payload_type;
        let state = self.leg_mut(leg);
        track.iter().filter(|_| state.is_masked).for_each(|track| track.recording.note(Note::Masked));
        state.membership = Some(Membership { conference: id.to_owned(), seat, track, is_talking: false, voice });
        (state.announcements, state.expected_since) = (None, tocsin_media::now());
        self.replan(leg)?;
        self.shared.feed.publish("member_joined", self.legs[&leg].about(json!({})));
        Ok(())
    }

    /// A visitor may change among the codecs that its call agreed on, and the mixer takes one at a time.
    pub(super) fn follow_codec(&mut self, leg: LegId) {
        let voice = self.plane.stats(leg).voice_payload_type;
        if self
            .leg_mut(leg)
            .membership
            .as_mut()
            .is_some_and(|membership| std::mem::replace(&mut membership.voice, voice) != voice)
        {
            self.replan_or_warn(leg);
        }
    }

    /// A visitor goes back to its call, and any other member is closed.
    pub(super) fn dismiss(&mut self, leg: LegId, reason: EndReason) {
        let Some(home) = self.legs[&leg].call.as_ref().map(|call| call.shard) else {
            self.close_leg(leg);
            return self.strike_off(leg, reason);
        };
        self.end_prompt(Listener::Leg(leg), "stopped");
        let left = self.unseat(leg);
        self.replan_neighbours(leg);
        self.move_leg(leg, home);
        self.replan_neighbours(leg);
        left.iter().for_each(|conference| self.adjourn_if_empty(conference, reason));
    }

    /// Takes a leg that is closing off its conference's list. It keeps its track for its last frames.
    pub(super) fn strike_off(&mut self, leg: LegId, reason: EndReason) {
        if let Some(conference) = self.leave_list(leg) {
            self.adjourn_if_empty(&conference, reason);
        }
    }

    /// Ends the membership of a leg that lives on, and returns its conference.
    fn unseat(&mut self, leg: LegId) -> Option<String> {
        let conference = self.leave_list(leg)?;
        let state = self.leg_mut(leg);
        state.announcements = None;
        let track = state.membership.take().and_then(|membership| membership.track);
        track.iter().for_each(|track| track.recording.note(Note::TrackEnded { track: track.id }));
        Some(conference)
    }

    fn leave_list(&mut self, leg: LegId) -> Option<String> {
        let id = self.legs[&leg].membership.as_ref()?.conference.clone();
        self.shared.feed.publish("member_left", self.legs[&leg].about(json!({})));
        let members = &mut self.conferences.get_mut(&id)?.members;
        members.retain(|member| *member != leg);
        // Whoever whispered to it falls silent, rather than being heard by all, or by the next leg with its number.
        for member in members.clone() {
            let seat = self.leg_mut(member).membership.as_mut().map(|membership| &mut membership.seat);
            if let Some(seat) = seat.filter(|seat| seat.whisper_to == Some(leg)) {
                (seat.whisper_to, seat.controls.monitor) = (None, true);
                self.replan_or_warn(member);
            }
        }
        Some(id)
    }

    fn adjourn_if_empty(&mut self, id: &str, reason: EndReason) {
        let Some(conference) = self.conferences.get(id).filter(|conference| conference.members.is_empty()) else {
            return;
        };
        if let Some(room) = conference.sitting.as_ref().map(|sitting| sitting.room) {
            self.end_prompt(Listener::Room(room), "hung_up");
        }
        let Some(conference) = self.conferences.get_mut(id) else { return };
        conference.empty_since = tocsin_media::now();
        if let Some(Sitting { room, recording, .. }) = conference.sitting.take() {
            recording.iter().for_each(|recording| recording.end(reason));
            self.plane.close_room(room);
            self.closing_rooms.insert(room, recording);
        }
    }

    /// Replans `leg` and the rest of its call, whose wiring depends on where it is.
    pub(super) fn replan_neighbours(&mut self, leg: LegId) {
        let call = self.legs[&leg].call.as_ref().and_then(|call| self.calls.by_key.get(&call.key));
        call.map_or(vec![leg], |call| call.legs()).into_iter().for_each(|leg| self.replan_or_warn(leg));
    }

    /// For changes that nobody is waiting on. They need no new codec, which is all that can fail.
    pub(super) fn replan_or_warn(&mut self, leg: LegId) {
        if let Err(refusal) = self.replan(leg) {
            tracing::warn!("leg {} keeps its old plan: {refusal}", self.legs[&leg].name);
        }
    }
}

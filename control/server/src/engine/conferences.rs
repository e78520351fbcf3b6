//! Conferences and their members.
//!
//! A conference has a mixer and a recording from the moment that its first member joins until its last one leaves. A
//! member is a leg of its own, made from an SDP offer, or a leg that is visiting from a call.

use std::net::SocketAddr;
use std::rc::Rc;

use serde::Deserialize;
use serde_json::json;
use tocsin_media::{Controls, LegId, LegPlan, Listener, RoomId, Seat, ShardId};
use tocsin_recorder::{EndReason, Kind, Note, Side};
use tocsin_signalling::negotiation::{Security, Wishes};
use tocsin_signalling::sdp::{Codec, Media, Sdp};
use utoipa::ToSchema;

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

/// What a member hears, and who hears it. A field that is left out stays as it is.
#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct MemberChange {
    /// Nobody hears it.
    pub(crate) mute: Option<bool>,
    /// It hears nobody.
    pub(crate) deaf: Option<bool>,
    /// It neither hears nor is heard.
    pub(crate) hold: Option<bool>,
    /// It only listens, except to the member that it whispers to.
    pub(crate) monitor: Option<bool>,
    /// Applied to its voice, from -60 to 24.
    pub(crate) gain_db: Option<f32>,
    /// The id of the only member that hears it; the empty string ends the whisper.
    pub(crate) whisper_to: Option<String>,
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

    /// Makes a member from its offer, and returns its id and the answer.
    pub(crate) fn add_member(
        &mut self,
        id: &str,
        offer: &str,
        label: Option<String>,
        change: &MemberChange,
    ) -> Result<(String, String), Refusal> {
        let seat = self.changed_seat(id, None, change)?;
        if self.conference(id)?.members.is_empty() {
            self.refuse_if_draining()?;
        }
        label.iter().try_for_each(|label| check_name("label", label))?;
        let offer = Sdp::parse(offer.as_bytes())?;
        let index = offer
            .media
            .iter()
            .position(Media::is_audio)
            .ok_or_else(|| Refusal::Invalid("the offer has no audio stream".into()))?;
        let audio = &offer.media[index];
        let interface = self
            .shared
            .settings
            .interfaces
            .choose(None, audio.address.map(|ip| ip.is_ipv6()))
            .map_err(Refusal::Invalid)?
            .clone();
        self.check_destination(audio, interface.address)?;
        let shard = self.shard_of(id)?;
        let leg = self.open_leg(shard, interface.address, "audio")?;

        let port = SocketAddr::new(interface.advertised(), self.plane.address(leg).port());
        self.leg_mut(leg).label = label;
        let accepted =
            self.leg_mut(leg).end.accept(audio, port, &Wishes::default(), &mut random::bytes).map_err(Refusal::from);
        let accepted = accepted.and_then(|accepted| self.seat(id, leg, shard, seat).map(|()| accepted));
        let accepted = accepted.inspect_err(|_| {
            self.close_leg(leg);
            self.strike_off(leg, EndReason::Ended);
        })?;
        let mut sections: Vec<Media> = offer.media.iter().map(Media::refused).collect();
        sections[index] = accepted;
        let answer = Sdp::new(u32::from_le_bytes(random::bytes()).into(), port.ip(), sections).to_bytes();
        Ok((self.legs[&leg].name.clone(), String::from_utf8_lossy(&answer).into_owned()))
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

    /// Moves a leg here from its call, or from another conference. Its ports stay, so its phone is told nothing.
    pub(crate) fn move_member(&mut self, id: &str, name: &str, change: &MemberChange) -> Result<(), Refusal> {
        let (seat, leg) = (self.changed_seat(id, None, change)?, self.find_leg(name)?);
        let (state, terms) = (&self.legs[&leg], self.legs[&leg].end.terms());
        if state.membership.as_ref().is_some_and(|membership| membership.conference == id) {
            return Err(Refusal::Conflict("that leg is in this conference already".into()));
        } else if terms.protocol.is_empty()
            || terms.security == Security::Sealed
            || !terms.sends.iter().any(Codec::is_supported)
        {
            return Err(Refusal::Conflict(
                "only a leg with audio in PCMA, PCMU, G722, opus or L16 that Tocsin can read can join".into(),
            ));
        }
        let came_from = state.tracks().last().map(|track| (track.recording.clone(), track.id));
        let shard = self.shard_of(id)?;
        self.end_prompt(Listener::Leg(leg), "stopped");
        // Its old plan holds on the shard until the new one takes over, so each packet is recorded on one side or the other.
        let left = self.unseat(leg);
        self.move_leg(leg, shard);
        let seated = self.seat(id, leg, shard, seat);
        left.iter().for_each(|conference| self.adjourn_if_empty(conference, EndReason::Ended));
        seated.inspect_err(|_| self.dismiss(leg, EndReason::Ended))?;
        let went_to = self.legs[&leg].membership.as_ref().and_then(|membership| membership.track.as_ref());
        if let Some(((old, old_track), new)) = came_from.zip(went_to) {
            old.note(Note::Moved { track: old_track, other: new.recording.id.to_string() });
            new.recording.note(Note::Moved { track: new.id, other: old.id.to_string() });
        }
        self.replan_neighbours(leg);
        Ok(())
    }

    pub(crate) fn change_member(&mut self, id: &str, name: &str, change: &MemberChange) -> Result<(), Refusal> {
        let leg = self.find_member(id, name)?;
        let (controls, whisper_to) = self.changed_seat(id, Some(leg), change)?;
        if let Some(membership) = &mut self.leg_mut(leg).membership {
            (membership.seat.controls, membership.seat.whisper_to) = (controls, whisper_to);
        }
        self.replan(leg)
    }

    pub(crate) fn remove_member(&mut self, id: &str, name: &str) -> Result<(), Refusal> {
        self.dismiss(self.find_member(id, name)?, EndReason::Ended);
        Ok(())
    }

    pub(super) fn find_member(&self, id: &str, name: &str) -> Result<LegId, Refusal> {
        self.conference(id)?;
        let is_here =
            |leg: &LegId| self.legs[leg].membership.as_ref().is_some_and(|membership| membership.conference == id);
        self.find_leg(name)
            .ok()
            .filter(is_here)
            .ok_or_else(|| Refusal::NotFound(format!("the conference has no member {name:?}")))
    }

    /// A member's controls and whisper after `change`.
    fn changed_seat(
        &self,
        id: &str,
        leg: Option<LegId>,
        change: &MemberChange,
    ) -> Result<(Controls, Option<LegId>), Refusal> {
        self.conference(id)?;
        let seat = leg.and_then(|leg| self.legs[&leg].membership.as_ref()).map(|membership| membership.seat);
        let mut controls = seat.map(|seat| seat.controls).unwrap_or_default();
        controls.mute = change.mute.unwrap_or(controls.mute);
        controls.deaf = change.deaf.unwrap_or(controls.deaf);
        controls.hold = change.hold.unwrap_or(controls.hold);
        controls.monitor = change.monitor.unwrap_or(controls.monitor);
        controls.gain_db = change.gain_db.unwrap_or(controls.gain_db);
        let whisper_to = match change.whisper_to.as_deref() {
            None => seat.and_then(|seat| seat.whisper_to),
            Some("") => None,
            Some(name) => {
                Some(self.find_member(id, name).map_err(|refusal| Refusal::Invalid(format!("whisper_to: {refusal}")))?)
            }
        };
        if !(-60.0..=24.0).contains(&controls.gain_db) {
            return Err(Refusal::Invalid("gain_db must be from -60 to 24".into()));
        } else if whisper_to.is_some() && whisper_to == leg {
            return Err(Refusal::Invalid("a member cannot whisper to itself".into()));
        }
        Ok((controls, whisper_to))
    }

    fn shard_of(&mut self, id: &str) -> Result<ShardId, Refusal> {
        self.admit(self.conference(id)?.sitting.as_ref().map(|sitting| sitting.room.shard()))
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

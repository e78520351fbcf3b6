//! What the API does with members: adding, moving, changing and removing them.

use std::net::SocketAddr;

use serde::Deserialize;
use tocsin_media::{Controls, LegId, Listener, ShardId};
use tocsin_recorder::{EndReason, Note};
use tocsin_signalling::negotiation::{Security, Wishes};
use tocsin_signalling::sdp::{Codec, Media, Sdp};
use utoipa::ToSchema;

use super::check_name;
use crate::engine::{Engine, Refusal};
use crate::random;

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

impl Engine {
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

    pub(in crate::engine) fn find_member(&self, id: &str, name: &str) -> Result<LegId, Refusal> {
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
}

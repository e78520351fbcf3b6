//! A channel in a telephone conference.
//!
//! Two legs are joined by a pipe. One is a member of the conference, on whatever shard that is. The other hears the
//! channel as a console does, and its voice keys the transmitter.

use tocsin_dsp::codec::Format;
use tocsin_media::radio::{Pipe, RadioPlan, Squelch};
use tocsin_media::{LegId, now};
use tocsin_radio::{ChannelId, ChannelState, SECOND};
use tocsin_recorder::EndReason;
use tocsin_signalling::negotiation::End;

use super::{Owner, Radio, leg_plan};
use crate::engine::conferences::check_name;
use crate::engine::{Engine, Refusal};

/// A telephone's background noise must not key a transmitter, and a pause for breath must not drop it.
const VOICE: Squelch = Squelch::Voice(-36.0, 700);

pub(super) struct Patch {
    /// The conference's name or id.
    pub(super) wanted: Option<String>,
    /// The radio's leg, and the member's id.
    legs: Option<(LegId, String)>,
    retry_at: u64,
}

impl Patch {
    pub(super) fn new(wanted: Option<String>) -> Self {
        Self { wanted, legs: None, retry_at: 0 }
    }

    pub(super) fn leg(&self) -> Option<LegId> {
        self.legs.as_ref().map(|(leg, _)| *leg)
    }
}

impl Engine {
    /// Whether a conference's `member` stands for a radio channel.
    pub(in crate::engine) fn is_patch(&self, member: LegId) -> bool {
        let stations = self.radio.iter().flat_map(|radio| radio.stations.iter());
        stations.filter_map(|station| station.patch.legs.as_ref()).any(|(_, name)| *name == self.legs[&member].name)
    }
}

impl Radio {
    /// The empty name ends the patch.
    pub(super) fn set_patch(&mut self, engine: &mut Engine, id: ChannelId, conference: String) -> Result<(), Refusal> {
        let wanted = Some(conference).filter(|name| !name.is_empty());
        wanted.iter().try_for_each(|name| check_name("conference", name))?;
        if wanted == self.stations[id.0].patch.wanted {
            return Ok(());
        }
        self.unpatch(engine, id);
        let joined = wanted.iter().try_for_each(|name| self.patch(engine, id, name));
        self.stations[id.0].patch.wanted = wanted.filter(|_| joined.is_ok());
        joined
    }

    /// A patch ends with its conference, unless it is the config's, which is made again.
    pub(super) fn watch_patch(&mut self, engine: &mut Engine, id: ChannelId) {
        if self.stations[id.0].patch.legs.as_ref().is_some_and(|(_, member)| engine.find_leg(member).is_err()) {
            self.unpatch(engine, id);
            self.stations[id.0].patch.wanted = self.settings.radio.channels[id.0].conference.clone();
        }
        let patch = &mut self.stations[id.0].patch;
        if patch.legs.is_none()
            && now() >= patch.retry_at
            && let Some(name) = patch.wanted.clone()
        {
            patch.retry_at = now() + SECOND;
            if let Err(refusal) = self.patch(engine, id, &name) {
                tracing::debug!("a radio channel cannot join {name:?}: {refusal}");
            }
        }
    }

    fn patch(&mut self, engine: &mut Engine, id: ChannelId, conference: &str) -> Result<(), Refusal> {
        let (shard, (near, far)) = (engine.admit(None)?, Pipe::pair(None));
        let leg = engine.plane.open_pipe(self.shard, near)?;
        let member = engine.plane.open_pipe(shard, far).inspect_err(|_| engine.plane.close_leg(leg))?;
        let name = crate::random::id();
        engine.enlist_leg(member, name.clone(), shard, "audio");
        let state = engine.leg_mut(member);
        (state.end, state.label) = (End::timeslot(), Some(format!("radio {}", self.channel_name(id))));
        engine.join_by_name(conference, member).inspect_err(|_| {
            engine.dismiss(member, EndReason::Ended);
            engine.plane.close_leg(leg);
        })?;
        self.owners.insert(leg, Owner::Patch(id));
        self.stations[id.0].patch.legs = Some((leg, name));
        self.dispatch.set_patch_talks(now(), id, false);
        Ok(())
    }

    fn unpatch(&mut self, engine: &mut Engine, id: ChannelId) {
        let Some((leg, member)) = self.stations[id.0].patch.legs.take() else { return };
        engine.find_leg(&member).into_iter().for_each(|member| engine.dismiss(member, EndReason::Ended));
        engine.plane.close_leg(leg);
        self.owners.remove(&leg);
        self.dispatch.set_patch_talks(now(), id, false);
    }

    pub(super) fn replan_patch(&self, engine: &mut Engine, id: ChannelId) {
        let Some(leg) = self.stations[id.0].patch.leg() else { return };
        let mut radio = RadioPlan::new(VOICE);
        // A member that sends nothing would be taken for lost.
        radio.is_keyed = true;
        if self.dispatch.channel_view(id).state != ChannelState::Disabled {
            radio.hears = self.voices_on(&[id], leg);
        }
        if let Err(error) = engine.plane.configure(leg, leg_plan(Format::PCMA, radio)) {
            tracing::warn!("the patch of {} keeps its old plan: {error}", self.channel_name(id));
        }
    }
}

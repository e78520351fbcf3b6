//! One party's connection to Tocsin, whatever signals it: ringing it back, answering it, joining it and hanging up.

use serde_json::json;
use tocsin_media::LegId;
use tocsin_recorder::{EndReason, Note};
use tocsin_signalling::sip::agent::{Caller, Clearing, SessionId};

use super::comfort::{Playing, Sound};
use super::description::Description;
use super::desk::News;
use super::hunt::HuntId;
use super::keys::Presses;
use crate::dial_plan::{Marks, Origin};
use crate::e1::PriCall;
use crate::engine::calls::{CallKey, Control};
use crate::engine::{Engine, Refusal};

/// Facts about one party that are kept for its later recordings.
const MAX_FACTS: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum ChannelId {
    Sip(SessionId),
    Pri(PriCall),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stage {
    /// Tocsin placed the call, and has heard nothing.
    Dialled,
    /// It has heard that the call proceeds.
    Proceeding,
    /// The party placed the call, and has been told nothing.
    Offered,
    /// It has been told that the call rings, and makes the tone itself.
    Alerted,
    /// It listens to the media.
    Listening,
    Up,
}

pub(super) struct Channel {
    pub(super) leg: LegId,
    pub(super) origin: Origin,
    /// Who is at the far end.
    pub(super) party: Caller,
    pub(super) stage: Stage,
    /// For SIP.
    pub(super) description: Option<Description>,
    pub(super) presses: Presses,
    /// The hunt that it is the caller of, or that rings it.
    pub(super) hunt: Option<HuntId>,
    pub(super) call_id: String,
    /// How many calls it has been the caller of.
    calls: u32,
    pub(super) marks: Marks,
    pub(super) facts: Vec<Note>,
    pub(super) playing: Option<Playing>,
    /// The agent who has put it on hold through the API.
    pub(super) held_by: Option<ChannelId>,
    /// When it is hung up, unless it does so first.
    pub(super) leave_at: Option<u64>,
}

impl Channel {
    pub(super) fn new(leg: LegId, origin: Origin, party: Caller, stage: Stage, call_id: String) -> Box<Self> {
        Box::new(Self {
            leg,
            origin,
            party,
            stage,
            description: None,
            presses: Presses::default(),
            hunt: None,
            call_id,
            calls: 0,
            marks: Marks::default(),
            facts: Vec::new(),
            playing: None,
            held_by: None,
            leave_at: None,
        })
    }
}

impl Engine {
    pub(super) fn channel(&mut self, id: ChannelId) -> &mut Channel {
        self.switch.channels.get_mut(&id).expect("hunts and calls name only open channels")
    }

    pub(super) fn add_channel(&mut self, id: ChannelId, mut channel: Box<Channel>) {
        if let Origin::Phone(phone) = channel.origin {
            let (agent, phone) = (self.switch.desk.connect_phone(phone, id), &self.shared.settings.sip.phone[phone]);
            let name = agent.or(phone.name.clone());
            channel.party.name = name.clone().or(channel.party.name.take());
            channel.facts.push(Note::Agent { name: name.unwrap_or_else(|| phone.number.0.clone()) });
        }
        self.leg_mut(channel.leg).label.clone_from(&channel.party.number);
        self.switch.trunks.count_channel(channel.origin);
        self.switch.owners.insert(channel.leg, id);
        self.switch.channels.insert(id, channel);
    }

    pub(super) fn call_of(&self, id: ChannelId) -> Option<CallKey> {
        let key = self.legs.get(&self.switch.channels.get(&id)?.leg)?.call.as_ref()?.key;
        self.calls.by_key.contains_key(&key).then_some(key)
    }

    /// The channel that it talks with, and whether that is the call's caller.
    pub(super) fn partner_of(&self, id: ChannelId) -> Option<(ChannelId, bool)> {
        let (leg, is_caller) = self.calls.by_key[&self.call_of(id)?].partner_of(self.switch.channels[&id].leg)?;
        Some((*self.switch.owners.get(&leg)?, is_caller))
    }

    /// Writes into the recording that the channel is in.
    pub(super) fn note_for(&self, id: ChannelId, note: Note) {
        if let Some(key) = self.call_of(id) {
            self.calls.by_key[&key].note(note);
        } else if let Some(leg) = self.switch.channels.get(&id).and_then(|channel| self.legs.get(&channel.leg)) {
            leg.tracks().for_each(|track| track.recording.note(note.clone()));
        }
    }

    /// Writes into that recording, and into the later ones.
    pub(super) fn learn(&mut self, id: ChannelId, fact: Note) {
        let facts = &mut self.channel(id).facts;
        if !facts.contains(&fact) {
            let is_outdated =
                |old: &Note| matches!((old, &fact), (Note::Location { .. }, Note::Location { latitude: Some(_), .. }));
            facts.retain(|old| !is_outdated(old));
            facts.extend((facts.len() < MAX_FACTS).then(|| fact.clone()));
            self.note_for(id, fact);
        }
    }

    pub(super) fn note_facts(&self, id: ChannelId) {
        self.switch.channels[&id].facts.iter().for_each(|fact| self.note_for(id, fact.clone()));
    }

    /// Takes what the dial plan says of a caller. What an earlier rule said stays, but any rule can mask.
    pub(super) fn mark(&mut self, id: ChannelId, marks: Marks) {
        let earlier = Marks { is_masked: false, ..self.channel(id).marks.clone() };
        self.remark(
            id,
            if earlier == Marks::default() { marks } else { Marks { is_masked: marks.is_masked, ..earlier } },
        );
    }

    /// Whether the party's number is in `access.mask`.
    pub(super) fn is_listed(&self, id: ChannelId) -> bool {
        self.shared.settings.capture.masked.has(self.switch.channels[&id].party.number.as_deref())
    }

    /// Gives a caller other marks, as when it is handed to another service. One who is masked stays so.
    pub(super) fn remark(&mut self, id: ChannelId, mut marks: Marks) {
        marks.is_masked |= self.channel(id).marks.is_masked || self.is_listed(id);
        if marks == self.channel(id).marks {
            return;
        }
        let Marks { line, service, region, is_masked } = marks.clone();
        let facts: Vec<_> =
            [Note::Routed { line, service, region }].into_iter().chain(is_masked.then_some(Note::Masked)).collect();
        facts.iter().for_each(|fact| self.note_for(id, fact.clone()));
        self.call_of(id).into_iter().for_each(|key| self.change_call(key, |_, call| call.marks = marks.clone()));
        let channel = self.channel(id);
        channel.facts.retain(|old| !matches!(old, Note::Routed { .. } | Note::Masked));
        channel.facts.extend(facts);
        channel.marks = marks;
        let leg = channel.leg;
        self.leg_mut(leg).is_masked = is_masked;
    }

    /// Starts a call, with its recording, of which the channel is the caller.
    pub(super) fn open_call_from(&mut self, id: ChannelId, called: Option<String>) -> CallKey {
        let dialog = if let ChannelId::Sip(session) = id {
            self.switch.agent.dialog(session).map(|(_, tag)| (tag, session))
        } else {
            None
        };
        let channel = self.channel(id);
        channel.calls += 1;
        // Each part of a call that was transferred is a recording of its own, and must not be taken for a copy of another.
        let call_id = if channel.calls == 1 {
            channel.call_id.clone()
        } else {
            format!("{};part={}", channel.call_id, channel.calls)
        };
        let (leg, numbers, marks) = (channel.leg, [channel.party.number.clone(), called], channel.marks.clone());
        let key = self.open_own_call(Control::Switch, call_id, self.legs[&leg].shard, numbers, marks);
        self.change_call(key, |engine, call| {
            let tags = dialog.map(|(theirs, own)| [theirs.unwrap_or_default(), own.to_string()]);
            call.set_tags(tags.unwrap_or_else(|| ["caller".into(), "called".into()]));
            engine.put_leg(call, true, 0, leg);
        });
        self.note_facts(id);
        self.announce(key);
        key
    }

    /// Lets `caller` and `called` hear each other in the caller's call.
    pub(super) fn connect(&mut self, caller: ChannelId, called: ChannelId) {
        let Some(key) = self.call_of(caller) else { return };
        let leg = self.channel(called).leg;
        self.play_comfort(caller, None);
        self.change_call(key, |engine, call| engine.put_leg(call, false, 0, leg));
    }

    /// Connects the two for good, and answers whichever still rings.
    pub(super) fn join(&mut self, caller: ChannelId, called: ChannelId) {
        self.connect(caller, called);
        self.note_facts(called);
        self.pick_up(caller);
        self.pick_up(called);
        self.comfort_the_held(caller);
    }

    pub(super) fn enter_conference(&mut self, id: ChannelId, name: &str) -> Result<(), Refusal> {
        self.call_of(id).into_iter().for_each(|key| self.dissolve(key));
        self.play_comfort(id, None);
        let leg = self.channel(id).leg;
        self.join_by_name(name, leg)?;
        self.note_facts(id);
        self.pick_up(id);
        self.switch.desk.tell(News::Changed(id));
        Ok(())
    }

    /// Tells a caller that someone is being rung.
    pub(super) fn ring_back(&mut self, id: ChannelId) {
        match (id, self.channel(id).stage) {
            (ChannelId::Sip(session), Stage::Offered) => {
                let sdp = self
                    .channel(id)
                    .description
                    .as_ref()
                    .is_some_and(Description::must_offer_early)
                    .then(|| self.describe(id));
                self.switch.agent.progress(session, 180, sdp.flatten());
                self.channel(id).stage = Stage::Alerted;
            }
            (ChannelId::Pri(call), Stage::Offered) => {
                self.e1.alert(call);
                self.channel(id).stage = Stage::Listening;
            }
            _ => {}
        }
        if self.channel(id).stage >= Stage::Listening {
            self.play_comfort(id, Some(Sound::Ringing));
        }
    }

    /// Has a caller listen to the media before the answer. One that made no offer cannot.
    pub(super) fn open_early_media(&mut self, id: ChannelId, status: u16) {
        let channel = self.channel(id);
        if channel.stage >= Stage::Listening {
            return;
        } else if channel.description.as_ref().is_some_and(|description| !description.can_describe_early()) {
            return self.ring_back(id);
        }
        channel.stage = Stage::Listening;
        match id {
            ChannelId::Sip(session) => {
                let sdp = self.describe(id);
                self.switch.agent.progress(session, if status == 180 { 180 } else { 183 }, sdp);
            }
            ChannelId::Pri(call) if status == 180 => self.e1.alert(call),
            ChannelId::Pri(call) => self.e1.progress(call),
        }
    }

    pub(super) fn pick_up(&mut self, id: ChannelId) {
        let was = std::mem::replace(&mut self.channel(id).stage, Stage::Up);
        match id {
            _ if was == Stage::Up => {}
            ChannelId::Sip(session) => match self.describe(id) {
                Some(sdp) => self.switch.agent.accept(session, sdp),
                None => self.switch.orphans.push_back(id),
            },
            ChannelId::Pri(call) => self.e1.answer(call),
        }
        if let Some(key) = self.call_of(id).filter(|key| !self.calls.by_key[key].is_answered) {
            self.change_call(key, |_, call| {
                call.note(Note::Outcome { status: 200, reason: "OK".into() });
                call.mark_answered();
            });
        }
    }

    /// Signals the end, and lets go of the channel.
    pub(super) fn hang_up_channel(&mut self, id: ChannelId, clearing: Clearing) {
        if !self.switch.channels.contains_key(&id) {
            return;
        }
        match id {
            ChannelId::Sip(session) => self.switch.agent.hang_up(session, clearing),
            ChannelId::Pri(call) => self.e1.clear(call, clearing.cause),
        }
        self.release(id, clearing);
    }

    /// Lets go of a channel whose signalling has ended, and of what depended on it.
    pub(super) fn release(&mut self, id: ChannelId, clearing: Clearing) {
        let Some(hunt) = self.switch.channels.get(&id).map(|channel| channel.hunt) else { return };
        let is_branch =
            hunt.is_some_and(|hunt| self.switch.hunts.get(&hunt).is_some_and(|hunt| hunt.caller != Some(id)));
        let (leg, origin) = (self.channel(id).leg, self.channel(id).origin);
        // An emergency caller does not lose the call with whoever has answered it.
        if let Some((partner, _)) = self.partner_of(id).filter(|_| clearing.is_a_fault() && hunt.is_none())
            && self.can_requeue(partner)
        {
            self.note_for(id, Note::Cause { cause: clearing.cause });
            self.call_of(id).into_iter().for_each(|key| self.dissolve(key));
            self.switch.desk.tell(News::Stranded(partner, clearing));
        }
        self.switch.desk.tell(News::Released(id, origin, clearing));
        self.switch.alerts.handle_released(id);
        if is_branch {
            self.call_of(id)
                .into_iter()
                .for_each(|key| self.change_call(key, |engine, call| engine.free_leg(call, leg)));
        }
        let (call, partner) = (self.call_of(id), self.partner_of(id));
        self.switch.owners.remove(&leg);
        self.switch.channels.remove(&id);
        match hunt {
            Some(hunt) if is_branch => {
                self.close_leg(leg);
                return self.handle_branch_ended(hunt, id, clearing);
            }
            Some(hunt) => self.abandon(hunt),
            None => {}
        }
        let Some(call) = call.and_then(|key| Some((key, self.calls.by_key.get(&key)?))) else {
            if self.legs.get(&leg).is_some_and(|leg| !leg.is_closing) {
                self.close_leg(leg);
                self.strike_off(leg, EndReason::Ended);
            }
            return;
        };
        let (key, is_answered) = (call.0, call.1.is_answered);
        call.1.note(Note::Cause { cause: clearing.cause });
        if !is_answered {
            call.1.note(Note::Outcome { status: clearing.status, reason: clearing.phrase().into() });
        }
        self.end_call(key, if is_answered { EndReason::Ended } else { EndReason::Failed });
        partner.into_iter().for_each(|(partner, _)| self.hang_up_channel(partner, clearing));
    }

    /// Refuses a caller for whom there is no room, and says why.
    pub(super) fn clearing_for(&mut self, refusal: &Refusal) -> Clearing {
        self.note_refusal(refusal);
        if matches!(refusal, Refusal::Overloaded(_) | Refusal::OutOfPorts) {
            return Clearing::UNAVAILABLE;
        }
        tracing::debug!("a call is refused: {refusal}");
        Clearing::INCOMPATIBLE
    }

    pub(super) fn time_out_channels(&mut self, now: u64) {
        let mut due = Vec::new();
        for (id, channel) in &mut self.switch.channels {
            if channel.playing.as_mut().is_some_and(Playing::has_announced) {
                // The last of it is still in the phone's buffer.
                (channel.playing, channel.leave_at) = (None, Some(now + super::SECOND / 4));
            }
            due.extend(channel.leave_at.filter(|at| now >= *at).map(|_| *id));
        }
        due.into_iter().for_each(|id| self.hang_up_channel(id, Clearing::NORMAL));
        if self.switch.channels.capacity() > 8 * self.switch.channels.len().max(128) {
            self.switch.channels.shrink_to_fit();
            self.switch.hunts.shrink_to_fit();
        }
    }

    pub(super) fn publish_failure(&self, call_id: &str, clearing: Clearing) {
        let fields = json!({"call_id": call_id, "status": clearing.status, "cause": clearing.cause});
        self.shared.feed.publish("call_failed", fields);
    }
}

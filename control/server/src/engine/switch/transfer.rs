//! Transfers. The call ends, and the party that stays begins another; their recordings are one conversation.
//!
//! A caller who is transferred is never dropped because the transfer fails: the call goes back to whoever made it.

use tocsin_recorder::Note;
use tocsin_signalling::sip::agent::{Clearing, Referral, SessionId};

use super::SECOND;
use super::channel::ChannelId;
use super::desk::News;
use super::hunt::HuntId;
use crate::dial_plan::{Origin, Step, Target};
use crate::engine::Engine;

/// How long one who has transferred a call is given to hang up.
const PARTING: u64 = 4 * SECOND;

impl Engine {
    pub(super) fn handle_referral(&mut self, session: SessionId, referral: Referral) {
        let id = ChannelId::Sip(session);
        self.shake_off_monitors(id);
        let (origin, is_settled) = (self.channel(id).origin, self.channel(id).hunt.is_none());
        let Some((staying, _)) = self.partner_of(id).filter(|_| is_settled && origin != Origin::Stranger) else {
            return self.switch.agent.answer_referral(session, Err(403));
        };
        match referral {
            Referral::Number(number) => match self.shared.settings.dial_plan.route(&number, origin) {
                Ok(route) => {
                    self.switch.agent.answer_referral(session, Ok(()));
                    self.part(id, staying, number.clone());
                    self.follow_route(staying, &number, route, Some((id, origin)));
                }
                Err(clearing) => self.switch.agent.answer_referral(session, Err(clearing.status)),
            },
            Referral::Session(other) => {
                let other = ChannelId::Sip(other);
                let Some(target) = self.consulted(other).filter(|_| other != staying && other != id) else {
                    return self.switch.agent.answer_referral(session, Err(603));
                };
                self.switch.agent.answer_referral(session, Ok(()));
                self.part(id, staying, target);
                match self.channel(other).hunt {
                    // It still rings, so it may yet fail.
                    Some(hunt) => self.hunt(hunt).referrer = Some((id, origin)),
                    None => self.dismiss_referrer(id, 200),
                }
                self.take_place_of(other, staying);
            }
            _ => self.switch.agent.answer_referral(session, Err(603)),
        }
    }

    /// Whom a channel talks with or is calling, if another could take its place there.
    fn consulted(&self, id: ChannelId) -> Option<String> {
        let channel = self.switch.channels.get(&id).filter(|_| !self.switch.desk.is_routing(id))?;
        let hunt = channel.hunt.map(|hunt| &self.switch.hunts[&hunt]);
        match (hunt, self.partner_of(id), &self.legs[&channel.leg].membership) {
            (Some(hunt), ..) if hunt.caller != Some(id) || hunt.referrer.is_some() => None,
            (Some(_), ..) => self.calls.by_key[&self.call_of(id)?].numbers()[1].clone(),
            (_, Some((partner, _)), _) => Some(self.switch.channels[&partner].party.number.clone().unwrap_or_default()),
            (.., membership) => Some(self.conferences.get(&membership.as_ref()?.conference)?.name.clone()),
        }
    }

    /// Ends the call of `leaving` and `staying`, and keeps both channels.
    pub(super) fn part(&mut self, leaving: ChannelId, staying: ChannelId, target: String) {
        self.switch.desk.tell(News::Referred(leaving, staying, target.clone()));
        self.note_for(staying, Note::Transfer { target });
        self.tie(staying, leaving);
        self.call_of(staying).into_iter().for_each(|key| self.dissolve(key));
        self.play_comfort(leaving, None);
        self.play_comfort(staying, None);
    }

    /// Gives the recording that `other` is in, and the later ones of `id`, the same name for their conversation.
    pub(super) fn tie(&mut self, id: ChannelId, other: ChannelId) {
        let named = |id: ChannelId| {
            self.switch.channels[&id].facts.iter().rfind(|fact| matches!(fact, Note::ControlId { .. })).cloned()
        };
        let name = named(id).or_else(|| named(other)).unwrap_or_else(|| Note::ControlId { id: crate::random::id() });
        self.learn(id, name.clone());
        self.note_for(other, name);
    }

    /// Puts `new`, which is nowhere, where `old` is, and hangs up on that. Returns whether `old` was anywhere.
    pub(super) fn take_place_of(&mut self, old: ChannelId, new: ChannelId) -> bool {
        let Some(channel) = self.switch.channels.get(&old).filter(|_| !self.switch.desk.is_routing(old)) else {
            return false;
        };
        let conference = self.legs[&channel.leg].membership.as_ref().map(|membership| membership.conference.clone());
        match (channel.hunt, self.partner_of(old), conference) {
            (Some(hunt), ..) if self.switch.hunts[&hunt].caller == Some(old) => self.hand_over(hunt, old, new),
            (Some(hunt), ..) => {
                self.channel(new).hunt = Some(hunt);
                self.handle_branch_answered(new);
            }
            (None, Some((partner, is_caller)), _) => {
                self.tie(new, old);
                self.call_of(old).into_iter().for_each(|key| self.dissolve(key));
                let (caller, called) = if is_caller { (partner, new) } else { (new, partner) };
                self.reconnect(caller, called);
            }
            (None, None, Some(conference)) => {
                if let Err(refusal) = self.enter_conference(new, &conference) {
                    let clearing = self.clearing_for(&refusal);
                    self.hang_up_channel(new, clearing);
                }
            }
            (None, None, None) => return false,
        }
        self.hang_up_channel(old, Clearing::NORMAL);
        true
    }

    pub(super) fn reconnect(&mut self, caller: ChannelId, called: ChannelId) {
        // Only a caller's number can be masked.
        let (caller, called) = if self.channel(called).marks.is_masked { (called, caller) } else { (caller, called) };
        let number = self.shown(called).number;
        self.open_call_from(caller, number);
        self.join(caller, called);
    }

    /// Makes `new` the caller of a hunt that goes on.
    fn hand_over(&mut self, hunt: HuntId, old: ChannelId, new: ChannelId) {
        let (early, called) =
            (self.partner_of(old), self.call_of(old).and_then(|key| self.calls.by_key[&key].numbers()[1].clone()));
        self.tie(new, old);
        self.call_of(old).into_iter().for_each(|key| self.dissolve(key));
        (self.channel(old).hunt, self.channel(new).hunt) = (None, Some(hunt));
        (self.hunt(hunt).caller, self.hunt(hunt).shown) = (Some(new), self.shown(new));
        self.open_call_from(new, called);
        match early {
            Some((branch, _)) => self.handle_branch_progress(branch, 183, true),
            None => self.ring_back(new),
        }
    }

    pub(super) fn dismiss_referrer(&mut self, id: ChannelId, status: u16) {
        if let (ChannelId::Sip(session), Some(channel)) = (id, self.switch.channels.get_mut(&id)) {
            self.switch.agent.report_referral(session, status);
            channel.leave_at = Some(tocsin_media::now() + PARTING);
        }
    }

    /// Gives a transferred caller whom nobody took back to the referrer, or has the hunt ring that phone again.
    pub(super) fn return_to_referrer(&mut self, id: HuntId, failure: Clearing) -> bool {
        let hunt = self.hunt(id);
        let Some(((referrer, origin), caller)) = hunt.referrer.take().zip(hunt.caller) else { return false };
        match (referrer, origin) {
            (ChannelId::Sip(session), _) if self.switch.channels.contains_key(&referrer) => {
                self.switch.agent.report_referral(session, failure.status);
                self.conclude(id, failure.status);
                if self.call_of(caller).is_none() {
                    self.reconnect(caller, referrer);
                } else {
                    self.join(caller, referrer);
                }
            }
            // A queue finds somebody sooner than a phone that may have been left.
            (_, Origin::Phone(phone)) if !self.can_requeue(caller) => {
                self.hunt(id).steps.push_back(Step {
                    target: Target::Phones(vec![phone]),
                    number: String::new(),
                    ring_s: None,
                });
            }
            _ => return false,
        }
        true
    }
}

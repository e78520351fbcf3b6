//! What the SIP agent says, in the switch's terms.

use tocsin_recorder::Note;
use tocsin_signalling::sip;
use tocsin_signalling::sip::agent::{Clearing, Event, Invite, Peer, SessionId};

use super::SECOND;
use super::channel::{Channel, ChannelId, Stage};
use super::dialling::origin_of;
use crate::dial_plan::Origin;
use crate::engine::Engine;
use crate::sip::note_of;

/// A party whose media is this recent is still there, whatever has become of its signalling.
const STILL_THERE: u64 = 10 * SECOND;

impl Engine {
    pub(super) fn handle_sip(&mut self, session: SessionId, event: Event) {
        let id = ChannelId::Sip(session);
        match event {
            Event::Invited(invite) if invite.is_recording => self.start_copy(session, *invite),
            Event::Invited(invite) => {
                if let Err(clearing) = self.take_invite(session, *invite) {
                    self.switch.agent.hang_up(session, clearing);
                }
            }
            event if self.switch.copies.contains_key(&session) => self.handle_copy(session, event),
            _ if !self.switch.channels.contains_key(&id) => {}
            Event::Proceeding(status) => {
                let has_media = self.has_media(id);
                self.handle_branch_progress(id, status, has_media);
                // Early media that nobody is to hear is not held back for the recording.
                if has_media && self.switch.channels.contains_key(&id) && self.call_of(id).is_none() {
                    self.replan_or_warn(self.switch.channels[&id].leg);
                }
            }
            Event::Answer(sdp) => {
                // A call that has media keeps it.
                if self.settle(id, &sdp).is_none() && !self.has_media(id) {
                    self.hang_up_channel(id, Clearing::INCOMPATIBLE);
                }
                self.comfort_the_held(id);
            }
            Event::Accepted if !self.has_media(id) => self.hang_up_channel(id, Clearing::INCOMPATIBLE),
            Event::Accepted => {
                self.channel(id).stage = Stage::Up;
                self.handle_branch_answered(id);
            }
            Event::Offer(offer) => {
                let reply = self.renegotiate(id, offer.as_deref());
                self.switch.agent.reply(session, reply);
                self.comfort_the_held(id);
            }
            Event::Fact(fact) => self.learn_from_sip(id, fact),
            Event::Key(key, duration_ms) => self.hear_key_in_signalling(id, key, duration_ms),
            Event::Referred(referral) => self.handle_referral(session, referral),
            Event::Lapsed => {
                let leg = self.channel(id).leg;
                if !self.is_still_there(&[leg]) {
                    self.hang_up_channel(id, Clearing::TIMED_OUT);
                }
            }
            Event::Forwarded(number) => self.handle_branch_forwarded(id, &number),
            Event::Ended(clearing) => {
                self.release_keys_of(id);
                self.release(id, clearing);
            }
            _ => {}
        }
    }

    pub(super) fn is_still_there(&self, legs: &[tocsin_media::LegId]) -> bool {
        self.last_sign_of_life(legs).is_some_and(|at| tocsin_media::now() < at + STILL_THERE)
    }

    pub(super) fn has_media(&self, id: ChannelId) -> bool {
        self.switch.channels.get(&id).is_some_and(|channel| !self.legs[&channel.leg].end.terms().protocol.is_empty())
    }

    /// Who the agent is, and which conversation a call belongs to, decide who may hear it. So a stranger cannot say.
    fn learn_from_sip(&mut self, id: ChannelId, fact: sip::Event) {
        let is_vouched = matches!(self.channel(id).origin, Origin::Trunk(_) | Origin::Allowed);
        let note =
            note_of(fact).filter(|note| is_vouched || !matches!(note, Note::Agent { .. } | Note::ControlId { .. }));
        note.into_iter().for_each(|note| self.learn(id, note));
    }

    fn take_invite(&mut self, session: SessionId, invite: Invite) -> Result<(), Clearing> {
        let (id, origin) = (ChannelId::Sip(session), origin_of(invite.peer));
        // A stranger's attempt leaves no record, or strangers could fill the disks.
        if invite.peer == Peer::Stranger {
            self.shared.settings.dial_plan.route(&invite.called, origin)?;
        }
        let opened = self
            .admit_invite(&invite)
            .and_then(|shard| self.open_sip_leg(shard, invite.peer, invite.flow, invite.offer.as_deref()));
        let (leg, mut description) = opened.map_err(|refusal| self.clearing_for(&refusal))?;
        description.is_reliable = invite.is_reliable;
        let call_id = self.switch.agent.dialog(session).unwrap_or_default().0;
        let mut channel = Channel::new(leg, origin, invite.caller, Stage::Offered, call_id);
        channel.description = Some(description);
        self.add_channel(id, channel);
        for event in invite.facts {
            if let Event::Fact(fact) = event {
                self.learn_from_sip(id, fact);
            }
        }
        match invite.replaces {
            Some(old) if self.take_place_of(ChannelId::Sip(old), id) => {}
            Some(_) => self.hang_up_channel(id, Clearing::from_status(603)),
            None => self.dial(id, &invite.called, origin),
        }
        Ok(())
    }
}

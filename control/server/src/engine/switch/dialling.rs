//! Placing calls: to phones and trunks for a hunt, and on the API's word.

use serde::Deserialize;
use tocsin_recorder::EndReason;
use tocsin_signalling::sip::agent::{Caller, Clearing, Destination, Peer};
use utoipa::ToSchema;

use super::channel::{Channel, ChannelId, Stage};
use super::hunt::{Errand, Hunt, HuntId};
use crate::dial_plan::{Origin, Route, Target, TrunkId};
use crate::engine::calls::Control;
use crate::engine::conferences::check_name;
use crate::engine::{Engine, Refusal};

/// Devices that one step rings at once.
const MAX_BRANCHES: usize = 64;

/// A call to place. Both numbers go through the dial plan.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct NewCall {
    /// Who is rung first: a number that leads to phones or trunks.
    to: String,
    /// Where they are put through to once they answer, such as `conf-ops` or another number.
    then: String,
    /// The number that they are shown; `then` unless given.
    caller: Option<String>,
}

pub(super) fn origin_of(peer: Peer) -> Origin {
    match peer {
        Peer::Phone(phone) => Origin::Phone(phone),
        Peer::Trunk(trunk) => Origin::Trunk(TrunkId(trunk)),
        Peer::Allowed => Origin::Allowed,
        _ => Origin::Stranger,
    }
}

impl Engine {
    pub(super) fn ring_phones(&mut self, id: HuntId, phones: &[usize]) -> Result<(), Clearing> {
        // A phone that calls its own group does not ring itself.
        let own = self.hunt(id).caller.map(|caller| self.channel(caller).origin).filter(|_| phones.len() > 1);
        let others = phones.iter().copied().filter(|phone| own != Some(Origin::Phone(*phone)));
        let devices =
            others.flat_map(|phone| self.switch.agent.to_phone(phone).into_iter().map(move |device| (phone, device)));
        let mut outcome = Err(Clearing::ABSENT);
        for (phone, device) in devices.take(MAX_BRANCHES).collect::<Vec<_>>() {
            let number = self.shared.settings.dial_plan.phones[phone].clone();
            outcome = outcome.or(self.call_by_sip(id, device, number));
        }
        outcome
    }

    pub(super) fn call_trunk(&mut self, id: HuntId, trunk: TrunkId, number: &str) -> Result<(), Clearing> {
        if !self.is_sip_trunk(trunk) {
            return self.call_by_pri(id, trunk, number);
        }
        let destination = self.switch.agent.to_trunk(trunk.0, number).ok_or(Clearing::UNAVAILABLE)?;
        self.call_by_sip(id, destination, number.to_owned())
    }

    fn call_by_sip(&mut self, id: HuntId, to: Destination, number: String) -> Result<(), Clearing> {
        let (shard, caller, peer) = (self.hunt(id).shard, self.hunt(id).caller, to.peer);
        let opened = self.open_sip_leg(shard, peer, to.flow, None).and_then(|(leg, mut description)| {
            let offer = self.propose(leg, &mut description, caller).inspect_err(|_| self.close_leg(leg))?;
            Ok((leg, description, offer))
        });
        let (leg, description, offer) = opened.map_err(|refusal| self.clearing_for(&refusal))?;
        let session = self.switch.agent.invite(to, &self.switch.hunts[&id].shown, offer, description.keys);
        let call_id = self.switch.agent.dialog(session).unwrap_or_default().0;
        let mut channel = Channel::new(leg, origin_of(peer), Caller::new(Some(number)), Stage::Dialled, call_id);
        channel.description = Some(description);
        self.add_branch(id, ChannelId::Sip(session), channel);
        Ok(())
    }

    pub(super) fn add_branch(&mut self, hunt: HuntId, id: ChannelId, mut channel: Box<Channel>) {
        channel.hunt = Some(hunt);
        self.hunt(hunt).branches.push(id);
        self.add_channel(id, channel);
    }

    fn route_for_api(&self, field: &str, number: &str) -> Result<Route, Refusal> {
        check_name(field, number)?;
        let route = self.shared.settings.dial_plan.route(number, Origin::Api);
        route.map_err(|_| {
            Refusal::Invalid(format!("{field}: the dial plan has no rule for {number:?}; add one as [[dial]]"))
        })
    }

    /// Returns the call's id.
    pub(crate) fn place_call(&mut self, NewCall { to, then, caller }: NewCall) -> Result<String, Refusal> {
        let mut steps = self.route_for_api("to", &to)?.steps;
        self.route_for_api("then", &then)?;
        caller.iter().try_for_each(|caller| check_name("caller", caller))?;
        steps.retain(|step| matches!(step.target, Target::Phones(_) | Target::Trunks(_)));
        if steps.is_empty() {
            return Err(Refusal::Invalid(format!("to: {to:?} leads to no phone or trunk, so nobody would ring")));
        }
        let call_id = crate::random::id();
        let mut hunt = Hunt::new(Caller::new(caller.or(Some(then.clone()))), self.admit_call()?, steps);
        hunt.errand = Some(Errand { call_id: call_id.clone(), then, origin: Origin::Api });
        self.start_hunt(hunt);
        Ok(call_id)
    }

    /// Hangs up a call that Tocsin signals itself, or stops the ringing of one that it is placing.
    pub(crate) fn hang_up_call(&mut self, call_id: &str) -> Result<(), Refusal> {
        let is_it = |hunt: &Hunt| hunt.errand.as_ref().is_some_and(|errand| errand.call_id == call_id);
        let hunt = self.switch.hunts.iter().find(|(_, hunt)| is_it(hunt)).map(|(id, _)| *id);
        let channel = self.switch.channels.iter().find(|(_, channel)| channel.call_id == call_id).map(|(id, _)| *id);
        let call =
            self.calls.by_key.iter().find(|(_, call)| call.call_id == call_id).map(|(key, call)| (*key, call.control));
        match (hunt, channel, call) {
            (Some(hunt), ..) => self.give_up(hunt, Clearing::CANCELLED),
            (_, Some(channel), _) => self.hang_up_channel(channel, Clearing::NORMAL),
            (.., Some((_, Control::Proxy))) => {
                return Err(Refusal::Conflict("that call is signalled by a proxy; hang it up there".into()));
            }
            (.., Some((key, _))) => self.end_call(key, EndReason::Ended),
            _ => return Err(Refusal::NotFound(format!("there is no call {call_id:?}"))),
        }
        Ok(())
    }
}

//! A drain: new calls are refused, so that they go to another node, and running ones are left to end.

use serde::{Deserialize, Serialize};
use tocsin_media::{LegId, ShardId};
use tocsin_signalling::sip::agent::Invite;
use utoipa::ToSchema;

use super::dialling::origin_of;
use crate::dial_plan::Origin;
use crate::engine::{DRAINING, Engine, Refusal};

/// Whether new calls are refused, and what a restart would cut off.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub(crate) struct Drain {
    pub(crate) draining: bool,
    /// Also those that ring or wait.
    pub(crate) calls: usize,
    /// Those in conferences, but for nailed timeslots and radio channels, which never hang up.
    pub(crate) members: usize,
}

impl Drain {
    pub(crate) fn is_over(self) -> bool {
        self.calls + self.members == 0
    }
}

impl Engine {
    pub(crate) fn set_draining(&mut self, is_on: bool) {
        self.is_draining = is_on;
        let is_in_service = self.admit_call().is_ok();
        self.switch.agent.set_in_service(is_in_service);
        let (alarms, node) = (&self.shared.alarms, &self.shared.settings.node);
        match is_on {
            true => {
                alarms.raise("draining", node, "new calls are refused; restart, or run `tocsin drain --cancel`".into())
            }
            false => alarms.clear("draining", node),
        }
    }

    pub(crate) fn view_drain(&self) -> Drain {
        let is_own = |leg: &&LegId| self.legs[*leg].call.is_none();
        let members = self.conferences.values().flat_map(|conference| &conference.members).filter(is_own);
        let members = members.filter(|leg| !self.switch.nailed.contains(&Some(**leg)) && !self.is_patch(**leg)).count();
        // Such as one that the API has placed, until it is answered.
        let channels = self.switch.channels.values().map(|channel| &channel.leg).filter(is_own);
        let apart = channels.filter(|leg| self.legs[*leg].membership.is_none()).count();
        Drain { draining: self.is_draining, calls: self.calls.by_key.len() + apart, members }
    }

    pub(in crate::engine) fn refuse_if_draining(&self) -> Result<(), Refusal> {
        if self.is_draining { Err(Refusal::Overloaded(DRAINING)) } else { Ok(()) }
    }

    /// A transfer, and a call from a phone that holds another, belong to a running call, and can go nowhere else.
    pub(super) fn admit_invite(&mut self, invite: &Invite) -> Result<ShardId, Refusal> {
        let origin = origin_of(invite.peer);
        let consults =
            || matches!(origin, Origin::Phone(_)) && self.switch.channels.values().any(|it| it.origin == origin);
        if self.is_draining && (invite.replaces.is_some() || consults()) {
            return self.admit_despite_drain();
        }
        self.admit_call()
    }
}

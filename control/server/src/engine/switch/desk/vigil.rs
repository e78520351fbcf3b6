//! A phone that loses its power or its cable says no BYE, and its caller must not be left in silence.
//!
//! Silence alone proves nothing, since a phone may suppress it or hold the call. So a silent phone is asked by SIP.

use tocsin_signalling::sip::agent::Clearing;

use super::super::channel::{ChannelId, Stage};
use crate::engine::Engine;

/// A phone that holds a call sends no media, so a short break in its signalling is all that speaks against it.
const TIMES_ON_HOLD: u64 = 4;

impl Engine {
    /// Ends the part of each dead phone in a call that came through a queue. Its caller goes back there.
    pub(super) fn drop_dead_phones(&mut self) {
        let Some(patience) = self.shared.settings.routing.phone_timeout else { return };
        let lines = self.switch.desk.seats.lines.iter().flatten().copied();
        let has_caller = |id: &ChannelId| {
            self.switch.channels.get(id).is_some_and(|channel| channel.stage == Stage::Up)
                && self.far_party(*id).is_some_and(|far| self.can_requeue(far))
        };
        for id in lines.filter(has_caller).collect::<Vec<_>>() {
            let (ChannelId::Sip(session), Some(channel)) = (id, self.switch.channels.get(&id)) else { continue };
            let leg = &self.legs[&channel.leg];
            let heard_at = self.last_sign_of_life(&[channel.leg]).unwrap_or(0).max(leg.expected_since);
            let patience = if leg.end.terms().is_on_hold() { TIMES_ON_HOLD * patience } else { patience };
            if self.switch.agent.is_gone(session, heard_at, patience) {
                let number = channel.party.number.as_deref().unwrap_or_default();
                tracing::warn!("the phone {number:?} has died in a call; check its power and its network");
                self.hang_up_channel(id, Clearing::TIMED_OUT);
            }
        }
    }
}

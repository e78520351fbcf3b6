//! `delete`, and the end of a call.

use std::time::Duration;

use serde_json::json;
use tocsin_recorder::EndReason;
use tocsin_signalling::ng::{Request, Value};

use super::{CALLER, Call, CallKey, Role, required};
use crate::engine::{Engine, Refusal};

const MAX_DELAY: u32 = 3600;
/// Media this recent shows that the parties are still talking.
const STILL_TALKING: Duration = Duration::from_millis(500);
/// Kamailio tells of one failure twice: from its reply route and from its failure route.
const SAME_FAILURE: Duration = Duration::from_millis(500);

impl Engine {
    /// Returns the call's figures, as `query` does.
    pub(crate) fn delete(&mut self, request: &Request) -> Result<Value, Refusal> {
        let call_id = required(&request.call_id, "call-id")?;
        let keys: Vec<CallKey> = match &request.from_tag {
            Some(_) => self.calls.by_tags(request)?.into_iter().collect(),
            None => self.calls.with_call_id(call_id).map(|call| call.key).collect(),
        };
        let first = *keys.first().ok_or_else(|| Refusal::NotFound("Call-ID not found or tags didn't match".into()))?;
        let figures = self.figures(&self.calls.by_key[&first]);
        for key in keys {
            let goes_on = self.with_call(key, |engine, call| {
                let delay = request.delete_delay.unwrap_or(0).min(MAX_DELAY);
                let goes_on = engine.drop_branch(call, request) || engine.survive_failed_reinvite(call);
                if !goes_on && delay > 0 {
                    call.ends_at = Some(tocsin_media::now() + Duration::from_secs(delay.into()).as_nanos() as u64);
                }
                goes_on || delay > 0
            });
            if !goes_on {
                self.end_call(key, EndReason::Ended);
            }
        }
        Ok(figures)
    }

    /// Ends only the branch or fork that the request names, if the call has another. Returns whether it did.
    fn drop_branch(&mut self, call: &mut Call, request: &Request) -> bool {
        let by_tag = call.party(request.to_tag.as_deref()).filter(|party| *party != CALLER);
        let by_branch =
            || call.parties.iter().position(|party| party.branch.is_some() && party.branch == request.via_branch);
        let Some(party) = by_tag.or_else(by_branch) else { return false };
        let tags = &mut call.parties[party].tags;
        if by_tag.is_some() && tags.last() != request.to_tag.as_ref() {
            tags.retain(|tag| Some(tag) != request.to_tag.as_ref());
            return true;
        }
        // The partner's BYE ends the call, but its branch failing does not while another still rings.
        let is_ringing = |other: usize| other != party && call.parties[other].role == Role::Called;
        let other = (0..call.parties.len()).rfind(|other| is_ringing(*other));
        match other {
            _ if party != call.partner => {}
            Some(other) if request.via_branch.is_some() && request.via_branch == call.parties[party].branch => {
                call.partner = other
            }
            _ => return false,
        }
        self.remove_party(call, party);
        true
    }

    /// Proxies send `delete` when a re-INVITE is refused, although the call goes on (RFC 3261, 14.1). If the parties
    /// are talking, the offer is undone instead, and the watchdog ends the call should their media stop after all.
    fn survive_failed_reinvite(&mut self, call: &mut Call) -> bool {
        let now = tocsin_media::now();
        let within = |limit: Duration, at: u64| Duration::from_nanos(now.saturating_sub(at)) < limit;
        if !self.last_media(&call.legs()).is_some_and(|at| within(STILL_TALKING, at)) {
            return false;
        }
        let Some(before) = call.before_reoffer.take() else {
            return call.doubted_at.is_some_and(|at| within(SAME_FAILURE, at));
        };
        before.into_iter().for_each(|(id, end)| self.leg_mut(id).end = end);
        call.doubted_at = Some(now);
        self.rewire(call).is_ok()
    }

    /// Takes out a party other than the caller and its partner, with its subscribers' streams.
    pub(super) fn remove_party(&mut self, call: &mut Call, number: usize) {
        let removed: Vec<_> = call.parties.remove(number).legs().collect();
        let renumbered = |party: usize| (party != number).then(|| party - usize::from(party > number));
        call.partner = renumbered(call.partner).unwrap_or(call.partner);
        for party in &mut call.parties {
            party.offered_by = party.offered_by.and_then(renumbered);
            if let Role::Subscriber(sources) = &mut party.role {
                sources.iter_mut().for_each(|source| *source = source.filter(|source| !removed.contains(source)));
            }
        }
        call.before_reoffer.iter_mut().for_each(|ends| ends.retain(|(id, _)| !removed.contains(id)));
        if let Err(refusal) = self.rewire(call) {
            tracing::warn!("call {:?} could not be rewired: {refusal}", call.call_id);
        }
        removed.into_iter().for_each(|id| self.hang_up(id));
    }

    pub(in crate::engine) fn end_call(&mut self, key: CallKey, reason: EndReason) {
        let call = &self.calls.by_key[&key];
        let recording_id = call.recording.as_ref().map(|recording| recording.id);
        self.shared
            .feed
            .publish("call_ended", json!({"call_id": call.call_id, "reason": reason, "recording_id": recording_id}));
        self.discard_call(key, reason);
    }

    pub(super) fn discard_call(&mut self, key: CallKey, reason: EndReason) {
        let Some(call) = self.calls.by_key.remove(&key) else { return };
        if let Some(keys) = self.calls.by_call_id.get_mut(&call.call_id) {
            keys.retain(|other| *other != key);
            if keys.is_empty() {
                self.calls.by_call_id.remove(&call.call_id);
            }
        }
        call.recording.iter().for_each(|recording| recording.end(reason));
        call.legs().into_iter().for_each(|id| self.hang_up(id));
    }

    fn hang_up(&mut self, id: tocsin_media::LegId) {
        // Its last events may come after its neighbours have gone.
        self.leg_mut(id).call.iter_mut().for_each(|place| (place.source, place.targets) = (None, Vec::new()));
        self.close_leg(id);
        self.strike_off(id, EndReason::Ended);
    }
}

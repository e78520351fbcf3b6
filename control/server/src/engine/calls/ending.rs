//! `delete`, and the end of a call.

use std::time::Duration;

use serde_json::json;
use tocsin_recorder::EndReason;
use tocsin_signalling::ng::{Request, Value};

use super::{CALLER, Call, CallKey, Control, MAX_PARTIES, Party, Role, required};
use crate::engine::{Engine, Refusal};

const MAX_DELAY: u32 = 3600;
/// Media this recent shows that the parties are still talking.
const STILL_TALKING: Duration = Duration::from_millis(500);
/// Kamailio tells of one failure twice: from its reply route and from its failure route.
const SAME_FAILURE: Duration = Duration::from_millis(500);

/// How long a call waits for another fork's answer, after the one that it was talking to is deleted by its tag.
pub(in crate::engine) const ANOTHER_FORK: Duration = Duration::from_secs(30);

fn is_doubted_lately(call: &Call, now: u64) -> bool {
    call.doubted_at.is_some_and(|at| Duration::from_nanos(now.saturating_sub(at)) < SAME_FAILURE)
}

impl Call {
    /// Whether a fork other than the one that the caller talks to may yet answer.
    pub(in crate::engine) fn has_open_fork(&self) -> bool {
        let forks = self.parties.iter().filter(|party| party.role == Role::Called).map(|party| party.tags.len().max(1));
        !self.is_confirmed && forks.sum::<usize>() > 1
    }
}

impl Engine {
    /// Returns the call's figures, as `query` does.
    pub(crate) fn delete(&mut self, request: &Request) -> Result<Value, Refusal> {
        let call_id = required(&request.call_id, "call-id")?;
        let keys: Vec<CallKey> = match &request.from_tag {
            Some(_) => self.calls.by_tags(request)?.into_iter().collect(),
            None => self
                .calls
                .with_call_id(call_id)
                .filter(|call| call.control == Control::Proxy)
                .map(|call| call.key)
                .collect(),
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

    /// Ends only the branch or fork that the request names, if the call has another. Returns whether the call goes on.
    fn drop_branch(&mut self, call: &mut Call, request: &Request) -> bool {
        let names = [&request.to_tag, &request.from_tag, &request.via_branch].into_iter().flatten();
        let tag = [&request.to_tag, &request.from_tag]
            .into_iter()
            .flatten()
            .find(|tag| call.party(Some(tag)).is_some_and(|party| party != CALLER));
        let by_branch =
            call.parties.iter().position(|party| party.branch.is_some() && party.branch == request.via_branch);
        let Some(party) = call.party(tag.map(String::as_str)).or(by_branch) else {
            return names.clone().any(|name| call.dropped.contains(name));
        };
        let tags = &call.parties[party].tags;
        let is_live = party == call.partner && (tag.is_none() || tags.last() == tag);
        let keeps_party = tag.is_some() && tags.len() > 1;
        // A CANCEL has no To tag, and nor has the INVITE in a proxy's failure route.
        let is_bye = request.is_for_sip_request && request.to_tag.is_some();
        let may_take_over = |other: &Party| other.role == Role::Called && !(is_bye && other.tags.is_empty());
        let other = (0..call.parties.len()).rfind(|other| *other != party && may_take_over(&call.parties[*other]));
        if is_live {
            let now = tocsin_media::now();
            let is_of_a_reinvite = self.would_outlive_its_offer(call, now) || is_doubted_lately(call, now);
            let is_its_own_bye = tag.is_some() && tag == request.from_tag.as_ref();
            if call.is_confirmed || is_of_a_reinvite || is_its_own_bye || !(keeps_party || other.is_some()) {
                return false;
            }
            if is_bye && !call.legs().iter().any(|id| self.legs[id].end.terms().is_on_hold()) {
                // The caller hangs up, or sends away the second of two forks that answered. Its media will tell.
                call.sent_fork_away_at = Some(now);
            } else {
                // It may have failed while another fork still rings.
                call.ends_at = (is_bye || by_branch != Some(party)).then(|| now + ANOTHER_FORK.as_nanos() as u64);
            }
        }
        call.dropped.extend(tag.cloned());
        if keeps_party {
            call.parties[party].tags.retain(|known| Some(known) != tag);
        } else {
            call.dropped.extend(call.parties[party].branch.clone());
            call.partner = other.filter(|_| is_live).unwrap_or(call.partner);
            self.remove_party(call, party);
        }
        call.dropped.drain(..call.dropped.len().saturating_sub(2 * MAX_PARTIES));
        true
    }

    /// Whether a re-INVITE is open, and the parties are talking or were on hold.
    fn would_outlive_its_offer(&self, call: &Call, now: u64) -> bool {
        let is_recent = |at: u64| Duration::from_nanos(now.saturating_sub(at)) < STILL_TALKING;
        call.before_reoffer.as_ref().is_some_and(|before| {
            before.iter().any(|(_, end)| end.terms().is_on_hold())
                || self.last_media(&call.legs()).is_some_and(is_recent)
        })
    }

    /// Proxies send `delete` when a re-INVITE is refused, although the call goes on (RFC 3261, 14.1). If the parties
    /// are talking, or were on hold, the offer is undone instead. The watchdog ends the call should their media stop.
    fn survive_failed_reinvite(&mut self, call: &mut Call) -> bool {
        let now = tocsin_media::now();
        let is_undone = self.would_outlive_its_offer(call, now);
        let Some(before) = call.before_reoffer.take() else {
            return is_doubted_lately(call, now);
        };
        if !is_undone {
            return false;
        }
        before.into_iter().for_each(|(id, end)| self.leg_mut(id).end = end);
        call.parties.iter_mut().for_each(|party| party.owes_answer = false);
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
        let Some(call) = self.calls.by_key.get(&key) else { return };
        self.shared.feed.publish("call_ended", call.about(json!({"reason": reason})));
        self.discard_call(key, reason);
    }

    pub(super) fn discard_call(&mut self, key: CallKey, reason: EndReason) {
        let Some(call) = self.calls.by_key.remove(&key) else { return };
        call.strike_out(&mut self.calls.unsaved);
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

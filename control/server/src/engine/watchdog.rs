//! Ends what has gone silent for too long, and raises the alarm for media that is missing.

use std::time::Duration;

use tocsin_media::LegId;
use tocsin_recorder::EndReason;

use super::Engine;
use super::calls::{ANOTHER_FORK, Call, Control};
use crate::config::Timeouts;

const INTERVAL: Duration = Duration::from_millis(500);
/// A call that was deleted in the middle of a re-INVITE ends after this much silence...
const DOUBTED_SILENCE: Duration = Duration::from_secs(1);
/// ...unless its media has gone on for this long since.
pub(super) const DOUBT: Duration = Duration::from_secs(5);
const EMPTY_CONFERENCE: Duration = Duration::from_secs(24 * 3600);
/// The overload alarm clears once no call has been refused for this long.
const OVERLOAD_OVER: Duration = Duration::from_secs(10);

fn since(at: u64, now: u64) -> Duration {
    Duration::from_nanos(now.saturating_sub(at))
}

/// Whether something whose terms date from `agreed_at` has been without media for too long.
fn has_timed_out(timeouts: &Timeouts, agreed_at: u64, last_media: Option<u64>, is_on_hold: bool, now: u64) -> bool {
    let limit = match last_media {
        _ if is_on_hold => timeouts.hold,
        Some(_) => timeouts.media,
        None => timeouts.ringing,
    };
    since(agreed_at.max(last_media.unwrap_or(0)), now) >= limit
}

impl Engine {
    /// Call ten times a second.
    pub(crate) fn handle_timeout(&mut self) {
        let now = tocsin_media::now();
        self.plane.measure_load();
        self.time_out_prompts(now);
        self.time_out_switch(now);
        self.time_out_radio();
        while self.lingering.pop_front_if(|(until, _)| now >= *until).is_some() {}
        if now < self.next_watch_at {
            return;
        }
        self.next_watch_at = now + INTERVAL.as_nanos() as u64;
        self.watch_calls(now);
        self.watch_drift();
        self.watch_conferences(now);
        if self.last_refusal_at.take_if(|at| since(*at, now) >= OVERLOAD_OVER).is_some() {
            self.shared.alarms.clear("overload", &self.shared.settings.node);
        }
    }

    /// When the latest RTP packet came on any of `legs`.
    pub(super) fn last_media(&self, legs: &[LegId]) -> Option<u64> {
        legs.iter().filter_map(|leg| self.plane.stats(*leg).last_packet_at).max()
    }

    /// RTCP shows that a silent phone is still there.
    pub(super) fn last_sign_of_life(&self, legs: &[LegId]) -> Option<u64> {
        let stats = legs.iter().map(|leg| self.plane.stats(*leg));
        stats.filter_map(|stats| stats.last_packet_at.max(stats.last_rtcp_at)).max()
    }

    fn is_on_hold(&self, leg: LegId) -> bool {
        self.legs[&leg].end.terms().is_on_hold()
    }

    fn watch_calls(&mut self, now: u64) {
        let (mut over, mut expected) = (Vec::new(), Vec::new());
        for (key, call) in &self.calls.by_key {
            let speaking: Vec<LegId> =
                [0, call.partner].into_iter().flat_map(|party| call.parties[party].legs()).collect();
            let is_on_hold = speaking.iter().any(|leg| self.legs[leg].kind == "audio" && self.is_on_hold(*leg));
            match self.end_of(call, &speaking, is_on_hold, now) {
                Some(reason) => over.push((*key, reason)),
                None => expected.extend(
                    call.legs()
                        .into_iter()
                        .map(|leg| (leg, call.is_answered && !is_on_hold && speaking.contains(&leg))),
                ),
            }
        }
        expected.into_iter().for_each(|(leg, is_expected)| self.watch_leg(leg, is_expected, now));
        for (key, reason) in over {
            if reason == EndReason::MediaTimeout {
                self.totals.timed_out += 1;
                let call = &self.calls.by_key[&key];
                tracing::warn!("call {:?} ended: no media", call.call_id);
                // One that was hung up while the server was down has not lasted until now.
                call.recording.iter().for_each(|recording| recording.backdate(self.silent_since(call)));
            }
            self.end_call(key, reason);
        }
    }

    fn end_of(&self, call: &Call, legs: &[LegId], is_on_hold: bool, now: u64) -> Option<EndReason> {
        let hung_up = call.doubted_at.filter(|_| !is_on_hold).is_some_and(|doubted_at| {
            let last = self.last_media(legs).unwrap_or(doubted_at);
            // What failed may have been the fork, while another still rings.
            let patience = if call.has_open_fork() { ANOTHER_FORK } else { DOUBTED_SILENCE };
            since(doubted_at, last) < DOUBT && since(last, now) >= patience
        });
        let has_no_fork_left = call.sent_fork_away_at.is_some_and(|at| {
            since(at, now) >= DOUBT && since(at, self.last_media(legs).unwrap_or(at)) < DOUBTED_SILENCE
        });
        // Media before the answer says nothing of how long the ringing may last.
        let before_the_crash = call.resumed.filter(|resumed| resumed.had_media).map(|resumed| resumed.at);
        let last = self.last_sign_of_life(legs).or(before_the_crash);
        let timeouts = Timeouts {
            media: if call.is_answered {
                self.shared.settings.timeouts.media
            } else {
                self.shared.settings.timeouts.ringing
            },
            ..self.shared.settings.timeouts
        };
        if hung_up || has_no_fork_left || call.ends_at.is_some_and(|at| now >= at) {
            Some(EndReason::Ended)
        } else {
            // A recording client need not say that its call is on hold, and the switch times its own ringing.
            let is_signalled =
                call.control == Control::Copier || (call.control == Control::Switch && !call.is_answered);
            has_timed_out(&timeouts, call.signalled_at, last, is_on_hold || is_signalled || legs.is_empty(), now)
                .then_some(EndReason::MediaTimeout)
        }
    }

    fn watch_conferences(&mut self, now: u64) {
        let members = self.conferences.values().flat_map(|conference| conference.members.iter().copied());
        // A visitor lives as long as its call does.
        let (own, visitors): (Vec<LegId>, Vec<LegId>) = members.partition(|leg| self.legs[leg].call.is_none());
        visitors.into_iter().for_each(|leg| self.follow_codec(leg));
        for leg in own {
            let state = &self.legs[&leg];
            let controls = state.membership.as_ref().map(|membership| membership.seat.controls).unwrap_or_default();
            let may_be_silent = self.is_on_hold(leg) || controls.monitor || controls.mute || controls.hold;
            let last = self.last_sign_of_life(&[leg]);
            // One that has never sent may be there to listen.
            if has_timed_out(
                &self.shared.settings.timeouts,
                state.expected_since,
                last,
                may_be_silent || last.is_none(),
                now,
            ) {
                self.totals.timed_out += 1;
                self.dismiss(leg, EndReason::MediaTimeout);
            } else {
                self.watch_leg(leg, !may_be_silent, now);
            }
        }
        let is_forgotten = |conference: &super::Conference| {
            conference.members.is_empty()
                && (conference.is_on_demand || since(conference.empty_since, now) >= EMPTY_CONFERENCE)
        };
        let forgotten: Vec<String> = self
            .conferences
            .iter()
            .filter(|(_, conference)| is_forgotten(conference))
            .map(|(id, _)| id.clone())
            .collect();
        forgotten.iter().for_each(|id| drop(self.end_conference(id, EndReason::Ended)));
    }

    fn watch_leg(&mut self, id: LegId, is_expected: bool, now: u64) {
        let stats = self.plane.stats(id);
        if stats.voice_payload_type.is_some_and(|sent| self.leg_mut(id).end.follow(sent)) {
            self.replan_neighbours(id);
        }
        let leg = &self.legs[&id];
        self.note_flow(id, &stats);
        // A phone that suppresses silence goes on sending RTCP; one that has never sent RTP has no such excuse.
        let last = stats.last_packet_at.map(|at| at.max(stats.last_rtcp_at.unwrap_or(0)));
        let silence = since(leg.expected_since.max(last.unwrap_or(0)), now);
        let is_live = leg.kind == "audio" && leg.call.as_ref().is_none_or(|call| !call.is_disabled);
        let is_missing = is_expected && is_live && silence >= self.shared.settings.timeouts.alarm;
        if is_missing == leg.has_alarm {
            return;
        } else if is_missing {
            let whose = match (&leg.call, &leg.membership) {
                (Some(call), _) => {
                    format!("tag {:?} of call {:?}", call.tag.as_deref().unwrap_or_default(), call.call_id)
                }
                (None, member) => {
                    format!("a member of conference {}", member.as_ref().map_or("", |member| &member.conference))
                }
            };
            let hint = if stats.strangers > 0 {
                "packets came from another address than the SDP's"
            } else {
                "check the network"
            };
            let message =
                format!("no media from {whose} at {} for {} s; {hint}", self.plane.address(id), silence.as_secs());
            self.shared.alarms.raise("no_media", &leg.name, message);
        } else {
            self.shared.alarms.clear("no_media", &leg.name);
        }
        self.leg_mut(id).has_alarm = is_missing;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ringing_talking_and_hold_each_have_their_limit_counted_from_the_latest_sign() {
        let seconds = Duration::from_secs;
        let timeouts = Timeouts { media: seconds(60), ringing: seconds(300), hold: seconds(3600), alarm: seconds(10) };
        let ends_at = |agreed_s: u64, last_s: Option<u64>, hold| {
            let nanos = |s: u64| s * 1_000_000_000;
            (0..).find(|now| has_timed_out(&timeouts, nanos(agreed_s), last_s.map(nanos), hold, nanos(*now))).unwrap()
        };
        assert_eq!([ends_at(10, None, false), ends_at(10, Some(50), false)], [310, 110]);
        assert_eq!([ends_at(10, Some(50), true), ends_at(900, Some(50), false)], [3650, 960]);
    }
}

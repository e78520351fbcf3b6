//! What follows from the time, and from the state that the last event has left.

use super::{Command, Cue, Dispatch};
use crate::console::{Mode, WARNINGS};
use crate::unanswered::include;
use crate::{ChannelId, ConsoleId, Nanos, SECOND, Speaker};

impl Dispatch {
    /// Call ten times a second.
    pub fn handle_timeout(&mut self, now: Nanos) {
        self.now = now;
        (0..self.channels.len()).for_each(|index| self.settle_channel(ChannelId(index)));
        for id in (0..self.consoles.len()).map(ConsoleId) {
            self.time_out_mode(id);
            self.put_emergency_first(id);
        }
    }

    fn settle_channel(&mut self, id: ChannelId) {
        let (now, longest, channel) = (self.now, self.longest_transmission, &mut self.channels[id.0]);
        match channel.speaker {
            Some((speaker, since)) if now >= since + longest => {
                self.commands.push_back(Command::TimedOut(id, speaker));
                channel.patch_talks &= speaker != Speaker::Patch;
                self.cut_off(
                    id,
                    format!("A transmission lasts at most {} s. Let go, and press again.", longest / SECOND),
                );
            }
            Some(_) if !channel.is_usable() => {
                let why = format!("{} is lost.", channel.name);
                self.cut_off(id, why);
            }
            Some((Speaker::Patch, _)) if !channel.patch_talks => self.set_speaker(id, None),
            // A patch never talks over a subscriber, which also keeps a telephone's echo off the air.
            None if channel.patch_talks && channel.is_usable() && channel.carrier.is_none() => {
                self.set_speaker(id, Some(Speaker::Patch));
            }
            _ => {}
        }
        let channel = &mut self.channels[id.0];
        let (is_jammed, is_overdue) =
            (channel.carrier.is_some_and(|since| now >= since + longest), channel.has_sent_too_long(now));
        if is_overdue {
            channel.handle_sent();
        }
        let call = channel.poll_call(now);
        if std::mem::replace(&mut channel.is_jammed, is_jammed) != is_jammed || is_overdue || call.is_some() {
            self.touch(id);
        }
        if let Some(console) = call.as_ref().filter(|tones| tones.to.is_some()).and_then(|tones| tones.by) {
            include(&mut self.consoles[console.0].called_on, id);
        }
        self.commands.extend(call.map(|tones| Command::Send { channel: id, code: tones.code, to: tones.to }));
    }

    fn cut_off(&mut self, id: ChannelId, why: String) {
        if let Some(console) = self.channels[id.0].console() {
            self.cue(console, Cue::Refused(why));
        }
        self.set_speaker(id, None);
    }

    fn time_out_mode(&mut self, id: ConsoleId) {
        let (now, console) = (self.now, &mut self.consoles[id.0]);
        let plan = &self.plans[console.plan];
        let is_listed =
            || console.current.as_ref().is_some_and(|party| console.unanswered.get(&party.number).is_some());
        if console.is_called() && !is_listed() {
            return self.set_mode(id, Mode::Idle);
        }
        match &mut console.mode {
            Mode::Ringing(until) if now >= *until => self.set_mode(id, Mode::Missed),
            Mode::Calling(None) if self.channels.iter().any(|channel| channel.has_call_of(id)) => {}
            Mode::Calling(until @ None) if plan.expects_acknowledgements() => {
                *until = Some(now + plan.acknowledgement_wait)
            }
            Mode::Calling(None) => {
                let channels = console.directions(plan);
                self.begin_session(id, channels, true);
            }
            Mode::Calling(Some(until)) if now >= *until => {
                self.set_mode(id, Mode::Idle);
                self.cue(id, Cue::Refused("The subscriber's radio did not acknowledge.".into()));
            }
            Mode::Session(session) => {
                let activity = session.channels.iter().map(|id| &self.channels[id.0]).map(|channel| {
                    let is_busy = channel.speaker.is_some() || (channel.carrier.is_some() && !channel.is_jammed);
                    if is_busy { now } else { channel.active_at }
                });
                let (beeps, gap) = WARNINGS;
                let idle_end = activity.fold(session.began, Nanos::max) + plan.idle + beeps * gap;
                let end = if session.is_urgent { idle_end } else { idle_end.min(session.began + plan.session) };
                let due = (beeps + 1).saturating_sub(end.saturating_sub(now).div_ceil(gap));
                let given = std::mem::replace(&mut session.warnings, due);
                if due != given {
                    self.changed_consoles.insert(id);
                }
                if now >= end {
                    if self.keyed_by(id).next().is_some() {
                        self.cue(id, Cue::Refused("The session's time is up.".into()));
                    }
                    self.set_mode(id, Mode::Idle);
                } else if due > given {
                    self.cue(id, Cue::Warning);
                }
            }
            _ => {}
        }
    }

    /// An emergency takes the display as soon as the dispatcher is neither speaking nor busy with another.
    fn put_emergency_first(&mut self, id: ConsoleId) {
        let console = &self.consoles[id.0];
        let Some(row) = console.unanswered.first_emergency() else { return };
        let is_shown = matches!(console.mode, Mode::Emergency) && console.current.as_ref() == Some(&row.party);
        if (is_shown && console.heard_on == row.channels) || console.is_urgent() || self.keyed_by(id).next().is_some() {
            return;
        }
        let (party, channels) = (row.party.clone(), row.channels.clone());
        self.set_mode(id, Mode::Emergency);
        (self.consoles[id.0].current, self.consoles[id.0].heard_on) = (Some(party), channels);
    }
}

//! One recipient's calls: attempts, phones and rounds; then the PIN, the message and the confirmation.

use std::cmp::Reverse;

use super::Run;
use crate::parameters::Confirmation;
use crate::plan::Prompt;
use crate::{CallId, Clip, Command, Ending, Keys, Millis, Outcome, SECOND, Stage};

pub(super) const BY_VOICE: &str = "confirmed by voice";
pub(super) const DECLINED: &str = "declined";
/// At a PIN, and at the keys that confirm.
const TRIES: u32 = 3;
const MAX_PIN: usize = 16;
/// Somebody who has just answered is still lifting the phone.
const LIFTING: Clip = Clip::Pause(400);

/// A recipient's call.
#[derive(Debug)]
pub(super) struct Line {
    call: CallId,
    tries: u32,
    answered_at: Millis,
    is_hung_up: bool,
    /// It is withdrawn, and is tried again as if it had not been.
    yields: bool,
}

impl Run {
    /// How many could be rung now.
    pub(crate) fn callable(&self) -> usize {
        if self.ready.front().is_some_and(|index| *index < self.prepared) { self.ready.len() } else { 0 }
    }

    pub(crate) fn channels(&self) -> usize {
        self.lines.len()
    }

    /// Rings the next, and returns their index.
    pub(crate) fn dial(&mut self, now: Millis, call: CallId) -> Option<usize> {
        let index = self.ready.pop_front()?;
        let (rules, progress) = (self.plan.rules(index), &mut self.progress[index]);
        let due = now + Millis::from(rules.ring_s) * SECOND;
        (progress.stage, progress.due, progress.at) = (Stage::Calling, Some(due), now);
        progress.calls += 1;
        self.timers.push(Reverse((due, index, None)));
        self.lines.insert(index, Line { call, tries: 0, answered_at: 0, is_hung_up: false, yields: false });
        self.commands.push(Command::Dial {
            call,
            number: self.plan.people[index].phones[progress.phone].clone(),
            caller: [rules.caller.clone(), rules.caller_name.clone(), rules.caller_host.clone()],
            record: rules.confirmation == Confirmation::Voice,
        });
        Some(index)
    }

    /// Lets go of calls that still ring until `wanted` channels are coming free, and returns how many are.
    pub(crate) fn give_way(&mut self, wanted: usize) -> usize {
        let leaving = self.lines.values().filter(|line| line.is_hung_up).count();
        let ringing = self.lines.keys().rev().copied().filter(|index| self.progress[*index].stage == Stage::Calling);
        let ringing: Vec<usize> = ringing.take(wanted.saturating_sub(leaving)).collect();
        ringing.iter().for_each(|index| self.withdraw_call(*index, "gave way to a conference"));
        leaving + ringing.len()
    }

    /// The call costs no attempt. One that still rings is ended.
    pub(super) fn withdraw_call(&mut self, index: usize, reason: &str) {
        self.lines.entry(index).and_modify(|line| line.yields = true);
        if self.progress[index].stage == Stage::Calling {
            self.hang_up(index, reason);
        }
    }

    fn hang_up(&mut self, index: usize, reason: &str) {
        let progress = &mut self.progress[index];
        (progress.stage, progress.due) = (Stage::Leaving, None);
        if progress.outcome.is_none() {
            reason.clone_into(&mut progress.reason);
        }
        if let Some(line) = self.lines.get_mut(&index).filter(|line| !line.is_hung_up) {
            line.is_hung_up = true;
            self.commands.push(Command::HangUp(line.call, progress.outcome == Some(Outcome::Ok)));
        }
    }

    fn play(&mut self, index: usize, stage: Stage, clips: Vec<Clip>, keys: Option<Keys>) {
        self.progress[index].stage = stage;
        let (plan, is_receipt) = (Some(self.plan.clone()), self.progress[index].outcome.is_some());
        self.commands.push(Command::Play { call: self.lines[&index].call, plan, clips, keys, is_receipt });
    }

    pub(super) fn handle_due(&mut self, index: usize) {
        let progress = &mut self.progress[index];
        progress.due = None;
        match progress.stage {
            Stage::Calling => self.hang_up(index, "no answer"),
            Stage::Paused => {
                progress.stage = Stage::Waiting;
                self.ready.push_back(index);
            }
            _ => {}
        }
    }

    pub(crate) fn handle_answered(&mut self, now: Millis, index: usize, recording: Option<String>) {
        let progress = &mut self.progress[index];
        if progress.stage != Stage::Calling {
            return;
        }
        (progress.due, progress.recording, progress.at) = (None, recording, now);
        self.lines.entry(index).and_modify(|line| line.answered_at = now);
        if self.plan.rules(index).ask_pin { self.ask_pin(index, vec![LIFTING]) } else { self.tell(index) }
    }

    fn ask_pin(&mut self, index: usize, before: Vec<Clip>) {
        let keys = Keys { most: MAX_PIN, timeout_s: self.plan.rules(index).key_timeout_s, is_secret: true };
        self.play(index, Stage::Pin, [before, self.plan.prompt(index, Prompt::Pin)].concat(), Some(keys));
    }

    fn tell(&mut self, index: usize) {
        self.lines.entry(index).and_modify(|line| line.tries = 0);
        self.play(index, Stage::Message, [vec![LIFTING], self.plan.heard(index)].concat(), None);
    }

    fn ask_to_confirm(&mut self, index: usize, before: Vec<Clip>) {
        let rules = self.plan.rules(index);
        let most = rules.confirm_code.len().max(rules.decline_code.len());
        let keys = Keys { most, timeout_s: rules.key_timeout_s, is_secret: false };
        let keys = (rules.confirmation == Confirmation::Keys).then_some(keys);
        self.play(index, Stage::Confirming, [before, self.plan.prompt(index, Prompt::Confirm)].concat(), keys);
    }

    /// Counts a wrong entry, and returns whether there may be another.
    fn may_try_again(&mut self, index: usize) -> bool {
        self.lines.entry(index).and_modify(|line| line.tries += 1);
        self.lines[&index].tries < TRIES
    }

    fn succeed(&mut self, now: Millis, index: usize, reason: &str, receipt: Option<Prompt>) {
        self.settle(now, index, Outcome::Ok, reason);
        match (self.plan.room().filter(|_| reason != DECLINED), receipt) {
            (Some(room), _) => {
                self.progress[index].stage = Stage::InConference;
                self.in_room += 1;
                (self.summary.peak, self.has_news) = (self.summary.peak.max(self.in_room), true);
                self.commands.push(Command::Join(self.lines[&index].call, room));
            }
            (None, Some(prompt)) => self.play(index, Stage::Leaving, self.plan.prompt(index, prompt), None),
            (None, None) => self.hang_up(index, reason),
        }
    }

    /// A prompt is over, and `keys` were pressed.
    pub(crate) fn handle_played(&mut self, now: Millis, index: usize, keys: &str) {
        let plan = self.plan.clone();
        let (one, rules) = (&plan.people[index], plan.rules(index));
        let is = |code: &str| !keys.is_empty() && keys == code;
        match (self.progress[index].stage, rules.confirmation) {
            (Stage::Pin, _) if is(&one.pin) || is(&plan.waves[one.step].code) => self.tell(index),
            (Stage::Pin, _) if self.may_try_again(index) => self.ask_pin(index, plan.prompt(index, Prompt::WrongPin)),
            (Stage::Pin, _) => self.hang_up(index, if keys.is_empty() { "no PIN" } else { "wrong PIN" }),
            (Stage::Message, Confirmation::None) => self.succeed(now, index, "heard the message", None),
            (Stage::Message, _) => self.ask_to_confirm(index, vec![Clip::Pause(400)]),
            (Stage::Confirming, Confirmation::Voice) => {
                let voice_at_ms = now - self.lines[&index].answered_at;
                self.touch(now, index).voice_at_ms = Some(voice_at_ms);
                self.play(index, Stage::Recording, vec![Clip::Pause(rules.voice_s * 1000)], None);
            }
            (Stage::Confirming, _) if is(&rules.confirm_code) => {
                self.succeed(now, index, "confirmed by keys", Some(Prompt::Confirmed));
            }
            (Stage::Confirming, _) if is(&rules.decline_code) => {
                self.succeed(now, index, DECLINED, Some(Prompt::Declined))
            }
            (Stage::Confirming, _) if self.may_try_again(index) => {
                self.ask_to_confirm(index, plan.prompt(index, Prompt::NotConfirmed));
            }
            (Stage::Confirming, _) => self.hang_up(index, if keys.is_empty() { "no keys" } else { "wrong keys" }),
            (Stage::Recording, _) => self.succeed(now, index, BY_VOICE, Some(Prompt::Confirmed)),
            (Stage::Leaving, _) => self.hang_up(index, ""),
            _ => {}
        }
    }

    /// The run has ended. Whoever is being thanked hears that out.
    pub(super) fn cut_off(&mut self, now: Millis, index: usize, why: &str) {
        match (self.progress[index].stage, self.progress[index].outcome) {
            (Stage::Leaving, Some(_)) => return,
            (Stage::InConference, _) => self.in_room -= 1,
            (Stage::Recording, _) => self.settle(now, index, Outcome::Ok, BY_VOICE),
            _ => self.settle(now, index, Outcome::Interrupted, why),
        }
        self.hang_up(index, why);
    }

    pub(crate) fn handle_ended(&mut self, now: Millis, index: usize, ending: Ending) {
        let Some(line) = self.lines.remove(&index) else { return };
        let plan = self.plan.clone();
        let (rules, stage) = (plan.rules(index), self.progress[index].stage);
        match stage {
            Stage::InConference => self.in_room -= 1,
            Stage::Recording => self.settle(now, index, Outcome::Ok, BY_VOICE),
            _ => {}
        }
        let progress = self.touch(now, index);
        (progress.stage, progress.due) = (if progress.outcome.is_some() { Stage::Done } else { Stage::Waiting }, None);
        if progress.outcome.is_some() {
            return;
        } else if !plan.people[index].excuse.is_empty() {
            self.settle(now, index, Outcome::Disabled, &plan.people[index].excuse);
            return self.count_asked(self.summary.steps_begun);
        } else if line.yields || ending == Ending::NoRoom {
            progress.calls -= 1;
            // One whose way is blocked must not hold up the others.
            return if line.yields { self.ready.push_front(index) } else { self.ready.push_back(index) };
        }
        match (stage, &ending) {
            (Stage::Leaving, _) => {}
            (Stage::Calling, Ending::Busy) => progress.reason = "busy".into(),
            (Stage::Calling, Ending::Failed(why)) => progress.reason.clone_from(why),
            (Stage::Calling, _) => progress.reason = "no answer".into(),
            _ => progress.reason = "hung up".into(),
        }
        progress.attempts += 1;
        if stage == Stage::Calling && ending == Ending::Busy && progress.attempts < rules.attempts {
            return self.pause(now, index, rules.attempt_pause_s);
        }
        progress.attempts = 0;
        if progress.phone + 1 < plan.people[index].phones.len() {
            progress.phone += 1;
            return self.ready.push_front(index);
        }
        progress.rounds += 1;
        if progress.rounds < rules.rounds {
            progress.phone = 0;
            return self.pause(now, index, rules.round_pause_s);
        }
        let reason = progress.reason.clone();
        self.settle(now, index, Outcome::Exhausted, &reason);
    }

    fn pause(&mut self, now: Millis, index: usize, seconds: u32) {
        let due = now + Millis::from(seconds) * SECOND;
        (self.progress[index].stage, self.progress[index].due) = (Stage::Paused, Some(due));
        self.timers.push(Reverse((due, index, None)));
    }
}

//! One run: its timeline, its queue of people to ring, and when it ends.

mod amend;
mod call;
mod post;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashSet, VecDeque};
use std::sync::Arc;

use self::call::Line;
use crate::model::AlertKind;
use crate::{Change, Command, Counts, MINUTE, Medium, Millis, Outcome, Person, Plan, Progress, Stage, State, Summary};

/// How long one who is alone in a conference waits for a second, unless the template has a duration.
const LONELY_MIN: u32 = 5;

/// A scheme, scenario or conference that was started.
#[derive(Debug)]
pub struct Run {
    plan: Arc<Plan>,
    summary: Summary,
    progress: Vec<Progress>,
    /// Those who wait for a channel.
    ready: VecDeque<usize>,
    /// The sounds of so many of the first people are made.
    pub(crate) prepared: usize,
    lines: BTreeMap<usize, Line>,
    /// A timer without a medium is of a call or a pause, and counts only while it is the recipient's `due`.
    timers: BinaryHeap<Reverse<(Millis, usize, Option<Medium>)>>,
    outboxes: [VecDeque<usize>; 3],
    /// Deliveries that are neither sent nor given up.
    undelivered: usize,
    /// Those in the steps so far who can confirm.
    asked: usize,
    in_room: usize,
    changed: BTreeSet<usize>,
    has_news: bool,
    pub(crate) commands: Vec<Command>,
}

impl Run {
    /// From what was stored of it, to be shown or resumed.
    pub fn restore(plan: Arc<Plan>, mut summary: Summary, stored: Vec<(usize, Progress)>) -> Self {
        let mut progress = vec![Progress::default(); plan.people.len()];
        stored.into_iter().filter(|(index, _)| *index < plan.people.len()).for_each(|(index, it)| progress[index] = it);
        // An amended plan is stored ahead of the progress that goes with it.
        let is_stale = |(it, one): &(&mut Progress, &Person)| it.phone >= one.phones.len();
        progress.iter_mut().zip(&plan.people).filter(is_stale).for_each(|(it, _)| it.phone = 0);
        summary.counts = Counts { recipients: progress.len(), ..Counts::default() };
        progress.iter().for_each(|one| summary.counts.add(one));
        Self {
            plan,
            summary,
            progress,
            ready: VecDeque::new(),
            prepared: 0,
            lines: BTreeMap::new(),
            timers: BinaryHeap::new(),
            outboxes: Default::default(),
            undelivered: 0,
            asked: 0,
            in_room: 0,
            changed: BTreeSet::new(),
            has_news: true,
            commands: Vec::new(),
        }
    }

    /// Whom it alerts, and how.
    pub fn plan(&self) -> &Arc<Plan> {
        &self.plan
    }

    /// Where it is.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// Where each of the plan's people is.
    pub fn progress(&self) -> &[Progress] {
        &self.progress
    }

    /// Takes up a run that is new, or that a restart has cut off. A call that was cut off costs no attempt.
    pub(crate) fn resume(&mut self, now: Millis) {
        self.commands.push(Command::Prepare(self.plan.clone()));
        for index in 0..self.progress.len() {
            let progress = &mut self.progress[index];
            if progress.stage == Stage::InConference && self.summary.state == State::Running {
                (progress.outcome, progress.confirmed) = (None, false);
                self.summary.counts.ok -= 1;
                self.summary.counts.confirmed -= 1;
            }
            match (progress.stage, progress.outcome) {
                (_, Some(_)) => progress.stage = Stage::Done,
                (Stage::Recording, _) => self.settle(now, index, Outcome::Ok, call::BY_VOICE),
                (Stage::Paused, _) => {}
                _ => progress.stage = Stage::Waiting,
            }
        }
        (0..self.summary.steps_begun).for_each(|step| self.begin_step(now, step));
        if self.summary.state != State::Running {
            self.wind_up(now);
        }
        self.handle_timeout(now);
    }

    fn begin_step(&mut self, now: Millis, step: usize) {
        let plan = self.plan.clone();
        let earlier = plan.people.iter().zip(&self.progress).filter(|(one, _)| one.is_subscriber && one.step < step);
        let in_hand =
            earlier.filter(|(one, it)| !one.phones.is_empty() && matches!(it.outcome, None | Some(Outcome::Ok)));
        let in_hand: HashSet<&str> = in_hand.map(|(one, _)| &one.name[..]).collect();
        for (index, one) in plan.people.iter().enumerate().filter(|(_, one)| one.step == step) {
            let is_new = self.progress[index] == Progress::default();
            if !one.excuse.is_empty() {
                self.settle(now, index, Outcome::Disabled, &one.excuse);
            } else if is_new && one.is_subscriber && !one.phones.is_empty() && in_hand.contains(&one.name[..]) {
                self.settle(now, index, Outcome::Disabled, "alerted in an earlier step");
            }
            if one.excuse.is_empty() {
                self.post(now, index);
            }
            match &self.progress[index] {
                Progress { outcome: Some(_), .. } => {}
                _ if one.phones.is_empty() => {}
                Progress { stage: Stage::Paused, due: Some(due), .. } => self.timers.push(Reverse((*due, index, None))),
                _ => self.ready.push_back(index),
            }
        }
        self.count_asked(step + 1);
    }

    /// A subscriber who is in several of the first `steps` counts once.
    fn count_asked(&mut self, steps: usize) {
        let (people, mut seen) = (self.plan.people.iter().zip(&self.progress), HashSet::new());
        let rung = people.filter(|(one, it)| one.step < steps && it.outcome != Some(Outcome::Disabled));
        self.asked =
            rung.filter(|(one, _)| !one.phones.is_empty() && (!one.is_subscriber || seen.insert(&one.name))).count();
    }

    fn touch(&mut self, now: Millis, index: usize) -> &mut Progress {
        self.changed.insert(index);
        self.progress[index].at = now;
        &mut self.progress[index]
    }

    /// Gives a recipient their outcome, unless they have one.
    fn settle(&mut self, now: Millis, index: usize, outcome: Outcome, reason: &str) {
        if self.progress[index].outcome.is_some() {
            return;
        }
        let stage = if self.lines.contains_key(&index) { Stage::Leaving } else { Stage::Done };
        let confirmed =
            outcome == Outcome::Ok && reason != call::DECLINED && !self.plan.people[index].phones.is_empty();
        let progress = self.touch(now, index);
        (progress.stage, progress.outcome, progress.confirmed, progress.due) = (stage, Some(outcome), confirmed, None);
        reason.clone_into(&mut progress.reason);
        self.summary.counts.add(&self.progress[index]);
    }

    fn next_step_at(&self) -> Option<Millis> {
        self.plan.steps().nth(self.summary.steps_begun).map(|(_, at)| at)
    }

    /// A conference that has begun lasts for as long as it has members.
    fn ends_at(&self) -> Option<Millis> {
        let minutes = match (self.plan.kind, self.plan.duration_min) {
            (AlertKind::Conference, _) if self.summary.peak > 1 => return None,
            (AlertKind::Conference, 0) => LONELY_MIN,
            (_, 0) => return None,
            (_, minutes) => minutes,
        };
        Some(self.plan.started_at + Millis::from(minutes) * MINUTE)
    }

    pub(crate) fn poll_timeout(&self) -> Option<Millis> {
        let own = [self.next_step_at(), self.ends_at()].into_iter().flatten();
        let own = own.filter(|_| self.summary.state == State::Running);
        own.chain(self.timers.peek().map(|Reverse((at, ..))| *at)).min()
    }

    fn has_enough(&self) -> bool {
        let confirmed = self.summary.counts.confirmed;
        confirmed > 0 && confirmed * 100 >= self.asked * self.plan.success_percent as usize
    }

    pub(crate) fn handle_timeout(&mut self, now: Millis) {
        let is_conference = self.plan.kind == AlertKind::Conference;
        if !is_conference && self.has_enough() {
            self.end(now, State::Succeeded);
        } else if self.ends_at().is_some_and(|at| now >= at) {
            self.end(now, State::TimedOut);
        }
        while self.summary.state == State::Running && self.next_step_at().is_some_and(|at| now >= at) {
            self.begin_step(now, self.summary.steps_begun);
            (self.summary.steps_begun, self.has_news) = (self.summary.steps_begun + 1, true);
        }
        while let Some(Reverse((at, index, medium))) = self.timers.peek().copied().filter(|timer| timer.0.0 <= now) {
            self.timers.pop();
            match medium {
                Some(medium) => self.post_again(index, medium),
                None if self.progress[index].due == Some(at) => self.handle_due(index),
                None => {}
            }
        }
        let Counts { ok, disabled, recipients, .. } = self.summary.counts;
        if self.summary.counts.open() == 0 && self.in_room == 0 && self.next_step_at().is_none() {
            // Where nobody is rung, handing every message over is all that can be asked.
            let is_well = if is_conference {
                self.summary.peak > 1
            } else {
                self.asked == 0 && ok > 0 && ok + disabled == recipients
            };
            self.end(now, if is_well { State::Succeeded } else { State::Completed });
        }
        if self.summary.state != State::Running && self.lines.is_empty() && self.undelivered == 0 {
            (self.summary.is_over, self.has_news) = (true, true);
        }
    }

    pub(crate) fn end(&mut self, now: Millis, state: State) {
        if self.summary.state == State::Running {
            (self.summary.state, self.summary.ended_at, self.has_news) = (state, Some(now), true);
            self.wind_up(now);
        }
    }

    /// Messages that are on their way still go out, unless the run was stopped or its time is up.
    fn wind_up(&mut self, now: Millis) {
        let (cuts_off, why) = match self.summary.state {
            State::Stopped => (true, "the run was stopped"),
            State::TimedOut => (true, "the time ran out"),
            _ => (false, "enough have confirmed"),
        };
        self.ready.clear();
        if cuts_off {
            self.cancel_post(now, why);
        }
        for index in 0..self.progress.len() {
            let (one, progress) = (&self.plan.people[index], &self.progress[index]);
            let awaits_post = !cuts_off && one.phones.is_empty() && progress.has_post_pending();
            match progress.stage {
                _ if self.lines.contains_key(&index) => self.cut_off(now, index, why),
                _ if progress.outcome.is_some() || awaits_post => {}
                _ if !one.excuse.is_empty() => self.settle(now, index, Outcome::Disabled, &one.excuse.clone()),
                _ if progress.calls > 0 => self.settle(now, index, Outcome::Interrupted, why),
                _ => self.settle(now, index, Outcome::NotNotified, why),
            }
        }
    }

    /// The subscribers whom it keeps busy.
    pub(crate) fn on_a_call_out(&self) -> impl Iterator<Item = &str> {
        let begun = if self.summary.state == State::Running { self.summary.steps_begun } else { 0 };
        let people = self.plan.people.iter().zip(&self.progress);
        let busy = people.filter(move |(one, it)| one.step < begun && (it.outcome.is_none() || it.confirmed));
        busy.filter(|(one, _)| one.is_subscriber).map(|(one, _)| one.name.as_str())
    }

    pub(crate) fn take_changes(&mut self, changes: &mut Vec<Change>) {
        let changed = std::mem::take(&mut self.changed).into_iter();
        changes
            .extend(changed.map(|index| Change::Progress(self.plan.id.clone(), index, self.progress[index].clone())));
        changes.extend(std::mem::take(&mut self.has_news).then(|| Change::Summary(self.summary.clone())));
    }
}

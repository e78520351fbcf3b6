//! A call's way through its queue's steps, until someone has answered it.

use super::helpers::Round;
use super::{AgentId, Command, HelperId, NEVER, QueueId, Router};
use crate::{Action, Nanos, Need, Queue};

/// Names a call until it is answered or over. An event for one that the router has forgotten does nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct CallId {
    slot: u32,
    generation: u32,
}

impl CallId {
    /// A small number that no other call in the router has, for keeping things about calls in a `Vec`.
    pub fn index(self) -> usize {
        self.slot as usize
    }
}

/// A new call.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Arrival {
    /// Where it belongs.
    pub queue: QueueId,
    /// On top of the queue's.
    pub priority: i32,
    /// Is rung first, if free.
    pub agent: Option<AgentId>,
    /// These are rung next, if one is free; then those of the queue.
    pub prefers: Option<Need>,
    /// Another centre sends it. It is taken within the reserve or refused, and neither waits nor goes on.
    pub is_overflow: bool,
    /// It is never ended with an announcement.
    pub must_be_answered: bool,
}

impl Arrival {
    /// An ordinary call.
    pub fn new(queue: QueueId) -> Self {
        Self { queue, priority: 0, agent: None, prefers: None, is_overflow: false, must_be_answered: false }
    }
}

/// Why an attempt came to nothing. For an agent or a number, all are alike.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Failure {
    /// The helper has no agent beyond its reserve.
    Busy,
    /// The helper rang in vain, so another is tried.
    NoAnswer,
    /// The helper is overloaded or dead, so another is tried, and it is left out for a while.
    Unavailable,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Place {
    Between,
    Waiting,
    Agent(AgentId),
    Helper(HelperId),
    Number,
}

#[derive(Debug)]
pub(super) struct Call {
    pub(super) arrival: Arrival,
    pub(super) since: Nanos,
    /// Tells apart calls that came at the same moment.
    pub(super) serial: u64,
    place: Place,
    /// When its attempt or its wait is over.
    deadline: Nanos,
    /// The next step, and when that may be taken.
    step: usize,
    step_at: Nanos,
    /// A bit for each step that has brought in another role.
    roles: u32,
    round: Round,
}

impl Call {
    /// An attempt that is under way is left to end.
    pub(super) fn start_over(&mut self, now: Nanos) {
        (self.step, self.step_at, self.roles, self.round) = (0, now, 0, Round::default());
        if self.place == Place::Waiting {
            self.deadline = now;
        }
    }

    /// The other roles that will do by now, each with its step and its reserve.
    pub(super) fn roles(&self, queue: &Queue) -> impl Iterator<Item = (usize, Need, u32)> {
        let reached = queue.overflow.iter().enumerate().take((u32::BITS - self.roles.leading_zeros()) as usize);
        reached.filter_map(|(index, step)| match step.action {
            Action::Role { need, reserve } if self.roles >> index & 1 == 1 => Some((index, need, reserve)),
            _ => None,
        })
    }
}

#[derive(Debug, Default)]
pub(super) struct Slot {
    generation: u32,
    pub(super) call: Option<Call>,
}

impl Router {
    /// Decides what becomes of a new call.
    pub fn offer(&mut self, now: Nanos, arrival: Arrival) -> CallId {
        self.now = now;
        if !arrival.is_overflow {
            self.count_arrival();
        }
        let slot = self.vacant.pop().unwrap_or_else(|| {
            self.slots.push(Slot::default());
            self.slots.len() as u32 - 1
        });
        self.offered += 1;
        let place = &mut self.slots[slot as usize];
        place.call = Some(Call {
            arrival,
            since: now,
            serial: self.offered,
            place: Place::Between,
            deadline: NEVER,
            step: 0,
            step_at: now,
            roles: 0,
            round: Round::default(),
        });
        let id = CallId { slot, generation: place.generation };
        if arrival.is_overflow && self.is_in_surge() {
            self.finish(id, Command::Refuse { call: id, is_overloaded: true });
        } else {
            self.advance(id);
        }
        id
    }

    /// The attempt has succeeded, and the router forgets the call.
    pub fn handle_answered(&mut self, now: Nanos, call: CallId) {
        self.now = now;
        if let Some(Call { place: Place::Agent(agent), arrival, .. }) = self.forget(call) {
            self.connect(agent, self.config.queues[arrival.queue.0].wrap_up);
        }
    }

    /// The caller has hung up.
    pub fn handle_abandoned(&mut self, now: Nanos, call: CallId) {
        self.now = now;
        if let Some(Call { place: Place::Agent(agent), .. }) = self.forget(call) {
            self.let_go(agent, false);
        }
    }

    /// The attempt has come to nothing. The call keeps its place among those that wait.
    pub fn handle_failed(&mut self, now: Nanos, call: CallId, failure: Failure) {
        self.now = now;
        match self.find(call).map(|call| call.place) {
            Some(Place::Agent(agent)) => self.let_go(agent, true),
            Some(Place::Helper(helper)) => match failure {
                Failure::Busy => self.call_mut(call).round.note_refusal(),
                Failure::NoAnswer => {}
                Failure::Unavailable => self.exclude(helper),
            },
            Some(Place::Number) => {}
            Some(Place::Between | Place::Waiting) | None => return,
        }
        self.advance(call);
    }

    /// When each call that waits in `queue` arrived.
    pub fn waiting_in(&self, queue: QueueId) -> impl Iterator<Item = Nanos> {
        let calls = self.waiting.iter().map(|id| self.call(*id));
        calls.filter(move |call| call.arrival.queue == queue).map(|call| call.since)
    }

    fn find(&self, id: CallId) -> Option<&Call> {
        self.slots.get(id.index()).filter(|slot| slot.generation == id.generation)?.call.as_ref()
    }

    pub(super) fn call(&self, id: CallId) -> &Call {
        self.slots[id.index()].call.as_ref().expect("the call is being routed")
    }

    fn call_mut(&mut self, id: CallId) -> &mut Call {
        self.slots[id.index()].call.as_mut().expect("the call is being routed")
    }

    fn forget(&mut self, id: CallId) -> Option<Call> {
        if self.find(id)?.place == Place::Waiting {
            self.put(id, Place::Between, NEVER);
        }
        self.vacant.push(id.slot);
        let slot = &mut self.slots[id.index()];
        slot.generation = slot.generation.wrapping_add(1);
        slot.call.take()
    }

    fn finish(&mut self, id: CallId, command: Command) {
        self.forget(id);
        self.commands.push_back(command);
    }

    fn put(&mut self, id: CallId, place: Place, deadline: Nanos) {
        self.wake(deadline);
        let call = self.call_mut(id);
        call.deadline = deadline;
        match (std::mem::replace(&mut call.place, place), place) {
            (Place::Waiting, Place::Waiting) => {}
            (Place::Waiting, _) => {
                let index = self.waiting.iter().position(|waiting| *waiting == id);
                self.waiting.swap_remove(index.expect("a waiting call is in the list"));
            }
            (_, Place::Waiting) => {
                self.waiting.push(id);
                self.commands.push_back(Command::Wait { call: id });
            }
            _ => {}
        }
    }

    pub(super) fn ring(&mut self, call: CallId, agent: AgentId, step: Option<usize>) {
        let ring = self.config.queues[self.call(call).arrival.queue.0].ring;
        self.put(call, Place::Agent(agent), self.after(ring));
        self.seize(agent, call);
        self.commands.push_back(Command::Ring { call, agent, step });
    }

    fn agent_for(&self, call: &Call) -> Option<(AgentId, Option<usize>)> {
        let (arrival, queue) = (&call.arrival, &self.config.queues[call.arrival.queue.0]);
        let reserve = if arrival.is_overflow { queue.reserve } else { 0 };
        let own = (arrival.agent.filter(|agent| self.activity(*agent) == super::Activity::Ready))
            .or_else(|| self.choose(arrival.prefers?, reserve, queue.choice))
            .or_else(|| self.choose(queue.need, reserve, queue.choice));
        own.map(|agent| (agent, None)).or_else(|| {
            let mut roles = call.roles(queue);
            roles.find_map(|(step, need, reserve)| Some((self.choose(need, reserve, queue.choice)?, Some(step))))
        })
    }

    /// Takes a call that is in no attempt as far as it can go now.
    pub(super) fn advance(&mut self, id: CallId) {
        loop {
            let call = self.call(id);
            if let Some((agent, step)) = self.agent_for(call) {
                return self.ring(id, agent, step);
            } else if call.arrival.is_overflow {
                return self.finish(id, Command::Refuse { call: id, is_overloaded: false });
            } else if self.now < call.step_at {
                return self.put(id, Place::Waiting, call.step_at);
            } else if self.take_step(id) {
                return;
            }
        }
    }

    /// Returns whether the call has gone somewhere.
    fn take_step(&mut self, id: CallId) -> bool {
        let (now, Call { arrival, step, .. }) = (self.now, self.call(id));
        let is_passed_over = self.config.queues[arrival.queue.0].overflow.get(*step).is_some_and(|step| {
            (step.only_in_surge && !self.is_in_surge()) || (step.only_unstaffed && self.staff_of(arrival.queue) > 0)
        });
        let call = self.slots[id.index()].call.as_mut().expect("the call is being routed");
        let (queue, index) = (&self.config.queues[call.arrival.queue.0], call.step);
        let Some(step) = queue.overflow.get(index) else {
            let again = if queue.overflow.is_empty() { NEVER } else { now.saturating_add(queue.retry.max(1)) };
            (call.step, call.step_at) = (0, again);
            return false;
        };
        let (mut round, until) = (std::mem::take(&mut call.round), now.saturating_add(step.ring));
        call.step += 1;
        match &step.action {
            _ if is_passed_over => {}
            Action::Role { .. } => call.roles |= 1 << index,
            Action::Wait(span) => call.step_at = now.saturating_add(*span),
            Action::Centres { shares, spread } => {
                if let Some(helper) = round.next(shares, *spread, &self.helpers, now, &mut self.random) {
                    (call.step, call.round) = (index, round);
                    self.put(id, Place::Helper(helper), until);
                    self.commands.push_back(Command::Overflow { call: id, helper });
                    return true;
                }
            }
            Action::Number => {
                self.put(id, Place::Number, until);
                self.commands.push_back(Command::Dial { call: id, step: index });
                return true;
            }
            Action::Announcement if call.arrival.must_be_answered => {}
            Action::Announcement => {
                self.finish(id, Command::Announce { call: id, step: index });
                return true;
            }
        }
        false
    }

    pub(super) fn time_out_calls(&mut self) {
        for index in 0..self.slots.len() {
            let Slot { generation, call: Some(Call { deadline, place, .. }) } = self.slots[index] else { continue };
            let id = CallId { slot: index as u32, generation };
            if deadline > self.now {
                self.wake(deadline);
            } else if place == Place::Waiting {
                self.advance(id);
            } else {
                self.commands.push_back(Command::Cancel { call: id });
                self.handle_failed(self.now, id, Failure::NoAnswer);
            }
        }
    }
}

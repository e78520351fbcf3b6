//! New queues and rules for a router that has calls.

use super::{Arrival, QueueId, Router};
use crate::{Action, Config, Nanos};

/// Where the queues and the skills of one [`Config`] are in the next. Helpers keep their numbers.
#[derive(Clone, Debug)]
pub struct Renumbering {
    queues: Vec<Option<usize>>,
    skills: Vec<Option<usize>>,
}

impl Renumbering {
    /// Each list has the new place for each old one, or `None` for what is gone.
    pub fn new(queues: Vec<Option<usize>>, skills: Vec<Option<usize>>) -> Self {
        Self { queues, skills }
    }

    /// Puts `arrival` in the new terms.
    ///
    /// # Panics
    /// If its queue is gone.
    pub fn apply(&self, arrival: &mut Arrival) {
        arrival.queue = QueueId(self.queues[arrival.queue.0].expect("a queue that has calls stays"));
        arrival.prefers = arrival.prefers.and_then(|need| need.renumbered(&self.skills));
    }
}

impl Router {
    /// Attempts go on, and calls keep their places. A call whose queue has other steps now starts again at the first,
    /// and is not ended by an announcement unless it could have been before.
    ///
    /// # Panics
    /// As [`Router::new`], and if a queue that has a call is gone.
    pub fn reconfigure(&mut self, now: Nanos, config: Config, renumbering: &Renumbering) {
        let fresh = Self::new(config, 0);
        let old = std::mem::replace(&mut self.config, fresh.config);
        self.now = now;
        self.helpers.extend(fresh.helpers.into_iter().skip(self.helpers.len()));
        if self.config.surge != old.surge {
            self.detector.forget_arrivals();
        }
        self.agents.iter_mut().for_each(|agent| agent.skills = agent.skills.renumbered(&renumbering.skills));
        for call in self.slots.iter_mut().filter_map(|slot| slot.call.as_mut()) {
            let steps = &old.queues[call.arrival.queue.0].overflow;
            renumbering.apply(&mut call.arrival);
            if *steps != self.config.queues[call.arrival.queue.0].overflow {
                call.arrival.must_be_answered |= steps.iter().all(|step| step.action != Action::Announcement);
                call.start_over(now);
            }
        }
        self.wake(now);
        // A queue may have been given agents who are free.
        for agent in self.free.clone() {
            self.set_skills(now, agent, self.agents[agent.index()].skills);
        }
    }
}

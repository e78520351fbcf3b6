//! The centre as a whole: its queues and neighbours as a supervisor sees them, surge mode, metrics and alarms.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tocsin_routing::record::Outcome;
use tocsin_routing::{HelperId, QueueId};
use utoipa::ToSchema;

use super::super::SECOND;
use crate::engine::{Engine, Shared};
use crate::metrics::Exposition;
use crate::routing::reach::Reach;

/// Whether the centre is in surge mode by hand, or as its calls say.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum SurgeMode {
    #[default]
    Auto,
    On,
    Off,
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub(crate) struct QueueView {
    pub(crate) name: String,
    pub(crate) service: Option<String>,
    pub(crate) waiting: usize,
    pub(crate) longest_wait_s: u64,
    /// Agents who could take a call now.
    pub(crate) free: usize,
    /// Agents who take its calls, in one or not.
    pub(crate) staff: usize,
}

#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct CentreView {
    pub(crate) name: String,
    /// It answers pings.
    pub(crate) up: bool,
    /// It is left out for a while, since it was overloaded or failed a call.
    pub(crate) excluded: bool,
    pub(crate) pair: bool,
}

#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct RoutingView {
    pub(crate) centre: String,
    pub(crate) surge: bool,
    pub(crate) surge_mode: SurgeMode,
    /// No other centre answers.
    pub(crate) cut_off: bool,
    pub(crate) queues: Vec<QueueView>,
    pub(crate) centres: Vec<CentreView>,
}

#[derive(Default)]
struct Figures {
    queues: Vec<QueueView>,
    outcomes: HashMap<Outcome, u64>,
    agents: usize,
    failed_lookups: u64,
}

impl Figures {
    fn expose(&self, out: &mut Exposition) {
        type Read = fn(&QueueView) -> u64;
        let gauges: [(_, _, Read); 4] = [
            ("queue_waiting", "Calls that wait in a queue", |queue| queue.waiting as u64),
            ("queue_longest_wait_seconds", "How long the oldest of them has waited", |queue| queue.longest_wait_s),
            ("queue_agents_free", "Agents who could take a call of a queue now", |queue| queue.free as u64),
            ("queue_agents", "Agents who take the calls of a queue", |queue| queue.staff as u64),
        ];
        for (name, help, value) in gauges {
            self.queues.iter().for_each(|queue| out.add(name, help, Some(("queue", &queue.name)), value(queue)));
        }
        use Outcome::*;
        for outcome in [Completed, Transferred, Overflowed, Abandoned, Blocked, Announced, Refused, Failed] {
            let (name, count) = (format!("{outcome:?}").to_lowercase(), self.outcomes.get(&outcome).unwrap_or(&0));
            out.add("routed_calls_total", "Records of calls, by outcome", Some(("outcome", &name)), count);
        }
        out.add("agents_signed_in", "Agents who are signed in at a phone", None, self.agents);
        out.add("lookups_failed_total", "Calls that were routed without their look-up", None, self.failed_lookups);
    }
}

#[derive(Default)]
pub(super) struct Watch {
    pub(super) surge: SurgeMode,
    pub(super) outcomes: HashMap<Outcome, u64>,
    pub(super) failed_lookups: u64,
    figures: Arc<Mutex<Figures>>,
    due_at: u64,
}

impl Watch {
    pub(super) fn new(shared: &Shared) -> Self {
        let watch = Self::default();
        if shared.settings.routing.is_on() {
            let figures = watch.figures.clone();
            shared.metrics.register(move |out| figures.lock().expose(out));
        }
        watch
    }
}

impl Engine {
    pub(super) fn view_queue(&self, index: usize) -> QueueView {
        let (router, queue, id) =
            (&self.switch.desk.router, &self.shared.settings.routing.queues[index], QueueId(index));
        QueueView {
            name: queue.name.clone(),
            service: queue.service.clone(),
            waiting: router.waiting_in(id).count(),
            longest_wait_s: router.waiting_in(id).min().map_or(0, |at| tocsin_media::now().saturating_sub(at) / SECOND),
            free: router.free_for(id),
            staff: router.staff_of(id),
        }
    }

    pub(crate) fn view_routing(&self, reach: &Reach) -> RoutingView {
        let (plan, desk) = (&self.shared.settings.routing, &self.switch.desk);
        let is_shown = |index: &usize| {
            let queue = &plan.queues[*index];
            let has_region = queue.regions.iter().any(|region| reach.has_region(Some(region)));
            reach.has_service(queue.service.as_deref()) && (has_region || reach.has_region(plan.region.as_deref()))
        };
        let centres = plan.centres.iter().enumerate().map(|(index, centre)| CentreView {
            name: centre.name.clone(),
            up: self.is_trunk_up(centre.trunk),
            excluded: desk.router.is_excluded(tocsin_media::now(), HelperId(index)),
            pair: plan.pair == Some(index),
        });
        RoutingView {
            centre: plan.centre.clone(),
            surge: desk.router.is_in_surge(),
            surge_mode: desk.watch.surge,
            cut_off: desk.neighbours.is_cut_off,
            queues: (0..plan.queues.len()).filter(is_shown).map(|index| self.view_queue(index)).collect(),
            centres: centres.collect(),
        }
    }

    /// It holds across a restart.
    pub(crate) fn set_surge(&mut self, mode: SurgeMode) {
        let desk = self.desk();
        desk.watch.surge = mode;
        desk.router.set_surge(tocsin_media::now(), (mode != SurgeMode::Auto).then_some(mode == SurgeMode::On));
        self.keep_seats();
    }

    pub(super) fn report_surge(&self, is_on: bool) {
        let (alarms, centre) = (&self.shared.alarms, &self.shared.settings.routing.centre);
        let cause = if self.switch.desk.watch.surge == SurgeMode::On { "by hand" } else { "by the number of calls" };
        self.shared.feed.publish("surge", json!({"on": is_on}));
        match is_on {
            true => {
                alarms.raise("surge", centre, format!("surge mode was begun {cause}; other centres' calls are refused"))
            }
            false => alarms.clear("surge", centre),
        }
    }

    /// Four times a second.
    pub(super) fn watch_desk(&mut self, now: u64) {
        if now < self.switch.desk.watch.due_at {
            return;
        }
        self.switch.desk.watch.due_at = now + SECOND / 4;
        let phones: Vec<usize> = self.switch.desk.seats.all().map(|seat| seat.phone).collect();
        phones.iter().for_each(|phone| self.review_phone(*phone));
        self.cut_spells();
        self.watch_centres(now);
        self.drop_dead_phones();
        let queues: Vec<_> = (0..self.shared.settings.routing.queues.len()).map(|it| self.view_queue(it)).collect();
        for queue in &queues {
            if queue.staff > 0 {
                self.shared.alarms.clear("queue_unstaffed", &queue.name);
            } else if queue.waiting > 0 {
                let message = "a call has had to wait, and none of its agents is signed in and ready";
                self.shared.alarms.raise("queue_unstaffed", &queue.name, message.into());
            }
        }
        let Watch { outcomes, failed_lookups, figures, .. } = &self.switch.desk.watch;
        *figures.lock() =
            Figures { queues, outcomes: outcomes.clone(), agents: phones.len(), failed_lookups: *failed_lookups };
    }
}

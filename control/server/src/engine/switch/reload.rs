//! Takes up new settings between two events. Phones, trunks and queues are known by their places in the config, so
//! everything that holds such a place is given the new one.

use std::sync::Arc;

use super::comfort::Comforts;
use super::hunt::Hunt;
use crate::config::Settings;
use crate::dial_plan::{Origin, Step, Target, TrunkId};
use crate::engine::{Engine, Refusal};

/// For each old place, the new one of what has the same name.
pub(super) struct Places {
    pub(super) phones: Vec<Option<usize>>,
    pub(super) trunks: Vec<Option<usize>>,
    pub(super) queues: Vec<Option<usize>>,
}

impl Places {
    fn between(old: &Settings, new: &Settings) -> Self {
        Self {
            phones: old.dial_plan.phones.iter().map(|number| new.sip.phone_numbered(number)).collect(),
            trunks: old.dial_plan.trunks.iter().map(|name| new.dial_plan.trunk_named(name).map(|it| it.0)).collect(),
            queues: old.routing.queues.iter().map(|queue| new.routing.queue_named(&queue.name).ok()).collect(),
        }
    }

    /// One whose phone or trunk is gone keeps the call, and has a stranger's rights.
    fn move_origin(&self, origin: &mut Origin) {
        *origin = match *origin {
            Origin::Phone(phone) => self.phones[phone].map_or(Origin::Stranger, Origin::Phone),
            Origin::Trunk(trunk) => self.trunks[trunk.0].map(TrunkId).map_or(Origin::Stranger, Origin::Trunk),
            other => other,
        };
    }

    /// Returns whether it still leads anywhere.
    fn move_step(&self, step: &mut Step) -> bool {
        let (list, places) = match &mut step.target {
            Target::Phones(phones) => (phones, &self.phones),
            Target::Queue(queues) => (queues, &self.queues),
            Target::Trunks(trunks) => {
                *trunks = trunks.iter().filter_map(|trunk| self.trunks[trunk.0]).map(TrunkId).collect();
                return !trunks.is_empty();
            }
            _ => return true,
        };
        *list = list.iter().filter_map(|old| places[*old]).collect();
        !list.is_empty()
    }

    fn move_hunt(&self, hunt: &mut Hunt) {
        hunt.steps.retain_mut(|step| self.move_step(step));
        hunt.alternatives.take_if(|step| !self.move_step(step));
        hunt.referrer.iter_mut().for_each(|(_, origin)| self.move_origin(origin));
        hunt.errand.iter_mut().for_each(|errand| self.move_origin(&mut errand.origin));
    }
}

/// `values` at their new places, in a list of `len`.
pub(super) fn moved<T: Clone + Default>(values: &[T], places: &[Option<usize>], len: usize) -> Vec<T> {
    let mut new = vec![T::default(); len];
    values.iter().zip(places).for_each(|(value, place)| place.iter().for_each(|at| new[*at] = value.clone()));
    new
}

impl Engine {
    pub(crate) fn settings(&self) -> &Arc<Settings> {
        &self.shared.settings
    }

    /// It refuses only before it has changed anything.
    pub(crate) fn reload(&mut self, new: Arc<Settings>, comforts: Comforts) -> Result<(), Refusal> {
        if self.is_stopping {
            return Err(Refusal::Conflict("the server is stopping".into()));
        }
        // No event that names an old place may be left waiting.
        self.run_switch();
        let places = Places::between(&self.shared.settings, &new);
        self.vacate_desk(&places)?;
        self.run_switch();

        let old = std::mem::replace(&mut self.shared.settings, new.clone());
        self.shared.latest.send_replace(new.clone());
        self.switch.channels.values_mut().for_each(|channel| places.move_origin(&mut channel.origin));
        self.switch.hunts.values_mut().for_each(|hunt| places.move_hunt(hunt));
        let is_changed = |trunk: usize| !old.sip.trunk.contains(&new.sip.trunk[trunk]);
        self.switch.agent.reconfigure(new.for_agent(), &places.trunks, is_changed);
        self.reload_trunks(&old, &places.trunks);
        self.replace_comforts(comforts);
        self.reload_desk(&old, &places);
        self.reload_radio();
        Ok(())
    }
}

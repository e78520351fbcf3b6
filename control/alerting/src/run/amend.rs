//! What a change of the set-up does to a run that is under way.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Run;
use crate::plan::ON_A_CALL_OUT;
use crate::{Millis, Outcome, Plan};

/// Each one's index, by their step, its scheme, whether they are a subscriber, and their name. Those who share all that
/// cannot be told apart, and have none.
fn indices(plan: &Plan) -> BTreeMap<(usize, &str, bool, &str), Option<usize>> {
    let mut all = BTreeMap::new();
    for (index, one) in plan.people.iter().enumerate() {
        let key = (one.step, plan.scheme_of(index), one.is_subscriber, &one.name[..]);
        all.entry(key).and_modify(|known| *known = None).or_insert(Some(index));
    }
    all
}

impl Run {
    /// Those who are still to be rung take their phones, their PIN and their absence from `fresh`. Returns whether that
    /// changed the plan.
    pub(crate) fn amend(&mut self, now: Millis, fresh: &Plan) -> bool {
        let (old, after) = (self.plan.clone(), indices(fresh));
        let pairs = indices(&old).into_iter().filter_map(|(key, index)| index.zip(*after.get(&key)?));
        for (index, other) in pairs {
            let (was, is) = (&old.people[index], &fresh.people[other]);
            let phones = if is.phones.is_empty() { &was.phones } else { &is.phones };
            let pin = if is.pin.is_empty() { &was.pin } else { &is.pin };
            let excuse = if was.excuse == ON_A_CALL_OUT { &was.excuse } else { &is.excuse };
            let is_open = self.progress[index].outcome.is_none() && !was.phones.is_empty();
            if !is_open || (phones, pin, excuse) == (&was.phones, &was.pin, &was.excuse) {
                continue;
            }
            let one = &mut Arc::make_mut(&mut self.plan).people[index];
            (one.phones, one.pin, one.excuse) = (phones.clone(), pin.clone(), excuse.clone());
            if was.step >= self.summary.steps_begun {
                continue;
            }
            // They start again at the first phone if the present one is gone, or an untried one now comes before it.
            let (tried, rest) = was.phones.split_at(self.progress[index].phone);
            let kept = phones.iter().position(|phone| *phone == rest[0]);
            let kept = kept.filter(|at| phones[..*at].iter().all(|phone| tried.contains(phone)));
            if self.progress[index].calls > 0 || !tried.is_empty() {
                let progress = self.touch(now, index);
                (progress.phone, progress.attempts) = kept.map_or((0, 0), |phone| (phone, progress.attempts));
            }
            if self.lines.contains_key(&index) && (kept.is_none() || !excuse.is_empty()) {
                self.withdraw_call(index, "the set-up was changed");
            } else if !excuse.is_empty() {
                self.settle(now, index, Outcome::Disabled, excuse);
            }
        }
        self.ready.retain(|index| self.progress[*index].outcome.is_none());
        self.count_asked(self.summary.steps_begun);
        !Arc::ptr_eq(&old, &self.plan)
    }
}

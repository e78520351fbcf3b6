//! What outlives a restart. It names everything, since the config may have changed meanwhile.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::Dispatch;
use crate::unanswered::Row;
use crate::{ChannelId, ConsoleId, Nanos, Waiting};

/// Each console's plan and unanswered calls, and the channels that are out of service.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Saved {
    consoles: BTreeMap<String, SavedConsole>,
    disabled: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct SavedConsole {
    plan: String,
    unanswered: Vec<Waiting>,
}

impl Saved {
    /// How many different calls are unanswered.
    pub fn count_calls(&self) -> usize {
        let calls = self.consoles.values().flat_map(|console| &console.unanswered);
        calls.map(|call| &call.code).collect::<BTreeSet<_>>().len()
    }
}

impl Dispatch {
    /// The emergencies that no console has taken, once for each console that has them.
    pub fn emergencies(&self) -> impl Iterator<Item = Waiting> {
        let rows = self.consoles.iter().flat_map(|console| console.unanswered.rows());
        rows.filter(|row| row.is_emergency).map(|row| self.waiting(row))
    }

    /// What to keep. An emergency that was taken, and not yet spoken to, is unanswered again after a restart.
    pub fn saved(&self) -> Saved {
        let consoles = self.consoles.iter().map(|console| {
            let owed = console.session().into_iter().flat_map(|session| &session.owed).map(|(_, row)| row);
            let mut unanswered: Vec<Waiting> = console.unanswered.rows().iter().map(|row| self.waiting(row)).collect();
            let owed: BTreeMap<&String, &Row> = owed.map(|row| (&row.code, row)).collect();
            unanswered.extend(owed.into_values().map(|row| self.waiting(row)));
            (console.name.clone(), SavedConsole { plan: self.plans[console.plan].name.clone(), unanswered })
        });
        let disabled = self.channels.iter().filter(|channel| channel.is_disabled).map(|channel| channel.name.clone());
        Saved { consoles: consoles.collect(), disabled: disabled.collect() }
    }

    /// Goes on from `saved`. The emergencies of a console that is gone go to all the others.
    pub fn restore(&mut self, now: Nanos, saved: &Saved) {
        self.channels.iter_mut().for_each(|channel| channel.is_disabled = saved.disabled.contains(&channel.name));
        for console in &mut self.consoles {
            let own = saved.consoles.get(&console.name);
            let chosen = console.plans.iter().find(|plan| own.is_some_and(|own| own.plan == self.plans[**plan].name));
            console.plan = chosen.copied().unwrap_or(console.plan);
        }
        self.adopt_calls(now, saved);
    }

    /// Adds the unanswered calls of `saved` to those that there are.
    pub fn adopt_calls(&mut self, now: Nanos, saved: &Saved) {
        let gone = saved.consoles.iter().filter(|(name, _)| self.consoles.iter().all(|it| it.name != **name));
        let orphans: Vec<&Waiting> = gone.flat_map(|(_, it)| &it.unanswered).filter(|call| call.emergency).collect();
        for (index, console) in self.consoles.iter_mut().enumerate() {
            let own = saved.consoles.get(&console.name);
            let plan = &self.plans[console.plan];
            for call in own.into_iter().flat_map(|own| &own.unanswered).chain(orphans.iter().copied()) {
                let known = |name: &String| self.channels.iter().position(|channel| channel.name == *name);
                let channels: Vec<ChannelId> = call.channels.iter().filter_map(known).map(ChannelId).collect();
                let row = Row {
                    party: call.party.clone(),
                    is_emergency: call.emergency,
                    code: call.code.clone(),
                    channels: if channels.is_empty() { plan.channels.clone() } else { channels },
                    unix_ms: call.at_ms,
                    calls: call.calls,
                };
                console.unanswered.add(row, plan.max_unanswered);
            }
            self.changed_consoles.insert(ConsoleId(index));
        }
        self.is_unsaved = true;
        self.handle_timeout(now);
    }
}

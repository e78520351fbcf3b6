//! What an import did.

use std::collections::BTreeMap;

use super::ticket::Fate;
use crate::{Alarm, RecordingId, Summary};

/// So that memory does not follow the size of the capture.
const MAX_RECORDINGS: usize = 1000;

/// The counts are of the capture's calls, of which several may be one recording.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Imported {
    /// The first thousand recordings as they now stand, in order of their start. The catalog has them all.
    pub recordings: Vec<Summary>,
    /// Calls whose recordings are beyond those.
    pub unlisted: u64,
    /// Calls that were not known before.
    pub new: u64,
    /// Calls that were merged with another copy.
    pub merged: u64,
    /// Calls that this node had imported before.
    pub unchanged: u64,
    /// What needs a person, such as a lane that is down. A running server shows its own instead.
    pub alarms: Vec<Alarm>,
    by_id: BTreeMap<RecordingId, Summary>,
}

impl Imported {
    pub(super) fn add(&mut self, fate: Fate, summary: Summary) {
        *match fate {
            Fate::New => &mut self.new,
            Fate::Merged => &mut self.merged,
            Fate::Unchanged => &mut self.unchanged,
        } += 1;
        summary.merged.iter().for_each(|id| drop(self.by_id.remove(id)));
        if self.by_id.len() < MAX_RECORDINGS || self.by_id.contains_key(&summary.id) {
            self.by_id.insert(summary.id, summary);
        } else {
            self.unlisted += 1;
        }
    }

    pub(super) fn sorted(mut self) -> Self {
        // A leg's manifest cannot name those that were sealed after it.
        let legs: Vec<_> = self
            .by_id
            .values()
            .flat_map(|later| later.legs.iter().map(|&leg| (leg, later.id, later.conversation)))
            .collect();
        for (leg, later, conversation) in legs {
            if let Some(earlier) = self.by_id.get_mut(&leg).filter(|earlier| !earlier.legs.contains(&later)) {
                earlier.legs.push(later);
                earlier.conversation = earlier.conversation.or(conversation);
            }
        }
        self.recordings = std::mem::take(&mut self.by_id).into_values().collect();
        self.recordings.sort_by_key(|summary| summary.started_at);
        self
    }
}

//! What is wrong right now. Raising and clearing an alarm also goes to the log, the event feed and SNMP traps.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use parking_lot::Mutex;
use serde::Serialize;
use serde_json::json;
use tocsin_recorder::UnixNanos;
use tokio::sync::broadcast;
use utoipa::ToSchema;

use crate::feed::Feed;

/// Alarms of one name that are logged; a network fault raises one for every call.
const LOGGED: usize = 10;
/// Changes that a subscriber may fall behind by.
const BACKLOG: usize = 1024;

/// Something that needs attention.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub(crate) struct Alarm {
    /// The kind of fault, such as `lane_down`, `no_media` or `overload`.
    pub(crate) name: String,
    /// What has it: a lane, a leg, or the node.
    pub(crate) subject: String,
    /// The cause, and what to do.
    pub(crate) message: String,
    /// When it was raised, in RFC 3339.
    pub(crate) since: String,
    /// Counts the alarms raised since the start, from 1.
    #[serde(skip)]
    pub(crate) number: u32,
}

#[derive(Clone, Debug)]
pub(crate) enum Change {
    Raised(Alarm),
    Cleared(Alarm),
}

/// There is at most one for each leg, and a few for each lane.
#[derive(Debug)]
pub(crate) struct Alarms {
    active: Mutex<BTreeMap<&'static str, BTreeMap<String, Alarm>>>,
    feed: Arc<Feed>,
    raised: AtomicU32,
    changes: broadcast::Sender<Change>,
}

impl Alarms {
    pub(crate) fn new(feed: Arc<Feed>) -> Self {
        Self { active: Mutex::default(), feed, raised: AtomicU32::new(0), changes: broadcast::Sender::new(BACKLOG) }
    }

    pub(crate) fn raise(&self, name: &'static str, subject: &str, message: String) {
        let mut active = self.active.lock();
        let raised = active.entry(name).or_default();
        if raised.contains_key(subject) {
            return;
        }
        if raised.len() < LOGGED {
            tracing::warn!("alarm {name} ({subject}): {message}");
        }
        self.feed.publish("alarm", json!({"name": name, "subject": subject, "message": message}));
        let number = self.raised.fetch_add(1, Ordering::Relaxed).wrapping_add(1);
        let alarm =
            Alarm { name: name.into(), subject: subject.into(), message, since: UnixNanos::now().to_string(), number };
        self.tell(|| Change::Raised(alarm.clone()));
        raised.insert(subject.to_owned(), alarm);
    }

    pub(crate) fn clear(&self, name: &'static str, subject: &str) {
        let mut active = self.active.lock();
        let Some(raised) = active.get_mut(name) else { return };
        if let Some(alarm) = raised.remove(subject) {
            if raised.len() < LOGGED {
                tracing::info!("alarm {name} ({subject}) is over");
            }
            self.feed.publish("alarm_cleared", json!({"name": name, "subject": subject}));
            self.tell(|| Change::Cleared(alarm));
        }
    }

    fn tell(&self, change: impl FnOnce() -> Change) {
        if self.changes.receiver_count() > 0 {
            let _ = self.changes.send(change());
        }
    }

    /// The alarms that stand, and every change after that.
    pub(crate) fn subscribe(&self) -> (Vec<Alarm>, broadcast::Receiver<Change>) {
        let active = self.active.lock();
        (active.values().flat_map(BTreeMap::values).cloned().collect(), self.changes.subscribe())
    }

    pub(crate) fn is_raised(&self, name: &str, subject: &str) -> bool {
        self.active.lock().get(name).is_some_and(|raised| raised.contains_key(subject))
    }

    pub(crate) fn list(&self) -> Vec<Alarm> {
        self.active.lock().values().flat_map(BTreeMap::values).cloned().collect()
    }

    /// How many there are of each name that has ever been raised.
    pub(crate) fn counts(&self) -> Vec<(&'static str, usize)> {
        self.active.lock().iter().map(|(name, raised)| (*name, raised.len())).collect()
    }
}

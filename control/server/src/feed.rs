//! The recent events, numbered, for `/v1/events`.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use serde_json::{Value, json};
use tocsin_recorder::UnixNanos;
use tokio::sync::watch;

/// How much is kept for a client that resumes.
const MAX_BYTES: usize = 4 << 20;

/// One event, as it is sent.
#[derive(Debug)]
pub(crate) struct Entry {
    pub(crate) id: u64,
    pub(crate) kind: &'static str,
    pub(crate) json: String,
}

#[derive(Debug, Default)]
struct Kept {
    entries: VecDeque<Arc<Entry>>,
    bytes: usize,
}

#[derive(Debug)]
pub(crate) struct Feed {
    kept: Mutex<Kept>,
    newest: watch::Sender<u64>,
}

impl Feed {
    /// Ids start at the time in microseconds, so that they go on rising across a restart.
    pub(crate) fn new() -> Self {
        Self { kept: Mutex::default(), newest: watch::Sender::new(UnixNanos::now().0 / 1000) }
    }

    /// `fields` is an object; `id` and `type` are added, and `at` unless it is there.
    pub(crate) fn publish(&self, kind: &'static str, mut fields: Value) {
        let mut kept = self.lock();
        let id = *self.newest.borrow() + 1;
        (fields["id"], fields["type"]) = (json!(id), json!(kind));
        if fields["at"].is_null() {
            fields["at"] = json!(UnixNanos::now().to_string());
        }
        let json = serde_json::to_string(&fields).unwrap_or_default();
        kept.bytes += json.capacity();
        kept.entries.push_back(Arc::new(Entry { id, kind, json }));
        while kept.bytes > MAX_BYTES
            && let Some(oldest) = kept.entries.pop_front()
        {
            kept.bytes -= oldest.json.capacity();
        }
        self.newest.send_replace(id);
    }

    /// The oldest kept event after `id`. Its own id shows whether any in between are gone.
    pub(crate) fn after(&self, id: u64) -> Option<Arc<Entry>> {
        let kept = self.lock();
        kept.entries.get(kept.entries.partition_point(|entry| entry.id <= id)).cloned()
    }

    /// Follows the id of the newest event.
    pub(crate) fn watch(&self) -> watch::Receiver<u64> {
        self.newest.subscribe()
    }

    fn lock(&self) -> MutexGuard<'_, Kept> {
        self.kept.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn old_events_make_room_and_the_gap_shows() {
        let feed = Feed::new();
        let start = *feed.watch().borrow();
        (0..100).for_each(|_| feed.publish("big", json!({"text": "x".repeat(100_000)})));
        assert!(feed.lock().bytes <= MAX_BYTES && feed.after(start).unwrap().id > start + 1);
        assert_eq!(feed.after(start + 99).unwrap().id, start + 100);
        assert!(feed.after(start + 100).is_none());
    }
}

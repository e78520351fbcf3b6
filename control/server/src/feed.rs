//! The recent events, numbered, for `/v1/events`.

use std::collections::VecDeque;

use parking_lot::Mutex;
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

/// Where an event's text ends, counted from the first byte that was ever published.
#[derive(Debug)]
struct Place {
    kind: &'static str,
    end: usize,
}

/// The texts share one ring. Strings that outlive their calls would keep the allocator from freeing the calls' pages.
#[derive(Debug)]
struct Kept {
    places: VecDeque<Place>,
    text: VecDeque<u8>,
    /// How many bytes have left the ring.
    gone: usize,
    /// That of the first place. The others follow on.
    first_id: u64,
}

impl Kept {
    fn push(&mut self, kind: &'static str, json: &[u8]) {
        while self.text.len() + json.len() > MAX_BYTES
            && let Some(oldest) = self.places.pop_front()
        {
            self.text.drain(..oldest.end - self.gone);
            (self.gone, self.first_id) = (oldest.end, self.first_id + 1);
        }
        self.text.extend(json);
        self.places.push_back(Place { kind, end: self.gone + self.text.len() });
    }
}

#[derive(Debug)]
pub(crate) struct Feed {
    kept: Mutex<Kept>,
    newest: watch::Sender<u64>,
}

impl Feed {
    /// Ids start at the time in microseconds, so that they go on rising across a restart.
    pub(crate) fn new() -> Self {
        // Written once, so that the memory is had from the start.
        let mut text = VecDeque::from(std::hint::black_box(vec![b' '; MAX_BYTES]));
        text.clear();
        let newest = UnixNanos::now().0 / 1000;
        Self {
            kept: Mutex::new(Kept { places: VecDeque::new(), text, gone: 0, first_id: newest + 1 }),
            newest: watch::Sender::new(newest),
        }
    }

    /// `fields` is an object; `id` and `type` are added, and `at` unless it is there.
    pub(crate) fn publish(&self, kind: &'static str, mut fields: Value) {
        let mut kept = self.kept.lock();
        let id = *self.newest.borrow() + 1;
        (fields["id"], fields["type"]) = (json!(id), json!(kind));
        if fields["at"].is_null() {
            fields["at"] = json!(UnixNanos::now().to_string());
        }
        kept.push(kind, &serde_json::to_vec(&fields).unwrap_or_default());
        self.newest.send_replace(id);
    }

    /// The oldest kept event after `id`. Its own id shows whether any in between are gone.
    pub(crate) fn after(&self, id: u64) -> Option<Entry> {
        let kept = self.kept.lock();
        let id = id.saturating_add(1).max(kept.first_id);
        let index = usize::try_from(id - kept.first_id).ok()?;
        let place = kept.places.get(index)?;
        let start = index.checked_sub(1).map_or(kept.gone, |before| kept.places[before].end);
        let json = kept.text.range(start - kept.gone..place.end - kept.gone).copied().collect();
        Some(Entry { id, kind: place.kind, json: String::from_utf8(json).unwrap_or_default() })
    }

    /// Follows the id of the newest event.
    pub(crate) fn watch(&self) -> watch::Receiver<u64> {
        self.newest.subscribe()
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
        assert!(feed.kept.lock().text.capacity() <= MAX_BYTES && feed.after(start).unwrap().id > start + 1);
        for id in start + 70..=start + 100 {
            let event: Value = serde_json::from_str(&feed.after(id - 1).unwrap().json).unwrap();
            assert_eq!((&event["id"], event["text"].as_str().unwrap().len()), (&json!(id), 100_000));
        }
        assert!(feed.after(start + 100).is_none());
    }
}

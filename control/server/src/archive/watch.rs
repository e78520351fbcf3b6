//! Turns what the archive does into alarms, metrics, events and lines of the log.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};
use serde_json::json;
use tocsin_recorder::archive::{Action, Archive, Node, Receipt, Status, Step};
use tocsin_recorder::{Error, RecordingId, UnixNanos};

use crate::alarms::Alarms;
use crate::engine::Shared;
use crate::feed::Feed;
use crate::metrics::Exposition;

/// A ruined store would raise an alarm for each recording in it. `verify` names them all.
const MAX_ALARMS_OF_A_NAME: usize = 32;
/// A connection that was closed is no reason to wake anyone.
const FAILURES_TO_ALARM: u32 = 3;
/// A node says hello every ten seconds.
const SILENCE: Duration = Duration::from_secs(60);
const TOTALS_INTERVAL: Duration = Duration::from_secs(15);

pub(super) struct Watch {
    pub(super) archive: Arc<Archive>,
    alarms: Arc<Alarms>,
    feed: Arc<Feed>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    steps: BTreeMap<Action, u64>,
    /// Taken and refused.
    pushes: [u64; 2],
    waiting: u64,
    nodes: Vec<Node>,
    status: Option<Status>,
    next_totals: Option<Instant>,
    raised: BTreeMap<&'static str, BTreeSet<RecordingId>>,
}

impl Watch {
    pub(super) fn start(shared: &Shared, archive: Arc<Archive>) -> Arc<Self> {
        let watch = Arc::new(Self {
            archive,
            alarms: shared.alarms.clone(),
            feed: shared.feed.clone(),
            state: Mutex::default(),
        });
        let scraped = watch.clone();
        shared.metrics.register(move |out| scraped.expose(out));
        watch
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock()
    }

    fn set(&self, name: &'static str, subject: &str, message: Option<String>) {
        match message {
            Some(message) => self.alarms.raise(name, subject, message),
            None => self.alarms.clear(name, subject),
        }
    }

    fn set_about(&self, name: &'static str, id: RecordingId, message: Option<String>) {
        let mut state = self.state();
        let raised = state.raised.entry(name).or_default();
        if if message.is_some() { raised.len() < MAX_ALARMS_OF_A_NAME && raised.insert(id) } else { raised.remove(&id) }
        {
            self.set(name, &id.to_string(), message.map(|message| format!("recording {id}: {message}")));
        }
    }

    pub(super) fn note(&self, Step { action, id, detail, .. }: Step) {
        *self.state().steps.entry(action).or_default() += 1;
        let Some(id) = id else { return };
        match action {
            Action::Listed => self.feed.publish("recording_sealed", json!({"recording_id": id, "call_id": detail})),
            Action::Lost => self.set_about("archive_file_lost", id, Some(detail)),
            Action::Repaired => self.set_about(
                "archive_repaired",
                id,
                Some(format!("{detail} was damaged, and has been repaired; check that store's disks")),
            ),
            // That store has an alarm of its own.
            Action::Failed
                if self
                    .archive
                    .troubles()
                    .iter()
                    .any(|(_, trouble)| trouble.as_ref().is_some_and(|why| detail.contains(why))) => {}
            Action::Failed => self.set_about("archive_recording_stuck", id, Some(detail)),
            Action::Copied | Action::Removed => tracing::debug!("recording {id}: {} {detail}", action.name()),
            _ => {
                if action == Action::Checked {
                    self.set_about("archive_file_lost", id, None);
                } else if matches!(action, Action::Compressed | Action::Deleted) {
                    let kind = if action == Action::Deleted { "recording_deleted" } else { "recording_compressed" };
                    self.feed.publish(kind, json!({"recording_id": id}));
                }
                self.set_about("archive_recording_stuck", id, None);
            }
        }
    }

    /// How a thread's last round went, and how many have failed in a row.
    pub(super) fn note_duty(&self, duty: &str, error: Option<&Error>, failures: u32) {
        let troubles = self.archive.troubles();
        let is_a_stores = |why: &String| troubles.iter().any(|(_, trouble)| trouble.as_ref() == Some(why));
        let message = error.map(ToString::to_string).filter(|why| failures >= FAILURES_TO_ALARM && !is_a_stores(why));
        match (duty, &self.archive.options().centre) {
            ("shipping", Some(_)) => self.set("centre_unreachable", "centre", message),
            _ => self.set("archive_failing", duty, message),
        }
        troubles.into_iter().for_each(|(store, trouble)| self.set("archive_store_down", store, trouble));
    }

    pub(super) fn set_waiting(&self, waiting: u64) {
        self.state().waiting = waiting;
    }

    pub(super) fn count_push(&self, received: &Result<Receipt, Error>) {
        if let Err(Error::BadQuery(why)) = received {
            tracing::warn!("a pushed copy: {why}");
        }
        self.state().pushes[usize::from(received.is_err())] += 1;
    }

    pub(super) fn nodes(&self) -> Vec<Node> {
        self.state().nodes.clone()
    }

    pub(super) fn look_at_nodes(&self) -> Result<(), Error> {
        let nodes = self.archive.nodes()?;
        for node in &nodes {
            let silent_for = UnixNanos::now().0.saturating_sub(node.last_seen.parse::<UnixNanos>()?.0);
            let message = || {
                let remedy = "see to it, or if it is gone for good, run `tocsin archive forget-node`";
                format!("the node {:?} was last heard from at {}; {remedy}", node.name, node.last_seen)
            };
            self.set("node_silent", &node.name, (Duration::from_nanos(silent_for) > SILENCE).then(message));
        }
        let before = std::mem::replace(&mut self.state().nodes, nodes.clone());
        before
            .iter()
            .filter(|old| nodes.iter().all(|node| node.name != old.name))
            .for_each(|old| self.set("node_silent", &old.name, None));
        Ok(())
    }

    /// Counting takes longer as the archive grows, and is done the more rarely.
    pub(super) fn look_at_totals(&self) -> Result<(), Error> {
        let began = Instant::now();
        if self.state().next_totals.is_none_or(|next| began >= next)
            && let Some(status) = self.archive.status()?
        {
            let mut state = self.state();
            (state.status, state.next_totals) =
                (Some(status), Some(began + TOTALS_INTERVAL.max(200 * began.elapsed())));
        }
        Ok(())
    }

    fn expose(&self, out: &mut Exposition) {
        let state = self.state();
        out.add(
            "archive_waiting",
            "Sealed files that have yet to go to the archive or the centre",
            None,
            state.waiting,
        );
        for (result, count) in ["taken", "failed"].iter().zip(state.pushes) {
            out.add(
                "archive_pushes_total",
                "Copies that nodes pushed to this instance",
                Some(("result", result)),
                count,
            );
        }
        for (action, count) in &state.steps {
            out.add(
                "archive_steps_total",
                "What this instance did in the archive",
                Some(("action", &action.name())),
                count,
            );
        }
        let Some(status) = &state.status else { return };
        for (store, trouble) in self.archive.troubles() {
            out.add(
                "archive_store_up",
                "1 while the store can be used",
                Some(("store", &store)),
                u8::from(trouble.is_none()),
            );
        }
        let tiers =
            [("original", status.original.recordings), ("mp3", status.mp3.recordings), ("deleted", status.deleted)];
        for (tier, count) in tiers {
            out.add("archive_recordings", "Recordings at each stage of their life", Some(("tier", &tier)), count);
        }
        for (tier, total) in [("original", status.original), ("mp3", status.mp3)] {
            out.add("archive_bytes", "Their size in one store", Some(("tier", &tier)), total.bytes);
        }
        out.add("archive_chores", "Merges, listings, copies and removals that wait", None, status.chores);
        for node in &state.nodes {
            out.add(
                "archive_node_waiting",
                "Sealed files that a node has yet to push",
                Some(("node", &node.name)),
                node.waiting,
            );
        }
    }
}

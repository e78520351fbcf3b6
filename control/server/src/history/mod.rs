//! The record of each call, the agents' spells and the saved reports. None can be derived from the recordings.
//!
//! An entry goes to the database and to a file in each lane, through a queue for each, so that none waits for another.
//! Whatever one of the three has missed it gets from the others later.

mod copies;
mod entry;
mod facts;
#[cfg(test)]
mod fuzz;
mod keeping;
mod queue;
mod tables;

use std::num::NonZeroU32;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use anyhow::Context;
use tocsin_routing::record::{CallRecord, Spell};
use tokio::sync::watch;
use tokio::time::timeout;

pub(crate) use self::entry::Saved;
use self::entry::{Entry, Item};
pub(crate) use self::facts::{QUARTER_HOUR, key_of, name_of};
use self::queue::Queue;
pub(crate) use self::tables::Tables;
use crate::access::Denial;
use crate::access::folder::Folder;
use crate::alarms::Alarms;
use crate::config::{Settings, Store};
use crate::metrics::Metrics;

/// Its name in a lane.
pub(crate) const FOLDER: &str = "history";
/// How long a report, or the end of the process, waits for what is still queued.
const PATIENCE: Duration = Duration::from_secs(3);

fn folders(data: &Path, mirror: Option<&Path>) -> [Folder; 2] {
    [data, mirror.unwrap_or(&data.join("mirror"))].map(|lane| Folder::named(lane, FOLDER))
}

/// The running server's way in.
pub(crate) struct History {
    pub(crate) tables: Tables,
    folders: [Folder; 2],
    keep_days: Option<NonZeroU32>,
    /// To the two lanes, and to the database.
    queues: [Queue; 3],
    lost: AtomicU64,
    /// Whether the database has had its first chance to take up what each lane holds.
    has_begun: watch::Sender<[bool; 2]>,
}

impl History {
    /// Waits for no disk and no database.
    pub(crate) fn start(settings: &Settings, alarms: &Arc<Alarms>, metrics: &Metrics) -> anyhow::Result<Arc<Self>> {
        let folders = folders(&settings.data, settings.mirror.as_deref());
        let history = Arc::new(Self {
            tables: Tables::new(&folders[0], settings.archive.database.as_deref())?,
            folders,
            keep_days: settings.history.keep_days,
            queues: Default::default(),
            lost: AtomicU64::new(0),
            has_begun: watch::Sender::default(),
        });
        for place in 0..history.queues.len() {
            tokio::spawn(history.clone().write(place, alarms.clone()));
        }
        tokio::spawn(history.clone().keep());
        let watched = history.clone();
        metrics.register(move |out| {
            for (place, queue) in keeping::PLACES.iter().zip(&watched.queues) {
                out.add("history_waiting", "Records that wait to be written", Some(("place", place)), queue.len());
            }
            let lost = watched.lost.load(Ordering::Relaxed);
            out.add("history_lost_total", "Records that neither the database nor a lane had room for", None, lost);
        });
        Ok(history)
    }

    /// Takes a call's record, in place of any earlier one with its id. Never waits, and may be called on any thread.
    pub(crate) fn call(&self, record: CallRecord) {
        self.note(Entry::now(Item::Call(Box::new(record))), &self.queues);
    }

    /// The same for a spell that has ended.
    pub(crate) fn spell(&self, spell: Spell) {
        self.note(Entry::now(Item::Spell(Box::new(spell))), &self.queues);
    }

    fn note(&self, entry: Arc<Entry>, queues: &[Queue]) {
        if queues.iter().filter(|queue| queue.push(&entry)).count() == 0 {
            self.lost.fetch_add(1, Ordering::Relaxed);
        }
    }

    /// Returns once the database has it.
    pub(crate) async fn save(&self, report: Saved) -> Result<(), Denial> {
        let entry = Entry::now(Item::Report(report));
        self.tables.put_soon(entry.clone()).await?;
        self.note(entry, &self.queues[..2]);
        Ok(())
    }

    /// Waits a little for the database to hold all that is known, and says whether it does.
    pub(crate) async fn is_settled(&self) -> bool {
        let settled = async {
            let _ = self.has_begun.subscribe().wait_for(|lanes| *lanes == [true; 2]).await;
            self.queues[2].flush().await;
        };
        timeout(PATIENCE, settled).await.is_ok()
    }

    /// Writes what is queued.
    pub(crate) async fn stop(&self) {
        let _ = timeout(PATIENCE, futures_util::future::join_all(self.queues.iter().map(Queue::flush))).await;
    }
}

/// For a command, with or without a running server.
pub(crate) async fn open(store: &Store) -> anyhow::Result<Tables> {
    let folders = folders(&store.data, store.mirror.as_deref());
    let tables = Tables::new(&folders[0], store.archive.database.as_deref())?;
    if store.archive.database.is_none() {
        let is_there = folders[0].prepare().with_context(|| {
            format!("cannot use {}; run this as the user that the server runs as", folders[0].path.display())
        })?;
        anyhow::ensure!(is_there, tocsin_recorder::Error::NoStore(store.data.clone()));
    }
    for folder in &folders {
        if let Err(error) = keeping::take_up(&tables, folder).await {
            eprintln!("warning: what is only in {} is left out: {error}", folder.path.display());
        }
    }
    Ok(tables)
}

/// For a command: saves `report` in the database and in the lanes.
pub(crate) async fn save(store: &Store, tables: &Tables, report: Saved) -> anyhow::Result<()> {
    let entry = Entry::now(Item::Report(report));
    tables.put_soon(entry.clone()).await?;
    for folder in folders(&store.data, store.mirror.as_deref()) {
        if let Err(error) = copies::append(&folder, std::slice::from_ref(&entry)) {
            eprintln!("warning: the copy in {} is not up to date: {error}", folder.path.display());
        }
    }
    Ok(())
}

/// Copies what the lanes hold into `folder`, laid out as in a lane.
pub(crate) fn backup(store: &Store, folder: &Path, prune: bool) -> anyhow::Result<()> {
    let (lanes, copy) = (folders(&store.data, store.mirror.as_deref()), Folder::named(folder, FOLDER));
    let written = || {
        let mut names = std::collections::BTreeSet::new();
        for lane in &lanes {
            for name in copies::list(lane)?.into_keys() {
                copy.make_anyway()?;
                copies::fill(&copy, lane, &name)?;
                names.insert(name);
            }
        }
        // Days before the first that a lane still has are those that have expired.
        let first = names.first().and_then(|name| copies::day_of(name)).filter(|_| prune);
        first.map_or(Ok(()), |first| copies::remove_before(&copy, first))
    };
    written().with_context(|| format!("cannot copy the calls' records to {}", copy.path.display()))
}

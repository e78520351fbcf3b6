//! What alerting keeps: the catalog and the runs in the database, and a copy of the catalog in each lane.
//!
//! Changes are queued, and written behind. While the database is away they wait, each row once.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use futures_util::future::join_all;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use sqlx::Row;
use tocsin_alerting::model::Catalog;
use tocsin_alerting::{Change, Millis, Run, Summary};
use tocsin_recorder::if_found;
use tokio::sync::{Notify, watch};
use tokio::time::{sleep, timeout};

use super::{Alerting, now, own_sounds};
use crate::access::database::{Database, Place, Value};
use crate::access::folder::{Folder, on_thread};
use crate::access::format::{FORMAT, expect_known_json};
use crate::alarms::Alarms;
use crate::engine::Shared;

pub(crate) const FOLDER: &str = "alerting";
const FILE: &str = "alerting.sqlite";
const COPY: &str = "catalog.json";
const SCHEMA: &str = "CREATE TABLE IF NOT EXISTS alerting_records (
    node TEXT NOT NULL, name TEXT NOT NULL, part BIGINT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (node, name, part));
    CREATE INDEX IF NOT EXISTS alerting_summaries ON alerting_records (node) WHERE part = -1;";
/// The parts that are no recipient's. What is read at the start has the first.
const HEAD: i64 = -1;
const PLAN: i64 = -2;
const ALARM: &str = "alert_storage";
const ROWS_AT_ONCE: usize = 300;
const PATIENCE: Duration = Duration::from_secs(3);
const BREATHER: Duration = Duration::from_millis(20);
const RETRY: Duration = Duration::from_secs(2);

#[derive(Serialize, Deserialize)]
struct Edition<C> {
    format: i64,
    /// Of the database's and the copies', the highest counts.
    revision: Millis,
    catalog: C,
}

#[derive(Clone)]
enum Pending {
    Catalog(Arc<str>),
    Change(Box<Change>),
}

/// Rows are written in the order of their keys, so that no summary is stored ahead of its plan and its recipients.
type Rows = BTreeMap<(u8, String, i64), Pending>;

#[derive(Default)]
struct Queue {
    rows: Rows,
    /// Of all changes so far.
    count: u64,
}

pub(super) struct Store {
    database: Database,
    /// Servers that share a database each have their own records.
    node: String,
    pub(super) folders: [Folder; 2],
    alarms: Arc<Alarms>,
    queue: Mutex<Queue>,
    queued: Notify,
    /// How many changes are stored.
    stored: watch::Sender<u64>,
}

fn json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("it is plain data")
}

impl Pending {
    /// `None` for what is to be deleted.
    fn text(&self) -> Option<String> {
        Some(match self {
            Self::Catalog(text) => text.to_string(),
            Self::Change(change) => match &**change {
                Change::Plan(plan) | Change::Amended(plan) => json(&**plan),
                Change::Progress(.., progress) => json(progress),
                Change::Summary(summary) => json(summary),
                Change::Clock(at) => at.to_string(),
                Change::Forgotten(_) => return None,
                _ => unreachable!("`Store::keep` queues no other"),
            },
        })
    }
}

fn edition(bytes: &[u8]) -> std::io::Result<Edition<Catalog>> {
    expect_known_json(bytes)?;
    Ok(serde_json::from_slice(bytes)?)
}

fn folders(data: &Path, mirror: Option<&Path>) -> [Folder; 2] {
    [data, mirror.unwrap_or(&data.join("mirror"))].map(|lane| Folder::named(lane, FOLDER))
}

/// Writes a file to both lanes at once, and waits for neither for long.
pub(super) async fn write_to_both(lanes: &[Folder; 2], name: &str, bytes: Arc<[u8]>) -> Vec<std::io::Result<()>> {
    let copies = lanes.each_ref().map(|folder: &Folder| {
        let (folder, name, bytes) = (folder.clone(), name.to_owned(), bytes.clone());
        timeout(PATIENCE, on_thread(move || folder.prepare().and_then(|_| folder.replace(&name, &bytes))))
    });
    let stalled = |_| Err(std::io::Error::other("the disk does not answer"));
    join_all(copies).await.into_iter().map(|written| written.unwrap_or_else(stalled)).collect()
}

/// Copies the catalog and its sounds into `folder`, laid out as in a lane.
pub(crate) fn backup(store: &crate::config::Store, folder: &Path) -> anyhow::Result<()> {
    let (lanes, copy) = (folders(&store.data, store.mirror.as_deref()), Folder::named(folder, FOLDER));
    let copies = lanes.iter().filter_map(|lane| std::fs::read(lane.path.join(COPY)).ok());
    let copies = copies.filter_map(|bytes| Some((edition(&bytes).ok()?, bytes)));
    let Some((latest, bytes)) = copies.max_by_key(|(edition, _)| edition.revision) else { return Ok(()) };
    let written = copy.make_anyway().and_then(|()| own_sounds::copy(&latest.catalog, &lanes, &copy));
    let written = written.and_then(|()| copy.replace(COPY, &bytes));
    written.with_context(|| format!("cannot copy alerting's set-up to {}", copy.path.display()))
}

impl Store {
    pub(super) fn new(shared: &Shared) -> anyhow::Result<Self> {
        let settings = &shared.settings;
        let folders = folders(&settings.data, settings.mirror.as_deref());
        let place = settings.archive.database.as_deref().map(Place::shared).transpose()?;
        let node = if place.is_some() { settings.node.clone() } else { String::new() };
        Ok(Self {
            database: Database::new(place.unwrap_or_else(|| Place::File(folders[0].clone(), FILE)), SCHEMA),
            node,
            folders,
            alarms: shared.alarms.clone(),
            queue: Mutex::default(),
            queued: Notify::new(),
            stored: watch::Sender::new(0),
        })
    }

    fn enqueue(&self, key: (u8, String, i64), row: Pending) {
        let mut queue = self.queue.lock();
        queue.rows.insert(key, row);
        queue.count += 1;
        self.queued.notify_one();
    }

    pub(super) fn keep(&self, change: Change) {
        let key = match &change {
            Change::Plan(plan) | Change::Amended(plan) => (1, plan.id.clone(), PLAN),
            Change::Progress(id, index, _) => (2, id.clone(), *index as i64),
            Change::Summary(summary) => (3, summary.id.clone(), HEAD),
            Change::Clock(_) => (4, "clock".into(), HEAD),
            Change::Forgotten(id) => (5, id.clone(), HEAD),
            _ => {
                return self.alarms.raise(ALARM, "runs", "a run has changed in a way that cannot be stored".to_owned());
            }
        };
        self.enqueue(key, Pending::Change(Box::new(change)));
    }

    pub(super) fn count(&self) -> u64 {
        self.queue.lock().count
    }

    pub(super) fn watch(&self) -> watch::Receiver<u64> {
        self.stored.subscribe()
    }

    pub(super) async fn flush(&self) {
        let (count, mut stored) = (self.count(), self.watch());
        let _ = timeout(PATIENCE, stored.wait_for(|stored| *stored >= count)).await;
    }

    /// Returns once a lane has it. The database follows.
    pub(super) async fn save(&self, catalog: Arc<Catalog>, revision: Millis) -> Result<(), String> {
        let text = on_thread(move || Ok(json(&Edition { format: FORMAT, revision, catalog: &*catalog })));
        let text: Arc<str> = text.await.map_err(|error| error.to_string())?.into();
        let (copies, mut is_kept) = (write_to_both(&self.folders, COPY, text.clone().into()).await, false);
        for (folder, written) in self.folders.iter().zip(copies) {
            let subject = folder.path.display().to_string();
            match written {
                Ok(()) => {
                    is_kept = true;
                    self.alarms.clear(ALARM, &subject);
                }
                Err(error) => self.alarms.raise(ALARM, &subject, format!("alerting's set-up is not copied: {error}")),
            }
        }
        if !is_kept {
            return Err("no disk takes the change; the alarms say why".into());
        }
        self.enqueue((0, "catalog".into(), HEAD), Pending::Catalog(text));
        Ok(())
    }

    async fn write_rows(&self, rows: Rows) -> Result<(), String> {
        let texts =
            on_thread(move || Ok(Vec::from_iter(rows.into_iter().map(|(key, row)| (key.1, key.2, row.text())))));
        let mut rows = texts.await.map_err(|error| error.to_string())?;
        let gone: Vec<_> = rows.extract_if(.., |row| row.2.is_none()).collect();
        let mut statements = Vec::new();
        for chunk in rows.chunks_mut(ROWS_AT_ONCE) {
            let places =
                (0..chunk.len()).map(|row| format!("($1, ${}, ${}, ${})", 3 * row + 2, 3 * row + 3, 3 * row + 4));
            let sql = format!(
                "INSERT INTO alerting_records VALUES {} ON CONFLICT (node, name, part) DO UPDATE SET value = excluded.value",
                places.collect::<Vec<_>>().join(", ")
            );
            let mut values = vec![Value::Text(self.node.clone())];
            for (name, part, text) in chunk {
                values.extend([
                    Value::Text(name.clone()),
                    Value::Number(*part),
                    Value::Text(text.take().unwrap_or_default()),
                ]);
            }
            statements.push((sql, values));
        }
        for (name, ..) in gone {
            let sql = "DELETE FROM alerting_records WHERE node = $1 AND name = $2";
            statements.push((sql.into(), vec![Value::Text(self.node.clone()), Value::Text(name)]));
        }
        for (sql, values) in statements {
            self.database.rows(sql, values).await.map_err(|denial| denial.to_string())?;
        }
        Ok(())
    }

    /// Runs until the process ends.
    pub(super) async fn write(&self) {
        loop {
            self.queued.notified().await;
            let (rows, count) = {
                let mut queue = self.queue.lock();
                (std::mem::take(&mut queue.rows), queue.count)
            };
            match self.write_rows(rows.clone()).await {
                Ok(()) => {
                    self.alarms.clear(ALARM, "database");
                    self.stored.send_replace(count);
                    sleep(BREATHER).await;
                }
                Err(why) => {
                    self.alarms.raise(ALARM, "database", format!("alerts go on, but would not outlive a crash: {why}"));
                    for (key, row) in rows {
                        self.queue.lock().rows.entry(key).or_insert(row);
                    }
                    self.queued.notify_one();
                    sleep(RETRY).await;
                }
            }
        }
    }

    /// The name, the part and the value of each row that meets `condition`, in which `$2` is `name`.
    async fn select(&self, condition: &str, name: &str) -> Result<Vec<(String, i64, String)>, String> {
        let sql = format!("SELECT name, part, value FROM alerting_records WHERE node = $1 AND {condition}");
        let rows = self.database.rows(sql, vec![self.node.as_str().into(), name.into()]).await;
        let read = |row: &sqlx::any::AnyRow| Some((row.try_get(0).ok()?, row.try_get(1).ok()?, row.try_get(2).ok()?));
        Ok(rows.map_err(|denial| denial.to_string())?.iter().filter_map(read).collect())
    }

    /// `None` if it is damaged.
    pub(super) async fn run(&self, summary: Summary) -> Result<Option<Run>, String> {
        let rows = self.select("name = $2", &summary.id).await?;
        let restore = move || {
            let plan = serde_json::from_str(&rows.iter().find(|row| row.1 == PLAN)?.2).ok()?;
            let read = |row: &(String, i64, String)| Some((row.1.try_into().ok()?, serde_json::from_str(&row.2).ok()?));
            Some(Run::restore(Arc::new(plan), summary, rows.iter().filter_map(read).collect()))
        };
        on_thread(move || Ok(restore())).await.map_err(|error| error.to_string())
    }

    /// The values of what is read at the start, by name. A server that has never alerted makes no file.
    async fn heads(&self) -> Result<BTreeMap<String, String>, String> {
        let file = self.folders[0].path.join(FILE);
        let exists = timeout(PATIENCE, on_thread(move || file.try_exists())).await;
        if !self.database.is_shared() && matches!(exists, Ok(Ok(false))) {
            return Ok(BTreeMap::new());
        }
        Ok(self.select("part = -1 AND name <> $2", "").await?.into_iter().map(|row| (row.0, row.2)).collect())
    }
}

impl Alerting {
    /// Takes up the latest of `editions`, unless a later is in use. One that a later release wrote stops all.
    async fn adopt(&self, editions: Vec<std::io::Result<Edition<Catalog>>>, clock: Millis) -> Result<Millis, String> {
        let (mut revision, mut catalog) = (self.editing.lock().await, self.centre().catalog().clone());
        let mut fault = None;
        for edition in editions {
            match edition {
                Ok(it) if it.revision > *revision => (*revision, catalog) = (it.revision, Arc::new(it.catalog)),
                Ok(_) => {}
                Err(error) if error.kind() == std::io::ErrorKind::Unsupported => return Err(error.to_string()),
                Err(error) => fault = Some(error.to_string()),
            }
        }
        if let Some(fault) = fault.filter(|_| *revision == 0) {
            return Err(format!("its set-up is damaged ({fault}); restore {FOLDER}/{COPY} from a backup"));
        }
        self.centre().restore_catalog(now(), catalog, clock);
        Ok(*revision)
    }

    /// Reads what was stored, and resumes the runs. While the database is away, a lane's copy serves.
    pub(super) async fn load(&self) {
        let read = |folder: &Folder| {
            let path = folder.path.join(COPY);
            timeout(PATIENCE, on_thread(move || if_found(std::fs::read(path))))
        };
        let copies = join_all(self.store.folders.each_ref().map(read)).await;
        let copies: Vec<Vec<u8>> = copies.into_iter().filter_map(|copy| copy.ok()?.ok()?).collect();
        let editions = || copies.iter().map(|bytes| edition(bytes)).collect::<Vec<_>>();
        while let Err(why) = self.load_once(editions()).await {
            let is_new = self.loaded.borrow().as_ref().is_none_or(Result::is_err);
            let has_copy = !is_new || self.adopt(editions(), now()).await.is_ok_and(|revision| revision > 0);
            if !copies.is_empty() {
                self.shared.alarms.raise(ALARM, "database", format!("alerting cannot read what it has stored: {why}"));
            }
            self.loaded.send_replace(Some(if has_copy { Ok(()) } else { Err(format!("alerting is down: {why}")) }));
            self.with(|_, _| ());
            sleep(RETRY).await;
        }
        self.shared.alarms.clear(ALARM, "database");
        self.loaded.send_replace(Some(Ok(())));
    }

    async fn load_once(&self, mut editions: Vec<std::io::Result<Edition<Catalog>>>) -> Result<(), String> {
        let mut heads = self.store.heads().await?;
        editions.extend(heads.remove("catalog").map(|text| edition(text.as_bytes())));
        let is_in_use = matches!(*self.loaded.borrow(), Some(Ok(())));
        let clock = heads.remove("clock").and_then(|at| at.parse().ok()).filter(|_| !is_in_use).unwrap_or_else(now);
        let (mut runs, mut past) = (Vec::<Run>::new(), Vec::new());
        let damaged = |id: &str| {
            let message = format!("the stored run {id} is damaged; if it was under way, start that alert again");
            self.shared.alarms.raise(ALARM, "runs", message);
        };
        for (id, text) in &heads {
            let Ok(summary) = serde_json::from_str::<Summary>(text).map_err(|_| damaged(id)) else { continue };
            match summary.is_over {
                _ if self.centre().summaries().any(|known| is_in_use && known.id == summary.id) => {}
                true => past.push(summary),
                false => match self.store.run(summary).await? {
                    Some(run) => runs.push(run),
                    None => damaged(id),
                },
            }
        }
        let revisions: Vec<_> = editions.iter().map(|it| it.as_ref().map_or(0, |it| it.revision)).collect();
        let revision = self.adopt(editions, clock).await?;
        self.with(|centre, _| {
            let times =
                runs.iter().flat_map(|run| run.progress().iter().map(|it| it.at).chain([run.summary().started_at]));
            times.max().into_iter().for_each(super::clock::advance_to);
            centre.remember(past);
            runs.into_iter().for_each(|run| centre.resume(now(), run));
        });
        // The database and both lanes have it, or else they get it.
        if revision > 0 && revisions != [revision; 3] {
            let (revision, catalog) = (self.editing.lock().await, self.centre().catalog().clone());
            let _ = self.store.save(catalog, *revision).await;
        }
        Ok(())
    }
}

//! The callers' lists. They are held in memory, so that no call waits for a disk, and kept in a file on each lane.

mod draft;
mod sheet;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::RwLock;
use serde::{Deserialize, Serialize};
use tocsin_routing::lists::{Entry, List, Lists, Verdict};

pub(crate) use self::draft::{Author, Draft};
pub(crate) use self::sheet::{Import, Imported, columns_of, export};
use super::Version;
use super::reach::Reach;
use crate::alarms::Alarms;
use crate::config::Settings;
use crate::engine::Refusal;

const FILE: &str = "lists.json";
pub(crate) const MAX_ENTRIES: usize = 100_000;
/// A disk that takes longer is taken to be dead.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Serialize, Deserialize)]
struct Stored<E> {
    version: Version,
    /// Rises with each write. Of the two copies, the higher counts.
    written: u64,
    /// Rises with each change of `entries`.
    revision: u64,
    entries: Vec<E>,
    /// Other centres' national black lists, each with its revision.
    borrowed: BTreeMap<String, (u64, Vec<E>)>,
}

impl<E> Stored<E> {
    fn map<'a, F>(&'a self, turn: impl Fn(&'a E) -> F) -> Stored<F> {
        let all = |entries: &'a [E]| entries.iter().map(&turn).collect();
        let borrowed = self.borrowed.iter().map(|(name, (revision, list))| (name.clone(), (*revision, all(list))));
        let Self { version, written, revision, .. } = *self;
        Stored { version, written, revision, entries: all(&self.entries), borrowed: borrowed.collect() }
    }
}

/// The lists as they are at one moment.
pub(crate) struct Edition {
    stored: Stored<Arc<Entry>>,
    index: Lists,
}

pub(crate) fn name_of(list: List) -> &'static str {
    match list {
        List::Black => "black",
        List::White => "white",
        _ => "payphones",
    }
}

pub(crate) fn list_named(name: &str) -> Result<List, Refusal> {
    let found = [List::Black, List::White, List::Payphones].into_iter().find(|list| name_of(*list) == name);
    found.ok_or_else(|| Refusal::NotFound(format!("there is no list {name:?}; there are black, white and payphones")))
}

fn may_change(reach: &Reach, entry: &Entry) -> bool {
    (entry.list == List::Payphones || reach.has_service(entry.service.as_deref()))
        && reach.has_region(entry.region.as_deref())
}

/// A list has a number once for each service and region.
fn key(entry: &Entry) -> (List, &str, &Option<String>, &Option<String>) {
    (entry.list, &entry.number, &entry.service, &entry.region)
}

/// An entry as a user finds it.
pub(crate) struct Found<'a> {
    pub(crate) entry: &'a Entry,
    /// The centre that keeps it, if another does.
    pub(crate) centre: Option<&'a str>,
    pub(crate) may_change: bool,
}

impl Edition {
    fn new(stored: Stored<Arc<Entry>>) -> Self {
        let borrowed = stored.borrowed.values().flat_map(|(_, entries)| entries);
        Self { index: stored.entries.iter().chain(borrowed).cloned().collect(), stored }
    }

    pub(crate) fn revision(&self) -> u64 {
        self.stored.revision
    }

    pub(crate) fn borrowed_revision(&self, centre: &str) -> u64 {
        self.stored.borrowed.get(centre).map_or(0, |(revision, _)| *revision)
    }

    /// What other centres are given.
    pub(crate) fn national(&self) -> Vec<Entry> {
        let entries = self.stored.entries.iter().filter(|entry| entry.list == List::Black && entry.region.is_none());
        entries.map(|entry| Entry::clone(entry)).collect()
    }

    /// The entries of `list` that are the user's business and have `text` in their number, reason or person. The latest
    /// come first.
    pub(crate) fn find<'a>(
        &'a self,
        list: List,
        author: &'a Author<'_>,
        text: &str,
    ) -> impl Iterator<Item = Found<'a>> {
        let (reach, words) = (&author.reach, text.trim().to_lowercase());
        let number = author.settings.routing.numbering.normalise(text);
        let own = self.stored.entries.iter().rev().map(|entry| (entry, None));
        let borrowed =
            self.stored.borrowed.iter().flat_map(|(centre, (_, entries))| {
                entries.iter().rev().map(move |entry| (entry, Some(centre.as_str())))
            });
        let fits = move |entry: &Entry| {
            let has_words = |field: &String| field.to_lowercase().contains(&words);
            words.is_empty()
                || number.as_ref().is_some_and(|number| entry.number.contains(number))
                || has_words(&entry.reason)
                || entry.person.as_ref().is_some_and(has_words)
        };
        let is_shown = move |entry: &Entry| {
            (list == List::Payphones || reach.has_service(entry.service.as_deref()))
                && (entry.region.is_none() || reach.has_region(entry.region.as_deref()))
        };
        let found = own.chain(borrowed).filter(move |(entry, _)| entry.list == list && is_shown(entry) && fits(entry));
        found.map(|(entry, centre)| Found { entry, centre, may_change: centre.is_none() && may_change(reach, entry) })
    }
}

pub(crate) struct Book {
    edition: RwLock<Arc<Edition>>,
    /// Each is locked while it is written, which on a dead disk may be for ever.
    files: Vec<(PathBuf, Arc<tokio::sync::Mutex<()>>)>,
    changing: tokio::sync::Mutex<()>,
    /// A file is there that could not be read, and must not be written over.
    is_unread: bool,
    alarms: Arc<Alarms>,
}

async fn on_disk<T: Send + 'static>(work: impl FnOnce() -> std::io::Result<T> + Send + 'static) -> std::io::Result<T> {
    let done = tokio::time::timeout(PATIENCE, tokio::task::spawn_blocking(work)).await;
    done.map_err(|_| std::io::Error::other("the disk does not answer"))??
}

impl Book {
    /// Without lists that can be read, calls are still taken.
    pub(crate) async fn open(settings: &Settings, alarms: Arc<Alarms>) -> Self {
        let folders = [&settings.data].into_iter().chain(&settings.mirror);
        let files: Vec<_> = folders.map(|folder| (folder.join(FILE), Arc::default())).collect();
        let read = |path: PathBuf| on_disk(move || Ok(serde_json::from_slice::<Stored<Entry>>(&std::fs::read(path)?)?));
        let wanted = files.iter().filter(|_| settings.routing.is_on());
        let (mut copies, mut has_fault) = (Vec::new(), false);
        for ((path, _), copy) in files.iter().zip(join_all(wanted.map(|(path, _)| read(path.clone()))).await) {
            match copy {
                Ok(copy) => copies.push(copy),
                Err(error) if error.kind() == std::io::ErrorKind::NotFound => {}
                Err(error) => {
                    has_fault = true;
                    let message = format!("cannot read it: {error}. Without the other copy, no list applies");
                    alarms.raise("lists_file", &path.to_string_lossy(), message);
                }
            }
        }
        let is_unread = has_fault && copies.is_empty();
        let empty = Stored { version: Version, written: 0, revision: 0, entries: vec![], borrowed: BTreeMap::new() };
        let mut stored = copies.into_iter().max_by_key(|copy| copy.written).unwrap_or(empty);
        stored.borrowed.retain(|name, _| settings.routing.centres.iter().any(|c| c.name == *name && c.api.is_some()));
        let edition = Edition::new(stored.map(|entry| Arc::new(entry.clone())));
        Self { edition: RwLock::new(edition.into()), files, changing: Default::default(), is_unread, alarms }
    }

    pub(crate) fn edition(&self) -> Arc<Edition> {
        self.edition.read().clone()
    }

    /// `number` is normalised.
    pub(crate) fn judge(&self, number: &str, service: Option<&str>, region: Option<&str>) -> Verdict {
        let edition = self.edition.read();
        edition.index.judge(number, service, region, today())
    }

    /// The change holds once it is on a disk.
    async fn change<T>(
        &self,
        change: impl FnOnce(&mut Stored<Arc<Entry>>) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        if self.is_unread {
            return Err(Refusal::Overloaded("lists.json cannot be read; mend or remove it, and restart"));
        }
        let _turn = self.changing.lock().await;
        let old = self.edition();
        let mut stored = old.stored.map(Arc::clone);
        let result = change(&mut stored)?;
        if stored.entries.len() > MAX_ENTRIES {
            return Err(Refusal::Conflict(format!("the lists can have {MAX_ENTRIES} entries together; remove some")));
        }
        // By the clock, so that a centre which has lost its file does not use an old revision's number again.
        stored.written = (stored.written + 1).max(jiff::Timestamp::now().as_millisecond().unsigned_abs());
        if stored.entries != old.stored.entries {
            stored.revision = stored.written;
        }
        let pack = move || Ok((Arc::new(serde_json::to_vec(&stored.map(Arc::as_ref))?), Edition::new(stored)));
        let (bytes, edition) = on_disk(pack).await.map_err(|_| Refusal::Overloaded("the server is too busy"))?;
        let write = |(path, lock): &(PathBuf, Arc<tokio::sync::Mutex<()>>)| {
            let (path, bytes, turn) = (path.clone(), bytes.clone(), lock.clone().try_lock_owned());
            on_disk(move || {
                let _turn = turn.map_err(|_| std::io::Error::other("the disk does not answer"))?;
                crate::keeper::replace(&path, &bytes)?;
                path.parent().map_or(Ok(()), |folder| std::fs::File::open(folder)?.sync_all())
            })
        };
        let written = join_all(self.files.iter().map(write)).await;
        for ((path, _), written) in self.files.iter().zip(&written) {
            let subject = path.to_string_lossy();
            match written {
                Ok(()) => self.alarms.clear("lists_file", &subject),
                Err(error) => self.alarms.raise("lists_file", &subject, format!("cannot write it: {error}")),
            }
        }
        if written.iter().all(Result::is_err) {
            return Err(Refusal::Overloaded("no disk takes the change; the alarms say why"));
        }
        *self.edition.write() = edition.into();
        Ok(result)
    }

    /// Adds `entries`, each in place of any for the same number. Those for which `is_dropped` holds go, unless they are
    /// given again. Returns how many were replaced, and how many dropped.
    async fn put(&self, entries: Vec<Entry>, is_dropped: impl Fn(&Entry) -> bool) -> Result<(usize, usize), Refusal> {
        self.change(|stored| {
            let (given, before): (HashSet<_>, _) = (entries.iter().map(key).collect(), stored.entries.len());
            let replaced = stored.entries.iter().filter(|old| given.contains(&key(old))).count();
            stored.entries.retain(|old| !given.contains(&key(old)) && !is_dropped(old));
            let dropped = before - replaced - stored.entries.len();
            stored.entries.extend(entries.into_iter().map(Arc::new));
            Ok((replaced, dropped))
        })
        .await
    }

    pub(crate) async fn add(&self, list: List, draft: Draft, author: &Author<'_>) -> Result<Entry, Refusal> {
        let entry = author.check(list, draft, None, &self.edition().index).map_err(Refusal::Invalid)?;
        self.put(vec![entry.clone()], |_| false).await.map(|_| entry)
    }

    pub(crate) async fn remove(&self, list: List, id: &str, reach: &Reach) -> Result<Arc<Entry>, Refusal> {
        self.change(|stored| {
            let is_it = |entry: &Arc<Entry>| entry.id == id && entry.list == list && may_change(reach, entry);
            let missing = || Refusal::NotFound("there is no such entry among those that you may change here".into());
            Ok(stored.entries.remove(stored.entries.iter().position(is_it).ok_or_else(missing)?))
        })
        .await
    }

    /// Takes all of a file, or nothing.
    pub(crate) async fn import(
        &self,
        list: List,
        file: &[u8],
        how: &Import,
        author: &Author<'_>,
    ) -> Result<Imported, Refusal> {
        let (entries, mut imported) = sheet::read(list, file, how, author, &self.edition().index).await?;
        let mut places: HashMap<Option<String>, HashSet<Option<String>>> = HashMap::new();
        for entry in entries.iter().filter(|_| how.replace) {
            places.entry(entry.service.clone()).or_default().insert(entry.region.clone());
        }
        let is_dropped = |old: &Entry| {
            old.list == list && places.get(&old.service).is_some_and(|regions| regions.contains(&old.region))
        };
        (imported.replaced, imported.removed) = self.put(entries, is_dropped).await?;
        imported.added -= imported.replaced;
        Ok(imported)
    }

    /// Takes another centre's national black lists.
    pub(super) async fn borrow(&self, centre: &str, revision: u64, entries: Vec<Entry>) -> Result<(), Refusal> {
        let national = entries.into_iter().filter(|entry| entry.list == List::Black && entry.region.is_none());
        let entries = national.take(MAX_ENTRIES).map(Arc::new).collect();
        self.change(|stored| {
            stored.borrowed.insert(centre.to_owned(), (revision, entries));
            Ok(())
        })
        .await
    }
}

/// In the server's time zone.
pub(crate) fn today() -> jiff::civil::Date {
    static ZONE: std::sync::LazyLock<jiff::tz::TimeZone> = std::sync::LazyLock::new(jiff::tz::TimeZone::system);
    ZONE.to_datetime(jiff::Timestamp::now()).date()
}

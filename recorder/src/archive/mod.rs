//! Where recordings live out their years: up to three stores, and one chain of signed deeds about what is in them.
//!
//! A [`Shipper`] takes each sealed file from the lanes to an [`Archive`], on this machine or at a centre, and lets the
//! lanes drop it only once that has proven to hold it. The archive merges copies, tells the catalog, and takes each
//! recording from original to MP3 to tombstone.
//!
//! Every change goes the same way, so a crash anywhere leaves at worst a file too many:
//!
//! 1. New files are written to the stores, and read back.
//! 2. A deed is entered in the register, in one transaction with the chores that follow from it.
//! 3. The deed is written to the stores, and read back.
//! 4. What it replaces is removed, if all that replaces it is intact in every store.
//!
//! All calls block, and must not be made from an async task. See `docs/archive.md`.

mod audit;
mod backup;
mod bundle;
mod deed;
mod dossier;
mod fetch;
mod files;
mod filing;
#[cfg(test)]
mod fuzz;
mod history;
mod intake;
mod lanes;
mod life_cycle;
mod merging;
mod options;
mod period;
mod reactor;
mod register;
mod report;
mod scratch;
mod scrub;
mod settle;
mod shipping;
mod standing;
mod store;

use std::collections::{BTreeSet, HashMap};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

pub(crate) use audit::Audit;
pub use audit::Audited;
pub use bundle::{Bundled, verify_bundle};
use ed25519_dalek::SigningKey;
pub use fetch::Fetched;
pub use intake::{Proof, Receipt};
pub use life_cycle::Tending;
pub use options::{Bucket, Centre, Observer, Options, Place, StoreOptions};
use parking_lot::Mutex;
pub use period::Period;
pub use register::Node;
use register::{Duty, Location, Lock, Register};
pub use report::{Action, Report, Step};
pub use scratch::Scratch;
pub use scrub::Scrubbing;
pub use shipping::Shipper;
pub use standing::{Hold, Standing, Status, StoreStatus, Tier, Total};
pub use store::EncryptionKey;
use store::Store;

use crate::evidence::keys::{self, PublicKey};
use crate::evidence::{Layout, make_below};
use crate::{Error, RecordingId};

/// The store in a lane's folder, or in a backup.
const FOLDER: &str = "archive";
/// In a data folder or a backup: the public keys of other instances, one to a line.
const SIGNERS: &str = "signers";
const MAX_KEEPING: usize = 3;
/// Another instance may be compressing a long conference.
const LOCK_PATIENCE: Duration = Duration::from_secs(600);
const RETRY: Duration = Duration::from_secs(30);
const MAX_POSTPONED: usize = 100_000;

/// One machine's handle on an archive. Several may work on it at once.
pub struct Archive {
    options: Options,
    lanes: [Layout; 2],
    stores: Vec<Store>,
    register: Register,
    key: OnceLock<SigningKey>,
    /// Held while the register is compared with the stores.
    preparing: Mutex<()>,
    /// Recordings on which a duty failed, and when it is tried again.
    postponed: Mutex<HashMap<(u8, RecordingId), Instant>>,
    is_stopping: AtomicBool,
}

fn check(stores: &[Store]) -> Result<(), String> {
    let distinct = |text: fn(&Store) -> &String| stores.iter().map(text).collect::<BTreeSet<_>>().len() == stores.len();
    if !distinct(|store| &store.name) || !distinct(|store| &store.place) {
        Err("two stores have the same name or place; give each its own".into())
    } else if stores.iter().filter(|store| store.is_keeping()).count() > MAX_KEEPING {
        Err(format!("at most {MAX_KEEPING} stores can keep recordings; give `keeps = []` to one that is to be emptied"))
    } else if !stores.iter().any(|store| store.keeps_originals) || !stores.iter().any(|store| store.keeps_mp3) {
        Err("some store must keep \"original\", and some store \"mp3\"; change their `keeps`".into())
    } else {
        Ok(())
    }
}

impl Archive {
    /// Checks the options. No disk or socket is touched until it is needed.
    pub fn new(options: Options) -> Result<Self, Error> {
        if options.database.is_some() && options.stores.is_empty() {
            let why = "instances that share a database must share their stores; add an [[archive.store]]";
            return Err(Error::BadQuery(why.into()));
        }
        reactor::STEPS_BACK.store(options.is_idle, Ordering::Relaxed);
        let lanes = options.lanes();
        let in_lane = |(name, lane): (&str, &Layout)| StoreOptions::new(name, Place::Folder(lane.root.join(FOLDER)));
        let defaults: Vec<_> = ["data", "mirror"].into_iter().zip(&lanes).map(in_lane).collect();
        let chosen = if options.stores.is_empty() { &defaults } else { &options.stores };
        let mut stores = chosen.iter().map(|store| Store::new(store, &options)).collect::<Result<Vec<_>, _>>()?;
        check(&stores).map_err(Error::BadQuery)?;
        if let Some(backup) = &options.backup {
            Layout::for_reading(backup, None).map_err(|_| backup::none_in(backup))?;
            let mut store = Store::new(&in_lane(("the backup", &Layout::new(backup))), &options)?;
            (store.keeps_originals, store.keeps_mp3, store.is_read_only) = (false, false, true);
            stores.push(store);
        }
        let file = || Location::File(options.data.join("archive.sqlite"));
        Ok(Self {
            register: Register::new(options.database.clone().map_or_else(file, Location::Postgres)),
            options,
            lanes,
            stores,
            key: OnceLock::new(),
            preparing: Mutex::default(),
            postponed: Mutex::default(),
            is_stopping: AtomicBool::new(false),
        })
    }

    /// What it was made with.
    pub fn options(&self) -> &Options {
        &self.options
    }

    /// Whether there is an archive here: one is configured, or a hold or a pushed copy has begun one.
    pub fn is_in_use(&self) -> bool {
        let has_begun = || self.register.exists() || self.lanes.iter().any(|lane| lane.root.join(FOLDER).exists());
        self.options.asks_for_archive() || (self.options.centre.is_none() && has_begun())
    }

    /// Makes long calls return soon, with their work unfinished.
    pub fn stop(&self) {
        self.is_stopping.store(true, Ordering::Relaxed);
    }

    /// Room for a file that is on its way in or out.
    pub fn scratch(&self) -> Result<Scratch, Error> {
        Scratch::new(&self.options.data)
    }

    /// Each store's name, and why it cannot be used, as far as that is known without asking it.
    pub fn troubles(&self) -> Vec<(&str, Option<String>)> {
        self.stores.iter().map(|store| (&*store.name, store.trouble())).collect()
    }

    fn keeping(&self) -> impl Iterator<Item = &Store> {
        self.stores.iter().filter(|store| store.is_keeping())
    }

    fn is_over(&self, until: Option<Instant>) -> bool {
        self.is_stopping.load(Ordering::Relaxed) || until.is_some_and(|until| Instant::now() > until)
    }

    fn step(&self, what: &str) {
        self.options.on_step.iter().for_each(|tell| tell(what));
    }

    /// The key that signs this machine's recordings signs its deeds too.
    fn key(&self) -> Result<&SigningKey, Error> {
        if let Some(key) = self.key.get() {
            return Ok(key);
        }
        if let Some(key) = self.lanes.iter().find_map(|lane| keys::load(lane).ok()?.into_iter().next()) {
            return Ok(self.key.get_or_init(|| key));
        }
        let (lane, key) = (&self.lanes[0], keys::generate());
        make_below(&lane.root, &lane.keys())
            .and_then(|()| keys::store(lane, std::slice::from_ref(&key)))
            .map_err(Error::at(&lane.keys()))?;
        Ok(self.key.get_or_init(|| key))
    }

    /// The keys whose deeds are believed. None of them comes from a store or the database, where a stranger could add one.
    pub(crate) fn trusted(&self) -> BTreeSet<PublicKey> {
        let mut trusted: BTreeSet<_> = self.options.trusted_keys.iter().copied().collect();
        for lane in self.sources() {
            trusted.extend(keys::public_keys(&lane).unwrap_or_default());
            let listed = std::fs::read_to_string(lane.root.join(SIGNERS)).unwrap_or_default();
            trusted.extend(
                listed.split_whitespace().filter_map(|word| hex::FromHex::from_hex(word).ok() as Option<PublicKey>),
            );
        }
        trusted
    }

    /// The folders with sealed files on shelves: the lanes, and the backup.
    fn sources(&self) -> Vec<Layout> {
        self.lanes.iter().cloned().chain(self.options.backup.as_deref().map(Layout::new)).collect()
    }

    /// Waits for its turn at a duty, and makes sure that the register is whole. None if `until` came first.
    fn lock(&self, duty: Duty, until: Option<Instant>) -> Result<Option<Lock<'_>>, Error> {
        let began = Instant::now();
        loop {
            if let Some(lock) = self.register.try_lock(duty)? {
                return self.prepare().map(|()| Some(lock));
            } else if self.is_over(until) {
                return Ok(None);
            } else if began.elapsed() > LOCK_PATIENCE {
                return Err(Error::Archive(
                    "another instance has kept the archive busy for ten minutes; try again".into(),
                ));
            }
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    /// Does `work` at idle priority. It must not write to the register, where others would then wait for it.
    fn idly<T: Send>(&self, work: impl FnOnce() -> Result<T, Error> + Send) -> Result<T, Error> {
        let step_back = || {
            if self.options.is_idle {
                crate::run_when_idle();
            }
            work()
        };
        // Started from an idle thread, it would be one too.
        reactor::handle();
        std::thread::scope(|scope| {
            let thread = std::thread::Builder::new().name("archive-idle".into()).spawn_scoped(scope, step_back);
            let thread = thread.map_err(|error| Error::Archive(format!("cannot start a thread: {error}")))?;
            thread.join().unwrap_or_else(|_| Err(Error::Archive("it brings out a bug in Tocsin".into())))
        })
    }

    fn is_postponed(&self, duty: Duty, id: RecordingId) -> bool {
        self.postponed.lock().get(&(duty as u8, id)).is_some_and(|&until| Instant::now() < until)
    }

    /// So that one recording that keeps failing does not keep a server from the others.
    fn postpone(&self, duty: Duty, id: RecordingId, took: Duration) {
        let mut postponed = self.postponed.lock();
        if postponed.len() >= MAX_POSTPONED {
            postponed.clear();
        }
        if self.options.is_server {
            postponed.insert((duty as u8, id), Instant::now() + RETRY.max(100 * took).min(120 * RETRY));
        }
    }
}

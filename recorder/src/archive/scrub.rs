//! Reading all that is kept, and repairing it from a good copy.

use std::time::Instant;

use super::deed::Digest;
use super::dossier::Dossier;
use super::register::{Db, Duty, Lock};
use super::store::{Found, Store};
use super::{Action, Archive, Report};
use crate::{Error, RecordingId, UnixNanos};

const REFILLING: &str = "refilling ";

/// How to scrub.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Scrubbing {
    /// Only tells what it would do.
    pub is_dry_run: bool,
    /// Also removes each file from the stores where it does not belong, once it is intact in those where it does.
    pub moves: bool,
}

/// The facts `scrub` and `scrubbed` have how far a scrub in the background has come, and when the last one ended.
impl Db {
    /// Has the background start over at once.
    pub(super) fn begin_scrub(&mut self) -> Result<(), Error> {
        self.set_fact("scrub", "start")
    }

    /// Has a scrub fill a store that is new or has lost deeds. Until that ends, what it lacks is no sign of a removal.
    pub(super) fn begin_refill(&mut self, store: &Store) -> Result<(), Error> {
        self.set_fact(&format!("{REFILLING}{}", store.name), true)?;
        self.begin_scrub()
    }

    pub(super) fn is_refilling(&mut self, store: &Store) -> Result<bool, Error> {
        Ok(self.fact(&format!("{REFILLING}{}", store.name))? == Some(true))
    }

    fn end_scrub(&mut self) -> Result<(), Error> {
        self.set_fact("scrub", "")?;
        self.drop_facts(REFILLING)?;
        self.set_fact("scrubbed", UnixNanos::now())
    }

    pub(super) fn is_scrubbing(&mut self) -> Result<bool, Error> {
        Ok(self.fact::<String>("scrub")?.is_some_and(|reached| !reached.is_empty()))
    }
}

impl Archive {
    /// Checks every file in the lanes and the stores, and puts a good copy wherever one is damaged or missing.
    pub fn scrub(&self, how: Scrubbing, report: Report<'_>) -> Result<(), Error> {
        if !how.moves {
            self.idly(|| self.repair_lanes(how.is_dry_run, report))?;
        }
        if !self.is_in_use() {
            return Ok(());
        }
        if how.moves && !how.is_dry_run {
            self.check_stores_are_apart()?;
        }
        let (mut after, mut is_sound) = (None, true);
        loop {
            let Some(turn) = self.lock(Duty::Keeping, None)? else { return Ok(()) };
            if !how.is_dry_run {
                self.publish_all(None)?;
            }
            let page = self.register.with(|db| db.dossiers(after))?;
            let Some(last) = page.last() else { break };
            after = Some(last.id);
            self.idly(|| {
                page.iter().for_each(|dossier| is_sound &= self.scrub_one(&turn, dossier, &how, report));
                Ok(())
            })?;
            drop(turn);
            // Gives a server's own work its turn.
            std::thread::sleep(std::time::Duration::from_millis(25));
        }
        if is_sound && !how.is_dry_run { self.register.write(|db| db.end_scrub()) } else { Ok(()) }
    }

    /// Under a link, or a second name for a bucket, the surplus copy would be the only one.
    fn check_stores_are_apart(&self) -> Result<(), Error> {
        for store in self.keeping() {
            let key = format!("probes/{}", RecordingId::new(UnixNanos::now()));
            store.put(&key, Digest::of(key.as_bytes()), &mut key.as_bytes())?;
            let others = self.stores.iter().filter(|other| other.name != store.name);
            let seen: Result<Vec<_>, Error> = others.map(|other| Ok((other, other.get_small(&key)?.0))).collect();
            store.remove(&key)?;
            if let Some((other, _)) = seen?.into_iter().find(|(_, found)| *found != Found::Missing) {
                return Err(Error::BadQuery(format!(
                    "the stores {:?} and {:?} are one place, so nothing was moved; take one out of the config",
                    store.name, other.name
                )));
            }
        }
        Ok(())
    }

    fn scrub_one(&self, turn: &Lock<'_>, dossier: &Dossier, how: &Scrubbing, report: Report<'_>) -> bool {
        let deeds =
            self.check_deeds(dossier, how, report).map_err(|error| report(Action::Failed.of(dossier.id, error)));
        // A deed that is on its way keeps nothing from being repaired.
        self.settle(turn, dossier, how, report) && deeds.is_ok()
    }

    /// Has a scrub of the stores begin in the background of some instance.
    pub fn ask_for_scrub(&self) -> Result<(), Error> {
        if !self.is_in_use() {
            return Err(Error::BadQuery("there is no archive here; `tocsin archive scrub` checks the lanes".into()));
        }
        self.register.write(Db::begin_scrub)
    }

    /// Goes on with the scrub of the stores that is due, if any, for a while. Says whether there is no more to do.
    pub fn scrub_some(&self, until: Instant, report: Report<'_>) -> Result<bool, Error> {
        if !self.is_in_use() {
            return Ok(true);
        }
        self.prepare()?;
        let is_due = |db: &mut Db| {
            let last = db.fact::<UnixNanos>("scrubbed")?;
            Ok(db.is_scrubbing()?
                || last.is_none_or(|last| self.options.scrub_every.has_passed(last, UnixNanos::now())))
        };
        if !self.register.with(is_due)? {
            return Ok(true);
        }
        let Some(turn) = self.lock(Duty::Keeping, Some(until))? else { return Ok(true) };
        // With a store away, the pass would end without having looked at it.
        if !self.publish_all(Some(until))? || self.keeping().any(|store| store.trouble().is_some()) {
            return Ok(true);
        }
        let before = self.register.with(|db| db.fact::<String>("scrub"))?;
        let page =
            self.register.with(|db| db.dossiers(before.as_ref().and_then(|id| id.parse::<RecordingId>().ok())))?;
        let mut reached = None;
        self.idly(|| {
            for dossier in &page {
                if !self.scrub_one(&turn, dossier, &Scrubbing::default(), report)
                    && self.keeping().any(|store| store.trouble().is_some())
                {
                    break;
                }
                reached = Some(dossier.id);
                if self.is_over(Some(until)) {
                    break;
                }
            }
            Ok(())
        })?;
        self.register.write(|db| match reached {
            // It has been told to start over.
            _ if db.fact::<String>("scrub")? != before => Ok(()),
            Some(id) => db.set_fact("scrub", id),
            None if page.is_empty() => db.end_scrub(),
            None => Ok(()),
        })?;
        Ok(page.is_empty())
    }
}

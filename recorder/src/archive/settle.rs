//! Brings the stores into line with one dossier. It is the only code that removes a file from a store, and it finishes
//! what a crash or an outage left, repairs, refills and moves.

use super::deed::{Deed, Item, folder_of};
use super::dossier::{Dossier, Stage};
use super::store::{Found, Store};
use super::{Action, Archive, Lock, Report, Scrubbing};
use crate::Error;
use crate::evidence::signed::Signed;

impl Archive {
    /// Says whether the dossier is settled. `turn` is that at keeping.
    pub(super) fn settle(&self, turn: &Lock<'_>, dossier: &Dossier, how: &Scrubbing, report: Report<'_>) -> bool {
        let (mut trouble, mut is_whole) = (None, true);
        for entry in dossier.live() {
            match self.spread(dossier, &entry.item, how, report) {
                Ok(is_somewhere) => is_whole &= is_somewhere,
                Err(error) => trouble = Some(error),
            }
        }
        match trouble.map_or_else(|| if is_whole { self.clear_out(turn, dossier, how, report) } else { Ok(()) }, Err) {
            Ok(()) if is_whole => {
                report(Action::Checked.of(dossier.id, ""));
                return true;
            }
            Ok(()) => {}
            Err(error) => report(Action::Failed.of(dossier.id, error)),
        }
        false
    }

    /// Makes a file intact wherever it belongs. Says whether a good copy was left.
    fn spread(&self, dossier: &Dossier, item: &Item, how: &Scrubbing, report: Report<'_>) -> Result<bool, Error> {
        let (mut lacking, mut done) = (Vec::new(), Ok(true));
        for store in self.stores.iter().filter(|store| dossier.belongs_in(store)) {
            match store.check(&item.key(), item.digest) {
                Ok(Found::Intact) => {}
                Ok(found) => lacking.push((store, found)),
                Err(error) => done = Err(error),
            }
        }
        if lacking.is_empty() {
            return done;
        }
        let scratch = self.scratch()?;
        let Some(good) = self.find(item, scratch.path())? else {
            report(Action::Lost.of(dossier.id, item.lost()));
            return Ok(false);
        };
        for (store, found) in lacking {
            match if how.is_dry_run { Ok(()) } else { store.put_file(item, &good) } {
                Ok(()) => report(mended(found, store, &item.name(), dossier)),
                Err(error) => done = Err(error),
            }
        }
        done
    }

    /// Removes what the dossier no longer wants, now that all it does want has been found intact.
    fn clear_out(&self, turn: &Lock<'_>, dossier: &Dossier, how: &Scrubbing, report: Report<'_>) -> Result<(), Error> {
        let mut doomed = Vec::new();
        for store in self.stores.iter().filter(|store| !store.is_read_only) {
            let is_surplus = how.moves && !dossier.belongs_in(store);
            let unwanted = dossier
                .files
                .iter()
                .filter(|entry| if entry.is_removed { dossier.holds.is_empty() } else { is_surplus });
            if unwanted.clone().next().is_none() {
                continue;
            }
            for folder in dossier.ids().into_iter().map(folder_of) {
                for name in store.list(&folder)? {
                    // With the recording goes whatever a crash left of it.
                    if dossier.stage == Stage::Deleted || unwanted.clone().any(|entry| entry.item.name() == name) {
                        doomed.push((store, format!("{folder}/{name}"), name));
                    }
                }
            }
        }
        if !doomed.is_empty() && !how.is_dry_run {
            self.check_deeds(dossier, how, report)?;
            // As for a hold that has just been placed.
            self.register.with(|db| self.expect_unchanged(db, dossier))?;
        }
        for (store, key, name) in doomed {
            if !how.is_dry_run {
                turn.expect_held()?;
                store.remove(&key)?;
            }
            report(Action::Removed.of(dossier.id, format!("{name} from {}", store.name)));
        }
        Ok(())
    }

    /// Makes the dossier's deeds intact in every store. It is an error if one has yet to be given them.
    pub(super) fn check_deeds(&self, dossier: &Dossier, how: &Scrubbing, report: Report<'_>) -> Result<(), Error> {
        for store in self.keeping() {
            if self.published(store)? <= dossier.revision() && !how.is_dry_run {
                return Err(Error::Archive(
                    store.trouble().unwrap_or_else(|| format!("the store {:?} is behind", store.name)),
                ));
            }
            for &number in &dossier.deeds {
                let Some(text) = self.register.with(|db| db.deed(number))? else { continue };
                // Damage in the register must not spread.
                Signed::<Deed>::open(text.as_bytes()).map_err(super::register::failed)?;
                let found =
                    if how.is_dry_run { store.compare_deed(number, &text) } else { store.keep_deed(number, &text) }?;
                if found != Found::Intact {
                    report(mended(found, store, &format!("deed {number}"), dossier));
                }
            }
        }
        Ok(())
    }
}

fn mended(found: Found, store: &Store, what: &str, dossier: &Dossier) -> super::Step {
    let (action, verb) = match found {
        Found::Damaged => (Action::Repaired, "in"),
        Found::Stale => (Action::Copied, "under the current key in"),
        _ => (Action::Copied, "to"),
    };
    action.of(dossier.id, format!("{what} {verb} {}", store.name))
}

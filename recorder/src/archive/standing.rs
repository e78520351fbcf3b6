//! What people ask of the archive: where a recording stands, holding and restoring it, and how the whole is doing.

use serde::{Deserialize, Serialize};

use super::deed::{Act, folder_of};
use super::dossier::{Dossier, Stage};
use super::register::Duty;
use super::{Action, Archive, Node, Report};
use crate::{Error, RecordingId, UnixNanos};

const MAX_REASON: usize = 1000;

/// What is left of a recording.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Tier {
    /// Every packet, as it came.
    Original,
    /// An MP3, and the signed manifest.
    Mp3,
    /// A signed tombstone.
    Deleted,
}

/// A legal hold: the recording is neither compressed nor deleted.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Hold {
    /// Why.
    pub reason: String,
    /// Who placed it.
    pub by: String,
    /// When, in RFC 3339.
    pub since: String,
}

/// Where one recording stands.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Standing {
    /// The id under which it is listed.
    pub id: RecordingId,
    /// What is left of it.
    pub tier: Tier,
    /// The stores that have it, and `lanes` if they do.
    pub stores: Vec<String>,
    /// The first of its holds.
    pub hold: Option<Hold>,
    /// All holds on it.
    pub holds: Vec<Hold>,
    /// When it is to become an MP3, in RFC 3339.
    pub compress_at: Option<String>,
    /// When it is to be deleted, or was.
    pub delete_at: Option<String>,
    /// All that has happened to it, as it was signed.
    pub deeds: Vec<serde_json::Value>,
}

/// So many recordings.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Total {
    /// How many.
    pub recordings: u64,
    /// Their size in one store.
    pub bytes: u64,
}

/// How a store is doing.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct StoreStatus {
    /// What people call it.
    pub name: String,
    /// Its folder or URL.
    pub place: String,
    /// The tiers that belong in it.
    pub keeps: Vec<Tier>,
    /// The deeds that it has yet to be given.
    pub behind: u64,
    /// Why it cannot be used.
    pub trouble: Option<String>,
}

/// How the archive is doing.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// Recordings in their first period.
    pub original: Total,
    /// Recordings in their second.
    pub mp3: Total,
    /// Tombstones.
    pub deleted: u64,
    /// The length of the chain.
    pub deeds: u64,
    /// The hash of its last deed.
    pub head: Option<String>,
    /// Merges, listings, copies and removals that wait.
    pub chores: u64,
    /// Whether a scrub is under way in the background.
    pub is_scrubbing: bool,
    /// When the last scrub ended, in RFC 3339.
    pub scrubbed_at: Option<String>,
    /// The stores.
    pub stores: Vec<StoreStatus>,
    /// The recorders that push to it.
    pub nodes: Vec<Node>,
}

impl Archive {
    /// The dossier of a recording that the archive or the lanes have.
    fn known(&self, id: RecordingId) -> Result<(Dossier, bool), Error> {
        let (dossier, is_in_lanes) = (self.dossier(id)?, !self.in_lanes(id).is_empty());
        let dossier = dossier.or(is_in_lanes.then(|| Dossier::new(id)));
        Ok((dossier.ok_or_else(|| Error::UnknownRecording(id.to_string()))?, is_in_lanes))
    }

    /// Where a recording stands. It asks each store, but reads no file.
    pub fn standing(&self, id: RecordingId) -> Result<Standing, Error> {
        let (dossier, is_in_lanes) = self.known(id)?;
        let mut stores = Vec::from_iter(is_in_lanes.then(|| "lanes".to_owned()));
        if let Some(face) = dossier.playable().pop() {
            let has_it = |store: &&super::Store| {
                store.list(&folder_of(face.link.id)).is_ok_and(|names| names.contains(&face.name()))
            };
            stores.extend(self.stores.iter().filter(has_it).map(|store| store.name.clone()));
        }
        let mut deeds = Vec::new();
        for &number in &dossier.deeds {
            let text = self.register.with(|db| db.deed(number))?.unwrap_or_default();
            deeds.extend(text.lines().next().and_then(|json| serde_json::from_str(json).ok()));
        }
        let (compress_at, delete_at) = dossier.schedule(&self.options);
        let (tier, delete_at) = match dossier.stage {
            Stage::Deleted => (Tier::Deleted, Some(dossier.since)),
            _ => (if dossier.mp3().is_some() { Tier::Mp3 } else { Tier::Original }, delete_at),
        };
        let [compress_at, delete_at] = [compress_at, delete_at].map(|time| time.as_ref().map(UnixNanos::to_string));
        Ok(Standing {
            id: dossier.id,
            tier,
            stores,
            hold: dossier.holds.first().cloned(),
            holds: dossier.holds,
            compress_at,
            delete_at,
            deeds,
        })
    }

    /// Places a legal hold, beside any for other reasons. It may come before the archive has the recording.
    pub fn hold(&self, id: RecordingId, reason: &str, by: &str) -> Result<(), Error> {
        let reason = reason.trim();
        if !(1..=MAX_REASON).contains(&reason.chars().count()) {
            return Err(Error::BadQuery(format!("give the reason for the hold, in at most {MAX_REASON} characters")));
        }
        self.known(id)?;
        self.prepare()?;
        let act = Act::Held { reason: reason.into() };
        self.announce(self.register.write(|db| self.append(db, by, id, act))?.revision())
    }

    /// Releases the hold that was placed for `reason`, which is needed if there are several. Says whether any is left.
    pub fn release(&self, id: RecordingId, reason: Option<&str>, by: &str) -> Result<bool, Error> {
        let (dossier, _) = self.known(id)?;
        let reasons: Vec<_> = dossier.holds.iter().map(|hold| hold.reason.as_str()).collect();
        let reason = match (reason.map(str::trim), &reasons[..]) {
            (_, []) => return Ok(false),
            (None, &[only]) => only,
            (Some(given), _) if reasons.contains(&given) => given,
            _ => {
                let remedy = "name the one to end with `tocsin archive release --reason`";
                return Err(Error::BadQuery(format!("recording {id} is held for {reasons:?}; {remedy}")));
            }
        };
        self.prepare()?;
        Ok(!self.enact(&dossier, by, Act::Released { reason: reason.into() })?.holds.is_empty())
    }

    /// The recordings that are under a hold.
    pub fn holds(&self) -> Result<Vec<(RecordingId, Hold)>, Error> {
        if !self.is_in_use() {
            return Ok(Vec::new());
        }
        self.prepare()?;
        Ok(self
            .register
            .with(|db| db.held())?
            .into_iter()
            .flat_map(|Dossier { id, holds, .. }| holds.into_iter().map(move |hold| (id, hold)))
            .collect())
    }

    /// Makes a recording as whole as it can be. Its originals come back if they are all still somewhere, as in
    /// [`Options::backup`](super::Options::backup); if not, its MP3 comes back to the stores for originals too. Then
    /// every copy is checked and repaired.
    pub fn restore(&self, id: RecordingId, by: &str, report: Report<'_>) -> Result<(), Error> {
        if self.known(id)?.0.files.is_empty() {
            return Ok(());
        }
        let Some(turn) = self.lock(Duty::Keeping, None)? else {
            return Err(Error::Archive("the server is stopping".into()));
        };
        let (mut dossier, _) = self.known(id)?;
        dossier.expect_alive()?;
        if dossier.stage == Stage::Compressed {
            let originals = dossier.mp3().is_some() && self.bring_back(&dossier)?;
            if originals || !dossier.is_restored {
                dossier = self.enact(&dossier, by, Act::Restored { originals })?;
            }
        }
        let mut failure = None;
        let mut watch = |step: super::Step| {
            if matches!(step.action, Action::Lost | Action::Failed) {
                failure = Some(Error::Archive(step.detail.clone()));
            }
            report(step);
        };
        self.publish_all(None)?;
        self.settle(&turn, &dossier, &super::Scrubbing::default(), &mut watch);
        failure.map_or(Ok(()), Err)
    }

    /// Puts the originals back into the stores, if all can be found.
    fn bring_back(&self, dossier: &Dossier) -> Result<bool, Error> {
        let (scratch, mut found) = (self.scratch()?, Vec::new());
        for item in dossier.files.iter().map(|entry| entry.item).filter(|item| item.kind.is_sealed()) {
            let Some(path) = self.find(&item, scratch.path())? else { return Ok(false) };
            found.push((item, path));
        }
        found.iter().try_for_each(|(item, path)| self.place(&Dossier::new(dossier.id), item, path).map(drop))?;
        Ok(true)
    }

    /// The recorders that push to it.
    pub fn nodes(&self) -> Result<Vec<Node>, Error> {
        if self.is_in_use() { self.register.with(|db| db.nodes()) } else { Ok(Vec::new()) }
    }

    /// Takes a recorder that has been shut down for good off that list. Its recordings stay.
    pub fn forget_node(&self, name: &str) -> Result<(), Error> {
        let is_known = self.is_in_use() && self.register.write(|db| db.forget_node(name))?;
        let unknown = || Error::BadQuery(format!("there is no node {name:?}; `tocsin archive status` lists them"));
        is_known.then_some(()).ok_or_else(unknown)
    }

    /// How the archive is doing. None if there is none here. It counts all recordings, so it takes a while.
    pub fn status(&self) -> Result<Option<Status>, Error> {
        if !self.is_in_use() {
            return Ok(None);
        }
        self.prepare()?;
        let mut status = self.register.with(|db| {
            let [original, mp3, deleted] = db.totals()?.map(|(recordings, bytes)| Total { recordings, bytes });
            let (deeds, head) = db.head()?;
            Ok(Status {
                original,
                mp3,
                deleted: deleted.recordings,
                deeds,
                head: head.map(|hash| hex::encode(hash.0)),
                chores: db.count_chores()?,
                is_scrubbing: db.is_scrubbing()?,
                scrubbed_at: db.fact("scrubbed")?,
                stores: Vec::new(),
                nodes: db.nodes()?,
            })
        })?;
        for store in &self.stores {
            let keeps = [(store.keeps_originals, Tier::Original), (store.keeps_mp3, Tier::Mp3)];
            status.stores.push(StoreStatus {
                name: store.name.clone(),
                place: store.place.clone(),
                keeps: keeps.into_iter().filter_map(|(keeps, tier)| keeps.then_some(tier)).collect(),
                behind: if store.is_keeping() { status.deeds.saturating_sub(self.published(store)?) } else { 0 },
                trouble: store.trouble(),
            });
        }
        Ok(Some(status))
    }
}

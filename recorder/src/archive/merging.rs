//! Merging the copies in the archive, by the rules and with the code of the lanes.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::{self, Write};
use std::ops::RangeInclusive;
use std::path::Path;

use super::deed::{Act, Item, Kind};
use super::dossier::{Dossier, Entry, Stage};
use super::register::Chore;
use super::{Action, Archive, Report};
use crate::block::Packer;
use crate::evidence::sealed::{self, FORMAT, HEADER, SealedFile};
use crate::evidence::{ChainId, Content, FileName, Link, Manifest};
use crate::merge::Input;
use crate::timeline::Summariser;
use crate::twins::{Card, Desk, Hour, Index, Neighbours, Shelves, Union, gather, hour_of};
use crate::{Error, RecordingId};

/// A union of the archive is in no ledger. Its deed names it.
const NO_CHAIN: ChainId = RecordingId([0; 16]);
const PIECE: usize = 256 << 10;
/// One to merge, one to tie, and two in case a copy comes meanwhile.
const ROUNDS: usize = 4;

/// The dossiers that have to do with one call.
struct Cabinet<'a> {
    archive: &'a Archive,
    index: Index,
    /// By each of their ids.
    owners: BTreeMap<RecordingId, RecordingId>,
    dossiers: BTreeMap<RecordingId, Dossier>,
    files: BTreeMap<FileName, (Entry, Manifest)>,
    /// The search cannot fail, so what kept it from seeing all is put here.
    failure: RefCell<Option<Error>>,
}

impl Cabinet<'_> {
    fn add(&mut self, id: RecordingId) -> Result<(), Error> {
        if self.owners.contains_key(&id) {
            return Ok(());
        }
        let Some(dossier) = self.archive.register.with(|db| db.dossier(id))? else { return Ok(()) };
        self.owners.extend(dossier.ids().into_iter().map(|own| (own, dossier.id)));
        let counts =
            |entry: &&Entry| dossier.stage == Stage::Original && matches!(entry.item.kind, Kind::Copy | Kind::Union);
        for entry in dossier.live().filter(counts) {
            let (name, manifest) = (entry.item.link.file_name(), self.archive.manifest(&dossier, &entry.item.link)?);
            self.index.touch(hour_of(name.id));
            self.index.add(name, Card::of(&manifest));
            self.files.insert(name, (*entry, manifest));
        }
        self.dossiers.insert(dossier.id, dossier);
        Ok(())
    }

    fn add_neighbours(&mut self, id: RecordingId, card: &Card) -> Result<(), Error> {
        let mut ids = BTreeSet::new();
        self.archive.register.with(|db| {
            card.sought().into_iter().try_for_each(|clue| db.with_clue(clue, id.time()).map(|found| ids.extend(found)))
        })?;
        ids.into_iter().try_for_each(|id| self.add(id))
    }

    /// The neighbours that a dossier does not name yet. A recorder's manifest has only those that it had itself.
    fn ties(&mut self, id: RecordingId) -> Result<Option<Act>, Error> {
        let dossier = self.dossiers[&id].clone();
        let (mut legs, mut linked, mut known) = (BTreeSet::new(), BTreeSet::new(), dossier.ids());
        known.extend(dossier.legs.iter().chain(&dossier.linked));
        for name in
            dossier.live().filter(|entry| entry.item.kind == Kind::Copy).map(|entry| entry.item.link.file_name())
        {
            let Some(manifest) = self.peek(name) else { continue };
            let neighbours = self.neighbours(name.id, &Card::of(&manifest));
            legs.extend(neighbours.legs);
            linked.extend(neighbours.twins.iter().map(|twin| self.index.listed_as(twin.id)));
            known.extend(&manifest.recording.legs);
            known.extend(manifest.recording.linked.iter().filter_map(|other| other.parse::<RecordingId>().ok()));
        }
        self.check()?;
        let [legs, linked] = [legs, linked].map(|ids| ids.difference(&known).copied().collect::<Vec<_>>());
        Ok((!legs.is_empty() || !linked.is_empty()).then_some(Act::Tied { legs, linked }))
    }

    fn note<T>(&self, result: Result<T, Error>) -> Option<T> {
        result.map_err(|error| self.failure.replace(Some(error))).ok()
    }

    fn check(&self) -> Result<(), Error> {
        self.failure.take().map_or(Ok(()), Err)
    }
}

impl Shelves<'static> for Cabinet<'_> {
    fn index(&self) -> &Index {
        &self.index
    }

    /// A dossier comes with all its copies and unions.
    fn load(&mut self, _: RangeInclusive<Hour>) {}

    fn neighbours(&mut self, id: RecordingId, card: &Card) -> Neighbours {
        let added = self.add_neighbours(id, card);
        self.note(added);
        self.index.neighbours(id, card)
    }

    fn peek(&self, name: FileName) -> Option<Manifest> {
        self.files.get(&name).map(|(_, manifest)| manifest.clone())
    }

    fn open(&self, name: FileName) -> Option<(Link, Manifest, Input<'static>)> {
        let (entry, _) = self.files.get(&name)?;
        // The file lives on, without a name, for as long as it is open.
        let file = self.note(self.archive.scratch().and_then(|scratch| {
            let path = self.archive.obtain(&entry.item, scratch.path())?;
            SealedFile::open(&path).map_err(Error::at(&path))
        }))?;
        let input = Input { range: file.blocks(), file: Box::new(file.file), copies: Vec::new(), sealed: true };
        Some((file.link, file.manifest, input))
    }

    fn is_retired(&self, _: FileName) -> bool {
        false
    }

    fn seniority(&self, link: &Link) -> (ChainId, u64) {
        (NO_CHAIN, self.files.get(&link.file_name()).map_or(u64::MAX, |(entry, _)| entry.deed))
    }
}

impl Archive {
    /// Merges a recording with its twins, and ties it to its other neighbours. The caller is on filing duty.
    ///
    /// Of two copies that reach two instances at once, each is entered before it is looked at, so whichever is looked at
    /// first finds the other, or is found by it.
    pub(super) fn merge(&self, id: RecordingId, report: Report<'_>) -> Result<(), Error> {
        let mut done = Ok(true);
        for _ in 0..ROUNDS {
            done = self.merge_once(id, report);
            if matches!(done, Ok(true)) {
                break;
            }
        }
        done.map(drop)
    }

    /// Says whether there was nothing to merge.
    fn merge_once(&self, id: RecordingId, report: Report<'_>) -> Result<bool, Error> {
        let (index, owners, dossiers, files, failure) = Default::default();
        let mut cabinet = Cabinet { archive: self, index, owners, dossiers, files, failure };
        cabinet.add(id)?;
        let Some(id) = cabinet.owners.get(&id).copied().filter(|_| !cabinet.files.is_empty()) else { return Ok(true) };
        // First, or a twin that comes after the search for copies would be tied to it instead of merged.
        let ties = cabinet.ties(id)?;
        let mut desk = Desk::default();
        let union =
            gather(&mut cabinet, &mut desk, id).and_then(|members| Union::plan(&cabinet, &mut desk, id, &members));
        cabinet.check()?;
        match union {
            Ok(Some(union)) => return self.seal(&cabinet, &union, report).map(|()| false),
            Ok(None) => {}
            // Trying again would not help.
            Err(error) => {
                report(Action::Failed.of(id, format!("it was not merged with its copies: {error}. All are kept")))
            }
        }
        ties.map(|ties| self.enact(&cabinet.dossiers[&id], &self.options.node, ties)).transpose().map(|_| true)
    }

    fn seal(&self, cabinet: &Cabinet<'_>, union: &Union<'_>, report: Report<'_>) -> Result<(), Error> {
        let scratch = self.scratch()?;
        let (path, key) = (scratch.path().join("union"), self.key()?);
        let earlier = union.earlier.iter().filter_map(|name| Some(cabinet.files.get(name)?.0.item.link)).collect();
        let (link, manifest) = write(union, earlier, &self.options.node, key, &path).map_err(Error::at(&path))?;
        let file = Item::of(Kind::Union, link, &path)?;
        let is_everywhere = self.place(&Dossier::new(union.id), &file, &path)?;
        let owners: BTreeSet<_> = union.links().filter_map(|link| cabinet.owners.get(&link.id).copied()).collect();
        let deed = self.register.write(|db| {
            owners.iter().try_for_each(|owner| self.expect_unchanged(db, &cabinet.dossiers[owner]))?;
            let absorbed = owners.iter().copied().filter(|&owner| owner != union.id).collect();
            let dossier = self.append(db, &self.options.node, union.id, Act::Merged { file, absorbed })?;
            db.add_manifest(&dossier, link.file_name(), &manifest)?;
            if is_everywhere {
                db.finish_chore(Chore::Settle, dossier.revision())?;
            }
            Ok(dossier.revision())
        })?;
        report(Action::Merged.of(union.id, format!("{} copies", union.originals.len())));
        self.announce(deed)
    }
}

/// The same copies give the same file, so that one which a crash left without its deed is simply written again.
fn write(
    union: &Union<'_>,
    earlier: Vec<Link>,
    node: &str,
    key: &ed25519_dalek::SigningKey,
    path: &Path,
) -> io::Result<(Link, Manifest)> {
    let (mut file, mut hasher, mut records) = (File::create(path)?, blake3::Hasher::new(), 0);
    let mut summariser = Summariser::new(union.id, union.version, node, &union.sources());
    let mut packer = Packer::new(union.id.salt(), HEADER.to_vec());
    let mut flush = |piece: Vec<u8>| {
        hasher.update(&piece);
        file.write_all(&piece)
    };
    union.weave.emit(&mut |record, copies| {
        records += 1;
        summariser.push(record, copies);
        packer.push(record, copies);
        if packer.closed_len().is_some_and(|len| len >= PIECE) { flush(packer.take()) } else { Ok(()) }
    })?;
    flush(packer.take())?;
    let mut manifest = Manifest {
        format: FORMAT,
        chain: NO_CHAIN,
        sequence: 0,
        previous: None,
        supersedes: union.links().chain(earlier).collect(),
        originals: Vec::new(),
        fingerprint: None,
        landmarks: Vec::new(),
        sealed_at: union.originals.iter().map(|original| original.manifest.sealed_at).max().unwrap_or_default(),
        public_key: key.verifying_key().to_bytes(),
        content: Content { bytes: hasher.count(), records, blake3: hasher.finalize().into() },
        recording: summariser.finish(),
    };
    union.amend(&mut manifest);
    manifest.recording.conversation = manifest.recording.legs.iter().min().map(|&leg| leg.min(union.id));
    let (ending, link) = sealed::sign(&manifest, key);
    file.write_all(&ending).map(|()| (link, manifest))
}

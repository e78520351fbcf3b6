//! A lane's files, as its clerk works on them. Every call here can hang on the disk.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use ed25519_dalek::SigningKey;

use super::trays::Trays;
use super::{Duty, Lane};
use crate::RecordingId;
use crate::evidence::sealed::SealedFile;
use crate::evidence::{FileName, Layout, Link, Manifest, if_found, is_damage, keys, ledger, names_in, sync_path};

/// More files than this are synced with one call for their whole filesystem.
const MAX_SINGLE_SYNCS: usize = 16;
/// That call also writes what other programs have left unwritten, and shows no progress meanwhile.
const GROUP_SYNC_GRACE: Duration = Duration::from_secs(30);
/// On FUSE it does nothing, and on the network filesystems NFS, CIFS and SMB2 it cannot be relied on.
const NO_GROUP_SYNC: [u32; 4] = [0x6573_5546, 0x6969, 0xff53_4d42, 0xfe53_4d42];
/// With less than this, a lane that was full would only fail again.
const ROOM_TO_JOIN: u64 = 256 << 10;

pub(crate) struct Store {
    pub(super) lane: Arc<Lane>,
    /// Of the folder, when the lane joined.
    generation: u64,
    /// How far each segment has been swept.
    pub(super) swept: HashMap<String, u64>,
    pub(super) trays: Trays,
    /// Segments that have been swept to their end.
    pub(super) spent: BTreeSet<String>,
    /// Parts that have grown since the last checkpoint.
    pub(super) unsynced: HashSet<RecordingId>,
}

/// What a lane has of a recording that may have been sealed before.
#[derive(Default)]
pub(crate) struct Shelved {
    /// Counts damaged and retired files too, so that their names are not used again.
    pub(crate) highest_version: u32,
    pub(crate) intact: Vec<(Link, Manifest)>,
}

impl Store {
    pub(crate) fn new(lane: Arc<Lane>) -> Self {
        Self {
            lane,
            generation: 0,
            swept: HashMap::new(),
            trays: Trays::default(),
            spent: BTreeSet::new(),
            unsynced: HashSet::new(),
        }
    }

    pub(crate) fn layout(&self) -> &Layout {
        &self.lane.layout
    }

    /// Shows that a long job is slow, not stalled.
    pub(crate) fn progress(&self) {
        self.lane.progress();
    }

    /// Takes the folder into use, and finishes what a crash left half done. Returns its keys and its newest recording.
    pub(crate) fn join(&mut self) -> io::Result<(Vec<SigningKey>, Option<Link>)> {
        let generation = self.lane.attach()?;
        if std::mem::replace(&mut self.generation, generation) != generation {
            self.distrust_parts();
        }
        self.recover_staging()?;
        if self.check()? < ROOM_TO_JOIN {
            return Err(io::ErrorKind::StorageFull.into());
        }
        let probe = self.layout().staging().join("probe");
        fs::write(&probe, [0; 4096]).and_then(|()| sync_path(&probe)).and_then(|()| fs::remove_file(&probe))?;
        Ok((keys::load(self.layout())?, ledger::head(self.layout())?))
    }

    /// Fails if the folder is not the one that joined. Returns the free space.
    pub(crate) fn check(&self) -> io::Result<u64> {
        if self.lane.attach()? != self.generation {
            return Err(io::ErrorKind::NotFound.into());
        }
        let disk = rustix::fs::statvfs(&self.layout().root)?;
        // Some filesystems do not say how large they are.
        let free = if disk.f_blocks == 0 { u64::MAX } else { disk.f_bavail.saturating_mul(disk.f_frsize) };
        self.lane.counters.free_bytes.set(free);
        Ok(free)
    }

    /// After an error, what was appended to parts may be gone. The segments are still there, and are swept again.
    pub(crate) fn distrust_parts(&mut self) {
        self.trays = Trays::default();
        self.swept.clear();
        self.spent.clear();
    }

    /// The recordings that have a part here.
    pub(crate) fn parts(&self) -> io::Result<Vec<RecordingId>> {
        let names = names_in(&self.layout().parts())?;
        Ok(names.iter().filter_map(|name| name.strip_suffix(".part")?.parse().ok()).collect())
    }

    /// The length of each one's part; zero if it has none.
    pub(crate) fn part_lengths(&self, ids: &[RecordingId]) -> io::Result<Vec<u64>> {
        let length = |&id| {
            self.progress();
            Ok(if_found(fs::metadata(self.layout().part(id)))?.map_or(0, |part| part.len()))
        };
        ids.iter().map(length).collect()
    }

    pub(crate) fn remove_parts(&mut self, ids: &[RecordingId]) -> io::Result<()> {
        ids.iter().try_for_each(|&id| {
            self.progress();
            self.unsynced.remove(&id);
            if_found(fs::remove_file(self.layout().part(id))).map(drop)
        })
    }

    /// The sealed versions of each of `ids`, checked in full.
    pub(crate) fn shelved(&self, ids: &[RecordingId]) -> io::Result<BTreeMap<RecordingId, Shelved>> {
        let mut found: BTreeMap<_, _> = ids.iter().map(|&id| (id, Shelved::default())).collect();
        for shelf in ids.iter().map(|&id| self.layout().shelf(id)).collect::<BTreeSet<_>>() {
            for entry in names_in(&shelf)? {
                let Some(name) = FileName::parse(&entry.replace(".retired", ".tocsin")) else { continue };
                let Some(shelved) = found.get_mut(&name.id) else { continue };
                shelved.highest_version = shelved.highest_version.max(name.version);
                let file = if_found(self.open_intact(&shelf.join(name.to_string())))?.flatten();
                let file = file.filter(|file| file.link.file_name() == name);
                shelved.intact.extend(file.map(|file| (file.link, file.manifest)));
            }
        }
        Ok(found)
    }

    /// None if the file is damaged.
    pub(crate) fn open_intact(&self, path: &Path) -> io::Result<Option<SealedFile>> {
        match SealedFile::open(path).and_then(|file| file.check(|| self.progress()).map(|()| file)) {
            Err(error) if is_damage(&error) => Ok(None),
            opened => opened.map(Some),
        }
    }

    /// Makes `files` last, and their names in `folder`.
    pub(super) fn sync_all(&self, files: &[PathBuf], folder: &Path) -> io::Result<()> {
        let folder = File::open(folder)?;
        if files.len() > MAX_SINGLE_SYNCS && !NO_GROUP_SYNC.contains(&(rustix::fs::fstatfs(&folder)?.f_type as u32)) {
            self.lane.busy(Duty::Archive, Some(Instant::now() + GROUP_SYNC_GRACE));
            rustix::fs::syncfs(&folder)?;
        } else {
            for file in files {
                self.progress();
                sync_path(file)?;
            }
        }
        self.progress();
        folder.sync_all()
    }
}

//! A folder of sound files, each decoded once for each sample rate. Its disk may stall, so each is read on a thread of
//! its own, and what was last read serves in its place.

mod cache;
mod disk;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use parking_lot::Mutex;
use tocsin_dsp::sound;

use self::cache::{Cache, Key, Version};
use self::disk::{Disk, Timed};
use crate::engine::Refusal;

const MAX_SECONDS: u32 = 600;
/// How long the disk is waited for where there is something to fall back on.
pub(crate) const BRIEFLY: Duration = Duration::from_secs(2);
/// And where there is not.
pub(crate) const AT_LENGTH: Duration = Duration::from_secs(10);

/// Why a name gives no sound.
#[derive(Clone)]
pub(crate) struct Miss {
    pub(crate) why: String,
    /// The file is there, and cannot be played.
    pub(crate) is_unfit: bool,
}

type Found = Result<Arc<[i16]>, Miss>;

pub(crate) struct Sounds(Arc<Folder>);

struct Folder {
    path: PathBuf,
    disk: Disk,
    cache: Mutex<Cache>,
    /// Held while a file is decoded, so that many calls that ask for one file decode it once.
    decoding: Mutex<()>,
}

impl Miss {
    fn new(name: &str, cause: &str, is_unfit: bool) -> Self {
        Self { why: format!("cannot play {name:?}: {cause}"), is_unfit }
    }
}

impl Folder {
    /// A file outside the folder is the same as one that does not exist.
    fn find(&self, name: &str) -> Option<Version> {
        let folder = self.path.canonicalize().ok()?;
        let path = folder.join(name).canonicalize().ok().filter(|path| path.starts_with(&folder))?;
        let facts = path.metadata().ok().filter(|facts| facts.is_file())?;
        Some((path, facts.modified().ok(), facts.len()))
    }

    fn decode(&self, (name, rate): &Key, path: &Path) -> Result<Arc<[i16]>, String> {
        let file = self.disk.timed(|| File::open(path)).map_err(|error| error.to_string())?;
        let extension = path.extension().and_then(|extension| extension.to_str());
        let mut reader = sound::Reader::open(Timed(file, &self.disk), extension).map_err(|error| error.to_string())?;
        let samples = reader.read_mono(*rate, MAX_SECONDS).map_err(|error| error.to_string())?;
        if reader.is_cut_short() || reader.is_damaged() {
            tracing::warn!("the sound file {name:?} is cut short or damaged; what it has is played");
        }
        // Closing a file reaches the disk too.
        self.disk.timed(|| drop(reader));
        Ok(samples.into())
    }

    /// It blocks for as long as the disk does.
    fn read(&self, key: &Key) -> Found {
        let Some(version) = self.disk.timed(|| self.find(&key.0)) else {
            let cause = format!("there is no such file in {}, the folder that --sounds names", self.path.display());
            let found = Err(Miss::new(&key.0, &cause, false));
            self.cache.lock().keep(key, found.clone(), None);
            return found;
        };
        let cached = || self.cache.lock().get(key, Some(&version));
        cached().unwrap_or_else(|| {
            let _turn = self.decoding.lock();
            cached().unwrap_or_else(|| {
                let found = self.decode(key, &version.0).map_err(|cause| Miss::new(&key.0, &cause, true));
                self.cache.lock().keep(key, found.clone(), Some(version.clone()));
                found
            })
        })
    }
}

impl Sounds {
    pub(crate) fn new(path: PathBuf) -> Self {
        Self(Arc::new(Folder { path, disk: Disk::default(), cache: Mutex::default(), decoding: Mutex::default() }))
    }

    /// The file `name` in the folder as it is or, if the disk does not answer, as it was. It blocks while that is decoded.
    pub(crate) fn load(&self, name: &str, rate: u32) -> Result<Arc<[i16]>, Refusal> {
        self.look_for(name, rate).map_err(|miss| Refusal::Invalid(miss.why))
    }

    /// The same, for whoever can do without a file that is not there.
    pub(crate) fn look_for(&self, name: &str, rate: u32) -> Found {
        let known = self.recall(name, rate);
        self.read(name, rate, if known.is_some() { BRIEFLY } else { AT_LENGTH }).or(known).unwrap_or_else(|| {
            Err(Miss::new(name, &format!("the disk of {} does not answer", self.0.path.display()), false))
        })
    }

    /// What `name` gave last.
    pub(crate) fn recall(&self, name: &str, rate: u32) -> Option<Found> {
        self.0.cache.lock().get(&(name.to_owned(), rate), None)
    }

    /// `None` if the disk does not answer in time. While it has stalled for that long, it is not even asked.
    pub(crate) fn read(&self, name: &str, rate: u32, patience: Duration) -> Option<Found> {
        if self.0.disk.has_stalled_for(patience) {
            return None;
        }
        let (folder, key, (sender, answer)) = (self.0.clone(), (name.to_owned(), rate), mpsc::channel());
        std::thread::Builder::new().name("sounds".into()).spawn(move || drop(sender.send(folder.read(&key)))).ok()?;
        match self.0.disk.wait_for(&answer, patience) {
            Ok(found) => Some(found),
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => Some(Err(Miss::new(name, "its decoder has failed", true))),
        }
    }

    /// Decodes a file that came inside a message. It blocks.
    pub(crate) fn decode(bytes: Vec<u8>, rate: u32) -> Result<Arc<[i16]>, Refusal> {
        let samples = sound::load(std::io::Cursor::new(bytes), None, rate, MAX_SECONDS);
        samples.map(Arc::from).map_err(|error| Refusal::Invalid(format!("cannot play the blob: {error}")))
    }
}

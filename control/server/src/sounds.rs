//! The sound files that may be played, each decoded once for each sample rate.

use std::collections::VecDeque;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::SystemTime;

use tocsin_dsp::sound;

use crate::engine::Refusal;

const MAX_SECONDS: u32 = 600;
const MAX_CACHED_SAMPLES: usize = 64 << 20;

/// A file as it was when it was decoded, and the rate that it was decoded to.
type Version = (PathBuf, Option<SystemTime>, u64, u32);

#[derive(Debug)]
pub(crate) struct Sounds {
    folder: PathBuf,
    /// The most recently used last. It stays locked while a file is decoded, so that many calls asking for one file
    /// decode it once.
    cache: Mutex<VecDeque<(Version, Arc<[i16]>)>>,
}

impl Sounds {
    pub(crate) fn new(folder: PathBuf) -> Self {
        Self { folder, cache: Mutex::default() }
    }

    /// Reads `name`, which must lead to a file inside the folder. It blocks.
    pub(crate) fn load(&self, name: &str, rate: u32) -> Result<Arc<[i16]>, Refusal> {
        let failed = |cause: String| Refusal::Invalid(format!("cannot play {name:?}: {cause}"));
        let path = self.find(name).map_err(failed)?;
        let facts = path.metadata().map_err(|error| failed(error.to_string()))?;
        let version = (path, facts.modified().ok(), facts.len(), rate);
        let mut cache = self.cache.lock().unwrap_or_else(PoisonError::into_inner);
        let cached = cache.iter().position(|(known, _)| *known == version).and_then(|index| cache.remove(index));
        let samples = match cached {
            Some((_, samples)) => samples,
            None => {
                let file = File::open(&version.0).map_err(|error| failed(error.to_string()))?;
                let extension = version.0.extension().and_then(|extension| extension.to_str());
                let mut reader = sound::Reader::open(file, extension).map_err(|error| failed(error.to_string()))?;
                let samples = reader.read_mono(rate, MAX_SECONDS).map_err(|error| failed(error.to_string()))?;
                if reader.is_cut_short() || reader.is_damaged() {
                    tracing::warn!("the sound file {name:?} is cut short or damaged; what it has is played");
                }
                samples.into()
            }
        };
        cache.push_back((version, samples.clone()));
        while cache.len() > 1024 || cache.iter().map(|(_, samples)| samples.len()).sum::<usize>() > MAX_CACHED_SAMPLES {
            cache.pop_front();
        }
        Ok(samples)
    }

    /// Decodes a file that came inside a message. It blocks.
    pub(crate) fn decode(bytes: Vec<u8>, rate: u32) -> Result<Arc<[i16]>, Refusal> {
        let samples = sound::load(std::io::Cursor::new(bytes), None, rate, MAX_SECONDS);
        samples.map(Arc::from).map_err(|error| Refusal::Invalid(format!("cannot play the blob: {error}")))
    }

    /// A file outside the folder gets the same answer as one that does not exist.
    fn find(&self, name: &str) -> Result<PathBuf, String> {
        let inside =
            |folder: PathBuf| folder.join(Path::new(name)).canonicalize().ok().filter(|path| path.starts_with(folder));
        let path = self.folder.canonicalize().ok().and_then(inside).filter(|path| path.is_file());
        path.ok_or_else(|| {
            format!("there is no such file in {}, the folder that --sounds names", self.folder.display())
        })
    }
}

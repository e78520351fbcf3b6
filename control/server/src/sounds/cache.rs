//! What each name gave last, at each sample rate.

use std::collections::HashMap;
use std::path::PathBuf;
use std::time::SystemTime;

use super::Found;

const MAX_NAMES: usize = 16_384;
/// Names come from requests, so one that is longer is not kept.
const MAX_NAME: usize = 512;
const MAX_SAMPLES: usize = 64 << 20;

/// A name and a sample rate.
pub(super) type Key = (String, u32);
/// A file as it was when it was decoded.
pub(super) type Version = (PathBuf, Option<SystemTime>, u64);

struct Entry {
    found: Found,
    /// `None` for a miss.
    version: Option<Version>,
    last_use: u64,
}

#[derive(Default)]
pub(super) struct Cache {
    entries: HashMap<Key, Entry>,
    samples: usize,
    uses: u64,
}

impl Entry {
    fn samples(&self) -> usize {
        self.found.as_ref().map_or(0, |sound| sound.len())
    }
}

impl Cache {
    /// With `version`, only what was decoded from that.
    pub(super) fn get(&mut self, key: &Key, version: Option<&Version>) -> Option<Found> {
        let entry = self.entries.get_mut(key).filter(|it| version.is_none() || it.version.as_ref() == version)?;
        self.uses += 1;
        entry.last_use = self.uses;
        Some(entry.found.clone())
    }

    pub(super) fn keep(&mut self, key: &Key, found: Found, version: Option<Version>) {
        if key.0.len() > MAX_NAME {
            return;
        }
        self.uses += 1;
        let entry = Entry { version: version.filter(|_| found.is_ok()), found, last_use: self.uses };
        self.samples += entry.samples();
        self.samples -= self.entries.insert(key.clone(), entry).map_or(0, |old| old.samples());
        while self.samples > MAX_SAMPLES {
            self.evict(|entry| entry.found.is_ok());
        }
        // Requests for files that are not there must not push out those that are.
        if self.entries.len() > MAX_NAMES {
            self.evict(|entry| entry.found.is_err());
        }
    }

    /// Forgets the least recently used, of those that are `preferred` if there are any.
    fn evict(&mut self, preferred: impl Fn(&Entry) -> bool) {
        let oldest = self.entries.iter().min_by_key(|(_, entry)| (!preferred(entry), entry.last_use));
        if let Some(key) = oldest.map(|(key, _)| key.clone()) {
            self.samples -= self.entries.remove(&key).map_or(0, |old| old.samples());
        }
    }
}

//! A folder of sound files on a disk that may stall. Each is read on a thread of its own, and remembered.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use super::{RATE, lock};
use crate::sounds::Sounds;

/// How long the disk is waited for where there is something to fall back on.
pub(super) const BRIEFLY: Duration = Duration::from_secs(2);
/// And where there is not. A long file must have time to be decoded.
pub(super) const AT_LENGTH: Duration = Duration::from_secs(10);
const MAX_NAMES: usize = 16_384;
const MAX_SAMPLES: usize = 64 << 20;

#[derive(Clone)]
pub(super) struct Miss {
    pub(super) why: String,
    /// The file is there, and is no sound.
    pub(super) is_unfit: bool,
}

type Found = Result<Arc<[i16]>, Miss>;

#[derive(Default)]
struct Memory {
    /// What each name gave last.
    found: HashMap<String, Found>,
    samples: usize,
    /// When each read that is under way began, the oldest first.
    reads: Vec<Instant>,
}

impl Memory {
    fn end_read(&mut self, began: Instant) {
        if let Some(place) = self.reads.iter().position(|at| *at == began) {
            self.reads.remove(place);
        }
    }

    fn keep(&mut self, name: String, found: Found) {
        let samples = |found: &Found| found.as_ref().map_or(0, |sound| sound.len());
        self.samples -= self.found.remove(&name).as_ref().map_or(0, samples);
        if self.samples > MAX_SAMPLES || self.found.len() >= MAX_NAMES {
            (self.found, self.samples) = (HashMap::new(), 0);
        }
        self.samples += samples(&found);
        self.found.insert(name, found);
    }
}

#[derive(Clone)]
pub(super) struct Shelf {
    sounds: Arc<Sounds>,
    folder: PathBuf,
    memory: Arc<Mutex<Memory>>,
}

impl Shelf {
    pub(super) fn new(sounds: Arc<Sounds>, folder: PathBuf) -> Self {
        Self { sounds, folder, memory: Arc::default() }
    }

    /// What `name` gave last.
    pub(super) fn recall(&self, name: &str) -> Option<Found> {
        lock(&self.memory).found.get(name).cloned()
    }

    /// `None` if the disk does not answer in time. While an earlier read has taken that long, no other is begun.
    pub(super) fn read(&self, name: &str, patience: Duration) -> Option<Found> {
        let mut memory = lock(&self.memory);
        if memory.reads.first().is_some_and(|began| began.elapsed() >= patience) {
            return None;
        }
        let (began, shelf, name, (sender, answer)) = (Instant::now(), self.clone(), name.to_owned(), mpsc::channel());
        memory.reads.push(began);
        drop(memory);
        let reading = Reading(self.memory.clone(), began);
        let read = move || {
            let found = shelf.sounds.load(&name, RATE);
            let found =
                found.map_err(|why| Miss { why: why.to_string(), is_unfit: shelf.folder.join(&name).is_file() });
            lock(&shelf.memory).keep(name, found.clone());
            drop(reading);
            drop(sender.send(found));
        };
        std::thread::Builder::new().name("sounds".into()).spawn(read).ok()?;
        answer.recv_timeout(patience).ok()
    }

    /// The file as it is or, if the disk does not answer, as it was. It blocks, but not for long.
    pub(super) fn load(&self, name: &str) -> Found {
        let known = self.recall(name);
        self.read(name, if known.is_some() { BRIEFLY } else { AT_LENGTH }).or(known).unwrap_or_else(|| {
            let why = format!("cannot play {name:?}: the disk of {} does not answer", self.folder.display());
            Err(Miss { why, is_unfit: false })
        })
    }
}

/// A read is under way until this is dropped, also by a thread that cannot be started or that panics.
struct Reading(Arc<Mutex<Memory>>, Instant);

impl Drop for Reading {
    fn drop(&mut self) {
        lock(&self.0).end_read(self.1);
    }
}

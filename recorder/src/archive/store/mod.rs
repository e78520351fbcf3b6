//! A place where files are kept under keys. Whatever is read is checked, and whatever is written is read back.

mod cipher;
mod folder;
#[cfg(test)]
mod fuzz;
mod s3;
#[cfg(test)]
mod tests;

use std::io::{self, Read, Write};
use std::time::{Duration, Instant};

pub use cipher::EncryptionKey;
use parking_lot::Mutex;

use super::deed::Digest;
use super::options::Observer;
use super::{Options, Place, StoreOptions};
use crate::Error;
use crate::evidence::is_damage;

/// How long a store that failed is left alone, so that each file does not wait for it anew.
const SHORTEST_REST: Duration = Duration::from_secs(2);
const LONGEST_REST: Duration = Duration::from_secs(120);
const MAX_SMALL: u64 = 1 << 20;

/// A key is a path of plain names, with slashes between.
trait Backend: Send + Sync {
    /// The file appears whole or not at all, in place of any other.
    fn write(&self, key: &str, content: &mut dyn Read) -> io::Result<()>;
    fn read(&self, key: &str) -> io::Result<Option<Box<dyn Read>>>;
    /// A file that is not there is no error.
    fn remove(&self, key: &str) -> io::Result<()>;
    /// The files and folders in a folder, sorted.
    fn list(&self, folder: &str) -> io::Result<Vec<String>>;
}

/// One file's trouble, and not the store's.
#[derive(Debug, thiserror::Error)]
#[error("the bucket has moved the file to a class that cannot be read at once; restore it there")]
struct Frozen;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Found {
    Intact,
    /// Intact, but not encrypted with the key that is now in use.
    Stale,
    Damaged,
    Missing,
}

impl Found {
    pub(super) fn is_good(self) -> bool {
        matches!(self, Self::Intact | Self::Stale)
    }
}

pub(super) struct Store {
    pub(super) name: String,
    pub(super) place: String,
    pub(super) keeps_originals: bool,
    pub(super) keeps_mp3: bool,
    pub(super) is_read_only: bool,
    /// When its deeds were last compared with the register's.
    pub(super) greeted: Mutex<Option<Instant>>,
    /// Held while deeds are written to it in order.
    pub(super) publishing: Mutex<()>,
    backend: Box<dyn Backend>,
    keys: Vec<EncryptionKey>,
    /// Why it last failed, and until when it is left alone.
    trouble: Mutex<Option<(String, Instant)>>,
    on_step: Option<Observer>,
}

impl Store {
    pub(super) fn new(store: &StoreOptions, options: &Options) -> Result<Self, Error> {
        let (place, backend): (_, Box<dyn Backend>) = match &store.place {
            Place::Folder(root) => (root.display().to_string(), Box::new(folder::Folder(root.clone()))),
            Place::S3(bucket) => (s3::url(bucket), Box::new(s3::S3::new(bucket)?)),
        };
        Ok(Self {
            name: store.name.clone(),
            place,
            keeps_originals: store.keeps_originals,
            keeps_mp3: store.keeps_mp3,
            is_read_only: false,
            greeted: Mutex::default(),
            publishing: Mutex::default(),
            backend,
            keys: options.encryption_keys.clone(),
            trouble: Mutex::default(),
            on_step: options.on_step.clone(),
        })
    }

    /// Whether anything belongs here. Then all deeds do.
    pub(super) fn is_keeping(&self) -> bool {
        self.keeps_originals || self.keeps_mp3
    }

    pub(super) fn trouble(&self) -> Option<String> {
        self.trouble.lock().as_ref().map(|(why, _)| why.clone())
    }

    /// Leaves the store alone for a while: longer if it `took` long to fail.
    pub(super) fn fail(&self, cause: &str, took: Duration) -> Error {
        let why = format!("the store {:?} ({}) cannot be used: {cause}", self.name, self.place);
        let until = Instant::now() + (4 * took).clamp(SHORTEST_REST, LONGEST_REST);
        *self.trouble.lock() = Some((why.clone(), until));
        Error::Archive(why)
    }

    /// Reading does not show that a store can be written, so only this ends its trouble.
    pub(super) fn mend(&self) {
        self.trouble.lock().take_if(|(_, until)| *until <= Instant::now());
    }

    fn attempt<T>(&self, work: impl FnOnce(&dyn Backend) -> io::Result<T>) -> Result<T, Error> {
        let began = Instant::now();
        if let Some((why, _)) = self.trouble.lock().as_ref().filter(|(_, until)| began < *until) {
            return Err(Error::Archive(why.clone()));
        }
        work(&*self.backend).map_err(|error| match error.get_ref().is_some_and(|cause| cause.is::<Frozen>()) {
            true => Error::Archive(format!("in the store {:?}, {error}", self.name)),
            false => self.fail(&error.to_string(), began.elapsed()),
        })
    }

    fn step(&self, what: &str, key: &str) {
        self.on_step.iter().for_each(|tell| tell(&format!("{what} {key} in {}", self.name)));
    }

    /// Gives `out` up to `limit` bytes of a file, unchecked.
    fn copy(&self, key: &str, limit: u64, out: &mut dyn Write) -> Result<Found, Error> {
        self.attempt(|backend| {
            let Some(stored) = backend.read(key)? else { return Ok(Found::Missing) };
            let copied = cipher::decrypt(&self.keys, key, stored).and_then(|(plain, is_current)| {
                io::copy(&mut io::BufReader::with_capacity(256 << 10, plain.take(limit)), out)?;
                Ok(if is_current { Found::Intact } else { Found::Stale })
            });
            match copied {
                // A bad sector is one file's trouble, and not the store's.
                Err(error) if is_damage(&error) || error.raw_os_error() == Some(libc::EIO) => Ok(Found::Damaged),
                other => other,
            }
        })
    }

    /// What `out` has been given is of no use unless the file turns out good.
    pub(super) fn get(&self, key: &str, expected: Digest, out: &mut dyn Write) -> Result<Found, Error> {
        let mut tee = Tee(blake3::Hasher::new(), out);
        let found = self.copy(key, expected.bytes.saturating_add(1), &mut tee)?;
        Ok(if found.is_good() && Digest::from(&tee.0) != expected { Found::Damaged } else { found })
    }

    pub(super) fn check(&self, key: &str, expected: Digest) -> Result<Found, Error> {
        self.get(key, expected, &mut io::sink())
    }

    /// A small file that speaks for itself.
    pub(super) fn get_small(&self, key: &str) -> Result<(Found, Vec<u8>), Error> {
        let mut bytes = Vec::new();
        Ok((self.copy(key, MAX_SMALL, &mut bytes)?, bytes))
    }

    pub(super) fn put(&self, key: &str, expected: Digest, content: &mut dyn Read) -> Result<(), Error> {
        self.attempt(|backend| match self.keys.first() {
            Some(secret) => backend.write(key, &mut cipher::encrypt(secret, key, content)),
            None => backend.write(key, content),
        })?;
        self.step("wrote", key);
        if self.check(key, expected)? != Found::Intact {
            return Err(
                self.fail(&format!("{key} does not read back as it was written; check its disks"), Duration::ZERO)
            );
        }
        self.mend();
        Ok(())
    }

    pub(super) fn remove(&self, key: &str) -> Result<(), Error> {
        self.attempt(|backend| backend.remove(key)).inspect(|()| self.step("removed", key))
    }

    pub(super) fn list(&self, folder: &str) -> Result<Vec<String>, Error> {
        self.attempt(|backend| backend.list(folder))
    }
}

/// Hashes what passes.
pub(super) struct Tee<'a>(pub(super) blake3::Hasher, pub(super) &'a mut dyn Write);

impl Write for Tee<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.update(bytes);
        self.1.write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.1.flush()
    }
}

/// Up to `len` bytes: fewer only at the end.
fn read_up_to(source: &mut dyn Read, len: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(len.min(1 << 20) + 16);
    source.take(len as u64).read_to_end(&mut bytes).map(|_| bytes)
}

/// Reads the pieces that a function gives, until it gives none.
struct Pieces<F> {
    next: F,
    piece: io::Cursor<Vec<u8>>,
}

impl<F: FnMut() -> io::Result<Option<Vec<u8>>>> Pieces<F> {
    fn new(next: F) -> Self {
        Self { next, piece: io::Cursor::default() }
    }
}

impl<F: FnMut() -> io::Result<Option<Vec<u8>>>> Read for Pieces<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.piece.position() == self.piece.get_ref().len() as u64 {
            let Some(piece) = (self.next)()? else { return Ok(0) };
            self.piece = io::Cursor::new(piece);
        }
        self.piece.read(buffer)
    }
}

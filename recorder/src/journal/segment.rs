//! One file of a journal.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use rustix::fs::{FallocateFlags, OFlags};

use crate::UnixNanos;
use crate::lane::Lane;

/// The salt of the blocks in the segment called `name`.
pub(crate) fn salt_of(name: &str) -> Option<u32> {
    u32::from_str_radix(name.strip_suffix(".journal")?.split_once('-')?.1, 16).ok()
}

/// Opens a file that bypasses the page cache, where its filesystem allows that. Says whether it does.
pub(crate) fn open_direct(options: &mut fs::OpenOptions, path: &Path) -> io::Result<(File, bool)> {
    match options.custom_flags(OFlags::DIRECT.bits().cast_signed()).open(path) {
        Err(error) if error.kind() == io::ErrorKind::InvalidInput => Ok((options.custom_flags(0).open(path)?, false)),
        opened => Ok((opened?, true)),
    }
}

pub(crate) struct Segment {
    pub(super) file: File,
    pub(super) path: PathBuf,
    pub(super) is_direct: bool,
    pub(super) created: Instant,
    /// Written to since the last sync.
    pub(super) dirty: AtomicBool,
    /// Its name has been synced.
    pub(super) named: AtomicBool,
    /// The syncer has found that what goes in may not last.
    pub(super) broken: AtomicBool,
    /// The writer has left it, and the sweep may delete it.
    pub(super) retired: AtomicBool,
}

impl Segment {
    /// Starts a segment with `size` bytes set aside, so that writes need not extend the file.
    pub(super) fn create(lane: &Lane, size: u64, try_direct: bool) -> io::Result<Self> {
        let name = format!("{:016x}-{:08x}.journal", UnixNanos::now().0, lane.salt);
        let path = lane.layout.journal().join(&name);
        // Said before the file exists, or a sweep could take it for a finished one.
        *lane.open_segment.lock() = Some((name, 0));
        let mut options = File::options();
        options.write(true).create(true).mode(0o640);
        let (file, is_direct) =
            if try_direct { open_direct(&mut options, &path)? } else { (options.open(&path)?, false) };
        // Where the filesystem cannot do this, the writes allocate, or say why they cannot.
        let _ = rustix::fs::fallocate(&file, FallocateFlags::empty(), 0, size);
        let [dirty, named, broken, retired] = <[AtomicBool; 4]>::default();
        Ok(Self { file, path, is_direct, created: Instant::now(), dirty, named, broken, retired })
    }

    /// Hands the segment to the sweep.
    pub(super) fn retire(&self, lane: &Lane, len: u64) {
        self.retired.store(true, Ordering::SeqCst);
        // If either fails, the sweep reads zeros that it need not have.
        let _ = if len == 0 { fs::remove_file(&self.path) } else { self.file.set_len(len) };
        *lane.open_segment.lock() = None;
    }

    /// Writes to a file that was deleted or moved away succeed, and are lost all the same.
    pub(super) fn check_in_place(&self) -> io::Result<()> {
        let (ours, found) = (self.file.metadata()?, fs::metadata(&self.path)?);
        let is_ours = (ours.dev(), ours.ino()) == (found.dev(), found.ino());
        if is_ours { Ok(()) } else { Err(io::ErrorKind::NotFound.into()) }
    }
}

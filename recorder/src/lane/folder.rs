//! Holding a lane's folder: the lock against a second server, and noticing that the folder has gone.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::Path;
use std::time::{Duration, Instant};

use crate::evidence::{Layout, if_found, sync_path};

/// A folder that was moved away may be moved back, so it is not made again at once.
const REMAKE_AFTER: Duration = Duration::from_secs(30);
/// `verify` holds the lock for an instant, and a killed server for as long as it takes to die.
const LOCK_PATIENCE: Duration = Duration::from_secs(1);

/// Whether a server is recording into the lane.
pub(crate) fn is_locked(lane: &Layout) -> bool {
    File::open(lane.lock()).is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock)))
}

pub(super) struct Folder {
    is_inner: bool,
    is_closed: bool,
    /// The lock file, with its device and inode.
    lock: Option<(File, (u64, u64))>,
    generation: u64,
    /// The filesystems above the lane's own, as first seen. To find the lane on one of them is to find it unmounted.
    above: Option<Vec<u64>>,
    missing_since: Option<Instant>,
}

fn identity(metadata: &fs::Metadata) -> (u64, u64) {
    (metadata.dev(), metadata.ino())
}

fn make(folder: &Path) -> io::Result<()> {
    match DirBuilder::new().mode(0o750).create(folder) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists && folder.is_dir() => Ok(()),
        made => made,
    }
}

impl Folder {
    pub(super) fn new(is_inner: bool) -> Self {
        Self { is_inner, is_closed: false, lock: None, generation: 0, above: None, missing_since: None }
    }

    pub(super) fn attach(&mut self, lane: &Layout, is_needed: bool) -> io::Result<u64> {
        if self.is_closed {
            return Err(io::Error::other("the recorder has stopped"));
        }
        let is_held = |(_, ours): &(File, _)| fs::metadata(lane.lock()).is_ok_and(|found| identity(&found) == *ours);
        self.lock = self.lock.take().filter(is_held);
        if self.lock.is_some() && lane.folders().iter().all(|folder| folder.is_dir()) {
            return Ok(self.generation);
        }
        // Whatever happens below, those who worked in the folder must look at it afresh.
        self.generation += 1;
        self.find_root(&std::path::absolute(&lane.root)?, is_needed)?;
        if self.lock.is_none() {
            self.lock = Some(lock(lane)?);
        }
        lane.folders().iter().try_for_each(|folder| make(folder))?;
        sync_path(&lane.root)?;
        Ok(self.generation)
    }

    fn find_root(&mut self, root: &Path, is_needed: bool) -> io::Result<()> {
        let parent = root.parent().unwrap_or(root);
        let Some(above) = &self.above else {
            DirBuilder::new().recursive(true).mode(0o750).create(root)?;
            // The parent need not be readable.
            let _ = sync_path(parent);
            let own = fs::metadata(root)?.dev();
            let real = fs::canonicalize(root)?;
            let devices = real.ancestors().filter_map(|folder| Some(fs::metadata(folder).ok()?.dev()));
            self.above = Some(devices.filter(|&device| device != own).collect());
            return Ok(());
        };
        let found = if_found(fs::metadata(root))?;
        let device =
            found.as_ref().map_or_else(|| fs::metadata(parent).map(|found| found.dev()), |found| Ok(found.dev()))?;
        if above.contains(&device) {
            return Err(io::ErrorKind::NotFound.into());
        }
        if found.is_none() {
            let waited = self.missing_since.get_or_insert_with(Instant::now).elapsed();
            if !(self.is_inner || is_needed || waited > REMAKE_AFTER) {
                return Err(io::ErrorKind::NotFound.into());
            }
            make(root)?;
            let _ = sync_path(parent);
        }
        self.missing_since = None;
        Ok(())
    }

    pub(super) fn close(&mut self) {
        self.is_closed = true;
        if let Some((lock, _)) = self.lock.take() {
            // Closing is not enough while a child process, between fork and exec, has a copy of the descriptor.
            let _ = lock.unlock();
        }
    }
}

fn lock(lane: &Layout) -> io::Result<(File, (u64, u64))> {
    let file = File::options().write(true).create(true).truncate(false).open(lane.lock())?;
    let began = Instant::now();
    loop {
        match file.try_lock() {
            Ok(()) => return file.metadata().map(|metadata| (file, identity(&metadata))),
            Err(TryLockError::Error(error)) => return Err(error),
            Err(TryLockError::WouldBlock) if began.elapsed() > LOCK_PATIENCE => {
                return Err(io::Error::new(io::ErrorKind::ResourceBusy, "another server records there; stop it"));
            }
            Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(20)),
        }
    }
}

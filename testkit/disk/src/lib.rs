//! A disk that fails on purpose.
//!
//! It is a filesystem in memory, mounted through FUSE, so the program under test is the real one and makes its real
//! system calls, io_uring's among them. Root mounts it directly; anyone else needs `fusermount3`, from Debian's fuse3.

mod serve;
mod tree;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use fuser::{BackgroundSession, Config};
use parking_lot::{Condvar, Mutex};
use serve::Served;
use tree::Tree;

#[derive(Default)]
struct State {
    tree: Tree,
    is_full: bool,
    is_stalled: bool,
    /// Only requests that come through this mount are served. Files still open through an earlier one get EIO.
    mount: u64,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    resumed: Condvar,
}

/// A mounted disk. Dropping it unmounts it.
pub struct Disk {
    path: PathBuf,
    shared: Arc<Shared>,
    session: Option<BackgroundSession>,
}

/// The disk answers nothing until this is dropped.
#[must_use]
pub struct Stall(Arc<Shared>);

impl Disk {
    /// Mounts an empty disk on `path`, which is made if need be.
    pub fn mount(path: &Path) -> io::Result<Self> {
        fs::create_dir_all(path)?;
        let mut disk = Self { path: path.to_owned(), shared: Arc::default(), session: None };
        disk.plug_in()?;
        Ok(disk)
    }

    /// Mounts a disk that keeps no memory of syncs or of removed files. It can run for long, but cannot lose power.
    pub fn mount_for_long(path: &Path) -> io::Result<Self> {
        Self::mount(path).inspect(|disk| disk.shared.state.lock().tree.is_forgetful = true)
    }

    /// The mount point.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Mounts the disk again, with what it held.
    pub fn plug_in(&mut self) -> io::Result<()> {
        let served = Served::new(self.shared.clone(), &fs::metadata(&self.path)?);
        self.session = Some(fuser::spawn_mount(served, &self.path, &Config::default())?);
        Ok(())
    }

    /// Unmounts the disk under its users, and leaves the empty mount point.
    pub fn pull_out(&mut self) {
        self.shared.state.lock().mount += 1;
        self.session = None;
    }

    /// While it is full, whatever needs more space gets ENOSPC.
    pub fn set_full(&self, is_full: bool) {
        self.shared.state.lock().is_full = is_full;
    }

    /// Stops answering. A process that waits for an answer cannot even be killed, so drop the result first.
    pub fn stall(&self) -> Stall {
        self.shared.state.lock().is_stalled = true;
        Stall(self.shared.clone())
    }

    /// Cuts the power: from now on every request fails. Writes to `folder` what the disk would hold afterwards.
    ///
    /// That is what was synced: a file's bytes by a sync of the file, its name by a sync of its folder. With a `seed`,
    /// a random half of the sectors written since are there too.
    pub fn cut_power(&self, folder: &Path, seed: Option<u64>) -> io::Result<()> {
        let mut state = self.shared.state.lock();
        assert!(!state.tree.is_forgetful, "this disk does not know what was synced");
        state.mount += 1;
        state.tree.save_synced(tree::ROOT, folder, &mut seed.map(fastrand::Rng::with_seed))
    }
}

impl Drop for Stall {
    fn drop(&mut self) {
        self.0.state.lock().is_stalled = false;
        self.0.resumed.notify_all();
    }
}

//! A folder that each lane has: for the users and the audit log, or for the calls' records.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

/// Does `work` on a thread of its own, so that a disk that stalls holds up nothing else.
pub(crate) async fn on_thread<T: Send + 'static>(
    work: impl FnOnce() -> io::Result<T> + Send + 'static,
) -> io::Result<T> {
    let (sender, result) = tokio::sync::oneshot::channel();
    std::thread::Builder::new().name("access".into()).spawn(move || drop(sender.send(work())))?;
    result.await.map_err(io::Error::other)?
}

#[derive(Clone, Debug)]
pub(crate) struct Folder {
    lane: PathBuf,
    pub(crate) path: PathBuf,
}

impl Folder {
    /// What a shared database holds is another set of users, and another log, than what this machine had alone.
    pub(crate) fn of(lane: &Path, is_shared: bool) -> Self {
        Self::named(lane, if is_shared { "access-shared" } else { "access" })
    }

    pub(crate) fn named(lane: &Path, name: &str) -> Self {
        Self { lane: lane.to_owned(), path: lane.join(name) }
    }

    /// Makes it if its lane is there, and says whether it is. An empty folder may be the mount point of a lost disk.
    pub(crate) fn prepare(&self) -> io::Result<bool> {
        if self.path.try_exists()? {
            return Ok(true);
        }
        let is_lane = self.lane.join("chains").is_dir() || self.lane.join("recordings").is_dir();
        if is_lane { self.make().map(|()| true) } else { Ok(false) }
    }

    /// Makes it, lane or no lane.
    pub(crate) fn make_anyway(&self) -> io::Result<()> {
        fs::create_dir_all(&self.lane).and_then(|()| self.make())
    }

    fn make(&self) -> io::Result<()> {
        match DirBuilder::new().mode(0o700).create(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(()),
            made => made.map(|()| self.hand_over(&self.path)),
        }
    }

    /// What root makes with a command must stay usable by the server, which owns the lane.
    fn hand_over(&self, path: &Path) {
        if let Some(lane) = rustix::process::geteuid().is_root().then(|| fs::metadata(&self.lane).ok()).flatten() {
            let _ = std::os::unix::fs::lchown(path, Some(lane.uid()), Some(lane.gid()));
        }
    }

    /// The path of the file `name`, which is made if need be. One that exists is not opened: closing it would drop
    /// the locks that SQLite holds on it.
    pub(crate) fn file(&self, name: &str) -> io::Result<PathBuf> {
        let path = self.path.join(name);
        if !path.try_exists()? {
            match File::options().write(true).create_new(true).mode(0o600).open(&path) {
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
                made => made.map(|_| self.hand_over(&path)).and_then(|()| File::open(&self.path)?.sync_all())?,
            }
        }
        Ok(path)
    }

    /// Gives the file `name` new content, all at once.
    pub(crate) fn replace(&self, name: &str, content: &[u8]) -> io::Result<()> {
        let mut draft = tempfile::Builder::new().prefix(".draft-").tempfile_in(&self.path)?;
        self.hand_over(draft.path());
        draft.write_all(content)?;
        draft.as_file().sync_all()?;
        draft.persist(self.path.join(name))?;
        File::open(&self.path)?.sync_all()
    }
}

//! Finding recordings.
//!
//! The catalog is only an index. It follows the lane's ledgers before each search, so it needs nothing from a running
//! recorder, and it is built anew from the sealed files whenever it is missing or damaged.

mod index;
mod query;
mod ties;

use std::fs;
use std::io;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use index::{Failure, Index, on_disk};
pub use query::{Page, Query};
use query::{Select, Value};
use tokio::sync::Mutex;

use crate::evidence::{Layout, if_found};
use crate::{Error, RecordingId, Summary};

/// SQLITE_BUSY and SQLITE_LOCKED, which say nothing against the index.
const IN_USE: [u32; 2] = [5, 6];
/// SQLITE_READONLY, SQLITE_IOERR, SQLITE_FULL and SQLITE_CANTOPEN: the disk is at fault, and the index may be sound.
const DISK_FAULTS: [u32; 4] = [8, 10, 13, 14];
/// How long an index in memory stands in before the file is tried again.
const STAND_IN: Duration = Duration::from_secs(60);

/// The index of one lane's sealed recordings.
#[derive(Clone)]
pub struct Catalog {
    lane: Layout,
    open: Arc<Mutex<Option<Open>>>,
    /// Held by the thread that first touches the disk, so that searches which are given up on leave one thread
    /// hanging and not one each.
    disk: Arc<Mutex<()>>,
}

struct Open {
    index: Index,
    /// The device and inode of its file; None for an index in memory.
    file: Option<(u64, u64)>,
    since: Instant,
}

/// Makes the index's file if need be, and says which one it is. None if it cannot be written.
fn prepare_file(lane: &Layout) -> io::Result<Option<(u64, u64)>> {
    let path = lane.catalog();
    // A folder that is no lane's may be the mount point of a disk that has gone.
    if !lane.recordings().is_dir() && !lane.chains().is_dir() {
        return Err(io::Error::new(io::ErrorKind::NotFound, "the folder is gone; mount or create it again"));
    }
    if !path.try_exists()? {
        // A log left from an earlier file does not belong to this one.
        let _ = remove_files(lane, &["-wal", "-shm"]);
        let _ = fs::File::options().write(true).create_new(true).mode(0o640).open(&path);
    }
    // An existing file is not opened here: closing it would drop the locks that SQLite holds on it.
    let is_writable = |path: &Path| rustix::fs::access(path, rustix::fs::Access::WRITE_OK).is_ok();
    let file = if_found(fs::metadata(&path))?.filter(|_| is_writable(&path) && is_writable(&lane.root));
    Ok(file.map(|file| (file.dev(), file.ino())))
}

fn remove_files(lane: &Layout, endings: &[&str]) -> io::Result<()> {
    endings.iter().try_for_each(|ending| {
        let mut path = lane.catalog().into_os_string();
        path.push(ending);
        if_found(fs::remove_file(path)).map(drop)
    })
}

fn is_among(codes: &[u32], error: &sqlx::Error) -> bool {
    let code = error.as_database_error().and_then(|error| error.code()?.parse::<u32>().ok());
    code.is_some_and(|code| codes.contains(&(code & 0xff)))
}

impl Catalog {
    /// The catalog of the lane in `data`. Nothing is read until it is first used, so this does not fail or hang with
    /// the disk. Where the folder cannot be written, the index is kept in memory.
    pub async fn open(data: &Path) -> Result<Self, Error> {
        let root = std::path::absolute(data).map_err(Error::at(data))?;
        Ok(Self { lane: Layout::new(&root), open: Arc::default(), disk: Arc::default() })
    }

    /// One page of the recordings that match, newest first.
    pub async fn search(&self, query: &Query) -> Result<Page, Error> {
        let size = query.page_size()?;
        let mut recordings = self.select(query.select()?.newest(size + 1)).await?;
        let has_more = recordings.len() > size as usize;
        recordings.truncate(size as usize);
        Ok(Page { next: recordings.last().filter(|_| has_more).map(query::cursor), recordings })
    }

    /// One recording, if it is sealed. The id of a copy that was merged gives the recording that has it.
    pub async fn get(&self, id: RecordingId) -> Result<Option<Summary>, Error> {
        let condition = "id = COALESCE((SELECT into_id FROM merged WHERE id = ?), ?)";
        Ok(self.select(Select::all().and(condition, vec![Value::Text(id.to_string()); 2])).await?.pop())
    }

    /// The one recording that `name` stands for: its id, the start of its id, or its Call-ID.
    pub async fn resolve(&self, name: &str) -> Result<Summary, Error> {
        let start = name.to_ascii_lowercase();
        let end = format!("{start}~");
        let values = [name, &start, &end, &start, &end].map(|text| Value::Text(text.to_owned()));
        let condition =
            "call_id = ? OR id BETWEEN ? AND ? OR id IN (SELECT into_id FROM merged WHERE id BETWEEN ? AND ?)";
        let mut found = self.select(Select::all().and(condition, values).newest(5)).await?;
        if found.iter().any(|recording| recording.call_id == name) {
            found.retain(|recording| recording.call_id == name);
        }
        if found.len() > 1 {
            let ids: Vec<_> = found.iter().map(|recording| recording.id.to_string()).collect();
            return Err(Error::BadQuery(format!(
                "{name:?} fits several recordings; choose one, such as {}",
                ids.join(", ")
            )));
        }
        found.pop().ok_or_else(|| Error::UnknownRecording(name.to_owned()))
    }

    /// Indexes what was sealed since the last use, so that the next search need not. Returns some of the recordings
    /// that are missing from searches because their files cannot be read.
    pub async fn refresh(&self) -> Result<Vec<RecordingId>, Error> {
        Ok(self.run(None).await?.1)
    }

    async fn select(&self, select: Select) -> Result<Vec<Summary>, Error> {
        Ok(self.run(Some(select)).await?.0)
    }

    /// Tries the index as it is, then built anew, then in memory, as on a disk that is full.
    async fn run(&self, select: Option<Select>) -> Result<(Vec<Summary>, Vec<RecordingId>), Error> {
        let open = &mut *self.open.lock().await;
        let (mut failures, mut waits) = (0, 0);
        loop {
            let error = match self.attempt(open, select.clone(), failures == 2).await {
                Ok(answer) => return Ok(answer),
                Err(Failure::Other(Error::Io(root, error))) if error.kind() == io::ErrorKind::NotFound => {
                    // An open index would keep the disk from being unmounted.
                    *open = None;
                    return Err(Error::NoStore(root));
                }
                Err(Failure::Other(error)) => return Err(error),
                Err(Failure::Database(error)) => error,
            };
            if let Some(Open { index, .. }) = open.take() {
                index.close().await;
            }
            if is_among(&IN_USE, &error) && waits < 5 {
                // Two processes that make the index at the same moment are not made to wait for each other.
                waits += 1;
                tokio::time::sleep(Duration::from_millis(50)).await;
            } else if is_among(&IN_USE, &error) || failures == 2 {
                return Err(Error::Catalog(error.to_string()));
            } else if is_among(&DISK_FAULTS, &error) {
                failures = 2;
                tracing::warn!("the catalog is kept in memory for now: {error}");
            } else {
                failures += 1;
                tracing::warn!("the catalog is built anew: {error}");
                let _ = on_disk(&self.lane, |lane| remove_files(lane, &["", "-wal", "-shm"])).await;
            }
        }
    }

    async fn attempt(
        &self,
        open: &mut Option<Open>,
        select: Option<Select>,
        in_memory: bool,
    ) -> Result<(Vec<Summary>, Vec<RecordingId>), Failure> {
        let turn = self.disk.clone().lock_owned().await;
        let prepared = on_disk(&self.lane, move |lane| prepare_file(lane).inspect(|_| drop(turn)));
        let file = prepared.await?.filter(|_| !in_memory);
        let is_stale = |open: &mut Open| open.file != file && (open.file.is_some() || open.since.elapsed() > STAND_IN);
        if let Some(stale) = open.take_if(is_stale) {
            stale.index.close().await;
        }
        let Open { index, .. } = match open {
            Some(open) => open,
            None => {
                let index = Index::open(file.map(|_| self.lane.catalog()).as_deref()).await?;
                open.insert(Open { index, file, since: Instant::now() })
            }
        };
        let unreadable = index.refresh(&self.lane).await?.iter().map(|link| link.id).collect();
        Ok((if let Some(select) = select { index.select(select).await? } else { Vec::new() }, unreadable))
    }
}

//! Keeps each lane's file up to date.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde::Serialize;

use super::{FILE, LOCK, Stamp, format};
use crate::config::Settings;

/// Batches that may wait to be turned into lines.
const QUEUE: usize = 16;
/// A file is written anew once it is this much longer than twice its running calls.
const SLACK_BYTES: usize = 1 << 20;
/// A lane that is further behind is written anew.
const MAX_CHANGED: usize = 1 << 16;
const RETRY_AFTER: Duration = Duration::from_secs(1);
const LAST_WRITE: Duration = Duration::from_secs(2);

/// The calls that have changed, by their numbers; `None` for one that has ended.
pub(crate) struct Batch<T> {
    pub(crate) stamp: Stamp,
    pub(crate) changes: Vec<(u64, Option<T>)>,
}

/// What the files are to say.
#[derive(Default)]
struct Book {
    stamp: Stamp,
    lines: BTreeMap<u64, Arc<[u8]>>,
    bytes: usize,
    /// For each lane, the calls that its file has yet to hear of; `None` for all.
    changed: [Option<BTreeSet<u64>>; 2],
}

/// The engine's end. The files are not touched before the first batch.
pub(crate) struct Scribe<T>(SyncSender<Batch<T>>);

/// Tells when the last batch of a [`Scribe`] that was dropped has been written.
pub(crate) struct Written(Receiver<()>);

impl Written {
    /// Does not wait long for a disk that hangs.
    pub(crate) fn wait(self) {
        if self.0.recv_timeout(LAST_WRITE) == Err(RecvTimeoutError::Timeout) {
            tracing::warn!("a lane has not been told that the calls have ended");
        }
    }
}

impl<T: Serialize + Send + 'static> Scribe<T> {
    pub(crate) fn start(settings: &Settings) -> io::Result<(Self, Written)> {
        let (book, (running, written)) = (Arc::new(Mutex::new(Book::default())), mpsc::channel());
        let mut bells = Vec::new();
        for (index, folder) in super::lanes(settings).into_iter().enumerate() {
            let (bell, rung) = mpsc::sync_channel(1);
            let lane = Lane { index, folder, book: book.clone(), file: None, len: 0, _running: running.clone() };
            thread::Builder::new().name(format!("calls-write-{index}")).spawn(move || lane.run(&rung))?;
            bells.push(bell);
        }
        let (sender, batches) = mpsc::sync_channel(QUEUE);
        thread::Builder::new().name("calls-encode".into()).spawn(move || {
            for batch in batches {
                enter(&book, batch);
                bells.iter().for_each(|bell| _ = bell.try_send(()));
            }
        })?;
        Ok((Self(sender), Written(written)))
    }

    /// Never waits. Says whether there was room for the batch.
    pub(crate) fn offer(&self, batch: Batch<T>) -> bool {
        self.0.try_send(batch).is_ok()
    }
}

fn enter<T: Serialize>(book: &Mutex<Book>, batch: Batch<T>) {
    let mut json = Vec::with_capacity(8192);
    let encode = |(number, call): (u64, Option<T>)| {
        json.clear();
        let line = call.and_then(|call| serde_json::to_writer(&mut json, &call).ok());
        (number, line.map(|()| Arc::<[u8]>::from(format::call_line(number, &json))))
    };
    let lines: Vec<_> = batch.changes.into_iter().map(encode).collect();
    let book = &mut *book.lock();
    for (number, line) in lines {
        book.bytes += line.as_ref().map_or(0, |line| line.len());
        let former = match line {
            Some(line) => book.lines.insert(number, line),
            None => book.lines.remove(&number),
        };
        book.bytes -= former.map_or(0, |line| line.len());
        book.changed.iter_mut().flatten().for_each(|changed| _ = changed.insert(number));
    }
    book.changed.iter_mut().for_each(|changed| _ = changed.take_if(|changed| changed.len() > MAX_CHANGED));
    book.stamp = batch.stamp;
}

struct Lane {
    index: usize,
    folder: PathBuf,
    book: Arc<Mutex<Book>>,
    /// With its device and inode.
    file: Option<(File, (u64, u64))>,
    len: usize,
    _running: Sender<()>,
}

fn identity(path: &Path) -> io::Result<(u64, u64)> {
    fs::metadata(path).map(|found| (found.dev(), found.ino()))
}

impl Lane {
    fn run(mut self, rung: &Receiver<()>) {
        let mut is_failing = false;
        let mut is_last = rung.recv().is_err();
        while !is_last {
            let result = self.write();
            if let Some(error) = result.as_ref().err().filter(|_| !is_failing) {
                tracing::warn!("calls cannot be resumed from {} until it works again: {error}", self.folder.display());
            }
            is_failing = result.is_err();
            is_last = if is_failing { self.rest(rung) } else { rung.recv().is_err() };
        }
    }

    /// Waits until it is time to try again. Says whether the server has stopped instead.
    fn rest(&self, rung: &Receiver<()>) -> bool {
        let until = Instant::now() + RETRY_AFTER;
        let mut rings = std::iter::repeat_with(|| rung.recv_timeout(until.saturating_duration_since(Instant::now())));
        rings.find_map(Result::err) == Some(RecvTimeoutError::Disconnected)
    }

    fn write(&mut self) -> io::Result<()> {
        let path = self.folder.join(FILE);
        // Writing to a file that was removed succeeds, and is lost all the same.
        let file = self.file.take().filter(|(_, ours)| identity(&path).is_ok_and(|found| found == *ours));
        let mut book = self.book.lock();
        let is_worn = self.len > 2 * book.bytes + SLACK_BYTES;
        let appending = file.filter(|_| !is_worn).zip(book.changed[self.index].replace(BTreeSet::new()));
        let line = |&number: &u64| book.lines.get(&number).cloned().unwrap_or_else(|| format::end_line(number).into());
        let mut lines: Vec<Arc<[u8]>> = match &appending {
            Some((_, changed)) => changed.iter().map(line).collect(),
            None => [format::heading().into()].into_iter().chain(book.lines.values().cloned()).collect(),
        };
        lines.push(format::stamp_line(book.stamp).into());
        drop(book);

        let len: usize = lines.iter().map(|line| line.len()).sum();
        let write = |file: &File| {
            let mut out = BufWriter::with_capacity(len.min(256 << 10), file);
            lines.iter().try_for_each(|line| out.write_all(line)).and_then(|()| out.flush())
        };
        if let Some(((file, ours), _)) = appending {
            write(&file)?;
            (self.file, self.len) = (Some((file, ours)), self.len + len);
        } else {
            identity(&self.folder.join(LOCK))?;
            let fresh = path.with_extension("new");
            // One that is there already may be open to others.
            let _ = fs::remove_file(&fresh);
            let file = File::options().write(true).create_new(true).mode(0o600).open(&fresh)?;
            write(&file)?;
            fs::rename(&fresh, &path)?;
            (self.file, self.len) = (Some((file, identity(&path)?)), len);
        }
        Ok(())
    }
}

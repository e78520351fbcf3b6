//! Keeps a small piece of state across restarts, in a file in each lane, so that one dead disk loses none of it.
//!
//! Each copy has a thread, which reads the file before it ever writes it. So a later release's file is never
//! overwritten, and whoever changes the state waits for no disk.

use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tocsin_recorder::UnixNanos;

use crate::config::Settings;

const VERSION: u64 = 1;
/// How long the start waits for the disks.
const PATIENCE: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_secs(5);

#[derive(Serialize)]
struct Edition<T> {
    version: u64,
    /// Rises with each change. It is the time where it can be, so that it passes a copy that was out of reach.
    serial: u64,
    state: T,
}

pub(crate) struct Keeper<T> {
    latest: Arc<Mutex<Arc<Edition<T>>>>,
    /// One for each lane's thread.
    doorbells: Vec<SyncSender<()>>,
    /// Each lane's copy once it is read, or why it must be left alone.
    found: Receiver<(usize, io::Result<Edition<T>>)>,
    /// The serial of the copy that the server started from.
    started_from: u64,
}

impl<T: Default> Edition<T> {
    fn empty() -> Self {
        Self { version: VERSION, serial: 0, state: T::default() }
    }
}

pub(crate) fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    let draft = path.with_extension("new");
    let mut file = std::fs::File::options().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
    file.write_all(bytes)?;
    file.sync_all()?;
    std::fs::rename(draft, path)
}

/// A file that is missing or damaged is empty. Only one from a later release is an error.
fn read<T: Default + DeserializeOwned>(path: &Path) -> io::Result<Edition<T>> {
    let pass_over = |error: &dyn std::fmt::Display| {
        tracing::warn!("{} is passed over: {error}", path.display());
        Ok(Edition::empty())
    };
    let mut file = match std::fs::read(path).and_then(|bytes| Ok(serde_json::from_slice::<Value>(&bytes)?)) {
        Ok(file) => file,
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Edition::empty()),
        Err(error) => return pass_over(&error),
    };
    let [version, serial] = ["version", "serial"].map(|name| file[name].as_u64().unwrap_or(0));
    if version > VERSION {
        let why = format!("{} is from a later Tocsin; run that, or remove the file", path.display());
        return Err(io::Error::new(ErrorKind::Unsupported, why));
    }
    match serde_json::from_value(file.get_mut("state").map(Value::take).unwrap_or_default()) {
        Ok(state) => Ok(Edition { version: VERSION, serial, state }),
        Err(error) => pass_over(&error),
    }
}

fn write_on<T: Serialize>(path: &Path, latest: &Mutex<Arc<Edition<T>>>, doorbell: &Receiver<()>) {
    let mut has_failed = false;
    loop {
        match doorbell.recv_timeout(RETRY) {
            Err(RecvTimeoutError::Disconnected) => return,
            Err(RecvTimeoutError::Timeout) if !has_failed => continue,
            _ => {}
        }
        let edition = latest.lock().clone();
        let failure = replace(path, &serde_json::to_vec(&*edition).expect("the state is plain data")).err();
        if let Some(error) = failure.as_ref().filter(|_| !has_failed) {
            tracing::warn!("cannot write {}, and will try again: {error}", path.display());
        }
        has_failed = failure.is_some();
    }
}

impl<T: Clone + Default + PartialEq + Serialize + DeserializeOwned + Send + Sync + 'static> Keeper<T> {
    /// Also returns the newer of the copies, which a lane that has an older one is then given.
    pub(crate) fn open(settings: &Settings, file: &str) -> io::Result<(Self, T)> {
        let (latest, (finds, found)) = (Arc::new(Mutex::new(Arc::new(Edition::<T>::empty()))), mpsc::channel());
        let mut doorbells = Vec::new();
        for (lane, folder) in [&settings.data].into_iter().chain(&settings.mirror).enumerate() {
            let (path, latest, finds) = (folder.join(file), latest.clone(), finds.clone());
            let (doorbell, rings) = mpsc::sync_channel(1);
            doorbells.push(doorbell);
            std::thread::Builder::new().name("keeper".into()).spawn(move || {
                let copy = read::<T>(&path);
                let may_write = copy.is_ok();
                if finds.send((lane, copy)).is_ok() && may_write {
                    write_on(&path, &latest, &rings);
                }
            })?;
        }
        let (deadline, mut newest, mut serials) = (Instant::now() + PATIENCE, Edition::<T>::empty(), Vec::new());
        for _ in &doorbells {
            let Ok((lane, copy)) = found.recv_timeout(deadline.saturating_duration_since(Instant::now())) else {
                tracing::warn!("a lane does not answer, so the start goes on without its copy of {file}");
                break;
            };
            let copy = copy?;
            serials.push((lane, copy.serial));
            newest = if copy.serial > newest.serial { copy } else { newest };
        }
        let (started_from, state) = (newest.serial, newest.state.clone());
        *latest.lock() = Arc::new(newest);
        for (lane, _) in serials.into_iter().filter(|(_, serial)| *serial < started_from) {
            _ = doorbells[lane].try_send(());
        }
        Ok((Self { latest, doorbells, found, started_from }, state))
    }

    /// A copy that was read only after the start, and is newer than what the server started from.
    pub(crate) fn poll_late_copy(&self) -> Option<T> {
        let copy = self.found.try_recv().ok()?.1.map_err(|why| tracing::warn!("{why}")).ok()?;
        (copy.serial > self.started_from).then_some(copy.state)
    }

    /// Has `state` written, unless it is what was kept last.
    pub(crate) fn keep(&self, state: T) {
        let mut latest = self.latest.lock();
        if latest.state != state {
            let serial = latest.serial.saturating_add(1).max(UnixNanos::now().0 / 1000);
            *latest = Arc::new(Edition { version: VERSION, serial, state });
            self.doorbells.iter().for_each(|doorbell| _ = doorbell.try_send(()));
        }
    }
}

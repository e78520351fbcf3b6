//! Keeps the unanswered calls in `radio.json`, in both lanes' folders, so that one dead disk loses none.
//!
//! Each copy has a thread, which reads the file before it ever writes it. So what a slow disk holds is not overwritten
//! unseen, and the engine waits for no disk.

use std::io::ErrorKind;
use std::path::Path;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use serde::Serialize;
use serde_json::Value;
use tocsin_radio::Saved;
use tocsin_recorder::UnixNanos;

use crate::config::Settings;

const FILE: &str = "radio.json";
const VERSION: u64 = 1;
/// How long the start waits for the disks.
const PATIENCE: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_secs(5);

#[derive(Serialize)]
struct File<'a> {
    version: u64,
    serial: u64,
    state: &'a Saved,
}

/// A copy's serial and state, or why it must be left alone.
type Found = Result<(u64, Saved), String>;

pub(crate) struct Store {
    latest: Arc<Mutex<Arc<[u8]>>>,
    doorbells: Vec<SyncSender<()>>,
    found: Receiver<Found>,
    /// That of the copy which the server started from.
    started_from: u64,
    /// Rises with each change. It is the time where it can be, so that it passes a copy that was out of reach.
    serial: u64,
}

fn read(path: &Path) -> Found {
    let pass_over = |error: &dyn std::fmt::Display| {
        tracing::warn!("{} is passed over: {error}", path.display());
        Ok((0, Saved::default()))
    };
    let mut file = match std::fs::read(path).and_then(|bytes| Ok(serde_json::from_slice::<Value>(&bytes)?)) {
        Ok(file) => file,
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok((0, Saved::default())),
        Err(error) => return pass_over(&error),
    };
    let [version, serial] = ["version", "serial"].map(|name| file[name].as_u64().unwrap_or(0));
    if version > VERSION {
        return Err(format!("{} is from a later Tocsin; run that, or remove the file", path.display()));
    }
    match serde_json::from_value::<Saved>(file.get_mut("state").map(Value::take).unwrap_or_default()) {
        Ok(saved) => Ok((serial, saved)),
        Err(error) => pass_over(&error),
    }
}

fn write_on(path: &Path, latest: &Mutex<Arc<[u8]>>, doorbell: &Receiver<()>) {
    let mut has_failed = false;
    loop {
        match doorbell.recv_timeout(RETRY) {
            Err(RecvTimeoutError::Disconnected) => return,
            Err(RecvTimeoutError::Timeout) if !has_failed => continue,
            _ => {}
        }
        let bytes = latest.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let failure = crate::keeper::replace(path, &bytes).err();
        if let Some(error) = failure.as_ref().filter(|_| !has_failed) {
            tracing::warn!("cannot write {}, and will try again: {error}", path.display());
        }
        has_failed = failure.is_some();
    }
}

impl Store {
    /// Also returns the newer of the copies.
    pub(crate) fn open(settings: &Settings) -> anyhow::Result<(Self, Saved)> {
        let (latest, (finds, found)) = (Arc::new(Mutex::new(Arc::<[u8]>::default())), mpsc::channel::<Found>());
        let mut doorbells = Vec::new();
        for path in [&settings.data].into_iter().chain(&settings.mirror).map(|folder| folder.join(FILE)) {
            let ((doorbell, rings), latest, finds) = (mpsc::sync_channel(1), latest.clone(), finds.clone());
            doorbells.push(doorbell);
            std::thread::Builder::new().name("radio-store".into()).spawn(move || {
                let found = read(&path);
                let may_write = found.is_ok();
                if finds.send(found).is_ok() && may_write {
                    write_on(&path, &latest, &rings);
                }
            })?;
        }
        let (deadline, mut newest) = (Instant::now() + PATIENCE, (0, Saved::default()));
        for _ in &doorbells {
            let Ok(copy) = found.recv_timeout(deadline.saturating_duration_since(Instant::now())) else { break };
            let copy = copy.map_err(anyhow::Error::msg)?;
            newest = if copy.0 > newest.0 { copy } else { newest };
        }
        Ok((Self { latest, doorbells, found, started_from: newest.0, serial: newest.0 }, newest.1))
    }

    /// A copy that was read only after the start, and is newer than what the server started from.
    pub(crate) fn poll_late_copy(&self) -> Option<Saved> {
        let (serial, saved) = self.found.try_recv().ok()?.map_err(|why| tracing::warn!("{why}")).ok()?;
        (serial > self.started_from).then_some(saved)
    }

    pub(crate) fn keep(&mut self, state: &Saved) {
        self.serial = self.serial.saturating_add(1).max(UnixNanos::now().0 / 1000);
        let file = File { version: VERSION, serial: self.serial, state };
        let bytes = serde_json::to_vec(&file).expect("the state is plain data");
        *self.latest.lock().unwrap_or_else(PoisonError::into_inner) = bytes.into();
        self.doorbells.iter().for_each(|doorbell| _ = doorbell.try_send(()));
    }
}

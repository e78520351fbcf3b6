//! Finds the calls that the last process left.

use std::fs::{File, TryLockError};
use std::io::{self, Read};
use std::path::Path;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;

use super::format::{self, Contents};
use super::{FILE, LOCK, Stamp};
use crate::config::Settings;

const MAX_BYTES: u64 = 1 << 30;
/// How long the lanes are waited for; and the other lane, once one has given its calls.
const PATIENCE: Duration = Duration::from_secs(4);
const PATIENCE_WITH_THE_OTHER: Duration = Duration::from_millis(250);
/// How long a killed server may take to let go of the lock.
const DYING: Duration = Duration::from_secs(1);

/// The calls that ran when the last process died.
pub(crate) struct Left<T> {
    /// The last moment at which they are known to have.
    pub(crate) stamp: Stamp,
    pub(crate) calls: Vec<T>,
}

/// The newer of the lanes' states, unless it is older than the media timeout. What is passed over is logged.
pub(crate) fn read<T: DeserializeOwned>(settings: &Settings) -> io::Result<Left<T>> {
    let ((answer, answers), mut silent) = (mpsc::channel(), super::lanes(settings));
    for lane in silent.clone() {
        let answer = answer.clone();
        let read = move || drop(answer.send((read_lane(&lane), lane)));
        std::thread::Builder::new().name("calls-read".into()).spawn(read)?;
    }
    drop(answer);
    let (mut newest, mut deadline) = (Contents::default(), Instant::now() + PATIENCE);
    while let Ok((found, lane)) = answers.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
        silent.retain(|other| *other != lane);
        let path = lane.join(FILE);
        match found {
            Ok(None) => {}
            Ok(Some(contents)) => {
                if contents.is_cut_short {
                    tracing::warn!("{} is cut short; its last changes are passed over", path.display());
                }
                deadline = Instant::now() + PATIENCE_WITH_THE_OTHER;
                let now = Stamp::now();
                newest = std::cmp::min_by_key(contents, newest, |contents| contents.stamp.age_at(now));
            }
            Err(cause) => tracing::warn!("no call is resumed from {}: {cause}", path.display()),
        }
    }
    for lane in silent {
        tracing::warn!("no call is resumed from {}: its disk does not answer", lane.join(FILE).display());
    }

    let Contents { stamp, mut calls, .. } = newest;
    let age = stamp.age();
    if !calls.is_empty() && age > settings.timeouts.media {
        tracing::warn!(
            "{} calls are not resumed: they ran {} s ago, which is past the media timeout; their recordings are sealed",
            std::mem::take(&mut calls).len(),
            age.as_secs()
        );
    }
    let decode = |json: Vec<u8>| {
        // Not the whole message, which may quote a key.
        let warn = |error: &serde_json::Error| {
            tracing::warn!("a call is not resumed: its state cannot be read from byte {} on", error.column());
        };
        serde_json::from_slice(&json).inspect_err(warn).ok()
    };
    Ok(Left { stamp, calls: calls.into_values().filter_map(decode).collect() })
}

fn read_lane(lane: &Path) -> Result<Option<Contents>, String> {
    let mut bytes = Vec::new();
    match File::open(lane.join(FILE)).and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes)) {
        Err(error) if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) => {
            return Ok(None);
        }
        read => read.map_err(|error| error.to_string())?,
    };
    let (contents, began) = (format::parse(&bytes)?, Instant::now());
    let is_locked = || {
        File::open(lane.join(LOCK)).is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock)))
    };
    while !contents.calls.is_empty() && is_locked() {
        if began.elapsed() > DYING {
            return Err("another process holds the folder".into());
        }
        std::thread::sleep(Duration::from_millis(10));
    }
    Ok(Some(contents))
}

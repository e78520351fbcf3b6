//! The state of the running calls, kept in both lanes so that they outlive a crash.
//!
//! The engine hands over the calls that have changed, and waits for nothing. One thread turns them into lines, and one
//! for each lane appends those to its file, so that a disk which hangs holds up only itself. Nothing is synced: the
//! kernel keeps what a killed process wrote, and after a power cut an older state is still a true one for its stamp.

mod format;
#[cfg(test)]
mod fuzz;
mod reading;
mod stamp;
mod writing;

use std::path::PathBuf;

pub(crate) use self::reading::{Left, read};
pub(crate) use self::stamp::Stamp;
pub(crate) use self::writing::{Batch, Scribe};
use crate::config::Settings;

const FILE: &str = "running-calls";
/// The recorder's. Where it is missing, the lane is not mounted.
const LOCK: &str = "lock";

/// Without `--mirror` both lanes are on one disk, and one file does.
fn lanes(settings: &Settings) -> Vec<PathBuf> {
    [&settings.data].into_iter().chain(&settings.mirror).cloned().collect()
}

//! One of the two copies: a folder, and the state that the threads which serve it share.

mod folder;
mod staging;
mod store;
mod sweep;
mod trays;

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use folder::Folder;
pub(crate) use folder::is_locked;
use parking_lot::Mutex;
pub(crate) use staging::set_aside;
pub(crate) use store::{Shelved, Store};

use crate::alarm::Board;
use crate::evidence::Layout;
use crate::journal::Backlog;
use crate::metrics::LaneCounters;

/// A disk that has not answered for this long is stalled.
pub(crate) const STALL: Duration = Duration::from_secs(4);

/// What a lane's disk is asked to do. Each has its own thread, and can fail or stall by itself. The alarm gives
/// the first fault in this order, since a sync is not tried again until a write has worked.
#[derive(Clone, Copy)]
pub(crate) enum Duty {
    Write,
    Archive,
    Sync,
}

#[derive(Default)]
struct Health {
    busy_since: Option<Instant>,
    fault: Option<String>,
}

pub(crate) struct Lane {
    pub(crate) name: &'static str,
    pub(crate) layout: Layout,
    /// Of this run's journal blocks.
    pub(crate) salt: u32,
    pub(crate) backlog: Backlog,
    /// The name of the segment that is being written, and how much of it has been.
    pub(crate) open_segment: Mutex<Option<(String, u64)>>,
    pub(crate) counters: LaneCounters,
    /// Nothing else is recording, so a folder that was removed is made again without waiting for it to return.
    pub(crate) is_needed: AtomicBool,
    folder: Mutex<Folder>,
    health: Mutex<[Health; 3]>,
}

impl Lane {
    /// An `inner` lane lies in the other's folder, and comes and goes with it.
    pub(crate) fn new(name: &'static str, layout: Layout, inner: bool) -> Self {
        Self {
            name,
            layout,
            salt: getrandom::u32().expect("the kernel gives random bytes"),
            backlog: Backlog::default(),
            open_segment: Mutex::default(),
            counters: LaneCounters::default(),
            is_needed: AtomicBool::new(false),
            folder: Mutex::new(Folder::new(inner)),
            health: Mutex::default(),
        }
    }

    /// Makes sure that the folder is there, is ours, and is on the right disk. The number returned changes whenever
    /// it had to be set up anew.
    pub(crate) fn attach(&self) -> io::Result<u64> {
        self.folder.lock().attach(&self.layout, self.is_needed.load(Ordering::Relaxed))
    }

    /// Gives up the lock for good.
    pub(crate) fn detach(&self) {
        // A thread that hangs on the disk may hold the folder. The lock then lasts as long as the process.
        if let Some(mut folder) = self.folder.try_lock_for(Duration::from_millis(200)) {
            folder.close();
        }
    }

    /// Says since when `duty` has been waiting for the disk, or that it is not.
    pub(crate) fn busy(&self, duty: Duty, since: Option<Instant>) {
        self.health.lock()[duty as usize].busy_since = since;
    }

    /// Shows that a long job of the clerk's is slow, not stalled.
    fn progress(&self) {
        self.busy(Duty::Archive, Some(Instant::now()));
    }

    pub(crate) fn busy_for(&self, duty: Duty) -> Duration {
        self.health.lock()[duty as usize].busy_since.map_or(Duration::ZERO, |since| since.elapsed())
    }

    pub(crate) fn fail(&self, duty: Duty, error: &io::Error) {
        self.counters.errors.add(1);
        self.health.lock()[duty as usize].fault = Some(explain(error));
    }

    pub(crate) fn mend(&self, duty: Duty) {
        self.health.lock()[duty as usize].fault = None;
    }

    pub(crate) fn has_failed(&self, duty: Duty) -> bool {
        self.health.lock()[duty as usize].fault.is_some()
    }

    /// Whether the journal has stopped moving.
    pub(crate) fn cannot_write(&self) -> bool {
        self.has_failed(Duty::Write) || self.busy_for(Duty::Write) > STALL
    }

    /// Why the lane is down, and the remedy.
    pub(crate) fn trouble(&self) -> Option<String> {
        let fault = self.health.lock().iter().find_map(|health| health.fault.clone());
        let is_stalled = [Duty::Write, Duty::Sync].into_iter().any(|duty| self.busy_for(duty) > STALL);
        let cause = fault.or_else(|| is_stalled.then(|| explain(&io::ErrorKind::TimedOut.into())))?;
        Some(format!("the {} lane cannot record into {}: {cause}", self.name, self.layout.root.display()))
    }

    /// Raises or clears the lane's alarm, and says whether it stands.
    pub(crate) fn report(&self, board: &Board) -> bool {
        let trouble = self.trouble();
        let is_down = trouble.is_some();
        board.set("lane_down", self.name, trouble);
        is_down
    }
}

fn explain(error: &io::Error) -> String {
    use io::ErrorKind::*;
    match error.kind() {
        StorageFull | QuotaExceeded => "its disk is full; free some space, and it is refilled".into(),
        TimedOut => "its disk has stalled; check the disk, and it is refilled once it answers".into(),
        NotFound => "its folder is gone; mount or create it again, and it is refilled".into(),
        PermissionDenied | ReadOnlyFilesystem => format!("{error}; let the server's user write there"),
        Unsupported | ResourceBusy => error.to_string(),
        _ => format!("{error}; check or replace the disk, and it is refilled"),
    }
}

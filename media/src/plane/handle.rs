//! The control plane's end of one shard: its thread, its queue of commands, and how loaded it is.

use std::collections::VecDeque;
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

use super::Error;
use crate::Backend;
use crate::clock::MILLISECOND;
use crate::counters::ShardCounters;
use crate::io::thread;
use crate::shard::link::{Command, Link};
use crate::shard::{Parts, Shard};

const LOAD_WINDOW: u64 = 400 * MILLISECOND;
/// Below this share of a core, waiting for it says more about the neighbours than about the shard.
const CONTENDED_FROM: f64 = 0.3;

pub(super) struct Handle {
    pub(super) link: Arc<Link>,
    pub(super) counters: Arc<ShardCounters>,
    pub(super) thread: Option<JoinHandle<()>>,
    /// Commands that did not fit into the queue.
    backlog: VecDeque<Command>,
    pub(super) legs: usize,
    /// The share of the time that it ran, or wanted to.
    pub(super) load: f64,
    /// When the load was last measured, with the nanoseconds run and waited until then.
    measured: (u64, u64, u64),
}

impl Handle {
    pub(super) fn new(parts: &Parts) -> Self {
        let (link, counters) = (parts.link.clone(), parts.counters.clone());
        Self { link, counters, thread: None, backlog: VecDeque::new(), legs: 0, load: 0.0, measured: (0, 0, 0) }
    }

    /// Starts the thread, and returns its [means](Shard::means) and what the kernel refused it.
    pub(super) fn spawn(&mut self, core: usize, parts: Parts) -> Result<((Backend, bool), Vec<String>), Error> {
        let (report, started) = mpsc::channel();
        let body = move || {
            let _guard = AbortOnPanic;
            parts.counters.thread_id.set(thread::id());
            thread::prefer();
            let mut refused = Vec::new();
            match thread::pin(core).and_then(|()| Shard::new(parts, &mut refused)) {
                Ok(shard) => {
                    drop(report.send(Ok((shard.means(), refused))));
                    shard.run();
                }
                Err(error) => drop(report.send(Err(error))),
            }
        };
        let failed = |source| Error::Start { core, source };
        self.thread = Some(std::thread::Builder::new().name(format!("shard-{core}")).spawn(body).map_err(failed)?);
        started.recv().map_err(std::io::Error::other).flatten().map_err(failed)
    }

    pub(super) fn send(&mut self, command: Command) {
        self.backlog.push_back(command);
    }

    /// Returns whether there was any.
    pub(super) fn push_backlog(&mut self) -> bool {
        let has_commands = self.has_backlog();
        while let Some(command) = self.backlog.pop_front() {
            if let Err(command) = self.link.commands.push(command) {
                self.backlog.push_front(command);
                break;
            }
        }
        has_commands
    }

    pub(super) fn is_behind(&self) -> bool {
        self.link.commands.is_full()
    }

    pub(super) fn has_backlog(&self) -> bool {
        !self.backlog.is_empty()
    }

    pub(super) fn measure_load(&mut self, now: u64) {
        let (then, ran_before, waited_before) = self.measured;
        if now - then < LOAD_WINDOW {
            return;
        }
        let (ran, waited) = self.scheduler_times().unwrap_or((self.counters.cpu_nanos.get(), 0));
        let share = |nanos: u64, before| nanos.saturating_sub(before) as f64 / (now - then) as f64;
        let running = share(ran, ran_before);
        self.load = running + if running >= CONTENDED_FROM { share(waited, waited_before) } else { 0.0 };
        self.measured = (now, ran, waited);
    }

    fn scheduler_times(&self) -> Option<(u64, u64)> {
        let line =
            std::fs::read_to_string(format!("/proc/self/task/{}/schedstat", self.counters.thread_id.get())).ok()?;
        let mut numbers = line.split_whitespace().map(|number| number.parse().ok());
        Some((numbers.next()??, numbers.next()??)).filter(|&(ran, _)| ran > 0)
    }
}

/// A server whose shard has died would answer ng and carry no audio. Ending it lets call control fail over.
pub(crate) struct AbortOnPanic;

impl Drop for AbortOnPanic {
    fn drop(&mut self) {
        if std::thread::panicking() {
            std::process::abort();
        }
    }
}

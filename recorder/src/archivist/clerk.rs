//! A thread for each lane that does the archivist's disk work, so that a disk which hangs takes only that thread.

use std::cell::Cell;
use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam::channel::{self, Receiver, RecvTimeoutError, Sender};

use crate::lane::{Duty, Lane, STALL, Store};
use crate::merge::ReadAt;
use crate::recorder::Shared;

/// How long a lane is waited for when there is no other to go on with.
const LAST_RESORT: Duration = Duration::from_secs(30);
const SHORTEST_BAN: Duration = Duration::from_secs(1);
const LONGEST_BAN: Duration = Duration::from_secs(60);
const POLL: Duration = Duration::from_millis(100);

type Job = Box<dyn FnOnce(&mut Store) + Send>;
pub(super) type Reply<T> = Receiver<io::Result<T>>;

pub(super) struct Clerk {
    pub(super) lane: Arc<Lane>,
    jobs: Sender<Job>,
    /// The lane takes part in sealing. Any failure ends that, until it has joined again.
    pub(super) is_joined: Cell<bool>,
    /// When it last came back, and how long after that it may come back again.
    comeback: Cell<Option<(Instant, Duration)>>,
}

impl Clerk {
    pub(super) fn start(shared: &Shared, lane: usize) -> io::Result<Self> {
        let (lane, options) = (shared.lanes[lane].clone(), shared.options.clone());
        // At most one job that was given up on, and the one that rejoins the lane.
        let (jobs, queue) = channel::bounded::<Job>(2);
        let mut store = Store::new(lane.clone());
        std::thread::Builder::new().name(format!("clerk-{}", lane.name)).spawn(move || {
            super::step_back(&options);
            queue.iter().for_each(|job| job(&mut store));
        })?;
        Ok(Self { lane, jobs, is_joined: Cell::new(false), comeback: Cell::new(None) })
    }

    pub(super) fn send<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Store) -> io::Result<T> + Send + 'static,
    ) -> Reply<T> {
        let (answer, reply) = channel::bounded(1);
        let lane = self.lane.clone();
        // If this fails the reply is disconnected, which is an error to whoever waits for it.
        let _ = self.jobs.try_send(Box::new(move |store| {
            store.progress();
            let result = job(store);
            if result.is_err() {
                store.distrust_parts();
            }
            lane.busy(Duty::Archive, None);
            let _ = answer.send(result);
        }));
        reply
    }

    /// The answer if it comes within `wait`, or a time-out if the job has not moved for `patience`.
    pub(super) fn poll<T>(&self, reply: &Reply<T>, wait: Duration, patience: Duration) -> Option<io::Result<T>> {
        match reply.recv_timeout(wait) {
            Ok(result) => Some(result),
            Err(RecvTimeoutError::Disconnected) => Some(Err(io::Error::other("its clerk has stopped"))),
            Err(RecvTimeoutError::Timeout) => {
                // A large sync is given longer, but not once the journal shows that the disk has stopped.
                let waited = self.lane.busy_for(Duty::Archive).max(self.lane.busy_for(Duty::Write));
                (waited > patience).then(|| Err(io::ErrorKind::TimedOut.into()))
            }
        }
    }

    /// A lane that fails again each time, as over a bad sector, is tried ever more rarely.
    pub(super) fn may_rejoin(&self) -> bool {
        !self.is_joined.get() && self.comeback.get().is_none_or(|(at, wait)| at.elapsed() >= wait)
    }

    pub(super) fn rejoin(&self) {
        let relapse = self.comeback.get().filter(|(at, _)| at.elapsed() < 2 * LONGEST_BAN);
        let wait = relapse.map_or(SHORTEST_BAN, |(_, wait)| LONGEST_BAN.min(2 * wait));
        self.comeback.set(Some((Instant::now(), wait)));
        self.is_joined.set(true);
    }

    pub(super) fn leave(&self, error: &io::Error) {
        self.is_joined.set(false);
        self.lane.fail(Duty::Archive, error);
    }
}

/// The two lanes' clerks.
pub(super) struct Clerks(pub(super) [Clerk; 2]);

impl Clerks {
    pub(super) fn joined(&self) -> impl Iterator<Item = (usize, &Clerk)> {
        self.0.iter().enumerate().filter(|(_, clerk)| clerk.is_joined.get())
    }

    /// Has one lane do `job`. If that fails, the lane leaves.
    pub(super) fn ask<T: Send + 'static>(
        &self,
        lane: usize,
        job: impl FnOnce(&mut Store) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let clerk = &self.0[lane];
        if !clerk.is_joined.get() {
            return Err(io::Error::other("the lane is down"));
        }
        let patience = if self.0[1 - lane].is_joined.get() { STALL } else { LAST_RESORT };
        let reply = clerk.send(job);
        loop {
            if let Some(result) = clerk.poll(&reply, POLL, patience) {
                return result.inspect_err(|error| clerk.leave(error));
            }
        }
    }

    /// Has every joined lane do `job` at once. One that fails leaves, and has no answer.
    pub(super) fn ask_all<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Store) -> io::Result<T> + Clone + Send + 'static,
    ) -> [Option<T>; 2] {
        self.ask_all_or_fail(job).map(|answer| answer?.ok())
    }

    /// As [`ask_all`](Self::ask_all), with the errors.
    pub(super) fn ask_all_or_fail<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Store) -> io::Result<T> + Clone + Send + 'static,
    ) -> [Option<io::Result<T>>; 2] {
        let mut replies = self.0.each_ref().map(|clerk| clerk.is_joined.get().then(|| clerk.send(job.clone())));
        let mut answers = [None, None];
        let mut first_success: Option<Instant> = None;
        while replies.iter().any(Option::is_some) {
            for (index, clerk) in self.0.iter().enumerate() {
                // While both are slow, as on one busy disk, there is nothing to gain by giving up on either.
                let is_alone = first_success.is_some_and(|at| at.elapsed() > STALL / 2);
                let patience = if is_alone { STALL } else { LAST_RESORT };
                if let Some(result) = replies[index].as_ref().and_then(|reply| clerk.poll(reply, POLL, patience)) {
                    match &result {
                        Ok(_) => first_success = first_success.or(Some(Instant::now())),
                        Err(error) => clerk.leave(error),
                    }
                    (replies[index], answers[index]) = (None, Some(result));
                }
            }
        }
        answers
    }
}

/// A file in a lane, read through its clerk.
pub(super) struct LaneFile<'a> {
    pub(super) clerks: &'a Clerks,
    pub(super) lane: usize,
    pub(super) path: PathBuf,
}

impl ReadAt for LaneFile<'_> {
    fn read(&self, offset: u64, len: usize) -> io::Result<Vec<u8>> {
        let path = self.path.clone();
        self.clerks.ask(self.lane, move |_| std::fs::File::open(path)?.read(offset, len))
    }
}

//! The one thread that decides when to sweep, seal and refill, and which lanes take part.
//!
//! It touches no disk itself: each lane's [`clerk`] does, and a lane that fails or stalls is left out until it has
//! joined again. Whatever a lane holds of a recording that is not in progress is a stray, be it from a crash or from
//! an outage. Strays are merged with what was sealed of them, so recovery and a lane's return are the same thing.

mod clerk;
mod errands;
mod inbox;
mod parts;
mod reconcile;
mod refill;
mod seal;
mod shelves;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread;
use std::time::{Duration, Instant};

use clerk::{Clerk, Clerks, Reply};
use crossbeam::channel::{Receiver, RecvTimeoutError, Sender};
use ed25519_dalek::SigningKey;
use refill::Refill;
use seal::{Chain, Sealer};
use shelves::Shelves;

use crate::evidence::{Link, keys};
use crate::journal::pump::Ended;
use crate::lane::{Duty, STALL, Store};
use crate::recorder::Shared;
use crate::twins::Index;
use crate::{Error, Options, RecorderEvent, RecordingId};

const NICENESS: i32 = 10;
/// How many recordings share one round of syncs.
const BATCH: usize = 512;
const CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// After a round of sealing, the next waits three times as long as it took, up to this. Under load, batches grow.
const LONGEST_REST: Duration = Duration::from_secs(2);
const MAX_WAITING_ROUNDS: usize = 4096;
/// How often the inbox is looked into while an import runs.
const IMPORT_INTERVAL: Duration = Duration::from_millis(10);
/// Any more wait for `tocsin recordings merge`.
const MAX_SUSPECTS: usize = 100_000;

/// Makes the calling thread yield to the shards and the journals. An import has neither.
fn step_back(options: &Options) {
    // On Linux this is one thread's priority. It can only fail if that is lower already.
    if !options.is_for_import {
        let _ = rustix::process::setpriority_process(None, NICENESS);
    }
}

/// What a lane that has joined brings: its keys, its newest recording, and the recordings that it has parts of.
type Belongings = (Vec<SigningKey>, Option<Link>, Vec<RecordingId>);

fn catch_up(store: &mut Store) -> io::Result<Vec<RecordingId>> {
    store.sweep()?;
    store.checkpoint()?;
    store.parts()
}

pub(crate) struct Archivist {
    shared: Arc<Shared>,
    clerks: Clerks,
    joining: [Option<Reply<Belongings>>; 2],
    /// The first one signs.
    keys: Vec<SigningKey>,
    chain: Chain,
    /// Recordings whose last frames may not be in the journals yet.
    waiting: VecDeque<Ended>,
    /// Recordings to seal, and whether each is a stray.
    due: BTreeMap<RecordingId, bool>,
    /// Recordings that an earlier run may have begun, and even sealed.
    inherited: BTreeSet<RecordingId>,
    index: Index,
    /// Sealed recordings that have yet to be compared with their twins.
    suspects: BTreeSet<RecordingId>,
    refill: Option<Refill>,
    next_inbox: Instant,
    next_round: Instant,
    next_check: Instant,
    next_checkpoint: Instant,
}

impl Archivist {
    pub(crate) fn new(shared: Arc<Shared>) -> io::Result<Self> {
        let clerks = Clerks([Clerk::start(&shared, 0)?, Clerk::start(&shared, 1)?]);
        let now = Instant::now();
        Ok(Self {
            clerks,
            joining: [None, None],
            keys: Vec::new(),
            chain: Chain::after(None),
            waiting: VecDeque::new(),
            due: BTreeMap::new(),
            inherited: BTreeSet::new(),
            index: Index::default(),
            suspects: BTreeSet::new(),
            refill: None,
            next_inbox: now,
            next_round: now,
            next_check: now,
            next_checkpoint: now + shared.options.sweep_interval,
            shared,
        })
    }

    /// Takes the folders into use. Fails if another server has one of them, or if neither works.
    pub(crate) fn open(&mut self) -> Result<(), Error> {
        self.clerks.0.iter().for_each(|clerk| clerk.is_joined.set(true));
        for (answer, lane) in self.clerks.ask_all_or_fail(Store::join).into_iter().zip(&self.shared.lanes) {
            match answer {
                Some(Ok((keys, head))) => {
                    self.keys.extend(keys);
                    self.chain.restart(head);
                }
                Some(Err(error)) if error.kind() == io::ErrorKind::ResourceBusy => {
                    return Err(Error::Locked(lane.layout.root.clone()));
                }
                _ => {}
            }
        }
        if self.keys.is_empty() {
            self.keys.push(keys::generate());
        }
        self.share_keys(Vec::new());
        if self.clerks.joined().next().is_none() {
            let troubles: Vec<_> = self.shared.lanes.iter().filter_map(|lane| lane.trouble()).collect();
            return Err(Error::CannotStart(format!("neither lane works:\n  {}", troubles.join("\n  "))));
        }
        Ok(())
    }

    /// Works until `ended` disconnects and all is sealed. `recovered` is dropped once the server may start.
    pub(crate) fn run(mut self, ended: &Receiver<Ended>, recovered: Sender<()>) {
        step_back(&self.shared.options);
        self.inherited = self.shared.notebook.unsealed_ids().collect();
        let mut recovered = Some(recovered);
        let mut last_sealed = self.chain.head().filter(|_| !self.shared.options.is_for_import);
        for ids in self.clerks.ask_all(catch_up).into_iter().flatten() {
            self.add_strays(ids);
        }
        self.start_refill();
        loop {
            self.tend_lanes();
            self.work(false);
            self.refill();

            if self.due.is_empty() && !self.refill.as_ref().is_some_and(Refill::is_urgent) {
                drop(recovered.take());
                last_sealed.take().into_iter().for_each(|head| self.suspect_last_batch(head));
                self.serve_inbox();
            }
            self.reconcile();
            let rest = self.rest();
            if self.waiting.len() >= MAX_WAITING_ROUNDS && !self.shared.stopping.load(Ordering::Relaxed) {
                thread::sleep(rest);
                continue;
            }
            match ended.recv_timeout(rest) {
                Ok(first) => self.waiting.extend([first].into_iter().chain(ended.try_iter())),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return self.finish(),
            }
        }
    }

    fn rest(&self) -> Duration {
        let can_work = self.clerks.joined().next().is_some();
        let until_inbox = self.next_inbox.saturating_duration_since(Instant::now());
        if can_work && (!self.due.is_empty() || !self.suspects.is_empty() || self.refill.is_some()) {
            Duration::ZERO
        } else if self.clerks.0[0].is_joined.get() && until_inbox <= IMPORT_INTERVAL {
            until_inbox
        } else if (can_work && !self.waiting.is_empty()) || self.joining.iter().any(Option::is_some) {
            Duration::from_millis(25)
        } else {
            self.next_check
                .min(self.next_checkpoint)
                .saturating_duration_since(Instant::now())
                .max(Duration::from_millis(25))
        }
    }

    /// Seals what is left, and leaves no journal behind.
    fn finish(&mut self) {
        let deadline = Instant::now() + self.shared.options.shutdown_timeout;
        let is_writing = |clerk: &Clerk| !clerk.lane.cannot_write() && clerk.lane.open_segment.lock().is_some();
        while Instant::now() < deadline && self.clerks.joined().next().is_some() {
            let has_work = !self.waiting.is_empty() || !self.due.is_empty();
            let is_open = self.clerks.joined().any(|(_, clerk)| is_writing(clerk));
            if has_work {
                self.work(true);
            } else if !is_open {
                self.sweep();
                self.reconcile();
                if self.due.is_empty() && self.suspects.is_empty() {
                    self.clerks.ask_all(Store::checkpoint);
                    return;
                }
            }
            thread::sleep(Duration::from_millis(5));
        }
    }

    fn tend_lanes(&mut self) {
        if Instant::now() >= self.next_check {
            self.next_check = Instant::now() + CHECK_INTERVAL;
            for (free, lane) in self.clerks.ask_all(|store| store.check()).into_iter().zip(&self.shared.lanes) {
                let Some(free) = free else { continue };
                let message = || {
                    let (root, megabytes) = (lane.layout.root.display(), free / 1_000_000);
                    format!("the {} lane has {megabytes} MB left in {root}; free some space", lane.name)
                };
                let is_low = free < self.shared.options.low_space_bytes;
                self.shared.board.set("lane_low_space", lane.name, is_low.then(message));
            }
            let none_works = self.clerks.joined().next().is_none();
            for (clerk, joining) in self.clerks.0.iter().zip(&mut self.joining) {
                clerk.lane.is_needed.store(none_works, Ordering::Relaxed);
                // The alarm goes up first, however short the outage turns out to be.
                clerk.lane.report(&self.shared.board);
                if joining.is_none() && clerk.may_rejoin() {
                    let join =
                        |store: &mut Store| store.join().and_then(|(keys, head)| Ok((keys, head, catch_up(store)?)));
                    *joining = Some(clerk.send(join));
                }
            }
        }
        for index in 0..2 {
            let clerk = &self.clerks.0[index];
            let reply = self.joining[index].as_ref();
            let Some(answer) = reply.and_then(|reply| clerk.poll(reply, Duration::ZERO, Duration::MAX)) else {
                continue;
            };
            self.joining[index] = None;
            match answer {
                Ok(belongings) => self.welcome(index, belongings),
                Err(error) => clerk.leave(&error),
            }
        }
    }

    fn welcome(&mut self, index: usize, (keys, head, parts): Belongings) {
        self.clerks.0[index].rejoin();
        self.shared.lanes.iter().for_each(|lane| lane.is_needed.store(false, Ordering::Relaxed));
        self.chain.restart(head);
        self.index = Index::default();
        self.share_keys(keys);
        self.add_strays(parts);
        self.start_refill();
        let clerk = &self.clerks.0[index];
        if clerk.is_joined.get() {
            clerk.lane.mend(Duty::Archive);
        }
    }

    fn share_keys(&mut self, found: Vec<SigningKey>) {
        for key in found {
            if !self.keys.contains(&key) {
                self.keys.push(key);
            }
        }
        let keys = self.keys.clone();
        self.clerks.ask_all(move |store| keys::store(store.layout(), &keys));
    }

    fn add_strays(&mut self, mut ids: Vec<RecordingId>) {
        self.shared.notebook.keep_strays(&mut ids);
        self.due.extend(ids.into_iter().map(|id| (id, true)));
    }

    fn sweep(&mut self) {
        for touched in self.clerks.ask_all(Store::sweep).into_iter().flatten() {
            self.add_strays(touched);
        }
    }

    /// Whether the journals have all that they will get of these recordings. A slow lane is waited for, briefly.
    fn is_written(&self, ended: &Ended) -> bool {
        let has_it = |(index, clerk): &(usize, &Clerk)| clerk.lane.backlog.written.get() >= ended.marks[*index];
        self.clerks.joined().any(|lane| has_it(&lane))
            && self
                .clerks
                .joined()
                .all(|lane| has_it(&lane) || lane.1.lane.cannot_write() || ended.at.elapsed() > STALL)
    }

    fn work(&mut self, hurry: bool) {
        let began = Instant::now();
        let is_time = self.due.is_empty() && (hurry || began >= self.next_round);
        let written = if is_time { self.waiting.iter().take_while(|ended| self.is_written(ended)).count() } else { 0 };
        let is_checkpoint = began >= self.next_checkpoint;
        if written > 0 || is_checkpoint {
            self.sweep();
            for id in self.waiting.drain(..written).flat_map(|ended| ended.ids) {
                *self.due.entry(id).or_default() |= self.inherited.remove(&id);
            }
        }
        if !self.due.is_empty() && self.clerks.joined().next().is_some() {
            self.seal_batch();
            self.next_round = Instant::now() + (3 * began.elapsed()).min(LONGEST_REST);
        }
        if is_checkpoint {
            self.clerks.ask_all(Store::checkpoint);
            self.next_checkpoint = Instant::now() + self.shared.options.sweep_interval;
        }
    }

    fn seal_batch(&mut self) {
        let batch: Vec<_> = std::iter::from_fn(|| self.due.pop_first()).take(BATCH).collect();
        let ids: Vec<_> = batch.iter().map(|&(id, _)| id).collect();
        let strays: Vec<_> = batch.iter().filter(|(_, is_stray)| *is_stray).map(|&(id, _)| id).collect();
        let shared = self.shared.clone();
        let sealed = self.with_sealer(|sealer| {
            sealer.seal_parts(&ids, &strays)?;
            shared.notebook.forget(&ids);
            Ok(())
        });
        if let Err(error) = sealed {
            tracing::warn!("sealing {} recordings is put off: {error}", ids.len());
            self.due.extend(ids.into_iter().map(|id| (id, true)));
        }
    }

    /// Does `work`, and tells the server what it sealed.
    fn with_sealer<T>(&mut self, work: impl FnOnce(&mut Sealer<'_>) -> io::Result<T>) -> io::Result<T> {
        let Shared { board, options, sealed, merged, .. } = &*self.shared;
        let mut sealer = Sealer {
            clerks: &self.clerks,
            board,
            node: &options.node,
            shelves: Shelves { clerks: &self.clerks, keys: &self.keys, index: &mut self.index },
            key: &self.keys[0],
            chain: &mut self.chain,
            staged: Vec::new(),
            sealed: Vec::new(),
            suspects: Vec::new(),
        };
        let done = work(&mut sealer);
        let room = MAX_SUSPECTS.saturating_sub(self.suspects.len());
        self.suspects.extend(sealer.suspects.into_iter().take(room));
        for summary in sealer.sealed {
            (if summary.merged.is_empty() { sealed } else { merged }).add(1);
            // An import has its receipts, and would only let these pile up.
            if !options.is_for_import {
                board.send(RecorderEvent::Sealed(summary.into()));
            }
        }
        if done.is_err() {
            // A lane that stalled may yet commit the batch, so its slots are not used again.
            self.chain.restart(None);
            self.index = Index::default();
        }
        self.index.trim();
        done
    }

    fn start_refill(&mut self) {
        self.refill = (self.clerks.joined().count() == 2).then(|| Refill::new(&self.clerks, &self.shared.board));
    }

    fn refill(&mut self) {
        let Some(refill) = &mut self.refill else { return };
        if !refill.step(&self.clerks, &self.shared.board).unwrap_or(false) {
            self.refill = None;
        }
        if !self.refill.as_ref().is_some_and(Refill::is_urgent) {
            for lane in &self.shared.lanes {
                lane.report(&self.shared.board);
                self.shared.board.set("lane_refilling", lane.name, None);
            }
        }
    }
}

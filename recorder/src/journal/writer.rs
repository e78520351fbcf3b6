//! Writes a lane's backlog to segments. What fails to go in stays in the backlog, and is tried again in a new segment.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use crossbeam::channel::Sender;

use super::backlog::{BUFFER_BYTES, Buffer};
use super::queue::{DEPTH, Queue};
use super::segment::Segment;
use crate::lane::{Duty, Lane};

/// Each segment is twice as large as what the one before it took, within these.
const SMALLEST: u64 = BUFFER_BYTES as u64;
const LARGEST: u64 = 64 << 20;
/// A little over a round of the pump, which will have woken the writer by then unless traffic has stopped.
const COLLECT_AFTER: Duration = Duration::from_millis(60);
const RETRY_AFTER: Duration = Duration::from_millis(500);

struct Open {
    segment: Arc<Segment>,
    size: u64,
    submitted: u64,
    written: u64,
}

struct Writer<'a> {
    lane: &'a Lane,
    to_syncer: Sender<Arc<Segment>>,
    queue: Queue,
    /// When each write in the queue began.
    began: VecDeque<Instant>,
    open: Option<Open>,
    next_size: u64,
    try_direct: bool,
    max_age: Duration,
    unwritten: Vec<Buffer>,
}

/// Runs until the backlog is closed, and is empty or cannot be written.
pub(crate) fn run(lane: &Lane, io_uring: bool, max_age: Duration, to_syncer: Sender<Arc<Segment>>) {
    let mut writer = Writer {
        lane,
        to_syncer,
        queue: Queue::new(io_uring, lane.name),
        began: VecDeque::new(),
        open: None,
        next_size: SMALLEST,
        try_direct: true,
        max_age,
        unwritten: Vec::new(),
    };
    lane.counters.uses_io_uring.set(writer.queue.is_io_uring().into());
    let mut is_done = false;
    while !is_done {
        let is_closed = lane.backlog.is_closed();
        let buffer = lane.backlog.take(if writer.began.is_empty() { RETRY_AFTER } else { COLLECT_AFTER });
        is_done = is_closed && buffer.is_none();
        if let Err(error) = writer.step(buffer, is_done)
            && !writer.recover(&error)
        {
            lane.fail(Duty::Write, &error);
            is_done = is_closed;
            std::thread::sleep(if is_done { Duration::ZERO } else { RETRY_AFTER });
        }
    }
}

impl Writer<'_> {
    fn step(&mut self, buffer: Option<Buffer>, is_last: bool) -> io::Result<()> {
        self.lane.busy(Duty::Write, Some(self.began.front().copied().unwrap_or_else(Instant::now)));
        let len = buffer.as_ref().map_or(0, |buffer| buffer.bytes().len() as u64);
        let is_spent = self.open.as_ref().is_some_and(|open| {
            is_last
                || open.submitted + len > open.size
                || open.segment.created.elapsed() > self.max_age
                || open.segment.broken.load(Ordering::SeqCst)
        });
        let mut result = self.collect(if is_spent { 0 } else { DEPTH - 1 });
        if is_spent {
            self.retire();
        }
        if let Some(buffer) = buffer {
            result = result.and_then(|()| self.start_segment());
            match self.open.as_mut().filter(|_| result.is_ok()) {
                None => self.unwritten.push(buffer),
                Some(open) => {
                    self.began.push_back(Instant::now());
                    self.queue.write(&open.segment.file, open.submitted, buffer);
                    open.submitted += len;
                    if !self.queue.is_io_uring() {
                        result = self.collect(0);
                    }
                }
            }
        }
        self.lane.busy(Duty::Write, self.began.front().copied());
        result
    }

    fn start_segment(&mut self) -> io::Result<()> {
        if self.open.is_none() {
            self.lane.attach()?;
            let segment = Arc::new(Segment::create(self.lane, self.next_size, self.try_direct)?);
            // If the syncer is this far behind, its lane is down already, and the sweep will sync these frames.
            let _ = self.to_syncer.try_send(segment.clone());
            self.open = Some(Open { segment, size: self.next_size, submitted: 0, written: 0 });
        }
        Ok(())
    }

    /// Takes back the writes that have ended, waiting until at most `in_flight` are left. After a failure none is left.
    fn collect(&mut self, in_flight: usize) -> io::Result<()> {
        let mut outcome = Ok(());
        while let Some((buffer, result)) = self.queue.finished(self.began.len() > in_flight || outcome.is_err()) {
            self.began.pop_front();
            outcome = outcome.and(result);
            match self.open.as_mut().filter(|_| outcome.is_ok()) {
                None => self.unwritten.push(buffer),
                Some(open) => {
                    open.written += buffer.bytes().len() as u64;
                    open.segment.dirty.store(true, Ordering::SeqCst);
                    if let Some((_, written)) = &mut *self.lane.open_segment.lock() {
                        *written = open.written;
                    }
                    self.lane.counters.bytes_written.add(buffer.bytes().len() as u64);
                    self.lane.backlog.recycle(buffer);
                    self.lane.mend(Duty::Write);
                }
            }
        }
        outcome
    }

    fn retire(&mut self) {
        if let Some(open) = self.open.take() {
            open.segment.retire(self.lane, open.written);
            self.next_size = (2 * open.written).next_multiple_of(SMALLEST).clamp(SMALLEST, LARGEST);
        }
    }

    /// Leaves the segment that failed. Says whether the cause was a feature that is now switched off.
    fn recover(&mut self, error: &io::Error) -> bool {
        let was_direct = self.open.as_ref().is_some_and(|open| open.segment.is_direct);
        self.lane.backlog.put_back(std::mem::take(&mut self.unwritten));
        self.retire();
        self.lane.busy(Duty::Write, None);
        if !matches!(error.kind(), io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported) {
            return false;
        }
        let feature = if was_direct && std::mem::take(&mut self.try_direct) {
            "direct I/O"
        } else if self.queue.is_io_uring() {
            self.queue = Queue::new(false, self.lane.name);
            self.lane.counters.uses_io_uring.set(0);
            "io_uring"
        } else {
            return false;
        };
        tracing::warn!("the {} lane's disk refuses {feature} ({error}); going on without it", self.lane.name);
        true
    }
}

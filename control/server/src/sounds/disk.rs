//! Tells a disk that stalls from a file that takes long to decode, by timing only the calls that reach the disk.

use std::fs::File;
use std::io::{self, Read};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

/// How often whoever waits looks at what the disk is doing.
const GLANCE: Duration = Duration::from_millis(50);

/// When each call that is under way began, the oldest first.
#[derive(Default)]
pub(super) struct Disk(Mutex<Vec<Instant>>);

/// A file whose reads are timed.
pub(super) struct Timed<'a>(pub(super) File, pub(super) &'a Disk);

impl Read for Timed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1.timed(|| self.0.read(buffer))
    }
}

impl Disk {
    pub(super) fn timed<T>(&self, call: impl FnOnce() -> T) -> T {
        let began = {
            let (mut calls, now) = (self.0.lock(), Instant::now());
            calls.push(now);
            now
        };
        let result = call();
        let mut calls = self.0.lock();
        if let Some(place) = calls.iter().position(|at| *at == began) {
            calls.remove(place);
        }
        result
    }

    pub(super) fn has_stalled_for(&self, time: Duration) -> bool {
        self.0.lock().first().is_some_and(|began| began.elapsed() >= time)
    }

    /// Waits for `answer`, until the disk has taken `patience` in one call or in many.
    pub(super) fn wait_for<T>(&self, answer: &Receiver<T>, patience: Duration) -> Result<T, RecvTimeoutError> {
        let mut spent = Duration::ZERO;
        loop {
            match answer.recv_timeout(GLANCE) {
                Err(RecvTimeoutError::Timeout) if spent < patience && !self.has_stalled_for(patience) => {
                    spent += GLANCE * u32::from(!self.0.lock().is_empty());
                }
                result => return result,
            }
        }
    }
}

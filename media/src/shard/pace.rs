//! Chooses between waking for each packet and waking on a timer.
//!
//! A wake-up costs about as much as a packet. A quiet shard wakes for each and adds no delay; a busy one lets packets
//! gather for a short, fixed time.

use std::time::Duration;

use crate::clock::MILLISECOND;

const WINDOW: u64 = 20 * MILLISECOND;
/// Batching starts when it would gather this many packets or commands a round.
const WORTHWHILE: u64 = 2;

#[derive(Debug)]
pub(super) struct Pace {
    batch: Duration,
    is_busy: bool,
    window_start: u64,
    work: u64,
}

impl Pace {
    pub(super) fn new(batch: Duration) -> Self {
        Self { batch, is_busy: false, window_start: 0, work: 0 }
    }

    pub(super) fn note(&mut self, work: u64, now: u64) {
        self.work += work;
        let elapsed = now - self.window_start;
        if elapsed >= WINDOW {
            self.is_busy = self.work * self.batch.as_nanos() as u64 >= WORTHWHILE * elapsed;
            (self.window_start, self.work) = (now, 0);
        }
    }

    /// How long to let work gather, if at all.
    pub(super) fn batch(&self) -> Option<Duration> {
        self.is_busy.then_some(self.batch)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_busy_shard_batches() {
        let mut pace = Pace::new(Duration::from_millis(1));
        let mut run = |from_ms: u64, per_ms| {
            (from_ms..from_ms + 50).for_each(|ms| pace.note(per_ms, ms * MILLISECOND));
            pace.batch().is_some()
        };
        assert_eq!([run(0, 1), run(50, 50), run(100, 0)], [false, true, false]);
    }
}

//! A clock for the tap that never steps.
//!
//! The kernel stamps frames by the wall clock. When that is set, calls would end or be torn. But a frame can only have
//! come between the last time that the rings were empty and now, so a stamp outside that shows the step.

use super::{CLOCK_STEP, SECOND};

/// Far more than the kernel keeps a block that is not full.
const SLACK: u64 = SECOND;

pub(super) struct Steady {
    /// How far the stamps are ahead. It wraps if they are behind.
    lead: u64,
    /// The last time at which no frame was waiting.
    empty_at: u64,
    latest: u64,
    /// A time that is known to have come.
    reached: u64,
}

impl Steady {
    /// It starts as the wall clock, on which the rings were opened `at`.
    pub(super) fn new(at: u64) -> Self {
        Self { lead: 0, empty_at: at, latest: at, reached: at }
    }

    pub(super) fn lead(&self) -> u64 {
        self.lead
    }

    pub(super) fn note_empty(&mut self, now: u64) {
        (self.empty_at, self.reached) = (now, now);
    }

    /// When a frame with this stamp came. `now` is seldom asked.
    #[inline]
    pub(super) fn place(&mut self, stamp: u64, now: impl FnOnce() -> u64) -> u64 {
        let mut at = stamp.wrapping_sub(self.lead);
        if at > self.reached + SLACK {
            self.reached = now();
        }
        let earliest = self.empty_at.saturating_sub(SLACK).max(self.latest.saturating_sub(CLOCK_STEP));
        if !(earliest..=self.reached + SLACK).contains(&at) {
            at = self.latest.max(self.empty_at);
            self.lead = stamp.wrapping_sub(at);
        }
        self.latest = self.latest.max(at);
        at
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: u64 = 1_800_000_000 * SECOND;
    const FRAME: u64 = SECOND / 50;

    #[test]
    fn frames_keep_their_pace_however_the_clock_is_set() {
        for step in [-90_000, -45, -3, 3, 45, 90_000].map(|seconds: i64| (seconds * SECOND as i64).cast_unsigned()) {
            let mut steady = Steady::new(START);
            for came in (1..500).map(|frame| START + frame * FRAME) {
                let stamp = if came > START + 5 * SECOND { came.wrapping_add(step) } else { came };
                let at = steady.place(stamp, || came + FRAME / 4);
                assert!(came - at <= FRAME && at.wrapping_add(steady.lead()) == stamp);
                steady.note_empty(came + FRAME / 2);
            }
        }
    }

    #[test]
    fn frames_that_have_waited_through_a_stall_keep_their_stamps() {
        let mut steady = Steady::new(START);
        for came in (0..60).map(|second| START + second * SECOND) {
            assert_eq!(steady.place(came, || START + 60 * SECOND), came);
        }
    }
}

//! The time in records. A step of the wall clock must not change how long a call waited, or how long an agent talked.

use std::time::Instant;

use jiff::{SignedDuration, Timestamp};

/// A difference from the wall clock that is smaller than this is no step.
const STEP: SignedDuration = SignedDuration::from_millis(100);

/// It is set by the wall clock when it is made, and then runs on the steady one.
pub(super) struct Clock {
    set_to: Timestamp,
    set_at: Instant,
}

impl Default for Clock {
    fn default() -> Self {
        Self { set_to: Timestamp::now(), set_at: Instant::now() }
    }
}

impl Clock {
    pub(super) fn now(&self) -> Timestamp {
        self.set_to.checked_add(self.set_at.elapsed()).unwrap_or(Timestamp::MAX)
    }

    /// Returns the end of one stretch of time and the start of the next. They are the same unless the wall clock has
    /// stepped, which this one then follows.
    pub(super) fn lap(&mut self) -> (Timestamp, Timestamp) {
        let (end, wall) = (self.now(), Self::default());
        if wall.set_to.duration_since(end).abs() < STEP {
            return (end, end);
        }
        *self = wall;
        (end, self.set_to)
    }
}

//! When a room's ticks were due, worked out from when they ran.
//!
//! A shard that stalls reads the waiting packets and then runs the missed ticks back to back. No audio is missing then,
//! so the jitter buffers must not take the stall for jitter: they are given the times that were due.

const TICK_NS: u64 = 20_000_000;
/// Ticks that all run late for this long are on a new schedule.
const REVIEW_NS: u64 = 500_000_000;
/// A packet read this long after a tick was due has waited on the shard for an unknown time.
const STALL_NS: u64 = 5_000_000;

/// When a packet came.
#[derive(Clone, Copy)]
pub(super) struct Arrival {
    pub(super) ns: u64,
    /// Whether `ns` says anything about the network.
    pub(super) measured: bool,
}

pub(super) struct TickClock {
    next_due: u64,
    reviewed: u64,
    least_lag: u64,
}

impl TickClock {
    pub(super) fn new() -> Self {
        Self { next_due: u64::MAX, reviewed: 0, least_lag: 0 }
    }

    /// Notes a tick, and returns when it was due.
    pub(super) fn tick(&mut self, now_ns: u64) -> u64 {
        let mut due = self.next_due.min(now_ns);
        self.least_lag = self.least_lag.min(now_ns - due);
        if now_ns.abs_diff(self.reviewed) >= REVIEW_NS {
            due += self.least_lag;
            (self.reviewed, self.least_lag) = (now_ns, now_ns - due);
        }
        self.next_due = due.saturating_add(TICK_NS);
        due
    }

    pub(super) fn arrival(&self, now_ns: u64) -> Arrival {
        Arrival { ns: now_ns.min(self.next_due), measured: now_ns <= self.next_due.saturating_add(STALL_NS) }
    }
}

//! The plane's time: nanoseconds on the monotonic clock.

use std::sync::LazyLock;
use std::time::Instant;

pub(crate) const MILLISECOND: u64 = 1_000_000;
pub(crate) const SECOND: u64 = 1000 * MILLISECOND;

/// The step of mixers and players.
pub(crate) const TICK: u64 = 20 * MILLISECOND;

/// Nanoseconds on a clock that never steps. Every time in this crate is on it.
pub fn now() -> u64 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    // Starting at an hour leaves room to count back from any moment, and keeps zero for "never".
    3600 * SECOND + START.elapsed().as_nanos() as u64
}

/// `nanos` in ticks of an RTP clock, wrapping as a timestamp does.
pub(crate) fn to_ticks(nanos: u64, clock_rate: u32) -> u32 {
    let rate = u64::from(clock_rate);
    (nanos / SECOND * rate + nanos % SECOND * rate / SECOND) as u32
}

/// Ticks of an RTP clock in nanoseconds.
pub(crate) fn to_nanos(ticks: u32, clock_rate: u32) -> u64 {
    u64::from(ticks) * SECOND / u64::from(clock_rate)
}

//! A moment that another process can place, even if the wall clock has been set since.

use std::fs;
use std::sync::LazyLock;
use std::time::Duration;

use tocsin_recorder::UnixNanos;

/// The uptime is known only to 10 ms, so the wall clock is believed while the two are this close.
const AGREEMENT: Duration = Duration::from_millis(100);

/// Ends a batch: the calls were as the file has them at this moment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Stamp {
    pub(crate) wall: UnixNanos,
    /// On the clock of the process that wrote it, as all times in the calls are.
    pub(crate) clock: u64,
    /// The kernel's id of its boot, and the nanoseconds since that.
    pub(super) uptime: Option<(u128, u64)>,
}

/// This boot, and how far its uptime is ahead of this process's clock.
fn boot() -> Option<(u128, u64)> {
    let id = fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?;
    let seconds = fs::read_to_string("/proc/uptime").ok()?.split(' ').next()?.parse::<f64>().ok()?;
    let lead = ((seconds * 1e9) as u64).wrapping_sub(tocsin_media::now());
    Some((u128::from_str_radix(&id.trim().replace('-', ""), 16).ok()?, lead))
}

impl Stamp {
    pub(crate) fn now() -> Self {
        static BOOT: LazyLock<Option<(u128, u64)>> = LazyLock::new(boot);
        let (boot, clock) = (*BOOT, tocsin_media::now());
        Self { wall: UnixNanos::now(), clock, uptime: boot.map(|(id, lead)| (id, clock.wrapping_add(lead))) }
    }

    pub(crate) fn age(self) -> Duration {
        self.age_at(Self::now())
    }

    pub(super) fn age_at(self, now: Self) -> Duration {
        // A clock that was set back must not make it look fresh.
        let between = |one: u64, other| Duration::from_nanos(one.abs_diff(other));
        let by_wall = between(now.wall.0, self.wall.0);
        match self.uptime.zip(now.uptime) {
            Some(((boot, then), (same, now))) if boot == same && between(now, then).abs_diff(by_wall) > AGREEMENT => {
                between(now, then)
            }
            _ => by_wall,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_of_the_wall_clock_counts_only_across_a_reboot() {
        let stamp = |wall_s: u64, boot, up_s: u64| Stamp {
            wall: UnixNanos(wall_s * 1_000_000_000),
            clock: 0,
            uptime: Some((boot, up_s * 1_000_000_000)),
        };
        let ages = [stamp(9002, 1, 52), stamp(16_000, 1, 52), stamp(2000, 1, 52), stamp(9090, 2, 52)]
            .map(|now| stamp(9000, 1, 50).age_at(now).as_secs());
        assert_eq!(ages, [2, 2, 2, 90]);
        assert!(Stamp::now().uptime.is_some());
    }
}

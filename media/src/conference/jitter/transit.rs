//! How late packets come, from their transit: the time of arrival less the place on the timeline.
//!
//! The base is the least transit of the last half to whole second, so it follows a drifting clock. The spread is taken
//! within each half second, so drift does not widen it. The widest spread of the last eight seconds is discounted as a
//! single stall, but for up to 60 ms of it during two seconds; one that comes again is believed, up to 200 ms.

use super::{MS, Time};

const PERIOD: Time = 500 * MS;
const PERIODS: usize = 16;
const RECENT_PERIODS: usize = 4;
const MAX_UNCONFIRMED: Time = 60 * MS;
const MAX_SPREAD: Time = 200 * MS;

#[derive(Default)]
pub(super) struct Transit {
    period_start: Time,
    least: Time,
    most: Time,
    previous_least: Time,
    /// The newest period first.
    spreads: [u16; PERIODS],
    spread: Time,
}

impl Transit {
    pub(super) fn base(&self) -> Time {
        self.least.min(self.previous_least)
    }

    /// The transit that nearly all packets keep within.
    pub(super) fn bound(&self) -> Time {
        self.base() + self.spread
    }

    /// Starts from a packet whose transit is unrelated to earlier ones. What is known of the spread stays.
    pub(super) fn rebase(&mut self, transit: Time, arrival: Time) {
        (self.least, self.most, self.previous_least) = (transit, transit, transit);
        if !(0..PERIOD).contains(&(arrival - self.period_start)) {
            self.begin_period(arrival);
        }
    }

    pub(super) fn observe(&mut self, transit: Time, arrival: Time) {
        let age = arrival - self.period_start;
        if age >= PERIOD {
            self.previous_least = if age < 2 * PERIOD { self.least } else { transit };
            (self.least, self.most) = (transit, transit);
            self.begin_period(arrival);
        }
        (self.least, self.most) = (self.least.min(transit), self.most.max(transit));
        let spread = (self.most - self.least).min(MAX_SPREAD) as u16;
        if spread > self.spreads[0] {
            self.spreads[0] = spread;
            self.weigh();
        }
    }

    fn begin_period(&mut self, arrival: Time) {
        self.period_start = arrival;
        self.spreads.rotate_right(1);
        self.spreads[0] = 0;
        self.weigh();
    }

    fn weigh(&mut self) {
        let (_, second) =
            self.spreads.iter().fold((0, 0), |(first, second), &it| (it.max(first), it.clamp(second, first)));
        let recent = self.spreads[..RECENT_PERIODS].iter().fold(0, |widest, &it| it.max(widest));
        self.spread = Time::from(recent).min(MAX_UNCONFIRMED).max(second.into());
    }
}

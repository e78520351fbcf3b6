//! Surge mode: the steps that are kept for it apply, and other centres are told that this one cannot help.

use std::collections::VecDeque;

use super::{Command, Router};
use crate::{Nanos, Surge};

#[derive(Debug)]
pub(super) struct Detector {
    /// The latest arrivals, as many as the threshold.
    arrivals: VecDeque<Nanos>,
    until: Nanos,
    by_hand: Option<bool>,
    is_on: bool,
}

impl Detector {
    pub(super) fn new(surge: Option<Surge>) -> Self {
        let arrivals = VecDeque::with_capacity(surge.map_or(0, |surge| surge.calls as usize + 1));
        Self { arrivals, until: 0, by_hand: None, is_on: false }
    }

    pub(super) fn forget_arrivals(&mut self) {
        self.arrivals.clear();
    }
}

impl Router {
    /// Whether the centre is in surge mode.
    pub fn is_in_surge(&self) -> bool {
        self.detector.is_on
    }

    /// Switches surge mode on or off by hand, or with `None` leaves it to the count of calls.
    pub fn set_surge(&mut self, now: Nanos, by_hand: Option<bool>) {
        (self.now, self.detector.by_hand) = (now, by_hand);
        self.time_out_surge();
    }

    pub(super) fn count_arrival(&mut self) {
        let Some(surge) = self.config.surge else { return };
        let arrivals = &mut self.detector.arrivals;
        arrivals.push_back(self.now);
        if arrivals.len() > surge.calls as usize
            && arrivals.pop_front().is_some_and(|first| self.now.saturating_sub(first) <= surge.interval)
        {
            self.detector.until = self.after(surge.hold);
            self.time_out_surge();
        }
    }

    pub(super) fn time_out_surge(&mut self) {
        let is_detected = self.now < self.detector.until;
        if is_detected {
            self.wake(self.detector.until);
        }
        let is_on = self.detector.by_hand.unwrap_or(is_detected);
        if std::mem::replace(&mut self.detector.is_on, is_on) != is_on {
            self.commands.push_back(Command::Surge(is_on));
        }
    }
}

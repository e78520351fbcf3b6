//! A test of the way to a station: probes as large and as frequent as audio, and what comes back of them.

use serde::Serialize;

use crate::{MILLISECOND, Nanos, SECOND};

const PROBES: usize = 100;
const INTERVAL: Nanos = 20 * MILLISECOND;
/// An echo that takes longer counts as lost.
const WAIT: Nanos = 2 * SECOND;
const LEAST_PERCENT: f64 = 90.0;
const MOST_DELAY_MS: f64 = 500.0;

/// How a link has done.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct LinkReport {
    /// Packets sent.
    pub sent: u64,
    /// Packets that came through.
    pub received: u64,
    /// Their share.
    pub delivered_percent: f64,
    /// The mean time there and back, where the far end echoes.
    pub delay_ms: Option<f64>,
    /// The longest.
    pub worst_delay_ms: Option<f64>,
    /// Whether at least 90% came through, with a mean delay of at most 500 ms.
    pub passed: bool,
}

impl LinkReport {
    /// For a far end that echoes nothing, from the numbers of the packets that it has sent.
    pub fn counted(sent: u64, received: u64) -> Self {
        Self::new(sent, received, &[])
    }

    fn new(sent: u64, received: u64, delays: &[Nanos]) -> Self {
        let ms = |nanos: Nanos| (nanos as f64 / 1e5).round() / 10.0;
        let delivered_percent = (1000.0 * received as f64 / sent.max(1) as f64).floor() / 10.0;
        let delay_ms = delays.iter().sum::<Nanos>().checked_div(delays.len() as u64).map(ms);
        let passed = delivered_percent >= LEAST_PERCENT && delay_ms.is_none_or(|delay| delay <= MOST_DELAY_MS);
        Self {
            sent,
            received,
            delivered_percent,
            delay_ms,
            worst_delay_ms: delays.iter().copied().max().map(ms),
            passed,
        }
    }
}

/// One test, of 100 probes in two seconds.
#[derive(Debug)]
pub struct LinkTest {
    began: Nanos,
    first: u32,
    /// When each was sent, and how long its echo took.
    probes: Vec<(Nanos, Option<Nanos>)>,
}

impl LinkTest {
    /// Its probes are numbered from `first`, which should be far from an earlier test's.
    pub fn new(now: Nanos, first: u32) -> Self {
        Self { began: now, first, probes: Vec::with_capacity(PROBES) }
    }

    /// The number of a probe that is due.
    pub fn poll_probe(&mut self, now: Nanos) -> Option<u32> {
        let count = self.probes.len();
        (count < PROBES && now >= self.began + count as u64 * INTERVAL).then(|| {
            self.probes.push((now, None));
            self.first.wrapping_add(count as u32)
        })
    }

    /// An echo came at `at`.
    pub fn handle_echo(&mut self, at: Nanos, number: u32) {
        if let Some((sent, delay @ None)) = self.probes.get_mut(number.wrapping_sub(self.first) as usize) {
            *delay = Some(at.saturating_sub(*sent)).filter(|delay| *delay <= WAIT);
        }
    }

    /// The result, once there is one.
    pub fn report(&self, now: Nanos) -> Option<LinkReport> {
        let (last, _) = self.probes.get(PROBES - 1)?;
        let delays: Vec<Nanos> = self.probes.iter().filter_map(|(_, delay)| *delay).collect();
        (delays.len() == PROBES || now >= last + WAIT)
            .then(|| LinkReport::new(PROBES as u64, delays.len() as u64, &delays))
    }
}

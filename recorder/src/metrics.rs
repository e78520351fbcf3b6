//! The recorder's counters and gauges.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::lane::Lane;
use crate::recorder::Shared;

/// One number for monitoring.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Metric {
    /// The Prometheus name without the `tocsin_` prefix. A counter's ends in `_total`.
    pub name: &'static str,
    /// What it counts.
    pub help: &'static str,
    /// The lane that it is about, if any.
    pub lane: Option<&'static str>,
    /// The value now.
    pub value: u64,
}

/// A number that threads share, and that orders nothing else.
#[derive(Debug, Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    pub(crate) fn add(&self, amount: u64) {
        self.0.fetch_add(amount, Ordering::Relaxed);
    }

    pub(crate) fn set(&self, value: u64) {
        self.0.store(value, Ordering::Relaxed);
    }

    pub(crate) fn get(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

#[derive(Debug, Default)]
pub(crate) struct LaneCounters {
    pub(crate) frames: Counter,
    /// Frames that found the ring full.
    pub(crate) overruns: Counter,
    /// Frames and notes that found the backlog full.
    pub(crate) overflows: Counter,
    pub(crate) bytes_written: Counter,
    pub(crate) syncs: Counter,
    pub(crate) errors: Counter,
    pub(crate) damaged_blocks: Counter,
    pub(crate) refilled: Counter,
    pub(crate) free_bytes: Counter,
    pub(crate) uses_io_uring: Counter,
}

impl LaneCounters {
    pub(crate) fn dropped(&self) -> u64 {
        self.overruns.get() + self.overflows.get()
    }
}

type LaneMetric = (&'static str, &'static str, fn(&Lane) -> u64);

const OF_A_LANE: [LaneMetric; 11] = [
    ("lane_up", "1 while the lane records", |lane| lane.trouble().is_none().into()),
    ("lane_frames_total", "Frames taken into the lane's journal", |lane| lane.counters.frames.get()),
    ("lane_frames_dropped_total", "Frames and notes that the lane had no room for", |lane| lane.counters.dropped()),
    ("lane_written_bytes_total", "Bytes written to the lane's journal", |lane| lane.counters.bytes_written.get()),
    ("lane_backlog_bytes", "Bytes that wait in memory for the lane's disk", |lane| lane.backlog.waiting_bytes()),
    ("lane_syncs_total", "Times that the lane's journal was synced", |lane| lane.counters.syncs.get()),
    ("lane_errors_total", "Disk operations that failed or stalled", |lane| lane.counters.errors.get()),
    ("lane_damaged_blocks_total", "Journal blocks that failed their check", |lane| lane.counters.damaged_blocks.get()),
    ("lane_refilled_total", "Recordings copied in from the other lane", |lane| lane.counters.refilled.get()),
    ("lane_free_bytes", "Free space on the lane's disk", |lane| lane.counters.free_bytes.get()),
    ("lane_io_uring", "1 while the journal is written through io_uring", |lane| lane.counters.uses_io_uring.get()),
];

pub(crate) fn collect(shared: &Shared) -> Vec<Metric> {
    let (open, unsealed) = shared.notebook.census();
    let overall = [
        ("recordings_open", "Recordings in progress", open),
        ("recordings_unsealed", "Recordings that have ended and wait to be sealed", unsealed),
        ("recordings_sealed_total", "Recordings sealed", shared.sealed.get()),
        ("recordings_merged_total", "Versions sealed that merge copies of one call", shared.merged.get()),
        ("recorder_oversized_total", "Frames and notes too large to be stored whole", shared.oversized.get()),
        ("recorder_events_dropped_total", "Events that nobody read in time", shared.board.events_dropped.get()),
    ];
    let by_lane = OF_A_LANE.iter().flat_map(|&(name, help, read)| {
        shared.lanes.iter().map(move |lane| Metric { name, help, lane: Some(lane.name), value: read(lane) })
    });
    overall.into_iter().map(|(name, help, value)| Metric { name, help, lane: None, value }).chain(by_lane).collect()
}

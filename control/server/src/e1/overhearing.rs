//! The thread of the monitored lines: it reads their pseudowires fifty times a second, and records.

use std::hash::BuildHasher;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::Duration;

use anyhow::Context;
use foldhash::fast::FixedState;
use tocsin_media::e1::{Count, FRAME_NANOS, Receiver};
use tocsin_media::now;
use tocsin_recorder::{EndReason, Frame, FrameSink, Note, Recorder, RecordingId, UnixNanos};

use super::board::{Board, DChannel, SURVEY};
use super::monitor::{BLOCK_NANOS, Monitor, Terms};
use crate::capture::Sink;
use crate::config::e1::{E1, Signalling};
use crate::engine::Shared;

/// So many full lines fill a sink's ring in half a second, and in a tenth while a backlog is read.
const LINES_A_SINK: usize = 12;
/// Each line has one block a round, so the detectors' channels are met once and in order.
const ROUND: u64 = BLOCK_NANOS;
/// A line that is further behind the clock than this has stood still.
const MAX_LAG: u64 = 5_000_000_000;
/// With no frame for this long, the D-channel is down: its ends poll each other every ten seconds.
const D_SILENCE: u64 = 35_000_000_000;

/// How many of the recorder's sinks the monitors take.
pub(crate) fn sinks(config: &E1) -> usize {
    config.monitors.len().div_ceil(LINES_A_SINK)
}

struct Rings {
    sinks: Vec<FrameSink>,
    recorder: Arc<Recorder>,
}

impl Sink for Rings {
    #[inline]
    fn push(&mut self, frame: &Frame<'_>) {
        let ring = FixedState::default().hash_one(frame.recording) as usize % self.sinks.len();
        self.sinks[ring].push(frame);
    }

    fn note(&mut self, recording: RecordingId, at: UnixNanos, note: Note) {
        self.recorder.note(recording, at, note);
    }
}

/// Puts a line's frames on this machine's clock. A block can come late but never early, so the earliest are believed.
#[derive(Default)]
struct LineClock(Option<(u64, u64)>);

impl LineClock {
    fn start_of(&mut self, first: u64, now: u64) -> u64 {
        // A thousandth more lets it follow a line that is slow.
        let counted = self.0.map_or(u64::MAX, |(frame, at)| at + (first - frame) * (FRAME_NANOS + FRAME_NANOS / 1000));
        self.0.insert((first, counted.clamp(now - MAX_LAG, now - BLOCK_NANOS))).1
    }
}

struct Wired {
    directions: [(Receiver, LineClock); 2],
    on_board: usize,
    /// The D-channel's frames so far, and when they last rose. `None` without signalling.
    d_frames: Option<(u64, Option<u64>)>,
}

/// The running monitors. Dropping it closes their recordings.
pub(super) struct Overhearing {
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Overhearing {
    /// `None` if no line is monitored.
    pub(super) fn start(shared: &Shared, board: &Board, sinks: Vec<FrameSink>) -> anyhow::Result<Option<Self>> {
        let (config, mut lines) = (&shared.settings.e1.monitors, Vec::new());
        if config.is_empty() {
            return Ok(None);
        }
        for line in config {
            let [a, b] = line.pseudowires().map(|wire| {
                Receiver::open(&wire).with_context(|| {
                    format!("the E1 monitor {:?} cannot listen on {}; give it a free address", line.name, wire.listen)
                })
            });
            let (a, b) = (a?, b?);
            let on_board = board.add(&line.name, line.signalling, None, &[a.address()?, b.address()?]);
            let d_frames = (line.signalling != Signalling::None).then_some((0, None));
            lines.push(Wired { directions: [a, b].map(|it| (it, LineClock::default())), on_board, d_frames });
        }
        let terms = config.iter().map(|line| Terms {
            name: line.name.clone(),
            numbering: (line.signalling != Signalling::None).then(|| line.channel_numbers.into()),
            timeslots: if line.signalled_only { 0 } else { line.timeslots.0 },
        });
        let rings = Rings { sinks, recorder: shared.recorder.clone() };
        let monitor = Monitor::new(&shared.settings.capture, terms, rings)?;
        let stop = Arc::new(AtomicBool::new(false));
        let (stopped, board, alarms) = (stop.clone(), board.clone(), shared.alarms.clone());
        let thread = std::thread::Builder::new().name("e1-monitor".into()).spawn(move || {
            if std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| run(lines, monitor, &board, &stopped))).is_err()
            {
                alarms.raise(
                    "e1_monitor_down",
                    "e1",
                    "the monitor has met a bug and stopped; restart the server".into(),
                );
            }
        })?;
        Ok(Some(Self { stop, thread: Some(thread) }))
    }
}

impl Drop for Overhearing {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

fn run(mut lines: Vec<Wired>, mut monitor: Monitor<Rings>, board: &Board, stop: &AtomicBool) {
    let mut survey_at = 0;
    loop {
        let (is_last, began) = (stop.load(Ordering::Relaxed), now());
        monitor.set_epoch(UnixNanos::now().0.wrapping_sub(began));
        for (index, line) in lines.iter_mut().enumerate() {
            let now = now();
            for (direction, (receiver, clock)) in line.directions.iter_mut().enumerate() {
                receiver.poll(now, |block| {
                    monitor.push((index, direction), block, clock.start_of(block.first(), now), now)
                });
            }
            monitor.advance(index, now);
            std::iter::from_fn(|| monitor.poll_frame(index)).for_each(|frame| board.overhear(line.on_board, frame));
        }
        monitor.listen(began);
        if began >= survey_at {
            survey_at = began + SURVEY;
            lines.iter_mut().enumerate().for_each(|(index, line)| line.report(index, &monitor, board, began));
        }
        if is_last {
            return monitor.end(EndReason::Shutdown);
        }
        std::thread::sleep(Duration::from_nanos((began + ROUND).saturating_sub(now())));
    }
}

impl Wired {
    fn report(&mut self, index: usize, monitor: &Monitor<Rings>, board: &Board, now: u64) {
        let statuses = [0, 1].map(|direction| {
            let mut status = self.directions[direction].0.status();
            status.add_counts(monitor.counts((index, direction)));
            status
        });
        let d_channel = self.d_frames.as_mut().map(|(before, rose_at)| {
            let frames = statuses.iter().map(|status| status.get(Count::DFrames)).sum();
            *rose_at = if std::mem::replace(before, frames) < frames { Some(now) } else { *rose_at };
            if rose_at.is_some_and(|at| now - at < D_SILENCE) { DChannel::Up } else { DChannel::Down }
        });
        board.update(self.on_board, &statuses, d_channel, monitor.busy_timeslots(index), now);
    }
}

//! Total recording of traffic that is only overheard. A file and a mirror port take the same way:
//!
//! ```text
//! file, tap ─▶ unwrap, reassemble ─┬─ SIP ─▶ tracker ─▶ calls and their endpoints ─┬─▶ recorder
//!                                  └─ RTP ─▶ flow ─▶ its call's track ─▶ tones ────┘
//! ```
//!
//! All but `file`, `pipe`, `tap` and `live` is free of I/O, and runs on the capture's clock.

mod call;
mod endpoint;
mod faults;
pub(crate) mod file;
mod flow;
#[cfg(test)]
mod fuzz;
mod live;
mod matching;
pub(crate) mod pipe;
mod signalling;
mod steady;
mod switchboard;
pub(crate) mod tap;
mod unnamed;

use tocsin_media::tap::{Count, Link, Tally, Wire};
use tocsin_recorder::{EndReason, Frame, Note, RecordingId, UnixNanos};

pub(crate) use self::faults::faults;
use self::switchboard::Switchboard;
use crate::config::Listening;

const MILLISECOND: u64 = 1_000_000;
const SECOND: u64 = 1000 * MILLISECOND;
const TICK: u64 = 100 * MILLISECOND;
/// A longer step back is not frames out of order, but another capture or a clock that was set.
const CLOCK_STEP: u64 = 10 * SECOND;

/// Where recordings go.
pub(crate) trait Sink {
    /// The name of a new recording that begins `at`.
    fn begin(&mut self, at: u64) -> RecordingId {
        RecordingId::new(UnixNanos(at))
    }

    fn push(&mut self, frame: &Frame<'_>);

    fn note(&mut self, recording: RecordingId, at: UnixNanos, note: Note);

    /// A call lacks media for the reason given, or no longer does.
    fn silence(&mut self, _recording: RecordingId, _reason: Option<String>) {}
}

/// Turns captured frames into recordings.
pub(crate) struct Capture<S> {
    wire: Wire,
    wire_tally: Tally,
    board: Switchboard<S>,
    /// The latest time seen; zero before the first frame.
    clock: u64,
    next_tick: u64,
    next_sweep: u64,
}

impl<S: Sink> Capture<S> {
    pub(crate) fn new(settings: &Listening, sink: S) -> anyhow::Result<Self> {
        let board = Switchboard::new(settings, sink)?;
        Ok(Self { wire: Wire::default(), wire_tally: Tally::default(), board, clock: 0, next_tick: 0, next_sweep: 0 })
    }

    /// Takes a frame that was captured `at`, in nanoseconds since 1970.
    #[inline]
    pub(crate) fn handle(&mut self, at: u64, link: Link, frame: &[u8]) {
        if at + CLOCK_STEP < self.clock {
            self.wire_tally.add(Count::ClockSteps, 1);
            self.end(EndReason::CaptureEnded);
        }
        self.handle_timeout(at);
        self.board.now = at;
        self.wire.handle(link, frame, at, &mut self.board, &mut self.wire_tally);
    }

    #[inline]
    pub(crate) fn handle_timeout(&mut self, now: u64) {
        self.clock = self.clock.max(now);
        if now < self.next_tick {
            return;
        }
        let sweeps = now >= self.next_sweep;
        if sweeps {
            // What waited behind a hole in a TCP stream is dated by the last frame, since `now` may be hours later.
            self.wire.handle_timeout(now, &mut self.board, &mut self.wire_tally);
        }
        (self.board.now, self.next_tick) = (now, now + TICK);
        self.board.tick();
        if sweeps {
            self.board.sweep();
            self.next_sweep = now + SECOND;
        }
    }

    /// Closes every call. Frames that follow are of another capture.
    pub(crate) fn end(&mut self, reason: EndReason) {
        self.board.now = self.clock;
        self.wire.handle_timeout(u64::MAX, &mut self.board, &mut self.wire_tally);
        self.board.end(reason);
        (self.clock, self.next_tick, self.next_sweep) = (0, 0, 0);
    }

    /// Whether a file that begins `at` goes on where the last one stopped.
    pub(crate) fn is_continued_at(&self, at: u64) -> bool {
        at + TICK >= self.clock
    }

    pub(crate) fn add_drops(&mut self, frames: u64) {
        self.wire_tally.add(Count::KernelDrops, frames);
    }

    pub(crate) fn tally(&self) -> Tally {
        let mut tally = self.wire_tally.clone();
        Count::ALL.iter().for_each(|count| tally.add(*count, self.board.tally.get(*count)));
        tally
    }

    pub(crate) fn open_calls(&self) -> usize {
        self.board.calls.len()
    }

    pub(crate) fn into_sink(self) -> S {
        self.board.sink
    }
}

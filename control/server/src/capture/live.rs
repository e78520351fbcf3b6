//! The tap's way into the running recorder.
//!
//! After a stall the kernel's buffer is read far faster than the recorder empties its rings, twenty times a second. So
//! calls are spread over several rings, and each is filled at a pace that it can take; the rest waits in the kernel.

use std::hash::BuildHasher;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::fast::FixedState;
use tocsin_recorder::{Frame, FrameSink, Note, Recorder, RecordingId, UnixNanos};

use super::Sink;
use crate::alarms::Alarms;

/// How many of the recorder's sinks the tap takes. Together they carry about 6,800 G.711 calls.
pub(crate) const SINKS: usize = 4;
/// A ring of 4 MB holds what is pushed in eleven of these.
const STEP: Duration = Duration::from_millis(10);
const BYTES_A_STEP: usize = 360 << 10;
/// What a ring holds for a frame besides its payload.
const OVERHEAD: usize = 56;

struct Paced {
    sink: FrameSink,
    pushed: usize,
    since: Instant,
}

pub(super) struct Live {
    sinks: Vec<Paced>,
    recorder: Arc<Recorder>,
    alarms: Arc<Alarms>,
}

impl Live {
    pub(super) fn new(sinks: Vec<FrameSink>, recorder: Arc<Recorder>, alarms: Arc<Alarms>) -> Self {
        let sinks = sinks.into_iter().map(|sink| Paced { sink, pushed: 0, since: Instant::now() }).collect();
        Self { sinks, recorder, alarms }
    }
}

impl Sink for Live {
    #[inline]
    fn push(&mut self, frame: &Frame<'_>) {
        let paced = &mut self.sinks[FixedState::default().hash_one(frame.recording) as usize % SINKS];
        paced.sink.push(frame);
        paced.pushed += frame.payload.len() + OVERHEAD;
        if paced.pushed >= BYTES_A_STEP {
            std::thread::sleep(STEP.saturating_sub(paced.since.elapsed()));
            (paced.pushed, paced.since) = (0, Instant::now());
        }
    }

    fn note(&mut self, recording: RecordingId, at: UnixNanos, note: Note) {
        self.recorder.note(recording, at, note);
    }

    fn silence(&mut self, recording: RecordingId, reason: Option<String>) {
        match reason {
            Some(reason) => self.alarms.raise("no_media", &recording.to_string(), reason),
            None => self.alarms.clear("no_media", &recording.to_string()),
        }
    }
}

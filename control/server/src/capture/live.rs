//! The tap's way into the running recorder.
//!
//! After a stall the kernel's buffer is read far faster than the recorder empties its rings, twenty times a second. So
//! calls are spread over several rings, and each is filled only while it has room; the rest waits in the kernel.

use std::hash::BuildHasher;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use foldhash::fast::FixedState;
use tocsin_recorder::{Frame, FrameSink, Note, Recorder, RecordingId, UnixNanos};

use super::Sink;
use super::steady::Steady;
use crate::alarms::Alarms;

/// How many of the recorder's sinks the tap takes. Together they carry about 15,000 G.711 calls.
pub(crate) const SINKS: usize = 4;
/// How much is pushed between two looks at a ring.
const PORTION: usize = 256 << 10;
const POLL: Duration = Duration::from_millis(2);
/// After this long the frames are pushed anyway, and the recorder counts what it drops.
const PATIENCE: Duration = Duration::from_secs(1);

struct Paced {
    sink: FrameSink,
    /// Bytes that are known to fit.
    room: usize,
}

pub(super) struct Live {
    pub(super) clock: Steady,
    /// For the calls that began after the wall clock was set: how far it was then ahead of `clock`.
    leads: HashMap<RecordingId, u64>,
    sinks: Vec<Paced>,
    recorder: Arc<Recorder>,
    alarms: Arc<Alarms>,
}

impl Live {
    pub(super) fn new(clock: Steady, sinks: Vec<FrameSink>, recorder: Arc<Recorder>, alarms: Arc<Alarms>) -> Self {
        let sinks = sinks.into_iter().map(|sink| Paced { sink, room: 0 }).collect();
        Self { clock, leads: HashMap::default(), sinks, recorder, alarms }
    }

    #[inline]
    fn wall_time(&self, recording: RecordingId, at: UnixNanos) -> UnixNanos {
        self.leads.get(&recording).map_or(at, |lead| UnixNanos(at.0.wrapping_add(*lead)))
    }
}

impl Sink for Live {
    fn begin(&mut self, at: u64) -> RecordingId {
        let lead = self.clock.lead();
        let recording = RecordingId::new(UnixNanos(at.wrapping_add(lead)));
        self.leads.extend((lead != 0).then_some((recording, lead)));
        recording
    }

    #[inline]
    fn push(&mut self, frame: &Frame<'_>) {
        let mut frame = *frame;
        frame.arrival = self.wall_time(frame.recording, frame.arrival);
        let paced = &mut self.sinks[FixedState::default().hash_one(frame.recording) as usize % SINKS];
        let len = frame.payload.len() + FrameSink::FRAME_OVERHEAD;
        if paced.room < len {
            let since = Instant::now();
            while paced.sink.room() < PORTION && since.elapsed() < PATIENCE {
                std::thread::sleep(POLL);
            }
            paced.room = PORTION;
        }
        paced.room = paced.room.saturating_sub(len);
        paced.sink.push(&frame);
    }

    fn note(&mut self, recording: RecordingId, at: UnixNanos, note: Note) {
        let at = self.wall_time(recording, at);
        if matches!(note, Note::Closed { .. }) {
            self.leads.remove(&recording);
        }
        self.recorder.note(recording, at, note);
    }

    fn silence(&mut self, recording: RecordingId, reason: Option<String>) {
        match reason {
            Some(reason) => self.alarms.raise("no_media", &recording.to_string(), reason),
            None => self.alarms.clear("no_media", &recording.to_string()),
        }
    }
}

//! Recordings from a capture: frames that come faster than the clock, and none of which may be dropped.

use std::time::Duration;

use crossbeam::channel::Receiver;

use crate::{Error, Frame, FrameSink, Note, Options, Recorder, RecorderEvent, RecordingId, Summary, UnixNanos};

/// Less than a ring holds.
const BURST_BYTES: usize = 2 << 20;

/// What an import did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Imported {
    /// The recordings, as they now stand.
    pub recordings: Vec<Summary>,
    /// Calls that were not known before.
    pub new: u64,
    /// Calls that were merged with another copy.
    pub merged: u64,
    /// Calls that had been imported before.
    pub unchanged: u64,
}

/// Takes the frames and notes of a capture, and has them sealed.
pub struct Importer {
    recorder: Recorder,
    events: Receiver<RecorderEvent>,
    sink: FrameSink,
    pushed: u64,
    burst: usize,
    imported: Imported,
}

impl Importer {
    /// `options.node` names the node that made the capture.
    pub fn open(mut options: Options) -> Result<Self, Error> {
        (options.shards, options.shutdown_timeout) = (1, Duration::from_secs(3600));
        let (recorder, mut sinks) = Recorder::start(options)?;
        let (events, sink) = (recorder.events(), sinks.remove(0));
        Ok(Self { recorder, events, sink, pushed: 0, burst: 0, imported: Imported::default() })
    }

    /// Adds a frame, and waits for the disks if need be.
    pub fn push(&mut self, frame: &Frame<'_>) {
        self.sink.push(frame);
        self.pushed += 1;
        self.burst += crate::record::ENTRY_HEADER + frame.payload.len();
        if self.burst >= BURST_BYTES {
            self.burst = 0;
            let sum = |name| self.recorder.metrics().iter().filter(|m| m.name == name).map(|m| m.value).sum::<u64>();
            let taken = || sum("lane_frames_total") + sum("lane_frames_dropped_total");
            while taken() < 2 * self.pushed || (sum("lane_backlog_bytes") > 16 << 20 && sum("lane_up") == 2) {
                std::thread::sleep(Duration::from_millis(5));
            }
            self.collect();
        }
    }

    /// Adds a fact. A recording ends at its [`Note::Closed`].
    pub fn note(&mut self, recording: RecordingId, at: UnixNanos, note: Note) {
        self.recorder.note(recording, at, note);
    }

    fn collect(&mut self) {
        for event in self.events.try_iter() {
            if let RecorderEvent::Sealed(summary) = event {
                self.imported.new += 1;
                self.imported.recordings.push(*summary);
            }
        }
    }

    /// Waits until all is sealed.
    pub fn finish(mut self) -> Result<Imported, Error> {
        self.recorder.shutdown();
        self.collect();
        Ok(self.imported)
    }
}

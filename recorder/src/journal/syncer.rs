//! Syncs a lane's segments, on a thread of its own so that a slow sync holds back no write.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use crossbeam::channel::{Receiver, RecvTimeoutError};

use super::segment::Segment;
use crate::evidence::sync_path;
use crate::lane::{Duty, Lane};

/// With the pump's round and the sync itself, what a power loss can cost.
const INTERVAL: Duration = Duration::from_millis(400);

/// Runs until the writer has gone, and syncs once more.
pub(crate) fn run(lane: &Lane, from_writer: &Receiver<Arc<Segment>>) {
    let mut segments: Vec<Arc<Segment>> = Vec::new();
    let mut due = Instant::now() + INTERVAL;
    loop {
        let is_last = match from_writer.recv_deadline(due) {
            Ok(segment) => {
                segments.push(segment);
                continue;
            }
            Err(error) => error == RecvTimeoutError::Disconnected,
        };
        due = Instant::now() + INTERVAL;
        segments.retain(|segment| {
            let was_retired = segment.retired.load(SeqCst);
            if segment.dirty.swap(false, SeqCst) {
                lane.busy(Duty::Sync, Some(Instant::now()));
                match sync(lane, segment) {
                    Ok(()) => lane.mend(Duty::Sync),
                    Err(error) => {
                        // A second sync would succeed without writing what the first one lost.
                        segment.broken.store(true, SeqCst);
                        lane.fail(Duty::Sync, &error);
                    }
                }
                lane.busy(Duty::Sync, None);
            }
            !was_retired && !segment.broken.load(SeqCst)
        });
        if is_last {
            return;
        }
        if lane.has_failed(Duty::Sync) && lane.backlog.waiting_bytes() == 0 {
            // Only a write that lasts can show that the lane is back.
            lane.backlog.add(lane.salt, 0, true, |_| 0);
        }
    }
}

fn sync(lane: &Lane, segment: &Segment) -> io::Result<()> {
    segment.file.sync_data()?;
    lane.counters.syncs.add(1);
    if !segment.named.swap(true, SeqCst) {
        sync_path(&lane.layout.journal())?;
    }
    segment.check_in_place().or_else(|error| if segment.retired.load(SeqCst) { Ok(()) } else { Err(error) })
}

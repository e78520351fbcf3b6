//! Empties the rings and the notebook into both lanes' backlogs, twenty times a second, and watches the lanes.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use crossbeam::channel::{Receiver, RecvTimeoutError, Sender};
use ringbuf::HeapCons;
use ringbuf::traits::{Consumer, Observer};

use crate::RecordingId;
use crate::block::TARGET;
use crate::lane::Lane;
use crate::record::{self, ENTRY_HEADER, MAX_NOTE};
use crate::recorder::Shared;

/// What `kill -9` can cost, on top of the time that the threads wait for a core.
const ROUND: Duration = Duration::from_millis(50);
/// How long after the last dropped frame the alarm is cleared.
const DROPS_REMEMBERED: Duration = Duration::from_secs(10);
/// A lane that has written within this time is slow rather than stalled.
const RECENT: Duration = Duration::from_secs(1);
/// Ended recordings that are remembered while no lane works. Any more are found on the disk when one returns.
const MAX_ENDED: usize = 1 << 20;

/// Recordings that have ended.
pub(crate) struct Ended {
    pub(crate) ids: Vec<RecordingId>,
    /// A lane has all of them once its backlog has written this much.
    pub(crate) marks: [u64; 2],
    pub(crate) at: Instant,
}

/// When a counter last changed.
#[derive(Default)]
struct Watch {
    value: u64,
    changed: Option<Instant>,
}

impl Watch {
    fn changed_within(&mut self, value: u64, time: Duration) -> bool {
        if std::mem::replace(&mut self.value, value) != value {
            self.changed = Some(Instant::now());
        }
        self.changed.is_some_and(|changed| changed.elapsed() < time)
    }
}

#[derive(Default)]
struct Watches {
    dropped: Watch,
    overruns: Watch,
    written: Watch,
}

/// Runs until `stop` disconnects.
pub(crate) fn run(shared: &Shared, mut rings: Vec<[HeapCons<u8>; 2]>, ended: &Sender<Ended>, stop: &Receiver<()>) {
    let (mut notes, mut closed) = (Vec::new(), Vec::new());
    let mut watches = <[Watches; 2]>::default();
    let mut stopping = false;
    while !stopping {
        stopping = stop.recv_timeout(ROUND) == Err(RecvTimeoutError::Disconnected);
        // Notes first: every frame that was pushed before a `Closed` is then in a ring.
        shared.notebook.take(&mut notes, &mut closed);
        for (index, lane) in shared.lanes.iter().enumerate() {
            rings.iter_mut().for_each(|pair| drain(&mut pair[index], lane));
            add_notes(&notes, lane);
            lane.backlog.announce();
        }
        notes.clear();
        notes.shrink_to(1 << 20);

        if !closed.is_empty() && !ended.is_full() {
            let marks = shared.lanes.each_ref().map(|lane| lane.backlog.accepted.get());
            let _ = ended.try_send(Ended { ids: std::mem::take(&mut closed), marks, at: Instant::now() });
        } else if closed.len() > MAX_ENDED {
            shared.notebook.forget(&std::mem::take(&mut closed));
        }
        let behind = [0, 1].map(|index| watch(shared, &shared.lanes[index], &mut watches[index]));
        shared.overloaded.store(behind.contains(&Some(true)) && !behind.contains(&Some(false)), Ordering::Relaxed);
    }
    shared.lanes.iter().for_each(|lane| lane.backlog.close());
}

/// The length and the count of the whole entries at the start of `bytes`.
fn whole_entries(bytes: &[u8]) -> (usize, u64) {
    record::entries(bytes).fold((0, 0), |(len, count), (_, record)| (len + 16 + record.bytes().len(), count + 1))
}

fn drain(ring: &mut HeapCons<u8>, lane: &Lane) {
    let mut left = ring.occupied_len();
    while left > 0 {
        let room = left.min(TARGET);
        let mut pop = |body: &mut [u8]| {
            ring.peek_slice(body);
            let (len, count) = whole_entries(body);
            left -= ring.skip(len);
            (len, count)
        };
        let fill = |body: &mut [u8]| {
            let (len, count) = pop(body);
            lane.counters.frames.add(count);
            len
        };
        if !lane.backlog.add(lane.salt, room, false, fill) {
            lane.counters.overflows.add(pop(&mut [0; TARGET][..room]).1);
        }
    }
}

fn add_notes(mut notes: &[u8], lane: &Lane) {
    while !notes.is_empty() {
        let up_to = |limit: usize| Some(whole_entries(&notes[..notes.len().min(limit)])).filter(|&(len, _)| len > 0);
        let (len, count) = up_to(TARGET).or_else(|| up_to(ENTRY_HEADER + MAX_NOTE)).expect("no note is longer");
        let fill = |body: &mut [u8]| {
            body.copy_from_slice(&notes[..len]);
            len
        };
        if !lane.backlog.add(lane.salt, len, true, fill) {
            lane.counters.overflows.add(count);
        }
        notes = &notes[len..];
    }
}

/// Keeps the lane's alarms current. Says whether it is falling behind, or None if it does not work at all.
fn watch(shared: &Shared, lane: &Lane, watches: &mut Watches) -> Option<bool> {
    let is_down = lane.report(&shared.board);
    let drops = watches.dropped.changed_within(lane.counters.dropped(), DROPS_REMEMBERED);
    let message = || {
        format!(
            "the {} lane is dropping frames, which only the other lane may still have; mend its disk or lower the load",
            lane.name
        )
    };
    shared.board.set("frames_dropped", lane.name, drops.then(message));
    let overruns = watches.overruns.changed_within(lane.counters.overruns.get(), RECENT);
    let writes = watches.written.changed_within(lane.backlog.written.get(), RECENT);
    let is_behind = lane.backlog.is_half_full();
    (!is_down && (writes || !is_behind)).then_some(overruns || is_behind)
}

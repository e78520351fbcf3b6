//! What recording costs, on the disk that holds the temporary folder.
//!
//! The recorder's work is spread over threads that mostly sleep, so the first two benches report the CPU time of those
//! threads, kernel time included, and not the time that passes.

use std::fs;
use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode, Throughput};
use tempfile::TempDir;
use tocsin_dsp::codec::Format;
use tocsin_recorder::{
    EndReason, ExportOptions, Frame, FrameSink, Kind, Note, Options, Recorder, RecorderEvent, RecordingId, Side,
    TrackId, UnixNanos, VerifyOptions,
};

const CALLS: usize = 500;
const FRAMES_A_SECOND: u64 = CALLS as u64 * 100;
/// How long the calls are that are swept and sealed.
const CALL_SECONDS: u64 = 4;
const JOURNAL_THREADS: &[&str] = &["journal-", "write-", "sync-", "iou-"];
const ARCHIVE_THREADS: &[&str] = &["archivist", "clerk-"];

fn cpu_time_of(threads: &[&str]) -> Duration {
    let nanos = fs::read_dir("/proc/self/task").unwrap().flatten().filter_map(|task| {
        let read = |file| fs::read_to_string(task.path().join(file)).ok();
        read("comm").filter(|name| threads.iter().any(|start| name.starts_with(start)))?;
        read("schedstat")?.split(' ').next()?.parse::<u64>().ok()
    });
    Duration::from_nanos(nanos.sum())
}

struct Load {
    recorder: Recorder,
    sink: FrameSink,
    calls: Vec<RecordingId>,
    packet_number: u32,
    folder: TempDir,
}

impl Load {
    fn start(calls: usize) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (recorder, mut sinks) = Recorder::start(Options::new(folder.path().into(), None, "bench".into())).unwrap();
        let open = |number| {
            let (now, id) = (UnixNanos::now(), RecordingId::new(UnixNanos::now()));
            recorder.note(id, now, Note::Opened { kind: Kind::Call, call_id: format!("call-{number}") });
            for (track, side) in [(TrackId(0), Side::Caller), (TrackId(1), Side::Called)] {
                recorder.note(
                    id,
                    now,
                    Note::Track { track, side, media: "audio".into(), label: None, payloads: vec![] },
                );
            }
            id
        };
        Self { calls: (0..calls).map(open).collect(), recorder, sink: sinks.remove(0), packet_number: 0, folder }
    }

    /// Pushes `seconds` of every call, 50 frames each millisecond. Returns the time spent pushing.
    fn talk(&mut self, seconds: u64) -> Duration {
        let payload: [u8; 160] = std::array::from_fn(|_| fastrand::u8(..));
        let (began, mut pushing, mut pushed) = (Instant::now(), Duration::ZERO, 0);
        for _ in 0..seconds * 50 {
            self.packet_number += 1;
            for calls in self.calls.chunks(25) {
                let due = began + Duration::from_micros(pushed * 1_000_000 / FRAMES_A_SECOND);
                std::thread::sleep(due.saturating_duration_since(Instant::now()));
                let (now, woken) = (UnixNanos::now(), Instant::now());
                for (&id, track) in calls.iter().flat_map(|id| [(id, 0), (id, 1)]) {
                    let mut frame = Frame::new(id, TrackId(track), now, Format::PCMA, &payload);
                    (frame.sequence, frame.timestamp) = (self.packet_number as u16, self.packet_number * 160);
                    self.sink.push(&frame);
                }
                (pushing, pushed) = (pushing + woken.elapsed(), pushed + 2 * calls.len() as u64);
            }
        }
        pushing
    }

    fn hang_up(&self) {
        for &id in &self.calls {
            self.recorder.note(id, UnixNanos::now(), Note::Closed { reason: EndReason::Ended });
        }
        let sealed = self.recorder.events().into_iter().filter_map(|event| match event {
            RecorderEvent::Sealed(summary) => Some(summary.tracks.iter().map(|track| track.packets).sum::<u64>()),
            _ => None,
        });
        let frames = 2 * self.calls.len() as u64 * u64::from(self.packet_number);
        assert_eq!(sealed.take(self.calls.len()).sum::<u64>(), frames, "no frame is lost");
    }
}

pub(crate) fn bench(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("recording");
    group.sampling_mode(SamplingMode::Flat).sample_size(10).warm_up_time(Duration::from_millis(500));

    let mut load = None;
    group.throughput(Throughput::Elements(FRAMES_A_SECOND)).measurement_time(Duration::from_secs(10));
    group.bench_function("cpu to journal a second of 500 calls twice", |bencher| {
        let load = load.get_or_insert_with(|| Load::start(CALLS));
        bencher.iter_custom(|seconds| {
            let before = cpu_time_of(JOURNAL_THREADS);
            load.talk(seconds) + cpu_time_of(JOURNAL_THREADS).saturating_sub(before)
        });
    });
    drop(load);

    group.throughput(Throughput::Elements(FRAMES_A_SECOND * CALL_SECONDS)).measurement_time(Duration::from_secs(60));
    group.bench_function("cpu to sweep and seal 500 calls of 4 s twice", |bencher| {
        let round = |_| {
            let mut load = Load::start(CALLS);
            let before = cpu_time_of(ARCHIVE_THREADS);
            load.talk(CALL_SECONDS);
            load.hang_up();
            cpu_time_of(ARCHIVE_THREADS).saturating_sub(before)
        };
        bencher.iter_custom(|rounds| (0..rounds).map(round).sum());
    });

    let minute = std::cell::LazyCell::new(|| {
        let mut load = Load::start(1);
        load.talk(60);
        load.hang_up();
        load
    });
    group.throughput(Throughput::Elements(6000)).measurement_time(Duration::from_secs(4));
    for ending in ["wav", "mp3", "opus"] {
        group.bench_function(format!("export a minute as {ending}"), |bencher| {
            let (data, id) = (minute.folder.path(), minute.calls[0]);
            let out = data.join("call").with_extension(ending);
            bencher.iter(|| tocsin_recorder::export(data, id, &ExportOptions::default(), &out).unwrap());
        });
    }
    group.bench_function("verify both copies of a minute", |bencher| {
        let data = minute.folder.path();
        bencher.iter(|| tocsin_recorder::verify(data, &VerifyOptions::default(), |finding| panic!("{finding:?}")));
    });
    group.finish();
}

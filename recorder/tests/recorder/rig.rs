//! A recorder in a folder of its own, and phones to feed it.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use tempfile::TempDir;
use tocsin_dsp::codec::Format;
use tocsin_dsp::codec::g711::Law;
use tocsin_recorder::{
    Catalog, EndReason, ExportOptions, Finding, Frame, FrameSink, Kind, Note, Options, Query, Recorder, RecorderEvent,
    RecordingId, Side, Summary, TrackId, UnixNanos, VerifyOptions,
};

pub(crate) const PATIENCE: Duration = Duration::from_secs(60);
pub(crate) const CALLER: TrackId = TrackId(0);
pub(crate) const CALLED: TrackId = TrackId(1);

/// `ms` after 2026-01-31T12:00:00Z.
pub(crate) fn at(ms: u64) -> UnixNanos {
    UnixNanos((1_769_860_800_000 + ms) * 1_000_000)
}

pub(crate) fn wait_until(what: &str, mut is_so: impl FnMut() -> bool) {
    let began = Instant::now();
    while !is_so() {
        assert!(began.elapsed() < PATIENCE, "waited in vain until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub(crate) fn block_on<T>(future: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap().block_on(future)
}

/// Every file under `folder`, sorted.
pub(crate) fn files_in(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> = paths.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect();
    files.sort();
    files
}

pub(crate) fn copy_folder(from: &Path, to: &Path) {
    for file in files_in(from) {
        let copy = to.join(file.strip_prefix(from).unwrap());
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::copy(file, copy).unwrap();
    }
}

pub(crate) fn flip_byte(file: &Path, at: usize) {
    let mut bytes = fs::read(file).unwrap();
    bytes[at] ^= 1;
    fs::write(file, bytes).unwrap();
}

/// The two lanes' folders.
pub(crate) struct Site {
    pub(crate) folder: TempDir,
    pub(crate) data: PathBuf,
    pub(crate) mirror: PathBuf,
}

impl Site {
    pub(crate) fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self { data: folder.path().join("data"), mirror: folder.path().join("mirror"), folder }
    }

    pub(crate) fn options(&self) -> Options {
        let mut options = Options::new(self.data.clone(), Some(self.mirror.clone()), "north".into());
        (options.low_space_bytes, options.shutdown_timeout) = (0, PATIENCE);
        options
    }

    pub(crate) fn start(&self) -> Rig {
        Rig::start(self.options())
    }

    /// A site on which `count` short calls were recorded, one after the other.
    pub(crate) fn with_calls(count: u64) -> (Self, Vec<RecordingId>) {
        let site = Self::new();
        let mut rig = site.start();
        let ids = (0..count).map(|number| rig.short_call(1000 * number)).collect();
        (site, ids)
    }

    pub(crate) fn list(&self) -> Vec<Summary> {
        block_on(async { Catalog::open(&self.data).await?.search(&Query::default()).await }).unwrap().recordings
    }

    pub(crate) fn findings_with(&self, mut options: VerifyOptions) -> Vec<Finding> {
        options.mirror = Some(self.mirror.clone());
        let mut findings = Vec::new();
        let verified = tocsin_recorder::verify(&self.data, &options, |finding| findings.push(finding)).unwrap();
        assert_eq!(verified.findings, findings.len() as u64);
        findings
    }

    pub(crate) fn findings(&self) -> Vec<Finding> {
        self.findings_with(VerifyOptions::default())
    }

    /// The export's sample rate, and its channels.
    pub(crate) fn wav_with(&self, id: RecordingId, options: &ExportOptions) -> (u32, Vec<Vec<i16>>) {
        let path = self.folder.path().join("export.wav");
        tocsin_recorder::export(&self.data, id, options, &path).unwrap();
        let mut reader = hound::WavReader::open(path).unwrap();
        let (rate, count) = (reader.spec().sample_rate, usize::from(reader.spec().channels));
        let samples: Vec<i16> = reader.samples().map(Result::unwrap).collect();
        (rate, (0..count).map(|channel| samples.iter().skip(channel).step_by(count).copied().collect()).collect())
    }

    pub(crate) fn wav(&self, id: RecordingId) -> Vec<Vec<i16>> {
        self.wav_with(id, &ExportOptions::default()).1
    }
}

/// The sealed files of `id` in a lane, oldest version first.
pub(crate) fn sealed_files(lane: &Path, id: RecordingId) -> Vec<PathBuf> {
    let mut files = files_in(&lane.join("recordings"));
    files.retain(|file| file.file_name().unwrap().to_str().unwrap().starts_with(&id.to_string()));
    files
}

pub(crate) struct Rig {
    pub(crate) recorder: Recorder,
    pub(crate) sink: FrameSink,
}

impl Rig {
    pub(crate) fn start(options: Options) -> Self {
        let (recorder, mut sinks) = Recorder::start(options).unwrap();
        Self { recorder, sink: sinks.pop().unwrap() }
    }

    pub(crate) fn open(&self, ms: u64, kind: Kind, sides: &[Side]) -> RecordingId {
        let id = RecordingId::new(at(ms));
        self.recorder.note(id, at(ms), Note::Opened { kind, call_id: format!("call-{ms}") });
        for (track, &side) in (0..).map(TrackId).zip(sides) {
            let note = Note::Track { track, side, media: "audio".into(), label: None, payloads: Vec::new() };
            self.recorder.note(id, at(ms), note);
        }
        id
    }

    pub(crate) fn open_call(&self, ms: u64) -> RecordingId {
        self.open(ms, Kind::Call, &[Side::Caller, Side::Called])
    }

    /// Pushes the packets in order of arrival.
    pub(crate) fn send(&mut self, id: RecordingId, packets: &[Packet]) {
        let mut packets: Vec<_> = packets.iter().collect();
        packets.sort_by_key(|packet| packet.arrival_ms);
        for burst in packets.chunks(5000) {
            let taken = self.metric("lane_frames_total") + self.metric("lane_frames_dropped_total");
            burst.iter().for_each(|packet| self.sink.push(&packet.frame(id)));
            let now = || self.metric("lane_frames_total") + self.metric("lane_frames_dropped_total");
            wait_until("the rings are empty", || now() >= taken + 2 * burst.len() as u64);
        }
    }

    pub(crate) fn close(&self, id: RecordingId, ms: u64) -> Summary {
        self.recorder.note(id, at(ms), Note::Closed { reason: EndReason::Ended });
        self.sealed(id)
    }

    pub(crate) fn sealed(&self, id: RecordingId) -> Summary {
        loop {
            match self.recorder.events().recv_timeout(PATIENCE).expect("the recording is sealed") {
                RecorderEvent::Sealed(summary) if summary.id == id => return *summary,
                _ => {}
            }
        }
    }

    pub(crate) fn short_call(&mut self, ms: u64) -> RecordingId {
        let id = self.open_call(ms);
        self.send(id, &Phone::new(CALLER, ms).talk(3));
        self.close(id, ms + 60).id
    }

    /// Summed over the lanes.
    pub(crate) fn metric(&self, name: &str) -> u64 {
        let values = self.recorder.metrics().into_iter().filter(|metric| metric.name == name);
        values.map(|metric| metric.value).reduce(|sum, value| sum + value).expect("there is such a metric")
    }

    pub(crate) fn has_alarm(&self, name: &str, subject: &str) -> bool {
        self.recorder.alarms().iter().any(|alarm| alarm.name == name && alarm.subject == subject)
    }

    pub(crate) fn wait_until_written(&self) {
        wait_until("the journals are written", || self.metric("lane_backlog_bytes") == 0);
    }

    pub(crate) fn wait_until_calm(&self) {
        wait_until("no alarm stands", || self.recorder.alarms().is_empty());
    }
}

#[derive(Clone)]
pub(crate) struct Packet {
    pub(crate) track: TrackId,
    pub(crate) arrival_ms: u64,
    pub(crate) format: Format,
    pub(crate) payload_type: u8,
    pub(crate) ssrc: u32,
    pub(crate) sequence: u16,
    pub(crate) timestamp: u32,
    pub(crate) marker: bool,
    pub(crate) encrypted: bool,
    pub(crate) masked: bool,
    pub(crate) payload: Vec<u8>,
}

impl Packet {
    pub(crate) fn frame(&self, id: RecordingId) -> Frame<'_> {
        let mut frame = Frame::new(id, self.track, at(self.arrival_ms), self.format, &self.payload);
        (frame.ssrc, frame.sequence, frame.timestamp) = (self.ssrc, self.sequence, self.timestamp);
        (frame.payload_type, frame.marker) = (self.payload_type, self.marker);
        (frame.encrypted, frame.masked) = (self.encrypted, self.masked);
        frame
    }
}

/// Makes packets, and keeps what a listener should hear of them.
pub(crate) struct Phone {
    /// The next packet, but for its payload.
    pub(crate) next: Packet,
    pub(crate) packet_ms: u32,
    pub(crate) heard: Vec<i16>,
    random: fastrand::Rng,
}

impl Phone {
    pub(crate) fn new(track: TrackId, arrival_ms: u64) -> Self {
        let next = Packet {
            track,
            arrival_ms,
            format: Format::PCMA,
            payload_type: 8,
            ssrc: 0x1000 + track.0,
            sequence: 7000,
            timestamp: 160_000,
            marker: false,
            encrypted: false,
            masked: false,
            payload: Vec::new(),
        };
        Self { next, packet_ms: 20, heard: Vec::new(), random: fastrand::Rng::with_seed(track.0.into()) }
    }

    /// One packet, which lasts `packet_ms`.
    pub(crate) fn packet(&mut self, payload: Vec<u8>) -> Packet {
        let packet = Packet { payload, ..self.next.clone() };
        self.next.sequence = packet.sequence.wrapping_add(1);
        self.next.timestamp = packet.timestamp.wrapping_add(self.packet_ms * packet.format.clock_rate / 1000);
        self.next.arrival_ms += u64::from(self.packet_ms);
        self.next.marker = false;
        packet
    }

    /// Packets of G.711 noise, in which no sample is zero.
    pub(crate) fn talk(&mut self, count: usize) -> Vec<Packet> {
        let law = if self.next.format == Format::PCMU { Law::Mu } else { Law::A };
        let mut next = || {
            let payload: Vec<u8> =
                (0..self.packet_ms * 8).map(|_| self.random.u8(..0x70) | self.random.u8(..) & 0x80).collect();
            self.heard.extend(payload.iter().map(|&byte| law.expand(byte)));
            self.packet(payload)
        };
        (0..count).map(|_| next()).collect()
    }

    /// Sends nothing for `ms`, while its clock runs on.
    pub(crate) fn rest(&mut self, ms: u32) {
        self.next.timestamp = self.next.timestamp.wrapping_add(ms * 8);
        self.next.arrival_ms += u64::from(ms);
        self.next.marker = true;
        self.heard.extend(vec![0; ms as usize * 8]);
    }

    /// Makes `count` packets that never arrive.
    pub(crate) fn lose(&mut self, count: usize) {
        let start = self.heard.len();
        self.talk(count);
        self.heard[start..].fill(0);
    }
}

/// Asserts equality without printing minutes of samples.
#[track_caller]
pub(crate) fn assert_same(found: &[i16], expected: &[i16]) {
    let first = found.iter().zip(expected).position(|(found, expected)| found != expected);
    assert!(found == expected, "{} samples for {}; they first differ at {first:?}", found.len(), expected.len());
}

pub(crate) fn sine(hertz: f64, rate: u32, len: usize) -> Vec<i16> {
    (0..len).map(|n| (10_000.0 * (std::f64::consts::TAU * hertz * n as f64 / f64::from(rate)).sin()) as i16).collect()
}

/// The amplitude of the component at `hertz`.
pub(crate) fn amplitude(samples: &[i16], hertz: f64, rate: u32) -> f64 {
    let (mut real, mut imaginary) = (0.0, 0.0);
    for (n, &sample) in samples.iter().enumerate() {
        let (sin, cos) = (std::f64::consts::TAU * hertz * n as f64 / f64::from(rate)).sin_cos();
        (real, imaginary) = (real + f64::from(sample) * cos, imaginary + f64::from(sample) * sin);
    }
    2.0 * f64::hypot(real, imaginary) / samples.len() as f64
}

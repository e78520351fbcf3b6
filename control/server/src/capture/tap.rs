//! The live tap: one thread that reads the mirror ports' rings, and turns what is lost into alarms.

use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::anyhow;
use parking_lot::Mutex;
use tocsin_media::tap::{Ring, Tally};
use tocsin_recorder::{EndReason, FrameSink, UnixNanos};

use super::live::Live;
pub(crate) use super::live::SINKS;
use super::steady::Steady;
use super::{Capture, TICK, faults};
use crate::alarms::Alarms;
use crate::config::Listening;
use crate::engine::Shared;

const CHECK: Duration = Duration::from_millis(500);
/// An alarm about loss stands until there has been none for this long.
const ALARM_STANDS: Duration = Duration::from_secs(60);
/// Even an idle network has its switches' talk, so a port with no frame for this long is not being fed.
const SILENT: Duration = Duration::from_secs(300);
/// Longer than the kernel keeps a block that is not full.
const LAST_FRAMES: Duration = Duration::from_millis(60);

/// The interfaces, open and gathering frames.
pub(crate) struct Ports(Vec<Port>);

struct Port {
    name: String,
    ring: Ring,
    heard_at: Instant,
}

impl Ports {
    pub(crate) fn open(settings: &Listening) -> anyhow::Result<Self> {
        let open = |name: &String| {
            let ring = Ring::open(name, settings.buffer_bytes).map_err(|error| {
                let remedy = match error.kind() {
                    ErrorKind::PermissionDenied => "give tocsin CAP_NET_RAW, as with `setcap cap_net_raw+ep`",
                    ErrorKind::OutOfMemory => "lower capture.buffer_mb",
                    _ => "choose --tap from what `ip link` lists",
                };
                anyhow!("cannot tap {name:?}: {error}; {remedy}")
            })?;
            Ok(Port { name: name.clone(), ring, heard_at: Instant::now() })
        };
        settings.interfaces.iter().map(open).collect::<anyhow::Result<_>>().map(Self)
    }
}

/// The counts and the number of open calls, as of the last half second. `None` without a tap.
#[derive(Clone, Default)]
pub(crate) struct Gauges(Arc<Mutex<Option<(Tally, usize)>>>);

impl Gauges {
    pub(crate) fn read(&self) -> Option<(Tally, usize)> {
        self.0.lock().clone()
    }

    fn write(&self, tally: Tally, calls: usize) {
        *self.0.lock() = Some((tally, calls));
    }
}

/// The running tap. Dropping it reads what the rings hold, and closes its calls.
pub(crate) struct Tap {
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Tap {
    pub(crate) fn start(Ports(ports): Ports, sinks: Vec<FrameSink>, shared: &Shared) -> anyhow::Result<Self> {
        let Shared { recorder, alarms, tap: gauges, .. } = shared.clone();
        let settings = &shared.settings.capture;
        tracing::info!("tapping {}", settings.interfaces.join(" and "));
        let opened = ports.iter().map(|port| port.heard_at).min().unwrap_or_else(Instant::now);
        let origin = Origin(opened, UnixNanos::now().0.saturating_sub(opened.elapsed().as_nanos() as u64));
        let capture = Capture::new(settings, Live::new(Steady::new(origin.1), sinks, recorder, alarms.clone()))?;
        gauges.write(capture.tally(), 0);
        let (stop, buffer_bytes) = (Arc::new(AtomicBool::new(false)), settings.buffer_bytes);
        let mut reader =
            Reader { origin, ports, capture, alarms: alarms.clone(), gauges, buffer_bytes, losses: Vec::new() };
        let stopped = stop.clone();
        let thread = std::thread::Builder::new().name("tap".into()).spawn(move || {
            if std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| reader.run(&stopped))).is_err() {
                alarms.raise("tap_down", "tap", "the tap has met a bug and stopped; restart the server".into());
            }
        })?;
        Ok(Self { stop, thread: Some(thread) })
    }
}

impl Drop for Tap {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

/// When the rings were opened, and what the wall clock said then.
#[derive(Clone, Copy)]
struct Origin(Instant, u64);

impl Origin {
    /// The time on the [`Steady`] clock.
    fn now(self) -> u64 {
        self.1 + self.0.elapsed().as_nanos() as u64
    }
}

struct Reader {
    origin: Origin,
    ports: Vec<Port>,
    capture: Capture<Live>,
    alarms: Arc<Alarms>,
    gauges: Gauges,
    buffer_bytes: usize,
    /// For each kind of fault: its count, and when that last rose.
    losses: Vec<(u64, Option<Instant>)>,
}

impl Reader {
    fn run(&mut self, stop: &AtomicBool) {
        let mut checked_at = Instant::now();
        while !stop.load(Ordering::Relaxed) {
            // Taken first: should the thread then stall, frames older than this time are still read before it counts.
            let now = self.origin.now();
            if !self.read() {
                self.capture.board.sink.clock.note_empty(now);
                self.capture.handle_timeout(now.saturating_sub(TICK));
                Ring::wait(self.ports.iter().map(|port| &port.ring), Duration::from_nanos(TICK));
            }
            if checked_at.elapsed() >= CHECK {
                self.check();
                checked_at = Instant::now();
            }
        }
        std::thread::sleep(LAST_FRAMES);
        let until = self.origin.now();
        while self.capture.clock < until && self.read() {}
        self.check();
        self.capture.end(EndReason::Shutdown);
    }

    /// Takes a block from each port that has one, and returns whether any had.
    fn read(&mut self) -> bool {
        let mut any = false;
        for port in &mut self.ports {
            let has_read = port.ring.read(|stamp, link, frame| {
                let at = self.capture.board.sink.clock.place(stamp, || self.origin.now());
                self.capture.handle(at, link, frame);
            });
            if has_read {
                (any, port.heard_at) = (true, Instant::now());
            }
        }
        any
    }

    fn check(&mut self) {
        for Port { name, ring, heard_at } in &mut self.ports {
            self.capture.add_drops(ring.take_drops().unwrap_or(0));
            if let Some(Ok(again)) = ring.is_orphaned().then(|| Ring::open(name, self.buffer_bytes)) {
                *ring = again;
            }
            if ring.is_orphaned() || !ring.is_running() {
                self.alarms.raise(
                    "tap_down",
                    name,
                    "the interface is down or gone; check its cable and `ip link`".into(),
                );
            } else {
                self.alarms.clear("tap_down", name);
            }
            if heard_at.elapsed() >= SILENT {
                self.alarms.raise("tap_silent", name, "no frame for five minutes; check the switch's mirror".into());
            } else {
                self.alarms.clear("tap_silent", name);
            }
        }
        let tally = self.capture.tally();
        let faults = faults(&tally);
        self.losses.resize(faults.len(), (0, None));
        for (fault, (count, rose_at)) in faults.into_iter().zip(&mut self.losses) {
            if std::mem::replace(count, fault.count) < fault.count {
                *rose_at = Some(Instant::now());
                self.alarms.raise(fault.name, "tap", fault.message);
            } else if rose_at.take_if(|at| at.elapsed() >= ALARM_STANDS).is_some() {
                self.alarms.clear(fault.name, "tap");
            }
        }
        self.gauges.write(tally, self.capture.open_calls());
    }
}

//! The archive's three threads. Each does one thing at a time, so what they take of the machine is bounded.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tocsin_recorder::archive::{Archive, Shipper, Tending};
use tocsin_recorder::{Error, UnixNanos};
use tokio::sync::oneshot;

use super::watch::Watch;
use crate::engine::Shared;

/// How often each looks for work that nobody has told it of, as another instance's.
const TICK: Duration = Duration::from_secs(1);
/// How long each works before it looks up.
const SLICE: Duration = Duration::from_secs(1);
const LAST_PUSH: Duration = Duration::from_secs(3);

pub(super) struct Workers {
    shipping: SyncSender<()>,
    filing: SyncSender<()>,
    is_stopping: Arc<AtomicBool>,
    /// Resolves when shipping has ended. None where there is no centre to wait for.
    shipped: Mutex<Option<oneshot::Receiver<()>>>,
}

/// Repeats `work`, which says how long to rest, or None to end. The result wakes it.
fn spawn(
    duty: &'static str,
    watch: &Arc<Watch>,
    mut work: impl FnMut(&Watch) -> Result<Option<Duration>, Error> + Send + 'static,
) -> std::io::Result<SyncSender<()>> {
    let ((wake, woken), watch) = (sync_channel(1), watch.clone());
    let kept = wake.clone();
    std::thread::Builder::new().name(format!("archive-{duty}")).spawn(move || {
        let (_kept, mut failures) = (kept, 0);
        super::step_back(&watch.archive);
        loop {
            let done = catch_unwind(AssertUnwindSafe(|| work(&watch)));
            let done = done.unwrap_or_else(|_| Err(Error::Archive("it has met a bug in Tocsin".into())));
            failures = if done.is_ok() { 0 } else { failures + 1 };
            watch.note_duty(duty, done.as_ref().err(), failures);
            match done {
                Ok(Some(rest)) => drop(woken.recv_timeout(rest)),
                Ok(None) => return,
                // Each call that ends would otherwise try again.
                Err(_) => std::thread::sleep(TICK),
            }
        }
    })?;
    Ok(wake)
}

fn slice() -> Option<Instant> {
    Some(Instant::now() + SLICE)
}

fn tending() -> Tending {
    let mut how = Tending::at(UnixNanos::now());
    how.until = slice();
    how
}

impl Workers {
    pub(super) fn start(shared: &Shared, archive: &Arc<Archive>, watch: &Arc<Watch>) -> anyhow::Result<Arc<Self>> {
        let (filer, catalog) = (archive.clone(), shared.catalog.clone());
        let filing = spawn("filing", watch, move |watch| {
            let is_done = filer.file(&catalog, slice(), &mut |step| watch.note(step))?;
            watch.look_at_nodes()?;
            Ok(Some(if is_done { TICK } else { Duration::from_millis(50) }))
        })?;

        let keeper = archive.clone();
        spawn("keeping", watch, move |watch| {
            let (began, report) = (Instant::now(), &mut |step| watch.note(step));
            let tended = keeper.tend(tending(), report);
            let is_done = keeper.scrub_some(Instant::now() + SLICE, report)? & tended?;
            watch.look_at_totals()?;
            // Disks that know no priorities are left alone half the time.
            let rest = began.elapsed().clamp(Duration::from_millis(50), 10 * SLICE);
            Ok(Some(if is_done { TICK } else { rest }))
        })?;

        let (mut shipper, catalog, wake_filing) =
            (Shipper::new(archive.clone())?, shared.catalog.clone(), filing.clone());
        let ((ended, shipped), is_stopping) = (oneshot::channel(), Arc::new(AtomicBool::new(false)));
        let (mut ended, stops) = (Some(ended), is_stopping.clone());
        let shipping = spawn("shipping", watch, move |watch| {
            let (is_last, report) = (stops.load(Ordering::Relaxed), &mut |step| {
                watch.note(step);
                let _ = wake_filing.try_send(());
            });
            let sent = shipper.send(slice(), report);
            watch.set_waiting(shipper.waiting());
            if is_last && !matches!(sent, Ok(false)) {
                ended.take();
                return Ok(None);
            } else if !sent? {
                return Ok(Some(Duration::ZERO));
            }
            shipper.retire(&catalog, tending(), report).map(|_| Some(TICK))
        })?;
        tokio::spawn(follow_seals(shared.feed.clone(), shipping.clone()));
        let shipped = Mutex::new(archive.options().centre.is_some().then_some(shipped));
        Ok(Arc::new(Self { shipping, filing, is_stopping, shipped }))
    }

    pub(super) fn wake_filing(&self) {
        let _ = self.filing.try_send(());
    }

    pub(super) async fn stop(&self) {
        self.is_stopping.store(true, Ordering::Relaxed);
        let _ = self.shipping.try_send(());
        let shipped = self.shipped.lock().take();
        if let Some(shipped) = shipped {
            let _ = tokio::time::timeout(LAST_PUSH, shipped).await;
        }
    }
}

async fn follow_seals(feed: Arc<crate::feed::Feed>, shipping: SyncSender<()>) {
    let mut newest = feed.watch();
    let mut seen = *newest.borrow();
    while newest.changed().await.is_ok() {
        while let Some(event) = feed.after(seen) {
            seen = event.id;
            if event.kind == "recording_sealed" {
                let _ = shipping.try_send(());
            }
        }
    }
}

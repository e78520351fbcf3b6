//! The running server as its operator handles it: reloading, draining, and the ways to ask for those.

pub(crate) mod local;
mod log;
pub(crate) mod systemd;

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::time::timeout;

pub(crate) use self::log::Log;
use crate::config::{Changes, Listener, Revision, Settings};
use crate::engine::{Comforts, Drain, Refusal, Remote, Shared};
use crate::sounds::Sounds;

/// For reading the config, the certificates and the announcements.
const PATIENCE: Duration = Duration::from_secs(30);
const STALLED: Refusal = Refusal::Overloaded("the disk with the config, a certificate or a sound does not answer");

/// What `tocsin doctor` learns from a running server. Its release may be an earlier one.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Status {
    pub(crate) pid: u32,
    pub(crate) version: String,
    /// Its program file is no longer the one that it was started from.
    pub(crate) is_replaced: bool,
    pub(crate) listeners: Vec<Listener>,
    pub(crate) uses_io_uring: bool,
    pub(crate) uses_xdp: bool,
    pub(crate) max_legs: usize,
    pub(crate) may_go_first: bool,
    pub(crate) tap: Vec<String>,
    /// Each alarm's name, subject and message.
    pub(crate) alarms: Vec<[String; 3]>,
    /// What a reload would do, or why it would fail.
    pub(crate) pending: Option<Result<Changes, String>>,
}

/// Whether this process may give its media threads their priority.
pub(crate) fn may_go_first() -> bool {
    // On Linux a priority is one thread's.
    std::thread::spawn(|| rustix::process::setpriority_process(None, -10).is_ok()).join().unwrap_or(false)
}

pub(crate) struct Service {
    shared: Shared,
    engine: Remote,
    sounds: Arc<Sounds>,
    log: Log,
    /// Held from the reading of the file until its settings hold.
    revision: Arc<Mutex<Revision>>,
}

impl Service {
    pub(crate) fn new(
        shared: &Shared,
        engine: &Remote,
        sounds: &Arc<Sounds>,
        log: Log,
        revision: Revision,
    ) -> Arc<Self> {
        let revision = Arc::new(Mutex::new(revision));
        Arc::new(Self { shared: shared.clone(), engine: engine.clone(), sounds: sounds.clone(), log, revision })
    }

    /// `read` blocks, and keeps the lock meanwhile. So a dead disk holds one thread, however often this is asked.
    async fn with_revision<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Revision, &Settings) -> anyhow::Result<T> + Send + 'static,
    ) -> Result<(OwnedMutexGuard<Revision>, T), Refusal> {
        let reading = async {
            let (revision, running) = (self.revision.clone().lock_owned().await, self.shared.latest());
            tokio::task::spawn_blocking(move || read(&revision, &running).map(|read| (revision, read))).await
        };
        let read = timeout(PATIENCE, reading).await.map_err(|_| STALLED)?;
        read.unwrap_or_else(|bug| Err(bug.into())).map_err(|error| Refusal::Invalid(format!("{error:#}")))
    }

    /// Takes up all that can be of the config file, or nothing.
    pub(crate) async fn reload(self: &Arc<Self>) -> Result<Changes, Refusal> {
        // It is carried through, also if whoever asked hangs up.
        let service = self.clone();
        let reload = tokio::spawn(async move {
            let result = service.try_reload().await;
            service.announce(&result);
            result
        });
        reload.await.unwrap_or_else(|bug| Err(Refusal::Invalid(bug.to_string())))
    }

    async fn try_reload(&self) -> Result<Changes, Refusal> {
        let sounds = self.sounds.clone();
        let read = move |revision: &Revision, running: &Settings| {
            let (next, settings, changes) = revision.next(running)?;
            Ok((next, Comforts::load(&settings, &sounds), Arc::new(settings), changes))
        };
        let (mut revision, (next, comforts, settings, changes)) = self.with_revision(read).await?;
        let level = settings.log;
        self.engine.run(move |engine| engine.reload(settings, comforts)).await?;
        self.log.set_level(level);
        *revision = next;
        Ok(changes)
    }

    fn announce(&self, result: &Result<Changes, Refusal>) {
        let Shared { alarms, feed, settings, .. } = &self.shared;
        alarms.clear("reload_failed", &settings.node);
        match result {
            Ok(changes) => {
                let applied = if changes.applied.is_empty() { "no change".into() } else { changes.applied.join(", ") };
                tracing::info!("reloaded: {applied}");
                if !changes.needs_restart.is_empty() {
                    tracing::warn!("only a restart changes {}", changes.needs_restart.join(", "));
                }
                feed.publish("reloaded", json!(changes));
            }
            Err(why) => alarms.raise("reload_failed", &settings.node, format!("the old settings still hold: {why}")),
        }
    }

    /// Begins a drain or ends it; with `None`, only looks.
    pub(crate) async fn drain(&self, is_on: Option<bool>) -> Result<Drain, Refusal> {
        let drain = self.engine.run(move |engine| {
            is_on.into_iter().for_each(|is_on| engine.set_draining(is_on));
            Ok(engine.view_drain())
        });
        let drain = drain.await?;
        if is_on.is_some() {
            systemd::notify(if drain.draining { "STATUS=Draining: new calls are refused" } else { "STATUS=" });
        }
        Ok(drain)
    }

    async fn status(&self) -> Result<Status, Refusal> {
        let (backend, uses_xdp) =
            self.engine.run(|engine| Ok((engine.plane.backend(), engine.plane.uses_xdp()))).await?;
        let look =
            |revision: &Revision, running: &Settings| revision.has_file().then(|| revision.next(running)).transpose();
        let pending = self.with_revision(look).await.map(|(_, next)| next.map(|(.., changes)| changes));
        let (settings, program) = (self.shared.latest(), std::fs::read_link("/proc/self/exe").unwrap_or_default());
        Ok(Status {
            pid: std::process::id(),
            version: env!("CARGO_PKG_VERSION").into(),
            is_replaced: program.to_string_lossy().ends_with(" (deleted)"),
            listeners: settings.listeners(),
            uses_io_uring: backend == tocsin_media::Backend::IoUring,
            uses_xdp,
            max_legs: settings.media.max_legs,
            may_go_first: may_go_first(),
            tap: settings.capture.interfaces.clone(),
            alarms: self
                .shared
                .alarms
                .list()
                .into_iter()
                .take(100)
                .map(|it| [it.name, it.subject, it.message])
                .collect(),
            pending: pending.map_err(|why| why.to_string()).transpose(),
        })
    }
}

//! Alerting in the server. The [`Centre`] decides; this stores what it says, and carries it out on a thread of its own.
//! A disk that stalls stops no run.

mod clips;
mod clock;
mod driver;
mod gateway;
pub(crate) mod list_file;
mod own_sounds;
mod runs;
mod setup;
mod smtp;
mod standing;
mod store;
mod tags;
mod voice;
mod weblinks;

use std::sync::Arc;
use std::time::Duration;

use axum::http::StatusCode;
use jiff::tz::TimeZone;
use parking_lot::{Mutex, MutexGuard};
use serde_json::json;
use tocsin_alerting::{Centre, Change, Config, Millis, Refusal};
use tokio::sync::{mpsc, watch};

pub(crate) use self::clock::now;
use self::driver::{Driver, Work};
use self::gateway::Gateway;
use self::own_sounds::OwnSounds;
pub(crate) use self::runs::{RecipientView, RunView};
use self::smtp::Relay;
pub(crate) use self::standing::is_operator;
use self::store::Store;
pub(crate) use self::store::{FOLDER, backup};
pub(crate) use self::tags::{Expected, Tagged};
pub(crate) use self::voice::{RATE, Voice};
pub(crate) use self::weblinks::is_password;
use crate::engine::{Remote, Shared};
use crate::http::Problem;
use crate::sounds::Sounds;

/// How long a request waits for what was stored to be read, after a start.
const LOADING: Duration = Duration::from_secs(10);

pub(crate) fn zone(name: &str) -> Option<TimeZone> {
    TimeZone::get(name).ok()
}

/// In RFC 3339.
pub(crate) fn time(at: Millis) -> String {
    tocsin_recorder::UnixNanos(at.unsigned_abs().saturating_mul(1_000_000)).to_string()
}

/// The name that JSON has for a value of an enum.
fn word(value: impl serde::Serialize) -> String {
    serde_json::to_value(value).ok().and_then(|name| name.as_str().map(str::to_owned)).unwrap_or_default()
}

impl From<Refusal> for Problem {
    fn from(refusal: Refusal) -> Self {
        let status = match refusal {
            Refusal::NotFound(_) => StatusCode::NOT_FOUND,
            Refusal::Forbidden(_) => StatusCode::FORBIDDEN,
            Refusal::AlreadyRunning(_) | Refusal::TooMany(_) => StatusCode::CONFLICT,
            _ => StatusCode::BAD_REQUEST,
        };
        Self::new(status, refusal.to_string())
    }
}

fn keep_time(centre: &Centre) {
    if centre.load().0 == 0 {
        clock::follow_the_wall();
    }
}

fn unavailable(why: impl Into<String>) -> Problem {
    Problem::new(StatusCode::SERVICE_UNAVAILABLE, why)
}

pub(crate) struct Alerting {
    shared: Shared,
    engine: Remote,
    centre: Mutex<Centre>,
    store: Store,
    voice: Voice,
    own_sounds: OwnSounds,
    relay: Option<Relay>,
    gateway: Option<Gateway>,
    /// What an SMS gateway shows to hand in a message.
    pub(crate) sms_key: Option<String>,
    work: mpsc::UnboundedSender<Work>,
    /// Once what was stored has been read, or why it cannot be.
    loaded: watch::Sender<Option<Result<(), String>>>,
    /// Held while the catalog is changed. It has the catalog's revision.
    editing: tokio::sync::Mutex<Millis>,
}

impl Alerting {
    /// Does not wait for the database.
    pub(crate) fn start(shared: &Shared, engine: &Remote) -> anyhow::Result<Arc<Self>> {
        let (settings, own) = (&shared.settings, &shared.settings.alerting);
        if let Some(pager) = &own.pager {
            let system = pager.system();
            anyhow::ensure!(settings.tone_system(system).is_some(), "alerting.pager.system: there is no {system:?}");
        }
        let mut config = Config::new(zone);
        (config.channels, config.calls_per_s, config.keep_runs) = (own.channels, own.calls_per_s, own.keep_runs);
        let (work, works) = mpsc::unbounded_channel();
        let store = Store::new(shared)?;
        let alerting = Arc::new(Self {
            shared: shared.clone(),
            engine: engine.clone(),
            centre: Mutex::new(Centre::new(config, now(), u64::from_le_bytes(crate::random::bytes()))),
            own_sounds: OwnSounds::new(&store.folders),
            store,
            // With a cache and a decoder of its own, so that no other playback holds an alert up or pushes its sounds out.
            voice: Voice::new(own, Sounds::new(settings.sounds.clone())),
            relay: own.mail.as_ref().map(|mail| Relay::new(mail, &settings.node)).transpose()?,
            gateway: own.sms.as_ref().map(Gateway::new).transpose()?,
            sms_key: own.sms_key.as_ref().map(|key| key.read("alerting.sms_key", 16..=255)).transpose()?,
            work,
            loaded: watch::Sender::new(None),
            editing: Default::default(),
        });
        // Made last: dropping a runtime here, after an error, would panic.
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (driven, counted) = (alerting.clone(), Arc::downgrade(&alerting));
        let drive = move || {
            runtime.block_on(Driver::run(driven, works));
            runtime.shutdown_background();
        };
        std::thread::Builder::new().name("alerting".into()).spawn(drive)?;
        shared.metrics.register(move |out| {
            let (runs, channels) = counted.upgrade().map_or((0, 0), |alerting| alerting.centre().load());
            out.add("alert_runs", "Alerts that are under way", None, runs);
            out.add("alert_channels", "Channels that alerts hold", None, channels);
        });
        Ok(alerting)
    }

    /// Leaves the runs as they are, for the next start to resume.
    pub(crate) async fn stop(&self) {
        let deafen = self.engine.run(|engine| {
            engine.report_alerts_to(None);
            Ok(())
        });
        let _ = tokio::time::timeout(LOADING, deafen).await;
        drop(self.work.send(Work::Stop));
        self.store.flush().await;
    }

    /// Waits until what was stored has been read.
    pub(crate) async fn ready(&self) -> Result<(), Problem> {
        let mut loaded = self.loaded.subscribe();
        let _ = tokio::time::timeout(LOADING, loaded.wait_for(Option::is_some)).await;
        let state = loaded.borrow().clone();
        state.unwrap_or(Err("what alerting has stored is still being read".into())).map_err(unavailable)
    }

    /// To look at. A change goes through [`Self::with`].
    pub(crate) fn centre(&self) -> MutexGuard<'_, Centre> {
        self.centre.lock()
    }

    pub(crate) fn with<T>(&self, change: impl FnOnce(&mut Centre, Millis) -> T) -> T {
        let mut centre = self.centre();
        keep_time(&centre);
        let result = change(&mut centre, now());
        self.settle(&mut centre);
        drop(self.work.send(Work::Look));
        result
    }

    /// Waits a little for all changes so far to be stored.
    pub(crate) async fn flush(&self) {
        self.store.flush().await;
    }

    fn settle(&self, centre: &mut Centre) {
        keep_time(centre);
        centre.handle_timeout(now());
        for change in centre.take_changes() {
            match &change {
                Change::Plan(plan) => {
                    let fields = json!({"run_id": plan.id, "tenant": plan.tenant, "name": plan.name});
                    self.shared.feed.publish("alert_started", fields);
                }
                Change::Summary(run) if run.is_over => {
                    let mut fields = json!({"run_id": run.id, "tenant": run.tenant, "name": run.name});
                    (fields["state"], fields["counts"]) = (json!(run.state), json!(run.counts));
                    self.shared.feed.publish("alert_ended", fields);
                }
                _ => {}
            }
            self.store.keep(change);
        }
    }

    /// Sends an SMS once, and does not wait.
    pub(crate) fn reply_by_sms(self: &Arc<Self>, to: String, text: String) {
        let alerting = self.clone();
        tokio::spawn(async move {
            if let Some(gateway) = &alerting.gateway
                && let Err(why) = gateway.send(&to, &text).await
            {
                tracing::warn!("a trigger by SMS could not be answered: {why}");
            }
        });
    }
}

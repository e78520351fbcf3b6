//! `tocsin serve`: starts the recorder, the media plane, the engine and the HTTP API, and stops them in reverse.

use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use serde_json::json;
use tocsin_media::{Backend, Plane};
use tocsin_recorder::{Recorder, RecorderEvent};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{oneshot, watch};

use crate::alarms::Alarms;
use crate::archive::Archive;
use crate::capture::tap::{self, Gauges, Ports, Tap};
use crate::config::{Flags, Revision, Settings};
use crate::e1::{self, Lines};
use crate::engine::{Engine, Remote, SavedCall, Shared, Switch};
use crate::feed::Feed;
use crate::late::Late;
use crate::running_calls::{self, Left, Scribe};
use crate::service::{Log, Service, local, systemd};
use crate::sounds::Sounds;
use crate::{control_loop, descriptors, http, monitoring, routing, sip};

/// How long the shards get to hand in their last frames.
const STOPPING: Duration = Duration::from_secs(10);

const EXAMPLES: &str = "\
Examples:
  tocsin serve --data /srv/a/tocsin --mirror /srv/b/tocsin
  tocsin serve --rtp-ip 192.0.2.10 --ng 192.0.2.10:2223 --ng-allow 192.0.2.5
  tocsin serve --sip 127.0.0.1:5060
  tocsin serve --tap eth1

SIGHUP reloads the config. SIGTERM ends every call, seals what is open, and exits 0; see `tocsin drain`.

TOCSIN_ADMIN_TOKEN sets the token for the HTTP API. Without it one is made, and kept in admin-token under --data.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    #[command(flatten)]
    flags: Flags,
    /// Once ready, print the addresses in use as one JSON object
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    // Capabilities that systemd has granted are not for ffmpeg or the synthesiser. Threads started later inherit this.
    let _ = rustix::thread::clear_ambient_capability_set();
    let (log, runtime) = (Log::start(), runtime()?);
    let result = runtime.block_on(serve(args, log));
    // A thread that is stuck on a dead disk must not keep the process.
    runtime.shutdown_background();
    result
}

fn runtime() -> std::io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().max_blocking_threads(8).build()
}

async fn serve(Args { flags, json }: Args, log: Log) -> anyhow::Result<()> {
    let mut hang_ups = signal(SignalKind::hangup())?;
    let config = flags.config().map(Path::to_owned);
    let (revision, mut settings) = Revision::load(flags)?;
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    log.set_level(settings.log);
    settings.cautions().iter().for_each(|caution| tracing::warn!("{caution}"));
    settings.media.max_legs = descriptors::room_for_legs(&settings)?;
    let (http_socket, ng_socket) = bind(&settings)?;
    let (http_address, ng_address) = (http_socket.local_addr()?, ng_socket.local_addr()?);
    let sip_sockets = sip::Sockets::bind(&settings.sip)?;
    let (sip_address, tls_address) = sip_sockets.as_ref().map(sip::Sockets::addresses).transpose()?.unzip();
    let ports = Ports::open(&settings.capture)?;

    let left = running_calls::read(&settings)?;
    let (recorder, mut sinks) = Recorder::start_journals(recorder_options(&settings))?;
    // Calls that a crash has cut off come before all that waits for a disk. New ones wait for a recorder that works.
    if left.calls.is_empty() {
        recorder.recover()?;
    }
    let feed = Arc::new(Feed::new());
    let alarms = Arc::new(Alarms::new(feed.clone()));
    let metrics = Arc::default();
    let history = crate::history::History::start(&settings, &alarms, Arc::as_ref(&metrics))?;
    let lists = Arc::new(routing::lists::Book::open(&settings, alarms.clone()).await);
    let settings = Arc::new(settings);
    let shared = Shared {
        latest: watch::Sender::new(settings.clone()),
        settings,
        recorder: Arc::new(recorder),
        feed,
        alarms,
        metrics,
        history: history.clone(),
        catalog: Late::new(),
        lists,
        tap: Gauges::default(),
    };
    let Shared { settings, recorder, .. } = shared.clone();
    follow_recorder(shared.clone())?;

    let for_e1 = sinks.split_off(sinks.len() - e1::sinks(&settings.e1));
    let for_tap = sinks.split_off(settings.media.cores.len());
    let tap = (!for_tap.is_empty()).then(|| Tap::start(ports, for_tap, &shared)).transpose()?;
    let mut plane = Plane::start(settings.media.clone(), sinks)?;
    let lines = Lines::start(&shared, &mut plane, for_e1)?;
    let backend = if plane.backend() == Backend::IoUring { "io_uring" } else { "epoll" };

    let sounds = Arc::new(Sounds::new(settings.sounds.clone()));
    let (scribe, calls_written) = Scribe::start(&settings)?;
    let (remote, mut stopped) =
        start_engine(shared.clone(), (plane, lines), (left, scribe), (ng_socket, sip_sockets), sounds.clone())?;
    routing::start(&shared, &remote).await?;
    recorder.recover()?;
    crate::radio::start(&shared, &remote).await?;
    shared.catalog.set(crate::archive::catalog(&settings.data, &settings.archive).await?);
    let archive = Archive::start(&shared).await?;
    monitoring::start(&shared, &remote).await?;
    let service = Service::new(&shared, &remote, &sounds, log, revision);
    let api = http::Api::new(shared, remote.clone(), sounds, archive.clone(), service.clone()).await?;
    let (access, alerting) = (api.access.clone(), api.alerting.clone());
    tokio::spawn(http::serve(tokio::net::TcpListener::from_std(http_socket)?, api));
    config.iter().chain([&settings.data]).for_each(|path| local::listen(&service, path));
    tokio::spawn(async move {
        while hang_ups.recv().await.is_some() {
            // It logs how that went.
            let _ = service.reload().await;
        }
    });
    tokio::spawn(systemd::notify_ready());

    let media: Vec<String> = settings.interfaces.iter().map(|interface| interface.address.to_string()).collect();
    let cores = &settings.media.cores;
    tracing::info!(
        "ready: ng on {ng_address}, {}HTTP on {http_address}, media on {} ({backend}, cores {cores:?})",
        sip_address.map(|address| format!("SIP on {address}, ")).unwrap_or_default(),
        media.join(" and ")
    );
    if json {
        let mut ready =
            json!({"ng": ng_address, "http": http_address, "media": media, "backend": backend, "cores": cores});
        (ready["sip"], ready["sip_tls"]) = (json!(sip_address), json!(tls_address));
        println!("{ready}");
    }

    let failure = tokio::select! {
        _ = terminate.recv() => None,
        _ = interrupt.recv() => None,
        result = &mut stopped => Some(result),
    };
    if failure.is_none() {
        systemd::notify("STOPPING=1");
        tracing::info!("stopping: sealing what is open");
        let stop = async {
            alerting.stop().await;
            let _ = remote
                .run(|engine| {
                    engine.stop();
                    Ok(())
                })
                .await;
            stopped.await
        };
        let _ = tokio::time::timeout(STOPPING, stop).await;
    }
    drop(tap);
    calls_written.wait();
    recorder.shutdown();
    archive.stop().await;
    tokio::join!(access.stop(), history.stop());
    match failure {
        None => Ok(()),
        Some(Ok(Err(error))) => Err(error).context("the engine failed"),
        Some(_) => anyhow::bail!("the engine failed; what was recorded is sealed"),
    }
}

fn bind(settings: &Settings) -> anyhow::Result<(TcpListener, UdpSocket)> {
    let taken = |what: &str, address: SocketAddr| {
        format!("cannot listen for {what} on {address}; choose another address with --{}", what.to_lowercase())
    };
    let http = TcpListener::bind(settings.http.listen).with_context(|| taken("HTTP", settings.http.listen))?;
    http.set_nonblocking(true)?;
    let ng = UdpSocket::bind(settings.ng).with_context(|| taken("ng", settings.ng))?;
    // Room for a burst of offers; the kernel grants what its own limit allows.
    let _ = socket2::SockRef::from(&ng).set_recv_buffer_size(4 << 20);
    Ok((http, ng))
}

fn recorder_options(settings: &Settings) -> tocsin_recorder::Options {
    if settings.mirror.is_none() {
        tracing::warn!("one disk holds both copies of every recording; give --mirror a folder on another disk");
    }
    let mut options =
        tocsin_recorder::Options::new(settings.data.clone(), settings.mirror.clone(), settings.node.clone());
    options.shards = settings.media.cores.len() + if settings.capture.interfaces.is_empty() { 0 } else { tap::SINKS };
    options.shards += e1::sinks(&settings.e1);
    options.io_uring = settings.media.backend == Backend::IoUring;
    options
}

/// Passes the recorder's news on to the alarms and the event feed.
fn follow_recorder(shared: Shared) -> std::io::Result<()> {
    let events = shared.recorder.events();
    shared
        .recorder
        .alarms()
        .into_iter()
        .for_each(|alarm| shared.alarms.raise(alarm.name, &alarm.subject, alarm.message));
    let Shared { alarms, feed, .. } = shared;
    let follow = move || {
        for event in events {
            match event {
                RecorderEvent::AlarmRaised(alarm) => alarms.raise(alarm.name, &alarm.subject, alarm.message),
                RecorderEvent::AlarmCleared(alarm) => alarms.clear(alarm.name, &alarm.subject),
                RecorderEvent::Sealed(sealed) => {
                    feed.publish("recording_sealed", json!({"recording_id": sealed.id, "call_id": sealed.call_id}));
                }
                _ => {}
            }
        }
    };
    std::thread::Builder::new().name("recorder-news".into()).spawn(follow).map(drop)
}

/// Returns once the calls that were `left` are resumed. The receiver resolves when the engine has stopped, or died.
fn start_engine(
    shared: Shared,
    (plane, lines): (Plane, Lines),
    (left, scribe): (Left<SavedCall>, Scribe<SavedCall>),
    sockets: (UdpSocket, Option<sip::Sockets>),
    sounds: Arc<Sounds>,
) -> std::io::Result<(Remote, oneshot::Receiver<std::io::Result<()>>)> {
    let ((remote, jobs), (done, stopped)) = (Remote::new(), oneshot::channel());
    // The runtime is made last: dropping one here, after an error, would panic.
    let (address, switch, runtime) = (sockets.0.local_addr()?, Switch::new(&shared, &sounds)?, runtime()?);
    let for_ng = (sounds, remote.clone());
    let (resuming, resumed) = std::sync::mpsc::channel::<()>();
    std::thread::Builder::new().name("engine".into()).spawn(move || {
        let result = runtime.block_on(async {
            let mut engine = Engine::new(shared, plane, switch, lines, scribe, address);
            engine.resume_calls(left);
            drop(resuming);
            control_loop::run(engine, sockets, for_ng, jobs).await
        });
        runtime.shutdown_background();
        drop(done.send(result));
    })?;
    let _ = resumed.recv();
    Ok((remote, stopped))
}

//! The server under test, and what the lines and the faults share.
//!
//! Whoever talks to the server holds it meanwhile, and a kill holds it alone. So no request is cut in two, and a line
//! that finds the same *life* as before knows that no kill has come between.

use std::collections::HashSet;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};
use std::thread::sleep;
use std::time::{Duration, Instant, SystemTime};

use tocsin_testkit::capture::namespace::Cable;
use tocsin_testkit::sip::Peer;
use tocsin_testkit::{Launcher, PATIENCE, Server};

use crate::clock::Clock;
use crate::lines::{self, queue};
use crate::voices::{Voices, lock};
use crate::{Options, Report};

pub(crate) const LANES: [&str; 2] = ["data", "mirror"];
/// What `kill -9` may cost, by `docs/recording.md`.
pub(crate) const WINDOW: Duration = Duration::from_millis(200);
const SIP: &str = "127.0.0.1:5060";
const POLL: Duration = Duration::from_millis(20);

/// From a kill until the next process is ready.
#[derive(Clone, Copy)]
pub(crate) struct Outage {
    pub(crate) killed_at: Instant,
    pub(crate) started_at: Instant,
    pub(crate) ready_at: Instant,
    pub(crate) was_data_full: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Relay,
    Conference,
    Queue,
    Alert,
    Tap,
}

/// What is to become one recording.
pub(crate) struct Call {
    pub(crate) kind: Kind,
    pub(crate) id: String,
    pub(crate) began: Instant,
    pub(crate) ended: Option<Instant>,
}

pub(crate) struct Stage {
    server: RwLock<Server>,
    pub(crate) launcher: Launcher,
    pub(crate) clock: Clock,
    pub(crate) began: (Instant, SystemTime),
    pub(crate) length: Duration,
    pub(crate) voices: Arc<Mutex<Voices>>,
    pub(crate) calls: Mutex<Vec<Call>>,
    pub(crate) outages: Mutex<Vec<Outage>>,
    /// When each relayed frame was sent, and how long it took.
    pub(crate) delays: Mutex<Vec<(Instant, Duration)>>,
    pub(crate) queue: queue::Book,
    /// The trunk behind which the alerts' recipients are.
    pub(crate) carrier: Arc<Peer>,
    peers: Mutex<Vec<Arc<Peer>>>,
    report: Mutex<Report>,
}

fn peer(ip: [u8; 4], user: &str, password: Option<&str>) -> Arc<Peer> {
    let mut peer = Peer::at(ip, user);
    (peer.server, peer.password) = (SIP.parse().expect("an address"), password.map(String::from));
    Arc::new(peer)
}

impl Stage {
    pub(crate) fn start(launcher: Launcher, options: &Options) -> Self {
        let (voices, carrier) = (Voices::start(Cable::to("span")), peer([127, 0, 0, 2], "carrier", None));
        let (clock, variables) = Clock::new(&launcher);
        let config = format!(
            "node = 'soak'\nmirror = 'mirror'\nsounds = 'sounds'\n[capture]\ntap = ['span']\nbuffer_mb = 16\n\
             [media]\nmax_load_percent = 100\n[archive]\npriority = 'normal'\n\
             [[archive.store]]\nname = 'store'\nfolder = 'store'\n[sip]\nlisten = '{SIP}'\nfailover_ms = 10000\n{}{}",
            queue::config(options.load),
            lines::alert::prepare(&launcher, &carrier)
        );
        // Whatever ends the driver ends the server too.
        let wrapper = ["setpriv", "--pdeathsig", "KILL", "env"].map(String::from).into_iter().chain(variables);
        let launcher = launcher.config(&config).through(wrapper);
        let server = launcher.start();
        lines::alert::set_up(&server, options.load);
        Self {
            server: RwLock::new(server),
            launcher,
            clock,
            began: (Instant::now(), SystemTime::now()),
            length: options.length,
            voices,
            calls: Mutex::default(),
            outages: Mutex::default(),
            delays: Mutex::default(),
            queue: queue::Book::default(),
            peers: Mutex::new(vec![carrier.clone()]),
            carrier,
            report: Mutex::default(),
        }
    }

    /// Waits while it is dead. Never take it twice: a kill that waits would keep the second from coming.
    pub(crate) fn server(&self) -> RwLockReadGuard<'_, Server> {
        self.server.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn server_alone(&self) -> RwLockWriteGuard<'_, Server> {
        self.server.write().unwrap_or_else(PoisonError::into_inner)
    }

    /// How many kills there have been. Ask while holding the server.
    pub(crate) fn life(&self) -> usize {
        lock(&self.outages).len()
    }

    /// The server, unless `life` is over.
    pub(crate) fn during(&self, life: usize) -> Option<RwLockReadGuard<'_, Server>> {
        Some(self.server()).filter(|_| self.life() == life)
    }

    /// Asks `probe` until it has something, or `life` is over.
    pub(crate) fn poll<T>(&self, life: usize, what: &str, mut probe: impl FnMut() -> Option<T>) -> Option<T> {
        let deadline = Instant::now() + 2 * PATIENCE;
        loop {
            if let Some(found) = self.during(life).map(|_server| probe())? {
                return Some(found);
            }
            assert!(Instant::now() < deadline, "gave up waiting for {what}");
            sleep(POLL);
        }
    }

    /// To be late is a failure, and the soak goes on if it holds in the end.
    pub(crate) fn wait_until(&self, what: &str, mut holds: impl FnMut() -> bool) {
        let (began, mut is_late) = (Instant::now(), false);
        while !holds() {
            assert!(began.elapsed() < 10 * PATIENCE, "gave up waiting until {what}");
            if began.elapsed() > 3 * PATIENCE && !std::mem::replace(&mut is_late, true) {
                let (at, alarms) = (self.seconds(Instant::now()), self.server().http.alarms());
                self.fail(format!("at {at:.2} s it has taken too long until {what}: {alarms:?}"));
            }
            sleep(Duration::from_millis(250));
        }
    }

    pub(crate) fn left(&self) -> Duration {
        self.length.saturating_sub(self.began.0.elapsed())
    }

    /// So many seconds in a short soak, up to four times as many in a long one, and not beyond its end.
    pub(crate) fn some_time(&self, random: &mut fastrand::Rng, seconds: std::ops::Range<f32>) -> Duration {
        let pace = (self.length.as_secs_f32() / 100.0).clamp(1.0, 4.0);
        Duration::from_secs_f32(pace * (seconds.start + random.f32() * (seconds.end - seconds.start))).min(self.left())
    }

    pub(crate) fn peer(&self, user: &str, password: Option<&str>) -> Arc<Peer> {
        let peer = peer([127, 0, 0, 3], user, password);
        lock(&self.peers).push(peer.clone());
        peer
    }

    /// Has the peers forget what a process that is now dead has sent them.
    pub(crate) fn clear_peers(&self) {
        lock(&self.peers).iter().for_each(|peer| while peer.take(|_| true).is_some() {});
    }

    pub(crate) fn begin_call(&self, kind: Kind, id: &str) -> usize {
        let mut calls = lock(&self.calls);
        calls.push(Call { kind, id: id.into(), began: Instant::now(), ended: None });
        calls.len() - 1
    }

    pub(crate) fn end_call(&self, call: usize) {
        lock(&self.calls)[call].ended = Some(Instant::now());
    }

    /// Whether a kill came less than `window` after `at`.
    pub(crate) fn was_killed_within(&self, window: Duration, at: Instant) -> bool {
        lock(&self.outages).iter().any(|outage| (at..at + window).contains(&outage.killed_at))
    }

    pub(crate) fn seconds(&self, at: Instant) -> f32 {
        (at - self.began.0).as_secs_f32()
    }

    pub(crate) fn tell(&self, news: &str) {
        eprintln!("{:8.2} s  {news}", self.seconds(Instant::now()));
    }

    pub(crate) fn report(&self) -> MutexGuard<'_, Report> {
        lock(&self.report)
    }

    pub(crate) fn fail(&self, failure: String) {
        self.report().failures.push(failure);
    }

    /// A panic in `work` is a failure, and the soak goes on.
    pub(crate) fn attempt(&self, what: &str, work: impl FnOnce()) {
        if let Err(panic) = catch_unwind(AssertUnwindSafe(work)) {
            let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
            self.fail(format!("{what}, at {:.2} s: {}", self.seconds(Instant::now()), text.unwrap_or("a panic")));
        }
    }

    /// The ids that `recordings list` prints.
    pub(crate) fn listed(&self) -> HashSet<String> {
        self.launcher.recordings().iter().filter_map(|recording| Some(recording["id"].as_str()?.into())).collect()
    }
}

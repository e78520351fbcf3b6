//! The control plane's state: calls, conferences and their legs.
//!
//! One thread owns it. ng requests are carried out on that thread; the HTTP API sends it jobs through a [`Remote`].
//! Each change ends in `replan`, which tells the media plane the whole truth about a leg.

mod calls;
mod collector;
mod conferences;
mod leg;
mod playing;
mod radio;
mod recording;
mod refusal;
mod remote;
mod switch;
mod tones;
pub(crate) mod views;
mod watchdog;

use std::collections::{HashMap, VecDeque};
use std::net::{SocketAddr, UdpSocket};
use std::rc::Rc;
use std::sync::Arc;

use tocsin_media::{Event, LegId, Listener, Plane, RoomId, ShardId};
use tocsin_recorder::{EndReason, Recorder};

use self::calls::Calls;
pub(crate) use self::calls::SavedCall;
pub(crate) use self::collector::Collect;
use self::conferences::Conference;
pub(crate) use self::conferences::MemberChange;
use self::leg::Leg;
pub(crate) use self::leg::{LegChange, format_of, master_key};
use self::playing::Running;
pub(crate) use self::playing::{Prompt, Target};
pub(crate) use self::radio::{ChannelChange, Sitting, Ticket};
use self::recording::Recording;
pub(crate) use self::refusal::Refusal;
pub(crate) use self::remote::{Job, Remote};
pub(crate) use self::switch::alerts::{AlertNews, AlertOrder, ways_to};
pub(crate) use self::switch::desk::{AgentCall, AgentView, CallStage, Order, RoutingView, SignIn, SurgeMode, Wish};
pub(crate) use self::switch::{Comforts, Drain, NewCall, PhoneView, Switch, TrunkView};
use crate::alarms::Alarms;
use crate::config::Settings;
use crate::e1::Lines;
use crate::feed::Feed;
use crate::running_calls::Scribe;

/// Why a drain refuses a call, which is no lack of room.
const DRAINING: &str = "the server is draining";

/// What the engine shares with the HTTP API.
#[derive(Clone)]
pub(crate) struct Shared {
    /// As they were at the start. Only the engine's and a request's follow reloads.
    pub(crate) settings: Arc<Settings>,
    pub(crate) latest: tokio::sync::watch::Sender<Arc<Settings>>,
    pub(crate) recorder: Arc<Recorder>,
    pub(crate) feed: Arc<Feed>,
    pub(crate) alarms: Arc<Alarms>,
    pub(crate) metrics: Arc<crate::metrics::Metrics>,
    pub(crate) catalog: crate::late::Late<tocsin_recorder::Catalog>,
    pub(crate) history: Arc<crate::history::History>,
    pub(crate) lists: Arc<crate::routing::lists::Book>,
    pub(crate) tap: crate::capture::tap::Gauges,
}

impl Shared {
    /// The settings as of the latest reload.
    pub(crate) fn latest(&self) -> Arc<Settings> {
        self.latest.borrow().clone()
    }
}

/// What has happened since the start.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Totals {
    pub(crate) calls: u64,
    pub(crate) refused: u64,
    pub(crate) timed_out: u64,
    pub(crate) ng_requests: u64,
    pub(crate) ng_errors: u64,
    pub(crate) ng_malformed: u64,
    pub(crate) ng_repeats: u64,
    pub(crate) ng_forbidden: u64,
}

pub(crate) struct Engine {
    shared: Shared,
    pub(crate) plane: Plane,
    pub(crate) totals: Totals,
    /// A leg stays here until the plane has closed it, so that its last keys and frames reach its recording.
    legs: foldhash::HashMap<LegId, Box<Leg>>,
    leg_names: foldhash::HashMap<String, LegId>,
    pub(crate) switch: Switch,
    pub(crate) e1: Lines,
    radio: Option<Box<radio::Radio>>,
    calls: Calls,
    scribe: Scribe<SavedCall>,
    conferences: HashMap<String, Conference>,
    /// Recordings that wait for their mixer to stop.
    closing_rooms: HashMap<RoomId, Option<Rc<Recording>>>,
    /// Recordings whose legs have gone on to others, and until when they wait for the last frames.
    lingering: VecDeque<(u64, Rc<Recording>)>,
    prompts: foldhash::HashMap<Listener, Running>,
    /// Legs that have finished keying in a secret, and until when their keys stay hidden.
    secrets: Vec<(LegId, u64)>,
    /// The attribute that `loop-protect` adds to SDP.
    loop_mark: String,
    /// Where ng listens. Media is never sent there.
    ng_address: SocketAddr,
    /// For the DTMF feed: IPv4 and IPv6, opened when first needed.
    dtmf_sockets: [Option<UdpSocket>; 2],
    last_refusal_at: Option<u64>,
    next_watch_at: u64,
    is_draining: bool,
    is_stopping: bool,
}

impl Engine {
    pub(crate) fn new(
        shared: Shared,
        plane: Plane,
        switch: Switch,
        e1: Lines,
        scribe: Scribe<SavedCall>,
        ng_address: SocketAddr,
    ) -> Self {
        Self {
            shared,
            plane,
            totals: Totals::default(),
            legs: Default::default(),
            leg_names: Default::default(),
            switch,
            e1,
            radio: None,
            calls: Calls::default(),
            scribe,
            conferences: HashMap::new(),
            closing_rooms: HashMap::new(),
            lingering: VecDeque::new(),
            prompts: Default::default(),
            secrets: Vec::new(),
            loop_mark: format!("tocsin:{}", crate::random::id()),
            ng_address,
            dtmf_sockets: [None, None],
            last_refusal_at: None,
            next_watch_at: 0,
            is_draining: false,
            is_stopping: false,
        }
    }

    /// Acts on all that the shards have told.
    pub(crate) fn handle_media_events(&mut self) {
        while let Some(event) = self.plane.poll_event() {
            match event {
                Event::Closed(leg) => self.forget_leg(leg),
                Event::RoomClosed(room) => drop(self.closing_rooms.remove(&room)),
                Event::Played(playback) => {
                    self.tell_radio_of_playback(playback);
                    self.handle_played(playback);
                }
                Event::Carrier { .. } | Event::RadioCall { .. } | Event::Mail(_) => self.handle_radio_event(event),
                Event::KeyDown { leg, key, .. } => {
                    self.hear_key_in_media(leg, key, false);
                    self.barge_in(leg);
                }
                heard => self.handle_heard(heard),
            }
        }
    }

    /// Ends every call and conference. [`Engine::has_stopped`] says when their last frames are recorded.
    pub(crate) fn stop(&mut self) {
        self.is_stopping = true;
        self.stop_radio();
        for key in self.calls.keys() {
            self.end_call(key, EndReason::Shutdown);
        }
        for id in self.conferences.keys().cloned().collect::<Vec<_>>() {
            let _ = self.end_conference(&id, EndReason::Shutdown);
        }
        self.stop_switch();
    }

    pub(crate) fn is_idle(&self) -> bool {
        self.legs.is_empty() && self.closing_rooms.is_empty() && self.lingering.is_empty()
    }

    pub(crate) fn has_stopped(&self) -> bool {
        self.is_stopping && self.is_idle()
    }

    /// The shard for something new, or for more legs on `shard`, if there is room. What runs is never asked.
    fn admit(&mut self, shard: Option<ShardId>) -> Result<ShardId, Refusal> {
        let chosen =
            shard.map_or_else(|| self.plane.choose_shard().ok(), |shard| self.plane.has_time(shard).then_some(shard));
        match chosen {
            _ if self.is_stopping => Err(Refusal::Overloaded("the server is stopping")),
            _ if self.shared.recorder.is_overloaded() => Err(Refusal::Overloaded("the disks cannot keep up")),
            None => Err(Refusal::Overloaded("the media cores are busy")),
            Some(shard) => Ok(shard),
        }
    }

    /// The shard for a new call, if there is room.
    fn admit_call(&mut self) -> Result<ShardId, Refusal> {
        self.refuse_if_draining()?;
        self.admit_despite_drain()
    }

    /// The same, for a call that no other node could take.
    fn admit_despite_drain(&mut self) -> Result<ShardId, Refusal> {
        if self.calls.by_key.len() >= self.shared.settings.max_calls.min(self.shared.settings.media.max_legs) {
            return Err(Refusal::Overloaded("the limit on calls is reached"));
        }
        self.admit(None)
    }

    /// Counts a refusal for lack of room, and raises the alarm for it.
    pub(crate) fn note_refusal(&mut self, refusal: &Refusal) {
        let is_meant = self.is_stopping || matches!(refusal, Refusal::Overloaded(DRAINING));
        if matches!(refusal, Refusal::Overloaded(_) | Refusal::OutOfPorts) && !is_meant {
            self.totals.refused += 1;
            self.last_refusal_at = Some(tocsin_media::now());
            self.shared.alarms.raise(
                "overload",
                &self.shared.settings.node,
                format!("new calls are refused: {refusal}"),
            );
        }
    }
}

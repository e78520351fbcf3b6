//! Tocsin's own switch: the calls that come and go by SIP and over E1 lines.
//!
//! Each party has a [`Channel`]: its signalling, and one leg that stays with it for as long as it is connected. Tocsin
//! agrees on media with each party apart, so a channel can be joined to another, seated in a conference, or played to,
//! and later be moved, without its party being told. A call that is looking for someone to take it is a [`Hunt`].

pub(super) mod alerts;
mod channel;
mod comfort;
mod copies;
mod description;
pub(super) mod desk;
mod dialling;
mod drain;
mod hunt;
mod keys;
mod pri;
mod reload;
mod sip;
mod transfer;
mod trunks;

use std::collections::{HashMap, VecDeque};

use tocsin_media::LegId;
use tocsin_signalling::sip::agent::{Agent, Clearing, SessionId};

use self::channel::{Channel, ChannelId};
pub(crate) use self::comfort::Comforts;
use self::copies::Copied;
use self::desk::Desk;
pub(crate) use self::dialling::NewCall;
pub(crate) use self::drain::Drain;
use self::hunt::{Hunt, HuntId};
use self::keys::SignalledKey;
use self::trunks::Trunks;
pub(crate) use self::trunks::{PhoneView, TrunkView};
use super::{Engine, Shared};
use crate::random;
use crate::sounds::Sounds;

const SECOND: u64 = 1_000_000_000;

pub(crate) struct Switch {
    pub(crate) agent: Agent,
    channels: HashMap<ChannelId, Box<Channel>>,
    copies: HashMap<SessionId, Box<Copied>>,
    /// The channel, or the recording session, that each leg belongs to.
    owners: foldhash::HashMap<LegId, ChannelId>,
    /// Those whose legs were closed by the API, the watchdog or a stop, and which must now be hung up.
    orphans: VecDeque<ChannelId>,
    hunts: HashMap<HuntId, Box<Hunt>>,
    hunted: u64,
    /// Keys that came as signalling, and wait to see whether the media has them too.
    signalled_keys: VecDeque<SignalledKey>,
    comforts: Comforts,
    desk: Desk,
    alerts: alerts::Alerts,
    trunks: Trunks,
    /// The leg of each timeslot that is nailed into a conference, while it is open.
    nailed: Vec<Option<LegId>>,
}

impl Switch {
    /// It blocks while the announcements are decoded.
    pub(crate) fn new(shared: &Shared, sounds: &Sounds) -> std::io::Result<Self> {
        let mut agent = Agent::new(shared.settings.for_agent(), random::bytes());
        agent.handle_timeout(tocsin_media::now());
        let comforts = Comforts::load(&shared.settings, sounds);
        comforts.raise_alarms(&shared.alarms);
        Ok(Self {
            desk: Desk::open(shared, &comforts)?,
            trunks: Trunks::open(shared, &mut agent)?,
            agent,
            channels: HashMap::new(),
            copies: HashMap::new(),
            owners: Default::default(),
            orphans: VecDeque::new(),
            hunts: HashMap::new(),
            hunted: 0,
            signalled_keys: VecDeque::new(),
            comforts,
            alerts: Default::default(),
            nailed: Vec::new(),
        })
    }

    pub(super) fn handle_closed(&mut self, leg: LegId) {
        self.orphans.extend(self.owners.remove(&leg));
        self.nailed.iter_mut().for_each(|nailed| _ = nailed.take_if(|known| *known == leg));
    }
}

impl Engine {
    /// Acts on all that signalling has said. Call after anything else was done.
    pub(crate) fn run_switch(&mut self) {
        loop {
            if let Some(id) = self.switch.orphans.pop_front() {
                match id {
                    ChannelId::Sip(session) if self.switch.copies.contains_key(&session) => self.end_copy(session),
                    _ => self
                        .hang_up_channel(id, if self.is_stopping { Clearing::UNAVAILABLE } else { Clearing::NORMAL }),
                }
            } else if self.step_desk() {
            } else if let Some((session, event)) = self.switch.agent.poll_event() {
                self.handle_sip(session, event);
            } else if let Some(event) = self.e1.poll_event() {
                self.handle_pri(event);
            } else {
                return;
            }
        }
    }

    pub(super) fn time_out_switch(&mut self, now: u64) {
        let is_in_service = self.admit_call().is_ok();
        self.switch.agent.set_in_service(is_in_service);
        self.switch.agent.handle_timeout(now);
        self.time_out_hunts(now);
        self.release_signalled_keys(now);
        self.time_out_channels(now);
        self.time_out_desk(now);
        self.time_out_alerts();
        if self.watch_trunks(now) {
            self.nail_timeslots();
        }
    }

    pub(super) fn stop_switch(&mut self) {
        self.run_switch();
        for id in self.switch.hunts.keys().copied().collect::<Vec<_>>() {
            self.give_up(id, Clearing::UNAVAILABLE);
        }
        for id in self.switch.channels.keys().copied().collect::<Vec<_>>() {
            self.hang_up_channel(id, Clearing::UNAVAILABLE);
        }
        self.run_switch();
        self.cut_spells();
        self.keep_switch_state();
        self.e1.stop();
    }
}

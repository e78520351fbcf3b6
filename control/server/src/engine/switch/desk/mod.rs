//! Emergency call routing on the switch: the [`Router`] decides, and this carries it out.
//!
//! The switch only leaves [`News`] here, which is read once the switch has finished what it was doing. Records and
//! screens are then worked out from who is really connected with whom. So it makes no difference whether an agent uses
//! the phone or the API.

mod arrival;
mod attempts;
mod centres;
mod clock;
mod controls;
mod huddles;
mod reload;
mod seats;
mod tickets;
mod views;
mod vigil;
mod watch;

use std::collections::{BTreeMap, HashMap, VecDeque};

use tocsin_routing::{Action, CallId, Router};
use tocsin_signalling::sip::agent::Clearing;
use tokio::sync::mpsc;

use self::arrival::Dossier;
use self::centres::Neighbours;
pub(crate) use self::controls::Order;
use self::huddles::Huddle;
use self::seats::Seats;
pub(crate) use self::seats::{SignIn, Wish};
use self::tickets::{Ticket, TicketId};
pub(crate) use self::views::{AgentCall, AgentView, CallStage};
use self::watch::Watch;
pub(crate) use self::watch::{RoutingView, SurgeMode};
use super::channel::ChannelId;
use super::comfort::Comforts;
use super::hunt::HuntId;
use crate::dial_plan::Origin;
use crate::engine::{Engine, Shared};
use crate::routing::lookup::Question;

/// What the switch has done.
pub(super) enum News {
    /// The channel is new, or with somebody else, or on or off hold.
    Changed(ChannelId),
    /// A phone has dialled this number.
    Dialled(ChannelId, String),
    /// The first channel sends the second to this number.
    Referred(ChannelId, ChannelId, String),
    /// A caller was spared when whoever had the call was cut off, or a transfer failed.
    Stranded(ChannelId, Clearing),
    Released(ChannelId, Origin, Clearing),
    /// These two are about hunts that are watched.
    Answered(HuntId, ChannelId),
    Failed(HuntId, Clearing),
}

/// What a hunt that is watched is for.
enum Purpose {
    Attempt(TicketId),
    /// It calls somebody into this huddle.
    Invitation(String),
    /// It rings a supervisor, who is to listen to this channel, and perhaps whisper to it.
    Monitor(ChannelId, bool),
}

pub(super) struct Desk {
    is_on: bool,
    router: Router,
    news: VecDeque<News>,
    seats: Seats,
    tickets: BTreeMap<TicketId, Box<Ticket>>,
    opened: TicketId,
    routed: HashMap<CallId, TicketId>,
    purposes: HashMap<HuntId, Purpose>,
    dossiers: HashMap<ChannelId, Dossier>,
    /// By the id of their conference.
    huddles: HashMap<String, Huddle>,
    lookups: Option<mpsc::Sender<Question>>,
    neighbours: Neighbours,
    watch: Watch,
}

/// A call waits rather than be ended with an announcement that cannot be played.
fn for_router(plan: &crate::routing::plan::Plan, comforts: &Comforts) -> tocsin_routing::Config {
    let mut config = plan.router.clone();
    for (queue, routed) in plan.queues.iter().zip(&mut config.queues) {
        for (file, step) in queue.steps.iter().zip(&mut routed.overflow) {
            if step.action == Action::Announcement && !comforts.has(file) {
                step.action = Action::Wait(0);
            }
        }
    }
    config
}

impl Desk {
    pub(super) fn open(shared: &Shared, comforts: &Comforts) -> std::io::Result<Self> {
        let plan = &shared.settings.routing;
        Ok(Self {
            is_on: plan.is_on(),
            router: Router::new(for_router(plan, comforts), fastrand::u64(..)),
            news: VecDeque::new(),
            seats: Seats::open(shared)?,
            tickets: BTreeMap::new(),
            opened: 0,
            routed: HashMap::new(),
            purposes: HashMap::new(),
            dossiers: HashMap::new(),
            huddles: HashMap::new(),
            lookups: None,
            neighbours: Neighbours::default(),
            watch: Watch::new(shared),
        })
    }

    pub(super) fn tell(&mut self, news: News) {
        self.news.extend(self.is_on.then_some(news));
    }

    /// Notes a phone's new channel, and returns the name of the agent who sits there.
    pub(super) fn connect_phone(&mut self, phone: usize, id: ChannelId) -> Option<String> {
        self.seats.lines.get_mut(phone)?.push(id);
        self.tell(News::Changed(id));
        self.seats.at(phone).map(|seat| seat.name.clone())
    }

    /// Whether the caller is in a queue, or being offered from one.
    pub(super) fn is_routing(&self, id: ChannelId) -> bool {
        let is_its = |ticket: &Ticket| ticket.search.as_ref().is_some_and(|search| search.huddle.is_none());
        self.tickets.values().any(|ticket| ticket.anchor == Some(id) && is_its(ticket))
    }
}

impl Engine {
    fn desk(&mut self) -> &mut Desk {
        &mut self.switch.desk
    }

    fn exists(&self, id: ChannelId) -> bool {
        self.switch.channels.contains_key(&id)
    }

    /// Does one thing, if there is any to do.
    pub(super) fn step_desk(&mut self) -> bool {
        if let Some(command) = self.desk().router.poll_command() {
            self.carry_out(command);
            return true;
        }
        let Some(news) = self.desk().news.pop_front() else { return false };
        match news {
            News::Changed(id) => self.review_channel(id),
            News::Dialled(id, number) => self.open_outgoing(id, number),
            News::Referred(by, staying, number) => self.note_transfer(by, staying, number),
            News::Stranded(id, clearing) => self.requeue(id, clearing),
            News::Released(id, origin, clearing) => self.review_release(id, origin, clearing),
            News::Answered(hunt, branch) => match self.desk().purposes.remove(&hunt) {
                Some(Purpose::Attempt(ticket)) => self.handle_attempt_answered(ticket, branch),
                Some(Purpose::Invitation(huddle)) => self.admit_guest(&huddle, huddles::Seeker::Hunt(hunt), branch),
                Some(Purpose::Monitor(target, whispers)) => self.admit_monitor(branch, target, whispers),
                None => self.hang_up_channel(branch, Clearing::NORMAL),
            },
            News::Failed(hunt, clearing) => match self.desk().purposes.remove(&hunt) {
                Some(Purpose::Attempt(ticket)) => self.handle_attempt_failed(ticket, clearing),
                Some(Purpose::Invitation(huddle)) => self.review_huddle(&huddle),
                Some(Purpose::Monitor(..)) | None => {}
            },
        }
        true
    }

    /// Whether the caller came through a queue, and is to go back there rather than be cut off.
    pub(super) fn can_requeue(&self, id: ChannelId) -> bool {
        !self.is_stopping && self.switch.desk.dossiers.get(&id).is_some_and(|dossier| dossier.queue.is_some())
    }

    pub(super) fn time_out_desk(&mut self, now: u64) {
        if self.switch.desk.is_on && !self.is_stopping {
            self.desk().router.handle_timeout(now);
            self.time_out_lookups(now);
            self.watch_desk(now);
        }
    }

    /// Stops a hunt of the desk's, if it is still on.
    fn call_off(&mut self, hunt: HuntId) {
        self.desk().purposes.remove(&hunt);
        self.abandon(hunt);
    }
}

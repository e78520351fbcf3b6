//! The control plane's handle on the shards. No method waits for a shard.

mod handle;
mod lines;
mod options;
mod playing;
mod ports;
mod radio;
mod resuming;
mod setup;

use std::collections::{BTreeSet, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use tocsin_dsp::tones::Bank;
use tocsin_recorder::FrameSink;

pub(crate) use self::handle::AbortOnPanic;
use self::handle::Handle;
pub use self::options::{Error, Options};
pub use self::playing::Listener;
use self::playing::Playbacks;
use self::ports::Ports;
pub(crate) use self::ports::set_tos;
use crate::conference::Room;
use crate::counters::{Count, LegCounters, LegStats};
use crate::e1::Junctions;
use crate::io::Doorbell;
use crate::leg::{Attachment, Departure, Leg};
use crate::shard::Parts;
use crate::shard::link::{Command, Link, Message};
use crate::{Backend, Event, LegId, LegPlan, Progress, RoomId, ShardId, clock};

/// What control keeps of a leg.
struct Slot {
    shard: usize,
    address: SocketAddr,
    attachment: Attachment,
    counters: Arc<LegCounters>,
    plan: LegPlan,
    /// What it goes on from, until its first plan.
    resumed: Option<Box<Progress>>,
    /// While it is between shards: the commands that wait for it, each with the shard that it is for.
    in_transit: Option<VecDeque<(usize, Command)>>,
}

/// The running shards.
///
/// Commands gather until [`Plane::flush`]. The descriptor is an eventfd that counts up when
/// [`Plane::poll_event`] has something.
/// Methods that take a [`LegId`] panic if [`Event::Closed`] has been returned for it.
pub struct Plane {
    options: Options,
    uses_xdp: bool,
    shards: Vec<Handle>,
    doorbell: Arc<Doorbell>,
    ports: Ports,
    pub(crate) junctions: Junctions,
    slots: Vec<Option<Slot>>,
    free_legs: Vec<LegId>,
    free_rooms: Vec<usize>,
    rooms: usize,
    playbacks: Playbacks,
}

impl Plane {
    /// Starts one shard on each core, with one of `sinks` each.
    pub fn start(options: Options, sinks: Vec<FrameSink>) -> Result<Self, Error> {
        let (mut plane, parts) = Self::prepare(options, sinks)?;
        let mut refused = BTreeSet::new();
        for ((shard, parts), &core) in plane.shards.iter_mut().zip(parts).zip(&plane.options.cores) {
            let ((backend, uses_xdp), features) = shard.spawn(core, parts)?;
            (plane.options.backend, plane.uses_xdp) = (backend, plane.uses_xdp || uses_xdp);
            refused.extend(features);
        }
        refused.iter().for_each(|feature| tracing::warn!("{feature}"));
        Ok(plane)
    }

    pub(crate) fn prepare(options: Options, sinks: Vec<FrameSink>) -> Result<(Self, Vec<Parts>), Error> {
        assert_eq!(options.cores.len(), sinks.len(), "each shard has its own sink");
        let doorbell = Arc::new(Doorbell::new()?);
        let mut xdp = options.xdp.clone();
        let parts = sinks.into_iter().map(|sink| {
            Ok(Parts {
                link: Link::new()?,
                control: doorbell.clone(),
                counters: Arc::default(),
                sink,
                bank: Bank::new(&options.tone_systems)?,
                backend: options.backend,
                xdp: xdp.take(),
                max_legs: options.max_legs,
                batch: options.batch,
            })
        });
        let parts: Vec<Parts> = parts.collect::<Result<_, Error>>()?;
        let plane = Self {
            shards: parts.iter().map(Handle::new).collect(),
            doorbell,
            ports: Ports::new(options.ports.clone()),
            junctions: Junctions::new(),
            slots: Vec::new(),
            free_legs: Vec::new(),
            free_rooms: Vec::new(),
            rooms: 0,
            playbacks: Playbacks::default(),
            options,
            uses_xdp: false,
        };
        Ok((plane, parts))
    }

    /// The back end in use.
    pub fn backend(&self) -> Backend {
        self.options.backend
    }

    /// Whether the kernel has granted [`Options::xdp`].
    pub fn uses_xdp(&self) -> bool {
        self.uses_xdp
    }

    /// The shard for a new call or conference: of those with time to spare, the one with the fewest legs.
    pub fn choose_shard(&self) -> Result<ShardId, Error> {
        let candidates = (0..self.shards.len()).map(ShardId).filter(|&shard| self.has_time(shard));
        candidates.min_by_key(|shard| self.shards[shard.0].legs).ok_or(Error::Overloaded)
    }

    /// Whether `shard` can take on more.
    pub fn has_time(&self, shard: ShardId) -> bool {
        let shard = &self.shards[shard.0];
        shard.load <= self.options.max_load && !shard.is_behind()
    }

    /// Binds a pair of ports on `ip`. The leg holds back what arrives until it is given a plan with a peer.
    pub fn open_leg(&mut self, shard: ShardId, ip: IpAddr) -> Result<LegId, Error> {
        if self.legs() >= self.options.max_legs {
            return Err(Error::Overloaded);
        }
        let (address, sockets) = self.ports.bind(ip, self.options.tos)?;
        Ok(self.add_leg(shard, address, Attachment::Sockets(Arc::new(sockets))))
    }

    fn add_leg(&mut self, shard: ShardId, address: SocketAddr, attachment: Attachment) -> LegId {
        let id = self.free_legs.pop().unwrap_or_else(|| {
            self.slots.push(None);
            LegId(self.slots.len() as u32 - 1)
        });
        let counters = Arc::<LegCounters>::default();
        self.shards[shard.0].legs += 1;
        self.shards[shard.0].send(Command::Attach(Leg::new(id, attachment.clone(), counters.clone(), clock::now())));
        let plan = LegPlan::default();
        self.slots[id.index()] =
            Some(Slot { shard: shard.0, address, attachment, counters, plan, resumed: None, in_transit: None });
        id
    }

    /// Replaces the leg's plan. After an error the old one still holds.
    pub fn configure(&mut self, leg: LegId, plan: LegPlan) -> Result<(), Error> {
        let slot = self.slot(leg);
        if slot.plan == plan {
            return Ok(());
        }
        let mut setup = setup::prepare(&slot.plan, &plan)?;
        if plan.tos != slot.plan.tos {
            let tos = plan.tos.unwrap_or(self.options.tos);
            slot.attachment
                .sockets()
                .into_iter()
                .flatten()
                .try_for_each(|socket| set_tos(socket, slot.address.ip(), tos))?;
        }
        let slot = self.slot_mut(leg);
        slot.plan = plan;
        if let Some(progress) = slot.resumed.take() {
            progress.join(&mut setup);
        }
        self.send(leg, Command::Configure(leg, setup));
        Ok(())
    }

    /// Moves the leg to another shard, with its ports. What arrives meanwhile waits in its socket. It needs its plan
    /// again afterwards.
    pub fn move_leg(&mut self, leg: LegId, to: ShardId) {
        let from = self.slot(leg).shard;
        if from == to.0 {
            return;
        }
        self.send(leg, Command::Detach(leg, Departure::Move));
        self.shards[from].legs -= 1;
        self.shards[to.0].legs += 1;
        let slot = self.slot_mut(leg);
        slot.shard = to.0;
        slot.in_transit.get_or_insert_default();
        // Mixer and detectors stay behind.
        (slot.plan.seat, slot.plan.targets) = (None, Vec::new());
        let again = setup::prepare(&slot.plan, &slot.plan).expect("an unchanged plan needs no new parts");
        self.send(leg, Command::Configure(leg, again));
    }

    /// Closes the leg. [`Event::Closed`] follows.
    pub fn close_leg(&mut self, leg: LegId) {
        self.send(leg, Command::Detach(leg, Departure::Close));
    }

    /// Starts an empty conference on `shard`.
    pub fn open_room(&mut self, shard: ShardId) -> RoomId {
        let id = RoomId { index: self.free_rooms.pop().unwrap_or(self.rooms), shard: shard.0 };
        self.rooms += 1;
        self.shards[shard.0].send(Command::OpenRoom(id, Room::new()));
        id
    }

    /// Ends a conference whose members have been closed or unseated. [`Event::RoomClosed`] follows.
    pub fn close_room(&mut self, room: RoomId) {
        self.shards[room.shard].send(Command::CloseRoom(room));
    }

    /// The leg's RTP port. RTCP is on the next.
    pub fn address(&self, leg: LegId) -> SocketAddr {
        self.slot(leg).address
    }

    /// The leg's current plan.
    pub fn plan(&self, leg: LegId) -> &LegPlan {
        &self.slot(leg).plan
    }

    /// What the leg has received so far.
    pub fn stats(&self, leg: LegId) -> LegStats {
        self.slot(leg).counters.read()
    }

    /// How many legs are open.
    pub fn legs(&self) -> usize {
        self.slots.len() - self.free_legs.len()
    }

    /// The sum of `count` over all shards.
    pub fn count(&self, count: Count) -> u64 {
        self.shards.iter().map(|shard| shard.counters[count].get()).sum()
    }

    /// Each shard's core, and the share of the time that it is busy.
    pub fn loads(&self) -> impl Iterator<Item = (usize, f64)> {
        self.options.cores.iter().copied().zip(self.shards.iter().map(|shard| shard.load))
    }

    /// Call several times a second.
    pub fn measure_load(&mut self) {
        let now = clock::now();
        self.shards.iter_mut().for_each(|shard| shard.measure_load(now));
    }

    /// Hands the gathered commands to the shards. Returns false if some must wait, and it should be called again soon.
    pub fn flush(&mut self) -> bool {
        self.flush_and(|| {})
    }

    /// The same, and does `tell` once the shards have the commands. Those that sleep are woken only afterwards, so that
    /// one on the same core does not hold up a reply.
    pub fn flush_and(&mut self, tell: impl FnOnce()) -> bool {
        let has_news = self.shards.iter_mut().fold(false, |any, shard| shard.push_backlog() | any);
        tell();
        let waiting = self.shards.iter().filter(|shard| has_news && !shard.link.commands.is_empty());
        waiting.for_each(|shard| shard.link.rouse());
        !self.shards.iter().any(Handle::has_backlog)
    }

    /// The next event. Once it returns `None`, read the descriptor.
    pub fn poll_event(&mut self) -> Option<Event> {
        loop {
            match self.shards.iter().find_map(|shard| shard.link.messages.pop())? {
                Message::Event(event) => return Some(event),
                Message::Played(player) => return Some(self.playbacks.finish(player.id)),
                Message::Detached(leg, Departure::Move) => self.arrive(leg),
                Message::Detached(leg, Departure::Close) => {
                    let slot = self.slots[leg.id.index()].take().expect("a leg closes once");
                    self.shards[slot.shard].legs -= 1;
                    match slot.attachment {
                        Attachment::Sockets(_) => self.ports.release(slot.address),
                        Attachment::Pipe(_) => {}
                        Attachment::Timeslot(tenancy) => tenancy.end(),
                    }
                    self.free_legs.push(leg.id);
                    return Some(Event::Closed(leg.id));
                }
                Message::RoomClosed(id, room) => {
                    drop(room);
                    self.free_rooms.push(id.index);
                    self.rooms -= 1;
                    return Some(Event::RoomClosed(id));
                }
            }
        }
    }

    /// Gives a leg in transit to its new shard, with the commands that waited, up to its next move.
    fn arrive(&mut self, leg: Box<Leg>) {
        let id = leg.id;
        let mut waiting = self.slot_mut(id).in_transit.take().unwrap_or_default();
        let shard = waiting.front().map_or(self.slot(id).shard, |(shard, _)| *shard);
        self.shards[shard].send(Command::Attach(leg));
        while let Some((_, command)) = waiting.pop_front() {
            let moves_again = matches!(command, Command::Detach(_, Departure::Move));
            self.shards[shard].send(command);
            if moves_again {
                self.slot_mut(id).in_transit = Some(waiting);
                break;
            }
        }
    }

    fn send(&mut self, leg: LegId, command: Command) {
        let slot = self.slot_mut(leg);
        let shard = slot.shard;
        match &mut slot.in_transit {
            Some(waiting) => waiting.push_back((shard, command)),
            None => self.shards[shard].send(command),
        }
    }

    fn slot(&self, leg: LegId) -> &Slot {
        self.slots[leg.index()].as_ref().expect("the leg is open")
    }

    fn slot_mut(&mut self, leg: LegId) -> &mut Slot {
        self.slots[leg.index()].as_mut().expect("the leg is open")
    }
}

impl AsFd for Plane {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.doorbell.as_fd()
    }
}

impl Drop for Plane {
    fn drop(&mut self) {
        for shard in &mut self.shards {
            shard.link.commands.force_push(Command::Exit);
            shard.link.rouse();
        }
        self.shards.iter_mut().filter_map(|shard| shard.thread.take()).for_each(|thread| drop(thread.join()));
    }
}

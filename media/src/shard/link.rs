//! The two queues between a shard and the control plane.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering, fence};

use crossbeam::queue::ArrayQueue;

use crate::conference::Room;
use crate::counters::{Count, ShardCounters};
use crate::io::Doorbell;
use crate::leg::{Departure, Leg, Setup};
use crate::player::Player;
use crate::{Event, LegId, Listener, RoomId};

const QUEUE: usize = 4096;

/// From control to a shard. When the queue is full, control keeps the rest and takes no new calls.
pub(crate) enum Command {
    Attach(Box<Leg>),
    Configure(LegId, Box<Setup>),
    Detach(LegId, Departure),
    OpenRoom(RoomId, Box<Room>),
    CloseRoom(RoomId),
    Play(Listener, Box<Player>),
    StopPlaying(Listener),
    Exit,
}

/// From a shard to control. What a shard is done with goes back to be freed there.
pub(crate) enum Message {
    Event(Event),
    Detached(Box<Leg>, Departure),
    Played(Box<Player>),
    RoomClosed(RoomId, Box<Room>),
}

/// What both ends hold.
pub(crate) struct Link {
    pub(crate) commands: ArrayQueue<Command>,
    pub(crate) messages: ArrayQueue<Message>,
    pub(crate) doorbell: Doorbell,
    /// The shard may sleep for long, so a command must ring. A busy shard looks by itself every round.
    dozing: AtomicBool,
}

impl Link {
    pub(crate) fn new() -> std::io::Result<Arc<Self>> {
        Ok(Arc::new(Self {
            commands: ArrayQueue::new(QUEUE),
            messages: ArrayQueue::new(QUEUE),
            doorbell: Doorbell::new()?,
            dozing: AtomicBool::new(false),
        }))
    }

    /// Control calls this after it has pushed commands.
    pub(crate) fn rouse(&self) {
        // With the fence in `may_doze`: either the shard sees the commands, or we see that it dozes.
        fence(Ordering::SeqCst);
        if self.dozing.swap(false, Ordering::Relaxed) {
            self.doorbell.ring();
        }
    }

    /// Whether the shard may sleep until the doorbell rings.
    pub(super) fn may_doze(&self) -> bool {
        self.dozing.store(true, Ordering::Relaxed);
        fence(Ordering::SeqCst);
        self.commands.is_empty()
    }

    pub(super) fn stay_awake(&self) {
        self.dozing.store(false, Ordering::Relaxed);
    }
}

/// A shard's way to tell control something.
pub(crate) struct Outbox {
    link: Arc<Link>,
    control: Arc<Doorbell>,
    counters: Arc<ShardCounters>,
    /// What did not fit and must not be lost. Legs, rooms, players and radio's news are few.
    overflow: VecDeque<Message>,
    must_ring: bool,
}

impl Outbox {
    pub(super) fn new(link: Arc<Link>, control: Arc<Doorbell>, counters: Arc<ShardCounters>) -> Self {
        Self { link, control, counters, overflow: VecDeque::with_capacity(256), must_ring: false }
    }

    /// Dropped and counted when the queue is full.
    pub(super) fn tell(&mut self, event: Event) {
        self.must_ring = true;
        if self.link.messages.push(Message::Event(event)).is_err() {
            self.counters[Count::EventsDropped].add(1);
        }
    }

    pub(super) fn hand_back(&mut self, message: Message) {
        self.must_ring = true;
        self.overflow.push_back(message);
    }

    /// Returns whether all has gone.
    pub(super) fn flush(&mut self) -> bool {
        while let Some(message) = self.overflow.pop_front() {
            self.must_ring = true;
            if let Err(message) = self.link.messages.push(message) {
                self.overflow.push_front(message);
                break;
            }
        }
        if std::mem::take(&mut self.must_ring) {
            self.control.ring();
        }
        self.overflow.is_empty()
    }
}

//! One thread on one core, which owns its legs, their sockets and its conferences.
//!
//! Each round it waits, obeys commands, handles the packets that came, runs the tone detectors over them together, and
//! does what the clock asks for. Commands come first so that a packet sent after an ng reply meets the new plan.

mod commands;
mod ingress;
pub(crate) mod link;
mod listening;
mod pace;
mod radio;
#[cfg(test)]
mod tests;
mod timers;
mod timeslots;

use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::Arc;
use std::time::Duration;

use tocsin_dsp::codec::MAX_FRAME;
use tocsin_dsp::tones::{Bank, Listen};
use tocsin_recorder::{FrameSink, UnixNanos};

use self::ingress::Held;
use self::link::{Link, Outbox};
use self::pace::Pace;
use self::radio::Radios;
use self::timers::{Conference, Timers};
use self::timeslots::Timeslots;
use crate::counters::{Count, ShardCounters};
use crate::io::{Backend, Doorbell, Input, Io, MAX_DATAGRAM, Token, Wake, prefetch};
use crate::leg::Leg;
use crate::leg::egress::Egress;
use crate::packet_queue::PacketQueue;
use crate::{LegId, clock, srtp};

const READY_CHANNELS: usize = 1024;

/// What a shard is made from. It is assembled on its own thread, which io_uring binds the ring to.
pub(crate) struct Parts {
    pub(crate) link: Arc<Link>,
    pub(crate) control: Arc<Doorbell>,
    pub(crate) counters: Arc<ShardCounters>,
    pub(crate) sink: FrameSink,
    pub(crate) bank: Bank,
    pub(crate) backend: Backend,
    pub(crate) xdp: Option<String>,
    pub(crate) max_legs: usize,
    pub(crate) batch: Duration,
}

/// What sending needs.
pub(crate) struct Wire {
    io: Io,
    pub(crate) counters: Arc<ShardCounters>,
    /// Where a packet is put together and encrypted.
    pub(crate) scratch: Box<[u8; MAX_DATAGRAM + 128 + srtp::MAX_OVERHEAD]>,
    /// The time of this round.
    pub(crate) now: u64,
}

impl Wire {
    pub(crate) fn send(&mut self, token: Token, to: SocketAddr, bytes: &[u8]) {
        self.counters[Count::Sent].add(1);
        self.io.send(token, to, bytes);
    }

    pub(crate) fn send_scratch(&mut self, token: Token, to: SocketAddr, len: usize) {
        self.counters[Count::Sent].add(1);
        self.io.send(token, to, &self.scratch[..len]);
    }
}

pub(crate) struct Shard {
    /// By leg number. A leg is taken out while its packet is handled.
    legs: Vec<Option<Box<Leg>>>,
    conferences: Vec<Option<Conference>>,
    wire: Wire,
    sink: FrameSink,
    bank: Bank,
    /// Whose each of the bank's channels is.
    listeners: Vec<LegId>,
    /// Legs that put a packet behind their key mask this round.
    masked: Vec<LegId>,
    /// Packets from sources that are not confirmed yet.
    quarantine: PacketQueue<Held>,
    pcm: Vec<i16>,
    link: Arc<Link>,
    outbox: Outbox,
    timers: Timers,
    timeslots: Timeslots,
    radios: Radios,
    pace: Pace,
    /// The time of the round before this one.
    last_round: u64,
    /// This round sent on a packet, whose delay somebody hears.
    has_relayed: bool,
    exiting: bool,
}

impl Shard {
    /// Each kernel feature that had to be switched off is added to `refused`.
    pub(crate) fn new(parts: Parts, refused: &mut Vec<String>) -> std::io::Result<Self> {
        let Parts { link, control, counters, sink, mut bank, backend, xdp, max_legs, batch } = parts;
        // Growing the detectors' tables copies them, so the first channels are made before there is audio to hold up.
        let channels: Vec<_> = (0..max_legs.min(READY_CHANNELS)).map(|_| bank.open(Listen::new(true, true))).collect();
        channels.into_iter().rev().for_each(|channel| bank.close(channel, |_| {}));
        let mut io = Io::new(backend, max_legs, link.doorbell.as_fd().as_raw_fd(), refused)?;
        if let Some(interface) = xdp
            && let Err(why) = io.bypass(&interface, max_legs)
        {
            refused.push(format!("XDP on {interface:?} is off, and its media goes through sockets: {why}"));
        }
        let now = clock::now();
        Ok(Self {
            legs: std::iter::repeat_with(|| None).take(max_legs).collect(),
            conferences: Vec::new(),
            outbox: Outbox::new(link.clone(), control, counters.clone()),
            wire: Wire { io, counters, scratch: Box::new([0; _]), now },
            sink,
            bank,
            listeners: Vec::new(),
            masked: Vec::with_capacity(256),
            quarantine: PacketQueue::new(2048, 512 * 1024),
            pcm: vec![0; MAX_FRAME],
            link,
            timers: Timers::new(now),
            timeslots: Timeslots::default(),
            radios: Radios::default(),
            pace: Pace::new(batch),
            last_round: now,
            has_relayed: false,
            exiting: false,
        })
    }

    /// Its back end, and whether it uses XDP besides.
    pub(crate) fn means(&self) -> (Backend, bool) {
        (self.wire.io.backend(), self.wire.io.has_bypass())
    }

    pub(crate) fn run(mut self) {
        let mut buffer = [0; MAX_DATAGRAM];
        while !self.exiting {
            self.round(&mut buffer);
        }
    }

    /// One round that does not wait, with what it has to tell.
    #[cfg(test)]
    pub(crate) fn turn(&mut self) {
        self.link.doorbell.ring();
        self.round(&mut [0; MAX_DATAGRAM]);
        self.outbox.flush();
    }

    fn round(&mut self, buffer: &mut [u8; MAX_DATAGRAM]) {
        let all_told = self.outbox.flush();
        let due = self.timers.next_due().min(self.timeslots.next_due()).min(self.radios.next_due());
        let until_due = Duration::from_nanos(due.saturating_sub(clock::now()));
        match self.pace.batch() {
            Some(batch) => self.wire.io.wait(until_due.min(batch), Wake::Batched),
            None if !self.link.may_doze() => self.wire.io.wait(Duration::ZERO, Wake::AtOnce),
            None if !all_told => self.wire.io.wait(until_due.min(Duration::from_millis(1)), Wake::AtOnce),
            None => self.wire.io.wait(until_due, Wake::AtOnce),
        }
        self.link.stay_awake();
        self.last_round = std::mem::replace(&mut self.wire.now, clock::now());
        let wall_clock = UnixNanos::now().0;

        self.timers.skip_idle_beats(self.wire.now);
        let commands = self.obey();
        let mut datagrams = 0;
        while let Some(input) = self.wire.io.next(buffer) {
            match input {
                Input::Datagram { token, from, len, stamp } => {
                    datagrams += 1;
                    self.prefetch();
                    // Stamps are by a clock that can be set, so they only place a packet between two rounds.
                    let waited = stamp.map_or(0, |stamp| wall_clock.saturating_sub(stamp));
                    let (bytes, arrival) =
                        (&mut buffer[..len], self.wire.now.saturating_sub(waited).max(self.last_round));
                    self.with_leg(token.leg(), |shard, leg| shard.receive(leg, token.port(), from, bytes, arrival));
                }
                Input::Oversized(token) => self.with_leg(token.leg(), |shard, leg| shard.malformed(leg, token.port())),
                Input::Released(token) => self.released(token.leg()),
                Input::ReceiveFailed => self.wire.counters[Count::ReceiveErrors].add(1),
            }
        }
        if self.read_timeslots() || datagrams > 0 {
            self.wire.counters[Count::Received].add(datagrams);
            self.listen();
        }
        self.run_radios();
        self.keep_time();
        self.wire.io.report(&self.wire.counters);
        self.pace.note(commands + datagrams, std::mem::take(&mut self.has_relayed) || commands > 0, self.wire.now);
    }

    /// A leg is touched every 20 ms, by when it has left the cache. So the next packets' legs are fetched while this
    /// one is handled: first the leg itself, then what it points to.
    #[inline]
    fn prefetch(&self) {
        let leg = |id: LegId| self.legs[id.index()].as_deref();
        if let Some(leg) = self.wire.io.upcoming(2).and_then(leg) {
            prefetch(leg, Leg::HOT_BYTES);
        }
        if let Some(next) = self.wire.io.upcoming(0).and_then(leg) {
            prefetch(Arc::as_ptr(&next.counters), 48);
            if let Some(Some(conference)) = next.seat.map(|(room, _)| &self.conferences[room.index]) {
                conference.room.prefetch(self.wire.io.upcoming(1).map(|soon| soon.0), next.id.0);
            }
            if let Some(target) = next.targets.first().copied().and_then(leg) {
                prefetch(&target.egress, Egress::HOT_BYTES);
            }
        }
    }

    /// Lends `act` a leg together with the rest of the shard, if the leg is here.
    #[inline]
    fn with_leg(&mut self, id: LegId, act: impl FnOnce(&mut Self, &mut Leg)) {
        if let Some(mut leg) = self.legs[id.index()].take() {
            act(self, &mut leg);
            self.legs[id.index()] = Some(leg);
        }
    }
}

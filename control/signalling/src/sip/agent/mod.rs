//! A SIP user agent and registrar. Messages and the time go in; events and messages come out.
//!
//! Each [`SessionId`] is a call between Tocsin and one peer, with its own offers and answers. What joins two of them
//! into a conversation lies outside.

mod clearing;
mod config;
mod dialog;
mod digest;
mod door;
mod event;
mod flow;
#[cfg(test)]
mod fuzz;
mod gate;
mod incoming;
mod outgoing;
mod probe;
mod reconfigure;
mod refresh;
mod registrar;
mod request;
mod session;
#[cfg(test)]
mod tests;
mod transactions;
mod transfer;
mod trunks;
mod within;
mod write;

use std::collections::{BTreeSet, HashMap, VecDeque};
use std::hash::{BuildHasher, Hash, RandomState};

pub use self::clearing::Clearing;
pub use self::config::{Config, Password, Phone, Trunk};
pub use self::digest::Algorithm;
pub use self::event::{Caller, Destination, Event, Invite, Peer, Referral, SessionId};
pub use self::flow::{Flow, Transmit, Transport};
use self::gate::Gate;
pub use self::registrar::Binding;
use self::request::{Asked, Request};
use self::session::Session;
use self::transactions::{Owner, Timeout, Transactions};
pub use self::trunks::TrunkState;
use self::trunks::Upkeep;
pub use self::within::KeyMessage;
use self::write::Content;
use super::message::Start;
use super::{Message, SECOND};

/// What has happened since the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// Messages that came.
    pub messages: u64,
    /// Those that could not be read, or lacked a header that any answer needs.
    pub malformed: u64,
    /// Requests that were refused because of who sent them.
    pub forbidden: u64,
    /// Wrong passwords.
    pub wrong_passwords: u64,
    /// Requests that were told to wait because of earlier wrong passwords.
    pub slowed: u64,
    /// REGISTER requests that were granted.
    pub registrations: u64,
}

/// Tags, branches and Call-IDs that nobody can guess, since whoever knows them can speak in the call.
#[derive(Default)]
struct Ids {
    keys: RandomState,
    count: u64,
}

impl Ids {
    fn next(&mut self) -> u64 {
        self.count += 1;
        self.keys.hash_one(self.count)
    }

    fn call_id(&mut self) -> Vec<u8> {
        format!("{:016x}{:016x}", self.next(), self.next()).into_bytes()
    }
}

/// Gives back the room that a busy hour took.
fn shrink<K: Eq + Hash, V>(table: &mut HashMap<K, V>) {
    if table.capacity() > 8 * table.len().max(128) {
        table.shrink_to(2 * table.len());
    }
}

/// All of Tocsin's SIP.
pub struct Agent {
    config: Config,
    ids: Ids,
    transactions: Transactions,
    sessions: HashMap<SessionId, Box<Session>>,
    /// The sessions that are ringing, by the key of their INVITE.
    invited: HashMap<u64, SessionId>,
    refreshes: BTreeSet<(u64, SessionId)>,
    gate: Gate,
    /// By phone.
    bindings: Vec<Vec<Binding>>,
    trunks: Vec<Upkeep>,
    events: VecDeque<(SessionId, Event)>,
    counts: Counts,
    is_in_service: bool,
    tidy_at: u64,
}

impl Agent {
    /// `key` is secret and random. Times are nanoseconds on any steady clock.
    pub fn new(config: Config, key: [u8; 32]) -> Self {
        Self {
            ids: Ids::default(),
            transactions: Transactions::default(),
            sessions: HashMap::new(),
            invited: HashMap::new(),
            refreshes: BTreeSet::new(),
            gate: Gate::new(key),
            bindings: vec![Vec::new(); config.phones.len()],
            trunks: config.trunks.iter().map(|_| Upkeep::default()).collect(),
            events: VecDeque::new(),
            counts: Counts::default(),
            is_in_service: true,
            tidy_at: 0,
            config,
        }
    }

    /// The time that the latest message or timeout came with. Commands take effect then.
    fn now(&self) -> u64 {
        self.transactions.now
    }

    /// Its settings.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// What has happened so far.
    pub fn counts(&self) -> Counts {
        self.counts
    }

    /// How many sessions and how many transactions it holds.
    pub fn load(&self) -> (usize, usize) {
        (self.sessions.len(), self.transactions.len())
    }

    /// Out of service, pings get 503, so that new calls go elsewhere.
    pub fn set_in_service(&mut self, is_in_service: bool) {
        self.is_in_service = is_in_service;
    }

    /// Takes one message. `host` is what its source address alone says of the sender, so never a phone.
    pub fn handle_message(&mut self, bytes: &[u8], flow: Flow, host: Peer, now: u64) {
        self.transactions.now = now;
        // Phones keep their NAT open with empty lines or a few bytes.
        if bytes.trim_ascii().len() <= 4 {
            return;
        }
        self.counts.messages += 1;
        let Some(mut message) = Message::parse(bytes) else { return self.counts.malformed += 1 };
        message.drop_surplus();
        match message.start {
            Start::Response { status, .. } => self.handle_response(&message, status),
            Start::Request { .. } => match Request::new(&message, flow, &self.ids.keys) {
                Some(request) => self.handle_request(&request, host),
                None => self.counts.malformed += 1,
            },
        }
    }

    /// No connection could be made for `flow`, or it broke.
    pub fn handle_unreachable(&mut self, flow: Flow, now: u64) {
        self.transactions.now = now;
        self.transactions.fail(flow);
        self.handle_timeout(now);
    }

    /// Call about ten times a second.
    pub fn handle_timeout(&mut self, now: u64) {
        self.transactions.now = now;
        while let Some(timeout) = self.transactions.poll_timeout() {
            match timeout {
                Timeout::Unacknowledged(id) => self.handle_unacknowledged(id),
                Timeout::Unanswered(Owner::Invite(id)) => self.end(id, Event::Ended(Clearing::TIMED_OUT)),
                Timeout::Unanswered(Owner::Refresh(id)) => self.handle_refreshed(id, 408, None),
                Timeout::Unanswered(Owner::Probe(id)) => self.handle_probed(id, 408),
                Timeout::Unanswered(Owner::Ping(trunk)) => self.handle_pinged(trunk, 408),
                Timeout::Unanswered(Owner::Registration(trunk)) => self.handle_registered(trunk, 408, None),
                Timeout::Unanswered(Owner::Within(_)) => {}
            }
        }
        self.refresh_sessions();
        self.keep_up_trunks();
        if now >= self.tidy_at {
            self.tidy_at = now + 10 * SECOND;
            self.gate.forget_old(now);
            shrink(&mut self.sessions);
            shrink(&mut self.invited);
        }
    }

    /// The next event. Take them all after each message, since some must be answered before the next.
    pub fn poll_event(&mut self) -> Option<(SessionId, Event)> {
        self.events.pop_front()
    }

    /// The next message to send.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.transactions.out.pop_front()
    }

    /// A final response that starts no dialog.
    fn respond(&mut self, asked: &Asked, status: u16, content: &Content) {
        self.transactions.respond(asked, status, asked.response(status, asked.key, content), None);
    }

    /// One that is sent once and not remembered, so that a forged sender costs nothing and gains nothing.
    fn dismiss(&mut self, asked: &Asked, status: u16, content: &Content) {
        self.transactions.out.push_back(asked.response(status, asked.key, content));
    }
}

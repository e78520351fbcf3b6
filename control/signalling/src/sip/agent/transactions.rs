//! Repeats what UDP may have lost, and absorbs what the peer repeats (RFC 3261, 17, with RFC 6026).

use std::collections::{BTreeSet, HashMap, VecDeque};

use super::super::SECOND;
use super::super::address::{Address, parameter};
use super::super::message::Message;
use super::request::Asked;
use super::write::{self, Content, header};
use super::{Clearing, Flow, Peer, SessionId, Transmit, Transport, shrink};

const T1: u64 = SECOND / 2;
const T2: u64 = 4 * SECOND;
/// How long a transaction is tried, and then remembered.
pub(super) const LIFETIME: u64 = 64 * T1;
/// How often a caller is told again that it still rings, lest a proxy give up (RFC 3261, 13.3.1.1).
const STILL_RINGING: u64 = 60 * SECOND;
const MAX_SERVED: usize = 200_000;
/// Forks that answer one INVITE.
const MAX_ANSWERS: usize = 8;

/// Whose request it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Owner {
    Invite(SessionId),
    Refresh(SessionId),
    Probe(SessionId),
    /// Any other in a dialog. Its response only matters if it is a challenge.
    Within(SessionId),
    Ping(usize),
    Registration(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
enum Key {
    Served(u64),
    Sent(u64),
    /// It has the branch of its INVITE.
    Cancel(u64),
}

/// A request of Tocsin's own.
#[derive(Clone, Debug)]
pub(super) struct Sent {
    pub(super) branch: u64,
    pub(super) owner: Owner,
    pub(super) peer: Peer,
    /// How often it has been sent anew with other headers.
    pub(super) retries: u8,
    pub(super) request: Transmit,
}

enum Role {
    /// With the session that waits for an ACK or a PRACK.
    Server {
        waiting: Option<SessionId>,
        is_final: bool,
    },
    Client(Client),
    Cancel,
}

struct Client {
    owner: Owner,
    peer: Peer,
    retries: u8,
    is_invite: bool,
    is_proceeding: bool,
    is_done: bool,
    /// It went out by TCP, and is repeated by UDP until a response shows which of them works.
    tries_tcp: bool,
    /// A CANCEL that must wait for the first provisional response.
    cancel: Option<Clearing>,
    /// By To tag.
    acks: Vec<(Vec<u8>, Transmit)>,
}

struct Transaction {
    role: Role,
    /// The request, or the latest response.
    message: Transmit,
    /// The time between repeats, and its limit.
    repeat: Option<(u64, u64)>,
    until: Option<u64>,
    due: Option<u64>,
}

/// What gave up.
pub(super) enum Timeout {
    Unanswered(Owner),
    Unacknowledged(SessionId),
}

#[derive(Default)]
pub(super) struct Transactions {
    all: HashMap<Key, Box<Transaction>>,
    timers: BTreeSet<(u64, Key)>,
    pub(super) out: VecDeque<Transmit>,
    pub(super) now: u64,
}

impl Transactions {
    pub(super) fn len(&self) -> usize {
        self.all.len()
    }

    /// Strangers get half of the room, so that they cannot keep a trunk's calls out.
    pub(super) fn is_full(&self, host: Peer) -> bool {
        self.all.len() >= if host == Peer::Stranger { MAX_SERVED / 2 } else { MAX_SERVED }
    }

    fn start(&mut self, key: Key, role: Role, message: Transmit, longest_pause: Option<u64>, lasts: Option<u64>) {
        self.out.push_back(message.clone());
        let due = self.all.remove(&key).and_then(|old| old.due);
        let (repeat, until) = (longest_pause.map(|longest| (T1, longest)), lasts.map(|lasts| self.now + lasts));
        self.all.insert(key, Box::new(Transaction { role, message, repeat, until, due }));
        self.schedule(key);
    }

    fn schedule(&mut self, key: Key) {
        let Some(transaction) = self.all.get_mut(&key) else { return };
        let next = transaction.repeat.map(|(pause, _)| self.now + pause).into_iter().chain(transaction.until).min();
        if let Some(old) = std::mem::replace(&mut transaction.due, next) {
            self.timers.remove(&(old, key));
        }
        self.timers.extend(next.map(|next| (next, key)));
    }

    pub(super) fn is_served(&self, key: u64) -> bool {
        self.all.contains_key(&Key::Served(key))
    }

    /// Answers a request that has come before as it was answered then. False if it is new.
    pub(super) fn absorb(&mut self, asked: &Asked) -> bool {
        let Some(known) = self.all.get(&Key::Served(asked.key)) else { return false };
        if !known.message.bytes.is_empty() {
            self.out.push_back(Transmit { flow: asked.flow, bytes: known.message.bytes.clone() });
        }
        true
    }

    /// With `waiting`, the response is repeated until [`Self::acknowledge`].
    pub(super) fn respond(&mut self, asked: &Asked, status: u16, response: Transmit, waiting: Option<SessionId>) {
        let (is_final, is_reliable) = (status >= 200, asked.flow.is_reliable());
        if !asked.is_invite && (is_reliable || self.is_full(Peer::Stranger)) {
            return self.out.push_back(response);
        }
        let repeats = waiting.is_some() || (is_final && asked.is_invite && !is_reliable);
        let longest_pause = repeats.then_some(if is_final { T2 } else { LIFETIME });
        let lasts = (is_final || repeats).then_some(LIFETIME);
        self.start(Key::Served(asked.key), Role::Server { waiting, is_final }, response, longest_pause, lasts);
        if !is_final && !repeats && status > 100 {
            self.keep_ringing(Key::Served(asked.key));
        }
    }

    fn keep_ringing(&mut self, key: Key) {
        if let Some(transaction) = self.all.get_mut(&key) {
            (transaction.repeat, transaction.until) = (Some((STILL_RINGING, STILL_RINGING)), None);
        }
        self.schedule(key);
    }

    /// Forgets a request whose final response has been sent once.
    pub(super) fn forget(&mut self, key: u64) {
        self.remove(Key::Served(key));
    }

    pub(super) fn acknowledge(&mut self, key: u64) {
        let Some(transaction) = self.all.get_mut(&Key::Served(key)) else { return };
        let Role::Server { waiting, is_final } = &mut transaction.role else { return };
        (*waiting, transaction.repeat) = (None, None);
        if !*is_final {
            return self.keep_ringing(Key::Served(key));
        }
        transaction.message.bytes = Vec::new();
        self.schedule(Key::Served(key));
    }

    /// It is given up after `patience` without a final response; a first INVITE only without any.
    pub(super) fn send(&mut self, Sent { branch, owner, peer, retries, request }: Sent, patience: u64) {
        let is_invite = request.bytes.starts_with(b"INVITE ");
        let longest_pause = (!request.flow.is_reliable()).then_some(if is_invite { LIFETIME } else { T2 });
        let client = Client {
            owner,
            peer,
            retries,
            is_invite,
            is_proceeding: false,
            is_done: false,
            tries_tcp: false,
            cancel: None,
            acks: Vec::new(),
        };
        self.start(Key::Sent(branch), Role::Client(client), request, longest_pause, Some(patience));
    }

    /// The same for a request by UDP, but its first copy goes by TCP. All copies have one branch, so a peer that gets
    /// both takes them for one request (RFC 3261, 17.2.3).
    pub(super) fn send_by_tcp_first(&mut self, sent: Sent, patience: u64) {
        let key = Key::Sent(sent.branch);
        self.send(sent, patience);
        if let Some(first) = self.out.back_mut() {
            *first = write::by_tcp(first);
        }
        if let Some(Role::Client(client)) = self.all.get_mut(&key).map(|known| &mut known.role) {
            client.tries_tcp = true;
        }
    }

    pub(super) fn cancel(&mut self, branch: u64, clearing: Clearing) {
        let Some(transaction) = self.all.get_mut(&Key::Sent(branch)) else { return };
        let Role::Client(client @ Client { is_done: false, .. }) = &mut transaction.role else { return };
        if !client.is_proceeding {
            // It must not ring after all, when the peer comes back.
            (client.cancel, transaction.repeat) = (Some(clearing), None);
            return self.schedule(Key::Sent(branch));
        }
        let Some(invite) = Message::parse(&transaction.message.bytes) else { return };
        let bytes = write::sibling(&invite, "CANCEL", None, &header("Reason", clearing.reason()));
        let flow = transaction.message.flow;
        transaction.until = Some(self.now + LIFETIME);
        self.schedule(Key::Sent(branch));
        let longest_pause = (!flow.is_reliable()).then_some(T2);
        self.start(Key::Cancel(branch), Role::Cancel, Transmit { flow, bytes }, longest_pause, Some(LIFETIME));
    }

    /// Sends the ACK for the 2xx of the fork `tag`, and again for each repeat of that.
    pub(super) fn confirm(&mut self, branch: u64, tag: &[u8], ack: Transmit) {
        if let Some(Role::Client(client)) = self.all.get_mut(&Key::Sent(branch)).map(|known| &mut known.role) {
            client.acks.push((tag.to_vec(), ack.clone()));
        }
        self.out.push_back(ack);
    }

    /// Returns the request that `response` answers, if that is news to its owner.
    pub(super) fn handle_response(&mut self, response: &Message<'_>, status: u16) -> Option<Sent> {
        let via = response.entity.list("Via").next()?;
        let branch = parameter(via, "branch")?.strip_prefix(b"z9hG4bK")?;
        let branch = u64::from_str_radix(str::from_utf8(branch).ok()?, 16).ok()?;
        let key = if response.cseq()?.1 == b"CANCEL" { Key::Cancel(branch) } else { Key::Sent(branch) };
        let to = response.entity.get("To")?;
        let tag = Address::parse(to).tag().unwrap_or_default();
        let transaction = self.all.get_mut(&key)?;
        let Role::Client(client) = &mut transaction.role else {
            self.remove(key);
            return None;
        };
        if let Some((_, ack)) = client.acks.iter().find(|(known, _)| known == tag && status >= 200) {
            self.out.push_back(ack.clone());
            return None;
        } else if client.is_done && (status / 100 != 2 || client.acks.len() >= MAX_ANSWERS) {
            return None;
        }
        if std::mem::take(&mut client.tries_tcp) && via.to_ascii_uppercase().starts_with(b"SIP/2.0/TCP") {
            (transaction.message, transaction.repeat) = (write::by_tcp(&transaction.message), None);
        }
        let (owner, peer, retries, request) = (client.owner, client.peer, client.retries, transaction.message.clone());
        match (client.is_invite, status) {
            (false, ..200) => return None,
            (false, _) => self.remove(key),
            (true, ..200) => {
                if !std::mem::replace(&mut client.is_proceeding, true) {
                    // Only a first INVITE may ring for as long as it likes.
                    transaction.until = transaction.until.filter(|_| !matches!(owner, Owner::Invite(_)));
                    transaction.repeat = None;
                    let cancel = client.cancel;
                    self.schedule(key);
                    cancel.into_iter().for_each(|clearing| self.cancel(branch, clearing));
                }
            }
            (true, _) => {
                (client.is_done, transaction.repeat, transaction.until) = (true, None, Some(self.now + LIFETIME));
                self.schedule(key);
                if status >= 300 {
                    let bytes = write::sibling(&Message::parse(&request.bytes)?, "ACK", Some(to), &Content::default());
                    self.confirm(branch, tag, Transmit { flow: request.flow, bytes });
                }
            }
        }
        Some(Sent { branch, owner, peer, retries, request })
    }

    /// Gives each request its peer's new index. Pings and registrations of a trunk that is not `kept_up` are forgotten.
    pub(super) fn renumber(&mut self, moved: impl Fn(Peer) -> Peer, kept_up: impl Fn(usize) -> Option<usize>) {
        let mut forgotten = Vec::new();
        for (key, transaction) in &mut self.all {
            let Role::Client(client) = &mut transaction.role else { continue };
            client.peer = moved(client.peer);
            if let Owner::Ping(trunk) | Owner::Registration(trunk) = &mut client.owner {
                match kept_up(*trunk) {
                    Some(new) => *trunk = new,
                    None => forgotten.push(*key),
                }
            }
        }
        forgotten.into_iter().for_each(|key| self.remove(key));
    }

    fn remove(&mut self, key: Key) {
        if let Some(due) = self.all.remove(&key).and_then(|transaction| transaction.due) {
            self.timers.remove(&(due, key));
        }
    }

    /// Gives up at once the requests that wait for a first word from the far end of `flow`, or sends them by UDP if
    /// they were only tried by TCP.
    pub(super) fn fail(&mut self, flow: Flow) {
        for transaction in self.all.values_mut() {
            if let Role::Client(client @ Client { tries_tcp: true, cancel: None, .. }) = &mut transaction.role
                && (flow.transport, flow.remote) == (Transport::Tcp, transaction.message.flow.remote)
            {
                client.tries_tcp = false;
                self.out.push_back(transaction.message.clone());
            }
        }
        let waits = |transaction: &Transaction| {
            let is_waiting =
                matches!(&transaction.role, Role::Client(client) if !client.is_proceeding && !client.is_done);
            is_waiting
                && (transaction.message.flow.transport, transaction.message.flow.remote)
                    == (flow.transport, flow.remote)
        };
        let failed: Vec<Key> =
            self.all.iter().filter(|(_, transaction)| waits(transaction)).map(|(key, _)| *key).collect();
        for key in failed {
            self.all.entry(key).and_modify(|transaction| transaction.until = Some(self.now));
            self.schedule(key);
        }
    }

    /// Repeats what is due, until something has to be given up.
    pub(super) fn poll_timeout(&mut self) -> Option<Timeout> {
        while let Some(&(_, key)) = self.timers.first().filter(|(due, _)| *due <= self.now) {
            self.timers.pop_first();
            let Some(transaction) = self.all.get_mut(&key) else { continue };
            if transaction.until.is_none_or(|until| self.now < until) {
                // One that has turned out to go by TCP is not repeated.
                self.out.extend(transaction.repeat.map(|_| transaction.message.clone()));
                transaction.repeat = transaction.repeat.map(|(pause, longest)| ((pause * 2).min(longest), longest));
                self.schedule(key);
                continue;
            }
            match self.all.remove(&key)?.role {
                Role::Server { waiting: Some(session), .. } => return Some(Timeout::Unacknowledged(session)),
                Role::Client(Client { is_done: false, owner, .. }) => return Some(Timeout::Unanswered(owner)),
                _ => {}
            }
        }
        shrink(&mut self.all);
        None
    }
}

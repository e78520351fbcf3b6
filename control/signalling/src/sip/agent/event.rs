//! What the agent says about its sessions, and what it needs to know to start one.

use super::super::Event as Fact;
use super::dialog::MAX_HOPS;
use super::write::Content;
use super::{Clearing, Flow};

/// The header by which one centre offers another a call that it has no agent for.
pub(super) const OVERFLOW: &str = "Tocsin-Overflow";

/// Names a call between Tocsin and one peer. It is also Tocsin's tag there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SessionId(pub(super) u64);

impl std::fmt::Display for SessionId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

/// Who is at the other end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Peer {
    /// The phone with this index. It has shown its password.
    Phone(usize),
    /// The trunk with this index.
    Trunk(usize),
    /// A host on the allow-list, such as a proxy.
    Allowed,
    /// Anyone else.
    Stranger,
}

/// Where a call can be placed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Destination {
    /// Who is there.
    pub peer: Peer,
    /// The way there.
    pub flow: Flow,
    pub(super) uri: String,
    pub(super) to: String,
}

/// Who calls, as it is passed on to whoever is called.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Caller {
    /// The number or user part.
    pub number: Option<String>,
    /// The name to show.
    pub name: Option<String>,
    /// The host to show with the number, in place of the agent's own. It must be a `hostport` (RFC 3261, 25.1).
    pub host: Option<String>,
    /// The caller has asked not to be shown. Tocsin's own phones are shown the number all the same.
    pub is_restricted: bool,
    /// A phone is asked to answer by itself (RFC 5373, and the headers that phones had before that).
    pub answers_itself: bool,
    /// The value of the header `Tocsin-Overflow`, which goes only to trunks.
    pub overflow: Option<String>,
    /// How many more hops the call may take (RFC 7332).
    pub(super) hops: u32,
    /// The headers and bodies that the next exchange needs, such as the location.
    pub(super) carried: (Content, Vec<Content>),
}

impl Caller {
    /// A caller of whom nothing else is known.
    pub fn new(number: Option<String>) -> Self {
        let (hops, carried) = (MAX_HOPS, Default::default());
        let (name, host) = (None, None);
        Self { number, name, host, is_restricted: false, answers_itself: false, overflow: None, hops, carried }
    }
}

/// A new call. It is answered with [`super::Agent::accept`] or refused with [`super::Agent::hang_up`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Invite {
    /// Who sent it.
    pub peer: Peer,
    /// The way that it came.
    pub flow: Flow,
    /// Who calls.
    pub caller: Caller,
    /// The number, user part or service URN that is called.
    pub called: String,
    /// Its SDP. Without one, Tocsin makes the offer.
    pub offer: Option<Vec<u8>>,
    /// Whether provisional responses are sent reliably (RFC 3262). Without an offer, the first must then bring one.
    pub is_reliable: bool,
    /// The session whose place it takes (RFC 3891).
    pub replaces: Option<SessionId>,
    /// Whether it asks Tocsin to record another call (RFC 7866).
    pub is_recording: bool,
    /// What else it says, as [`Event::Fact`] and [`Event::Metadata`].
    pub facts: Vec<Event>,
}

/// Where a REFER sends the other party.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Referral {
    /// To this number.
    Number(String),
    /// To whoever is on this other session of the same peer's.
    Session(SessionId),
}

/// One thing that happened to a session.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Event {
    /// It is new. This is its first event.
    Invited(Box<Invite>),
    /// Something answered the call that Tocsin placed, with this provisional status.
    Proceeding(u16),
    /// The peer answered Tocsin's offer with this SDP. A fork may answer again.
    Answer(Vec<u8>),
    /// The call that Tocsin placed was taken.
    Accepted,
    /// The peer made a new offer, or without SDP asked for one. [`super::Agent::reply`] must follow.
    Offer(Option<Vec<u8>>),
    /// What a header or a body said of the call.
    Fact(Fact),
    /// A recording client's metadata: its media type, and its text.
    Metadata(String, String),
    /// A key came by INFO or NOTIFY, and was held for so many milliseconds.
    Key(char, u32),
    /// The peer asks for a transfer. [`super::Agent::answer_referral`] must follow.
    Referred(Referral),
    /// The peer has stopped refreshing the session or acknowledging. It is up to the owner to hang up.
    Lapsed,
    /// The peer forwards the call that Tocsin placed to this number. This is its last event.
    Forwarded(String),
    /// The peer refused or ended it. This is its last event.
    Ended(Clearing),
}

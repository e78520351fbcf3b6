//! One call with one peer, and its end.

use super::super::body::Part;
use super::super::message::Entity;
use super::super::{Event as Fact, Location, text, whole_text};
use super::dialog::Dialog;
use super::incoming::Invited;
use super::outgoing::Fork;
use super::probe::Probe;
use super::refresh::Refresh;
use super::request::Asked;
use super::transactions::{LIFETIME, Owner, Sent};
use super::transfer::Subscription;
use super::write::{self, Content, header};
use super::{Agent, Clearing, Event, Peer, SessionId};

/// The largest request for UDP on a path whose MTU is not known (RFC 3261, 18.1.1).
const MAX_BY_UDP: usize = 1300;

pub(super) enum Phase {
    /// The peer's INVITE has no final response yet.
    Invited(Box<Invited>),
    /// Nor has Tocsin's, which has this branch.
    Inviting(u64, Vec<Fork>),
    Up,
    /// Its owner has hung up, and the BYE must wait for the ACK.
    Leaving(Clearing),
}

pub(super) struct Session {
    pub(super) dialog: Dialog,
    pub(super) peer: Peer,
    pub(super) phase: Phase,
    pub(super) is_recording: bool,
    /// The latest SDP that Tocsin sent.
    pub(super) sdp: Vec<u8>,
    /// That was an offer, and has no answer yet.
    pub(super) awaits_answer: bool,
    /// The INVITE whose 2xx has no ACK yet: its key and its CSeq.
    pub(super) awaits_ack: Option<(u64, u32)>,
    /// The request that waits for the owner's reply, with the headers for that, and whether it brought an offer.
    pub(super) pending: Option<(Asked, Content, bool)>,
    /// That of the REFER whose outcome is still to be told.
    pub(super) referral: Option<Subscription>,
    pub(super) refresh: Refresh,
    pub(super) probe: Probe,
}

impl Session {
    pub(super) fn new(dialog: Dialog, peer: Peer, phase: Phase) -> Box<Self> {
        Box::new(Self {
            dialog,
            peer,
            phase,
            is_recording: false,
            sdp: Vec::new(),
            awaits_answer: false,
            awaits_ack: None,
            pending: None,
            referral: None,
            refresh: Refresh::default(),
            probe: Probe::default(),
        })
    }

    pub(super) fn contact(&self) -> Content {
        let role = if self.is_recording { ";+sip.srs" } else { "" };
        header("Contact", write::contact("tocsin", &self.dialog.flow) + role)
    }
}

pub(super) fn capabilities() -> Content {
    header("Allow", "INVITE, ACK, CANCEL, BYE, OPTIONS, PRACK, UPDATE, INFO, REFER, SUBSCRIBE, NOTIFY, REGISTER")
        .with("Supported", "100rel, timer, replaces, norefersub")
}

impl Agent {
    /// The session's Call-ID, and the peer's tag once it has given one.
    pub fn dialog(&self, id: SessionId) -> Option<(String, Option<String>)> {
        self.sessions.get(&id).map(|session| (text(&session.dialog.call_id), session.dialog.remote_tag().map(text)))
    }

    /// Refuses, cancels or ends the session, whichever its state calls for. It has no more events.
    pub fn hang_up(&mut self, id: SessionId, clearing: Clearing) {
        self.events.retain(|(other, _)| *other != id);
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let reason = header("Reason", clearing.reason());
        match &session.phase {
            Phase::Invited(invited) => {
                let response = invited.asked.response(clearing.status, id.0, &reason);
                self.transactions.respond(&invited.asked, clearing.status, response, None);
                // Its address may be forged.
                if session.peer == Peer::Stranger && clearing == Clearing::FORBIDDEN {
                    self.transactions.forget(invited.asked.key);
                }
            }
            Phase::Inviting(branch, _) => self.transactions.cancel(*branch, clearing),
            _ if session.awaits_ack.is_some() => return session.phase = Phase::Leaving(clearing),
            Phase::Up | Phase::Leaving(_) => self.request(id, Owner::Within(id), "BYE", &reason),
        }
        self.forget(id);
    }

    /// The peer has ended it.
    pub(super) fn end(&mut self, id: SessionId, event: Event) {
        let Some(session) = self.forget(id) else { return };
        if let Phase::Invited(invited) = &session.phase {
            self.transactions.respond(
                &invited.asked,
                487,
                invited.asked.response(487, id.0, &Content::default()),
                None,
            );
        }
        if !matches!(session.phase, Phase::Leaving(_)) {
            self.events.push_back((id, event));
        }
    }

    fn forget(&mut self, id: SessionId) -> Option<Box<Session>> {
        self.set_refresh_due(id, None);
        let mut session = self.sessions.remove(&id)?;
        if let Phase::Invited(invited) = &session.phase {
            self.invited.remove(&invited.asked.key);
        }
        session.awaits_ack.iter().for_each(|(key, _)| self.transactions.acknowledge(*key));
        session.pending.take().iter().for_each(|(asked, ..)| self.respond(asked, 487, &Content::default()));
        Some(session)
    }

    /// Sends a request within the session's dialog.
    pub(super) fn request(&mut self, id: SessionId, owner: Owner, method: &str, content: &Content) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let branch = self.ids.next();
        let request = session.dialog.request(method, branch, content);
        let peer = session.peer;
        self.send(Sent { branch, owner, peer, retries: 0, request });
    }

    /// A phone is never tried by TCP, since only the way that it registered by passes its NAT.
    pub(super) fn send(&mut self, sent: Sent) {
        let is_large = !sent.request.flow.is_reliable() && sent.request.bytes.len() > MAX_BY_UDP;
        match sent.peer {
            Peer::Trunk(trunk) if is_large && self.config.trunks[trunk].large_by_tcp => {
                self.transactions.send_by_tcp_first(sent, LIFETIME);
            }
            _ => self.transactions.send(sent, LIFETIME),
        }
    }

    /// Passes on what a message says besides its SDP.
    pub(super) fn tell_facts(&mut self, id: SessionId, message: &Entity<'_>, parts: &[Part<'_>]) {
        let facts = self.facts(message, parts);
        self.events.extend(facts.into_iter().map(|fact| (id, fact)));
    }

    pub(super) fn facts(&self, message: &Entity<'_>, parts: &[Part<'_>]) -> Vec<Event> {
        let headers = &self.config.headers;
        let agent = headers.agent(message).map(|name| Fact::Agent { name });
        let facts =
            agent.into_iter().chain(Location::of(message, parts).map(Fact::Location)).chain(headers.kept(message));
        let metadata = parts.iter().filter(|part| is_metadata(part));
        facts
            .map(Event::Fact)
            .chain(metadata.map(|part| Event::Metadata(text(part.kind), whole_text(part.bytes))))
            .collect()
    }

    /// Passes on the answer that the session waits for, if `sdp` is one.
    pub(super) fn take_answer(&mut self, id: SessionId, sdp: Option<Vec<u8>>) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        if std::mem::take(&mut session.awaits_answer) && !matches!(session.phase, Phase::Leaving(_)) {
            self.events.extend(sdp.map(|sdp| (id, Event::Answer(sdp))));
        }
    }
}

pub(super) fn is_metadata(part: &Part<'_>) -> bool {
    part.is("application/rs-metadata+xml") || part.is("application/rs-metadata")
}

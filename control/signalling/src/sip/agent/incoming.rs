//! Calls to Tocsin, until they are answered (RFC 3261, 13.3, and RFC 3262).

use std::collections::VecDeque;

use super::super::address::{Address, display_name};
use super::super::{facts, number, text};
use super::dialog::{Dialog, MAX_HOPS};
use super::event::OVERFLOW;
use super::request::{Asked, Request};
use super::session::{Phase, Session, capabilities, is_metadata};
use super::write::{Content, header};
use super::{Agent, Caller, Clearing, Event, Invite, Peer, SessionId};

/// What the next exchange needs to handle an emergency call.
const CARRIED: [&str; 8] = [
    "Geolocation",
    "Geolocation-Routing",
    "Call-Info",
    "Priority",
    "Resource-Priority",
    "History-Info",
    "Diversion",
    "User-to-User",
];
const MAX_QUEUED: usize = 8;
/// Cisco's way to agree on keys by NOTIFY.
pub(super) const KEYS_BY_NOTIFY: &str = "NOTIFY;Event=telephone-event";

pub(super) struct Invited {
    pub(super) asked: Asked,
    has_offer: bool,
    is_reliable: bool,
    /// The RSeq of the latest reliable response, and whether that still lacks its PRACK.
    rseq: (u32, bool),
    /// SDP has gone in a reliable response, so none follows.
    has_described: bool,
    /// Responses that wait for that PRACK.
    queued: VecDeque<(u16, Option<Vec<u8>>)>,
    /// The headers for the 200.
    granted: Content,
}

/// Whether an INVITE is a recording client's. `+sip.src` does not tell: a client may put that on the calls that it
/// records too (RFC 7866, 6.1.2).
pub(super) fn is_recording(request: &Request<'_>) -> bool {
    request.headers.lists("Require", "siprec") || request.parts.iter().any(is_metadata)
}

impl Agent {
    pub(super) fn handle_invite(&mut self, request: &Request<'_>, peer: Peer) {
        let (asked, headers, id) = (&request.asked, request.headers, SessionId(self.ids.next()));
        let hops = headers.number("Max-Forwards").unwrap_or(MAX_HOPS).min(MAX_HOPS);
        let replaces = headers.get("Replaces").map(|named| self.replaced(named).filter(|_| peer != Peer::Stranger));
        if hops == 0 || replaces == Some(None) {
            return self.dismiss(asked, if hops == 0 { 483 } else { 481 }, &Content::default());
        }
        let (interval, mut granted) = match self.grant_interval(headers) {
            Ok(granted) => granted,
            Err(too_short) => return self.dismiss(asked, 422, &too_short),
        };
        if headers.all("Call-Info").any(|value| memchr::memmem::find(value, KEYS_BY_NOTIFY.as_bytes()).is_some()) {
            granted = granted.and(&super::within::keys_by_notify(&request.flow));
        }
        let (offer, is_reliable) = (request.sdp(), headers.lists("Require", "100rel"));
        let is_recording = is_recording(request);
        let invited = Invited {
            asked: asked.clone(),
            has_offer: offer.is_some(),
            is_reliable,
            rseq: (self.ids.next() as u32 >> 2, false),
            has_described: false,
            queued: VecDeque::new(),
            granted,
        };
        let mut session = Session::new(Dialog::answering(request, id.0, peer), peer, Phase::Invited(Box::new(invited)));
        session.is_recording = is_recording;
        session.refresh.agree(interval, headers);
        self.sessions.insert(id, session);
        self.invited.insert(asked.key, id);
        self.transactions.respond(asked, 100, asked.response(100, id.0, &Content::default()), None);

        let caller = Caller { hops: hops - 1, ..self.caller(request, peer) };
        let (flow, called, replaces) = (request.flow, self.called(request, peer), replaces.flatten());
        let mut facts = self.facts(headers, &request.parts);
        facts.extend(self.config.headers.control_ids(headers).into_iter().map(Event::Fact));
        let invite = Invite { peer, flow, caller, called, offer, is_reliable, replaces, is_recording, facts };
        self.events.push_back((id, Event::Invited(Box::new(invite))));
    }

    fn caller(&self, request: &Request<'_>, peer: Peer) -> Caller {
        let headers = request.headers;
        let number = match peer {
            Peer::Phone(phone) => Some(self.config.phones[phone].number.clone()),
            Peer::Stranger => request.from.user(),
            Peer::Trunk(_) | Peer::Allowed => facts::caller(&request.from, || facts::asserted(headers)),
        };
        let is_private = headers.list("Privacy").any(|privacy| !privacy.eq_ignore_ascii_case(b"none"));
        let carried = CARRIED.into_iter().fold(Content::default(), |content, name| {
            let is_for_all = |value: &&[u8]| memchr::memmem::find(value, KEYS_BY_NOTIFY.as_bytes()).is_none();
            content.with_all(name, headers.all(name).filter(is_for_all).take(8))
        });
        // A body that a header refers to has a Content-ID.
        let parts = request
            .parts
            .iter()
            .filter(|part| !part.is_sdp() && (part.id.is_some() || part.is("application/pidf+xml")));
        // A gateway that does not know it must not refuse the call for that (RFC 3261, 8.2.3).
        let parts = parts.map(|part| {
            let used = if part.id.is_some() { "by-reference" } else { "render" };
            let optional = header("Content-Disposition", format!("{used};handling=optional"));
            optional.with_all("Content-ID", part.id).body(part.kind, part.bytes)
        });
        Caller {
            name: headers.get("From").and_then(display_name),
            is_restricted: is_private || request.from.user().is_some_and(|user| facts::is_anonymous(&user)),
            overflow: headers.get(OVERFLOW).map(text),
            carried: (carried, parts.collect()),
            ..Caller::new(number)
        }
    }

    /// A trunk that Tocsin registers with sends every call to the account, and names the number in To.
    fn called(&self, request: &Request<'_>, peer: Peer) -> String {
        let is_account = |user: &String| matches!(peer, Peer::Trunk(trunk) if self.config.trunks[trunk].user() == user);
        let named = Address { uri: request.uri, parameters: b"" }.user();
        let has_user = request.uri.contains(&b'@') || !request.uri.to_ascii_lowercase().starts_with(b"sip");
        named.filter(|user| has_user && !is_account(user)).or_else(|| request.to.user()).unwrap_or_default()
    }

    /// Tells the caller that it rings (180), or of other progress (183). With `sdp`, the caller listens to the media.
    pub fn progress(&mut self, id: SessionId, status: u16, sdp: Option<Vec<u8>>) {
        self.answer_invite(id, status, sdp);
    }

    /// Takes the call. `sdp` is the answer, or the offer if the INVITE had none.
    pub fn accept(&mut self, id: SessionId, sdp: Vec<u8>) {
        self.answer_invite(id, 200, Some(sdp));
    }

    fn answer_invite(&mut self, id: SessionId, status: u16, sdp: Option<Vec<u8>>) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let mut content = session.contact().with_all("Record-Route", &session.dialog.routes).and(&capabilities());
        let Phase::Invited(invited) = &mut session.phase else { return };
        if invited.rseq.1 {
            return invited
                .queued
                .extend((status == 200 || invited.queued.len() < MAX_QUEUED).then_some((status, sdp)));
        }
        let sdp = sdp.filter(|_| !invited.has_described);
        if let Some(sdp) = &sdp {
            (session.sdp, session.awaits_answer) = (sdp.clone(), !invited.has_offer);
        }
        if status == 200 {
            content = content.and(&invited.granted);
        } else if invited.is_reliable {
            invited.rseq = (invited.rseq.0 + 1, true);
            invited.has_described |= sdp.is_some();
            content = content.with("Require", "100rel").with("RSeq", invited.rseq.0.to_string());
        }
        let (asked, waiting) = (&invited.asked, (status == 200 || invited.is_reliable).then_some(id));
        self.transactions.respond(asked, status, asked.response(status, id.0, &content.sdp(sdp.as_deref())), waiting);
        if status == 200 {
            self.invited.remove(&asked.key);
            session.awaits_ack = Some((asked.key, asked.cseq));
            session.phase = Phase::Up;
            self.restart_refresh(id);
        }
    }

    pub(super) fn handle_prack(&mut self, id: SessionId, request: &Request<'_>) {
        let named: Option<u32> =
            request.headers.get("RAck").and_then(|rack| number(rack.split(u8::is_ascii_whitespace).next()?));
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let invited = match &mut session.phase {
            Phase::Invited(invited) if named.is_some_and(|rseq| invited.rseq == (rseq, true)) => invited,
            _ => return self.respond(&request.asked, 481, &Content::default()),
        };
        invited.rseq.1 = false;
        self.transactions.acknowledge(invited.asked.key);
        let queued = std::mem::take(&mut invited.queued);
        match request.sdp() {
            Some(offer) if !session.awaits_answer => {
                session.pending = Some((request.asked.clone(), Content::default(), true));
                self.events.push_back((id, Event::Offer(Some(offer))));
            }
            answer => {
                self.take_answer(id, answer);
                self.respond(&request.asked, 200, &Content::default());
            }
        }
        queued.into_iter().for_each(|(status, sdp)| self.answer_invite(id, status, sdp));
    }

    pub(super) fn handle_cancel(&mut self, request: &Request<'_>) {
        if !self.transactions.is_served(request.invite_key) {
            return self.dismiss(&request.asked, 481, &Content::default());
        }
        let id = self.invited.get(&request.invite_key).copied();
        let response = request.asked.response(200, id.map_or(request.invite_key, |id| id.0), &Content::default());
        self.transactions.respond(&request.asked, 200, response, None);
        id.into_iter().for_each(|id| self.end(id, Event::Ended(Clearing::CANCELLED.as_stated(request.headers))));
    }

    pub(super) fn handle_ack(&mut self, request: &Request<'_>) {
        let id = self.session_of(request);
        let session = id.and_then(|id| self.sessions.get_mut(&id));
        let accepted = session.and_then(|session| session.awaits_ack.take_if(|(_, cseq)| *cseq == request.asked.cseq));
        self.transactions.acknowledge(accepted.map_or(request.invite_key, |(key, _)| key));
        if let Some(id) = id.filter(|_| accepted.is_some()) {
            self.take_answer(id, request.sdp());
            self.leave_if_due(id);
        }
    }

    /// No ACK or PRACK came.
    pub(super) fn handle_unacknowledged(&mut self, id: SessionId) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        (session.awaits_ack, session.awaits_answer) = (None, false);
        match session.phase {
            Phase::Invited(_) => {
                self.hang_up(id, Clearing::TIMED_OUT);
                self.events.push_back((id, Event::Ended(Clearing::TIMED_OUT)));
            }
            Phase::Leaving(_) => self.leave_if_due(id),
            _ => self.events.push_back((id, Event::Lapsed)),
        }
    }

    fn leave_if_due(&mut self, id: SessionId) {
        if let Some(Phase::Leaving(clearing)) = self.sessions.get(&id).map(|session| &session.phase) {
            self.hang_up(id, *clearing);
        }
    }
}

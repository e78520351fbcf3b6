//! Requests within a dialog: new offers, keys, and the BYE.

use super::super::facts::{self, KEYS};
use super::super::{before, split_once};
use super::incoming::KEYS_BY_NOTIFY;
use super::request::Request;
use super::session::{Phase, capabilities};
use super::transactions::Owner;
use super::write::{Content, header};
use super::{Agent, Clearing, Event, Flow, SessionId};

/// The request that carries a key press.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyMessage {
    /// INFO, with `application/dtmf-relay`.
    Info,
    /// NOTIFY without a subscription, with `audio/telephone-event`.
    Notify,
}

pub(super) fn keys_by_notify(flow: &Flow) -> Content {
    header("Call-Info", format!("<sip:{}>;method=\"{KEYS_BY_NOTIFY};Duration=500\"", flow.local))
}

impl Agent {
    /// The session that has this tag of Tocsin's, this Call-ID and this tag of the peer's.
    pub(super) fn find(&self, own_tag: &[u8], call_id: &[u8], remote_tag: Option<&[u8]>) -> Option<SessionId> {
        let id = SessionId(u64::from_str_radix(str::from_utf8(own_tag).ok()?, 16).ok()?);
        let dialog = &self.sessions.get(&id)?.dialog;
        (dialog.call_id == call_id && dialog.remote_tag() == remote_tag).then_some(id)
    }

    pub(super) fn session_of(&self, request: &Request<'_>) -> Option<SessionId> {
        self.find(request.to.tag()?, request.call_id, request.from.tag())
    }

    pub(super) fn handle_within(&mut self, request: &Request<'_>) {
        let (asked, nothing) = (&request.asked, &Content::default());
        let found = self.session_of(request).and_then(|id| Some((id, self.sessions.get_mut(&id)?)));
        let Some((id, session)) = found else { return self.dismiss(asked, 481, nothing) };
        // A key that was overtaken by the next still counts, and so does a BYE.
        let is_overtaken =
            Some(asked.cseq) < session.dialog.remote_cseq && matches!(request.method, "INVITE" | "UPDATE");
        session.dialog.remote_cseq = session.dialog.remote_cseq.max(Some(asked.cseq));
        // A peer that has made a new connection, or has a new address, is reached there.
        session.dialog.flow = request.flow;
        match request.method {
            "BYE" => {
                let was_ringing = matches!(session.phase, Phase::Invited(_));
                self.respond(asked, 200, nothing);
                self.tell_facts(id, request.headers, &request.parts);
                let clearing = if was_ringing { Clearing::CANCELLED } else { Clearing::NORMAL };
                self.end(id, Event::Ended(clearing.as_stated(request.headers)));
            }
            _ if matches!(session.phase, Phase::Leaving(_)) => self.respond(asked, 481, nothing),
            _ if is_overtaken => self.respond(asked, 500, nothing),
            "INVITE" | "UPDATE" => self.handle_offer(id, request),
            "PRACK" => self.handle_prack(id, request),
            "REFER" => self.handle_refer(id, request),
            "SUBSCRIBE" => self.handle_subscribe(id, request),
            "INFO" | "NOTIFY" => self.handle_key(id, request),
            "OPTIONS" => self.respond(asked, 200, &capabilities()),
            _ => self.respond(asked, 405, &capabilities()),
        }
    }

    fn handle_offer(&mut self, id: SessionId, request: &Request<'_>) {
        let (asked, offer) = (&request.asked, request.sdp());
        let (interval, granted) = match self.grant_interval(request.headers) {
            Ok(granted) => granted,
            Err(too_short) => return self.respond(asked, 422, &too_short),
        };
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let negotiates = asked.is_invite || offer.is_some();
        let is_ringing = !matches!(session.phase, Phase::Up);
        if negotiates && session.awaits_answer {
            return self.respond(asked, 491, &Content::default());
        } else if negotiates && is_ringing && (asked.is_invite || session.sdp.is_empty()) {
            return self.respond(asked, 500, &header("Retry-After", "1"));
        }
        // The peer has the last 200, or it would not go on.
        if let Some((key, _)) = session.awaits_ack.take_if(|_| asked.is_invite) {
            self.transactions.acknowledge(key);
        }
        session.dialog.retarget(request.headers);
        let content = session.contact().and(&capabilities()).and(&granted);
        if !is_ringing {
            session.refresh.agree(interval, request.headers);
        }
        session.pending = negotiates.then(|| (asked.clone(), content.clone(), offer.is_some()));
        self.restart_refresh(id);
        self.tell_facts(id, request.headers, &request.parts);
        if negotiates {
            self.events.push_back((id, Event::Offer(offer)));
        } else {
            self.respond(asked, 200, &content);
        }
    }

    /// Gives what [`Event::Offer`] asked for. With `None` the offer is refused, and the call goes on as it was.
    pub fn reply(&mut self, id: SessionId, sdp: Option<Vec<u8>>) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let Some((asked, content, has_offer)) = session.pending.take() else { return };
        let Some(sdp) = sdp else { return self.respond(&asked, 488, &Content::default()) };
        let response = asked.response(200, id.0, &content.sdp(Some(&sdp)));
        self.transactions.respond(&asked, 200, response, asked.is_invite.then_some(id));
        session.awaits_ack = asked.is_invite.then_some((asked.key, asked.cseq)).or(session.awaits_ack);
        (session.sdp, session.awaits_answer) = (sdp, !has_offer);
    }

    /// Any body is taken, since some peers end a call whose INFO is refused.
    fn handle_key(&mut self, id: SessionId, request: &Request<'_>) {
        self.respond(&request.asked, 200, &Content::default());
        let keys = request.parts.iter().flat_map(|part| facts::key(part).into_iter().chain(reported_keys(part)));
        self.events.extend(keys.map(|(key, duration_ms)| (id, Event::Key(key, duration_ms))));
        self.tell_facts(id, request.headers, &request.parts);
    }

    /// Returns whether the NOTIFY was one of keys, from the host of a session with its Call-ID.
    pub(super) fn handle_stray_key(&mut self, request: &Request<'_>) -> bool {
        let is_of_keys = request.headers.get("Event").is_some_and(|event| before(event, b';') == b"telephone-event");
        let is_its = |dialog: &super::dialog::Dialog| {
            dialog.call_id == request.call_id && dialog.flow.remote.ip() == request.flow.remote.ip()
        };
        let found = is_of_keys.then(|| self.sessions.iter().find(|(_, session)| is_its(&session.dialog))).flatten();
        found.map(|(id, _)| *id).map(|id| self.handle_key(id, request)).is_some()
    }

    /// Sends a key press as signalling.
    pub fn send_key(&mut self, id: SessionId, how: KeyMessage, key: char, duration_ms: u16) {
        let Some(event) = KEYS.iter().position(|known| char::from(*known) == key) else { return };
        let (method, content) = match how {
            KeyMessage::Info => (
                "INFO",
                Content::default()
                    .body("application/dtmf-relay", format!("Signal={key}\r\nDuration={duration_ms}\r\n")),
            ),
            KeyMessage::Notify => {
                let [high, low] = duration_ms.to_be_bytes();
                let content = header("Event", "telephone-event").with("Subscription-State", "active");
                ("NOTIFY", content.body("audio/telephone-event", [event as u8, 0x80, high, low]))
            }
        };
        if let Some(session) = self.sessions.get(&id).filter(|session| session.dialog.remote_tag().is_some()) {
            self.request(id, Owner::Within(id), method, &session.contact().and(&content));
        }
    }
}

/// The keys of a KPML report (RFC 4730), which does not say how long they were held.
fn reported_keys(part: &super::super::body::Part<'_>) -> Vec<(char, u32)> {
    let at = memchr::memmem::find(part.bytes, b"digits=").filter(|_| part.is("application/kpml-response+xml"));
    let quoted = at.and_then(|at| part.bytes[at + "digits=".len()..].split_first());
    let digits = quoted.and_then(|(quote, rest)| split_once(rest, *quote)).map_or(&[][..], |(digits, _)| digits);
    digits.iter().filter(|key| KEYS.contains(key)).take(32).map(|key| (char::from(*key), 100)).collect()
}

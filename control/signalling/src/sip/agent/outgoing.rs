//! Calls that Tocsin places, and the responses to all its requests (RFC 3261, 13.2 and 22).

use super::super::address::Address;
use super::super::message::{Entity, Message};
use super::super::{body, text};
use super::dialog::Dialog;
use super::digest::Fields;
use super::event::OVERFLOW;
use super::request::sdp_in;
use super::session::{Phase, Session, capabilities};
use super::transactions::{LIFETIME, Owner, Sent};
use super::within::keys_by_notify;
use super::write::{self, Content, header, quoted};
use super::{Agent, Caller, Clearing, Destination, Event, KeyMessage, Password, Peer, SessionId, Transmit};

/// A proxy's challenge and the server's, both again after a body that is refused, a stale nonce, and an interval that is
/// too short.
const MAX_RETRIES: u8 = 7;
const CREDENTIALS: [&str; 2] = ["Authorization", "Proxy-Authorization"];
const MAX_FORKS: usize = 16;

/// One of those whom a proxy rings for Tocsin's INVITE.
pub(super) struct Fork {
    tag: Vec<u8>,
    /// That of its latest reliable response.
    rseq: Option<u32>,
    /// That of one which came before its turn.
    ahead: Option<u32>,
    /// Its 2xx need not repeat it.
    answer: Option<Vec<u8>>,
}

/// The headers that change when an INVITE is sent again with its SDP alone. A location that is given by reference stays.
fn without_parts(invite: &Entity<'_>) -> Vec<(&'static str, String)> {
    let elsewhere: Vec<String> =
        invite.list("Geolocation").filter(|uri| !uri.starts_with(b"<cid:")).map(text).collect();
    let changes = [("Content-Type", "application/sdp".into()), ("Geolocation", elsewhere.join(", "))];
    // An answer to a challenge serves once.
    changes.into_iter().chain(CREDENTIALS.map(|name| (name, String::new()))).collect()
}

/// The ACK for a 2xx has those of its INVITE (RFC 3261, 13.2.2.4).
fn credentials_of(sent: &Sent) -> Content {
    let invite = Message::parse(&sent.request.bytes).filter(|_| sent.retries > 0);
    let of = |invite: Message<'_>| {
        CREDENTIALS
            .into_iter()
            .fold(Content::default(), |content, name| content.with_all(name, invite.entity.all(name)))
    };
    invite.map(of).unwrap_or_default()
}

impl Agent {
    /// Places a call with the offer `sdp`. `keys` is how the peer takes them, if not in the media.
    pub fn invite(&mut self, to: Destination, caller: &Caller, sdp: Vec<u8>, keys: Option<KeyMessage>) -> SessionId {
        let (id, branch) = (SessionId(self.ids.next()), self.ids.next());
        let (from, identity) = self.identity(&to, caller);
        let ends = [format!("{from};tag={id}"), format!("<{}>", to.to), to.uri].map(String::into_bytes);
        let mut dialog = Dialog::new(self.ids.call_id(), ends, to.flow, to.peer);
        dialog.hops = caller.hops;
        let mut session = Session::new(dialog, to.peer, Phase::Inviting(branch, Vec::new()));
        let mut content =
            session.contact().and(&capabilities()).and(&identity).and(&self.ask_for_interval(self.config.session_s));
        if keys == Some(KeyMessage::Notify) {
            content = content.and(&keys_by_notify(&to.flow));
        }
        if matches!(to.peer, Peer::Trunk(_)) {
            content = content.with_all(OVERFLOW, &caller.overflow);
        } else if caller.answers_itself {
            let own = to.flow.local;
            content = (content.with("Answer-Mode", "Auto"))
                .with("Call-Info", format!("<sip:{own}>;answer-after=0"))
                .with("Alert-Info", format!("<sip:{own}>;info=alert-autoanswer"));
        }
        // Many phones cannot read a body of several parts.
        let (headers, parts) = &caller.carried;
        let (is_trunk, offer) = (matches!(to.peer, Peer::Trunk(_)), Content::default().sdp(Some(&sdp)));
        let content = match (is_trunk, parts.is_empty()) {
            (false, _) => content.and(&offer),
            (true, true) => content.and(headers).and(&offer),
            (true, false) => {
                content.and(headers).multipart(&format!("{branch:016x}"), [&offer].into_iter().chain(parts))
            }
        };
        let request = session.dialog.first("INVITE", branch, &content);
        (session.sdp, session.awaits_answer, session.dialog.hops) = (sdp, true, super::dialog::MAX_HOPS);
        self.sessions.insert(id, session);
        self.send(Sent { branch, owner: Owner::Invite(id), peer: to.peer, retries: 0, request });
        id
    }

    /// From, and the headers that vouch for the caller (RFC 3325).
    fn identity(&self, to: &Destination, caller: &Caller) -> (String, Content) {
        const ANONYMOUS: &str = "\"Anonymous\" <sip:anonymous@anonymous.invalid>";
        let trunk = if let Peer::Trunk(trunk) = to.peer { Some(&self.config.trunks[trunk]) } else { None };
        let host = trunk
            .filter(|trunk| trunk.account.is_some())
            .map_or(to.flow.local.to_string(), |trunk| trunk.domain.clone());
        let name = caller.name.as_deref().map(|name| quoted(name) + " ").unwrap_or_default();
        let named = |number: &String| format!("{name}<{}>", write::uri(number, caller.host.as_ref().unwrap_or(&host)));
        let own = caller.number.as_ref().map(named);
        let Some(trunk) = trunk else { return (own.unwrap_or(ANONYMOUS.into()), Content::default()) };
        let vouching = Content::default()
            .with_all("P-Asserted-Identity", &own)
            .with_all("Privacy", caller.is_restricted.then_some("id"));
        let shown = trunk.caller.as_ref().map(|number| format!("<{}>", write::uri(number, &host)));
        (shown.or(own.filter(|_| !caller.is_restricted)).unwrap_or(ANONYMOUS.into()), vouching)
    }

    pub(super) fn handle_response(&mut self, response: &Message<'_>, status: u16) {
        let Some(sent) = self.transactions.handle_response(response, status) else { return };
        let headers = &response.entity;
        if status >= 400 && self.retry(&sent, status, headers).is_some() {
            return;
        }
        let cseq = response.cseq().map_or(0, |(number, _)| number);
        match sent.owner {
            Owner::Invite(id) if status < 200 => self.handle_provisional(id, status, cseq, headers),
            Owner::Invite(id) if status < 300 => self.handle_accepted(id, &sent, cseq, headers),
            Owner::Invite(id) => {
                let contact = headers.list("Contact").next().filter(|_| matches!(status, 300..=302));
                let refused = Event::Ended(Clearing::from_status(status).as_stated(headers));
                self.end(
                    id,
                    contact.and_then(|contact| Address::parse(contact).user()).map_or(refused, Event::Forwarded),
                );
            }
            Owner::Refresh(id) if status >= 200 => {
                if status < 300 && sent.request.bytes.starts_with(b"INVITE ") {
                    self.sessions.entry(id).and_modify(|session| session.dialog.retarget(headers));
                    self.acknowledge_answer(id, &sent, cseq, sdp_in(&body::parts(headers)));
                }
                self.handle_refreshed(id, status, Some(headers));
            }
            Owner::Probe(id) => self.handle_probed(id, status),
            Owner::Ping(trunk) => self.handle_pinged(trunk, status),
            Owner::Registration(trunk) => self.handle_registered(trunk, status, Some(headers)),
            Owner::Refresh(_) | Owner::Within(_) => {}
        }
    }

    /// Sends the request again with what the response asks for, if it can be given.
    fn retry(&mut self, sent: &Sent, status: u16, response: &Entity<'_>) -> Option<()> {
        let request = Message::parse(&sent.request.bytes).filter(|_| sent.retries < MAX_RETRIES)?;
        let longer = |name, least| response.number(least).filter(|least| Some(*least) > request.entity.number(name));
        let mut body = request.entity.body.unwrap_or_default().to_vec();
        let changes = match status {
            // The call matters more than its location (RFC 3261, 8.1.3.5).
            400 | 413 | 415 | 424 | 513 => {
                let parts = Some(body::parts(&request.entity)).filter(|parts| parts.len() > 1)?;
                body = sdp_in(&parts)?;
                without_parts(&request.entity)
            }
            401 => vec![self.authorise(sent, &request, response, ["WWW-Authenticate", "Authorization"])?],
            407 => vec![self.authorise(sent, &request, response, ["Proxy-Authenticate", "Proxy-Authorization"])?],
            422 => longer("Session-Expires", "Min-SE")
                .map(|least| ["Session-Expires", "Min-SE"].map(|name| (name, least.to_string())))?
                .into(),
            423 => vec![("Expires", longer("Expires", "Min-Expires")?.to_string())],
            _ => return None,
        };
        let (branch, following) = (self.ids.next(), request.cseq()?.0 + 1);
        let dialog = match sent.owner {
            Owner::Invite(id) => {
                let session = self.sessions.get_mut(&id)?;
                session.phase = Phase::Inviting(branch, Vec::new());
                Some(&mut session.dialog)
            }
            Owner::Refresh(id) | Owner::Within(id) => self.sessions.get_mut(&id).map(|session| {
                session.refresh.note_least(response);
                &mut session.dialog
            }),
            Owner::Registration(trunk) => self.trunks[trunk].registration.as_mut(),
            // Even a challenge shows that it is there.
            Owner::Ping(_) | Owner::Probe(_) => return None,
        };
        let cseq = dialog.map_or(following, |dialog| {
            dialog.cseq += 1;
            dialog.cseq
        });
        let flow = sent.request.flow;
        let bytes = write::again(&request, &write::via(&flow, branch), cseq, &changes, &body);
        let request = Transmit { flow, bytes };
        self.send(Sent { branch, retries: sent.retries + 1, request, ..*sent });
        Some(())
    }

    fn authorise(
        &mut self,
        sent: &Sent,
        request: &Message<'_>,
        response: &Entity<'_>,
        [asks, gives]: [&'static str; 2],
    ) -> Option<(&'static str, String)> {
        let Peer::Trunk(trunk) = sent.peer else { return None };
        let Some((user, Password::Plain(password))) = &self.config.trunks[trunk].account else { return None };
        let ((method, uri), own) = (write::line_of(request), format!("{:016x}", self.ids.next()));
        // A password that was refused is not tried again.
        let challenges = response.all(asks).filter_map(Fields::parse);
        let mut challenges = challenges.filter(|challenge| challenge.is_stale() || request.entity.get(gives).is_none());
        challenges
            .find_map(|challenge| challenge.answer([user, password], method, &text(uri), &own))
            .map(|answer| (gives, answer))
    }

    fn handle_provisional(&mut self, id: SessionId, status: u16, cseq: u32, response: &Entity<'_>) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let Phase::Inviting(_, forks) = &mut session.phase else { return };
        let tag = response.get("To").and_then(|to| Address::parse(to).tag()).filter(|_| status > 100);
        let rseq = response.number("RSeq").filter(|_| response.lists("Require", "100rel"));
        let answer = sdp_in(&body::parts(response));
        if let Some(tag) = tag {
            if forks.len() < MAX_FORKS && forks.iter().all(|fork| fork.tag != tag) {
                forks.push(Fork { tag: tag.to_vec(), rseq: None, ahead: None, answer: None });
            }
            // One that has overtaken another comes again, and that other must not look like a repeat (RFC 3262, 4).
            // If the gap is still there by then, the peer's forks share one counter.
            let Some(fork) = forks.iter_mut().find(|fork| fork.tag == tag) else { return };
            if let Some((new, last)) = rseq.zip(fork.rseq)
                && (new <= last || (new - last > 1 && fork.ahead.replace(new) != Some(new)))
            {
                return;
            }
            (fork.rseq, fork.answer) = (rseq.or(fork.rseq), answer.clone().or(fork.answer.take()));
            session.dialog.adopt(response);
        }
        if let Some(sdp) = answer {
            session.awaits_answer = false;
            self.events.push_back((id, Event::Answer(sdp)));
        }
        if let Some(rseq) = tag.and(rseq) {
            self.request(id, Owner::Within(id), "PRACK", &header("RAck", format!("{rseq} {cseq} INVITE")));
        }
        self.events.push_back((id, Event::Proceeding(status)));
    }

    fn handle_accepted(&mut self, id: SessionId, sent: &Sent, cseq: u32, response: &Entity<'_>) {
        let Some(session) = self.sessions.get_mut(&id).filter(|session| matches!(session.phase, Phase::Inviting(..)))
        else {
            return self.turn_down(id, sent, cseq, response);
        };
        session.dialog.adopt(response);
        session.awaits_answer = true;
        let Phase::Inviting(_, forks) = std::mem::replace(&mut session.phase, Phase::Up) else { return };
        let winner = forks.into_iter().find(|fork| Some(&fork.tag[..]) == session.dialog.remote_tag());
        self.acknowledge_answer(id, sent, cseq, sdp_in(&body::parts(response)).or(winner.and_then(|fork| fork.answer)));
        self.take_interval(id, response);
        self.events.push_back((id, Event::Accepted));
        self.tell_facts(id, response, &body::parts(response));
    }

    fn acknowledge_answer(&mut self, id: SessionId, sent: &Sent, cseq: u32, answer: Option<Vec<u8>>) {
        let Some(session) = self.sessions.get(&id) else { return };
        let tag = session.dialog.remote_tag().unwrap_or_default();
        self.transactions.confirm(sent.branch, tag, session.dialog.ack(cseq, self.ids.next(), &credentials_of(sent)));
        self.take_answer(id, answer);
    }

    /// A second fork answered, or one answered as it was cancelled.
    fn turn_down(&mut self, id: SessionId, sent: &Sent, cseq: u32, response: &Entity<'_>) {
        let Some(invite) = Message::parse(&sent.request.bytes) else { return };
        let (mut dialog, branch) = (Dialog::of(&invite, sent.request.flow, sent.peer), self.ids.next());
        dialog.adopt(response);
        self.transactions.confirm(
            sent.branch,
            dialog.remote_tag().unwrap_or_default(),
            dialog.ack(cseq, self.ids.next(), &credentials_of(sent)),
        );
        let request = dialog.request("BYE", branch, &Content::default());
        self.transactions
            .send(Sent { branch, owner: Owner::Within(id), peer: sent.peer, retries: 0, request }, LIFETIME);
    }
}

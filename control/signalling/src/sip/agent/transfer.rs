//! REFER, and the NOTIFYs that tell how it went (RFC 3515, RFC 3891 and RFC 4488).

use percent_encoding::percent_decode;

use super::super::address::{Address, parameter};
use super::super::{before, number, split_once};
use super::clearing::phrase;
use super::request::Request;
use super::session::Phase;
use super::transactions::Owner;
use super::write::{Content, header};
use super::{Agent, Event, Referral, SessionId};

const LONGEST_S: u32 = 300;

/// A referrer's wish to be told how its transfer goes.
#[derive(Clone, Copy)]
pub(super) struct Subscription {
    /// That of the REFER.
    cseq: u32,
    /// What it was told last.
    status: u16,
    expires_s: u32,
}

pub(super) fn is_about_a_referral(request: &Request<'_>) -> bool {
    request.headers.get("Event").is_some_and(|event| before(event, b';') == b"refer")
}

impl Agent {
    /// The session that the value of a Replaces header names. Its tags are as their owner sees them.
    pub(super) fn replaced(&self, named: &[u8]) -> Option<SessionId> {
        self.find(parameter(named, "to-tag")?, before(named, b';'), parameter(named, "from-tag"))
    }

    pub(super) fn handle_refer(&mut self, id: SessionId, request: &Request<'_>) {
        let (asked, nothing) = (&request.asked, &Content::default());
        let Some(uri) = request.headers.get("Refer-To").map(|target| Address::parse(target).uri) else {
            return self.respond(asked, 400, nothing);
        };
        let (uri, headers) = split_once(uri, b'?').unwrap_or((uri, b""));
        let mut headers = headers.split(|byte| *byte == b'&').filter_map(|header| split_once(header, b'='));
        let referral = match headers.find(|(name, _)| name.eq_ignore_ascii_case(b"Replaces")) {
            Some((_, named)) => self.replaced(&percent_decode(named).collect::<Vec<u8>>()).map(Referral::Session),
            None => Address { uri, parameters: b"" }.user().map(Referral::Number),
        };
        let Some(session) = self.sessions.get_mut(&id) else { return };
        if session.referral.is_some() || !matches!(session.phase, Phase::Up) {
            return self.respond(asked, 491, nothing);
        }
        let Some(referral) = referral else { return self.respond(asked, 603, nothing) };
        let wants_news = !request.headers.lists("Refer-Sub", "false");
        let content = session.contact().with_all("Refer-Sub", (!wants_news).then_some("false"));
        session.pending = Some((asked.clone(), content, wants_news));
        self.events.push_back((id, Event::Referred(referral)));
    }

    /// Takes on the transfer that [`Event::Referred`] asked for, or refuses it with a status.
    pub fn answer_referral(&mut self, id: SessionId, answer: Result<(), u16>) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let Some((asked, content, wants_news)) = session.pending.take() else { return };
        let subscription = Subscription { cseq: asked.cseq, status: 100, expires_s: LONGEST_S };
        session.referral = Some(subscription).filter(|_| answer.is_ok() && wants_news);
        self.respond(&asked, answer.err().unwrap_or(202), &content);
        self.report_referral(id, 100);
    }

    /// It can only prolong or end the subscription that a REFER made. The transfer goes on (RFC 3515, 2.4.4).
    pub(super) fn handle_subscribe(&mut self, id: SessionId, request: &Request<'_>) {
        let (asked, nothing) = (&request.asked, &Content::default());
        if !is_about_a_referral(request) {
            return self.respond(asked, 489, nothing);
        }
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let named: Option<u32> = request.headers.get("Event").and_then(|event| number(parameter(event, "id")?));
        let Some(known) = session.referral.as_mut().filter(|known| named.is_none_or(|cseq| cseq == known.cseq)) else {
            return self.respond(asked, 403, nothing);
        };
        known.expires_s = request.headers.number("Expires").unwrap_or(LONGEST_S).min(LONGEST_S);
        let Subscription { status, expires_s, .. } = *known;
        let content = session.contact().with("Expires", expires_s.to_string());
        self.respond(asked, 200, &content);
        self.report_referral(id, status);
    }

    /// Tells the peer how the call that it transferred is doing. A final status is the last word.
    pub fn report_referral(&mut self, id: SessionId, status: u16) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        let Some(Subscription { cseq, expires_s, .. }) = session.referral else { return };
        session.referral = (status < 200 && expires_s > 0).then_some(Subscription { cseq, status, expires_s });
        let state = match (status, expires_s) {
            (200.., _) => "terminated;reason=noresource".into(),
            (_, 0) => "terminated;reason=timeout".into(),
            _ => format!("active;expires={expires_s}"),
        };
        let content =
            header("Event", format!("refer;id={cseq}")).with("Subscription-State", state).and(&session.contact());
        let content = content.body("message/sipfrag;version=2.0", format!("SIP/2.0 {status} {}\r\n", phrase(status)));
        self.request(id, Owner::Within(id), "NOTIFY", &content);
    }
}

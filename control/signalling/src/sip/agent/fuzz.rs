//! Fuzz target: whole conversations with the agent, as a trunk and as a phone with a password.

use tocsin_fuzz::{fill, join, parts, target};

use super::super::fuzz::emergency;
use super::super::{Framed, frame, text};
use super::digest::Fields;
use super::*;
use crate::fuzz::PLAIN;

const PASSWORD: &str = "secret";

/// An agent that takes every call and has placed one, and what its peer has learned from it.
struct Conversation {
    agent: Agent,
    flow: Flow,
    now: u64,
    /// Its end of the call that it took.
    to: String,
    rseq: String,
    /// What a response to its latest request must repeat, but for To.
    echo: String,
    nonce: String,
}

impl Conversation {
    fn new(places_a_call: bool) -> Self {
        let (mut trunk, password) = (Trunk::new("example.org".into()), Password::Plain(PASSWORD.into()));
        trunk.account = Some(("centre".into(), password.clone()));
        let config =
            Config { trunks: vec![trunk], phones: vec![Phone::new("201".into(), password)], ..Config::default() };
        let flow = Flow::new(Transport::Udp, ([192, 0, 2, 2], 5060).into(), ([192, 0, 2, 1], 5060).into());
        let mut agent = Agent::new(config, [1; 32]);
        agent.locate_trunk(0, vec![flow]);
        if places_a_call {
            agent.invite(agent.to_trunk(0, "150").unwrap(), &Caller::new(None), PLAIN.into(), None);
        }
        let [to, rseq, echo, nonce] = Default::default();
        let mut conversation = Self { agent, flow, now: 0, to, rseq, echo, nonce };
        conversation.settle();
        conversation
    }

    fn hear(&mut self, template: &[u8]) {
        let secret = Algorithm::Md5.secret("201", "tocsin", PASSWORD);
        let digest = Algorithm::Md5.response(&secret, &self.nonce, Some(["01", "c"]), "REGISTER", "sip:h");
        let values =
            [("TO", &self.to), ("RSEQ", &self.rseq), ("ECHO", &self.echo), ("NONCE", &self.nonce), ("DIGEST", &digest)];
        let bytes = fill(template, &values.map(|(name, value)| (name, value.as_str())));
        self.agent.handle_message(&bytes, self.flow, Peer::Trunk(0), self.now);
        self.wait(SECOND / 10);
    }

    fn wait(&mut self, time: u64) {
        self.settle();
        self.now += time;
        self.agent.handle_timeout(self.now);
        self.settle();
    }

    fn settle(&mut self) {
        while let Some((id, event)) = self.agent.poll_event() {
            match event {
                Event::Invited(invite) => {
                    self.agent.progress(id, 183, Some(PLAIN.into()));
                    self.agent.accept(id, PLAIN.into());
                    // What it passes on of the caller's must not break the message either.
                    let onward = self.agent.to_trunk(0, &invite.called).unwrap();
                    self.agent.invite(onward, &invite.caller, PLAIN.into(), None);
                }
                Event::Offer(_) => self.agent.reply(id, Some(PLAIN.into())),
                Event::Referred(_) => self.agent.answer_referral(id, Ok(())),
                Event::Lapsed => self.agent.hang_up(id, Clearing::TIMED_OUT),
                _ => {}
            }
        }
        while let Some(Transmit { bytes, .. }) = self.agent.poll_transmit() {
            let whole = frame(&bytes, usize::MAX);
            assert_eq!(whole, Framed::Message(bytes.len()), "{}", String::from_utf8_lossy(&bytes));
            let message = Message::parse(&bytes).unwrap();
            let header = |name| text(message.entity.get(name).unwrap_or_default());
            match message.start {
                Start::Response { status: 183, .. } => (self.to, self.rseq) = (header("To"), header("RSeq")),
                Start::Response { status: 401, .. } => {
                    let challenge = Fields::parse(message.entity.get("WWW-Authenticate").unwrap()).unwrap();
                    self.nonce = challenge.get("nonce").unwrap().into();
                }
                Start::Request { method: b"INVITE", .. } => {
                    self.echo =
                        ["Via", "From", "Call-ID", "CSeq"].map(|it| format!("{it}: {}", header(it))).join("\r\n");
                }
                _ => {}
            }
        }
    }
}

fn request(method: &str, cseq: u32, to: &str, rest: &str) -> String {
    format!(
        "{method} sip:112@h SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.1:5060;rport;branch=z9hG4bK{cseq}, SIP/2.0/UDP p\r\n\
         From: \"Eva\" <sip:601@h>;tag=a\r\nTo: {to}\r\nCall-ID: 1\r\nCSeq: {cseq} {method}\r\nMax-Forwards: 70\r\n\
         Contact: <sip:601@192.0.2.1:5062;transport=udp>;expires=60\r\n{rest}"
    )
}

fn response(status: u16, rest: &str) -> String {
    format!("SIP/2.0 {status} So\r\n$ECHO\r\nTo: <sip:150@h>;tag=b\r\nContact: <sip:155@192.0.2.9>\r\n{rest}")
}

#[test]
fn the_agent_converses_and_all_that_it_sends_is_well_formed() {
    target(|fuzzer| {
        let timer = "Supported: timer\r\nSession-Expires: 120;refresher=uas\r\nMin-SE: 90\r\nAllow: UPDATE\r\n";
        let route = "Record-Route: <sip:192.0.2.7;lr>, <sip:[2001:db8::1]:5060>\r\n";
        let taken = [
            request("INVITE", 1, "<sip:112@h>", &format!("Require: 100rel\r\n{timer}{route}{}", emergency())),
            request("PRACK", 2, "$TO", "RAck: $RSEQ 1 INVITE\r\n\r\n"),
            request("ACK", 1, "$TO", "\r\n"),
            request("UPDATE", 3, "$TO", &format!("{timer}\r\n{PLAIN}")),
            request("NOTIFY", 4, "$TO", "Content-Type: application/kpml-response+xml\r\n\r\n<k digits=\"12#\"/>"),
            request("REFER", 5, "$TO", "Refer-To: <sip:150@h?Replaces=1%3Bto-tag%3D1>\r\n\r\n"),
            request("BYE", 6, "$TO", "Reason: Q.850;cause=16\r\n\r\n"),
        ];
        let placed = [
            response(
                407,
                "Proxy-Authenticate: Digest realm=\"h\", nonce=\"n\", qop=\"auth\", algorithm=SHA-256\r\n\r\n",
            ),
            response(422, "Min-SE: 3600\r\n\r\n"),
            response(183, &format!("Require: 100rel\r\nRSeq: 1\r\n{route}\r\n{PLAIN}")),
            response(200, &format!("{timer}{route}\r\n{PLAIN}")),
            response(302, "\r\n"),
        ];
        let proof = "Authorization: Digest username=\"201\", realm=\"tocsin\", nonce=\"$NONCE\", uri=\"sip:h\", \
            response=\"$DIGEST\", qop=auth, nc=01, cnonce=\"c\"\r\nExpires: 600\r\nUser-Agent: Desk\r\n\r\n";
        let registered = [request("REGISTER", 1, "<sip:201@h>", "\r\n"), request("REGISTER", 2, "<sip:201@h>", proof)];

        let mut phone = Conversation::new(false);
        registered.iter().for_each(|message| phone.hear(message.as_bytes()));
        assert_eq!(phone.agent.bindings(0).count(), 1, "the seed gets past the password");

        fuzzer.cases(150).run([join(taken), join(placed), join(registered)], |input| {
            let mut conversation = Conversation::new(input.starts_with(b"SIP/"));
            parts(input).into_iter().for_each(|part| conversation.hear(part));
            [1, 60, 3600].into_iter().for_each(|seconds| conversation.wait(seconds * SECOND));
            conversation.agent.counts().malformed == 0
        });
    });
}

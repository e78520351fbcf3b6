//! Sorts the requests that come, and finds out who sent them.

use super::super::address::Address;
use super::gate::{Standing, Verdict};
use super::incoming::is_recording;
use super::request::Request;
use super::session::capabilities;
use super::transfer::is_about_a_referral;
use super::write::{Content, header};
use super::{Agent, Binding, Peer};

const EXTENSIONS: [&str; 6] = ["100rel", "timer", "replaces", "norefersub", "siprec", "geolocation"];

impl Agent {
    pub(super) fn handle_request(&mut self, request: &Request<'_>, host: Peer) {
        let (asked, nothing) = (&request.asked, &Content::default());
        let is_unknown = |name: &&[u8]| !EXTENSIONS.iter().any(|known| name.eq_ignore_ascii_case(known.as_bytes()));
        let unknown: Vec<&[u8]> = request.headers.list("Require").filter(is_unknown).take(8).collect();
        match request.method {
            "ACK" => self.handle_ack(request),
            _ if request.is_too_long() => self.dismiss(asked, 513, nothing),
            _ if self.transactions.absorb(asked) => {}
            "CANCEL" => self.handle_cancel(request),
            _ if !unknown.is_empty() => self.dismiss(asked, 420, &header("Unsupported", unknown.join(&b','))),
            "INVITE" if self.transactions.is_full(host) => self.dismiss(asked, 503, nothing),
            _ if request.to.tag().is_some() && request.method != "REGISTER" => self.handle_within(request),
            "REGISTER" => self.register(request),
            "INVITE" => self.identify(request, host).into_iter().for_each(|peer| self.handle_invite(request, peer)),
            "OPTIONS" => {
                let sender = self.phone_at_home(request).map_or(host, Peer::Phone);
                let status = self.refusal_for(sender).unwrap_or(if self.is_in_service { 200 } else { 503 });
                self.dismiss(asked, status, &if status == 200 { capabilities() } else { Content::default() });
            }
            // Some gateways send their keys outside the dialog, naming it by the Call-ID alone.
            "NOTIFY" if host != Peer::Stranger && self.handle_stray_key(request) => {}
            "SUBSCRIBE" if is_about_a_referral(request) => self.dismiss(asked, 403, nothing),
            "SUBSCRIBE" | "PUBLISH" | "NOTIFY" => self.dismiss(asked, 489, nothing),
            "BYE" | "PRACK" | "UPDATE" | "INFO" => self.dismiss(asked, 481, nothing),
            _ => self.dismiss(asked, 405, &capabilities()),
        }
    }

    /// The status for the pings and calls of a host that is not welcome.
    fn refusal_for(&mut self, host: Peer) -> Option<u16> {
        match host {
            Peer::Stranger if !self.config.admits_strangers => {
                self.counts.forbidden += 1;
                Some(403)
            }
            Peer::Trunk(trunk) if self.trunk(trunk).is_offline => Some(503),
            _ => None,
        }
    }

    fn claimed_phone(&self, request: &Request<'_>) -> Option<usize> {
        self.config.phone(&request.from.user()?)
    }

    fn phone_at_home(&self, request: &Request<'_>) -> Option<usize> {
        self.claimed_phone(request).filter(|phone| self.is_registered_from(*phone, request.flow.remote))
    }

    /// Who sent an INVITE; `None` if that has been answered. A caller behind a trunk may have a phone's number by chance,
    /// and has no password.
    fn identify(&mut self, request: &Request<'_>, host: Peer) -> Option<Peer> {
        let is_phone = match host {
            // A recording client may write the recorded phone's number into From.
            Peer::Trunk(_) | Peer::Allowed if is_recording(request) => false,
            Peer::Trunk(_) => self.phone_at_home(request).is_some(),
            // Every stranger is challenged alike, so that nobody can find out which numbers exist. A phone may also be
            // withholding its number.
            Peer::Stranger if !self.config.admits_strangers => !self.config.phones.is_empty(),
            _ => self.claimed_phone(request).is_some(),
        };
        if is_phone {
            return self.authenticate(request).map(Peer::Phone);
        }
        let Some(status) = self.refusal_for(host) else { return Some(host) };
        self.dismiss(&request.asked, status, &Content::default());
        None
    }

    /// The phone whose password the request has; `None` if it has been answered.
    pub(super) fn authenticate(&mut self, request: &Request<'_>) -> Option<usize> {
        let (now, host, asked) = (self.now(), request.flow.remote.ip(), &request.asked);
        let contact = request.headers.list("Contact").next().map(|contact| Address::parse(contact).uri);
        let standing = |phone: usize| {
            let near = self.bindings[phone].iter().filter(|known| known.flow.remote.ip() == host);
            let is_it = |known: &Binding| known.flow == request.flow && Some(known.contact.as_bytes()) == contact;
            near.map(|known| if is_it(known) { Standing::Registered } else { Standing::Neighbour }).max()
        };
        match self.gate.check(request, &self.config, standing, now) {
            Verdict::Known(phone) => return Some(phone),
            Verdict::Challenge(challenge) => self.dismiss(asked, 401, &header("WWW-Authenticate", challenge)),
            Verdict::Wrong => {
                self.counts.wrong_passwords += 1;
                self.respond(asked, 403, &Content::default());
            }
            Verdict::Wait(seconds) => {
                self.counts.slowed += 1;
                self.dismiss(asked, 503, &header("Retry-After", seconds.to_string()));
            }
        }
        None
    }
}

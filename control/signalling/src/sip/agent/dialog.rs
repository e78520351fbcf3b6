//! What the requests of one dialog share, and where they go (RFC 3261, 12).

use std::net::IpAddr;

use super::super::address::{Address, parameter};
use super::super::before;
use super::super::message::{Entity, Message};
use super::request::Request;
use super::write::{self, Content, header};
use super::{Flow, Peer, Transmit, Transport};

pub(super) const MAX_HOPS: u32 = 70;
const MAX_ROUTES: usize = 16;

#[derive(Clone, Debug)]
pub(super) struct Dialog {
    pub(super) call_id: Vec<u8>,
    /// The values of From and To in Tocsin's requests.
    pub(super) local: Vec<u8>,
    pub(super) remote: Vec<u8>,
    pub(super) target: Vec<u8>,
    pub(super) routes: Vec<Vec<u8>>,
    pub(super) cseq: u32,
    pub(super) remote_cseq: Option<u32>,
    pub(super) flow: Flow,
    /// Whether the peer is trusted to name another address than the one that it speaks from.
    follows_uris: bool,
    pub(super) hops: u32,
}

impl Dialog {
    /// For requests that may start one.
    pub(super) fn new(call_id: Vec<u8>, [local, remote, target]: [Vec<u8>; 3], flow: Flow, peer: Peer) -> Self {
        let follows_uris = matches!(peer, Peer::Trunk(_) | Peer::Allowed);
        Self {
            call_id,
            local,
            remote,
            target,
            routes: Vec::new(),
            cseq: 0,
            remote_cseq: None,
            flow,
            follows_uris,
            hops: MAX_HOPS,
        }
    }

    pub(super) fn answering(invite: &Request<'_>, tag: u64, peer: Peer) -> Self {
        let ends = [
            invite.asked.tagged(tag),
            invite.headers.get("From").unwrap_or_default().to_vec(),
            invite.from.uri.to_vec(),
        ];
        let mut dialog = Self::new(invite.call_id.to_vec(), ends, invite.flow, peer);
        dialog.routes = record_route(invite.headers);
        dialog.remote_cseq = Some(invite.asked.cseq);
        dialog.follows_uris &= !invite.is_behind_nat;
        dialog.retarget(invite.headers);
        dialog
    }

    /// The dialog that `invite` of Tocsin's own would have had.
    pub(super) fn of(invite: &Message<'_>, flow: Flow, peer: Peer) -> Self {
        let [call_id, local, remote] =
            ["Call-ID", "From", "To"].map(|name| invite.entity.get(name).unwrap_or_default().to_vec());
        let dialog = Self::new(call_id, [local, remote, write::line_of(invite).1.to_vec()], flow, peer);
        // Above any PRACK that it may have sent.
        Self { cseq: invite.cseq().map_or(0, |(number, _)| number) + 100, ..dialog }
    }

    /// Makes it the dialog with the fork that sent `response` to the first INVITE.
    pub(super) fn adopt(&mut self, response: &Entity<'_>) {
        self.remote = response.get("To").unwrap_or_default().to_vec();
        self.routes = record_route(response);
        self.routes.reverse();
        self.retarget(response);
    }

    pub(super) fn retarget(&mut self, message: &Entity<'_>) {
        let contact = message.list("Contact").next().map(|contact| Address::parse(contact).uri);
        if let Some(uri) = contact.filter(|uri| is_uri(uri)) {
            self.target = uri.to_vec();
        }
    }

    pub(super) fn remote_tag(&self) -> Option<&[u8]> {
        Address::parse(&self.remote).tag()
    }

    /// Requests go back the way that the dialog came, which also works through NAT. Only a trusted peer on UDP can send
    /// them elsewhere, as a proxy does that does not stay in the path.
    fn next_hop(&self) -> Flow {
        let bracketed = [b"<", &self.target[..], b">"].concat();
        let hop = Address::parse(self.routes.first().unwrap_or(&bracketed));
        let is_udp = parameter(hop.uri, "transport").is_none_or(|name| name.eq_ignore_ascii_case(b"udp"));
        let named = hop.socket(5060).filter(|_| self.follows_uris && is_udp && self.flow.transport == Transport::Udp);
        match named.filter(|named| named.port() != 0 && reach(named.ip()) == reach(self.flow.remote.ip())) {
            Some(named) => Flow { remote: named, listens: named.port(), ..self.flow },
            None => self.flow,
        }
    }

    /// The first request, which goes to the peer whatever its URI says.
    pub(super) fn first(&mut self, method: &str, branch: u64, content: &Content) -> Transmit {
        self.cseq += 1;
        self.write(self.flow, method, self.cseq, branch, content)
    }

    pub(super) fn request(&mut self, method: &str, branch: u64, content: &Content) -> Transmit {
        self.cseq += 1;
        self.write(self.next_hop(), method, self.cseq, branch, content)
    }

    pub(super) fn ack(&self, cseq: u32, branch: u64, content: &Content) -> Transmit {
        self.write(self.next_hop(), "ACK", cseq, branch, content)
    }

    fn write(&self, flow: Flow, method: &str, cseq: u32, branch: u64, content: &Content) -> Transmit {
        let head = header("Via", write::via(&flow, branch)).with("Max-Forwards", self.hops.to_string());
        // A strict router goes by the request's URI, and takes the next from Route (RFC 3261, 12.2.1.1).
        let (head, uri) = match self.routes.first().and_then(|route| strict_router(route)) {
            Some(router) => (
                head.with_all("Route", &self.routes[1..]).with("Route", [b"<", &self.target[..], b">"].concat()),
                router,
            ),
            None => (head.with_all("Route", &self.routes), &self.target[..]),
        };
        let head = head.with("From", &self.local).with("To", &self.remote);
        let head = head.with("Call-ID", &self.call_id).with("CSeq", format!("{cseq} {method}"));
        Transmit { flow, bytes: head.and(content).request(method, uri) }
    }
}

fn is_uri(uri: &[u8]) -> bool {
    uri.contains(&b':') && uri.iter().all(|byte| *byte > b' ')
}

/// The URI of a route that lacks `lr`. Some proxies write that with a value, or after the brackets.
fn strict_router(route: &[u8]) -> Option<&[u8]> {
    let is_loose = route.split(|byte| b";>?".contains(byte)).any(|item| before(item, b'=').eq_ignore_ascii_case(b"lr"));
    Some(before(Address::parse(route).uri, b'?')).filter(|uri| !is_loose && is_uri(uri))
}

fn record_route(message: &Entity<'_>) -> Vec<Vec<u8>> {
    message.list("Record-Route").take(MAX_ROUTES).map(<[u8]>::to_vec).collect()
}

/// An address of another reach than the peer's own is one behind its NAT, or one that it has no business naming.
fn reach(address: IpAddr) -> (bool, bool, bool, bool) {
    let is_private = match address {
        IpAddr::V4(v4) => v4.is_private() || v4.is_link_local(),
        IpAddr::V6(v6) => v6.is_unique_local() || v6.is_unicast_link_local(),
    };
    (address.is_ipv4(), address.is_loopback(), is_private, address.is_multicast() || address.is_unspecified())
}

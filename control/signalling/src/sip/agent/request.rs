//! A request that came, and what its responses are made from (RFC 3261, 8.2.6 and 18.2).

use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;

use super::super::address::{Address, parameter, socket};
use super::super::body::{self, Part};
use super::super::message::{Entity, Message};
use super::super::{before, items, number};
use super::write::{Content, header, line_of};
use super::{Flow, Transmit};

/// Each is echoed on a line of its own, so thousands would make a response several times as long as its request.
const MAX_VIAS: usize = 128;

pub(super) struct Request<'a> {
    pub(super) method: &'a str,
    pub(super) uri: &'a [u8],
    pub(super) headers: &'a Entity<'a>,
    pub(super) parts: Vec<Part<'a>>,
    pub(super) call_id: &'a [u8],
    pub(super) from: Address<'a>,
    pub(super) to: Address<'a>,
    pub(super) flow: Flow,
    /// The sender is not where its Via says, so its Contact is no way to it either.
    pub(super) is_behind_nat: bool,
    /// The key of the INVITE that an ACK or a CANCEL is about.
    pub(super) invite_key: u64,
    pub(super) asked: Asked,
}

/// What is kept of a request until it is answered.
#[derive(Clone, Debug)]
pub(super) struct Asked {
    /// Names its transaction.
    pub(super) key: u64,
    pub(super) cseq: u32,
    pub(super) is_invite: bool,
    pub(super) flow: Flow,
    echoed: Content,
    to: Vec<u8>,
    has_tag: bool,
}

impl<'a> Request<'a> {
    /// `None` if it lacks a header that a response needs.
    pub(super) fn new(message: &'a Message<'a>, mut flow: Flow, keys: &RandomState) -> Option<Self> {
        let ((method, uri), headers) = (line_of(message), &message.entity);
        let [from, to, call_id, cseq] = ["From", "To", "Call-ID", "CSeq"].map(|name| headers.get(name));
        let (from, to, call_id, number_of) = (from?, to?, call_id?, message.cseq()?.0);
        let via = headers.list("Via").next().filter(|_| headers.list("Via").nth(MAX_VIAS).is_none())?;
        let sent_by = before(via, b';').rsplit(u8::is_ascii_whitespace).next()?;
        let port =
            sent_by.rsplit(|byte| *byte == b':').next().and_then(number).unwrap_or(flow.transport.default_port());
        let is_behind_nat = socket(sent_by, port).is_some_and(|named| named.ip() != flow.remote.ip());
        let is_rport = |item: &&[u8]| before(item, b'=').eq_ignore_ascii_case(b"rport");
        let wants_rport = items(via, b';').any(|item| is_rport(&item));
        let mut stamped = items(via, b';').filter(|item| !is_rport(item)).collect::<Vec<_>>().join(&b';');
        if wants_rport || is_behind_nat {
            stamped.extend(format!(";received={}", flow.remote.ip()).bytes());
            if wants_rport {
                stamped.extend(format!(";rport={}", flow.remote.port()).bytes());
            }
        } else if !flow.is_reliable() {
            flow.remote = SocketAddr::new(flow.remote.ip(), port);
        }
        flow.listens = port;

        let echoed = header("Via", stamped).with_all("Via", headers.list("Via").skip(1));
        let echoed = echoed.with("From", from).with("Call-ID", call_id).with("CSeq", cseq?);
        let (from, to_header, to) = (Address::parse(from), to.to_vec(), Address::parse(to));
        // The host is part of it, so that nobody else can cancel or acknowledge.
        let key = |method| {
            keys.hash_one((flow.remote.ip(), call_id, from.tag(), number_of, parameter(via, "branch"), method))
        };
        let (is_invite, has_tag) = (method == "INVITE", to.tag().is_some());
        let asked = Asked { key: key(method), cseq: number_of, is_invite, flow, echoed, to: to_header, has_tag };
        let (parts, invite_key) = (body::parts(headers), key("INVITE"));
        Some(Self { method, uri, headers, parts, call_id, from, to, flow, is_behind_nat, invite_key, asked })
    }

    /// A stream gives only the headers of a message that is too long to be read, without the empty line after them.
    pub(super) fn is_too_long(&self) -> bool {
        self.flow.is_reliable() && self.headers.body.is_none()
    }

    pub(super) fn sdp(&self) -> Option<Vec<u8>> {
        sdp_in(&self.parts)
    }
}

pub(super) fn sdp_in(parts: &[Part<'_>]) -> Option<Vec<u8>> {
    parts.iter().find(|part| part.is_sdp()).map(|part| part.bytes.to_vec())
}

impl Asked {
    /// The To header, with `tag` unless it has one.
    pub(super) fn tagged(&self, tag: u64) -> Vec<u8> {
        if self.has_tag { self.to.clone() } else { [&self.to, format!(";tag={tag:016x}").as_bytes()].concat() }
    }

    pub(super) fn response(&self, status: u16, tag: u64, content: &Content) -> Transmit {
        let to = if status == 100 { self.to.clone() } else { self.tagged(tag) };
        Transmit { flow: self.flow, bytes: self.echoed.clone().with("To", to).and(content).response(status) }
    }
}

//! Writing messages.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::super::message::{Message, Start};
use super::{Flow, Transmit, Transport};

/// What a URI's user part cannot hold as it is.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'+').remove(b'*').remove(b'-').remove(b'.').remove(b'_');

/// Headers, and a body.
#[derive(Clone, Debug, Default)]
pub(super) struct Content {
    headers: Vec<u8>,
    body: Vec<u8>,
}

impl Content {
    pub(super) fn with(mut self, name: impl AsRef<[u8]>, value: impl AsRef<[u8]>) -> Self {
        self.headers.extend_from_slice(name.as_ref());
        self.headers.extend_from_slice(b": ");
        // A value that came folded goes on one line, and none can start another header.
        self.headers
            .extend(value.as_ref().iter().map(|byte| if matches!(byte, b'\r' | b'\n' | 0) { b' ' } else { *byte }));
        self.headers.extend_from_slice(b"\r\n");
        self
    }

    pub(super) fn with_all(self, name: &str, values: impl IntoIterator<Item: AsRef<[u8]>>) -> Self {
        values.into_iter().fold(self, |content, value| content.with(name, value))
    }

    pub(super) fn body(self, kind: impl AsRef<[u8]>, body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..self.with("Content-Type", kind) }
    }

    pub(super) fn sdp(self, sdp: Option<&[u8]>) -> Self {
        match sdp {
            Some(sdp) => self.body("application/sdp", sdp),
            None => self,
        }
    }

    /// These headers, then those of `more`, with its body.
    pub(super) fn and(mut self, more: &Self) -> Self {
        self.headers.extend_from_slice(&more.headers);
        self.body.extend_from_slice(&more.body);
        self
    }

    /// One body of several parts (RFC 5621). `boundary` is in none of them.
    pub(super) fn multipart<'a>(self, boundary: &str, parts: impl IntoIterator<Item = &'a Self>) -> Self {
        let delimiter = format!("--{boundary}");
        let part = |part: &Self| [delimiter.as_bytes(), b"\r\n", &part.headers, b"\r\n", &part.body, b"\r\n"].concat();
        let mut body: Vec<u8> = parts.into_iter().flat_map(part).collect();
        body.extend_from_slice(format!("{delimiter}--\r\n").as_bytes());
        self.body(format!("multipart/mixed;boundary={boundary}"), body)
    }

    pub(super) fn request(&self, method: &str, uri: &[u8]) -> Vec<u8> {
        self.after(&[method.as_bytes(), b" ", uri, b" SIP/2.0\r\n"].concat())
    }

    pub(super) fn response(&self, status: u16) -> Vec<u8> {
        self.after(format!("SIP/2.0 {status} {}\r\n", super::clearing::phrase(status)).as_bytes())
    }

    fn after(&self, start: &[u8]) -> Vec<u8> {
        let length = format!("Content-Length: {}\r\n\r\n", self.body.len());
        [start, &self.headers, length.as_bytes(), &self.body].concat()
    }
}

pub(super) fn header(name: &str, value: impl AsRef<[u8]>) -> Content {
    Content::default().with(name, value)
}

/// A service URN stands for itself (RFC 5031).
pub(super) fn uri(user: &str, host: impl std::fmt::Display) -> String {
    let is_urn =
        user.starts_with("urn:") && user.bytes().all(|byte| byte.is_ascii_alphanumeric() || b":.-".contains(&byte));
    if is_urn { user.to_owned() } else { format!("sip:{}@{host}", utf8_percent_encode(user, ESCAPED)) }
}

pub(super) fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}

pub(super) fn via(flow: &Flow, branch: u64) -> String {
    format!("SIP/2.0/{} {};rport;branch=z9hG4bK{branch:016x}", flow.transport.name(), flow.local)
}

/// A request that was written for UDP, for TCP to the same port.
pub(super) fn by_tcp(request: &Transmit) -> Transmit {
    const VIA: &[u8] = b"\r\nVia: SIP/2.0/";
    let mut bytes = request.bytes.clone();
    if let Some(at) = memchr::memmem::find(&bytes, VIA) {
        bytes[at + VIA.len()..][..3].copy_from_slice(b"TCP");
    }
    Transmit { flow: Flow { transport: Transport::Tcp, ..request.flow }, bytes }
}

pub(super) fn contact(user: &str, flow: &Flow) -> String {
    format!("<{}{}>", uri(user, flow.local), flow.transport.parameter())
}

/// The CANCEL or the ACK that belongs to `invite`'s own transaction.
pub(super) fn sibling(invite: &Message<'_>, method: &str, to: Option<&[u8]>, more: &Content) -> Vec<u8> {
    let (entity, cseq) = (&invite.entity, invite.cseq().map_or(0, |(number, _)| number));
    let copy = |content: Content, name| content.with_all(name, entity.all(name));
    let content = ["Via", "Max-Forwards", "Route", "From", "Call-ID"].into_iter().fold(Content::default(), copy);
    let content = content.with_all("To", to.or(entity.get("To"))).with("CSeq", format!("{cseq} {method}"));
    content.and(more).request(method, line_of(invite).1)
}

/// `request` once more as a new transaction, with `changes` in place of the headers of those names. An empty one
/// takes its header out.
pub(super) fn again(request: &Message<'_>, via: &str, cseq: u32, changes: &[(&str, String)], body: &[u8]) -> Vec<u8> {
    let (method, uri) = line_of(request);
    let replaced = || ["Via", "CSeq", "Content-Length"].into_iter().chain(changes.iter().map(|(name, _)| *name));
    let kept = request.entity.headers.iter().filter(|(name, _)| replaced().all(|other| other.as_bytes() != *name));
    let content = kept.fold(header("Via", via), |content, (name, value)| content.with(name, value));
    let given = changes.iter().filter(|(_, value)| !value.is_empty());
    let mut content = given.fold(content, |content, (name, value)| content.with(name, value));
    content.body = body.to_vec();
    content.with("CSeq", format!("{cseq} {method}")).request(method, uri)
}

/// The method and the URI. Both are empty for a response.
pub(super) fn line_of<'a>(request: &Message<'a>) -> (&'a str, &'a [u8]) {
    match request.start {
        Start::Request { method, uri } => (str::from_utf8(method).unwrap_or_default(), uri),
        Start::Response { .. } => ("", b""),
    }
}

//! A view into one message.

use super::{before, items, number, split_once};

const VERSION: &[u8] = b"SIP/2.0";
const MAX_HEADERS: usize = 256;
/// RFC 3261, 7.3.3, and RFCs 3515, 4028 and 6665.
const COMPACT: [(u8, &str); 11] = [
    (b'i', "Call-ID"),
    (b'f', "From"),
    (b't', "To"),
    (b'v', "Via"),
    (b'c', "Content-Type"),
    (b'l', "Content-Length"),
    (b'r', "Refer-To"),
    (b'm', "Contact"),
    (b'k', "Supported"),
    (b'x', "Session-Expires"),
    (b'o', "Event"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Start<'a> {
    Request { method: &'a [u8], uri: &'a [u8] },
    Response { status: u16, reason: &'a [u8] },
}

impl<'a> Start<'a> {
    pub(super) fn parse(line: &'a [u8]) -> Option<Self> {
        let (first, rest) = split_once(line.trim_ascii_end(), b' ')?;
        if first.eq_ignore_ascii_case(VERSION) {
            let (status, reason) = split_once(rest, b' ').unwrap_or((rest, b""));
            return Some(Self::Response { status: number(status).filter(|code| (100..700).contains(code))?, reason });
        }
        let (uri, version) = rest.split_at(rest.len().checked_sub(VERSION.len())?);
        let is_request = !first.is_empty() && first.iter().all(u8::is_ascii_uppercase) && uri.ends_with(b" ");
        (is_request && version.eq_ignore_ascii_case(VERSION))
            .then_some(Self::Request { method: first, uri: uri.trim_ascii() })
    }
}

/// The headers and the body of a message, or of one part of a multipart body.
#[derive(Debug)]
pub(super) struct Entity<'a> {
    pub(super) headers: Vec<(&'a [u8], &'a [u8])>,
    /// `None` if the empty line after the headers is missing.
    pub(super) body: Option<&'a [u8]>,
}

impl<'a> Entity<'a> {
    pub(super) fn parse(mut rest: &'a [u8]) -> Self {
        let mut headers = Vec::with_capacity(16);
        while !rest.is_empty() {
            if let Some(body) = rest.strip_prefix(b"\r\n").or(rest.strip_prefix(b"\n")) {
                return Self { headers, body: Some(body) };
            }
            let is_last_line = |at: &usize| !matches!(rest.get(at + 1), Some(b' ' | b'\t'));
            let end = memchr::memchr_iter(b'\n', rest).find(is_last_line).map_or(rest.len(), |at| at + 1);
            if let Some((name, value)) = split_once(&rest[..end], b':').filter(|_| headers.len() < MAX_HEADERS) {
                headers.push((long_form(name.trim_ascii()), value.trim_ascii()));
            }
            rest = &rest[end..];
        }
        Self { headers, body: None }
    }

    pub(super) fn all(&self, name: &str) -> impl Iterator<Item = &'a [u8]> {
        self.headers.iter().filter(|(known, _)| known.eq_ignore_ascii_case(name.as_bytes())).map(|(_, value)| *value)
    }

    pub(super) fn get(&self, name: &str) -> Option<&'a [u8]> {
        self.all(name).next()
    }

    /// The values of a header that may be a list, or be repeated.
    pub(super) fn list(&self, name: &str) -> impl Iterator<Item = &'a [u8]> {
        self.all(name).flat_map(|value| items(value, b','))
    }

    pub(super) fn lists(&self, name: &str, token: &str) -> bool {
        self.list(name).any(|item| item.eq_ignore_ascii_case(token.as_bytes()))
    }

    /// The number that a header starts with.
    pub(super) fn number(&self, name: &str) -> Option<u32> {
        number(before(self.get(name)?, b';'))
    }
}

fn long_form(name: &[u8]) -> &[u8] {
    let long = COMPACT.iter().find(|(letter, _)| name.eq_ignore_ascii_case(&[*letter]));
    long.map_or(name, |(_, long)| long.as_bytes())
}

/// A request or a response.
#[derive(Debug)]
pub struct Message<'a> {
    pub(super) start: Start<'a>,
    pub(super) entity: Entity<'a>,
}

impl<'a> Message<'a> {
    /// `None` unless `bytes` begin as a SIP message does.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let bytes =
            Some(bytes.trim_ascii_start()).filter(|bytes| bytes.first().is_some_and(u8::is_ascii_alphabetic))?;
        let (line, rest) = split_once(bytes, b'\n')?;
        Some(Self { start: Start::parse(line)?, entity: Entity::parse(rest) })
    }

    /// Drops what a datagram has beyond its Content-Length (RFC 3261, 18.3). A length that ends within a line is that
    /// of a body which a NAT has rewritten since, and is ignored. So is one that leaves out a whole SDP.
    pub(super) fn drop_surplus(&mut self) {
        let split = |(body, len): (&'a [u8], u32)| body.split_at_checked(len as usize);
        if let Some((body, surplus)) = self.entity.body.zip(self.entity.number("Content-Length")).and_then(split)
            && (body.last().is_none_or(|last| *last == b'\n') || surplus.first() < Some(&b' '))
            && !surplus.starts_with(b"v=0")
        {
            self.entity.body = Some(body);
        }
    }

    /// The number and the method.
    pub(super) fn cseq(&self) -> Option<(u32, &'a [u8])> {
        let value = self.entity.get("CSeq")?;
        let (digits, method) = value.split_at(value.iter().position(u8::is_ascii_whitespace)?);
        Some((number(digits)?, method.trim_ascii()))
    }
}

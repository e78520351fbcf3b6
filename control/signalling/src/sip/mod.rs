//! SIP (RFC 3261): messages from datagrams and byte streams, calls as a bystander follows them, and in [`agent`] calls
//! that Tocsin takes part in.
//!
//! Nothing is refused that a phone might accept: bare line feeds, legacy bytes, compact and folded headers, and a wrong
//! `Content-Length` in a datagram all pass. Any message may be missing, repeated, or seen again behind a proxy.

mod address;
pub mod agent;
mod body;
mod call;
mod event;
mod facts;
mod framing;
#[cfg(test)]
mod fuzz;
#[cfg(test)]
mod limits;
mod location;
mod message;
pub mod siprec;
#[cfg(test)]
mod tests;
mod tracker;
mod xml;

pub use event::{CallKey, Ending, Event, Party};
pub use facts::Headers;
pub use framing::{Framed, frame};
pub use location::Location;
pub use message::Message;
pub use tracker::{Refusal, Tracker};

const SECOND: u64 = 1_000_000_000;
/// No name, tag or header value is kept longer than this many bytes.
const MAX_TEXT: usize = 1024;

/// Bytes from the wire as text. What is not UTF-8 is spelled `%XX`, so that nothing is lost or made equal.
fn text(bytes: &[u8]) -> String {
    whole_text(&bytes[..bytes.len().min(MAX_TEXT)])
}

fn whole_text(bytes: &[u8]) -> String {
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(|byte| percent_encoding::percent_encode_byte(*byte)));
    }
    text
}

fn number<T: std::str::FromStr>(bytes: &[u8]) -> Option<T> {
    str::from_utf8(bytes.trim_ascii()).ok()?.parse().ok()
}

/// What lies before and after the first `separator`.
fn split_once(bytes: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    memchr::memchr(separator, bytes).map(|at| (&bytes[..at], &bytes[at + 1..]))
}

/// The items of a list, whose `separator` does not count inside quotes or angle brackets.
fn items(bytes: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let (mut closer, mut is_escaped) = (None, false);
    let is_separator = move |byte: &u8| {
        match (closer, *byte) {
            _ if std::mem::take(&mut is_escaped) => {}
            (Some(b'"'), b'\\') => is_escaped = true,
            (Some(end), byte) => closer = closer.filter(|_| byte != end),
            (None, b'"') => closer = Some(b'"'),
            (None, b'<') => closer = Some(b'>'),
            (None, byte) => return byte == separator,
        }
        false
    };
    bytes.split(is_separator).map(<[u8]>::trim_ascii).filter(|item| !item.is_empty())
}

/// What lies before the first `separator`, or everything.
fn before(bytes: &[u8], separator: u8) -> &[u8] {
    split_once(bytes, separator).map_or(bytes, |(head, _)| head).trim_ascii()
}

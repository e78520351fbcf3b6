//! SIP as a bystander reads it (RFC 3261): messages from datagrams and byte streams, and calls from messages.
//!
//! Nothing is refused that a phone might accept: bare line feeds, legacy bytes, compact and folded headers, and a wrong
//! `Content-Length` in a datagram all pass. Any message may be missing, repeated, or seen again behind a proxy.

mod address;
mod body;
mod call;
mod event;
mod facts;
mod framing;
mod location;
mod message;
#[cfg(test)]
mod tests;
mod tracker;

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
    let mut text = String::new();
    for chunk in bytes[..bytes.len().min(MAX_TEXT)].utf8_chunks() {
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

/// What lies before the first `separator`, or everything.
fn before(bytes: &[u8], separator: u8) -> &[u8] {
    split_once(bytes, separator).map_or(bytes, |(head, _)| head).trim_ascii()
}

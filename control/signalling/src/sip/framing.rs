//! Where messages begin and end in a byte stream (RFC 3261, 18.3), also one that is joined in its middle.

use memchr::memmem;

use super::message::{Entity, Start};
use super::{number, split_once};

/// The longest message that is waited for.
const MAX_MESSAGE: usize = 256 * 1024;
const MAX_START_LINE: usize = 2048;
/// The methods that can be told from the end of a body that has no line break.
const METHODS: [&str; 8] = ["INVITE ", "ACK ", "BYE ", "CANCEL ", "INFO ", "UPDATE ", "PRACK ", "REFER "];

/// What the first bytes of a stream are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framed {
    /// A whole message of this length.
    Message(usize),
    /// This many bytes of keep-alives, of another protocol, or of a message whose start is missing.
    Skip(usize),
    /// Nothing, or what may become a message.
    Incomplete,
}

/// Looks at the front of `bytes`.
pub fn frame(bytes: &[u8]) -> Framed {
    let blank = bytes.len() - bytes.trim_ascii_start().len();
    if blank > 0 {
        return Framed::Skip(blank);
    }
    let Some((line, rest)) = split_once(bytes, b'\n') else {
        return if may_become_a_start_line(bytes) { Framed::Incomplete } else { Framed::Skip(bytes.len()) };
    };
    if Start::parse(line).is_none() {
        return Framed::Skip(next_start(bytes));
    }
    let entity = Entity::parse(rest);
    let length = entity.get("Content-Length").and_then(number::<u32>).unwrap_or(0) as usize;
    match entity.body.map(|body| bytes.len() - body.len() + length) {
        Some(whole) if whole <= bytes.len() => Framed::Message(whole),
        whole if whole.unwrap_or(bytes.len()) > MAX_MESSAGE => Framed::Skip(line.len() + 1),
        _ => Framed::Incomplete,
    }
}

fn may_become_a_start_line(bytes: &[u8]) -> bool {
    let word = split_once(bytes, b' ').map_or(bytes, |(word, _)| word);
    bytes.len() < MAX_START_LINE && (word.iter().all(u8::is_ascii_uppercase) || b"SIP/2.0".starts_with(word))
}

/// Where the next start line is, or else the last line, which may become one. Never zero.
fn next_start(bytes: &[u8]) -> usize {
    let line_of = |at: usize| memchr::memrchr(b'\n', &bytes[..at]).map_or(0, |end| end + 1);
    let starts = |at: &usize| *at > 0 && Start::parse(super::before(&bytes[*at..], b'\n')).is_some();
    let found = memmem::find_iter(bytes, "SIP/2.0").find_map(|version| {
        let line = line_of(version);
        let methods = METHODS.iter().filter_map(|method| memmem::find(&bytes[line..version], method.as_bytes()));
        [line, version].into_iter().chain(methods.map(|at| line + at)).find(starts)
    });
    found.unwrap_or_else(|| line_of(bytes.len()))
}

//! Where messages begin and end in a byte stream (RFC 3261, 18.3), also one that is joined in its middle.

use memchr::memmem;

use super::message::{Entity, Start};
use super::{number, split_once};

/// Of the headers. They are looked through again whenever more bytes come, which may be one at a time.
const MAX_LINES: usize = 1024;
const MAX_START_LINE: usize = 2048;
/// The methods that can be told from the end of a body that has no line break.
const METHODS: [&str; 8] = ["INVITE ", "ACK ", "BYE ", "CANCEL ", "INFO ", "UPDATE ", "PRACK ", "REFER "];

/// What the first bytes of a stream are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Framed {
    /// A whole message of this length.
    Message(usize),
    /// This many bytes of keep-alives, of another protocol, or of a message whose start is missing.
    Skip(usize),
    /// The start of a message that is too long to be waited for.
    TooLong {
        /// How much of it is here and holds headers.
        head: usize,
        /// The length of the body that is to follow, if the end of the headers is here.
        body: Option<usize>,
    },
    /// Nothing, or what may become a message.
    Incomplete,
}

/// Looks at the front of `bytes`, for a message of at most `longest` bytes.
pub fn frame(bytes: &[u8], longest: usize) -> Framed {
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
    let (start, mut head) = (line.len() + 1, line.len() + 1);
    let mut ends = memchr::memchr_iter(b'\n', rest).map(|end| start + end + 1);
    for _ in 0..MAX_LINES {
        let Some(end) = ends.next() else {
            return if bytes.len() > longest { Framed::TooLong { head, body: None } } else { Framed::Incomplete };
        };
        if matches!(bytes[std::mem::replace(&mut head, end)..end], [b'\n'] | [b'\r', b'\n']) {
            let body = Entity::parse(&bytes[start..head]).get("Content-Length").and_then(number::<u32>).unwrap_or(0);
            return match head + body as usize {
                whole if whole > longest => Framed::TooLong { head, body: Some(body as usize) },
                whole if whole <= bytes.len() => Framed::Message(whole),
                _ => Framed::Incomplete,
            };
        }
    }
    Framed::TooLong { head, body: None }
}

fn may_become_a_start_line(bytes: &[u8]) -> bool {
    let word = split_once(bytes, b' ').map_or(bytes, |(word, _)| word);
    bytes.len() < MAX_START_LINE && (word.iter().all(u8::is_ascii_uppercase) || b"SIP/2.0".starts_with(word))
}

/// Where the next start line is, or else the last line, which may become one. Never zero.
fn next_start(bytes: &[u8]) -> usize {
    let line_of = |at: usize| memchr::memrchr(b'\n', &bytes[..at]).map_or(0, |end| end + 1);
    // Each line is looked at once, however often it has the version.
    let mut done = 0;
    while let Some(version) = memmem::find(&bytes[done..], b"SIP/2.0").map(|at| done + at) {
        let start = line_of(version);
        done = memchr::memchr(b'\n', &bytes[version..]).map_or(bytes.len(), |end| version + end);
        let line = bytes[start..done].trim_ascii_end();
        let methods = METHODS.iter().filter_map(|method| memmem::find(line, method.as_bytes()));
        let mut places = [0].into_iter().chain(memmem::find_iter(line, "SIP/2.0 ")).chain(methods);
        if let Some(at) = places.find(|at| start + at > 0 && Start::parse(line[*at..].trim_ascii_start()).is_some()) {
            return start + at;
        }
    }
    line_of(bytes.len())
}

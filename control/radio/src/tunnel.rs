//! One end of a serial line over datagrams: each byte arrives once and in order, although datagrams are lost.
//!
//! The receiver takes only what comes next, and confirms it. The sender repeats all that is unconfirmed after a pause.

use std::collections::VecDeque;

use crate::{MILLISECOND, Nanos};

const SEGMENT: usize = 160;
/// Unconfirmed bytes: enough for 115,200 baud with 500 ms there and back.
const WINDOW: usize = 6400;
const REPEAT_AFTER: (Nanos, Nanos) = (200 * MILLISECOND, 1000 * MILLISECOND);

/// Some of a stream.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Segment {
    /// Chosen anew by each start of the sender.
    pub stream: u32,
    /// The first byte that the sender still has, where a receiver that is new begins.
    pub oldest: u32,
    /// The place of `bytes`.
    pub offset: u32,
    /// At most 160.
    pub bytes: Vec<u8>,
}

/// Both directions of one end.
#[derive(Debug)]
pub struct Tunnel {
    stream: u32,
    oldest: u32,
    unconfirmed: VecDeque<u8>,
    /// How many of them have been sent since the last repeat.
    sent: usize,
    /// When something was last confirmed or repeated, and how long to wait from then.
    progress: (Nanos, Nanos),
    /// The other end's stream, and its next byte.
    expected: Option<(u32, u32)>,
}

impl Tunnel {
    /// `stream` is a random number.
    pub fn new(stream: u32) -> Self {
        Self { stream, oldest: 0, unconfirmed: VecDeque::new(), sent: 0, progress: (0, REPEAT_AFTER.0), expected: None }
    }

    /// How many bytes [`push`](Self::push) takes now.
    pub fn room(&self) -> usize {
        WINDOW.saturating_sub(self.unconfirmed.len())
    }

    /// Takes bytes to send.
    pub fn push(&mut self, now: Nanos, bytes: &[u8]) {
        if self.unconfirmed.is_empty() {
            self.progress.0 = now;
        }
        self.unconfirmed.extend(bytes);
    }

    /// The next thing to send. Take all after each push, and ten times a second.
    pub fn poll_segment(&mut self, now: Nanos) -> Option<Segment> {
        let (since, wait) = self.progress;
        if self.sent > 0 && now >= since + wait {
            (self.sent, self.progress) = (0, (now, (2 * wait).min(REPEAT_AFTER.1)));
        }
        let bytes: Vec<u8> = self.unconfirmed.range(self.sent..).take(SEGMENT).copied().collect();
        let offset = self.oldest.wrapping_add(self.sent as u32);
        self.sent += bytes.len();
        (!bytes.is_empty()).then_some(Segment { stream: self.stream, oldest: self.oldest, offset, bytes })
    }

    /// The other end has all before `offset`.
    pub fn handle_receipt(&mut self, now: Nanos, stream: u32, offset: u32) {
        let count = offset.wrapping_sub(self.oldest) as usize;
        if stream == self.stream && (1..=self.unconfirmed.len()).contains(&count) {
            self.unconfirmed.drain(..count);
            (self.oldest, self.sent, self.progress) = (offset, self.sent.saturating_sub(count), (now, REPEAT_AFTER.0));
        }
    }

    /// Offers what is new of a segment to `take`, which says whether it has room. Returns the offset for the receipt.
    pub fn handle_segment(
        &mut self,
        (stream, oldest, offset): (u32, u32, u32),
        bytes: &[u8],
        take: impl FnOnce(&[u8]) -> bool,
    ) -> u32 {
        let known = self.expected.filter(|(known, next)| *known == stream && next.wrapping_sub(oldest) as i32 >= 0);
        let mut next = known.map_or(oldest, |(_, next)| next);
        if let Some(new) = bytes.get(next.wrapping_sub(offset) as usize..).filter(|new| !new.is_empty())
            && take(new)
        {
            next = next.wrapping_add(new.len() as u32);
        }
        self.expected = Some((stream, next));
        next
    }
}

//! Puts the bytes of TCP connections in order, for as long as a reader finds them of interest.
//!
//! A connection may be joined anywhere. A hole is given up once the peer acknowledges what lies behind it, which means
//! that only the capture missed it, or else after three seconds.

use std::collections::HashMap;

use super::wrappers::Segment;
use super::{Count, Path, Reader, Tally};
use crate::clock::SECOND;

const MAX_STREAMS: usize = 65_536;
const MAX_BYTES: usize = 64 << 20;
const MAX_EARLY: usize = 256;
/// A segment further than this from the next byte is of another connection on the same ports.
const WINDOW: u32 = 1 << 20;
/// A new connection may begin with keep-alives.
const CREDIT: usize = 64;
const HOLE_PATIENCE: u64 = 3 * SECOND;
/// Nothing is lost when a stream is forgotten between two messages.
const IDLE: u64 = 30 * SECOND;

/// One direction of a connection.
#[derive(Default)]
struct Stream {
    next: u32,
    /// In order, and not yet taken by the reader.
    unread: Vec<u8>,
    /// Segments behind a hole, nearest first.
    early: Vec<(u32, Vec<u8>)>,
    heard_at: u64,
    hole_since: u64,
    /// The reader has found a message in it.
    is_wanted: bool,
    /// How many more bytes it may bring before its first message.
    credit: usize,
}

impl Stream {
    fn size(&self) -> usize {
        self.unread.len() + self.early.iter().map(|(_, bytes)| bytes.len()).sum::<usize>()
    }

    fn ahead(&self, sequence: u32) -> i32 {
        sequence.wrapping_sub(self.next) as i32
    }

    fn add(&mut self, path: Path, sequence: u32, payload: &[u8], now: u64, reader: &mut impl Reader) {
        let ahead = self.ahead(sequence);
        if ahead <= 0 {
            self.append(path, sequence, payload, reader);
            return self.catch_up(path, reader);
        }
        if self.early.is_empty() {
            self.hole_since = now;
        }
        let at = self.early.partition_point(|(other, _)| self.ahead(*other) < ahead);
        if self.early.get(at).is_none_or(|(other, bytes)| *other != sequence || bytes.len() < payload.len()) {
            self.early.insert(at, (sequence, payload.to_vec()));
        }
    }

    fn append(&mut self, path: Path, sequence: u32, payload: &[u8], reader: &mut impl Reader) {
        let Some(new @ [_, ..]) = payload.get(self.next.wrapping_sub(sequence) as usize..) else { return };
        self.next = self.next.wrapping_add(new.len() as u32);
        let is_continued = !self.unread.is_empty();
        if is_continued {
            self.unread.extend_from_slice(new);
        }
        let bytes = if is_continued { &self.unread } else { new };
        let (taken, found) = reader.stream(path, bytes);
        // A long message may come a byte at a time, and must not be copied for each.
        if taken > 0 || !is_continued {
            self.unread = bytes[taken..].to_vec();
        }
        self.is_wanted |= found;
        self.credit = self.credit.saturating_sub(taken);
    }

    fn catch_up(&mut self, path: Path, reader: &mut impl Reader) {
        while self.early.first().is_some_and(|(sequence, _)| self.ahead(*sequence) <= 0) {
            let (sequence, payload) = self.early.remove(0);
            self.append(path, sequence, &payload, reader);
        }
    }

    fn skip_hole(&mut self, path: Path, reader: &mut impl Reader, tally: &mut Tally) {
        if let Some((sequence, _)) = self.early.first() {
            (self.next, self.unread) = (*sequence, Vec::new());
            self.catch_up(path, reader);
            tally.add(Count::TcpEvictions, self.is_wanted.into());
        }
    }

    fn finish(&mut self, path: Path, reader: &mut impl Reader, tally: &mut Tally) {
        while !self.early.is_empty() {
            self.skip_hole(path, reader, tally);
        }
        tally.add(Count::TcpEvictions, (self.is_wanted && !self.unread.is_empty()).into());
    }
}

#[derive(Default)]
pub(super) struct Streams {
    streams: HashMap<Path, Stream>,
    bytes: usize,
}

impl Streams {
    pub(super) fn add(
        &mut self,
        segment: Segment,
        payload: &[u8],
        now: u64,
        reader: &mut impl Reader,
        tally: &mut Tally,
    ) {
        let Segment { path, opens, closes, .. } = segment;
        if let Some(acknowledged) = segment.acknowledges {
            self.acknowledge(path.reversed(), acknowledged, reader, tally);
        }
        if payload.is_empty() && !opens && !closes {
            return;
        }
        let sequence = segment.sequence.wrapping_add(opens.into());
        let fresh = || Stream { next: sequence, credit: if opens { CREDIT } else { 0 }, ..Stream::default() };
        let mut stream = self.streams.remove(&path).unwrap_or_else(fresh);
        self.bytes -= stream.size();
        let distance = stream.ahead(sequence).unsigned_abs();
        if distance > WINDOW || (opens && distance > 0) {
            std::mem::replace(&mut stream, fresh()).finish(path, reader, tally);
        }
        stream.heard_at = now;
        if !payload.is_empty() {
            stream.add(path, sequence, payload, now, reader);
        }
        if stream.early.len() > MAX_EARLY {
            stream.skip_hole(path, reader, tally);
        }
        tally.add(Count::Other, (!stream.is_wanted).into());

        let size = stream.size();
        let is_of_interest =
            !stream.early.is_empty() || (!closes && (stream.is_wanted || stream.credit > 0 || size > 0));
        // Half of the table is kept for connections that have carried a message.
        let room = if stream.is_wanted { 1 } else { 2 };
        if is_of_interest && self.streams.len() * room < MAX_STREAMS && (self.bytes + size) * room <= MAX_BYTES {
            self.bytes += size;
            self.streams.insert(path, stream);
        } else {
            tally.add(Count::TcpEvictions, (is_of_interest && !stream.is_wanted && size > 0).into());
            stream.finish(path, reader, tally);
        }
    }

    fn acknowledge(&mut self, path: Path, acknowledged: u32, reader: &mut impl Reader, tally: &mut Tally) {
        let Some(stream) = self.streams.get_mut(&path) else { return };
        if stream.early.first().is_some_and(|(sequence, _)| acknowledged.wrapping_sub(*sequence) < WINDOW) {
            self.bytes -= stream.size();
            stream.skip_hole(path, reader, tally);
            self.bytes += stream.size();
        }
    }

    pub(super) fn handle_timeout(&mut self, now: u64, reader: &mut impl Reader, tally: &mut Tally) {
        self.streams.retain(|path, stream| {
            if now.saturating_sub(stream.heard_at) >= IDLE {
                stream.finish(*path, reader, tally);
                return false;
            } else if now.saturating_sub(stream.hole_since) >= HOLE_PATIENCE {
                stream.skip_hole(*path, reader, tally);
            }
            true
        });
        self.bytes = self.streams.values().map(Stream::size).sum();
    }
}

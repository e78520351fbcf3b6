//! Puts IP fragments together again, in whatever order and however often they come.

use std::collections::{HashMap, VecDeque};
use std::ops::Range;

use super::wrappers::{Fragment, Hosts};
use super::{Count, Tally};
use crate::clock::SECOND;

const MAX_DATAGRAMS: usize = 4096;
const MAX_BYTES: usize = 16 << 20;
const MAX_DATAGRAM: usize = 65_535;
const MAX_PIECES: usize = 128;
/// Short, since the identification of a busy tunnel comes round within seconds.
const PATIENCE: u64 = 2 * SECOND;

type Key = (Hosts, u8, u32);

#[derive(Default)]
struct Datagram {
    serial: u64,
    bytes: Vec<u8>,
    /// In order, and none touching the next.
    filled: Vec<Range<usize>>,
    length: Option<usize>,
}

impl Datagram {
    fn is_whole(&self) -> bool {
        matches!((&self.filled[..], self.length), ([only], Some(length)) if *only == (0..length))
    }

    /// Whether a fragment differs from what is already there, and so is another datagram's.
    fn contradicts(&self, place: &Range<usize>, payload: &[u8]) -> bool {
        let differs = |filled: &Range<usize>| {
            let (start, end) = (filled.start.max(place.start), filled.end.min(place.end));
            start < end && self.bytes[start..end] != payload[start - place.start..end - place.start]
        };
        self.length.is_some_and(|length| place.end > length) || self.filled.iter().any(differs)
    }

    fn fill(&mut self, place: Range<usize>, payload: &[u8]) {
        self.bytes.resize(self.bytes.len().max(place.end), 0);
        self.bytes[place.clone()].copy_from_slice(payload);
        let at = self.filled.partition_point(|filled| filled.start < place.start);
        self.filled.insert(at, place);
        self.filled.dedup_by(|next, kept| {
            let touches = next.start <= kept.end;
            kept.end = if touches { kept.end.max(next.end) } else { kept.end };
            touches
        });
    }
}

/// A whole datagram stays until its time is up, so that a mirrored copy of its last fragment is known.
#[derive(Default)]
pub(super) struct Fragments {
    datagrams: HashMap<Key, Datagram>,
    /// When each was begun, oldest first.
    ages: VecDeque<(u64, Key, u64)>,
    begun: u64,
    bytes: usize,
}

impl Fragments {
    /// Returns the datagram that `fragment` completes.
    pub(super) fn add(&mut self, fragment: Fragment, payload: &[u8], now: u64, tally: &mut Tally) -> Option<Vec<u8>> {
        let (key, place) = (fragment.datagram, fragment.offset..fragment.offset + payload.len());
        if place.end > MAX_DATAGRAM {
            tally.add(Count::Malformed, 1);
            return None;
        }
        if self.datagrams.get(&key).is_some_and(|old| old.contradicts(&place, payload) || old.filled.len() > MAX_PIECES)
        {
            self.remove(&key, tally);
        }
        while self.ages.len() >= MAX_DATAGRAMS || self.bytes > MAX_BYTES {
            self.remove_oldest(tally);
        }
        let datagram = self.datagrams.entry(key).or_insert_with(|| {
            self.begun += 1;
            self.ages.push_back((now, key, self.begun));
            Datagram { serial: self.begun, ..Datagram::default() }
        });
        if datagram.is_whole() {
            return None;
        }
        self.bytes += place.end.saturating_sub(datagram.bytes.len());
        datagram.length = datagram.length.or(fragment.is_last.then_some(place.end));
        datagram.fill(place, payload);
        tally.add(Count::Reassembled, datagram.is_whole().into());
        datagram.is_whole().then(|| datagram.bytes.clone())
    }

    pub(super) fn handle_timeout(&mut self, now: u64, tally: &mut Tally) {
        while self.ages.front().is_some_and(|(begun, ..)| now.saturating_sub(*begun) >= PATIENCE) {
            self.remove_oldest(tally);
        }
    }

    fn remove_oldest(&mut self, tally: &mut Tally) {
        if let Some((_, key, serial)) = self.ages.pop_front()
            && self.datagrams.get(&key).is_some_and(|datagram| datagram.serial == serial)
        {
            self.remove(&key, tally);
        }
    }

    fn remove(&mut self, key: &Key, tally: &mut Tally) {
        if let Some(datagram) = self.datagrams.remove(key) {
            self.bytes -= datagram.bytes.len();
            tally.add(Count::FragmentEvictions, (!datagram.is_whole()).into());
        }
    }
}

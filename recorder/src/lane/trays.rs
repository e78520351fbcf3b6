//! Where a sweep gathers each recording's records, until they are worth an append to its part.
//!
//! An append costs about as much as copying 8 KB. With thousands of recordings that decides whether one core keeps up, so
//! their trays are larger and stay between sweeps; with fewer, the memory counts for more.

use std::io;

use foldhash::HashMap;

use crate::RecordingId;
use crate::block::{self, Packer};
use crate::merge::Rank;
use crate::record::Record;

/// The memory that all trays share: while recordings are few, and at most.
const SHARED_BYTES: std::ops::Range<usize> = 4 << 20..128 << 20;
/// From this many recordings on, a tray grows with their number.
const CROWD: usize = 1024;
const BYTES_IN_A_CROWD: usize = 8 << 10;
const MAX_TRAYS: usize = 1 << 16;
/// A tray that outgrows this has audio, and gets all its room at once.
const NOTES_ONLY: usize = 512;

/// One block in the making.
#[derive(Default)]
struct Tray {
    bytes: Vec<u8>,
    last: Option<Rank>,
    is_jumbled: bool,
    was_used: bool,
}

#[derive(Default)]
pub(super) struct Trays(HashMap<RecordingId, Tray>);

/// Appends whole blocks to a recording's part.
pub(super) trait Append: FnMut(RecordingId, &[u8]) -> io::Result<()> {}
impl<F: FnMut(RecordingId, &[u8]) -> io::Result<()>> Append for F {}

/// How much each of `count` trays holds. The allocator would round any other size up.
fn tray_bytes(count: usize) -> usize {
    let wanted = BYTES_IN_A_CROWD * count.div_ceil(CROWD);
    let share = ((wanted * count).clamp(SHARED_BYTES.start, SHARED_BYTES.end) / count.max(1)).min(block::TARGET);
    1 << share.max(1).ilog2()
}

impl Trays {
    /// Sorts the entries of one journal block.
    pub(super) fn add<'a>(
        &mut self,
        entries: impl Iterator<Item = (RecordingId, Record<'a>)>,
        append: &mut impl Append,
    ) -> io::Result<()> {
        if self.0.len() > MAX_TRAYS {
            self.empty(append)?;
            self.0.clear();
        }
        let full = tray_bytes(self.0.len());
        for (id, record) in entries {
            let tray = self.0.entry(id).or_default();
            if tray.bytes.len() + record.bytes().len() > full {
                tray.empty(id, append)?;
            }
            tray.push(record, full);
        }
        Ok(())
    }

    /// Appends all that is left.
    pub(super) fn empty(&mut self, append: &mut impl Append) -> io::Result<()> {
        self.0.iter_mut().try_for_each(|(&id, tray)| tray.empty(id, append))?;
        self.0.retain(|_, tray| std::mem::take(&mut tray.was_used));
        if self.0.len() < CROWD {
            self.0 = HashMap::default();
        }
        Ok(())
    }
}

impl Tray {
    #[inline]
    fn push(&mut self, record: Record<'_>, full: usize) {
        let len = self.bytes.len();
        if len == 0 {
            self.bytes.extend_from_slice(&[0; block::HEADER]);
        } else if len > NOTES_ONLY && len + record.bytes().len() > self.bytes.capacity() {
            self.bytes.reserve_exact(full.saturating_sub(len).max(record.bytes().len()));
        }
        self.is_jumbled |= self.last.replace(record.rank()).is_some_and(|last| last >= record.rank());
        self.was_used = true;
        record.write(1, &mut self.bytes);
    }

    fn empty(&mut self, id: RecordingId, append: &mut impl Append) -> io::Result<()> {
        if self.is_jumbled {
            let mut records: Vec<_> = Record::all(&self.bytes[block::HEADER..]).collect();
            records.sort();
            records.dedup();
            let mut packer = Packer::new(id.salt(), Vec::with_capacity(self.bytes.len() + block::HEADER));
            records.into_iter().for_each(|record| packer.push(record, 1));
            append(id, &packer.take())?;
        } else if !self.bytes.is_empty() {
            block::close(&mut self.bytes, id.salt());
            append(id, &self.bytes)?;
        }
        self.bytes.clear();
        (self.last, self.is_jumbled) = (None, false);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;
    use crate::UnixNanos;
    use crate::block::Scanner;
    use crate::record::{entries, write_note};

    #[test]
    fn every_record_reaches_its_own_part_in_blocks_that_are_in_order() {
        let (mut random, mut journal) = (fastrand::Rng::with_seed(5), Vec::new());
        let mut sent: BTreeMap<RecordingId, Vec<u32>> = BTreeMap::new();
        for order in 0..30_000 {
            // A few long recordings, and more short ones than make a crowd.
            let number = if random.bool() { random.u128(..4) } else { random.u128(..2 * CROWD as u128) };
            let (id, at) = (RecordingId(number.to_be_bytes()), u64::from(order) + random.u64(..20));
            write_note(&mut journal, id, UnixNanos(at), order, &vec![0; random.usize(..300)]);
            sent.entry(id).or_default().push(order);
        }
        let mut found: BTreeMap<RecordingId, Vec<u32>> = BTreeMap::new();
        let mut append = |id: RecordingId, bytes: &[u8]| {
            let (mut scanner, mut at) = (Scanner::new(id.salt()), 0);
            while let Some(body) = scanner.next(bytes, &mut at, true)? {
                let ranks: Vec<_> = Record::all(&bytes[body]).map(Record::rank).collect();
                assert!(ranks.is_sorted());
                found.entry(id).or_default().extend(ranks.iter().map(|(_, order)| order));
            }
            Ok(())
        };
        let (mut trays, all) = (Trays::default(), entries(&journal).collect::<Vec<_>>());
        for sweep in all.chunks(11_000) {
            sweep.chunks(300).for_each(|block| trays.add(block.iter().copied(), &mut append).unwrap());
            trays.empty(&mut append).unwrap();
        }
        assert!(trays.0.len() >= CROWD);
        trays.empty(&mut append).unwrap();
        assert_eq!(trays.0.capacity(), 0, "a sweep that finds nothing gives the memory back");
        found.values_mut().for_each(|orders| orders.sort_unstable());
        assert_eq!(found, sent);
    }

    #[test]
    fn the_trays_share_a_bounded_memory() {
        assert_eq!([0, 1, 500, 1024, 3840].map(tray_bytes), [64 << 10, 64 << 10, 8 << 10, 8 << 10, 32 << 10]);
        assert!((1..=MAX_TRAYS).all(|count| count * tray_bytes(count) <= SHARED_BYTES.end));
    }
}

//! An ordered set that only grows, in half the memory of a tree: all but its latest items lie in one sorted array.

use std::collections::BTreeSet;
use std::ops::Range;

/// The tree is moved to the array once it holds this part of the items, so each is moved a bounded number of times.
const ONE_IN: usize = 16;
const SMALLEST_MOVE: usize = 256;

pub(super) struct PackedSet<T> {
    earlier: Vec<T>,
    latest: BTreeSet<T>,
}

impl<T> Default for PackedSet<T> {
    fn default() -> Self {
        Self { earlier: Vec::new(), latest: BTreeSet::new() }
    }
}

impl<T: Copy + Ord> PackedSet<T> {
    pub(super) fn extend(&mut self, items: impl IntoIterator<Item = T>) {
        self.latest.extend(items);
        if self.latest.len() >= SMALLEST_MOVE.max(self.earlier.len() / ONE_IN) {
            self.earlier.reserve_exact(self.latest.len());
            self.earlier.extend(std::mem::take(&mut self.latest));
            // This sort finds the two runs, and merges them.
            self.earlier.sort();
            self.earlier.dedup();
        }
    }

    /// Those that were moved to the array come first, in order, and then the latest.
    pub(super) fn range(&self, range: Range<T>) -> impl DoubleEndedIterator<Item = T> {
        let place = |bound: T| self.earlier.partition_point(|item| *item < bound);
        let range = range.start..range.end.max(range.start);
        self.earlier[place(range.start)..place(range.end)].iter().chain(self.latest.range(range)).copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_finds_what_a_tree_finds() {
        let (mut random, mut packed, mut tree) = (fastrand::Rng::with_seed(3), PackedSet::default(), BTreeSet::new());
        for slot in 0..3000 {
            let items = [random.u32(..500), random.u32(..500)].map(|key| (key, slot));
            packed.extend(items);
            tree.extend(items);
            let key = random.u32(..500);
            let range = (key, 0)..(key + 1, 0);
            assert!(packed.range(range.clone()).eq(tree.range(range).copied()));
        }
        assert!(packed.latest.len() < tree.len() / 10);
    }
}

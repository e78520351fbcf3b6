//! The inputs that are damaged further.

use fastrand::Rng;

/// Accepted inputs that are kept though they showed nothing new.
const POOL: usize = 256;

pub(crate) struct Corpus<'a> {
    seeds: &'a [Vec<u8>],
    accepted: Vec<Vec<u8>>,
    /// Each took an edge first: those that were refused, and those that were accepted.
    pioneers: [Vec<Vec<u8>>; 2],
    /// Longer inputs would crowd out the others, and slow everything down.
    max_len: usize,
    random: Rng,
}

impl<'a> Corpus<'a> {
    pub(crate) fn new(seeds: &'a [Vec<u8>], random: Rng) -> Self {
        let max_len = 2 * seeds.iter().map(Vec::len).max().unwrap_or(0) + 256;
        Self { seeds, accepted: Vec::new(), pioneers: Default::default(), max_len, random }
    }

    pub(crate) fn parent(&mut self) -> &[u8] {
        let Self { seeds, accepted, pioneers, random, .. } = self;
        // The offspring of a refused input are mostly refused in the same way.
        let share = if pioneers.iter().all(Vec::is_empty) { 0 } else { random.u8(..16) };
        let pioneers = &pioneers[usize::from(share > 4)];
        if share >= 4 && !pioneers.is_empty() {
            // The later ones have been tried less.
            return &pioneers[random.usize(..pioneers.len()).max(random.usize(..pioneers.len()))];
        }
        let parents = if accepted.is_empty() || random.bool() { *seeds } else { &accepted[..] };
        &parents[random.usize(..parents.len())]
    }

    pub(crate) fn offer(&mut self, input: Vec<u8>, is_accepted: bool, is_pioneer: bool) {
        if input.len() > self.max_len {
            return;
        }
        if is_pioneer {
            self.pioneers[usize::from(is_accepted)].push(input);
        } else if is_accepted {
            if self.accepted.len() == POOL {
                self.accepted.swap_remove(self.random.usize(..POOL));
            }
            self.accepted.push(input);
        }
    }

    pub(crate) fn pioneers(&self) -> usize {
        self.pioneers.iter().map(Vec::len).sum()
    }
}

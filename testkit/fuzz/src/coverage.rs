//! The edges of the control flow that the cases have taken, in this process and in those that it starts.
//!
//! `edges.c` reports them. In a build without it there are none.

use std::collections::HashSet;
use std::fs::File;
use std::io::Read;

/// Names the file to which each process appends an edge when it first takes it.
pub(crate) const EDGES: &str = "IN_TOCSIN_FUZZ_EDGES";

pub(crate) struct Coverage {
    file: File,
    unread: Vec<u8>,
    /// A server that is started for each case reports the same ones again.
    taken: HashSet<[u8; 8]>,
}

impl Coverage {
    pub(crate) fn open() -> Self {
        let file = File::open(std::env::var_os(EDGES).expect("set by the first process")).expect("made by it too");
        Self { file, unread: Vec::new(), taken: HashSet::new() }
    }

    /// Whether an edge was taken for the first time since the last look.
    pub(crate) fn has_grown(&mut self) -> bool {
        let before = self.taken.len();
        self.file.read_to_end(&mut self.unread).expect("a readable file");
        let (edges, rest) = self.unread.as_chunks();
        self.taken.extend(edges);
        self.unread = rest.to_vec();
        self.taken.len() > before
    }

    pub(crate) fn edges(&self) -> usize {
        self.taken.len()
    }
}

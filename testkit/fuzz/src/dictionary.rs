//! Words that a parser knows and no seed has: the short string literals in the source of the crate that is tested.

use std::collections::BTreeSet;
use std::path::PathBuf;

const MAX_LEN: usize = 40;

/// Cargo runs a test in its crate's folder.
pub(crate) fn words() -> Vec<Vec<u8>> {
    let (mut paths, mut words) = (vec![PathBuf::from("src")], BTreeSet::new());
    while let Some(path) = paths.pop() {
        paths.extend(path.read_dir().into_iter().flatten().flatten().map(|entry| entry.path()));
        let source = std::fs::read_to_string(path).unwrap_or_default();
        let literals = source.lines().flat_map(|line| line.split('"').skip(1).step_by(2));
        let plain = literals.filter(|text| (1..=MAX_LEN).contains(&text.len()) && !text.contains(['\\', '{']));
        words.extend(plain.map(Vec::from));
    }
    words.into_iter().collect()
}

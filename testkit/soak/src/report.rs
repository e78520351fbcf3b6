//! What a soak found.

use std::collections::BTreeMap;
use std::fmt;

/// How many failures are printed.
const SHOWN: usize = 60;

/// The counts, the figures and the failures of a soak.
#[derive(Default)]
pub struct Report {
    /// By what was counted, and its class.
    pub counts: BTreeMap<(&'static str, &'static str), u64>,
    /// What was measured, each with its bound.
    pub figures: Vec<String>,
    /// All that is amiss.
    pub failures: Vec<String>,
}

impl Report {
    pub(crate) fn count(&mut self, what: &'static str, class: &'static str, more: u64) {
        *self.counts.entry((what, class)).or_default() += more;
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.counts.iter().try_for_each(|((what, class), count)| writeln!(f, "{count:>10}  {what}: {class}"))?;
        self.figures.iter().try_for_each(|figure| writeln!(f, "{figure}"))?;
        self.failures.iter().take(SHOWN).try_for_each(|failure| writeln!(f, "FAILED {failure}"))?;
        write!(f, "{} failures", self.failures.len())
    }
}

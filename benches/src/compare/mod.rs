//! Each comparison runs Tocsin and a peer on the same input, in the same run.

mod conference;
mod import;
mod relay;
mod tones;

use crate::figure::Figure;

/// Measures one subject.
pub(crate) type Comparison = fn() -> anyhow::Result<Vec<Figure>>;

/// Every comparison, under the name that selects it on the command line.
pub(crate) const ALL: [(&str, Comparison); 5] = [
    ("relay", relay::measure),
    ("conference", conference::measure),
    ("tones", tones::measure),
    ("import", import::measure),
    ("tap", import::measure_tap),
];

//! Each comparison runs Tocsin and a peer on the same input, in the same run.

mod alerting;
mod archiving;
mod conference;
mod e1;
mod import;
mod planning;
mod playback;
mod radio;
mod relay;
mod routing;
mod search;
mod sip;
mod tones;

use crate::figure::Figure;

/// Measures one subject.
pub(crate) type Comparison = fn() -> anyhow::Result<Vec<Figure>>;

/// Every comparison, under the name that selects it on the command line.
pub(crate) const ALL: [(&str, Comparison); 17] = [
    ("relay", relay::measure),
    ("restart", relay::restart::measure),
    ("xdp", relay::xdp::measure),
    ("conference", conference::measure),
    ("tones", tones::measure),
    ("import", import::measure),
    ("tap", import::measure_tap),
    ("e1", e1::measure),
    ("sip", sip::measure),
    ("routing", routing::measure),
    ("alerting", alerting::measure),
    ("radio", radio::measure),
    ("search", search::measure),
    ("playback", playback::measure),
    ("archiving", archiving::measure),
    ("planning", planning::measure),
    ("reports", planning::measure_reports),
];

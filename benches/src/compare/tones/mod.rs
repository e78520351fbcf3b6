//! The tone detectors beside spandsp (DTMF) and multimon-ng (five-tone): what they hear, and what it costs.

mod cost;
mod hearing;
mod peers;
#[path = "../../../../dsp/tests/dsp/tones/signal.rs"]
mod signal;

use tocsin_dsp::tones::ToneSystem;

use crate::figure::Figure;

pub(super) fn measure() -> anyhow::Result<Vec<Figure>> {
    let peers = peers::Peers::new()?;
    let speech = signal::speech().map_err(anyhow::Error::msg)?;
    let mut figures = cost::measure(&peers, &speech)?;
    figures.extend(hearing::measure(&peers, &speech)?);
    Ok(figures)
}

fn systems(names: &[&str]) -> Vec<ToneSystem> {
    names.iter().filter_map(|name| ToneSystem::named(name)).collect()
}

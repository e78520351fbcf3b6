//! What call control says, free of I/O: rtpengine's ng protocol, SDP, and offer and answer.

pub mod negotiation;
pub mod ng;
pub mod sdp;

#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { rng_seed: RngSeed::Fixed(112), failure_persistence: None, ..Config::default() }
}

//! What call control says, free of I/O: rtpengine's ng protocol, SDP, offer and answer, and passive SIP.

#[cfg(test)]
mod fuzz;
pub mod isdn;
pub mod negotiation;
pub mod ng;
pub mod sdp;
pub mod sip;

#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { rng_seed: RngSeed::Fixed(112), failure_persistence: None, ..Config::default() }
}

//! The real-time plane: pinned shards that relay, mix, listen and record.
//!
//! The control plane holds a [`Plane`], opens legs on it and gives each a [`LegPlan`]; [`Event`]s come back. A packet
//! goes from its socket to `shard::ingress`, and from there to other legs, a mixer, the tone detectors and the
//! journals. Nothing on that way takes a lock, allocates, or waits for control or a disk.

mod clock;
mod conference;
mod counters;
mod counts;
pub mod e1;
mod event;
#[cfg(test)]
mod fuzz;
mod io;
mod leg;
mod packet_queue;
mod plan;
mod plane;
mod player;
pub mod radio;
mod rtp;
mod shard;
mod srtp;
pub mod tap;
mod transcode;

pub use clock::now;
pub use conference::Controls;
pub use counters::{Count, LegStats};
pub use event::Event;
pub use io::Backend;
pub use io::probe::refused_features;
pub use io::thread::allowed_cores;
pub use leg::progress::Progress;
pub use plan::{Filter, Learning, LegId, LegPlan, MAX_TARGETS, Payload, Peer, RoomId, Seat, ShardId, Tap, Transport};
pub use plane::{Error, Listener, Options, Plane};
pub use player::{Item, Playback, PlaybackId};
pub use srtp::{MasterKey, SrtpError, Suite};

#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { rng_seed: RngSeed::Fixed(112), failure_persistence: None, ..Config::default() }
}

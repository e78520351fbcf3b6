//! Conferences, free of sockets and clocks: packets and a tick every 20 ms go in, payloads come out.
//!
//! Each member's packets pass a jitter buffer and are summed into the bus of its sample rate. A member hears its bus
//! less its own voice, through a limiter. All who hear the whole bus in one format share one encoder. Joining and
//! setting controls may allocate; receiving and ticking never do.

mod bus;
mod clock;
mod controls;
mod feed;
mod jitter;
mod member;
mod room;
mod solo;
#[cfg(test)]
mod tests;
mod voice;

pub use controls::Controls;
pub(crate) use jitter::BufferStats;
pub(crate) use member::Member;
pub(crate) use room::{Output, Room};
pub(crate) use solo::Solo;

//! Traffic that is only overheard: from a mirror port's frames to datagrams and byte streams, and from RTP to the
//! recorder's frames and to tones. Only [`Ring`] does I/O; every time is in nanoseconds on the capture's clock.

mod fragments;
mod listener;
mod rtp;
mod tally;
mod tcp;
#[cfg(test)]
mod tests;
mod wire;
mod wrappers;

pub use listener::{Ear, Listener, Sound};
pub use rtp::{Rtp, Unlocked, Unlocker};
pub use tally::{Count, Tally};
pub use wire::{Path, Reader, Wire};
pub use wrappers::Link;

pub use crate::io::packet_ring::Ring;

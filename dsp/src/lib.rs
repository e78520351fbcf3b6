//! Samples in, samples or events out. Nothing here touches a socket, a file or a clock.
//!
//! Audio is mono `i16` unless a type says otherwise.

pub mod codec;
pub mod mix;
pub mod sound;
pub mod tones;

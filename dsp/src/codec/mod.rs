//! Payloads to samples and back.

mod format;
pub mod g711;

pub use format::{Codec, Format};

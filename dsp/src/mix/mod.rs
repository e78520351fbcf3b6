//! The arithmetic of a conference: sums, levels, a limiter, and splicing for the jitter buffer.
//!
//! Sums are `i32`, which holds 65,536 talkers at full scale. The loops are compiled once for each instruction set, and
//! the best that the processor has is chosen at run time. Nothing here allocates.

mod limiter;
mod splice;
mod sum;

pub use limiter::Limiter;
pub use splice::shorten;
pub(crate) use splice::{best_lag, cross_fade};
pub use sum::{Loudness, add, add_sums, amplify, subtract};

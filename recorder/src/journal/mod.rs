//! From the shard to the disk.
//!
//! ```text
//! sink -> ring -> pump -> backlog -> writer -> segment <- syncer        (all but the pump once for each lane)
//! ```
//!
//! The pump touches only memory, so no disk can keep it from emptying the rings. The writer never waits for a sync.

mod backlog;
mod notebook;
pub(crate) mod pump;
mod queue;
pub(crate) mod segment;
mod sink;
pub(crate) mod syncer;
mod uring;
pub(crate) mod writer;

pub(crate) use backlog::Backlog;
pub(crate) use notebook::{Notebook, encode as encode_note};
pub use sink::FrameSink;
pub(crate) use sink::connect;

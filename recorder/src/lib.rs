//! Frames in, evidence out.

mod frame;
mod id;
mod note;

pub use frame::{Frame, TrackId, UnixNanos};
pub use id::RecordingId;
pub use note::{EndReason, KeySource, Kind, Note, PayloadName, Side};

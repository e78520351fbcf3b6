//! Frames in, evidence out.
//!
//! A [`Recorder`] takes frames from the shards through [`FrameSink`]s, and [`Note`]s from the control plane. It
//! journals both into two lanes, and when a recording ends it merges the copies and seals the result into both. A
//! [`Catalog`] finds sealed recordings, [`export`] turns one into an audio file, and [`verify`] proves that none was
//! changed or removed. An [`Importer`] takes the calls of a capture. Those four work with or without a running recorder.
//! However a call came, its copies from other nodes, files or ways in are found when it is sealed, and merged.
//!
//! The files are described in `docs/storage-formats.md`.

mod alarm;
pub mod archive;
mod archivist;
mod aside;
mod block;
mod catalog;
mod error;
mod evidence;
mod export;
mod frame;
#[cfg(test)]
mod fuzz;
mod id;
mod import;
mod journal;
mod lane;
mod merge;
mod metrics;
mod note;
mod options;
mod priority;
mod record;
mod recorder;
mod statement;
pub mod summary;
mod time;
mod timeline;
mod twins;
mod verify;

pub use alarm::{Alarm, RecorderEvent};
pub use aside::Aside;
pub use catalog::{Arrivals, Catalog, NumberList, Page, Query, Scope};
pub use error::Error;
pub use evidence::if_found;
pub use export::{Ears, ExportOptions, Exported, Playback, export, export_mp3, mp3_waveform};
pub use frame::{Frame, TrackId};
pub use id::RecordingId;
pub use import::{Imported, Importer, merge_missed};
pub use journal::FrameSink;
pub use metrics::Metric;
pub use note::{EndReason, KeySource, Kind, Note, PayloadName, Side};
pub use options::Options;
pub use priority::run_when_idle;
pub use recorder::Recorder;
pub use summary::Summary;
pub use time::UnixNanos;
pub use verify::{Finding, Problem, Verified, VerifyOptions, verify};

//! Reading sound files: WAV (PCM, float, G.711, ADPCM), MP3, FLAC, Ogg (Vorbis, Opus), and samples without a header.
//!
//! The source is only ever read forwards, so it may be a pipe. The format is told from the content, but for the
//! headerless ones. Samples come out as 16 bits.

mod container;
mod error;
mod raw;
mod reader;
mod wav;

use std::io::Read;

pub use error::SoundError;
pub use raw::Raw;
pub use reader::Reader;

/// Reads a whole file as mono at `rate`, to be played. See [`Reader::open`] for `extension_hint`.
///
/// A file that is cut short yields what it has; to learn of that, use [`Reader::read_mono`].
pub fn load(
    source: impl Read + Send + Sync,
    extension_hint: Option<&str>,
    rate: u32,
    max_seconds: u32,
) -> Result<Vec<i16>, SoundError> {
    Reader::open(source, extension_hint)?.read_mono(rate, max_seconds)
}

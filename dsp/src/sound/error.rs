//! Why a sound could not be read.

/// Why a sound could not be read. The message leaves the file's name to the caller.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SoundError {
    /// There are no bytes, or a header and no samples.
    #[error("it is empty: there is no audio in it")]
    Empty,
    /// The content is in no format that is known.
    #[error("it is not audio in a known format (WAV, MP3, FLAC, Ogg Vorbis, Ogg Opus, or raw .alaw, .ulaw or .sln)")]
    NotAudio,
    /// The format is known, but not how the samples in it are coded.
    #[error(
        "it holds {0}, which cannot be decoded here: convert it with `sox FILE -e signed -b 16 NEW.wav` or \
         `ffmpeg -i FILE NEW.wav`"
    )]
    Unsupported(String),
    /// The content breaks the rules of its format.
    #[error("it is damaged: {0}")]
    Damaged(String),
    /// It lasts longer than this many seconds.
    #[error("it is too long: the limit is {0} s")]
    TooLong(u32),
    /// A sample rate is out of range.
    #[error("a sample rate of {0} Hz is outside 4000 to 384000 Hz")]
    Rate(u32),
    /// A number of channels is out of range.
    #[error("{0} channels are outside 1 to 64")]
    Channels(usize),
    /// The source failed.
    #[error("it cannot be read: {0}")]
    Io(std::io::Error),
}

impl From<std::io::Error> for SoundError {
    fn from(error: std::io::Error) -> Self {
        Self::Io(error)
    }
}

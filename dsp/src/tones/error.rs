//! Why a tone system, a bank or a call could not be made.

use super::system::{HZ, MAX_TONES, MIN_SPACING_HZ, TONE_MS};
use super::{Bank, Code};

/// A refused tone system, bank or code.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum ToneError {
    /// A tone set is too small or too large.
    #[error("a tone set has 2 to {MAX_TONES} tones, and this one has {0}")]
    ToneCount(usize),
    /// A tone is named by something other than a digit or a letter.
    #[error("{0:?} cannot name a tone: use a digit, a letter, or R for the repeat tone")]
    BadSymbol(char),
    /// Two tones have one name.
    #[error("tone {0} is given twice: keep one")]
    DuplicateSymbol(char),
    /// A tone lies outside the band that is listened to.
    #[error("tone {0} is at {1} Hz: choose a frequency from {low} to {high} Hz", low = HZ.start(), high = HZ.end())]
    Frequency(char, f32),
    /// Two tones could not be told apart.
    #[error("tones {0} and {1} are too close to tell apart: keep them {MIN_SPACING_HZ} Hz and 3% apart")]
    TooClose(char, char),
    /// The tones are too short or too long.
    #[error("a tone cannot last {0} ms: choose {low} to {high} ms", low = TONE_MS.start(), high = TONE_MS.end())]
    ToneLength(u32),
    /// The fewest tones of a call are out of range.
    #[error("a call cannot be required to have {0} tones: choose 3 to {max}", max = Code::MAX_LEN)]
    MinTones(usize),
    /// A bank was given too many systems.
    #[error("{0} tone systems are too many: listen for at most {max}", max = Bank::MAX_SYSTEMS)]
    SystemCount(usize),
    /// A code holds a symbol that the system has no tone for.
    #[error("{system} has no tone for {symbol:?}: use {known}")]
    #[non_exhaustive]
    NoSuchTone {
        /// The system's name.
        system: String,
        /// The symbol.
        symbol: char,
        /// The symbols that a code may hold.
        known: String,
    },
    /// A code needs the repeat tone, and the system has none.
    #[error("{0} has no repeat tone, which a doubled digit or a separator needs: add tone R to the set")]
    NoRepeatTone(String),
    /// A code is empty or too long.
    #[error("a code is one to three addresses of 1 to {max} symbols in all, joined by '-' or a space", max = Code::MAX_LEN)]
    CodeLength,
}

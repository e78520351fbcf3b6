//! What the detectors report.

use super::{Code, Key};

/// Something heard on a channel. `at` is where the sound began, in the channel's samples; `samples` is its length.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Heard {
    /// A key has sounded for long enough to be certain. One `KeyUp` follows, before the next `KeyDown`.
    #[non_exhaustive]
    KeyDown {
        /// The key.
        key: Key,
        /// Where it began.
        at: u64,
    },
    /// The key has ended.
    #[non_exhaustive]
    KeyUp {
        /// The key.
        key: Key,
        /// Where it began: the same as in its `KeyDown`.
        at: u64,
        /// How long it sounded.
        samples: u32,
        /// The mean level of its two tones. Both together are 3 dB louder.
        level_dbm0: f32,
    },
    /// A five-tone call has ended.
    #[non_exhaustive]
    Call {
        /// The system that fits best, as an index into [`Bank::systems`](super::Bank::systems).
        system: usize,
        /// What was sent.
        code: Code,
        /// Where the first tone began.
        at: u64,
        /// From there to the end of the last tone.
        samples: u32,
        /// The mean level of the tones.
        level_dbm0: f32,
    },
    /// The tone that starts a siren, 675 and 1240 Hz together, has ended.
    #[non_exhaustive]
    Siren {
        /// Where it began.
        at: u64,
        /// How long it sounded.
        samples: u32,
        /// The mean level of its two tones.
        level_dbm0: f32,
    },
}

/// `at` and `samples` for a sound whose estimated start may lie just before the channel's first sample.
pub(super) fn extent(start: i64, end: i64) -> (u64, u32) {
    let start = start.max(0);
    (start as u64, (end - start).clamp(0, i64::from(u32::MAX)) as u32)
}

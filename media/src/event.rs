//! What the shards tell the control plane.

use tocsin_dsp::tones::{Code, Key};
use tocsin_recorder::KeySource;

use crate::{LegId, PlaybackId, RoomId};

/// Something that happened on a shard. `at` is a start, on the clock of [`crate::now`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's comment covers its fields")]
pub enum Event {
    /// A key has gone down.
    #[non_exhaustive]
    KeyDown { leg: LegId, key: Key },
    /// A key press is over. It is told once, however many ways it came; `hidden` ones were kept out of the recording.
    #[non_exhaustive]
    Key { leg: LegId, key: Key, at: u64, duration_ms: u32, level_dbm0: f32, source: KeySource, hidden: bool },
    /// A selective call. `system` indexes [`crate::Options::tone_systems`].
    #[non_exhaustive]
    FiveTone { leg: LegId, system: usize, code: Code, at: u64, duration_ms: u32, level_dbm0: f32 },
    /// The siren tone.
    #[non_exhaustive]
    Siren { leg: LegId, at: u64, duration_ms: u32 },
    /// A conference member started or stopped talking.
    #[non_exhaustive]
    Talking { leg: LegId, talking: bool },
    /// A radio leg's squelch opened or closed.
    #[non_exhaustive]
    Carrier { leg: LegId, is_on: bool },
    /// A station has heard a call in its own system.
    #[non_exhaustive]
    RadioCall { leg: LegId, code: Code, at: u64, duration_ms: u32, level_dbm0: f32 },
    /// A radio leg's mailbox, which was empty, has a message.
    Mail(LegId),
    /// A playback reached its end, or was stopped.
    Played(PlaybackId),
    /// A leg has recorded its last frame, and its ports are free.
    Closed(LegId),
    /// A conference has recorded its last frame.
    RoomClosed(RoomId),
}

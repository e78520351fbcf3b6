//! Whether a member is worth mixing, and whether it is talking, from the level of its frames.
//!
//! The thresholds are fixed, so a steady tone is never taken for background, and a loud background counts as talking.

use tocsin_dsp::mix::Loudness;

/// The smallest step of G.711. A-law has no zero, so an idle line sends this.
const FAINT: u16 = 8;
/// The mean magnitude that opens the gate of a large room: a sine at -51 dBFS.
const GATE: u16 = 58;
const GATE_HANG_TICKS: u8 = 25;
/// The mean magnitude of talking: a sine at -39 dBFS.
const TALK: u16 = 234;
const TALK_ONSET_TICKS: u8 = 3;
const TALK_HANG_TICKS: u8 = 30;

#[derive(Default)]
pub(super) struct Voice {
    loudness: Loudness,
    gate_left: u8,
    talking: bool,
    /// Ticks in a row that contradict `talking`.
    contrary: u8,
}

impl Voice {
    /// Takes a tick's loudness, and returns whether the member is talking if that has changed.
    pub(super) fn follow(&mut self, loudness: Loudness) -> Option<bool> {
        self.loudness = loudness;
        self.gate_left = if loudness.mean >= GATE { GATE_HANG_TICKS } else { self.gate_left.saturating_sub(1) };
        self.contrary = if (loudness.mean >= TALK) == self.talking { 0 } else { self.contrary + 1 };
        if self.contrary < if self.talking { TALK_HANG_TICKS } else { TALK_ONSET_TICKS } {
            return None;
        }
        (self.talking, self.contrary) = (!self.talking, 0);
        Some(self.talking)
    }

    /// Whether the frame is nothing but a codec's code for silence.
    pub(super) fn is_silent(&self) -> bool {
        let Loudness { lowest, mean, .. } = self.loudness;
        lowest == 0 && self.loudness.peak() == mean && (mean == 0 || mean == FAINT)
    }

    /// Whether the frame belongs in the mix. Where `gated`, background noise does not.
    pub(super) fn is_audible(&self, gated: bool) -> bool {
        self.loudness.peak() > FAINT && (!gated || self.gate_left > 0)
    }
}

/// Whether `samples` are a pause, in which a small fault would not be noticed.
pub(super) fn is_pause(samples: &[i16]) -> bool {
    Loudness::of(samples).mean < GATE
}

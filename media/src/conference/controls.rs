//! What an operator can change about a member.

/// How a member takes part in its conference. The default hears and is heard.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Controls {
    /// Nobody hears the member, not even in a whisper.
    pub mute: bool,
    /// The member is sent silence.
    pub deaf: bool,
    /// Both muted and deaf, without disturbing those two settings.
    pub hold: bool,
    /// The member listens, and is heard only by one that it whispers to.
    pub monitor: bool,
    /// Applied to the member's voice, and held to between -60 and +24 dB.
    pub gain_db: f32,
}

impl Controls {
    pub(super) fn speaks(self) -> bool {
        !(self.mute || self.hold)
    }

    pub(super) fn hears(self) -> bool {
        !(self.deaf || self.hold)
    }

    /// The factor for the member's samples, unless they stay as they are.
    pub(super) fn gain(self) -> Option<f32> {
        (self.gain_db != 0.0 && !self.gain_db.is_nan()).then(|| 10_f32.powf(self.gain_db.clamp(-60.0, 24.0) / 20.0))
    }
}

//! What one frame holds: a pair of tones, a single tone, or (nearly always) neither.

/// The standard deviation of a peak's frequency when the rest of the frame is white noise as strong as the peak.
pub(super) const NOISE_HZ: f32 = 10.0;

/// What the highest peak of the `rest` of a frame has beyond what it would if that were white noise.
pub(super) fn stray(rest: f32, rival: f32) -> f32 {
    (rival - 0.3 * (rest - rival)).max(0.0)
}

/// How many samples past the middle of a frame a tone reaches, if the frame shows this share of its power.
pub(super) fn reach(share: f32) -> i64 {
    // The window's tail is so low that the last few per cent stand for many samples.
    let share = share.min(1.0);
    ((share.sqrt() - 0.55) * 90.0 + 10.0 * share.powi(16)) as i64
}

/// A sine.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Peak {
    pub(super) hz: f32,
    /// The square of its amplitude.
    pub(super) power: f32,
}

/// A peak in each of the two DTMF groups. The other fields are powers.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Pair {
    pub(super) low: Peak,
    pub(super) high: Peak,
    /// Everything else above the dial tones.
    pub(super) rest: f32,
    /// The highest peak of that.
    pub(super) rival: f32,
    /// 160 to 280 Hz, where a voice has its pitch or its second harmonic.
    pub(super) voice: f32,
    /// 280 to 530 Hz, where dial tones are.
    pub(super) dial: f32,
}

impl Pair {
    /// Of both tones.
    pub(super) fn power(&self) -> f32 {
        self.low.power + self.high.power
    }
}

/// The highest peak of a frame. The other fields are powers.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tone {
    pub(super) peak: Peak,
    /// Everything else.
    pub(super) rest: f32,
    /// The highest peak of that.
    pub(super) rival: f32,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Reading {
    pub(super) pair: Option<Pair>,
    pub(super) tone: Option<Tone>,
}

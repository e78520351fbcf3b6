//! Levels in dBm0 against the peak amplitude of a sine in 16-bit samples.

/// G.711 puts the A-law overload point at +3.14 dBm0.
const PEAK_AT_0_DBM0: f32 = 22_827.0;

pub(super) fn amplitude(dbm0: f32) -> f32 {
    PEAK_AT_0_DBM0 * 10f32.powf(dbm0 / 20.0)
}

pub(super) fn dbm0(amplitude: f32) -> f32 {
    20.0 * (amplitude / PEAK_AT_0_DBM0).log10()
}

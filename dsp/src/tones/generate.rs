//! Keys, calls and plain tones as samples, at any rate.
//!
//! The level is that of each sine; a sum beyond full scale is clipped. Phase runs on from one tone of a call to the
//! next, and every sound fades in and out over a millisecond, so that nothing clicks. A sine at or above half the
//! rate is left out. One sound lasts at most [`MAX_MS`]; a longer one is cut there.

use std::f64::consts::TAU;

use super::{Code, Key, ToneError, ToneSystem, level};

/// The longest tone or pause: ten minutes.
pub const MAX_MS: u32 = 600_000;

/// The frequencies of the tone that starts a siren, for [`sines`].
pub const SIREN_HZ: [f32; 2] = [675.0, 1240.0];

/// The pause between two groups of a call, in tone lengths.
const PAUSE_TONES: usize = 3;

/// Each key for `on_ms`, followed by `off_ms` of silence.
pub fn keys(keys: &[Key], on_ms: u32, off_ms: u32, level_dbm0: f32, rate: u32) -> Vec<i16> {
    let mut sound = Vec::new();
    for key in keys {
        sound.extend(sines(&key.frequencies(), on_ms, level_dbm0, rate));
        sound.resize(sound.len() + samples(off_ms, rate), 0);
    }
    sound
}

/// The sum of sines at the frequencies `hz`.
pub fn sines(hz: &[f32], ms: u32, level_dbm0: f32, rate: u32) -> Vec<i16> {
    let steps: Vec<f64> = hz.iter().map(|&hz| step(hz, rate)).collect();
    let len = samples(ms, rate);
    shape((0..len).map(|n| steps.iter().map(|step| (step * n as f64).sin()).sum()), len, level_dbm0, rate).collect()
}

/// A five-tone call, with the repeat tone in place of a doubled symbol.
///
/// `code` holds up to three addresses. A `-` between two sends the repeat tone as a separator, and a space leaves a
/// pause of three tone lengths. `A` stands for the group tone `G` in a system that has no `A`.
pub fn call(system: &ToneSystem, code: &str, level_dbm0: f32, rate: u32) -> Result<Vec<i16>, ToneError> {
    let lengths = || code.split(['-', ' ']).map(|address| address.chars().count());
    if lengths().count() > 3 || lengths().any(|len| len == 0) || lengths().sum::<usize>() > Code::MAX_LEN {
        return Err(ToneError::CodeLength);
    }
    let tone = samples(system.tone_ms(), rate);
    let mut sound = Vec::new();
    for group in code.split(' ') {
        if !sound.is_empty() {
            sound.resize(sound.len() + PAUSE_TONES * tone, 0);
        }
        let tones = system.frequencies(group)?;
        let steps = tones.iter().flat_map(|&hz| std::iter::repeat_n(step(hz, rate), tone));
        let wave = steps.scan(0.0, |phase: &mut f64, step| Some(std::mem::replace(phase, *phase + step).sin()));
        sound.extend(shape(wave, tones.len() * tone, level_dbm0, rate));
    }
    Ok(sound)
}

fn samples(ms: u32, rate: u32) -> usize {
    ((u64::from(ms.min(MAX_MS)) * u64::from(rate) + 500) / 1000) as usize
}

/// Radians a sample; none for a frequency that the rate cannot carry.
fn step(hz: f32, rate: u32) -> f64 {
    let cycles = f64::from(hz) / f64::from(rate);
    if cycles.abs() < 0.5 { TAU * cycles } else { 0.0 }
}

/// Gives the `len` values of `wave` their level and their fades.
fn shape(wave: impl Iterator<Item = f64>, len: usize, level_dbm0: f32, rate: u32) -> impl Iterator<Item = i16> {
    let (peak, fade) = (f64::from(level::amplitude(level_dbm0)), samples(1, rate).max(1) as f64);
    wave.enumerate()
        .map(move |(n, value)| (value * peak * ((n + 1).min(len - n) as f64 / fade).min(1.0)).round() as i16)
}

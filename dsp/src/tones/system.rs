//! Five-tone systems: a set of tones and the time that each is held.
//!
//! Letters have the names that Motorola radios give them: `G` is the group tone and `R` the repeat tone, which
//! hexadecimal tables call `A` and `E`.

use std::ops::RangeInclusive;

use super::{Code, RATE, ToneError};

pub(super) const MAX_TONES: usize = 20;
pub(super) const HZ: RangeInclusive<f32> = 400.0..=3200.0;
pub(super) const MIN_SPACING_HZ: f32 = 35.0;
pub(super) const TONE_MS: RangeInclusive<u32> = 20..=1000;
pub(super) const REPEAT: u8 = b'R';
pub(super) const GROUP: u8 = b'G';

const SYMBOLS: &[u8; 16] = b"0123456789GBCDFR";
type Set = [u16; 16];
const ZVEI1: Set = [2400, 1060, 1160, 1270, 1400, 1530, 1670, 1830, 2000, 2200, 2800, 810, 970, 885, 930, 2600];
const ZVEI2: Set = [2400, 1060, 1160, 1270, 1400, 1530, 1670, 1830, 2000, 2200, 885, 810, 740, 680, 2600, 970];
const ZVEI3: Set = [2200, 970, 1060, 1160, 1270, 1400, 1530, 1670, 1830, 2000, 885, 810, 2600, 2800, 930, 2400];
const FRENCH: Set = [2400, 1060, 1160, 1270, 1400, 1530, 1670, 1830, 2000, 2200, 885, 810, 2600, 2800, 930, 970];
const CCIR: Set = [1981, 1124, 1197, 1275, 1358, 1446, 1540, 1640, 1747, 1860, 2400, 930, 2247, 991, 873, 2110];
const EEA: Set = [1981, 1124, 1197, 1275, 1358, 1446, 1540, 1640, 1747, 1860, 1055, 930, 2247, 991, 873, 2110];
const EIA: Set = [600, 741, 882, 1023, 1164, 1305, 1446, 1587, 1728, 1869, 2151, 2433, 2010, 2292, 1091, 459];

/// The tones and their milliseconds, in the order of [`ToneSystem::NAMES`].
const STANDARD: [(Set, u32); ToneSystem::NAMES.len()] =
    [(ZVEI1, 70), (ZVEI2, 70), (ZVEI3, 70), (FRENCH, 70), (CCIR, 100), (CCIR, 70), (CCIR, 50), (EEA, 40), (EIA, 33)];

/// A five-tone system, standard or user-defined.
#[derive(Clone, Debug, PartialEq)]
pub struct ToneSystem {
    name: String,
    /// Symbol and hertz, by rising frequency.
    tones: Vec<(u8, f32)>,
    tone_ms: u32,
    min_tones: usize,
}

impl ToneSystem {
    /// The names of the standard systems.
    pub const NAMES: &'static [&'static str] =
        &["zvei1", "zvei2", "zvei3", "zvei-french", "ccir", "ccir70", "ccir50", "eea", "eia"];

    /// The standard system with one of [`NAMES`](Self::NAMES), in either case.
    pub fn named(name: &str) -> Option<Self> {
        let index = Self::NAMES.iter().position(|known| known.eq_ignore_ascii_case(name))?;
        let (set, tone_ms) = STANDARD[index];
        let tones: Vec<_> = SYMBOLS.iter().zip(set).map(|(&symbol, hz)| (char::from(symbol), f32::from(hz))).collect();
        Some(Self::custom(Self::NAMES[index], &tones, tone_ms).expect("the standard systems are within the limits"))
    }

    /// A user-defined system. Each tone has a digit, a letter, or `R` for the repeat tone, and a frequency.
    ///
    /// It takes 2 to 20 tones from 400 to 3200 Hz, at least 35 Hz and 3% apart, held for 20 to 1000 ms.
    pub fn custom(name: &str, tones: &[(char, f32)], tone_ms: u32) -> Result<Self, ToneError> {
        if !(2..=MAX_TONES).contains(&tones.len()) {
            return Err(ToneError::ToneCount(tones.len()));
        }
        if !TONE_MS.contains(&tone_ms) {
            return Err(ToneError::ToneLength(tone_ms));
        }
        let mut set: Vec<(u8, f32)> = Vec::with_capacity(tones.len());
        for &(symbol, hz) in tones {
            let symbol = symbol.to_ascii_uppercase();
            if !symbol.is_ascii_alphanumeric() {
                return Err(ToneError::BadSymbol(symbol));
            }
            if !HZ.contains(&hz) {
                return Err(ToneError::Frequency(symbol, hz));
            }
            for &(other, other_hz) in &set {
                if char::from(other) == symbol {
                    return Err(ToneError::DuplicateSymbol(symbol));
                }
                if (hz - other_hz).abs() < MIN_SPACING_HZ.max(0.03 * hz.min(other_hz)) {
                    return Err(ToneError::TooClose(char::from(other), symbol));
                }
            }
            set.push((symbol as u8, hz));
        }
        set.sort_by(|a, b| a.1.total_cmp(&b.1));
        Ok(Self { name: name.to_owned(), tones: set, tone_ms, min_tones: 5 })
    }

    /// The same system, hearing calls of at least `tones` tones instead of five. The range is 3 to 21.
    pub fn with_min_tones(self, tones: usize) -> Result<Self, ToneError> {
        if !(3..=Code::MAX_LEN).contains(&tones) {
            return Err(ToneError::MinTones(tones));
        }
        Ok(Self { min_tones: tones, ..self })
    }

    /// The name that it was made with.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Each symbol with its frequency, from the lowest up.
    pub fn tones(&self) -> impl Iterator<Item = (char, f32)> + '_ {
        self.tones.iter().map(|&(symbol, hz)| (char::from(symbol), hz))
    }

    /// How long each tone is held.
    pub fn tone_ms(&self) -> u32 {
        self.tone_ms
    }

    /// The fewest tones that make a call.
    pub fn min_tones(&self) -> usize {
        self.min_tones
    }

    /// The frequencies that send `code`, with the repeat tone for a doubled symbol and for each `-`.
    pub fn frequencies(&self, code: &str) -> Result<Vec<f32>, ToneError> {
        let repeat = || self.hz(REPEAT).ok_or_else(|| ToneError::NoRepeatTone(self.name.clone()));
        let mut tones = Vec::new();
        for symbol in code.chars() {
            let hz = match u8::try_from(symbol.to_ascii_uppercase()) {
                Ok(b'-') => Some(repeat()?),
                Ok(b'A') => self.hz(b'A').or(self.hz(GROUP)),
                Ok(REPEAT) | Err(_) => None,
                Ok(symbol) => self.hz(symbol),
            };
            let hz = hz.ok_or_else(|| self.no_such_tone(symbol))?;
            tones.push(if tones.last() == Some(&hz) { repeat()? } else { hz });
        }
        Ok(tones)
    }

    fn no_such_tone(&self, symbol: char) -> ToneError {
        let mut known: Vec<char> = self.tones().map(|tone| tone.0).filter(|&it| it != char::from(REPEAT)).collect();
        known.sort_unstable();
        ToneError::NoSuchTone { system: self.name.clone(), symbol, known: known.into_iter().collect() }
    }

    pub(super) fn tone_samples(&self) -> f32 {
        (self.tone_ms * RATE / 1000) as f32
    }

    /// The tone nearest to `hz`, and the one that `hz` is next most likely to be.
    pub(super) fn nearest(&self, hz: f32) -> [(u8, f32); 2] {
        let above = self.tones.partition_point(|tone| tone.1 < hz).clamp(1, self.tones.len() - 1);
        let (low, high) = (self.tones[above - 1], self.tones[above]);
        if hz - low.1 <= high.1 - hz { [low, high] } else { [high, low] }
    }

    fn hz(&self, symbol: u8) -> Option<f32> {
        self.tones.iter().find(|tone| tone.0 == symbol).map(|tone| tone.1)
    }
}

//! The name of a recording.

use std::fmt::{self, Write};
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::{Error, UnixNanos};

/// Crockford's base 32, which has no letters that are misread over the phone, and sorts as the bytes do.
const ALPHABET: &[u8; 32] = b"0123456789abcdefghjkmnpqrstvwxyz";
const TEXT_LEN: usize = 26;

/// Sixteen bytes: the start time in milliseconds, then random ones, so that ids sort by time. As text it is a ULID in
/// lower case.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RecordingId(pub(crate) [u8; 16]);

impl RecordingId {
    /// A new id for a recording that starts `at`.
    pub fn new(at: UnixNanos) -> Self {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes[6..]).expect("the kernel gives random bytes");
        bytes[..6].copy_from_slice(&(at.0 / 1_000_000).to_be_bytes()[2..]);
        Self(bytes)
    }

    /// When the id was made.
    pub(crate) fn time(self) -> UnixNanos {
        UnixNanos(((u128::from_be_bytes(self.0) >> 80) as u64).saturating_mul(1_000_000))
    }

    /// Seeds the checksums in this recording's files. A caller cannot know it, so no payload can pose as a block.
    pub(crate) fn salt(self) -> u32 {
        u128::from_be_bytes(self.0) as u32
    }
}

impl fmt::Display for RecordingId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let value = u128::from_be_bytes(self.0);
        (0..TEXT_LEN).rev().try_for_each(|place| f.write_char(ALPHABET[(value >> (5 * place)) as usize & 31].into()))
    }
}

impl fmt::Debug for RecordingId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for RecordingId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let push_digit = |value: u128, letter: u8| {
            let digit = ALPHABET.iter().position(|&known| known == letter.to_ascii_lowercase())?;
            Some(value.checked_mul(32)? | digit as u128)
        };
        (text.len() == TEXT_LEN)
            .then(|| text.bytes().try_fold(0, push_digit))
            .flatten()
            .map(|value| Self(value.to_be_bytes()))
            .ok_or_else(|| Error::BadQuery(format!("{text:?} is not a recording id, which has 26 letters and digits")))
    }
}

impl Serialize for RecordingId {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for RecordingId {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_comes_back_and_sorts_by_time() {
        let (early, late) = (RecordingId::new(UnixNanos(31_000_000)), RecordingId::new(UnixNanos(32_000_000)));
        assert!(early.to_string() < late.to_string());
        assert_eq!(late.to_string().to_uppercase().parse::<RecordingId>().unwrap(), late);
        assert_eq!(late.time(), UnixNanos(32_000_000));
    }

    #[test]
    fn text_that_is_no_id_is_refused() {
        for text in ["", "01", &"z".repeat(26), &"u".repeat(26), &"é".repeat(13), "../../../../../../../../.."] {
            assert!(text.parse::<RecordingId>().is_err(), "{text}");
        }
    }
}

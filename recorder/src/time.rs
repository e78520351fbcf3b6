//! Moments, as they are stored and shown.

use std::fmt;
use std::str::FromStr;
use std::time::{SystemTime, UNIX_EPOCH};

use serde::{Deserialize, Serialize};

use crate::Error;

/// Nanoseconds since 1970. Within one recording they never step, whatever the wall clock does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct UnixNanos(pub u64);

impl UnixNanos {
    /// What the wall clock says.
    pub fn now() -> Self {
        Self(SystemTime::now().duration_since(UNIX_EPOCH).map_or(0, |since| since.as_nanos() as u64))
    }

    pub(crate) fn timestamp(self) -> jiff::Timestamp {
        jiff::Timestamp::from_nanosecond(self.0.into()).expect("64 bits of nanoseconds end before the year 9999")
    }

    /// The same number, with room to add and subtract.
    pub(crate) fn signed(self) -> i64 {
        self.0.min(1 << 62) as i64
    }

    /// Without the digits that the text form leaves out.
    pub(crate) fn whole_millis(self) -> Self {
        Self(self.0 - self.0 % 1_000_000)
    }
}

/// RFC 3339 in UTC, to the millisecond.
impl fmt::Display for UnixNanos {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.3}", self.timestamp())
    }
}

/// RFC 3339, or a date alone, which stands for its start in UTC.
impl FromStr for UnixNanos {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let clock = if text.len() == "2026-01-31".len() { "T00:00:00Z" } else { "" };
        let time = format!("{text}{clock}").parse::<jiff::Timestamp>();
        time.map(|time| Self(time.as_nanosecond().clamp(0, u64::MAX.into()) as u64)).map_err(|_| {
            Error::BadQuery(format!("{text:?} is not a time; write it as 2026-01-31T14:00:00Z or as 2026-01-31"))
        })
    }
}

/// For `#[serde(with)]`: a time as RFC 3339 text.
pub(crate) mod as_text {
    use serde::{Deserialize, Deserializer, Serializer};

    use super::UnixNanos;

    pub(crate) fn serialize<S: Serializer>(time: &UnixNanos, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(time)
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<UnixNanos, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

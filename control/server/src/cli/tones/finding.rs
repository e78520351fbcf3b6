//! A key, call or siren tone as `decode` prints it.

use std::fmt;

use tocsin_dsp::tones::{Heard, RATE, ToneSystem, generate};

/// The same sound on two channels starts within this many seconds.
const SAME_TIME_S: f64 = 0.04;

#[derive(Clone, Copy, PartialEq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Kind {
    Key,
    Call,
    Siren,
}

#[derive(Clone, serde::Serialize)]
pub(super) struct Finding {
    pub(super) kind: Kind,
    #[serde(skip_serializing_if = "Option::is_none")]
    system: Option<String>,
    pub(super) code: String,
    pub(super) at_s: f64,
    pub(super) duration_ms: u32,
    level_dbm0: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) subscriber: Option<String>,
    /// The one that it fits.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) template: Option<String>,
    /// Counting from 1; none in a mono file.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) channel: Option<usize>,
    /// The frequencies: one after the other in a call, and otherwise together.
    #[serde(skip)]
    pub(super) hz: Vec<f32>,
}

impl Finding {
    /// Nothing for an event that only announces another.
    pub(super) fn new(heard: Heard, systems: &[ToneSystem]) -> Option<Self> {
        let (kind, system, code, hz, (at, samples, level)) = match heard {
            Heard::KeyUp { key, at, samples, level_dbm0, .. } => {
                (Kind::Key, Some("dtmf"), key.to_string(), key.frequencies().to_vec(), (at, samples, level_dbm0))
            }
            Heard::Call { system, code, at, samples, level_dbm0, .. } => {
                let hz = systems[system].frequencies(code.as_str()).unwrap_or_default();
                (Kind::Call, Some(systems[system].name()), code.to_string(), hz, (at, samples, level_dbm0))
            }
            Heard::Siren { at, samples, level_dbm0, .. } => {
                (Kind::Siren, None, "siren".to_owned(), generate::SIREN_HZ.to_vec(), (at, samples, level_dbm0))
            }
            _ => return None,
        };
        let ms = |samples: f64| (samples * 1000.0 / f64::from(RATE)).round();
        Some(Self {
            kind,
            system: system.map(str::to_owned),
            code,
            at_s: ms(at as f64) / 1000.0,
            duration_ms: ms(samples.into()) as u32,
            level_dbm0: (f64::from(level) * 10.0).round() / 10.0,
            subscriber: None,
            template: None,
            channel: None,
            hz,
        })
    }

    /// Whether this is `other` again, on another channel of the same file.
    pub(super) fn repeats(&self, other: &Self) -> bool {
        self.channel != other.channel && self.code == other.code && (self.at_s - other.at_s).abs() <= SAME_TIME_S
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { code, at_s, duration_ms, level_dbm0, .. } = self;
        let system = self.system.as_deref().unwrap_or("");
        write!(f, "{at_s:9.3} s  {system:<11} {code:<7} {duration_ms:5} ms {level_dbm0:6.1} dBm0")?;
        self.channel.iter().try_for_each(|channel| write!(f, "  channel {channel}"))?;
        self.subscriber.iter().try_for_each(|subscriber| write!(f, "  subscriber {subscriber}"))
    }
}

//! What a console shows.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::ChannelState;

/// A subscriber.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Party {
    /// Empty if its call had no address.
    pub number: String,
    /// If the directory has it.
    pub name: Option<String>,
}

impl fmt::Display for Party {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.name {
            Some(name) => write!(f, "{} {name}", self.number),
            None if self.number.is_empty() => f.write_str("an unknown subscriber"),
            None => f.write_str(&self.number),
        }
    }
}

/// An unanswered call.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Waiting {
    /// Who called.
    #[serde(flatten)]
    pub party: Party,
    /// Whether any of its calls was one.
    pub emergency: bool,
    /// What was heard.
    pub code: String,
    /// Where.
    pub channels: Vec<String>,
    /// When, in milliseconds since 1970.
    pub at_ms: u64,
    /// How often it has called.
    pub calls: u32,
}

/// A channel's tile.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ChannelView {
    /// Its name.
    pub name: String,
    /// What it is doing.
    pub state: ChannelState,
    /// The console that speaks on it.
    pub console: Option<String>,
    /// Whether it is sending a call, which takes the place of speech.
    pub tones: bool,
    /// Whether its carrier has been on for too long.
    pub jammed: bool,
}

/// All of a console's display.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ConsoleView {
    /// Its name.
    pub name: String,
    /// The plan that it works with.
    pub plan: String,
    /// `idle`, `ringing`, `missed`, `group`, `emergency`, `calling` or `session`.
    pub mode: &'static str,
    /// The current subscriber.
    pub subscriber: Option<Party>,
    /// Whether its session is with that subscriber, and not with a group or a channel.
    pub personal: bool,
    /// Whether its session answers an emergency.
    pub urgent: bool,
    /// The channels that push-to-talk would key.
    pub talks_on: Vec<String>,
    /// Those who have called during its session.
    pub joined: Vec<Party>,
    /// How long its session may still last.
    pub left_ms: Option<u64>,
    /// Whether its session is about to end.
    pub closing: bool,
    /// Whether it is on the air.
    pub transmitting: bool,
    /// Emergencies first, and then the newest. A call that is ringing is not among them yet.
    pub unanswered: Vec<Waiting>,
    /// Its tiles.
    pub channels: Vec<ChannelView>,
}

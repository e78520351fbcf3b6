//! What starts an alert, other than somebody who is signed in.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{AlertKind, word};

/// Who may trigger by SMS and by the keypad menu.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = AlertRemote)]
#[non_exhaustive]
pub struct Remote {
    /// Four digits.
    #[serde(deserialize_with = "word")]
    pub pin: String,
    /// The senders and callers who need only the PIN.
    pub numbers: Vec<TrustedNumber>,
    /// Other callers may give the tenant's code with it.
    pub from_any_phone: bool,
    /// An SMS is not answered.
    pub suppress_sms_reply: bool,
}

/// A number that may trigger.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TrustedNumber {
    /// As the network signals it.
    #[serde(deserialize_with = "word")]
    pub number: String,
    /// Whose it is.
    pub name: String,
}

/// How a schedule repeats. A month that is too short has it on its last day.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum Repeat {
    #[default]
    Once,
    Daily,
    Workdays,
    Weekly,
    Monthly,
}

/// A start at a set time.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = AlertSchedule)]
#[non_exhaustive]
pub struct Schedule {
    /// Of what it starts.
    pub kind: AlertKind,
    /// The name of that.
    pub start: String,
    /// The first time, such as `2026-01-31 12:00`.
    pub at: String,
    /// In place of the tenant's.
    pub time_zone: String,
    /// At the same time on the clock.
    pub repeat: Repeat,
    /// The last day, such as `2026-12-31`.
    pub until: String,
    /// It starts nothing.
    pub disabled: bool,
}

/// A start by a call to a number, or by a five-tone call. Give one of `called` and `five_tone`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = AlertTrigger)]
#[non_exhaustive]
pub struct Trigger {
    /// Of what it starts.
    pub kind: AlertKind,
    /// The name of that.
    pub start: String,
    /// The caller's number; for five-tone, the number or label of the leg that carries the radio channel.
    #[serde(deserialize_with = "word")]
    pub from: String,
    /// The number that is dialled.
    #[serde(deserialize_with = "word")]
    pub called: String,
    /// The address that is heard.
    #[serde(deserialize_with = "word")]
    pub five_tone: String,
}

/// A program that triggers by weblink. Its name is its `log_user`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = AlertWeblink)]
#[non_exhaustive]
pub struct Weblink {
    /// Its `log_epass`. Only a hash of it is kept, and that is never shown.
    pub epass: String,
    /// An alarm is raised when it has made no request for twice this long; with 0, never.
    pub ping_s: u32,
}

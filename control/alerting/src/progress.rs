//! How far a run, and each of its recipients, has come. This is what is stored and shown.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Millis;
use crate::model::{AlertKind, is_default};

/// Where a recipient is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = RecipientStage)]
#[non_exhaustive]
pub enum Stage {
    /// For a channel, or for the scenario's step.
    #[default]
    Waiting,
    /// A phone is being rung.
    Calling,
    /// Between attempts or rounds.
    Paused,
    /// They are asked for their PIN.
    Pin,
    /// They hear the message.
    Message,
    /// They are asked to confirm.
    Confirming,
    /// Their voice is being recorded.
    Recording,
    /// Their call is ending.
    Leaving,
    /// They are in the room.
    InConference,
    /// Nothing more happens on the phone.
    Done,
}

/// How it ended for a recipient.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = RecipientOutcome)]
#[non_exhaustive]
pub enum Outcome {
    /// They have the message, and have answered as the scheme asks.
    Ok,
    /// Every attempt was made.
    Exhausted,
    /// The run ended while they were being tried.
    Interrupted,
    /// They are disabled, absent or on a call-out.
    Disabled,
    /// The run ended before their first attempt.
    NotNotified,
}

/// A way besides a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum Medium {
    Email,
    Sms,
    Pager,
}

impl Medium {
    /// Every one.
    pub const ALL: [Self; 3] = [Self::Email, Self::Sms, Self::Pager];

    /// Such as `email`.
    pub fn name(self) -> &'static str {
        ["email", "sms", "pager"][self as usize]
    }
}

/// Whether a message has been handed over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum DeliveryState {
    Pending,
    Sent,
    Failed,
}

/// The message by one medium.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Delivery {
    /// Which.
    pub medium: Medium,
    /// How far it is.
    pub state: DeliveryState,
    /// How often it has failed.
    pub failures: u32,
    /// Why it did the last time.
    pub error: String,
}

/// One recipient's state.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Progress {
    /// Where they are.
    pub stage: Stage,
    /// Once it is certain.
    pub outcome: Option<Outcome>,
    /// What last happened, such as `busy` or `wrong PIN`.
    pub reason: String,
    /// They have confirmed, or heard all of a message that needs no confirming.
    pub confirmed: bool,
    /// The index of the phone that is, or was last, tried.
    pub phone: usize,
    /// How many calls they have had.
    pub calls: u32,
    /// When it last changed.
    pub at: Millis,
    /// Of the last call that they answered.
    #[serde(skip_serializing_if = "is_default")]
    pub recording: Option<String>,
    /// Where in that their voice confirmation begins.
    #[serde(skip_serializing_if = "is_default")]
    pub voice_at_ms: Option<Millis>,
    /// By the other media.
    #[serde(skip_serializing_if = "is_default")]
    pub deliveries: Vec<Delivery>,
    /// Those that were made on this phone, and of all phones.
    pub(crate) attempts: u32,
    pub(crate) rounds: u32,
    /// When the pause, or the ringing, is over.
    pub(crate) due: Option<Millis>,
}

/// Where a run is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = RunState)]
#[non_exhaustive]
pub enum State {
    /// It is under way.
    #[default]
    Running,
    /// Enough have confirmed; or a conference had two members.
    Succeeded,
    /// All was tried, and too few have.
    Completed,
    /// Its time ran out.
    TimedOut,
    /// Somebody stopped it.
    Stopped,
}

/// How many recipients have each outcome.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[schema(as = RunCounts)]
#[allow(missing_docs)]
#[non_exhaustive]
pub struct Counts {
    pub recipients: usize,
    /// Of those that are `ok`.
    pub confirmed: usize,
    pub ok: usize,
    pub exhausted: usize,
    pub interrupted: usize,
    pub disabled: usize,
    pub not_notified: usize,
}

impl Counts {
    /// Those who have no outcome yet.
    pub fn open(&self) -> usize {
        self.recipients - self.ok - self.exhausted - self.interrupted - self.disabled - self.not_notified
    }

    pub(crate) fn add(&mut self, progress: &Progress) {
        self.confirmed += usize::from(progress.confirmed);
        match progress.outcome {
            Some(Outcome::Ok) => self.ok += 1,
            Some(Outcome::Exhausted) => self.exhausted += 1,
            Some(Outcome::Interrupted) => self.interrupted += 1,
            Some(Outcome::Disabled) => self.disabled += 1,
            Some(Outcome::NotNotified) => self.not_notified += 1,
            None => {}
        }
    }
}

/// A run, without its recipients.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// 32 hexadecimal digits.
    pub id: String,
    /// What a weblink client knows it by.
    pub key: String,
    /// Whose it is.
    pub tenant: String,
    /// What was started.
    pub kind: AlertKind,
    /// The name of that.
    pub name: String,
    /// Who or what started it.
    pub cause: String,
    /// Its message, in the tenant's language.
    pub text: String,
    /// When it began.
    pub started_at: Millis,
    /// When it stopped running.
    pub ended_at: Option<Millis>,
    /// Where it is.
    pub state: State,
    /// Its outcomes so far.
    pub counts: Counts,
    /// How many of a scenario's steps have begun.
    pub steps_begun: usize,
    /// The most that were in its conference at once.
    pub(crate) peak: usize,
    /// Its last call and message are done with.
    pub is_over: bool,
}

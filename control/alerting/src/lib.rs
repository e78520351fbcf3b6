//! Alerting: ring many people, hear them confirm, escalate, and trigger it from anywhere.
//!
//! Nothing here touches a socket, a file or a clock. A [`Centre`] is given events and the time, and gives [`Command`]s
//! to carry out and [`Change`]s to store. So a run of hours is tested in microseconds.

mod centre;
mod checks;
mod command;
mod editing;
pub mod lists;
mod message;
pub mod model;
pub mod parameters;
mod phone_number;
mod plan;
mod progress;
mod renaming;
mod run;
mod schedule;
pub mod speech;

pub use self::centre::{Centre, Config, Flow};
pub use self::command::{CallId, Change, Command, Ending, Keys, Parcel};
pub use self::editing::{Editor, Kind, Standing};
pub use self::message::{Clip, Part, PartKind};
pub use self::plan::{Person, Plan, Start};
pub use self::progress::{Counts, Delivery, DeliveryState, Medium, Outcome, Progress, Stage, State, Summary};
pub use self::run::Run;

/// Milliseconds since 1970.
pub type Millis = i64;
/// One second.
pub const SECOND: Millis = 1000;
const MINUTE: Millis = 60 * SECOND;

/// Finds a time zone by its name.
pub type Zones = fn(&str) -> Option<jiff::tz::TimeZone>;

/// Why something was not done.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// What was given cannot be used.
    #[error("{0}")]
    Invalid(String),
    /// There is no such thing, as far as whoever asks may know.
    #[error("{0}")]
    NotFound(String),
    /// Whoever asks may not.
    #[error("{0}")]
    Forbidden(String),
    /// The same scheme, scenario or conference is under way.
    #[error("{0}")]
    AlreadyRunning(String),
    /// The tenant has as many runs as it may.
    #[error("{0}")]
    TooMany(String),
}

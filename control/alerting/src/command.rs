//! What a [`crate::Centre`] asks of its owner, and what it is told of calls.

use std::sync::Arc;

use crate::{Clip, Medium, Millis, Plan, Progress, Summary};

/// A call. Those that the centre places are numbered from 1; its owner numbers the others from 2^62.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CallId(pub u64);

/// Keys to collect after a prompt, which the first of them stops. `#` ends them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Keys {
    /// It ends after so many.
    pub most: usize,
    /// How long the first is waited for.
    pub timeout_s: u32,
    /// They must be kept out of recordings and events.
    pub is_secret: bool,
}

/// Why a call is over.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// The phone, or the way to it, is in use. It is worth another attempt.
    Busy,
    /// Either side hung up, or it rang out.
    Cleared,
    /// It cannot be reached, for this reason.
    Failed(String),
    /// The server has no room for it now. This costs no attempt.
    NoRoom,
}

/// Messages to hand over by one medium. Only pages come several at a time.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Parcel {
    /// Of their run.
    pub plan: Arc<Plan>,
    /// By which.
    pub medium: Medium,
    /// Indices of the plan's people.
    pub people: Vec<usize>,
}

/// Something to do.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Command {
    /// Make the sounds of [`Plan::needs`], and report with `handle_prepared`. Nobody is rung before theirs are made.
    Prepare(Arc<Plan>),
    /// `handle_ended` must follow, after `handle_answered` or without.
    Dial {
        /// Its id from now on.
        call: CallId,
        /// Whom.
        number: String,
        /// The number, the name and the SIP host to show; each may be empty.
        caller: [String; 3],
        /// It must be recorded, whatever else is.
        record: bool,
    },
    /// `handle_played` follows, unless the call ends.
    Play {
        /// To whom.
        call: CallId,
        /// The run that its clips were prepared for; a menu has none.
        plan: Option<Arc<Plan>>,
        /// In order.
        clips: Vec<Clip>,
        /// What to collect.
        keys: Option<Keys>,
        /// It tells the party that they are done, so the changes so far should be stored first.
        is_receipt: bool,
    },
    /// Put it into the conference with this name.
    Join(CallId, String),
    /// End it, ringing or answered. The flag is as `is_receipt`.
    HangUp(CallId, bool),
    /// `handle_sent` must follow.
    Send(Parcel),
    /// Raise an alarm: its name, its subject and its message.
    Raise(&'static str, String, String),
    /// End an alarm.
    Clear(&'static str, String),
}

/// Something to store, so that a run outlives the process.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Change {
    /// A run has begun.
    Plan(Arc<Plan>),
    /// A run has followed a change of the set-up.
    Amended(Arc<Plan>),
    /// The run's id, and one of its recipients.
    Progress(String, usize, Progress),
    /// A run has begun, escalated or ended.
    Summary(Summary),
    /// A run is no longer kept.
    Forgotten(String),
    /// Every schedule has been followed up to this time.
    Clock(Millis),
}

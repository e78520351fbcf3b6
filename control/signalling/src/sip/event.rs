//! What the tracker says about calls.

use super::Location;
use crate::sdp::Sdp;

/// Names a call for as long as the tracker lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CallKey(pub(super) u64);

/// One end of a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Party {
    /// Who sent the first INVITE.
    Caller,
    /// Who got it.
    Called,
}

impl Party {
    /// The opposite end.
    #[must_use]
    pub fn other(self) -> Self {
        if self == Self::Caller { Self::Called } else { Self::Caller }
    }
}

/// How signalling ended a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// By BYE.
    HungUp,
    /// It was refused or cancelled.
    Failed,
}

/// One fact about a call. `Opened` is its first and `Closed` its last; a repeated message says nothing again, except
/// `Described`.
#[derive(Clone, Debug, PartialEq)]
#[allow(missing_docs, reason = "each variant's comment covers its fields")]
#[non_exhaustive]
pub enum Event {
    /// A call was first seen.
    Opened { call_id: String, caller: Option<String>, called: Option<String> },
    /// The first INVITE's From tag; again with the To tag of whoever answered.
    Dialog { from_tag: String, to_tag: Option<String> },
    /// A party said where it takes media. `fork` numbers the To tags.
    Described { party: Party, fork: u8, sdp: Sdp },
    /// The first INVITE was accepted.
    Answered,
    /// The final response to the first INVITE.
    Outcome { status: u16, reason: String },
    /// A party put the call on hold, or took it off.
    Hold { party: Party, held: bool },
    /// A key came in an INFO.
    Key { party: Party, key: char, duration_ms: u32 },
    /// A REFER named this target.
    Transfer { target: String },
    /// Who took the call.
    Agent { name: String },
    /// Call control's name for the conversation.
    ControlId { id: String },
    /// One of the headers that are kept.
    Header { name: String, value: String },
    /// Where the caller is.
    Location(Location),
    /// A BYE came. Media that is on its way still belongs to the call.
    Ending,
    /// It ended `at`, and nothing more will be said.
    Closed { at: u64, ending: Ending },
}

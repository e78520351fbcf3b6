//! What is kept of each call, and of how agents spent their time. Reports are made from these alone.
//!
//! A record is one centre's handling of a call, up to the end of one agent's part in it. So a call that overflows has a
//! record in each centre that it was offered to, and one that is transferred has another for the next agent. They share
//! [`CallRecord::conversation`], and only the first is of [`Kind::Incoming`].

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::lists::Level;

/// How a call came to the centre.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Kind {
    /// A caller dialled a line that leads to a queue.
    #[default]
    Incoming,
    /// Another centre offered it; see [`CallRecord::overflow_from`].
    Overflow,
    /// It was handed on to this queue or agent, or came back because whoever had it was cut off.
    Transferred,
    /// An agent called this queue into a conference.
    Consultation,
    /// An agent placed it.
    Outgoing,
    /// It was for an agent's own phone.
    Direct,
}

/// What became of a call.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Outcome {
    /// It was answered, and ended at the agent's position.
    Completed,
    /// It was answered, and then handed on: the last of [`CallRecord::transfers`] says where.
    Transferred,
    /// Another centre or a control room answered it: the last of [`CallRecord::overflows`] says which.
    Overflowed,
    /// The caller hung up before anyone answered.
    Abandoned,
    /// The black list ended it.
    Blocked,
    /// Nobody could take it, and it ended with an announcement.
    Announced,
    /// It was given back to the centre that offered it.
    Refused,
    /// An outgoing call was not taken, or the server stopped before anyone answered.
    #[default]
    Failed,
}

/// The kind of place that a call is sent to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Destination {
    /// A queue, or agents of another role.
    Queue,
    /// An agent, or another phone or conference of this centre.
    Internal,
    /// Another centre.
    Centre,
    /// A service's own control room.
    ControlRoom,
    /// Any other number.
    External,
}

/// One time that a call was sent on, by overflow or by an agent.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Handover {
    /// When.
    pub at: Timestamp,
    /// The kind of place.
    pub destination: Destination,
    /// The number, or the name of the centre or group.
    pub to: String,
    /// The service that it belongs to, if the dial plan or the agent's group names one.
    pub service: Option<String>,
    /// Whether the call stayed there.
    pub is_taken: bool,
}

impl Handover {
    /// One that has not been taken yet.
    pub fn new(at: Timestamp, destination: Destination, to: String) -> Self {
        Self { at, destination, to, service: None, is_taken: false }
    }
}

/// A stretch of time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Span {
    /// Its start.
    pub from: Timestamp,
    /// Its end.
    pub until: Timestamp,
}

/// One call. A later record with the same `id` replaces an earlier one, as when it is classified afterwards.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct CallRecord {
    /// Unique among all centres.
    pub id: String,
    /// The same in all records of one call, in all centres. Its recordings have it as a control id.
    pub conversation: String,
    /// The SIP Call-ID. It is as secret as `caller`.
    pub call_id: String,
    /// How it came.
    pub kind: Kind,
    /// The centre that made the record.
    pub centre: String,
    /// The line, such as 112.
    pub line: Option<String>,
    /// The service whose call it is.
    pub service: Option<String>,
    /// Where the caller is.
    pub region: Option<String>,
    /// The network's routing number, which was split from the caller's.
    pub routing_number: Option<String>,
    /// The queue that it entered.
    pub queue: Option<String>,
    /// The caller's number, in full even if `is_masked`.
    pub caller: Option<String>,
    /// The number that was dialled.
    pub called: Option<String>,
    /// Only those who may see masked numbers are to be shown `caller` and `call_id`.
    pub is_masked: bool,
    /// When it arrived.
    pub offered_at: Timestamp,
    /// When it first had to wait.
    pub queued_at: Option<Timestamp>,
    /// When the last attempt began to ring. A call that waited was in the queue until then, or else until its end.
    pub rung_at: Option<Timestamp>,
    /// When someone answered: an agent, or with [`Outcome::Overflowed`] someone elsewhere.
    pub answered_at: Option<Timestamp>,
    /// When it ended or was handed on.
    pub ended_at: Timestamp,
    /// The most other calls that were waiting in its queue, when it arrived or began to wait.
    pub queue_length: u32,
    /// The agents who were rung and did not answer.
    pub missed_by: Vec<String>,
    /// When it was on hold.
    pub holds: Vec<Span>,
    /// Where its agent sent it, or tried to.
    pub transfers: Vec<Handover>,
    /// Whom its agent called in. It was a conference if any of them is taken.
    pub conferences: Vec<Handover>,
    /// The centre that offered it.
    pub overflow_from: Option<String>,
    /// Where it was offered for lack of a free agent, in order.
    pub overflows: Vec<Handover>,
    /// What became of it.
    pub outcome: Outcome,
    /// The final SIP status: 200 if it was answered, 487 if it was abandoned.
    pub status: u16,
    /// The Q.850 cause of its end.
    pub cause: u8,
    /// The agent who answered or placed it.
    pub agent: Option<String>,
    /// The group for which that agent took it.
    pub group: Option<String>,
    /// That agent's phone.
    pub phone: Option<String>,
    /// What the agent said it was.
    pub classification: Option<String>,
    /// The level at which the caller is on the black list of `service`.
    pub black_list: Option<Level>,
    /// The caller is on the white list of `service`. No other service may learn of that, in a sum or otherwise.
    pub is_white_listed: bool,
    /// The ids of its recordings, in order.
    pub recordings: Vec<String>,
}

/// What an agent who is signed in is doing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum State {
    /// Free for a call.
    Ready,
    /// Being offered one.
    Ringing,
    /// In one.
    Talking,
    /// Finishing one.
    WrapUp,
    /// At other work, by choice.
    #[default]
    Busy,
    /// Away, by choice.
    Pause,
    /// Left out for a while, for not answering.
    Missed,
    /// Would be ready, but the phone is not registered.
    NoPhone,
}

/// A time that an agent spent in one state. It is made when that ends.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Spell {
    /// The centre at which the agent was signed in.
    pub centre: String,
    /// Who.
    pub agent: String,
    /// That centre's region.
    pub region: Option<String>,
    /// The agent's first group.
    pub group: Option<String>,
    /// That group's service.
    pub service: Option<String>,
    /// The agent's further groups.
    pub other_groups: Vec<String>,
    /// Their services.
    pub other_services: Vec<String>,
    /// The agent's phone.
    pub phone: String,
    /// The state.
    pub state: State,
    /// Why, for [`State::Busy`] and [`State::Pause`].
    pub reason: Option<String>,
    /// Its start.
    pub from: Timestamp,
    /// Its end.
    pub until: Timestamp,
}

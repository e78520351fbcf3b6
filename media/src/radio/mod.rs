//! Radio: legs that speak only now and then, and hear a chosen few others.
//!
//! Base stations, consoles and patches are legs with a [`RadioPlan`]. Each has a squelch, behind which its audio passes
//! one jitter buffer, however many listen. Every 20 ms a leg is sent the sum of those that it hears, or nothing if they
//! are all silent. A console's audio comes and goes through a [`Pipe`].

mod message;
mod pipe;
mod port;
mod receiver;

use tocsin_dsp::tones::ToneSystem;

pub use self::message::{FRAME, Message, Packetiser};
pub use self::pipe::{Bell, Parcel, Pipe};
pub(crate) use self::port::Port;
pub use self::port::level_of;
use crate::{LegId, Tap};

/// How a leg shows that it has something to say.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Squelch {
    /// By sending audio, until it sends [`Message::Release`].
    Signalled,
    /// By being louder than so many dBm0, until it has not been for so many milliseconds.
    Voice(f32, u32),
}

/// A leg's part in radio. Its squelch, system and mailbox are those of its first plan. It is sent G.711.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct RadioPlan {
    /// When it is heard.
    pub squelch: Squelch,
    /// Makes it a station, which listens for calls in this system. A station keeps its last seconds until it has a
    /// track, so that a recording which is opened for a transmission has the start of it.
    pub system: Option<ToneSystem>,
    /// Where its [`Message`]s go. Its peer is sent [`Message::Release`] at the end of each transmission.
    pub mailbox: Option<Pipe>,
    /// The radio legs on its shard that it hears.
    pub hears: Vec<LegId>,
    /// It is sent audio even while they are silent.
    pub is_keyed: bool,
    /// Nothing is kept of it for a later recording.
    pub is_off_record: bool,
    /// The track for what it is sent.
    pub sent: Option<Tap>,
}

impl RadioPlan {
    /// Hears nobody.
    pub fn new(squelch: Squelch) -> Self {
        Self {
            squelch,
            system: None,
            mailbox: None,
            hears: Vec::new(),
            is_keyed: false,
            is_off_record: false,
            sent: None,
        }
    }
}

//! What the two ends of a line must agree on.

use super::SECOND;

/// Which end of the line. In QSIG, the network side is the master, or side A.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// The subscriber's equipment.
    User,
    /// The exchange.
    Network,
}

impl Side {
    /// The far end's.
    pub fn other(self) -> Self {
        if self == Self::User { Self::Network } else { Self::User }
    }
}

/// The variant of Q.931.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dialect {
    /// DSS1, between a subscriber and a public exchange.
    EuroIsdn,
    /// Between two private exchanges.
    Qsig,
}

/// How messages name a timeslot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Numbering {
    /// By its own number: 1 to 15, and 17 to 31.
    #[default]
    Timeslots,
    /// From 1 to 30, so that channel 16 is timeslot 17.
    Logical,
}

impl Numbering {
    pub(super) fn timeslot(self, channel: u8) -> u8 {
        channel + u8::from(self == Self::Logical && channel >= 16)
    }

    pub(super) fn channel(self, timeslot: u8) -> u8 {
        timeslot - u8::from(self == Self::Logical && timeslot > 16)
    }
}

/// The settings of an [`Endpoint`](super::Endpoint).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Profile {
    /// This end.
    pub side: Side,
    /// The variant.
    pub dialect: Dialect,
    /// How timeslots are named.
    pub numbering: Numbering,
    /// A bit for each timeslot that calls may use.
    pub timeslots: u32,
    /// How long the next digit of a number is awaited (T302), in nanoseconds.
    pub digit_timeout: u64,
}

impl Profile {
    /// With all thirty timeslots.
    pub fn new(side: Side, dialect: Dialect) -> Self {
        Self { side, dialect, numbering: Numbering::default(), timeslots: 0xfffe_fffe, digit_timeout: 10 * SECOND }
    }
}

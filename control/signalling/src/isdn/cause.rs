//! The causes of ITU-T Q.850 that the basic call gives by itself.

/// The far end chose a timeslot that cannot be used.
pub(super) const CHANNEL_UNACCEPTABLE: u8 = 6;
/// It rang, and nobody answered.
pub const NO_ANSWER: u8 = 19;
/// The line is down.
pub const OUT_OF_ORDER: u8 = 27;
/// The number cannot be dialled.
pub(super) const INVALID_NUMBER: u8 = 28;
pub(super) const STATUS_ENQUIRY: u8 = 30;
/// No cause was given.
pub const UNSPECIFIED: u8 = 31;
/// Every timeslot is in use.
pub(super) const NO_CHANNEL: u8 = 34;
/// The line was restarted, or one end has forgotten the call.
pub const TEMPORARY_FAILURE: u8 = 41;
/// The timeslot that was insisted on is in use.
pub(super) const CHANNEL_BUSY: u8 = 44;
/// The call is not one for A-law audio.
pub(super) const BEARER_NOT_IMPLEMENTED: u8 = 65;
pub(super) const UNKNOWN_CALL: u8 = 81;
/// The timeslot that was insisted on is not on this line.
pub(super) const NO_SUCH_CHANNEL: u8 = 82;
pub(super) const ELEMENT_MISSING: u8 = 96;
pub(super) const UNKNOWN_MESSAGE: u8 = 97;
pub(super) const WRONG_STATE: u8 = 101;
/// The far end did not reply in time.
pub(super) const TIMER_EXPIRED: u8 = 102;

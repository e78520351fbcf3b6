//! RTP and RTCP on the wire, and the state that RFC 3550 keeps for a stream. Free of I/O.

pub(crate) mod outgoing;
pub(crate) mod packet;
pub(crate) mod reception;
pub(crate) mod report;
pub(crate) mod telephone_event;

//! The ng protocol and SDP.

//! The real-time plane.

mod conference;
mod srtp;

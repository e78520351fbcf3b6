//! Rooms on virtual time, with phones whose packets arrive when a test says.

mod controls;
mod formats;
mod mixing;
mod rig;
mod timing;

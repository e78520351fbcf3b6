//! Alerting on virtual time.

mod calls;
mod fuzz;
mod rig;
mod runs;
mod setup;
mod speech;
mod triggers;

//! Plans, channels and consoles, on virtual time.

mod channels;
mod chaos;
mod consoles;
mod links;
mod plans;
mod rig;

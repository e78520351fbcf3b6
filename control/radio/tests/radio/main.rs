//! Plans, channels and consoles, on virtual time.

mod channels;
mod chaos;
mod consoles;
mod fuzz;
mod links;
mod plans;
mod rig;

//! The recorder through its public interface, on real files. Arrival times are made up, so a long call takes no time.

mod catalog;
mod export;
mod hot_path;
mod lanes;
mod rig;
mod streams;
mod verify;

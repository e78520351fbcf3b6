//! Tests of the built binary, through real sockets and real processes.

mod archive;
mod durability;
mod tones_cli;

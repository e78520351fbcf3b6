//! Tests of the built binary, through real sockets and real processes.
//!
//! The servers inherit `TOCSIN_BACKEND`, so that the same tests run on io_uring and on epoll.

mod alerting;
mod api;
mod archive;
mod bad_input;
mod capture;
mod conference;
mod durability;
mod e1;
mod forks;
mod formats;
mod fuzz;
mod install;
mod kamailio;
mod keys;
mod limits;
mod monitoring;
mod ng;
mod overload;
mod pages;
mod plan;
mod playing;
mod radio;
mod relay;
mod reports;
mod restart;
mod routing;
mod search;
mod sip;
mod soak;
mod srtp;
mod startup;
mod strangers;
mod tiers;
mod tones_cli;
mod transcoding;
mod wildcard;
mod xdp;

use tocsin_testkit::{Launcher, Server};

fn launcher() -> Launcher {
    Launcher::new(env!("CARGO_BIN_EXE_tocsin"))
}

fn server() -> Server {
    launcher().start()
}

//! Phones, clients and a server process, for the tests, the benchmarks and the demo.
//!
//! Everything here talks to loopback only, and panics with a plain message when the server does not do its part.

pub mod audio;
pub mod browser;
pub mod capture;
mod certificate;
pub mod crew;
pub mod e1;
pub mod history;
mod http;
pub mod ldap;
mod ng;
mod phone;
pub mod postgres;
pub mod process;
pub mod radio;
mod rtpengine;
pub mod s3;
mod server;
pub mod sip;
mod tos;

use std::time::{Duration, Instant};

pub use certificate::Certificate;
pub use http::{Events, Http, Reply};
pub use ng::{Call, Ng};
pub use phone::{Packet, Phone};
pub use rtpengine::Rtpengine;
pub use server::{Launcher, Server};
pub use tos::TosReader;

/// Long enough for anything on a busy machine.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// Asks `probe` until it has something, and panics with `what` if that takes too long.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        match probe() {
            Some(found) => return found,
            None if Instant::now() > deadline => panic!("gave up waiting for {what}"),
            None => std::thread::sleep(Duration::from_millis(20)),
        }
    }
}

//! A network namespace of one's own, which takes no root, and a cable in it from a switch to a mirror port.

use std::os::fd::{AsRawFd, OwnedFd};
use std::process::Command;
use std::time::{Duration, Instant};

use nix::sys::socket::{AddressFamily, MsgFlags, SockFlag, SockType, bind, send, socket};

use super::Frame;
use crate::process::program;

const INSIDE: &str = "IN_TOCSIN_TEST_NAMESPACE";

/// Whether this process was started by [`again`].
pub fn is_inside() -> bool {
    std::env::var_os(INSIDE).is_some()
}

/// This program once more, in a new namespace that has only loopback, and mounts of its own.
pub fn again() -> Command {
    let mut command = Command::new("unshare");
    command
        .args(["--user", "--map-root-user", "--net", "--mount"])
        .arg(std::env::current_exe().expect("a path"))
        .env(INSIDE, "1");
    command
}

/// Runs the calling test's `body` in a new namespace.
pub fn test(body: impl FnOnce()) {
    if is_inside() {
        ip("link set lo up");
        return body();
    }
    let name = std::thread::current().name().expect("a test's thread").to_owned();
    let output = again().args(["--exact", &name, "--nocapture"]).output().expect("unshare; `make test` installs it");
    let said = [output.stdout, output.stderr].map(|bytes| String::from_utf8_lossy(&bytes).into_owned()).concat();
    assert!(output.status.success() && said.contains("1 passed"), "in its namespace:\n{said}");
}

/// Runs `ip`, and refuses to outside the namespace.
pub fn ip(arguments: &str) {
    assert!(is_inside(), "interfaces are changed only inside a namespace");
    let status = Command::new(program("ip")).args(arguments.split(' ')).status();
    assert!(status.expect("ip; `make test` installs it").success(), "ip {arguments}");
}

/// The switch's end of a veth pair.
pub struct Cable(OwnedFd);

impl Cable {
    /// Makes the interface `port`, for a tap to listen on.
    pub fn to(port: &str) -> Self {
        let switch = format!("{port}-switch");
        ip(&format!("link add {port} mtu 9000 type veth peer name {switch} mtu 9000"));
        ip(&format!("link set {port} up"));
        ip(&format!("link set {switch} up"));
        let interfaces = nix::ifaddrs::getifaddrs().expect("the interfaces");
        let mut addresses = interfaces.filter(|it| it.interface_name == switch).filter_map(|it| it.address);
        let address = addresses.find_map(|address| address.as_link_addr().copied()).expect("a link address");
        let socket = socket(AddressFamily::Packet, SockType::Raw, SockFlag::SOCK_CLOEXEC, None).expect("a raw socket");
        bind(socket.as_raw_fd(), &address).expect("our own interface");
        Self(socket)
    }

    /// Sends one Ethernet frame.
    pub fn send(&self, frame: &[u8]) {
        send(self.0.as_raw_fd(), frame, MsgFlags::empty()).expect("the cable takes the frame");
    }

    /// Sends frames as far apart as their times are.
    pub fn play(&self, frames: &[Frame]) {
        let start = Instant::now();
        for (at, frame) in frames {
            std::thread::sleep(Duration::from_micros(at - frames[0].0).saturating_sub(start.elapsed()));
            self.send(frame);
        }
    }
}

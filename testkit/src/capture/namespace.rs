//! A network namespace of one's own, which takes no root, and cables in it: to a mirror port, or to another host.

use std::fs::File;
use std::io::{Read, Write};
use std::net::Ipv4Addr;
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::socket::{AddressFamily, MsgFlags, SockFlag, SockType, bind, send, socket};

use super::Frame;
use crate::process::program;

const INSIDE: &str = "IN_TOCSIN_TEST_NAMESPACE";

/// Whether this process was started by [`again`].
pub fn is_inside() -> bool {
    std::env::var_os(INSIDE).is_some()
}

fn again_with(options: &[&str]) -> Command {
    let mut command = Command::new("unshare");
    command.args(options).args(["--net", "--mount"]).arg(std::env::current_exe().expect("a path")).env(INSIDE, "1");
    command
}

/// This program once more, in a new namespace that has only loopback, and mounts of its own.
pub fn again() -> Command {
    again_with(&["--user", "--map-root-user"])
}

/// The same with the machine's own root, which BPF takes. `None` for a process that lacks those rights.
pub fn again_as_root() -> Option<Command> {
    use rustix::thread::CapabilitySet;
    let is_outermost = std::fs::read_to_string("/proc/self/uid_map").is_ok_and(|map| map.contains("4294967295"));
    let needed = CapabilitySet::SYS_ADMIN | CapabilitySet::NET_ADMIN | CapabilitySet::NET_RAW | CapabilitySet::BPF;
    let has_rights = rustix::thread::capabilities(None).is_ok_and(|sets| sets.effective.contains(needed));
    (is_outermost && has_rights).then(|| again_with(&[]))
}

/// Runs the calling test's `body` in a new namespace.
pub fn test(body: impl FnOnce()) {
    test_through(Some(again()), body);
}

/// The same as the machine's root. Anybody else is told that the test is skipped.
pub fn test_as_root(body: impl FnOnce()) {
    test_through(again_as_root(), body);
}

fn test_through(command: Option<Command>, body: impl FnOnce()) {
    if is_inside() {
        ip("link set lo up");
        return body();
    }
    let name = std::thread::current().name().expect("a test's thread").to_owned();
    // Not `eprintln`, which the harness would swallow.
    let Some(mut command) = command else { return drop(writeln!(std::io::stderr(), "SKIPPED {name}: it takes root")) };
    let output = command.args(["--exact", &name, "--nocapture"]).output().expect("unshare; `make test` installs it");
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

/// Another host, in a namespace of its own, at the far end of a veth pair.
pub struct Neighbour(File);

impl Neighbour {
    /// Our end of the pair.
    pub const INTERFACE: &str = "lan";
    /// Our address.
    pub const NEAR: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
    /// The neighbour's, on its interface `far`.
    pub const FAR: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);

    /// Makes the host and the link.
    pub fn connect() -> Self {
        let mut holder = Command::new("unshare");
        let holder = holder.args(["--net", "sh", "-c", "echo; exec cat"]).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut holder = holder.spawn().expect("unshare; `make test` installs it");
        holder.stdout.take().expect("a pipe").read_exact(&mut [0]).expect("a second namespace");
        let neighbour = Self(File::open(format!("/proc/{}/ns/net", holder.id())).expect("its namespace"));
        ip(&format!("link add {} type veth peer name far netns {}", Self::INTERFACE, holder.id()));
        holder.wait().expect("it ends with its input");
        let set_up = |interface: &str, address: Ipv4Addr| {
            ip(&format!("address add {address}/24 dev {interface}"));
            ip(&format!("link set {interface} up"));
        };
        set_up(Self::INTERFACE, Self::NEAR);
        neighbour.run(|| set_up("far", Self::FAR));
        neighbour
    }

    /// Does `work` on that host. Sockets that it opens stay there.
    pub fn run<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let there = || {
            rustix::thread::move_into_link_name_space(self.0.as_fd(), None).expect("a namespace of our own");
            work()
        };
        std::thread::scope(|scope| scope.spawn(there).join()).unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

//! Debian's rtpengine, on loopback, as a peer to talk to and to measure against.

use std::net::Ipv4Addr;
use std::process::Command;

use tempfile::TempDir;

use crate::process::{Process, free_port, program};
use crate::{Ng, wait_for};

/// A running rtpengine, with one thread and no kernel module. It is killed when dropped.
pub struct Rtpengine {
    /// A client of its ng socket.
    pub ng: Ng,
    /// Its process.
    pub process: Process,
    _recordings: TempDir,
}

impl Rtpengine {
    /// Starts it through `wrapper`, such as `taskset -c 0`. Two that run at once need different addresses for `media`,
    /// since they would share ports unawares.
    pub fn start(media: impl Into<Ipv4Addr>, wrapper: &[String]) -> Self {
        let folder = tempfile::tempdir().expect("a temporary folder");
        let ng = Ng::new((Ipv4Addr::LOCALHOST, free_port()).into());
        let mut command = Command::new("env");
        command.args(wrapper).arg(program("rtpengine"));
        command.args([
            "--config-file=none",
            "-f",
            "-E",
            "-t",
            "-1",
            "-i",
            &media.into().to_string(),
            "-n",
            &ng.address.to_string(),
        ]);
        command.args(["-m", "10000", "-M", "30000", "--num-threads=1", "--recording-method=pcap", "--recording-dir"]);
        let mut process = Process::spawn(command.arg(folder.path()), &folder.path().join("log"));
        wait_for("rtpengine to start", || {
            assert!(process.status().is_none(), "rtpengine ended at its start");
            ng.exchange(b"1 d7:command4:pinge")
        });
        Self { ng, process, _recordings: folder }
    }
}

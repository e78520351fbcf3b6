//! What systemd is told (sd_notify(3)): that the server is ready or stopping, and that its engine still turns.

use std::env::{var, var_os};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

/// It stays open, so that running out of descriptors does not get the server killed.
static MANAGER: LazyLock<Option<(UnixDatagram, SocketAddr)>> = LazyLock::new(|| {
    let name = var_os("NOTIFY_SOCKET")?;
    let address = match name.as_bytes().strip_prefix(b"@") {
        Some(name) => SocketAddr::from_abstract_name(name),
        None => SocketAddr::from_pathname(&name),
    };
    let socket = UnixDatagram::unbound().ok()?;
    socket.set_nonblocking(true).ok()?;
    Some((socket, address.ok()?))
});

/// Returns false if it should be said again, since systemd is behind. It never waits.
pub(crate) fn notify(state: &str) -> bool {
    let Some((socket, address)) = &*MANAGER else { return true };
    !socket.send_to_addr(state.as_bytes(), address).is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock)
}

/// Without this the unit would stay "activating" for good, so it is tried until it is taken.
pub(crate) async fn notify_ready() {
    while !notify("READY=1") {
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

/// The engine feeds it, and nothing else does: a stalled disk or database is no reason to kill the calls.
pub(crate) struct Watchdog {
    every: Option<Duration>,
    due: Instant,
}

impl Watchdog {
    pub(crate) fn new() -> Self {
        let is_ours = var("WATCHDOG_PID").ok().is_none_or(|pid| pid == std::process::id().to_string());
        let limit = var("WATCHDOG_USEC").ok().and_then(|micros| micros.parse().ok()).filter(|_| is_ours);
        Self { every: limit.map(|micros| Duration::from_micros(micros) / 4), due: Instant::now() }
    }

    pub(crate) fn feed(&mut self) {
        if let Some(every) = self.every.filter(|_| Instant::now() >= self.due)
            && notify("WATCHDOG=1")
        {
            self.due = Instant::now() + every;
        }
    }
}

//! How many legs the limit on open files leaves room for.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::config::Settings;

/// For journals and the catalog.
const RESERVED: u64 = 144;
const MOST_LEGS: usize = 65_536;

/// Each open page keeps a connection or two. They must not use up the descriptors that calls need.
pub(crate) fn http_connections() -> u64 {
    (getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX) / 16).clamp(256, 2048)
}

/// Whether so many `legs` leave many of the `pairs` of ports unused.
pub(crate) fn is_short(legs: usize, pairs: usize) -> bool {
    legs < pairs * 9 / 10
}

/// Raises the limit as far as it may go, and says so if that is still too low for the media's ports.
pub(crate) fn room_for_legs(settings: &Settings) -> anyhow::Result<usize> {
    let (pairs, addresses) = (settings.media.ports.len() / 2, settings.interfaces.iter().count());
    let connections = settings.sip.listen.map_or(0, |_| settings.sip.max_connections as u64);
    let hard = getrlimit(Resource::Nofile).maximum;
    // If this is refused, the limit that is read next is the old one.
    let _ = setrlimit(Resource::Nofile, Rlimit { current: hard, maximum: hard });
    let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    let connections = connections + http_connections() + settings.radio.consoles.len() as u64;
    let legs = usize::try_from(limit.saturating_sub((RESERVED + connections).min(limit / 2).max(48)) / 2)
        .unwrap_or(usize::MAX);
    let remedy = "raise it with `ulimit -n` or systemd's LimitNOFILE";
    anyhow::ensure!(legs >= 2, "the limit of {limit} open files leaves no descriptors for a call; {remedy}");
    if is_short(legs, pairs) {
        tracing::warn!(
            "the limit of {limit} open files allows {} calls, and the ports {}; {remedy}",
            legs / 2,
            pairs / 2
        );
    }
    // One more than there are ports, so that running out of ports is reported as that.
    let legs = legs.min(pairs * addresses + 1).min(MOST_LEGS);
    // Each doubling of the kernel's table stalls a threaded process for milliseconds, so it is grown now.
    let highest = (2 * legs as u64 + RESERVED + connections).min(limit - 1);
    drop(rustix::io::fcntl_dupfd_cloexec(std::io::stderr(), highest as i32));
    Ok(legs)
}

//! What the kernel grants: open files, priority, cores, buffers and io_uring. A running server's own word counts.

use tocsin_media::Backend;

use super::{Finding, Verdict, ok, warning};
use crate::config::Settings;
use crate::descriptors;
use crate::service::{Status, may_go_first};

/// What ng, SIP and E1 ask for.
const SOCKET_BUFFER: u64 = 4 << 20;

/// A sysctl's values; none if it cannot be read.
pub(super) fn numbers(name: &str) -> Vec<u64> {
    let text = std::fs::read_to_string(format!("/proc/sys/{name}")).unwrap_or_default();
    text.split_whitespace().filter_map(|word| word.parse().ok()).collect()
}

pub(super) fn limits(settings: &Settings, server: Option<&Status>) -> Vec<Finding> {
    let whose = if server.is_some() { "the server's" } else { "this user's" };
    let (legs, pairs) = (
        server.map_or_else(|| descriptors::room_for_legs(settings), |it| Ok(it.max_legs)),
        settings.media.ports.len() / 2,
    );
    let files = match legs {
        Ok(legs) if descriptors::is_short(legs, pairs.min(settings.max_calls.saturating_mul(2))) => warning(
            format!("{whose} limit on open files allows {} calls, and the ports {}", legs / 2, pairs / 2),
            "raise it with `ulimit -n`, or with LimitNOFILE as the package's unit does",
        ),
        Ok(_) => ok(format!("{whose} limit on open files is high enough")),
        Err(error) => Finding::advised(Verdict::Failure, &error.to_string(), ""),
    };
    let priority = match server.map_or_else(may_go_first, |it| it.may_go_first) {
        true => ok("media may run before other programs"),
        false => warning(
            format!("{whose} limit on priority lets other programs delay media"),
            "allow nice -10 in limits.conf, or with LimitNICE=-10 as the package's unit does",
        ),
    };
    let (allowed, cores) = (tocsin_media::allowed_cores().map_or(1, |cores| cores.len()), &settings.media.cores);
    let cores = match allowed {
        _ if cores.len() < allowed => ok(format!("media has the cores {cores:?}, of {allowed}")),
        1 => warning("media shares the only core with the disks and the API", "give the machine a second core"),
        _ => warning("media leaves no core to the disks and the API", "take one out of media.cores"),
    };
    let buffers = numbers("net/core/rmem_max").first().map(|&most| match most < SOCKET_BUFFER {
        true => warning(
            format!("sockets may buffer only {} KB, so a burst of calls may have to be sent again", most >> 10),
            format!(
                "put `net.core.rmem_max = {SOCKET_BUFFER}` into /etc/sysctl.d/tocsin.conf, and run `sysctl --system`"
            ),
        ),
        false => ok("sockets may buffer a burst of calls"),
    });
    [files, priority, cores].into_iter().chain(buffers).collect()
}

pub(super) fn io_uring(settings: &Settings, server: Option<&Status>) -> Vec<Finding> {
    if settings.media.backend != Backend::IoUring {
        return vec![ok("it is not used, since the settings choose epoll")];
    }
    let fix = match numbers("kernel/io_uring_disabled")[..] {
        [1 | 2] => "run `sysctl -w kernel.io_uring_disabled=0`; until then calls cost more CPU",
        _ => {
            "run Linux 6.1 or later, let a container's seccomp profile pass io_uring, and raise `ulimit -l`; until \
            then calls cost more CPU"
        }
    };
    let mut findings: Vec<Finding> = tocsin_media::refused_features().into_iter().map(|it| warning(it, fix)).collect();
    match server {
        Some(server) if server.uses_io_uring => return vec![ok("the running server uses it")],
        Some(_) => findings.push(warning("the running server uses epoll, and the start of its log says why", fix)),
        None if findings.is_empty() => findings.push(ok("the kernel grants all that Tocsin uses of it")),
        None => {}
    }
    findings
}

//! Whether the listeners' ports, the media's, and the interfaces of the tap and of XDP can be had.

use std::io::ErrorKind;
use std::net::{TcpListener, UdpSocket};

use rustix::thread::CapabilitySet;

use super::{Finding, failure, kernel, ok, warning};
use crate::config::{Listener, Settings};
use crate::service::Status;

pub(super) fn check(settings: &Settings, server: Option<&Status>) -> Vec<Finding> {
    let (listeners, mut findings) = (settings.listeners(), Vec::new());
    for (index, listener) in listeners.iter().enumerate() {
        let twin = listeners[..index].iter().find(|other| collide(listener, other));
        findings.push(match twin {
            Some(twin) => failure(format!("{} is also {}", name(listener), twin.key), "give one of them another port"),
            None if server.is_some_and(|it| it.listeners.iter().any(|own| collide(listener, own))) => {
                ok(format!("{} is the running server's", name(listener)))
            }
            None => bind(listener),
        });
    }
    findings.push(media(settings));
    findings.extend(settings.capture.interfaces.iter().map(|interface| match server {
        Some(server) if server.tap.contains(interface) => ok(format!("the running server taps {interface}")),
        _ => tap(interface),
    }));
    findings.extend(settings.media.xdp.as_deref().map(|interface| xdp(interface, server)));
    findings
}

fn name(Listener { key, address, is_tcp }: &Listener) -> String {
    format!("{key}, {address} ({}),", if *is_tcp { "TCP" } else { "UDP" })
}

fn collide(one: &Listener, other: &Listener) -> bool {
    let [a, b] = [one.address, other.address];
    let is_one_host = a.ip() == b.ip() || a.ip().is_unspecified() || b.ip().is_unspecified();
    one.is_tcp == other.is_tcp && a.port() == b.port() && a.port() != 0 && is_one_host
}

fn bind(listener: &Listener) -> Finding {
    let Listener { key, address, is_tcp } = listener;
    let bound = if *is_tcp { TcpListener::bind(address).map(drop) } else { UdpSocket::bind(address).map(drop) };
    let (name, port) = (name(listener), address.port());
    match bound.map_err(|error| (error.kind(), error)) {
        Ok(()) => ok(format!("{name} is free")),
        Err((ErrorKind::AddrInUse, _)) => failure(
            format!("{name} is in use"),
            format!("stop the program that `ss -lntup sport = :{port}` names, or change {key}"),
        ),
        Err((ErrorKind::PermissionDenied, _)) => warning(
            format!("{name} is a port that this user may not take"),
            "give the server CAP_NET_BIND_SERVICE, as the package's unit does",
        ),
        Err((_, error)) => failure(
            format!("{name} cannot be had: {error}"),
            format!("set {key} to an address that `ip address` lists"),
        ),
    }
}

fn media(settings: &Settings) -> Finding {
    let (from, to) = (u64::from(*settings.media.ports.start()), u64::from(*settings.media.ports.end()));
    let said = format!("media.ports, {from}-{to}, have room for {} calls", settings.media.ports.len() / 4);
    match kernel::numbers("net/ipv4/ip_local_port_range")[..] {
        [first, last] if from <= last && first <= to => warning(
            format!("{said}, but the kernel hands {first}-{last} to other programs"),
            format!("keep media.ports below {first}, or run `sysctl -w net.ipv4.ip_local_reserved_ports={from}-{to}`"),
        ),
        _ => ok(said),
    }
}

fn exists(interface: &str) -> bool {
    let devices = std::fs::read_to_string("/proc/self/net/dev").unwrap_or_default();
    devices.lines().any(|line| line.split_once(':').is_some_and(|(name, _)| name.trim() == interface))
}

fn has(capabilities: CapabilitySet) -> bool {
    rustix::thread::capabilities(None).is_ok_and(|sets| sets.effective.contains(capabilities))
}

/// Opening the ring would show this process the traffic, and switch the interface to promiscuous mode.
fn tap(interface: &str) -> Finding {
    if !exists(interface) {
        failure(format!("there is no interface {interface:?} to tap"), "choose capture.tap from what `ip link` lists")
    } else if has(CapabilitySet::NET_RAW) {
        ok(format!("{interface} can be tapped"))
    } else {
        warning(format!("this user may not tap {interface}"), "give the server CAP_NET_RAW, as the package's unit does")
    }
}

/// Trying it would put a program on the interface.
fn xdp(interface: &str, server: Option<&Status>) -> Finding {
    match server {
        Some(server) if server.uses_xdp => ok("the running server uses XDP"),
        Some(_) => warning("the running server does without XDP", "the start of its log says why"),
        None if !exists(interface) => warning(
            format!("there is no interface {interface:?} for XDP"),
            "choose media.xdp from what `ip link` lists",
        ),
        None if has(CapabilitySet::BPF | CapabilitySet::NET_ADMIN | CapabilitySet::NET_RAW) => {
            ok(format!("this user may use XDP on {interface}"))
        }
        None => warning("this user may not use XDP", "give the server the rights that performance.md lists"),
    }
}

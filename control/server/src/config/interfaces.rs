//! The addresses that media uses.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};

use anyhow::{Context, ensure};
use serde::Deserialize;

/// One local address.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Interface {
    /// What ng's `direction` calls it. An IPv4 and an IPv6 address may share a name.
    name: Option<String>,
    pub(crate) address: IpAddr,
    /// What goes into SDP, where the server is behind a NAT.
    advertise: Option<IpAddr>,
}

impl Interface {
    fn plain(address: impl Into<IpAddr>) -> Self {
        Self { name: None, address: address.into(), advertise: None }
    }

    pub(crate) fn advertised(&self) -> IpAddr {
        self.advertise.unwrap_or(self.address)
    }
}

/// Never empty. The first is the default.
#[derive(Debug)]
pub(crate) struct Interfaces(Vec<Interface>);

impl Interfaces {
    pub(super) fn new(from_flags: Vec<IpAddr>, from_file: Vec<Interface>) -> anyhow::Result<Self> {
        let mut all =
            if from_flags.is_empty() { from_file } else { from_flags.into_iter().map(Interface::plain).collect() };
        if all.is_empty() {
            all.push(Interface::plain(Ipv4Addr::LOCALHOST));
            all.extend(UdpSocket::bind((Ipv6Addr::LOCALHOST, 0)).ok().map(|_| Interface::plain(Ipv6Addr::LOCALHOST)));
        }
        for interface in &all {
            let address = interface.address;
            ensure!(
                !interface.advertised().is_unspecified(),
                "{address} cannot go into SDP; give --rtp-ip the address that phones reach"
            );
            ensure!(
                address.is_ipv4() == interface.advertised().is_ipv4(),
                "{address} is advertised in another address family"
            );
            UdpSocket::bind((address, 0)).with_context(|| {
                format!("cannot use {address} for media; give --rtp-ip one of this machine's addresses")
            })?;
        }
        Ok(Self(all))
    }

    /// The interface called `name` in the family asked for. Where none has a name, every name means the default, so
    /// that a script written for several interfaces runs on one.
    pub(crate) fn choose(&self, name: Option<&str>, ipv6: Option<bool>) -> Result<&Interface, String> {
        let name = name.filter(|_| self.0.iter().any(|interface| interface.name.is_some()));
        let mut named =
            self.0.iter().filter(|interface| name.is_none() || interface.name.as_deref() == name).peekable();
        if named.peek().is_none() {
            return Err(format!(
                "no interface is called {:?}; add it as [[media.interface]]",
                name.unwrap_or_default()
            ));
        }
        named.find(|interface| ipv6.is_none_or(|ipv6| interface.address.is_ipv6() == ipv6)).ok_or_else(|| {
            format!(
                "Tocsin has no IPv{} address for media; add one to --rtp-ip",
                if ipv6 == Some(true) { 6 } else { 4 }
            )
        })
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Interface> {
        self.0.iter()
    }
}

//! Socket addresses as the kernel lays them out.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

/// The size of `sockaddr_in6`, which also holds a `sockaddr_in`.
pub(super) const MAX_LEN: usize = 28;

/// Writes `address` to the start of `raw`, and returns its length.
pub(super) fn write(address: SocketAddr, raw: &mut [u8; MAX_LEN]) -> u32 {
    *raw = [0; MAX_LEN];
    raw[2..4].copy_from_slice(&address.port().to_be_bytes());
    let (family, len) = match address {
        SocketAddr::V4(v4) => {
            raw[4..8].copy_from_slice(&v4.ip().octets());
            (libc::AF_INET, 16)
        }
        SocketAddr::V6(v6) => {
            raw[8..24].copy_from_slice(&v6.ip().octets());
            (libc::AF_INET6, MAX_LEN as u32)
        }
    };
    raw[..2].copy_from_slice(&(family as u16).to_ne_bytes());
    len
}

/// Flow label and scope are left out, so that the result equals an address from SDP.
pub(super) fn read(raw: &[u8]) -> Option<SocketAddr> {
    let [family_0, family_1, port_0, port_1] = *raw.first_chunk()?;
    let ip = match i32::from(u16::from_ne_bytes([family_0, family_1])) {
        libc::AF_INET => Ipv4Addr::from(*raw.get(4..)?.first_chunk::<4>()?).into(),
        libc::AF_INET6 => Ipv6Addr::from(*raw.get(8..)?.first_chunk::<16>()?).into(),
        _ => return None,
    };
    Some(SocketAddr::new(ip, u16::from_be_bytes([port_0, port_1])))
}

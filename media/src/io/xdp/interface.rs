//! What the kernel knows of an Ethernet interface.

use std::ffi::CStr;
use std::io;
use std::net::Ipv4Addr;

pub(super) struct Interface {
    pub(super) index: u32,
    pub(super) hardware: [u8; 6],
    pub(super) addresses: Vec<Ipv4Addr>,
}

impl Interface {
    pub(super) fn named(name: &str) -> io::Result<Self> {
        let (mut first, mut link, mut addresses) = (std::ptr::null_mut(), None, Vec::new());
        // SAFETY: the list is read only between its making and its freeing. An entry's name ends in a NUL, and its
        // address, if it has one, is of the type that its family says.
        unsafe {
            if libc::getifaddrs(&mut first) != 0 {
                return Err(io::Error::last_os_error());
            }
            for entry in std::iter::successors(first.as_ref(), |entry| entry.ifa_next.as_ref()) {
                // A further address may be labelled, as in `eth0:1`.
                let device = CStr::from_ptr(entry.ifa_name).to_bytes().split(|byte| *byte == b':').next();
                let address = entry.ifa_addr.as_ref().filter(|_| device == Some(name.as_bytes()));
                match address.map(|address| libc::c_int::from(address.sa_family)) {
                    Some(libc::AF_PACKET) => link = Some(entry.ifa_addr.cast::<libc::sockaddr_ll>().read_unaligned()),
                    Some(libc::AF_INET) => {
                        let address = entry.ifa_addr.cast::<libc::sockaddr_in>().read_unaligned();
                        addresses.push(Ipv4Addr::from(address.sin_addr.s_addr.to_ne_bytes()));
                    }
                    _ => {}
                }
            }
            libc::freeifaddrs(first);
        }
        match link.filter(|link| link.sll_hatype == libc::ARPHRD_ETHER) {
            None => Err(io::Error::other("`ip link` lists no such Ethernet interface")),
            Some(_) if addresses.is_empty() => Err(io::Error::other("it has no IPv4 address")),
            Some(link) => Ok(Self {
                index: link.sll_ifindex as u32,
                hardware: std::array::from_fn(|at| link.sll_addr[at]),
                addresses,
            }),
        }
    }
}

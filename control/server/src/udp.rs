//! A UDP socket that answers from the address that was asked.
//!
//! On `0.0.0.0` or `::` the kernel would pick the source of each datagram by its route. A proxy's connected socket, a
//! firewall and a NAT all drop an answer from another address.

use std::io::{self, IoSlice, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;

use nix::libc::{in_addr, in_pktinfo, in6_addr, in6_pktinfo};
use nix::sys::socket::{
    ControlMessage, ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, sendmsg, setsockopt, sockopt,
};
use tokio::io::Interest;

/// The two ends of a datagram.
#[derive(Clone, Copy)]
pub(crate) struct Ends {
    pub(crate) remote: SocketAddr,
    /// Which of the host's addresses, if the socket is on all of them.
    pub(crate) own: Option<IpAddr>,
}

pub(crate) struct Socket {
    watched: tokio::net::UdpSocket,
    /// The same socket, for calls that must not depend on what the runtime last saw of it.
    direct: UdpSocket,
    bound: IpAddr,
}

impl Socket {
    /// Call on the runtime that is to wait for it.
    pub(crate) fn new(direct: UdpSocket) -> io::Result<Self> {
        direct.set_nonblocking(true)?;
        let bound = direct.local_addr()?.ip();
        match bound {
            _ if !bound.is_unspecified() => {}
            IpAddr::V4(_) => setsockopt(&direct, sockopt::Ipv4PacketInfo, &true)?,
            // It tells of IPv4 datagrams too, by their mapped addresses.
            IpAddr::V6(_) => setsockopt(&direct, sockopt::Ipv6RecvPacketInfo, &true)?,
        }
        Ok(Self { watched: tokio::net::UdpSocket::from_std(direct.try_clone()?)?, direct, bound })
    }

    /// It can be cancelled.
    pub(crate) async fn receive(&self, buffer: &mut [u8]) -> io::Result<(usize, Ends)> {
        self.watched.async_io(Interest::READABLE, || self.try_receive(buffer)).await
    }

    /// Does not wait.
    pub(crate) fn try_receive(&self, buffer: &mut [u8]) -> io::Result<(usize, Ends)> {
        if !self.bound.is_unspecified() {
            return self.direct.recv_from(buffer).map(|(len, remote)| (len, Ends { remote, own: None }));
        }
        let (mut parts, mut control) = ([IoSliceMut::new(buffer)], nix::cmsg_space!(in6_pktinfo));
        let socket = self.direct.as_raw_fd();
        let received = recvmsg::<SockaddrStorage>(socket, &mut parts, Some(&mut control[..]), MsgFlags::empty())?;
        let own = received.cmsgs().into_iter().flatten().find_map(|message| match message {
            ControlMessageOwned::Ipv4PacketInfo(info) => Some(IpAddr::from(info.ipi_addr.s_addr.to_ne_bytes())),
            ControlMessageOwned::Ipv6PacketInfo(info) => Some(IpAddr::from(info.ipi6_addr.s6_addr).to_canonical()),
            _ => None,
        });
        let remote = received.address.and_then(|address| {
            let v4 = address.as_sockaddr_in().map(|v4| SocketAddr::from(*v4));
            v4.or_else(|| address.as_sockaddr_in6().map(|v6| SocketAddr::from(*v6)))
        });
        Ok((received.bytes, Ends { remote: remote.ok_or(io::ErrorKind::InvalidData)?, own }))
    }

    pub(crate) fn send(&self, datagram: &[u8], Ends { remote, own }: Ends) -> io::Result<()> {
        let to = match remote {
            SocketAddr::V4(v4) if self.bound.is_ipv6() => (v4.ip().to_ipv6_mapped(), v4.port()).into(),
            _ => remote,
        };
        match own.filter(|_| self.bound.is_unspecified()) {
            Some(own) if self.send_from(own, datagram, to).is_ok() => Ok(()),
            // Also where that was a broadcast address, or one that the host no longer has.
            _ => self.direct.send_to(datagram, to).map(drop),
        }
    }

    fn send_from(&self, own: IpAddr, datagram: &[u8], to: SocketAddr) -> nix::Result<usize> {
        let (socket, parts, to) = (self.direct.as_raw_fd(), [IoSlice::new(datagram)], SockaddrStorage::from(to));
        let send = |source: ControlMessage<'_>| sendmsg(socket, &parts, &[source], MsgFlags::empty(), Some(&to));
        match own {
            IpAddr::V4(own) => {
                let [ipi_spec_dst, ipi_addr] =
                    [own, Ipv4Addr::UNSPECIFIED].map(|ip| in_addr { s_addr: u32::from_ne_bytes(ip.octets()) });
                send(ControlMessage::Ipv4PacketInfo(&in_pktinfo { ipi_ifindex: 0, ipi_spec_dst, ipi_addr }))
            }
            IpAddr::V6(own) => {
                let ipi6_addr = in6_addr { s6_addr: own.octets() };
                send(ControlMessage::Ipv6PacketInfo(&in6_pktinfo { ipi6_addr, ipi6_ifindex: 0 }))
            }
        }
    }
}

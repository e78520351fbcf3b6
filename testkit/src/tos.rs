//! Reads the traffic class that a datagram came with.

use std::io::IoSliceMut;
use std::net::{Ipv4Addr, UdpSocket};
use std::os::fd::AsRawFd;

use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg, setsockopt, sockopt};

/// A UDP socket.
pub struct TosReader(UdpSocket);

impl Default for TosReader {
    fn default() -> Self {
        Self::new()
    }
}

impl TosReader {
    /// On a port of 127.0.0.1 that the kernel picks.
    pub fn new() -> Self {
        Self::on(UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).expect("a free port"))
    }

    /// On this socket.
    pub fn on(socket: UdpSocket) -> Self {
        socket.set_read_timeout(Some(crate::PATIENCE)).expect("a timeout");
        setsockopt(&socket, sockopt::IpRecvTos, &true).expect("IP_RECVTOS");
        Self(socket)
    }

    /// Its port.
    pub fn port(&self) -> u16 {
        self.0.local_addr().expect("a bound socket").port()
    }

    /// The TOS byte of the next datagram.
    pub fn next(&self) -> u8 {
        let (mut data, mut control) = ([0; 2048], nix::cmsg_space!(u32));
        let mut parts = [IoSliceMut::new(&mut data)];
        let message = recvmsg::<()>(self.0.as_raw_fd(), &mut parts, Some(&mut control), MsgFlags::empty());
        match message.expect("a datagram").cmsgs().expect("room for its TOS").next() {
            Some(ControlMessageOwned::Ipv4Tos(tos)) => tos,
            other => panic!("no TOS came with the datagram: {other:?}"),
        }
    }
}

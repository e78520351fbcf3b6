//! Binds SIP's ports, so that a fault shows before anything starts.

use std::io;
use std::net::{SocketAddr, TcpListener, UdpSocket};

use anyhow::Context;
use socket2::{Domain, Socket, Type};

use crate::config::sip::Sip;

pub(crate) struct Sockets {
    pub(super) udp: UdpSocket,
    pub(super) streams: StreamSockets,
}

pub(super) struct StreamSockets {
    pub(super) tcp: TcpListener,
    pub(super) tls: Option<TcpListener>,
}

/// A socket for `address`'s family whose packets carry `dscp`. Accepted connections inherit that.
pub(super) fn marked(address: SocketAddr, kind: Type, dscp: u8) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    socket.set_nonblocking(true)?;
    socket.set_tos_v4(u32::from(dscp) << 2)?;
    if address.is_ipv6() {
        socket.set_tclass_v6(u32::from(dscp) << 2)?;
    }
    Ok(socket)
}

fn listen(address: SocketAddr, dscp: u8) -> io::Result<TcpListener> {
    let socket = marked(address, Type::STREAM, dscp)?;
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    socket.listen(1024)?;
    Ok(socket.into())
}

fn bind_both(address: SocketAddr, dscp: u8) -> io::Result<(UdpSocket, TcpListener)> {
    let (tcp, udp) = (listen(address, dscp)?, marked(address, Type::DGRAM, dscp)?);
    udp.bind(&tcp.local_addr()?.into())?;
    // Room for a burst of calls; the kernel grants what its own limit allows.
    let _ = udp.set_recv_buffer_size(4 << 20);
    Ok((udp.into(), tcp))
}

impl Sockets {
    /// `None` if SIP is off.
    pub(crate) fn bind(sip: &Sip) -> anyhow::Result<Option<Self>> {
        let Some(address) = sip.listen else { return Ok(None) };
        // The port that the kernel picks for TCP may be taken for UDP.
        let tries = if address.port() == 0 { 20 } else { 0 };
        let bound =
            (0..tries).fold(bind_both(address, sip.dscp), |bound, _| bound.or_else(|_| bind_both(address, sip.dscp)));
        let (udp, tcp) =
            bound.with_context(|| format!("cannot listen for SIP on {address}; choose another address with --sip"))?;
        let tls = sip.listen_tls.map(|address| {
            let taken = || format!("cannot listen for SIP over TLS on {address}; change sip.listen_tls");
            listen(address, sip.dscp).with_context(taken)
        });
        Ok(Some(Self { udp, streams: StreamSockets { tcp, tls: tls.transpose()? } }))
    }

    /// Where UDP and TCP listen, and where TLS does.
    pub(crate) fn addresses(&self) -> io::Result<(SocketAddr, Option<SocketAddr>)> {
        Ok((self.udp.local_addr()?, self.streams.tls.as_ref().map(TcpListener::local_addr).transpose()?))
    }
}

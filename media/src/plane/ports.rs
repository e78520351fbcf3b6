//! Pairs of UDP ports: RTP on the even one, RTCP on the next.

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::ops::RangeInclusive;

use socket2::{Domain, SockRef, Socket, Type};

use super::Error;

/// Pairs tried for one leg before giving up, when other programs hold ports of the range.
const ATTEMPTS: usize = 256;

/// A freed pair goes to the back, so that a finished call's late packets find nobody.
pub(super) struct Ports {
    range: RangeInclusive<u16>,
    free: BTreeMap<IpAddr, VecDeque<u16>>,
}

impl Ports {
    pub(super) fn new(range: RangeInclusive<u16>) -> Self {
        Self { range, free: BTreeMap::new() }
    }

    fn free(&mut self, ip: IpAddr) -> &mut VecDeque<u16> {
        self.free.entry(ip).or_insert_with(|| {
            let mut pairs: VecDeque<u16> =
                (*self.range.start()..*self.range.end()).filter(|port| port % 2 == 0).collect();
            // After a restart, the phones of the old calls are still sending to the first ports.
            pairs.rotate_left(fastrand::usize(..=pairs.len()));
            pairs
        })
    }

    pub(super) fn bind(&mut self, ip: IpAddr, tos: u8) -> Result<(SocketAddr, [UdpSocket; 2]), Error> {
        let free = self.free(ip);
        for _ in 0..ATTEMPTS.min(free.len()) {
            let Some(port) = free.pop_front() else { break };
            match open_pair(ip, port, tos) {
                Ok(sockets) => return Ok((SocketAddr::new(ip, port), sockets)),
                Err(source) => {
                    free.push_back(port);
                    match source.raw_os_error() {
                        Some(libc::EADDRINUSE) => {}
                        Some(libc::EMFILE | libc::ENFILE | libc::ENOMEM | libc::ENOBUFS) => {
                            return Err(Error::Overloaded);
                        }
                        _ => return Err(Error::Bind { address: SocketAddr::new(ip, port), source }),
                    }
                }
            }
        }
        Err(Error::OutOfPorts)
    }

    /// Binds just these pairs: all of them, or none.
    pub(super) fn reclaim(&mut self, addresses: &[SocketAddr], tos: u8) -> Result<Vec<[UdpSocket; 2]>, Error> {
        let bind = |&address: &SocketAddr| {
            if !(*self.range.start()..*self.range.end()).contains(&address.port()) {
                return Err(Error::OutOfRange(address.port()));
            }
            open_pair(address.ip(), address.port(), tos).map_err(|source| Error::Bind { address, source })
        };
        let sockets = addresses.iter().map(bind).collect::<Result<_, _>>()?;
        for address in addresses {
            let free = self.free(address.ip());
            free.iter().position(|&port| port == address.port()).and_then(|place| free.swap_remove_back(place));
        }
        Ok(sockets)
    }

    pub(super) fn release(&mut self, address: SocketAddr) {
        if let Some(free) = self.free.get_mut(&address.ip()).filter(|_| self.range.contains(&address.port())) {
            free.push_back(address.port());
        }
    }
}

pub(super) fn open_pair(ip: IpAddr, port: u16, tos: u8) -> io::Result<[UdpSocket; 2]> {
    Ok([open(ip, port, tos)?, open(ip, port + 1, tos)?])
}

fn open(ip: IpAddr, port: u16, tos: u8) -> io::Result<UdpSocket> {
    let address = SocketAddr::new(ip, port);
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM.nonblocking(), None)?;
    if ip.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    socket.bind(&address.into())?;
    let socket = socket.into();
    set_tos(&socket, ip, tos)?;
    Ok(socket)
}

pub(crate) fn set_tos(socket: &UdpSocket, ip: IpAddr, tos: u8) -> io::Result<()> {
    let socket = SockRef::from(socket);
    if ip.is_ipv4() { socket.set_tos_v4(tos.into()) } else { socket.set_tclass_v6(tos.into()) }
}

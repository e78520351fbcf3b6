//! RTP past the kernel's IP stack, through AF_XDP.
//!
//! It only ever takes work off the sockets, which stay open. The [`filter`] diverts a datagram if it is whole, is for a
//! leg of this shard, and finds room in its [`queue`]; any other goes the usual way. A packet leaves through the queue
//! only to a peer that was just heard, and then to the next hop that it was heard from.

mod filter;
mod frame;
mod interface;
mod queue;

use std::io;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};
use std::time::{Duration, Instant};

use socket2::SockRef;

use self::filter::{Filter, MAX_QUEUES};
use self::frame::{Datagram, Hops};
use self::interface::Interface;
use self::queue::Queue;
use super::{Input, MAX_DATAGRAM, Port, Token};
use crate::clock::{self, SECOND};

/// After this long without a packet from a peer, the kernel finds the way to it again.
const FRESH: u64 = SECOND / 5;
/// With its headers, this fits any link that can carry IPv6. Longer ones may need the kernel's fragments.
const MAX_SENT: usize = 1252;
/// How long a server that was killed may take to let go of the interface.
const DYING: Duration = Duration::from_millis(500);

/// One leg's RTP port, and the way to its peer.
#[derive(Clone, Copy)]
struct Path {
    local: SocketAddrV4,
    /// Where it last sent to.
    peer: Option<SocketAddrV4>,
    /// The way back that the peer's latest packet showed, and until when that holds.
    hops: Hops,
    fresh_until: u64,
    /// The round in which its socket last sent. That goes out after the queue, and must not be overtaken.
    socket_sent_in: u64,
    tos: u8,
    identification: u16,
}

pub(super) struct Bypass {
    /// First, so that nothing is diverted to queues that are gone.
    filter: Filter,
    queues: Vec<Queue>,
    addresses: Vec<Ipv4Addr>,
    /// By leg.
    paths: Vec<Option<Path>>,
    /// By port.
    owners: Vec<Option<Token>>,
    /// The queue that is being read.
    reading: usize,
    now: u64,
    round: u64,
    pub(super) received: u64,
    pub(super) sent: u64,
}

fn patiently<T>(mut attempt: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    let began = Instant::now();
    loop {
        match attempt() {
            Err(error) if error.raw_os_error() == Some(libc::EBUSY) && began.elapsed() < DYING => {
                std::thread::sleep(Duration::from_millis(5));
            }
            result => return result,
        }
    }
}

/// Names what the kernel's refusals mean here.
fn explained(error: io::Error) -> io::Error {
    io::Error::other(match error.raw_os_error() {
        Some(libc::EPERM) => "it takes CAP_BPF, CAP_NET_ADMIN and CAP_NET_RAW",
        Some(libc::EACCES) => "the kernel refuses the program; an older one also wants CAP_PERFMON",
        Some(libc::EBUSY | libc::EEXIST) => {
            "another program uses XDP there, or a server that was killed has yet to let go"
        }
        Some(libc::ENOBUFS) => "it takes up to 80 MB of locked memory; raise `ulimit -l`",
        Some(libc::EAFNOSUPPORT) => "the kernel, or RestrictAddressFamilies, has no AF_XDP",
        _ => return error,
    })
}

impl Bypass {
    pub(super) fn open(name: &str, legs: usize) -> io::Result<Self> {
        let Interface { index, hardware, addresses } = Interface::named(name)?;
        let mut filter = Filter::load(hardware).map_err(explained)?;
        let mut queues = Vec::new();
        for number in 0..MAX_QUEUES {
            let queue = match patiently(|| Queue::open(index, number as u32)) {
                // The interface has no more.
                Err(error) if number > 0 && error.raw_os_error() == Some(libc::EINVAL) => break,
                opened => opened.map_err(explained)?,
            };
            filter.divert_to(number, queue.as_raw_fd())?;
            queues.push(queue);
        }
        patiently(|| filter.attach(index)).map_err(explained)?;
        let (paths, owners) = (vec![None; legs], vec![None; 1 << 16]);
        Ok(Self {
            filter,
            queues,
            addresses,
            paths,
            owners,
            reading: 0,
            now: clock::now(),
            round: 0,
            received: 0,
            sent: 0,
        })
    }

    /// Each is readable while its queue has a frame.
    pub(super) fn descriptors(&self) -> impl Iterator<Item = RawFd> {
        self.queues.iter().map(Queue::as_raw_fd)
    }

    fn path(&mut self, token: Token) -> Option<&mut Path> {
        self.paths[token.leg().index()].as_mut().filter(|_| token.port() == Port::Rtp)
    }

    /// Takes on an RTP port that is bound to one of the interface's addresses.
    pub(super) fn watch(&mut self, token: Token, socket: BorrowedFd<'_>) {
        let local = SockRef::from(&socket).local_addr().ok().and_then(|address| address.as_socket_ipv4());
        let Some(local) = local.filter(|local| token.port() == Port::Rtp && self.addresses.contains(local.ip())) else {
            return;
        };
        // The same port of another address may have come first.
        if let owner @ None = &mut self.owners[usize::from(local.port())] {
            *owner = Some(token);
            let path = Path {
                local,
                peer: None,
                hops: Hops::default(),
                fresh_until: 0,
                socket_sent_in: 0,
                tos: 0,
                identification: 0,
            };
            self.paths[token.leg().index()] = Some(path);
            self.filter.set(local.port(), *local.ip());
        }
    }

    /// Marks its packets as `socket` now does.
    pub(super) fn mark_like(&mut self, token: Token, socket: BorrowedFd<'_>) {
        if let Some(path) = self.path(token) {
            path.tos = SockRef::from(&socket).tos_v4().map_or(path.tos, |tos| tos as u8);
        }
    }

    /// What was diverted so far is still delivered in this round.
    pub(super) fn unwatch(&mut self, token: Token) {
        if let Some(&mut Path { local, .. }) = self.path(token) {
            self.filter.set(local.port(), Ipv4Addr::UNSPECIFIED);
            self.look();
        }
    }

    pub(super) fn release(&mut self, token: Token) {
        if let Some(&mut Path { local, .. }) = self.path(token) {
            (self.owners[usize::from(local.port())], self.paths[token.leg().index()]) = (None, None);
        }
    }

    /// False if it is for the socket to send.
    pub(super) fn send(&mut self, token: Token, to: SocketAddr, payload: &[u8]) -> bool {
        let path = self.paths[token.leg().index()].as_mut().filter(|_| token.port() == Port::Rtp);
        let (Some(path), SocketAddr::V4(to)) = (path, to) else { return false };
        if path.peer.replace(to) != Some(to) {
            path.fresh_until = 0;
        }
        path.identification = path.identification.wrapping_add(1);
        let datagram = Datagram { hops: path.hops, from: path.local, to, payload };
        let is_queued = self.now < path.fresh_until
            && payload.len() <= MAX_SENT
            && path.socket_sent_in != self.round
            && self.queues[0].send(|room| datagram.write(room, path.tos, path.identification));
        path.socket_sent_in = if is_queued { path.socket_sent_in } else { self.round };
        self.sent += u64::from(is_queued);
        is_queued
    }

    /// Sends what is queued, and returns how many the interface has refused. Call it once all has been read.
    pub(super) fn flush(&mut self) -> u64 {
        for (number, queue) in self.queues.iter_mut().enumerate() {
            self.filter.allow(number, queue.hand_back());
        }
        self.round += 1;
        self.queues[0].flush()
    }

    /// Whether the interface had no room for all at the latest flush.
    pub(super) fn has_unsent(&self) -> bool {
        self.queues[0].has_unsent()
    }

    /// Notes what has come, for [`next`](Self::next) to give.
    pub(super) fn look(&mut self) {
        (self.now, self.reading) = (clock::now(), 0);
        for (number, queue) in self.queues.iter_mut().enumerate() {
            queue.look(self.filter.diverted(number));
        }
    }

    pub(super) fn is_read(&self) -> bool {
        self.reading == self.queues.len()
    }

    pub(super) fn upcoming(&self, skip: usize) -> Option<Token> {
        let queue = self.queues.get(self.reading)?;
        if let Some(later) = queue.peek(skip + 2) {
            super::prefetch(later.as_ptr(), later.len());
        }
        self.owners[usize::from(frame::destination_port(queue.peek(skip)?)?)]
    }

    pub(super) fn next(&mut self, buffer: &mut [u8; MAX_DATAGRAM]) -> Option<Input> {
        loop {
            let Some(bytes) = self.queues.get_mut(self.reading)?.next() else {
                self.reading += 1;
                continue;
            };
            let Some(Datagram { hops, from, to, payload }) = Datagram::read(bytes) else {
                return Some(Input::ReceiveFailed);
            };
            let Some(token) = self.owners[usize::from(to.port())] else { continue };
            if let Some(path) = self.paths[token.leg().index()].as_mut().filter(|path| path.peer == Some(from)) {
                (path.hops, path.fresh_until) = (hops.reversed(), self.now + FRESH);
            }
            buffer[..payload.len()].copy_from_slice(payload);
            self.received += 1;
            return Some(Input::Datagram { token, from: from.into(), len: payload.len(), stamp: None });
        }
    }
}

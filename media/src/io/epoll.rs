//! The epoll back end, for kernels and containers without io_uring.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::ops::Range;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::time::Duration;

use super::{Input, MAX_DATAGRAM, Token, Wake, address, stamp};

const READY: usize = 512;
/// Datagrams read from one socket in one round.
const BATCH: usize = 8;
const DOORBELL: u64 = u64::MAX;

#[derive(Clone, Copy)]
struct Letter {
    from: [u8; address::MAX_LEN],
    control: [u8; stamp::LEN],
    stamp: Option<u64>,
    len: Option<usize>,
    bytes: [u8; MAX_DATAGRAM],
}

pub(crate) struct Epoll {
    epoll: OwnedFd,
    sockets: Vec<Option<RawFd>>,
    ready: [libc::epoll_event; READY],
    unvisited: Range<usize>,
    inbox: [Letter; BATCH],
    inbox_of: Token,
    unread: Range<usize>,
    /// The last round left datagrams behind, so the next must not sleep.
    behind: bool,
    released: VecDeque<Token>,
    pub(super) send_errors: u64,
}

impl Epoll {
    pub(super) fn new(sockets: usize, doorbell: RawFd) -> io::Result<Self> {
        // SAFETY: epoll_create1 takes no pointers.
        let fd = checked(unsafe { libc::epoll_create1(libc::EPOLL_CLOEXEC) })?;
        let epoll = Self {
            // SAFETY: the descriptor is new, and nothing else owns it.
            epoll: unsafe { OwnedFd::from_raw_fd(fd) },
            sockets: vec![None; sockets],
            ready: [libc::epoll_event { events: 0, u64: 0 }; READY],
            unvisited: 0..0,
            inbox: [Letter { from: [0; _], control: [0; _], stamp: None, len: None, bytes: [0; _] }; BATCH],
            inbox_of: Token(0),
            unread: 0..0,
            behind: false,
            released: VecDeque::new(),
            send_errors: 0,
        };
        epoll.control(libc::EPOLL_CTL_ADD, doorbell, libc::EPOLLIN | libc::EPOLLET, DOORBELL)?;
        Ok(epoll)
    }

    fn control(&self, operation: i32, fd: RawFd, events: i32, data: u64) -> io::Result<()> {
        let mut event = libc::epoll_event { events: events as u32, u64: data };
        // SAFETY: `event` outlives the call.
        checked(unsafe { libc::epoll_ctl(self.epoll.as_raw_fd(), operation, fd, &mut event) }).map(drop)
    }

    /// Ends a wait while `other` is readable.
    pub(super) fn wake_for(&mut self, other: RawFd) -> io::Result<()> {
        self.control(libc::EPOLL_CTL_ADD, other, libc::EPOLLIN, DOORBELL)
    }

    pub(super) fn watch(&mut self, token: Token, socket: RawFd) -> io::Result<()> {
        self.control(libc::EPOLL_CTL_ADD, socket, libc::EPOLLIN, token.0.into())?;
        self.sockets[token.index()] = Some(socket);
        Ok(())
    }

    pub(super) fn unwatch(&mut self, token: Token) {
        if let Some(socket) = self.sockets[token.index()].take() {
            // Should this fail, events for a token without a socket are skipped.
            let _ = self.control(libc::EPOLL_CTL_DEL, socket, 0, 0);
        }
        self.released.push_back(token);
    }

    pub(super) fn send(&mut self, token: Token, to: SocketAddr, bytes: &[u8]) {
        let Some(socket) = self.sockets[token.index()] else { return };
        let mut raw = [0; address::MAX_LEN];
        let len = address::write(to, &mut raw);
        // SAFETY: both pointers are valid for the lengths passed with them.
        let sent = unsafe {
            libc::sendto(socket, bytes.as_ptr().cast(), bytes.len(), libc::MSG_DONTWAIT, raw.as_ptr().cast(), len)
        };
        self.send_errors += u64::from(sent < 0);
    }

    pub(super) fn wait(&mut self, timeout: Duration, wake: Wake) {
        let mut timeout = if self.behind || !self.released.is_empty() { Duration::ZERO } else { timeout };
        if wake == Wake::Batched {
            std::thread::sleep(std::mem::take(&mut timeout));
        }
        let millis = timeout.as_micros().div_ceil(1000) as i32;
        // SAFETY: `ready` has room for READY events.
        let count = unsafe { libc::epoll_wait(self.epoll.as_raw_fd(), self.ready.as_mut_ptr(), READY as i32, millis) };
        self.unvisited = 0..count.max(0) as usize;
        self.behind = self.unvisited.len() == READY;
    }

    pub(super) fn upcoming(&self, skip: usize) -> Option<Token> {
        u32::try_from(self.ready[self.unvisited.clone().nth(skip)?].u64).ok().map(Token)
    }

    pub(super) fn next(&mut self, buffer: &mut [u8; MAX_DATAGRAM]) -> Option<Input> {
        loop {
            if let Some(index) = self.unread.next() {
                let (letter, token) = (&self.inbox[index], self.inbox_of);
                let Some((len, from)) = letter.len.zip(address::read(&letter.from)) else {
                    return Some(Input::Oversized(token));
                };
                buffer[..len].copy_from_slice(&letter.bytes[..len]);
                return Some(Input::Datagram { token, from, len, stamp: letter.stamp });
            }
            let Some(index) = self.unvisited.next() else { return self.released.pop_front().map(Input::Released) };
            let data = self.ready[index].u64;
            let Some(&Some(socket)) = usize::try_from(data).ok().and_then(|index| self.sockets.get(index)) else {
                continue;
            };
            match self.fill_inbox(socket) {
                Ok(count) => (self.inbox_of, self.unread) = (Token(data as u32), 0..count),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                Err(_) => return Some(Input::ReceiveFailed),
            }
            self.behind |= self.unread.len() == BATCH;
        }
    }

    fn fill_inbox(&mut self, socket: RawFd) -> io::Result<usize> {
        // SAFETY: all zeros is a valid iovec and a valid mmsghdr.
        let (mut parts, mut headers): ([libc::iovec; BATCH], [libc::mmsghdr; BATCH]) = unsafe { std::mem::zeroed() };
        for ((letter, part), header) in self.inbox.iter_mut().zip(&mut parts).zip(&mut headers) {
            *part = libc::iovec { iov_base: letter.bytes.as_mut_ptr().cast(), iov_len: MAX_DATAGRAM };
            header.msg_hdr.msg_name = letter.from.as_mut_ptr().cast();
            header.msg_hdr.msg_namelen = address::MAX_LEN as u32;
            header.msg_hdr.msg_control = letter.control.as_mut_ptr().cast();
            header.msg_hdr.msg_controllen = stamp::LEN as _;
            header.msg_hdr.msg_iov = part;
            header.msg_hdr.msg_iovlen = 1;
        }
        // SAFETY: each header points into `parts` and `inbox`, which outlive the call.
        let count = checked(unsafe {
            libc::recvmmsg(socket, headers.as_mut_ptr(), BATCH as u32, libc::MSG_DONTWAIT as _, std::ptr::null_mut())
        })? as usize;
        for (letter, header) in self.inbox.iter_mut().zip(&headers).take(count) {
            letter.len = (header.msg_hdr.msg_flags & libc::MSG_TRUNC == 0).then_some(header.msg_len as usize);
            letter.stamp = stamp::read(&letter.control).filter(|_| header.msg_hdr.msg_controllen > 0);
        }
        Ok(count)
    }
}

fn checked(result: i32) -> io::Result<i32> {
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result) }
}

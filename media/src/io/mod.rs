//! A shard's sockets, behind one interface with two back ends and a bypass. All of this crate's `unsafe` is in this
//! folder.

#![allow(unsafe_code)]

mod address;
mod buffer_ring;
mod doorbell;
mod epoll;
pub(crate) mod packet_ring;
pub(crate) mod probe;
mod stamp;
pub(crate) mod thread;
mod uring;
mod xdp;

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsRawFd, BorrowedFd, RawFd};
use std::time::Duration;

pub(crate) use doorbell::Doorbell;

use crate::LegId;
use crate::counters::{Count, ShardCounters};

/// The longest datagram that is accepted: 20 ms of stereo L16 at 48 kHz fits.
pub(crate) const MAX_DATAGRAM: usize = 4000;

/// Asks for the first `len` bytes at `start` to be brought into the cache.
#[inline]
pub(crate) fn prefetch<T>(start: *const T, len: usize) {
    #[cfg(target_arch = "x86_64")]
    for offset in (0..len + 63).step_by(64) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: a prefetch reads nothing that the program sees, and cannot fault.
        unsafe { _mm_prefetch(start.cast::<i8>().wrapping_add(offset), _MM_HINT_T0) };
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (start, len);
}

/// The error of a system call that returns 0 when it has none.
fn check(result: libc::c_int) -> io::Result<()> {
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

fn set_option<T>(socket: &impl AsRawFd, level: libc::c_int, option: libc::c_int, value: &T) -> io::Result<()> {
    let (pointer, len) = (std::ptr::from_ref(value).cast(), size_of::<T>() as libc::socklen_t);
    // SAFETY: the pointer and the length are those of `value`, which the kernel only reads.
    check(unsafe { libc::setsockopt(socket.as_raw_fd(), level, option, pointer, len) })
}

/// Which of a leg's two ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Port {
    Rtp,
    Rtcp,
}

/// Names one socket: twice the leg's number, plus one for RTCP.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Token(u32);

impl Token {
    pub(crate) fn new(leg: LegId, port: Port) -> Self {
        Self(leg.0 * 2 + port as u32)
    }

    pub(crate) fn leg(self) -> LegId {
        LegId(self.0 / 2)
    }

    pub(crate) fn port(self) -> Port {
        if self.0.is_multiple_of(2) { Port::Rtp } else { Port::Rtcp }
    }

    fn index(self) -> usize {
        self.0 as usize
    }
}

/// What a wait turned up.
#[derive(Debug)]
pub(crate) enum Input {
    /// `len` bytes are in the caller's buffer.
    Datagram {
        token: Token,
        from: SocketAddr,
        len: usize,
        /// When the kernel got it, in nanoseconds since 1970, if its socket [asks for that](Io::stamp).
        stamp: Option<u64>,
    },
    /// A datagram longer than [`MAX_DATAGRAM`] was thrown away.
    Oversized(Token),
    /// The kernel has let go of an unwatched socket, and all that it had read was delivered.
    Released(Token),
    ReceiveFailed,
}

/// When a wait may end before its time is up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wake {
    /// For any datagram, or the doorbell.
    AtOnce,
    /// Only for a flood: what arrives meanwhile is handled in one batch.
    Batched,
}

/// How sockets are read and written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// io_uring, falling back to epoll where the kernel or a container refuses it.
    #[default]
    IoUring,
    /// epoll.
    Epoll,
}

enum Sockets {
    Uring(Box<uring::Uring>),
    Epoll(Box<epoll::Epoll>),
}

macro_rules! either {
    ($sockets:expr, $inner:ident => $call:expr) => {
        match $sockets {
            Sockets::Uring($inner) => $call,
            Sockets::Epoll($inner) => $call,
        }
    };
}

pub(crate) struct Io {
    sockets: Sockets,
    bypass: Option<Box<xdp::Bypass>>,
}

impl Io {
    /// Must be called on the thread that will use it. Each feature that had to be switched off is added to `refused`.
    pub(crate) fn new(backend: Backend, legs: usize, doorbell: RawFd, refused: &mut Vec<String>) -> io::Result<Self> {
        if backend == Backend::IoUring {
            match uring::Uring::new(legs * 2, doorbell, refused) {
                Ok(uring) => return Ok(Self { sockets: Sockets::Uring(Box::new(uring)), bypass: None }),
                Err(error) => *refused = vec![format!("io_uring is not available ({error}); using epoll")],
            }
        }
        Ok(Self { sockets: Sockets::Epoll(Box::new(epoll::Epoll::new(legs * 2, doorbell)?)), bypass: None })
    }

    /// Takes RTP on `interface` past the kernel's IP stack, for the sockets that are watched from now on.
    pub(crate) fn bypass(&mut self, interface: &str, legs: usize) -> io::Result<()> {
        let bypass = Box::new(xdp::Bypass::open(interface, legs)?);
        bypass.descriptors().try_for_each(|queue| either!(&mut self.sockets, io => io.wake_for(queue)))?;
        self.bypass = Some(bypass);
        Ok(())
    }

    pub(crate) fn backend(&self) -> Backend {
        if matches!(self.sockets, Sockets::Uring(_)) { Backend::IoUring } else { Backend::Epoll }
    }

    pub(crate) fn has_bypass(&self) -> bool {
        self.bypass.is_some()
    }

    /// Starts reading `socket`, which must stay open until [`Input::Released`].
    pub(crate) fn watch(&mut self, token: Token, socket: BorrowedFd<'_>) -> io::Result<()> {
        either!(&mut self.sockets, io => io.watch(token, socket.as_raw_fd()))?;
        self.bypass.iter_mut().for_each(|bypass| bypass.watch(token, socket));
        Ok(())
    }

    /// The traffic class of `socket` may have changed.
    pub(crate) fn follow_marking(&mut self, token: Token, socket: BorrowedFd<'_>) {
        self.bypass.iter_mut().for_each(|bypass| bypass.mark_like(token, socket));
    }

    /// Has what `socket` receives stamped from now on, and says whether it will be.
    pub(crate) fn stamp(&self, socket: BorrowedFd<'_>) -> bool {
        !self.has_bypass() && stamp::ask_for(socket)
    }

    /// Stops reading and sending. [`Input::Released`] follows, even if `watch` had failed.
    pub(crate) fn unwatch(&mut self, token: Token) {
        self.bypass.iter_mut().for_each(|bypass| bypass.unwatch(token));
        either!(&mut self.sockets, io => io.unwatch(token))
    }

    /// Sends `bytes` no later than the next wait.
    pub(crate) fn send(&mut self, token: Token, to: SocketAddr, bytes: &[u8]) {
        if !self.bypass.as_mut().is_some_and(|bypass| bypass.send(token, to, bytes)) {
            either!(&mut self.sockets, io => io.send(token, to, bytes))
        }
    }

    /// Adds what it has counted since the last call.
    pub(crate) fn report(&mut self, counters: &ShardCounters) {
        counters[Count::SendErrors].add(std::mem::take(either!(&mut self.sockets, io => &mut io.send_errors)));
        if let Some(bypass) = &mut self.bypass {
            counters[Count::ReceivedByXdp].add(std::mem::take(&mut bypass.received));
            counters[Count::SentByXdp].add(std::mem::take(&mut bypass.sent));
        }
    }

    /// Call only after `next` has returned `None`.
    pub(crate) fn wait(&mut self, timeout: Duration, wake: Wake) {
        let refused = self.bypass.as_mut().map_or(0, |bypass| bypass.flush());
        let is_behind = self.bypass.as_ref().is_some_and(|bypass| bypass.has_unsent());
        let timeout = if is_behind { timeout.min(Duration::from_millis(1)) } else { timeout };
        either!(&mut self.sockets, io => {
            io.send_errors += refused;
            io.wait(timeout, wake);
        });
        self.bypass.iter_mut().for_each(|bypass| bypass.look());
    }

    /// The leg of the datagram that `next` will give after `skip` others, if that is known.
    pub(crate) fn upcoming(&self, skip: usize) -> Option<LegId> {
        match self.bypass.as_ref().filter(|bypass| !bypass.is_read()) {
            Some(bypass) => bypass.upcoming(skip),
            None => either!(&self.sockets, io => io.upcoming(skip)),
        }
        .map(Token::leg)
    }

    /// The next input of the latest wait. The bypass's come first, since the sockets get what it has no room for.
    pub(crate) fn next(&mut self, buffer: &mut [u8; MAX_DATAGRAM]) -> Option<Input> {
        let Some(bypass) = &mut self.bypass else { return either!(&mut self.sockets, io => io.next(buffer)) };
        let input = bypass.next(buffer).or_else(|| either!(&mut self.sockets, io => io.next(buffer)));
        if let Some(Input::Released(token)) = input {
            bypass.release(token);
        }
        input
    }
}

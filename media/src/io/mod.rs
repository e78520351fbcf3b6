//! A shard's sockets, behind one interface with two back ends. All of this crate's `unsafe` is in this folder.

#![allow(unsafe_code)]

mod address;
mod buffer_ring;
mod doorbell;
mod epoll;
pub(crate) mod packet_ring;
pub(crate) mod probe;
pub(crate) mod stamp;
pub(crate) mod thread;
mod uring;

use std::io;
use std::net::SocketAddr;
use std::os::fd::RawFd;
use std::time::Duration;

pub(crate) use doorbell::Doorbell;

use crate::LegId;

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
        /// When the kernel got it, in nanoseconds since 1970, if its socket [asks for that](stamp::ask_for).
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

pub(crate) enum Io {
    Uring(Box<uring::Uring>),
    Epoll(Box<epoll::Epoll>),
}

macro_rules! either {
    ($io:expr, $inner:ident => $call:expr) => {
        match $io {
            Io::Uring($inner) => $call,
            Io::Epoll($inner) => $call,
        }
    };
}

impl Io {
    /// Must be called on the thread that will use it. Each feature that had to be switched off is added to `refused`.
    pub(crate) fn new(backend: Backend, legs: usize, doorbell: RawFd, refused: &mut Vec<String>) -> io::Result<Self> {
        if backend == Backend::IoUring {
            match uring::Uring::new(legs * 2, doorbell, refused) {
                Ok(uring) => return Ok(Self::Uring(Box::new(uring))),
                Err(error) => *refused = vec![format!("io_uring is not available ({error}); using epoll")],
            }
        }
        Ok(Self::Epoll(Box::new(epoll::Epoll::new(legs * 2, doorbell)?)))
    }

    pub(crate) fn backend(&self) -> Backend {
        if matches!(self, Self::Uring(_)) { Backend::IoUring } else { Backend::Epoll }
    }

    /// Starts reading `socket`, which must stay open until [`Input::Released`].
    pub(crate) fn watch(&mut self, token: Token, socket: RawFd) -> io::Result<()> {
        either!(self, io => io.watch(token, socket))
    }

    /// Stops reading and sending. [`Input::Released`] follows, even if `watch` had failed.
    pub(crate) fn unwatch(&mut self, token: Token) {
        either!(self, io => io.unwatch(token))
    }

    /// Sends `bytes` no later than the next wait.
    pub(crate) fn send(&mut self, token: Token, to: SocketAddr, bytes: &[u8]) {
        either!(self, io => io.send(token, to, bytes))
    }

    /// How many sends have failed since the last call.
    pub(crate) fn take_send_errors(&mut self) -> u64 {
        std::mem::take(either!(self, io => &mut io.send_errors))
    }

    /// Call only after `next` has returned `None`.
    pub(crate) fn wait(&mut self, timeout: Duration, wake: Wake) {
        either!(self, io => io.wait(timeout, wake))
    }

    /// The leg of the datagram that `next` will give after `skip` others, if that is known.
    pub(crate) fn upcoming(&self, skip: usize) -> Option<LegId> {
        either!(self, io => io.upcoming(skip)).map(Token::leg)
    }

    /// The next input of the latest wait.
    pub(crate) fn next(&mut self, buffer: &mut [u8; MAX_DATAGRAM]) -> Option<Input> {
        either!(self, io => io.next(buffer))
    }
}

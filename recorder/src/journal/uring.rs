//! Writes through io_uring. Several can be with the disk at once, so one that is slow does not keep the next in this
//! process, where `kill -9` would lose it.

#![allow(unsafe_code)]

use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;

use io_uring::{IoUring, opcode, types};

use super::backlog::Buffer;

pub(super) const DEPTH: usize = 16;

pub(super) struct Uring {
    ring: IoUring,
    /// Oldest first, each with its result once that has come.
    in_flight: VecDeque<(Buffer, Option<i32>)>,
    /// The number of the oldest.
    first: u64,
}

impl Uring {
    pub(super) fn new() -> io::Result<Self> {
        // Deferred, a completion does not wake the thread. Kernels before 6.1 refuse that.
        let deferred = IoUring::builder().setup_single_issuer().setup_defer_taskrun().build(DEPTH as u32);
        let ring = deferred.or_else(|_| IoUring::new(DEPTH as u32))?;
        Ok(Self { ring, in_flight: VecDeque::with_capacity(DEPTH), first: 0 })
    }

    /// `file` must stay open until the write has been handed back. At most [`DEPTH`] may be under way.
    pub(super) fn write(&mut self, file: &File, offset: u64, buffer: Buffer) {
        let bytes = buffer.bytes();
        let write = opcode::Write::new(types::Fd(file.as_raw_fd()), bytes.as_ptr(), bytes.len() as u32)
            .offset(offset)
            .build()
            .user_data(self.first + self.in_flight.len() as u64);
        self.in_flight.push_back((buffer, None));
        // SAFETY: the bytes are in a mapping that does not move with its `Buffer`. That stays untouched in `in_flight`
        // until its completion has been seen, and is leaked if the ring is dropped before.
        unsafe { self.ring.submission().push(&write) }.expect("the writer keeps to the depth");
        self.enter(0);
    }

    /// Submits what is queued, and collects completions until there are `wanted`.
    fn enter(&mut self, wanted: u32) {
        let queued = self.ring.submission().len() as u32;
        let flags = io_uring::EnterFlags::GETEVENTS.bits();
        // SAFETY: no argument is passed, and the queued entries are those that `write` vouched for.
        let entered = unsafe { self.ring.submitter().enter::<()>(queued, wanted, flags, None) };
        if entered.is_err_and(|error| error.kind() != io::ErrorKind::Interrupted) {
            // The kernel is short of memory. The entries stay queued, and the lane shows as stalled if that lasts.
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
        for completion in self.ring.completion() {
            self.in_flight[(completion.user_data() - self.first) as usize].1 = Some(completion.result());
        }
    }

    /// The oldest write, if it has ended, with the count of bytes written.
    pub(super) fn finished(&mut self, wait: bool) -> Option<(Buffer, io::Result<usize>)> {
        while self.in_flight.front()?.1.is_none() {
            self.enter(wait.into());
            if !wait {
                break;
            }
        }
        let (buffer, result) = self.in_flight.pop_front_if(|(_, result)| result.is_some())?;
        self.first += 1;
        result.map(|result| (buffer, usize::try_from(result).map_err(|_| io::Error::from_raw_os_error(-result))))
    }
}

impl Drop for Uring {
    fn drop(&mut self) {
        // The kernel may still read them.
        self.in_flight.drain(..).for_each(std::mem::forget);
    }
}

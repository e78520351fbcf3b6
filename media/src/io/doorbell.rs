//! Wakes another thread without ever blocking the one that rings.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::{AsFd, BorrowedFd, FromRawFd};

/// An eventfd.
#[derive(Debug)]
pub(crate) struct Doorbell(File);

impl Doorbell {
    pub(crate) fn new() -> io::Result<Self> {
        // SAFETY: eventfd takes no pointers.
        let fd = unsafe { libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK) };
        if fd < 0 {
            return Err(io::Error::last_os_error());
        }
        // SAFETY: the descriptor is new, and nothing else owns it.
        Ok(Self(unsafe { File::from_raw_fd(fd) }))
    }

    /// Each ring is an edge for whoever polls it, whether or not it was read since the last one.
    pub(crate) fn ring(&self) {
        // It fails only when the count is about to overflow, which takes 2^64 rings.
        let _ = (&self.0).write(&1u64.to_ne_bytes());
    }
}

impl AsFd for Doorbell {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

//! Finds out what the kernel grants, without starting a shard.

use std::os::fd::{AsFd, AsRawFd};

use super::{Backend, Doorbell, Io};

/// What a shard that wants io_uring would have to do without here, each in a sentence.
pub fn refused_features() -> Vec<String> {
    let mut refused = Vec::new();
    let tried =
        Doorbell::new().and_then(|bell| Io::new(Backend::IoUring, 2, bell.as_fd().as_raw_fd(), &mut refused).map(drop));
    refused.extend(tried.err().map(|error| format!("epoll cannot be used either ({error})")));
    refused
}

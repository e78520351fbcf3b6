//! The writes that a lane has under way, through io_uring or without it.

use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use super::backlog::Buffer;
use super::uring::Uring;

pub(super) use super::uring::DEPTH;

pub(super) enum Queue {
    Uring(Box<Uring>),
    Plain(VecDeque<(Buffer, io::Result<()>)>),
}

impl Queue {
    pub(super) fn new(try_io_uring: bool, lane: &str) -> Self {
        match try_io_uring.then(Uring::new) {
            Some(Ok(uring)) => return Self::Uring(Box::new(uring)),
            Some(Err(error)) => tracing::warn!("io_uring is refused ({error}); the {lane} lane uses plain writes"),
            None => {}
        }
        Self::Plain(VecDeque::new())
    }

    pub(super) fn is_io_uring(&self) -> bool {
        matches!(self, Self::Uring(_))
    }

    pub(super) fn write(&mut self, file: &File, offset: u64, buffer: Buffer) {
        match self {
            Self::Uring(uring) => uring.write(file, offset, buffer),
            Self::Plain(done) => {
                let result = file.write_all_at(buffer.bytes(), offset);
                done.push_back((buffer, result));
            }
        }
    }

    /// The oldest write, if it has ended.
    pub(super) fn finished(&mut self, wait: bool) -> Option<(Buffer, io::Result<()>)> {
        match self {
            Self::Plain(done) => done.pop_front(),
            Self::Uring(uring) => uring.finished(wait).map(|(buffer, written)| {
                let whole = |written| written == buffer.bytes().len();
                let result =
                    written.and_then(|n| if whole(n) { Ok(()) } else { Err(io::ErrorKind::StorageFull.into()) });
                (buffer, result)
            }),
        }
    }
}

//! Two queues of small datagrams, in place of a socket, between a leg and another part of this process.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arrayvec::ArrayVec;
use crossbeam::queue::ArrayQueue;

use crate::clock;
use crate::io::Doorbell;

/// 1.3 s of audio. Beyond that the oldest go.
const QUEUE: usize = 64;
const MAX_LEN: usize = 192;

/// A datagram from a [`Pipe`].
#[derive(Debug)]
pub struct Parcel {
    pub(crate) bytes: ArrayVec<u8, MAX_LEN>,
    /// When it was sent, on the clock of [`crate::now`].
    pub at: u64,
}

impl Parcel {
    /// What it holds.
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }
}

/// One eventfd for any number of pipes. It counts up when legs have sent audio into them, at most every 40 ms.
#[derive(Debug)]
pub struct Bell {
    doorbell: Doorbell,
    is_rung: AtomicBool,
}

impl Bell {
    /// One that has not rung.
    pub fn new() -> std::io::Result<Arc<Self>> {
        Ok(Arc::new(Self { doorbell: Doorbell::new()?, is_rung: AtomicBool::new(false) }))
    }

    /// Call this before looking into the pipes. It does not ring again until then.
    pub fn answer(&self) {
        self.is_rung.store(false, Ordering::SeqCst);
    }
}

impl AsFd for Bell {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.doorbell.as_fd()
    }
}

/// One end. A leg's pipe carries RTP with 20 ms of A-law.
#[derive(Clone, Debug)]
pub struct Pipe {
    incoming: Arc<ArrayQueue<Parcel>>,
    outgoing: Arc<ArrayQueue<Parcel>>,
    bell: Option<Arc<Bell>>,
}

impl PartialEq for Pipe {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.incoming, &other.incoming)
    }
}

impl Pipe {
    /// Both ends. A leg on the first rings `bell`.
    pub fn pair(bell: Option<Arc<Bell>>) -> (Self, Self) {
        let [one, other] = [(); 2].map(|()| Arc::new(ArrayQueue::new(QUEUE)));
        (
            Self { incoming: one.clone(), outgoing: other.clone(), bell },
            Self { incoming: other, outgoing: one, bell: None },
        )
    }

    /// Sends `parts` as one datagram. Returns false if that is too long, or an older one had to make room.
    pub fn send(&self, parts: &[&[u8]]) -> bool {
        let mut bytes = ArrayVec::new();
        parts.iter().all(|part| bytes.try_extend_from_slice(part).is_ok())
            && self.outgoing.force_push(Parcel { bytes, at: clock::now() }).is_none()
    }

    /// The oldest datagram that waits.
    pub fn receive(&self) -> Option<Parcel> {
        self.incoming.pop()
    }

    /// Whether none waits.
    pub fn is_empty(&self) -> bool {
        self.incoming.is_empty()
    }

    /// Whether the other end has taken all that was sent.
    pub(crate) fn is_drained(&self) -> bool {
        self.outgoing.is_empty()
    }

    pub(crate) fn ring(&self) {
        if let Some(bell) = &self.bell
            && !bell.is_rung.swap(true, Ordering::SeqCst)
        {
            bell.doorbell.ring();
        }
    }
}

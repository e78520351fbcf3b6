//! Blocks that wait for a lane's disk. It grows while the disk is slow, up to a limit, and gives the memory back.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use memmap2::MmapMut;
use parking_lot::{Condvar, Mutex};

use crate::block::{self, PAGE};
use crate::metrics::Counter;

pub(super) const BUFFER_BYTES: usize = 1 << 20;
/// Three seconds of 500 G.711 calls.
const MAX_BUFFERS: usize = 32;
/// Notes say whose call it was, so they are taken for longer than frames are.
const MAX_BUFFERS_FOR_NOTES: usize = 40;
/// A fresh buffer costs a page fault for every page, so those that were used are kept for the next rounds.
const ALWAYS_SPARE: usize = 2;
const SPARE_FOR: Duration = Duration::from_millis(500);

/// Whole blocks, in memory that is aligned for direct I/O.
pub(super) struct Buffer {
    memory: MmapMut,
    len: usize,
    /// The backlog's count of bytes when the last of these was added.
    mark: u64,
}

impl Buffer {
    pub(super) fn bytes(&self) -> &[u8] {
        &self.memory[..self.len]
    }
}

#[derive(Default)]
struct Buffers {
    waiting: VecDeque<Buffer>,
    /// With when each came back, oldest first.
    spare: VecDeque<(Buffer, Instant)>,
    /// Those that wait and those that are being written.
    in_use: usize,
    closed: bool,
}

#[derive(Default)]
pub(crate) struct Backlog {
    buffers: Mutex<Buffers>,
    filled: Condvar,
    /// Bytes added since the start, and how many of them are in a file.
    pub(crate) accepted: Counter,
    pub(crate) written: Counter,
}

impl Backlog {
    /// Adds one block. `fill` gets `room` bytes for its body and returns how many it used. False if there is no room.
    pub(super) fn add(&self, salt: u32, room: usize, is_notes: bool, fill: impl FnOnce(&mut [u8]) -> usize) -> bool {
        let buffers = &mut *self.buffers.lock();
        if buffers.waiting.back().is_none_or(|last| last.len + block::HEADER + room > BUFFER_BYTES) {
            if buffers.in_use >= if is_notes { MAX_BUFFERS_FOR_NOTES } else { MAX_BUFFERS } {
                return false;
            }
            let fresh = || Some(Buffer { memory: MmapMut::map_anon(BUFFER_BYTES).ok()?, len: 0, mark: 0 });
            let Some(buffer) = buffers.spare.pop_back().map(|(buffer, _)| buffer).or_else(fresh) else { return false };
            buffers.waiting.push_back(buffer);
            buffers.in_use += 1;
        }
        let buffer = buffers.waiting.back_mut().expect("one was there or was just added");
        let space = &mut buffer.memory[buffer.len..][..block::HEADER + room];
        let len = block::HEADER + fill(&mut space[block::HEADER..]);
        block::close(&mut space[..len], salt);
        self.accepted.add(len as u64);
        (buffer.len, buffer.mark) = (buffer.len + len, self.accepted.get());
        true
    }

    /// Wakes the writer if there is something to write.
    pub(super) fn announce(&self) {
        if !self.buffers.lock().waiting.is_empty() {
            self.filled.notify_one();
        }
    }

    /// The oldest buffer, padded to whole pages.
    pub(super) fn take(&self, wait: Duration) -> Option<Buffer> {
        let mut buffers = self.buffers.lock();
        while buffers.spare.len() > ALWAYS_SPARE && buffers.spare[0].1.elapsed() > SPARE_FOR {
            buffers.spare.pop_front();
        }
        if buffers.waiting.is_empty() && !buffers.closed {
            self.filled.wait_for(&mut buffers, wait);
        }
        let mut buffer = buffers.waiting.pop_front()?;
        let padded = buffer.len.next_multiple_of(PAGE);
        buffer.memory[buffer.len..padded].fill(0);
        buffer.len = padded;
        Some(buffer)
    }

    /// Takes back buffers that could not be written, oldest first.
    pub(super) fn put_back(&self, unwritten: Vec<Buffer>) {
        let waiting = &mut self.buffers.lock().waiting;
        unwritten.into_iter().rev().for_each(|buffer| waiting.push_front(buffer));
    }

    /// Takes back a buffer that is in a file now.
    pub(super) fn recycle(&self, buffer: Buffer) {
        self.written.set(buffer.mark);
        let mut buffers = self.buffers.lock();
        buffers.in_use -= 1;
        buffers.spare.push_back((Buffer { len: 0, ..buffer }, Instant::now()));
    }

    /// Nothing more will be added.
    pub(super) fn close(&self) {
        self.buffers.lock().closed = true;
        self.filled.notify_one();
    }

    pub(super) fn is_closed(&self) -> bool {
        self.buffers.lock().closed
    }

    pub(crate) fn waiting_bytes(&self) -> u64 {
        self.accepted.get().saturating_sub(self.written.get())
    }

    pub(super) fn is_half_full(&self) -> bool {
        self.waiting_bytes() > (MAX_BUFFERS * BUFFER_BYTES / 2) as u64
    }
}

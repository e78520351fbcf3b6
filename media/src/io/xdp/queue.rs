//! An AF_XDP socket on one of an interface's queues, with the frames and the four rings that it shares with the kernel.
//!
//! Frames are copied, not shared with the card: that works alike with every driver, and leaves the card its own buffers.

use std::io;
use std::marker::PhantomData;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::atomic::{AtomicU32, Ordering};

use memmap2::{MmapOptions, MmapRaw};
use socket2::{Domain, Socket, Type};

use crate::io::{check, set_option};

const FRAME: usize = 2048;
/// The first frames are for receiving, and the rest for sending.
const RECEIVING: u32 = 2048;
const SENDING: u32 = 512;
/// Room for frames that other cores have counted and not yet delivered.
const MARGIN: u32 = 256;

/// One side of a ring. `position` is how many entries that side has ever written or read.
struct Ring<T> {
    map: MmapRaw,
    offsets: libc::xdp_ring_offset,
    len: u32,
    position: u32,
    entries: PhantomData<T>,
}

impl<T: Copy> Ring<T> {
    fn map(socket: &Socket, page: u64, offsets: libc::xdp_ring_offset, len: u32) -> io::Result<Self> {
        let bytes = offsets.desc as usize + len as usize * size_of::<T>();
        let map = MmapOptions::new().offset(page).len(bytes).populate().map_raw(socket)?;
        Ok(Self { map, offsets, len, position: 0, entries: PhantomData })
    }

    fn counter(&self, offset: u64) -> &AtomicU32 {
        // SAFETY: the kernel gave the offset, of an aligned word in the mapping that it too uses only atomically.
        unsafe { AtomicU32::from_ptr(self.map.as_mut_ptr().add(offset as usize).cast()) }
    }

    fn produced(&self) -> &AtomicU32 {
        self.counter(self.offsets.producer)
    }

    fn consumed(&self) -> &AtomicU32 {
        self.counter(self.offsets.consumer)
    }

    fn entry(&self, position: u32) -> *mut T {
        let entries = self.map.as_mut_ptr().wrapping_add(self.offsets.desc as usize).cast::<T>();
        entries.wrapping_add((position & (self.len - 1)) as usize)
    }

    /// The entry `skip` after the next, of those that the kernel has produced up to `end`.
    fn peek(&self, skip: u32, end: u32) -> Option<T> {
        // SAFETY: the entry is in the mapping, and the kernel leaves it alone until it is told that it is consumed.
        (skip < end.wrapping_sub(self.position)).then(|| unsafe { self.entry(self.position.wrapping_add(skip)).read() })
    }

    fn pop(&mut self, end: u32) -> Option<T> {
        self.peek(0, end).inspect(|_| self.position = self.position.wrapping_add(1))
    }

    fn push(&mut self, entry: T) {
        // SAFETY: the entry is in the mapping. It is free, since a ring has as many as there are frames to put in it.
        unsafe { self.entry(self.position).write(entry) };
        self.position = self.position.wrapping_add(1);
    }
}

pub(super) struct Queue {
    socket: Socket,
    frames: MmapRaw,
    empty: Ring<u64>,
    received: Ring<libc::xdp_desc>,
    unsent: Ring<libc::xdp_desc>,
    sent: Ring<u64>,
    /// Frames for sending that are not in use, the latest last. It never grows.
    spare: Vec<u64>,
    /// Where `received` ended at the latest look, and what the filter had counted just before.
    end: u32,
    diverted: u32,
    refused: u64,
}

impl Queue {
    pub(super) fn open(interface: u32, number: u32) -> io::Result<Self> {
        let socket = Socket::new(Domain::from(libc::AF_XDP), Type::RAW, None)?;
        // Room for all frames on their way out; the kernel grants what its own limit allows.
        let _ = socket.set_send_buffer_size(SENDING as usize * FRAME);
        let frames = MmapRaw::from(MmapOptions::new().len((RECEIVING + SENDING) as usize * FRAME).map_anon()?);
        // The first form of `xdp_umem_reg`, which every kernel takes: where, how long, a frame's size, no headroom.
        #[repr(C)]
        struct Area(u64, u64, u32, u32);
        let area = Area(frames.as_ptr() as u64, frames.len() as u64, FRAME as u32, 0);
        set_option(&socket, libc::SOL_XDP, libc::XDP_UMEM_REG, &area)?;
        let receiving = [libc::XDP_UMEM_FILL_RING, libc::XDP_RX_RING].map(|ring| (ring, RECEIVING));
        let sending = [libc::XDP_TX_RING, libc::XDP_UMEM_COMPLETION_RING].map(|ring| (ring, SENDING));
        for (ring, len) in receiving.into_iter().chain(sending) {
            set_option(&socket, libc::SOL_XDP, ring, &len)?;
        }
        // SAFETY: both structures hold only integers, and each is passed with its length.
        let (offsets, mut address) = unsafe {
            let (mut offsets, address): (libc::xdp_mmap_offsets, libc::sockaddr_xdp) = std::mem::zeroed();
            let (pointer, mut len) = ((&raw mut offsets).cast(), size_of_val(&offsets) as libc::socklen_t);
            check(libc::getsockopt(socket.as_raw_fd(), libc::SOL_XDP, libc::XDP_MMAP_OFFSETS, pointer, &mut len))?;
            (offsets, address)
        };
        let mut queue = Self {
            empty: Ring::map(&socket, libc::XDP_UMEM_PGOFF_FILL_RING, offsets.fr, RECEIVING)?,
            received: Ring::map(&socket, libc::XDP_PGOFF_RX_RING as u64, offsets.rx, RECEIVING)?,
            unsent: Ring::map(&socket, libc::XDP_PGOFF_TX_RING as u64, offsets.tx, SENDING)?,
            sent: Ring::map(&socket, libc::XDP_UMEM_PGOFF_COMPLETION_RING, offsets.cr, SENDING)?,
            spare: (RECEIVING..RECEIVING + SENDING).map(|frame| u64::from(frame) * FRAME as u64).collect(),
            socket,
            frames,
            end: 0,
            diverted: 0,
            refused: 0,
        };
        (0..RECEIVING).for_each(|frame| queue.empty.push(u64::from(frame) * FRAME as u64));
        queue.hand_back();
        (address.sxdp_family, address.sxdp_flags) = (libc::AF_XDP as u16, libc::XDP_COPY);
        (address.sxdp_ifindex, address.sxdp_queue_id) = (interface, number);
        // SAFETY: the pointer and the length are those of `address`.
        check(unsafe { libc::bind(queue.as_raw_fd(), (&raw const address).cast(), size_of_val(&address) as u32) })?;
        Ok(queue)
    }

    /// Notes which frames have come. `diverted` is the filter's count of a moment ago.
    pub(super) fn look(&mut self, diverted: u32) {
        (self.diverted, self.end) = (diverted, self.received.produced().load(Ordering::Acquire));
    }

    fn bytes(&self, frame: libc::xdp_desc) -> &[u8] {
        assert!(frame.addr as usize + frame.len as usize <= self.frames.len());
        // SAFETY: it lies in the mapping, and the kernel leaves it alone until `hand_back`, which ends the borrow.
        unsafe { std::slice::from_raw_parts(self.frames.as_ptr().add(frame.addr as usize), frame.len as usize) }
    }

    pub(super) fn peek(&self, skip: usize) -> Option<&[u8]> {
        self.received.peek(skip as u32, self.end).map(|frame| self.bytes(frame))
    }

    pub(super) fn next(&mut self) -> Option<&[u8]> {
        let frame = self.received.pop(self.end)?;
        self.empty.push(frame.addr);
        Some(self.bytes(frame))
    }

    /// Gives the kernel the frames that were read, and returns the count up to which the filter will find room.
    pub(super) fn hand_back(&mut self) -> u32 {
        self.received.consumed().store(self.received.position, Ordering::Release);
        self.empty.produced().store(self.empty.position, Ordering::Release);
        self.diverted.wrapping_add(RECEIVING - MARGIN)
    }

    /// Queues the frame that `write` makes, and whose length it returns. False if the interface has fallen behind.
    pub(super) fn send(&mut self, write: impl FnOnce(&mut [u8]) -> usize) -> bool {
        if self.spare.is_empty() {
            self.push_out();
        }
        let Some(addr) = self.spare.pop() else { return false };
        // SAFETY: a spare frame lies in the mapping, and the kernel has done with it.
        let room = unsafe { std::slice::from_raw_parts_mut(self.frames.as_mut_ptr().add(addr as usize), FRAME) };
        self.unsent.push(libc::xdp_desc { addr, len: write(room) as u32, options: 0 });
        true
    }

    /// Returns how many frames the interface has refused since the last call.
    pub(super) fn flush(&mut self) -> u64 {
        self.push_out();
        std::mem::take(&mut self.refused)
    }

    pub(super) fn has_unsent(&self) -> bool {
        self.unsent.consumed().load(Ordering::Acquire) != self.unsent.position
    }

    /// The kernel takes a few frames with each call. What it has no room for stays queued.
    fn push_out(&mut self) {
        self.unsent.produced().store(self.unsent.position, Ordering::Release);
        let mut taken = self.unsent.consumed().load(Ordering::Acquire);
        while taken != self.unsent.position {
            let result = self.socket.send_with_flags(&[], libc::MSG_DONTWAIT);
            self.refused += u64::from(result.is_err_and(|error| error.raw_os_error() == Some(libc::EBUSY)));
            if std::mem::replace(&mut taken, self.unsent.consumed().load(Ordering::Acquire)) == taken {
                break;
            }
        }
        let end = self.sent.produced().load(Ordering::Acquire);
        self.spare.extend(std::iter::from_fn(|| self.sent.pop(end)));
        self.sent.consumed().store(end, Ordering::Release);
    }
}

impl AsRawFd for Queue {
    fn as_raw_fd(&self) -> RawFd {
        self.socket.as_raw_fd()
    }
}

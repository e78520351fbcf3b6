//! The io_uring back end: one system call a round submits every send, sleeps, and receives.
//!
//! Each socket has one multishot receive. With deferred task work the kernel reads datagrams only inside our wait,
//! and a batched wait asks for so many completions that arriving packets do not wake the thread.

use std::collections::VecDeque;
use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsRawFd, OwnedFd, RawFd};
use std::time::Duration;

use io_uring::squeue::{Entry, Flags};
use io_uring::types::{CancelBuilder, Fd, Fixed, RecvMsgOut, SubmitArgs, Timespec};
use io_uring::{IoUring, cqueue, opcode};

use super::buffer_ring::{BUFFERS, BufferRing, GROUP};
use super::{Input, MAX_DATAGRAM, Token, Wake, address, stamp};

const SUBMISSIONS: u32 = 512;
const COMPLETIONS: u32 = 8192;
const OUTBOX_BYTES: usize = 128 * 1024;

// A completion's user data is a socket's token, or one of these.
const SEND: u64 = u64::MAX;
const CANCEL: u64 = u64::MAX - 1;
const DOORBELL: u64 = u64::MAX - 2;
/// Plus a place in `others`.
const OTHER: u64 = 1 << 32;

#[derive(Clone, Copy)]
enum Slot {
    Free,
    Watched(RawFd),
    Leaving,
}

pub(crate) struct Uring {
    ring: IoUring,
    buffers: BufferRing,
    /// Tells the kernel how much room to leave for the source address and the stamp.
    layout: Box<libc::msghdr>,
    slots: Vec<Slot>,
    registered_files: bool,
    doorbell: RawFd,
    /// What else ends a wait, and whether it is being polled. A batched wait does not ask, which saves their wake-ups.
    others: Vec<(RawFd, bool)>,
    /// Addresses and bytes of the sends in the submission queue. It never grows, so it never moves.
    outbox: Vec<u8>,
    released: VecDeque<Token>,
    /// Completions of the latest wait that are still to be read.
    unread: VecDeque<cqueue::Entry>,
    pub(super) send_errors: u64,
}

impl Uring {
    pub(super) fn new(sockets: usize, doorbell: RawFd, refused: &mut Vec<String>) -> io::Result<Self> {
        let mut builder = IoUring::builder();
        // Every socket may end its receive in one round; the kernel keeps what does not fit.
        builder.setup_cqsize(COMPLETIONS).setup_submit_all();
        // A kernel without deferred work is older than 6.1, and cannot send to an address either.
        let ring = builder.setup_single_issuer().setup_defer_taskrun().build(SUBMISSIONS)?;
        let files = ring.submitter().register_files_sparse(sockets as u32);
        if let Err(error) = &files {
            refused.push(format!("io_uring's registered files are off ({error})"));
        }
        // SAFETY: all zeros is a valid msghdr.
        let mut layout: Box<libc::msghdr> = Box::new(unsafe { std::mem::zeroed() });
        layout.msg_namelen = address::MAX_LEN as u32;
        layout.msg_controllen = stamp::LEN as _;
        let mut uring = Self {
            buffers: BufferRing::register(&ring.submitter())?,
            ring,
            layout,
            slots: vec![Slot::Free; sockets],
            registered_files: files.is_ok(),
            doorbell,
            others: Vec::new(),
            outbox: Vec::with_capacity(OUTBOX_BYTES),
            released: VecDeque::new(),
            unread: VecDeque::with_capacity(COMPLETIONS as usize),
            send_errors: 0,
        };
        uring.try_out()?;
        uring.watch_doorbell();
        Ok(uring)
    }

    /// No flag announces multishot receive, and a sandbox may allow the ring but not its operations: so try one.
    fn try_out(&mut self) -> io::Result<()> {
        let socket = match UdpSocket::bind("127.0.0.1:0") {
            Ok(socket) => OwnedFd::from(socket),
            Err(_) => UdpSocket::bind("[::]:0")?.into(),
        };
        let token = Token(0);
        self.watch(token, socket.as_raw_fd())?;
        self.unwatch(token);
        self.ring.submitter().submit_with_args(1, &SubmitArgs::new().timespec(&Timespec::new().sec(5)))?;
        let result = self.ring.completion().find(|done| done.user_data() == 0).map(|done| -done.result());
        self.release(token);
        self.released.clear();
        match result {
            Some(libc::ECANCELED) => Ok(()),
            other => Err(io::Error::from_raw_os_error(other.unwrap_or(libc::ETIME))),
        }
    }

    /// Ends a wait while `other` is readable.
    pub(super) fn wake_for(&mut self, other: RawFd) -> io::Result<()> {
        self.others.push((other, false));
        Ok(())
    }

    pub(super) fn watch(&mut self, token: Token, socket: RawFd) -> io::Result<()> {
        if self.registered_files {
            self.ring.submitter().register_files_update(token.0, &[socket])?;
        }
        self.slots[token.index()] = Slot::Watched(socket);
        self.receive(token, socket);
        Ok(())
    }

    pub(super) fn unwatch(&mut self, token: Token) {
        match self.slots[token.index()] {
            Slot::Watched(_) => {
                self.slots[token.index()] = Slot::Leaving;
                self.push(
                    opcode::AsyncCancel::new(token.0.into()).build().user_data(CANCEL).flags(Flags::SKIP_SUCCESS),
                );
            }
            Slot::Free => self.released.push_back(token),
            Slot::Leaving => {}
        }
    }

    pub(super) fn send(&mut self, token: Token, to: SocketAddr, bytes: &[u8]) {
        let Slot::Watched(socket) = self.slots[token.index()] else { return };
        let needed = address::MAX_LEN + bytes.len();
        if self.outbox.len() + needed > OUTBOX_BYTES || self.ring.submission().is_full() {
            self.submit();
        }
        let start = self.outbox.len();
        let mut raw = [0; address::MAX_LEN];
        let address_len = address::write(to, &mut raw);
        self.outbox.extend_from_slice(&raw);
        self.outbox.extend_from_slice(bytes);
        let (address, data) = (self.outbox[start..].as_ptr(), self.outbox[start + address::MAX_LEN..].as_ptr());
        let send = if self.registered_files {
            opcode::Send::new(Fixed(token.0), data, bytes.len() as u32)
        } else {
            opcode::Send::new(Fd(socket), data, bytes.len() as u32)
        };
        // MSG_DONTWAIT makes a send finish, or fail, while it is being submitted: the outbox is then free again.
        let send = send.flags(libc::MSG_DONTWAIT).dest_addr(address.cast()).dest_addr_len(address_len);
        self.push(send.build().user_data(SEND).flags(Flags::SKIP_SUCCESS));
    }

    pub(super) fn wait(&mut self, timeout: Duration, wake: Wake) {
        for place in (0..self.others.len()).filter(|_| wake == Wake::AtOnce) {
            if !std::mem::replace(&mut self.others[place].1, true) {
                let poll = opcode::PollAdd::new(Fd(self.others[place].0), libc::POLLIN as u32);
                self.push(poll.build().user_data(OTHER + place as u64));
            }
        }
        let wanted = if wake == Wake::AtOnce && !timeout.is_zero() { 1 } else { usize::from(BUFFERS / 2) };
        let timeout = Timespec::from(if self.released.is_empty() { timeout } else { Duration::ZERO });
        // A timeout, a signal and a full completion queue all mean the same: read what there is.
        let _ = self.ring.submitter().submit_with_args(wanted, &SubmitArgs::new().timespec(&timeout));
        if self.ring.submission().is_empty() {
            self.outbox.clear();
        }
        self.unread.extend(self.ring.completion());
    }

    pub(super) fn upcoming(&self, skip: usize) -> Option<Token> {
        let done = self.unread.get(skip)?;
        self.buffers.prefetch(cqueue::buffer_select(done.flags())?);
        u32::try_from(done.user_data()).ok().map(Token)
    }

    pub(super) fn next(&mut self, buffer: &mut [u8; MAX_DATAGRAM]) -> Option<Input> {
        if let Some(token) = self.released.pop_front() {
            return Some(Input::Released(token));
        }
        while let Some(done) = self.unread.pop_front() {
            match done.user_data() {
                SEND => self.send_errors += 1,
                CANCEL => {}
                DOORBELL if cqueue::more(done.flags()) => {}
                DOORBELL => self.watch_doorbell(),
                other @ OTHER.. => self.others[(other - OTHER) as usize].1 = false,
                token => match self.received(Token(token as u32), &done, buffer) {
                    None => {}
                    input => return input,
                },
            }
        }
        None
    }

    fn received(&mut self, token: Token, done: &cqueue::Entry, buffer: &mut [u8; MAX_DATAGRAM]) -> Option<Input> {
        let input = match cqueue::buffer_select(done.flags()) {
            Some(id) => self.buffers.consume(id, done.result().max(0) as usize, |raw| {
                let message = RecvMsgOut::parse(raw, &self.layout).ok()?;
                let (from, bytes) = (address::read(message.name_data())?, message.payload_data());
                let Some(space) = buffer.get_mut(..bytes.len()).filter(|_| !message.is_payload_truncated()) else {
                    return Some(Input::Oversized(token));
                };
                space.copy_from_slice(bytes);
                Some(Input::Datagram { token, from, len: bytes.len(), stamp: stamp::read(message.control_data()) })
            }),
            // Out of buffers is no loss: the datagram waits in its socket for the next receive.
            None if [libc::ENOBUFS, libc::ECANCELED].contains(&-done.result()) => None,
            None => Some(Input::ReceiveFailed),
        };
        if !cqueue::more(done.flags()) {
            match self.slots[token.index()] {
                Slot::Watched(socket) => self.receive(token, socket),
                Slot::Leaving => self.release(token),
                Slot::Free => {}
            }
        }
        input
    }

    fn receive(&mut self, token: Token, socket: RawFd) {
        // Never as a registered file: older kernels, 6.1 among them, close such files only once every earlier request
        // that uses one has ended. One long call would then keep the ports of all that end meanwhile.
        let receive = opcode::RecvMsgMulti::new(Fd(socket), &*self.layout, GROUP);
        self.push(receive.build().user_data(token.0.into()));
    }

    fn release(&mut self, token: Token) {
        if self.registered_files {
            // Should this fail, the next socket in the slot replaces the file.
            let _ = self.ring.submitter().register_files_update(token.0, &[-1]);
        }
        self.slots[token.index()] = Slot::Free;
        self.released.push_back(token);
    }

    fn watch_doorbell(&mut self) {
        self.push(opcode::PollAdd::new(Fd(self.doorbell), libc::POLLIN as u32).multi(true).build().user_data(DOORBELL));
    }

    fn push(&mut self, entry: Entry) {
        // SAFETY: an entry points only into `layout`, which lives as long as the ring, or into `outbox`, which is
        // cleared only once the submission queue is empty.
        while unsafe { self.ring.submission().push(&entry) }.is_err() {
            self.submit();
        }
    }

    fn submit(&mut self) {
        while !self.ring.submission().is_empty() {
            match self.ring.submit() {
                Ok(_) => {}
                Err(error) if matches!(error.raw_os_error(), Some(libc::EINTR | libc::EAGAIN | libc::ENOMEM)) => {}
                // Some kernels first want room for the completions that they have kept.
                Err(error) if error.raw_os_error() == Some(libc::EBUSY) => self.unread.extend(self.ring.completion()),
                Err(error) => panic!("io_uring refuses submissions: {error}"),
            }
        }
        self.outbox.clear();
    }
}

impl Drop for Uring {
    fn drop(&mut self) {
        // Closing a ring cancels in the background; the buffers must not go before the receives have.
        let _ = self.ring.submitter().register_sync_cancel(Some(Timespec::new().sec(1)), CancelBuilder::any());
    }
}

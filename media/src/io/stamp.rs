//! The kernel's note of when a datagram came, for sockets that are read long after that.

use std::os::fd::BorrowedFd;

use crate::clock::SECOND;

/// The one control message that is asked for, as the kernel lays it out.
#[repr(C)]
struct Message {
    header: libc::cmsghdr,
    time: libc::timespec,
}

/// The room that it takes.
pub(super) const LEN: usize = size_of::<Message>();

/// Has the kernel stamp what `socket` receives from now on, and says whether it will.
pub(super) fn ask_for(socket: BorrowedFd<'_>) -> bool {
    super::set_option(&socket, libc::SOL_SOCKET, libc::SO_TIMESTAMPNS, &1_i32).is_ok()
}

/// Nanoseconds since 1970, from a datagram's control data.
#[inline]
pub(super) fn read(control: &[u8]) -> Option<u64> {
    // SAFETY: the bytes are as many as a `Message` has, and any bytes are a valid one.
    let Message { header, time } = unsafe { control.first_chunk::<LEN>()?.as_ptr().cast::<Message>().read_unaligned() };
    let is_stamp = (header.cmsg_level, header.cmsg_type) == (libc::SOL_SOCKET, libc::SCM_TIMESTAMPNS);
    is_stamp.then(|| (time.tv_sec as u64).wrapping_mul(SECOND).wrapping_add(time.tv_nsec as u64))
}

#[cfg(test)]
mod tests {
    use std::net::UdpSocket;
    use std::os::fd::{AsFd, AsRawFd};
    use std::time::Duration;

    use tocsin_recorder::UnixNanos;

    use crate::LegId;
    use crate::io::{Backend, Doorbell, Input, Io, MAX_DATAGRAM, Port, Token, Wake};

    /// Sends a datagram, and gives its stamp and the times around its sending, which are before it is read.
    fn pass(io: &mut Io, socket: &UdpSocket) -> (Option<u64>, std::ops::Range<u64>) {
        let (before, mut buffer) = (UnixNanos::now().0, [0; MAX_DATAGRAM]);
        socket.send_to(b"voice", socket.local_addr().unwrap()).unwrap();
        let sent = before..UnixNanos::now().0;
        io.wait(Duration::from_secs(30), Wake::AtOnce);
        let Some(Input::Datagram { len, stamp, .. }) = io.next(&mut buffer) else { panic!("nothing came") };
        assert_eq!(&buffer[..len], b"voice");
        assert!(io.next(&mut buffer).is_none());
        (stamp, sent)
    }

    #[test]
    fn a_socket_that_asks_is_told_when_each_datagram_came_and_not_when_it_was_read() {
        for backend in [Backend::IoUring, Backend::Epoll] {
            let (doorbell, socket) = (Doorbell::new().unwrap(), UdpSocket::bind("127.0.0.1:0").unwrap());
            let mut io = Io::new(backend, 1, doorbell.as_fd().as_raw_fd(), &mut Vec::new()).unwrap();
            io.watch(Token::new(LegId(0), Port::Rtp), socket.as_fd()).unwrap();
            assert_eq!(pass(&mut io, &socket).0, None);
            assert!(io.stamp(socket.as_fd()));
            // The kernel starts its clock in the background, and until then stamps what is read.
            let is_right = |_| {
                std::thread::sleep(Duration::from_millis(5));
                let (stamp, sent) = pass(&mut io, &socket);
                sent.contains(&stamp.unwrap())
            };
            assert!((0..2000).any(is_right), "{backend:?}");
        }
    }
}

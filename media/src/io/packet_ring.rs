//! Every frame that reaches an interface, through an `AF_PACKET` socket with a `TPACKET_V3` ring.
//!
//! The kernel fills a block with frames and hands it over by its status word; a block is read in place and handed back.

use std::ffi::CString;
use std::io;
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use memmap2::{MmapOptions, MmapRaw};
use socket2::{Domain, Socket, Type};

use super::{check, set_option};
use crate::clock::SECOND;
use crate::tap::Link;

/// Holds the largest frame that segmentation offload makes.
const BLOCK: usize = 256 << 10;
/// A block that is not full is handed over after this long.
const BLOCK_TIMEOUT_MS: u32 = 20;
const STATUS_AT: usize = std::mem::offset_of!(libc::tpacket_block_desc, hdr);
const ADDRESS_AT: usize = size_of::<libc::tpacket3_hdr>().next_multiple_of(libc::TPACKET_ALIGNMENT);

/// A listener on one interface. It never sends.
pub struct Ring {
    map: MmapRaw,
    socket: Socket,
    name: CString,
    index: u32,
    next: usize,
}

fn index_of(name: &CString) -> io::Result<u32> {
    // SAFETY: `name` ends in a NUL.
    Some(unsafe { libc::if_nametoindex(name.as_ptr()) })
        .filter(|index| *index != 0)
        .ok_or_else(io::Error::last_os_error)
}

impl Ring {
    /// Listens to `interface` in promiscuous mode, with a buffer of about `bytes`. It takes `CAP_NET_RAW`.
    pub fn open(interface: &str, bytes: usize) -> io::Result<Self> {
        let name = CString::new(interface)?;
        let index = index_of(&name)?;
        // Without a protocol it hears nothing until it is bound, so no other interface's frame gets in.
        let socket = Socket::new(Domain::PACKET, Type::RAW, None)?;
        set_option(
            &socket,
            libc::SOL_PACKET,
            libc::PACKET_VERSION,
            &(libc::tpacket_versions::TPACKET_V3 as libc::c_int),
        )?;
        let blocks = (bytes / BLOCK).max(2);
        let request = libc::tpacket_req3 {
            tp_block_size: BLOCK as u32,
            tp_block_nr: blocks as u32,
            tp_frame_size: BLOCK as u32,
            tp_frame_nr: blocks as u32,
            tp_retire_blk_tov: BLOCK_TIMEOUT_MS,
            tp_sizeof_priv: 0,
            tp_feature_req_word: 0,
        };
        set_option(&socket, libc::SOL_PACKET, libc::PACKET_RX_RING, &request)?;
        let map = MmapOptions::new().len(blocks * BLOCK).map_raw(&socket)?;
        let (mr_ifindex, mr_type) = (index as i32, libc::PACKET_MR_PROMISC as u16);
        let everything = libc::packet_mreq { mr_ifindex, mr_type, mr_alen: 0, mr_address: [0; 8] };
        set_option(&socket, libc::SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, &everything)?;
        let address = libc::sockaddr_ll {
            sll_family: libc::AF_PACKET as u16,
            sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
            sll_ifindex: index as i32,
            sll_hatype: 0,
            sll_pkttype: 0,
            sll_halen: 0,
            sll_addr: [0; 8],
        };
        // SAFETY: the pointer and the length are those of `address`.
        check(unsafe { libc::bind(socket.as_raw_fd(), (&raw const address).cast(), size_of_val(&address) as u32) })?;
        Ok(Self { map, socket, name, index, next: 0 })
    }

    /// Sleeps until one of `rings` has a block, or for `timeout`.
    pub fn wait<'a>(rings: impl Iterator<Item = &'a Self>, timeout: Duration) {
        let poll = |ring: &Self| libc::pollfd { fd: ring.socket.as_raw_fd(), events: libc::POLLIN, revents: 0 };
        let (rings, mut polls): (Vec<&Self>, Vec<libc::pollfd>) = rings.map(|ring| (ring, poll(ring))).unzip();
        // SAFETY: the pointer and the count are those of `polls`.
        unsafe { libc::poll(polls.as_mut_ptr(), polls.len() as libc::nfds_t, timeout.as_millis() as libc::c_int) };
        for (ring, _) in rings.iter().zip(&polls).filter(|(_, poll)| poll.revents & libc::POLLERR != 0) {
            // An interface that goes down leaves an error, which would end every wait until it is read.
            let _ = ring.socket.take_error();
        }
    }

    /// Gives each frame of the next block to `each`, with its time since 1970. False if no block is ready.
    pub fn read(&mut self, mut each: impl FnMut(u64, Link, &[u8])) -> bool {
        // SAFETY: `next` is below the number of blocks, so the block and its aligned status word lie in the mapping.
        let (start, status) = unsafe {
            let start = self.map.as_mut_ptr().add(self.next * BLOCK);
            (start, AtomicU32::from_ptr(start.add(STATUS_AT).cast()))
        };
        if status.load(Ordering::Acquire) & libc::TP_STATUS_USER == 0 {
            return false;
        }
        // SAFETY: the kernel does not touch the block until its status is stored below, after the slice's last use.
        let block = unsafe { std::slice::from_raw_parts(start, BLOCK) };
        // SAFETY: these three structures hold only integers.
        let summary: libc::tpacket_hdr_v1 = unsafe { read(block, STATUS_AT) };
        let mut at = summary.offset_to_first_pkt as usize;
        for _ in 0..summary.num_pkts {
            // SAFETY: as above.
            let (header, from): (libc::tpacket3_hdr, libc::sockaddr_ll) =
                unsafe { (read(block, at), read(block, at + ADDRESS_AT)) };
            let (mac, net) = (at + usize::from(header.tp_mac), at + usize::from(header.tp_net));
            let end = mac + header.tp_snaplen as usize;
            let time = u64::from(header.tp_sec) * SECOND + u64::from(header.tp_nsec);
            match from.sll_hatype {
                // Loopback shows each frame as it leaves, and again as it arrives.
                libc::ARPHRD_LOOPBACK if from.sll_pkttype == libc::PACKET_OUTGOING => {}
                libc::ARPHRD_ETHER | libc::ARPHRD_LOOPBACK => each(time, Link::ETHERNET, &block[mac..end]),
                _ => each(time, Link::RAW_IP, &block[net.min(end)..end]),
            }
            at += header.tp_next_offset as usize;
        }
        status.store(libc::TP_STATUS_KERNEL, Ordering::Release);
        self.next = (self.next + 1) % (self.map.len() / BLOCK);
        true
    }

    /// How many frames found the ring full since this was last asked.
    pub fn take_drops(&self) -> io::Result<u64> {
        let mut stats = libc::tpacket_stats_v3 { tp_packets: 0, tp_drops: 0, tp_freeze_q_cnt: 0 };
        let (socket, mut len) = (self.socket.as_raw_fd(), size_of_val(&stats) as libc::socklen_t);
        // SAFETY: the pointer and the length are those of `stats`.
        check(unsafe {
            libc::getsockopt(socket, libc::SOL_PACKET, libc::PACKET_STATISTICS, (&raw mut stats).cast(), &mut len)
        })?;
        Ok(stats.tp_drops.into())
    }

    /// Whether the interface has been removed. One that comes back under its name needs a new ring.
    pub fn is_orphaned(&self) -> bool {
        index_of(&self.name).ok() != Some(self.index)
    }

    /// Whether the interface is up and has a carrier.
    pub fn is_running(&self) -> bool {
        // SAFETY: all zeros is a request with an empty name. The name copied in leaves its last NUL, the request
        // outlives the call, and the flags are the field that this call fills.
        unsafe {
            let mut request: libc::ifreq = std::mem::zeroed();
            let name = request.ifr_name.iter_mut().take(libc::IFNAMSIZ - 1);
            name.zip(self.name.as_bytes()).for_each(|(to, from)| *to = *from as libc::c_char);
            libc::ioctl(self.socket.as_raw_fd(), libc::SIOCGIFFLAGS as _, &raw mut request) == 0
                && libc::c_int::from(request.ifr_ifru.ifru_flags) & libc::IFF_RUNNING != 0
        }
    }
}

/// # Safety
///
/// Any bytes must be a valid `T`.
unsafe fn read<T>(block: &[u8], at: usize) -> T {
    // SAFETY: the slice is as long as a `T`, or taking it panics.
    unsafe { block[at..at + size_of::<T>()].as_ptr().cast::<T>().read_unaligned() }
}

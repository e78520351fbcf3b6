//! The XDP program that diverts RTP to the queues, and the table that it shares with the shard.
//!
//! It is so short that it is assembled here, in the encoding of RFC 9669, and building needs no compiler for BPF. It
//! runs after the driver, in XDP's generic mode, which needs nothing of the card and never resets its link. The kernel
//! takes it off when the process ends, however that happens.

use std::io;
use std::mem::offset_of;
use std::net::Ipv4Addr;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::sync::atomic::{AtomicU32, Ordering};

use memmap2::{MmapOptions, MmapRaw};

use super::frame::{IP, PAYLOAD, UDP};

/// What comes on any further queue goes to the sockets.
pub(super) const MAX_QUEUES: usize = 16;
const MAX_FRAME: i32 = 1514;

// From linux/bpf.h and linux/if_link.h.
const MAP_CREATE: u32 = 0;
const MAP_UPDATE_ELEM: u32 = 2;
const PROG_LOAD: u32 = 5;
const LINK_CREATE: u32 = 28;
const ARRAY: u32 = 2;
const XSKMAP: u32 = 17;
const MMAPABLE: u32 = 1 << 10;
const PROG_TYPE_XDP: u32 = 6;
const ATTACH_XDP: u32 = 37;
const GENERIC_MODE: u32 = 1 << 1;
const REDIRECT_MAP: i32 = 51;
const XDP_PASS: i32 = 2;

#[repr(C)]
struct Table {
    /// The address whose port is diverted, or zero. Both are as they lie in a frame.
    by_port: [AtomicU32; 1 << 16],
    counts: [Counts; MAX_QUEUES],
}

/// A queue takes frames until the first has reached the second. Then they wait in their sockets, and are not lost.
#[repr(C)]
struct Counts {
    diverted: AtomicU32,
    allowed: AtomicU32,
}

/// An opcode, the registers, an offset and a number.
#[derive(Clone, Copy)]
#[repr(C)]
struct Instruction(u8, u8, i16, i32);

fn program(hardware: [u8; 6], table: RawFd, queues: RawFd) -> Vec<Instruction> {
    // An opcode works on a number, or with `REGISTER` on a second register.
    const REGISTER: u8 = 0x08;
    let [mov, add, and, shift_left, sub_32] = [0xb7, 0x07, 0x57, 0x67, 0x14];
    let [equal, unequal, above, at_most, has_bit] = [0x15, 0x55, 0x25, 0xb5, 0x45];
    let [unequal_32, at_most_signed_32] = [0x56, 0xd6];
    let [byte, half, word, atomic_add, call, exit] = [0x71, 0x69, 0x61, 0xc3, 0x85, 0x95];
    let [result, context, frame, end, value, other, queue, place] = [0, 1, 2, 3, 4, 5, 6, 7];
    let both = |to: u8, from: u8| if cfg!(target_endian = "little") { to | from << 4 } else { to << 4 | from };
    let with_number = |code, to, number| Instruction(code, both(to, 0), 0, number);
    let with_register = |code: u8, to, from| Instruction(code | REGISTER, both(to, from), 0, 0);
    let memory = |code, to, from, offset: usize| Instruction(code, both(to, from), offset as i16, 0);
    let pass_if = |Instruction(code, registers, _, number)| Instruction(code, registers, i16::MAX, number);
    // Of the kind 1 it loads a map, and of the kind 2 a place in a map's first value.
    let map =
        |to, kind, map, offset: usize| [Instruction(0x18, both(to, kind), 0, map), Instruction(0, 0, 0, offset as i32)];
    let as_in_frame = |number: u16| i32::from(number.to_be());

    let is_a_whole_datagram = [
        memory(word, frame, context, 0),
        memory(word, end, context, 4),
        memory(word, queue, context, 16),
        with_register(mov, value, frame),
        with_number(add, value, PAYLOAD as i32),
        pass_if(with_register(above, value, end)),
        with_register(mov, value, frame),
        with_number(add, value, MAX_FRAME + 1),
        pass_if(with_register(at_most, value, end)),
        memory(half, value, frame, IP - 2),
        pass_if(with_number(unequal, value, as_in_frame(libc::ETH_P_IP as u16))),
        memory(byte, value, frame, IP),
        pass_if(with_number(unequal, value, 0x45)),
        memory(half, value, frame, IP + 6),
        pass_if(with_number(has_bit, value, as_in_frame(0x3fff))),
        memory(byte, value, frame, IP + 9),
        pass_if(with_number(unequal, value, libc::IPPROTO_UDP)),
    ];
    let [a, b, c, d, e, f] = hardware;
    let is_for_this_host = [
        memory(word, value, frame, 0),
        pass_if(with_number(unequal_32, value, i32::from_ne_bytes([a, b, c, d]))),
        memory(half, value, frame, 4),
        pass_if(with_number(unequal, value, u16::from_ne_bytes([e, f]).into())),
    ];
    let is_for_a_leg = [
        memory(half, value, frame, UDP + 2),
        with_number(shift_left, value, 2),
        with_register(add, place, value),
        memory(word, value, place, 0),
        pass_if(with_number(equal, value, 0)),
        memory(word, other, frame, IP + 16),
        pass_if(with_register(unequal, value, other)),
    ];
    let finds_room = [
        pass_if(with_number(above, queue, MAX_QUEUES as i32 - 1)),
        with_register(mov, value, queue),
        with_number(and, value, MAX_QUEUES as i32 - 1),
        with_number(shift_left, value, size_of::<Counts>().ilog2() as i32),
        with_register(add, place, value),
        memory(word, value, place, offset_of!(Counts, allowed)),
        memory(word, other, place, offset_of!(Counts, diverted)),
        with_register(sub_32, value, other),
        pass_if(with_number(at_most_signed_32, value, 0)),
        with_number(mov, value, 1),
        memory(atomic_add, place, value, offset_of!(Counts, diverted)),
    ];
    let divert = [
        with_register(mov, 2, queue),
        with_number(mov, 3, XDP_PASS),
        with_number(call, 0, REDIRECT_MAP),
        with_number(exit, 0, 0),
    ];
    let mut program = [
        &is_a_whole_datagram[..],
        &is_for_this_host,
        &map(place, 2, table, offset_of!(Table, by_port)),
        &is_for_a_leg,
        &map(place, 2, table, offset_of!(Table, counts)),
        &finds_room,
        &map(1, 1, queues, 0),
        &divert,
    ]
    .concat();
    for (distance, instruction) in (0..).zip(program.iter_mut().rev()).filter(|(_, it)| it.2 == i16::MAX) {
        instruction.2 = distance;
    }
    program.extend([with_number(mov, result, XDP_PASS), with_number(exit, 0, 0)]);
    program
}

/// # Safety
///
/// Each pointer among the `attributes` must be valid for what `command` does with it.
unsafe fn bpf<T>(command: u32, attributes: &T) -> io::Result<RawFd> {
    // SAFETY: the pointer and the length are those of `attributes`, and the caller vouches for what is in them.
    let result = unsafe { libc::syscall(libc::SYS_bpf, command, std::ptr::from_ref(attributes), size_of::<T>()) };
    if result < 0 { Err(io::Error::last_os_error()) } else { Ok(result as RawFd) }
}

/// Runs a command that takes only numbers, and makes a descriptor.
fn create<const N: usize>(command: u32, numbers: [u32; N]) -> io::Result<OwnedFd> {
    // SAFETY: there is no pointer, and nothing else owns the new descriptor.
    unsafe { bpf(command, &numbers).map(|made| OwnedFd::from_raw_fd(made)) }
}

pub(super) struct Filter {
    /// The program is on the interface while this is open.
    link: Option<OwnedFd>,
    program: OwnedFd,
    queues: OwnedFd,
    table: MmapRaw,
}

impl Filter {
    /// For the interface with this Ethernet address.
    pub(super) fn load(hardware: [u8; 6]) -> io::Result<Self> {
        #[repr(C)]
        struct Load {
            kind: u32,
            len: u32,
            instructions: u64,
            licence: u64,
        }
        let table = create(MAP_CREATE, [ARRAY, 4, size_of::<Table>() as u32, 1, MMAPABLE])?;
        let queues = create(MAP_CREATE, [XSKMAP, 4, 4, MAX_QUEUES as u32])?;
        let code = program(hardware, table.as_raw_fd(), queues.as_raw_fd());
        let (instructions, licence) = (code.as_ptr() as u64, c"MIT OR Apache-2.0".as_ptr() as u64);
        let load = Load { kind: PROG_TYPE_XDP, len: code.len() as u32, instructions, licence };
        // SAFETY: the instructions and the text outlive the call, and nothing else owns the new descriptor.
        let program = unsafe { OwnedFd::from_raw_fd(bpf(PROG_LOAD, &load)?) };
        Ok(Self { link: None, program, queues, table: MmapOptions::new().len(size_of::<Table>()).map_raw(&table)? })
    }

    pub(super) fn divert_to(&self, queue: usize, socket: RawFd) -> io::Result<()> {
        #[repr(C)]
        struct Update([u32; 2], u64, u64, u64);
        let (key, map) = (queue as u32, [self.queues.as_raw_fd() as u32, 0]);
        // SAFETY: the key and the value have the map's sizes, and outlive the call.
        unsafe { bpf(MAP_UPDATE_ELEM, &Update(map, &raw const key as u64, &raw const socket as u64, 0)) }.map(drop)
    }

    pub(super) fn attach(&mut self, interface: u32) -> io::Result<()> {
        self.link = Some(create(LINK_CREATE, [self.program.as_raw_fd() as u32, interface, ATTACH_XDP, GENERIC_MODE])?);
        Ok(())
    }

    fn table(&self) -> &Table {
        // SAFETY: the mapping is a `Table`, of which any bytes are valid, and the program too uses whole words.
        unsafe { &*self.table.as_ptr().cast() }
    }

    /// Diverts this port of `address` and of no other.
    pub(super) fn set(&self, port: u16, address: Ipv4Addr) {
        self.table().by_port[usize::from(port.to_be())].store(u32::from_ne_bytes(address.octets()), Ordering::SeqCst);
    }

    /// How many frames have ever gone to a queue.
    pub(super) fn diverted(&self, queue: usize) -> u32 {
        self.table().counts[queue].diverted.load(Ordering::Acquire)
    }

    /// Lets that count rise to `count`.
    pub(super) fn allow(&self, queue: usize, count: u32) {
        self.table().counts[queue].allowed.store(count, Ordering::Release);
    }
}

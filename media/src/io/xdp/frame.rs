//! UDP in IPv4 in Ethernet, with the checks that the kernel would have made.

use std::net::{Ipv4Addr, SocketAddrV4};

use etherparse::checksum::Sum16BitWords;
use etherparse::{EtherType, IpNumber, Ipv4Slice, UdpSlice};

/// Where each layer begins, in a frame without IP options.
pub(super) const IP: usize = 14;
pub(super) const UDP: usize = IP + 20;
pub(super) const PAYLOAD: usize = UDP + 8;
const TIME_TO_LIVE: u8 = 64;

/// The Ethernet addresses: the receiver's, then the sender's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Hops([[u8; 6]; 2]);

impl Hops {
    pub(super) fn reversed(self) -> Self {
        Self([self.0[1], self.0[0]])
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Datagram<'a> {
    pub(super) hops: Hops,
    pub(super) from: SocketAddrV4,
    pub(super) to: SocketAddrV4,
    pub(super) payload: &'a [u8],
}

pub(super) fn destination_port(frame: &[u8]) -> Option<u16> {
    frame.get(UDP + 2..)?.first_chunk().copied().map(u16::from_be_bytes)
}

/// The sum over RFC 768's pseudo-header.
fn pseudo_header(from: Ipv4Addr, to: Ipv4Addr, len: usize) -> Sum16BitWords {
    let sum = Sum16BitWords::new().add_4bytes(from.octets()).add_4bytes(to.octets());
    sum.add_2bytes([0, IpNumber::UDP.0]).add_2bytes((len as u16).to_be_bytes())
}

impl<'a> Datagram<'a> {
    /// Reads a frame that the filter has diverted. `None` if it is damaged, or from an address that no host has.
    pub(super) fn read(frame: &'a [u8]) -> Option<Self> {
        let ([receiver, sender], _) = frame.first_chunk::<12>()?.as_chunks() else { return None };
        let ip = Ipv4Slice::from_slice(frame.get(IP..)?).ok()?;
        let (header, udp) = (ip.header(), UdpSlice::from_slice(ip.payload().payload).ok()?);
        let (from, to) = (header.source_addr(), header.destination_addr());
        let (pseudo, stated) = (pseudo_header(from, to, udp.slice().len()), udp.checksum().to_be_bytes());
        // A sender on the same machine leaves the sum for a card to finish, and there is none on the way.
        let is_unsummed = [0, !pseudo.ones_complement()].contains(&u16::from_ne_bytes(stated));
        let is_intact = Sum16BitWords::new().add_slice(header.slice()).ones_complement() == 0
            && (is_unsummed || pseudo.add_slice(udp.slice()).ones_complement() == 0);
        let is_no_host = from.is_loopback() || from.is_multicast() || from.is_broadcast() || from.is_unspecified();
        let is_from_a_group = sender[0] & 1 != 0;
        (is_intact && !is_no_host && !is_from_a_group && from != to).then(|| Self {
            hops: Hops([*receiver, *sender]),
            from: SocketAddrV4::new(from, udp.source_port()),
            to: SocketAddrV4::new(to, udp.destination_port()),
            payload: udp.payload(),
        })
    }

    /// Returns the frame's length. Routers may fragment it, since nobody here would hear them complain.
    pub(super) fn write(&self, room: &mut [u8], tos: u8, identification: u16) -> usize {
        let (len, from, to) = (PAYLOAD + self.payload.len(), *self.from.ip(), *self.to.ip());
        let frame = &mut room[..len];
        let mut put = |at: usize, bytes: &[u8]| frame[at..at + bytes.len()].copy_from_slice(bytes);
        put(0, self.hops.0.as_flattened());
        put(12, &EtherType::IPV4.0.to_be_bytes());
        put(IP, &[0x45, tos]);
        put(IP + 2, &((len - IP) as u16).to_be_bytes());
        put(IP + 4, &identification.to_be_bytes());
        put(IP + 6, &[0, 0, TIME_TO_LIVE, IpNumber::UDP.0, 0, 0]);
        put(IP + 12, [from.octets(), to.octets()].as_flattened());
        put(UDP, [self.from.port(), self.to.port(), (len - UDP) as u16, 0].map(u16::to_be_bytes).as_flattened());
        put(PAYLOAD, self.payload);
        let of_header = Sum16BitWords::new().add_slice(&frame[IP..UDP]).ones_complement();
        let of_udp = pseudo_header(from, to, len - UDP).add_slice(&frame[UDP..]).to_ones_complement_with_no_zero();
        frame[IP + 10..IP + 12].copy_from_slice(&of_header.to_ne_bytes());
        frame[UDP + 6..PAYLOAD].copy_from_slice(&of_udp.to_ne_bytes());
        len
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn datagram(from: [u8; 4]) -> Datagram<'static> {
        let (from, to) = (SocketAddrV4::new(from.into(), 4000), SocketAddrV4::new([192, 0, 2, 1].into(), 10000));
        Datagram { hops: Hops([[2; 6], [4; 6]]), from, to, payload: b"odd bytes" }
    }

    fn written(datagram: &Datagram<'_>) -> Vec<u8> {
        let mut room = vec![0xff; PAYLOAD + datagram.payload.len()];
        assert_eq!(datagram.write(&mut room, 184, 7), room.len());
        room
    }

    #[test]
    fn a_changed_bit_is_noticed_and_padding_is_not() {
        let (sent, frame) = (datagram([192, 0, 2, 2]), written(&datagram([192, 0, 2, 2])));
        assert_eq!(Datagram::read(&[&frame[..], &[9; 8]].concat()), Some(sent));
        for bit in IP * 8..frame.len() * 8 {
            let mut changed = frame.clone();
            changed[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(Datagram::read(&changed), None, "{bit}");
        }
    }

    #[test]
    fn sources_that_no_other_host_can_have_are_refused() {
        for from in [[127, 0, 0, 1], [0; 4], [224, 0, 0, 1], [255; 4], [192, 0, 2, 1]] {
            assert_eq!(Datagram::read(&written(&datagram(from))), None, "{from:?}");
        }
    }

    mod fuzz {
        use super::*;

        #[test]
        fn a_diverted_frame_that_is_read_can_be_written_again() {
            tocsin_fuzz::target(|fuzzer| {
                let mut unsummed = written(&datagram([192, 0, 2, 2]));
                unsummed[UDP + 6..PAYLOAD].fill(0);
                fuzzer.run([written(&datagram([192, 0, 2, 2])), unsummed], |input| {
                    let check = |read: &Datagram<'_>| assert_eq!(Datagram::read(&written(read)).as_ref(), Some(read));
                    Datagram::read(input).inspect(check).is_some()
                });
            });
        }
    }
}

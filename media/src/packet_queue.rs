//! A queue of packets of any length in memory that is set aside once.

use std::collections::VecDeque;

use crate::io::MAX_DATAGRAM;

/// Each packet carries a label of type `T`.
#[derive(Debug)]
pub(crate) struct PacketQueue<T> {
    labels: VecDeque<(T, usize)>,
    bytes: VecDeque<u8>,
}

impl<T> PacketQueue<T> {
    pub(crate) fn new(packets: usize, bytes: usize) -> Self {
        Self { labels: VecDeque::with_capacity(packets), bytes: VecDeque::with_capacity(bytes.max(MAX_DATAGRAM)) }
    }

    pub(crate) fn len(&self) -> usize {
        self.labels.len()
    }

    pub(crate) fn has_room_for(&self, len: usize) -> bool {
        self.labels.len() < self.labels.capacity() && self.bytes.len() + len <= self.bytes.capacity()
    }

    /// Drops the oldest packets if it must.
    pub(crate) fn push(&mut self, label: T, packet: &[u8]) {
        while !self.has_room_for(packet.len())
            && let Some((_, len)) = self.labels.pop_front()
        {
            self.bytes.drain(..len);
        }
        self.labels.push_back((label, packet.len()));
        self.bytes.extend(packet);
    }

    pub(crate) fn front(&self) -> Option<&T> {
        self.labels.front().map(|(label, _)| label)
    }

    pub(crate) fn labels_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.labels.iter_mut().map(|(label, _)| label)
    }

    /// Moves the oldest packet to `buffer`.
    pub(crate) fn pop<'a>(&mut self, buffer: &'a mut [u8; MAX_DATAGRAM]) -> Option<(T, &'a mut [u8])> {
        let (label, len) = self.labels.pop_front()?;
        let packet = &mut buffer[..len];
        std::io::Read::read_exact(&mut self.bytes, packet).ok()?;
        Some((label, packet))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_queue_drops_its_oldest_packets_and_keeps_the_rest_whole() {
        let mut queue = PacketQueue::new(8, MAX_DATAGRAM);
        (0..7u8).for_each(|n| queue.push(n, &[n; 1500]));
        let mut buffer = [0; MAX_DATAGRAM];
        for n in [5, 6] {
            let (label, packet) = queue.pop(&mut buffer).unwrap();
            assert_eq!((label, &*packet), (n, &[n; 1500][..]));
        }
        assert!(queue.pop(&mut buffer).is_none());
    }
}

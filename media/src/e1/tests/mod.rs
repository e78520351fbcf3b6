//! Framing and buffers on virtual time, and timeslots as legs of a real plane.

mod framing;
mod fuzz;
mod hdlc;
mod legs;
mod limits;
mod playout;
mod pseudowire;

use super::framer::Framer;
use super::{Block, Cutter, Frame, Signal, Status};

/// Frames with random timeslots, from a sender that receives well.
fn frames(count: usize, has_crc4: bool, seed: u64) -> Vec<Frame> {
    let mut random = fastrand::Rng::with_seed(seed);
    framed(count, has_crc4, |_, frame| random.fill(frame))
}

fn framed(count: usize, has_crc4: bool, mut fill: impl FnMut(usize, &mut Frame)) -> Vec<Frame> {
    let (mut framer, mut received) = (Framer::new(has_crc4), Status::default());
    (received.signal, received.has_crc4) = (Signal::Framed, true);
    let frame = |number| {
        let mut frame = [0; 32];
        fill(number, &mut frame);
        framer.frame(&mut frame, &received);
        frame
    };
    (0..count).map(frame).collect()
}

/// One timeslot as a recording would have it.
#[derive(Default)]
struct Track {
    cutter: Cutter,
    /// By frame number.
    octets: Vec<Option<u8>>,
    lost: u16,
    sequence: u16,
}

impl Track {
    const TIMESLOT: u8 = 7;

    fn take(&mut self, block: &Block) {
        let octets = block.timeslot(Self::TIMESLOT);
        self.cutter.cut(block, |piece| {
            assert!(piece.timestamp as usize >= self.octets.len());
            self.octets.resize(piece.timestamp as usize, None);
            self.octets.extend(octets[piece.octets].iter().copied().map(Some));
            self.lost += piece.sequence - std::mem::replace(&mut self.sequence, piece.sequence) - 1;
        });
    }

    /// How many frames are missing, and how many hold something else than was sent.
    fn compare(&self, sent: &[Frame]) -> (usize, usize) {
        let heard = |number: usize| self.octets.get(number).copied().flatten();
        let is_wrong = |number: &usize| heard(*number).is_some_and(|it| it != sent[*number][Self::TIMESLOT as usize]);
        ((0..sent.len()).filter(|it| heard(*it).is_none()).count(), (0..sent.len()).filter(is_wrong).count())
    }
}

//! A frame that says which it is.

use std::sync::LazyLock;

use tocsin_testkit::audio;

const MARK: &[u8; 4] = b"soak";
const LEN: usize = 160;
/// The mark and the two numbers.
const HEAD: usize = 12;

/// The frame `index` of the voice `voice`.
#[derive(Clone, Copy)]
pub(crate) struct Frame {
    pub(crate) voice: u32,
    pub(crate) index: u32,
}

impl Frame {
    /// 20 ms of A-law: its numbers, and noise that follows from them.
    pub(crate) fn payload(self) -> Vec<u8> {
        static NOISE: LazyLock<Vec<u8>> = LazyLock::new(|| audio::noise(1, 8000));
        let at = (self.voice as usize * 7919 + self.index as usize * LEN) % (NOISE.len() - LEN);
        [MARK, &self.voice.to_le_bytes(), &self.index.to_le_bytes(), &NOISE[at..][..LEN - HEAD]].concat()
    }

    /// `None` unless every byte is as it was sent.
    pub(crate) fn of(payload: &[u8]) -> Option<Self> {
        let number = |at: usize| Some(u32::from_le_bytes(*payload.get(at..)?.first_chunk()?));
        Some(Self { voice: number(4)?, index: number(8)? }).filter(|frame| frame.payload() == payload)
    }

    pub(crate) fn ssrc(self) -> u32 {
        (self.voice + 1).wrapping_mul(0x9e37_79b9)
    }

    pub(crate) fn sequence(self) -> u16 {
        self.ssrc().wrapping_add(self.index) as u16
    }

    pub(crate) fn timestamp(self) -> u32 {
        self.ssrc().wrapping_add(self.index * LEN as u32)
    }

    pub(crate) fn packet(self) -> Vec<u8> {
        let (sequence, timestamp) = (self.sequence().to_be_bytes(), self.timestamp().to_be_bytes());
        [&[0x80, 8][..], &sequence, &timestamp, &self.ssrc().to_be_bytes(), &self.payload()].concat()
    }
}

//! Payloads whose frames do not start on a byte.

/// Reads from the top bit of the first byte on.
#[derive(Clone, Copy)]
pub(super) struct Bits<'a> {
    bytes: &'a [u8],
    pub(super) at: usize,
}

impl<'a> Bits<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, at: 0 }
    }

    pub(super) fn left(self) -> usize {
        8 * self.bytes.len() - self.at
    }

    pub(super) fn skip(&mut self, count: usize) -> Option<()> {
        (count <= self.left()).then(|| self.at += count)
    }

    /// At most eight.
    pub(super) fn take(&mut self, count: usize) -> Option<u8> {
        let start = self.at;
        self.skip(count)?;
        Some((start..self.at).fold(0, |value, at| value << 1 | self.bytes[at / 8] >> (7 - at % 8) & 1))
    }

    /// `count` bits as whole bytes, filled up with zeros.
    pub(super) fn take_bytes(&mut self, count: usize) -> Option<Vec<u8>> {
        let lengths = (0..count).step_by(8).map(|done| (count - done).min(8));
        lengths.map(|len| Some(self.take(len)? << (8 - len))).collect()
    }
}

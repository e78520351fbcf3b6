//! The name of a recording.

/// Sixteen bytes: the start time in milliseconds, then random ones, so that ids sort by time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RecordingId([u8; 16]);

impl RecordingId {
    /// A new id for a recording that starts `at`.
    pub fn new(at: crate::UnixNanos) -> Self {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes[6..]).expect("the kernel gives random bytes");
        bytes[..6].copy_from_slice(&(at.0 / 1_000_000).to_be_bytes()[2..]);
        Self(bytes)
    }
}

impl std::fmt::Display for RecordingId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:032x}", u128::from_be_bytes(self.0))
    }
}

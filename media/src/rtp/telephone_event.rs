//! The payload of RFC 4733, 2.3.

/// One report on an event that is going on, or has just ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TelephoneEvent {
    pub(crate) code: u8,
    pub(crate) end: bool,
    /// The level, in dB below 0 dBm0.
    pub(crate) volume: u8,
    /// Its length so far, in ticks of the RTP clock.
    pub(crate) duration: u16,
}

impl TelephoneEvent {
    pub(crate) fn parse(payload: &[u8]) -> Option<Self> {
        let [code, flags, high, low] = *payload.first_chunk()?;
        Some(Self { code, end: flags & 0x80 != 0, volume: flags & 0x3f, duration: u16::from_be_bytes([high, low]) })
    }

    pub(crate) fn to_bytes(self) -> [u8; 4] {
        let [high, low] = self.duration.to_be_bytes();
        [self.code, u8::from(self.end) << 7 | self.volume.min(0x3f), high, low]
    }
}

//! A payload type with its `a=rtpmap` and `a=fmtp`.

/// RFC 3551, tables 4 and 5: number, name, clock rate, channels.
const STATIC: [(u8, &str, u32, u8); 17] = [
    (0, "PCMU", 8000, 1),
    (3, "GSM", 8000, 1),
    (4, "G723", 8000, 1),
    (5, "DVI4", 8000, 1),
    (6, "DVI4", 16000, 1),
    (7, "LPC", 8000, 1),
    (8, "PCMA", 8000, 1),
    (9, "G722", 8000, 1),
    (10, "L16", 44100, 2),
    (11, "L16", 44100, 1),
    (13, "CN", 8000, 1),
    (14, "MPA", 90000, 1),
    (15, "G728", 8000, 1),
    (18, "G729", 8000, 1),
    (26, "JPEG", 90000, 1),
    (31, "H261", 90000, 1),
    (34, "H263", 90000, 1),
];

/// One of a section's payload types.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Codec {
    /// The number in the RTP header.
    pub payload_type: u8,
    /// The encoding's name; empty for a dynamic type without `a=rtpmap`.
    pub name: String,
    /// Ticks of the RTP timestamp a second.
    pub clock_rate: u32,
    /// One, unless `a=rtpmap` says more.
    pub channels: u8,
    /// The parameters of `a=fmtp`.
    pub fmtp: Option<String>,
}

impl Codec {
    pub(crate) fn new(payload_type: u8, name: &str, clock_rate: u32, channels: u8) -> Self {
        Self { payload_type, name: name.to_owned(), clock_rate, channels, fmtp: None }
    }

    /// What `payload_type` means without an `a=rtpmap`.
    pub fn numbered(payload_type: u8) -> Self {
        let known = STATIC.into_iter().find(|known| known.0 == payload_type);
        let (_, name, clock_rate, channels) = known.unwrap_or((0, "", 8000, 1));
        Self::new(payload_type, name, clock_rate, channels)
    }

    /// The number that RFC 3551 gives this encoding, if any.
    pub(crate) fn static_number(&self) -> Option<u8> {
        STATIC.into_iter().map(|known| known.0).find(|number| Self::numbered(*number).is_same(self))
    }

    /// Whether it has this name, in any letter case.
    pub fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    /// Whether both are one encoding, whatever their numbers.
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        let same_shape = self.clock_rate == other.clock_rate && (self.channels == other.channels || self.is("opus"));
        self.is(&other.name) && same_shape && (!self.name.is_empty() || self.payload_type == other.payload_type)
    }

    /// Whether it is telephone events.
    pub fn is_events(&self) -> bool {
        self.is("telephone-event")
    }

    /// Whether it carries the call itself, unlike telephone events and comfort noise.
    pub(crate) fn is_primary(&self) -> bool {
        !self.is_events() && !self.is("CN")
    }

    /// Whether Tocsin can decode and encode it.
    pub fn is_supported(&self) -> bool {
        let narrow = ["PCMA", "PCMU", "G722"].iter().any(|name| self.is(name)) && self.clock_rate == 8000;
        let linear = self.is("L16") && [8000, 16000, 32000, 44100, 48000].contains(&self.clock_rate);
        (narrow && self.channels == 1)
            || (linear && self.channels <= 2)
            || (self.is("opus") && self.clock_rate == 48000)
    }
}

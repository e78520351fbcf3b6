//! From RTP payloads to the frames of each codec's storage format.

use super::bits::Bits;
use crate::timeline::SECOND;

const MILLISECOND: i64 = SECOND / 1000;
/// The bits of a frame by its type: speech, then comfort noise (RFC 4867, 3.6).
const AMR_BITS: [usize; 9] = [95, 103, 118, 134, 148, 159, 204, 244, 39];
const AMR_WB_BITS: [usize; 10] = [132, 177, 253, 285, 317, 365, 397, 461, 477, 40];
/// The bits of a narrowband frame, and of each band above it, by its mode.
const SPEEX_BITS: [usize; 9] = [5, 43, 119, 160, 220, 300, 364, 492, 79];
const SPEEX_BAND_BITS: [usize; 5] = [4, 36, 112, 192, 352];

/// A codec that ffmpeg decodes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Foreign {
    G729,
    G723,
    G726 { bits: u8 },
    Gsm,
    Ilbc { frame_ms: u8 },
    Amr { is_wide: bool },
    Speex { rate: u32 },
}

/// One frame's time. Comfort noise has no frame, and is exported as silence like any other.
pub(super) struct Piece {
    pub(super) frame: Option<Vec<u8>>,
    pub(super) duration: i64,
}

fn piece(frame: Option<Vec<u8>>, ms: u8) -> Piece {
    Piece { frame, duration: i64::from(ms) * MILLISECOND }
}

fn fixed(payload: &[u8], len: usize, ms: u8) -> Option<Vec<Piece>> {
    let frames = payload.chunks(len).map(|frame| piece(Some(frame.to_vec()), ms));
    payload.len().is_multiple_of(len).then(|| frames.collect())
}

impl Foreign {
    /// By SDP's name. iLBC's mode shows in the length of a payload.
    pub(crate) fn of(name: &str, clock_rate: u32, payload_len: usize) -> Option<Self> {
        Some(match name.to_ascii_uppercase().as_str() {
            "G729" | "G729A" => Self::G729,
            "G723" => Self::G723,
            "G726-16" => Self::G726 { bits: 2 },
            "G726-24" => Self::G726 { bits: 3 },
            "G726-32" => Self::G726 { bits: 4 },
            "G726-40" => Self::G726 { bits: 5 },
            "GSM" => Self::Gsm,
            "ILBC" => Self::Ilbc { frame_ms: if payload_len.is_multiple_of(50) { 30 } else { 20 } },
            "AMR" => Self::Amr { is_wide: false },
            "AMR-WB" => Self::Amr { is_wide: true },
            "SPEEX" if matches!(clock_rate, 8000 | 16000 | 32000) => Self::Speex { rate: clock_rate },
            _ => return None,
        })
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::G729 => "G.729",
            Self::G723 => "G.723.1",
            Self::G726 { .. } => "G.726",
            Self::Gsm => "GSM",
            Self::Ilbc { .. } => "iLBC",
            Self::Amr { .. } => "AMR",
            Self::Speex { .. } => "Speex",
        }
    }

    pub(crate) fn sample_rate(self) -> u32 {
        match self {
            Self::Amr { is_wide: true } => 16000,
            Self::Speex { rate } => rate,
            _ => 8000,
        }
    }

    /// What its file begins with.
    pub(super) fn headers(self) -> Vec<Vec<u8>> {
        match self {
            Self::Ilbc { frame_ms } => vec![format!("#!iLBC{frame_ms}\n").into()],
            Self::Amr { is_wide } => vec![if is_wide { "#!AMR-WB\n" } else { "#!AMR\n" }.into()],
            Self::Speex { rate } => {
                // Version, size, rate, mode, its version, channels, no bit rate, frame size, VBR, frames in a packet.
                let fields = [1, 80, rate, rate / 16000, 4, 1, u32::MAX, rate / 50, 0, 1, 0, 0, 0];
                let no_comments = vec![0; 8];
                vec![[&b"Speex   "[..], &[0; 20], fields.map(u32::to_le_bytes).as_flattened()].concat(), no_comments]
            }
            _ => Vec::new(),
        }
    }

    /// None unless the whole payload is well formed.
    pub(super) fn split(self, payload: &[u8]) -> Option<Vec<Piece>> {
        match self {
            // Two bytes of comfort noise may follow the speech (RFC 3551, 4.5.6).
            Self::G729 => fixed(&payload[..payload.len() - if payload.len() % 10 == 2 { 2 } else { 0 }], 10, 10),
            Self::G723 => g723(payload),
            Self::G726 { bits } => fixed(payload, bits.into(), 1),
            Self::Gsm => fixed(payload, 33, 20).filter(|_| payload.chunks(33).all(|frame| frame[0] >> 4 == 0xd)),
            Self::Ilbc { frame_ms } => fixed(payload, if frame_ms == 30 { 50 } else { 38 }, frame_ms),
            // SDP says which of the two it is, but the lengths do too.
            Self::Amr { is_wide } => amr(payload, is_wide, true).or_else(|| amr(payload, is_wide, false)),
            Self::Speex { .. } => speex(payload),
        }
    }
}

fn g723(mut payload: &[u8]) -> Option<Vec<Piece>> {
    let mut pieces = Vec::new();
    while let Some(first) = payload.first() {
        let frame = payload.split_off(..[24, 20, 4, 1][usize::from(first & 3)])?;
        pieces.push(piece((frame.len() >= 20).then(|| frame.to_vec()), 30));
    }
    Some(pieces)
}

/// RFC 4867, 4.3 and 4.4: one channel, with neither interleaving nor CRCs.
fn amr(payload: &[u8], is_wide: bool, is_aligned: bool) -> Option<Vec<Piece>> {
    let sizes: &[usize] = if is_wide { &AMR_WB_BITS } else { &AMR_BITS };
    let padding = |bits: &mut Bits<'_>| bits.take(if is_aligned { bits.left() % 8 } else { 0 });
    let (mut bits, mut kinds) = (Bits::new(payload), Vec::new());
    bits.skip(4)?;
    padding(&mut bits).filter(|&reserved| reserved == 0)?;
    loop {
        let (follows, kind, is_good) = (bits.take(1)?, bits.take(4)?, bits.take(1)?);
        padding(&mut bits)?;
        kinds.push((kind, is_good == 1));
        if follows == 0 {
            break;
        }
    }
    let mut pieces = Vec::new();
    for (kind, is_good) in kinds {
        let size = sizes.get(usize::from(kind)).copied().or((kind >= 14).then_some(0))?;
        let frame = [vec![kind << 3 | 4], bits.take_bytes(size)?].concat();
        padding(&mut bits)?;
        pieces.push(piece((is_good && usize::from(kind) < sizes.len() - 1).then_some(frame), 20));
    }
    (bits.left() < 8).then_some(pieces)
}

/// RFC 5574, 3.3: frames without lengths, the last filled up with a zero and then ones.
fn speex(payload: &[u8]) -> Option<Vec<Piece>> {
    let (mut bits, mut pieces) = (Bits::new(payload), Vec::new());
    loop {
        let mut start = bits;
        let Some(mode) = bits.take(5).filter(|&mode| mode != 15) else { return Some(pieces) };
        bits.skip(SPEEX_BITS.get(usize::from(mode))? - 5)?;
        while let Some(band) = { bits }.take(4).and_then(|band| band.checked_sub(8)) {
            bits.skip(*SPEEX_BAND_BITS.get(usize::from(band))?)?;
        }
        let len = bits.at - start.at;
        let mut frame = start.take_bytes(len)?;
        if let Some(last) = frame.last_mut().filter(|_| !len.is_multiple_of(8)) {
            *last |= 0x7f >> (len % 8);
        }
        pieces.push(piece(Some(frame), 20));
    }
}

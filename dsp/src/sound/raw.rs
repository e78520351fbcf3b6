//! Samples without a header.

use std::io::{ErrorKind, Read};

use crate::codec::g711::Law;

const BLOCK_BYTES: usize = 8192;

/// How samples without a header are coded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Raw {
    /// G.711 A-law.
    ALaw,
    /// G.711 µ-law.
    MuLaw,
    /// Signed 16 bits, the low byte first.
    S16Le,
}

impl Raw {
    /// The coding and sample rate that a file name's extension stands for, as sox and Asterisk use them.
    pub fn from_extension(extension: &str) -> Option<(Self, u32)> {
        Some(match extension.to_ascii_lowercase().as_str() {
            "al" | "alaw" | "pcma" => (Self::ALaw, 8000),
            "ul" | "ulaw" | "mulaw" | "pcmu" => (Self::MuLaw, 8000),
            "sln" | "slin" => (Self::S16Le, 8000),
            "sln16" => (Self::S16Le, 16000),
            "sln48" => (Self::S16Le, 48000),
            _ => return None,
        })
    }
}

pub(super) struct RawStream<'a> {
    source: Box<dyn Read + Send + Sync + 'a>,
    coding: Raw,
    /// Bytes in one sample of every channel.
    frame_len: usize,
    /// The first `held` are the start of a frame.
    bytes: Box<[u8]>,
    held: usize,
}

impl<'a> RawStream<'a> {
    pub(super) fn new(source: impl Read + Send + Sync + 'a, coding: Raw, channels: usize) -> Self {
        let frame_len = channels * if coding == Raw::S16Le { 2 } else { 1 };
        Self { source: Box::new(source), coding, frame_len, bytes: vec![0; BLOCK_BYTES].into(), held: 0 }
    }

    /// Appends the whole frames that the source has ready, waiting for one at least. Appends nothing at the end.
    pub(super) fn read(&mut self, samples: &mut Vec<i16>) -> std::io::Result<()> {
        while self.held < self.frame_len {
            match self.source.read(&mut self.bytes[self.held..]) {
                Ok(0) => return Ok(()),
                Ok(len) => self.held += len,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        let whole = self.held - self.held % self.frame_len;
        let bytes = &self.bytes[..whole];
        match self.coding {
            Raw::ALaw => samples.extend(bytes.iter().map(|&byte| Law::A.expand(byte))),
            Raw::MuLaw => samples.extend(bytes.iter().map(|&byte| Law::Mu.expand(byte))),
            Raw::S16Le => samples.extend(bytes.as_chunks().0.iter().map(|&pair| i16::from_le_bytes(pair))),
        }
        self.bytes.copy_within(whole..self.held, 0);
        self.held -= whole;
        Ok(())
    }

    /// Whether the bytes so far end within a frame.
    pub(super) fn is_ragged(&self) -> bool {
        self.held > 0
    }
}

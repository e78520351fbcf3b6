//! Crypto suites and master keys, as an SDP `a=crypto` line carries them.

use super::SrtpError;

pub(super) const KEY_LEN: usize = 16;
pub(super) const SALT_LEN: usize = 14;

/// An SRTP crypto suite.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Suite {
    /// AES-128 in counter mode, with HMAC-SHA1 tags of 80 bits.
    AesCm128HmacSha1_80,
    /// The same with tags of 32 bits on RTP. RTCP keeps 80.
    AesCm128HmacSha1_32,
}

impl Suite {
    /// The suite that SDP calls `name`, in any letter case.
    pub fn from_name(name: &str) -> Option<Self> {
        let all = [Self::AesCm128HmacSha1_80, Self::AesCm128HmacSha1_32];
        all.into_iter().find(|suite| suite.name().eq_ignore_ascii_case(name))
    }

    /// The name in SDP.
    pub fn name(self) -> &'static str {
        match self {
            Self::AesCm128HmacSha1_80 => "AES_CM_128_HMAC_SHA1_80",
            Self::AesCm128HmacSha1_32 => "AES_CM_128_HMAC_SHA1_32",
        }
    }

    /// Bytes of master key and master salt together.
    fn key_len(self) -> usize {
        KEY_LEN + SALT_LEN
    }

    pub(super) fn rtp_tag_len(self) -> usize {
        match self {
            Self::AesCm128HmacSha1_80 => 10,
            Self::AesCm128HmacSha1_32 => 4,
        }
    }
}

/// A master key and salt with their suite. `Debug` shows only the suite.
#[derive(Clone, PartialEq, Eq)]
pub struct MasterKey {
    suite: Suite,
    pub(super) key: [u8; KEY_LEN],
    pub(super) salt: [u8; SALT_LEN],
}

impl MasterKey {
    /// `bytes` are the key followed by the salt: what is Base64 in SDP.
    pub fn new(suite: Suite, bytes: &[u8]) -> Result<Self, SrtpError> {
        let wrong_length = SrtpError::KeyLength { found: bytes.len(), needed: suite.key_len() };
        let (&key, salt) = bytes.split_first_chunk().ok_or(wrong_length)?;
        Ok(Self { suite, key, salt: salt.try_into().map_err(|_| wrong_length)? })
    }

    /// The suite that the key is for.
    pub fn suite(&self) -> Suite {
        self.suite
    }

    /// Tells one party's keys apart. It is part of the salt, which need not be secret (RFC 3711, 3.2.1).
    pub(super) fn id(&self) -> u32 {
        self.salt.iter().fold(0, |id, &byte| id << 8 | u32::from(byte))
    }
}

impl std::fmt::Debug for MasterKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("MasterKey").field("suite", &self.suite).finish_non_exhaustive()
    }
}

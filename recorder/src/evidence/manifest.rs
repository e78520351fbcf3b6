//! What is signed.

use serde::{Deserialize, Serialize};

use super::FileName;
use crate::{RecordingId, Summary, UnixNanos};

/// A chain is named as a recording is, so chains sort by when they began.
pub(crate) type ChainId = RecordingId;

/// BLAKE3.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Hash(#[serde(with = "hex")] pub(crate) [u8; 32]);

impl From<blake3::Hash> for Hash {
    fn from(hash: blake3::Hash) -> Self {
        Self(hash.into())
    }
}

/// Names one manifest, and its place in a chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Link {
    pub(crate) chain: ChainId,
    pub(crate) sequence: u64,
    pub(crate) id: RecordingId,
    pub(crate) version: u32,
    pub(crate) hash: Hash,
}

impl Link {
    pub(crate) fn file_name(&self) -> FileName {
        FileName { id: self.id, version: self.version, tag: crate::record::field(&self.hash.0, 0) }
    }
}

/// Everything in the file before the manifest.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Content {
    pub(crate) bytes: u64,
    pub(crate) records: u64,
    pub(crate) blake3: Hash,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub(crate) format: u32,
    pub(crate) chain: ChainId,
    pub(crate) sequence: u64,
    /// What this node sealed last. None only for the first recording of all.
    pub(crate) previous: Option<Link>,
    /// Earlier versions of this recording, whose records this one includes.
    pub(crate) supersedes: Vec<Link>,
    #[serde(with = "crate::time::as_text")]
    pub(crate) sealed_at: UnixNanos,
    #[serde(with = "hex")]
    pub(crate) public_key: [u8; 32],
    pub(crate) content: Content,
    pub(crate) recording: Summary,
}

impl Manifest {
    pub(super) fn link(&self, json: &[u8]) -> Link {
        let (id, version) = (self.recording.id, self.recording.version);
        Link { chain: self.chain, sequence: self.sequence, id, version, hash: blake3::hash(json).into() }
    }
}

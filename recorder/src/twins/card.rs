//! What the index keeps of a manifest.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};

use super::MAX_SKEW;
use super::index::LOOK_BACK;
use crate::evidence::{FileName, Landmark, Manifest};
use crate::timeline::SECOND;
use crate::{Kind, Summary};

/// What a recording can be looked up by. Only the hash is kept, and only in indexes that can be rebuilt.
#[derive(Hash)]
pub(super) enum Key<'a> {
    Id(crate::RecordingId),
    CallId(&'a str),
    ControlId(&'a str),
    /// The Call-ID of the call that a recording client says it copied.
    CopyOf(&'a str),
    /// The two ends in order, and whether the recording has signalling.
    Flow([std::net::SocketAddr; 2], bool),
    Fingerprint(u32),
}

pub(super) fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// A dialog's Call-ID, From tag and first To tag as hashes, with zero for what is not known.
#[derive(Clone, Copy, Default)]
pub(super) struct Dialog([u32; 3]);

impl Dialog {
    pub(super) fn is_known(self) -> bool {
        self.0[0] != 0
    }

    /// Forks have several To tags, so those are left for the judge.
    pub(super) fn may_be(self, other: Self) -> bool {
        let ([call, from, to], [other_call, other_from, other_to]) = (self.0, other.0);
        let tags_fit = from == 0 || other_from == 0 || from == other_from || from == other_to || to == other_from;
        self.is_known() && call == other_call && tags_fit
    }
}

/// A landmark on one hop. The order of the fields is the order of the index.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Sighting {
    pub(super) digest: u32,
    /// Milliseconds, which come round after 49 days.
    pub(super) at: u32,
    /// Hashes of the two hosts.
    pub(super) from: u32,
    pub(super) to: u32,
}

/// One sealed file, or one that is about to be.
pub(crate) struct Card {
    pub(super) span: (i64, i64),
    pub(super) dialog: Dialog,
    /// A hash of the name of the node that recorded it.
    pub(super) node: u32,
    /// A recording client sent it.
    pub(super) is_copied: bool,
    /// What it is found by.
    pub(super) keys: Vec<u64>,
    /// What its twins are found by.
    pub(super) call_key: Option<u64>,
    /// The same whatever their dialog: addresses, and the Call-ID that a recording client names.
    pub(super) flow_keys: Vec<u64>,
    pub(super) control_key: Option<u64>,
    pub(super) sightings: Vec<Sighting>,
    pub(super) supersedes: Vec<FileName>,
    /// Empty for an original.
    pub(super) originals: Vec<FileName>,
}

/// A key, and a stretch of time. The archive has no hours in memory, and finds what its index needs by these: all
/// recordings that have a clue with the key of one that is sought, at a time that overlaps.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Clue {
    pub(crate) key: u64,
    pub(crate) span: (i64, i64),
}

/// From the start of a recording to its end.
pub(super) fn span(recording: &Summary) -> (i64, i64) {
    let start = recording.started_at.signed();
    (start, start + ((recording.duration_s * SECOND as f64) as i64).clamp(0, 1 << 60))
}

impl Card {
    pub(crate) fn can_have_neighbours(&self) -> bool {
        self.call_key.or(self.control_key).is_some() || !self.flow_keys.is_empty() || !self.sightings.is_empty()
    }

    fn digests(&self) -> impl Iterator<Item = u64> {
        self.sightings.iter().map(|sighting| sighting.digest.into())
    }

    /// What it is found by.
    pub(crate) fn clues(&self) -> BTreeSet<Clue> {
        self.keys.iter().copied().chain(self.digests()).map(|key| Clue { key, span: self.span }).collect()
    }

    /// What its neighbours are found by.
    pub(crate) fn sought(&self) -> BTreeSet<Clue> {
        let since = |before: i64| move |key| Clue { key, span: (self.span.0 - before, self.span.1 + MAX_SKEW) };
        let twins = self.call_key.iter().chain(&self.flow_keys).copied().chain(self.digests());
        twins.map(since(MAX_SKEW)).chain(self.control_key.map(since(LOOK_BACK))).collect()
    }

    pub(crate) fn of(manifest: &Manifest) -> Self {
        let recording = &manifest.recording;
        let is_call = recording.kind == Kind::Call;
        let call_id = Some(recording.call_id.as_str()).filter(|id| is_call && !id.is_empty());
        let texts = [call_id, recording.from_tag.as_deref(), recording.to_tags.first().map(String::as_str)];
        let call_key = call_id.map(|id| hash(Key::CallId(id)));
        let control_id = recording.control_id.as_deref().filter(|id| !id.is_empty());
        let control_key = control_id.map(|id| hash(Key::ControlId(id)));

        let mut keys = vec![hash(Key::Id(recording.id))];
        keys.extend(call_key.into_iter().chain(control_key));
        keys.extend(manifest.fingerprint.map(|print| hash(Key::Fingerprint(print))));
        let mut flow_keys = Vec::new();
        for flow in recording.tracks.iter().filter(|_| is_call).flat_map(|track| &track.flows) {
            let ends = [flow.from.min(flow.to), flow.from.max(flow.to)];
            keys.push(hash(Key::Flow(ends, call_id.is_some())));
            // Two recordings that both have signalling are twins by that or not at all.
            flow_keys.push(hash(Key::Flow(ends, false)));
            flow_keys.extend(call_id.is_none().then(|| hash(Key::Flow(ends, true))));
        }
        let copied = recording.copied_call_id.as_deref().filter(|id| !id.is_empty());
        keys.extend(copied.map(|id| hash(Key::CopyOf(id))));
        flow_keys.extend(copied.map(|id| hash(Key::CallId(id))));
        flow_keys.extend(copied.or(call_id).map(|id| hash(Key::CopyOf(id))));
        flow_keys.sort_unstable();
        flow_keys.dedup();

        let sightings = |&Landmark(track, digest, at): &Landmark| {
            let tracks = recording.tracks.iter().filter(move |known| known.track == track);
            tracks.flat_map(|track| track.flows.iter().take(2)).map(move |flow| Sighting {
                digest,
                at: (recording.started_at.0 / 1_000_000).wrapping_add(at) as u32,
                from: hash(flow.from.ip()) as u32,
                to: hash(flow.to.ip()) as u32,
            })
        };
        Self {
            span: span(recording),
            dialog: Dialog(texts.map(|text| text.map_or(0, |text| hash(text) as u32 | 1))),
            node: hash(recording.sources.first().map(|source| &source.node)) as u32,
            is_copied: recording.copied,
            keys,
            call_key,
            flow_keys,
            control_key,
            sightings: manifest.landmarks.iter().flat_map(sightings).collect(),
            supersedes: manifest.supersedes.iter().map(|link| link.file_name()).collect(),
            originals: manifest.originals.iter().map(|link| link.file_name()).collect(),
        }
    }
}

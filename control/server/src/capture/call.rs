//! A call that is being recorded: its endpoints, its tracks, and which of them a flow belongs on.

use tocsin_dsp::codec::Format;
use tocsin_media::MasterKey;
use tocsin_media::tap::{Ear, Path, Rtp};
use tocsin_recorder::{KeySource, Note, PayloadName, RecordingId, Side, TrackId, UnixNanos};
use tocsin_signalling::sdp::Codec;
use tocsin_signalling::sip::{CallKey, Party};

use super::endpoint::Endpoint;
use super::flow::FlowKey;
use super::{MILLISECOND, Sink};
use crate::engine::format_of;

const MAX_TRACKS: usize = 32;
/// Two reports of a key or tone that begin closer than this are one, heard on two ways.
const SAME_SOUND: u64 = 300 * MILLISECOND;
/// An INFO is sent when the key comes up, and may be late.
const SAME_KEY_BY_INFO: u64 = 600 * MILLISECOND;
const RECENT_SOUNDS: usize = 16;

/// Numbers calls in the order in which they were found.
pub(super) type Serial = u64;

pub(super) struct Track {
    pub(super) party: Party,
    pub(super) medium: (String, usize),
    /// Whose media it holds, where the called party is several.
    pub(super) fork: Option<u8>,
    /// Once it has had a packet.
    pub(super) ear: Option<Ear>,
    payloads: Vec<PayloadName>,
}

/// A key or tone, with the ways on which it has been heard: tracks, or `None` for INFO.
struct Heard {
    what: (Party, String),
    at: u64,
    ways: Vec<Option<TrackId>>,
}

pub(super) struct Call {
    pub(super) recording: RecordingId,
    /// `None` for RTP without signalling.
    pub(super) key: Option<CallKey>,
    pub(super) call_id: String,
    pub(super) started_at: u64,
    /// The latest message, or packet of a flow that has left.
    pub(super) heard_at: u64,
    pub(super) answered_at: Option<u64>,
    pub(super) is_ending: bool,
    pub(super) has_alarm: bool,
    /// The latest is last.
    pub(super) endpoints: Vec<Endpoint>,
    pub(super) tracks: Vec<Track>,
    pub(super) flows: Vec<FlowKey>,
    sounds: Vec<Heard>,
}

pub(super) fn audio() -> (String, usize) {
    ("audio".into(), 0)
}

impl Call {
    pub(super) fn new(recording: RecordingId, key: Option<CallKey>, call_id: String, at: u64) -> Self {
        Self {
            recording,
            key,
            call_id,
            started_at: at,
            heard_at: at,
            answered_at: None,
            is_ending: false,
            has_alarm: false,
            endpoints: Vec::new(),
            tracks: Vec::new(),
            flows: Vec::new(),
            sounds: Vec::new(),
        }
    }

    pub(super) fn note(&self, at: u64, note: Note, sink: &mut impl Sink) {
        sink.note(self.recording, UnixNanos(at.max(self.started_at)), note);
    }

    /// `None` if the call has too many.
    pub(super) fn add_track(&mut self, party: Party, medium: (String, usize)) -> Option<TrackId> {
        (self.tracks.len() < MAX_TRACKS).then(|| {
            self.tracks.push(Track { party, medium, fork: None, ear: None, payloads: Vec::new() });
            TrackId(self.tracks.len() as u32 - 1)
        })
    }

    /// A party's first audio track. It is listed even if it stays empty, so that missing media shows.
    pub(super) fn voice(&mut self, party: Party, at: u64, sink: &mut impl Sink) -> Option<TrackId> {
        if let Some(known) = self.tracks.iter().position(|track| track.party == party && track.medium == audio()) {
            return Some(TrackId(known as u32));
        }
        let track = self.add_track(party, audio())?;
        let described = self.endpoints.iter().rfind(|end| end.party == party && end.medium == audio());
        let names = described.iter().flat_map(|end| &end.codecs).filter(|codec| !codec.name.is_empty());
        self.tracks[track.0 as usize].payloads =
            names.map(|codec| PayloadName::new(codec.payload_type, &codec.name)).collect();
        self.describe(track, at, sink);
        Some(track)
    }

    pub(super) fn describe(&self, id: TrackId, at: u64, sink: &mut impl Sink) {
        let Track { party, medium, payloads, .. } = &self.tracks[id.0 as usize];
        let side = if *party == Party::Caller { Side::Caller } else { Side::Called };
        let note = Note::Track { track: id, side, media: medium.0.clone(), label: None, payloads: payloads.clone() };
        self.note(at, note, sink);
    }

    /// What a packet's payload type stands for. The receiver's SDP rules (RFC 3264, 5.1); failing that, the sender's.
    pub(super) fn format(
        &mut self,
        id: TrackId,
        path: Path,
        packet: &Rtp<'_>,
        at: u64,
        sink: &mut impl Sink,
    ) -> Format {
        let (track, number) = (&mut self.tracks[id.0 as usize], packet.payload_type());
        let described = self.endpoints.iter().filter(|end| end.medium == track.medium).filter_map(|end| {
            let codec = end.codecs.iter().find(|codec| codec.payload_type == number && !codec.name.is_empty())?;
            let is_at = |address| end.addresses().any(|known| known == address);
            Some(((is_at(path.to), is_at(path.from), end.party != track.party), codec))
        });
        let codec = described.max_by_key(|(rank, _)| *rank).map(|(_, codec)| codec.clone()).unwrap_or_else(|| {
            let mut codec = Codec::numbered(number);
            if number >= 96 && matches!(packet.payload(), Some([0..=16, _, _, _])) {
                codec.name = "telephone-event".into();
            }
            codec
        });
        let name = PayloadName::new(number, &codec.name);
        if !name.name.is_empty() && !track.payloads.contains(&name) {
            track.payloads.retain(|known| known.payload_type != number);
            track.payloads.push(name);
            self.describe(id, at, sink);
        }
        format_of(&codec)
    }

    /// The keys that may unlock a track's flow; `None` if it is in the clear. A relay may encrypt only one side.
    pub(super) fn keys(&self, id: TrackId, path: Path) -> Option<Vec<MasterKey>> {
        let track = &self.tracks[id.0 as usize];
        let at = |address| self.endpoints.iter().rfind(|end| end.addresses().any(|known| known == address));
        let of = |party| self.endpoints.iter().filter(move |end| end.party == party && end.medium == track.medium);
        let ends = [(at(path.from), track.party), (at(path.to), track.party.other())];
        // Keys in plain RTP/AVP are only an offer, until the other party gives some too.
        let both_offer =
            ends.iter().all(|(end, party)| end.or(of(*party).next_back()).is_some_and(|end| end.offers_keys));
        let is_secure = both_offer || ends.iter().any(|(end, _)| end.is_some_and(|end| end.is_secure));
        is_secure.then(|| of(track.party).flat_map(|end| end.keys.iter().cloned()).collect())
    }

    /// Notes a key or tone, unless it has been noted from another track of the party, or from an INFO.
    pub(super) fn hear(&mut self, at: u64, note: Note, sink: &mut impl Sink) {
        let (track, what) = match &note {
            Note::Key { track, key, .. } => (*track, key.to_string()),
            Note::FiveTone { track, code, .. } => (*track, code.clone()),
            Note::Siren { track, .. } => (*track, String::new()),
            _ => return self.note(at, note, sink),
        };
        let way = Some(track).filter(|_| !matches!(note, Note::Key { source: KeySource::SipInfo, .. }));
        let what = (self.tracks[track.0 as usize].party, what);
        let is_twin = |heard: &&mut Heard| {
            let apart = if way.is_none() || heard.ways.contains(&None) { SAME_KEY_BY_INFO } else { SAME_SOUND };
            heard.what == what && !heard.ways.contains(&way) && heard.at.abs_diff(at) < apart
        };
        if let Some(twin) = self.sounds.iter_mut().find(is_twin) {
            return twin.ways.push(way);
        } else if self.sounds.len() == RECENT_SOUNDS {
            self.sounds.remove(0);
        }
        self.sounds.push(Heard { what, at, ways: vec![way] });
        self.note(at, note, sink);
    }

    /// A party of an answered call that by the SDP should send audio, and never has.
    pub(super) fn silent_party(&self) -> Option<Party> {
        let direction = |party| {
            self.endpoints.iter().rfind(|end| end.party == party && end.medium == audio()).map(|end| end.direction)
        };
        [Party::Caller, Party::Called].into_iter().filter(|_| self.answered_at.is_some()).find(|party| {
            let should = direction(*party).is_some_and(|own| own.sends())
                && direction(party.other()).is_none_or(|other| other.receives());
            should && !self.tracks.iter().any(|track| track.party == *party && track.ear.is_some())
        })
    }
}

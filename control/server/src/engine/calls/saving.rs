//! What is stored of a proxy's call, and when.
//!
//! These types are a stored format: a field that is added needs `#[serde(default)]`. Times are on the clock of the
//! process that stored them, and a leg is named by its place in its call's list.

use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, Serialize};
use tocsin_media::{Filter, Learning, LegId, Progress};
use tocsin_signalling::negotiation::End;

use super::{Call, CallKey, Control, Party, Role};
use crate::engine::Engine;
use crate::engine::recording::{SavedRecording, SavedTrack, Track};
use crate::running_calls::{Batch, Stamp};

#[derive(Serialize, Deserialize)]
pub(crate) struct SavedCall {
    pub(super) call_id: String,
    pub(super) saved_at: u64,
    pub(super) created_at: u64,
    pub(super) signalled_at: u64,
    pub(super) ends_at: Option<u64>,
    pub(super) doubted_at: Option<u64>,
    /// Nothing has been heard of it since an earlier crash, at this time.
    pub(super) silent_since: Option<u64>,
    pub(super) had_media: bool,
    pub(super) is_answered: bool,
    pub(super) is_confirmed: bool,
    pub(super) partner: usize,
    pub(super) dropped: Vec<String>,
    pub(super) filter: Filter,
    pub(super) dtmf_to: Option<SocketAddr>,
    pub(super) metadata: Option<String>,
    pub(super) recording: Option<SavedRecording>,
    pub(super) before_reoffer: Option<Vec<(usize, End)>>,
    pub(super) parties: Vec<SavedParty>,
    pub(super) legs: Vec<SavedLeg>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct SavedParty {
    /// For a subscriber.
    pub(super) sources: Option<Vec<Option<usize>>>,
    pub(super) tags: Vec<String>,
    pub(super) branch: Option<String>,
    pub(super) label: Option<String>,
    /// Its interface's address, and the one that went into SDP.
    pub(super) interface: (IpAddr, IpAddr),
    pub(super) streams: Vec<Option<usize>>,
    pub(super) offered_by: Option<usize>,
    pub(super) owes_answer: bool,
    pub(super) filter: Filter,
}

#[derive(Serialize, Deserialize)]
pub(super) struct SavedLeg {
    pub(super) id: String,
    pub(super) kind: String,
    pub(super) address: SocketAddr,
    pub(super) end: End,
    pub(super) progress: Progress,
    pub(super) track: Option<SavedTrack>,
    pub(super) announcements: Option<SavedTrack>,
    pub(super) is_disabled: bool,
    pub(super) signalled_from: Option<IpAddr>,
    pub(super) learning: Learning,
    pub(super) messages: u32,
    pub(super) tos: Option<u8>,
    pub(super) detect_dtmf: bool,
    pub(super) filter: Filter,
}

/// How a call stands with what is stored of it.
#[derive(Default)]
pub(super) struct Saving {
    is_queued: bool,
    /// Its drift when it was last stored, if it ever was.
    drift: Option<u64>,
}

/// What goes into the next batch.
#[derive(Default)]
pub(super) struct Unsaved {
    changed: Vec<CallKey>,
    /// Calls that were stored, and have ended.
    ended: Vec<CallKey>,
    /// A batch is due even if it is empty.
    needs_stamp: bool,
}

impl Unsaved {
    pub(super) fn stamp(&mut self) {
        self.needs_stamp = true;
    }
}

impl Call {
    pub(super) fn changed(&mut self, unsaved: &mut Unsaved) {
        if self.control == Control::Proxy && !std::mem::replace(&mut self.saving.is_queued, true) {
            unsaved.changed.push(self.key);
        }
    }

    /// It has ended. One that was never stored need not be struck out.
    pub(super) fn strike_out(&self, unsaved: &mut Unsaved) {
        if self.saving.drift.is_some() {
            unsaved.ended.push(self.key);
        }
    }
}

impl Engine {
    pub(crate) fn has_unsaved_calls(&self) -> bool {
        let Unsaved { changed, ended, needs_stamp } = &self.calls.unsaved;
        *needs_stamp || !changed.is_empty() || !ended.is_empty()
    }

    /// Hands the calls that have changed to the scribe.
    pub(crate) fn save_calls(&mut self) {
        let stamp = Stamp::now();
        self.calls.unsaved.changed.retain(|key| self.calls.by_key.contains_key(key));
        let Unsaved { changed, ended, .. } = &self.calls.unsaved;
        let calls = || changed.iter().map(|key| &self.calls.by_key[key]);
        // Read first, so that whatever moves meanwhile is stored again.
        let drifts: Vec<u64> = calls().map(|call| self.drift(call)).collect();
        let saved = calls().map(|call| (call.key.0, Some(self.saved(call, stamp.clock))));
        let changes = saved.chain(ended.iter().map(|key| (key.0, None))).collect();
        if !self.scribe.offer(Batch { stamp, changes }) {
            return;
        }
        for (key, drift) in std::mem::take(&mut self.calls.unsaved).changed.iter().zip(drifts) {
            if let Some(call) = self.calls.by_key.get_mut(key) {
                call.saving = Saving { is_queued: false, drift: Some(drift) };
            }
        }
    }

    /// Has the leg's call stored again.
    pub(in crate::engine) fn leg_changed(&mut self, id: LegId) {
        if let Some(call) = self.legs[&id].call.as_ref().and_then(|place| self.calls.by_key.get_mut(&place.key)) {
            call.changed(&mut self.calls.unsaved);
        }
    }

    /// Has the calls stored again that have changed by themselves. While any runs, a batch shows that it still does.
    pub(in crate::engine) fn watch_drift(&mut self) {
        let stored = || self.calls.by_key.values().filter_map(|call| Some((call, call.saving.drift?)));
        let drifted: Vec<_> =
            stored().filter(|(call, then)| self.drift(call) != *then).map(|(call, _)| call.key).collect();
        if stored().next().is_some() {
            self.calls.unsaved.stamp();
        }
        for key in drifted {
            self.with_call(key, |_, _| {});
        }
    }

    /// A count of the changes that no request makes.
    fn drift(&self, call: &Call) -> u64 {
        let progress: u64 = call.parties.iter().flat_map(Party::legs).map(|leg| self.plane.progress_count(leg)).sum();
        let tracks = call.recording.as_ref().map_or(0, |recording| recording.tracks());
        progress + u64::from(tracks) + u64::from(self.silent_since(call).is_none())
    }

    fn saved(&self, call: &Call, now: u64) -> SavedCall {
        let legs = call.legs();
        let place = |id: LegId| legs.iter().position(|other| *other == id);
        let places = |ids: &[Option<LegId>]| ids.iter().map(|id| id.and_then(place)).collect::<Vec<_>>();
        let party = |party: &Party| SavedParty {
            sources: if let Role::Subscriber(sources) = &party.role { Some(places(sources)) } else { None },
            tags: party.tags.clone(),
            branch: party.branch.clone(),
            label: party.label.clone(),
            interface: (party.interface.address, party.interface.advertised()),
            streams: places(&party.streams),
            offered_by: party.offered_by,
            owes_answer: party.owes_answer,
            filter: party.filter,
        };
        let ends =
            |ends: &Vec<(LegId, End)>| ends.iter().filter_map(|(id, end)| Some((place(*id)?, end.clone()))).collect();
        SavedCall {
            call_id: call.call_id.clone(),
            saved_at: now,
            created_at: call.created_at,
            signalled_at: call.signalled_at,
            ends_at: call.ends_at,
            doubted_at: call.doubted_at,
            silent_since: self.silent_since(call),
            had_media: call.resumed.is_some_and(|resumed| resumed.had_media) || self.last_sign_of_life(&legs).is_some(),
            is_answered: call.is_answered,
            is_confirmed: call.is_confirmed,
            partner: call.partner,
            dropped: call.dropped.clone(),
            filter: call.filter,
            dtmf_to: call.dtmf_to,
            metadata: call.metadata.clone(),
            recording: call.recording.as_ref().map(|recording| recording.saved()),
            before_reoffer: call.before_reoffer.as_ref().map(ends),
            parties: call.parties.iter().map(party).collect(),
            legs: legs.iter().map(|id| self.saved_leg(*id)).collect(),
        }
    }

    fn saved_leg(&self, id: LegId) -> SavedLeg {
        let leg = &self.legs[&id];
        SavedLeg {
            id: leg.name.clone(),
            kind: leg.kind.clone(),
            address: self.plane.address(id),
            end: leg.end.clone(),
            progress: self.plane.progress(id),
            track: leg.call.as_ref().and_then(|place| place.track.as_ref()).map(Track::saved),
            // What is played to a visitor goes into its conference's recording.
            announcements: leg.announcements.as_ref().filter(|_| leg.membership.is_none()).map(Track::saved),
            is_disabled: leg.call.as_ref().is_some_and(|place| place.is_disabled),
            signalled_from: leg.signalled_from,
            learning: leg.learning,
            messages: leg.messages,
            tos: leg.tos,
            detect_dtmf: leg.detect_dtmf,
            filter: leg.filter,
        }
    }
}

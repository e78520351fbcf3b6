//! Which call, party and track a flow belongs to.
//!
//! A party sends from the address at which it receives, so either end of a path may be found in an SDP. That is enough
//! behind a NAT. Ports are used again, so a match of both ends beats one of a single end, a running call beats one that
//! has ended, and the latest description beats an older one.

use tocsin_media::tap::{Count, Path};
use tocsin_recorder::{Note, TrackId};
use tocsin_signalling::sip::Party;

use super::call::{Call, Serial};
use super::endpoint::Endpoint;
use super::flow::{Flow, FlowKey, Mark};
use super::switchboard::Switchboard;
use super::{SECOND, Sink, TICK};

const MAX_FLOWS: usize = 64;

/// Whose a flow is.
pub(super) struct Owner {
    pub(super) call: Serial,
    pub(super) party: Party,
    pub(super) medium: (String, usize),
    pub(super) fork: Option<u8>,
    pub(super) is_certain: bool,
}

/// The endpoints of `call` at the two ends of `path`; of several, a pair of opposite parties, or else the latest.
fn ends(call: &Call, path: Path) -> (Option<&Endpoint>, Option<&Endpoint>) {
    let at = |address| call.endpoints.iter().rev().filter(move |end| end.addresses().any(|known| known == address));
    // Bundled media share a port, and are recorded as the audio.
    let best = |address, party: Option<Party>| {
        let fitting = at(address).filter(|end| party.is_none_or(|party| end.party == party));
        fitting.min_by_key(|end| (end.address != address, end.medium.0 != "audio"))
    };
    let pair = |party: Party| best(path.from, Some(party)).zip(best(path.to, Some(party.other())));
    let pairs = [Party::Caller, Party::Called].into_iter().filter_map(pair);
    let exact = pairs.min_by_key(|(from, to)| u8::from(from.address != path.from) + u8::from(to.address != path.to));
    exact.map_or_else(|| (best(path.from, None), best(path.to, None)), |(from, to)| (Some(from), Some(to)))
}

impl<S: Sink> Switchboard<S> {
    /// Looks for the flow's call, and records what waited for one. Returns whether the flow now has a call.
    pub(super) fn match_flow(&mut self, key: FlowKey, mark: Mark) -> bool {
        let running = self.flows.get(&key).filter(|flow| flow.last.runs_into(&mark));
        let began_at = running.map(|flow| flow.began_at).or(self.unnamed.waiting_since(key)).unwrap_or(mark.at);
        if let Some(owner) = self.owner(key, began_at, running.map(|flow| flow.call)) {
            self.bind(key, owner, mark);
        }
        let Some(flow) = self.flows.get_mut(&key) else { return false };
        (flow.is_in_doubt, flow.began_at) = (self.calls.get(&flow.call).is_some_and(|call| call.is_ending), began_at);
        flow.unnamed_as_of = flow.unnamed_as_of.and(Some(self.descriptions));
        self.release(key);
        true
    }

    /// `current` is the call of a flow that has run without a break since `began_at`.
    fn owner(&self, key: FlowKey, began_at: u64, current: Option<Serial>) -> Option<Owner> {
        let claims = [key.path.to, key.path.from].into_iter().filter_map(|address| self.claims.get(&address)).flatten();
        let candidates = claims.chain(&current).filter_map(|serial| {
            let call = self.calls.get(serial)?;
            let (from, to) = ends(call, key.path);
            let (end, is_current) = (to.or(from)?, current == Some(*serial));
            let is_certain = from.zip(to).is_some_and(|(from, to)| from.party != to.party);
            let is_older = began_at + TICK < call.started_at;
            if !is_certain && !is_current && (is_older || self.has_rival(call, key)) {
                return None;
            }
            // A host that receives one party's media sends the other's.
            let answers = self.flows_of(call).find(|(other, _)| other.path.to == key.path.from && **other != key);
            let party = match (answers, to) {
                (Some((_, flow)), _) if !is_certain => flow.party.other(),
                (_, Some(to)) => to.party.other(),
                (_, None) => end.party,
            };
            let fork = from.filter(|from| from.party == Party::Called && party == Party::Called).map(|from| from.fork);
            let latest = from.iter().chain(&to).map(|end| end.described_at).max();
            // What trails behind a BYE passes only to a call that has just asked for it, as in a transfer.
            let is_open = !call.is_ending && (current.is_none() || is_current || latest > self.now.checked_sub(SECOND));
            let rank = (is_certain && current.is_some(), is_open, is_certain, is_current, latest, *serial);
            Some((rank, Owner { call: *serial, party, medium: end.medium.clone(), fork, is_certain }))
        });
        candidates.max_by_key(|(rank, _)| *rank).map(|(_, owner)| owner)
    }

    /// Whether the stream that SDP announced is using the port: another one is then somebody else's.
    fn has_rival(&self, call: &Call, key: FlowKey) -> bool {
        self.flows_of(call).any(|(other, flow)| {
            let shares_an_end = other.path.to == key.path.to || other.path.from == key.path.from;
            shares_an_end && flow.is_certain && other.ssrc != key.ssrc && !flow.last.has_paused(self.now)
        })
    }

    /// The party's track that a new flow goes on, unless it needs one of its own.
    fn track_for(&self, key: FlowKey, owner: &Owner, mark: Mark) -> Option<TrackId> {
        let call = self.calls.get(&owner.call)?;
        let is_theirs = |id: TrackId| {
            let track = &call.tracks[id.0 as usize];
            track.party == owner.party && track.medium == owner.medium
        };
        let same_fork = |id: TrackId| call.tracks[id.0 as usize].fork.zip(owner.fork).is_none_or(|(a, b)| a == b);
        let theirs = || self.flows_of(call).rev().filter(|(_, flow)| is_theirs(flow.place.1));
        // The same packets on another hop; a new source on a known path; a party that has moved one end.
        let same_stream = theirs().find(|(other, flow)| other.ssrc == key.ssrc && flow.last.is_near(&mark));
        let same_path = theirs().find(|(other, _)| other.path == key.path);
        let has_moved = theirs().find(|(other, flow)| {
            (other.path.from == key.path.from || other.path.to == key.path.to) && same_fork(flow.place.1)
        });
        let is_idle = |id: &TrackId| theirs().all(|(_, flow)| flow.place.1 != *id || flow.last.has_paused(mark.at));
        let idle =
            || (0..call.tracks.len() as u32).map(TrackId).filter(|id| is_theirs(*id) && same_fork(*id)).find(is_idle);
        same_path.or(same_stream).or(has_moved).map(|(_, flow)| flow.place.1).or_else(idle)
    }

    /// Puts a flow on a track of its owner. Where it is on one already, it takes up what SDP now says.
    pub(super) fn bind(&mut self, key: FlowKey, owner: Owner, mark: Mark) {
        let stays = self.flows.get(&key).is_some_and(|flow| flow.call == owner.call && flow.party == owner.party);
        if !stays && self.add_flow(key, &owner, mark).is_none() {
            return self.tally.add(Count::Overflows, 1);
        }
        let (Some(flow), Some(call)) = (self.flows.get_mut(&key), self.calls.get(&owner.call)) else { return };
        (flow.format, flow.is_certain) = (None, owner.is_certain);
        match call.keys(flow.place.1, key.path) {
            Some(keys) => flow.unlocker.get_or_insert_default().set_keys(keys),
            None => flow.unlocker = None,
        }
    }

    fn add_flow(&mut self, key: FlowKey, owner: &Owner, mark: Mark) -> Option<()> {
        let at = self.unnamed.waiting_since(key).unwrap_or(mark.at);
        let before = self.flows.get(&key).filter(|flow| flow.unnamed_as_of.is_some() && flow.last.runs_into(&mark));
        let before = before.map(|flow| flow.place.0);
        self.remove_flow(key);
        let call = self.calls.get(&owner.call)?;
        if call.flows.len() >= MAX_FLOWS {
            let (quietest, _) = self.flows_of(call).min_by_key(|(_, flow)| flow.last.at)?;
            self.remove_flow(*quietest);
        }
        let known = self.track_for(key, owner, mark);
        let call = self.calls.get_mut(&owner.call)?;
        // Past the limit on tracks, the party's first takes the flow.
        let first = call.tracks.iter().position(|track| track.party == owner.party).map(|id| TrackId(id as u32));
        let id = known.or_else(|| call.add_track(owner.party, owner.medium.clone())).or(first)?;
        if known.is_none() {
            call.describe(id, at, &mut self.sink);
        }
        if call.flows.iter().all(|other| other.path != key.path) {
            call.note(at, Note::Flow { track: id, from: key.path.from, to: key.path.to }, &mut self.sink);
        }
        // Signalling has named a call that was joined in its middle.
        if let Some(other) = before {
            call.note(at, Note::Moved { track: id, other: other.to_string() }, &mut self.sink);
        }
        call.flows.push(key);
        let track = &mut call.tracks[id.0 as usize];
        track.fork = track.fork.or(owner.fork);
        let flow = Flow {
            last: mark,
            place: (call.recording, id),
            ear: *track.ear.get_or_insert_with(|| self.listener.open(owner.call, id)),
            format: None,
            unlocker: None,
            is_in_doubt: false,
            unnamed_as_of: call.key.is_none().then_some(self.descriptions),
            opening: Box::default(),
            is_certain: false,
            began_at: at,
            call: owner.call,
            party: owner.party,
        };
        self.flows.insert(key, flow);
        Some(())
    }

    fn remove_flow(&mut self, key: FlowKey) {
        let Some(flow) = self.flows.remove(&key) else { return };
        self.unnamed.forget(key, flow.call);
        if let Some(call) = self.calls.get_mut(&flow.call) {
            call.flows.retain(|other| *other != key);
            call.heard_at = call.heard_at.max(flow.last.at);
        }
    }
}

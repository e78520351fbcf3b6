//! Calls: those that ng sets up, and in `own` those that Tocsin switches or is sent copies of.
//!
//! A call has a caller, one party for each branch that the proxy tried, and any subscribers. A party has one leg for
//! each `m=` line. The caller exchanges media with its partner: the branch that answered last.

mod actions;
mod ending;
mod negotiating;
mod own;
mod query;
mod resuming;
mod saving;
mod subscribing;

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;
use std::rc::Rc;

use serde_json::{Value, json};
use tocsin_media::{Filter, LegId, ShardId};
use tocsin_recorder::{Kind, Note, Side};
use tocsin_signalling::negotiation::End;
use tocsin_signalling::ng::Request;

pub(super) use self::ending::ANOTHER_FORK;
use self::resuming::Resumed;
pub(crate) use self::saving::SavedCall;
use self::saving::{Saving, Unsaved};
use super::leg::InCall;
use super::recording::{Recording, Track};
use super::{Engine, Refusal};
use crate::config::Interface;
use crate::dial_plan::Marks;

const CALLER: usize = 0;
/// Branches and subscribers of one call.
const MAX_PARTIES: usize = 64;
/// Tags of one party: forks behind one branch.
const MAX_TAGS: usize = 32;

/// Names a call. Dialogs that share a Call-ID but no tag are different calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct CallKey(u64);

/// Who signals a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Control {
    /// A proxy, through ng.
    Proxy,
    /// Tocsin's own switch.
    Switch,
    /// A recording client, which sends copies of its streams.
    Copier,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Role {
    Caller,
    Called,
    /// It gets copies of these legs, one for each of its streams.
    Subscriber(Vec<Option<LegId>>),
}

pub(super) struct Party {
    pub(super) role: Role,
    /// The latest last.
    pub(super) tags: Vec<String>,
    branch: Option<String>,
    pub(super) label: Option<String>,
    interface: Interface,
    /// By `m=` line; `None` where that is not relayed.
    streams: Vec<Option<LegId>>,
    /// The party whose offer it was last sent.
    offered_by: Option<usize>,
    /// It has not answered that offer yet.
    owes_answer: bool,
    filter: Filter,
}

impl Party {
    fn new(role: Role, interface: &Interface) -> Self {
        let interface = interface.clone();
        Self {
            role,
            tags: Vec::new(),
            branch: None,
            label: None,
            interface,
            streams: Vec::new(),
            offered_by: None,
            owes_answer: false,
            filter: Filter::default(),
        }
    }

    pub(super) fn legs(&self) -> impl Iterator<Item = LegId> {
        self.streams.iter().copied().flatten()
    }

    fn stream(&self, index: usize) -> Option<LegId> {
        self.streams.get(index).copied().flatten()
    }

    fn answer_to(&mut self, tag: &str) {
        self.tags.retain(|known| known != tag);
        if self.tags.len() == MAX_TAGS {
            self.tags.remove(0);
        }
        self.tags.push(tag.to_owned());
    }
}

pub(super) struct Call {
    key: CallKey,
    pub(super) control: Control,
    pub(super) marks: Marks,
    pub(super) call_id: String,
    shard: ShardId,
    pub(super) parties: Vec<Party>,
    pub(super) partner: usize,
    pub(super) recording: Option<Rc<Recording>>,
    pub(super) created_at: u64,
    pub(super) signalled_at: u64,
    pub(super) is_answered: bool,
    /// The proxy has said that an answer came with a final response.
    is_confirmed: bool,
    /// The tags and branches of forks that were deleted, since a proxy may tell of one twice.
    dropped: Vec<String>,
    /// Set by a `delete` with a delay.
    pub(super) ends_at: Option<u64>,
    /// Set by a `delete` that may only mean that a re-INVITE failed.
    pub(super) doubted_at: Option<u64>,
    /// When the caller's BYE went to one of several forks that had answered. It may have been the last that was left.
    pub(super) sent_fork_away_at: Option<u64>,
    /// While a re-INVITE is unanswered: the ends as they were before it.
    before_reoffer: Option<Vec<(LegId, End)>>,
    filter: Filter,
    pub(super) dtmf_to: Option<SocketAddr>,
    metadata: Option<String>,
    /// What the recording was last told of the metadata, the caller and the called.
    noted: [Option<String>; 3],
    /// What it was last told of the partner's tag, once it knows the caller's.
    noted_tags: Option<Option<String>>,
    noted_masked: bool,
    saving: Saving,
    pub(super) resumed: Option<Resumed>,
}

impl Call {
    /// `fields`, with those that say which call an event is about.
    fn about(&self, mut fields: Value) -> Value {
        fields["call_id"] = json!(self.call_id);
        fields["recording_id"] = json!(self.recording.as_ref().map(|recording| recording.id));
        if self.marks.is_masked {
            fields["masked"] = json!(true);
        }
        fields
    }

    fn party(&self, tag: Option<&str>) -> Option<usize> {
        self.parties.iter().position(|party| party.tags.iter().any(|known| Some(known.as_str()) == tag))
    }

    fn opposite(&self, party: usize) -> usize {
        if party == CALLER { self.partner } else { CALLER }
    }

    pub(super) fn legs(&self) -> Vec<LegId> {
        self.parties.iter().flat_map(Party::legs).collect()
    }

    /// ng carries no numbers. They come from `metadata`, such as `from:112|to:4711`, or else from the labels.
    pub(super) fn numbers(&self) -> [Option<String>; 2] {
        let entry = |names: &[&str]| {
            let mut entries = self.metadata.as_deref()?.split('|').filter_map(|entry| entry.split_once([':', '=']));
            let (_, value) =
                entries.find(|(name, _)| names.iter().any(|known| name.trim().eq_ignore_ascii_case(known)))?;
            Some(user_part(value.trim()).to_owned()).filter(|value| !value.is_empty())
        };
        let label = |party: usize| self.parties[party].label.clone();
        [
            entry(&["caller", "from"]).or_else(|| label(CALLER)),
            entry(&["called", "callee", "to"]).or_else(|| label(self.partner)),
        ]
    }
}

/// `112` of `<sip:112@host>;tag=1`; anything that is not a URI as it is.
fn user_part(address: &str) -> &str {
    let uri = ["sip:", "sips:", "tel:"].iter().find_map(|scheme| address.split_once(scheme));
    uri.and_then(|(_, rest)| rest.split(['@', ';', '>']).next()).unwrap_or(address)
}

/// The running calls, oldest first.
#[derive(Default)]
pub(super) struct Calls {
    opened: u64,
    pub(super) by_key: BTreeMap<CallKey, Box<Call>>,
    by_call_id: HashMap<String, Vec<CallKey>>,
    unsaved: Unsaved,
}

impl Calls {
    fn open(&mut self, control: Control, call_id: String, shard: ShardId, parties: impl Into<Vec<Party>>) -> CallKey {
        self.opened += 1;
        let (key, now) = (CallKey(self.opened), tocsin_media::now());
        self.by_call_id.entry(call_id.clone()).or_default().push(key);
        let call = Call {
            key,
            control,
            marks: Marks::default(),
            call_id,
            shard,
            parties: parties.into(),
            partner: 1,
            recording: None,
            created_at: now,
            signalled_at: now,
            is_answered: false,
            is_confirmed: false,
            dropped: Vec::new(),
            ends_at: None,
            doubted_at: None,
            sent_fork_away_at: None,
            before_reoffer: None,
            filter: Filter::default(),
            dtmf_to: None,
            metadata: None,
            noted: Default::default(),
            noted_tags: None,
            noted_masked: false,
            saving: Saving::default(),
            resumed: None,
        };
        self.by_key.insert(key, Box::new(call));
        key
    }

    pub(super) fn keys(&self) -> Vec<CallKey> {
        self.by_key.keys().copied().collect()
    }

    pub(super) fn with_call_id(&self, call_id: &str) -> impl Iterator<Item = &Call> {
        self.by_call_id.get(call_id).into_iter().flatten().filter_map(|key| self.by_key.get(key).map(|call| &**call))
    }

    /// The proxy's call that has one of the request's tags. It may send that same call on to Tocsin's own SIP side.
    fn by_tags(&self, request: &Request) -> Result<Option<CallKey>, Refusal> {
        let call_id = required(&request.call_id, "call-id")?;
        let calls = || self.with_call_id(call_id).filter(|call| call.control == Control::Proxy);
        let with_tag = |tag: &Option<String>| calls().find(|call| call.party(tag.as_deref()).is_some());
        Ok(with_tag(&request.from_tag).or_else(|| with_tag(&request.to_tag)).map(|call| call.key))
    }

    /// The call with the request's tags, or else the latest with its Call-ID.
    fn find(&self, request: &Request) -> Result<CallKey, Refusal> {
        let latest = || self.with_call_id(request.call_id.as_deref()?).last().map(|call| call.key);
        self.by_tags(request)?.or_else(latest).ok_or_else(|| Refusal::NotFound("Unknown call-id".into()))
    }
}

fn required<'a, T>(value: &'a Option<T>, key: &str) -> Result<&'a T, Refusal> {
    value.as_ref().ok_or_else(|| Refusal::Invalid(format!("the message has no key '{key}'")))
}

impl Engine {
    /// Lends `act` a call together with the rest of the engine, and has the call stored again.
    fn with_call<T>(&mut self, key: CallKey, act: impl FnOnce(&mut Self, &mut Call) -> T) -> T {
        let mut call = self.calls.by_key.remove(&key).expect("the key names a running call");
        let result = act(self, &mut call);
        call.changed(&mut self.calls.unsaved);
        self.calls.by_key.insert(key, call);
        result
    }

    /// The leg of `party` for `m=` line `index`, opened if it has none.
    fn leg_for(&mut self, call: &mut Call, number: usize, index: usize, kind: &str) -> Result<LegId, Refusal> {
        let party = &call.parties[number];
        if let Some(id) = party.stream(index) {
            return Ok(id);
        }
        let id = self.open_leg(call.shard, party.interface.address, kind)?;
        self.place_leg(call, number, index, id);
        Ok(id)
    }

    /// Makes `id` the leg of `party` for `m=` line `index`.
    fn place_leg(&mut self, call: &mut Call, party: usize, index: usize, id: LegId) {
        self.leg_mut(id).call.get_or_insert_with(|| InCall {
            key: call.key,
            call_id: call.call_id.clone(),
            tag: None,
            shard: call.shard,
            track: None,
            source: None,
            targets: Vec::new(),
            filter: Filter::default(),
            is_disabled: false,
            is_masked: call.marks.is_masked,
        });
        let streams = &mut call.parties[party].streams;
        streams.resize(streams.len().max(index + 1), None);
        streams[index] = Some(id);
    }

    pub(super) fn announce(&mut self, key: CallKey) {
        self.totals.calls += 1;
        let call = &self.calls.by_key[&key];
        let [caller, called] = call.numbers();
        self.shared.feed.publish("call_started", call.about(json!({"caller": caller, "called": called})));
    }

    /// Starts, pauses or resumes the call's recording. With `None`, starts it if everything is recorded.
    fn set_recording(&mut self, call: &mut Call, wanted: Option<bool>) {
        // A call that is not to be recorded still gets a record, unless recording is on request alone.
        if call.recording.is_none() && (self.shared.settings.record_all || wanted == Some(true)) {
            let recording = call.recording.insert(Recording::open(&self.shared.recorder, Kind::Call, &call.call_id));
            if call.is_answered {
                recording.note(Note::Answered);
            }
        }
        if let Some((recording, wanted)) = call.recording.as_ref().zip(wanted) {
            recording.set_paused(!wanted);
        }
    }

    /// Works out who hears whom, and replans every leg.
    fn rewire(&mut self, call: &mut Call) -> Result<(), Refusal> {
        let listed = &self.shared.settings.capture.masked;
        call.marks.is_masked = call.marks.is_masked || listed.has(call.numbers()[CALLER].as_deref());
        call.note_details();
        for (number, party) in call.parties.iter().enumerate() {
            for (index, id) in party.streams.iter().enumerate().filter_map(|(index, id)| Some((index, (*id)?))) {
                let source = match &party.role {
                    Role::Subscriber(sources) => sources.get(index).copied().flatten(),
                    _ if number == CALLER || number == call.partner => {
                        call.parties[call.opposite(number)].stream(index)
                    }
                    _ => None,
                };
                let copies = call.parties.iter().filter_map(|other| match &other.role {
                    Role::Subscriber(sources) => other.stream(sources.iter().position(|source| *source == Some(id))?),
                    _ => None,
                });
                let is_subscriber = matches!(party.role, Role::Subscriber(_));
                let leg = self.leg_mut(id);
                if call.control == Control::Proxy || is_subscriber {
                    leg.label.clone_from(&party.label);
                }
                // Its number goes with it into a conference.
                leg.is_masked |= call.marks.is_masked && number == CALLER;
                let Some(place) = &mut leg.call else { continue };
                place.is_masked = call.marks.is_masked;
                place.tag = party.tags.last().cloned();
                place.source = source;
                place.targets = source.filter(|_| !is_subscriber).into_iter().chain(copies).collect();
                place.filter = either(party.filter, call.filter);
                if let Some(recording) = call.recording.as_ref().filter(|_| !is_subscriber)
                    && !leg.end.terms().protocol.is_empty()
                {
                    let side = if number == CALLER { Side::Caller } else { Side::Called };
                    place.track.get_or_insert_with(|| Track::new(recording, side)).set_side(side);
                }
            }
        }
        // A leg that gets its peer now comes last: what it held back is passed on at once, to legs that must be ready.
        let mut legs = call.legs();
        legs.sort_by_key(|id| self.plane.plan(*id).peer.is_none());
        legs.into_iter().try_for_each(|id| self.replan(id))
    }
}

impl Call {
    fn note_details(&mut self) {
        let Some(recording) = &self.recording else { return };
        if self.marks.is_masked && !std::mem::replace(&mut self.noted_masked, true) {
            recording.note(Note::Masked);
        }
        let [caller, called] = self.numbers();
        if let Some(text) = self.metadata.clone().filter(|_| self.metadata != self.noted[0]) {
            recording.note(Note::Metadata { text });
        }
        if [&caller, &called] != [&self.noted[1], &self.noted[2]] {
            recording.note(Note::Parties { caller: caller.clone(), called: called.clone() });
        }
        let to_tag = self.parties[self.partner].tags.last();
        if let Some(from_tag) =
            self.parties[CALLER].tags.first().filter(|_| self.noted_tags.as_ref().map(Option::as_ref) != Some(to_tag))
        {
            recording.note(Note::Dialog { from_tag: from_tag.clone(), to_tag: to_tag.cloned() });
            self.noted_tags = Some(to_tag.cloned());
        }
        self.noted = [self.metadata.clone(), caller, called];
    }
}

fn either(mut one: Filter, other: Filter) -> Filter {
    one.block_audio |= other.block_audio;
    one.silence_audio |= other.silence_audio;
    one.hide_keys_from_others |= other.hide_keys_from_others;
    one.hide_keys_from_recording |= other.hide_keys_from_recording;
    one
}

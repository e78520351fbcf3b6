//! RTP that no SDP accounts for. It waits a second for its signalling; then, if it behaves like RTP, it becomes a call
//! without names, together with its way back and its copies on other hops.

use std::collections::VecDeque;
use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::fast::FixedState;
use tocsin_media::tap::{Count, Path, Rtp, Tally};
use tocsin_signalling::sip::Party;

use super::call::{Serial, audio};
use super::flow::{FlowKey, Mark};
use super::matching::Owner;
use super::switchboard::Switchboard;
use super::{SECOND, Sink};

const WAIT: u64 = SECOND;
/// After a longer silence, a new source on the same ports is a new call.
const SAME_CALL: u64 = 5 * SECOND;
const MAX_FLOWS: usize = 65_536;
const MAX_BYTES: usize = 256 << 20;
/// What a held packet costs besides its bytes.
const OVERHEAD: usize = 64;
const OPENING: usize = 50;

/// Never empty.
type Held = Vec<(Mark, Box<[u8]>)>;

#[derive(Default)]
pub(super) struct Unnamed {
    is_recorded: bool,
    waiting: HashMap<FlowKey, Held>,
    /// When each began to wait, oldest first.
    queue: VecDeque<(u64, FlowKey)>,
    bytes: usize,
    by_path: HashMap<Path, Serial>,
    by_ssrc: HashMap<u32, Serial>,
}

impl Unnamed {
    pub(super) fn new(is_recorded: bool) -> Self {
        Self { is_recorded, ..Self::default() }
    }

    pub(super) fn hold(&mut self, key: FlowKey, packet: &Rtp<'_>, mark: Mark, tally: &mut Tally) {
        // A quarter of all DNS queries begin as RTP does.
        if key.path.from.port().min(key.path.to.port()) < 1024 {
            return tally.add(Count::Other, 1);
        } else if self.bytes > MAX_BYTES || (self.queue.len() >= MAX_FLOWS && !self.waiting.contains_key(&key)) {
            return tally.add(Count::Overflows, 1);
        }
        let held = self.waiting.entry(key).or_default();
        if held.is_empty() {
            self.queue.push_back((mark.at, key));
        }
        held.push((mark, packet.bytes().into()));
        self.bytes += packet.bytes().len() + OVERHEAD;
    }

    pub(super) fn waiting_since(&self, key: FlowKey) -> Option<u64> {
        self.waiting.get(&key).map(|held| held[0].0.at)
    }

    fn take(&mut self, key: FlowKey) -> Held {
        let held = self.waiting.remove(&key).unwrap_or_default();
        self.bytes -= held.iter().map(|(_, bytes)| bytes.len() + OVERHEAD).sum::<usize>();
        held
    }

    pub(super) fn forget(&mut self, key: FlowKey, call: Serial) {
        if self.by_path.get(&key.path) == Some(&call) {
            self.by_path.remove(&key.path);
        }
        if self.by_ssrc.get(&key.ssrc) == Some(&call) {
            self.by_ssrc.remove(&key.ssrc);
        }
    }
}

/// Sequence numbers that count up are what other protocols do not have by chance.
fn counts_up(held: &Held) -> bool {
    let steps = held.windows(2).map(|pair| pair[1].0.sequence.wrapping_sub(pair[0].0.sequence));
    let (moved, rose) = steps.fold((0, 0), |(moved, rose), step| {
        (moved + usize::from(step != 0), rose + usize::from((1..100).contains(&step)))
    });
    rose >= 2 && rose * 2 >= moved
}

fn digests(held: &Held) -> impl Iterator<Item = u64> {
    held.iter().take(OPENING).map(|(_, bytes)| FixedState::default().hash_one(bytes))
}

/// G.711 and G.722 come in steps of 10 ms, to which SRTP adds a tag of ten bytes or four.
fn is_encrypted(held: &Held) -> bool {
    let packets = held.iter().filter_map(|(_, bytes)| Rtp::parse(bytes));
    let mut voice = packets.filter(|packet| matches!(packet.payload_type(), 0 | 8 | 9)).peekable();
    let has_tag = |payload: &[u8]| payload.len() > 80 && matches!(payload.len() % 80, 4 | 10);
    voice.peek().is_some() && voice.all(|packet| packet.payload().is_none_or(has_tag))
}

impl<S: Sink> Switchboard<S> {
    /// Records what a flow sent before it had a call.
    pub(super) fn release(&mut self, key: FlowKey) {
        for (mark, bytes) in self.unnamed.take(key) {
            Rtp::parse(&bytes).inspect(|packet| _ = self.record(key, packet, mark, true));
        }
    }

    /// Decides on the flows that have waited long enough at `now`.
    pub(super) fn admit_waiting(&mut self, now: u64) {
        let mut kin = None;
        while let Some((since, key)) = self.unnamed.queue.pop_front_if(|(since, _)| *since + WAIT <= now) {
            let Some(held) = self.unnamed.waiting.get(&key).filter(|held| held[0].0.at == since) else { continue };
            let (last, is_rtp) = (held[held.len() - 1].0, counts_up(held));
            if self.match_flow(key, last) || self.join(key) {
                continue;
            } else if !is_rtp || !self.unnamed.is_recorded {
                self.tally.add(Count::Other, self.unnamed.take(key).len() as u64);
                continue;
            }
            let Some(call) = self.open(None, String::new(), since) else {
                self.unnamed.take(key);
                continue;
            };
            self.tally.add(Count::Unnamed, 1);
            self.adopt(key, call, Party::Caller, last);
            // Its relatives join at once, since each of them may lead to another that would open a call of its own.
            let kin = kin.get_or_insert_with(|| Kin::among(self.unnamed.waiting.keys()));
            let mut joined = vec![key];
            while let Some(key) = joined.pop() {
                joined.extend(kin.of(key).filter(|other| self.join(*other)));
            }
        }
    }

    /// Adds a waiting flow to a call without names that it belongs to, if there is one.
    fn join(&mut self, key: FlowKey) -> bool {
        let Some(held) = self.unnamed.waiting.get(&key) else { return false };
        let (first, last, path) = (held[0].0, held[held.len() - 1].0, key.path);
        let Unnamed { by_path, by_ssrc, .. } = &self.unnamed;
        let known = [by_path.get(&path), by_path.get(&path.reversed()), by_ssrc.get(&key.ssrc)];
        let calls = known.into_iter().flatten().filter_map(|serial| self.calls.get(serial));
        let recent = calls.filter(|call| first.at < self.heard_at(call) + SAME_CALL);
        let found = recent.flat_map(|call| self.flows_of(call)).find_map(|(other, flow)| {
            let is_same_source = other.ssrc == key.ssrc;
            let is_next_hop = other.path.to.ip() == path.from.ip() || other.path.from.ip() == path.to.ip();
            let is_relayed = || is_next_hop && digests(held).any(|digest| flow.opening.contains(&digest));
            let shares_an_end = other.path.to == path.to || other.path.from == path.from;
            let has_moved = shares_an_end && flow.last.at <= first.at && flow.last.is_near(&first);
            if other.path == path.reversed() {
                Some((flow.call, flow.party.other(), last))
            } else if other.path == path || (is_same_source && is_relayed()) {
                Some((flow.call, flow.party, last))
            } else {
                (is_same_source && has_moved).then_some((flow.call, flow.party, first))
            }
        });
        found.map(|(call, party, mark)| self.adopt(key, call, party, mark)).is_some()
    }

    fn adopt(&mut self, key: FlowKey, call: Serial, party: Party, mark: Mark) {
        self.bind(key, Owner { call, party, medium: audio(), fork: None, is_certain: false }, mark);
        if let Some((flow, held)) = self.flows.get_mut(&key).zip(self.unnamed.waiting.get(&key)) {
            (flow.unlocker, flow.opening) = (is_encrypted(held).then(Box::default), digests(held).collect());
            self.unnamed.by_path.insert(key.path, call);
            self.unnamed.by_ssrc.insert(key.ssrc, call);
        }
        self.release(key);
    }
}

/// The waiting flows, by what they can have in common with another of their call.
#[derive(Default)]
struct Kin {
    by_path: HashMap<Path, Vec<FlowKey>>,
    by_ssrc: HashMap<u32, Vec<FlowKey>>,
}

impl Kin {
    /// A generator of test calls may give all of them one SSRC.
    const MAX_TRIED: usize = 16;

    fn among<'a>(keys: impl Iterator<Item = &'a FlowKey>) -> Self {
        let (mut kin, mut keys) = (Self::default(), keys.collect::<Vec<_>>());
        keys.sort_unstable();
        for key in keys {
            kin.by_path.entry(key.path).or_default().push(*key);
            kin.by_ssrc.entry(key.ssrc).or_default().push(*key);
        }
        kin
    }

    fn of(&self, key: FlowKey) -> impl Iterator<Item = FlowKey> {
        let lists = [self.by_path.get(&key.path.reversed()), self.by_ssrc.get(&key.ssrc)];
        lists.into_iter().flatten().flat_map(|list| list.iter().take(Self::MAX_TRIED).copied())
    }
}

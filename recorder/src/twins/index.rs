//! The originals of the hours that were last needed, by Call-ID, addresses and landmarks.
//!
//! It is filled from the manifests on a shelf, and kept up as recordings are sealed. So it needs no catalog, and a
//! recording without a twin costs a few look-ups in memory.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::card::{Card, Dialog, Key, Sighting, hash};
use super::packed_set::PackedSet;
use super::{MAX_SKEW, RELAY_DELAY};
use crate::RecordingId;
use crate::evidence::FileName;
use crate::timeline::SECOND;

const HOUR: i64 = 3600 * SECOND;
/// How long before a recording its twin or another leg may have begun.
pub(super) const LOOK_BACK: i64 = 2 * HOUR;
const LOOK_AHEAD: i64 = 48 * HOUR;
const KEPT_HOURS: usize = 6;
const MAX_IN_AN_HOUR: usize = 250_000;
const MAX_NEIGHBOURS: usize = 32;
/// More recordings than this with one payload at one moment are being played the same file.
const MAX_SIGHTINGS: usize = 8;

/// Hours since 1970, which is how shelves are divided.
pub(crate) type Hour = i64;

pub(crate) fn hour_of(id: RecordingId) -> Hour {
    id.time().signed() / HOUR
}

fn halves(key: u64) -> [u32; 2] {
    [(key >> 32) as u32, key as u32]
}

/// A merged version, and what it was made from.
pub(crate) struct Group {
    pub(crate) name: FileName,
    pub(crate) originals: Vec<FileName>,
}

struct Entry {
    name: FileName,
    span: (i64, i64),
    dialog: Dialog,
    node: u32,
}

#[derive(Default)]
struct Shelf {
    entries: Vec<Entry>,
    /// A key is in two halves, which leaves no padding beside its slot.
    keys: PackedSet<([u32; 2], u32)>,
    sightings: PackedSet<(Sighting, u32)>,
    /// Those of them that are of a recording client's copies.
    copied: PackedSet<(Sighting, u32)>,
    superseded: HashSet<FileName>,
    /// By each of their originals, wherever that lies.
    groups: HashMap<RecordingId, Arc<Group>>,
    last_used: u64,
}

/// The originals that have to do with one recording.
#[derive(Default)]
pub(crate) struct Neighbours {
    /// May be copies of the same call. The nearest in time come first.
    pub(crate) twins: Vec<FileName>,
    /// There were more of those than are named.
    pub(crate) is_crowded: bool,
    /// Other legs of the same conversation.
    pub(crate) legs: Vec<RecordingId>,
}

#[derive(Default)]
pub(crate) struct Index {
    shelves: BTreeMap<Hour, Shelf>,
    uses: u64,
}

impl Index {
    /// Marks the hour as used. Says whether it is new, and must be filled from its shelf.
    pub(crate) fn touch(&mut self, hour: Hour) -> bool {
        self.uses += 1;
        let is_new = !self.shelves.contains_key(&hour);
        self.shelves.entry(hour).or_default().last_used = self.uses;
        is_new
    }

    /// Forgets the hours that were used longest ago. All that was added must be on the shelves by now.
    pub(crate) fn trim(&mut self) {
        let mut uses: Vec<_> = self.shelves.values().map(|shelf| shelf.last_used).collect();
        uses.sort_unstable();
        if let Some(&oldest_kept) = uses.iter().nth_back(KEPT_HOURS - 1) {
            self.shelves.retain(|_, shelf| shelf.last_used >= oldest_kept);
        }
    }

    /// Does nothing unless the file's hour is in memory.
    pub(crate) fn add(&mut self, name: FileName, card: Card) {
        let Some(shelf) = self.shelves.get_mut(&hour_of(name.id)) else { return };
        if !card.originals.is_empty() {
            let group = Arc::new(Group { name, originals: card.originals });
            for original in &group.originals {
                let known = shelf.groups.entry(original.id).or_insert_with(|| group.clone());
                if known.rank() < group.rank() {
                    *known = group.clone();
                }
            }
        } else if shelf.entries.len() < MAX_IN_AN_HOUR {
            let slot = shelf.entries.len() as u32;
            shelf.entries.push(Entry { name, span: card.span, dialog: card.dialog, node: card.node });
            shelf.keys.extend(card.keys.into_iter().map(|key| (halves(key), slot)));
            if card.is_copied {
                shelf.copied.extend(card.sightings.iter().map(|&sighting| (sighting, slot)));
            }
            shelf.sightings.extend(card.sightings.into_iter().map(|sighting| (sighting, slot)));
            shelf.superseded.extend(card.supersedes);
        }
    }

    fn find(&self, hours: RangeInclusive<Hour>, key: u64) -> impl Iterator<Item = &Entry> {
        self.shelves.range(hours).flat_map(move |(_, shelf)| {
            let slots = shelf.keys.range((halves(key), 0)..(halves(key), u32::MAX)).rev();
            slots.filter_map(|(_, slot)| shelf.entry(slot))
        })
    }

    /// The originals of one recording that no later one includes. There is one, unless its lanes were sealed apart.
    pub(crate) fn originals(&self, id: RecordingId) -> Vec<FileName> {
        let found = self.find(hour_of(id)..=hour_of(id), hash(Key::Id(id)));
        found.map(|entry| entry.name).filter(|name| name.id == id).collect()
    }

    pub(crate) fn ids_in(&self, hour: Hour) -> Vec<RecordingId> {
        self.shelves.get(&hour).iter().flat_map(|shelf| &shelf.entries).map(|entry| entry.name.id).collect()
    }

    /// The imported originals with this fingerprint that began in `hour`.
    pub(crate) fn imported(&self, hour: Hour, fingerprint: u32) -> Vec<FileName> {
        self.find(hour..=hour, hash(Key::Fingerprint(fingerprint))).map(|entry| entry.name).take(4).collect()
    }

    /// The newest merged version that has a copy of `id` in it.
    pub(crate) fn group(&self, id: RecordingId) -> Option<Arc<Group>> {
        let near = self.shelves.range(hour_of(id) - LOOK_AHEAD / HOUR..=hour_of(id) + LOOK_AHEAD / HOUR);
        near.filter_map(|(_, shelf)| shelf.groups.get(&id)).max_by_key(|group| group.rank()).cloned()
    }

    /// The id under which `id` is listed.
    pub(crate) fn listed_as(&self, id: RecordingId) -> RecordingId {
        self.group(id).map_or(id, |group| group.name.id)
    }

    pub(crate) fn neighbours(&self, id: RecordingId, card: &Card) -> Neighbours {
        let hours = card.hours();
        let is_near = |entry: &&Entry| {
            entry.name.id != id && entry.span.0 <= card.span.1 + MAX_SKEW && card.span.0 <= entry.span.1 + MAX_SKEW
        };
        let by_call = card.call_key.iter().flat_map(|&key| self.find(hours.clone(), key));
        let by_flow = card.flow_keys.iter().flat_map(|&key| self.find(hours.clone(), key));
        let by_call = by_call.filter(|entry| entry.dialog.may_be(card.dialog)).filter(is_near);
        let mut twins: Vec<_> = by_call.take(MAX_NEIGHBOURS).collect();
        // So many are a sender that uses one Call-ID for all its calls.
        if twins.len() == MAX_NEIGHBOURS {
            twins.clear();
        }
        twins.extend(by_flow.filter(is_near));
        // Of what its own node heard before and after it, only the nearest can be the same call going on.
        let own = || twins.iter().filter(|entry| entry.node == card.node).map(|entry| entry.span);
        let before = own().map(|(_, end)| end).filter(|&end| end < card.span.0).max().unwrap_or(i64::MIN);
        let after = own().map(|(start, _)| start).filter(|&start| start > card.span.1).min().unwrap_or(i64::MAX);
        twins.retain(|entry| entry.node != card.node || (entry.span.1 >= before && entry.span.0 <= after));

        twins.extend(self.by_payloads(id, card));

        let by_control = card.control_key.iter().flat_map(|&key| self.find(hours.clone(), key));
        let mut legs: Vec<_> = by_control.filter(|entry| entry.name.id != id).take(MAX_NEIGHBOURS).collect();
        for entry in self.across_a_relay(id, card) {
            legs.push(entry);
            twins.extend((!entry.dialog.is_known() || !card.dialog.is_known()).then_some(entry));
        }
        legs.retain(|entry| !entry.dialog.may_be(card.dialog));

        twins.sort_by_key(|entry| (entry.span.0.abs_diff(card.span.0), entry.name));
        twins.dedup_by_key(|entry| entry.name);
        let legs: BTreeSet<_> = legs.iter().map(|entry| self.listed_as(entry.name.id)).collect();
        Neighbours {
            is_crowded: twins.len() > MAX_NEIGHBOURS,
            twins: twins.iter().take(MAX_NEIGHBOURS).map(|entry| entry.name).collect(),
            legs: legs.into_iter().collect(),
        }
    }

    /// The recordings with this one's payloads by any node's clock, where a recording client sent one of the two.
    fn by_payloads(&self, id: RecordingId, card: &Card) -> Vec<&Entry> {
        let skew = (MAX_SKEW / 1_000_000) as u32;
        let mut votes: BTreeMap<FileName, (&Entry, BTreeSet<u32>)> = BTreeMap::new();
        for ours in &card.sightings {
            let bound = |at| (Sighting { digest: ours.digest, at, ..Sighting::default() }, 0);
            let window = bound(ours.at.saturating_sub(skew))..bound(ours.at.saturating_add(skew));
            let seen = self.shelves.range(card.hours()).flat_map(|(_, shelf)| {
                let sightings = if card.is_copied { &shelf.sightings } else { &shelf.copied };
                sightings.range(window.clone()).filter_map(|(_, slot)| shelf.entry(slot))
            });
            let seen: Vec<_> = seen.take(MAX_SIGHTINGS + 1).collect();
            for entry in seen.iter().filter(|entry| seen.len() <= MAX_SIGHTINGS && entry.name.id != id) {
                votes.entry(entry.name).or_insert((entry, BTreeSet::new())).1.insert(ours.digest);
            }
        }
        votes.into_values().filter(|(_, digests)| digests.len() >= 2).map(|(entry, _)| entry).collect()
    }

    /// The recordings in which a host passed on this one's payloads to a third, or got them from one.
    fn across_a_relay(&self, id: RecordingId, card: &Card) -> Vec<&Entry> {
        let delay = (RELAY_DELAY / 1_000_000) as u32;
        let listed_as = self.listed_as(id);
        let mut votes: BTreeMap<FileName, (&Entry, BTreeSet<u32>)> = BTreeMap::new();
        for ours in &card.sightings {
            let bound = |at| (Sighting { digest: ours.digest, at, ..Sighting::default() }, 0);
            let window = bound(ours.at.saturating_sub(delay))..bound(ours.at.saturating_add(delay));
            let seen = self.shelves.range(card.hours()).flat_map(|(_, shelf)| {
                shelf.sightings.range(window.clone()).filter_map(|(theirs, slot)| Some((theirs, shelf.entry(slot)?)))
            });
            let mut seen: Vec<_> = seen.take(MAX_SIGHTINGS + 1).collect();
            if seen.len() > MAX_SIGHTINGS {
                return Vec::new();
            }
            seen.retain(|(_, entry)| !entry.dialog.may_be(card.dialog) && self.listed_as(entry.name.id) != listed_as);
            // Two calls that bring one payload to one host, or take it from one, cannot be told apart.
            let has_rival = |hop: &Sighting, of: Option<&Entry>| {
                let is_other = |entry: &Entry| {
                    of.is_none_or(|of| {
                        !of.dialog.may_be(entry.dialog) && self.listed_as(of.name.id) != self.listed_as(entry.name.id)
                    })
                };
                seen.iter().any(|(theirs, entry)| (theirs.from == hop.from || theirs.to == hop.to) && is_other(entry))
            };
            let feeds = |first: &Sighting, second: &Sighting| {
                first.to == second.from && first.from != second.to && first.at <= second.at.saturating_add(1)
            };
            for &(theirs, entry) in seen.iter().filter(|(theirs, _)| feeds(ours, theirs) || feeds(theirs, ours)) {
                if !has_rival(ours, None) && !has_rival(&theirs, Some(entry)) {
                    votes.entry(entry.name).or_insert((entry, BTreeSet::new())).1.insert(ours.digest);
                }
            }
        }
        votes.into_values().filter(|(_, digests)| digests.len() >= 2).map(|(entry, _)| entry).collect()
    }
}

impl Card {
    /// The hours in which its neighbours began.
    pub(crate) fn hours(&self) -> RangeInclusive<Hour> {
        let (start, end) = self.span;
        (start - LOOK_BACK).max(0) / HOUR..=(end.min(start + LOOK_AHEAD) + MAX_SKEW) / HOUR
    }
}

impl Shelf {
    fn entry(&self, slot: u32) -> Option<&Entry> {
        Some(&self.entries[slot as usize]).filter(|entry| !self.superseded.contains(&entry.name))
    }
}

impl Group {
    /// Groups only grow, so the larger is the newer.
    fn rank(&self) -> (usize, FileName) {
        (self.originals.iter().map(|name| name.id).collect::<BTreeSet<_>>().len(), self.name)
    }
}

//! Gathers the copies of one call from the shelves, and seals their union.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::time::Instant;

use super::seal::{Draft, Sealer};
use crate::RecordingId;
use crate::evidence::{FileName, Link, Manifest};
use crate::record::MAX_SOURCES;
use crate::twins::{Card, Original, Verdict, Weave, hour_of, judge};

const MAX_COPIES: usize = 32;
/// A record takes about 50 bytes while it is compared. This is two copies of a call of seven hours.
const MAX_RECORDS: u64 = 5_000_000;

/// The originals that have been read for one call.
#[derive(Default)]
struct Desk<'a> {
    originals: BTreeMap<FileName, Original<'a>>,
    records: u64,
}

/// A recording as it is listed that may join the call, and how well it fits.
struct Suitor {
    names: Vec<FileName>,
    doubt: (bool, i64),
}

impl Desk<'_> {
    fn verdicts(&self, ours: &[FileName], theirs: &[FileName]) -> Vec<Verdict> {
        let pairs = ours.iter().flat_map(|a| theirs.iter().map(move |b| (a, b)));
        pairs.map(|(a, b)| judge(&self.originals[a], &self.originals[b])).collect()
    }

    /// None unless some two fit and no two contradict each other.
    fn doubt(&self, ours: &[FileName], theirs: &[FileName]) -> Option<(bool, i64)> {
        let verdicts = self.verdicts(ours, theirs);
        let best = verdicts.iter().filter(|verdict| verdict.fit().is_some()).map(Verdict::doubt).min();
        best.filter(|_| !verdicts.iter().any(|verdict| matches!(verdict, Verdict::Different)))
    }

    fn are_rivals(&self, one: &Suitor, other: &Suitor) -> bool {
        self.verdicts(&one.names, &other.names).iter().any(|verdict| matches!(verdict, Verdict::Different))
    }
}

impl<'a> Sealer<'a> {
    /// Merges each of `ids` with its twins, unless that has been done. Those not reached by `until` stay suspects.
    pub(super) fn reconcile(&mut self, ids: &[RecordingId], until: Option<Instant>) -> io::Result<()> {
        let mut done = BTreeSet::new();
        for &id in ids {
            if until.is_some_and(|until| Instant::now() > until) {
                self.suspects.push(id);
            } else if !done.contains(&id) {
                let merged = self.attempt(|sealer| sealer.merge_twins(id, &mut done))?;
                let message = |error| {
                    format!("recording {id} was not merged with its copies: {error}. All are kept, and are linked")
                };
                self.board.set("recording_unmerged", &id.to_string(), merged.err().map(message));
            }
        }
        self.commit()
    }

    /// The originals of the recording in which `id` is listed.
    fn family(&mut self, id: RecordingId) -> Vec<FileName> {
        self.shelves.load((hour_of(id) - 2).max(0)..=hour_of(id) + 1);
        let group = self.shelves.index.group(id);
        let merged = group.iter().flat_map(|group| &group.originals);
        let mut names = BTreeSet::new();
        for (id, name) in merged.map(|&name| (name.id, Some(name))).chain([(id, None)]) {
            self.shelves.load(hour_of(id)..=hour_of(id));
            let found = self.shelves.index.originals(id);
            // One that has gone must stop the merge, or the new version would lack what it gave.
            names.extend(name.filter(|_| found.is_empty()).into_iter().chain(found));
        }
        names.into_iter().collect()
    }

    fn read(&self, desk: &mut Desk<'a>, names: &[FileName]) -> io::Result<()> {
        for &name in names {
            if !desk.originals.contains_key(&name) {
                let (link, manifest, input) = self.shelves.open(name).ok_or_else(|| {
                    io::Error::other(format!(
                        "{name} is damaged or gone; restore it, and run `tocsin recordings merge`"
                    ))
                })?;
                desk.records += manifest.content.records;
                if desk.records > MAX_RECORDS {
                    return Err(io::Error::other(format!("together they have over {MAX_RECORDS} packets")));
                }
                desk.originals.insert(name, Original::read(link, manifest, input)?);
            }
        }
        Ok(())
    }

    /// The recordings that may be twins of any of `members`, and whether there are more than could be named.
    fn candidates(&mut self, members: &[FileName]) -> (BTreeSet<Vec<FileName>>, bool) {
        let (mut families, mut is_crowded) = (BTreeSet::new(), false);
        for &name in members {
            let Some(manifest) = self.shelves.peek(name) else { continue };
            let neighbours = self.shelves.neighbours(name.id, &Card::of(&manifest));
            is_crowded |= neighbours.is_crowded;
            for twin in neighbours.twins.iter().filter(|twin| !members.contains(twin)) {
                families.insert(self.family(twin.id));
            }
        }
        (families, is_crowded)
    }

    /// Adds to `members` the recording that fits them best, and says whether there was one.
    fn admit(&mut self, desk: &mut Desk<'a>, members: &mut Vec<FileName>) -> io::Result<bool> {
        let (families, is_crowded) = self.candidates(members);
        let mut suitors = Vec::new();
        for names in families {
            self.read(desk, members)?;
            self.read(desk, &names)?;
            suitors.extend(desk.doubt(members, &names).map(|doubt| Suitor { names, doubt }));
        }
        suitors.sort_by_key(|suitor| suitor.doubt);
        let Some((best, others)) = suitors.split_first() else { return Ok(false) };
        let (is_only_likely, _) = best.doubt;
        if is_only_likely {
            if is_crowded || others.iter().any(|other| desk.are_rivals(best, other)) {
                return Ok(false);
            }
            // It must not fit some other call just as well.
            for names in self.candidates(&best.names).0.into_iter().filter(|names| !members.contains(&names[0])) {
                self.read(desk, &names)?;
                let is_rival =
                    desk.verdicts(members, &names).iter().any(|verdict| matches!(verdict, Verdict::Different));
                if is_rival && desk.doubt(&best.names, &names).is_some() {
                    return Ok(false);
                }
            }
        }
        if members.len() + best.names.len() > MAX_COPIES {
            return Err(io::Error::other(format!("there are over {MAX_COPIES} of them")));
        }
        members.extend(&best.names);
        Ok(true)
    }

    fn merge_twins(&mut self, id: RecordingId, done: &mut BTreeSet<RecordingId>) -> io::Result<()> {
        let (mut desk, mut members) = (Desk::default(), self.family(id));
        while self.admit(&mut desk, &mut members)? {}
        members.sort_unstable();
        members.dedup();
        done.extend(members.iter().map(|name| name.id));
        let is_merged = self.shelves.index.group(id).is_some_and(|group| group.originals == members);
        if is_merged || members.iter().all(|name| name.id == id) {
            return Ok(());
        }
        self.read(&mut desk, &members)?;
        let originals: Vec<_> = members.iter().map(|name| &desk.originals[name]).collect();
        let weave = Weave::new(originals.clone()).ok_or_else(|| io::Error::other("they no longer fit each other"))?;

        let unions: BTreeSet<_> =
            members.iter().filter_map(|name| Some(self.shelves.index.group(name.id)?.name)).collect();
        if self.staged.iter().any(|(link, _)| unions.contains(&link.file_name())) {
            self.commit()?;
        }
        let links: Vec<_> = originals.iter().map(|original| original.link).collect();
        let earlier = unions.iter().filter_map(|&name| self.shelves.open(name)).map(|(link, ..)| link);
        let supersedes: Vec<Link> = links.iter().copied().chain(earlier).collect();
        // The id that has been listed longest lives on.
        let listed =
            originals.iter().filter(|original| self.shelves.index.listed_as(original.link.id) == original.link.id);
        let id = listed
            .min_by_key(|original| (original.link.chain, original.link.sequence))
            .map_or(id, |first| first.link.id);
        let versions = members.iter().chain(&unions).filter(|name| name.id == id).map(|name| name.version);
        let version = versions.max().unwrap_or(0).saturating_add(1);

        let sources = weave.sources();
        let names = sources.iter().take(MAX_SOURCES).map(|source| (source.node.clone(), source.lane.clone()));
        let draft = Draft { id, version, sources: names.collect(), supersedes, fingerprint: None };
        let ids: BTreeSet<_> = links.iter().map(|link| link.id).collect();
        let amend = |manifest: &mut Manifest| {
            let recording = &mut manifest.recording;
            let summaries = || originals.iter().map(|original| &original.manifest.recording);
            (recording.sources, recording.copies) = (sources, summaries().map(|summary| summary.copies).sum());
            recording.merged = ids.iter().copied().filter(|&other| other != id).collect();
            let legs = summaries().flat_map(|summary| &summary.legs).filter(|leg| !ids.contains(leg));
            recording.legs = legs.copied().collect::<BTreeSet<_>>().into_iter().collect();
            let linked = summaries().flat_map(|summary| &summary.linked);
            let linked = linked.filter(|other| other.parse().map_or(true, |other| !ids.contains(&other)));
            recording.linked = linked.cloned().collect::<BTreeSet<_>>().into_iter().collect();
            (manifest.originals, manifest.landmarks) = (links, Vec::new());
        };
        self.stage(draft, |out| weave.emit(out), amend)
    }
}

//! Seals what the lanes have of ended recordings.

use std::io;

use super::clerk::LaneFile;
use super::seal::{Draft, Sealer, Sink};
use crate::RecordingId;
use crate::evidence::Link;
use crate::lane::Shelved;
use crate::merge::{Input, merge};
use crate::record::MAX_SOURCES;

/// All that there is of one recording.
#[derive(Default)]
pub(super) struct Copies<'a> {
    inputs: Vec<Input<'a>>,
    /// Node and lane.
    sources: Vec<(String, String)>,
    supersedes: Vec<Link>,
    highest_version: u32,
}

impl<'a> Copies<'a> {
    fn bit_of(&mut self, node: &str, lane: &str) -> u16 {
        let source = (node.to_owned(), lane.to_owned());
        if !self.sources.contains(&source) && self.sources.len() < MAX_SOURCES {
            self.sources.push(source.clone());
        }
        1 << self.sources.iter().position(|known| *known == source).unwrap_or(MAX_SOURCES - 1)
    }

    pub(super) fn add(&mut self, mut input: Input<'a>, node: &str, lane: &str) {
        input.copies = vec![self.bit_of(node, lane)];
        self.inputs.push(input);
    }
}

impl<'a> Sealer<'a> {
    /// Seals `ids`. `strays` are those of them that may have been sealed before: they get a new version, if their
    /// parts hold anything new.
    pub(super) fn seal_parts(&mut self, ids: &[RecordingId], strays: &[RecordingId]) -> io::Result<()> {
        let (asked, strays, clerks) = (ids.to_vec(), strays.to_vec(), self.clerks);
        let lengths = clerks.ask_all(move |store| store.part_lengths(&asked));
        let mut shelved = clerks.ask_all(move |store| store.shelved(&strays));

        self.in_some_lane(shelved.each_ref().map(|answer| answer.as_ref().map(drop)))?;

        let mut done = Vec::new();
        for (index, &id) in ids.iter().enumerate() {
            // Its parts could no longer be read, and the recording would be given up as unsealable.
            if clerks.joined().count() < lengths.iter().flatten().count() {
                return Err(io::Error::other("a lane has failed meanwhile"));
            }
            let mut copies = Copies::default();
            for (lane, clerk) in clerks.0.iter().enumerate() {
                if let Some(shelved) = shelved[lane].as_mut().and_then(|shelved| shelved.remove(&id)) {
                    self.add_sealed(&mut copies, lane, shelved);
                }
                if let Some(len) = lengths[lane].as_ref().map(|lengths| lengths[index]).filter(|&len| len > 0) {
                    let file = Box::new(LaneFile { clerks, lane, path: clerk.lane.layout.part(id) });
                    let input = Input { file, range: 0..len, copies: Vec::new(), sealed: false };
                    copies.add(input, self.node, clerk.lane.name);
                }
            }
            match self.attempt(|sealer| sealer.stage_copies(id, copies, None))? {
                Ok(()) => done.push(id),
                Err(error) => {
                    let message = format!("recording {id} cannot be sealed ({error}); keep its files in parts/");
                    self.board.set("recording_unsealable", &id.to_string(), Some(message));
                }
            }
        }
        self.commit()?;
        clerks.ask_all(move |store| store.remove_parts(&done));
        Ok(())
    }

    pub(super) fn add_sealed(&self, copies: &mut Copies<'a>, lane: usize, shelved: Shelved) {
        copies.highest_version = copies.highest_version.max(shelved.highest_version);
        // A union with other copies is on another clock. It is made again afterwards.
        for (link, manifest) in shelved.intact.into_iter().filter(|(_, manifest)| manifest.originals.is_empty()) {
            if !copies.supersedes.contains(&link) {
                let mut input = self.shelves.input(lane, &link, &manifest);
                input.copies =
                    manifest.recording.sources.iter().map(|from| copies.bit_of(&from.node, &from.lane)).collect();
                copies.inputs.push(input);
                copies.supersedes.push(link);
            }
        }
    }

    /// Stages the union of `copies`, unless there is nothing new to seal. An import gives its fingerprint, and how
    /// many new records there must be.
    pub(super) fn stage_copies(
        &mut self,
        id: RecordingId,
        copies: Copies<'_>,
        import: Option<(u32, u64)>,
    ) -> io::Result<()> {
        let Copies { inputs, sources, supersedes, highest_version } = copies;
        let mut has_news = supersedes.is_empty();
        if !has_news {
            merge(&inputs, id.salt(), |merged| {
                has_news |= merged.is_new;
                Ok(())
            })?;
        }
        if !has_news {
            return Ok(());
        }
        let (fingerprint, expected) = import.unzip();
        let draft = Draft { id, version: highest_version.saturating_add(1), sources, supersedes, fingerprint };
        let feed = |out: Sink<'_>| {
            let mut records = 0;
            merge(&inputs, id.salt(), |merged| {
                records += 1;
                out(merged.record, merged.copies)
            })?;
            match expected {
                Some(expected) if records < expected => Err(crate::evidence::damaged("its spool was damaged")),
                _ => Ok(()),
            }
        };
        self.stage(draft, feed, |_| {})
    }
}

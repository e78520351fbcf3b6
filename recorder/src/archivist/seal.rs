//! Merges what the lanes have of ended recordings, signs the results, and commits them to both lanes as one batch.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use ed25519_dalek::SigningKey;

use super::clerk::{Clerks, LaneFile};
use crate::alarm::Board;
use crate::block::Packer;
use crate::evidence::sealed::{self, FORMAT, HEADER};
use crate::evidence::{ChainId, Content, Link, Manifest};
use crate::lane::Shelved;
use crate::merge::{Input, merge};
use crate::timeline::Summariser;
use crate::{RecordingId, Summary, UnixNanos};

/// How much of a sealed file is gathered before it is written.
const PIECE: usize = 256 << 10;
/// A record has sixteen bits to say which copies had it. Any further sources share the last.
const MAX_SOURCES: usize = 16;

/// Where the next manifest goes.
#[derive(Clone, Copy)]
pub(super) struct Chain {
    id: ChainId,
    next: u64,
    head: Option<Link>,
}

impl Chain {
    /// A new chain that goes on from `head`.
    pub(super) fn after(head: Option<Link>) -> Self {
        // Chains must sort in the order in which they were made, even if the clock was set back.
        let earliest = head.map_or(0, |head| head.chain.time().0.saturating_add(1_000_000));
        Self { id: RecordingId::new(UnixNanos::now().max(UnixNanos(earliest))), next: 0, head }
    }

    /// A new chain that goes on from this one's head, or from `other` if that is newer.
    pub(super) fn restart(&mut self, other: Option<Link>) {
        *self = Self::after([self.head, other].into_iter().flatten().max_by_key(|link| (link.chain, link.sequence)));
    }
}

pub(super) struct Sealer<'a> {
    pub(super) clerks: &'a Clerks,
    pub(super) board: &'a Board,
    pub(super) node: &'a str,
    pub(super) key: &'a SigningKey,
}

/// All that there is of one recording.
#[derive(Default)]
struct Copies<'a> {
    inputs: Vec<Input<'a>>,
    /// Node and lane.
    sources: Vec<(String, String)>,
    supersedes: Vec<Link>,
    highest_version: u32,
}

impl Copies<'_> {
    fn bit_of(&mut self, node: &str, lane: &str) -> u16 {
        let source = (node.to_owned(), lane.to_owned());
        if !self.sources.contains(&source) && self.sources.len() < MAX_SOURCES {
            self.sources.push(source.clone());
        }
        1 << self.sources.iter().position(|known| *known == source).unwrap_or(MAX_SOURCES - 1)
    }
}

impl<'a> Sealer<'a> {
    /// Seals `ids`. `strays` are those of them that may have been sealed before: they get a new version, if their
    /// parts hold anything new. An error means that a lane has left, and that it is not known what was committed.
    pub(super) fn seal(
        &self,
        chain: &mut Chain,
        ids: &[RecordingId],
        strays: &[RecordingId],
    ) -> io::Result<Vec<Summary>> {
        let (asked, strays) = (ids.to_vec(), strays.to_vec());
        let lengths = self.clerks.ask_all(move |store| store.part_lengths(&asked));
        let mut shelved = self.clerks.ask_all(move |store| store.shelved(&strays));

        self.in_some_lane(shelved.each_ref().map(|answer| answer.as_ref().map(drop)))?;

        let mut ahead = *chain;
        let (mut links, mut summaries, mut done) = (Vec::new(), Vec::new(), Vec::new());
        for (index, &id) in ids.iter().enumerate() {
            let mut copies = Copies::default();
            for (lane, clerk) in self.clerks.0.iter().enumerate() {
                if let Some(shelved) = shelved[lane].as_mut().and_then(|shelved| shelved.remove(&id)) {
                    self.add_sealed(&mut copies, lane, shelved);
                }
                if let Some(len) = lengths[lane].as_ref().map(|lengths| lengths[index]).filter(|&len| len > 0) {
                    let file = Box::new(LaneFile { clerks: self.clerks, lane, path: clerk.lane.layout.part(id) });
                    let bit = copies.bit_of(self.node, clerk.lane.name);
                    copies.inputs.push(Input { file, range: 0..len, copies: vec![bit], sealed: false });
                }
            }
            let lanes = self.clerks.joined().count();
            let staged = catch_unwind(AssertUnwindSafe(|| self.stage(id, copies, &ahead)));
            match staged.unwrap_or_else(|_| Err(io::Error::other("it brings out a bug in Tocsin"))) {
                Ok(None) => done.push(id),
                Ok(Some((link, summary))) => {
                    (ahead.next, ahead.head) = (ahead.next + 1, Some(link));
                    links.push(link);
                    summaries.push(summary);
                    done.push(id);
                }
                Err(error) if lanes == 0 || self.clerks.joined().count() < lanes => return Err(error),
                // No disk is at fault, and one recording must not keep all others from being sealed.
                Err(error) => {
                    let message = format!("recording {id} cannot be sealed ({error}); keep its files in parts/");
                    self.board.set("recording_unsealable", &id.to_string(), Some(message));
                }
            }
        }
        if !links.is_empty() {
            self.in_some_lane(self.clerks.ask_all(move |store| store.commit(&links, &links)))?;
            *chain = ahead;
        }
        self.clerks.ask_all(move |store| store.remove_parts(&done));
        Ok(summaries)
    }

    fn in_some_lane(&self, answers: [Option<()>; 2]) -> io::Result<()> {
        answers.into_iter().flatten().next().ok_or_else(|| io::Error::other("no lane works"))
    }

    fn add_sealed(&self, copies: &mut Copies<'a>, lane: usize, shelved: Shelved) {
        copies.highest_version = copies.highest_version.max(shelved.highest_version);
        for (link, manifest) in shelved.intact {
            if !copies.supersedes.contains(&link) {
                let path = self.clerks.0[lane].lane.layout.sealed(link.file_name());
                let bits =
                    manifest.recording.sources.iter().map(|from| copies.bit_of(&from.node, &from.lane)).collect();
                let file = Box::new(LaneFile { clerks: self.clerks, lane, path });
                let range = HEADER.len() as u64..manifest.content.bytes;
                copies.inputs.push(Input { file, range, copies: bits, sealed: true });
                copies.supersedes.push(link);
            }
        }
    }

    /// Writes the sealed file to staging in every lane. None if there is nothing new to seal.
    fn stage(&self, id: RecordingId, copies: Copies<'_>, chain: &Chain) -> io::Result<Option<(Link, Summary)>> {
        let mut has_news = copies.supersedes.is_empty();
        if !has_news {
            merge(&copies.inputs, id.salt(), |merged| {
                has_news |= merged.is_new;
                Ok(())
            })?;
        }
        if !has_news {
            return Ok(None);
        }

        let version = copies.highest_version.saturating_add(1);
        let write = |offset: u64, bytes: Vec<u8>| {
            let bytes = Arc::new(bytes);
            self.in_some_lane(self.clerks.ask_all(move |store| store.stage(id, version, offset, &bytes)))
        };
        let mut summariser = Summariser::new(id, version, self.node, &copies.sources);
        let mut packer = Packer::new(id.salt(), HEADER.to_vec());
        let mut hasher = blake3::Hasher::new();
        let (mut offset, mut records) = (0, 0);
        merge(&copies.inputs, id.salt(), |merged| {
            records += 1;
            summariser.push(merged.record, merged.copies);
            packer.push(merged.record, merged.copies);
            if packer.closed_len().is_some_and(|len| len >= PIECE) {
                let piece = packer.take();
                write(std::mem::replace(&mut offset, hasher.update(&piece).count()), piece)?;
            }
            Ok(())
        })?;
        if records == 0 {
            return Ok(None);
        }

        let mut piece = packer.take();
        hasher.update(&piece);
        let manifest = Manifest {
            format: FORMAT,
            chain: chain.id,
            sequence: chain.next,
            previous: chain.head,
            supersedes: copies.supersedes,
            sealed_at: UnixNanos::now(),
            public_key: self.key.verifying_key().to_bytes(),
            content: Content { bytes: hasher.count(), records, blake3: hasher.finalize().into() },
            recording: summariser.finish(),
        };
        let (ending, link) = sealed::sign(&manifest, self.key);
        piece.extend(ending);
        write(offset, piece)?;
        Ok(Some((link, manifest.recording)))
    }
}

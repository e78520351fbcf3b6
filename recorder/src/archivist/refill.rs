//! Gives each lane the sealed files that only the other has, a page of a ledger at a time.
//!
//! A copy is checked in full before it is committed, so damage is never spread; and no file is ever replaced, so
//! damage is never hidden.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::time::{Duration, Instant};

use super::clerk::{Clerks, LaneFile};
use crate::alarm::Board;
use crate::evidence::{ChainId, Link, Stub, ledger};
use crate::lane::Store;
use crate::merge::ReadAt;

const PAGE: usize = 128;
const PIECE: usize = 1 << 20;
/// A step ends after about this much, so that calls are sealed in between.
const STEP_BYTES: u64 = 64 << 20;
const AUDIT_PATIENCE: Duration = Duration::from_secs(2);

/// One slot of one lane's ledger.
#[derive(Clone, Copy)]
enum Slot {
    Damaged,
    /// With the length of its file, if that is there.
    Names(Link, Option<u64>),
    /// Its file has been handed to an archive.
    Retired(Link),
}

fn file_len(store: &Store, link: &Link) -> io::Result<Option<u64>> {
    store.progress();
    let found = crate::evidence::if_found(std::fs::metadata(store.layout().sealed(link.file_name())))?;
    Ok(found.map(|file| file.len()))
}

fn read_page(store: &Store, chain: ChainId, from: u64) -> io::Result<Vec<Slot>> {
    let slot = |link: Option<Link>| {
        let Some(link) = link else { return Ok(Slot::Damaged) };
        // In this order, since a stub is written before its file goes.
        let len = file_len(store, &link)?;
        let is_retired = len.is_none() && store.layout().is_retired(link.file_name());
        Ok(if is_retired { Slot::Retired(link) } else { Slot::Names(link, len) })
    };
    ledger::read(store.layout(), chain, from, PAGE)?.into_iter().map(slot).collect()
}

/// One pass over all chains: first those of which a lane lacks a part, then the others, in case a file was removed.
pub(super) struct Refill {
    /// With whether a lane lacks a part of each. The last is the one in hand.
    chains: Vec<(bool, ChainId)>,
    sequence: u64,
    began: Instant,
}

/// What a step has for one lane.
#[derive(Default)]
struct Delivery {
    links: Vec<Link>,
    staged: Vec<Link>,
}

impl Refill {
    /// Raises the alarm of each lane that is behind the other.
    pub(super) fn new(clerks: &Clerks, board: &Board) -> Self {
        let lengths = clerks.ask_all(|store| ledger::lengths(store.layout())).map(Option::unwrap_or_default);
        let lacks =
            |lane: usize, chain| lengths[lane].get(chain).unwrap_or(&0) < lengths[1 - lane].get(chain).unwrap_or(&0);
        let all = || lengths.iter().flat_map(BTreeMap::keys);
        for (_, clerk) in clerks.joined().filter(|&(lane, _)| all().any(|chain| lacks(lane, chain))) {
            let name = clerk.lane.name;
            let message = format!("the {name} lane is being refilled; leave both disks in until that is done");
            board.set("lane_refilling", name, Some(message));
        }
        let chains: BTreeSet<_> = all().map(|chain| (lacks(0, chain) || lacks(1, chain), *chain)).collect();
        Self { chains: chains.into_iter().collect(), sequence: 0, began: Instant::now() }
    }

    /// Whether a start should still wait for it, and its alarm stand. Once no lane is known to lack anything, the pass
    /// only looks for removed files, which takes as long as the archive is large.
    pub(super) fn is_urgent(&self) -> bool {
        self.chains.last().is_some_and(|&(is_lacking, _)| is_lacking || self.began.elapsed() < AUDIT_PATIENCE)
    }

    /// Says whether there is more to do. An error means that a lane has left.
    pub(super) fn step(&mut self, clerks: &Clerks, board: &Board) -> io::Result<bool> {
        let Some(&(_, chain)) = self.chains.last() else { return Ok(false) };
        let from = self.sequence;
        let [Some(first), Some(second)] = clerks.ask_all(move |store| read_page(store, chain, from)) else {
            return Err(io::Error::other("a lane is down"));
        };
        let count = first.len().max(second.len());
        let mut deliveries = <[Delivery; 2]>::default();
        let mut bytes = 0;
        for index in 0..count {
            let slots = [first.get(index).copied(), second.get(index).copied()];
            let is_retired = slots.map(|slot| matches!(slot, Some(Slot::Retired(_))));
            let names = slots.map(|slot| match slot? {
                Slot::Names(link, len) => Some((link, len)),
                Slot::Retired(link) => Some((link, None)),
                Slot::Damaged => None,
            });
            let Some((link, _)) = names[0].or(names[1]) else {
                alarm(board, &format!("{chain}/{}", self.sequence), "has a damaged ledger entry, and cannot be copied");
                self.sequence += 1;
                continue;
            };
            // Two files of one id and version would meet in staging.
            let is_staged = |other: &Link| (other.id, other.version) == (link.id, link.version);
            if bytes > STEP_BYTES || deliveries.iter().any(|delivery| delivery.staged.iter().any(is_staged)) {
                break;
            }
            self.sequence += 1;
            let subject = link.id.to_string();
            if names.iter().flatten().any(|(other, _)| *other != link) {
                alarm(board, &subject, "is named by one lane's ledger and not by the other's");
                continue;
            }
            for (lane, delivery) in deliveries.iter_mut().enumerate() {
                if is_retired[lane] || matches!(names[lane], Some((_, Some(_)))) {
                    continue;
                }
                if is_retired[1 - lane] && copy_stub(clerks, lane, link)? {
                    delivery.links.push(link);
                    continue;
                }
                let is_copied = match names[1 - lane] {
                    Some((_, Some(len))) => {
                        bytes += len;
                        copy(clerks, lane, link, len)?
                    }
                    _ => false,
                };
                let name = clerks.0[lane].lane.name;
                if !is_copied {
                    alarm(board, &subject, "is damaged or missing where it should be copied from");
                } else if names[lane].is_some() {
                    let message = format!(
                        "recording {subject} was removed from the {name} lane and has been put back; find out why"
                    );
                    board.set("recording_restored", &subject, Some(message));
                }
                delivery.staged.extend(is_copied.then_some(link));
                delivery.links.extend((is_copied || slots[lane].is_none()).then_some(link));
            }
        }

        for (lane, Delivery { links, staged }) in deliveries.into_iter().enumerate() {
            if !links.is_empty() {
                let count = staged.len() as u64;
                clerks.ask(lane, move |store| store.commit(&links, &staged))?;
                clerks.0[lane].lane.counters.refilled.add(count);
            }
        }
        if count < PAGE && self.sequence == from + count as u64 {
            self.chains.pop();
            self.sequence = 0;
        }
        Ok(!self.chains.is_empty())
    }
}

fn alarm(board: &Board, subject: &str, what: &str) {
    let message = format!("recording {subject} {what}; run `tocsin verify`, and restore the file from a backup");
    board.set("recording_damaged", subject, Some(message));
}

/// Copies the stub of a retired file from the other lane. Says whether it is intact.
fn copy_stub(clerks: &Clerks, lane: usize, link: Link) -> io::Result<bool> {
    let Some(stub) = clerks.ask(1 - lane, move |store| Ok(Stub::read(store.layout(), &link).ok().flatten()))? else {
        return Ok(false);
    };
    clerks.ask(lane, move |store| stub.write(store.layout())).map(|()| true)
}

/// Copies a file from the other lane to this lane's staging. Says whether it is intact.
fn copy(clerks: &Clerks, lane: usize, link: Link, len: u64) -> io::Result<bool> {
    let source = LaneFile { clerks, lane: 1 - lane, path: clerks.0[1 - lane].lane.layout.sealed(link.file_name()) };
    for offset in (0..len).step_by(PIECE) {
        let piece = source.read(offset, (len - offset).min(PIECE as u64) as usize)?;
        clerks.ask(lane, move |store| store.stage(link.id, link.version, offset, &piece))?;
    }
    clerks.ask(lane, move |store| store.check_staged(&link))
}

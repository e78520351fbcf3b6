//! Gives each lane the sealed files that only the other has, a page of a ledger at a time.
//!
//! A copy is checked in full before it is committed, so damage is never spread; and no file is ever replaced, so
//! damage is never hidden.

use std::collections::BTreeSet;
use std::io;

use super::clerk::{Clerks, LaneFile};
use crate::alarm::Board;
use crate::evidence::{ChainId, Link, ledger};
use crate::lane::Store;
use crate::merge::ReadAt;

const PAGE: usize = 128;
const PIECE: usize = 1 << 20;
/// A step ends after about this much, so that calls are sealed in between.
const STEP_BYTES: u64 = 64 << 20;

/// One slot of one lane's ledger.
#[derive(Clone, Copy)]
enum Slot {
    Damaged,
    /// With the length of its file, if that is there.
    Names(Link, Option<u64>),
}

fn file_len(store: &Store, link: &Link) -> io::Result<Option<u64>> {
    store.progress();
    let found = crate::evidence::if_found(std::fs::metadata(store.layout().sealed(link.file_name())))?;
    Ok(found.map(|file| file.len()))
}

fn read_page(store: &Store, chain: ChainId, from: u64) -> io::Result<Vec<Slot>> {
    let slot =
        |link: Option<Link>| link.map_or(Ok(Slot::Damaged), |link| Ok(Slot::Names(link, file_len(store, &link)?)));
    ledger::read(store.layout(), chain, from, PAGE)?.into_iter().map(slot).collect()
}

/// One pass over all chains, newest first.
pub(super) struct Refill {
    chains: Vec<ChainId>,
    sequence: u64,
    /// The last step found something to copy.
    pub(super) is_copying: bool,
}

/// What a step has for one lane.
#[derive(Default)]
struct Delivery {
    links: Vec<Link>,
    staged: Vec<Link>,
}

impl Refill {
    pub(super) fn new(clerks: &Clerks) -> Self {
        let chains = clerks.ask_all(|store| store.layout().chain_ids());
        let chains: BTreeSet<_> = chains.into_iter().flatten().flatten().collect();
        Self { chains: chains.into_iter().collect(), sequence: 0, is_copying: true }
    }

    /// Says whether there is more to do. An error means that a lane has left.
    pub(super) fn step(&mut self, clerks: &Clerks, board: &Board) -> io::Result<bool> {
        let Some(&chain) = self.chains.last() else { return Ok(false) };
        let from = self.sequence;
        let [Some(first), Some(second)] = clerks.ask_all(move |store| read_page(store, chain, from)) else {
            return Err(io::Error::other("a lane is down"));
        };
        let count = first.len().max(second.len());
        let mut deliveries = <[Delivery; 2]>::default();
        let mut bytes = 0;
        for index in 0..count {
            let slots = [first.get(index).copied(), second.get(index).copied()];
            let names =
                slots.map(|slot| if let Some(Slot::Names(link, len)) = slot { Some((link, len)) } else { None });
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
                if matches!(names[lane], Some((_, Some(_)))) {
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
                        "recording {subject} had been removed from the {name} lane, and was restored; find out who removed it"
                    );
                    board.set("recording_restored", &subject, Some(message));
                }
                delivery.staged.extend(is_copied.then_some(link));
                delivery.links.extend((is_copied || slots[lane].is_none()).then_some(link));
            }
        }
        self.is_copying = deliveries.iter().any(|delivery| !delivery.links.is_empty());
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
        Ok(true)
    }
}

fn alarm(board: &Board, subject: &str, what: &str) {
    let message = format!("recording {subject} {what}; run `tocsin verify`, and restore the file from a backup");
    board.set("recording_damaged", subject, Some(message));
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

//! A chain's ledger: one slot of fixed size for each recording sealed, in order.
//!
//! Writing the slot is what makes a recording sealed. It is also how the removal of the newest recording shows, which
//! no later manifest names. A new chain starts whenever a lane joins, so a lane's ledger is always a prefix of the
//! whole, and two lanes that were never up together cannot disagree about a slot.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;

use super::{ChainId, Hash, Layout, Link, if_found, sync_path, too_new};
use crate::RecordingId;
use crate::merge::ReadAt;
use crate::record::field;

/// Divides a sector, so that a slot is written whole or not at all.
const SLOT: usize = 64;
const MAGIC: &[u8; 8] = b"TOCSINLG";
const FORMAT: u32 = 1;

fn checked(mut slot: [u8; SLOT], chain: ChainId) -> [u8; SLOT] {
    let checksum = crc32fast::hash(&[&chain.0, &slot[..SLOT - 4]].concat());
    slot[SLOT - 4..].copy_from_slice(&checksum.to_le_bytes());
    slot
}

fn header(chain: ChainId) -> [u8; SLOT] {
    let mut slot = [0; SLOT];
    slot[..8].copy_from_slice(MAGIC);
    slot[8..12].copy_from_slice(&FORMAT.to_le_bytes());
    checked(slot, chain)
}

fn encode(link: &Link) -> [u8; SLOT] {
    let mut slot = [0; SLOT];
    slot[..8].copy_from_slice(&link.sequence.to_le_bytes());
    slot[8..24].copy_from_slice(&link.id.0);
    slot[24..28].copy_from_slice(&link.version.to_le_bytes());
    slot[28..60].copy_from_slice(&link.hash.0);
    checked(slot, link.chain)
}

fn decode(slot: &[u8; SLOT], chain: ChainId, sequence: u64) -> Option<Link> {
    let (id, version) = (RecordingId(field(slot, 8)), u32::from_le_bytes(field(slot, 24)));
    Some(Link { chain, sequence, id, version, hash: Hash(field(slot, 28)) }).filter(|link| encode(link) == *slot)
}

fn offset(sequence: u64) -> u64 {
    sequence.saturating_add(1).saturating_mul(SLOT as u64)
}

/// How many slots the lane has of the chain.
pub(crate) fn len(lane: &Layout, chain: ChainId) -> io::Result<u64> {
    Ok(if_found(fs::metadata(lane.ledger(chain)))?.map_or(0, |file| (file.len() / SLOT as u64).saturating_sub(1)))
}

/// The same for every chain that the lane has.
pub(crate) fn lengths(lane: &Layout) -> io::Result<BTreeMap<ChainId, u64>> {
    lane.chain_ids()?.into_iter().map(|chain| Ok((chain, len(lane, chain)?))).collect()
}

/// Whether the ledger's header is sound. One that has no slots yet needs none.
pub(crate) fn has_sound_header(lane: &Layout, chain: ChainId) -> io::Result<bool> {
    Ok(len(lane, chain)? == 0 || File::open(lane.ledger(chain))?.read(0, SLOT)? == header(chain))
}

/// Up to `count` slots, starting with `from`. A damaged one is None.
pub(crate) fn read(lane: &Layout, chain: ChainId, from: u64, count: usize) -> io::Result<Vec<Option<Link>>> {
    let Some(file) = if_found(File::open(lane.ledger(chain)))? else { return Ok(Vec::new()) };
    if let Ok(first) = <[u8; SLOT]>::try_from(file.read(0, SLOT)?)
        && first == checked(first, chain)
        && first != header(chain)
    {
        return Err(too_new("a ledger", u32::from_le_bytes(field(&first, 8))));
    }
    let bytes = file.read(offset(from), count * SLOT)?;
    Ok(bytes.as_chunks().0.iter().zip(from..).map(|(slot, sequence)| decode(slot, chain, sequence)).collect())
}

/// Whether the lane's ledger names exactly this manifest.
pub(crate) fn holds(lane: &Layout, link: &Link) -> io::Result<bool> {
    Ok(read(lane, link.chain, link.sequence, 1)? == [Some(*link)])
}

/// The newest recording that the lane's ledgers name.
pub(crate) fn head(lane: &Layout) -> io::Result<Option<Link>> {
    for chain in lane.chain_ids()?.into_iter().rev() {
        for sequence in (0..len(lane, chain)?).rev() {
            if let [Some(link)] = read(lane, chain, sequence, 1)?[..] {
                return Ok(Some(link));
            }
        }
    }
    Ok(None)
}

/// Writes and syncs the slots of `links`, which are of one chain and in order. A slot that holds anything already is
/// left as it is, so that damage stays to be seen.
pub(crate) fn write(lane: &Layout, links: &[Link]) -> io::Result<()> {
    let Some(chain) = links.first().map(|link| link.chain) else { return Ok(()) };
    let file = File::options().read(true).write(true).create(true).truncate(false).open(lane.ledger(chain))?;
    let old_len = file.metadata()?.len();
    let slots = links.iter().map(|link| (offset(link.sequence), encode(link)));
    for (at, slot) in [(0, header(chain))].into_iter().chain(slots) {
        if at + SLOT as u64 > old_len || file.read(at, SLOT)? == [0; SLOT] {
            file.write_all_at(&slot, at)?;
        }
    }
    file.sync_data()?;
    if links[0].sequence == 0 || old_len == 0 { sync_path(&lane.chains()) } else { Ok(()) }
}

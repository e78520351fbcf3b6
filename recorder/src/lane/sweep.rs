//! Sorts the journal into one part file for each recording.
//!
//! Every journal byte is read once, so sealing costs the same however calls overlap, and a long conference keeps only
//! its own frames on the disk. A segment is dropped once the parts that it fed are synced. Until then a crash only
//! means that it is swept again, and the merge takes out what is doubled.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use memmap2::MmapMut;

use super::{Lane, Store};
use crate::RecordingId;
use crate::block::{self, PAGE, Scanner};
use crate::evidence::{if_found, names_in};
use crate::journal::segment::{open_direct, salt_of};
use crate::record;

/// How much of a segment is read at once. It holds any block, wherever in a page that starts.
const WINDOW: usize = 1 << 20;
const _: () = assert!(WINDOW >= PAGE + block::HEADER + block::MAX_BODY);

impl Store {
    /// Sweeps all that has been written so far. Returns the recordings whose parts grew.
    ///
    /// After an error, [`distrust_parts`](Self::distrust_parts) must follow: what was in the trays is not in the parts.
    pub(crate) fn sweep(&mut self) -> io::Result<Vec<RecordingId>> {
        let names = names_in(&self.layout().journal())?;
        let Self { lane, swept, spent, unsynced, trays, .. } = self;
        // Read after the listing, so that a listed segment is either this one or finished.
        let open = lane.open_segment.lock().clone();
        let mut window = MmapMut::map_anon(WINDOW)?;
        let mut touched = HashSet::new();
        let mut append = |id, blocks: &[u8]| {
            lane.progress();
            unsynced.insert(id);
            touched.insert(id);
            File::options().append(true).create(true).mode(0o640).open(lane.layout.part(id))?.write_all(blocks)
        };
        for name in names {
            let Some(salt) = salt_of(&name).filter(|_| !spent.contains(&name)) else { continue };
            let written = open.as_ref().filter(|(open, _)| *open == name).map(|&(_, written)| written);
            let position = swept.entry(name.clone()).or_default();
            if written != Some(*position) {
                let path = lane.layout.journal().join(&name);
                let sort = |body: &[u8]| trays.add(record::entries(body), &mut append);
                *position = read_segment(lane, (&path, salt), (*position, written), &mut window, sort)?;
            }
            if written.is_none() {
                swept.remove(&name);
                spent.insert(name);
            }
        }
        trays.empty(&mut append)?;
        Ok(touched.into_iter().collect())
    }

    /// Syncs the parts, and drops the segments that are all in them.
    pub(crate) fn checkpoint(&mut self) -> io::Result<()> {
        if self.spent.is_empty() {
            return Ok(());
        }
        let parts = self.unsynced.iter().map(|&id| self.layout().part(id));
        self.sync_all(&parts.filter(|part| part.exists()).collect::<Vec<_>>(), &self.layout().parts())?;
        self.unsynced = HashSet::new();
        while let Some(name) = self.spent.pop_first() {
            self.progress();
            if_found(fs::remove_file(self.layout().journal().join(name)))?;
        }
        Ok(())
    }
}

/// Gives `sort` each good block from `position` to what is `written`, or else to the file's end. Returns where that is.
fn read_segment(
    lane: &Lane,
    (path, salt): (&Path, u32),
    (mut position, written): (u64, Option<u64>),
    window: &mut [u8],
    mut sort: impl FnMut(&[u8]) -> io::Result<()>,
) -> io::Result<u64> {
    // Read, not mapped: a disk that dies under a mapping would end the process, and with it every call.
    let Some((mut file, _)) = if_found(open_direct(File::options().read(true), path))? else { return Ok(position) };
    let end = written.map_or_else(|| file.metadata().map(|metadata| metadata.len()), Ok)?;
    let mut scanner = Scanner::new(salt);
    while position < end {
        lane.progress();
        let mut at = position as usize % PAGE;
        let start = position - at as u64;
        let wanted = (end - start).min(window.len() as u64) as usize;
        let len = match read_pages(&file, start, wanted, window) {
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => {
                file = File::open(path)?;
                read_pages(&file, start, wanted, window)?
            }
            read => read?,
        };
        let is_last = len < wanted || start + len as u64 == end;
        while let Some(body) = scanner.next(&window[..len], &mut at, is_last)? {
            sort(&window[body])?;
        }
        position = if is_last { end } else { start + at as u64 };
    }
    if scanner.damaged > 0 {
        lane.counters.damaged_blocks.add(scanner.damaged);
        tracing::warn!("{} has {} damaged places, which the other lane must fill", path.display(), scanner.damaged);
    }
    Ok(position)
}

/// Reads `wanted` bytes, or fewer at the file's end, in the whole pages that direct I/O asks for.
fn read_pages(file: &File, offset: u64, wanted: usize, chunk: &mut [u8]) -> io::Result<usize> {
    let mut filled = 0;
    while filled < wanted {
        match file.read_at(&mut chunk[filled..wanted.next_multiple_of(PAGE)], offset + filled as u64) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(filled.min(wanted))
}

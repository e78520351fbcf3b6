//! How a sealed file enters a lane: it is written to staging and synced, named in the ledger, then moved to its shelf.
//!
//! | a crash left in staging | the ledger | so the next start |
//! | --- | --- | --- |
//! | a torn file | | deletes it; its parts are still there |
//! | a whole file | ends before its slot | deletes it; it was never sealed, and is sealed anew |
//! | a whole file | reaches its slot | fills the slot if that was lost, and shelves the file |

use std::collections::BTreeSet;
use std::fs::{self, DirBuilder, File};
use std::io;
use std::os::unix::fs::{DirBuilderExt, FileExt, OpenOptionsExt};
use std::path::Path;

use rustix::fs::FallocateFlags;

use super::Store;
use crate::RecordingId;
use crate::block::PAGE;
use crate::evidence::{Link, if_found, ledger, names_in, sync_path};
use crate::journal::segment::open_direct;

/// From this length on, blocks are cheaper to get in one piece than page by page.
const WORTH_SETTING_ASIDE: usize = 128 << 10;

/// Gets the blocks for a write that is about to be made, which on ext4 saves a third of its time.
pub(crate) fn set_aside(file: &File, offset: u64, len: usize) {
    if len >= WORTH_SETTING_ASIDE {
        // Not every filesystem can, and the write itself tells of a full disk.
        let _ = rustix::fs::fallocate(file, FallocateFlags::KEEP_SIZE, offset, len as u64);
    }
}

/// Writes whole pages past the page cache. Says whether the filesystem allows that.
fn write_direct(path: &Path, offset: u64, pages: &[u8]) -> io::Result<bool> {
    let (file, true) = open_direct(File::options().write(true), path)? else { return Ok(false) };
    let mut copy = Vec::<u8>::new();
    let aligned = if pages.as_ptr().addr().is_multiple_of(PAGE) {
        pages
    } else {
        copy.reserve_exact(PAGE + pages.len());
        let padding = copy.as_ptr().addr().wrapping_neg() % PAGE;
        copy.resize(padding, 0);
        copy.extend_from_slice(pages);
        &copy[padding..]
    };
    match file.write_all_at(aligned, offset) {
        Err(error) if matches!(error.kind(), io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported) => Ok(false),
        written => written.map(|()| true),
    }
}

impl Store {
    /// Writes the next piece of a file to staging.
    pub(crate) fn stage(&self, id: RecordingId, version: u32, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut options = File::options();
        options.write(true).create(offset == 0).truncate(offset == 0).mode(0o640);
        let path = self.layout().staged(id, version);
        let file = options.open(&path)?;
        // Filling the page cache with files that nobody is about to read would take much of the time of sealing.
        if bytes.len() >= WORTH_SETTING_ASIDE {
            let (head, rest) = bytes.split_at((offset.next_multiple_of(PAGE as u64) - offset) as usize);
            let (pages, tail) = rest.split_at(rest.len() / PAGE * PAGE);
            if write_direct(&path, offset + head.len() as u64, pages)? {
                file.write_all_at(head, offset)?;
                return file.write_all_at(tail, offset + (head.len() + pages.len()) as u64);
            }
        }
        set_aside(&file, offset, bytes.len());
        file.write_all_at(bytes, offset)
    }

    /// Whether the file in staging is the one that `link` names, in every byte. If not, it is deleted.
    pub(crate) fn check_staged(&self, link: &Link) -> io::Result<bool> {
        let path = self.layout().staged(link.id, link.version);
        let is_right = if_found(self.open_intact(&path))?.flatten().is_some_and(|file| file.link == *link);
        if !is_right {
            if_found(fs::remove_file(path))?;
        }
        Ok(is_right)
    }

    /// Enters `links` in the ledger, and shelves those of them that are `staged`.
    pub(crate) fn commit(&self, links: &[Link], staged: &[Link]) -> io::Result<()> {
        self.check()?;
        let files: Vec<_> = staged.iter().map(|link| self.layout().staged(link.id, link.version)).collect();
        self.sync_all(&files, &self.layout().staging())?;
        self.progress();
        ledger::write(self.layout(), links)?;
        self.shelve(staged)
    }

    fn shelve(&self, links: &[Link]) -> io::Result<()> {
        let lane = self.layout();
        let mut changed = BTreeSet::new();
        for link in links {
            self.progress();
            let shelf = lane.shelf(link.id);
            if !changed.contains(&shelf) && !shelf.is_dir() {
                // One level at a time, so that a lane whose folder has gone is not made again here.
                for folder in [shelf.parent().unwrap_or(&shelf), &shelf].into_iter().filter(|folder| !folder.is_dir()) {
                    DirBuilder::new().mode(0o750).create(folder)?;
                    changed.extend(folder.parent().map(ToOwned::to_owned));
                }
            }
            let (from, to) = (lane.staged(link.id, link.version), lane.sealed(link.file_name()));
            // Whatever lies there is evidence, even if it is damaged.
            if to.try_exists()? { fs::remove_file(from) } else { fs::rename(from, to) }?;
            changed.insert(shelf);
        }
        changed.iter().try_for_each(|folder| {
            self.progress();
            sync_path(folder)
        })
    }

    pub(super) fn recover_staging(&self) -> io::Result<()> {
        let lane = self.layout();
        for name in names_in(&lane.staging())? {
            self.progress();
            let path = lane.staging().join(name);
            if !path.is_file() {
                continue;
            }
            match self.open_intact(&path)?.map(|file| file.link) {
                Some(link)
                    if path == lane.staged(link.id, link.version) && link.sequence < ledger::len(lane, link.chain)? =>
                {
                    ledger::write(lane, &[link])?;
                    self.shelve(&[link])?;
                }
                _ => fs::remove_file(path)?,
            }
        }
        Ok(())
    }
}

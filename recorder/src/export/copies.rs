//! Which sealed files an export is made from.

use std::collections::BTreeMap;
use std::path::PathBuf;

use super::ExportOptions;
use crate::evidence::sealed::{SealedFile, peek};
use crate::evidence::{FileName, Layout};
use crate::{Error, RecordingId};

/// An intact copy of the newest merged version; without one, of each version that no other includes, the fullest first.
pub(super) fn open_copies(
    lanes: &[Layout],
    id: RecordingId,
    options: &ExportOptions,
    warnings: &mut Vec<String>,
) -> Result<Vec<SealedFile>, Error> {
    let mut copies: BTreeMap<FileName, Vec<PathBuf>> = BTreeMap::new();
    let mut unreachable = None;
    if let Some(first) = lanes.first() {
        first.wait_for_shelving(id);
    }
    for lane in lanes {
        let shelf = lane.shelf(id);
        let names = Layout::on_shelf(&shelf).map_err(|error| unreachable = Some(Error::Io(shelf.clone(), error)));
        for name in names.into_iter().flatten().filter(|name| name.id == id) {
            copies.entry(name).or_default().push(lane.sealed(name));
        }
    }
    // A merged version is on a clock of its own, and cannot be played together with any other.
    let is_merged = |name: FileName| {
        lanes.iter().find_map(|lane| peek(lane, name)).is_some_and(|manifest| !manifest.originals.is_empty())
    };
    if options.original {
        copies.retain(|&name, _| !is_merged(name));
    } else if let Some(newest) = copies.keys().copied().rfind(|&name| name.version > 1 && is_merged(name)) {
        copies.retain(|name, _| name.version >= newest.version);
        // Only a later version that cannot be read at all might be a merged one too.
        copies.retain(|&name, _| name == newest || lanes.iter().all(|lane| peek(lane, name).is_none()));
    }
    let mut files: Vec<SealedFile> = Vec::new();
    for (name, paths) in copies.iter().rev() {
        if files.iter().flat_map(|file| &file.manifest.supersedes).any(|link| link.file_name() == *name) {
            continue;
        }
        let (mut intact, mut damaged, mut flaws) = (None, Vec::new(), Vec::new());
        for path in paths {
            let checked = SealedFile::open(path).and_then(|file| {
                if file.link.file_name() != *name {
                    return Err(crate::evidence::damaged("it was replaced by another file"));
                }
                let checked = file.check(|| {});
                if checked.is_ok() {
                    intact = Some(file)
                } else {
                    damaged.push(file)
                }
                checked
            });
            match checked {
                Ok(()) => break,
                Err(error) => flaws.push(format!("{}: {error}", path.display())),
            }
        }
        let flaws = flaws.join("; ");
        if let Some(file) = intact {
            warnings.extend((!flaws.is_empty()).then(|| format!("the other copy was used, because of {flaws}")));
            files.push(file);
        } else if options.allow_damaged && !damaged.is_empty() {
            warnings.push(format!("this is what is left of a damaged recording, and proves nothing ({flaws})"));
            files.extend(damaged);
        } else {
            return Err(Error::Damaged(id, flaws));
        }
    }
    files.sort_by_key(|file| std::cmp::Reverse((file.link.version, file.manifest.content.records)));
    if files.is_empty() {
        Err(unreachable.unwrap_or_else(|| Error::UnknownRecording(id.to_string())))
    } else {
        Ok(files)
    }
}

//! A lane's files: one for each day and one for the saved reports. Each is a line that names the format, then an entry
//! a line, and is only ever added to. All of this waits for the disk.

use std::collections::{BTreeMap, HashSet};
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use serde::Deserialize;
use tocsin_recorder::if_found;

use super::{Entry, Item};
use crate::access::folder::Folder;
use crate::access::format::{FORMAT, expect_known_json};

const REPORTS: &str = "reports.jsonl";
const MAX_LINE: u64 = 4 << 20;
const BATCH: usize = 2000;

/// The day that a file is for.
pub(super) fn day_of(name: &str) -> Option<Date> {
    name.strip_suffix(".jsonl")?.parse().ok()
}

/// The names and lengths of the files.
pub(super) fn list(folder: &Folder) -> io::Result<BTreeMap<String, u64>> {
    let mut files = BTreeMap::new();
    let entries = match fs::read_dir(&folder.path) {
        Err(error) if error.kind() == io::ErrorKind::NotADirectory => None,
        entries => if_found(entries)?,
    };
    for entry in entries.into_iter().flatten() {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        if name == REPORTS || day_of(&name).is_some() {
            files.extend(if_found(entry.metadata())?.map(|metadata| (name, metadata.len())));
        }
    }
    Ok(files)
}

/// What tells this file from any that had its name before. Fails if a later release wrote it.
fn mark(file: &File, path: &Path) -> io::Result<String> {
    #[derive(Deserialize)]
    struct Head {
        mark: String,
    }
    let mut start = [0; 256];
    let len = file.read_at(&mut start, 0)?;
    let head = start[..len].split(|&byte| byte == b'\n').next().unwrap_or_default();
    expect_known_json(head)?;
    let of_place = || blake3::hash(&[path.as_os_str().as_encoded_bytes(), head].concat()).to_string();
    Ok(serde_json::from_slice(head).map_or_else(|_| of_place(), |Head { mark }| mark))
}

/// A file's path, with its mark and its length.
pub(super) type Marked = (PathBuf, io::Result<(String, u64)>);

/// Newest first, since those are asked for first.
pub(super) fn marks(folder: &Folder) -> io::Result<Vec<Marked>> {
    let marked = |(name, len): (String, u64)| {
        let path = folder.path.join(name);
        let mark = File::open(&path).and_then(|file| mark(&file, &path));
        (path, mark.map(|mark| (mark, len)))
    };
    Ok(list(folder)?.into_iter().rev().map(marked).collect())
}

/// Opens a file to add whole lines to, and holds its lock. A command may be doing the same.
fn open_end(folder: &Folder, name: &str) -> io::Result<File> {
    let path = folder.file(name)?;
    let mut file = File::options().read(true).append(true).open(&path)?;
    file.lock()?;
    mark(&file, &path)?;
    let mut last = [0];
    match file.metadata()?.len() {
        0 => {
            file.write_all(format!("{{\"format\":{FORMAT},\"mark\":\"{}\"}}\n", crate::random::hex::<16>()).as_bytes())?
        }
        // A crash may have left half a line.
        len => file.read_exact_at(&mut last, len - 1).and_then(|()| match last {
            [b'\n'] => Ok(()),
            _ => file.write_all(b"\n"),
        })?,
    }
    Ok(file)
}

pub(super) fn append(folder: &Folder, entries: &[Arc<Entry>]) -> io::Result<()> {
    if !folder.prepare()? {
        return Err(io::Error::other("the lane is not there"));
    }
    let mut files: BTreeMap<String, Vec<u8>> = BTreeMap::new();
    for entry in entries {
        let name = match entry.item {
            Item::Report(_) => REPORTS.to_owned(),
            _ => format!("{}.jsonl", TimeZone::UTC.to_datetime(entry.noted).date()),
        };
        let lines = files.entry(name).or_default();
        serde_json::to_writer(&mut *lines, &**entry)?;
        lines.push(b'\n');
    }
    files.into_iter().try_for_each(|(name, lines)| {
        let mut file = open_end(folder, &name)?;
        file.write_all(&lines).and_then(|()| file.sync_data())
    })
}

/// The lines with their ends, but for a last one that is still being written.
fn lines(file: impl Read) -> impl Iterator<Item = io::Result<Vec<u8>>> {
    let mut reader = BufReader::with_capacity(64 << 10, file);
    std::iter::from_fn(move || {
        let mut line = Vec::new();
        match reader.by_ref().take(MAX_LINE).read_until(b'\n', &mut line) {
            Ok(len) => (line.ends_with(b"\n") || len as u64 == MAX_LINE).then_some(Ok(line)),
            Err(error) => Some(Err(error)),
        }
    })
}

/// A batch from `offset` on, and where it ends. A line that is not an entry is passed over.
pub(super) fn read(path: &Path, mut offset: u64) -> io::Result<(Vec<Arc<Entry>>, u64)> {
    let (mut file, mut entries) = (File::open(path)?, Vec::new());
    file.seek(SeekFrom::Start(offset))?;
    for line in lines(file).take(BATCH) {
        let line = line?;
        offset += line.len() as u64;
        entries.extend(serde_json::from_slice(&line).ok().map(Arc::new));
    }
    Ok((entries, offset))
}

/// Adds the entries that the file `name` has in `source` and lacks in `folder`.
pub(super) fn fill(folder: &Folder, source: &Folder, name: &str) -> io::Result<()> {
    let path = source.path.join(name);
    let theirs = File::open(&path)?;
    mark(&theirs, &path)?;
    // The source is read without the lock, so that its disk cannot hold up what is being written here.
    let hashes = lines(File::open(folder.file(name)?)?).map(|line| line.map(|line| blake3::hash(&line)));
    let mut known: HashSet<_> = hashes.collect::<io::Result<_>>()?;
    let mut missing = lines(theirs).filter(|line| match line {
        Ok(line) => known.insert(blake3::hash(line)) && serde_json::from_slice::<Entry>(line).is_ok(),
        Err(_) => true,
    });
    loop {
        let batch: Vec<Vec<u8>> = missing.by_ref().take(BATCH).collect::<io::Result<_>>()?;
        if batch.is_empty() {
            return Ok(());
        }
        let mut file = BufWriter::new(open_end(folder, name)?);
        batch.iter().try_for_each(|line| file.write_all(line))?;
        file.into_inner()?.sync_data()?;
    }
}

pub(super) fn remove_before(folder: &Folder, first: Date) -> io::Result<()> {
    let mut expired = list(folder)?.into_keys().filter(|name| day_of(name).is_some_and(|day| day < first));
    expired.try_for_each(|name| if_found(fs::remove_file(folder.path.join(name))).map(drop))
}

//! A lane's copy of the audit log: a line that names the format, then one entry a line. It is only ever added to.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::fs::FileExt;

use tocsin_recorder::if_found;

use super::log::BATCH;
use super::{Entry, Head};
use crate::access::folder::{Folder, on_thread};
use crate::access::format::{FORMAT, expect_known_json};

pub(super) const FILE: &str = "audit.jsonl";
/// Longer than any two lines.
const TAIL: u64 = 64 << 10;

fn expect_known_format(file: &File) -> io::Result<()> {
    let mut start = [0; 256];
    let len = file.read_at(&mut start, 0)?;
    expect_known_json(start[..len].split(|&byte| byte == b'\n').next().unwrap_or_default())
}

/// The last whole entry's place, and whether a crash has left half a line after it.
fn ending(file: &File) -> io::Result<(Head, bool)> {
    expect_known_format(file)?;
    let len = file.metadata()?.len();
    let mut tail = vec![0; len.min(TAIL) as usize];
    file.read_exact_at(&mut tail, len.saturating_sub(TAIL))?;
    let last = tail.rsplit(|&byte| byte == b'\n').find_map(|line| serde_json::from_slice::<Entry>(line).ok());
    Ok((last.map(|last| last.head()).unwrap_or_default(), tail.last().is_some_and(|&byte| byte != b'\n')))
}

pub(super) fn head(folder: &Folder) -> io::Result<Head> {
    if_found(File::open(folder.path.join(FILE)))?.map_or(Ok(Head::default()), |file| Ok(ending(&file)?.0))
}

/// Adds those of `entries` that it lacks at its end. A command may be doing the same.
pub(super) fn extend(folder: &Folder, entries: &[Entry]) -> io::Result<()> {
    let mut file = File::options().read(true).append(true).open(folder.file(FILE)?)?;
    file.lock()?;
    let (head, is_torn) = ending(&file)?;
    let mut lines = if is_torn { vec![b'\n'] } else { Vec::new() };
    if file.metadata()?.len() == 0 {
        writeln!(lines, "{}", serde_json::json!({"format": FORMAT}))?;
    }
    for entry in entries.iter().filter(|entry| entry.number > head.number) {
        serde_json::to_writer(&mut lines, entry)?;
        lines.push(b'\n');
    }
    file.write_all(&lines)?;
    file.sync_data()
}

/// Reads a copy from its start. A line that is not an entry is passed over.
pub(super) struct Lines(Option<BufReader<File>>);

impl Lines {
    pub(super) async fn open(folder: &Folder) -> io::Result<Self> {
        let path = folder.path.join(FILE);
        let open = move || if_found(File::open(path).and_then(|file| expect_known_format(&file).map(|()| file)));
        Ok(Self(on_thread(open).await?.map(BufReader::new)))
    }

    /// The next batch, or None at the end.
    pub(super) async fn next(&mut self) -> io::Result<Option<Vec<Entry>>> {
        let Some(mut reader) = self.0.take() else { return Ok(None) };
        let read = move || {
            let (mut entries, mut line) = (Vec::new(), Vec::new());
            while entries.len() < BATCH && reader.by_ref().take(TAIL).read_until(b'\n', &mut line)? > 0 {
                entries.extend(serde_json::from_slice::<Entry>(&line).ok());
                line.clear();
            }
            Ok((reader, entries))
        };
        let (reader, entries) = on_thread(read).await?;
        self.0 = Some(reader);
        Ok(Some(entries).filter(|entries| !entries.is_empty()))
    }
}

//! Reads sealed files as `docs/storage-formats.md` describes them, with none of the recorder's code.
//!
//! Checksums and signatures are left to `tocsin verify`.

use std::collections::HashSet;
use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use serde_json::Value;

const FILE_HEADER: usize = 16;
const TRAILER: u64 = 72;
const BLOCK_HEADER: usize = 20;
const RECORD_HEADER: usize = 40;
const NOTE: u8 = 1;
const TELEPHONE_EVENT: u8 = 6;

pub(crate) struct Sealed {
    path: PathBuf,
    manifest: Value,
}

/// A frame of audio.
pub(crate) struct Record<'a> {
    /// Seconds since 1970.
    pub(crate) arrival: f64,
    pub(crate) track: u32,
    pub(crate) ssrc: u32,
    pub(crate) timestamp: u32,
    pub(crate) sequence: u16,
    pub(crate) payload: &'a [u8],
}

fn field<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    *bytes[at..].first_chunk().expect("a whole field")
}

fn number(bytes: &[u8], at: usize) -> u32 {
    u32::from_le_bytes(field(bytes, at))
}

fn find(folder: &Path, found: &mut Vec<Sealed>) {
    for path in fs::read_dir(folder).expect("a folder of recordings").map(|entry| entry.expect("a name").path()) {
        if path.is_dir() {
            find(&path, found);
        } else if path.extension().is_some_and(|ending| ending == "tocsin") {
            found.push(Sealed::open(path));
        }
    }
}

/// The files of a lane or a store that no other stands for.
pub(crate) fn current(place: &Path, is_archive: bool) -> Vec<Sealed> {
    let mut files = Vec::new();
    find(&place.join("recordings"), &mut files);
    // The archive makes unions of its own, and only keeps those of a recorder aside.
    let is_aside = |file: &Sealed| {
        file.manifest["originals"][0].is_object() && file.manifest["chain"].as_str().is_some_and(|id| id > "00001")
    };
    files.retain(|file| !(is_archive && is_aside(file)));
    let name = |of: &Value| format!("{} {}", of["id"], of["version"]);
    let links = files.iter().filter_map(|file| file.manifest["supersedes"].as_array()).flatten();
    let superseded: HashSet<String> = links.map(name).collect();
    files.retain(|file| !superseded.contains(&name(file.summary())));
    files
}

impl Sealed {
    fn open(path: PathBuf) -> Self {
        let file = File::open(&path).expect("a readable file");
        let read = |at: u64, len: u64| {
            let mut bytes = vec![0; len as usize];
            file.read_exact_at(&mut bytes, at).map(|()| bytes).expect("a whole file")
        };
        let end = file.metadata().expect("a file").len() - TRAILER;
        let len = number(&read(end, TRAILER), 64).into();
        Self { manifest: serde_json::from_slice(&read(end - len, len)).expect("a manifest"), path }
    }

    pub(crate) fn summary(&self) -> &Value {
        &self.manifest["recording"]
    }

    pub(crate) fn id(&self) -> &str {
        self.summary()["id"].as_str().expect("an id")
    }

    pub(crate) fn for_each(&self, mut take: impl FnMut(Record<'_>)) {
        let bytes = fs::read(&self.path).expect("a readable file");
        let mut blocks = &bytes[FILE_HEADER..self.manifest["content"]["bytes"].as_u64().expect("a length") as usize];
        while !blocks.is_empty() {
            let mut body;
            (body, blocks) = blocks[BLOCK_HEADER..].split_at(number(blocks, 8) as usize);
            while !body.is_empty() {
                let record;
                (record, body) = body.split_at(RECORD_HEADER + number(body, 0) as usize);
                if record[6] & NOTE == 0 && record[7] != TELEPHONE_EVENT {
                    take(Record {
                        arrival: u64::from_le_bytes(field(record, 8)) as f64 / 1e9,
                        track: number(record, 20),
                        ssrc: number(record, 24),
                        timestamp: number(record, 28),
                        sequence: u16::from_le_bytes(field(record, 36)),
                        payload: &record[RECORD_HEADER..],
                    });
                }
            }
        }
    }
}

//! Recordings from a capture: frames that come faster than the clock, and none of which may be dropped.
//!
//! They need no journal, since the capture can be read again. Each call's records are gathered into blocks of a spool,
//! and calls that have ended are handed to the recorder that holds the folder, which seals and merges them as its own.

mod courier;
mod imported;
pub(crate) mod ticket;

use std::collections::{BTreeSet, HashMap};

use courier::Courier;
pub use imported::Imported;
use ticket::{Call, Ticket};

use crate::block::Packer;
use crate::evidence::Layout;
use crate::journal::encode_note;
use crate::record::{self, ENTRY_HEADER, MAX_NOTE, MAX_PAYLOAD, Record};
use crate::twins::hour_of;
use crate::{EndReason, Error, Frame, Note, Options, RecordingId, UnixNanos};

/// What one call gathers before it is spooled, and what all may together.
const BLOCK_BYTES: usize = 8 << 10;
const MAX_GATHERED: usize = 64 << 20;
/// How many calls, or bytes of them, share one round of syncs.
const TICKET_CALLS: usize = 512;
const TICKET_BYTES: u64 = 128 << 20;

/// A call that has not ended.
struct Open {
    call: Call,
    gathered: Vec<u8>,
    latest: UnixNanos,
    is_sorted: bool,
}

/// Takes the frames and notes of a capture, and has them sealed in both lanes and merged with their copies.
///
/// It works with or without a server in the same folder. If it is dropped unfinished, the calls that were sealed stay,
/// and importing the capture again adds the rest.
pub struct Importer {
    courier: Courier,
    open: HashMap<RecordingId, Open>,
    gathered: usize,
    ended: Vec<Call>,
    ended_bytes: u64,
    entry: Box<[u8; ENTRY_HEADER + MAX_PAYLOAD]>,
    error: Option<Error>,
}

impl Open {
    fn new(id: RecordingId, is_stray: bool) -> Self {
        let call = Call { id, stretches: Vec::new(), records: 0, fingerprint: 0, is_stray };
        Self { call, gathered: Vec::new(), latest: UnixNanos(0), is_sorted: true }
    }

    /// Records are numbered within their call, so that they come out the same whatever else the capture holds.
    fn order(&self) -> u32 {
        self.call.records as u32
    }

    #[inline]
    fn add(&mut self, record: &[u8], at: UnixNanos) {
        self.is_sorted &= at >= self.latest;
        self.latest = self.latest.max(at);
        self.call.records += 1;
        if self.gathered.capacity() - self.gathered.len() < record.len() && self.gathered.len() > BLOCK_BYTES / 4 {
            self.gathered.reserve_exact((BLOCK_BYTES - self.gathered.len().min(BLOCK_BYTES)) + record.len());
        }
        self.gathered.extend_from_slice(record);
    }

    fn spool(&mut self, courier: &mut Courier) -> Result<(), Error> {
        let mut hasher = crc32fast::Hasher::new_with_initial(self.call.fingerprint);
        hasher.update(&self.gathered);
        self.call.fingerprint = hasher.finalize();
        let start = courier.end();
        courier.append(|spool| {
            let mut packer = Packer::new(self.call.id.salt(), spool);
            if std::mem::replace(&mut self.is_sorted, true) {
                Record::all(&self.gathered).for_each(|record| packer.push(record, 1));
            } else {
                Record::all(&self.gathered)
                    .collect::<BTreeSet<_>>()
                    .into_iter()
                    .for_each(|record| packer.push(record, 1));
            }
            packer.take()
        })?;
        self.gathered.clear();
        self.call.stretches.extend(Some((start, (courier.end() - start) as u32)).filter(|&(_, len)| len > 0));
        Ok(())
    }
}

impl Importer {
    /// `options.node` names the node that made the capture. Where a server holds the folder, its lanes are used.
    pub fn open(options: Options) -> Result<Self, Error> {
        let (courier, entry) = (Courier::open(options)?, Box::new([0; ENTRY_HEADER + MAX_PAYLOAD]));
        Ok(Self { courier, open: HashMap::new(), gathered: 0, ended: Vec::new(), ended_bytes: 0, entry, error: None })
    }

    /// Adds a frame. It waits for the disks if need be, and never drops one.
    pub fn push(&mut self, frame: &Frame<'_>) {
        if self.error.is_some() {
            return;
        }
        let open = self.open.entry(frame.recording).or_insert_with(|| Open::new(frame.recording, true));
        let len = record::write_frame(&mut self.entry, frame, open.order());
        let record = &self.entry[size_of::<RecordingId>()..len];
        open.add(record, frame.arrival);
        self.gathered += record.len();
        if open.gathered.len() >= BLOCK_BYTES || self.gathered > MAX_GATHERED {
            self.error = self.make_room(frame.recording).err();
        }
    }

    /// Adds a fact. [`Note::Opened`] comes first, and a recording ends at its [`Note::Closed`].
    pub fn note(&mut self, recording: RecordingId, at: UnixNanos, note: Note) {
        let (opens, closes) = (matches!(note, Note::Opened { .. }), matches!(note, Note::Closed { .. }));
        // The first reason stands.
        if self.error.is_some() || (closes && !self.open.contains_key(&recording)) {
            return;
        }
        let open = self.open.entry(recording).or_insert_with(|| Open::new(recording, !opens));
        let (json, _) = encode_note(note);
        if json.len() <= MAX_NOTE {
            let mut entry = Vec::new();
            record::write_note(&mut entry, recording, at, open.order(), &json);
            let record = &entry[size_of::<RecordingId>()..];
            open.add(record, at);
            self.gathered += record.len();
        }
        self.error = if closes { self.close(recording) } else { self.make_room(recording) }.err();
    }

    /// Why [`finish`](Self::finish) is going to fail. From then on nothing more is taken, so the caller may stop.
    pub fn error(&self) -> Option<&Error> {
        self.error.as_ref()
    }

    /// Ends the recordings that are still open, and waits until all is sealed, synced and merged.
    pub fn finish(mut self) -> Result<Imported, Error> {
        for id in self.open.keys().copied().collect::<BTreeSet<_>>() {
            if self.open[&id].call.is_stray {
                self.error = self.error.take().or_else(|| self.close(id).err());
            } else {
                self.note(id, self.open[&id].latest, Note::Closed { reason: EndReason::CaptureEnded });
            }
        }
        self.error.take().map_or_else(|| self.hand_over(), Err)?;
        self.courier.finish()
    }

    fn make_room(&mut self, id: RecordingId) -> Result<(), Error> {
        if let Some(open) = self.open.get_mut(&id).filter(|open| open.gathered.len() >= BLOCK_BYTES) {
            self.gathered -= open.gathered.len();
            open.spool(&mut self.courier)?;
        }
        if self.gathered > MAX_GATHERED {
            self.gathered = 0;
            for open in self.open.values_mut() {
                open.spool(&mut self.courier)?;
                open.gathered = Vec::new();
            }
        }
        Ok(())
    }

    fn close(&mut self, id: RecordingId) -> Result<(), Error> {
        let Some(mut open) = self.open.remove(&id) else { return Ok(()) };
        self.gathered -= open.gathered.len();
        open.spool(&mut self.courier)?;
        self.ended_bytes += open.call.stretches.iter().map(|&(_, len)| u64::from(len)).sum::<u64>();
        self.ended.push(open.call);
        if self.ended.len() >= TICKET_CALLS || self.ended_bytes >= TICKET_BYTES { self.hand_over() } else { Ok(()) }
    }

    fn hand_over(&mut self) -> Result<(), Error> {
        if self.ended.is_empty() {
            return Ok(());
        }
        let starts = self.open.values().filter_map(|open| open.call.stretches.first().map(|&(start, _)| start));
        let needed_from = starts.min().unwrap_or(self.courier.end());
        let ticket = Ticket::Calls { node: self.courier.node().to_owned(), calls: std::mem::take(&mut self.ended) };
        self.ended_bytes = 0;
        self.courier.send(&ticket, needed_from)
    }
}

/// Looks for the twins of every recording in the hours that `began` touches, and merges those that were missed, as
/// when a copy could not be read at the time. [`Imported::merged`] counts the versions that it sealed.
///
/// It works with or without a server in the same folder.
pub fn merge_missed(options: Options, began: std::ops::Range<UnixNanos>) -> Result<Imported, Error> {
    let mut hours = BTreeSet::new();
    for lane in Layout::for_reading(&options.data, options.mirror.as_deref())? {
        for shelf in lane.shelves().map_err(Error::at(&lane.root))? {
            let names = Layout::on_shelf(&shelf).map_err(Error::at(&shelf))?;
            hours.extend(names.iter().find(|name| began.contains(&name.id.time())).map(|name| hour_of(name.id)));
        }
    }
    let mut courier = Courier::open(options)?;
    hours.into_iter().try_for_each(|hour| courier.send(&Ticket::Review { hour }, 0))?;
    courier.finish()
}

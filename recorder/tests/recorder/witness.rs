//! A call as one node saw it, and importing that.

use std::net::SocketAddr;
use std::ops::Range;

use tocsin_recorder::{EndReason, Imported, Importer, KeySource, Kind, Note, RecordingId, Side, Summary, TrackId};

use crate::rig::{CALLED, CALLER, Packet, Phone, Rig, Site, at};

/// Leaves room for clocks that are behind.
pub(crate) const START: u64 = 100_000;

#[derive(Clone)]
pub(crate) struct Witness {
    pub(crate) call_id: String,
    pub(crate) tags: Option<(String, String)>,
    pub(crate) span: Range<u64>,
    pub(crate) reason: EndReason,
    /// The caller's address and the called party's.
    pub(crate) ends: Option<[SocketAddr; 2]>,
    pub(crate) packets: Vec<Packet>,
    pub(crate) notes: Vec<(u64, Note)>,
    /// It takes the called party for the caller, and numbers the tracks so.
    pub(crate) is_swapped: bool,
}

pub(crate) fn ends(caller: &str, called: &str) -> Option<[SocketAddr; 2]> {
    Some([caller, called].map(|address| address.parse().unwrap()))
}

pub(crate) fn key(key: char, source: KeySource) -> Note {
    Note::Key { track: CALLER, key, duration_ms: 80, source }
}

/// A whole call in which both talk for `count` packets, and what each channel should hold.
pub(crate) fn call(name: &str, start: u64, count: usize) -> (Witness, Vec<Vec<i16>>) {
    let mut phones = [CALLER, CALLED].map(|track| Phone::new(track, start + 100));
    let mut packets: Vec<_> = phones.iter_mut().flat_map(|phone| phone.talk(count)).collect();
    packets.sort_by_key(|packet| packet.arrival_ms);
    let parties = Note::Parties { caller: Some("601234567".into()), called: Some("112".into()) };
    let witness = Witness {
        call_id: name.into(),
        tags: Some(("from".into(), "to".into())),
        span: start..start + 100 + 20 * count as u64,
        reason: EndReason::Ended,
        ends: ends("192.0.2.1:4000", "192.0.2.2:5000"),
        packets,
        notes: vec![(start, parties), (start + 50, Note::Answered)],
        is_swapped: false,
    };
    (witness, phones.map(|phone| phone.heard).into())
}

impl Witness {
    pub(crate) fn with(&self, change: impl FnOnce(&mut Self)) -> Self {
        let mut changed = self.clone();
        change(&mut changed);
        changed
    }

    /// By a clock that is `ms` ahead.
    pub(crate) fn shifted(&self, ms: i64) -> Self {
        self.with(|copy| {
            let packets = copy.packets.iter_mut().map(|packet| &mut packet.arrival_ms);
            let times = packets.chain(copy.notes.iter_mut().map(|(ms, _)| ms));
            times.chain([&mut copy.span.start, &mut copy.span.end]).for_each(|time| *time = time.strict_add_signed(ms));
        })
    }

    /// With the packets whose number in their stream passes `keeps`.
    pub(crate) fn keeping(&self, mut keeps: impl FnMut(u16) -> bool) -> Self {
        self.with(|copy| copy.packets.retain(|packet| keeps(packet.sequence - 7000)))
    }

    /// By a capture that stopped at `ms`.
    pub(crate) fn until(&self, ms: u64) -> Self {
        self.with(|copy| {
            copy.packets.retain(|packet| packet.arrival_ms < ms);
            copy.notes.retain(|(at, _)| *at < ms);
            (copy.span.end, copy.reason) = (ms, EndReason::CaptureEnded);
        })
    }

    /// By a capture that has no signalling, and began at `ms`.
    pub(crate) fn unsignalled_from(&self, ms: u64) -> Self {
        self.with(|copy| {
            copy.packets.retain(|packet| packet.arrival_ms >= ms);
            copy.notes.retain(|(at, note)| *at >= ms && matches!(note, Note::Key { .. }));
            (copy.call_id, copy.tags, copy.reason) = (String::new(), None, EndReason::MediaTimeout);
            copy.span.start = copy.packets[0].arrival_ms;
        })
    }

    fn track(&self, track: TrackId) -> TrackId {
        TrackId(track.0 ^ u32::from(self.is_swapped))
    }

    fn opening(&self) -> Vec<(u64, Note)> {
        let mut notes = vec![Note::Opened { kind: Kind::Call, call_id: self.call_id.clone() }];
        if let Some((from, to)) = self.tags.clone() {
            let (from_tag, to) = if self.is_swapped { (to, from) } else { (from, to) };
            notes.push(Note::Dialog { from_tag, to_tag: Some(to) });
        }
        for (track, side) in [(CALLER, Side::Caller), (CALLED, Side::Called)] {
            notes.push(Note::Track { track, side, media: "audio".into(), label: None, payloads: Vec::new() });
            let from = self.track(track).0 as usize;
            notes.extend(self.ends.map(|ends| Note::Flow { track, from: ends[from], to: ends[1 - from] }));
        }
        let later = self.notes.iter().cloned().map(|(ms, mut note)| {
            if let Note::Key { track, .. } = &mut note {
                *track = self.track(*track);
            }
            (ms, note)
        });
        notes.into_iter().map(|note| (self.span.start, note)).chain(later).collect()
    }

    fn frames(&self) -> Vec<Packet> {
        self.packets.iter().map(|packet| Packet { track: self.track(packet.track), ..packet.clone() }).collect()
    }

    /// All but the end.
    pub(crate) fn begin(&self, importer: &mut Importer) -> RecordingId {
        let id = RecordingId::new(at(self.span.start));
        self.opening().into_iter().for_each(|(ms, note)| importer.note(id, at(ms), note));
        self.frames().iter().for_each(|packet| importer.push(&packet.frame(id)));
        id
    }

    pub(crate) fn tell(&self, importer: &mut Importer) -> RecordingId {
        let id = self.begin(importer);
        importer.note(id, at(self.span.end), Note::Closed { reason: self.reason });
        id
    }

    /// Through the journals, as a server records.
    pub(crate) fn record(&self, rig: &mut Rig) -> RecordingId {
        let id = RecordingId::new(at(self.span.start));
        self.opening().into_iter().for_each(|(ms, note)| rig.recorder.note(id, at(ms), note));
        rig.send(id, &self.frames());
        rig.recorder.note(id, at(self.span.end), Note::Closed { reason: self.reason });
        id
    }
}

impl Site {
    pub(crate) fn importer(&self, node: &str) -> Importer {
        let mut options = self.options();
        options.node = node.into();
        Importer::open(options).unwrap()
    }

    pub(crate) fn import<'a>(&self, node: &str, calls: impl IntoIterator<Item = &'a Witness>) -> Imported {
        let mut importer = self.importer(node);
        calls.into_iter().for_each(|call| _ = call.tell(&mut importer));
        importer.finish().unwrap()
    }

    #[track_caller]
    pub(crate) fn only(&self) -> Summary {
        let [only] = self.list().try_into().unwrap_or_else(|all| panic!("not one recording: {all:#?}"));
        only
    }
}

pub(crate) fn counts(imported: &Imported) -> [u64; 3] {
    [imported.new, imported.merged, imported.unchanged]
}

//! Where a packet belongs on one unbroken timeline, whatever its sender does to SSRC, sequence number and timestamp.
//!
//! Packets are placed by timestamp. One that cannot belong to the stream so far starts a new one, directly behind it.

use super::{Header, MS, Time};

/// A sequence number further back than this is a restart, not a straggler (as in RFC 3550, A.1).
const MAX_MISORDER: i16 = 100;
const MAX_LATENESS: Time = 2000 * MS;
/// So many stragglers in a row, with nothing newer for so long, are a stream that restarted a little way back.
const STRAGGLERS: (u8, Time) = (4, 60 * MS);
/// By how much a gap in the timestamps may exceed the time that passed: what no lost packet explains, and all of it.
const MAX_LEAP: (Time, Time) = (60 * MS, 1000 * MS);

pub(super) struct Place {
    pub(super) start: Time,
    /// Whether the packet begins a stream, so that its timing cannot be compared with earlier packets'.
    pub(super) restart: bool,
    pub(super) new_source: bool,
}

#[derive(Clone, Copy)]
struct Newest {
    header: Header,
    /// The timestamp, unwrapped and counted from `Timeline::origin`.
    ticks: i64,
    end: Time,
    arrival: Time,
}

pub(super) struct Timeline {
    clock_rate: i64,
    origin: Time,
    newest: Option<Newest>,
    stragglers: u8,
}

impl Timeline {
    pub(super) fn new(clock_rate: u32) -> Self {
        Self { clock_rate: clock_rate.into(), origin: 0, newest: None, stragglers: 0 }
    }

    pub(super) fn span(&self, ticks: i64) -> Time {
        ticks * (1000 * MS) / self.clock_rate
    }

    /// Where the newest packet ends.
    pub(super) fn end(&self) -> Time {
        self.newest.map_or(0, |newest| newest.end)
    }

    pub(super) fn place(&mut self, header: Header, len: Time, arrival: Time) -> Place {
        let same_source = self.newest.filter(|newest| newest.header.ssrc == header.ssrc);
        if let Some(newest) = same_source {
            let step = header.sequence.wrapping_sub(newest.header.sequence) as i16;
            let advance = i64::from(header.timestamp.wrapping_sub(newest.header.timestamp) as i32);
            let ticks = newest.ticks + advance;
            let start = self.origin + self.span(ticks);
            let elapsed = arrival - newest.arrival;
            let leap = start - newest.end - elapsed;
            let lost = (Time::from(step) - 1).max(0) * len;
            if advance > 0 && leap - lost <= MAX_LEAP.0 && leap <= MAX_LEAP.1 {
                self.newest = Some(Newest { header, ticks, end: start + len, arrival });
                self.stragglers = 0;
                return Place { start, restart: false, new_source: false };
            }
            let straggles = advance <= 0 && (-MAX_MISORDER..=0).contains(&step) && newest.end - start <= MAX_LATENESS;
            if straggles && (self.stragglers < STRAGGLERS.0 || elapsed < STRAGGLERS.1) {
                self.stragglers = self.stragglers.saturating_add(1);
                return Place { start, restart: false, new_source: false };
            }
        }
        self.origin = self.end();
        self.newest = Some(Newest { header, ticks: 0, end: self.origin + len, arrival });
        self.stragglers = 0;
        Place { start: self.origin, restart: true, new_source: same_source.is_none() }
    }
}

//! The state of every line, as its thread last reported it, for the API, the metrics and the alarms.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::Arc;

use parking_lot::Mutex;
use tocsin_media::e1::{Count, Signal, Status};
use tocsin_recorder::UnixNanos;
use tocsin_signalling::isdn::Side;

use super::alarms::Watch;
use crate::alarms::Alarms;
use crate::config::e1::Signalling;
use crate::engine::Shared;
use crate::metrics::Exposition;

/// How often a line is reported, in nanoseconds.
pub(super) const SURVEY: u64 = 200_000_000;
/// The frames of a D-channel that are kept.
const HISTORY: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DChannel {
    Up,
    Down,
    /// The far end claims this end's side.
    SameSide,
}

/// A frame of a D-channel.
#[derive(Clone)]
pub(crate) struct Overheard {
    pub(crate) at: UnixNanos,
    /// A monitor's A or B; an endpoint's received or sent.
    pub(crate) direction: usize,
    pub(crate) frame: Vec<u8>,
}

#[derive(Clone)]
pub(crate) struct Direction {
    /// The line's name, with `/a` or `/b` for a monitor.
    pub(crate) name: String,
    pub(crate) listen: SocketAddr,
    pub(crate) status: Status,
}

#[derive(Clone)]
pub(crate) struct Report {
    pub(crate) name: String,
    pub(crate) signalling: Signalling,
    /// An endpoint's.
    pub(crate) side: Option<Side>,
    /// One for an endpoint, two for a monitor.
    pub(crate) directions: Vec<Direction>,
    pub(crate) d_channel: Option<DChannel>,
    /// The timeslots that have a call.
    pub(crate) busy: Vec<u8>,
}

struct Entry {
    report: Report,
    watch: Watch,
    history: VecDeque<Overheard>,
}

#[derive(Clone)]
pub(crate) struct Board {
    entries: Arc<Mutex<Vec<Entry>>>,
    alarms: Arc<Alarms>,
}

impl Board {
    pub(super) fn new(shared: &Shared) -> Self {
        let board = Self { entries: Arc::default(), alarms: shared.alarms.clone() };
        let scraped = board.clone();
        shared.metrics.register(move |out| expose(&scraped.reports(), out));
        board
    }

    /// Returns the line's index.
    pub(super) fn add(&self, name: &str, signalling: Signalling, side: Option<Side>, listen: &[SocketAddr]) -> usize {
        let directions = listen.iter().zip(["a", "b"]).map(|(address, letter)| {
            let name = if listen.len() == 1 { name.to_owned() } else { format!("{name}/{letter}") };
            tracing::info!("E1 line {name} listens on {address}");
            Direction { name, listen: *address, status: Status::default() }
        });
        let (directions, d_channel) =
            (directions.collect(), (signalling != Signalling::None).then_some(DChannel::Down));
        let report = Report { name: name.to_owned(), signalling, side, directions, d_channel, busy: Vec::new() };
        let mut entries = self.entries.lock();
        entries.push(Entry { report, watch: Watch::default(), history: VecDeque::new() });
        entries.len() - 1
    }

    pub(super) fn update(
        &self,
        line: usize,
        statuses: &[Status],
        d_channel: Option<DChannel>,
        mut busy: Vec<u8>,
        now: u64,
    ) {
        let Entry { report, watch, .. } = &mut self.entries.lock()[line];
        report.directions.iter_mut().zip(statuses).for_each(|(direction, status)| direction.status = *status);
        busy.sort_unstable();
        (report.d_channel, report.busy) = (d_channel, busy);
        watch.review(report, now, &self.alarms);
    }

    pub(super) fn overhear(&self, line: usize, frame: Overheard) {
        let history = &mut self.entries.lock()[line].history;
        history.drain(..(history.len() + 1).saturating_sub(HISTORY));
        history.push_back(frame);
    }

    pub(crate) fn reports(&self) -> Vec<Report> {
        self.entries.lock().iter().map(|entry| entry.report.clone()).collect()
    }

    /// The latest frames of a line's D-channel.
    pub(crate) fn history(&self, name: &str) -> Option<(Report, Vec<Overheard>)> {
        let entries = self.entries.lock();
        let entry = entries.iter().find(|entry| entry.report.name == name)?;
        Some((entry.report.clone(), entry.history.iter().cloned().collect()))
    }
}

impl Report {
    pub(crate) fn is_monitor(&self) -> bool {
        self.directions.len() > 1
    }

    pub(super) fn is_framed(&self) -> bool {
        self.directions.iter().all(|it| it.status.signal == Signal::Framed && !it.status.has_remote_alarm)
    }

    pub(crate) fn is_up(&self) -> bool {
        self.is_framed() && self.d_channel.is_none_or(|d_channel| d_channel == DChannel::Up)
    }
}

fn expose(reports: &[Report], out: &mut Exposition) {
    for report in reports {
        let is_up = u8::from(report.is_up());
        out.add("e1_up", "Whether the line has frames and its D-channel", Some(("line", &report.name)), is_up);
    }
    for Report { name, busy, .. } in reports {
        out.add("e1_busy_timeslots", "Timeslots that have a call", Some(("line", name)), busy.len());
    }
    for count in Count::ALL {
        let (_, metric, help) = count.describe();
        for Direction { name, status, .. } in reports.iter().flat_map(|report| &report.directions) {
            out.add(metric, help, Some(("line", name)), status.get(*count));
        }
    }
}

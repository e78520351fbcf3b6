//! The engine's hold on the lines: each one's D-channel, joined to its endpoint.

use std::os::fd::{AsFd, OwnedFd};
use std::time::{Duration, Instant};

use anyhow::Context;
use tocsin_media::e1::{Line, Signal, Terminal, Timeslot};
use tocsin_media::{Plane, now};
use tocsin_recorder::{FrameSink, UnixNanos};
use tocsin_signalling::isdn::{self, CallId, Endpoint, cause};
use tocsin_signalling::sip::agent::Caller;
use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe;

use super::board::{Board, DChannel, Overheard, SURVEY};
use super::overhearing::Overhearing;
use super::{Event, PriCall};
use crate::engine::Shared;

/// How long the far ends get to confirm the clearing of their calls when the server stops.
const FAREWELL: Duration = Duration::from_secs(1);

/// The terminal's doorbell. It can be registered only on the thread that will wait for it.
enum Doorbell {
    Unregistered(OwnedFd),
    Registered(pipe::Receiver),
    Broken,
}

pub(crate) struct Lines {
    shared: Shared,
    terminal: Terminal,
    /// By line; `None` for one without signalling.
    endpoints: Vec<Option<Endpoint>>,
    doorbell: Doorbell,
    overhearing: Option<Overhearing>,
    pub(crate) board: Board,
    survey_at: u64,
    is_stopping: bool,
}

impl Lines {
    /// `sinks` are the monitors'.
    pub(crate) fn start(shared: &Shared, plane: &mut Plane, sinks: Vec<FrameSink>) -> anyhow::Result<Self> {
        let config = &shared.settings.e1;
        let mut wires: Vec<_> = config.lines.iter().map(|line| line.pseudowire()).collect();
        wires.iter_mut().for_each(|wire| wire.tos = shared.settings.media.tos);
        let terminal =
            plane.start_lines(&wires).context("an E1 line cannot listen; give it a free address of this machine")?;
        let board = Board::new(shared);
        for (line, running) in config.lines.iter().zip(terminal.lines()) {
            board.add(&line.name, line.signalling, line.profile().map(|it| it.side), &[running.address()]);
        }
        Ok(Self {
            overhearing: Overhearing::start(shared, &board, sinks)?,
            endpoints: config.lines.iter().map(|line| line.profile().map(Endpoint::new)).collect(),
            doorbell: Doorbell::Unregistered(terminal.as_fd().try_clone_to_owned()?),
            shared: shared.clone(),
            terminal,
            board,
            survey_at: 0,
            is_stopping: false,
        })
    }

    /// Resolves when [`poll_event`](Self::poll_event) has work. It is safe to cancel.
    pub(crate) async fn ready(&mut self) {
        if self.endpoints.is_empty() {
            return std::future::pending().await;
        }
        self.doorbell = match std::mem::replace(&mut self.doorbell, Doorbell::Broken) {
            Doorbell::Unregistered(fd) => {
                pipe::Receiver::from_owned_fd_unchecked(fd).map_or(Doorbell::Broken, Doorbell::Registered)
            }
            other => other,
        };
        let due = self.endpoints.iter().flatten().map(Endpoint::poll_timeout).fold(self.survey_at, u64::min);
        let wait = Duration::from_nanos(due.saturating_sub(now()));
        match &mut self.doorbell {
            Doorbell::Registered(doorbell) => drop(tokio::time::timeout(wait, doorbell.read_u64()).await),
            _ => tokio::time::sleep(wait.min(Duration::from_millis(10))).await,
        }
    }

    /// Does what is due, and returns the next event. Call it until there is none.
    pub(crate) fn poll_event(&mut self) -> Option<Event> {
        let now = now();
        if now >= self.survey_at {
            self.survey(now);
        }
        (0..self.endpoints.len()).find_map(|line| {
            let event = self.poll_line(line, now)?;
            self.translate(line, event)
        })
    }

    /// A frame is taken only when the events of the one before have been acted on.
    fn poll_line(&mut self, index: usize, now: u64) -> Option<isdn::Event> {
        let (endpoint, line) = (self.endpoints[index].as_mut()?, &self.terminal.lines()[index]);
        let event = loop {
            match endpoint.poll_event() {
                Some(isdn::Event::Offered { call, .. }) if self.is_stopping => {
                    endpoint.clear(call, cause::TEMPORARY_FAILURE, now);
                }
                Some(event) => break Some(event),
                None if let Some(frame) = line.poll_frame() => {
                    self.board.overhear(index, Overheard { at: UnixNanos::now(), direction: 0, frame: frame.to_vec() });
                    endpoint.handle_frame(&frame, now);
                    send(endpoint, line, &self.board, index);
                }
                None if endpoint.poll_timeout() <= now => endpoint.handle_timeout(now),
                None => break None,
            }
        };
        send(endpoint, line, &self.board, index);
        event
    }

    fn translate(&self, line: usize, event: isdn::Event) -> Option<Event> {
        let (call, slot) =
            (PriCall { line, call: event.call() }, |number| self.terminal.lines()[line].timeslot(number));
        Some(match event {
            isdn::Event::Offered { timeslot, caller, called, is_restricted, is_complete, .. } => {
                let config = &self.shared.settings.e1.lines[line];
                let default = config.default_number().filter(|_| called.is_empty());
                let (called, is_complete) = default.map_or((called, is_complete), |number| (number.to_owned(), true));
                let (line, timeslot) = (config.name.clone(), slot(timeslot));
                Event::Offered { call, line, timeslot, caller, called, is_restricted, is_complete }
            }
            isdn::Event::Digits { called, is_complete, .. } => Event::Digits { call, called, is_complete },
            isdn::Event::Moved { timeslot, .. } => Event::Moved { call, timeslot: slot(timeslot) },
            isdn::Event::Alerting { .. } => Event::Alerting { call },
            isdn::Event::Progress { .. } => Event::Progress { call },
            isdn::Event::Answered { .. } => Event::Answered { call },
            isdn::Event::Cleared { cause, .. } => Event::Cleared { call, cause },
            _ => return None,
        })
    }

    fn survey(&mut self, now: u64) {
        self.survey_at = now + SURVEY;
        for (index, (line, endpoint)) in self.terminal.lines().iter().zip(&self.endpoints).enumerate() {
            let d_channel = endpoint.as_ref().map(|endpoint| match endpoint.is_up() {
                true => DChannel::Up,
                false if endpoint.has_same_side() => DChannel::SameSide,
                false => DChannel::Down,
            });
            let busy = endpoint.iter().flat_map(Endpoint::busy_timeslots).collect();
            self.board.update(index, &[line.status()], d_channel, busy, now);
        }
    }

    fn find(&self, name: &str) -> Option<usize> {
        self.shared.settings.e1.lines.iter().position(|line| line.name == name)
    }

    pub(crate) fn timeslot(&self, line: &str, number: u8) -> Option<Timeslot> {
        self.find(line).map(|index| self.terminal.lines()[index].timeslot(number))
    }

    /// Whether frames pass both ways.
    pub(crate) fn has_signal(&self, line: &str) -> bool {
        let status = self.find(line).map(|index| self.terminal.lines()[index].status());
        status.is_some_and(|status| status.signal == Signal::Framed && !status.has_remote_alarm)
    }

    /// Whether frames pass both ways, and the data link is established.
    pub(crate) fn is_up(&self, line: &str) -> bool {
        self.find(line).is_some_and(|index| {
            let status = self.terminal.lines()[index].status();
            let has_link = self.endpoints[index].as_ref().is_some_and(Endpoint::is_up);
            has_link && status.signal == Signal::Framed && !status.has_remote_alarm
        })
    }

    /// Places a call. The error is a cause of Q.850.
    pub(crate) fn dial(&mut self, line: &str, caller: &Caller, called: &str) -> Result<(PriCall, Timeslot), u8> {
        let line = self.find(line).filter(|_| self.is_up(line) && !self.is_stopping).ok_or(cause::OUT_OF_ORDER)?;
        let number = caller.number.as_deref().unwrap_or_default();
        let dialled = self.with(line, |endpoint| match caller.is_restricted {
            true => endpoint.dial_restricted(number, called, now()),
            false => endpoint.dial(number, called, true, now()),
        });
        let (call, timeslot) = dialled.ok_or(cause::OUT_OF_ORDER)??;
        Ok((PriCall { line, call }, self.terminal.lines()[line].timeslot(timeslot)))
    }

    /// Asks for the rest of an offered call's number. A call that is not asked proceeds by itself.
    pub(crate) fn ask_for_digits(&mut self, call: PriCall) {
        self.tell(call, Endpoint::ask_for_digits);
    }

    /// Says that the digits so far are enough.
    pub(crate) fn proceed(&mut self, call: PriCall) {
        self.tell(call, Endpoint::proceed);
    }

    /// Says that it rings, with the tone on the timeslot.
    pub(crate) fn alert(&mut self, call: PriCall) {
        self.tell(call, |endpoint, call, now| endpoint.alert(call, true, now));
    }

    /// Lets the caller hear the timeslot before the answer.
    pub(crate) fn progress(&mut self, call: PriCall) {
        self.tell(call, Endpoint::progress);
    }

    pub(crate) fn answer(&mut self, call: PriCall) {
        self.tell(call, Endpoint::answer);
    }

    pub(crate) fn clear(&mut self, call: PriCall, cause: u8) {
        self.tell(call, |endpoint, call, now| endpoint.clear(call, cause, now));
    }

    fn tell(&mut self, call: PriCall, act: impl FnOnce(&mut Endpoint, CallId, u64)) {
        self.with(call.line, |endpoint| act(endpoint, call.call, now()));
    }

    fn with<T>(&mut self, index: usize, act: impl FnOnce(&mut Endpoint) -> T) -> Option<T> {
        let endpoint = self.endpoints[index].as_mut()?;
        let result = act(endpoint);
        send(endpoint, &self.terminal.lines()[index], &self.board, index);
        Some(result)
    }

    /// The timeslots that are in a conference for good, each with its label and the conference's name.
    pub(crate) fn nailed(&self) -> Vec<(Timeslot, String, String)> {
        let lines = self.shared.settings.e1.lines.iter().zip(self.terminal.lines());
        let nailed = lines.flat_map(|(line, running)| {
            line.nailed.iter().map(|nailed| {
                let label = nailed.label.clone().unwrap_or_else(|| format!("{}/{}", line.name, nailed.timeslot));
                (running.timeslot(nailed.timeslot), label, nailed.conference.clone())
            })
        });
        nailed.collect()
    }

    /// Clears every call without an event, takes no more, and closes the monitors' recordings.
    pub(crate) fn stop(&mut self) {
        (self.is_stopping, self.overhearing) = (true, None);
        for index in 0..self.endpoints.len() {
            self.with(index, |endpoint| endpoint.clear_all(cause::TEMPORARY_FAILURE, now()));
        }
    }
}

fn send(endpoint: &mut Endpoint, line: &Line, board: &Board, index: usize) {
    while let Some(frame) = endpoint.poll_frame() {
        line.send_frame(&frame);
        board.overhear(index, Overheard { at: UnixNanos::now(), direction: 1, frame });
    }
}

impl Drop for Lines {
    /// A far end that is not told would leave its callers listening to silence.
    fn drop(&mut self) {
        self.stop();
        let deadline = Instant::now() + FAREWELL;
        let has_calls = |endpoint: &Endpoint| endpoint.is_up() && endpoint.busy_timeslots().next().is_some();
        while self.endpoints.iter().flatten().any(has_calls) && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(10));
            while self.poll_event().is_some() {}
            if !self.endpoints.iter().flatten().any(has_calls) {
                // The last replies are still on their way out.
                std::thread::sleep(Duration::from_millis(50));
            }
        }
    }
}

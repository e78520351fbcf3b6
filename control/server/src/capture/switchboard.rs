//! The tables of calls and flows, a packet's way through them, and the end of a call.

use std::net::SocketAddr;

use foldhash::HashMap;
use tocsin_media::tap::{Count, Listener, Path, Reader, Rtp, Tally, Unlocked};
use tocsin_recorder::{EndReason, Kind, Note};
use tocsin_signalling::sip::{self, CallKey, Framed, Message, Party, Tracker};

use super::Sink;
use super::call::{Call, Serial};
use super::flow::{Flow, FlowKey, Mark};
use super::unnamed::Unnamed;
use crate::config::{Listening, Timeouts};

/// How many ended calls the tracker may remember for each one that runs.
const ENDED_PER_CALL: usize = 4;
/// Of SIP over TCP.
const MAX_MESSAGE: usize = 256 << 10;

pub(super) struct Switchboard<S> {
    pub(super) now: u64,
    pub(super) sink: S,
    pub(super) tally: Tally,
    pub(super) flows: HashMap<FlowKey, Flow>,
    pub(super) listener: Listener<Serial>,
    pub(super) calls: HashMap<Serial, Call>,
    pub(super) tracker: Tracker,
    pub(super) signalled: HashMap<CallKey, Serial>,
    /// The calls whose SDP names an address, the latest last.
    pub(super) claims: HashMap<SocketAddr, Vec<Serial>>,
    /// How many descriptions have been seen.
    pub(super) descriptions: u64,
    pub(super) unnamed: Unnamed,
    pub(super) max_calls: usize,
    pub(super) masked: tocsin_recorder::NumberList,
    timeouts: Timeouts,
    last_serial: Serial,
}

impl<S: Sink> Reader for Switchboard<S> {
    #[inline(always)]
    fn datagram(&mut self, path: Path, payload: &[u8]) {
        if let Some(packet) = Rtp::parse(payload) {
            self.handle_rtp(FlowKey { path, ssrc: packet.ssrc() }, &packet);
        } else if let Some(message) = Message::parse(payload) {
            self.handle_sip(path, &message, payload);
        } else {
            self.tally.add(Count::Other, 1);
        }
    }

    fn stream(&mut self, path: Path, bytes: &[u8]) -> (usize, bool) {
        let (mut taken, mut found) = (0, false);
        loop {
            taken += match sip::frame(&bytes[taken..], MAX_MESSAGE) {
                // Its headers still name the call.
                Framed::Message(len) | Framed::TooLong { head: len, .. } => {
                    let bytes = &bytes[taken..][..len];
                    Message::parse(bytes).inspect(|message| self.handle_sip(path, message, bytes));
                    found = true;
                    len
                }
                Framed::Skip(len) => len,
                _ => return (taken, found),
            };
        }
    }
}

impl<S: Sink> Switchboard<S> {
    pub(super) fn new(settings: &Listening, sink: S) -> anyhow::Result<Self> {
        Ok(Self {
            now: 0,
            sink,
            tally: Tally::default(),
            flows: HashMap::default(),
            listener: Listener::new(settings.dtmf, &settings.tone_systems)?,
            calls: HashMap::default(),
            tracker: Tracker::new(settings.headers.clone(), settings.max_calls.saturating_mul(1 + ENDED_PER_CALL)),
            signalled: HashMap::default(),
            claims: HashMap::default(),
            descriptions: 0,
            unnamed: Unnamed::new(settings.unnamed),
            max_calls: settings.max_calls,
            masked: settings.masked.clone(),
            timeouts: settings.timeouts,
            last_serial: 0,
        })
    }

    #[inline(always)]
    fn handle_rtp(&mut self, key: FlowKey, packet: &Rtp<'_>) {
        let mark = Mark::of(packet, self.now);
        if !self.record(key, packet, mark, false) {
            self.handle_doubtful(key, packet, mark);
        }
    }

    #[inline(never)]
    fn handle_doubtful(&mut self, key: FlowKey, packet: &Rtp<'_>, mark: Mark) {
        if self.match_flow(key, mark) {
            self.record(key, packet, mark, true);
        } else {
            self.unnamed.hold(key, packet, mark, &mut self.tally);
        }
    }

    /// False if the packet has no flow, or its flow is not `matched` and may no longer be of the same call.
    #[inline(always)]
    pub(super) fn record(&mut self, key: FlowKey, packet: &Rtp<'_>, mark: Mark, matched: bool) -> bool {
        let Some(flow) = self.flows.get_mut(&key) else { return false };
        let is_current = !flow.is_in_doubt && flow.unnamed_as_of.is_none_or(|seen| seen == self.descriptions);
        if !(matched || (is_current && flow.last.runs_into(&mark))) {
            return false;
        }
        flow.last = mark;
        let (packet, encrypted) = match flow.unlocker.as_mut().map(|unlocker| unlocker.unlock(packet)) {
            None => (*packet, false),
            Some(Unlocked::Clear(clear)) => (clear, false),
            Some(Unlocked::Locked) => (*packet, true),
            Some(Unlocked::Repeat) => {
                self.tally.add(Count::SrtpRepeats, 1);
                return true;
            }
        };
        let format = match flow.format {
            Some((known, format)) if known == mark.payload_type => format,
            _ => {
                let Some(call) = self.calls.get_mut(&flow.call) else { return false };
                flow.format
                    .insert((mark.payload_type, call.format(flow.place.1, key.path, &packet, mark.at, &mut self.sink)))
                    .1
            }
        };
        let frame = packet.frame(flow.place, mark.at, format, encrypted);
        self.sink.push(&frame);
        self.listener.hear(flow.ear, &frame);
        self.tally.add(Count::Rtp, 1);
        true
    }

    /// `None` if there are too many.
    pub(super) fn open(&mut self, key: Option<CallKey>, call_id: String, at: u64) -> Option<Serial> {
        if self.calls.len() >= self.max_calls {
            self.tally.add(Count::Overflows, 1);
            return None;
        }
        let call = Call::new(self.sink.begin(at), key, call_id, at);
        call.note(call.started_at, Note::Opened { kind: Kind::Call, call_id: call.call_id.clone() }, &mut self.sink);
        self.tally.add(Count::Calls, 1);
        self.last_serial += 1;
        self.signalled.extend(call.key.map(|key| (key, self.last_serial)));
        self.calls.insert(self.last_serial, call);
        Some(self.last_serial)
    }

    pub(super) fn flows_of<'a>(&'a self, call: &'a Call) -> impl DoubleEndedIterator<Item = (&'a FlowKey, &'a Flow)> {
        call.flows.iter().filter_map(|key| self.flows.get_key_value(key))
    }

    /// When a call's latest packet or message came.
    pub(super) fn heard_at(&self, call: &Call) -> u64 {
        self.flows_of(call).map(|(_, flow)| flow.last.at).fold(call.heard_at, u64::max)
    }

    pub(super) fn tick(&mut self) {
        self.admit_waiting(self.now);
        self.listener.handle_timeout(self.now);
        self.note_sounds();
        self.close_ended(self.now);
    }

    fn note_sounds(&mut self) {
        for sound in self.listener.poll_sounds() {
            if let Some(call) = self.calls.get_mut(&sound.owner) {
                call.hear(sound.at, sound.note, &mut self.sink);
            }
        }
    }

    /// Closes the calls that have fallen silent, and reports those that lack media.
    pub(super) fn sweep(&mut self) {
        let Timeouts { media, ringing, hold, alarm } = self.timeouts;
        let mut over = Vec::new();
        for (serial, call) in &self.calls {
            // Silence never says that an answered call is over: the mirror may carry its signalling alone.
            let patience = call.key.map_or(media, |_| if call.answered_at.is_some() { hold } else { ringing });
            let is_due = |since: u64| u128::from(self.now.saturating_sub(since)) >= patience.as_nanos();
            if is_due(call.heard_at) && is_due(self.heard_at(call)) {
                over.push(*serial);
            }
        }
        over.into_iter().for_each(|serial| self.close(serial, None, EndReason::MediaTimeout));
        for call in self.calls.values_mut() {
            let is_due = call.answered_at.is_some_and(|at| u128::from(self.now.saturating_sub(at)) >= alarm.as_nanos());
            let is_heard = |party| call.tracks.iter().any(|track| track.party == party && track.ear.is_some());
            let may_lack = is_due && !(is_heard(Party::Caller) && is_heard(Party::Called));
            let silent = may_lack.then(|| call.silent_party()).flatten();
            if std::mem::replace(&mut call.has_alarm, silent.is_some()) != silent.is_some() {
                let reason = silent.map(|party| {
                    let (who, call_id) =
                        (if party == Party::Caller { "caller" } else { "called party" }, &call.call_id);
                    format!("no media from the {who} of {call_id:?} was seen; check that both directions are mirrored")
                });
                self.sink.silence(call.recording, reason);
            }
        }
    }

    pub(super) fn end(&mut self, reason: EndReason) {
        self.admit_waiting(u64::MAX);
        self.close_ended(u64::MAX);
        let mut open: Vec<Serial> = self.calls.keys().copied().collect();
        open.sort_unstable();
        open.into_iter().for_each(|serial| self.close(serial, None, reason));
    }

    /// A call ends `at` or with its last packet, whichever is later.
    pub(super) fn close(&mut self, serial: Serial, at: Option<u64>, reason: EndReason) {
        let Some(call) = self.calls.get_mut(&serial) else { return };
        call.heard_at = at.unwrap_or(call.heard_at);
        call.tracks.iter().filter_map(|track| track.ear).for_each(|ear| self.listener.close(ear, self.now));
        self.note_sounds();
        let Some(call) = self.calls.remove(&serial) else { return };
        call.note(self.heard_at(&call), Note::Closed { reason }, &mut self.sink);
        self.tally.add(Count::Silent, call.silent_party().is_some().into());
        if call.has_alarm {
            self.sink.silence(call.recording, None);
        }
        for key in &call.flows {
            self.flows.remove(key);
            self.unnamed.forget(*key, serial);
        }
        call.endpoints.iter().flat_map(|end| end.addresses()).for_each(|address| self.disclaim(address, serial));
        if let Some(key) = call.key {
            self.signalled.remove(&key);
            if at.is_none() {
                self.tracker.forget(key);
            }
        }
    }
}

//! The recordings of a channel: one for each exchange, from its first transmission until a pause.
//!
//! What was received is the caller's side. What was transmitted is the other, as it went out.

use std::rc::Rc;

use tocsin_media::now;
use tocsin_radio::{ChannelId, Party, SECOND, Speaker};
use tocsin_recorder::{EndReason, Kind, Note, RecordingId, Side};

use super::Radio;
use crate::engine::Engine;
use crate::engine::recording::{Recording, Track};

/// A channel that never pauses gets a new recording this often.
const LONGEST: u64 = 1800 * SECOND;
/// How long a recording waits for the frames that are on their way.
const LAST_FRAMES: u64 = SECOND / 2;
const MAX_NAMES: usize = 8;

pub(super) struct Log {
    pub(super) received: Track,
    pub(super) sent: Track,
    tones: Option<Track>,
    opened_at: u64,
    /// Since when nothing has been on the air.
    quiet_since: Option<u64>,
    /// The subscribers that have called, been called or been spoken to.
    parties: Vec<Party>,
    dispatcher: Option<String>,
}

fn track(recording: &Rc<Recording>, side: Side, label: &str) -> Track {
    let mut track = Track::new(recording, side);
    track.describe("audio", Some(label.to_owned()), Vec::new());
    track
}

impl Log {
    /// The track for the calls that are sent.
    pub(super) fn tones(&mut self) -> &Track {
        self.tones.get_or_insert_with(|| track(&self.received.recording, Side::Announcement, "calls sent"))
    }

    fn note(&self, note: Note) {
        self.received.recording.note(note);
    }

    fn name(&mut self, party: &Party) {
        if self.parties.len() < MAX_NAMES && !self.parties.contains(party) {
            self.parties.push(party.clone());
            let names: Vec<String> = self.parties.iter().map(Party::to_string).collect();
            self.note(Note::Parties { caller: Some(names.join(", ")), called: None });
        }
    }
}

impl Radio {
    pub(super) fn open_log(&mut self, engine: &mut Engine, id: ChannelId) -> &mut Log {
        if self.stations[id.0].log.is_none() {
            let name = self.channel_name(id).to_owned();
            let call_id = format!("radio-{name}-{}", crate::random::id());
            let recording = Recording::open(&engine.shared.recorder, Kind::Call, &call_id);
            // Until a call says otherwise, it is whoever a console is in touch with.
            let caller = self.dispatch.party_on(id).map(Party::to_string);
            recording.note(Note::Parties { caller, called: Some(name.clone()) });
            recording.note(Note::Routed { line: Some(name), service: Some("radio".into()), region: None });
            recording.note(Note::Answered);
            self.stations[id.0].log = Some(Log {
                received: track(&recording, Side::Caller, "received"),
                sent: track(&recording, Side::Called, "transmitted"),
                tones: None,
                opened_at: now(),
                quiet_since: Some(now()),
                parties: Vec::new(),
                dispatcher: None,
            });
            self.replan_station(engine, id);
        }
        self.stations[id.0].log.as_mut().expect("it was just opened")
    }

    /// Says whether anything is on the air.
    pub(super) fn log_activity(&mut self, engine: &mut Engine, id: ChannelId, is_active: bool) {
        if !is_active {
            self.stations[id.0].log.iter_mut().for_each(|log| _ = log.quiet_since.get_or_insert_with(now));
            return;
        }
        let console =
            if let Some(Speaker::Console(console)) = self.dispatch.speaker(id) { Some(console) } else { None };
        let user = console.and_then(|console| self.seats[console.0].user()).map(str::to_owned);
        let party = console.and_then(|_| self.dispatch.party_on(id)).cloned();
        let log = self.open_log(engine, id);
        log.quiet_since = None;
        party.iter().for_each(|party| log.name(party));
        if let Some(name) = user.filter(|user| log.dispatcher.as_ref() != Some(user)) {
            log.dispatcher = Some(name.clone());
            log.note(Note::Agent { name });
        }
    }

    /// A call from or to `party` is in the recording, whose id is returned.
    pub(super) fn log_call(
        &mut self,
        engine: &mut Engine,
        id: ChannelId,
        party: Option<&Party>,
        is_emergency: bool,
    ) -> RecordingId {
        let log = self.open_log(engine, id);
        party.into_iter().for_each(|party| log.name(party));
        if is_emergency {
            log.note(Note::Metadata { text: "emergency".into() });
        }
        log.received.recording.id
    }

    pub(super) fn watch_log(&mut self, engine: &mut Engine, id: ChannelId) {
        let Some(log) = &self.stations[id.0].log else { return };
        let is_over =
            log.quiet_since.is_some_and(|since| now() >= since + self.settings.radio.recording_pause_s * SECOND);
        if is_over || (now() >= log.opened_at + LONGEST && !self.dispatch.channel_view(id).tones) {
            self.close_log(engine, id, EndReason::Ended);
            self.update_station(engine, id);
        }
    }

    /// The station needs its plan again afterwards.
    pub(super) fn close_log(&mut self, engine: &mut Engine, id: ChannelId, reason: EndReason) {
        if let Some(Log { received, .. }) = self.stations[id.0].log.take() {
            received.recording.end(reason);
            engine.lingering.push_back((now() + LAST_FRAMES, received.recording));
        }
    }
}

//! A base station's leg: what it transmits, and the calls that it hears and sends.

use std::net::UdpSocket;
use std::sync::Arc;

use serde_json::{Value, json};
use tocsin_dsp::codec::Format;
use tocsin_dsp::tones::generate;
use tocsin_media::radio::{Pipe, RadioPlan, Squelch};
use tocsin_media::{Item, Learning, LegId, LegPlan, Listener, Peer, Playback, PlaybackId, ShardId, now};
use tocsin_radio::{ChannelId, ChannelState, Heard, Party, Speaker};
use tocsin_recorder::{EndReason, Note};

use super::links::Link;
use super::logbook::Log;
use super::patches::Patch;
use super::{Owner, Radio, leg_plan};
use crate::config::radio::{Codec, Kind};
use crate::engine::recording::wall_time;
use crate::engine::{Engine, Refusal};
use crate::radio::serial::Serial;

const RATE: u32 = 8000;
/// Silence after a call, so that its last tone is on the air before the transmitter drops.
const TAIL_MS: u32 = 60;

pub(super) struct Station {
    pub(super) leg: LegId,
    pub(super) plan: LegPlan,
    pub(super) has_carrier: bool,
    pub(super) playing: Option<PlaybackId>,
    pub(super) link: Link,
    pub(super) log: Option<Log>,
    pub(super) patch: Patch,
    /// What the event feed was last told.
    state: ChannelState,
}

impl Station {
    /// One whose port cannot be had yet gets a leg that leads nowhere, and has no link. The server starts all the same.
    pub(super) fn open(engine: &mut Engine, shard: ShardId, index: usize) -> Result<Self, Refusal> {
        match Self::bind(engine, shard, index) {
            Ok((leg, socket)) => Self::on(engine, index, leg, socket),
            Err(why) => {
                let leg = engine.plane.open_pipe(shard, Pipe::pair(None).0)?;
                let mut station = Self::on(engine, index, leg, None)?;
                station.link.unbound = Some(why.to_string());
                Ok(station)
            }
        }
    }

    fn bind(engine: &mut Engine, shard: ShardId, index: usize) -> Result<(LegId, Option<UdpSocket>), Refusal> {
        let config = &engine.shared.settings.radio.channels[index];
        match (config.listen, engine.e1.timeslot(&config.line, config.timeslot)) {
            (Some(listen), _) => {
                Ok(engine.plane.open_leg_at(shard, listen).map(|(leg, socket)| (leg, Some(socket)))?)
            }
            (None, Some(timeslot)) => Ok((engine.plane.open_timeslot(shard, timeslot)?, None)),
            (None, None) => Err(Refusal::Invalid("it has neither a port nor a line".into())),
        }
    }

    fn on(engine: &mut Engine, index: usize, leg: LegId, socket: Option<UdpSocket>) -> Result<Self, Refusal> {
        let (settings, has_socket) = (engine.shared.settings.clone(), socket.is_some());
        let config = &settings.radio.channels[index];
        let failed = |why: String| Refusal::Invalid(format!("the channel {:?}: {why}", config.name.0));
        let (mut radio, mut link) =
            (RadioPlan::new(Squelch::Voice(config.squelch_dbm0, config.hang_ms)), Link::default());
        radio.system = Some(settings.radio.systems[index].clone());
        if let (Kind::Adapter, Some(socket), Some(peer)) = (config.kind, socket, config.peer) {
            let start = |line| -> std::io::Result<Arc<Serial>> { Serial::start(line, socket.try_clone()?, peer) };
            link.serial = config.serial.clone().map(start).transpose().map_err(|why| failed(why.to_string()))?;
            let (theirs, ours) = Pipe::pair(None);
            (radio.squelch, radio.mailbox, link.adapter) =
                (Squelch::Signalled, Some(theirs), Some((socket, peer, ours)));
        }
        let mut plan = leg_plan(if config.codec == Codec::Pcmu { Format::PCMU } else { Format::PCMA }, radio);
        plan.peer = config.peer.filter(|_| has_socket).map(|address| {
            let mut peer = Peer::new(address);
            peer.learning = if config.kind == Kind::Rtp { Learning::Asymmetric } else { Learning::Never };
            peer.rtcp = Some((address.ip(), address.port().wrapping_add(1)).into());
            peer
        });
        engine.plane.configure(leg, plan.clone())?;
        let patch = Patch::new(config.conference.clone());
        Ok(Self { leg, plan, has_carrier: false, playing: None, link, log: None, patch, state: ChannelState::NoLink })
    }
}

impl Radio {
    /// Tries again for the port of a station that has none. After a crash the kernel holds it for a moment.
    pub(super) fn rebind(&mut self, engine: &mut Engine, id: ChannelId) {
        let bound = Station::bind(engine, self.shard, id.0);
        let Ok(mut fresh) = bound.and_then(|(leg, socket)| Station::on(engine, id.0, leg, socket)) else { return };
        let station = &mut self.stations[id.0];
        engine.plane.close_leg(station.leg);
        self.owners.remove(&station.leg);
        self.owners.insert(fresh.leg, Owner::Station(id));
        fresh.link.alarms = std::mem::take(&mut station.link.alarms);
        (station.leg, station.plan, station.link) = (fresh.leg, fresh.plan, fresh.link);
        self.update_station(engine, id);
        self.show_all_again(engine);
    }

    /// The leg whose voice the channel transmits.
    pub(super) fn speaker_leg(&self, id: ChannelId) -> Option<LegId> {
        match self.dispatch.speaker(id)? {
            Speaker::Console(console) => Some(self.seats[console.0].leg),
            _ => self.stations[id.0].patch.leg(),
        }
    }

    pub(super) fn update_station(&mut self, engine: &mut Engine, id: ChannelId) {
        let view = self.dispatch.channel_view(id);
        // What a station sends is recorded even while nothing gets through to it.
        let is_received = self.stations[id.0].has_carrier && view.state != ChannelState::Disabled;
        self.log_activity(engine, id, is_received || view.state == ChannelState::Transmitting);
        if view.state == ChannelState::Disabled {
            self.close_log(engine, id, EndReason::Ended);
            engine.plane.stop_playing(Listener::Leg(self.stations[id.0].leg));
        }
        self.replan_station(engine, id);
        self.replan_patch(engine, id);
        if view.jammed {
            let message = "its carrier does not drop; look for a stuck microphone or interference, or disable it";
            engine.shared.alarms.raise("radio_jammed", &view.name, message.into());
        } else {
            engine.shared.alarms.clear("radio_jammed", &view.name);
        }
        if std::mem::replace(&mut self.stations[id.0].state, view.state) != view.state {
            let fields = json!({"channel": view.name, "state": view.state, "console": view.console});
            engine.shared.feed.publish("radio_channel", fields);
        }
    }

    pub(super) fn replan_station(&mut self, engine: &mut Engine, id: ChannelId) {
        let (speaker, station) = (self.speaker_leg(id), &self.stations[id.0]);
        let mut plan = station.plan.clone();
        plan.taps = station.log.iter().filter_map(|log| log.received.tap()).collect();
        if let Some(radio) = &mut plan.radio {
            (radio.hears, radio.is_keyed) = (speaker.into_iter().collect(), speaker.is_some());
            radio.is_off_record = self.dispatch.channel_view(id).state == ChannelState::Disabled;
            radio.sent = station.log.as_ref().and_then(|log| log.sent.tap());
        }
        if let Err(error) = engine.plane.configure(station.leg, plan) {
            tracing::warn!("the radio channel {} keeps its old plan: {error}", self.channel_name(id));
        }
    }

    /// The station has heard a group of tones, which began at `at`.
    pub(super) fn hear_call(
        &mut self,
        engine: &mut Engine,
        id: ChannelId,
        code: &str,
        (at, duration_ms): (u64, u32),
        level_dbm0: f32,
    ) {
        if self.dispatch.channel_view(id).state == ChannelState::Disabled {
            return;
        }
        let (system, name) = (self.settings.radio.systems[id.0].name().to_owned(), self.channel_name(id).to_owned());
        let log = self.open_log(engine, id);
        let fields = json!({
            "code": code, "system": system, "duration_ms": duration_ms, "level_dbm0": f64::from(level_dbm0 * 10.0).round() / 10.0,
            "at": wall_time(at).to_string(), "label": name, "channel": name, "recording_id": log.received.recording.id,
        });
        let note = Note::FiveTone { track: log.received.id, system, code: code.into(), duration_ms, level_dbm0 };
        log.received.note_heard(at, note);
        engine.shared.feed.publish("five_tone", fields);
        engine.tell_alerting_of_code(&name, code);
        let ended = at + u64::from(duration_ms) * 1_000_000;
        self.dispatch.handle_heard(now(), id, Heard::new(code, at, ended, wall_time(at).0 / 1_000_000));
    }

    pub(super) fn send_call(&mut self, engine: &mut Engine, id: ChannelId, code: &str, to: Option<Party>) {
        let (settings, leg) = (self.settings.clone(), self.stations[id.0].leg);
        let (config, system) = (&settings.radio.channels[id.0], &settings.radio.systems[id.0]);
        self.log_call(engine, id, to.as_ref(), false);
        let track = self.open_log(engine, id).tones();
        let played = generate::call(system, code, config.tone_dbm0, RATE).map_err(Into::into).and_then(|sound| {
            let (duration_ms, level_dbm0) = (sound.len() as u32 * 1000 / RATE, config.tone_dbm0);
            let note = Note::FiveTone {
                track: track.id,
                system: system.name().into(),
                code: code.into(),
                duration_ms,
                level_dbm0,
            };
            track.note_heard(now() + u64::from(config.lead_ms) * 1_000_000, note);
            let items = vec![Item::Pause(config.lead_ms), Item::Sound(sound.into()), Item::Pause(TAIL_MS)];
            let mut playback = Playback::new(RATE, items);
            playback.tap = track.tap();
            engine.plane.play(Listener::Leg(leg), playback)
        });
        match played {
            Ok(playback) => {
                self.stations[id.0].playing = Some(playback);
                engine
                    .shared
                    .feed
                    .publish("radio_call_sent", json!({"channel": config.name.0, "code": code, "subscriber": to}));
            }
            Err(error) => {
                tracing::warn!("the call {code} cannot be sent on {}: {error}", config.name.0);
                self.dispatch.handle_sent(now(), id);
            }
        }
    }

    pub(super) fn view_channel(&self, engine: &Engine, id: ChannelId) -> Value {
        let (station, mut view) = (&self.stations[id.0], json!(self.dispatch.channel_view(id)));
        let stats = engine.plane.stats(station.leg);
        (view["kind"], view["conference"]) =
            (json!(self.settings.radio.channels[id.0].kind), json!(station.patch.wanted));
        view["recording_id"] = json!(station.log.as_ref().map(|log| log.received.recording.id));
        (view["packets"], view["lost"], view["strangers"]) =
            (json!(stats.packets), json!(stats.lost), json!(stats.strangers));
        view
    }
}

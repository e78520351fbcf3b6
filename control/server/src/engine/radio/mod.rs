//! Radio dispatch: joins the stations' and consoles' legs to the logic of `tocsin_radio`.
//!
//! All of them are on one shard, and stay open for as long as the server runs. A console that nobody sits at still
//! takes calls.

mod links;
mod logbook;
mod patches;
mod seats;
mod stations;

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use serde::Deserialize;
use serde_json::{Value, json};
use tocsin_dsp::codec::Format;
use tocsin_media::radio::{Pipe, RadioPlan};
use tocsin_media::{Event, LegId, LegPlan, Payload, PlaybackId, ShardId, now};
use tocsin_radio::{ChannelId, Command, ConsoleId, Dispatch, Kind, SECOND, Saved, Speaker};
use tocsin_recorder::EndReason;
use utoipa::ToSchema;

use self::seats::Seat;
pub(crate) use self::seats::{Sitting, Ticket};
use self::stations::Station;
use super::{Engine, Refusal};
use crate::config::Settings;
use crate::keeper::Keeper;
use crate::radio::Headset;

/// Routine calls are saved at most this often. An emergency is saved at once.
const SAVE_EVERY: u64 = SECOND;

/// A field that is left out stays as it is.
#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct ChannelChange {
    /// It neither transmits, nor is heard or recorded, also after a restart.
    pub(crate) disabled: Option<bool>,
    /// The name or id of the conference to patch it into, which is made if need be. The empty string ends the patch.
    pub(crate) conference: Option<String>,
}

/// What `/metrics` shows.
#[derive(Default)]
struct Tally {
    calls: BTreeMap<&'static str, u64>,
    timeouts: u64,
    unanswered: usize,
    attended: usize,
    links: BTreeMap<String, bool>,
}

#[derive(Clone, Copy)]
enum Owner {
    Station(ChannelId),
    Patch(ChannelId),
}

pub(super) struct Radio {
    settings: Arc<Settings>,
    shard: ShardId,
    dispatch: Dispatch,
    stations: Vec<Station>,
    seats: Vec<Seat>,
    owners: HashMap<LegId, Owner>,
    keeper: Keeper<Saved>,
    saved_at: u64,
    is_unsaved: bool,
    /// The subjects of the alarms for emergencies that nobody has taken.
    emergencies: BTreeSet<String>,
    tally: Arc<Mutex<Tally>>,
    started_at: u64,
    probe_at: u64,
}

/// The plan of a leg that takes both laws and is sent `voice`.
fn leg_plan(voice: Format, radio: RadioPlan) -> LegPlan {
    let mut plan = LegPlan::default();
    plan.receives = vec![Payload::new(8, Format::PCMA), Payload::new(0, Format::PCMU)];
    plan.sends = plan.receives.iter().copied().filter(|payload| payload.format == voice).collect();
    plan.radio = Some(Box::new(radio));
    plan
}

impl Engine {
    /// `pipes` has, for each console, its leg's end and the other.
    pub(crate) fn start_radio(
        &mut self,
        pipes: Vec<(Pipe, Arc<Headset>)>,
        keeper: Keeper<Saved>,
        saved: &Saved,
    ) -> Result<(), Refusal> {
        let (settings, shard) = (self.shared.settings.clone(), self.plane.emptiest_shard());
        let config = &settings.radio;
        let names = config.channels.iter().map(|channel| channel.name.0.clone());
        let mut dispatch = Dispatch::new(names, config.plans.clone(), config.transmit_s * SECOND);
        for console in &config.consoles {
            dispatch.add_console(console.name.0.clone(), console.plans(&config.plans));
        }
        let stations = (0..config.channels.len()).map(|index| Station::open(self, shard, index));
        let stations: Vec<Station> = stations.collect::<Result<_, _>>()?;
        let seats = pipes.into_iter().map(|(pipe, headset)| Seat::open(self, shard, pipe, headset));
        let seats = seats.collect::<Result<_, _>>()?;
        let tally = Arc::<Mutex<Tally>>::default();
        register(&self.shared.metrics, tally.clone());
        dispatch.restore(now(), saved);
        self.radio = Some(Box::new(Radio {
            owners: (0..).zip(&stations).map(|(index, it)| (it.leg, Owner::Station(ChannelId(index)))).collect(),
            settings,
            shard,
            dispatch,
            stations,
            seats,
            keeper,
            saved_at: 0,
            is_unsaved: false,
            emergencies: BTreeSet::new(),
            tally,
            started_at: now(),
            probe_at: 0,
        }));
        self.time_out_radio();
        Ok(())
    }

    /// Lends `act` the radio beside the rest of the engine, and then does what the logic asks for.
    fn with_radio<T>(&mut self, act: impl FnOnce(&mut Radio, &mut Self) -> Result<T, Refusal>) -> Result<T, Refusal> {
        let mut radio = self.radio.take().ok_or_else(|| match self.is_stopping {
            true => Refusal::Overloaded("the server is stopping"),
            false => {
                Refusal::NotFound("this server has no radio channels; add a [[radio.channel]] to its config".into())
            }
        })?;
        let result = act(&mut radio, self);
        while let Some(command) = radio.dispatch.poll_command() {
            radio.obey(self, command);
        }
        self.radio = Some(radio);
        result
    }

    fn tell_radio(&mut self, act: impl FnOnce(&mut Radio, &mut Self)) {
        if self.radio.is_some() {
            let _ = self.with_radio(|radio, engine| {
                act(radio, engine);
                Ok(())
            });
        }
    }

    pub(super) fn handle_radio_event(&mut self, event: Event) {
        let (Event::Carrier { leg, .. } | Event::RadioCall { leg, .. } | Event::Mail(leg)) = event else { return };
        self.tell_radio(|radio, engine| match (radio.owners.get(&leg).copied(), event) {
            (Some(Owner::Station(id)), Event::Carrier { is_on, .. }) => {
                radio.stations[id.0].has_carrier = is_on;
                radio.dispatch.set_carrier(now(), id, is_on);
            }
            (Some(Owner::Station(id)), Event::RadioCall { code, at, duration_ms, level_dbm0, .. }) => {
                radio.hear_call(engine, id, code.as_str(), (at, duration_ms), level_dbm0);
            }
            (Some(Owner::Station(id)), Event::Mail(_)) => radio.read_mail(engine, id),
            (Some(Owner::Patch(id)), Event::Carrier { is_on, .. }) => radio.dispatch.set_patch_talks(now(), id, is_on),
            _ => {}
        });
    }

    pub(super) fn tell_radio_of_playback(&mut self, playback: PlaybackId) {
        self.tell_radio(|radio, _| {
            if let Some(index) = radio.stations.iter().position(|station| station.playing == Some(playback)) {
                radio.dispatch.handle_sent(now(), ChannelId(index));
            }
        });
    }

    pub(super) fn time_out_radio(&mut self) {
        self.tell_radio(|radio, engine| {
            radio.watch_links(engine);
            for id in (0..radio.stations.len()).map(ChannelId) {
                radio.watch_log(engine, id);
                radio.watch_patch(engine, id);
            }
            radio.dispatch.handle_timeout(now());
            if let Some(saved) = radio.keeper.poll_late_copy() {
                radio.dispatch.adopt_calls(now(), &saved);
            }
            if radio.is_unsaved && now() >= radio.saved_at + SAVE_EVERY {
                radio.save();
            }
        });
    }

    pub(super) fn stop_radio(&mut self) {
        let Some(mut radio) = self.radio.take() else { return };
        radio.save();
        for id in (0..radio.stations.len()).map(ChannelId) {
            radio.close_log(self, id, EndReason::Shutdown);
        }
        let stations = radio.stations.iter().map(|station| station.leg);
        stations.chain(radio.seats.iter().map(|seat| seat.leg)).for_each(|leg| self.plane.close_leg(leg));
    }

    /// All channels and consoles.
    pub(crate) fn view_radio(&mut self) -> Result<Value, Refusal> {
        self.with_radio(|radio, engine| {
            let channels: Vec<_> =
                (0..radio.stations.len()).map(|it| radio.view_channel(engine, ChannelId(it))).collect();
            let consoles = radio.seats.iter().enumerate().map(|(index, seat)| {
                let mut view = json!(radio.dispatch.view(ConsoleId(index)));
                view["user"] = json!(seat.user());
                view
            });
            Ok(json!({"channels": channels, "consoles": consoles.collect::<Vec<_>>()}))
        })
    }

    pub(crate) fn change_radio_channel(&mut self, name: &str, change: ChannelChange) -> Result<Value, Refusal> {
        self.with_radio(|radio, engine| {
            let id = radio.find_channel(name)?;
            change.conference.into_iter().try_for_each(|conference| radio.set_patch(engine, id, conference))?;
            change.disabled.into_iter().for_each(|is_disabled| radio.dispatch.set_disabled(now(), id, is_disabled));
            Ok(radio.view_channel(engine, id))
        })
    }

    /// Takes up the directories that a reload has read. All else of `[radio]` needs a restart, and is as it was.
    pub(super) fn reload_radio(&mut self) {
        self.tell_radio(|radio, engine| {
            radio.dispatch.replace_plans(engine.shared.settings.radio.plans.clone());
            radio.show_all_again(engine);
        });
    }
}

impl Radio {
    fn channel_name(&self, id: ChannelId) -> &str {
        &self.settings.radio.channels[id.0].name.0
    }

    fn console_name(&self, id: ConsoleId) -> &str {
        &self.settings.radio.consoles[id.0].name.0
    }

    fn find_channel(&self, name: &str) -> Result<ChannelId, Refusal> {
        let place = self.settings.radio.channels.iter().position(|channel| channel.name.0 == name);
        place.map(ChannelId).ok_or_else(|| Refusal::NotFound(format!("there is no radio channel {name:?}")))
    }

    fn tally(&self) -> MutexGuard<'_, Tally> {
        self.tally.lock()
    }

    fn obey(&mut self, engine: &mut Engine, command: Command) {
        let feed = engine.shared.feed.clone();
        match command {
            Command::Send { channel, code, to } => self.send_call(engine, channel, &code, to),
            Command::Cue(console, cue) => self.cue(console, &cue),
            Command::Called { channel, kind, code, from } => {
                let name = match kind {
                    Kind::Emergency => "emergency",
                    Kind::Individual => "individual",
                    Kind::Group => "group",
                    _ => "acknowledgement",
                };
                *self.tally().calls.entry(name).or_default() += 1;
                let recording = self.log_call(engine, channel, from.as_ref(), kind == Kind::Emergency);
                let channel = self.channel_name(channel);
                let fields = json!({"channel": channel, "kind": name, "code": code, "subscriber": from, "recording_id": recording});
                feed.publish("radio_call", fields);
            }
            Command::Taken { console, from, is_emergency } => {
                let (user, console) = (self.seats[console.0].user(), self.console_name(console));
                let fields = json!({"console": console, "user": user, "subscriber": from, "emergency": is_emergency});
                feed.publish("radio_call_taken", fields);
            }
            Command::TimedOut(channel, speaker) => {
                let console = if let Speaker::Console(id) = speaker { Some(self.console_name(id)) } else { None };
                let channel = self.channel_name(channel);
                tracing::warn!(
                    "{} transmitted on {channel} for too long, and was cut off",
                    console.unwrap_or("a patch")
                );
                feed.publish("radio_timed_out", json!({"channel": channel, "console": console}));
                self.tally().timeouts += 1;
            }
            Command::Channel(id) => self.update_station(engine, id),
            Command::Console(id) => self.update_seat(engine, id),
            Command::Save => self.watch_emergencies(engine),
            _ => {}
        }
    }

    /// An emergency is also an alarm, so that it is noticed although every console is dead.
    fn watch_emergencies(&mut self, engine: &Engine) {
        let (alarms, mut raised) = (&engine.shared.alarms, BTreeSet::new());
        for call in self.dispatch.emergencies().filter(|call| raised.insert(call.code.clone())) {
            let channels = call.channels.join(", ");
            let message = format!("{} has called in an emergency on {channels}; take it at a console", call.party);
            alarms.raise("radio_emergency", &call.code, message);
        }
        self.emergencies.difference(&raised).for_each(|code| alarms.clear("radio_emergency", code));
        self.is_unsaved = true;
        if std::mem::replace(&mut self.emergencies, raised) != self.emergencies {
            self.save();
        }
    }

    fn save(&mut self) {
        let saved = self.dispatch.saved();
        self.tally().unanswered = saved.count_calls();
        self.keeper.keep(saved);
        (self.saved_at, self.is_unsaved) = (now(), false);
    }
}

fn register(metrics: &crate::metrics::Metrics, tally: Arc<Mutex<Tally>>) {
    metrics.register(move |out| {
        let tally = tally.lock();
        for kind in ["individual", "group", "emergency", "acknowledgement"] {
            let count = tally.calls.get(kind).copied().unwrap_or(0);
            out.add("radio_calls_total", "Five-tone calls that a plan has matched", Some(("kind", &kind)), count);
        }
        for (channel, is_up) in &tally.links {
            out.add("radio_link_up", "Whether a station can be reached", Some(("channel", channel)), u8::from(*is_up));
        }
        out.add("radio_timeouts_total", "Transmissions that were cut off for their length", None, tally.timeouts);
        out.add("radio_unanswered", "Radio calls that wait for an answer", None, tally.unanswered);
        out.add("radio_consoles_attended", "Consoles that somebody sits at", None, tally.attended);
    });
}

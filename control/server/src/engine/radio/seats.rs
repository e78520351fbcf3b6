//! The consoles' legs, and who sits at each.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Serialize;
use serde_json::json;
use tocsin_dsp::codec::Format;
use tocsin_media::radio::{Pipe, RadioPlan, Squelch};
use tocsin_media::{LegId, ShardId, now};
use tocsin_radio::{Action, ChannelId, ConsoleId, ConsoleView, Cue};
use tokio::sync::mpsc;

use super::{Radio, leg_plan};
use crate::engine::{Engine, Refusal};
use crate::radio::Headset;

/// Messages that may wait for a WebSocket. One that falls further behind is closed, and its page connects again.
const QUEUE: usize = 256;

/// Names one stay at a console, so that what an earlier one still says is ignored.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Ticket(ConsoleId, u64);

/// What a WebSocket gets of its console.
pub(crate) struct Sitting {
    pub(crate) ticket: Ticket,
    pub(crate) headset: Arc<Headset>,
    /// JSON for the page. It ends when the stay does.
    pub(crate) messages: mpsc::Receiver<String>,
}

struct Occupant {
    ticket: Ticket,
    user: String,
    messages: mpsc::Sender<String>,
    /// The plan whose directory it has been sent.
    plan: Option<String>,
}

pub(super) struct Seat {
    pub(super) leg: LegId,
    headset: Arc<Headset>,
    occupant: Option<Occupant>,
}

#[derive(Serialize)]
#[serde(tag = "type", rename = "view")]
struct Shown<'a> {
    #[serde(flatten)]
    view: ConsoleView,
    /// The conference of each channel that is patched.
    patches: BTreeMap<&'a str, &'a str>,
}

impl Seat {
    pub(super) fn open(
        engine: &mut Engine,
        shard: ShardId,
        pipe: Pipe,
        headset: Arc<Headset>,
    ) -> Result<Self, Refusal> {
        let leg = engine.plane.open_pipe(shard, pipe)?;
        engine.plane.configure(leg, leg_plan(Format::PCMA, RadioPlan::new(Squelch::Signalled)))?;
        Ok(Self { leg, headset, occupant: None })
    }

    pub(super) fn user(&self) -> Option<&str> {
        self.occupant.as_ref().map(|occupant| occupant.user.as_str())
    }
}

impl Engine {
    /// Seats `user`, in place of the same user elsewhere. Another user is displaced only with `takes_over`.
    pub(crate) fn sit_at_console(&mut self, index: usize, user: String, takes_over: bool) -> Result<Sitting, Refusal> {
        self.with_radio(|radio, engine| {
            let id = ConsoleId(index);
            if let Some(other) = radio.seats[index].user().filter(|other| *other != user && !takes_over) {
                return Err(Refusal::Conflict(format!("{other} is at this console.")));
            }
            let text = format!("{user} has taken this console in another window.");
            radio.say(id, json!({"type": "closed", "reason": "occupied", "text": text}).to_string());
            radio.vacate(id);
            engine.shared.feed.publish("radio_console", json!({"console": radio.console_name(id), "user": user}));
            let (ticket, (sender, messages)) = (Ticket(id, fastrand::u64(..)), mpsc::channel(QUEUE));
            radio.seats[index].occupant = Some(Occupant { ticket, user, messages: sender, plan: None });
            radio.tally().attended += 1;
            radio.update_seat(engine, id);
            Ok(Sitting { ticket, headset: radio.seats[index].headset.clone(), messages })
        })
    }

    pub(crate) fn act_at_console(&mut self, ticket: Ticket, action: &Action) {
        self.tell_radio(|radio, _| {
            if radio.holds(ticket) {
                radio.dispatch.handle_action(now(), ticket.0, action);
            }
        });
    }

    pub(crate) fn leave_console(&mut self, ticket: Ticket) {
        self.tell_radio(|radio, engine| {
            if radio.holds(ticket) {
                radio.vacate(ticket.0);
            }
            if radio.seats[ticket.0.0].occupant.is_none() {
                radio.update_seat(engine, ticket.0);
                engine
                    .shared
                    .feed
                    .publish("radio_console", json!({"console": radio.console_name(ticket.0), "user": null}));
            }
        });
    }
}

impl Radio {
    fn holds(&self, ticket: Ticket) -> bool {
        self.seats[ticket.0.0].occupant.as_ref().is_some_and(|occupant| occupant.ticket == ticket)
    }

    fn vacate(&mut self, id: ConsoleId) {
        if self.seats[id.0].occupant.take().is_some() {
            self.tally().attended -= 1;
            self.dispatch.handle_left(now(), id);
        }
    }

    fn say(&mut self, id: ConsoleId, message: String) {
        if self.seats[id.0].occupant.as_ref().is_some_and(|occupant| occupant.messages.try_send(message).is_err()) {
            self.vacate(id);
        }
    }

    pub(super) fn cue(&mut self, id: ConsoleId, cue: &Cue) {
        let mut message = json!(cue);
        message["type"] = json!("cue");
        self.say(id, message.to_string());
    }

    /// The stations of `channels` and whoever speaks on them, each once, but for `listener`.
    pub(super) fn voices_on(&self, channels: &[ChannelId], listener: LegId) -> Vec<LegId> {
        let voices = channels.iter().flat_map(|id| [Some(self.stations[id.0].leg), self.speaker_leg(*id)]);
        let mut voices: Vec<LegId> = voices.flatten().filter(|leg| *leg != listener).collect();
        voices.sort_unstable();
        voices.dedup();
        voices
    }

    pub(super) fn update_seat(&mut self, engine: &mut Engine, id: ConsoleId) {
        let (seat, mut radio) = (&self.seats[id.0], RadioPlan::new(Squelch::Signalled));
        let channels = seat.occupant.as_ref().map(|_| self.dispatch.hears(id)).unwrap_or_default();
        radio.hears = self.voices_on(&channels, seat.leg);
        if let Err(error) = engine.plane.configure(seat.leg, leg_plan(Format::PCMA, radio)) {
            tracing::warn!("the console {} keeps its old plan: {error}", self.console_name(id));
        }
        let (plan, Some(occupant)) = (&self.dispatch.plan(id).name, &mut self.seats[id.0].occupant) else { return };
        if occupant.plan.as_ref() != Some(plan) {
            occupant.plan = Some(plan.clone());
            self.say(id, self.describe_plan(id));
        }
        let patched = channels
            .iter()
            .filter_map(|id| Some((self.channel_name(*id), self.stations[id.0].patch.wanted.as_deref()?)));
        let shown = serde_json::to_string(&Shown { view: self.dispatch.view(id), patches: patched.collect() });
        self.say(id, shown.expect("a view is plain data"));
    }

    pub(super) fn show_all_again(&mut self, engine: &mut Engine) {
        self.seats.iter_mut().filter_map(|seat| seat.occupant.as_mut()).for_each(|occupant| occupant.plan = None);
        (0..self.seats.len()).for_each(|index| self.update_seat(engine, ConsoleId(index)));
    }

    fn describe_plan(&self, id: ConsoleId) -> String {
        let (plan, config) = (self.dispatch.plan(id), &self.settings.radio);
        let names = |channels: &[ChannelId]| channels.iter().map(|id| self.channel_name(*id)).collect::<Vec<_>>();
        let subscribers = plan.subscribers.iter().map(|(number, subscriber)| {
            json!({"number": number, "name": subscriber.name, "channels": names(&subscriber.channels)})
        });
        let fixed = plan.fixed.iter().map(|(key, call)| json!({"key": key, "name": call.name, "code": call.code}));
        let plans = config.consoles[id.0].plans(&config.plans).into_iter().map(|index| &config.plans[index].name);
        let message = json!({
            "type": "plan", "name": plan.name, "digits": plan.digits, "plans": plans.collect::<Vec<_>>(),
            "subscribers": subscribers.collect::<Vec<_>>(), "fixed": fixed.collect::<Vec<_>>(),
        });
        message.to_string()
    }
}

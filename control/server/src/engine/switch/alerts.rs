//! The calls that alerting places and takes. It sends [`AlertOrder`]s from its own thread, and is told [`AlertNews`].

use std::collections::{HashMap, VecDeque};

use tocsin_alerting::{CallId, Ending, Flow, Keys};
use tocsin_media::{Item, Playback};
use tocsin_signalling::sip::agent::{Caller, Clearing};
use tokio::sync::mpsc::UnboundedSender;

use super::SECOND;
use super::channel::ChannelId;
use super::hunt::{Hunt, HuntId};
use crate::alerting::RATE;
use crate::config::Settings;
use crate::dial_plan::{self, Origin, Step, TrunkId};
use crate::engine::views::Outcome;
use crate::engine::{Collect, Engine, Prompt, Target};

/// The first id of a call that comes in.
const INCOMING: u64 = 1 << 62;
/// After a start, trunks get this long to come up before a run that is resumed spends its attempts on them.
const WARMING_UP: u64 = 15 * SECOND;
/// What the recordings of placed calls have as the number called.
const CALLED: &str = "alert";

pub(crate) enum AlertOrder {
    /// With the number, the name and the host to show, and whether it must be recorded.
    Dial(CallId, String, [String; 3], bool),
    /// The same for a radio channel, which may be a conference.
    OpenRadio(CallId, String),
    Play(CallId, Vec<Item>, Option<Keys>),
    Join(CallId, String),
    HangUp(CallId),
}

pub(crate) enum AlertNews {
    /// With the caller's number and the one called.
    Called(CallId, Flow, String, String),
    /// With its recording.
    Answered(CallId, Option<String>),
    Played(CallId, String),
    Ended(CallId, Ending),
    /// So many of the switch's other channels are in conferences.
    Reserved(usize),
    /// The leg's label, and the code.
    FiveTone(String, String),
}

#[derive(Clone)]
enum Line {
    /// With whether it must be recorded.
    Ringing(HuntId, bool),
    Up(ChannelId),
    /// The id of a conference that is only played to.
    Room(String),
}

#[derive(Default)]
pub(super) struct Alerts {
    listener: Option<UnboundedSender<AlertNews>>,
    listening_since: u64,
    lines: HashMap<CallId, Line>,
    calls: HashMap<ChannelId, CallId>,
    /// By their ids.
    prompts: HashMap<String, CallId>,
    /// Calls that are answered, and whose party has yet to say where its media goes.
    unannounced: Vec<(ChannelId, AlertNews)>,
    /// Those whose prompt somebody else has stopped, so that they have not heard it.
    spoiled: Vec<CallId>,
    taken: u64,
    /// Is there while a call is being placed, and takes its refusal, which is then Tocsin's own.
    placing: Option<Option<Clearing>>,
    reserved: usize,
}

fn ending_of(clearing: Clearing) -> Ending {
    match clearing.cause {
        17 | 34 | 42 => Ending::Busy,
        16 | 18 | 19 => Ending::Cleared,
        _ => Ending::Failed(format!("{} ({})", clearing.phrase(), clearing.status)),
    }
}

impl Alerts {
    fn tell(&self, news: AlertNews) {
        self.listener.iter().zip([news]).for_each(|(listener, news)| drop(listener.send(news)));
    }

    fn end(&mut self, call: CallId, ending: Ending) {
        self.lines.remove(&call);
        self.tell(AlertNews::Ended(call, ending));
    }

    pub(super) fn handle_unanswered(&mut self, call: CallId, clearing: Clearing) {
        match &mut self.placing {
            Some(refusal) => *refusal = Some(clearing),
            None => self.end(call, ending_of(clearing)),
        }
    }

    pub(super) fn handle_released(&mut self, id: ChannelId) {
        self.calls.remove(&id).into_iter().for_each(|call| self.end(call, Ending::Cleared));
    }
}

/// The phones and trunks that `number` leads to. `name@host` goes to the trunk that has this name or host.
pub(crate) fn ways_to(settings: &Settings, number: &str) -> VecDeque<Step> {
    let by_host = number.split_once('@').and_then(|(user, host)| {
        let is_it = |trunk: &crate::config::sip::Trunk| {
            trunk.name == host || trunk.address == host || trunk.host_and_port().is_some_and(|(own, _)| own == host)
        };
        let target = dial_plan::Target::Trunks(vec![TrunkId(settings.sip.trunk.iter().position(is_it)?)]);
        Some(VecDeque::from([Step { target, number: user.to_owned(), ring_s: None }]))
    });
    let routed = || settings.dial_plan.route(number, Origin::Api).ok().filter(|_| !number.contains('@'));
    let mut steps = by_host.or_else(|| Some(routed()?.steps)).unwrap_or_default();
    steps.retain(|step| matches!(step.target, dial_plan::Target::Phones(_) | dial_plan::Target::Trunks(_)));
    steps
}

impl Engine {
    /// With `None`, alerting is told no more. So the calls that a stop ends cost nobody an attempt.
    pub(crate) fn report_alerts_to(&mut self, listener: Option<UnboundedSender<AlertNews>>) {
        (self.switch.alerts.listener, self.switch.alerts.listening_since) = (listener, tocsin_media::now());
    }

    pub(crate) fn obey_alerting(&mut self, order: AlertOrder) {
        match order {
            AlertOrder::Dial(call, number, caller, record) => self.place_alert_call(call, &number, caller, record),
            AlertOrder::OpenRadio(call, number) => self.open_radio_for_alert(call, &number),
            AlertOrder::Play(call, items, keys) => self.play_alert(call, items, keys),
            AlertOrder::Join(call, room) => {
                if let Some(Line::Up(id)) = self.switch.alerts.lines.get(&call).cloned()
                    && self.enter_conference(id, &room).is_err()
                {
                    self.hang_up_channel(id, Clearing::UNAVAILABLE);
                }
            }
            AlertOrder::HangUp(call) => self.hang_up_alert_call(call),
        }
    }

    fn hang_up_alert_call(&mut self, call: CallId) {
        match self.switch.alerts.lines.get(&call).cloned() {
            Some(Line::Ringing(hunt, _)) => {
                self.abandon(hunt);
                self.switch.alerts.end(call, Ending::Cleared);
            }
            // The last of the prompt is still in the phone's buffer.
            Some(Line::Up(id)) => self.channel(id).leave_at = Some(tocsin_media::now() + SECOND / 5),
            Some(Line::Room(_)) => self.switch.alerts.end(call, Ending::Cleared),
            None => {}
        }
    }

    fn place_alert_call(&mut self, call: CallId, number: &str, caller: [String; 3], record: bool) {
        let steps = ways_to(&self.shared.settings, number);
        if steps.is_empty() {
            return self.switch.alerts.end(call, Ending::Failed("the dial plan has no way to it".into()));
        }
        let is_down = |step: &Step| match &step.target {
            dial_plan::Target::Trunks(trunks) => !trunks.iter().any(|trunk| self.is_trunk_up(*trunk)),
            _ => false,
        };
        if tocsin_media::now() < self.switch.alerts.listening_since + WARMING_UP && steps.iter().all(is_down) {
            return self.switch.alerts.end(call, Ending::NoRoom);
        }
        let Ok(shard) = self.admit_despite_drain() else { return self.switch.alerts.end(call, Ending::NoRoom) };
        let [number, name, host] = caller.map(|text| Some(text).filter(|text| !text.is_empty()));
        let mut shown = Caller::new(number.or(Some(CALLED.into())));
        (shown.name, shown.host) = (name, host);
        let mut hunt = Hunt::new(shown, shard, steps);
        hunt.alert = Some(call);
        self.switch.alerts.placing = Some(None);
        let refused = self.totals.refused;
        let hunt = self.start_hunt(hunt);
        if let Some(clearing) = self.switch.alerts.placing.take().flatten() {
            // There is no timeslot, or no port.
            let has_no_room = clearing.cause == 34 || self.totals.refused > refused;
            self.switch.alerts.end(call, if has_no_room { Ending::NoRoom } else { ending_of(clearing) });
        } else if self.switch.hunts.contains_key(&hunt) {
            self.switch.alerts.lines.insert(call, Line::Ringing(hunt, record));
        }
    }

    fn open_radio_for_alert(&mut self, call: CallId, number: &str) {
        let route = self.shared.settings.dial_plan.route(number, Origin::Api).unwrap_or_default();
        let Some(Step { target: dial_plan::Target::Conference(name), .. }) = route.steps.front() else {
            return self.place_alert_call(call, number, Default::default(), false);
        };
        match self.conferences.iter().find(|(_, it)| it.name == *name && it.sitting.is_some()) {
            Some((id, _)) => {
                self.switch.alerts.lines.insert(call, Line::Room(id.clone()));
                self.switch.alerts.tell(AlertNews::Answered(call, None));
            }
            None => self.switch.alerts.end(call, Ending::Failed(format!("the conference {name} has no members"))),
        }
    }

    pub(super) fn handle_alert_answered(&mut self, call: CallId, id: ChannelId) {
        let was = self.switch.alerts.lines.insert(call, Line::Up(id));
        self.switch.alerts.calls.insert(id, call);
        let key = self.open_call_from(id, Some(CALLED.into()));
        let recording = self.recording_of(key, matches!(was, Some(Line::Ringing(_, true))));
        self.pick_up(id);
        self.switch.alerts.tell(AlertNews::Answered(call, recording));
    }

    /// Answers a call that the dial plan sends to alerting.
    pub(super) fn take_alert_call(&mut self, id: ChannelId, flow: Flow, called: &str) {
        if self.switch.alerts.listener.is_none() {
            return self.hang_up_channel(id, Clearing::UNAVAILABLE);
        }
        self.play_comfort(id, None);
        self.pick_up(id);
        let (caller, alerts) = (self.channel(id).party.number.clone().unwrap_or_default(), &mut self.switch.alerts);
        alerts.taken += 1;
        let call = CallId(INCOMING + alerts.taken);
        alerts.lines.insert(call, Line::Up(id));
        alerts.calls.insert(id, call);
        alerts.unannounced.push((id, AlertNews::Called(call, flow, caller, called.to_owned())));
    }

    fn play_alert(&mut self, call: CallId, items: Vec<Item>, keys: Option<Keys>) {
        let target = match self.switch.alerts.lines.get(&call) {
            Some(Line::Up(id)) => Target::Leg(self.legs[&self.switch.channels[id].leg].name.clone()),
            Some(Line::Room(id)) => Target::Conference(id.clone()),
            Some(Line::Ringing(..)) | None => return,
        };
        let collect = keys.map(|keys| Collect::new(keys.most, keys.timeout_s * 1000, keys.is_secret));
        match self.prompt(&target, Prompt { playback: Playback::new(RATE, items), barge_in: keys.is_some(), collect }) {
            Ok((prompt, _)) => drop(self.switch.alerts.prompts.insert(prompt, call)),
            Err(refusal) => {
                tracing::warn!("an alert cannot be played: {refusal}");
                self.hang_up_alert_call(call);
            }
        }
    }

    pub(in crate::engine) fn tell_alerting_of_prompt(&mut self, outcome: &Outcome) {
        let alerts = &mut self.switch.alerts;
        let Some(call) = alerts.prompts.remove(&outcome.id) else { return };
        match outcome.reason {
            "hung_up" | "stopped" | "replaced" => alerts.spoiled.push(call),
            _ => alerts.tell(AlertNews::Played(call, outcome.digits.clone().unwrap_or_default())),
        }
    }

    pub(in crate::engine) fn tell_alerting_of_five_tone(&self, leg: tocsin_media::LegId, code: &str) {
        if let Some(label) = &self.legs[&leg].label {
            self.tell_alerting_of_code(label, code);
        }
    }

    pub(in crate::engine) fn tell_alerting_of_code(&self, label: &str, code: &str) {
        self.switch.alerts.tell(AlertNews::FiveTone(label.to_owned(), code.to_owned()));
    }

    pub(super) fn time_out_alerts(&mut self) {
        std::mem::take(&mut self.switch.alerts.spoiled).into_iter().for_each(|call| self.hang_up_alert_call(call));
        for (id, news) in std::mem::take(&mut self.switch.alerts.unannounced) {
            if self.has_media(id) {
                self.switch.alerts.tell(news);
            } else if self.switch.channels.contains_key(&id) {
                self.switch.alerts.unannounced.push((id, news));
            }
        }
        let members = self.conferences.values().flat_map(|conference| &conference.members);
        let channels = members.filter_map(|leg| self.switch.owners.get(leg));
        let reserved = channels.filter(|id| !self.switch.alerts.calls.contains_key(*id)).count();
        if std::mem::replace(&mut self.switch.alerts.reserved, reserved) != reserved {
            self.switch.alerts.tell(AlertNews::Reserved(reserved));
        }
    }
}

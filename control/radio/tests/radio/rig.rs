//! Two consoles on three channels, with stations that take a second to send a call.

use serde_json::{Value, json};
use tocsin_radio::*;

pub(crate) const NORTH: ChannelId = ChannelId(0);
pub(crate) const SOUTH: ChannelId = ChannelId(1);
pub(crate) const DEPOT: ChannelId = ChannelId(2);
pub(crate) const ONE: ConsoleId = ConsoleId(0);
pub(crate) const TWO: ConsoleId = ConsoleId(1);
const NAMES: [&str; 3] = ["north", "south", "depot"];
const STEP: Nanos = SECOND / 10;

/// The usual plan, with `changes`.
pub(crate) fn plan(changes: Value) -> Result<Plan, Vec<String>> {
    let mut draft = json!({
        "name": "day",
        "channels": ["north", "south"],
        "receive": {"individual": "47ККК3X XXXXXXX", "group": 470003, "emergency": "47ккк5Х", "acknowledgement": 471116},
        "send": {"call": "48KKK8", "acknowledgement": "49KKK8"},
        "subscribers": [
            {"number": 123, "name": "Bus", "direction": 1},
            {"number": 124, "name": "Van", "channels": "south"},
            {"number": 7, "name": "Chief", "direction": 3},
        ],
        "fixed": [{"key": 4, "name": "Repeater", "code": "6655673", "channels": ["south"]}],
    });
    draft.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    serde_json::from_value::<Draft>(draft).unwrap().check(&NAMES.map(|name| Air::new(name, "0123456789GBCDF".chars())))
}

pub(crate) struct Rig {
    pub(crate) dispatch: Dispatch,
    pub(crate) now: Nanos,
    /// With their times.
    pub(crate) log: Vec<(Nanos, Command)>,
    sending: Vec<(Nanos, ChannelId)>,
}

impl Rig {
    pub(crate) fn new() -> Self {
        Self::with(json!({}), &["one", "two"])
    }

    pub(crate) fn with(changes: Value, consoles: &[&str]) -> Self {
        let night = json!({"name": "night", "channels": "depot", "subscribers": [], "fixed": []});
        let plans = vec![plan(changes).unwrap(), plan(night).unwrap()];
        let mut dispatch = Dispatch::new(NAMES.map(String::from), plans, 60 * SECOND);
        for name in consoles {
            dispatch.add_console((*name).into(), vec![0, 1]);
        }
        [NORTH, SOUTH, DEPOT].into_iter().for_each(|channel| dispatch.set_link(0, channel, true));
        Self { dispatch, now: 1000 * SECOND, log: Vec::new(), sending: Vec::new() }
    }

    pub(crate) fn with_dispatch(&mut self, act: impl FnOnce(&mut Dispatch, Nanos)) {
        act(&mut self.dispatch, self.now);
        while let Some(command) = self.dispatch.poll_command() {
            if let Command::Send { channel, .. } = command {
                assert!(self.sending.iter().all(|(_, busy)| *busy != channel), "two calls at once");
                self.sending.push((self.now + SECOND, channel));
            }
            self.log.push((self.now, command));
        }
    }

    pub(crate) fn pass(&mut self, seconds: f64) {
        for _ in 0..(seconds * 10.0).round() as u32 {
            self.now += STEP;
            for (_, channel) in self.sending.extract_if(.., |(end, _)| *end <= self.now).collect::<Vec<_>>() {
                self.with_dispatch(|dispatch, now| dispatch.handle_sent(now, channel));
            }
            self.with_dispatch(Dispatch::handle_timeout);
        }
    }

    pub(crate) fn hear(&mut self, channel: ChannelId, code: &str) {
        self.with_dispatch(|it, now| {
            it.handle_heard(now, channel, Heard::new(code, now - 4 * STEP, now, now / 1_000_000))
        });
    }

    pub(crate) fn carrier(&mut self, channel: ChannelId, is_on: bool) {
        self.with_dispatch(|dispatch, now| dispatch.set_carrier(now, channel, is_on));
    }

    pub(crate) fn act(&mut self, console: ConsoleId, action: Action) {
        self.with_dispatch(|dispatch, now| dispatch.handle_action(now, console, &action));
    }

    pub(crate) fn choose(&mut self, console: ConsoleId, number: &str) {
        self.act(console, Action::Choose { number: number.into() });
    }

    pub(crate) fn open(&mut self, console: ConsoleId, channel: &str) {
        self.act(console, Action::Open { channel: channel.into() });
    }

    /// Its mode, its subscriber, and after a bar its unanswered calls, with `!` for an emergency.
    pub(crate) fn shows(&self, console: ConsoleId) -> String {
        let view = self.dispatch.view(console);
        let rows =
            view.unanswered.iter().map(|row| format!(" {}{}", row.party.number, if row.emergency { "!" } else { "" }));
        let subscriber = view.subscriber.as_ref().map(|party| format!(" {party}")).unwrap_or_default();
        format!("{}{subscriber} |{}", view.mode, rows.collect::<String>())
    }

    /// The calls that have gone out.
    pub(crate) fn sent(&self) -> Vec<String> {
        let sent = self.log.iter().filter_map(|(_, command)| match command {
            Command::Send { channel, code, .. } => Some(format!("{} {code}", NAMES[channel.0])),
            _ => None,
        });
        sent.collect()
    }

    /// The last thing that the console was refused.
    pub(crate) fn refusal(&self, console: ConsoleId) -> &str {
        let mut refusals = self.log.iter().filter_map(|(_, command)| match command {
            Command::Cue(to, Cue::Refused(why)) if *to == console => Some(why.as_str()),
            _ => None,
        });
        refusals.next_back().unwrap_or_default()
    }

    pub(crate) fn state(&self, channel: ChannelId) -> ChannelState {
        self.dispatch.channel_view(channel).state
    }
}

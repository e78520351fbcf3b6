//! All channels and consoles of a centre.

mod hearing;
mod keys;
mod saving;
mod settling;
mod showing;

use std::collections::{BTreeSet, VecDeque};

use serde::Serialize;

pub use self::hearing::Heard;
pub use self::keys::Action;
pub use self::saving::Saved;
use crate::channel::Channel;
use crate::console::{Console, Mode};
use crate::{ChannelId, ConsoleId, Kind, Nanos, Party, Plan, Speaker};

/// Something for a dispatcher to hear or read once.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "cue", content = "text", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Cue {
    /// The low tone, and why.
    Refused(String),
    /// One of the beeps before a session ends.
    Warning,
    /// A group call.
    Group,
    /// The subscriber's radio has acknowledged, or another subscriber has joined.
    Connected,
    /// The name and the code of a fixed call that is going out.
    Fixed(String),
}

/// What to do, or to tell of.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's comment covers its fields")]
pub enum Command {
    /// Send a call, and then say [`Dispatch::handle_sent`].
    Send { channel: ChannelId, code: String, to: Option<Party> },
    /// Sound or show this at a console.
    Cue(ConsoleId, Cue),
    /// A call has come in.
    Called { channel: ChannelId, kind: Kind, code: String, from: Option<Party> },
    /// A console has answered a subscriber's call.
    Taken { console: ConsoleId, from: Party, is_emergency: bool },
    /// A speaker has transmitted for too long, and was cut off.
    TimedOut(ChannelId, Speaker),
    /// The channel's state or speaker has changed.
    Channel(ChannelId),
    /// The console's [view](Dispatch::view), or the channels that it hears, have changed.
    Console(ConsoleId),
    /// What [`Dispatch::saved`] gives has changed.
    Save,
}

/// Channels start without a link, and consoles with the first of their plans.
#[derive(Debug)]
pub struct Dispatch {
    plans: Vec<Plan>,
    channels: Vec<Channel>,
    consoles: Vec<Console>,
    longest_transmission: Nanos,
    now: Nanos,
    commands: VecDeque<Command>,
    changed_channels: BTreeSet<ChannelId>,
    changed_consoles: BTreeSet<ConsoleId>,
    is_unsaved: bool,
}

impl Dispatch {
    /// A transmission ends after `longest_transmission`, and a carrier that lasts so long counts as jammed.
    pub fn new(channels: impl IntoIterator<Item = String>, plans: Vec<Plan>, longest_transmission: Nanos) -> Self {
        Self {
            plans,
            channels: channels.into_iter().map(Channel::new).collect(),
            consoles: Vec::new(),
            longest_transmission,
            now: 0,
            commands: VecDeque::new(),
            changed_channels: BTreeSet::new(),
            changed_consoles: BTreeSet::new(),
            is_unsaved: false,
        }
    }

    /// `plans` are places in the list of plans, and there is at least one.
    pub fn add_console(&mut self, name: String, plans: Vec<usize>) -> ConsoleId {
        self.consoles.push(Console { name, plan: plans[0], plans, ..Console::default() });
        ConsoleId(self.consoles.len() - 1)
    }

    /// Takes the same plans with other directories.
    pub fn replace_plans(&mut self, plans: Vec<Plan>) {
        assert_eq!(plans.len(), self.plans.len(), "consoles name their plans by place");
        self.plans = plans;
    }

    /// The next thing to do. Take all after each other call.
    pub fn poll_command(&mut self) -> Option<Command> {
        (self.commands.pop_front())
            .or_else(|| self.changed_channels.pop_first().map(Command::Channel))
            .or_else(|| self.changed_consoles.pop_first().map(Command::Console))
            .or_else(|| std::mem::take(&mut self.is_unsaved).then_some(Command::Save))
    }

    /// Whether the station can be reached.
    pub fn set_link(&mut self, now: Nanos, id: ChannelId, has_link: bool) {
        if self.channels[id.0].has_link != has_link {
            self.change_channel(now, id, |channel| channel.has_link = has_link);
        }
    }

    /// A channel that is out of service neither transmits nor takes calls.
    pub fn set_disabled(&mut self, now: Nanos, id: ChannelId, is_disabled: bool) {
        self.is_unsaved = true;
        self.change_channel(now, id, |channel| channel.is_disabled = is_disabled);
    }

    /// Whether the station receives.
    pub fn set_carrier(&mut self, now: Nanos, id: ChannelId, is_on: bool) {
        self.change_channel(now, id, |channel| {
            (channel.carrier, channel.active_at, channel.is_jammed) = (is_on.then_some(now), now, false);
        });
    }

    /// Whether somebody talks in the conference that the channel is patched into.
    pub fn set_patch_talks(&mut self, now: Nanos, id: ChannelId, talks: bool) {
        self.change_channel(now, id, |channel| channel.patch_talks = talks);
    }

    /// The call of a [`Command::Send`] has gone out, or cannot.
    pub fn handle_sent(&mut self, now: Nanos, id: ChannelId) {
        self.change_channel(now, id, Channel::handle_sent);
    }

    /// Nobody is at the console any more. It still takes calls.
    pub fn handle_left(&mut self, now: Nanos, id: ConsoleId) {
        self.now = now;
        if matches!(self.consoles[id.0].mode, Mode::Session(_) | Mode::Calling(_)) {
            self.set_mode(id, Mode::Idle);
        }
        self.handle_timeout(now);
    }

    fn change_channel(&mut self, now: Nanos, id: ChannelId, change: impl FnOnce(&mut Channel)) {
        change(&mut self.channels[id.0]);
        self.touch(id);
        self.handle_timeout(now);
    }

    fn touch(&mut self, channel: ChannelId) {
        self.changed_channels.insert(channel);
        let consoles = self.consoles.iter().enumerate().filter(|(_, it)| it.covers(&self.plans[it.plan], channel));
        self.changed_consoles.extend(consoles.map(|(index, _)| ConsoleId(index)));
    }

    fn cue(&mut self, id: ConsoleId, cue: Cue) {
        self.commands.push_back(Command::Cue(id, cue));
    }

    /// Leaving a mode ends what was going out in it.
    fn set_mode(&mut self, id: ConsoleId, mode: Mode) {
        self.unkey(id);
        match std::mem::replace(&mut self.consoles[id.0].mode, mode) {
            Mode::Calling(_) => self.channels.iter_mut().for_each(|channel| channel.withdraw_calls_of(id)),
            Mode::Session(session) => {
                for (other, row) in session.owed {
                    self.consoles[other.0].unanswered.add(row, usize::MAX);
                    self.changed_consoles.insert(other);
                    self.is_unsaved = true;
                }
            }
            _ => {}
        }
        self.changed_consoles.insert(id);
    }

    fn keyed_by(&self, id: ConsoleId) -> impl Iterator<Item = ChannelId> {
        (0..self.channels.len()).filter(move |index| self.channels[*index].console() == Some(id)).map(ChannelId)
    }

    fn unkey(&mut self, id: ConsoleId) {
        self.keyed_by(id).collect::<Vec<_>>().into_iter().for_each(|channel| self.set_speaker(channel, None));
    }

    fn set_speaker(&mut self, id: ChannelId, speaker: Option<Speaker>) {
        let channel = &mut self.channels[id.0];
        (channel.speaker, channel.active_at) = (speaker.map(|speaker| (speaker, self.now)), self.now);
        self.touch(id);
    }

    /// Takes a routine transmission off the channel.
    fn make_way(&mut self, id: ChannelId) {
        if let Some(console) = self.channels[id.0].console().filter(|console| !self.consoles[console.0].is_urgent()) {
            self.unkey(console);
            self.cue(console, Cue::Refused(format!("An emergency has taken {}.", self.channels[id.0].name)));
        }
    }
}

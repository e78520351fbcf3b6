//! What can be asked of the channels and consoles.

use std::cmp::Reverse;

use super::Dispatch;
use crate::console::Mode;
use crate::unanswered::Row;
use crate::{ChannelId, ChannelView, ConsoleId, ConsoleView, MILLISECOND, Party, Plan, Speaker, Waiting};

impl Dispatch {
    /// Whose voice the channel transmits.
    pub fn speaker(&self, id: ChannelId) -> Option<Speaker> {
        self.channels[id.0].speaker.map(|(speaker, _)| speaker)
    }

    /// The subscriber that a console is in touch with on the channel. That of its speaker goes first.
    pub fn party_on(&self, id: ChannelId) -> Option<&Party> {
        let speaker = self.channels[id.0].console().map(|console| &self.consoles[console.0]);
        let mut consoles = speaker.into_iter().chain(self.consoles.iter().filter(|_| speaker.is_none()));
        let console = consoles.find(|console| match &console.mode {
            Mode::Session(session) => session.is_personal && session.channels.contains(&id),
            Mode::Ringing(_) | Mode::Emergency => console.heard_on.contains(&id),
            _ => false,
        });
        console?.current.as_ref().filter(|party| !party.number.is_empty())
    }

    /// The plan that the console works with.
    pub fn plan(&self, id: ConsoleId) -> &Plan {
        &self.plans[self.consoles[id.0].plan]
    }

    /// The channels that the console hears.
    pub fn hears(&self, id: ConsoleId) -> Vec<ChannelId> {
        let mut channels = self.consoles[id.0].channels(self.plan(id));
        channels.retain(|channel| !self.channels[channel.0].is_disabled);
        channels
    }

    /// The channel's tile.
    pub fn channel_view(&self, id: ChannelId) -> ChannelView {
        let channel = &self.channels[id.0];
        ChannelView {
            name: channel.name.clone(),
            state: channel.state(),
            console: channel.console().map(|console| self.consoles[console.0].name.clone()),
            tones: channel.is_sending(),
            jammed: channel.is_jammed && !channel.is_disabled,
        }
    }

    /// The console's display.
    pub fn view(&self, id: ConsoleId) -> ConsoleView {
        let (console, plan) = (&self.consoles[id.0], self.plan(id));
        let session = console.session();
        let is_ringing = |row: &Row| matches!(console.mode, Mode::Ringing(_)) && console.is_with(&row.party.number);
        let mut rows: Vec<&Row> = console.unanswered.rows().iter().filter(|row| !is_ringing(row)).collect();
        rows.sort_by_key(|row| (!row.is_emergency).then_some(Reverse(row.unix_ms)));
        let limited = session.filter(|session| !session.is_urgent);
        ConsoleView {
            name: console.name.clone(),
            plan: plan.name.clone(),
            mode: match console.mode {
                Mode::Idle => "idle",
                Mode::Ringing(_) => "ringing",
                Mode::Missed => "missed",
                Mode::Group(_) => "group",
                Mode::Emergency => "emergency",
                Mode::Calling(_) => "calling",
                Mode::Session(_) => "session",
            },
            subscriber: console.current.clone(),
            personal: session.is_some_and(|session| session.is_personal),
            urgent: console.is_urgent(),
            talks_on: self.names(&self.talks_on(id)),
            joined: session.map(|session| session.joined.clone()).unwrap_or_default(),
            left_ms: limited.map(|session| (session.began + plan.session).saturating_sub(self.now) / MILLISECOND),
            closing: session.is_some_and(|session| session.warnings > 0),
            transmitting: self.keyed_by(id).next().is_some(),
            unanswered: rows.into_iter().map(|row| self.waiting(row)).collect(),
            channels: console.channels(plan).into_iter().map(|channel| self.channel_view(channel)).collect(),
        }
    }

    pub(super) fn waiting(&self, row: &Row) -> Waiting {
        Waiting {
            party: row.party.clone(),
            emergency: row.is_emergency,
            code: row.code.clone(),
            channels: self.names(&row.channels),
            at_ms: row.unix_ms,
            calls: row.calls,
        }
    }

    fn names(&self, channels: &[ChannelId]) -> Vec<String> {
        channels.iter().map(|id| self.channels[id.0].name.clone()).collect()
    }
}

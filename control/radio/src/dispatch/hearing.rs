//! What a call that comes in does at each console.

use super::{Command, Cue, Dispatch};
use crate::channel::Tones;
use crate::console::{Console, Mode};
use crate::unanswered::{Row, include};
use crate::{ChannelId, ConsoleId, Kind, MILLISECOND, Nanos, Party};

/// The same call on two channels within this time is one radio, heard by two stations.
const ECHO: Nanos = 700 * MILLISECOND;
const MAX_JOINED: usize = 100;

/// One group of tones.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Heard<'a> {
    code: &'a str,
    began: Nanos,
    ended: Nanos,
    unix_ms: u64,
}

impl<'a> Heard<'a> {
    /// `unix_ms` is the time of day to show for it.
    pub fn new(code: &'a str, began: Nanos, ended: Nanos, unix_ms: u64) -> Self {
        Self { code, began, ended, unix_ms }
    }
}

/// A call, as one plan reads it.
struct Call {
    plan: usize,
    kind: Kind,
    party: Party,
    code: String,
}

impl Dispatch {
    /// The station has heard a group of tones.
    pub fn handle_heard(&mut self, now: Nanos, channel: ChannelId, heard: Heard<'_>) {
        self.now = now;
        if self.channels[channel.0].is_disabled {
            return;
        }
        let groups = self.channels[channel.0].hear_group(heard.code, heard.began, heard.ended);
        let mut told: Vec<(Kind, String)> = Vec::new();
        for (id, call) in self.recipients(channel, &groups.iter().map(String::as_str).collect::<Vec<_>>()) {
            let Console { latest, unanswered, .. } = &mut self.consoles[id.0];
            let is_safe =
                call.kind != Kind::Emergency || unanswered.get(&call.party.number).is_some_and(|it| it.is_emergency);
            let is_echo = is_safe && latest.0 == call.code && now < latest.1 + ECHO && latest.2 != Some(channel);
            if !is_echo {
                *latest = (call.code.clone(), now, Some(channel));
            }
            if !told.contains(&(call.kind, call.code.clone())) {
                told.push((call.kind, call.code.clone()));
                self.tell_of(channel, &call);
            }
            if is_echo {
                self.add_channel(id, channel, &call);
            } else {
                self.acknowledge(channel, &call);
                self.deliver(id, channel, call, heard.unix_ms);
            }
            self.changed_consoles.insert(id);
        }
        self.handle_timeout(now);
    }

    /// An emergency that no console's present plan takes goes to those that have another plan for it.
    fn recipients(&self, channel: ChannelId, groups: &[&str]) -> Vec<(ConsoleId, Call)> {
        let read = |index: usize| {
            let plan = Some(&self.plans[index]).filter(|plan| plan.channels.contains(&channel))?;
            let (kind, number, code) = plan.recognise(groups)?;
            Some(Call { plan: index, kind, party: plan.party(&number), code })
        };
        let consoles = || (0..).map(ConsoleId).zip(&self.consoles);
        let mut calls: Vec<_> = consoles().filter_map(|(id, console)| Some((id, read(console.plan)?))).collect();
        if calls.iter().all(|(_, call)| call.kind != Kind::Emergency) {
            let emergency = |plan: &usize| read(*plan).filter(|call| call.kind == Kind::Emergency);
            let others = consoles().filter(|(id, _)| calls.iter().all(|(taken, _)| taken != id));
            let others = others.filter_map(|(id, console)| Some((id, console.plans.iter().find_map(emergency)?)));
            calls.extend(others.collect::<Vec<_>>());
        }
        calls
    }

    fn tell_of(&mut self, channel: ChannelId, call: &Call) {
        let from = Some(call.party.clone()).filter(|party| !party.number.is_empty());
        self.commands.push_back(Command::Called { channel, kind: call.kind, code: call.code.clone(), from });
        if call.kind == Kind::Emergency {
            self.make_way(channel);
            // The conference is heard again after its next pause.
            self.channels[channel.0].patch_talks = false;
        }
    }

    /// However many consoles take the call, the channel queues one answer.
    fn acknowledge(&mut self, channel: ChannelId, Call { plan, kind, party, .. }: &Call) {
        let template = self.plans[*plan].acknowledgement.as_ref();
        let template = template.filter(|_| matches!(kind, Kind::Individual | Kind::Emergency));
        if let Some(code) = template.and_then(|template| template.fill(&party.number)) {
            let to = Some(party.clone()).filter(|party| !party.number.is_empty());
            let tones = Tones { code, is_urgent: *kind == Kind::Emergency, since: self.now, by: None, to };
            self.channels[channel.0].enqueue(tones);
        }
    }

    fn add_channel(&mut self, id: ConsoleId, channel: ChannelId, call: &Call) {
        let console = &mut self.consoles[id.0];
        if call.kind != Kind::Group {
            console.unanswered.add_channel(&call.party.number, channel);
            self.is_unsaved = true;
        }
        if console.is_with(&call.party.number) {
            include(&mut console.heard_on, channel);
        }
        match &mut console.mode {
            Mode::Group(channels) if call.kind == Kind::Group => include(channels, channel),
            Mode::Session(session) if call.kind == Kind::Acknowledgement && session.began == console.latest.1 => {
                include(&mut session.channels, channel)
            }
            _ => {}
        }
    }

    fn deliver(&mut self, id: ConsoleId, channel: ChannelId, Call { kind, party, code, .. }: Call, unix_ms: u64) {
        let console = &mut self.consoles[id.0];
        let (plan, is_current) = (&self.plans[console.plan], console.is_with(&party.number));
        // One without an address can only be told from another console's by its channel.
        let is_expected = if party.number.is_empty() { console.called_on.contains(&channel) } else { is_current };
        match (kind, &mut console.mode) {
            (Kind::Acknowledgement, Mode::Calling(_)) if is_expected => {
                console.heard_on = vec![channel];
                self.begin_session(id, vec![channel], true);
                self.cue(id, Cue::Connected);
            }
            (Kind::Acknowledgement, _) => {}
            (Kind::Group, mode) => {
                match mode {
                    Mode::Session(session) if !session.is_urgent => include(&mut session.channels, channel),
                    Mode::Session(_) | Mode::Emergency | Mode::Calling(_) => {}
                    _ => *mode = Mode::Group(vec![channel]),
                }
                self.cue(id, Cue::Group);
            }
            (Kind::Individual, Mode::Session(session)) => {
                include(&mut session.channels, channel);
                if !(is_current && session.is_personal) && session.joined.len() < MAX_JOINED {
                    include(&mut session.joined, party);
                }
                self.cue(id, Cue::Connected);
            }
            (Kind::Individual | Kind::Emergency, mode) => {
                let is_emergency = kind == Kind::Emergency;
                let rings = !is_emergency && !matches!(mode, Mode::Emergency | Mode::Calling(_));
                if rings {
                    *mode = Mode::Ringing(self.now + plan.ring);
                    (console.current, console.heard_on) = (Some(party.clone()), vec![channel]);
                }
                let row = Row { party, is_emergency, code, channels: vec![channel], unix_ms, calls: 1 };
                console.unanswered.add(row, plan.max_unanswered);
                self.is_unsaved = true;
            }
        }
    }
}

//! What a dispatcher does.

use serde::Deserialize;

use super::{Command, Cue, Dispatch};
use crate::channel::Tones;
use crate::console::{Mode, Session};
use crate::plan::address;
use crate::unanswered::{Row, include};
use crate::{ChannelId, ConsoleId, Nanos, Speaker};

const EMERGENCY_FIRST: &str = "Take the emergency first.";

/// Something pressed at a console.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(tag = "do", rename_all = "snake_case", deny_unknown_fields)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's comment covers its fields")]
pub enum Action {
    /// Push-to-talk goes down, which also answers a call.
    Press,
    /// It comes up.
    Release,
    /// Answers the call on display, without transmitting.
    Answer,
    /// Makes a subscriber the current one. One with an emergency is answered at once.
    Choose { number: String },
    /// Calls the current subscriber.
    Call,
    /// Sends one of the ten fixed calls.
    Fixed { key: u8 },
    /// Ends a session or a call, or rejects one that rings.
    Cancel,
    /// Strikes a routine call off the list.
    Dismiss { number: String },
    /// Begins a session on a channel, adds it to the session, or takes it out.
    Open { channel: String },
    /// Changes to another plan.
    Configure { plan: String },
}

impl Dispatch {
    /// What cannot be done gives a [`Cue::Refused`].
    pub fn handle_action(&mut self, now: Nanos, id: ConsoleId, action: &Action) {
        self.now = now;
        let outcome = match action {
            Action::Press => self.press(id),
            Action::Release => {
                self.unkey(id);
                Ok(())
            }
            Action::Answer => self.answer(id),
            Action::Choose { number } => self.choose(id, number),
            Action::Call => self.call(id),
            Action::Fixed { key } => self.send_fixed(id, *key),
            Action::Cancel => self.cancel(id),
            Action::Dismiss { number } => self.dismiss(id, number),
            Action::Open { channel } => self.open(id, channel),
            Action::Configure { plan } => self.configure(id, plan),
        };
        outcome.err().into_iter().for_each(|why| self.cue(id, Cue::Refused(why)));
        self.changed_consoles.insert(id);
        self.handle_timeout(now);
    }

    /// The channels that push-to-talk would key.
    pub(super) fn talks_on(&self, id: ConsoleId) -> Vec<ChannelId> {
        let console = &self.consoles[id.0];
        let plan = &self.plans[console.plan];
        match &console.mode {
            Mode::Session(Session { channels, .. }) | Mode::Group(channels) => channels.clone(),
            Mode::Ringing(_) | Mode::Emergency => console.heard_on.clone(),
            // Without signalling there is no other way to begin.
            Mode::Idle if plan.receive.is_empty() && plan.call.is_none() => plan.channels.clone(),
            Mode::Idle | Mode::Missed | Mode::Calling(_) => Vec::new(),
        }
    }

    /// Those of `channels` that `id` can transmit on, or why there is none.
    fn free(&self, id: ConsoleId, channels: &[ChannelId], is_urgent: bool) -> Result<Vec<ChannelId>, String> {
        let obstacle = |channel: &ChannelId| {
            let channel = &self.channels[channel.0];
            match channel.console().filter(|holder| *holder != id).map(|holder| &self.consoles[holder.0]) {
                _ if channel.is_disabled => Some(format!("{} is out of service.", channel.name)),
                _ if !channel.has_link => Some(format!("There is no link to {}.", channel.name)),
                Some(holder) if holder.is_urgent() || !is_urgent => {
                    Some(format!("{} is transmitting on {}.", holder.name, channel.name))
                }
                _ => None,
            }
        };
        let free: Vec<ChannelId> = channels.iter().copied().filter(|channel| obstacle(channel).is_none()).collect();
        match channels.iter().find_map(obstacle) {
            Some(why) if free.is_empty() => Err(why),
            _ => Ok(free),
        }
    }

    fn press(&mut self, id: ConsoleId) -> Result<(), String> {
        let (channels, mode) = (self.talks_on(id), &self.consoles[id.0].mode);
        match mode {
            // The time limit counts from the first press.
            Mode::Session(_) if self.keyed_by(id).next().is_some() => return Ok(()),
            Mode::Session(_) => self.take_calls(id),
            Mode::Emergency => self.answer(id)?,
            Mode::Calling(_) => return Err("The subscriber has not acknowledged yet.".into()),
            Mode::Missed => return Err("The call has rung out. Call back first.".into()),
            _ if channels.is_empty() => return Err("Call a subscriber or choose a channel first.".into()),
            // A call that cannot be spoken to is left for another console.
            _ => self.free(id, &channels, false).and_then(|_| self.answer(id))?,
        }
        for channel in self.free(id, &self.talks_on(id), self.consoles[id.0].is_urgent())? {
            self.make_way(channel);
            self.set_speaker(channel, Some(Speaker::Console(id)));
            self.settle_debts(id, Some(channel));
        }
        Ok(())
    }

    /// The emergencies of the session that were heard on `channel`, or all, are dealt with for good.
    fn settle_debts(&mut self, id: ConsoleId, channel: Option<ChannelId>) {
        let Mode::Session(Session { owed, .. }) = &mut self.consoles[id.0].mode else { return };
        let settled = owed.iter().filter(|(_, row)| channel.is_none_or(|channel| row.channels.contains(&channel)));
        let codes: Vec<String> = settled.map(|(_, row)| row.code.clone()).collect();
        owed.retain(|(_, row)| !codes.contains(&row.code));
        self.is_unsaved |= !codes.is_empty();
    }

    fn answer(&mut self, id: ConsoleId) -> Result<(), String> {
        let (channels, console) = (self.talks_on(id), &self.consoles[id.0]);
        if channels.is_empty() {
            return Err("There is no call to answer.".into());
        } else if console.session().is_none() {
            self.begin_session(id, channels, console.is_called());
        }
        Ok(())
    }

    pub(super) fn begin_session(&mut self, id: ConsoleId, channels: Vec<ChannelId>, is_personal: bool) {
        let session = Session {
            began: self.now,
            channels,
            is_urgent: false,
            is_personal,
            joined: Vec::new(),
            warnings: 0,
            owed: Vec::new(),
        };
        self.set_mode(id, Mode::Session(session));
        self.take_calls(id);
    }

    /// The calls of those in the session are answered, also at the other consoles that they reached.
    fn take_calls(&mut self, id: ConsoleId) {
        let console = &mut self.consoles[id.0];
        let Mode::Session(session) = &mut console.mode else { return };
        let partner = console.current.as_ref().filter(|_| session.is_personal);
        let own = partner.and_then(|party| console.unanswered.remove(|row| row.party.number == party.number));
        if let Some(row) = own.as_ref().filter(|row| row.is_emergency) {
            session.is_urgent = true;
            row.channels.iter().for_each(|channel| include(&mut session.channels, *channel));
        }
        let (channels, parties): (_, Vec<_>) =
            (session.channels.clone(), partner.into_iter().chain(&session.joined).cloned().collect());
        let is_answered = |row: &Row| match &own {
            Some(own) if row.is_emergency => {
                own.code == row.code && row.channels.iter().any(|it| own.channels.contains(it))
            }
            _ => {
                !row.is_emergency && parties.contains(&row.party) && row.channels.iter().any(|it| channels.contains(it))
            }
        };
        let mut owed: Vec<(ConsoleId, Row)> = own.iter().map(|row| (id, row.clone())).collect();
        for (index, other) in self.consoles.iter_mut().enumerate() {
            while let Some(row) = other.unanswered.remove(is_answered) {
                owed.push((ConsoleId(index), row));
                self.changed_consoles.insert(ConsoleId(index));
                self.is_unsaved = true;
            }
        }
        if let Mode::Session(session) = &mut self.consoles[id.0].mode {
            session.owed.extend(owed.into_iter().filter(|(_, row)| row.is_emergency));
        }
        if let Some(Row { party, is_emergency, .. }) = own {
            self.commands.push_back(Command::Taken { console: id, from: party, is_emergency });
            self.is_unsaved = true;
        }
    }

    fn choose(&mut self, id: ConsoleId, typed: &str) -> Result<(), String> {
        let console = &self.consoles[id.0];
        let plan = &self.plans[console.plan];
        let number = console.unanswered.get(typed).map(|_| typed.to_owned()).or_else(|| address(typed, plan.digits));
        let number = number.ok_or_else(|| format!("A subscriber's number has {} digits.", plan.digits))?;
        let row = console.unanswered.get(&number).cloned();
        let is_emergency = row.as_ref().is_some_and(|row| row.is_emergency);
        let is_engaged = console.is_called() || console.session().is_some_and(|session| session.is_personal);
        if !is_emergency && is_engaged && console.is_with(&number) {
            return Ok(());
        } else if !is_emergency && console.unanswered.first_emergency().is_some() {
            return Err(EMERGENCY_FIRST.into());
        }
        let (party, channels) = row.map_or_else(|| (plan.party(&number), Vec::new()), |row| (row.party, row.channels));
        self.set_mode(id, Mode::Idle);
        (self.consoles[id.0].current, self.consoles[id.0].heard_on) = (Some(party), channels.clone());
        if is_emergency {
            self.begin_session(id, channels, true);
        }
        Ok(())
    }

    fn call(&mut self, id: ConsoleId) -> Result<(), String> {
        if matches!(self.consoles[id.0].mode, Mode::Emergency) {
            self.answer(id)?;
        }
        let console = &self.consoles[id.0];
        let (plan, party) = (&self.plans[console.plan], console.current.clone().ok_or("Choose a subscriber first.")?);
        let template = plan.call.as_ref().ok_or("This plan has no template for calling.")?;
        let code = template.fill(&party.number).ok_or("That call had no address to call back.")?;
        let (is_urgent, stays) = (console.is_urgent(), console.session().is_some_and(|session| session.is_personal));
        let channels = self.free(id, &console.directions(plan), is_urgent)?;
        if !stays {
            self.set_mode(id, Mode::Calling(None));
            self.consoles[id.0].called_on.clear();
        }
        self.send(&channels, &Tones { code, is_urgent, since: self.now, by: Some(id), to: Some(party) });
        Ok(())
    }

    fn send_fixed(&mut self, id: ConsoleId, key: u8) -> Result<(), String> {
        let console = &self.consoles[id.0];
        let fixed = self.plans[console.plan].fixed.get(&key).ok_or_else(|| format!("Key {key} has no fixed call."))?;
        let (is_urgent, cue) = (console.is_urgent(), Cue::Fixed(format!("{} {}", fixed.name, fixed.code)));
        let tones = Tones { code: fixed.code.clone(), is_urgent, since: self.now, by: Some(id), to: None };
        let channels = self.free(id, &fixed.channels, is_urgent)?;
        self.send(&channels, &tones);
        self.cue(id, cue);
        Ok(())
    }

    fn send(&mut self, channels: &[ChannelId], tones: &Tones) {
        for &channel in channels {
            if tones.is_urgent {
                self.make_way(channel);
            }
            self.channels[channel.0].enqueue(tones.clone());
        }
    }

    fn cancel(&mut self, id: ConsoleId) -> Result<(), String> {
        match (&self.consoles[id.0].mode, self.consoles[id.0].current.clone()) {
            (Mode::Emergency, _) => return Err(EMERGENCY_FIRST.into()),
            (Mode::Ringing(_), Some(party)) => self.dismiss(id, &party.number)?,
            _ => self.settle_debts(id, None),
        }
        self.set_mode(id, Mode::Idle);
        Ok(())
    }

    fn dismiss(&mut self, id: ConsoleId, number: &str) -> Result<(), String> {
        let unanswered = &mut self.consoles[id.0].unanswered;
        if unanswered.get(number).is_some_and(|row| row.is_emergency) {
            return Err("An emergency cannot be struck off. Take it.".into());
        }
        self.is_unsaved |= unanswered.remove(|row| row.party.number == number).is_some();
        Ok(())
    }

    fn open(&mut self, id: ConsoleId, name: &str) -> Result<(), String> {
        let console = &mut self.consoles[id.0];
        let mut own = console.channels(&self.plans[console.plan]).into_iter();
        let channel = own.find(|id| self.channels[id.0].name == name).ok_or("This console has no such channel.")?;
        match &mut console.mode {
            Mode::Emergency => return Err(EMERGENCY_FIRST.into()),
            Mode::Session(session) if session.channels == [channel] => self.set_mode(id, Mode::Idle),
            Mode::Session(session) if session.channels.contains(&channel) => {
                session.channels.retain(|other| *other != channel);
                if self.channels[channel.0].console() == Some(id) {
                    self.set_speaker(channel, None);
                }
            }
            Mode::Session(session) => session.channels.push(channel),
            _ => self.begin_session(id, vec![channel], false),
        }
        Ok(())
    }

    fn configure(&mut self, id: ConsoleId, name: &str) -> Result<(), String> {
        let console = &mut self.consoles[id.0];
        let plan = console.plans.iter().find(|plan| self.plans[**plan].name == name);
        let plan = *plan.ok_or("This console has no such plan.")?;
        if plan != console.plan {
            (console.plan, console.current, console.heard_on, self.is_unsaved) = (plan, None, Vec::new(), true);
            self.set_mode(id, Mode::Idle);
        }
        Ok(())
    }
}

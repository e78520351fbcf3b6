//! One dispatcher's place: its mode, its current subscriber and its unanswered calls.

use crate::unanswered::{Row, Unanswered, include};
use crate::{ChannelId, ConsoleId, Nanos, Party, Plan, SECOND};

/// A session ends with so many beeps, so far apart.
pub(crate) const WARNINGS: (u64, Nanos) = (3, 2 * SECOND);

#[derive(Debug)]
pub(crate) struct Session {
    pub(crate) began: Nanos,
    pub(crate) channels: Vec<ChannelId>,
    /// It answers an emergency: it goes first on its channels, and is not cut short for its length.
    pub(crate) is_urgent: bool,
    /// Whether it is with the current subscriber, and not with a group or a channel.
    pub(crate) is_personal: bool,
    pub(crate) joined: Vec<Party>,
    pub(crate) warnings: u64,
    /// The emergencies that it has taken off each list. They go back unless the dispatcher speaks, or ends it.
    pub(crate) owed: Vec<(ConsoleId, Row)>,
}

#[derive(Debug, Default)]
pub(crate) enum Mode {
    #[default]
    Idle,
    /// Until then. The call then stays on display.
    Ringing(Nanos),
    Missed,
    Group(Vec<ChannelId>),
    Emergency,
    /// Until then, once the call has gone out.
    Calling(Option<Nanos>),
    Session(Session),
}

#[derive(Debug, Default)]
pub(crate) struct Console {
    pub(crate) name: String,
    /// The plans that it may work with, and the one that it does.
    pub(crate) plans: Vec<usize>,
    pub(crate) plan: usize,
    pub(crate) mode: Mode,
    pub(crate) current: Option<Party>,
    /// Where the current subscriber last called from.
    pub(crate) heard_on: Vec<ChannelId>,
    /// Where its latest call has gone out.
    pub(crate) called_on: Vec<ChannelId>,
    pub(crate) unanswered: Unanswered,
    /// The latest call, and when it came: two stations may hear the same one.
    pub(crate) latest: (String, Nanos, Option<ChannelId>),
}

impl Console {
    pub(crate) fn session(&self) -> Option<&Session> {
        if let Mode::Session(session) = &self.mode { Some(session) } else { None }
    }

    pub(crate) fn is_urgent(&self) -> bool {
        self.session().is_some_and(|session| session.is_urgent)
    }

    pub(crate) fn is_with(&self, number: &str) -> bool {
        self.current.as_ref().is_some_and(|party| party.number == number)
    }

    /// Whether it shows a call from the current subscriber.
    pub(crate) fn is_called(&self) -> bool {
        matches!(self.mode, Mode::Ringing(_) | Mode::Missed | Mode::Emergency)
    }

    /// Those of its plan, and any other on which it has a session or an emergency.
    pub(crate) fn channels(&self, plan: &Plan) -> Vec<ChannelId> {
        let mut channels = plan.channels.clone();
        self.guests().for_each(|channel| include(&mut channels, channel));
        channels
    }

    pub(crate) fn covers(&self, plan: &Plan, channel: ChannelId) -> bool {
        plan.channels.contains(&channel) || self.guests().any(|guest| guest == channel)
    }

    fn guests(&self) -> impl Iterator<Item = ChannelId> {
        let emergencies = self.unanswered.rows().iter().filter(|row| row.is_emergency).flat_map(|row| &row.channels);
        emergencies.chain(self.session().into_iter().flat_map(|session| &session.channels)).copied()
    }

    /// Where to call the current subscriber: in its directions, and where it was heard.
    pub(crate) fn directions(&self, plan: &Plan) -> Vec<ChannelId> {
        let mut channels = self.current.as_ref().map_or(Vec::new(), |party| plan.directions(&party.number).to_vec());
        self.heard_on.iter().for_each(|channel| include(&mut channels, *channel));
        channels
    }
}

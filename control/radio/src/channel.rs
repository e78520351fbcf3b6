//! One base station: whether it can be used, who speaks on it, and the calls that wait to be sent.

use std::collections::VecDeque;

use serde::Serialize;

use crate::{ConsoleId, MILLISECOND, Nanos, Party, SECOND};

/// A radio that transmits cannot hear, so a call waits this long for the carrier to drop.
const POLITE: Nanos = 5 * SECOND;
/// A routine call that has not gone out by then would only confuse.
const STALE: Nanos = 15 * SECOND;
/// No call lasts this long, so its end has gone unreported.
const LONGEST_CALL: Nanos = 30 * SECOND;
const MAX_QUEUED: usize = 16;
/// The groups of one call are closer than this.
const GROUP_GAP: Nanos = 1000 * MILLISECOND;

/// What a channel is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ChannelState {
    /// Listening to nothing.
    Idle,
    /// It has a carrier.
    Receiving,
    /// It sends speech or a call.
    Transmitting,
    /// Its station cannot be reached.
    NoLink,
    /// It was taken out of service.
    Disabled,
}

/// Whose voice a channel transmits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Speaker {
    /// A dispatcher's.
    Console(ConsoleId),
    /// That of the conference which it is patched into.
    Patch,
}

/// A call to send.
#[derive(Clone, Debug)]
pub(crate) struct Tones {
    pub(crate) code: String,
    pub(crate) is_urgent: bool,
    pub(crate) since: Nanos,
    /// `None` for an acknowledgement.
    pub(crate) by: Option<ConsoleId>,
    pub(crate) to: Option<Party>,
}

#[derive(Debug, Default)]
pub(crate) struct Channel {
    pub(crate) name: String,
    pub(crate) has_link: bool,
    pub(crate) is_disabled: bool,
    /// Since when.
    pub(crate) carrier: Option<Nanos>,
    pub(crate) is_jammed: bool,
    pub(crate) speaker: Option<(Speaker, Nanos)>,
    /// Somebody talks in its conference, and has not been cut off for talking too long.
    pub(crate) patch_talks: bool,
    /// When it last received, or transmitted speech.
    pub(crate) active_at: Nanos,
    queue: VecDeque<Tones>,
    /// With since when.
    sending: Option<(Tones, Nanos)>,
    /// The latest groups that were heard, and when the last one ended.
    groups: (Vec<String>, Nanos),
}

impl Channel {
    pub(crate) fn new(name: String) -> Self {
        Self { name, ..Self::default() }
    }

    pub(crate) fn is_usable(&self) -> bool {
        self.has_link && !self.is_disabled
    }

    pub(crate) fn state(&self) -> ChannelState {
        match self {
            Self { is_disabled: true, .. } => ChannelState::Disabled,
            Self { has_link: false, .. } => ChannelState::NoLink,
            Self { speaker: Some(_), .. } | Self { sending: Some(_), .. } => ChannelState::Transmitting,
            Self { carrier: Some(_), .. } => ChannelState::Receiving,
            _ => ChannelState::Idle,
        }
    }

    pub(crate) fn console(&self) -> Option<ConsoleId> {
        if let Some((Speaker::Console(id), _)) = self.speaker { Some(id) } else { None }
    }

    pub(crate) fn is_sending(&self) -> bool {
        self.sending.is_some()
    }

    pub(crate) fn has_call_of(&self, console: ConsoleId) -> bool {
        self.queue.iter().chain(self.sending.iter().map(|(tones, _)| tones)).any(|tones| tones.by == Some(console))
    }

    /// Urgent calls go ahead of the others, and in a full queue the last makes room.
    pub(crate) fn enqueue(&mut self, tones: Tones) {
        if self.is_usable() && self.queue.iter().all(|waiting| waiting.code != tones.code) {
            let place = self.queue.partition_point(|waiting| waiting.is_urgent || !tones.is_urgent);
            self.queue.insert(place, tones);
            self.queue.truncate(MAX_QUEUED);
        }
    }

    pub(crate) fn withdraw_calls_of(&mut self, console: ConsoleId) {
        self.queue.retain(|tones| tones.by != Some(console));
    }

    /// Starts the next call, if its time has come. An urgent one does not wait for a dispatcher to finish.
    pub(crate) fn poll_call(&mut self, now: Nanos) -> Option<Tones> {
        let (is_usable, has_carrier, is_spoken_on) =
            (self.is_usable(), self.carrier.is_some(), self.console().is_some());
        self.queue.retain(|tones| is_usable && (tones.is_urgent || now < tones.since + STALE));
        let is_due = |tones: &mut Tones| {
            self.sending.is_none()
                && (!has_carrier || now >= tones.since + POLITE)
                && (tones.is_urgent || !is_spoken_on)
        };
        let tones = self.queue.pop_front_if(is_due)?;
        self.sending = Some((tones.clone(), now));
        Some(tones)
    }

    pub(crate) fn has_sent_too_long(&self, now: Nanos) -> bool {
        self.sending.as_ref().is_some_and(|(_, since)| now >= since + LONGEST_CALL)
    }

    pub(crate) fn handle_sent(&mut self) {
        self.sending = None;
    }

    /// Returns the groups that may make one call with `code`, which is the last.
    pub(crate) fn hear_group(&mut self, code: &str, began: Nanos, ended: Nanos) -> Vec<String> {
        let (groups, last_end) = &mut self.groups;
        let kept = if began < *last_end + GROUP_GAP { 2 } else { 0 };
        groups.drain(..groups.len().saturating_sub(kept));
        groups.push(code.to_owned());
        *last_end = ended;
        groups.clone()
    }
}

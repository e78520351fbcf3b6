//! Session timers (RFC 4028): each side learns in time that the other is gone.

use super::super::SECOND;
use super::super::address::parameter;
use super::super::message::Entity;
use super::session::{Phase, capabilities};
use super::transactions::Owner;
use super::write::{Content, header};
use super::{Agent, Clearing, Event, SessionId};

/// How soon a refresh is tried again that met another request.
const AFTER_GLARE: u64 = 3 * SECOND;
/// No proxy may ask for a shorter interval.
const SHORTEST_S: u32 = 90;

/// How often a session is refreshed, and whether by Tocsin.
#[derive(Clone, Copy, Debug)]
pub(super) struct Interval {
    seconds: u32,
    is_ours: bool,
}

#[derive(Default)]
pub(super) struct Refresh {
    interval: Option<Interval>,
    /// The largest Min-SE of the dialog, which each refresh must repeat (7.4).
    least: Option<u32>,
    takes_update: bool,
    due: Option<u64>,
}

impl Refresh {
    pub(super) fn agree(&mut self, interval: Option<Interval>, message: &Entity<'_>) {
        self.interval = interval;
        self.takes_update |= message.lists("Allow", "UPDATE");
        self.note_least(message);
    }

    pub(super) fn note_least(&mut self, message: &Entity<'_>) {
        self.least = self.least.max(message.number("Min-SE"));
    }
}

fn is_refresher(message: &Entity<'_>, role: &str) -> Option<bool> {
    Some(parameter(message.get("Session-Expires")?, "refresher")?.eq_ignore_ascii_case(role.as_bytes()))
}

impl Agent {
    /// An interval that cannot be refused must not be raised to Tocsin's own least either (9): a proxy on the way would
    /// end the call before the refresh.
    fn bounded(&self, seconds: u32) -> u32 {
        seconds.max(self.config.min_session_s.min(SHORTEST_S))
    }

    /// The interval for a request, and the headers that tell it; or else the headers of a 422.
    pub(super) fn grant_interval(&self, request: &Entity<'_>) -> Result<(Option<Interval>, Content), Content> {
        let (asked, least) = (request.number("Session-Expires"), self.config.min_session_s);
        let is_supported = request.lists("Supported", "timer") || request.lists("Require", "timer");
        if is_supported && asked.is_some_and(|asked| asked < least) {
            return Err(header("Min-SE", least.to_string()));
        }
        let own = Some(self.config.session_s)
            .filter(|own| *own > 0)
            .map(|own| own.max(request.number("Min-SE").unwrap_or(0)));
        let Some(seconds) = asked.or(own).map(|seconds| self.bounded(seconds)) else {
            return Ok((None, Content::default()));
        };
        let is_ours = !is_supported || is_refresher(request, "uas").unwrap_or(asked.is_none());
        let granted = header("Session-Expires", format!("{seconds};refresher={}", if is_ours { "uas" } else { "uac" }));
        Ok((Some(Interval { seconds, is_ours }), granted.with_all("Require", is_supported.then_some("timer"))))
    }

    pub(super) fn ask_for_interval(&self, seconds: u32) -> Content {
        match seconds {
            0 => Content::default(),
            _ => header("Session-Expires", seconds.to_string()).with("Min-SE", self.config.min_session_s.to_string()),
        }
    }

    /// Goes by a 2xx to Tocsin's own request. With a peer that has no timers, Tocsin refreshes.
    pub(super) fn take_interval(&mut self, id: SessionId, response: &Entity<'_>) {
        let Some(session) = self.sessions.get(&id) else { return };
        let asked = session.refresh.interval.map_or(self.config.session_s, |interval| interval.seconds);
        let seconds = Some(response.number("Session-Expires").unwrap_or(asked)).filter(|seconds| *seconds > 0);
        let is_ours = is_refresher(response, "uas") != Some(true);
        let interval = seconds.map(|seconds| Interval { seconds: self.bounded(seconds), is_ours });
        self.sessions.entry(id).and_modify(|session| session.refresh.agree(interval, response));
        self.restart_refresh(id);
    }

    pub(super) fn restart_refresh(&mut self, id: SessionId) {
        let session = self.sessions.get(&id).filter(|session| matches!(session.phase, Phase::Up));
        let wait = session.and_then(|session| session.refresh.interval).map(|Interval { seconds, is_ours }| {
            let whole = u64::from(seconds) * SECOND;
            if is_ours { whole / 2 } else { whole - (whole / 3).min(32 * SECOND) }
        });
        self.set_refresh_due(id, wait.map(|wait| self.now() + wait));
    }

    pub(super) fn set_refresh_due(&mut self, id: SessionId, due: Option<u64>) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        if let Some(old) = std::mem::replace(&mut session.refresh.due, due) {
            self.refreshes.remove(&(old, id));
        }
        self.refreshes.extend(due.map(|due| (due, id)));
    }

    pub(super) fn refresh_sessions(&mut self) {
        while let Some(&(_, id)) = self.refreshes.first().filter(|(due, _)| *due <= self.now()) {
            self.refreshes.pop_first();
            let Some(session) = self.sessions.get_mut(&id).filter(|session| matches!(session.phase, Phase::Up)) else {
                continue;
            };
            let Some(Interval { seconds, is_ours }) = session.refresh.interval else { continue };
            if !is_ours {
                self.lapse(id);
            } else if session.awaits_answer || session.awaits_ack.is_some() {
                self.set_refresh_due(id, Some(self.now() + AFTER_GLARE));
            } else {
                session.awaits_answer = !session.refresh.takes_update;
                let least = session.refresh.least;
                let content = (session.contact().and(&capabilities()))
                    .with("Session-Expires", format!("{};refresher=uac", seconds.max(least.unwrap_or(0))))
                    .with_all("Min-SE", least.map(|least| least.to_string()));
                let (method, sdp) =
                    if session.awaits_answer { ("INVITE", Some(&session.sdp[..])) } else { ("UPDATE", None) };
                let content = content.sdp(sdp);
                self.request(id, Owner::Refresh(id), method, &content);
            }
        }
    }

    /// Should the owner keep the call, it is asked again after another interval.
    fn lapse(&mut self, id: SessionId) {
        self.events.push_back((id, Event::Lapsed));
        self.restart_refresh(id);
    }

    pub(super) fn handle_refreshed(&mut self, id: SessionId, status: u16, response: Option<&Entity<'_>>) {
        let Some(session) = self.sessions.get_mut(&id) else { return };
        session.awaits_answer &= session.awaits_ack.is_some();
        match (status, response) {
            (..300, Some(response)) => self.take_interval(id, response),
            (481, _) => self.end(id, Event::Ended(Clearing::UNAVAILABLE)),
            (408, _) => self.lapse(id),
            (491, _) => self.set_refresh_due(id, Some(self.now() + AFTER_GLARE)),
            // Whoever refuses is still there.
            _ => {
                session.refresh.takes_update &= !matches!(status, 405 | 501);
                self.restart_refresh(id);
            }
        }
    }
}

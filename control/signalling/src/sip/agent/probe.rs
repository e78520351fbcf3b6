//! Finds out whether a peer that has fallen silent is still there, by OPTIONS within the dialog (RFC 3261, 12.2.1.2).

use super::session::Phase;
use super::transactions::{Owner, Sent};
use super::write::header;
use super::{Agent, SessionId};

/// One is not enough: its answer may lie unread while Tocsin itself stalls.
const MISSES: u8 = 2;

#[derive(Default)]
pub(super) struct Probe {
    asked_at: u64,
    is_out: bool,
    answered_at: u64,
    /// In a row, and since the latest sign of life.
    missed: u8,
}

impl Agent {
    /// Whether the peer has given no sign of life for `patience`, though it was asked for one after each third of that.
    /// `heard_at` is the latest sign in its media. Call it a few times a second for as long as that matters.
    pub fn is_gone(&mut self, id: SessionId, heard_at: u64, patience: u64) -> bool {
        let (now, third) = (self.now(), patience / 3);
        let Some(session) = self.sessions.get_mut(&id).filter(|session| matches!(session.phase, Phase::Up)) else {
            return false;
        };
        let probe = &mut session.probe;
        let last = heard_at.max(probe.answered_at);
        if last >= probe.asked_at {
            probe.missed = 0;
        }
        if probe.missed >= MISSES && now >= last + patience {
            return true;
        } else if !probe.is_out && now >= last.max(probe.asked_at) + third {
            (probe.asked_at, probe.is_out) = (now, true);
            let branch = self.ids.next();
            let request = session.dialog.request("OPTIONS", branch, &header("Accept", "application/sdp"));
            let sent = Sent { branch, owner: Owner::Probe(id), peer: session.peer, retries: 0, request };
            self.transactions.send(sent, third);
        }
        false
    }

    /// Whoever refuses is still there, but a phone that has restarted no longer knows the call.
    pub(super) fn handle_probed(&mut self, id: SessionId, status: u16) {
        let now = self.now();
        let Some(probe) = self.sessions.get_mut(&id).map(|session| &mut session.probe) else { return };
        probe.is_out = false;
        match status {
            408 | 481 => probe.missed = probe.missed.saturating_add(1),
            _ => probe.answered_at = now,
        }
    }
}

//! Keeps each trunk pinged and registered.

use super::super::address::{Address, parameter};
use super::super::message::Entity;
use super::super::{SECOND, number};
use super::dialog::Dialog;
use super::transactions::{LIFETIME, Owner, Sent};
use super::write::{self, Content, header};
use super::{Agent, Destination, Flow, Peer};

/// Four tries over UDP.
const PING_PATIENCE: u64 = 4 * SECOND;
/// How soon a trunk that is down is pinged again, at most.
const PING_WHILE_DOWN_S: u32 = 5;
const REGISTER_AGAIN_S: u32 = 30;

/// How a trunk is doing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TrunkState {
    /// The way to it; `None` until its name is resolved.
    pub flow: Option<Flow>,
    /// It takes no new calls, and none are sent to it.
    pub is_offline: bool,
    /// The status that answered the latest OPTIONS, or 408 if none did.
    pub pinged: Option<u16>,
    /// The same for the latest REGISTER.
    pub registered: Option<u16>,
}

impl TrunkState {
    /// Whether nothing speaks against sending it a call. Any answer to a ping will do, but that of a server that is out
    /// of service.
    pub fn is_up(&self) -> bool {
        self.flow.is_some()
            && !matches!(self.pinged, Some(408 | 503))
            && self.registered.is_none_or(|status| status < 300)
    }
}

#[derive(Default)]
pub(super) struct Upkeep {
    pub(super) state: TrunkState,
    /// All the ways to it, and how many pings have failed in a row.
    flows: Vec<Flow>,
    failed: usize,
    /// When each is due; `None` while one is under way.
    ping_at: Option<u64>,
    register_at: Option<u64>,
    pub(super) registration: Option<Dialog>,
    /// Whether the latest REGISTER asked for a binding, and not for its removal.
    wants_binding: bool,
}

impl Agent {
    /// How the trunk with this index is doing.
    pub fn trunk(&self, trunk: usize) -> &TrunkState {
        &self.trunks[trunk].state
    }

    /// Says where a trunk is. Of several addresses it stays at one until that fails a ping (RFC 3263, 4.3).
    pub fn locate_trunk(&mut self, trunk: usize, flows: Vec<Flow>) {
        let upkeep = &mut self.trunks[trunk];
        if !flows.is_empty() && upkeep.state.flow.is_none_or(|flow| !flows.contains(&flow)) {
            upkeep.state.flow = Some(flows[0]);
            (upkeep.ping_at, upkeep.register_at, upkeep.registration) = (Some(0), Some(0), None);
        }
        upkeep.flows = flows;
    }

    /// An offline trunk gets 503 for its pings and new calls, and Tocsin's registration with it is removed.
    pub fn set_offline(&mut self, trunk: usize, is_offline: bool) {
        let upkeep = &mut self.trunks[trunk];
        if std::mem::replace(&mut upkeep.state.is_offline, is_offline) != is_offline {
            upkeep.register_at = upkeep.register_at.map(|_| 0);
        }
    }

    /// A call to it went unanswered, so it is pinged now.
    pub fn doubt_trunk(&mut self, trunk: usize) {
        self.trunks[trunk].ping_at = self.trunks[trunk].ping_at.map(|_| 0);
    }

    /// `number` by way of a trunk.
    pub fn to_trunk(&self, trunk: usize, number: &str) -> Option<Destination> {
        let (flow, to) = (self.trunk(trunk).flow?, write::uri(number, &self.config.trunks[trunk].domain));
        let uri = if to.starts_with("sip:") { format!("{to}{}", flow.transport.parameter()) } else { to.clone() };
        Some(Destination { peer: Peer::Trunk(trunk), flow, uri, to })
    }

    pub(super) fn keep_up_trunks(&mut self) {
        let now = self.now();
        for index in 0..self.trunks.len() {
            let (upkeep, trunk) = (&mut self.trunks[index], &self.config.trunks[index]);
            let Some(flow) = upkeep.state.flow else { continue };
            let pings = trunk.ping_s > 0 && upkeep.ping_at.take_if(|at| *at <= now).is_some();
            let has_news = !upkeep.state.is_offline || upkeep.wants_binding;
            let registers =
                trunk.registration_s > 0 && has_news && upkeep.register_at.take_if(|at| *at <= now).is_some();
            if pings {
                let branch = self.ids.next();
                let request =
                    self.trunk_dialog(index, flow).first("OPTIONS", branch, &header("Accept", "application/sdp"));
                let sent = Sent { branch, owner: Owner::Ping(index), peer: Peer::Trunk(index), retries: 0, request };
                self.transactions.send(sent, PING_PATIENCE);
            }
            if registers {
                self.register_with(index, flow);
            }
        }
    }

    fn trunk_dialog(&mut self, index: usize, flow: Flow) -> Dialog {
        let trunk = &self.config.trunks[index];
        let own = write::uri(trunk.user(), &trunk.domain);
        let target = format!("sip:{}{}", trunk.domain, flow.transport.parameter());
        let ends = [format!("<{own}>;tag={:016x}", self.ids.next()), format!("<{own}>"), target];
        Dialog::new(self.ids.call_id(), ends.map(String::into_bytes), flow, Peer::Trunk(index))
    }

    fn register_with(&mut self, index: usize, flow: Flow) {
        let mut dialog = self.trunks[index].registration.take().unwrap_or_else(|| self.trunk_dialog(index, flow));
        let (upkeep, trunk, branch) = (&mut self.trunks[index], &self.config.trunks[index], self.ids.next());
        upkeep.wants_binding = !upkeep.state.is_offline;
        let seconds = if upkeep.wants_binding { trunk.registration_s } else { 0 };
        let content: Content =
            header("Contact", write::contact(trunk.user(), &flow)).with("Expires", seconds.to_string());
        let request = dialog.first("REGISTER", branch, &content);
        upkeep.registration = Some(dialog);
        let sent = Sent { branch, owner: Owner::Registration(index), peer: Peer::Trunk(index), retries: 0, request };
        self.transactions.send(sent, LIFETIME);
    }

    pub(super) fn handle_pinged(&mut self, index: usize, status: u16) {
        let (now, upkeep, every) = (self.now(), &mut self.trunks[index], self.config.trunks[index].ping_s);
        let was_silent = upkeep.state.pinged.replace(status) == Some(408);
        upkeep.failed = if matches!(status, 408 | 503) { upkeep.failed + 1 } else { 0 };
        let mut seconds = if upkeep.failed > 0 { every.min(PING_WHILE_DOWN_S) } else { every };
        if let count @ 2.. = upkeep.flows.len()
            && upkeep.failed > 0
        {
            let place = upkeep.flows.iter().position(|flow| Some(*flow) == upkeep.state.flow);
            upkeep.state.flow = Some(upkeep.flows[place.map_or(0, |place| (place + 1) % count)]);
            (upkeep.register_at, upkeep.registration) = (upkeep.register_at.map(|_| 0), None);
            // There is a pause only when all have been tried.
            seconds *= u32::from(upkeep.failed.is_multiple_of(count));
        }
        upkeep.ping_at = Some(now + u64::from(seconds) * SECOND);
        // A registrar that was away may have forgotten.
        if was_silent && status != 408 {
            upkeep.register_at = upkeep.register_at.map(|_| 0);
        }
    }

    pub(super) fn handle_registered(&mut self, index: usize, status: u16, response: Option<&Entity<'_>>) {
        let (now, upkeep, trunk) = (self.now(), &mut self.trunks[index], &self.config.trunks[index]);
        upkeep.state.registered = upkeep.wants_binding.then_some(status);
        let own = upkeep.state.flow.map(|flow| flow.local);
        let granted = response.filter(|_| status < 300).map(|response| {
            let contacts = response.list("Contact").map(Address::parse);
            // A registrar may list others' bindings too, or Tocsin's under the address of its NAT.
            let ours = contacts.max_by_key(|contact| contact.socket(5060) == own);
            let stated = ours.and_then(|contact| number(parameter(contact.parameters, "expires")?));
            stated.or(response.number("Expires")).unwrap_or(trunk.registration_s)
        });
        let again_s = granted.map_or(REGISTER_AGAIN_S.min(trunk.registration_s), |granted| granted / 2).max(1);
        let has_moved = upkeep.registration.is_none();
        let has_changed = has_moved || upkeep.wants_binding == upkeep.state.is_offline;
        upkeep.register_at = Some(if has_changed { 0 } else { now + u64::from(again_s) * SECOND });
    }
}

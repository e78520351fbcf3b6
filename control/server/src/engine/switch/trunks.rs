//! How the trunks and phones are doing, putting a trunk offline, and what of that outlasts a restart.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tocsin_signalling::sip::agent::{Agent, Binding, Counts, Flow, Transport};
use utoipa::ToSchema;

use super::SECOND;
use super::reload::moved;
use crate::config::Settings;
use crate::dial_plan::{Origin, TrunkId};
use crate::engine::recording::wall_time;
use crate::engine::{Engine, Refusal, Shared};
use crate::keeper::Keeper;
use crate::metrics::Exposition;

/// A trunk's name may take this long to resolve, and an E1 line to come up, before that is a fault.
const STARTING: u64 = 10 * SECOND;
/// The alarm for wrong passwords stands for this long after the last that was slowed.
const GUESSING: u64 = 300 * SECOND;

/// A SIP trunk or an E1 line.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub(crate) struct TrunkView {
    name: String,
    /// `sip` or `e1`.
    kind: &'static str,
    /// Where SIP is sent, once its name is resolved.
    address: Option<String>,
    /// Whether nothing speaks against sending it a call.
    up: bool,
    offline: bool,
    /// The status that answered the latest OPTIONS, or 408 if none did.
    ping_status: Option<u16>,
    /// The same for the latest REGISTER.
    register_status: Option<u16>,
    calls: usize,
}

/// An account at the registrar.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct PhoneView {
    number: String,
    name: Option<String>,
    /// Empty if it is not registered.
    devices: Vec<DeviceView>,
    calls: usize,
}

#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct DeviceView {
    address: String,
    /// `UDP`, `TCP` or `TLS`.
    transport: &'static str,
    user_agent: Option<String>,
    expires_at: String,
}

/// `switch.json`
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Kept {
    offline: Vec<String>,
    /// Those on UDP. A connection is gone after a restart, and its phone notices.
    devices: Vec<Device>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Device {
    number: String,
    contact: String,
    local: SocketAddr,
    remote: SocketAddr,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    asked_at: Option<IpAddr>,
    user_agent: Option<String>,
}

#[derive(Default)]
struct Figures {
    counts: Counts,
    load: (usize, usize),
    phones: usize,
    registered: usize,
    ringing: usize,
    outcomes: [u64; 3],
    carried: Vec<u64>,
    trunks: Vec<TrunkView>,
}

pub(super) struct Trunks {
    offline: Vec<bool>,
    /// Offline for as long as the centre is cut off.
    withdrawn: Vec<bool>,
    /// `None` where there is nothing to keep.
    keeper: Option<Keeper<Kept>>,
    figures: Arc<Mutex<Figures>>,
    /// How many hunts were answered, were abandoned, and failed.
    outcomes: [u64; 3],
    /// How many channels each trunk has had.
    carried: Vec<u64>,
    started_at: u64,
    watch_at: u64,
    /// How many requests have been slowed, and when that last rose.
    slowed: (u64, Option<u64>),
}

impl Figures {
    fn expose(&self, out: &mut Exposition) {
        let counts = self.counts;
        for (name, help, value) in [
            ("sip_sessions", "Calls between Tocsin and a SIP peer", self.load.0 as u64),
            ("sip_transactions", "SIP transactions that are under way or remembered", self.load.1 as u64),
            ("sip_phones", "Phones that have an account", self.phones as u64),
            ("switch_calls_ringing", "Calls that wait for someone to take them", self.ringing as u64),
            ("sip_phones_registered", "Phones with at least one device", self.registered as u64),
            ("sip_messages_total", "SIP messages received", counts.messages),
            ("sip_malformed_total", "SIP messages that could not be read", counts.malformed),
            ("sip_forbidden_total", "SIP requests from hosts that are not allowed", counts.forbidden),
            ("sip_wrong_passwords_total", "SIP requests with a wrong password", counts.wrong_passwords),
            ("sip_slowed_total", "SIP requests told to wait after wrong passwords", counts.slowed),
        ] {
            out.add(name, help, None, value);
        }
        for (outcome, count) in ["answered", "abandoned", "failed"].iter().zip(self.outcomes) {
            out.add(
                "switch_calls_total",
                "Calls that were routed, by how that ended",
                Some(("outcome", outcome)),
                count,
            );
        }
        for (trunk, carried) in self.trunks.iter().zip(&self.carried) {
            let mut add = |name, help, value: u64| out.add(name, help, Some(("trunk", &trunk.name)), value);
            add("trunk_up", "1 if a trunk is up and not offline", (trunk.up && !trunk.offline).into());
            add("trunk_calls", "Calls on a trunk", trunk.calls as u64);
            add("trunk_calls_total", "Calls that came from a trunk or were offered to it", *carried);
            if let Some(status) = trunk.register_status {
                add("trunk_registered", "1 if a trunk took the latest REGISTER", (status < 300).into());
            }
        }
    }
}

impl Trunks {
    pub(super) fn open(shared: &Shared, agent: &mut Agent) -> std::io::Result<Self> {
        let (plan, now) = (&shared.settings.dial_plan, tocsin_media::now());
        // A reload may bring the first phone.
        let has_any = shared.settings.sip.listen.is_some() || !plan.trunks.is_empty();
        let (keeper, kept) =
            has_any.then(|| Keeper::<Kept>::open(&shared.settings, "switch.json")).transpose()?.unzip();
        let kept = kept.unwrap_or_default();
        let offline: Vec<bool> = plan.trunks.iter().map(|name| kept.offline.contains(name)).collect();
        (0..shared.settings.sip.trunk.len()).for_each(|trunk| agent.set_offline(trunk, offline[trunk]));
        let until = now + u64::from(agent.config().registration_s) * SECOND;
        for Device { number, contact, local, remote, asked_at, user_agent } in kept.devices {
            let mut flow = Flow::new(Transport::Udp, local, remote);
            flow.asked_at = asked_at;
            let binding = Binding::new(contact, flow, until, user_agent);
            agent.config().phone(&number).into_iter().for_each(|phone| agent.restore_binding(phone, binding.clone()));
        }
        let figures = Arc::<Mutex<Figures>>::default();
        if has_any {
            let figures = figures.clone();
            shared.metrics.register(move |out| figures.lock().expose(out));
        }
        let carried = vec![0; offline.len()];
        Ok(Self {
            withdrawn: vec![false; offline.len()],
            offline,
            keeper,
            figures,
            outcomes: [0; 3],
            carried,
            started_at: now,
            watch_at: 0,
            slowed: (0, None),
        })
    }

    pub(super) fn count_channel(&mut self, origin: Origin) {
        if let Origin::Trunk(trunk) = origin {
            self.carried[trunk.0] += 1;
        }
    }

    /// Takes the SIP status with which a hunt ended.
    pub(super) fn count_outcome(&mut self, status: u16) {
        self.outcomes[[200, 487].iter().position(|&known| known == status).unwrap_or(2)] += 1;
    }

    pub(super) fn is_offline(&self, trunk: TrunkId) -> bool {
        self.offline[trunk.0] || self.withdrawn[trunk.0]
    }
}

impl Engine {
    pub(super) fn is_sip_trunk(&self, trunk: TrunkId) -> bool {
        trunk.0 < self.shared.settings.sip.trunk.len()
    }

    pub(super) fn is_trunk_up(&self, trunk: TrunkId) -> bool {
        if self.is_sip_trunk(trunk) {
            self.switch.agent.trunk(trunk.0).is_up()
        } else {
            self.e1.is_up(&self.shared.settings.dial_plan.trunks[trunk.0])
        }
    }

    pub(super) fn doubt_trunk(&mut self, trunk: TrunkId) {
        if self.is_sip_trunk(trunk) {
            self.switch.agent.doubt_trunk(trunk.0);
        }
    }

    /// How many channels each trunk has, or each phone.
    fn count_channels(&self, places: usize, place_of: impl Fn(Origin) -> Option<usize>) -> Vec<usize> {
        let mut counts = vec![0; places];
        self.switch
            .channels
            .values()
            .filter_map(|channel| place_of(channel.origin))
            .for_each(|place| counts[place] += 1);
        counts
    }

    pub(crate) fn view_trunks(&self) -> Vec<TrunkView> {
        let names = &self.shared.settings.dial_plan.trunks;
        let calls = self
            .count_channels(names.len(), |origin| if let Origin::Trunk(trunk) = origin { Some(trunk.0) } else { None });
        let view = |(index, name): (usize, &String)| {
            let sip = self.is_sip_trunk(TrunkId(index)).then(|| self.switch.agent.trunk(index));
            TrunkView {
                name: name.clone(),
                kind: if sip.is_some() { "sip" } else { "e1" },
                address: sip.and_then(|sip| sip.flow).map(|flow| flow.remote.to_string()),
                up: self.is_trunk_up(TrunkId(index)),
                offline: self.switch.trunks.is_offline(TrunkId(index)),
                ping_status: sip.and_then(|sip| sip.pinged),
                register_status: sip.and_then(|sip| sip.registered),
                calls: calls[index],
            }
        };
        names.iter().enumerate().map(view).collect()
    }

    pub(crate) fn view_phones(&self, offset: usize, limit: usize) -> Vec<PhoneView> {
        let phones = &self.shared.settings.sip.phone;
        let calls = self
            .count_channels(phones.len(), |origin| if let Origin::Phone(phone) = origin { Some(phone) } else { None });
        let device = |binding: &Binding| DeviceView {
            address: binding.flow.remote.to_string(),
            transport: binding.flow.transport.name(),
            user_agent: binding.user_agent.clone(),
            expires_at: wall_time(binding.until).to_string(),
        };
        let views = phones.iter().enumerate().skip(offset).take(limit).map(|(index, phone)| PhoneView {
            number: phone.number.0.clone(),
            name: phone.name.clone(),
            devices: self.switch.agent.bindings(index).map(device).collect(),
            calls: calls[index],
        });
        views.collect()
    }

    /// Calls that are running on it go on.
    pub(crate) fn set_trunk_offline(&mut self, name: &str, offline: bool) -> Result<TrunkView, Refusal> {
        let trunk = self.shared.settings.dial_plan.trunk_named(name);
        let trunk = trunk.ok_or_else(|| Refusal::NotFound(format!("there is no trunk {name:?}")))?;
        self.switch.trunks.offline[trunk.0] = offline;
        self.withdraw_trunk(trunk, self.switch.trunks.withdrawn[trunk.0]);
        Ok(self.view_trunks().swap_remove(trunk.0))
    }

    /// Puts it offline or back, apart from what the API has said, and only until a restart.
    pub(super) fn withdraw_trunk(&mut self, trunk: TrunkId, is_withdrawn: bool) {
        self.switch.trunks.withdrawn[trunk.0] = is_withdrawn;
        if self.is_sip_trunk(trunk) {
            self.switch.agent.set_offline(trunk.0, self.switch.trunks.is_offline(trunk));
        }
        self.switch.trunks.watch_at = 0;
        self.watch_trunks(tocsin_media::now());
    }

    /// `places` has the new place of each trunk in `old`.
    pub(super) fn reload_trunks(&mut self, old: &Settings, places: &[Option<usize>]) {
        let (trunks, new) = (&mut self.switch.trunks, &self.shared.settings);
        let len = new.dial_plan.trunks.len();
        (trunks.offline, trunks.withdrawn) =
            (moved(&trunks.offline, places, len), moved(&trunks.withdrawn, places, len));
        trunks.carried = moved(&trunks.carried, places, len);
        if new.sip.trunk != old.sip.trunk {
            trunks.started_at = tocsin_media::now();
        }
        for (name, _) in old.dial_plan.trunks.iter().zip(places).filter(|(_, place)| place.is_none()) {
            ["trunk_down", "trunk_offline"].into_iter().for_each(|alarm| self.shared.alarms.clear(alarm, name));
        }
    }

    pub(super) fn keep_switch_state(&self) {
        let Some(keeper) = &self.switch.trunks.keeper else { return };
        let plan = &self.shared.settings.dial_plan;
        let offline =
            plan.trunks.iter().zip(&self.switch.trunks.offline).filter(|(_, is)| **is).map(|(name, _)| name.clone());
        let devices = plan.phones.iter().enumerate().flat_map(|(index, number)| {
            let on_udp = self.switch.agent.bindings(index).filter(|binding| binding.flow.transport == Transport::Udp);
            on_udp.map(|Binding { contact, flow, user_agent, .. }| Device {
                number: number.clone(),
                contact: contact.clone(),
                local: flow.local,
                remote: flow.remote,
                asked_at: flow.asked_at,
                user_agent: user_agent.clone(),
            })
        });
        keeper.keep(Kept { offline: offline.collect(), devices: devices.collect() });
    }

    /// Brings alarms, metrics and the file up to date once a second, and returns whether it did.
    pub(super) fn watch_trunks(&mut self, now: u64) -> bool {
        if now < self.switch.trunks.watch_at {
            return false;
        }
        self.switch.trunks.watch_at = now + SECOND;
        let (trunks, counts, alarms) = (self.view_trunks(), self.switch.agent.counts(), &self.shared.alarms);
        let set = |name, subject: &str, message: Option<String>| match message {
            Some(message) => alarms.raise(name, subject, message),
            None => alarms.clear(name, subject),
        };
        for (trunk, by_api) in trunks.iter().zip(&self.switch.trunks.offline) {
            set(
                "trunk_offline",
                &trunk.name,
                by_api.then(|| "it was put offline through the API, and takes no calls".into()),
            );
            set("trunk_down", &trunk.name, fault_of(trunk, now >= self.switch.trunks.started_at + STARTING));
        }
        let slowed = &mut self.switch.trunks.slowed;
        *slowed = (
            counts.slowed,
            if counts.slowed > slowed.0 { Some(now) } else { slowed.1.filter(|at| now < at + GUESSING) },
        );
        let guessing =
            slowed.1.map(|_| "a phone keeps giving a wrong password, or someone is guessing; see /v1/phones".into());
        set("sip_wrong_passwords", &self.shared.settings.node, guessing);

        let agent = &self.switch.agent;
        let (phones, ringing) = (agent.config().phones.len(), self.switch.hunts.len());
        let (outcomes, carried) = (self.switch.trunks.outcomes, self.switch.trunks.carried.clone());
        let registered = (0..phones).filter(|phone| agent.bindings(*phone).next().is_some()).count();
        *self.switch.trunks.figures.lock() =
            Figures { counts, load: agent.load(), phones, registered, ringing, outcomes, carried, trunks };
        self.keep_switch_state();
        true
    }
}

/// An E1 line has alarms of its own.
fn fault_of(trunk: &TrunkView, has_had_time: bool) -> Option<String> {
    match (trunk.ping_status, trunk.register_status) {
        _ if trunk.up || trunk.kind != "sip" => None,
        _ if trunk.address.is_none() => {
            has_had_time.then(|| "its name gives no address in the family of sip.listen; check it, and DNS".into())
        }
        (Some(408), _) | (_, Some(408)) => Some("it does not answer; check its address and the network".into()),
        (Some(503), _) => Some("it says that it is out of service".into()),
        (_, status) => {
            Some(format!("it refuses to register Tocsin ({}); check user and password", status.unwrap_or_default()))
        }
    }
}

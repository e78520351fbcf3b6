//! An agent and the agent's call, as one user may see them.

use std::collections::BTreeMap;

use serde::Serialize;
use tocsin_recorder::Note;
use tocsin_routing::lists::{Entry, Level};
use tocsin_routing::record::{CallRecord, Kind, State};
use utoipa::ToSchema;

use super::super::channel::{ChannelId, Stage};
use super::Purpose;
use super::seats::{Seat, Wish};
use super::tickets::Ticket;
use super::watch::QueueView;
use crate::engine::{Engine, Refusal};
use crate::routing::plan::is_same;
use crate::routing::reach::Reach;

#[derive(Debug, Default, Serialize, ToSchema)]
pub(crate) struct AgentView {
    pub(crate) name: String,
    /// `ready`, `ringing`, `talking`, `wrap_up`, `busy`, `pause`, `missed` or `no_phone`; none if not signed in.
    #[schema(value_type = Option<String>)]
    pub(crate) state: Option<State>,
    /// When that began.
    pub(crate) since: Option<String>,
    /// What the agent has chosen, and will be again after a call.
    pub(crate) chosen: Option<Wish>,
    pub(crate) reason: Option<String>,
    pub(crate) phone: Option<String>,
    pub(crate) groups: Vec<String>,
    pub(crate) skills: Vec<String>,
    /// Those whose calls the agent takes.
    pub(crate) queues: Vec<QueueView>,
    pub(crate) call: Option<AgentCall>,
    /// It can be classified until the next one is answered.
    pub(crate) last_call: Option<AgentCall>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum CallStage {
    Ringing,
    Dialling,
    Talking,
    Held,
    Transferring,
    Monitoring,
    #[default]
    Over,
}

#[derive(Debug, Default, Serialize, ToSchema)]
pub(crate) struct AgentCall {
    /// The id of its record.
    pub(crate) id: Option<String>,
    pub(crate) stage: CallStage,
    pub(crate) outgoing: bool,
    /// The far party's number.
    pub(crate) number: Option<String>,
    pub(crate) name: Option<String>,
    /// Only those who may unmask are told.
    pub(crate) masked: bool,
    pub(crate) payphone: bool,
    pub(crate) line: Option<String>,
    pub(crate) service: Option<String>,
    pub(crate) region: Option<String>,
    pub(crate) queue: Option<String>,
    pub(crate) overflow_from: Option<String>,
    pub(crate) transferred: bool,
    pub(crate) offered_at: Option<String>,
    pub(crate) answered_at: Option<String>,
    pub(crate) location: Option<LocationView>,
    /// From the look-up.
    pub(crate) data: BTreeMap<String, String>,
    pub(crate) black_list: Option<Listing>,
    /// Entries on other services' black lists, for the services that are told of them.
    pub(crate) other_lists: Vec<Listing>,
    /// Only for the service whose list it is.
    pub(crate) white_list: Option<Listing>,
    /// The others in a conference, and those who are being called into it.
    pub(crate) parties: Vec<PartyView>,
    pub(crate) classification: Option<String>,
    pub(crate) recordings: Vec<String>,
}

#[derive(Debug, Default, Serialize, ToSchema)]
pub(crate) struct LocationView {
    pub(crate) address: Option<String>,
    pub(crate) latitude: Option<f64>,
    pub(crate) longitude: Option<f64>,
    pub(crate) radius_m: Option<f64>,
    /// Where a location server has it.
    pub(crate) uri: Option<String>,
}

#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Listing {
    pub(crate) service: Option<String>,
    /// Whether the list would end the call.
    pub(crate) ends: bool,
    pub(crate) reason: String,
    pub(crate) person: Option<String>,
    pub(crate) unit: Option<String>,
    pub(crate) procedure: Option<String>,
}

#[derive(Debug, Serialize, ToSchema)]
#[schema(as = AgentParty)]
pub(crate) struct PartyView {
    /// For hanging up on it.
    pub(crate) id: String,
    pub(crate) number: Option<String>,
    pub(crate) agent: Option<String>,
    pub(crate) ringing: bool,
}

impl Listing {
    fn of(entry: &Entry) -> Self {
        let Entry { service, level, reason, person, unit, procedure, .. } = entry.clone();
        Self { service, ends: level == Some(Level::End), reason, person, unit, procedure }
    }
}

impl AgentCall {
    fn of(record: &CallRecord) -> Self {
        let (outgoing, record) = (record.kind == Kind::Outgoing, record.clone());
        Self {
            id: Some(record.id),
            outgoing,
            number: if outgoing { record.called } else { record.caller },
            masked: record.is_masked,
            line: record.line,
            service: record.service,
            region: record.region,
            queue: record.queue,
            overflow_from: record.overflow_from,
            transferred: record.kind == Kind::Transferred,
            offered_at: Some(record.offered_at.to_string()),
            answered_at: record.answered_at.map(|at| at.to_string()),
            classification: record.classification,
            recordings: record.recordings,
            ..Self::default()
        }
    }

    /// The address stays: help must be sent there. The caller looks like any who withholds the number, or other
    /// services would learn of a white list.
    fn masked_for(mut self, reach: &Reach) -> Self {
        if self.masked && !reach.sees_masked {
            let digits = |text: &str| text.chars().filter(char::is_ascii_digit).collect::<String>();
            let number = digits(&self.number.take().unwrap_or_default());
            let ending = &number[number.len().saturating_sub(7)..];
            self.data.retain(|_, value| ending.is_empty() || !digits(value).contains(ending));
            self.location.iter_mut().for_each(|location| location.uri = None);
            (self.name, self.masked) = (None, false);
        }
        self
    }
}

impl Engine {
    pub(super) fn location_of(&self, id: ChannelId) -> Option<LocationView> {
        self.switch.channels.get(&id)?.facts.iter().fold(None, |known: Option<LocationView>, fact| {
            let Note::Location { uri, latitude, longitude, radius_m, address } = fact.clone() else { return known };
            let old = known.unwrap_or_default();
            let (uri, address) = (uri.or(old.uri), address.or(old.address));
            Some(match latitude {
                Some(_) => LocationView { address, latitude, longitude, radius_m, uri },
                None => LocationView { address, uri, ..old },
            })
        })
    }

    /// An agent belongs to the centre's region, and to the service of each of the agent's groups.
    pub(super) fn is_in_reach(&self, name: &str, reach: &Reach) -> bool {
        let plan = &self.shared.settings.routing;
        let groups = self.switch.desk.seats.named(name).map_or_else(|| plan.groups_of(name), |it| it.groups.clone());
        let has_service = groups.iter().any(|group| reach.has_service(plan.groups[*group].service.as_deref()));
        reach.sees_others && reach.has_region(plan.region.as_deref()) && (has_service || reach.has_service(None))
    }

    fn describe_ticket(&self, ticket: &Ticket, seat: &Seat, reach: &Reach) -> AgentCall {
        let (plan, verdict) = (&self.shared.settings.routing, &ticket.verdict);
        let services = || seat.groups.iter().map(|group| plan.groups[*group].service.as_deref());
        let is_own = |entry: &&Entry| {
            let service = entry.service.as_deref();
            reach.has_service(service) && (service.is_none() || services().any(|own| own == service))
        };
        let is_told = services().flatten().any(|own| plan.told_of_other_lists.iter().any(|told| is_same(told, own)));
        let others = verdict.others.iter().map(|entry| &**entry).filter(|entry| is_told || is_own(entry));
        let mut view = AgentCall::of(&ticket.record);
        (view.payphone, view.black_list) = (verdict.is_payphone, verdict.black.as_deref().map(Listing::of));
        view.white_list = verdict.white.as_deref().filter(is_own).map(Listing::of);
        view.other_lists = others.map(Listing::of).collect();
        if let Some((id, channel)) = ticket.anchor.and_then(|id| self.switch.channels.get_key_value(&id)) {
            view.name = self.seat_of(*id).map(|seat| seat.name.clone()).or(channel.party.name.clone());
            view.location = self.location_of(*id);
            view.data = self.switch.desk.dossiers.get(id).map(|dossier| dossier.data.clone()).unwrap_or_default();
        }
        view
    }

    fn describe_parties(&self, line: ChannelId, reach: &Reach) -> Vec<PartyView> {
        let Some((_, huddle)) = self.huddle_of(line) else { return Vec::new() };
        let present = self.company(line).into_iter().filter(|id| *id != huddle.anchor).map(|id| {
            let channel = &self.switch.channels[&id];
            PartyView {
                id: self.legs[&channel.leg].name.clone(),
                number: channel.party.number.clone().filter(|_| reach.sees_masked || !channel.marks.is_masked),
                agent: self.seat_of(id).map(|seat| seat.name.clone()),
                ringing: false,
            }
        });
        let calling = huddle.calling.iter();
        let calling = calling.map(|it| PartyView {
            id: it.id.clone(),
            number: Some(it.number.clone()),
            agent: None,
            ringing: true,
        });
        present.chain(calling).collect()
    }

    fn describe_call(&self, seat: &Seat, reach: &Reach) -> Option<AgentCall> {
        let (desk, line) = (&self.switch.desk, self.line_of(seat.phone)?);
        let channel = &self.switch.channels[&line];
        let hunt = channel.hunt.filter(|_| channel.stage < Stage::Offered);
        let purpose = hunt.and_then(|hunt| desk.purposes.get(&hunt));
        let is_monitor = matches!(purpose, Some(Purpose::Monitor(..)))
            || self.huddle_of(line).is_some_and(|(_, huddle)| huddle.monitors.contains(&line));
        let (hunt, far) = (hunt.and_then(|hunt| self.switch.hunts.get(&hunt)), self.far_party(line));
        let is_held = far.is_some_and(|far| self.switch.channels[&far].is_on_hold());
        let about = |id: ChannelId| desk.tickets.values().find(|ticket| ticket.anchor == Some(id));
        let ticket = match purpose {
            Some(Purpose::Attempt(key)) => desk.tickets.get(key),
            _ if is_monitor => far.and_then(about),
            // A call that a colleague is transferring.
            _ if hunt.is_some() => hunt.and_then(|hunt| about(hunt.caller?)),
            _ => self.ticket_of(line).and_then(|key| desk.tickets.get(&key)),
        };
        let mut view = match (ticket, hunt) {
            (Some(ticket), _) => self.describe_ticket(ticket, seat, reach),
            (None, Some(hunt)) => AgentCall {
                number: hunt.shown.number.clone(),
                name: hunt.shown.name.clone(),
                outgoing: hunt.errand.is_some(),
                ..AgentCall::default()
            },
            (None, None) if channel.leave_at.is_some() => return None,
            (None, None) => AgentCall::default(),
        };
        view.stage = match hunt {
            _ if is_monitor => CallStage::Monitoring,
            Some(hunt) if hunt.errand.is_none() => CallStage::Ringing,
            _ if ticket.is_some_and(|ticket| ticket.is_transferring) => CallStage::Transferring,
            _ if view.outgoing && view.answered_at.is_none() => CallStage::Dialling,
            _ if is_held => CallStage::Held,
            _ => CallStage::Talking,
        };
        view.parties = self.describe_parties(line, reach);
        Some(view.masked_for(reach))
    }

    pub(super) fn describe_agent(&self, name: &str, reach: &Reach) -> AgentView {
        let plan = &self.shared.settings.routing;
        let Some(seat) = self.switch.desk.seats.named(name) else {
            let groups = plan.groups_of(name).into_iter().map(|group| plan.groups[group].name.clone()).collect();
            return AgentView { name: name.to_owned(), groups, skills: plan.skills_of(name), ..AgentView::default() };
        };
        let skills = plan.skills_named(&[&seat.kept.groups[..], &seat.kept.skills].concat()).unwrap_or_default();
        let is_served = |queue: &usize| !seat.groups.is_empty() && plan.router.queues[*queue].need.is_met_by(skills);
        AgentView {
            queues: (0..plan.queues.len()).filter(is_served).map(|queue| self.view_queue(queue)).collect(),
            last_call: seat.last_call.as_ref().map(|record| AgentCall::of(record).masked_for(reach)),
            ..self.describe_seat(seat, reach)
        }
    }

    fn describe_seat(&self, seat: &Seat, reach: &Reach) -> AgentView {
        AgentView {
            name: seat.name.clone(),
            state: Some(seat.spell.state),
            since: Some(seat.since.to_string()),
            chosen: Some(seat.kept.wish),
            reason: seat.kept.reason.clone(),
            phone: Some(seat.kept.phone.clone()),
            groups: seat.kept.groups.clone(),
            skills: seat.kept.skills.clone(),
            call: self.describe_call(seat, reach),
            ..AgentView::default()
        }
    }

    pub(crate) fn view_agent(&self, name: &str, reach: &Reach) -> Result<AgentView, Refusal> {
        Ok(self.describe_agent(&self.resolve_agent(name, reach)?, reach))
    }

    /// Those who are signed in, by name, without their queues and last calls.
    pub(crate) fn view_agents(&self, reach: &Reach) -> Vec<AgentView> {
        let seats = self.switch.desk.seats.all().filter(|seat| self.is_in_reach(&seat.name, reach));
        let mut agents: Vec<_> = seats.map(|seat| self.describe_seat(seat, reach)).collect();
        agents.sort_by_cached_key(|agent| agent.name.to_lowercase());
        agents
    }
}

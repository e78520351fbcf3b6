//! A ticket is the record of a call while it lasts. It follows the far party, until that leaves or is handed on.

use jiff::Timestamp;
use serde_json::{Value, json};
use tocsin_recorder::Note;
use tocsin_routing::lists::Verdict;
use tocsin_routing::record::{CallRecord, Destination, Handover, Kind, Outcome, Span};
use tocsin_routing::{AgentId, Arrival, CallId};
use tocsin_signalling::sip::agent::Clearing;

use super::super::channel::{ChannelId, Stage};
use super::News;
use super::attempts::Attempt;
use super::clock::Clock;
use super::huddles::Heir;
use super::seats::Seat;
use crate::dial_plan::{Marks, Origin, Target};
use crate::engine::Engine;

/// Of each list in a record.
const MAX_LISTED: usize = 64;

pub(super) type TicketId = u64;

/// A call's looking for somebody to answer it.
pub(super) struct Search {
    pub(super) arrival: Arrival,
    /// `None` until the router has it.
    pub(super) call: Option<CallId>,
    pub(super) lookup_until: Option<u64>,
    pub(super) attempt: Option<Attempt>,
    /// Whoever answers joins this, where the far party is already.
    pub(super) huddle: Option<String>,
}

#[derive(Default)]
pub(super) struct Ticket {
    pub(super) record: CallRecord,
    /// Of all the times in the record.
    pub(super) clock: Clock,
    /// The far party. An outgoing call has none until it is answered.
    pub(super) anchor: Option<ChannelId>,
    /// Whoever has answered it, or placed it.
    pub(super) handler: Option<ChannelId>,
    agent: Option<AgentId>,
    pub(super) search: Option<Search>,
    pub(super) verdict: Verdict,
    /// Another centre or a control room has it.
    pub(super) is_elsewhere: bool,
    pub(super) is_transferring: bool,
    /// The handler is hung up on once the transfer has succeeded. A phone that transfers does that itself.
    pub(super) dismisses_handler: bool,
    /// Those who have answered its agent's call into a conference, each with the number that was dialled.
    pub(super) guests: Vec<(ChannelId, String)>,
    held_since: Option<Timestamp>,
}

/// Adds `item`. A full list keeps its first ones, and its latest.
pub(super) fn list<T>(items: &mut Vec<T>, item: T) {
    items.truncate(MAX_LISTED - 1);
    items.push(item);
}

impl Ticket {
    fn set_held(&mut self, is_held: bool) {
        let now = self.clock.now();
        if is_held {
            self.held_since.get_or_insert(now);
        } else if let Some(from) = self.held_since.take() {
            list(&mut self.record.holds, Span { from, until: now });
        }
    }
}

impl Engine {
    pub(super) fn ticket(&mut self, key: TicketId) -> &mut Ticket {
        self.switch.desk.tickets.get_mut(&key).expect("the ticket is open")
    }

    pub(super) fn search(&mut self, key: TicketId) -> Option<&mut Search> {
        self.switch.desk.tickets.get_mut(&key)?.search.as_mut()
    }

    pub(super) fn tickets_where(&self, is_it: impl Fn(&Ticket) -> bool) -> Vec<TicketId> {
        self.switch.desk.tickets.iter().filter(|(_, ticket)| is_it(ticket)).map(|(key, _)| *key).collect()
    }

    pub(super) fn ticket_of(&self, handler: ChannelId) -> Option<TicketId> {
        self.tickets_where(|ticket| ticket.handler == Some(handler)).pop()
    }

    pub(super) fn seat_of(&self, id: ChannelId) -> Option<&Seat> {
        let Origin::Phone(phone) = self.switch.channels.get(&id)?.origin else { return None };
        self.switch.desk.seats.at(phone)
    }

    /// Those whom the channel talks with.
    pub(super) fn company(&self, id: ChannelId) -> Vec<ChannelId> {
        let Some(channel) = self.switch.channels.get(&id) else { return Vec::new() };
        match &self.legs[&channel.leg].membership {
            Some(membership) => self.talkers(&membership.conference).into_iter().filter(|it| *it != id).collect(),
            None => self.partner_of(id).filter(|_| channel.hunt.is_none()).map(|(it, _)| it).into_iter().collect(),
        }
    }

    /// The one whom a call is about, as an agent's channel sees it.
    pub(super) fn far_party(&self, id: ChannelId) -> Option<ChannelId> {
        match self.huddle_of(id) {
            Some((_, huddle)) => Some(huddle.anchor).filter(|anchor| *anchor != id && self.exists(*anchor)),
            None => self.partner_of(id).filter(|_| self.switch.channels[&id].hunt.is_none()).map(|(it, _)| it),
        }
    }

    /// The name that the channel's recordings and records share.
    fn conversation_of(&mut self, id: ChannelId) -> String {
        let named = |fact: &Note| if let Note::ControlId { id } = fact { Some(id.clone()) } else { None };
        let name = self.channel(id).facts.iter().rev().find_map(named).unwrap_or_else(crate::random::id);
        self.learn(id, Note::ControlId { id: name.clone() });
        name
    }

    pub(super) fn open_ticket(&mut self, kind: Kind, anchor: Option<ChannelId>, marks: Marks) -> TicketId {
        let mut ticket = Box::new(Ticket { anchor, ..Ticket::default() });
        let record = &mut ticket.record;
        (record.id, record.kind, record.offered_at) = (crate::random::hex::<12>(), kind, ticket.clock.now());
        record.centre.clone_from(&self.shared.settings.routing.centre);
        if let Some(id) = anchor {
            record.conversation = self.conversation_of(id);
            (record.caller, record.call_id) = (self.channel(id).party.number.clone(), self.channel(id).call_id.clone());
            let dossier = self.desk().dossiers.entry(id).or_default();
            (dossier.has_had_ticket, record.routing_number) = (true, dossier.routing_number.clone());
        }
        let desk = self.desk();
        desk.opened += 1;
        let key = desk.opened;
        desk.tickets.insert(key, ticket);
        self.mark_ticket(key, marks);
        anchor.into_iter().for_each(|id| self.note_recording(key, id));
        key
    }

    pub(super) fn mark_ticket(&mut self, key: TicketId, marks: Marks) {
        let verdict = self.ticket(key).anchor.map(|id| self.judge(id, &marks)).unwrap_or_default();
        let ticket = self.ticket(key);
        let record = &mut ticket.record;
        (record.line, record.service, record.region) = (marks.line, marks.service, marks.region);
        (record.is_masked, record.is_white_listed) = (marks.is_masked, verdict.white.is_some());
        record.black_list = verdict.black.as_ref().map(|entry| entry.level.unwrap_or_default());
        ticket.verdict = verdict;
    }

    /// Adds the recording that the channel is in now.
    fn note_recording(&mut self, key: TicketId, id: ChannelId) {
        let of_call = self.call_of(id).and_then(|call| self.calls.by_key[&call].recording.as_ref());
        let leg = self.switch.channels.get(&id).map(|channel| &self.legs[&channel.leg]);
        let recording = of_call.or(leg.and_then(|leg| leg.tracks().last()).map(|track| &track.recording));
        let (name, names) = (recording.map(|it| it.id.to_string()), &mut self.ticket(key).record.recordings);
        if let Some(name) = name.filter(|name| !names.contains(name)) {
            list(names, name);
        }
    }

    fn credit(&mut self, key: TicketId, handler: ChannelId) {
        let (plan, record) = (&self.shared.settings.routing, &self.switch.desk.tickets[&key].record);
        let seat = self.seat_of(handler).map(|seat| {
            let group = plan.group_for(&seat.groups, &seat.kept.skills, record);
            (seat.id, seat.spell.clone(), group.map(|group| (group.name.clone(), group.service.clone())).unzip())
        });
        let ticket = self.ticket(key);
        ticket.handler = Some(handler);
        if let Some((id, spell, (group, service))) = seat {
            let record = &mut ticket.record;
            (ticket.agent, record.agent, record.phone) = (Some(id), Some(spell.agent), Some(spell.phone));
            (record.group, record.service) = (group, record.service.take().or(service.flatten()));
        }
    }

    pub(super) fn hand_ticket_to(&mut self, key: TicketId, handler: ChannelId) {
        self.credit(key, handler);
        let ticket = self.ticket(key);
        ticket.record.answered_at = Some(ticket.clock.now());
        let elsewhere = ticket.record.overflows.last().filter(|_| ticket.is_elsewhere).map(|it| it.to.clone());
        self.publish_ticket("call_taken", key, json!({"overflow_to": elsewhere}));
    }

    pub(super) fn publish_ticket(&self, event: &'static str, key: TicketId, more: Value) {
        let record = &self.switch.desk.tickets[&key].record;
        let mut fields = json!({
            "record_id": record.id, "call_id": record.call_id, "caller": record.caller, "masked": record.is_masked,
            "line": record.line, "queue": record.queue, "agent": record.agent,
        });
        more.as_object().into_iter().flatten().for_each(|(name, value)| fields[name] = value.clone());
        self.shared.feed.publish(event, fields);
    }

    pub(super) fn close_ticket(&mut self, key: TicketId, outcome: Outcome, clearing: Clearing) {
        let Some(mut ticket) = self.desk().tickets.remove(&key) else { return };
        if let Some(search) = ticket.search.take() {
            search.attempt.into_iter().for_each(|attempt| self.call_off(attempt.hunt));
            let desk = self.desk();
            search.call.into_iter().for_each(|call| {
                desk.routed.remove(&call);
                desk.router.handle_abandoned(tocsin_media::now(), call);
            });
            ticket.anchor.filter(|_| search.huddle.is_some()).into_iter().for_each(|id| desk.tell(News::Changed(id)));
        }
        ticket.set_held(false);
        let is_up = ticket.anchor.and_then(|id| self.switch.channels.get(&id)).is_some_and(|it| it.stage == Stage::Up);
        let mut record = ticket.record;
        record.status = match outcome {
            Outcome::Abandoned => Clearing::CANCELLED.status,
            _ if is_up || record.answered_at.is_some() => 200,
            _ => clearing.status,
        };
        (record.outcome, record.cause, record.ended_at) = (outcome, clearing.cause, ticket.clock.now());
        let desk = self.desk();
        *desk.watch.outcomes.entry(outcome).or_default() += 1;
        if let Some(seat) = ticket.agent.and_then(|agent| desk.seats.get_mut(agent)) {
            seat.last_call = Some(record.clone());
        }
        // The feed goes to systems that all services share.
        let mut fields = json!({"record_id": record.id, "masked": record.is_masked, "record": record});
        fields["record"].as_object_mut().and_then(|record| record.remove("is_white_listed"));
        self.shared.feed.publish("call_closed", fields);
        self.shared.history.call(record);
    }

    /// Closes a ticket whose call has ended, wherever it had got to.
    pub(super) fn finish_ticket(&mut self, key: TicketId, clearing: Clearing) {
        let ticket = &self.switch.desk.tickets[&key];
        let outcome = match ticket.record.answered_at {
            Some(_) if ticket.is_elsewhere => Outcome::Overflowed,
            Some(_) => Outcome::Completed,
            None if ticket.search.is_some() && !self.is_stopping => Outcome::Abandoned,
            None => Outcome::Failed,
        };
        self.close_ticket(key, outcome, clearing);
    }

    /// The ticket's call being sent to `number` now, with what kind of place that is.
    pub(super) fn handover_to(&self, key: TicketId, number: &str) -> Handover {
        let (settings, plan) = (&self.shared.settings, &self.shared.settings.routing);
        let route = settings.dial_plan.route(number, Origin::Api).unwrap_or_default();
        let is_centre = |trunk| plan.centres.iter().any(|centre| centre.trunk == trunk);
        let (destination, service) = match (route.steps.front().map(|step| &step.target), plan.control_room(number)) {
            (_, Some(queue)) => (Destination::ControlRoom, queue.service.clone()),
            (Some(Target::Queue(queues)), _) => (Destination::Queue, plan.queues[queues[0]].service.clone()),
            (Some(Target::Phones(phones)), _) => {
                let seat = phones.iter().find_map(|phone| self.switch.desk.seats.at(*phone));
                (Destination::Internal, seat.and_then(|seat| seat.spell.service.clone()))
            }
            (Some(Target::Trunks(trunks)), _) if trunks.iter().copied().all(is_centre) => (Destination::Centre, None),
            (Some(Target::Trunks(_)), _) if route.marks.service.is_some() => (Destination::ControlRoom, None),
            (Some(Target::Trunks(_)) | None, _) => (Destination::External, None),
            (Some(_), _) => (Destination::Internal, None),
        };
        let mut handover = Handover::new(self.switch.desk.tickets[&key].clock.now(), destination, number.to_owned());
        handover.service = route.marks.service.or(service);
        handover
    }

    pub(super) fn note_transfer(&mut self, by: ChannelId, staying: ChannelId, number: String) {
        self.unhold(staying);
        if let Some(key) = self.ticket_of(by) {
            let handover = self.handover_to(key, &number);
            let ticket = self.ticket(key);
            list(&mut ticket.record.transfers, handover);
            ticket.is_transferring = true;
        }
        self.desk().tell(News::Changed(staying));
    }

    /// Whether an agent dials a number that is masked for any of the agent's services, perhaps after an outside prefix.
    fn is_call_back_masked(&self, id: ChannelId, dialled: &str) -> bool {
        let (settings, plan) = (&self.shared.settings, &self.shared.settings.routing);
        let route = settings.dial_plan.route(dialled, self.switch.channels[&id].origin).unwrap_or_default();
        let groups = self.seat_of(id).map_or(&[][..], |seat| &seat.groups);
        let is_on_white_list = |number: String| {
            let services = groups.iter().map(|group| plan.groups[*group].service.as_deref()).chain([None]);
            let mut entries =
                services.filter_map(|it| self.shared.lists.judge(&number, it, plan.region.as_deref()).white);
            entries.any(|entry| entry.mask)
        };
        route.steps.iter().map(|step| step.number.as_str()).chain([dialled]).any(|number| {
            settings.capture.masked.has(Some(number)) || plan.numbering.normalise(number).is_some_and(is_on_white_list)
        })
    }

    pub(super) fn open_outgoing(&mut self, id: ChannelId, number: String) {
        if self.seat_of(id).is_none() {
            return;
        }
        let region = self.shared.settings.routing.region.clone();
        let is_masked = self.is_call_back_masked(id, &number);
        let key = self.open_ticket(Kind::Outgoing, None, Marks { region, is_masked, ..Marks::default() });
        let (conversation, channel) = (self.conversation_of(id), self.channel(id));
        let (caller, call_id) = (channel.party.number.clone(), channel.call_id.clone());
        let record = &mut self.ticket(key).record;
        (record.conversation, record.call_id, record.caller, record.called) =
            (conversation, call_id, caller, Some(number));
        self.credit(key, id);
        self.note_recording(key, id);
    }

    /// Gives an agent who has come into a call by another way than a queue a ticket for it.
    fn adopt(&mut self, id: ChannelId) {
        let is_monitor = self.huddle_of(id).is_some_and(|(_, huddle)| huddle.monitors.contains(&id));
        let is_new = self.seat_of(id).is_some() && !is_monitor && self.ticket_of(id).is_none();
        let Some(far) = is_new.then(|| self.far_party(id)).flatten() else { return };
        let kind = match self.switch.desk.dossiers.get(&far) {
            _ if self.huddle_of(id).is_some() => Kind::Consultation,
            Some(dossier) if dossier.has_had_ticket && self.seat_of(far).is_none() => Kind::Transferred,
            _ => Kind::Direct,
        };
        let marks = self.channel(far).marks.clone();
        let key = self.open_ticket(kind, Some(far), marks);
        self.ticket(key).record.called = self.channel(id).party.number.clone();
        self.hand_ticket_to(key, id);
    }

    pub(super) fn review_channel(&mut self, id: ChannelId) {
        let Some(origin) = self.switch.channels.get(&id).map(|channel| channel.origin) else { return };
        self.review_tickets(id, Clearing::NORMAL);
        self.adopt(id);
        self.huddle_of(id).map(|(name, _)| name.clone()).into_iter().for_each(|name| self.review_huddle(&name));
        if let Origin::Phone(phone) = origin {
            self.review_phone(phone);
        }
    }

    pub(super) fn review_release(&mut self, id: ChannelId, origin: Origin, clearing: Clearing) {
        self.review_tickets(id, clearing);
        self.review_huddles_without(id, clearing);
        self.desk().dossiers.remove(&id);
        let held = self
            .switch
            .desk
            .dossiers
            .keys()
            .filter(|it| self.switch.channels.get(it).is_some_and(|it| it.held_by == Some(id)));
        held.copied().collect::<Vec<_>>().into_iter().for_each(|held| self.unhold(held));
        if let Origin::Phone(phone) = origin {
            self.desk().seats.lines[phone].retain(|line| *line != id);
            self.review_phone(phone);
        }
    }

    fn review_tickets(&mut self, id: ChannelId, clearing: Clearing) {
        for key in self.tickets_where(|ticket| ticket.anchor == Some(id) || ticket.handler == Some(id)) {
            let ticket = &self.switch.desk.tickets[&key];
            match (ticket.anchor, ticket.handler) {
                (Some(only), _) | (None, Some(only)) if !self.exists(only) => self.finish_ticket(key, clearing),
                (Some(anchor), Some(handler)) => self.review_answered(key, anchor, handler, clearing),
                (None, Some(handler)) => self.review_outgoing(key, handler),
                (_, None) => {}
            }
        }
    }

    fn review_outgoing(&mut self, key: TicketId, handler: ChannelId) {
        let (far, leg) = (self.far_party(handler), self.channel(handler).leg);
        if self.ticket(key).record.answered_at.is_none() && (far.is_some() || self.legs[&leg].membership.is_some()) {
            self.hand_ticket_to(key, handler);
        }
        far.into_iter().for_each(|far| self.desk().dossiers.entry(far).or_default().has_had_ticket = true);
        self.ticket(key).anchor = far;
        self.note_recording(key, handler);
    }

    fn review_answered(&mut self, key: TicketId, anchor: ChannelId, handler: ChannelId, clearing: Clearing) {
        let (company, agent) = (self.company(anchor), self.ticket(key).agent);
        // After a transfer that has failed, the agent may have been rung anew.
        let is_back = |id: &ChannelId| agent.is_some() && self.seat_of(*id).map(|seat| seat.id) == agent;
        let present = company.iter().copied().find(|id| *id == handler).or(company.iter().copied().find(is_back));
        let is_held = present.is_some() && self.switch.channels[&anchor].is_on_hold();
        self.ticket(key).set_held(is_held);
        if let Some(present) = present {
            let ticket = self.ticket(key);
            (ticket.handler, ticket.is_transferring, ticket.dismisses_handler) = (Some(present), false, false);
            return self.note_recording(key, anchor);
        } else if self.channel(anchor).hunt.is_some() && !self.switch.desk.is_routing(anchor) {
            return;
        }
        let called_in = match self.heir_of(key, anchor, &company) {
            Heir::Known(handover) => Some(handover),
            Heir::Ringing => return,
            Heir::Nobody => None,
        };
        let ticket = self.ticket(key);
        if ticket.is_elsewhere || !(ticket.is_transferring || called_in.is_some()) {
            return self.finish_ticket(key, clearing);
        }
        called_in.into_iter().for_each(|handover| list(&mut ticket.record.transfers, handover));
        ticket.record.transfers.last_mut().into_iter().for_each(|last| last.is_taken = true);
        let is_dismissed = ticket.dismisses_handler;
        self.close_ticket(key, Outcome::Transferred, Clearing::NORMAL);
        if is_dismissed {
            self.hang_up_channel(handler, Clearing::NORMAL);
        }
    }
}

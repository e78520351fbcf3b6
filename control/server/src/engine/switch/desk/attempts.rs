//! Carries out the router's commands, and tells it how each attempt went.

use std::collections::VecDeque;

use serde_json::json;
use tocsin_routing::record::{Destination, Handover, Outcome};
use tocsin_routing::{AgentId, CallId, Command, Failure, QueueId};
use tocsin_signalling::sip::agent::{Caller, Clearing};

use super::super::channel::ChannelId;
use super::super::comfort::Sound;
use super::super::hunt::{Hunt, HuntId};
use super::centres::Handoff;
use super::huddles::Seeker;
use super::tickets::TicketId;
use super::{News, Purpose};
use crate::dial_plan::{Origin, Step, Target};
use crate::engine::Engine;

/// The router ends an attempt that rings for too long; this is for a hunt not to do so first.
const UNTIL_CALLED_OFF: Option<u32> = Some(86_400);
/// How long a number that the look-up has named may ring.
const DECIDED_RING_S: u32 = 30;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Aim {
    Agent(AgentId),
    Centre(usize),
    Number,
}

pub(super) struct Attempt {
    pub(super) hunt: HuntId,
    pub(super) aim: Aim,
    /// It is the last of the record's overflows.
    is_overflow: bool,
}

impl Engine {
    pub(super) fn carry_out(&mut self, command: Command) {
        let routed = |call: CallId| {
            let key = *self.switch.desk.routed.get(&call)?;
            // If the caller has gone, news of that follows.
            let ticket = &self.switch.desk.tickets[&key];
            let (anchor, search) = (ticket.anchor.filter(|id| self.exists(*id))?, ticket.search.as_ref()?);
            (!self.is_stopping).then_some((key, search.huddle.is_none().then_some(anchor), search.arrival.queue.0))
        };
        let settings = self.shared.settings.clone();
        let plan = &settings.routing;
        match command {
            Command::Changed { agent, .. } => self.restate(agent),
            Command::Surge(is_on) => self.report_surge(is_on),
            Command::Ring { call, agent, step } if let Some((key, ..)) = routed(call) => {
                self.ring_agent(key, agent, step.is_some());
            }
            Command::Overflow { call, helper } if let Some((key, ..)) = routed(call) => self.ask_centre(key, helper.0),
            Command::Dial { call, step } if let Some((key, _, queue)) = routed(call) => {
                self.send_to_number(key, &plan.queues[queue].steps[step], UNTIL_CALLED_OFF);
            }
            Command::Cancel { call } if let Some((key, ..)) = routed(call) => {
                self.end_attempt(key).into_iter().for_each(|attempt| self.call_off(attempt.hunt));
            }
            Command::Wait { call } if let Some((key, caller, queue)) = routed(call) => {
                let ticket = self.ticket(key);
                if ticket.record.queued_at.is_none() {
                    ticket.record.queued_at = Some(ticket.clock.now());
                    self.publish_ticket("call_queued", key, json!({}));
                }
                // Calls that came together may only now join the queue.
                let others = self.switch.desk.router.waiting_in(QueueId(queue)).count().saturating_sub(1);
                let record = &mut self.ticket(key).record;
                (record.rung_at, record.queue_length) = (None, record.queue_length.max(others as u32));
                // The network would give up on a call that only rings.
                if let Some(caller) = caller {
                    let waiting = plan.queues[queue].announcement.clone().map(Sound::Waiting);
                    let sound = waiting.filter(|sound| self.switch.comforts.can_play(sound));
                    self.pick_up(caller);
                    self.play_comfort(caller, sound.or(Some(Sound::Ringing)));
                }
            }
            Command::Announce { call, step } if let Some((key, caller, queue)) = routed(call) => {
                caller.into_iter().for_each(|caller| self.pick_up(caller));
                self.close_ticket(key, Outcome::Announced, Clearing::NORMAL);
                let sound = Sound::Announcement(plan.queues[queue].steps[step].clone());
                caller.into_iter().for_each(|caller| self.play_comfort(caller, Some(sound.clone())));
            }
            Command::Refuse { call, is_overloaded } if let Some((key, Some(caller), _)) = routed(call) => {
                let clearing = match self.ticket(key).record.missed_by.is_empty() {
                    _ if is_overloaded => Clearing::UNAVAILABLE,
                    true => Clearing::from_status(486),
                    false => Clearing::NO_ANSWER,
                };
                self.close_ticket(key, Outcome::Refused, clearing);
                self.hang_up_channel(caller, clearing);
            }
            _ => {}
        }
    }

    fn ring_agent(&mut self, key: TicketId, agent: AgentId, is_other_role: bool) {
        // If the agent has signed out since, the router has called it off already.
        let Some(seat) = self.switch.desk.seats.get(agent) else { return };
        let plan = &self.shared.settings.routing;
        let answers_itself = seat.groups.iter().any(|group| plan.groups[*group].answers_itself);
        let group = plan.group_for(&seat.groups, &seat.kept.skills, &self.switch.desk.tickets[&key].record);
        let name = group.map(|group| group.name.clone()).unwrap_or_default();
        let mut overflow = Handover::new(self.switch.desk.tickets[&key].clock.now(), Destination::Queue, name);
        overflow.service = group.and_then(|group| group.service.clone());
        let step = Step { target: Target::Phones(vec![seat.phone]), number: String::new(), ring_s: UNTIL_CALLED_OFF };
        self.publish_ticket("call_offered", key, json!({"agent": seat.name}));
        self.attempt(key, Aim::Agent(agent), [step].into(), is_other_role.then_some(overflow), |shown| {
            shown.answers_itself = answers_itself;
        });
    }

    fn ask_centre(&mut self, key: TicketId, index: usize) {
        let (centre, record) = (&self.shared.settings.routing.centres[index], &self.switch.desk.tickets[&key].record);
        let (header, number) = (Handoff::of(record).write(), record.called.clone().unwrap_or_default());
        let step = Step { target: Target::Trunks(vec![centre.trunk]), number, ring_s: UNTIL_CALLED_OFF };
        let mut overflow =
            Handover::new(self.switch.desk.tickets[&key].clock.now(), Destination::Centre, centre.name.clone());
        overflow.service.clone_from(&record.service);
        self.attempt(key, Aim::Centre(index), [step].into(), Some(overflow), |shown| shown.overflow = Some(header));
    }

    /// `ring_s` is for the last place that the number leads to.
    pub(super) fn send_to_number(&mut self, key: TicketId, number: &str, ring_s: Option<u32>) {
        let mut steps = self.shared.settings.dial_plan.route(number, Origin::Api).unwrap_or_default().steps;
        steps.retain(|step| matches!(step.target, Target::Phones(_) | Target::Trunks(_)));
        steps.back_mut().into_iter().for_each(|last| last.ring_s = last.ring_s.or(ring_s).or(Some(DECIDED_RING_S)));
        let mut overflow = self.handover_to(key, number);
        overflow.service = overflow.service.or(self.ticket(key).record.service.clone());
        self.attempt(key, Aim::Number, steps, Some(overflow), |_| {});
    }

    fn attempt(
        &mut self,
        key: TicketId,
        aim: Aim,
        steps: VecDeque<Step>,
        overflow: Option<Handover>,
        dress: impl FnOnce(&mut Caller),
    ) {
        let ticket = self.ticket(key);
        let Some((anchor, search)) = ticket.anchor.zip(ticket.search.as_ref()) else { return };
        let (is_alone, is_overflow) = (search.huddle.is_none(), overflow.is_some());
        ticket.record.rung_at = Some(ticket.clock.now());
        overflow.into_iter().for_each(|overflow| super::tickets::list(&mut ticket.record.overflows, overflow));
        let mut hunt = Hunt::new(self.shown(anchor), self.legs[&self.switch.channels[&anchor].leg].shard, steps);
        dress(&mut hunt.shown);
        hunt.caller = is_alone.then_some(anchor);
        let hunt = self.start_watched(hunt, Purpose::Attempt(key));
        self.search(key).into_iter().for_each(|search| search.attempt = Some(Attempt { hunt, aim, is_overflow }));
    }

    /// How it ends comes as news, also if that is at once.
    pub(super) fn start_watched(&mut self, mut hunt: Box<Hunt>, purpose: Purpose) -> HuntId {
        hunt.is_watched = true;
        let id = self.start_hunt(hunt);
        self.desk().purposes.insert(id, purpose);
        id
    }

    /// Takes an attempt that has come to nothing off its ticket.
    fn end_attempt(&mut self, key: TicketId) -> Option<Attempt> {
        let attempt = self.search(key)?.attempt.take()?;
        if let Aim::Agent(agent) = attempt.aim
            && let Some(name) = self.switch.desk.seats.get(agent).map(|seat| seat.name.clone())
        {
            super::tickets::list(&mut self.ticket(key).record.missed_by, name);
        }
        Some(attempt)
    }

    pub(super) fn handle_attempt_failed(&mut self, key: TicketId, clearing: Clearing) {
        self.end_attempt(key);
        let failure = match clearing.status {
            486 | 600 => Failure::Busy,
            480 | 487 | 603 => Failure::NoAnswer,
            _ => Failure::Unavailable,
        };
        match self.search(key).map(|search| search.call) {
            Some(Some(call)) => self.desk().router.handle_failed(tocsin_media::now(), call, failure),
            Some(None) => self.submit(key),
            None => {}
        }
    }

    pub(super) fn handle_attempt_answered(&mut self, key: TicketId, branch: ChannelId) {
        let seat = self.seat_of(branch).map(|seat| seat.id);
        let ticket = self.ticket(key);
        let Some(search) = ticket.search.take() else { return };
        let (aim, is_overflow) =
            search.attempt.map_or((Aim::Number, false), |attempt| (attempt.aim, attempt.is_overflow));
        ticket.record.overflows.last_mut().filter(|_| is_overflow).into_iter().for_each(|last| last.is_taken = true);
        ticket.is_elsewhere = !matches!(aim, Aim::Agent(_));
        if let Some(call) = search.call {
            let (desk, now) = (self.desk(), tocsin_media::now());
            desk.routed.remove(&call);
            match aim {
                Aim::Agent(agent) if seat == Some(agent) => {
                    desk.router.handle_answered(now, call);
                    self.engage(agent);
                }
                // Another phone may have picked it up.
                _ => desk.router.handle_abandoned(now, call),
            }
        }
        self.hand_ticket_to(key, branch);
        search.huddle.iter().for_each(|huddle| self.admit_guest(huddle, Seeker::Ticket(key), branch));
        self.desk().tell(News::Changed(branch));
    }
}

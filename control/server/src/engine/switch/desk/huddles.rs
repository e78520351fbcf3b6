//! A huddle is a call that has become a conference, because somebody was called in or listens. It becomes a plain call
//! again when two are left.

use tocsin_recorder::Note;
use tocsin_routing::record::{Handover, Kind};
use tocsin_signalling::sip::agent::Clearing;

use super::super::channel::{ChannelId, Stage};
use super::super::comfort::Sound;
use super::super::hunt::{Hunt, HuntId};
use super::tickets::{TicketId, list};
use super::{News, Purpose};
use crate::dial_plan::{Route, Target};
use crate::engine::{Engine, MemberChange, Refusal};

/// Those in one huddle, with those being called.
const MAX_PARTIES: usize = 16;

/// What is looking for a guest.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Seeker {
    Hunt(HuntId),
    Ticket(TicketId),
}

pub(super) struct Calling {
    seeker: Seeker,
    /// Its name in the API.
    pub(super) id: String,
    pub(super) number: String,
    /// The ticket of the agent who calls.
    by: Option<TicketId>,
}

pub(super) struct Huddle {
    /// The far party.
    pub(super) anchor: ChannelId,
    /// The agent who had the call. The recording is listed under that name first.
    host: ChannelId,
    pub(super) monitors: Vec<ChannelId>,
    pub(super) calling: Vec<Calling>,
    /// The far party was not hung up on, but left to somebody who was being called, or cut off.
    is_deserted: bool,
}

/// Who has a call whose agent has left its conference.
pub(super) enum Heir {
    Known(Handover),
    /// It depends on whether a number answers.
    Ringing,
    Nobody,
}

impl Huddle {
    pub(super) fn is_calling(&self) -> bool {
        !self.calling.is_empty()
    }
}

impl Engine {
    pub(super) fn huddle_of(&self, id: ChannelId) -> Option<(&String, &Huddle)> {
        let membership = self.legs[&self.switch.channels.get(&id)?.leg].membership.as_ref()?;
        self.switch.desk.huddles.get_key_value(&membership.conference)
    }

    /// The channels in a conference, without those that only listen in.
    pub(super) fn talkers(&self, conference: &str) -> Vec<ChannelId> {
        let monitors = self.switch.desk.huddles.get(conference).map_or(&[][..], |huddle| &huddle.monitors);
        let legs = self.conferences.get(conference).into_iter().flat_map(|conference| &conference.members);
        legs.filter_map(|leg| self.switch.owners.get(leg).copied()).filter(|id| !monitors.contains(id)).collect()
    }

    /// The huddle that an agent's channel is in. Its call is made one, if it is not yet.
    fn gather(&mut self, host: ChannelId) -> Result<String, Refusal> {
        if let Some((name, huddle)) = self.huddle_of(host) {
            let is_full = self.talkers(name).len() + huddle.monitors.len() + huddle.calling.len() >= MAX_PARTIES;
            let full = || Refusal::Conflict(format!("a call can have {MAX_PARTIES} parties"));
            return (!is_full).then(|| name.clone()).ok_or_else(full);
        }
        let anchor = self.far_party(host).filter(|_| self.switch.channels[&host].stage == Stage::Up);
        let (anchor, call) = anchor.zip(self.call_of(host)).ok_or_else(super::controls::no_call)?;
        let [caller, called] = self.calls.by_key[&call].numbers();
        // Phones may dial any conference whose name they know.
        let name = self.create_conference(format!("call-{}", crate::random::hex::<8>()), None)?;
        self.conferences.entry(name.clone()).and_modify(|conference| conference.is_on_demand = true);
        self.tie(anchor, host);
        let huddle = Huddle { anchor, host, monitors: Vec::new(), calling: Vec::new(), is_deserted: false };
        self.desk().huddles.insert(name.clone(), huddle);
        [anchor, host].into_iter().try_for_each(|id| self.enter_conference(id, &name))?;
        self.note_for(anchor, Note::Parties { caller, called });
        Ok(name)
    }

    /// Calls `number` into the call of `host`, and returns the far party.
    pub(super) fn call_in(&mut self, host: ChannelId, number: &str, mut route: Route) -> Result<ChannelId, Refusal> {
        route.steps.retain(|step| matches!(step.target, Target::Phones(_) | Target::Trunks(_) | Target::Queue(_)));
        let first = route.steps.front().cloned();
        let first = first.ok_or_else(|| Refusal::Invalid(format!("{number:?} leads to no phone, trunk or queue")))?;
        let name = self.gather(host)?;
        let anchor = Some(self.switch.desk.huddles[&name].anchor).filter(|it| self.exists(*it)).unwrap_or(host);
        let seeker = if let Target::Queue(queues) = &first.target {
            let (queue, mut marks) = self.choose_queue(anchor, queues, &first.number, &route.marks);
            if self.judge(anchor, &marks).white.is_some_and(|entry| entry.mask) {
                marks.is_masked = true;
                self.mark(anchor, crate::dial_plan::Marks { is_masked: true, ..Default::default() });
            }
            let key = self.open_ticket(Kind::Consultation, Some(anchor), marks);
            self.begin_search(key, queue, &first.number);
            self.search(key).into_iter().for_each(|search| search.huddle = Some(name.clone()));
            self.submit(key);
            Seeker::Ticket(key)
        } else {
            let hunt = Hunt::new(self.shown(host), self.legs[&self.switch.channels[&host].leg].shard, route.steps);
            Seeker::Hunt(self.start_watched(hunt, Purpose::Invitation(name.clone())))
        };
        let by = self.ticket_of(host);
        if let Some(key) = by {
            let handover = self.handover_to(key, number);
            list(&mut self.ticket(key).record.conferences, handover);
        }
        let calling = Calling { seeker, id: crate::random::id(), number: number.to_owned(), by };
        self.desk().huddles.entry(name).and_modify(|huddle| huddle.calling.push(calling));
        Ok(anchor)
    }

    fn admit_to(&mut self, name: &str, id: ChannelId) -> bool {
        let host = self.switch.desk.huddles.get(name).map(|huddle| huddle.host);
        let is_in = host.is_some() && self.exists(id) && self.enter_conference(id, name).is_ok();
        match host.filter(|host| self.huddle_of(*host).is_some_and(|(own, _)| own == name)) {
            _ if !is_in => self.hang_up_channel(id, Clearing::NORMAL),
            Some(host) => self.note_facts(host),
            None => {}
        }
        is_in
    }

    pub(super) fn admit_guest(&mut self, name: &str, seeker: Seeker, guest: ChannelId) {
        let desk = self.desk();
        let calling =
            desk.huddles.get_mut(name).and_then(|it| it.calling.extract_if(.., |it| it.seeker == seeker).next());
        if let Some(Calling { by: Some(key), number, .. }) = calling
            && let Some(ticket) = desk.tickets.get_mut(&key)
        {
            let called = ticket.record.conferences.iter_mut();
            called.rev().filter(|it| it.to == number).take(1).for_each(|it| it.is_taken = true);
            list(&mut ticket.guests, (guest, number));
            // Its agent may have left already.
            ticket.anchor.into_iter().for_each(|anchor| desk.tell(News::Changed(anchor)));
        }
        self.admit_to(name, guest);
        self.review_huddle(name);
    }

    /// To leave a conference is to hand the call to the latest of those who were called into it and are still there.
    pub(super) fn heir_of(&self, key: TicketId, anchor: ChannelId, company: &[ChannelId]) -> Heir {
        let (ticket, huddle) = (&self.switch.desk.tickets[&key], self.huddle_of(anchor).map(|(_, huddle)| huddle));
        let mut sought = huddle.iter().flat_map(|it| &it.calling).filter(|it| it.by == Some(key) && company.is_empty());
        let present = ticket.guests.iter().rfind(|(guest, _)| company.contains(guest));
        // One who was called in may have handed the call on in turn.
        let guest = present.or(ticket.guests.last().filter(|_| huddle.is_some() && !company.is_empty()));
        // A queue keeps its calls.
        let queue = sought.clone().rfind(|it| matches!(it.seeker, Seeker::Ticket(_)));
        let number = guest.map(|(_, number)| number).or(queue.map(|it| &it.number));
        match ticket.record.conferences.iter().rfind(|it| Some(&it.to) == number) {
            _ if ticket.is_transferring => Heir::Nobody,
            Some(handover) => Heir::Known(handover.clone()),
            None if sought.next().is_some() => Heir::Ringing,
            None => Heir::Nobody,
        }
    }

    pub(super) fn admit_monitor(&mut self, monitor: ChannelId, target: ChannelId, whispers: bool) {
        let name = (self.exists(target) && self.exists(monitor)).then(|| self.gather(target).ok()).flatten();
        let Some(name) = name else { return self.hang_up_channel(monitor, Clearing::NORMAL) };
        self.desk().huddles.entry(name.clone()).and_modify(|huddle| huddle.monitors.push(monitor));
        if self.admit_to(&name, monitor) {
            let [own, other] = [monitor, target].map(|id| self.legs[&self.switch.channels[&id].leg].name.clone());
            let change =
                MemberChange { monitor: Some(true), whisper_to: whispers.then_some(other), ..Default::default() };
            if self.change_member(&name, &own, &change).is_err() {
                self.hang_up_channel(monitor, Clearing::NORMAL);
            }
        }
    }

    fn stop_calling(&mut self, seeker: Seeker) {
        match seeker {
            Seeker::Hunt(hunt) => self.call_off(hunt),
            Seeker::Ticket(key) if self.search(key).is_some() => self.finish_ticket(key, Clearing::CANCELLED),
            Seeker::Ticket(_) => {}
        }
    }

    /// Hangs up on one party of the channel's call, or stops calling it.
    pub(super) fn drop_party(&mut self, id: ChannelId, party: &str) -> Result<(), Refusal> {
        let is_it = |other: &ChannelId| self.legs[&self.switch.channels[other].leg].name == party;
        let calling = self.huddle_of(id).and_then(|(_, huddle)| huddle.calling.iter().find(|it| it.id == party));
        // A conference that anybody may dial is not the agent's to clear.
        let is_own = self.huddle_of(id).is_some() || self.partner_of(id).is_some();
        match (self.company(id).into_iter().find(is_it).filter(|_| is_own), calling.map(|it| it.seeker)) {
            (Some(other), _) => self.hang_up_channel(other, Clearing::NORMAL),
            (_, Some(seeker)) => self.stop_calling(seeker),
            _ => return Err(Refusal::NotFound(format!("the call has no party {party:?}"))),
        }
        self.desk().tell(News::Changed(id));
        Ok(())
    }

    /// A phone can transfer only a plain call, and somebody's listening in must not keep it from that.
    pub(in crate::engine::switch) fn shake_off_monitors(&mut self, id: ChannelId) {
        let Some((name, huddle)) = self.huddle_of(id) else { return };
        if !huddle.is_calling() && self.talkers(name).len() == 2 && !huddle.monitors.contains(&id) {
            let name = name.clone();
            huddle.monitors.clone().into_iter().for_each(|monitor| self.hang_up_channel(monitor, Clearing::NORMAL));
            self.review_huddle(&name);
        }
    }

    pub(super) fn review_huddles_without(&mut self, gone: ChannelId, clearing: Clearing) {
        for name in self.switch.desk.huddles.keys().cloned().collect::<Vec<_>>() {
            let Some(huddle) = self.desk().huddles.get_mut(&name) else { continue };
            huddle.is_deserted |= gone != huddle.anchor && clearing.is_a_fault();
            // They were let in to hear that agent, and may have no right to those who stay.
            let monitors = if gone == huddle.host { huddle.monitors.clone() } else { Vec::new() };
            let unwanted = huddle.calling.iter().filter(|_| gone == huddle.anchor).map(|calling| calling.seeker);
            unwanted.collect::<Vec<_>>().into_iter().for_each(|seeker| self.stop_calling(seeker));
            monitors.into_iter().for_each(|monitor| self.hang_up_channel(monitor, Clearing::NORMAL));
            self.review_huddle(&name);
        }
    }

    pub(super) fn review_huddle(&mut self, name: &str) {
        let talkers = self.talkers(name);
        let members = self.conferences.get(name).map_or(0, |conference| conference.members.len());
        let (desk, channels) = (&mut self.switch.desk, &self.switch.channels);
        let Some(huddle) = desk.huddles.get_mut(name) else { return };
        huddle.monitors.retain(|monitor| channels.contains_key(monitor));
        huddle.calling.retain(|calling| match calling.seeker {
            Seeker::Hunt(hunt) => desk.purposes.contains_key(&hunt),
            Seeker::Ticket(key) => desk.tickets.contains_key(&key),
        });
        let (anchor, is_alone) = (huddle.anchor, talkers == [huddle.anchor]);
        // Members that the API has added have no channel.
        let has_others = members > talkers.len() + huddle.monitors.len();
        let goes_on = match talkers.len() {
            0 => false,
            _ if huddle.is_calling() || has_others => true,
            1 => false,
            2 => !huddle.monitors.is_empty(),
            _ => true,
        };
        if goes_on {
            huddle.is_deserted = is_alone;
            if talkers.contains(&anchor) {
                self.play_comfort(anchor, (is_alone && !has_others).then_some(Sound::Ringing));
            }
            return;
        }
        let Some(huddle) = desk.huddles.remove(name) else { return };
        huddle.calling.iter().for_each(|calling| self.stop_calling(calling.seeker));
        huddle.monitors.iter().for_each(|monitor| self.hang_up_channel(*monitor, Clearing::NORMAL));
        match talkers[..] {
            [one, other] if !self.is_stopping => {
                for id in [one, other] {
                    let leg = self.channel(id).leg;
                    self.withdraw(leg);
                }
                if other == anchor { self.reconnect(other, one) } else { self.reconnect(one, other) }
            }
            [_] if is_alone && huddle.is_deserted && self.can_requeue(anchor) => self.requeue(anchor, Clearing::NORMAL),
            _ => talkers.into_iter().for_each(|id| self.hang_up_channel(id, Clearing::NORMAL)),
        }
    }
}

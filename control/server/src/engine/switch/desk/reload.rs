//! New groups, queues and phones, while agents talk and callers wait.

use tocsin_routing::{AgentId, Renumbering, Skills};

use super::super::reload::Places;
use super::seats::Wish;
use crate::config::Settings;
use crate::dial_plan::Target;
use crate::engine::{Engine, Refusal};
use crate::routing::plan::{Plan, is_same};

/// In the order of their bits.
fn groups_and_skills(plan: &Plan) -> impl Iterator<Item = &String> {
    plan.groups.iter().map(|group| &group.name).chain(plan.skills.iter().map(|(name, _)| name))
}

impl Engine {
    /// Signs out those whose phones are to go, unless that or a queue's going would leave a call without its place.
    pub(in crate::engine::switch) fn vacate_desk(&mut self, places: &Places) -> Result<(), Refusal> {
        let desk = &self.switch.desk;
        let is_gone = |queue: &usize| places.queues[*queue].is_none();
        let waiting = desk.tickets.values().filter_map(|ticket| Some(ticket.search.as_ref()?.arrival.queue.0));
        // A caller who talks goes back to the queue if the agent's phone fails.
        let served = desk.dossiers.values().filter_map(|dossier| Some(dossier.queue.as_ref()?.0));
        let bound = self.switch.hunts.values().flat_map(|hunt| &hunt.steps).filter_map(|step| match &step.target {
            Target::Queue(queues) if queues.iter().all(is_gone) => queues.first().copied(),
            _ => None,
        });
        if let Some(queue) = waiting.chain(served).chain(bound).find(is_gone) {
            let name = &self.shared.settings.routing.queues[queue].name;
            let why = format!("calls still need the queue {name:?}; first take out only the rules that lead to it");
            return Err(Refusal::Conflict(why));
        }
        let leaving = || desk.seats.all().filter(|seat| places.phones[seat.phone].is_none());
        if let Some(seat) = leaving().find(|seat| !desk.seats.lines[seat.phone].is_empty()) {
            let why = format!("{} is in a call at phone {}; take it out when that is over", seat.name, seat.kept.phone);
            return Err(Refusal::Conflict(why));
        }
        let leaving: Vec<AgentId> = leaving().map(|seat| seat.id).collect();
        leaving.into_iter().try_for_each(|id| self.leave_seat(id))
    }

    pub(in crate::engine::switch) fn reload_desk(&mut self, old: &Settings, places: &Places) {
        let (new, now) = (self.shared.settings.clone(), tocsin_media::now());
        if !self.switch.desk.is_on {
            return;
        }
        let gone = old.routing.queues.iter().zip(&places.queues).filter(|(_, place)| place.is_none());
        gone.for_each(|(queue, _)| self.shared.alarms.clear("queue_unstaffed", &queue.name));
        let bit = |name: &String| groups_and_skills(&new.routing).position(|other| is_same(other, name));
        let renumbering = Renumbering::new(places.queues.clone(), groups_and_skills(&old.routing).map(bit).collect());
        let desk = &mut self.switch.desk;
        desk.router.reconfigure(now, super::for_router(&new.routing, &self.switch.comforts), &renumbering);
        let searches = desk.tickets.values_mut().filter_map(|ticket| ticket.search.as_mut());
        searches.for_each(|search| renumbering.apply(&mut search.arrival));
        for dossier in desk.dossiers.values_mut() {
            dossier.queue = dossier.queue.take().and_then(|(queue, number)| Some((places.queues[queue]?, number)));
        }
        desk.seats.move_phones(&places.phones, new.sip.phone.len());
        for id in desk.seats.all().map(|seat| seat.id).collect::<Vec<_>>() {
            self.refit_seat(id, &old.routing, &new.routing);
        }
        self.keep_seats();
    }

    /// Gives an agent the groups and skills that the config now has for them, and leaves their state as it is.
    fn refit_seat(&mut self, id: AgentId, old: &Plan, plan: &Plan) {
        let Some(mut seated) = self.switch.desk.seats.get(id).map(|seat| seat.kept.clone()) else { return };
        // One who took the calls of all their groups also takes those of a new one.
        if !seated.is_assigned && seated.groups.len() == old.groups_of(&seated.name).len() {
            let own = plan.groups_of(&seated.name).into_iter().map(|group| plan.groups[group].name.clone());
            seated.groups = Some(own.collect::<Vec<_>>()).filter(|own| !own.is_empty()).unwrap_or(seated.groups);
        }
        let is_placed = self.fit(&mut seated).is_ok();
        if !is_placed && self.leave_seat(id).is_ok() {
            return tracing::info!("{} is signed out, since no group has that agent any more", seated.name);
        }
        let now = tocsin_media::now();
        if !is_placed {
            seated.wish = Wish::Busy;
            self.desk().router.set_ready(now, id, false);
        }
        let skills = plan.skills_named(&[&seated.groups[..], &seated.skills].concat()).unwrap_or(Skills::NONE);
        self.desk().router.set_skills(now, id, skills);
        self.regroup(id, seated);
    }
}

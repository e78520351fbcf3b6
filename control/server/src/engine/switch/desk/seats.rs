//! Who is signed in at which phone, what each is doing, and what of that outlasts a restart.

use std::collections::HashMap;

use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::json;
use tocsin_routing::record::{CallRecord, Spell, State};
use tocsin_routing::{Activity, AgentId, Skills};
use utoipa::ToSchema;

use super::super::channel::ChannelId;
use super::super::reload::moved;
use super::clock::Clock;
use super::{Purpose, SurgeMode};
use crate::engine::conferences::check_name;
use crate::engine::{Engine, Refusal, Shared};
use crate::keeper::Keeper;
use crate::routing::peers::Seated;
use crate::routing::plan::{Plan, place};
use crate::routing::reach::Reach;

/// How many different names can sign in during one run.
const MAX_AGENTS: usize = 20_000;
const LONGEST_SPELL: SignedDuration = SignedDuration::from_mins(15);

/// What an agent has chosen to be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Wish {
    Ready,
    #[default]
    Busy,
    Pause,
}

/// Where an agent sits. Any phone will do.
#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct SignIn {
    /// The phone's number.
    pub(crate) phone: String,
    /// Whose calls to take; all the agent's groups unless given. Only a supervisor can name others.
    pub(crate) groups: Option<Vec<String>>,
    /// In place of those in the config. For supervisors.
    pub(crate) skills: Option<Vec<String>>,
    /// `busy` unless given.
    pub(crate) state: Option<Wish>,
}

pub(super) struct Seat {
    pub(super) id: AgentId,
    pub(super) name: String,
    pub(super) phone: usize,
    pub(super) groups: Vec<usize>,
    pub(super) kept: Seated,
    is_engaged: bool,
    /// When its state began.
    pub(super) since: Timestamp,
    /// It has no end yet.
    pub(super) spell: Spell,
    clock: Clock,
    /// It can still be classified.
    pub(super) last_call: Option<CallRecord>,
}

impl Seat {
    /// Ends the spell, which is returned, and begins one like it.
    fn cut_spell(&mut self) -> Spell {
        let mut over = self.spell.clone();
        (over.until, self.spell.from) = self.clock.lap();
        over
    }
}

/// `agents.json`
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Kept {
    surge: SurgeMode,
    seats: Vec<Seated>,
}

#[derive(Default)]
pub(super) struct Seats {
    /// By name in lower case. One who signs out keeps the id.
    ids: HashMap<String, AgentId>,
    by_id: Vec<Option<Seat>>,
    by_phone: Vec<Option<AgentId>>,
    /// Each phone's channels, oldest first.
    pub(super) lines: Vec<Vec<ChannelId>>,
    keeper: Option<Keeper<Kept>>,
    restored: Kept,
}

impl Seats {
    pub(super) fn open(shared: &Shared) -> std::io::Result<Self> {
        if !shared.settings.routing.is_on() {
            return Ok(Self::default());
        }
        let ((keeper, restored), phones) =
            (Keeper::open(&shared.settings, "agents.json")?, shared.settings.sip.phone.len());
        let (by_phone, lines) = (vec![None; phones], vec![Vec::new(); phones]);
        Ok(Self { by_phone, lines, keeper: Some(keeper), restored, ..Self::default() })
    }

    /// `places` has the new place of each phone. Nobody sits at one that is gone.
    pub(super) fn move_phones(&mut self, places: &[Option<usize>], phones: usize) {
        (self.by_phone, self.lines) = (moved(&self.by_phone, places, phones), moved(&self.lines, places, phones));
        for seat in self.by_id.iter_mut().flatten() {
            seat.phone = places[seat.phone].expect("its agent was signed out");
        }
    }

    pub(super) fn get(&self, id: AgentId) -> Option<&Seat> {
        self.by_id[id.index()].as_ref()
    }

    pub(super) fn get_mut(&mut self, id: AgentId) -> Option<&mut Seat> {
        self.by_id[id.index()].as_mut()
    }

    pub(super) fn at(&self, phone: usize) -> Option<&Seat> {
        self.get((*self.by_phone.get(phone)?)?)
    }

    pub(super) fn named(&self, name: &str) -> Option<&Seat> {
        self.get(*self.ids.get(&name.to_lowercase())?)
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &Seat> {
        self.by_id.iter().flatten()
    }
}

impl Engine {
    /// Seats those who were signed in when the server last ran.
    pub(crate) fn restore_seats(&mut self) {
        let Kept { surge, seats } = std::mem::take(&mut self.desk().seats.restored);
        for seated in seats {
            let name = seated.name.clone();
            if let Err(refusal) = self.reseat(seated) {
                tracing::warn!("{name} must sign in again: {refusal}");
            }
        }
        self.set_surge(surge);
    }

    pub(super) fn keep_seats(&self) {
        let (seats, surge) = (&self.switch.desk.seats, self.switch.desk.watch.surge);
        let kept = || Kept { surge, seats: seats.all().map(|seat| seat.kept.clone()).collect() };
        seats.keeper.iter().for_each(|keeper| keeper.keep(kept()));
    }

    /// The router's id for an agent, who need not be signed in.
    pub(super) fn agent_id(&mut self, name: &str) -> Option<AgentId> {
        let desk = self.desk();
        let (ids, name) = (&mut desk.seats.ids, name.to_lowercase());
        if !ids.contains_key(&name) && ids.len() < MAX_AGENTS {
            ids.insert(name.clone(), desk.router.add_agent(Skills::NONE));
            desk.seats.by_id.push(None);
        }
        ids.get(&name).copied()
    }

    /// Seats an agent from another run or another centre, as far as this config allows.
    pub(super) fn reseat(&mut self, mut seated: Seated) -> Result<(), Refusal> {
        self.fit(&mut seated)?;
        self.take_seat(seated)
    }

    /// Leaves an agent only the groups and skills that this config allows.
    pub(super) fn fit(&self, seated: &mut Seated) -> Result<(), Refusal> {
        let plan = &self.shared.settings.routing;
        let (own, had_groups) = (plan.groups_of(&seated.name), !seated.groups.is_empty());
        seated.groups.retain(|name| plan.group_named(name).is_ok_and(|it| seated.is_assigned || own.contains(&it)));
        if seated.groups.is_empty() {
            seated.groups = own.iter().map(|group| plan.groups[*group].name.clone()).collect();
        }
        seated.skills.retain(|name| plan.skills.iter().any(|(known, _)| known == name));
        if !seated.is_assigned {
            seated.skills = plan.skills_of(&seated.name);
        }
        if had_groups && seated.groups.is_empty() {
            return Err(Refusal::Invalid("no group has that agent".into()));
        }
        Ok(())
    }

    /// Gives one who stays seated other groups. A new spell begins if reports would tell the two apart.
    pub(super) fn regroup(&mut self, id: AgentId, seated: Seated) {
        let plan = &self.shared.settings.routing;
        let groups: Vec<usize> = seated.groups.iter().filter_map(|name| plan.group_named(name).ok()).collect();
        let mut spell = spell_of(plan, &seated, &groups);
        let Some(seat) = self.switch.desk.seats.get_mut(id) else { return };
        (seat.groups, seat.kept) = (groups, seated);
        (spell.state, spell.reason, spell.from) = (seat.spell.state, seat.spell.reason.clone(), seat.spell.from);
        if spell != seat.spell {
            let over = seat.cut_spell();
            spell.from = seat.spell.from;
            seat.spell = spell;
            self.note_spell(over);
        }
    }

    fn take_seat(&mut self, seated: Seated) -> Result<(), Refusal> {
        let settings = self.shared.settings.clone();
        let (plan, number) = (&settings.routing, &seated.phone);
        let phone = settings.dial_plan.phones.binary_search(number);
        let phone = phone.map_err(|_| Refusal::Invalid(format!("there is no phone {number:?}")))?;
        let groups: Result<Vec<_>, _> = seated.groups.iter().map(|name| plan.group_named(name)).collect();
        let skills = plan.skills_named(&[&seated.groups[..], &seated.skills].concat()).map_err(Refusal::Invalid)?;
        let groups = groups.map_err(Refusal::Invalid)?;
        let id = self.agent_id(&seated.name).ok_or(Refusal::Overloaded("too many different agents have signed in"))?;
        // One who has gone home without signing out does not keep the phone, but a slip of the finger unseats nobody.
        let other = self.switch.desk.seats.at(phone).filter(|other| other.id != id);
        if let Some(other) = other.filter(|other| other.is_engaged || other.kept.wish == Wish::Ready) {
            let why = format!("{} is at phone {number}, and must sign out or be signed out first", other.name);
            return Err(Refusal::Conflict(why));
        }
        let (other, last_call) = (other.map(|other| other.id), self.switch.desk.seats.get(id).map(|it| &it.last_call));
        let last_call = last_call.cloned().flatten();
        [Some(id), other].into_iter().flatten().try_for_each(|id| self.leave_seat(id))?;

        let spell = spell_of(plan, &seated, &groups);
        // One who is in no group is there to listen and to dial.
        let (now, is_ready) = (tocsin_media::now(), seated.wish == Wish::Ready && !groups.is_empty());
        let seat = Seat {
            id,
            name: seated.name.clone(),
            phone,
            groups,
            kept: seated,
            is_engaged: false,
            since: spell.from,
            spell,
            clock: Clock::default(),
            last_call,
        };
        let desk = self.desk();
        (desk.seats.by_id[id.index()], desk.seats.by_phone[phone]) = (Some(seat), Some(id));
        desk.router.set_skills(now, id, skills);
        self.review_phone(phone);
        self.desk().router.set_ready(now, id, is_ready);
        self.restate(id);
        Ok(())
    }

    pub(super) fn leave_seat(&mut self, id: AgentId) -> Result<(), Refusal> {
        let desk = self.desk();
        if let Some(seat) = desk.seats.get(id).filter(|seat| seat.is_engaged) {
            return Err(Refusal::Conflict(format!("{} is in a call; end that first", seat.name)));
        }
        let Some(mut seat) = desk.seats.by_id[id.index()].take() else { return Ok(()) };
        desk.seats.by_phone[seat.phone] = None;
        desk.router.set_ready(tocsin_media::now(), id, false);
        self.shared.feed.publish("agent_changed", json!({"agent": seat.name, "state": "signed_out"}));
        self.note_spell(seat.cut_spell());
        Ok(())
    }

    pub(super) fn sign_in(&mut self, name: &str, asked: SignIn, reach: &Reach) -> Result<(), Refusal> {
        check_name("the agent's name", name)?;
        let plan = &self.shared.settings.routing;
        let (own, name) = (plan.groups_of(name), plan.agent_named(name).map_or(name, String::as_str).to_owned());
        let named = asked.groups.map(|names| names.iter().map(|name| plan.group_named(name)).collect::<Result<_, _>>());
        let groups: Vec<usize> = named.transpose().map_err(Refusal::Invalid)?.unwrap_or(own.clone());
        let is_assigned = asked.skills.is_some() || groups.iter().any(|group| !own.contains(group));
        let is_within = |group: &usize| reach.has_service(plan.groups[*group].service.as_deref());
        if is_assigned
            && !(reach.supervises && reach.has_region(plan.region.as_deref()) && groups.iter().all(is_within))
        {
            return Err(Refusal::Invalid("only a supervisor of that service can give other groups or skills".into()));
        } else if groups.is_empty() && !reach.supervises {
            return Err(Refusal::Invalid(format!("{name} is in no group; add the name to a [[routing.group]]")));
        } else if groups.is_empty() && asked.state == Some(Wish::Ready) {
            return Err(Refusal::Invalid(format!("{name} is in no group, and so can take no calls; give groups")));
        }
        let known = || plan.skills.iter().map(|(name, _)| name);
        let skills = asked.skills.unwrap_or_else(|| plan.skills_of(&name));
        let skills = skills.iter().map(|name| place("skill", name, known()).map(|it| plan.skills[it].0.clone()));
        let skills = skills.collect::<Result<_, _>>().map_err(Refusal::Invalid)?;
        // Or the newcomer would have control of somebody else's call.
        if let Some(phone) = self.shared.settings.sip.phone_numbered(asked.phone.trim())
            && self.switch.desk.seats.at(phone).is_none()
            && self.line_of(phone).is_some_and(|line| !self.company(line).is_empty())
        {
            return Err(Refusal::Conflict("that phone is in a call; sign in when it is over".into()));
        }
        self.take_seat(Seated {
            name,
            phone: asked.phone.trim().to_owned(),
            groups: groups.iter().map(|group| plan.groups[*group].name.clone()).collect(),
            skills,
            is_assigned,
            wish: asked.state.unwrap_or_default(),
            reason: None,
            signed_in_at: Timestamp::now(),
        })?;
        self.keep_seats();
        Ok(())
    }

    pub(super) fn set_wish(&mut self, id: AgentId, wish: Wish, reason: Option<String>) -> Result<(), Refusal> {
        let reason = reason.filter(|_| wish != Wish::Ready);
        let reason = reason.map(|it| one_of("reason", it, &self.shared.settings.routing.reasons)).transpose()?;
        let Some(seat) = self.desk().seats.get_mut(id) else { return Ok(()) };
        if wish == Wish::Ready && seat.groups.is_empty() {
            return Err(Refusal::Conflict(format!("{} is in no group, and so can take no calls", seat.name)));
        }
        (seat.kept.wish, seat.kept.reason) = (wish, reason);
        self.desk().router.set_ready(tocsin_media::now(), id, wish == Wish::Ready);
        self.restate(id);
        self.keep_seats();
        Ok(())
    }

    /// Tells the router whether the agent at `phone` can be rung.
    pub(super) fn review_phone(&mut self, phone: usize) {
        let (switch, now) = (&mut self.switch, tocsin_media::now());
        let (desk, channels) = (&mut switch.desk, &switch.channels);
        let Some(id) = desk.seats.at(phone).map(|seat| seat.id) else { return };
        let is_offer = |hunt| matches!(desk.purposes.get(&hunt), Some(Purpose::Attempt(_)));
        let is_rung = |hunt, line| switch.hunts.get(&hunt).is_some_and(|hunt| hunt.branches.contains(line));
        let is_engaged = desk.seats.lines[phone].iter().any(|line| {
            channels.get(line).is_some_and(|it| !it.hunt.is_some_and(|hunt| is_offer(hunt) && is_rung(hunt, line)))
        });
        if desk.seats.get_mut(id).is_some_and(|seat| std::mem::replace(&mut seat.is_engaged, is_engaged) != is_engaged)
        {
            desk.router.set_talking(now, id, is_engaged);
        }
        desk.router.set_reachable(now, id, switch.agent.bindings(phone).next().is_some());
    }

    /// The router takes an agent who answers to be talking, even if the call is over by the time that this is known.
    pub(super) fn engage(&mut self, id: AgentId) {
        self.desk().seats.get_mut(id).into_iter().for_each(|seat| seat.is_engaged = true);
    }

    /// Begins a new spell, if the agent's state has changed.
    pub(super) fn restate(&mut self, id: AgentId) {
        let desk = &mut self.switch.desk;
        let activity = desk.router.activity(id);
        let Some(seat) = desk.seats.get_mut(id).filter(|_| !self.is_stopping) else { return };
        let state = match activity {
            Activity::Ready => State::Ready,
            Activity::Ringing => State::Ringing,
            Activity::Talking => State::Talking,
            Activity::WrapUp => State::WrapUp,
            Activity::Missed => State::Missed,
            Activity::Unreachable => State::NoPhone,
            _ if seat.kept.wish == Wish::Pause => State::Pause,
            _ => State::Busy,
        };
        let reason = seat.kept.reason.clone().filter(|_| activity == Activity::NotReady);
        let is_first = seat.spell.from == Timestamp::UNIX_EPOCH;
        if is_first || (state, &reason) != (seat.spell.state, &seat.spell.reason) {
            let fields = json!({"agent": seat.name, "state": state, "reason": reason, "phone": seat.kept.phone});
            let over = seat.cut_spell();
            (seat.spell.state, seat.spell.reason, seat.since) = (state, reason, seat.spell.from);
            self.shared.feed.publish("agent_changed", fields);
            self.note_spell(over);
        }
    }

    fn note_spell(&self, spell: Spell) {
        if spell.from != Timestamp::UNIX_EPOCH {
            self.shared.history.spell(spell);
        }
    }

    /// Hands over what there is of each long spell, or at a stop of all. Reports show only those that have ended.
    pub(in crate::engine::switch) fn cut_spells(&mut self) {
        for index in 0..self.switch.desk.seats.by_id.len() {
            let Some(seat) = &mut self.switch.desk.seats.by_id[index] else { continue };
            if self.is_stopping || seat.clock.now().duration_since(seat.spell.from) >= LONGEST_SPELL {
                let over = seat.cut_spell();
                self.note_spell(over);
            }
        }
    }
}

/// It has no state and no times yet.
fn spell_of(plan: &Plan, seated: &Seated, groups: &[usize]) -> Spell {
    let (mut spell, group) = (Spell::default(), groups.first().map(|group| &plan.groups[*group]));
    (spell.centre, spell.agent, spell.phone) = (plan.centre.clone(), seated.name.clone(), seated.phone.clone());
    (spell.group, spell.service) = (group.map(|it| it.name.clone()), group.and_then(|it| it.service.clone()));
    spell.region.clone_from(&plan.region);
    for other in groups.iter().skip(1).map(|group| &plan.groups[*group]) {
        spell.other_groups.push(other.name.clone());
        spell.other_services.extend(other.service.clone());
    }
    spell
}

/// `text` as the config spells it, or as it is if the config lists none.
pub(super) fn one_of(what: &str, text: String, known: &[String]) -> Result<String, Refusal> {
    check_name(what, &text)?;
    if known.is_empty() {
        return Ok(text.trim().to_owned());
    }
    place(what, text.trim(), known.iter()).map(|index| known[index].clone()).map_err(Refusal::Invalid)
}

//! `[routing]`, checked, with each name turned into a place in a list.

use std::collections::BTreeSet;
use std::path::PathBuf;

use reqwest::Url;
use tocsin_routing::numbers::Numbering;
use tocsin_routing::record::CallRecord;
use tocsin_routing::{Action, Nanos, Need, Skills};

use crate::config::monitoring::Secret;
use crate::dial_plan::{DialPlan, Pattern, TrunkId};

#[derive(Debug)]
pub(crate) struct Group {
    pub(crate) name: String,
    pub(crate) service: Option<String>,
    pub(crate) agents: Vec<String>,
    pub(crate) answers_itself: bool,
}

/// What the router need not know of a queue.
#[derive(Debug)]
pub(crate) struct Queue {
    pub(crate) name: String,
    pub(crate) service: Option<String>,
    pub(crate) regions: Vec<String>,
    pub(crate) announcement: Option<String>,
    /// The number or the file of each overflow step that has one.
    pub(crate) steps: Vec<String>,
}

#[derive(Debug)]
pub(crate) struct Centre {
    pub(crate) name: String,
    pub(crate) trunk: TrunkId,
    pub(crate) weight: u32,
    pub(crate) api: Option<(Url, Secret)>,
}

#[derive(Debug)]
pub(crate) struct Lookup {
    pub(crate) url: Url,
    pub(crate) token: Option<Secret>,
    pub(crate) deadline: Nanos,
}

#[derive(Debug, Default)]
pub(crate) struct Plan {
    pub(crate) centre: String,
    pub(crate) region: Option<String>,
    pub(crate) router: tocsin_routing::Config,
    pub(crate) queues: Vec<Queue>,
    /// Each has the bit of its place, and the skills have those that follow.
    pub(crate) groups: Vec<Group>,
    /// Each with those who have it.
    pub(crate) skills: Vec<(String, Vec<String>)>,
    pub(crate) centres: Vec<Centre>,
    pub(crate) pair: Option<usize>,
    pub(crate) offline_when_cut_off: Vec<TrunkId>,
    pub(crate) cut_off_after: Nanos,
    /// How long a phone with a caller may give no sign of life.
    pub(crate) phone_timeout: Option<Nanos>,
    pub(crate) numbering: Numbering,
    pub(crate) payphones: Vec<Pattern>,
    pub(crate) blocked_announcement: Option<String>,
    pub(crate) told_of_other_lists: Vec<String>,
    pub(crate) reasons: Vec<String>,
    pub(crate) classes: Vec<String>,
    pub(crate) lookup: Option<Lookup>,
    pub(crate) ca: Option<PathBuf>,
}

/// People type names in any case.
pub(crate) fn is_same(one: &str, other: &str) -> bool {
    one.chars().flat_map(char::to_lowercase).eq(other.chars().flat_map(char::to_lowercase))
}

/// The place of `name` among `names`, or a message that lists them.
pub(crate) fn place<'a>(
    what: &str,
    name: &str,
    names: impl Iterator<Item = &'a String> + Clone,
) -> Result<usize, String> {
    names.clone().position(|known| is_same(known, name)).ok_or_else(|| {
        let known: Vec<&str> = names.map(String::as_str).collect();
        let known = if known.is_empty() { "none".to_owned() } else { known.join(", ") };
        format!("there is no {what} {name:?}; the config has {known}")
    })
}

impl Plan {
    pub(crate) fn is_on(&self) -> bool {
        !self.queues.is_empty() || !self.groups.is_empty()
    }

    pub(crate) fn group_named(&self, name: &str) -> Result<usize, String> {
        place("group", name, self.groups.iter().map(|group| &group.name))
    }

    pub(crate) fn queue_named(&self, name: &str) -> Result<usize, String> {
        place("queue", name, self.queues.iter().map(|queue| &queue.name))
    }

    pub(crate) fn centre_named(&self, name: &str) -> Result<usize, String> {
        place("centre", name, self.centres.iter().map(|centre| &centre.name))
    }

    /// `names` are groups or skills.
    pub(crate) fn skills_named(&self, names: &[String]) -> Result<Skills, String> {
        let known = self.groups.iter().map(|group| &group.name).chain(self.skills.iter().map(|(name, _)| name));
        names.iter().map(|name| place("group or skill", name, known.clone()).map(Skills::one)).collect()
    }

    /// The name as the config spells it, if it has it.
    pub(crate) fn agent_named(&self, name: &str) -> Option<&String> {
        self.groups.iter().flat_map(|group| &group.agents).find(|known| is_same(known, name))
    }

    pub(crate) fn groups_of(&self, agent: &str) -> Vec<usize> {
        let is_in = |group: &usize| self.groups[*group].agents.iter().any(|known| is_same(known, agent));
        (0..self.groups.len()).filter(is_in).collect()
    }

    /// Which of an agent's `groups` a call counts for: one that its queue asks for, or else one that its overflow does.
    pub(crate) fn group_for(&self, groups: &[usize], skills: &[String], call: &CallRecord) -> Option<&Group> {
        let skills = self.skills_named(skills).unwrap_or_default();
        let queue = call.queue.as_ref().and_then(|name| Some(&self.router.queues[self.queue_named(name).ok()?]));
        let rank = |group: &&usize| {
            let meets = |need: Need| need.is_met_by(Skills::one(**group) | skills);
            let mut steps = queue.iter().flat_map(|queue| &queue.overflow);
            let is_other_role = steps.any(|step| matches!(step.action, Action::Role { need, .. } if meets(need)));
            let has_service = call.service.is_some() && self.groups[**group].service == call.service;
            (queue.is_some_and(|queue| meets(queue.need)), has_service, is_other_role)
        };
        groups.iter().rev().max_by_key(rank).map(|group| &self.groups[*group])
    }

    pub(crate) fn skills_of(&self, agent: &str) -> Vec<String> {
        let held = self.skills.iter().filter(|(_, agents)| agents.iter().any(|known| is_same(known, agent)));
        held.map(|(skill, _)| skill.clone()).collect()
    }

    /// Those that a call can be for.
    pub(crate) fn services(&self, dial_plan: &DialPlan) -> Vec<String> {
        let of_rules = dial_plan.rules.iter().map(|rule| &rule.marks.service);
        let all = self.queues.iter().map(|queue| &queue.service).chain(of_rules);
        Vec::from_iter(all.flatten().cloned().collect::<BTreeSet<_>>())
    }

    /// Those that a call can be from.
    pub(crate) fn regions(&self, dial_plan: &DialPlan) -> Vec<String> {
        let all = (self.numbering.regions.iter().map(|(_, region)| region))
            .chain(self.queues.iter().flat_map(|queue| &queue.regions))
            .chain(dial_plan.rules.iter().flat_map(|rule| &rule.marks.region));
        Vec::from_iter(all.chain(&self.region).cloned().collect::<BTreeSet<_>>())
    }

    pub(crate) fn is_payphone(&self, number: &str) -> bool {
        self.payphones.iter().any(|pattern| pattern.matches(number))
    }

    /// The queues' steps that do `action`, each with its queue and its number or file.
    fn steps_that(&self, action: Action) -> impl Iterator<Item = (&Queue, &String)> {
        let steps = self.queues.iter().zip(&self.router.queues).flat_map(|(queue, routed)| {
            queue.steps.iter().zip(&routed.overflow).map(move |(word, step)| (queue, word, step))
        });
        steps.filter(move |(.., step)| step.action == action).map(|(queue, word, _)| (queue, word))
    }

    /// The queue whose control room has `number`.
    pub(crate) fn control_room(&self, number: &str) -> Option<&Queue> {
        self.steps_that(Action::Number).find(|(_, known)| *known == number).map(|(queue, _)| queue)
    }

    /// The files that end a call.
    pub(crate) fn announcements(&self) -> impl Iterator<Item = &String> {
        self.steps_that(Action::Announcement).map(|(_, file)| file).chain(&self.blocked_announcement)
    }
}

//! `[routing]`: groups, queues and other centres, as they are written.

use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use serde::Deserialize;
use tocsin_routing::numbers::Position;
use tocsin_routing::{Action, Choice, HelperId, Nanos, Need, SECOND, Share, Skills, Spread};

use super::monitoring::{Secret, web_address};
use super::sip::Sip;
use super::values::{Word, Words};
use crate::dial_plan::{DialPlan, Origin, Pattern, Target, TrunkId};
use crate::routing::plan::{self, Plan};

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Routing {
    centre: Option<Word>,
    region: Option<Word>,
    country_code: Option<Word>,
    trunk_prefix: Option<Word>,
    digits: Option<usize>,
    routing_number: Position,
    regions: BTreeMap<String, Words>,
    payphones: Option<Words>,
    blocked_announcement: Option<String>,
    told_of_other_lists: Option<Words>,
    reasons: Option<Words>,
    classes: Option<Words>,
    missed_s: Option<NonZeroU32>,
    exclude_s: Option<u32>,
    phone_timeout_s: Option<u32>,
    pair: Option<Word>,
    offline_when_cut_off: Option<Words>,
    cut_off_after_s: Option<u32>,
    ca: Option<PathBuf>,
    skills: BTreeMap<String, Words>,
    surge: Option<Surge>,
    lookup: Option<Lookup>,
    group: Vec<Group>,
    queue: Vec<Queue>,
    centres: BTreeMap<String, Centre>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Surge {
    calls: u16,
    within_s: NonZeroU32,
    hold_s: Option<NonZeroU32>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Lookup {
    url: String,
    token: Option<Secret>,
    deadline_ms: Option<u32>,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Group {
    name: Word,
    service: Option<Word>,
    agents: Option<Words>,
    #[serde(default)]
    auto_answer: bool,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Queue {
    name: Word,
    service: Option<Word>,
    groups: Option<Words>,
    skills: Option<Words>,
    regions: Option<Words>,
    #[serde(default)]
    priority: i32,
    ageing_s: Option<u32>,
    #[serde(default)]
    choose: Choice,
    ring_s: Option<NonZeroU32>,
    #[serde(default)]
    wrap_up_s: u32,
    #[serde(default)]
    reserve: u32,
    announcement: Option<String>,
    retry_s: Option<NonZeroU32>,
    #[serde(default)]
    overflow: Vec<Step>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum When {
    #[default]
    Always,
    Surge,
    Unstaffed,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
struct Step {
    groups: Option<Words>,
    centres: Option<Words>,
    number: Option<Word>,
    wait_s: Option<NonZeroU32>,
    announcement: Option<String>,
    reserve: Option<u32>,
    spread: Option<Spread>,
    ring_s: Option<NonZeroU32>,
    #[serde(default)]
    when: When,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Centre {
    trunk: Option<Word>,
    weight: Option<u32>,
    url: Option<String>,
    token: Option<Secret>,
}

fn all(words: Option<Words>) -> Vec<String> {
    words.map(Words::into_vec).unwrap_or_default()
}

fn nanos(seconds: impl Into<u32>) -> Nanos {
    u64::from(seconds.into()) * SECOND
}

fn ensure_distinct<'a>(what: &str, names: impl Iterator<Item = &'a String>) -> anyhow::Result<()> {
    let mut seen = std::collections::HashSet::new();
    for name in names {
        ensure!(seen.insert(name.to_lowercase()), "two {what} are called {name:?}");
    }
    Ok(())
}

impl Routing {
    /// Takes its paths from `folder`, where the file is.
    pub(super) fn placed_in(mut self, folder: &Path) -> Self {
        let tokens = self.centres.values_mut().map(|centre| &mut centre.token);
        let tokens = tokens.chain(self.lookup.iter_mut().map(|lookup| &mut lookup.token));
        tokens.flatten().for_each(|token| token.place_in(folder));
        Self { ca: self.ca.map(|ca| folder.join(ca)), ..self }
    }

    pub(super) fn queue_names(&self) -> Vec<String> {
        self.queue.iter().map(|queue| queue.name.0.clone()).collect()
    }

    pub(super) fn plan(self, node: &str, sip: &Sip, dial_plan: &DialPlan) -> anyhow::Result<Plan> {
        let phone_timeout_s = Some(self.phone_timeout_s.unwrap_or(6)).filter(|seconds| *seconds > 0);
        ensure!(
            phone_timeout_s.is_none_or(|seconds| (3..=600).contains(&seconds)),
            "routing.phone_timeout_s must be from 3 to 600, or 0 for never"
        );
        let mut plan = Plan {
            centre: self.centre.map_or_else(|| node.to_owned(), |name| name.0),
            region: self.region.map(|region| region.0),
            blocked_announcement: self.blocked_announcement,
            told_of_other_lists: all(self.told_of_other_lists),
            reasons: all(self.reasons),
            classes: all(self.classes),
            cut_off_after: nanos(self.cut_off_after_s.unwrap_or(10)),
            phone_timeout: phone_timeout_s.map(nanos),
            ca: self.ca,
            ..Plan::default()
        };
        let digits =
            |word: Option<Word>| word.map(|word| word.0.trim_start_matches('+').to_owned()).unwrap_or_default();
        let numbering = &mut plan.numbering;
        (numbering.country_code, numbering.trunk_prefix) = (digits(self.country_code), digits(self.trunk_prefix));
        (numbering.digits, numbering.position) = (self.digits.unwrap_or(numbering.digits), self.routing_number);
        for (region, numbers) in self.regions {
            numbering.regions.extend(numbers.into_vec().into_iter().map(|number| (number, region.clone())));
        }
        ensure_distinct("routing numbers", numbering.regions.iter().map(|(number, _)| number))?;
        for pattern in all(self.payphones) {
            plan.payphones.push(Pattern::new(&pattern).map_err(anyhow::Error::msg).context("routing.payphones")?);
        }

        let groups = self.group.into_iter().map(|Group { name, service, agents, auto_answer }| plan::Group {
            name: name.0,
            service: service.map(|service| service.0),
            agents: all(agents),
            answers_itself: auto_answer,
        });
        plan.groups = groups.collect();
        plan.skills = self.skills.into_iter().map(|(name, agents)| (name, agents.into_vec())).collect();
        let names = || plan.groups.iter().map(|group| &group.name).chain(plan.skills.iter().map(|(name, _)| name));
        ensure_distinct("groups or skills", names())?;
        ensure!(names().count() <= Skills::MAX, "there can be {} groups and skills together", Skills::MAX);

        for (name, centre) in self.centres {
            let centre = centre.resolve(&name, sip, dial_plan).with_context(|| format!("[routing.centres.{name}]"))?;
            plan.centres.push(centre);
        }
        plan.pair = self.pair.map(|pair| plan.centre_named(&pair.0).map_err(anyhow::Error::msg)).transpose()?;
        ensure!(
            plan.pair.is_none_or(|pair| plan.centres[pair].api.is_some()),
            "routing.pair needs the url and a token of that centre, to learn who is signed in there"
        );
        for name in all(self.offline_when_cut_off) {
            let trunk = dial_plan.trunk_named(&name);
            let trunk = trunk.with_context(|| format!("routing.offline_when_cut_off: there is no trunk {name:?}"))?;
            ensure!(
                !plan.centres.is_empty() && plan.centres.iter().all(|centre| centre.trunk != trunk),
                "routing.offline_when_cut_off needs [routing.centres], and names the trunks of carriers, not of those"
            );
            plan.offline_when_cut_off.push(trunk);
        }
        if let Some(Lookup { url, token, deadline_ms }) = self.lookup {
            let deadline_ms = deadline_ms.unwrap_or(500);
            ensure!((10..=5000).contains(&deadline_ms), "routing.lookup.deadline_ms must be from 10 to 5000");
            let (url, deadline) = (web_address("routing.lookup.url", &url)?, u64::from(deadline_ms) * SECOND / 1000);
            plan.lookup = Some(plan::Lookup { url, token, deadline });
        }

        let router = &mut plan.router;
        (router.missed, router.exclusion) =
            (self.missed_s.map_or(router.missed, nanos), self.exclude_s.map_or(router.exclusion, nanos));
        router.surge = self.surge.map(|Surge { calls, within_s, hold_s }| {
            tocsin_routing::Surge::new(calls.into(), nanos(within_s), nanos(hold_s.map_or(300, NonZeroU32::get)))
        });
        ensure_distinct("queues", self.queue.iter().map(|queue| &queue.name.0))?;
        for queue in self.queue {
            let name = queue.name.0.clone();
            queue.add_to(&mut plan, dial_plan).with_context(|| format!("[[routing.queue]] {name:?}"))?;
        }
        Ok(plan)
    }
}

impl Centre {
    fn resolve(self, name: &str, sip: &Sip, dial_plan: &DialPlan) -> anyhow::Result<plan::Centre> {
        let trunk = self.trunk.map_or_else(|| name.to_owned(), |trunk| trunk.0);
        let found = dial_plan.trunk_named(&trunk).filter(|TrunkId(index)| *index < sip.trunk.len());
        let known = &dial_plan.trunks[..sip.trunk.len()];
        let trunk = found
            .with_context(|| format!("there is no SIP trunk {trunk:?} among {known:?}; add it as [[sip.trunk]]"))?;
        ensure!(self.url.is_some() == self.token.is_some(), "give both url and token, or neither");
        let api = self.url.map(|url| web_address("url", &url)).transpose()?.zip(self.token);
        Ok(plan::Centre { name: name.to_owned(), trunk, weight: self.weight.unwrap_or(1), api })
    }
}

impl Queue {
    fn add_to(self, plan: &mut Plan, dial_plan: &DialPlan) -> anyhow::Result<()> {
        let (mut queue, groups) = (tocsin_routing::Queue::default(), all(self.groups));
        // A queue and a group of one name belong together.
        let namesake = plan.group_named(&self.name.0).ok().map(|_| vec![self.name.0.clone()]);
        let groups = Some(groups).filter(|groups| !groups.is_empty()).or(namesake).unwrap_or_default();
        let skills = |names: &[String]| plan.skills_named(names).map_err(anyhow::Error::msg);
        queue.need = Need::new(skills(&groups)?, skills(&all(self.skills))?);
        (queue.priority, queue.ageing, queue.choice) = (self.priority, nanos(self.ageing_s.unwrap_or(30)), self.choose);
        (queue.ring, queue.wrap_up) = (self.ring_s.map_or(queue.ring, nanos), nanos(self.wrap_up_s));
        (queue.reserve, queue.retry) = (self.reserve, self.retry_s.map_or(queue.retry, nanos));
        let most = tocsin_routing::Step::MAX;
        ensure!(self.overflow.len() <= most, "overflow can have {most} steps");
        let mut steps = Vec::new();
        for (step, count) in self.overflow.into_iter().zip(1..) {
            let (step, word) = step.resolve(plan, dial_plan).with_context(|| format!("overflow step {count}"))?;
            queue.overflow.push(step);
            steps.push(word);
        }
        let of_group = groups.first().and_then(|group| plan.groups[plan.group_named(group).ok()?].service.clone());
        plan.router.queues.push(queue);
        plan.queues.push(plan::Queue {
            name: self.name.0,
            service: self.service.map(|service| service.0).or(of_group),
            regions: all(self.regions),
            announcement: self.announcement,
            steps,
        });
        Ok(())
    }
}

impl Step {
    /// Also returns its number or file.
    fn resolve(self, plan: &Plan, dial_plan: &DialPlan) -> anyhow::Result<(tocsin_routing::Step, String)> {
        ensure!(self.reserve.is_none() || self.groups.is_some(), "reserve goes with groups; a centre sets its own");
        ensure!(self.spread.is_none() || self.centres.is_some(), "spread goes with centres");
        let (action, word) = match (self.groups, self.centres, self.number, self.wait_s, self.announcement) {
            (Some(groups), None, None, None, None) => {
                let any = plan.skills_named(&groups.into_vec()).map_err(anyhow::Error::msg)?;
                ensure!(any != Skills::NONE, "groups is empty");
                (Action::Role { need: Need::new(any, Skills::NONE), reserve: self.reserve.unwrap_or(0) }, None)
            }
            (None, Some(names), None, None, None) => {
                let share = |name: &String| {
                    plan.centre_named(name).map(|index| Share::new(HelperId(index), plan.centres[index].weight))
                };
                let shares: Result<Vec<_>, _> = names.into_vec().iter().map(share).collect();
                let shares = shares.map_err(anyhow::Error::msg)?;
                ensure!((1..=Share::MAX).contains(&shares.len()), "name 1 to {} centres", Share::MAX);
                (Action::Centres { shares, spread: self.spread.unwrap_or_default() }, None)
            }
            (None, None, Some(Word(number)), None, None) => {
                let steps = dial_plan.route(&number, Origin::Api).map(|route| route.steps).unwrap_or_default();
                ensure!(
                    steps.iter().any(|step| matches!(step.target, Target::Phones(_) | Target::Trunks(_))),
                    "{number} leads to no phone or trunk; add a [[dial]] rule for it"
                );
                (Action::Number, Some(number))
            }
            (None, None, None, Some(seconds), None) => (Action::Wait(nanos(seconds)), None),
            (None, None, None, None, Some(file)) => (Action::Announcement, Some(file)),
            _ => bail!("give exactly one of groups, centres, number, wait_s and announcement"),
        };
        let mut step = tocsin_routing::Step::new(action);
        (step.only_in_surge, step.only_unstaffed) = (self.when == When::Surge, self.when == When::Unstaffed);
        step.ring = self.ring_s.map_or(step.ring, nanos);
        Ok((step, word.unwrap_or_default()))
    }
}

//! All that a run needs, fixed at its start: whom to alert, by which rules, and what each hears.

mod start;
mod wording;

use std::collections::HashSet;

use jiff::civil::DateTime;
use serde::{Deserialize, Serialize};

pub use self::start::Start;
pub(crate) use self::wording::Prompt;
use crate::lists::MAX_RECIPIENTS;
use crate::model::{AlertKind, Catalog, Recipient, Scheme, Subscriber, Template, Tenant, Values, is_default};
use crate::parameters::Rules;
use crate::speech::{Language, parse_date};
use crate::{Medium, Millis, Part, Refusal, SECOND};

/// The one excuse that does not come from the set-up.
pub(crate) const ON_A_CALL_OUT: &str = "on a call-out";

/// One recipient of a run.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Person {
    /// Their name.
    pub name: String,
    /// In the order in which they are tried.
    pub phones: Vec<String>,
    /// That of the prompts.
    pub language: Language,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) is_subscriber: bool,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) step: usize,
    #[serde(skip_serializing_if = "is_default")]
    rules: usize,
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) pin: String,
    /// In the order of [`Medium`], for each that they are to be reached by. An address may be empty.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) addresses: Vec<(Medium, String)>,
    #[serde(skip_serializing_if = "is_default")]
    values: Vec<String>,
    /// Why they are not alerted.
    #[serde(skip_serializing_if = "is_default")]
    pub(crate) excuse: String,
}

impl Person {
    /// Where they get the message by this medium; empty if nowhere.
    pub fn address(&self, medium: Medium) -> &str {
        self.addresses.iter().find(|(own, _)| *own == medium).map_or("", |(_, address)| address)
    }

    /// The media that they are to be reached by.
    pub fn media(&self) -> impl Iterator<Item = Medium> {
        self.addresses.iter().map(|(medium, _)| *medium)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Wave {
    scheme: String,
    after_s: u32,
    pub(crate) code: String,
    message: Vec<Part>,
}

/// A later change of the catalog reaches only its people's phones, PINs and absences.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Plan {
    /// The run's.
    pub id: String,
    /// Whose it is.
    pub tenant: String,
    /// What was started.
    pub kind: AlertKind,
    /// The name of that.
    pub name: String,
    /// In the order in which they are rung.
    pub people: Vec<Person>,
    pub(crate) started_at: Millis,
    local_time: DateTime,
    language: Language,
    pub(crate) success_percent: u32,
    /// 0 for no limit.
    pub(crate) duration_min: u32,
    pub(crate) waves: Vec<Wave>,
    rules: Vec<Rules>,
}

impl Tenant {
    /// The people whom an entry of a scheme stands for.
    pub(crate) fn members<'a>(&'a self, entry: &'a Recipient) -> Vec<(&'a String, Option<&'a Subscriber>)> {
        if !entry.group.is_empty() {
            let members = self.subscribers.iter().filter(|(_, one)| one.groups.contains(&entry.group));
            return members.map(|(name, one)| (name, Some(one))).collect();
        }
        let subscriber = self.subscribers.get_key_value(&entry.subscriber);
        vec![subscriber.map_or((&entry.name, None), |(name, one)| (name, Some(one)))]
    }

    pub(crate) fn language_of(&self, entry: &Recipient, subscriber: Option<&Subscriber>) -> Language {
        entry.language.or(subscriber.and_then(|one| one.language)).unwrap_or(self.terms.language)
    }

    /// Their phones in order; and their e-mail address, the number for SMS and the pager.
    fn ways<'a>(
        &self,
        entry: &'a Recipient,
        one: Option<&'a Subscriber>,
        order: &[String],
    ) -> (Vec<String>, [&'a str; 3]) {
        let Some(one) = one else {
            return (entry.phones.clone(), [&entry.email, entry.phones.first().map_or("", |it| it), &entry.pager]);
        };
        let of_type = |kind: &String| {
            let (kind, count) = kind.strip_suffix(":first").map_or((&kind[..], usize::MAX), |kind| (kind, 1));
            one.phones.iter().filter(|phone| phone.kind == kind).take(count).collect::<Vec<_>>()
        };
        let order = if entry.phone_order.is_empty() { order } else { &entry.phone_order };
        let phones = if order.is_empty() {
            one.phones.iter().collect()
        } else {
            order.iter().flat_map(of_type).collect::<Vec<_>>()
        };
        let takes_sms = |kind: &str| self.terms.phone_types.iter().any(|known| known.name == kind && known.sms);
        let sms = one.phones.iter().find(|phone| takes_sms(&phone.kind)).map_or("", |phone| &phone.number);
        (phones.into_iter().map(|phone| phone.number.clone()).collect(), [&one.email, sms, &one.pager])
    }
}

impl Plan {
    /// What `start` would do at this time in the tenant's zone. It has no id yet.
    pub fn new(catalog: &Catalog, tenant_name: &str, start: &Start, local_time: DateTime) -> Result<Self, Refusal> {
        let (tenant, template, name) = (catalog.tenant(tenant_name)?, catalog.template_of(tenant_name), &start.name);
        let missing = || Refusal::NotFound(format!("there is no {} {name:?}", start.kind.name()));
        let scenario = tenant.scenarios.get(name).filter(|_| start.kind == AlertKind::Scenario);
        let steps = match scenario {
            Some(scenario) => scenario.steps.iter().map(|step| (&step.scheme, step.after_s)).collect(),
            None if start.kind == AlertKind::Scenario => return Err(missing()),
            None => vec![(name, 0)],
        };
        let mut plan = Self {
            id: String::new(),
            tenant: tenant_name.to_owned(),
            kind: start.kind,
            name: name.clone(),
            people: Vec::new(),
            started_at: 0,
            local_time,
            language: tenant.terms.language,
            success_percent: 0,
            duration_min: 0,
            waves: Vec::new(),
            rules: Vec::new(),
        };
        let is_conference = start.kind == AlertKind::Conference;
        for (name, after_s) in steps {
            let scheme =
                if is_conference { &tenant.conferences } else { &tenant.schemes }.get(name).ok_or_else(missing)?;
            let other = start.message(name, scheme).map_err(Refusal::Invalid)?;
            let list = tenant.lists.get(name).filter(|_| !is_conference).map_or(&[][..], Vec::as_slice);
            plan.add_people(tenant, &template, scheme, list, other.is_none());
            let message = other.unwrap_or_else(|| scheme.message.clone());
            plan.waves.push(Wave { scheme: name.clone(), after_s, code: scheme.code.clone(), message });
        }
        let own = (plan.rules[0].success_percent, plan.rules[0].duration_min);
        let (percent, minutes) =
            scenario.map_or(own, |it| (it.success_percent.unwrap_or(100), it.duration_min.unwrap_or(0)));
        (plan.success_percent, plan.duration_min) = (percent, start.duration_min.unwrap_or(minutes));
        if plan.people.len() > MAX_RECIPIENTS {
            return Err(Refusal::Invalid(format!("a run can have {MAX_RECIPIENTS} recipients")));
        }
        Ok(plan)
    }

    fn add_people(
        &mut self,
        tenant: &Tenant,
        template: &Template,
        scheme: &Scheme,
        list: &[Recipient],
        has_values: bool,
    ) {
        let usual = self.rules.len();
        self.rules.push(template.resolve(&scheme.parameters, &Values::new()));
        // A subscriber is alerted once, and an entry of their own goes before that of a group.
        let (named, mut seen): (HashSet<_>, _) =
            (scheme.recipients.iter().map(|it| &it.subscriber).collect(), HashSet::new());
        for entry in scheme.recipients.iter().chain(list) {
            let mut rules = usual;
            if !entry.parameters.is_empty() {
                rules = self.rules.len();
                self.rules.push(template.resolve(&scheme.parameters, &entry.parameters));
            }
            for (name, one) in tenant.members(entry) {
                if one.is_some() && ((!entry.group.is_empty() && named.contains(name)) || !seen.insert(name)) {
                    continue;
                }
                let is_away = |one: &Subscriber| {
                    one.absent
                        || (!one.absent_until.is_empty()
                            && parse_date(&one.absent_until).is_ok_and(|until| self.local_time < until))
                };
                let excuse = match one {
                    _ if entry.disabled || one.is_some_and(|one| one.disabled) => "disabled",
                    Some(one) if is_away(one) => "absent",
                    _ => "",
                };
                let ((phones, addresses), own) = (tenant.ways(entry, one, &scheme.phone_order), &self.rules[rules]);
                let wanted = Medium::ALL.into_iter().zip(addresses).zip([own.by_email, own.by_sms, own.by_pager]);
                self.people.push(Person {
                    name: name.clone(),
                    phones: if own.by_phone { phones } else { Vec::new() },
                    language: tenant.language_of(entry, one),
                    is_subscriber: one.is_some(),
                    step: self.waves.len(),
                    rules,
                    pin: one.filter(|_| own.ask_pin).map(|one| one.pin.clone()).unwrap_or_default(),
                    addresses: wanted.filter(|it| it.1).map(|((medium, to), _)| (medium, to.to_owned())).collect(),
                    values: if has_values { entry.values.clone() } else { Vec::new() },
                    excuse: excuse.into(),
                });
            }
        }
    }

    pub(crate) fn rules(&self, person: usize) -> &Rules {
        &self.rules[self.people[person].rules]
    }

    /// The name of the scheme by which somebody is in it.
    pub fn scheme_of(&self, person: usize) -> &str {
        &self.waves[self.people[person].step].scheme
    }

    /// Each scheme, with the time at which it begins.
    pub fn steps(&self) -> impl Iterator<Item = (&str, Millis)> {
        self.waves.iter().map(|wave| (&wave.scheme[..], self.started_at + Millis::from(wave.after_s) * SECOND))
    }

    /// The name of the conference that its people are put into.
    pub fn room(&self) -> Option<String> {
        (self.kind == AlertKind::Conference).then(|| format!("alert-{}", self.id))
    }
}

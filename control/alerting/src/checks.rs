//! What must hold of a record, and of the whole, before it is saved. Nothing is left to be found out during an alarm.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::DateTime;

use crate::lists::MAX_RECIPIENTS;
use crate::message::{MAX_TEXT, Reading};
use crate::model::*;
use crate::schedule::zone_named;
use crate::speech::parse_date;
use crate::{Zones, parameters, phone_number};

const MAX_NAME: usize = 100;
const MAX_PHONES: usize = 20;
const MAX_PARTS: usize = 100;
const MAX_STEPS: usize = 20;

type Checked = Result<(), String>;

fn ensure(holds: bool, why: impl FnOnce() -> String) -> Checked {
    if holds { Ok(()) } else { Err(why()) }
}

pub(crate) fn name(what: &str, name: &str) -> Checked {
    ensure((1..=MAX_NAME).contains(&name.chars().count()), || {
        format!("{what} needs a name of 1 to {MAX_NAME} characters")
    })?;
    let is_plain = name.trim() == name && !name.contains(char::is_control);
    ensure(is_plain, || format!("the name {name:?} has a control character, or a space at its end"))
}

fn digits(what: &str, text: &str, least: usize, most: usize) -> Checked {
    let fits = text.bytes().all(|byte| byte.is_ascii_digit()) && (least..=most).contains(&text.len());
    let count = if least == most { most.to_string() } else { format!("{least} to {most}") };
    ensure(text.is_empty() || fits, || format!("{what} has {count} digits"))
}

fn five_tone(code: &mut String) -> Checked {
    code.make_ascii_uppercase();
    let fits = (3..=8).contains(&code.len()) && code.bytes().all(|byte| byte.is_ascii_alphanumeric());
    ensure(code.is_empty() || fits, || format!("{code:?} is not a five-tone address"))
}

fn email(address: &str) -> Checked {
    let is_plain = address.bytes().all(|byte| byte.is_ascii_graphic() && !b"<>()[],;:\\\"".contains(&byte));
    let has_halves = matches!(address.split('@').collect::<Vec<_>>()[..], [a, b] if !a.is_empty() && !b.is_empty());
    let fits = is_plain && has_halves && address.len() <= 254;
    ensure(address.is_empty() || fits, || format!("{address:?} is not an e-mail address"))
}

fn number(text: &mut String) -> Checked {
    phone_number::parse(text).map(|number| *text = number)
}

pub(crate) fn free_recipient(one: &mut Recipient) -> Checked {
    name("a recipient", &one.name)?;
    let has_a_way = !(one.phones.is_empty() && one.email.is_empty() && one.pager.is_empty());
    ensure(has_a_way, || format!("{:?} has no phone", one.name))?;
    ensure(one.phones.len() <= MAX_PHONES, || format!("{:?} has more than {MAX_PHONES} phones", one.name))?;
    one.phones.iter_mut().try_for_each(number)?;
    email(&one.email).and(five_tone(&mut one.pager))
}

/// `template` is the one that the values must keep to.
fn values(values: &mut Values, template: &Template, is_personal: bool) -> Checked {
    values.iter_mut().try_for_each(|(name, value)| {
        let parameter = parameters::named(name)?;
        ensure(template.frees(parameter), || format!("{name} is fixed by the tenant's template; leave it out"))?;
        ensure(parameter.is_personal || !is_personal, || format!("{name} holds for the whole scheme; set it there"))?;
        parameter.read(value).map(|read| *value = read)
    })
}

/// Brings a record into its usual form, and checks what can be checked of it alone.
pub(crate) trait Record {
    fn tidy(&mut self, template: &Template, zones: Zones) -> Checked;
}

impl Record for Template {
    fn tidy(&mut self, _: &Template, _: Zones) -> Checked {
        self.locked.iter().chain(&self.hidden).try_for_each(|name| parameters::named(name).map(drop))?;
        values(&mut self.parameters, &Template::default(), false)
    }
}

impl Record for Terms {
    fn tidy(&mut self, _: &Template, zones: Zones) -> Checked {
        zone_named(&self.time_zone, zones)?;
        ensure((1..=1000).contains(&self.max_runs), || "max_runs can be 1 to 1000".into())?;
        ensure(self.planning_days <= 36_600, || "planning_days can be up to 36600".into())?;
        self.phone_types.iter().try_for_each(|kind| name("a phone type", &kind.name))?;
        unique("phone types", "name", self.phone_types.iter().map(|kind| (&kind.name[..], &kind.name[..])))?;
        digits("a tenant's code", &self.code, 6, 6)
    }
}

impl Record for Remote {
    fn tidy(&mut self, _: &Template, _: Zones) -> Checked {
        let is_used = self.from_any_phone || !self.numbers.is_empty();
        ensure(!is_used || !self.pin.is_empty(), || "give a PIN of four digits".into())?;
        self.numbers.iter_mut().try_for_each(|trusted| number(&mut trusted.number))?;
        digits("the PIN", &self.pin, 4, 4)
    }
}

impl Record for Subscriber {
    fn tidy(&mut self, _: &Template, _: Zones) -> Checked {
        ensure(self.phones.len() <= MAX_PHONES, || format!("a subscriber can have {MAX_PHONES} phones"))?;
        self.phones.iter_mut().try_for_each(|phone| number(&mut phone.number))?;
        self.groups.iter().try_for_each(|group| name("a group", group))?;
        self.user = self.user.trim().to_lowercase();
        if !self.absent_until.is_empty() {
            parse_date(&self.absent_until)?;
        }
        digits("a PIN", &self.pin, 4, 12).and(email(&self.email)).and(five_tone(&mut self.pager))
    }
}

impl Record for Scheme {
    fn tidy(&mut self, template: &Template, _: Zones) -> Checked {
        digits("a code", &self.code, 1, 12)?;
        ensure(self.message.len() <= MAX_PARTS, || format!("a message can have {MAX_PARTS} parts"))?;
        for (part, count) in self.message.iter().zip(1..) {
            let said = part.words(part.language.unwrap_or_default(), &part.value, DateTime::ZERO);
            said.map_err(|why| format!("part {count} of the message: {why}"))?;
        }
        let is_fit = |text: &Text| text.code > 0 && (1..=MAX_TEXT).contains(&text.text.trim().chars().count());
        let unfit = || format!("each other text needs a code from 1, and 1 to {MAX_TEXT} characters");
        ensure(self.texts.iter().all(is_fit), unfit)?;
        values(&mut self.parameters, template, false)?;
        self.recipients.iter_mut().zip(1..).try_for_each(|(one, count)| {
            let kinds = [&one.subscriber, &one.group, &one.name].map(|name| !name.is_empty());
            let is_bare = one.phones.is_empty() && one.email.is_empty() && one.pager.is_empty();
            let checked = match kinds {
                [false, false, true] => free_recipient(one),
                [true, false, false] | [false, true, false] if is_bare => Ok(()),
                _ => Err("give either a subscriber, or a group, or a name with phones".into()),
            };
            let checked = checked.and(values(&mut one.parameters, template, true));
            checked.map_err(|why| format!("recipient {count}: {why}"))
        })
    }
}

impl Record for Scenario {
    fn tidy(&mut self, _: &Template, _: Zones) -> Checked {
        self.steps.sort_by_key(|step| step.after_s);
        ensure((1..=MAX_STEPS).contains(&self.steps.len()), || format!("a scenario has 1 to {MAX_STEPS} steps"))?;
        let is_share = self.success_percent.is_none_or(|percent| (1..=100).contains(&percent));
        ensure(is_share, || "success_percent can be 1 to 100".into())?;
        let is_in_time = |step: &Step| self.duration_min.is_none_or(|minutes| step.after_s / 60 < minutes);
        ensure(self.steps.iter().all(is_in_time), || "a step comes after duration_min has ended it".into())?;
        digits("a code", &self.code, 1, 12)
    }
}

impl Record for Schedule {
    fn tidy(&mut self, _: &Template, zones: Zones) -> Checked {
        self.next(&Terms::default(), zones, 0).map(drop)
    }
}

impl Record for Trigger {
    fn tidy(&mut self, _: &Template, _: Zones) -> Checked {
        ensure(!self.from.is_empty(), || "give `from`: the caller's number, or the radio channel's leg".into())?;
        match (self.called.is_empty(), self.five_tone.is_empty()) {
            (false, true) => number(&mut self.from).and(number(&mut self.called)),
            (true, false) => five_tone(&mut self.five_tone),
            _ => Err("give either the number that is called or a five-tone address".into()),
        }
    }
}

impl Record for Weblink {
    fn tidy(&mut self, _: &Template, _: Zones) -> Checked {
        ensure(!self.epass.is_empty(), || "give its password, or its log_epass as epass".into())
    }
}

/// `pairs` are names with their keys. The key is not told, since it may be a PIN.
fn unique<'a>(what: &str, key: &str, pairs: impl Iterator<Item = (&'a str, &'a str)>) -> Checked {
    let mut seen = BTreeMap::new();
    pairs.filter(|(_, key)| !key.is_empty()).try_for_each(|(name, value)| match seen.insert(value, name) {
        Some(other) => Err(format!("the {what} {other:?} and {name:?} have the same {key}")),
        None => Ok(()),
    })
}

impl Tenant {
    fn phones_that_are(&self, unique: Uniqueness) -> Vec<(&str, &str)> {
        let counts =
            |phone: &&Phone| self.terms.phone_types.iter().any(|it| it.name == phone.kind && it.unique == unique);
        let mut all = Vec::new();
        for (name, subscriber) in &self.subscribers {
            all.extend(subscriber.phones.iter().filter(counts).map(|phone| (&name[..], &phone.number[..])));
        }
        all
    }

    fn phone_type(&self, name: &str) -> Result<&PhoneType, String> {
        let (types, names) = (&self.terms.phone_types, self.terms.phone_types.iter().map(|kind| &kind.name));
        let unknown = || format!("there is no phone type {name:?}; the tenant has {:?}", names.collect::<Vec<_>>());
        types.iter().find(|kind| kind.name == name).ok_or_else(unknown)
    }

    fn check_subscribers(&self) -> Checked {
        for (name, subscriber) in &self.subscribers {
            for phone in &subscriber.phones {
                let kind = self.phone_type(&phone.kind).map_err(|why| format!("the subscriber {name:?}: {why}"))?;
                let count = subscriber.phones.iter().filter(|other| other.kind == kind.name).count();
                ensure(kind.many || count == 1, || format!("{name:?} can have one phone of the type {}", kind.name))?;
            }
        }
        let all = || self.subscribers.iter();
        unique("subscribers", "PIN", all().map(|(name, one)| (&name[..], &one.pin[..])))?;
        unique("subscribers", "user", all().map(|(name, one)| (&name[..], &one.user[..])))?;
        let numbers = [Uniqueness::Tenant, Uniqueness::System].map(|unique| self.phones_that_are(unique));
        unique("subscribers", "number", numbers.into_iter().flatten())
    }

    fn check_scheme(
        &self,
        scheme: &Scheme,
        list: &[Recipient],
        template: &Template,
        groups: &BTreeSet<&str>,
    ) -> Checked {
        let order = |order: &[String]| {
            order.iter().try_for_each(|kind| self.phone_type(kind.strip_suffix(":first").unwrap_or(kind)).map(drop))
        };
        order(&scheme.phone_order)?;
        let rules = template.resolve(&scheme.parameters, &Values::new());
        ensure(rules.confirm_code != rules.decline_code, || "the same keys confirm and decline".into())?;
        ensure(scheme.recipients.len() + list.len() <= MAX_RECIPIENTS, || "it has too many recipients".into())?;
        for one in scheme.recipients.iter().chain(list) {
            let has_subscriber = one.subscriber.is_empty() || self.subscribers.contains_key(&one.subscriber);
            ensure(has_subscriber, || format!("it names the subscriber {:?}, and there is none", one.subscriber))?;
            let has_group = one.group.is_empty() || groups.contains(&one.group[..]);
            ensure(has_group, || format!("it names the group {:?}, which has no members", one.group))?;
            order(&one.phone_order)?;
            let asks_pin = match one.parameters.is_empty() {
                true => rules.ask_pin,
                false => template.resolve(&scheme.parameters, &one.parameters).ask_pin,
            };
            if one.values.is_empty() && !(asks_pin && scheme.code.is_empty()) {
                continue;
            }
            for (name, subscriber) in self.members(one) {
                let has_pin = !scheme.code.is_empty() || subscriber.is_some_and(|it| !it.pin.is_empty());
                ensure(has_pin || !asks_pin, || format!("it asks for a PIN, and {name:?} has none; give it a code"))?;
                let languages = [self.language_of(one, subscriber), self.terms.language];
                let reading = Reading::new(&scheme.message, languages, &one.values, DateTime::ZERO);
                let too_many = || format!("there are {} values for {} parts", one.values.len(), reading.len());
                let said = ensure(one.values.len() <= reading.len(), too_many).and(reading.clips().map(drop));
                let line = if one.line > 0 { format!("line {} of the list, ", one.line) } else { String::new() };
                said.map_err(|why| format!("{line}{name:?}: {why}"))?;
            }
        }
        Ok(())
    }

    fn check_size(&self, conference: &Scheme) -> Checked {
        let Some(most) = self.terms.max_members else { return Ok(()) };
        let (members, mut seen) = (conference.recipients.iter().flat_map(|entry| self.members(entry)), BTreeSet::new());
        let count = members.filter(|(name, subscriber)| subscriber.is_none() || seen.insert(*name)).count();
        ensure(count <= most, || format!("it has {count} members, and the tenant may have {most}"))
    }

    pub(crate) fn check(&self, template: &Template) -> Checked {
        self.check_subscribers()?;
        let groups: BTreeSet<&str> = self.subscribers.values().flat_map(|it| &it.groups).map(String::as_str).collect();
        for (name, scheme) in &self.schemes {
            let list = self.lists.get(name).map_or(&[][..], Vec::as_slice);
            let checked = ensure(!scheme.message.is_empty(), || "it needs a message".into());
            let checked = checked.and_then(|()| self.check_scheme(scheme, list, template, &groups));
            checked.map_err(|why| format!("the scheme {name:?}: {why}"))?;
        }
        for (name, scheme) in &self.conferences {
            let checked = self.check_scheme(scheme, &[], template, &groups).and_then(|()| self.check_size(scheme));
            checked.map_err(|why| format!("the conference {name:?}: {why}"))?;
        }
        for kind in AlertKind::ALL {
            let (alerts, what) = (self.alerts(kind), kind.name());
            unique(&format!("{what}s"), "code", alerts.iter().map(|alert| (alert.0, alert.1)))?;
            for (name, _, permitted) in alerts {
                let is_known = |who: &&String| self.subscribers.contains_key(*who) || groups.contains(&who[..]);
                if let Some(who) = permitted.into_iter().flatten().find(|who| !is_known(who)) {
                    return Err(format!("the {what} {name:?} permits {who:?}, who is no subscriber or group"));
                }
            }
        }
        let steps = self.scenarios.iter().flat_map(|(name, scenario)| {
            scenario.steps.iter().map(move |step| ("scenario", name, AlertKind::Scheme, &step.scheme))
        });
        let schedules = self.schedules.iter().map(|(name, it)| ("schedule", name, it.kind, &it.start));
        let triggers = self.triggers.iter().map(|(name, it)| ("trigger", name, it.kind, &it.start));
        steps.chain(schedules).chain(triggers).try_for_each(|(what, name, kind, start)| {
            let missing = || format!("the {what} {name:?} names the {} {start:?}, and there is none", kind.name());
            ensure(self.alerts(kind).iter().any(|alert| alert.0 == start), missing)
        })
    }
}

impl Catalog {
    /// What must be unique among all tenants. It does not tell one tenant who the other is.
    pub(crate) fn check(&self) -> Checked {
        let mut taken = BTreeSet::new();
        for (name, tenant) in &self.tenants {
            let Terms { code, template, .. } = &tenant.terms;
            let missing = || format!("the tenant {name:?} names the template {template:?}, and there is none");
            ensure(template.is_empty() || self.templates.contains_key(template), missing)?;
            let codes = (!code.is_empty()).then(|| format!("the code {code}"));
            let users = tenant.weblinks.keys().map(|user| format!("the weblink user {:?}", user.to_lowercase()));
            let pairs = tenant.triggers.values().filter(|it| !it.called.is_empty());
            let short = phone_number::short;
            let pairs = pairs.map(|it| format!("the pair of {} and {}", short(&it.from), short(&it.called)));
            let numbers = tenant.phones_that_are(Uniqueness::System);
            let numbers = numbers.iter().map(|(_, number)| format!("the number {number}"));
            for claim in codes.into_iter().chain(users).chain(pairs).chain(numbers) {
                let why = format!("{claim} is taken; choose another");
                ensure(taken.insert(claim), || why)?;
            }
        }
        Ok(())
    }
}

//! All that a run needs, fixed at its start: whom to alert, by which rules, and what each hears.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use jiff::civil::DateTime;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::lists::MAX_RECIPIENTS;
use crate::message::{MAX_TEXT, Reading};
use crate::model::{AlertKind, Catalog, Recipient, Scheme, Subscriber, Template, Tenant, Values, is_default};
use crate::parameters::{Confirmation, Rules};
use crate::speech::{Language, Phrase, parse_date};
use crate::{Clip, Medium, Millis, Part, Refusal, SECOND};

/// The one excuse that does not come from the set-up.
pub(crate) const ON_A_CALL_OUT: &str = "on a call-out";

/// What to start.
#[derive(Clone, Debug, Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = AlertStart)]
#[non_exhaustive]
pub struct Start {
    /// A scheme, unless given.
    pub kind: AlertKind,
    /// Its name.
    pub name: String,
    /// One of the scheme's other texts; 0 is the standard message. It goes before `text` and `texts`.
    pub text_code: Option<u32>,
    /// Free text, in the tenant's language.
    pub text: String,
    /// Free text, by language.
    #[schema(value_type = Object)]
    pub texts: BTreeMap<Language, String>,
    /// It ends after this long, whatever the scheme says.
    pub duration_min: Option<u32>,
    /// Subscribers who are in another run are alerted too.
    pub ring_those_on_a_call_out: bool,
}

impl Start {
    /// With its standard message.
    pub fn new(kind: AlertKind, name: &str) -> Self {
        Self { kind, name: name.to_owned(), ..Self::default() }
    }

    /// The message in place of the scheme's, if one is asked for.
    fn message(&self, name: &str, scheme: &Scheme) -> Result<Option<Vec<Part>>, String> {
        let parts: Vec<Part> = match self.text_code {
            Some(0) => return Ok(None),
            Some(code) => {
                let texts = scheme.texts.iter().filter(|text| text.code == code);
                let parts: Vec<_> = texts.map(|text| Part::text(text.language, &text.text)).collect();
                return if parts.is_empty() { Err(format!("{name:?} has no text {code}")) } else { Ok(Some(parts)) };
            }
            None => {
                let texts = self.texts.iter().map(|(language, text)| (Some(*language), text));
                let texts = texts.chain([(None, &self.text)]).filter(|(_, text)| !text.trim().is_empty());
                texts.map(|(language, text)| Part::text(language, text.trim())).collect()
            }
        };
        if parts.iter().any(|part| part.value.chars().count() > MAX_TEXT) {
            return Err(format!("a text can have {MAX_TEXT} characters"));
        }
        Ok(Some(parts).filter(|parts| !parts.is_empty()))
    }
}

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

/// What is said to a recipient besides the message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Prompt {
    Pin,
    WrongPin,
    Confirm,
    Confirmed,
    NotConfirmed,
    Declined,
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

    /// The standard message, as somebody with this language and no values of their own hears it.
    pub fn sample(&self, language: Option<Language>) -> Result<Vec<Clip>, String> {
        let languages = [language.unwrap_or(self.language), self.language];
        Reading::new(&self.waves[0].message, languages, &[], self.local_time).clips()
    }

    /// The name of the conference that its people are put into.
    pub fn room(&self) -> Option<String> {
        (self.kind == AlertKind::Conference).then(|| format!("alert-{}", self.id))
    }

    fn reading(&self, person: usize) -> Reading<'_> {
        let Person { step, language, values, .. } = &self.people[person];
        Reading::new(&self.waves[*step].message, [*language, self.language], values, self.local_time)
    }

    /// The message as somebody hears it.
    pub fn heard(&self, person: usize) -> Vec<Clip> {
        let phrase = |phrase| vec![Clip::Phrase(self.people[person].language, phrase)];
        match self.reading(person).clips() {
            Ok(clips) if clips.is_empty() => phrase(Phrase::Invitation),
            Ok(clips) => clips,
            Err(_) => phrase(Phrase::PartMissing),
        }
    }

    /// The message as somebody reads it. One that is only files reads as its scheme's name.
    pub fn written(&self, person: usize) -> String {
        Some(self.reading(person).written()).filter(|text| !text.is_empty()).unwrap_or(self.scheme_of(person).into())
    }

    pub(crate) fn text(&self) -> String {
        Reading::new(&self.waves[0].message, [self.language; 2], &[], self.local_time).written()
    }

    pub(crate) fn prompt(&self, person: usize, prompt: Prompt) -> Vec<Clip> {
        let (rules, language) = (self.rules(person), self.people[person].language);
        let is_by_voice = rules.confirmation == Confirmation::Voice;
        let (file, phrase) = match prompt {
            Prompt::Pin => (&rules.prompt_pin[..], Phrase::EnterPin),
            Prompt::WrongPin => (&rules.prompt_wrong_pin[..], Phrase::WrongPin),
            Prompt::Confirm if is_by_voice => (&rules.prompt_voice[..], Phrase::SpeakToConfirm),
            Prompt::Confirm => (&rules.prompt_keys[..], Phrase::ToConfirm),
            Prompt::Confirmed => (&rules.prompt_confirmed[..], Phrase::Confirmed),
            Prompt::NotConfirmed => (&rules.prompt_not_confirmed[..], Phrase::NotConfirmed),
            Prompt::Declined => ("", Phrase::Declined),
        };
        let mut clips = vec![if file.is_empty() { Clip::Phrase(language, phrase) } else { Clip::File(file.into()) }];
        if phrase == Phrase::SpeakToConfirm {
            clips.push(Clip::Beep);
        } else if phrase == Phrase::ToConfirm && file.is_empty() {
            clips.extend(Clip::spelled(language, &rules.confirm_code));
            if !rules.decline_code.is_empty() {
                clips.extend([Clip::Pause(300), Clip::Phrase(language, Phrase::ToDecline)]);
                clips.extend(Clip::spelled(language, &rules.decline_code));
            }
        }
        clips
    }

    /// For each recipient in turn, the clips that they may hear and nobody before them.
    pub fn needs(&self) -> impl Iterator<Item = Vec<Clip>> {
        let (mut kinds, mut known) = (HashSet::new(), BTreeSet::new());
        self.people.iter().enumerate().map(move |(index, one)| {
            let hears = !one.phones.is_empty() || !one.address(Medium::Pager).is_empty();
            if !hears || !kinds.insert((one.rules, one.language, one.phones.is_empty(), &one.values)) {
                return Vec::new();
            }
            let rules = self.rules(index);
            let by_keys = rules.confirmation == Confirmation::Keys;
            let prompts = [
                (Prompt::Pin, rules.ask_pin),
                (Prompt::WrongPin, rules.ask_pin),
                (Prompt::Confirm, rules.confirmation != Confirmation::None),
                (Prompt::Confirmed, rules.confirmation != Confirmation::None),
                (Prompt::NotConfirmed, by_keys),
                (Prompt::Declined, by_keys && !rules.decline_code.is_empty()),
            ];
            let prompts = prompts.into_iter().filter(|it| it.1 && !one.phones.is_empty());
            let clips = self.heard(index).into_iter().chain(prompts.flat_map(|it| self.prompt(index, it.0)));
            clips.filter(|clip| known.insert(clip.clone())).collect()
        })
    }
}

impl Catalog {
    /// All that a scheme or conference may come to play, but for free text. Of the current date, that is a sample.
    pub fn clips_of(&self, tenant: &str, kind: AlertKind, name: &str, now: DateTime) -> BTreeSet<Clip> {
        let schemes = self
            .tenants
            .get(tenant)
            .map(|it| if kind == AlertKind::Conference { &it.conferences } else { &it.schemes });
        let Some(scheme) = schemes.and_then(|schemes| schemes.get(name)) else { return BTreeSet::new() };
        let codes: BTreeSet<u32> = scheme.texts.iter().map(|text| text.code).chain([0]).collect();
        let starts = codes.into_iter().map(|code| Start { text_code: Some(code), ..Start::new(kind, name) });
        let plans: Vec<_> = starts.filter_map(|start| Plan::new(self, tenant, &start, now).ok()).collect();
        let mut clips: BTreeSet<_> = plans.iter().flat_map(|plan| plan.needs().flatten()).collect();
        // Also what nobody hears yet, since a list may follow.
        if let Some(plan) = plans.first().filter(|plan| plan.rules[0].by_phone) {
            let said = |part: &Part| part.clips(part.language.unwrap_or(plan.language), &part.value, now);
            clips.extend(scheme.message.iter().flat_map(said).flatten());
        }
        clips
    }
}

//! What each of a plan's people hears and reads.

use std::collections::{BTreeSet, HashSet};

use jiff::civil::DateTime;

use super::{Person, Plan, Start};
use crate::message::Reading;
use crate::model::{AlertKind, Catalog};
use crate::parameters::Confirmation;
use crate::speech::{Language, Phrase};
use crate::{Clip, Medium, Part};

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

impl Plan {
    /// The standard message, as somebody with this language and no values of their own hears it.
    pub fn sample(&self, language: Option<Language>) -> Result<Vec<Clip>, String> {
        let languages = [language.unwrap_or(self.language), self.language];
        Reading::new(&self.waves[0].message, languages, &[], self.local_time).clips()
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

//! Messages: their parts, and what one recipient hears or reads of them.

use jiff::civil::DateTime;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::{is_default, word};
use crate::speech::{self, Article, Case, Gender, Grammar, Language, Phrase, Unit, Words};

pub(crate) const MAX_TEXT: usize = 1000;
/// Between two parts.
const BREATH: Clip = Clip::Pause(150);

/// How a part's value is said.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum PartKind {
    /// By the synthesiser.
    #[default]
    Text,
    /// It names a file in the sounds folder.
    File,
    /// Character by character.
    Spell,
    /// As a number.
    Cardinal,
    /// As a place in a row.
    Ordinal,
    /// As a date and time; without a value, those at which the run began.
    Date,
}

/// One part of a message.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = MessagePart)]
#[non_exhaustive]
pub struct Part {
    /// How it is said.
    pub kind: PartKind,
    /// A recipient's own value takes its place, except in a file.
    #[serde(deserialize_with = "word")]
    pub value: String,
    /// It is only for this language. Text without one is in the tenant's.
    #[serde(skip_serializing_if = "is_default")]
    pub language: Option<Language>,
    /// Of a number or date.
    #[serde(skip_serializing_if = "is_default")]
    pub case: Case,
    /// Of a number without a unit.
    #[serde(skip_serializing_if = "is_default")]
    pub gender: Option<Gender>,
    /// Of a number.
    #[serde(skip_serializing_if = "is_default")]
    pub unit: Option<Unit>,
    /// Of a German ordinal.
    #[serde(skip_serializing_if = "is_default")]
    pub article: Article,
    /// Of a date: `w`, `d`, `M`, `y`, `h`, `m` and `s`, in the order in which they are said.
    #[serde(skip_serializing_if = "is_default")]
    pub mask: String,
}

/// A piece of sound, which is made once and kept.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Clip {
    /// In the sounds folder.
    File(String),
    /// One of Tocsin's own sentences.
    Phrase(Language, Phrase),
    /// A piece of a number, a date or a spelling.
    Word(Language, String),
    /// Anything else.
    Text(Language, String),
    /// The tone after which one speaks or keys.
    Beep,
    /// Silence, in milliseconds.
    Pause(u32),
}

impl Clip {
    pub(crate) fn of(language: Language, words: &Words) -> Vec<Self> {
        words.pieces().map(|piece| Self::Word(language, piece.to_owned())).collect()
    }

    /// Leaves out what cannot be spelled.
    pub(crate) fn spelled(language: Language, text: &str) -> Vec<Self> {
        speech::spell(language, text).map(|words| Self::of(language, &words)).unwrap_or_default()
    }
}

impl Part {
    pub(crate) fn text(language: Option<Language>, text: &str) -> Self {
        Self { language, value: text.to_owned(), ..Self::default() }
    }

    /// Its words, with `value` in place of its own. Text and files have none.
    pub fn words(&self, language: Language, value: &str, now: DateTime) -> Result<Option<Words>, String> {
        let grammar = Grammar { case: self.case, gender: self.gender, unit: self.unit, article: self.article };
        Ok(Some(match self.kind {
            _ if value.chars().count() > MAX_TEXT => return Err(format!("a part can have {MAX_TEXT} characters")),
            PartKind::Date if value.is_empty() => speech::date(language, now, &self.mask, self.case)?,
            _ if value.trim().is_empty() => return Err("a part of the message has no value".into()),
            PartKind::Text | PartKind::File => return Ok(None),
            PartKind::Spell => speech::spell(language, value)?,
            PartKind::Cardinal => speech::cardinal(language, value, grammar)?,
            PartKind::Ordinal => speech::ordinal(language, value, grammar)?,
            PartKind::Date => speech::date(language, speech::parse_date(value)?, &self.mask, self.case)?,
        }))
    }

    /// What it sounds like.
    pub fn clips(&self, language: Language, value: &str, now: DateTime) -> Result<Vec<Clip>, String> {
        Ok(match self.words(language, value, now)? {
            Some(words) => Clip::of(language, &words),
            None if self.kind == PartKind::File => vec![Clip::File(value.to_owned())],
            None => vec![Clip::Text(language, value.to_owned())],
        })
    }

    fn written(&self, language: Language, value: &str, now: DateTime) -> Option<String> {
        let words = self.words(language, value, now).ok()?.map(|words| words.to_string());
        match (self.kind, self.unit) {
            (PartKind::File, _) => None,
            (PartKind::Text | PartKind::Spell, _) | (PartKind::Cardinal, None) => Some(value.to_owned()),
            _ => words,
        }
    }
}

/// A message for one recipient.
pub(crate) struct Reading<'a> {
    language: Language,
    parts: Vec<(&'a Part, &'a str)>,
    now: DateTime,
}

impl<'a> Reading<'a> {
    /// In the `wanted` language if the message has that, else in the tenant's, else in its first.
    pub(crate) fn new(
        message: &'a [Part],
        [wanted, usual]: [Language; 2],
        values: &'a [String],
        now: DateTime,
    ) -> Self {
        let language_of = |part: &Part| part.language.or((part.kind == PartKind::Text).then_some(usual));
        let languages = || message.iter().filter_map(language_of);
        let language = [wanted, usual].into_iter().find(|language| languages().any(|has| has == *language));
        let language = language.or(languages().next()).unwrap_or(wanted);
        let parts = message.iter().filter(|part| language_of(part).is_none_or(|own| own == language));
        let filled = parts.enumerate().map(|(index, part)| {
            let own = values.get(index).filter(|value| !value.is_empty() && part.kind != PartKind::File);
            (part, own.unwrap_or(&part.value).as_str())
        });
        Self { language, parts: filled.collect(), now }
    }

    pub(crate) fn len(&self) -> usize {
        self.parts.len()
    }

    pub(crate) fn clips(&self) -> Result<Vec<Clip>, String> {
        let parts = self.parts.iter().map(|(part, value)| part.clips(self.language, value, self.now));
        Ok(parts.collect::<Result<Vec<_>, _>>()?.join(&BREATH))
    }

    pub(crate) fn written(&self) -> String {
        let parts = self.parts.iter().filter_map(|(part, value)| part.written(self.language, value, self.now));
        parts.collect::<Vec<_>>().join(" ")
    }
}

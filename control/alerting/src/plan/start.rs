//! What a trigger asks for.

use std::collections::BTreeMap;

use serde::Deserialize;
use utoipa::ToSchema;

use crate::Part;
use crate::message::MAX_TEXT;
use crate::model::{AlertKind, Scheme};
use crate::speech::Language;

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
    pub(super) fn message(&self, name: &str, scheme: &Scheme) -> Result<Option<Vec<Part>>, String> {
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

//! What admins set up. Each record has a name, by which the others refer to it. An empty text means none.

mod alerts;
mod people;
mod triggers;

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

pub use self::alerts::{AlertKind, Scenario, Scheme, Step, Text};
pub use self::people::{Phone, Recipient, Subscriber};
pub use self::triggers::{Remote, Repeat, Schedule, Trigger, TrustedNumber, Weblink};
use crate::speech::Language;

pub(crate) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Text, which may be given as a number.
pub(crate) fn word<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    match Value::deserialize(deserializer)? {
        Value::String(text) => Ok(text.trim().to_owned()),
        Value::Number(number) => Ok(number.to_string()),
        other => Err(serde::de::Error::custom(format!("{other} is neither text nor a number"))),
    }
}

/// Parameters' values, by their names.
pub type Values = BTreeMap<String, Value>;

/// All of it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Catalog {
    /// By name.
    pub templates: BTreeMap<String, Template>,
    /// By name.
    pub tenants: BTreeMap<String, Tenant>,
}

/// The values that a tenant's schemes start from, and which of them it may change.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = AlertTemplate)]
#[non_exhaustive]
pub struct Template {
    /// In place of the defaults.
    #[schema(value_type = Object)]
    pub parameters: Values,
    /// Those that a tenant sees and cannot change.
    pub locked: Vec<String>,
    /// Those that it does not see either.
    pub hidden: Vec<String>,
}

/// An organisation, with all that is its own.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[allow(missing_docs)]
#[non_exhaustive]
pub struct Tenant {
    pub terms: Terms,
    pub remote: Remote,
    pub subscribers: BTreeMap<String, Subscriber>,
    pub schemes: BTreeMap<String, Scheme>,
    /// By the name of their scheme.
    pub lists: BTreeMap<String, Vec<Recipient>>,
    pub scenarios: BTreeMap<String, Scenario>,
    pub conferences: BTreeMap<String, Scheme>,
    pub schedules: BTreeMap<String, Schedule>,
    pub triggers: BTreeMap<String, Trigger>,
    pub weblinks: BTreeMap<String, Weblink>,
    /// What its owner keeps each of the tenant's own sound files by, by their names.
    pub sounds: BTreeMap<String, String>,
}

/// What the operator sets for a tenant.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = AlertTenant)]
#[non_exhaustive]
pub struct Terms {
    /// Six digits, by which a caller names the tenant.
    #[serde(deserialize_with = "word")]
    pub code: String,
    /// The name of its template.
    pub template: String,
    /// For whoever has none.
    pub language: Language,
    /// Such as `Europe/Prague`.
    pub time_zone: String,
    /// How far ahead its admins may schedule; with 0, not at all.
    pub planning_days: u32,
    /// How many runs it may have at once.
    pub max_runs: usize,
    /// How many a conference template of its may ring.
    pub max_members: Option<usize>,
    /// The kinds of phone that its subscribers have.
    pub phone_types: Vec<PhoneType>,
}

impl Default for Terms {
    fn default() -> Self {
        let kind =
            |name: &str| PhoneType { name: name.into(), many: true, sms: name == "mobile", ..Default::default() };
        Self {
            code: String::new(),
            template: String::new(),
            language: Language::En,
            time_zone: "UTC".into(),
            planning_days: 366,
            max_runs: 10,
            max_members: None,
            phone_types: ["mobile", "work", "home"].map(kind).into(),
        }
    }
}

/// Where no two subscribers may have the same number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum Uniqueness {
    #[default]
    None,
    Tenant,
    System,
}

/// A kind of phone.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PhoneType {
    /// Such as `mobile`.
    pub name: String,
    /// Where a number may occur only once.
    pub unique: Uniqueness,
    /// A subscriber may have several.
    pub many: bool,
    /// It takes SMS.
    pub sms: bool,
}

impl Tenant {
    /// The name, the code, and who may start and watch, of each of a kind.
    pub(crate) fn alerts(&self, kind: AlertKind) -> Vec<(&str, &str, [&[String]; 2])> {
        let schemes = match kind {
            AlertKind::Scheme => &self.schemes,
            AlertKind::Conference => &self.conferences,
            AlertKind::Scenario => {
                let all = self.scenarios.iter();
                return all.map(|(name, it)| (&name[..], &it.code[..], [&it.may_start[..], &it.may_watch])).collect();
            }
        };
        schemes.iter().map(|(name, it)| (&name[..], &it.code[..], [&it.may_start[..], &it.may_watch])).collect()
    }

    pub(crate) fn with_code(&self, kind: AlertKind, code: &str) -> Option<&str> {
        self.alerts(kind).into_iter().find(|alert| alert.1 == code && !code.is_empty()).map(|alert| alert.0)
    }
}

//! What admins set up. Each record has a name, by which the others refer to it. An empty text means none.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use crate::Part;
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

/// Who may trigger by SMS and by the keypad menu.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = AlertRemote)]
#[non_exhaustive]
pub struct Remote {
    /// Four digits.
    #[serde(deserialize_with = "word")]
    pub pin: String,
    /// The senders and callers who need only the PIN.
    pub numbers: Vec<TrustedNumber>,
    /// Other callers may give the tenant's code with it.
    pub from_any_phone: bool,
    /// An SMS is not answered.
    pub suppress_sms_reply: bool,
}

/// A number that may trigger.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct TrustedNumber {
    /// As the network signals it.
    #[serde(deserialize_with = "word")]
    pub number: String,
    /// Whose it is.
    pub name: String,
}

/// One of a subscriber's phones.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = SubscriberPhone)]
#[non_exhaustive]
pub struct Phone {
    /// One of the tenant's phone types.
    #[serde(rename = "type")]
    pub kind: String,
    /// It goes through the dial plan.
    #[serde(deserialize_with = "word")]
    pub number: String,
}

/// A member of a tenant.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = AlertSubscriber)]
#[non_exhaustive]
pub struct Subscriber {
    /// In the order in which they are tried, unless a scheme has its own.
    pub phones: Vec<Phone>,
    /// A group exists while it has members.
    pub groups: Vec<String>,
    /// From 4 to 12 digits, and nobody else's in the tenant.
    #[serde(deserialize_with = "word")]
    pub pin: String,
    /// An address.
    pub email: String,
    /// A five-tone address.
    #[serde(deserialize_with = "word")]
    pub pager: String,
    /// In place of the tenant's.
    pub language: Option<Language>,
    /// The user or token that acts as this subscriber.
    pub user: String,
    /// That user is an admin of the tenant.
    pub admin: bool,
    /// Is not alerted.
    pub absent: bool,
    /// Is not alerted until this time in the tenant's zone, such as `2026-01-31 08:00`.
    pub absent_until: String,
    /// Is not alerted, and can do nothing.
    pub disabled: bool,
}

/// A subscriber, a group, or somebody with a name and phones of their own.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = AlertRecipient)]
#[non_exhaustive]
pub struct Recipient {
    /// The name of one.
    #[serde(skip_serializing_if = "is_default")]
    pub subscriber: String,
    /// The name of one.
    #[serde(skip_serializing_if = "is_default")]
    pub group: String,
    /// Of a free recipient.
    #[serde(skip_serializing_if = "is_default")]
    pub name: String,
    /// Of a free recipient. The first gets the SMS.
    #[serde(skip_serializing_if = "is_default")]
    pub phones: Vec<String>,
    /// Of a free recipient.
    #[serde(skip_serializing_if = "is_default")]
    pub email: String,
    /// Of a free recipient.
    #[serde(skip_serializing_if = "is_default", deserialize_with = "word")]
    pub pager: String,
    /// In place of the subscriber's or the tenant's.
    #[serde(skip_serializing_if = "is_default")]
    pub language: Option<Language>,
    /// Is not alerted.
    #[serde(skip_serializing_if = "is_default")]
    pub disabled: bool,
    /// In place of the scheme's.
    #[serde(skip_serializing_if = "is_default")]
    pub phone_order: Vec<String>,
    /// In place of the values of the message's parts, in their order. An empty one changes nothing.
    #[serde(skip_serializing_if = "is_default")]
    pub values: Vec<String>,
    /// In place of the scheme's.
    #[serde(skip_serializing_if = "is_default")]
    #[schema(value_type = Object)]
    pub parameters: Values,
    /// Its line, in a list.
    #[serde(skip_serializing_if = "is_default")]
    pub line: usize,
}

/// Another text that a trigger may choose by its code.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = AlertText)]
#[non_exhaustive]
pub struct Text {
    /// From 1. Each language of a text has the same.
    pub code: u32,
    /// In place of the tenant's.
    pub language: Option<Language>,
    /// What is said.
    pub text: String,
}

/// Whom to alert, how, and with what message. A conference template is one too, and needs no message.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = AlertScheme)]
#[non_exhaustive]
pub struct Scheme {
    /// The digits by which remote triggers name it.
    #[serde(deserialize_with = "word")]
    pub code: String,
    /// The standard message.
    pub message: Vec<Part>,
    /// The others.
    pub texts: Vec<Text>,
    /// They are rung in this order, and then those of the scheme's list.
    pub recipients: Vec<Recipient>,
    /// Phone types, such as `work` or `mobile:first`. Empty means all of a subscriber's phones.
    pub phone_order: Vec<String>,
    /// In place of the template's.
    #[schema(value_type = Object)]
    pub parameters: Values,
    /// The subscribers and groups who may start, stop and watch it.
    pub may_start: Vec<String>,
    /// Those who may only watch it.
    pub may_watch: Vec<String>,
}

/// One step of a scenario.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = ScenarioStep)]
#[non_exhaustive]
pub struct Step {
    /// The name of one.
    pub scheme: String,
    /// From the scenario's start.
    pub after_s: u32,
}

/// Schemes on a timeline.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = AlertScenario)]
#[non_exhaustive]
pub struct Scenario {
    /// The digits by which remote triggers name it.
    #[serde(deserialize_with = "word")]
    pub code: String,
    /// From 1 to 20.
    pub steps: Vec<Step>,
    /// It ends once this share of those rung so far has confirmed; 100 unless given.
    pub success_percent: Option<u32>,
    /// It ends after this long.
    pub duration_min: Option<u32>,
    /// The subscribers and groups who may start, stop and watch it.
    pub may_start: Vec<String>,
    /// Those who may only watch it.
    pub may_watch: Vec<String>,
}

/// What can be started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
pub enum AlertKind {
    #[default]
    Scheme,
    Scenario,
    Conference,
}

impl AlertKind {
    /// In the order of the keys 1 to 3.
    pub const ALL: [Self; 3] = [Self::Scheme, Self::Scenario, Self::Conference];

    /// Such as `scheme`.
    pub fn name(self) -> &'static str {
        ["scheme", "scenario", "conference"][self as usize]
    }
}

/// How a schedule repeats. A month that is too short has it on its last day.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs)]
#[non_exhaustive]
pub enum Repeat {
    #[default]
    Once,
    Daily,
    Workdays,
    Weekly,
    Monthly,
}

/// A start at a set time.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = AlertSchedule)]
#[non_exhaustive]
pub struct Schedule {
    /// Of what it starts.
    pub kind: AlertKind,
    /// The name of that.
    pub start: String,
    /// The first time, such as `2026-01-31 12:00`.
    pub at: String,
    /// In place of the tenant's.
    pub time_zone: String,
    /// At the same time on the clock.
    pub repeat: Repeat,
    /// The last day, such as `2026-12-31`.
    pub until: String,
    /// It starts nothing.
    pub disabled: bool,
}

/// A start by a call to a number, or by a five-tone call. Give one of `called` and `five_tone`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = AlertTrigger)]
#[non_exhaustive]
pub struct Trigger {
    /// Of what it starts.
    pub kind: AlertKind,
    /// The name of that.
    pub start: String,
    /// The caller's number; for five-tone, the number or label of the leg that carries the radio channel.
    #[serde(deserialize_with = "word")]
    pub from: String,
    /// The number that is dialled.
    #[serde(deserialize_with = "word")]
    pub called: String,
    /// The address that is heard.
    #[serde(deserialize_with = "word")]
    pub five_tone: String,
}

/// A program that triggers by weblink. Its name is its `log_user`.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = AlertWeblink)]
#[non_exhaustive]
pub struct Weblink {
    /// Its `log_epass`. Only a hash of it is kept, and that is never shown.
    pub epass: String,
    /// An alarm is raised when it has made no request for twice this long; with 0, never.
    pub ping_s: u32,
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

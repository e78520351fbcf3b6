//! What can be started: schemes, conference templates and scenarios.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Recipient, Values, word};
use crate::Part;
use crate::speech::Language;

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
#[non_exhaustive]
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

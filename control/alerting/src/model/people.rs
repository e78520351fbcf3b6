//! Who is alerted.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Values, is_default, word};
use crate::speech::Language;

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

//! A call plan that has passed its check: one of the configurations that a console can work with.

use std::collections::BTreeMap;

use serde::Serialize;

use crate::{ChannelId, Nanos, Party, Template};

/// What a call that comes in means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Kind {
    /// A subscriber is in distress.
    Emergency,
    /// A subscriber calls the dispatcher.
    Individual,
    /// Somebody calls everybody.
    Group,
    /// A radio answers a call by itself.
    Acknowledgement,
}

/// Somebody with a radio.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Subscriber {
    /// What consoles and recordings show.
    pub name: String,
    /// The channels that it is called on.
    pub channels: Vec<ChannelId>,
}

/// A call on a key of its own.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FixedCall {
    /// What the key is called.
    pub name: String,
    /// What it sends, with spaces between the groups.
    pub code: String,
    /// Where.
    pub channels: Vec<ChannelId>,
}

/// Channels, templates and a directory.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// What consoles call it.
    pub name: String,
    /// In the order of a console's tiles.
    pub channels: Vec<ChannelId>,
    /// The length of an address.
    pub digits: usize,
    /// By address.
    pub subscribers: BTreeMap<String, Subscriber>,
    /// By key, from 0 to 9.
    pub fixed: BTreeMap<u8, FixedCall>,
    pub(crate) receive: Vec<(Kind, Template)>,
    pub(crate) call: Option<Template>,
    pub(crate) acknowledgement: Option<Template>,
    pub(crate) ring: Nanos,
    pub(crate) acknowledgement_wait: Nanos,
    pub(crate) session: Nanos,
    pub(crate) idle: Nanos,
    pub(crate) max_unanswered: usize,
}

impl Plan {
    /// What the latest of `heard` means, with the address, which is empty for a fixed template, and the whole call.
    pub(crate) fn recognise(&self, heard: &[&str]) -> Option<(Kind, String, String)> {
        let (index, number) = Template::best(self.receive.iter().map(|(_, template)| template), heard)?;
        let (kind, template) = &self.receive[index];
        let code = template.fill(&number)?;
        Some((*kind, number, code))
    }

    /// The fewest tones that its channels must take for a call, if it receives any.
    pub fn shortest_group(&self) -> Option<usize> {
        self.receive.iter().map(|(_, template)| template.shortest_group()).min()
    }

    pub(crate) fn party(&self, number: &str) -> Party {
        Party { number: number.to_owned(), name: self.subscribers.get(number).map(|it| it.name.clone()) }
    }

    pub(crate) fn directions(&self, number: &str) -> &[ChannelId] {
        self.subscribers.get(number).map_or(&self.channels, |subscriber| &subscriber.channels)
    }

    pub(crate) fn expects_acknowledgements(&self) -> bool {
        self.receive.iter().any(|(kind, _)| *kind == Kind::Acknowledgement)
    }
}

/// `typed` with zeros in front, if it is a number of at most so many digits.
pub(crate) fn address(typed: &str, digits: usize) -> Option<String> {
    let significant = typed.trim_start_matches('0');
    let is_number = !typed.is_empty() && typed.bytes().all(|byte| byte.is_ascii_digit());
    (is_number && significant.len() <= digits).then(|| format!("{significant:0>digits$}"))
}

//! From a draft to a plan, or to every error in it.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use crate::draft::{Draft, Entry, Fixed};
use crate::plan::address;
use crate::template::MAX_DIGITS;
use crate::{ChannelId, FixedCall, Kind, Plan, SECOND, Subscriber, Template};

/// Fewer tones than this are heard in speech.
const SHORTEST_HEARD: usize = 3;
const MAX_NAME: usize = 64;

/// What a check needs to know of a channel.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Air {
    name: String,
    symbols: String,
}

impl Air {
    /// `symbols` are those that its tone system can send.
    pub fn new(name: &str, symbols: impl IntoIterator<Item = char>) -> Self {
        let mut symbols: Vec<char> = symbols.into_iter().collect();
        symbols.sort_unstable();
        Self { name: name.to_owned(), symbols: symbols.into_iter().collect() }
    }
}

struct Check<'a> {
    all: &'a [Air],
    /// The plan's.
    channels: Vec<ChannelId>,
    digits: usize,
    errors: Vec<String>,
}

fn key_of(kind: Kind) -> &'static str {
    match kind {
        Kind::Emergency => "receive.emergency",
        Kind::Individual => "receive.individual",
        Kind::Group => "receive.group",
        Kind::Acknowledgement => "receive.acknowledgement",
    }
}

impl Draft {
    /// `channels` are all that there are, in the order of their ids.
    pub fn check(&self, channels: &[Air]) -> Result<Plan, Vec<String>> {
        let all = (0..channels.len()).map(ChannelId).collect();
        let mut check = Check { all: channels, channels: all, digits: self.digits, errors: Vec::new() };
        check.name("name", &self.name);
        check.within("digits", self.digits as u64, 1..=MAX_DIGITS as u64);
        check.channels = check.channels_named("channels", &self.channels);
        let typed = [
            (Kind::Emergency, &self.receive.emergency),
            (Kind::Individual, &self.receive.individual),
            (Kind::Group, &self.receive.group),
            (Kind::Acknowledgement, &self.receive.acknowledgement),
        ];
        let typed = typed.into_iter().flat_map(|(kind, texts)| texts.iter().map(move |text| (kind, text)));
        let mut plan = Plan {
            name: self.name.clone(),
            channels: check.channels.clone(),
            digits: self.digits,
            receive: typed.filter_map(|(kind, text)| Some((kind, check.received(kind, text)?))).collect(),
            call: check.sent("send.call", &self.send.call),
            acknowledgement: check.sent("send.acknowledgement", &self.send.acknowledgement),
            subscribers: BTreeMap::new(),
            fixed: BTreeMap::new(),
            ring: check.within("ring_s", self.ring_s, 1..=3600) * SECOND,
            acknowledgement_wait: check.within("acknowledgement_s", self.acknowledgement_s, 1..=60) * SECOND,
            session: check.within("session_s", self.session_s, 10..=3600) * SECOND,
            idle: check.within("idle_s", self.idle_s, 1..=3600) * SECOND,
            max_unanswered: check.within("max_unanswered", self.max_unanswered as u64, 1..=1000) as usize,
        };
        check.tell_apart(&plan);
        self.fixed.iter().for_each(|fixed| check.add_fixed(&mut plan, fixed));
        for (index, entry) in self.subscribers.iter().enumerate() {
            let place = if entry.place.is_empty() { format!("subscriber {}", index + 1) } else { entry.place.clone() };
            check.add_subscriber(&mut plan, &place, entry);
        }
        if check.errors.is_empty() { Ok(plan) } else { Err(check.errors) }
    }
}

impl Check<'_> {
    fn fail(&mut self, place: &str, why: impl std::fmt::Display) {
        self.errors.push(format!("{place}: {why}"));
    }

    fn within(&mut self, key: &str, value: u64, range: RangeInclusive<u64>) -> u64 {
        if !range.contains(&value) {
            self.fail(key, format_args!("it is {value}, and can be {} to {}", range.start(), range.end()));
        }
        value.min(*range.end())
    }

    fn name(&mut self, place: &str, name: &str) {
        if !(1..=MAX_NAME).contains(&name.chars().count()) || name.contains(char::is_control) {
            self.fail(place, format_args!("a name has 1 to {MAX_NAME} characters on one line, and this is {name:?}"));
        }
    }

    /// No names mean all that can be had.
    fn channels_named(&mut self, place: &str, names: &[String]) -> Vec<ChannelId> {
        let mut found = Vec::new();
        for name in names {
            match self.channels.iter().find(|id| self.all[id.0].name.to_lowercase() == name.to_lowercase()) {
                Some(id) if found.contains(id) => {}
                Some(id) => found.push(*id),
                None => {
                    let known: Vec<&str> = self.channels.iter().take(10).map(|id| &self.all[id.0].name[..]).collect();
                    self.fail(place, format_args!("{name:?} is not among the channels, such as {}", known.join(", ")));
                }
            }
        }
        if found.is_empty() { self.channels.clone() } else { found }
    }

    fn template(&mut self, key: &str, text: &str, channels: &[ChannelId]) -> Option<Template> {
        let place = format!("{key} {text:?}");
        let template: Template = text.parse().map_err(|why| self.fail(&place, why)).ok()?;
        if ![0, self.digits].contains(&template.digits()) {
            let (has, wanted) = (template.digits(), self.digits);
            self.fail(&place, format_args!("it has {has} address digits (K), and the plan has digits = {wanted}"));
        }
        let all = self.all;
        let lacking = |air: &Air| template.tones().find(|symbol| !air.symbols.contains(*symbol));
        if let Some((air, symbol)) = channels.iter().find_map(|id| Some((&all[id.0], lacking(&all[id.0])?))) {
            self.fail(&place, format_args!("channel {} has no tone for {symbol}; use {}", air.name, air.symbols));
        }
        Some(template)
    }

    fn received(&mut self, kind: Kind, text: &str) -> Option<Template> {
        let (template, place) = (self.template(key_of(kind), text, &self.channels.clone())?, key_of(kind));
        if template.shortest_group() < SHORTEST_HEARD {
            self.fail(place, format_args!("{template} has a group of under 3 tones, which cannot be told from speech"));
        }
        if kind == Kind::Group && template.digits() > 0 {
            self.fail(place, format_args!("{template} has an address, and a group call is fixed; leave out the K"));
        }
        Some(template)
    }

    fn sent(&mut self, key: &str, texts: &[String]) -> Option<Template> {
        if texts.len() > 1 {
            self.fail(key, "it takes one template");
        }
        self.template(key, texts.first()?, &self.channels.clone())
    }

    fn tell_apart(&mut self, plan: &Plan) {
        for (index, (kind, one)) in plan.receive.iter().enumerate() {
            let place = format!("{} {one}", key_of(*kind));
            for (other_index, (other_kind, other)) in plan.receive.iter().enumerate() {
                let key = key_of(*other_kind);
                if index < other_index && one != other && one.digits() == other.digits() && one.overlaps(other) {
                    self.fail(&place, format_args!("some calls fit both this and {key} {other}"));
                } else if index < other_index && one == other {
                    self.fail(&place, format_args!("{key} is the same"));
                } else if one.begins(other) {
                    self.fail(&place, format_args!("it would be heard at the start of {key} {other}"));
                }
            }
            // A repeater, or a second station, lets the centre hear itself.
            let is_acknowledged = matches!(kind, Kind::Emergency | Kind::Individual);
            if let Some(answer) = plan.acknowledgement.as_ref().filter(|it| is_acknowledged && it.overlaps(one)) {
                self.fail(&place, format_args!("send.acknowledgement {answer} fits it, and would be answered forever"));
            }
        }
    }

    fn add_fixed(&mut self, plan: &mut Plan, Fixed { key, name, code, channels }: &Fixed) {
        let place = format!("fixed call {key}");
        self.name(&place, name);
        let channels = self.channels_named(&place, channels);
        let template = self.template(&place, code, &channels);
        if template.as_ref().is_some_and(|template| template.digits() > 0) {
            self.fail(&place, "it has an address, and must be fixed; leave out the K");
        }
        let call =
            FixedCall { name: name.clone(), code: template.map(|it| it.to_string()).unwrap_or_default(), channels };
        if *key > 9 {
            self.fail(&place, "the keys are 0 to 9");
        } else if plan.fixed.insert(*key as u8, call).is_some() {
            self.fail(&place, "two calls have this key");
        }
    }

    fn direction(&mut self, place: &str, typed: &str) -> Option<Vec<ChannelId>> {
        let most = 1u64.checked_shl(self.channels.len() as u32).map_or(u64::MAX, |limit| limit - 1);
        let Some(sum) = typed.parse::<u64>().ok().filter(|sum| (1..=most).contains(sum)) else {
            self.fail(
                place,
                format_args!("the direction is {typed:?}, and with the plan's channels can be 1 to {most}"),
            );
            return None;
        };
        Some(self.channels.iter().zip(0..64).filter(|(_, bit)| sum >> bit & 1 == 1).map(|(id, _)| *id).collect())
    }

    fn add_subscriber(&mut self, plan: &mut Plan, place: &str, entry: &Entry) {
        self.name(place, &entry.name);
        let mut channels = self.channels_named(place, &entry.channels);
        if !entry.direction.is_empty() && !entry.channels.is_empty() {
            self.fail(place, "give channels or a direction, not both");
        } else if !entry.direction.is_empty() {
            channels = self.direction(place, &entry.direction).unwrap_or_default();
        }
        let digits = self.digits.clamp(1, MAX_DIGITS);
        let Some(number) = address(&entry.number, digits) else {
            return self.fail(place, format_args!("{:?} is no number of up to {digits} digits", entry.number));
        };
        for (kind, template) in plan.receive.iter().filter(|(_, template)| template.digits() > 0) {
            let code = template.fill(&number).unwrap_or_default();
            let read = plan.recognise(&code.split(' ').collect::<Vec<_>>());
            if let Some((taken_as, ..)) = read.filter(|(_, number, _)| number.is_empty()) {
                let (own, other) = (key_of(*kind), key_of(taken_as));
                self.fail(place, format_args!("{own} of subscriber {number} is {code}, which {other} takes"));
            }
        }
        let subscriber = Subscriber { name: entry.name.clone(), channels };
        if let Some(other) = plan.subscribers.insert(number.clone(), subscriber) {
            self.fail(place, format_args!("{:?} has the number {number} already", other.name));
        }
    }
}

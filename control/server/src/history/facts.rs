//! An entry as rows of the database: what reports filter and add up, worked out once. Times are in milliseconds.

use jiff::Timestamp;
use serde::Serialize;
use tocsin_routing::lists::Level;
use tocsin_routing::record::{CallRecord, Destination, Outcome, Spell};

use super::{Entry, Item};
use crate::access::database::Value;

/// Every time zone begins its half hours on one of these, so no piece of a spell lies in two periods of a report.
pub(crate) const QUARTER_HOUR: i64 = 15 * 60_000;
/// A spell that is longer comes from a clock that was set.
const LONGEST_SPELL: i64 = 31 * 96 * QUARTER_HOUR;
const MAX_TEXT: usize = 200;

pub(super) struct Row {
    pub(super) table: &'static str,
    pub(super) values: Vec<(&'static str, Value)>,
}

/// What a variant is called in JSON.
pub(crate) fn name_of(variant: impl Serialize) -> String {
    serde_json::to_value(variant).ok().and_then(|name| name.as_str().map(str::to_owned)).unwrap_or_default()
}

/// Short enough for an index, and without the NUL that PostgreSQL refuses.
fn text(text: &str) -> Value {
    Value::Text(text.chars().take(MAX_TEXT).filter(|letter| *letter != '\0').collect())
}

fn optional(name: &Option<String>) -> Value {
    text(name.as_deref().unwrap_or_default())
}

/// Names as the columns `*_key` have them, for filters: in lower case, which SQLite can make of ASCII only, and each
/// between line ends.
pub(crate) fn key_of<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let folded = |name: &'a str| name.chars().take(MAX_TEXT).filter(|it| !it.is_control()).flat_map(char::to_lowercase);
    names.into_iter().flat_map(|name| ['\n'].into_iter().chain(folded(name))).chain(['\n']).collect()
}

fn key<'a>(names: impl IntoIterator<Item = &'a String>) -> Value {
    Value::Text(key_of(names.into_iter().map(String::as_str)))
}

fn flag(holds: bool) -> Value {
    Value::Number(holds.into())
}

/// -1 if it never began or never ended.
fn span(from: Option<Timestamp>, until: Option<Timestamp>) -> i64 {
    from.zip(until).map_or(-1, |(from, until)| (until.as_millisecond() - from.as_millisecond()).max(0))
}

/// Where a transferred call went: `service` with its name, `external` or `inside`.
fn handed(call: &CallRecord) -> (&'static str, Option<String>) {
    let Some(last) = call.transfers.last().filter(|_| call.outcome == Outcome::Transferred) else { return ("", None) };
    match (last.destination, &last.service) {
        (Destination::ControlRoom, None) => ("service", call.service.clone()),
        (Destination::ControlRoom | Destination::External, Some(_)) => ("service", last.service.clone()),
        (_, Some(_)) if last.service != call.service => ("service", last.service.clone()),
        (Destination::External, None) => ("external", None),
        _ => ("inside", None),
    }
}

/// Without the fields that are empty, which halves it.
fn compact(call: &CallRecord) -> String {
    let mut json = serde_json::to_value(call).expect("it is plain data");
    if let Some(fields) = json.as_object_mut() {
        fields.retain(|_, field| {
            !field.is_null() && *field != false && field.as_array().is_none_or(|list| !list.is_empty())
        });
    }
    json.to_string()
}

fn of_call(call: &CallRecord) -> Vec<(&'static str, Value)> {
    let (handed, handed_to) = handed(call);
    let left_queue = call.rung_at.filter(|rung| Some(*rung) >= call.queued_at).unwrap_or(call.ended_at);
    vec![
        ("id", text(&call.id)),
        ("at", call.offered_at.as_millisecond().into()),
        ("conversation", text(&call.conversation)),
        ("centre", text(&call.centre)),
        ("line", optional(&call.line)),
        ("service", optional(&call.service)),
        ("region", optional(&call.region)),
        ("queue", optional(&call.queue)),
        ("agent", optional(&call.agent)),
        ("agent_group", optional(&call.group)),
        ("classification", optional(&call.classification)),
        ("caller", optional(&call.caller)),
        ("kind", text(&name_of(call.kind))),
        ("outcome", text(&name_of(call.outcome))),
        ("handed", text(handed)),
        ("handed_to", optional(&handed_to)),
        ("masked", flag(call.is_masked)),
        ("white", flag(call.is_white_listed)),
        ("warned", flag(call.black_list == Some(Level::Warn))),
        ("conference", flag(call.conferences.iter().any(|party| party.is_taken))),
        ("missed", (call.missed_by.len() as i64).into()),
        ("queue_length", (i64::from(call.queue_length) + i64::from(call.queued_at.is_some())).into()),
        ("queue_ms", span(call.queued_at, Some(left_queue)).into()),
        ("answer_ms", span(Some(call.offered_at), call.answered_at).into()),
        ("talk_ms", span(call.answered_at, Some(call.ended_at)).into()),
        ("hold_ms", call.holds.iter().map(|hold| span(Some(hold.from), Some(hold.until))).sum::<i64>().into()),
        ("centre_key", key([&call.centre])),
        ("service_key", key(&call.service)),
        ("region_key", key(&call.region)),
        ("agent_key", key(&call.agent)),
        ("group_key", key(&call.group)),
        ("record", Value::Text(compact(call))),
    ]
}

fn of_spell(spell: &Spell) -> Vec<Vec<(&'static str, Value)>> {
    let (state, until) = (name_of(spell.state), spell.until.as_millisecond());
    let end_of = |at: i64| (at - at.rem_euclid(QUARTER_HOUR) + QUARTER_HOUR).min(until);
    let first = spell.from.as_millisecond().max(until - LONGEST_SPELL);
    let piece = |at: i64| {
        let who = blake3::hash(format!("{}\n{}\n{state}", spell.centre, spell.agent).as_bytes());
        vec![
            ("id", Value::Text(format!("{at}-{}", &who.to_hex()[..16]))),
            ("at", at.into()),
            ("centre", text(&spell.centre)),
            ("service", optional(&spell.service)),
            ("agent", text(&spell.agent)),
            ("agent_group", optional(&spell.group)),
            ("state", text(&state)),
            ("reason", optional(&spell.reason)),
            ("ms", (end_of(at) - at).into()),
            ("centre_key", key([&spell.centre])),
            ("service_key", key(spell.service.iter().chain(&spell.other_services))),
            ("region_key", key([spell.region.as_ref().unwrap_or(&spell.centre)])),
            ("agent_key", key([&spell.agent])),
            ("group_key", key(spell.group.iter().chain(&spell.other_groups))),
        ]
    };
    std::iter::successors(Some(first), |at| Some(end_of(*at))).take_while(|at| *at < until).map(piece).collect()
}

pub(super) fn rows(entry: &Entry) -> impl Iterator<Item = Row> {
    let (table, rows) = match &entry.item {
        Item::Call(call) => ("history_calls", vec![of_call(call)]),
        Item::Spell(spell) => ("history_spells", of_spell(spell)),
        Item::Report(report) => {
            let json = Value::Text(serde_json::to_string(report).expect("it is plain data"));
            let is_kept = flag(report.parameters.is_some());
            ("history_reports", vec![vec![("id", text(&report.name)), ("kept", is_kept), ("report", json)]])
        }
    };
    let noted = entry.noted.as_microsecond();
    rows.into_iter().map(move |mut values| {
        values.push(("noted", noted.into()));
        Row { table, values }
    })
}

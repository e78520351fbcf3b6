//! A record's JSON, from what its form sent. What is left empty is left out, and so has its default.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Map, Value};
use tocsin_alerting::{Kind, parameters};

use super::layout::Input::*;
use super::layout::{Field, fields_of};
use crate::pages::fields::Fields;

/// The values that are filled in, by name.
struct Sent(BTreeMap<String, Vec<String>>);

/// What stands between the commas that are not in quotes.
fn items(text: &str) -> Vec<String> {
    let (mut items, mut item, mut is_quoted) = (Vec::new(), String::new(), false);
    let mut letters = text.chars().peekable();
    while let Some(letter) = letters.next() {
        match letter {
            '"' if !(is_quoted && letters.next_if_eq(&'"').is_some()) => is_quoted = !is_quoted,
            ',' if !is_quoted => items.push(std::mem::take(&mut item)),
            _ => item.push(letter),
        }
    }
    items.iter().chain([&item]).map(|item| item.trim().to_owned()).collect()
}

impl Sent {
    fn text(&self, name: &str) -> Option<&str> {
        Some(self.0.get(name)?[0].trim())
    }

    /// The indices of a table's rows that are not empty.
    fn rows(&self, table: &str) -> BTreeSet<usize> {
        let index = |name: &String| name.strip_prefix(table)?.split('.').nth(1)?.parse().ok();
        self.0.keys().filter_map(index).collect()
    }

    fn object(&self, prefix: &str, fields: &[Field]) -> Map<String, Value> {
        let mut record = Map::new();
        for (key, _, input, _) in fields {
            let name = format!("{prefix}{key}");
            let value: Value = match (input, self.text(&name)) {
                (Rows(columns, more), _) => {
                    let fields = [*columns, *more].concat();
                    self.rows(&name)
                        .into_iter()
                        .map(|index| self.object(&format!("{name}.{index}."), &fields))
                        .collect()
                }
                (Parameters, _) => parameters::ALL
                    .iter()
                    .filter_map(|it| Some((it.name, self.text(&format!("{name}.{}", it.name))?)))
                    .collect(),
                (_, None) => continue,
                (Tick, _) => true.into(),
                (Password, _) => self.0[&name][0].as_str().into(),
                (Several(_), _) => self.0[&name].iter().map(|item| item.trim()).collect(),
                (Number, Some(text)) => text.parse::<u64>().map_or(text.into(), Value::from),
                (List, Some(text)) => items(text).into_iter().filter(|item| !item.is_empty()).collect(),
                (Slots, Some(text)) => items(text).into(),
                (Alert, Some(text)) => {
                    let (kind, name) = text.split_once(':').unwrap_or(("scheme", text));
                    record.insert("kind".into(), kind.into());
                    name.into()
                }
                (_, Some(text)) => text.into(),
            };
            record.insert((*key).to_owned(), value);
        }
        record
    }
}

pub(super) fn record(kind: Kind, fields: &Fields) -> Value {
    let mut sent = Sent(BTreeMap::new());
    for (name, value) in form_urlencoded::parse(fields.query().as_bytes()).into_owned() {
        sent.0.entry(name).or_default().push(value);
    }
    let mut record = sent.object("", fields_of(kind));
    for mode in ["locked", "hidden"].into_iter().filter(|_| kind == Kind::Templates) {
        let names = parameters::ALL.iter().map(|it| it.name);
        record.insert(mode.into(), names.filter(|name| sent.text(&format!("mode.{name}")) == Some(mode)).collect());
    }
    record.into()
}

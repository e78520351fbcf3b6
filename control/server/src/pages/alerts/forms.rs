//! A record's form, made from its JSON.

use jiff::civil::DateTime;
use serde_json::Value;
use tocsin_alerting::Kind;
use tocsin_alerting::model::{Catalog, Template};
use tocsin_alerting::parameters::{self, Parameter, Sort};
use tocsin_alerting::speech::parse_date;

use super::layout::Input::{self, *};
use super::layout::{Field, Offer, fields_of};

/// One input of a form.
#[derive(Default)]
pub(super) struct Control {
    pub(super) name: String,
    pub(super) label: &'static str,
    /// The type of an `input`; or `select`; or `several`.
    pub(super) kind: &'static str,
    pub(super) value: String,
    /// Of `several`, with an empty one last.
    pub(super) values: Vec<String>,
    /// For a `select`, the words of its empty choice.
    pub(super) hint: String,
    /// Each value with its words.
    pub(super) options: Vec<(String, String)>,
    /// The id of its `datalist`.
    pub(super) offer: Option<String>,
    pub(super) is_wide: bool,
    pub(super) is_locked: bool,
}

#[derive(Default)]
pub(super) struct Row {
    pub(super) controls: Vec<Control>,
    /// Those that it shows when asked.
    pub(super) more: Vec<Control>,
}

/// A table, or with no `columns` labelled controls.
#[derive(Default)]
pub(super) struct Section {
    pub(super) title: &'static str,
    pub(super) note: &'static str,
    pub(super) columns: Vec<&'static str>,
    pub(super) rows: Vec<Row>,
}

impl Row {
    fn of(controls: Vec<Control>) -> Self {
        Self { controls, more: Vec::new() }
    }

    /// How many of those that it hides have a value.
    pub(super) fn hidden_values(&self) -> usize {
        self.more.iter().filter(|control| !control.value.is_empty()).count()
    }
}

fn shown(value: &Value) -> String {
    let item = |item: &Value| match shown(item) {
        text if text.contains([',', '"']) => format!("\"{}\"", text.replace('"', "\"\"")),
        text => text,
    };
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().map(item).collect::<Vec<_>>().join(", "),
        other => other.to_string(),
    }
}

pub(super) fn worded(word: &str) -> &str {
    match word {
        "true" => "yes",
        "false" => "no",
        "en" => "English",
        "de" => "German",
        "fr" => "French",
        "it" => "Italian",
        "ru" => "Russian",
        "cs" => "Czech",
        "prepositional" => "prepositional, locative",
        other => other,
    }
}

fn choices<'a>(words: impl IntoIterator<Item = &'a str>) -> Vec<(String, String)> {
    words.into_iter().map(|word| (word.to_owned(), worded(word).to_owned())).collect()
}

fn id_of(offer: Offer) -> String {
    format!("offer-{offer:?}").to_lowercase()
}

pub(super) struct Form<'a> {
    catalog: &'a Catalog,
    tenant: &'a str,
    kind: Kind,
    template: Template,
    groups: Vec<String>,
}

impl<'a> Form<'a> {
    pub(super) fn new(catalog: &'a Catalog, tenant: &'a str, kind: Kind) -> Self {
        let template = if kind == Kind::Templates { Template::default() } else { catalog.template_of(tenant) };
        let subscribers = catalog.tenant(tenant).into_iter().flat_map(|it| it.subscribers.values());
        let groups = std::collections::BTreeSet::from_iter(subscribers.flat_map(|it| &it.groups));
        Self { catalog, tenant, kind, template, groups: groups.into_iter().cloned().collect() }
    }

    fn names(&self, kind: Kind) -> Vec<String> {
        self.catalog.names(self.tenant, kind).unwrap_or_default()
    }

    fn phone_types(&self) -> Vec<String> {
        let types = self.catalog.tenant(self.tenant).into_iter().flat_map(|it| &it.terms.phone_types);
        types.map(|it| it.name.clone()).collect()
    }

    /// The id and the values of each `datalist`.
    pub(super) fn offers(&self) -> Vec<(String, Vec<String>)> {
        let offers: &[Offer] = match self.kind {
            Kind::Schemes | Kind::Conferences => {
                &[Offer::Subscribers, Offer::People, Offer::PhoneOrders, Offer::Sounds]
            }
            Kind::Scenarios => &[Offer::People],
            Kind::Subscribers => &[Offer::Groups],
            Kind::Schedules | Kind::Tenants => &[Offer::Zones],
            _ => &[],
        };
        let values = |offer| -> Vec<String> {
            match offer {
                Offer::Subscribers => self.names(Kind::Subscribers),
                Offer::Groups => self.groups.clone(),
                Offer::People => [self.groups.clone(), self.names(Kind::Subscribers)].concat(),
                Offer::PhoneOrders => {
                    self.phone_types().into_iter().flat_map(|it| [it.clone(), it + ":first"]).collect()
                }
                Offer::Sounds => {
                    self.catalog.tenant(self.tenant).into_iter().flat_map(|it| it.sounds.keys().cloned()).collect()
                }
                Offer::Zones => jiff::tz::db().available().map(|name| name.to_string()).collect(),
            }
        };
        offers.iter().map(|offer| (id_of(*offer), values(*offer))).collect()
    }

    fn options(&self, input: Input) -> Option<Vec<(String, String)>> {
        let names = match input {
            Pick(words) => return Some(choices(words.split(' '))),
            Alert => {
                let kinds = Kind::ALL.into_iter().filter_map(|(kind, _)| Some((kind, kind.alert()?.name())));
                let all = kinds.flat_map(|(kind, what)| self.names(kind).into_iter().map(move |name| (what, name)));
                return Some(all.map(|(what, name)| (format!("{what}:{name}"), format!("{name} ({what})"))).collect());
            }
            Named(kind) => self.names(kind),
            Group => self.groups.clone(),
            PhoneType => self.phone_types(),
            _ => return None,
        };
        Some(names.into_iter().map(|name| (name.clone(), name)).collect())
    }

    fn control(&self, prefix: &str, (key, label, input, hint): Field, record: &Value) -> Control {
        let (options, text) = (self.options(input), shown(&record[key]));
        let (kind, value) = match input {
            Alert => ("select", format!("{}:{text}", shown(&record["kind"]))),
            _ if options.is_some() => ("select", text),
            Password => ("password", String::new()),
            Number => ("number", text),
            Tick => ("checkbox", text),
            Day => ("date", parse_date(&text).map(|at| at.date().to_string()).unwrap_or_default()),
            Moment => {
                let written = |at: DateTime| at.strftime(if at.second() == 0 { "%FT%R" } else { "%FT%T" }).to_string();
                ("datetime-local", parse_date(&text).map(written).unwrap_or_default())
            }
            Several(_) => ("several", text),
            _ => ("text", text),
        };
        Control {
            name: format!("{prefix}{key}"),
            label,
            kind,
            value,
            values: record[key].as_array().into_iter().flatten().map(shown).chain([String::new()]).collect(),
            hint: hint.into(),
            options: options.unwrap_or_default(),
            offer: if let Typed(offer) | Several(offer) = input { Some(id_of(offer)) } else { None },
            is_wide: matches!(input, Wide),
            is_locked: false,
        }
    }

    /// `usual` is what holds if it is left empty.
    fn parameter(&self, prefix: &str, parameter: &Parameter, record: &Value, usual: &str) -> Control {
        let (kind, words) = match parameter.sort {
            Sort::Flag(_) => ("select", &["true", "false"][..]),
            Sort::Choice(words) => ("select", words),
            Sort::Number(..) => ("number", &[][..]),
            _ => ("text", &[][..]),
        };
        Control {
            name: format!("{prefix}parameters.{}", parameter.name),
            label: parameter.label,
            kind,
            value: shown(&record["parameters"][parameter.name]),
            hint: if kind == "select" { format!("({})", worded(usual)) } else { usual.into() },
            options: choices(words.iter().copied()),
            offer: matches!(parameter.sort, Sort::File).then(|| id_of(Offer::Sounds)),
            is_locked: !self.template.frees(parameter),
            ..Control::default()
        }
    }

    /// A template's have a second control each, for how far tenants may go.
    fn parameters(&self, record: &Value) -> Vec<Row> {
        let rows = parameters::ALL.iter().filter(|it| self.template.shows(it)).map(|parameter| {
            let value = self.parameter("", parameter, record, &shown(&self.template.value(parameter)));
            let is_in = |list: &&str| record[*list].as_array().is_some_and(|all| all.contains(&parameter.name.into()));
            let mode = (self.kind == Kind::Templates).then(|| Control {
                name: format!("mode.{}", parameter.name),
                label: "For tenants",
                kind: "select",
                value: ["hidden", "locked"].into_iter().find(is_in).unwrap_or_default().into(),
                hint: "free".into(),
                options: choices(["locked", "hidden"]),
                ..Control::default()
            });
            Row::of([value].into_iter().chain(mode).collect())
        });
        rows.collect()
    }

    fn controls_of_row(&self, prefix: &str, fields: &[Field], row: &Value) -> Vec<Control> {
        let controls = fields.iter().flat_map(|field| match field.2 {
            Parameters => {
                let personal = parameters::ALL.iter().filter(|it| it.is_personal && self.template.frees(it));
                personal.map(|it| self.parameter(prefix, it, row, "as the scheme")).collect()
            }
            _ => vec![self.control(prefix, *field, row)],
        });
        controls.collect()
    }

    /// The first has the record's own fields. A table has an empty row last.
    pub(super) fn sections(&self, record: &Value) -> Vec<Section> {
        let mut sections = vec![Section::default()];
        for field @ (key, title, input, note) in fields_of(self.kind).iter().copied() {
            match input {
                Rows(columns, more) => {
                    let row = |index: usize| {
                        let (prefix, row) = (format!("{key}.{index}."), &record[key][index]);
                        let [controls, more] = [columns, more].map(|fields| self.controls_of_row(&prefix, fields, row));
                        Row { controls, more }
                    };
                    let rows = (0..=record[key].as_array().map_or(0, Vec::len)).map(row).collect();
                    sections.push(Section { title, note, columns: columns.iter().map(|it| it.1).collect(), rows });
                }
                Parameters => {
                    sections.push(Section { title, note, columns: Vec::new(), rows: self.parameters(record) })
                }
                _ => sections[0].rows.push(Row::of(vec![self.control("", field, record)])),
            }
        }
        sections
    }
}

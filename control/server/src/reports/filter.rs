//! Which rows a report takes in: those that are asked for, within what the viewer may see.

use tocsin_recorder::Scope;
use tocsin_routing::record::Outcome;

use super::ask::items;
use super::{Ask, invalid};
use crate::access::database::Value;
use crate::access::{Principal, Right};
use crate::history::key_of;
use crate::http::Problem;

/// Whoever a report is for.
#[derive(Clone)]
pub(crate) struct Viewer {
    pub(super) scope: Scope,
    /// A white list is its service's secret. Somebody who is limited to services sees the calls of no other; anybody
    /// else belongs to none.
    sees_white_lists: bool,
}

impl Viewer {
    pub(crate) fn of(principal: &Principal) -> Self {
        let scope = principal.scope();
        Self { sees_white_lists: principal.may(Right::Unmask) || !scope.services.is_empty(), scope }
    }

    /// Whoever can read the files sees everything, unless the report is to be handed on.
    pub(crate) fn operator(masks: bool) -> Self {
        let mut scope = Scope::default();
        scope.sees_masked = !masks;
        Self { scope, sees_white_lists: !masks }
    }

    /// Whether the figure or field `key` is for this viewer. A masked caller must look like any who withholds the
    /// number, or other services would learn of a white list; so nobody's Call-ID is shown.
    pub(super) fn sees(&self, key: &str) -> bool {
        match key {
            "white_listed" => self.sees_white_lists,
            "masked" | "call_id" => self.scope.sees_masked,
            _ => true,
        }
    }
}

/// Conditions to follow a `WHERE`, each beginning with `AND`. Users' text is in the values only.
#[derive(Clone, Default)]
pub(super) struct Filter {
    pub(super) sql: String,
    texts: Vec<String>,
}

impl Filter {
    /// The placeholder for `text`.
    pub(super) fn bind(&mut self, text: &str) -> String {
        self.texts.push(text.into());
        format!("${}", self.texts.len())
    }

    pub(super) fn values(&self) -> Vec<Value> {
        self.texts.iter().map(|text| text.as_str().into()).collect()
    }

    fn among(&mut self, column: &str, names: &[impl AsRef<str>]) {
        if !names.is_empty() {
            let places: Vec<String> = names.iter().map(|name| self.bind(name.as_ref())).collect();
            self.sql += &format!(" AND {column} IN ({})", places.join(", "));
        }
    }

    /// Names match in any case. A row `may_have_several` in one column, and then any will do.
    fn named(&mut self, column: &str, names: &[impl AsRef<str>], may_have_several: bool) {
        let (column, keys) = (format!("{column}_key"), names.iter().map(|name| key_of([name.as_ref()])));
        if !may_have_several {
            self.among(&column, &keys.collect::<Vec<_>>());
        } else if !names.is_empty() {
            let tests: Vec<String> =
                keys.map(|key| format!("replace({column}, {}, '') <> {column}", self.bind(&key))).collect();
            self.sql += &format!(" AND ({})", tests.join(" OR "));
        }
    }

    fn new(
        ask: &Ask,
        Scope { agent, since, regions, services, .. }: &Scope,
        is_of_spells: bool,
    ) -> Result<Self, Problem> {
        let mut filter = Self::default();
        let Ask { service, centre, region, group, .. } = ask;
        for (column, list) in
            [("service", service), ("centre", centre), ("region", region), ("agent", &ask.agent), ("group", group)]
        {
            filter.named(column, &items(list)?, is_of_spells);
        }
        for (column, names) in [("agent", agent.as_slice()), ("region", regions), ("service", services)] {
            filter.named(column, names, is_of_spells);
        }
        filter.sql.extend(since.map(|since| format!(" AND at >= {}", since.0 / 1_000_000)));
        Ok(filter)
    }

    pub(super) fn of_spells(ask: &Ask, viewer: &Viewer) -> Result<Self, Problem> {
        let of_calls = [("line", &ask.line), ("outcome", &ask.outcome), ("caller", &ask.caller), ("id", &ask.id)];
        match of_calls.iter().find(|(_, value)| value.is_some()) {
            Some((name, _)) => Err(invalid(format!(
                "agents' time has no {name}; narrow it by centre, region, service, group or agent"
            ))),
            None => Self::new(ask, &viewer.scope, true),
        }
    }

    pub(super) fn of_calls(ask: &Ask, viewer: &Viewer) -> Result<Self, Problem> {
        let mut filter = Self::new(ask, &viewer.scope, false)?;
        for outcome in items(&ask.outcome)? {
            serde_json::from_value::<Outcome>(outcome.into()).map_err(|error| invalid(format!("outcome: {error}")))?;
        }
        for (column, list) in [("line", &ask.line), ("outcome", &ask.outcome)] {
            filter.among(column, &items(list)?);
        }
        if let Some(caller) = &ask.caller {
            let digits = filter.bind(&caller.replace([' ', '-', '(', ')'], ""));
            filter.sql += &format!(" AND replace(caller, {digits}, '') <> caller");
            filter.sql += if viewer.scope.sees_masked { "" } else { " AND masked = 0" };
        }
        if let Some(id) = &ask.id {
            let id = filter.bind(id);
            filter.sql += &format!(" AND (id = {id} OR conversation = {id})");
        }
        Ok(filter)
    }
}

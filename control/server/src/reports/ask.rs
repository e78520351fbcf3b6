//! What is asked of a report. The command line, the API, the pages and saved reports all say it in these words.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::IntoParams;

use super::invalid;
use crate::http::Problem;

const MAX_LIST: usize = 100;

pub(crate) type Parameters = BTreeMap<String, String>;

#[derive(Clone, Debug, Default, clap::Args, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Ask {
    /// summary (the default), agents for their time in each state, or calls for a row a call
    #[arg(value_name = "REPORT")]
    pub(crate) report: Option<String>,
    /// A saved report to start from; whatever else is given takes the place of its own
    #[arg(long, value_name = "NAME")]
    pub(crate) saved: Option<String>,
    /// today (the default), yesterday, this-week, last-week, this-month, last-month, or the latest 24h, 31d, 8w or 3m
    #[arg(long)]
    pub(crate) range: Option<String>,
    /// Instead: from this date or local time, or time in RFC 3339
    #[arg(long, value_name = "TIME")]
    pub(crate) since: Option<String>,
    /// And before this one; without it, until now
    #[arg(long, value_name = "TIME")]
    pub(crate) until: Option<String>,
    /// A time zone such as Europe/Prague, if not the machine's
    #[arg(long, value_name = "NAME")]
    pub(crate) zone: Option<String>,
    /// A row for each half-hour, hour, day, week or month
    #[arg(long, value_name = "PERIOD")]
    pub(crate) every: Option<String>,
    /// And for each line, region, service, centre, queue, agent, group or classification; several between commas
    #[arg(long, value_name = "WHAT")]
    pub(crate) by: Option<String>,
    /// Only these lines, between commas
    #[arg(long, value_name = "LINES")]
    pub(crate) line: Option<String>,
    /// Only callers, or agents, in these regions
    #[arg(long, value_name = "NAMES")]
    pub(crate) region: Option<String>,
    /// Only these services
    #[arg(long, value_name = "NAMES")]
    pub(crate) service: Option<String>,
    /// Only these centres
    #[arg(long, value_name = "NAMES")]
    pub(crate) centre: Option<String>,
    /// Only these agents
    #[arg(long, value_name = "NAMES")]
    pub(crate) agent: Option<String>,
    /// Only these groups of agents
    #[arg(long, value_name = "NAMES")]
    pub(crate) group: Option<String>,
    /// Only calls that ended so: completed, transferred, overflowed, abandoned, blocked, announced, refused or failed
    #[arg(long, value_name = "NAMES")]
    pub(crate) outcome: Option<String>,
    /// Only callers whose number holds this
    #[arg(long, value_name = "DIGITS")]
    pub(crate) caller: Option<String>,
    /// Only the call with this id, or all parts of this conversation, whenever it was
    #[arg(long)]
    pub(crate) id: Option<String>,
    /// The figures to give, in order and between commas; or main, or all
    #[arg(long, value_name = "NAMES")]
    pub(crate) figures: Option<String>,
    /// How soon a call must be answered to be in time: 10 unless given
    #[arg(long, value_name = "SECONDS")]
    pub(crate) within_s: Option<String>,
    /// The kind of chart: bar (the default), line or pie
    #[arg(long, value_name = "KIND")]
    pub(crate) chart: Option<String>,
    /// The figures to draw
    #[arg(long, value_name = "NAMES")]
    pub(crate) plot: Option<String>,
    /// List at most so many calls
    #[arg(long, value_name = "N")]
    pub(crate) limit: Option<String>,
    /// Go on after the calls of an earlier list, with its `next`
    #[arg(long, value_name = "NEXT")]
    pub(crate) after: Option<String>,
}

/// The items between commas.
pub(crate) fn items(list: &Option<String>) -> Result<Vec<&str>, Problem> {
    let mut items = Vec::new();
    for item in list.iter().flat_map(|list| list.split(',')).map(str::trim).filter(|item| !item.is_empty()) {
        if items.len() == MAX_LIST {
            return Err(invalid(format!("a list can have at most {MAX_LIST} items")));
        }
        items.extend((!items.contains(&item)).then_some(item));
    }
    Ok(items)
}

/// What is filled in of a query string. A name that is repeated makes a list.
pub(crate) fn parameters(query: &str) -> Parameters {
    let mut parameters = Parameters::new();
    for (name, value) in form_urlencoded::parse(query.as_bytes()).filter(|(_, value)| !value.trim().is_empty()) {
        let known = parameters.entry(name.into_owned()).or_default();
        *known += if known.is_empty() { "" } else { "," };
        *known += value.trim();
    }
    parameters
}

pub(crate) fn query(parameters: &Parameters) -> String {
    form_urlencoded::Serializer::new(String::new()).extend_pairs(parameters).finish()
}

impl Ask {
    pub(crate) fn of(parameters: &Parameters) -> Result<Self, Problem> {
        if parameters.values().any(|value| value.contains('\0')) {
            return Err(invalid("a parameter holds a NUL"));
        }
        serde_json::to_value(parameters).and_then(serde_json::from_value).map_err(|error| invalid(error.to_string()))
    }

    pub(crate) fn parameters(&self) -> Parameters {
        let all: BTreeMap<String, Option<String>> =
            serde_json::to_value(self).and_then(serde_json::from_value).expect("it is plain text");
        all.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
    }

    /// `saved`, with what is given here in place of its own.
    pub(super) fn over(&self, mut saved: Parameters) -> Result<Self, Problem> {
        if self.range.is_some() || self.since.is_some() || self.until.is_some() {
            saved.retain(|name, _| !["range", "since", "until"].contains(&name.as_str()));
        }
        saved.extend(self.parameters());
        Ok(Self { saved: None, ..Self::of(&saved)? })
    }
}

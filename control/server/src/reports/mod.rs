//! Reports on the calls and on the agents' time, from the history.

mod ask;
mod calls;
pub(crate) mod figures;
mod filter;
mod periods;
pub(crate) mod saved;
mod summary;

use axum::http::StatusCode;
use clap::ValueEnum;
use jiff::Timestamp;

use self::ask::items;
pub(crate) use self::ask::{Ask, Parameters, parameters, query};
use self::calls::List;
use self::figures::{AGENTS, CALLS, Source};
use self::filter::Filter;
pub(crate) use self::filter::Viewer;
use self::periods::{Calendar, Every, in_quarter_hours};
use self::summary::Summary;
use crate::chart::{self, Kind, Plot, Svg};
use crate::history::Tables;
use crate::http::Problem;
use crate::table::{Column, Table};

const MAX_ROWS: usize = 100_000;

fn invalid(why: impl Into<String>) -> Problem {
    Problem::new(StatusCode::BAD_REQUEST, why)
}

/// What a report can give, each with whether it is among the main ones.
pub(crate) fn choices(report: Option<&str>, viewer: &Viewer) -> Result<Vec<(&'static Column, bool)>, Problem> {
    let mut all: Vec<_> = match source(report)? {
        Some(source) => {
            source.figures.iter().chain([source.family.1]).map(|figure| (&figure.column, figure.is_main)).collect()
        }
        None => calls::FIELDS.iter().map(|(column, _)| (column, calls::MAIN.contains(&&*column.key))).collect(),
    };
    all.retain(|(column, _)| viewer.sees(&column.key));
    Ok(all)
}

/// None for the list of calls.
pub(crate) fn source(report: Option<&str>) -> Result<Option<&'static Source>, Problem> {
    match report.unwrap_or("summary") {
        "summary" => Ok(Some(&CALLS)),
        "agents" => Ok(Some(&AGENTS)),
        "calls" => Ok(None),
        other => Err(invalid(format!("there is no report {other:?}; choose summary, agents or calls"))),
    }
}

enum Body {
    Summary(Summary),
    List(List),
}

/// An [`Ask`] that has been understood.
pub(crate) struct Design {
    body: Body,
    viewer: Viewer,
    calendar: Calendar,
    range: (Timestamp, Timestamp),
    figures: Vec<&'static str>,
    plot: Vec<&'static str>,
    chart: Kind,
}

pub(crate) struct Report {
    pub(crate) table: Table,
    /// The error says why there is none.
    pub(crate) chart: Result<Svg, String>,
    /// For `after`, if the limit left calls out.
    pub(crate) next: Option<String>,
}

fn summary(
    source: &'static Source,
    ask: &Ask,
    viewer: &Viewer,
    bounds: Vec<Timestamp>,
    every: Option<Every>,
) -> Result<Summary, Problem> {
    let split = |name: &str| {
        let unknown =
            || invalid(format!("this report cannot be split by {name:?}; choose from {}", source.splits.join(", ")));
        source
            .splits
            .iter()
            .copied()
            .find(|known| *known == name || (name, *known) == ("site", "centre"))
            .ok_or_else(unknown)
    };
    let within_s =
        ask.within_s.as_deref().unwrap_or("10").parse().ok().filter(|seconds| (0.0..=86_400.0).contains(seconds));
    let filter = if std::ptr::eq(source, &AGENTS) { Filter::of_spells } else { Filter::of_calls };
    let mut by = Vec::new();
    for name in items(&ask.by)? {
        let name = split(name)?;
        by.extend((!by.contains(&name)).then_some(name));
    }
    Ok(Summary {
        source,
        filter: filter(ask, viewer)?,
        every,
        bounds,
        by,
        within_s: within_s.ok_or_else(|| invalid("within_s must be a number of seconds, such as 10"))?,
    })
}

impl Design {
    pub(crate) fn of(ask: &Ask, viewer: Viewer) -> Result<Self, Problem> {
        let calendar = Calendar::new(ask.zone.as_deref(), Timestamp::now())?;
        let (mut range, every) = (calendar.range(ask)?, ask.every.as_deref().map(Every::named).transpose()?);
        let source = source(ask.report.as_deref())?;
        // Agents' time is kept by the quarter hour.
        if source.is_some_and(|source| std::ptr::eq(source, &AGENTS)) {
            range = in_quarter_hours(range);
        }
        let body = match source {
            Some(source) => Body::Summary(summary(source, ask, &viewer, calendar.bounds(range, every)?, every)?),
            None if every.is_some() || ask.by.is_some() => {
                return Err(invalid("a list of calls takes neither every nor by"));
            }
            None => Body::List(List::new(ask, &viewer, range)?),
        };
        // A report that names a figure which this viewer may not see is given without it.
        let choices = choices(ask.report.as_deref(), &Viewer::operator(false))?;
        let keys =
            |only_main: bool| choices.iter().filter(move |choice| choice.1 || !only_main).map(|choice| &*choice.0.key);
        let named = |list: &Option<String>| {
            let mut names: Vec<&'static str> = Vec::new();
            for name in items(list)? {
                let found: Vec<_> = keys(name == "main").filter(|key| ["all", "main", *key].contains(&name)).collect();
                if found.is_empty() {
                    let known = keys(false).collect::<Vec<_>>().join(", ");
                    return Err(invalid(format!("there is no figure {name:?}; choose from {known}")));
                }
                found.into_iter().for_each(|key| names.extend((!names.contains(&key)).then_some(key)));
            }
            Ok(names)
        };
        let (figures, mut plot) = (named(&ask.figures)?, named(&ask.plot)?);
        let chart = ask.chart.as_deref().unwrap_or("bar");
        let chart = Kind::from_str(chart, true)
            .map_err(|_| invalid(format!("there is no {chart:?} chart; choose bar, line or pie")))?;
        if let (Body::Summary(summary), true) = (&body, plot.is_empty()) {
            let usual = usual_plot(summary, chart).iter().copied();
            plot = usual.filter(|name| figures.is_empty() || figures.contains(name)).collect();
            plot.extend(figures.first().filter(|_| plot.is_empty()));
        }
        let figures = if figures.is_empty() { keys(false).collect() } else { figures };
        Ok(Self { body, viewer, calendar, range, figures, plot, chart })
    }

    /// Takes long for a long range, so a server calls it on a thread of its own.
    pub(crate) async fn run(&self, tables: &Tables, wants_chart: bool) -> Result<Report, Problem> {
        let calendar = &self.calendar;
        let (mut table, next) = match &self.body {
            Body::Summary(summary) => (summary.table(tables, calendar, &self.viewer).await?, None),
            Body::List(list) => list.table(tables, calendar, &self.viewer).await?,
        };
        let [since, until] = [self.range.0, self.range.1].map(|time| calendar.shown(time, "%Y-%m-%d %H:%M"));
        let by = match &self.body {
            Body::Summary(summary) if !summary.by.is_empty() => format!(" by {}", summary.by.join(" and ")),
            _ => String::new(),
        };
        table.title += &format!("{by}, {since} to {until} ({})", calendar.zone());
        let places = |names: &[&str]| {
            let of = |name| {
                (table.keys..table.columns.len())
                    .filter(|place| table.columns[*place].is_called(name))
                    .collect::<Vec<_>>()
            };
            names.iter().copied().flat_map(of).collect::<Vec<usize>>()
        };
        let chart = match &self.body {
            Body::Summary(summary) if wants_chart => {
                let starts = &summary.bounds[..summary.bounds.len() - 1];
                let steps = summary
                    .every
                    .iter()
                    .flat_map(|every| starts.iter().map(|start| calendar.label(*every, *start).into()));
                let along = table.shown().next().map(|(place, _)| place).filter(|place| *place < table.keys);
                let plot = Plot { along, steps: steps.collect(), figures: places(&self.plot), mark: None };
                let title = match plot.figures[..] {
                    [only] => table.title.replacen(summary.source.title, &table.columns[only].title, 1),
                    _ => table.title.clone(),
                };
                chart::draw(&table, &plot, self.chart, &title)
            }
            _ => Err("a list of calls has no chart; draw a summary".into()),
        };
        table.narrow(&places(&self.figures));
        Ok(Report { table, chart, next })
    }
}

/// The figures to draw, if none are named.
fn usual_plot(summary: &Summary, chart: Kind) -> &'static [&'static str] {
    let series_are_figures = summary.by.len() + usize::from(summary.every.is_some() || chart == Kind::Pie) <= 1;
    match (std::ptr::eq(summary.source, &AGENTS), series_are_figures) {
        (true, true) => &["ready_h", "talking_h", "wrap_up_h", "busy_h", "pause_h"],
        (true, false) => &["talking_h"],
        _ if summary.by.iter().any(|by| ["agent", "group", "classification"].contains(by)) => &["taken"],
        (false, true) if chart == Kind::Pie => &["answered", "abandoned", "blocked", "announced"],
        (false, true) => &["calls_in", "answered", "abandoned"],
        (false, false) => &["calls_in"],
    }
}

//! Sums by period and by line, region, agent and so on. The database adds up a week at a time, so that no statement
//! keeps new records waiting for long.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use serde_json::{Value, json};
use sqlx::Row;
use sqlx::any::AnyRow;

use super::figures::{Figure, Source, Sums};
use super::filter::{Filter, Viewer};
use super::periods::{Calendar, Every};
use super::{MAX_ROWS, invalid};
use crate::history::Tables;
use crate::http::Problem;
use crate::table::{Column, Table, Unit};

pub(super) const WEEK_MS: i64 = 7 * 86_400_000;
/// Agents type their reasons, so there may be any number.
const MAX_FAMILY: usize = 50;

pub(super) struct Summary {
    pub(super) source: &'static Source,
    pub(super) filter: Filter,
    pub(super) every: Option<Every>,
    pub(super) bounds: Vec<Timestamp>,
    pub(super) by: Vec<&'static str>,
    pub(super) within_s: f64,
}

#[derive(Default)]
struct Tally {
    all: Vec<i64>,
    family: BTreeMap<String, Vec<i64>>,
}

/// By the place of the period, and the names that it is split by.
type Tallies = BTreeMap<(usize, Vec<String>), Tally>;

/// Periods of one length that follow each other, or a part of one long period.
struct Stretch {
    first: usize,
    from: i64,
    until: i64,
    period_ms: i64,
}

impl Summary {
    /// Only between the first row and the last, so that a range of decades costs no more than its rows.
    fn stretches(&self, (earliest, latest): (i64, i64)) -> Vec<Stretch> {
        let mut stretches: Vec<Stretch> = Vec::new();
        for (first, ends) in self.bounds.windows(2).enumerate() {
            let (start, end) = (ends[0].as_millisecond().max(earliest), ends[1].as_millisecond().min(latest + 1));
            for from in (start..end).step_by(WEEK_MS as usize) {
                let until = (from + WEEK_MS).min(end);
                match stretches.last_mut() {
                    Some(last) if last.period_ms == until - from && until - last.from <= WEEK_MS => last.until = until,
                    _ => stretches.push(Stretch { first, from, until, period_ms: until - from }),
                }
            }
        }
        stretches
    }

    fn add(&self, sums: &mut Vec<i64>, more: &[i64]) {
        sums.resize(more.len(), 0);
        for ((sum, more), (how, ..)) in sums.iter_mut().zip(more).zip(self.source.measures) {
            *sum = if *how == "MAX" { *more.max(sum) } else { sum.saturating_add(*more) };
        }
    }

    fn count(&self, tally: &mut Tally, member: &str, sums: &[i64]) {
        self.add(&mut tally.all, sums);
        if !member.is_empty() {
            self.add(tally.family.entry(member.into()).or_default(), sums);
        }
    }

    /// The tallies, and that of them all.
    async fn gather(&self, tables: &Tables) -> Result<(Tallies, Tally), Problem> {
        let Source { table, measures, family, .. } = self.source;
        let ends = tables.ends(table).await?;
        let columns = self.by.iter().map(|name| if *name == "group" { "agent_group" } else { name });
        let names = columns.chain([family.0]).collect::<Vec<_>>().join(", ");
        let sum =
            |(how, what, rows): &(_, _, _)| format!("CAST(COALESCE({how}({what}) FILTER (WHERE {rows}), 0) AS BIGINT)");
        let sums = measures.iter().map(sum).collect::<Vec<_>>().join(", ");
        let sums = sums.replace("{within}", &format!("{:.0}", self.within_s * 1e3));
        let read = |row: &AnyRow| {
            let names = (1..self.by.len() + 2).map(|place| row.try_get(place)).collect::<Result<Vec<String>, _>>()?;
            let sums = (names.len() + 1..row.len()).map(|place| row.try_get(place)).collect::<Result<Vec<i64>, _>>()?;
            Ok((row.try_get::<i64, _>(0)?, names, sums))
        };
        let (mut tallies, mut total) = (Tallies::new(), Tally::default());
        for Stretch { first, from, until, period_ms } in self.stretches(ends) {
            let sql = format!(
                "SELECT CAST((at - {from}) / {period_ms} AS BIGINT), {names}, {sums} FROM {table} \
                 WHERE at >= {from} AND at < {until}{} GROUP BY 1, {names} LIMIT {}",
                self.filter.sql,
                MAX_ROWS + 1
            );
            let rows = tables.select(sql, self.filter.values(), read).await?;
            let is_cut = rows.len() > MAX_ROWS;
            for (period, mut names, sums) in rows {
                let member = names.pop().unwrap_or_default();
                self.count(tallies.entry((first + period as usize, names)).or_default(), &member, &sums);
                self.count(&mut total, &member, &sums);
            }
            if is_cut || tallies.len() > MAX_ROWS {
                return Err(invalid(format!(
                    "that is more than {MAX_ROWS} rows; take longer periods, or split it less"
                )));
            }
        }
        Ok((tallies, total))
    }

    /// With every figure that `viewer` may see.
    pub(super) async fn table(&self, tables: &Tables, calendar: &Calendar, viewer: &Viewer) -> Result<Table, Problem> {
        let (mut tallies, total) = self.gather(tables).await?;
        if self.by.is_empty() {
            (0..self.bounds.len() - 1).for_each(|period| _ = tallies.entry((period, Vec::new())).or_default());
        }
        let title = |name: &str| name[..1].to_uppercase() + &name[1..];
        let mut columns: Vec<Column> =
            self.every.map(|every| Column::new("period", every.title(), Unit::Text)).into_iter().collect();
        columns.extend(["start", "end"].map(|key| Column::new(key, key, Unit::Text).for_files()));
        columns.extend(
            self.by.iter().map(|name| Column { title: title(name).into(), ..Column::new(name, "", Unit::Text) }),
        );
        let mut table = Table { title: self.source.title.into(), keys: columns.len(), columns, ..Table::default() };

        let figures: Vec<&Figure> =
            self.source.figures.iter().filter(|figure| viewer.sees(&figure.column.key)).collect();
        let (family, within) = (self.source.family.1, self.within_s.to_string());
        let members: BTreeSet<&String> = total.family.keys().take(MAX_FAMILY).collect();
        if total.family.len() > MAX_FAMILY {
            table.note(format!("{} is given for the first {MAX_FAMILY} names only.", family.column.key));
        }
        let titled = |figure: &&Figure| Column {
            title: figure.column.title.replace("{}", &within).into(),
            ..figure.column.clone()
        };
        table.columns.extend(figures.iter().map(titled).chain(members.iter().map(|member| family.column.of(member))));

        let nothing = vec![0; self.source.measures.len()];
        let values = |tally: &Tally, from: Timestamp, until: Timestamp| {
            let ms = (until.min(calendar.now).as_millisecond() - from.as_millisecond()).max(0) as f64;
            let value = |figure: &Figure, sums: Option<&Vec<i64>>| {
                let value =
                    (figure.value)(&Sums { values: sums.filter(|sums| !sums.is_empty()).unwrap_or(&nothing), ms });
                if figure.column.unit == Unit::Count { json!(value as i64) } else { json!((value * 1e6).round() / 1e6) }
            };
            let of_members = members.iter().map(|member| value(family, tally.family.get(*member)));
            figures.iter().map(|figure| value(figure, Some(&tally.all))).chain(of_members).collect::<Vec<Value>>()
        };
        for ((period, names), tally) in tallies {
            let (from, until) = (self.bounds[period], self.bounds[period + 1]);
            let times = self.every.map(|every| calendar.label(every, from)).into_iter();
            let keys = times.chain([calendar.exact(from), calendar.exact(until)]).chain(names);
            let keys = keys.map(|key| if key.is_empty() { Value::Null } else { key.into() });
            table.rows.push(keys.chain(values(&tally, from, until)).collect());
        }
        let all = values(&total, self.bounds[0], self.bounds[self.bounds.len() - 1]);
        table.total = Some(vec![Value::Null; table.keys].into_iter().chain(all).collect());
        Ok(table)
    }
}

//! A row for each call, oldest first.

use jiff::Timestamp;
use serde_json::{Value, json};
use sqlx::Row;
use sqlx::any::AnyRow;
use tocsin_routing::record::{CallRecord, Kind};

use super::filter::{Filter, Viewer};
use super::periods::Calendar;
use super::summary::WEEK_MS;
use super::{Ask, MAX_ROWS, invalid};
use crate::history::{Tables, name_of};
use crate::http::Problem;
use crate::table::Unit::{Count, Seconds, Text};
use crate::table::{Column, Table};

const BATCH: usize = 2000;

type Field = (Column, fn(&CallRecord, &Calendar) -> Value);

fn seconds(from: Option<Timestamp>, until: Timestamp) -> Value {
    json!(from.map(|from| (until.as_millisecond() - from.as_millisecond()).max(0) as f64 / 1e3))
}

/// Where it stayed, of all the places that it was sent to.
fn redirection(call: &CallRecord) -> Option<&tocsin_routing::record::Handover> {
    call.overflows.iter().chain(&call.transfers).rfind(|handover| handover.is_taken)
}

pub(super) const MAIN: [&str; 12] = [
    "time",
    "caller",
    "called",
    "region",
    "kind",
    "outcome",
    "status",
    "answer_s",
    "talk_s",
    "agent",
    "redirected_to",
    "recordings",
];

pub(super) static FIELDS: [Field; 31] = [
    (Column::new("time", "Time", Text), |call, calendar| calendar.shown(call.offered_at, "%Y-%m-%d %H:%M:%S").into()),
    (Column::new("offered_at", "Arrived", Text), |call, calendar| calendar.exact(call.offered_at).into()),
    (Column::new("answered_at", "Answered", Text), |call, calendar| {
        json!(call.answered_at.map(|at| calendar.exact(at)))
    }),
    (Column::new("ended_at", "Ended", Text), |call, calendar| calendar.exact(call.ended_at).into()),
    (Column::new("caller", "Caller", Text), |call, _| json!(call.caller)),
    (Column::new("masked", "Masked", Text), |call, _| call.is_masked.into()),
    (Column::new("called", "Called", Text), |call, _| json!(call.called)),
    (Column::new("line", "Line", Text), |call, _| json!(call.line)),
    (Column::new("service", "Service", Text), |call, _| json!(call.service)),
    (Column::new("region", "Region", Text), |call, _| json!(call.region)),
    (Column::new("centre", "Centre", Text), |call, _| json!(call.centre)),
    (Column::new("queue", "Queue", Text), |call, _| json!(call.queue)),
    (Column::new("kind", "Came as", Text), |call, _| name_of(call.kind).into()),
    (Column::new("outcome", "Outcome", Text), |call, _| name_of(call.outcome).into()),
    (Column::new("status", "Status", Count), |call, _| call.status.into()),
    (Column::new("cause", "Q.850 cause", Count), |call, _| call.cause.into()),
    (Column::new("answer_s", "Answered after (s)", Seconds), |call, _| {
        json!(call.answered_at.map(|at| seconds(Some(call.offered_at), at)))
    }),
    (Column::new("talk_s", "Talk (s)", Seconds), |call, _| seconds(call.answered_at, call.ended_at)),
    (Column::new("duration_s", "Whole length (s)", Seconds), |call, _| seconds(Some(call.offered_at), call.ended_at)),
    (Column::new("agent", "Agent", Text), |call, _| json!(call.agent)),
    (Column::new("group", "Group", Text), |call, _| json!(call.group)),
    (Column::new("overflow_from", "From the centre", Text), |call, _| json!(call.overflow_from)),
    (Column::new("redirected_to", "Redirected to", Text), |call, _| json!(redirection(call).map(|to| &to.to))),
    (Column::new("redirected_kind", "Which is", Text), |call, _| json!(redirection(call).map(|to| to.destination))),
    (Column::new("classification", "Classification", Text), |call, _| json!(call.classification)),
    (Column::new("black_list", "Black list", Text), |call, _| json!(call.black_list)),
    (Column::new("white_listed", "White list", Text), |call, _| call.is_white_listed.into()),
    (Column::new("id", "Id", Text), |call, _| json!(call.id)),
    (Column::new("conversation", "Conversation", Text), |call, _| json!(call.conversation)),
    (Column::new("call_id", "Call-ID", Text), |call, _| json!(Some(&call.call_id).filter(|id| !id.is_empty()))),
    (Column::new("recordings", "Recordings", Text), |call, _| json!(call.recordings)),
];

pub(super) struct List {
    filter: Filter,
    range: (Timestamp, Timestamp),
    /// The most that one statement reads, so that it keeps no new records waiting for long. An id has an index.
    stretch_ms: i64,
    limit: Option<usize>,
    after: Option<(i64, String)>,
}

impl List {
    pub(super) fn new(ask: &Ask, viewer: &Viewer, range: (Timestamp, Timestamp)) -> Result<Self, Problem> {
        let limit = |text: &String| text.parse().ok().filter(|limit| (1..=MAX_ROWS).contains(limit));
        let after = |text: &String| text.split_once(':').and_then(|(at, id)| Some((at.parse().ok()?, id.to_owned())));
        let too_many = || invalid(format!("limit must be a number from 1 to {MAX_ROWS}"));
        let unknown = || invalid("after must be the `next` of an earlier list");
        Ok(Self {
            filter: Filter::of_calls(ask, viewer)?,
            range,
            stretch_ms: if ask.id.is_some() { i64::MAX } else { WEEK_MS },
            limit: ask.limit.as_ref().map(|text| limit(text).ok_or_else(too_many)).transpose()?,
            after: ask.after.as_ref().map(|text| after(text).ok_or_else(unknown)).transpose()?,
        })
    }

    /// With what to go on from, if there are more. A list without a limit is whole, or fails.
    pub(super) async fn table(
        &self,
        tables: &Tables,
        calendar: &Calendar,
        viewer: &Viewer,
    ) -> Result<(Table, Option<String>), Problem> {
        let fields = || FIELDS.iter().filter(|(column, _)| viewer.sees(&column.key));
        let mut table = Table {
            title: "Calls".into(),
            columns: fields().map(|field| field.0.clone()).collect(),
            ..Table::default()
        };
        let (most, mut after) = (self.limit.unwrap_or(MAX_ROWS), self.after.clone());
        let (earliest, latest) = tables.ends("history_calls").await?;
        let (mut from, end) =
            (self.range.0.as_millisecond().max(earliest), self.range.1.as_millisecond().min(latest + 1));
        loop {
            let mut filter = self.filter.clone();
            if let Some((at, id)) = &after {
                let id = filter.bind(id);
                filter.sql += &format!(" AND (at > {at} OR id > {id})");
                from = from.max(*at);
            }
            let (until, batch) =
                (from.saturating_add(self.stretch_ms).min(end), BATCH.min(most + 1 - table.rows.len()));
            let sql = format!(
                "SELECT at, id, record FROM history_calls WHERE at >= {from} AND at < {until}{} ORDER BY at, id LIMIT {batch}",
                filter.sql
            );
            let read = |row: &AnyRow| {
                let call: CallRecord =
                    serde_json::from_str(&row.try_get::<String, _>(2)?).map_err(std::io::Error::from)?;
                Ok((row.try_get(0)?, row.try_get(1)?, call))
            };
            let calls = tables.select(sql, filter.values(), read).await?;
            let is_last = calls.len() < batch;
            for (at, id, mut call) in calls {
                if table.rows.len() == most {
                    let too_many =
                        || invalid(format!("more than {MAX_ROWS} calls match; take a shorter range, or give a limit"));
                    self.limit.ok_or_else(too_many)?;
                    return Ok((table, after.map(|(at, id)| format!("{at}:{id}"))));
                }
                if call.is_masked && !viewer.scope.sees_masked {
                    call.caller = None;
                    call.called.take_if(|_| call.kind == Kind::Outgoing);
                }
                table.rows.push(fields().map(|(_, value)| value(&call, calendar)).collect());
                after = Some((at, id));
            }
            if is_last && until == end {
                return Ok((table, None));
            } else if is_last {
                from = until;
            }
        }
    }
}

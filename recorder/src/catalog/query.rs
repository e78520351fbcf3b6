//! What to search for, and the SQL that does it.

use serde::{Deserialize, Serialize};

use crate::{Error, Kind, RecordingId, Summary, UnixNanos};

const DEFAULT_LIMIT: u32 = 100;
const MAX_LIMIT: u32 = 1000;

/// Filters, of which all that are given must match.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Query {
    /// The whole Call-ID.
    pub call_id: Option<String>,
    /// Part of either party's number or name. Letter case, and the spaces and punctuation of a number, do not matter.
    pub number: Option<String>,
    /// The same, for the caller only.
    pub caller: Option<String>,
    /// The same, for the called party only.
    pub called: Option<String>,
    /// Keys that were pressed in a row.
    pub digits: Option<String>,
    /// All legs of one conversation, by the id of any of them.
    pub conversation: Option<String>,
    /// Calls or conferences.
    pub kind: Option<Kind>,
    /// Started at this time or later: RFC 3339, or a date.
    pub since: Option<String>,
    /// Started before this time.
    pub until: Option<String>,
    /// How many to a page: 1 to 1000, and 100 unless given.
    pub limit: Option<u32>,
    /// The `next` of the page before.
    pub after: Option<String>,
}

/// Some of the matches, newest first.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Page {
    /// The recordings.
    pub recordings: Vec<Summary>,
    /// What to pass as `after` for the next page, if there is one.
    pub next: Option<String>,
}

/// A number or name as it is indexed and searched. SQLite folds the case of ASCII only, so it is done here.
pub(super) fn fold(text: &str) -> String {
    text.chars().filter(|&letter| !" \0-.()+/".contains(letter)).flat_map(char::to_lowercase).collect()
}

pub(super) fn kind_name(kind: Kind) -> &'static str {
    match kind {
        Kind::Call => "call",
        Kind::Conference => "conference",
    }
}

/// A pattern for `LIKE ... ESCAPE '!'`.
fn containing(text: &str) -> Value {
    Value::Text(format!("%{}%", text.replace('!', "!!").replace('%', "!%").replace('_', "!_")))
}

#[derive(Clone)]
pub(super) enum Value {
    Text(String),
    Number(i64),
}

/// A statement that yields summaries, and its arguments. No caller's text is ever part of the statement.
#[derive(Clone)]
pub(super) struct Select {
    pub(super) sql: String,
    pub(super) values: Vec<Value>,
}

impl Select {
    pub(super) fn all() -> Self {
        Self {
            sql: format!("SELECT summary, {} FROM recordings WHERE 1 = 1", super::ties::COLUMNS),
            values: Vec::new(),
        }
    }

    /// Adds a condition, in which each `?` stands for one of `values`.
    pub(super) fn and(mut self, condition: &str, values: impl IntoIterator<Item = Value>) -> Self {
        let mut condition = condition.to_owned();
        for value in values {
            self.values.push(value);
            condition = condition.replacen('?', &format!("${}", self.values.len()), 1);
        }
        self.sql += &format!(" AND ({condition})");
        self
    }

    pub(super) fn newest(mut self, limit: u32) -> Self {
        self.sql += &format!(" ORDER BY started_at DESC, id DESC LIMIT {limit}");
        self
    }
}

pub(super) fn cursor(last: &Summary) -> String {
    format!("{}-{}", last.started_at.signed(), last.id)
}

impl Query {
    pub(super) fn page_size(&self) -> Result<u32, Error> {
        Some(self.limit.unwrap_or(DEFAULT_LIMIT))
            .filter(|limit| (1..=MAX_LIMIT).contains(limit))
            .ok_or_else(|| Error::BadQuery(format!("limit must be 1 to {MAX_LIMIT}; follow `next` for more")))
    }

    pub(super) fn select(&self) -> Result<Select, Error> {
        let mut select = Select::all();
        if let Some(call_id) = &self.call_id {
            select = select.and("call_id = ?", [Value::Text(call_id.clone())]);
        }
        if let Some(number) = self.number.as_deref().map(fold) {
            let condition = "caller LIKE ? ESCAPE '!' OR called LIKE ? ESCAPE '!'";
            select = select.and(condition, [containing(&number), containing(&number)]);
        }
        let parts = [
            ("caller", self.caller.as_deref().map(fold)),
            ("called", self.called.as_deref().map(fold)),
            ("digits", self.digits.as_deref().map(str::to_uppercase)),
        ];
        for (column, part) in parts {
            if let Some(part) = part {
                select = select.and(&format!("{column} LIKE ? ESCAPE '!'"), [containing(&part)]);
            }
        }
        if let Some(leg) = &self.conversation {
            let leg = Value::Text(leg.parse::<RecordingId>()?.to_string());
            select = select.and(super::ties::IN_CONVERSATION, vec![leg; 4]);
        }
        if let Some(kind) = self.kind {
            select = select.and("kind = ?", [Value::Text(kind_name(kind).into())]);
        }
        for (condition, time) in [("started_at >= ?", &self.since), ("started_at < ?", &self.until)] {
            if let Some(time) = time {
                select = select.and(condition, [Value::Number(time.parse::<UnixNanos>()?.signed())]);
            }
        }
        if let Some(after) = &self.after {
            let (time, id) = after
                .split_once('-')
                .and_then(|(time, id)| Some((time.parse().ok()?, id.parse::<RecordingId>().ok()?)))
                .ok_or_else(|| {
                    Error::BadQuery(format!("{after:?} is no cursor; pass the `next` of the page before"))
                })?;
            select = select.and("(started_at, id) < (?, ?)", [Value::Number(time), Value::Text(id.to_string())]);
        }
        Ok(select)
    }
}

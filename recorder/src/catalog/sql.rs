//! Statements that are put together for one search. No caller's text is ever part of one.

use sqlx::any::AnyRow;
use sqlx::{AnyConnection, AssertSqlSafe};

use crate::statement::{Value, statement};

/// A statement or a part of one, in which each `?` stands for one of the values.
#[derive(Clone, Default)]
pub(super) struct Sql {
    text: String,
    values: Vec<Value>,
}

impl Sql {
    pub(super) fn new(text: impl Into<String>, values: impl IntoIterator<Item = Value>) -> Self {
        Self { text: text.into(), values: values.into_iter().collect() }
    }

    pub(super) fn join(parts: impl IntoIterator<Item = Self>, between: &str) -> Self {
        let (texts, values): (Vec<_>, Vec<_>) = parts.into_iter().map(|part| (part.text, part.values)).unzip();
        Self { text: texts.join(between), values: values.concat() }
    }

    pub(super) fn within(self, before: &str, after: &str) -> Self {
        Self { text: format!("{before}{}{after}", self.text), values: self.values }
    }

    /// Whether any of at least one holds.
    pub(super) fn any(conditions: impl IntoIterator<Item = Self>) -> Self {
        Self::join(conditions, " OR ").within("(", ")")
    }

    /// Whether `column` is like `pattern`, whose literal parts are [`escaped`].
    pub(super) fn like(column: &str, pattern: &str) -> Self {
        Self::new(format!("{column} LIKE ? ESCAPE '!'"), [pattern.into()])
    }

    pub(super) async fn fetch(self, connection: &mut AnyConnection) -> sqlx::Result<Vec<AnyRow>> {
        let mut pieces = self.text.split('?');
        let mut text = pieces.next().unwrap_or_default().to_owned();
        pieces.zip(1..).for_each(|(piece, number)| text += &format!("${number}{piece}"));
        statement(AssertSqlSafe(text), self.values).fetch_all(connection).await
    }
}

pub(super) fn escaped(text: &str) -> String {
    text.replace('!', "!!").replace('%', "!%").replace('_', "!_")
}

/// As much of a text as is indexed. PostgreSQL takes neither a NUL nor a key of any length.
pub(super) fn indexed(text: &str) -> String {
    text.chars().filter(|&letter| letter != '\0').take(200).collect()
}

/// `(?, ?, ...)` with these values. It is padded with the last, so that few different statements need be prepared.
pub(super) fn list(mut values: Vec<Value>) -> Sql {
    let size = if values.len() > 16 { values.len().next_multiple_of(16) } else { values.len().next_power_of_two() };
    values.resize(size, values.last().cloned().expect("a list is not empty"));
    Sql::new(format!("({})", vec!["?"; size].join(", ")), values)
}

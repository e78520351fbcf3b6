//! The history in the database, from which reports are made.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use sqlx::any::AnyRow;
use sqlx::{Connection, Row};

use super::{Entry, Saved, facts};
use crate::access::Denial;
use crate::access::database::{Database, Place, Value, silent, statement};
use crate::access::folder::Folder;

const SCHEMA: &str = "
    CREATE TABLE IF NOT EXISTS history_calls (
        id TEXT PRIMARY KEY, noted BIGINT NOT NULL, at BIGINT NOT NULL, conversation TEXT NOT NULL,
        centre TEXT NOT NULL, line TEXT NOT NULL, service TEXT NOT NULL, region TEXT NOT NULL, queue TEXT NOT NULL,
        agent TEXT NOT NULL, agent_group TEXT NOT NULL, classification TEXT NOT NULL, caller TEXT NOT NULL,
        kind TEXT NOT NULL, outcome TEXT NOT NULL, handed TEXT NOT NULL, handed_to TEXT NOT NULL,
        masked BIGINT NOT NULL, white BIGINT NOT NULL, warned BIGINT NOT NULL, conference BIGINT NOT NULL,
        missed BIGINT NOT NULL, queue_length BIGINT NOT NULL, queue_ms BIGINT NOT NULL, answer_ms BIGINT NOT NULL,
        talk_ms BIGINT NOT NULL, hold_ms BIGINT NOT NULL, centre_key TEXT NOT NULL, service_key TEXT NOT NULL,
        region_key TEXT NOT NULL, agent_key TEXT NOT NULL, group_key TEXT NOT NULL, record TEXT NOT NULL);
    CREATE INDEX IF NOT EXISTS history_calls_by_time ON history_calls (at);
    CREATE INDEX IF NOT EXISTS history_calls_by_conversation ON history_calls (conversation);
    CREATE TABLE IF NOT EXISTS history_spells (
        id TEXT PRIMARY KEY, noted BIGINT NOT NULL, at BIGINT NOT NULL, centre TEXT NOT NULL, service TEXT NOT NULL,
        agent TEXT NOT NULL, agent_group TEXT NOT NULL, state TEXT NOT NULL, reason TEXT NOT NULL, ms BIGINT NOT NULL,
        centre_key TEXT NOT NULL, service_key TEXT NOT NULL, region_key TEXT NOT NULL, agent_key TEXT NOT NULL,
        group_key TEXT NOT NULL);
    CREATE INDEX IF NOT EXISTS history_spells_by_time ON history_spells (at);
    CREATE TABLE IF NOT EXISTS history_reports (
        id TEXT PRIMARY KEY, noted BIGINT NOT NULL, kept BIGINT NOT NULL, report TEXT NOT NULL);
    CREATE TABLE IF NOT EXISTS history_read (mark TEXT PRIMARY KEY, bytes BIGINT NOT NULL);";
const READ: &str = "INSERT INTO history_read VALUES ($1, $2) ON CONFLICT (mark) DO UPDATE SET bytes = excluded.bytes";
const PATIENCE: Duration = Duration::from_secs(8);
/// Rows that one statement removes.
const SWEEP: usize = 5000;

/// Adds a row, or replaces one that was noted earlier.
fn upsert(table: &str, names: &[&str]) -> String {
    let places: Vec<_> = (1..=names.len()).map(|place| format!("${place}")).collect();
    let updates: Vec<_> = names.iter().map(|name| format!("{name} = excluded.{name}")).collect();
    format!(
        "INSERT INTO {table} ({}) VALUES ({}) ON CONFLICT (id) DO UPDATE SET {} WHERE excluded.noted > {table}.noted",
        names.join(", "),
        places.join(", "),
        updates.join(", ")
    )
}

#[derive(Clone)]
pub(crate) struct Tables {
    database: Database,
    /// Two writers of one process would only wait for each other's locks.
    turn: Arc<tokio::sync::Mutex<()>>,
}

impl Tables {
    pub(super) fn new(folder: &Folder, url: Option<&str>) -> Result<Self, Denial> {
        let place = url.map(Place::shared).transpose()?.unwrap_or(Place::File(folder.clone(), "history.sqlite"));
        Ok(Self { database: Database::new(place, SCHEMA), turn: Arc::default() })
    }

    /// Adds `entries`, and how far the file with a mark has been read. Waits for as long as a disk takes.
    pub(super) async fn put(&self, entries: &[Arc<Entry>], read: Option<(&str, u64)>) -> Result<(), Denial> {
        let _turn = self.turn.lock().await;
        let put = async {
            let (database, mut connection) = (&self.database, self.database.connect().await?);
            let begin = if self.database.is_shared() { "BEGIN" } else { "BEGIN IMMEDIATE" };
            let mut transaction = database.answer(connection.get().begin_with(begin)).await?;
            let mut statements = HashMap::new();
            for entry in entries {
                for row in facts::rows(entry).collect::<Vec<_>>() {
                    let (names, values): (Vec<_>, _) = row.values.into_iter().unzip();
                    let sql = statements.entry(row.table).or_insert_with(|| upsert(row.table, &names));
                    database.answer(statement(sql.clone(), values).execute(&mut *transaction)).await?;
                }
            }
            if let Some((mark, bytes)) = read {
                let read = statement(READ.into(), vec![mark.into(), (bytes as i64).into()]);
                database.answer(read.execute(&mut *transaction)).await?;
            }
            database.answer(transaction.commit()).await?;
            connection.done(())
        };
        put.await.map_err(|error| self.database.failure(error))
    }

    /// For one that somebody waits for.
    pub(super) async fn put_soon(&self, entry: Arc<Entry>) -> Result<(), Denial> {
        let stalled = |_| Err(self.database.failure(silent()));
        tokio::time::timeout(PATIENCE, self.put(&[entry], None)).await.unwrap_or_else(stalled)
    }

    /// The rows that `sql` gives, each as `read` makes it. `sql` never holds a user's text: that is in `values`.
    pub(crate) async fn select<T>(
        &self,
        sql: String,
        values: Vec<Value>,
        read: impl Fn(&AnyRow) -> sqlx::Result<T>,
    ) -> Result<Vec<T>, Denial> {
        let rows = self.database.rows(sql, values).await?;
        rows.iter().map(read).collect::<Result<_, _>>().map_err(|error| self.database.failure(error))
    }

    /// The times of the first and the last row of `table`.
    pub(crate) async fn ends(&self, table: &str) -> Result<(i64, i64), Denial> {
        let end = |how: &str| format!("CAST(COALESCE((SELECT {how}(at) FROM {table}), 0) AS BIGINT)");
        let read = |row: &AnyRow| Ok((row.try_get(0)?, row.try_get(1)?));
        let rows = self.select(format!("SELECT {}, {}", end("MIN"), end("MAX")), Vec::new(), read).await?;
        Ok(rows.first().copied().unwrap_or_default())
    }

    /// How far each file has been read, by its mark.
    pub(super) async fn offsets(&self) -> Result<HashMap<String, u64>, Denial> {
        let read = |row: &AnyRow| Ok((row.try_get::<String, _>(0)?, row.try_get::<i64, _>(1)? as u64));
        Ok(self.select("SELECT mark, bytes FROM history_read".into(), Vec::new(), read).await?.into_iter().collect())
    }

    /// By name.
    pub(crate) async fn saved(&self) -> Result<Vec<Saved>, Denial> {
        let sql = "SELECT report FROM history_reports WHERE kept = 1".into();
        let texts = self.select(sql, Vec::new(), |row| row.try_get::<String, _>(0)).await?;
        let mut reports: Vec<Saved> = texts.iter().filter_map(|text| serde_json::from_str(text).ok()).collect();
        reports.sort_by_cached_key(|report| report.name.to_lowercase());
        Ok(reports)
    }

    pub(super) async fn remove_before(&self, time: Timestamp) -> Result<(), Denial> {
        for table in ["history_calls", "history_spells"] {
            let sql = format!(
                "DELETE FROM {table} WHERE id IN (SELECT id FROM {table} WHERE at < $1 LIMIT {SWEEP}) RETURNING at"
            );
            loop {
                let _turn = self.turn.lock().await;
                if self.database.rows(sql.clone(), vec![time.as_millisecond().into()]).await?.len() < SWEEP {
                    break;
                }
            }
        }
        Ok(())
    }
}

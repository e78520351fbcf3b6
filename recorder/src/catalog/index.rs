//! The database: its tables, and keeping them up with the ledgers.

use std::collections::HashMap;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use sqlx::any::AnyRow;
use sqlx::{AnyConnection, AssertSqlSafe, Connection, Row};

use super::query::{Select, Value, fold, kind_name};
use super::ties;
use crate::evidence::sealed::SealedFile;
use crate::evidence::{Layout, Link, Manifest, ledger};
use crate::{Error, Summary};

/// An index with another number is built anew.
const SCHEMA_VERSION: i64 = 2;
const SCHEMA: &str = "
    CREATE TABLE IF NOT EXISTS facts (name TEXT PRIMARY KEY, value BIGINT NOT NULL);
    CREATE TABLE IF NOT EXISTS chains (chain TEXT PRIMARY KEY, followed BIGINT NOT NULL);
    CREATE TABLE IF NOT EXISTS unreadable (link TEXT PRIMARY KEY);
    CREATE TABLE IF NOT EXISTS recordings (
        id TEXT PRIMARY KEY, version BIGINT NOT NULL, records BIGINT NOT NULL, started_at BIGINT NOT NULL,
        kind TEXT NOT NULL, call_id TEXT NOT NULL, caller TEXT NOT NULL, called TEXT NOT NULL, digits TEXT NOT NULL,
        summary TEXT NOT NULL, merged BIGINT NOT NULL);
    CREATE INDEX IF NOT EXISTS by_time ON recordings (started_at, id);
    CREATE INDEX IF NOT EXISTS by_call_id ON recordings (call_id);";
const SETTINGS: &str = "PRAGMA busy_timeout = 20000; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
    PRAGMA cache_size = -1024;";
const ADD: &str = "
    INSERT INTO recordings SELECT $1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11
    WHERE NOT EXISTS (SELECT 1 FROM merged WHERE id = $1)
    ON CONFLICT (id) DO UPDATE SET version = $2, records = $3, started_at = $4, kind = $5, call_id = $6, caller = $7,
        called = $8, digits = $9, summary = $10, merged = $11
    WHERE (recordings.merged, recordings.version, recordings.records) < ($11, $2, $3)";
/// How many recordings go in with one transaction, and how many unreadable ones are tried again at a time.
const BATCH: usize = 256;

pub(super) enum Failure {
    /// Building the index anew may help.
    Database(sqlx::Error),
    Other(Error),
}

impl From<sqlx::Error> for Failure {
    fn from(error: sqlx::Error) -> Self {
        Self::Database(error)
    }
}

fn undecodable(error: impl std::error::Error + Send + Sync + 'static) -> sqlx::Error {
    sqlx::Error::Decode(Box::new(error))
}

/// Does file work away from the runtime's threads.
pub(super) async fn on_disk<T: Send + 'static>(
    lane: &Layout,
    work: impl FnOnce(&Layout) -> io::Result<T> + Send + 'static,
) -> Result<T, Failure> {
    let moved = lane.clone();
    let result =
        tokio::task::spawn_blocking(move || work(&moved)).await.unwrap_or_else(|panic| Err(io::Error::other(panic)));
    result.map_err(|error| Failure::Other(Error::Io(lane.root.clone(), error)))
}

pub(super) struct Index(AnyConnection);

impl Index {
    /// Without a path, the index is in memory.
    pub(super) async fn open(path: Option<&Path>) -> Result<Self, Failure> {
        sqlx::any::install_default_drivers();
        let url = path.map_or("sqlite::memory:".into(), |path| {
            let escape = |&byte: &u8| if byte == b'/' { "/".into() } else { format!("%{byte:02x}") };
            format!("sqlite://{}?mode=rwc", path.as_os_str().as_bytes().iter().map(escape).collect::<String>())
        });
        let mut index = Self(AnyConnection::connect(&url).await?);
        sqlx::raw_sql(SETTINGS).execute(&mut index.0).await?;
        sqlx::raw_sql(SCHEMA).execute(&mut index.0).await?;
        sqlx::raw_sql(ties::SCHEMA).execute(&mut index.0).await?;
        match index.fact("schema").await? {
            None => index.set_fact("schema", SCHEMA_VERSION).await?,
            Some(SCHEMA_VERSION) => {}
            Some(_) => return Err(undecodable(io::Error::other("another release made the index")).into()),
        }
        Ok(index)
    }

    pub(super) async fn close(self) {
        // It is being thrown away.
        let _ = self.0.close().await;
    }

    async fn fact(&mut self, name: &str) -> sqlx::Result<Option<i64>> {
        sqlx::query_scalar("SELECT value FROM facts WHERE name = $1").bind(name).fetch_optional(&mut self.0).await
    }

    async fn set_fact(&mut self, name: &str, value: i64) -> sqlx::Result<()> {
        let insert = sqlx::query("INSERT INTO facts VALUES ($1, $2) ON CONFLICT DO NOTHING");
        insert.bind(name).bind(value).execute(&mut self.0).await.map(drop)
    }

    pub(super) async fn select(&mut self, select: Select) -> sqlx::Result<Vec<Summary>> {
        let query =
            select.values.into_iter().fold(sqlx::query(AssertSqlSafe(select.sql)), |query, value| match value {
                Value::Text(text) => query.bind(text),
                Value::Number(number) => query.bind(number),
            });
        let rows = query.fetch_all(&mut self.0).await?;
        let summary = |row: &AnyRow| {
            let mut summary = serde_json::from_str(&row.try_get::<String, _>(0)?).map_err(undecodable)?;
            ties::complete(&mut summary, [row.try_get(1)?, row.try_get(2)?, row.try_get(3)?]);
            Ok(summary)
        };
        rows.iter().map(summary).collect()
    }

    /// Indexes what was sealed since the last time. Returns the recordings whose files cannot be read.
    pub(super) async fn refresh(&mut self, lane: &Layout) -> Result<Vec<Link>, Failure> {
        let rows =
            sqlx::query_as::<_, (String, i64)>("SELECT chain, followed FROM chains").fetch_all(&mut self.0).await?;
        let followed: HashMap<_, _> = rows.into_iter().collect();
        let mut has_damaged_slots = false;
        for (chain, len) in on_disk(lane, ledger::lengths).await? {
            let name = chain.to_string();
            for from in (followed.get(&name).map_or(0, |&followed| followed as u64)..len).step_by(BATCH) {
                let slots = on_disk(lane, move |lane| ledger::read(lane, chain, from, BATCH)).await?;
                has_damaged_slots |= slots.contains(&None);
                self.add_links(lane, slots.iter().flatten().copied().collect()).await?;
                sqlx::query("INSERT INTO chains VALUES ($1, $2) ON CONFLICT (chain) DO UPDATE SET followed = $2")
                    .bind(&name)
                    .bind((from + slots.len() as u64) as i64)
                    .execute(&mut self.0)
                    .await?;
            }
        }
        if has_damaged_slots || self.fact("walked").await?.is_none() {
            self.walk(lane).await?;
            self.set_fact("walked", 1).await?;
        }
        let again = sqlx::query_scalar::<_, String>("SELECT link FROM unreadable ORDER BY random() LIMIT $1");
        let again = again.bind(BATCH as i64).fetch_all(&mut self.0).await?;
        let again = again.iter().map(|link| serde_json::from_str(link).map_err(undecodable));
        self.add_links(lane, again.collect::<sqlx::Result<_>>()?).await
    }

    /// Returns those that cannot be read.
    async fn add_links(&mut self, lane: &Layout, links: Vec<Link>) -> Result<Vec<Link>, Failure> {
        let mut unreadable = Vec::new();
        if links.is_empty() {
            return Ok(unreadable);
        }
        let read = on_disk(lane, |lane| {
            let find = |link| SealedFile::find(lane, link).or_else(|_| SealedFile::find(&lane.inner_mirror(), link));
            let found: Vec<_> = links.iter().map(|link| find(link).ok().map(|file| file.manifest)).collect();
            Ok(links.into_iter().zip(found).collect::<Vec<_>>())
        });
        let read = read.await?;
        let mut transaction = self.0.begin().await?;
        for (link, manifest) in read {
            let note = match &manifest {
                Some(_) => "DELETE FROM unreadable WHERE link = $1",
                None => "INSERT INTO unreadable VALUES ($1) ON CONFLICT DO NOTHING",
            };
            let key = serde_json::to_string(&link).map_err(undecodable)?;
            sqlx::query(note).bind(key).execute(&mut *transaction).await?;
            match manifest {
                Some(manifest) => add(&mut transaction, manifest).await?,
                None => unreadable.push(link),
            }
        }
        transaction.commit().await?;
        Ok(unreadable)
    }

    /// Indexes the sealed files that no ledger led to.
    async fn walk(&mut self, lane: &Layout) -> Result<(), Failure> {
        for shelf in on_disk(lane, Layout::shelves).await? {
            let listed = shelf.clone();
            let names = on_disk(lane, move |_| Layout::on_shelf(&listed)).await?;
            let (Some(first), Some(last)) = (names.first(), names.last()) else { continue };
            let known = sqlx::query_as::<_, (String, i64)>(
                "SELECT id, version FROM recordings WHERE id BETWEEN $1 AND $2
                UNION ALL SELECT id, 4294967295 FROM merged WHERE id BETWEEN $1 AND $2",
            );
            let known = known.bind(first.id.to_string()).bind(last.id.to_string()).fetch_all(&mut self.0).await?;
            let known: HashMap<_, _> = known.into_iter().collect();
            for name in names {
                if known.get(&name.id.to_string()).is_none_or(|&version| version < name.version.into()) {
                    let path = shelf.join(name.to_string());
                    if let Some(file) = on_disk(lane, move |_| Ok(SealedFile::open(&path).ok())).await? {
                        add(&mut self.0, file.manifest).await?;
                    }
                }
            }
        }
        Ok(())
    }
}

async fn add(connection: &mut AnyConnection, manifest: Manifest) -> sqlx::Result<()> {
    let recording = &manifest.recording;
    sqlx::query(ADD)
        .bind(recording.id.to_string())
        .bind(i64::from(recording.version))
        .bind(manifest.content.records as i64)
        .bind(recording.started_at.signed())
        .bind(kind_name(recording.kind))
        .bind(&recording.call_id)
        .bind(fold(recording.caller.as_deref().unwrap_or_default()))
        .bind(fold(recording.called.as_deref().unwrap_or_default()))
        .bind(&recording.digits)
        .bind(serde_json::to_string(recording).map_err(undecodable)?)
        .bind(recording.merged.len() as i64)
        .execute(&mut *connection)
        .await?;
    ties::add(connection, recording).await
}

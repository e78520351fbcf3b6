//! Connections to SQLite or PostgreSQL, and the little in which the two differ.

use std::path::Path;
use std::time::Duration;

use sqlx::any::AnyConnectOptions;
use sqlx::{Any, AnyConnection, ConnectOptions, Connection, Transaction};
use tokio::sync::{Mutex, MutexGuard, Semaphore, SemaphorePermit};

use super::schema;
use crate::statement::sqlite_url;
use crate::{Aside, Error};

/// How many searches run at once. The writer has a connection besides.
const READERS: usize = 8;
const MAX_IDLE: usize = 4;
const CONNECTING: Duration = Duration::from_secs(5);

const SQLITE: &str = "PRAGMA busy_timeout = 20000; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
    PRAGMA cache_size = -2048; PRAGMA journal_size_limit = 16777216;";
/// Every statement is written for an index, and must take it whatever the statistics say. An instance that vanishes
/// in a transaction must not keep the others from writing.
const POSTGRES: &str = "SET search_path = tocsin_catalog; SET client_min_messages = warning; SET jit = off;
    SET enable_seqscan = off; SET enable_bitmapscan = off; SET enable_hashjoin = off; SET enable_mergejoin = off;
    SET max_parallel_workers_per_gather = 0; SET statement_timeout = '20s';
    SET idle_in_transaction_session_timeout = '10s';";
/// Writers take turns, as in SQLite, because merges and conversations span rows. The key spells "tocsinca".
const BEGIN_IN_TURN: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock(8390033985070523233)";

pub(super) enum Failure {
    /// Trying again, or building the index anew, may help.
    Database(sqlx::Error),
    Other(Error),
}

impl From<sqlx::Error> for Failure {
    fn from(error: sqlx::Error) -> Self {
        Self::Database(error)
    }
}

/// What the database holds makes no sense.
pub(super) fn undecodable(error: impl Into<sqlx::error::BoxDynError>) -> sqlx::Error {
    sqlx::Error::Decode(error.into())
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Engine {
    File,
    /// There is one connection, and the index goes with it.
    Memory,
    Postgres,
}

pub(super) struct Database {
    pub(super) engine: Engine,
    options: AnyConnectOptions,
    idle: parking_lot::Mutex<Vec<Aside<AnyConnection>>>,
    seats: Semaphore,
    writing: Mutex<()>,
}

impl Database {
    fn new(engine: Engine, url: &str) -> sqlx::Result<Self> {
        sqlx::any::install_default_drivers();
        Ok(Self {
            engine,
            options: url.parse::<AnyConnectOptions>()?.disable_statement_logging(),
            idle: parking_lot::Mutex::default(),
            seats: Semaphore::new(if engine == Engine::Memory { 1 } else { READERS }),
            writing: Mutex::default(),
        })
    }

    /// Without a path, the index is in memory.
    pub(super) fn sqlite(path: Option<&Path>) -> sqlx::Result<Self> {
        let Some(path) = path else { return Self::new(Engine::Memory, "sqlite::memory:") };
        Self::new(Engine::File, &sqlite_url(path, "rwc"))
    }

    pub(super) fn postgres(url: &str) -> Option<Self> {
        let database = Self::new(Engine::Postgres, url).ok()?;
        matches!(database.options.database_url.scheme(), "postgres" | "postgresql").then_some(database)
    }

    /// Where it is, without the password.
    pub(super) fn address(&self) -> String {
        let url = &self.options.database_url;
        format!("{}:{}{}", url.host_str().unwrap_or_default(), url.port().unwrap_or(5432), url.path())
    }

    pub(super) async fn reader(&self) -> sqlx::Result<Lease<'_>> {
        let seat = self.seats.acquire().await.map_err(|_| sqlx::Error::PoolClosed)?;
        self.lease(Some(seat), None).await
    }

    pub(super) async fn writer(&self) -> sqlx::Result<Lease<'_>> {
        let turn = self.writing.lock().await;
        let seat = if self.engine == Engine::Memory { self.seats.acquire().await.ok() } else { None };
        self.lease(seat, Some(turn)).await
    }

    async fn lease<'a>(
        &'a self,
        seat: Option<SemaphorePermit<'a>>,
        turn: Option<MutexGuard<'a, ()>>,
    ) -> sqlx::Result<Lease<'a>> {
        let idle = self.idle.lock().pop();
        let connection = match idle {
            Some(connection) => connection,
            None => self.connect().await?,
        };
        let is_sound = self.engine != Engine::Postgres;
        Ok(Lease { database: self, connection: Some(connection), is_sound, _seat: seat, _turn: turn })
    }

    async fn connect(&self) -> sqlx::Result<Aside<AnyConnection>> {
        let (connecting, is_remote) = (AnyConnection::connect_with(&self.options), self.engine == Engine::Postgres);
        let mut connection = Aside::new(match is_remote {
            true => tokio::time::timeout(CONNECTING, connecting).await.map_err(|_| silent())??,
            false => connecting.await?,
        });
        sqlx::raw_sql(if is_remote { POSTGRES } else { SQLITE }).execute(&mut *connection).await?;
        schema::prepare(&mut connection, self.engine).await?;
        Ok(connection)
    }

    /// Closes the connections that are not in use.
    pub(super) async fn close(&self) {
        let idle = std::mem::take(&mut *self.idle.lock());
        // A server that has gone would not answer a goodbye.
        for connection in idle.into_iter().filter(|_| self.engine != Engine::Postgres) {
            let close = move || tokio::runtime::Handle::current().block_on(connection.into_inner().close());
            let _ = tokio::task::spawn_blocking(close).await;
        }
    }
}

pub(super) fn silent() -> sqlx::Error {
    sqlx::Error::Io(std::io::Error::new(std::io::ErrorKind::TimedOut, "it does not answer"))
}

/// Begins a transaction beside which nobody else writes.
pub(super) async fn begin(connection: &mut AnyConnection, engine: Engine) -> sqlx::Result<Transaction<'_, Any>> {
    connection.begin_with(if engine == Engine::Postgres { BEGIN_IN_TURN } else { "BEGIN IMMEDIATE" }).await
}

/// A connection that is in use.
pub(super) struct Lease<'a> {
    database: &'a Database,
    connection: Option<Aside<AnyConnection>>,
    /// One to a server that is dropped in the middle of its work may be waiting for an answer that never comes.
    is_sound: bool,
    _seat: Option<SemaphorePermit<'a>>,
    _turn: Option<MutexGuard<'a, ()>>,
}

impl Lease<'_> {
    pub(super) fn connection(&mut self) -> &mut AnyConnection {
        self.connection.as_mut().expect("it is taken only on drop")
    }

    pub(super) async fn begin(&mut self) -> sqlx::Result<Transaction<'_, Any>> {
        let engine = self.database.engine;
        begin(self.connection(), engine).await
    }

    /// Gives the connection back, and passes `result` on.
    pub(super) fn done<T>(mut self, result: T) -> Result<T, Failure> {
        self.is_sound = true;
        Ok(result)
    }
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        let mut idle = self.database.idle.lock();
        if self.is_sound && idle.len() < MAX_IDLE {
            idle.extend(self.connection.take());
        }
    }
}

//! A SQLite file, or the PostgreSQL database that several instances share.
//!
//! A file is opened for each use and is never mapped into memory. So its disk can be unmounted or replaced at any
//! time, and one that dies gives an error, not a signal that would end the calls too.

use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use sqlx::any::{AnyArguments, AnyPoolOptions, AnyRow};
use sqlx::pool::PoolConnection;
use sqlx::query::Query;
use sqlx::{Any, AnyConnection, AnyPool, AssertSqlSafe, Connection as _};
use tocsin_recorder::Aside;
use tokio::sync::Semaphore;

use super::Denial;
use super::folder::{Folder, on_thread};
use super::format::{FORMAT, expect_known};

/// Uses at once, and so the threads that a stalled disk can hold.
const TURNS: usize = 4;
const PATIENCE: Duration = Duration::from_secs(8);
/// A server that loses power, or whose address moves, never answers a statement that it has already acknowledged.
const GIVE_UP: Duration = Duration::from_secs(15);
/// An instance that vanishes in a transaction must not keep the others waiting for its locks.
const SHARED_SETTINGS: &str = "SET idle_in_transaction_session_timeout = '30s'; SET lock_timeout = '5s';
    SET tcp_keepalives_idle = 15; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3;";
/// In another encoding, one foreign letter would be refused, and with it all that waits behind it.
const UNICODE_ONLY: &str = "DO $$ BEGIN IF current_setting('server_encoding') NOT IN ('UTF8', 'SQL_ASCII') THEN
    RAISE EXCEPTION 'its encoding is %, and must be UTF8', current_setting('server_encoding'); END IF; END $$;";
const FILE_SETTINGS: &str = "PRAGMA busy_timeout = 6000; PRAGMA journal_mode = TRUNCATE; PRAGMA cache_size = -256;";
/// Two instances that make the same table at the same moment would collide.
const ONE_AT_A_TIME: &str = "DO $$ BEGIN PERFORM pg_advisory_xact_lock(1120001); END $$;";
const FORMATS: &str = "CREATE TABLE IF NOT EXISTS access_format (version BIGINT PRIMARY KEY);";
const NEWEST_FORMAT: &str = "SELECT version FROM access_format ORDER BY version DESC LIMIT 1";

pub(crate) enum Value {
    Text(String),
    Number(i64),
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

impl From<i64> for Value {
    fn from(number: i64) -> Self {
        Self::Number(number)
    }
}

/// `sql` never holds a user's text: that is in `values`.
pub(crate) fn statement(sql: String, values: Vec<Value>) -> Query<'static, Any, AnyArguments> {
    values.into_iter().fold(sqlx::query(AssertSqlSafe(sql)), |query, value| match value {
        Value::Text(text) => query.bind(text),
        Value::Number(number) => query.bind(number),
    })
}

#[derive(Clone)]
pub(crate) enum Place {
    File(Folder, &'static str),
    Shared(AnyPool),
}

impl Place {
    pub(crate) fn shared(url: &str) -> Result<Self, Denial> {
        sqlx::any::install_default_drivers();
        let pool = AnyPoolOptions::new().max_connections(2 * TURNS as u32).acquire_timeout(PATIENCE);
        let pool = pool.after_connect(|connection, _| Box::pin(run_script(connection, SHARED_SETTINGS.into())));
        pool.connect_lazy(url)
            .map(Self::Shared)
            .map_err(|error| Denial::Invalid(format!("archive.database cannot be used: {error}")))
    }
}

pub(crate) enum Connection {
    File(Aside<AnyConnection>),
    /// Until it is given back.
    Shared(Option<PoolConnection<Any>>),
}

impl Connection {
    pub(crate) fn get(&mut self) -> &mut AnyConnection {
        match self {
            Self::File(connection) => connection,
            Self::Shared(connection) => connection.as_mut().expect("it is taken only at the end"),
        }
    }

    /// Gives it back for the next use, and passes `result` on.
    pub(crate) fn done<T>(mut self, result: T) -> sqlx::Result<T> {
        if let Self::Shared(connection) = &mut self {
            *connection = None;
        }
        Ok(result)
    }
}

impl Drop for Connection {
    /// One that was left in the middle of its work may be waiting for an answer that never comes.
    fn drop(&mut self) {
        if let Self::Shared(connection) = self {
            drop(connection.take().map(PoolConnection::detach));
        }
    }
}

#[derive(Clone)]
pub(crate) struct Database {
    place: Place,
    schema: &'static str,
    has_tables: Arc<AtomicBool>,
    turns: Arc<Semaphore>,
}

impl Database {
    pub(crate) fn new(place: Place, schema: &'static str) -> Self {
        sqlx::any::install_default_drivers();
        Self { place, schema, has_tables: Arc::default(), turns: Arc::new(Semaphore::new(TURNS)) }
    }

    pub(crate) fn is_shared(&self) -> bool {
        matches!(self.place, Place::Shared(_))
    }

    pub(crate) fn failure(&self, cause: sqlx::Error) -> Denial {
        self.has_tables.store(false, Ordering::Relaxed);
        let (what, to_check) = match &self.place {
            Place::File(folder, name) => (folder.path.join(name).display().to_string(), "its disk"),
            Place::Shared(_) => ("the shared database".into(), "archive.database"),
        };
        Denial::Unavailable(match cause {
            sqlx::Error::Io(cause) if cause.kind() == ErrorKind::Unsupported => {
                format!("{what} cannot be used: {cause}")
            }
            sqlx::Error::Io(cause) => format!("{what} cannot be used ({cause}); check {to_check}"),
            cause => format!("{what} cannot be used ({cause}); check {to_check}"),
        })
    }

    /// Makes the tables that it lacks, unless a later release has made its own. `first` goes before each script.
    async fn prepare(&self, connection: &mut AnyConnection, first: &str) -> sqlx::Result<()> {
        run_script(connection, format!("{first}{FORMATS}")).await?;
        let format: Option<i64> = sqlx::query_scalar(NEWEST_FORMAT).fetch_optional(&mut *connection).await?;
        format.map_or(Ok(()), expect_known)?;
        let mark =
            format.is_none().then(|| format!("INSERT INTO access_format VALUES ({FORMAT}) ON CONFLICT DO NOTHING;"));
        run_script(connection, format!("{first}{}{}", self.schema, mark.unwrap_or_default())).await
    }

    /// Waits for one statement: as long as a disk takes, but not for ever for a server.
    pub(crate) async fn answer<T>(&self, statement: impl Future<Output = sqlx::Result<T>>) -> sqlx::Result<T> {
        if !self.is_shared() {
            return statement.await;
        }
        tokio::time::timeout(GIVE_UP, statement).await.unwrap_or_else(|_| Err(silent()))
    }

    /// Waits for as long as the disk takes.
    pub(crate) async fn connect(&self) -> sqlx::Result<Connection> {
        match &self.place {
            Place::File(folder, name) => {
                let (folder, name) = (folder.clone(), *name);
                let path = on_thread(move || match folder.prepare()? {
                    true => std::path::absolute(folder.file(name)?),
                    false => Err(std::io::Error::other("the data folder is not there")),
                });
                let path: String = path.await?.as_os_str().as_bytes().iter().map(escaped).collect();
                let mut connection = Aside::new(AnyConnection::connect(&format!("sqlite://{path}?mode=rw")).await?);
                self.prepare(&mut connection, FILE_SETTINGS).await?;
                Ok(Connection::File(connection))
            }
            Place::Shared(pool) => {
                let mut connection = Connection::Shared(Some(pool.acquire().await?));
                if !self.has_tables.load(Ordering::Relaxed) {
                    self.answer(self.prepare(connection.get(), &format!("{UNICODE_ONLY}{ONE_AT_A_TIME}"))).await?;
                    self.has_tables.store(true, Ordering::Relaxed);
                }
                Ok(connection)
            }
        }
    }

    /// Runs one statement. A change says what it did through `RETURNING`.
    pub(crate) async fn rows(&self, sql: impl Into<String>, values: Vec<Value>) -> Result<Vec<AnyRow>, Denial> {
        let (database, query) = (self.clone(), statement(sql.into(), values));
        let answer = async move {
            let turn = database.turns.clone().acquire_owned().await;
            // The turn is over when the work is, even if nobody waits for it any more.
            let work = tokio::spawn(async move {
                let (_turn, mut connection) = (turn, database.connect().await?);
                let rows = database.answer(query.fetch_all(connection.get())).await?;
                connection.done(rows)
            });
            work.await.map_err(std::io::Error::other)?
        };
        let stalled = |_| Err(silent());
        tokio::time::timeout(PATIENCE, answer).await.unwrap_or_else(stalled).map_err(|error| self.failure(error))
    }
}

pub(crate) fn silent() -> sqlx::Error {
    std::io::Error::other("it does not answer").into()
}

fn escaped(&byte: &u8) -> String {
    if byte == b'/' { "/".into() } else { format!("%{byte:02x}") }
}

pub(crate) async fn run_script(connection: &mut AnyConnection, sql: String) -> sqlx::Result<()> {
    sqlx::Executor::execute(connection, sqlx::raw_sql(AssertSqlSafe(sql))).await.map(drop)
}

//! Connections, transactions and locks, alike for SQLite and PostgreSQL.

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use sqlx::any::AnyRow;
use sqlx::{AnyConnection, AssertSqlSafe, Connection, FromRow};

use super::SCHEMA;
use crate::Error;
use crate::archive::reactor;
use crate::statement::{Value, sqlite_url, statement};

const PATIENCE: Duration = Duration::from_secs(60);
/// SQLite reads every page of a table to empty it.
const EMPTYING_PATIENCE: Duration = Duration::from_secs(3600);
const CONNECT_PATIENCE: Duration = Duration::from_secs(10);
const MAX_IDLE: usize = 4;
const SQLITE: &str = "PRAGMA busy_timeout = 30000; PRAGMA journal_mode = WAL; PRAGMA cache_size = -1024;";
/// The locks of an instance that has vanished must come free.
const POSTGRES: &str = "SET tcp_keepalives_idle = 15; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3;
    SET idle_in_transaction_session_timeout = '60s'; SET client_min_messages = warning;";
/// "tocsina" and a byte for which lock it is.
const LOCKS: i64 = 0x746f_6373_696e_6100;

/// Work that one instance does at a time.
#[derive(Clone, Copy)]
pub(in crate::archive) enum Duty {
    /// Merging and listing, which only add.
    Filing = 1,
    /// All that removes or replaces a file.
    Keeping = 2,
}

/// The arguments of a statement.
macro_rules! values {
    ($($value:expr),*) => { vec![$($crate::statement::Value::from($value)),*] };
}
pub(super) use values;

pub(in crate::archive) enum Location {
    File(PathBuf),
    /// A file that need not outlast a crash.
    Scratch(PathBuf),
    Postgres(String),
}

pub(in crate::archive) struct Register {
    location: Location,
    idle: Mutex<Vec<Db>>,
    /// When a connection last broke. What is behind the next may have been put back from a backup.
    pub(in crate::archive) broke_at: Mutex<Option<Instant>>,
}

/// One connection.
pub(in crate::archive) struct Db {
    connection: AnyConnection,
    /// Of its file, which may be deleted or replaced meanwhile.
    inode: Option<u64>,
    is_broken: bool,
}

/// Held until it is dropped, or its process dies, or its connection breaks.
pub(in crate::archive) struct Lock<'a> {
    register: &'a Register,
    file: Option<File>,
    db: Option<Mutex<Db>>,
}

pub(in crate::archive) fn failed(cause: impl std::fmt::Display) -> Error {
    let remedy = "check its database or disk; if it is damaged, run `tocsin archive rebuild`";
    Error::Archive(format!("the archive's register cannot be used ({cause}); {remedy}"))
}

fn lock_file(register: &Path, number: u8) -> Result<(File, PathBuf), Error> {
    let path = register.with_extension(format!("lock{number}"));
    let file = File::options().write(true).create(true).truncate(false).open(&path).map_err(Error::at(&path))?;
    Ok((file, path))
}

fn wait<T>(patience: Duration, work: impl Future<Output = sqlx::Result<T>>) -> Result<T, Error> {
    let done = reactor::block_on(async { tokio::time::timeout(patience, work).await });
    done.map_err(|_| failed("it does not answer"))?.map_err(failed)
}

impl Db {
    pub(super) fn script(&mut self, sql: &'static str) -> Result<(), Error> {
        self.script_within(PATIENCE, sql.into())
    }

    fn script_within(&mut self, patience: Duration, sql: String) -> Result<(), Error> {
        let done = wait(patience, sqlx::raw_sql(AssertSqlSafe(sql)).execute(&mut self.connection));
        self.is_broken |= done.is_err();
        done.map(drop)
    }

    /// Removes all rows, however many years they hold.
    pub(super) fn empty(&mut self, tables: &[&'static str]) -> Result<(), Error> {
        match self.inode {
            Some(_) => self
                .script_within(EMPTYING_PATIENCE, tables.iter().map(|table| format!("DELETE FROM {table};")).collect()),
            None => self.script_within(PATIENCE, format!("TRUNCATE {}", tables.join(", "))),
        }
    }

    pub(super) fn rows<T: for<'r> FromRow<'r, AnyRow>>(
        &mut self,
        sql: &'static str,
        values: Vec<Value>,
    ) -> Result<Vec<T>, Error> {
        let rows = wait(PATIENCE, statement(sql, values).fetch_all(&mut self.connection));
        self.is_broken |= rows.is_err();
        rows?.iter().map(|row| T::from_row(row).map_err(failed)).collect()
    }

    pub(super) fn run(&mut self, sql: &'static str, values: Vec<Value>) -> Result<(), Error> {
        self.rows::<()>(sql, values).map(drop)
    }

    pub(super) fn text(&mut self, sql: &'static str, values: Vec<Value>) -> Result<Option<String>, Error> {
        Ok(self.rows::<(String,)>(sql, values)?.pop().map(|(text,)| text))
    }
}

impl Register {
    pub(in crate::archive) fn new(location: Location) -> Self {
        Self { location, idle: Mutex::default(), broke_at: Mutex::default() }
    }

    fn file(&self) -> Option<&PathBuf> {
        match &self.location {
            Location::File(path) | Location::Scratch(path) => Some(path),
            Location::Postgres(_) => None,
        }
    }

    fn inode(&self) -> Option<u64> {
        Some(fs::metadata(self.file()?).ok()?.ino())
    }

    /// Whether it is there without being made.
    pub(in crate::archive) fn exists(&self) -> bool {
        self.file().is_none_or(|path| path.exists())
    }

    /// Puts a file that is damaged out of the way.
    pub(in crate::archive) fn set_aside(&self) -> Result<(), Error> {
        let Some(path) = self.file() else { return Err(failed("it is no file")) };
        fs::rename(path, path.with_added_extension("damaged")).map_err(Error::at(path))
    }

    fn connect(&self) -> Result<Db, Error> {
        // Two that set up the file at once would not be made to wait for each other.
        let turn = self.file().map(|path| lock_file(path, 0)).transpose()?;
        turn.iter().try_for_each(|(file, path)| file.lock().map_err(Error::at(path)))?;
        let _turn = Lock { register: self, file: turn.map(|(file, _)| file), db: None };
        let url = match &self.location {
            Location::Postgres(url) => url.clone(),
            Location::File(path) | Location::Scratch(path) => {
                if File::options().write(true).create_new(true).mode(0o640).open(path).is_ok() {
                    // A log left from an earlier file does not belong to this one.
                    ["sqlite-wal", "sqlite-shm"]
                        .iter()
                        .for_each(|ending| drop(fs::remove_file(path.with_extension(ending))));
                }
                sqlite_url(&std::path::absolute(path).map_err(Error::at(path))?, "rw")
            }
        };
        sqlx::any::install_default_drivers();
        // From the reactor, or SQLite's thread would inherit the priority of whoever asked first.
        let connecting = reactor::handle().spawn(async move { AnyConnection::connect(&url).await });
        let connection = wait(CONNECT_PATIENCE, async { connecting.await.unwrap_or(Err(sqlx::Error::WorkerCrashed)) })?;
        let mut db = Db { connection, inode: self.inode(), is_broken: false };
        match self.location {
            Location::Postgres(_) => db.script(POSTGRES)?,
            Location::Scratch(_) => db.script("PRAGMA synchronous = OFF; PRAGMA journal_mode = MEMORY;")?,
            Location::File(_) => db.script(SQLITE)?,
        }
        if db.schema().is_err() {
            self.begin(&mut db)?;
            db.script(SCHEMA)?;
            db.script("COMMIT")?;
        }
        db.is_broken = false;
        db.check_schema().map(|()| db)
    }

    fn take(&self) -> Result<Db, Error> {
        let (inode, idle) = (self.inode(), self.idle.lock().pop());
        idle.filter(|db| db.inode == inode).map_or_else(|| self.connect(), Ok)
    }

    fn give_back(&self, db: Db) {
        let mut idle = self.idle.lock();
        if db.is_broken {
            // As after a restart of the server, which has closed them all.
            idle.clear();
            *self.broke_at.lock() = Some(Instant::now());
        } else if idle.len() < MAX_IDLE {
            idle.push(db);
        }
    }

    fn begin(&self, db: &mut Db) -> Result<(), Error> {
        if self.file().is_some() {
            return db.script("BEGIN IMMEDIATE");
        }
        db.script("BEGIN ISOLATION LEVEL READ COMMITTED")?;
        db.run("SELECT 1 FROM pg_advisory_xact_lock($1)", values![LOCKS])
    }

    /// Statements that each stand alone.
    pub(in crate::archive) fn with<T>(&self, work: impl FnOnce(&mut Db) -> Result<T, Error>) -> Result<T, Error> {
        let mut db = self.take()?;
        let done = work(&mut db);
        self.give_back(db);
        done
    }

    /// A transaction. There is one at a time among all instances.
    pub(in crate::archive) fn write<T>(&self, work: impl FnOnce(&mut Db) -> Result<T, Error>) -> Result<T, Error> {
        self.with(|db| {
            self.begin(db)?;
            match work(db) {
                Ok(done) => db.script("COMMIT").map(|()| done),
                Err(error) if db.is_broken => Err(error),
                Err(error) => db.script("ROLLBACK").and(Err(error)),
            }
        })
    }

    /// None if another has it.
    pub(in crate::archive) fn try_lock(&self, duty: Duty) -> Result<Option<Lock<'_>>, Error> {
        if let Some(path) = self.file() {
            let (file, path) = lock_file(path, duty as u8)?;
            return match file.try_lock() {
                Ok(()) => Ok(Some(Lock { register: self, file: Some(file), db: None })),
                Err(TryLockError::WouldBlock) => Ok(None),
                Err(TryLockError::Error(error)) => Err(Error::Io(path, error)),
            };
        }
        let mut db = self.take()?;
        let taken = db.rows::<(bool,)>("SELECT pg_try_advisory_lock($1)", values![LOCKS + duty as i64]);
        let lock = Lock { register: self, file: None, db: Some(Mutex::new(db)) };
        Ok((taken? == [(true,)]).then_some(lock))
    }
}

impl Lock<'_> {
    /// PostgreSQL lets go of a lock with its connection, and does not tell the holder. Another may have it by now.
    pub(in crate::archive) fn expect_held(&self) -> Result<(), Error> {
        let lost =
            |_| Error::Archive("this instance lost its turn with a connection to the database; try again".into());
        self.db.iter().try_for_each(|db| db.lock().script("SELECT 1")).map_err(lost)
    }
}

impl Drop for Lock<'_> {
    fn drop(&mut self) {
        // Closing is not enough while a child process, between fork and exec, has a copy of the descriptor.
        self.file.iter().for_each(|file| drop(file.unlock()));
        if let Some(mut db) = self.db.take().map(Mutex::into_inner) {
            // If this fails the connection is closed, which does the same.
            if !db.is_broken {
                let _ = db.script("SELECT 1 FROM pg_advisory_unlock_all()");
            }
            self.register.give_back(db);
        }
    }
}

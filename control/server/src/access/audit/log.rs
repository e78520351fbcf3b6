//! The audit log's table.

use std::sync::Arc;

use parking_lot::Mutex;
use serde::Deserialize;
use sqlx::any::AnyRow;
use sqlx::{AnyConnection, Connection, Row};
use tocsin_recorder::UnixNanos;
use utoipa::IntoParams;

use super::copy::{self, Lines};
use super::{Actor, Deed, Entry, Head, fit};
use crate::access::Denial;
use crate::access::database::{Database, Place, Value, run_script, statement};
use crate::access::folder::{Folder, on_thread};

const SCHEMA: &str = "
    CREATE TABLE IF NOT EXISTS access_audit (
        number BIGINT PRIMARY KEY, masked BIGINT NOT NULL, at TEXT NOT NULL, who TEXT NOT NULL, via TEXT NOT NULL,
        address TEXT NOT NULL, action TEXT NOT NULL, subject TEXT NOT NULL, detail TEXT NOT NULL, node TEXT NOT NULL,
        previous TEXT NOT NULL, hash TEXT NOT NULL);
    CREATE INDEX IF NOT EXISTS access_audit_by_who ON access_audit (who, number);
    CREATE INDEX IF NOT EXISTS access_audit_by_action ON access_audit (action, number);
    CREATE INDEX IF NOT EXISTS access_audit_by_subject ON access_audit (subject, number);
    CREATE INDEX IF NOT EXISTS access_audit_by_time ON access_audit (at);";
const INSERT: &str = "INSERT INTO access_audit VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12)";
const LAST: &str = "SELECT * FROM access_audit ORDER BY number DESC LIMIT 1";
const FIND: &str = "SELECT number FROM access_audit WHERE number = $1 AND hash = $2";
/// How many entries are read at a time.
pub(super) const BATCH: usize = 500;

/// Of these, all that are given must match.
#[derive(Clone, Debug, Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Filter {
    /// The name of a user or token.
    pub(crate) who: Option<String>,
    /// Such as `search`, `play` or `export`.
    pub(crate) action: Option<String>,
    /// A recording's whole id, or an account's name.
    pub(crate) subject: Option<String>,
    /// At this time or later: RFC 3339, or a date.
    pub(crate) since: Option<String>,
    /// Before this time.
    pub(crate) until: Option<String>,
    /// Only entries with a lower number: that of the last one of the page before.
    pub(crate) before: Option<i64>,
    /// How many: 100 unless given, and at most 1000.
    pub(crate) limit: Option<u32>,
}

fn entry(row: &AnyRow) -> sqlx::Result<Entry> {
    let text = |name| row.try_get::<String, _>(name);
    let actor = Actor { who: text("who")?, via: text("via")?, address: text("address")? };
    let (subject, detail, masked) = (text("subject")?, text("detail")?, row.try_get::<i64, _>("masked")? != 0);
    let deed = Deed { at: text("at")?, actor, action: text("action")?, subject, detail, masked };
    Ok(Entry {
        number: row.try_get("number")?,
        deed,
        node: text("node")?,
        previous: text("previous")?,
        hash: text("hash")?,
    })
}

async fn insert(connection: &mut AnyConnection, entry: &Entry) -> sqlx::Result<Head> {
    let mut values = vec![entry.number.into(), i64::from(entry.deed.masked).into()];
    values.extend(entry.texts().into_iter().chain([entry.hash.as_str()]).map(Value::from));
    statement(INSERT.into(), values).execute(connection).await.map(|_| entry.head())
}

/// The furthest that the chain is known to have reached.
#[derive(Default)]
struct Reach {
    head: Head,
    /// The longest copy.
    copy: Option<(i64, Folder)>,
}

#[derive(Clone)]
pub(crate) struct Log {
    database: Database,
    node: String,
    pub(super) folders: Vec<Folder>,
    reach: Arc<Mutex<Reach>>,
}

impl Log {
    pub(in crate::access) fn new(place: Place, node: &str, folders: Vec<Folder>) -> Self {
        Self { database: Database::new(place, SCHEMA), node: node.into(), folders, reach: Arc::default() }
    }

    /// The number of the newest entry that this process knows of.
    pub(crate) fn len(&self) -> i64 {
        self.reach.lock().head.number
    }

    /// Adds `deeds`, all or none. A log that was lost is first filled from the longest copy.
    pub(crate) async fn append(&self, deeds: &[Deed]) -> Result<(), Denial> {
        self.append_once(deeds, &mut None).await
    }

    /// The same, for one who tries again after a failure. A commit whose reply was lost has happened all the same, so
    /// `tried` keeps the end of the chain as the last attempt would have left it.
    pub(super) async fn append_once(&self, deeds: &[Deed], tried: &mut Option<Head>) -> Result<(), Denial> {
        let head = self.try_append(deeds, tried).await.map_err(|error| self.database.failure(error))?;
        let reach = &mut self.reach.lock().head;
        *reach = head.max(reach.clone());
        Ok(())
    }

    async fn try_append(&self, deeds: &[Deed], tried: &mut Option<Head>) -> sqlx::Result<Head> {
        let (database, mut connection) = (&self.database, self.database.connect().await?);
        let begin = if self.database.is_shared() { "BEGIN" } else { "BEGIN IMMEDIATE" };
        let mut transaction = database.answer(connection.get().begin_with(begin)).await?;
        if self.database.is_shared() {
            database.answer(run_script(&mut transaction, "LOCK TABLE access_audit IN EXCLUSIVE MODE".into())).await?;
        }
        if let Some(end) = tried.clone() {
            let query = statement(FIND.into(), vec![end.number.into(), end.hash.as_str().into()]);
            if database.answer(query.fetch_optional(&mut *transaction)).await?.is_some() {
                database.answer(transaction.rollback()).await?;
                return connection.done(end);
            }
        }
        let last = database.answer(sqlx::query(LAST).fetch_optional(&mut *transaction)).await?;
        let (reached, copy) = {
            let reach = self.reach.lock();
            (reach.head.clone(), reach.copy.clone())
        };
        let (mut head, mut recovery) =
            (last.as_ref().map(entry).transpose()?.map(|last| last.head()).unwrap_or_default(), None);
        if let (None, Some((_, folder))) = (last, copy) {
            let mut lines = Lines::open(&folder).await?;
            while let Some(entries) = lines.next().await? {
                for entry in &entries {
                    if entry.number > head.number {
                        head = database.answer(insert(&mut transaction, entry)).await?;
                    }
                }
            }
            let detail = format!("the audit log was empty, and entries up to {} came back from a copy", head.number);
            recovery = Some(Actor::server().did("recovery", &folder.path.display().to_string(), &detail));
        }
        // Going on from an end that was cut off would give the lost numbers to others, and close the wound.
        if reached.number > head.number {
            head = reached;
        }
        for deed in recovery.iter().chain(deeds) {
            head = database.answer(insert(&mut transaction, &Entry::after(&head, deed.clone(), &self.node))).await?;
        }
        *tried = Some(head.clone());
        database.answer(transaction.commit()).await?;
        connection.done(head)
    }

    async fn select(&self, sql: String, values: Vec<Value>) -> Result<Vec<Entry>, Denial> {
        let rows = self.database.rows(sql, values).await?;
        rows.iter().map(entry).collect::<Result<_, _>>().map_err(|error| self.database.failure(error))
    }

    /// The next batch, oldest first.
    pub(super) async fn after(&self, number: i64) -> Result<Vec<Entry>, Denial> {
        let sql = format!("SELECT * FROM access_audit WHERE number > $1 ORDER BY number LIMIT {BATCH}");
        self.select(sql, vec![number.into()]).await
    }

    /// Newest first.
    pub(crate) async fn search(&self, filter: &Filter) -> Result<Vec<Entry>, Denial> {
        let text = |text: &Option<String>| text.as_deref().map(|text| Value::Text(fit(text.trim())));
        let time = |text: &Option<String>| {
            let time = text.as_deref().map(str::parse::<UnixNanos>).transpose();
            time.map(|time| time.map(|time| Value::Text(time.to_string())))
                .map_err(|why| Denial::Invalid(why.to_string()))
        };
        let conditions = [
            ("who =", text(&filter.who.as_deref().map(str::to_lowercase))),
            ("action =", text(&filter.action)),
            ("subject =", text(&filter.subject)),
            ("at >=", time(&filter.since)?),
            ("at <", time(&filter.until)?),
            ("number <", filter.before.map(Value::from)),
        ];
        let (mut sql, mut values) = ("SELECT * FROM access_audit WHERE 1 = 1".to_owned(), Vec::new());
        for (condition, value) in conditions.into_iter().filter_map(|(condition, value)| Some((condition, value?))) {
            values.push(value);
            sql += &format!(" AND {condition} ${}", values.len());
        }
        self.select(format!("{sql} ORDER BY number DESC LIMIT {}", filter.limit.unwrap_or(100).min(1000)), values).await
    }

    /// Learns how far the copy in `folder` goes.
    pub(in crate::access) async fn read_copy(&self, folder: &Folder) -> std::io::Result<i64> {
        let moved = folder.clone();
        let head = on_thread(move || copy::head(&moved)).await?;
        let mut reach = self.reach.lock();
        reach.copy.take_if(|(len, known)| known.path == folder.path || *len < head.number);
        reach.copy = reach.copy.take().or_else(|| (head.number > 0).then(|| (head.number, folder.clone())));
        reach.head = reach.head.clone().max(head.clone());
        Ok(head.number)
    }

    /// Adds what is new to the copy in `folder`. Returns whether the log is empty though that copy is not.
    pub(in crate::access) async fn copy_to(&self, folder: &Folder) -> anyhow::Result<bool> {
        let mut copied = self.read_copy(folder).await?;
        loop {
            let entries = self.after(copied).await?;
            let Some(last) = entries.last() else { break };
            let (folder, is_all) = (folder.clone(), entries.len() < BATCH);
            copied = last.number;
            on_thread(move || copy::extend(&folder, &entries)).await?;
            if is_all {
                return Ok(false);
            }
        }
        Ok(copied > 0 && self.select(LAST.into(), Vec::new()).await?.is_empty())
    }
}

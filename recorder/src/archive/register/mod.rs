//! The archive's database. It puts deeds in order and lets instances take turns, and all in it can be made again from
//! the deeds in the stores.

mod nodes;
pub(super) mod sql;

use std::collections::BTreeSet;
use std::str::FromStr;

pub use nodes::Node;
use sql::values;
pub(super) use sql::{Db, Duty, Location, Lock, Register, failed};

use super::deed::{Act, Deed, Kind};
use super::dossier::{Dossier, Stage};
use crate::evidence::signed::Signed;
use crate::evidence::{FileName, Hash, Manifest};
use crate::twins::{Card, Clue};
use crate::{Error, RecordingId, UnixNanos};

const VERSION: &str = "1";
const SCHEMA: &str = "
    CREATE TABLE IF NOT EXISTS archive_facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE IF NOT EXISTS archive_deeds (number BIGINT PRIMARY KEY, deed TEXT NOT NULL);
    CREATE TABLE IF NOT EXISTS archive_dossiers (id TEXT PRIMARY KEY, stage BIGINT NOT NULL, since BIGINT NOT NULL,
        bytes BIGINT NOT NULL, dossier TEXT NOT NULL);
    CREATE INDEX IF NOT EXISTS archive_by_age ON archive_dossiers (stage, since, id, bytes);
    CREATE TABLE IF NOT EXISTS archive_aliases (id TEXT PRIMARY KEY, recording TEXT NOT NULL);
    CREATE TABLE IF NOT EXISTS archive_manifests (name TEXT PRIMARY KEY, manifest TEXT NOT NULL);
    CREATE TABLE IF NOT EXISTS archive_clues (id TEXT NOT NULL, clue BIGINT NOT NULL, starts BIGINT NOT NULL,
        ends BIGINT NOT NULL, PRIMARY KEY (id, clue, starts, ends));
    CREATE INDEX IF NOT EXISTS archive_by_clue ON archive_clues (clue, ends);
    CREATE TABLE IF NOT EXISTS archive_chores (kind BIGINT NOT NULL, deed BIGINT NOT NULL, id TEXT NOT NULL,
        PRIMARY KEY (kind, deed));
    CREATE INDEX IF NOT EXISTS archive_by_recording ON archive_chores (id);
    CREATE TABLE IF NOT EXISTS archive_nodes (name TEXT PRIMARY KEY, last_seen BIGINT NOT NULL,
        recordings BIGINT NOT NULL, waiting BIGINT NOT NULL);
    INSERT INTO archive_facts VALUES ('schema', '1') ON CONFLICT DO NOTHING;";
/// In `since`: a hold, or the lack of files, stops the clock.
const HELD: i64 = i64::MAX;
const AGELESS: i64 = i64::MAX - 1;
/// More than a search for twins takes.
const MAX_NEIGHBOURS: i64 = 64;
pub(super) const PAGE: i64 = 32;

/// What a deed leaves to be done. It is written with the deed, so a crash cannot lose it.
#[derive(Clone, Copy)]
pub(super) enum Chore {
    /// Merge the recording with its twins, and tell the catalog.
    File = 0,
    /// Bring the stores into line with its dossier.
    Settle = 1,
}

fn json<T: serde::de::DeserializeOwned>(text: &str) -> Result<T, Error> {
    serde_json::from_str(text).map_err(failed)
}

impl Db {
    fn schema(&mut self) -> Result<Option<String>, Error> {
        self.fact("schema")
    }

    fn check_schema(&mut self) -> Result<(), Error> {
        let is_ours = self.schema()?.as_deref() == Some(VERSION);
        is_ours
            .then_some(())
            .ok_or_else(|| Error::Archive("a later release made the archive's register; upgrade Tocsin".into()))
    }

    pub(super) fn fact<T: FromStr>(&mut self, name: &str) -> Result<Option<T>, Error> {
        Ok(self
            .text("SELECT value FROM archive_facts WHERE name = $1", values![name])?
            .and_then(|text| text.parse().ok()))
    }

    pub(super) fn set_fact(&mut self, name: &str, value: impl ToString) -> Result<(), Error> {
        let sql = "INSERT INTO archive_facts VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET value = $2";
        self.run(sql, values![name, value.to_string()])
    }

    pub(super) fn drop_facts(&mut self, start: &str) -> Result<(), Error> {
        self.run("DELETE FROM archive_facts WHERE name LIKE $1", values![format!("{start}%")])
    }

    /// How many deeds the dossiers have taken, and the hash of the last.
    pub(super) fn head(&mut self) -> Result<(u64, Option<Hash>), Error> {
        self.fact::<String>("head")?.map_or(Ok((0, None)), |text| json(&text))
    }

    fn set_head(&mut self, count: u64, hash: Option<Hash>) -> Result<(), Error> {
        self.set_fact("head", serde_json::json!([count, hash]))
    }

    pub(super) fn deed(&mut self, number: u64) -> Result<Option<String>, Error> {
        self.text("SELECT deed FROM archive_deeds WHERE number = $1", values![number])
    }

    /// One more than the number of the last deed, which is more than the head while the dossiers are made again.
    pub(super) fn deed_count(&mut self) -> Result<u64, Error> {
        let last = self.rows::<(i64,)>("SELECT number FROM archive_deeds ORDER BY number DESC LIMIT 1", values![])?;
        Ok(last.first().map_or(0, |&(number,)| number as u64 + 1))
    }

    /// The dossier in which `id` is kept.
    pub(super) fn dossier(&mut self, id: RecordingId) -> Result<Option<Dossier>, Error> {
        let sql = "SELECT dossier FROM archive_dossiers
            WHERE id = COALESCE((SELECT recording FROM archive_aliases WHERE id = $1), $1)";
        self.text(sql, values![id])?.map(|text| json(&text)).transpose()
    }

    /// A page of all, in order of their ids.
    pub(super) fn dossiers(&mut self, after: Option<RecordingId>) -> Result<Vec<Dossier>, Error> {
        let after = after.map_or(String::new(), |id| id.to_string());
        let sql = "SELECT dossier FROM archive_dossiers WHERE id > $1 ORDER BY id LIMIT $2";
        self.rows::<(String,)>(sql, values![after, PAGE])?.iter().map(|(text,)| json(text)).collect()
    }

    /// A page of those that have been in `stage` since `until` or longer, oldest first.
    pub(super) fn aged(
        &mut self,
        stage: Stage,
        until: UnixNanos,
        after: Option<&Dossier>,
    ) -> Result<Vec<Dossier>, Error> {
        let (since, id) = after.map_or((-1, String::new()), |last| (last.since.signed(), last.id.to_string()));
        let sql = "SELECT dossier FROM archive_dossiers WHERE stage = $1 AND (since, id) > ($2, $3) AND since <= $4
            ORDER BY since, id LIMIT $5";
        let rows = self.rows::<(String,)>(sql, values![stage as i64, since, id, until.signed(), PAGE])?;
        rows.iter().map(|(text,)| json(text)).collect()
    }

    pub(super) fn held(&mut self) -> Result<Vec<Dossier>, Error> {
        let sql = "SELECT dossier FROM archive_dossiers WHERE stage IN (0, 1) AND since = $1 ORDER BY id LIMIT 100000";
        self.rows::<(String,)>(sql, values![HELD])?.iter().map(|(text,)| json(text)).collect()
    }

    /// For each stage, how many recordings, and the bytes of one copy of them.
    pub(super) fn totals(&mut self) -> Result<[(u64, u64); 3], Error> {
        let sql = "SELECT stage, COUNT(*), CAST(SUM(bytes) AS BIGINT) FROM archive_dossiers
            WHERE bytes > 0 OR stage = 2 GROUP BY stage";
        let rows = self.rows::<(i64, i64, i64)>(sql, values![])?;
        let of = |stage| rows.iter().find(|row| row.0 == stage).map_or((0, 0), |row| (row.1 as u64, row.2 as u64));
        Ok([0, 1, 2].map(of))
    }

    /// Takes the next deed, which must be one that its recording allows.
    pub(super) fn enter(&mut self, signed: &Signed<Deed>) -> Result<Dossier, Error> {
        let deed = &signed.says;
        let mut dossier = self.dossier(deed.recording)?.unwrap_or_else(|| Dossier::new(deed.recording));
        let mut absorbed = Vec::new();
        for &id in if let Act::Merged { absorbed, .. } = &deed.act { &absorbed[..] } else { &[] } {
            absorbed.extend(self.dossier(id)?.filter(|other| other.id != dossier.id));
        }
        let aliases: BTreeSet<_> = absorbed.iter().flat_map(Dossier::ids).collect();
        let refused = |why| Error::BadQuery(format!("recording {} cannot be changed so: {why}", deed.recording));
        dossier.apply(deed, absorbed).map_err(refused)?;

        for id in aliases {
            self.run("DELETE FROM archive_dossiers WHERE id = $1", values![id])?;
            let sql = "INSERT INTO archive_aliases VALUES ($1, $2) ON CONFLICT (id) DO UPDATE SET recording = $2";
            self.run(sql, values![id, dossier.id])?;
        }
        self.save(&dossier)?;
        let chores: &[Chore] = match &deed.act {
            Act::Received { file, node, .. } => {
                node.iter().filter(|_| file.kind == Kind::Copy).try_for_each(|node| self.count_copy(node, deed.at))?;
                &[Chore::File, Chore::Settle]
            }
            Act::Compressed { .. } | Act::Kept { .. } => {
                let forget = |id| self.run("DELETE FROM archive_clues WHERE id = $1", values![id]);
                dossier.ids().into_iter().try_for_each(forget)?;
                &[Chore::Settle]
            }
            Act::Deleted { .. } => {
                let mut names = dossier.files.iter().map(|entry| entry.item.link.file_name().to_string());
                names.try_for_each(|name| self.run("DELETE FROM archive_manifests WHERE name = $1", values![name]))?;
                &[Chore::File, Chore::Settle]
            }
            Act::Merged { .. } | Act::Released { .. } | Act::Restored { .. } => &[Chore::Settle],
            Act::Tied { .. } | Act::Held { .. } => &[],
        };
        chores.iter().try_for_each(|&chore| self.add_chore(chore, deed.number, dossier.id))?;
        self.pass(deed.number, Some(signed)).map(|()| dossier)
    }

    /// Moves the head past a deed, or past one that was lost, and leaves the dossiers alone.
    pub(super) fn pass(&mut self, number: u64, signed: Option<&Signed<Deed>>) -> Result<(), Error> {
        if let Some(signed) = signed {
            let sql = "INSERT INTO archive_deeds VALUES ($1, $2) ON CONFLICT (number) DO UPDATE SET deed = $2";
            self.run(sql, values![number, &*signed.text])?;
        }
        self.set_head(number + 1, signed.map(|signed| signed.hash))
    }

    fn save(&mut self, dossier: &Dossier) -> Result<(), Error> {
        let stopped = if dossier.holds.is_empty() { AGELESS } else { HELD };
        let since = if dossier.is_ageing() { dossier.since.signed() } else { stopped };
        let bytes: u64 = dossier.live().map(|entry| entry.item.digest.bytes).sum();
        let text = serde_json::to_string(dossier).map_err(failed)?;
        let sql = "INSERT INTO archive_dossiers VALUES ($1, $2, $3, $4, $5)
            ON CONFLICT (id) DO UPDATE SET stage = $2, since = $3, bytes = $4, dossier = $5";
        self.run(sql, values![dossier.id, dossier.stage as i64, since, bytes, text])
    }

    /// Forgets all that follows from the deeds.
    pub(super) fn forget(&mut self) -> Result<(), Error> {
        self.empty(&["archive_dossiers", "archive_aliases", "archive_manifests", "archive_clues"])?;
        self.script(
            "UPDATE archive_nodes SET recordings = 0;
            DELETE FROM archive_facts WHERE name IN ('head', 'ready', 'listed');",
        )
    }

    pub(super) fn manifest(&mut self, name: FileName) -> Result<Option<Manifest>, Error> {
        let text = self.text("SELECT manifest FROM archive_manifests WHERE name = $1", values![name.to_string()])?;
        text.map(|text| json(&text)).transpose()
    }

    pub(super) fn add_manifest(&mut self, dossier: &Dossier, name: FileName, manifest: &Manifest) -> Result<(), Error> {
        let text = serde_json::to_string(manifest).map_err(failed)?;
        self.run(
            "INSERT INTO archive_manifests VALUES ($1, $2) ON CONFLICT DO NOTHING",
            values![name.to_string(), text],
        )?;
        if dossier.stage == Stage::Original && manifest.originals.is_empty() {
            for Clue { key, span } in Card::of(manifest).clues() {
                let sql = "INSERT INTO archive_clues VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING";
                self.run(sql, values![name.id, key, span.0, span.1])?;
            }
        }
        Ok(())
    }

    /// The copies that have this clue, those that began nearest to `at` first.
    pub(super) fn with_clue(&mut self, Clue { key, span }: Clue, at: UnixNanos) -> Result<Vec<RecordingId>, Error> {
        let sql = "SELECT id FROM archive_clues WHERE clue = $1 AND ends >= $2 AND starts <= $3
            ORDER BY abs(starts - $4) LIMIT $5";
        let rows = self.rows::<(String,)>(sql, values![key, span.0, span.1, at.signed(), MAX_NEIGHBOURS])?;
        rows.iter().map(|(id,)| id.parse()).collect()
    }

    pub(super) fn add_chore(&mut self, chore: Chore, deed: u64, id: RecordingId) -> Result<(), Error> {
        self.run(
            "INSERT INTO archive_chores VALUES ($1, $2, $3) ON CONFLICT DO NOTHING",
            values![chore as i64, deed, id],
        )
    }

    /// A page of them, each with the deed that asked for it.
    pub(super) fn chores(&mut self, chore: Chore, from: u64) -> Result<Vec<(u64, RecordingId)>, Error> {
        let sql = "SELECT deed, id FROM archive_chores WHERE kind = $1 AND deed >= $2 ORDER BY deed LIMIT $3";
        let rows = self.rows::<(i64, String)>(sql, values![chore as i64, from, PAGE])?;
        rows.iter().map(|(deed, id)| Ok((*deed as u64, id.parse()?))).collect()
    }

    pub(super) fn has_chore(&mut self, chore: Chore, dossier: &Dossier) -> Result<bool, Error> {
        let sql = "SELECT id FROM archive_chores WHERE id = $1 AND kind = $2 LIMIT 1";
        dossier
            .ids()
            .into_iter()
            .try_fold(false, |has, id| Ok(has || self.text(sql, values![id, chore as i64])?.is_some()))
    }

    pub(super) fn count_chores(&mut self) -> Result<u64, Error> {
        Ok(self
            .rows::<(i64,)>("SELECT COUNT(*) FROM archive_chores", values![])?
            .pop()
            .map_or(0, |(count,)| count as u64))
    }

    pub(super) fn finish_chore(&mut self, chore: Chore, deed: u64) -> Result<(), Error> {
        self.run("DELETE FROM archive_chores WHERE kind = $1 AND deed = $2", values![chore as i64, deed])
    }

    pub(super) fn drop_chores(&mut self, deeds: std::ops::Range<u64>) -> Result<(), Error> {
        let sql = "DELETE FROM archive_chores WHERE kind IN (0, 1) AND deed >= $1 AND deed < $2";
        self.run(sql, values![deeds.start, deeds.end])
    }
}

//! From original to MP3 to tombstone, each when its time is up.

use std::fs::{self, File};
use std::path::Path;
use std::time::{Duration, Instant};

use tocsin_dsp::sound::Reader;

use super::deed::{Act, Item, Kind};
use super::dossier::{Dossier, Stage};
use super::register::{Chore, Duty, Lock};
use super::{Action, Archive, Period, Report, Scrubbing};
use crate::evidence::sealed::SealedFile;
use crate::{Error, ExportOptions, Exported, UnixNanos};

/// An encoder adds a few frames.
const SLACK_S: f64 = 0.4;

/// How to tend.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Tending {
    /// The time that it goes by.
    pub now: UnixNanos,
    /// Only tells what it would do.
    pub is_dry_run: bool,
    /// Stops about then. Work without an end has been asked for by a person, who vouches for the clock.
    pub until: Option<Instant>,
}

impl Tending {
    /// All that is due at `now`.
    pub fn at(now: UnixNanos) -> Self {
        Self { now, is_dry_run: false, until: None }
    }
}

/// Decodes all of an MP3.
fn check_mp3(path: &Path, exported: &Exported) -> Result<(), Error> {
    let unsound =
        |why: &dyn std::fmt::Display| Error::Archive(format!("its MP3 came out wrong ({why}), so the original stays"));
    let mut reader =
        Reader::open(File::open(path).map_err(Error::at(path))?, Some("mp3")).map_err(|error| unsound(&error))?;
    let mut samples = 0;
    while let Some(block) = reader.read().map_err(|error| unsound(&error))? {
        samples += block.len();
    }
    let seconds = (samples / reader.channels()) as f64 / f64::from(reader.rate());
    if reader.is_damaged()
        || reader.channels() != usize::from(exported.channels)
        || (seconds - exported.duration_s).abs() > SLACK_S
    {
        return Err(unsound(&format!("{seconds:.2} s in {} channels", reader.channels())));
    }
    Ok(())
}

impl Archive {
    /// Finishes what an outage or a crash left, then compresses and deletes what is due. Says whether all is done.
    pub fn tend(&self, how: Tending, report: Report<'_>) -> Result<bool, Error> {
        if !self.is_in_use() {
            return Ok(true);
        }
        self.prepare()?;
        if !how.is_dry_run {
            let is_published = self.publish_all(how.until)?;
            if !self.do_chores(how.until, report)? {
                return Ok(false);
            }
            // Nothing ages while a store is away: it would keep what the others have removed, and lack what they have.
            if let Some(trouble) = self.keeping().find_map(|store| store.trouble()) {
                return if self.options.is_server { Ok(true) } else { Err(Error::Archive(trouble)) };
            } else if !is_published {
                return Ok(false);
            }
        }
        if !self.options.life_cycle {
            return Ok(true);
        }
        self.check_clock(how)?;
        let stages = [(Stage::Original, self.options.keep_original), (Stage::Compressed, self.options.keep_mp3)];
        stages
            .into_iter()
            .try_fold(true, |is_done, (stage, period)| Ok(is_done && self.age(stage, period, how, report)?))
    }

    /// A clock that leaps ahead would delete years of recordings.
    fn check_clock(&self, how: Tending) -> Result<(), Error> {
        let last = self.register.with(|db| db.fact::<UnixNanos>("tended"))?;
        if let Some(last) = last.filter(|&last| how.until.is_some() && Period::MONTH.has_passed(last, how.now)) {
            return Err(Error::Archive(format!(
                "the life cycle is paused, since it last ran at {last} and the clock says {}; \
                if the clock is right, run `tocsin archive run` once",
                how.now
            )));
        }
        let is_noted =
            last.is_some_and(|last| last.0.abs_diff(how.now.0) < Duration::from_secs(3600).as_nanos() as u64);
        if is_noted || how.is_dry_run { Ok(()) } else { self.register.write(|db| db.set_fact("tended", how.now)) }
    }

    fn do_chores(&self, until: Option<Instant>, report: Report<'_>) -> Result<bool, Error> {
        let mut from = 0;
        loop {
            let chores = self.register.with(|db| db.chores(Chore::Settle, from))?;
            let Some(&(last, _)) = chores.last() else { return Ok(true) };
            for (deed, id) in chores.into_iter().filter(|&(_, id)| !self.is_postponed(Duty::Keeping, id)) {
                // They wait for a store that is away, and each would fail in the same way.
                if self.keeping().any(|store| store.greeted.lock().is_none()) {
                    return Ok(true);
                }
                let Some(turn) = self.lock(Duty::Keeping, until)? else { return Ok(false) };
                if let Some(dossier) = self.register.with(|db| db.dossier(id))? {
                    self.finish(&turn, &dossier, deed, report)?;
                }
                if self.is_over(until) {
                    return Ok(false);
                }
            }
            from = last + 1;
        }
    }

    /// Settles a dossier for the sake of a deed.
    fn finish(&self, turn: &Lock<'_>, dossier: &Dossier, deed: u64, report: Report<'_>) -> Result<bool, Error> {
        let began = Instant::now();
        self.publish_all(Some(began))?;
        let is_settled = self.idly(|| Ok(self.settle(turn, dossier, &Scrubbing::default(), report)))?;
        if is_settled {
            self.register.write(|db| db.finish_chore(Chore::Settle, deed))?;
        } else {
            self.postpone(Duty::Keeping, dossier.id, began.elapsed());
        }
        Ok(is_settled)
    }

    fn age(&self, stage: Stage, period: Period, how: Tending, report: Report<'_>) -> Result<bool, Error> {
        let Some(cut_off) = period.before(how.now) else { return Ok(true) };
        let is_due = |dossier: &Dossier| {
            dossier.stage == stage && dossier.is_ageing() && period.has_passed(dossier.since, how.now)
        };
        let mut after = None;
        loop {
            let mut page = self.register.with(|db| db.aged(stage, cut_off, after.as_ref()))?;
            for seen in page.iter().filter(|seen| is_due(seen) && !self.is_postponed(Duty::Keeping, seen.id)) {
                if how.is_dry_run {
                    let action = if stage == Stage::Original { Action::Compressed } else { Action::Deleted };
                    report(action.of(seen.id, format!("it has been kept since {}", seen.since)));
                    continue;
                }
                let Some(turn) = self.lock(Duty::Keeping, how.until)? else { return Ok(false) };
                let Some(dossier) = self.register.with(|db| db.dossier(seen.id))?.filter(is_due) else { continue };
                // Its twin would be left behind.
                if stage == Stage::Original && self.register.with(|db| db.has_chore(Chore::File, &dossier))? {
                    if !self.options.is_server {
                        report(Action::Failed.of(dossier.id, "it waits to be merged with its copies; run this again"));
                    }
                    continue;
                }
                let began = Instant::now();
                match self.advance(&dossier, report) {
                    Ok(next) => drop(self.finish(&turn, &next, next.revision(), report)?),
                    Err(error) => {
                        self.postpone(Duty::Keeping, dossier.id, began.elapsed());
                        report(Action::Failed.of(dossier.id, error));
                    }
                }
                if self.is_over(how.until) {
                    return Ok(false);
                }
            }
            after = page.pop();
            if after.is_none() {
                return Ok(true);
            }
        }
    }

    fn advance(&self, dossier: &Dossier, report: Report<'_>) -> Result<Dossier, Error> {
        let act = match dossier.stage {
            Stage::Original => self.idly(|| self.compress(dossier))?,
            _ => Act::Deleted { files: dossier.live().map(|entry| entry.item).collect() },
        };
        let step = match &act {
            Act::Compressed { files } => Action::Compressed.of(dossier.id, files[0].name()),
            Act::Kept { why } => Action::Kept.of(dossier.id, why),
            _ => Action::Deleted.of(dossier.id, format!("it was kept since {}", dossier.since)),
        };
        self.enact(dossier, &self.options.node, act).inspect(|_| report(step))
    }

    /// Makes the MP3, and has it read back from every store where it will belong.
    fn compress(&self, dossier: &Dossier) -> Result<Act, Error> {
        let (items, scratch) = (dossier.playable(), self.scratch()?);
        let lane = self.lay_out(&items, scratch.path())?;
        let link = items.last().ok_or_else(|| Error::UnknownRecording(dossier.id.to_string()))?.link;
        let sealed = lane.sealed(link.file_name());
        let face = SealedFile::open(&sealed).map_err(Error::at(&sealed))?;
        // Why goes into a deed, which outlives the recording, so it quotes nothing from the call.
        let kept = |why: &str| Ok(Act::Kept { why: why.into() });
        if dossier.has_unmerged_copy() {
            return kept("a copy could not be merged with the others");
        } else if face.manifest.recording.tracks.iter().any(|track| track.media != "audio" && track.packets > 0) {
            return kept("it has video or text");
        }
        let (mp3, manifest) = (scratch.path().join("audio.mp3"), scratch.path().join("manifest"));
        let options = ExportOptions { ffmpeg: self.options.ffmpeg.clone(), ..ExportOptions::default() };
        let exported = match crate::export(&lane.root, link.id, &options, &mp3) {
            Err(Error::NoAudio(..)) => return kept("it has no audio that can be decoded"),
            Ok(exported) if exported.duration_s < SLACK_S => return kept("it is too short for an MP3"),
            Ok(exported) if !exported.warnings.is_empty() => return kept("some of its audio cannot be decoded"),
            exported => exported?,
        };
        check_mp3(&mp3, &exported)?;
        face.statement().and_then(|text| fs::write(&manifest, text)).map_err(Error::at(&manifest))?;
        let mut files = Vec::new();
        for (kind, path) in [(Kind::Mp3, &mp3), (Kind::Manifest, &manifest)] {
            let item = Item::of(kind, link, path)?;
            self.stores.iter().filter(|store| store.keeps_mp3).try_for_each(|store| store.put_file(&item, path))?;
            files.push(item);
        }
        Ok(Act::Compressed { files })
    }
}

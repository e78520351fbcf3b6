//! The sound files that tenants have handed in. Each lane has them beside the catalog, as `ID.wav`.

use std::collections::BTreeSet;
use std::io::Cursor;
use std::sync::Arc;

use tocsin_alerting::Refusal;
use tocsin_alerting::model::Catalog;

use super::store::write_to_both;
use super::{Alerting, RATE, unavailable};
use crate::access::folder::{Folder, on_thread};
use crate::http::Problem;
use crate::sounds::{AT_LENGTH, BRIEFLY, Sounds};

pub(super) fn wav(samples: &[i16]) -> Vec<u8> {
    let spec =
        hound::WavSpec { channels: 1, sample_rate: RATE, bits_per_sample: 16, sample_format: hound::SampleFormat::Int };
    let mut file = Cursor::new(Vec::new());
    let written = hound::WavWriter::new(&mut file, spec).and_then(|mut writer| {
        samples.iter().try_for_each(|sample| writer.write_sample(*sample)).and_then(|()| writer.finalize())
    });
    written.expect("it is written to memory");
    file.into_inner()
}

fn files_of(catalog: &Catalog) -> BTreeSet<String> {
    catalog.tenants.values().flat_map(|tenant| tenant.sounds.values()).map(|id| format!("{id}.wav")).collect()
}

/// Gives `to` the catalog's sounds that it lacks, from the first of `lanes` that has them.
pub(super) fn copy(catalog: &Catalog, lanes: &[Folder; 2], to: &Folder) -> std::io::Result<()> {
    files_of(catalog).iter().filter(|file| !to.path.join(file).exists()).try_for_each(|file| {
        let bytes = lanes.iter().find_map(|lane| std::fs::read(lane.path.join(file)).ok());
        bytes.map_or(Ok(()), |bytes| to.replace(file, &bytes))
    })
}

/// A sound as a lane is to have it.
#[derive(Clone)]
pub(super) struct Upload {
    pub(super) id: String,
    wav: Arc<[u8]>,
}

impl Upload {
    fn file(&self) -> String {
        format!("{}.wav", self.id)
    }
}

pub(super) struct OwnSounds {
    lanes: [Folder; 2],
    files: [Sounds; 2],
    /// One file is decoded at a time.
    decoding: Arc<tokio::sync::Mutex<()>>,
}

impl OwnSounds {
    pub(super) fn new(lanes: &[Folder; 2]) -> Self {
        let files = lanes.each_ref().map(|lane| Sounds::new(lane.path.clone()));
        Self { lanes: lanes.clone(), files, decoding: Arc::default() }
    }

    pub(super) async fn decode(&self, file: Vec<u8>) -> Result<Upload, Problem> {
        let turn = self.decoding.clone().lock_owned().await;
        let decoded = on_thread(move || {
            let samples = Sounds::decode(file, RATE).ok().filter(|samples| !samples.is_empty());
            drop(turn);
            Ok(samples.map(|samples| wav(&samples)))
        });
        let unfit = || Refusal::Invalid("the file is not WAV, MP3, FLAC or Ogg of up to 10 minutes".into());
        let wav = decoded.await.map_err(|error| unavailable(error.to_string()))?.ok_or_else(unfit)?;
        Ok(Upload { id: crate::random::hex::<16>(), wav: wav.into() })
    }

    /// One lane that has it is enough.
    pub(super) async fn keep(&self, upload: &Upload) -> Result<(), String> {
        let copies = write_to_both(&self.lanes, &upload.file(), upload.wav.clone()).await;
        let kept = copies.into_iter().reduce(Result::or).unwrap_or(Ok(()));
        kept.map_err(|error| format!("no disk takes the sound: {error}"))
    }

    /// An id's sound never changes, so no disk is asked for one that is known. It blocks, but not for long.
    pub(super) fn load(&self, id: &str) -> Option<Arc<[i16]>> {
        let file = format!("{id}.wav");
        let read = |patience| self.files.iter().find_map(|lane| lane.read(&file, RATE, patience)?.ok());
        let known = self.files.iter().find_map(|lane| lane.recall(&file, RATE)?.ok());
        known.or_else(|| [BRIEFLY, AT_LENGTH].into_iter().find_map(read))
    }

    /// It does not wait, and neither lane waits for the other.
    fn remove(&self, files: &BTreeSet<String>) {
        for lane in self.lanes.iter().filter(|_| !files.is_empty()) {
            let paths: Vec<_> = files.iter().map(|file| lane.path.join(file)).collect();
            let remove = move || paths.iter().for_each(|path| drop(std::fs::remove_file(path)));
            drop(std::thread::Builder::new().name("sounds".into()).spawn(remove));
        }
    }

    /// Removes one that the catalog has not come to name.
    pub(super) fn discard(&self, upload: &Upload) {
        self.remove(&BTreeSet::from([upload.file()]));
    }

    /// Removes those that `old` has and `new` has not.
    pub(super) fn remove_dropped(&self, old: &Catalog, new: &Catalog) {
        self.remove(&(&files_of(old) - &files_of(new)));
    }

    /// The sounds that either lane has. It blocks.
    fn list(&self) -> BTreeSet<String> {
        let is_id = |id: &str| id.len() == 32 && id.bytes().all(|byte| byte.is_ascii_hexdigit());
        let files = self.lanes.iter().filter_map(|lane| lane.path.read_dir().ok()).flatten().flatten();
        let names = files.filter_map(|file| file.file_name().into_string().ok());
        names.filter(|name| name.strip_suffix(".wav").is_some_and(is_id)).collect()
    }

    /// Fills a lane that is new. It blocks.
    fn mend(&self, catalog: &Catalog) {
        for lane in &self.lanes {
            if let Err(error) = copy(catalog, &self.lanes, lane) {
                tracing::warn!("the tenants' sounds cannot be copied to {}: {error}", lane.path.display());
            }
        }
    }
}

impl Alerting {
    /// Gives each lane the catalog's sounds, and takes away those that a crash has left without a name. It blocks.
    pub(super) fn mend_sounds(&self) {
        // An upload that is listed is in the catalog, or has failed, by the time that the lock is had.
        let files = self.own_sounds.list();
        let (revision, catalog) = {
            let revision = self.editing.blocking_lock();
            (*revision, self.catalog())
        };
        // A catalog that is lost may yet be restored.
        if revision > 0 {
            self.own_sounds.remove(&(&files - &files_of(&catalog)));
        }
        self.own_sounds.mend(&catalog);
    }
}

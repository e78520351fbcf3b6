//! The sound files that tenants have handed in. Each lane has them beside the catalog, as `ID.wav`.

use std::collections::BTreeSet;
use std::io::Cursor;
use std::sync::Arc;

use tocsin_alerting::model::Catalog;
use tocsin_alerting::{Clip, Refusal};
use tocsin_media::Item;

use super::{Alerting, RATE};
use crate::access::folder::Folder;
use crate::sounds::Sounds;

/// Of a message that is listened to.
const MAX_SAMPLES: usize = 600 * RATE as usize;

fn wav(samples: &[i16]) -> Vec<u8> {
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

/// All of it blocks.
pub(super) struct OwnSounds {
    lanes: [Folder; 2],
    readers: [Sounds; 2],
}

impl OwnSounds {
    pub(super) fn new(lanes: &[Folder; 2]) -> Self {
        Self { lanes: lanes.clone(), readers: lanes.each_ref().map(|lane| Sounds::new(lane.path.clone())) }
    }

    /// Returns its id, once a lane has it.
    pub(super) fn keep(&self, file: Vec<u8>) -> Result<String, Refusal> {
        let samples = Sounds::decode(file, RATE).ok().filter(|samples| !samples.is_empty());
        let unfit = || Refusal::Invalid("the file is not WAV, MP3, FLAC or Ogg of up to 10 minutes".into());
        let (id, bytes) = (crate::random::hex::<16>(), wav(&samples.ok_or_else(unfit)?));
        let write = |lane: &Folder| lane.prepare().and_then(|_| lane.replace(&format!("{id}.wav"), &bytes));
        let [first, second] = self.lanes.each_ref().map(write);
        first.or(second).map(|()| id).map_err(|error| Refusal::Invalid(format!("no disk takes the sound: {error}")))
    }

    fn load(&self, id: &str) -> Option<Arc<[i16]>> {
        self.readers.iter().find_map(|lane| lane.load(&format!("{id}.wav"), RATE).ok())
    }

    /// Removes those that `old` has and `new` has not.
    pub(super) fn remove_dropped(&self, old: &Catalog, new: &Catalog) {
        for file in &files_of(old) - &files_of(new) {
            self.lanes.iter().for_each(|lane| drop(std::fs::remove_file(lane.path.join(&file))));
        }
    }

    /// Fills a lane that is new.
    pub(super) fn mend(&self, catalog: &Catalog) {
        for lane in &self.lanes {
            if let Err(error) = copy(catalog, &self.lanes, lane) {
                tracing::warn!("the tenants' sounds cannot be copied to {}: {error}", lane.path.display());
            }
        }
    }
}

impl Alerting {
    /// A clip as this tenant has it: a file of its own goes before one in the sounds folder. It blocks.
    pub(super) fn item(&self, catalog: &Catalog, tenant: &str, clip: &Clip) -> Result<Item, String> {
        if let Clip::File(name) = clip
            && let Some(id) = catalog.tenants.get(tenant).and_then(|tenant| tenant.sounds.get(name))
        {
            let lost = || format!("no disk has the sound {name:?} of {tenant}; upload it again");
            return self.own_sounds.load(id).map(Item::Sound).ok_or_else(lost);
        }
        self.voice.item(clip).map_err(|why| match clip {
            Clip::File(_) if !tenant.is_empty() => format!("{why}; upload it as one of the tenant's sounds"),
            _ => why,
        })
    }

    /// The clips in a row, as a WAV file. It blocks.
    pub(crate) fn wav_of(&self, tenant: &str, clips: &[Clip]) -> Result<Vec<u8>, Refusal> {
        let (catalog, mut samples) = (self.catalog(), Vec::new());
        for clip in clips {
            match self.item(&catalog, tenant, clip).map_err(Refusal::Invalid)? {
                Item::Sound(sound) => samples.extend_from_slice(&sound),
                Item::Pause(ms) => samples.resize(samples.len() + (ms * RATE / 1000) as usize, 0),
                _ => {}
            }
            samples.truncate(MAX_SAMPLES);
        }
        Ok(wav(&samples))
    }
}

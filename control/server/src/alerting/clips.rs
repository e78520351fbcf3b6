//! From a tenant's clips to sound: for a run, ahead of any run, and for whoever sets one up and wants to hear it.

use std::collections::BTreeSet;

use jiff::tz::TimeZone;
use tocsin_alerting::model::{AlertKind, Catalog};
use tocsin_alerting::speech::{Language, Phrase};
use tocsin_alerting::{Clip, Plan, Refusal};
use tocsin_media::Item;

use super::driver::Work;
use super::own_sounds::wav;
use super::{Alerting, RATE};

const SOUND_MISSING: &str = "alert_sound_missing";
/// Of a message that is listened to.
const MAX_SAMPLES: usize = 600 * RATE as usize;

pub(super) fn clips_of(catalog: &Catalog, tenant: &str, kind: AlertKind, name: &str) -> BTreeSet<Clip> {
    catalog.clips_of(tenant, kind, name, TimeZone::UTC.to_datetime(jiff::Timestamp::now()))
}

/// All that a tenant may come to play.
pub(super) fn clips_in(catalog: &Catalog, name: &str) -> BTreeSet<Clip> {
    let Ok(tenant) = catalog.tenant(name) else { return BTreeSet::new() };
    let schemes = tenant.schemes.keys().map(|scheme| (AlertKind::Scheme, scheme));
    let conferences = tenant.conferences.keys().map(|conference| (AlertKind::Conference, conference));
    schemes.chain(conferences).flat_map(|(kind, one)| clips_of(catalog, name, kind, one)).collect()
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

    /// A sound that has gone since it was saved does not keep anybody from being rung.
    pub(super) fn item_or_notice(&self, tenant: &str, clip: &Clip, language: Language) -> Item {
        let catalog = self.catalog();
        let is_own = |name: &String| catalog.tenants.get(tenant).is_some_and(|it| it.sounds.contains_key(name));
        let subject = match clip {
            Clip::File(name) if is_own(name) => format!("{tenant}/{name}"),
            Clip::File(name) => name.clone(),
            // A prompt pack that works says nothing of the synthesiser.
            Clip::Text(language, _) => format!("{} text", language.code()),
            Clip::Phrase(language, _) | Clip::Word(language, _) => language.code().into(),
            _ => String::new(),
        };
        match self.item(&catalog, tenant, clip) {
            Ok(item) => {
                self.shared.alarms.clear(SOUND_MISSING, &subject);
                item
            }
            Err(why) => {
                self.shared.alarms.raise(SOUND_MISSING, &subject, why);
                let notice = self.voice.item(&Clip::Phrase(language, Phrase::PartMissing));
                notice.or_else(|_| self.voice.item(&Clip::Beep)).unwrap_or(Item::Pause(0))
            }
        }
    }

    /// Makes a run's sounds in the order in which they are needed. It blocks.
    pub(super) fn prepare(&self, plan: &Plan) {
        let mut made = Vec::new();
        for (index, clips) in plan.needs().enumerate() {
            if index == 1 || (index > 0 && !clips.is_empty()) {
                if self.centre().run(&plan.id).is_none_or(|run| run.summary().is_over) {
                    return;
                }
                drop(self.work.send(Work::Prepared(plan.id.clone(), index, std::mem::take(&mut made))));
            }
            let language = plan.people[index].language;
            made.extend(
                clips.into_iter().map(|clip| (clip.clone(), self.item_or_notice(&plan.tenant, &clip, language))),
            );
        }
        drop(self.work.send(Work::Prepared(plan.id.clone(), plan.people.len(), made)));
    }

    /// Makes the sounds of all that is set up, so that no alarm waits for them. It blocks.
    pub(super) fn warm_up(&self) {
        let catalog = self.centre().catalog().clone();
        for tenant in catalog.tenants.keys() {
            clips_in(&catalog, tenant).iter().for_each(|clip| drop(self.item_or_notice(tenant, clip, Language::En)));
        }
        self.mend_sounds();
    }
}

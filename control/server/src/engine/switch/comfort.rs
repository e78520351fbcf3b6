//! What the switch plays by itself: the ringing tone, the tone or music on hold, and announcements.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use tocsin_dsp::tones::generate;
use tocsin_media::{Item, Listener, Playback};
use tocsin_signalling::sdp::Direction;
use tokio::sync::oneshot;

use super::channel::{Channel, ChannelId, Stage};
use super::desk::News;
use crate::alarms::Alarms;
use crate::config::Settings;
use crate::dial_plan::Origin;
use crate::engine::views::Outcome;
use crate::engine::{Engine, Prompt, Target};
use crate::sounds::Sounds;

/// Sounds are kept at these rates: for G.711, and for all that is wider.
const RATES: [u32; 2] = [8000, 16000];
/// The tone of most European networks (ITU-T E.180).
const TONE_HZ: f32 = 425.0;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Sound {
    Ringing,
    Hold,
    /// A queue's announcement, over and over, with the ringing tone between.
    Waiting(String),
    /// It is recorded, and the call ends with it.
    Announcement(String),
}

/// What a channel is to hear.
pub(super) struct Playing {
    sound: Sound,
    /// Its prompt's end; `None` until the party has said where its media goes.
    outcome: Option<oneshot::Receiver<Outcome>>,
}

impl Playing {
    fn is_running(&self) -> bool {
        self.outcome.as_ref().is_some_and(oneshot::Receiver::is_empty)
    }

    pub(super) fn has_announced(&mut self) -> bool {
        matches!(self.sound, Sound::Announcement(_)) && self.outcome.is_some() && !self.is_running()
    }
}

impl Channel {
    pub(super) fn is_on_hold(&self) -> bool {
        self.playing.as_ref().is_some_and(|playing| playing.sound == Sound::Hold)
    }
}

pub(crate) struct Comforts {
    /// The items of each sound, by rate.
    all: HashMap<Sound, [Vec<Item>; 2]>,
    /// Why each file that cannot be read cannot. Its rule is passed over: the other calls must still be taken.
    pub(crate) missing: BTreeMap<String, String>,
}

impl Comforts {
    /// It blocks.
    pub(crate) fn load(settings: &Settings, sounds: &Sounds) -> Self {
        let beep = |ms, rate| Item::Sound(Arc::from(generate::sines(&[TONE_HZ], ms, -13.0, rate)));
        let mut all = HashMap::from([
            (Sound::Ringing, RATES.map(|rate| vec![beep(1000, rate), Item::Pause(4000)])),
            (
                Sound::Hold,
                RATES.map(|rate| vec![beep(200, rate), Item::Pause(200), beep(200, rate), Item::Pause(4400)]),
            ),
        ]);
        let (routing, mut missing) = (&settings.routing, BTreeMap::new());
        let endings = settings.dial_plan.announcements().chain(routing.announcements());
        let waiting = routing.queues.iter().flat_map(|queue| &queue.announcement);
        let files = (endings.map(|file| (Sound::Announcement(file.clone()), file)))
            .chain(waiting.map(|file| (Sound::Waiting(file.clone()), file)))
            .chain(settings.sip.hold_music.iter().map(|file| (Sound::Hold, file)));
        for (sound, file) in files {
            let rings = if matches!(sound, Sound::Waiting(_)) { 3 } else { 0 };
            let after = |rate| (0..rings).flat_map(move |_| [Item::Pause(1000), beep(1000, rate), Item::Pause(3000)]);
            let items = |samples, rate| [Item::Sound(samples)].into_iter().chain(after(rate)).collect();
            match RATES.map(|rate| sounds.load(file, rate).map(|samples| items(samples, rate))) {
                [Ok(narrow), Ok(wide)] => drop(all.insert(sound, [narrow, wide])),
                [Err(refusal), _] | [_, Err(refusal)] => drop(missing.insert(file.clone(), refusal.to_string())),
            }
        }
        Self { all, missing }
    }

    pub(super) fn raise_alarms(&self, alarms: &Alarms) {
        self.missing
            .iter()
            .for_each(|(file, why)| alarms.raise("sound_missing", file, format!("{why}; mend it, and reload")));
    }

    pub(super) fn has(&self, file: &str) -> bool {
        self.can_play(&Sound::Announcement(file.to_owned()))
    }

    pub(super) fn can_play(&self, sound: &Sound) -> bool {
        self.all.contains_key(sound)
    }
}

impl Engine {
    pub(super) fn replace_comforts(&mut self, mut new: Comforts) {
        let (old, alarms) = (&self.switch.comforts, &self.shared.alarms);
        old.missing
            .keys()
            .filter(|file| !new.missing.contains_key(*file))
            .for_each(|it| alarms.clear("sound_missing", it));
        new.raise_alarms(alarms);
        // One that waits for its party's SDP is looked up only then.
        let playing = self.switch.channels.values().flat_map(|channel| &channel.playing);
        for Playing { sound, .. } in playing.filter(|playing| playing.outcome.is_none()) {
            new.all.entry(sound.clone()).or_insert_with(|| old.all[sound].clone());
        }
        self.switch.comforts = new;
    }

    /// Has a channel hear `sound`, or with `None` the call again. What the API plays meanwhile is left alone.
    pub(super) fn play_comfort(&mut self, id: ChannelId, sound: Option<Sound>) {
        let channel = self.channel(id);
        let sound = sound.or(channel.held_by.map(|_| Sound::Hold));
        if channel
            .playing
            .as_ref()
            .filter(|playing| playing.outcome.is_none() || playing.is_running())
            .map(|playing| &playing.sound)
            == sound.as_ref()
        {
            return;
        }
        let (leg, former) =
            (channel.leg, std::mem::replace(&mut channel.playing, sound.map(|sound| Playing { sound, outcome: None })));
        if former.is_some_and(|former| former.is_running()) {
            self.end_prompt(Listener::Leg(leg), "stopped");
        }
        self.resume_comfort(id);
    }

    /// Starts the sound that has been waiting for the party's SDP.
    pub(super) fn resume_comfort(&mut self, id: ChannelId) {
        let channel = &self.switch.channels[&id];
        let Some(Playing { sound, .. }) =
            channel.playing.as_ref().filter(|playing| playing.outcome.is_none() && self.has_media(id))
        else {
            return;
        };
        let (is_wide, is_announcement) =
            (self.plane.playing_rate(Listener::Leg(channel.leg)) > RATES[0], matches!(sound, Sound::Announcement(_)));
        let mut playback =
            Playback::new(RATES[usize::from(is_wide)], self.switch.comforts.all[sound][usize::from(is_wide)].clone());
        playback.times = if is_announcement { 1 } else { u32::MAX };
        let (target, prompt) =
            (Target::Leg(self.legs[&channel.leg].name.clone()), Prompt { playback, barge_in: false, collect: None });
        match self.start_prompt(&target, prompt, is_announcement) {
            Ok((_, outcome)) => self
                .channel(id)
                .playing
                .iter_mut()
                .zip([outcome])
                .for_each(|(playing, outcome)| playing.outcome = Some(outcome)),
            Err(refusal) => tracing::warn!("a caller hears nothing while waiting: {refusal}"),
        }
    }

    /// A party on hold hears that it is still connected. An exchange that holds it may send music of its own instead.
    pub(super) fn comfort_the_held(&mut self, id: ChannelId) {
        let Some((partner, _)) = self.partner_of(id) else { return };
        for (holder, held) in [(id, partner), (partner, id)] {
            let [holding, hearing] = [holder, held].map(|id| &self.switch.channels[&id]);
            let terms = self.legs[&holding.leg].end.terms();
            let sends_music = terms.direction == Direction::SendOnly && !matches!(holding.origin, Origin::Phone(_));
            let is_holding = (terms.is_unreachable || !terms.direction.receives()) && !sends_music;
            if holding.stage == Stage::Up && hearing.stage == Stage::Up {
                self.play_comfort(held, is_holding.then_some(Sound::Hold));
                self.switch.desk.tell(News::Changed(held));
            }
        }
    }
}

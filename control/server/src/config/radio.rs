//! `[radio]`: the channels, the call plans and the consoles.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde::Deserialize;
use tocsin_dsp::tones::ToneSystem;
use tocsin_radio::{Air, Draft, Plan};

use super::StoreFlags;
use super::e1::{E1, is_name};
use super::values::Word;
use crate::radio::directory;
use crate::radio::serial::Line;

const MOST: usize = 1000;

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Radio {
    system: String,
    pub(crate) transmit_s: u64,
    pub(crate) recording_pause_s: u64,
    #[serde(rename = "channel")]
    pub(crate) channels: Vec<Channel>,
    #[serde(rename = "plan")]
    drafts: Vec<Draft>,
    #[serde(rename = "console")]
    pub(crate) consoles: Vec<Console>,
    /// Where the directories are taken from.
    #[serde(skip)]
    folder: PathBuf,
    /// By channel, once it is checked.
    #[serde(skip)]
    pub(crate) systems: Vec<ToneSystem>,
    #[serde(skip)]
    pub(crate) plans: Vec<Plan>,
    /// What was guessed about the directories.
    #[serde(skip)]
    pub(crate) notes: Vec<String>,
}

impl Default for Radio {
    fn default() -> Self {
        Self {
            system: "zvei1".into(),
            transmit_s: 60,
            recording_pause_s: 5,
            channels: Vec::new(),
            drafts: Vec::new(),
            consoles: Vec::new(),
            folder: PathBuf::new(),
            systems: Vec::new(),
            plans: Vec::new(),
            notes: Vec::new(),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Kind {
    #[default]
    Adapter,
    Rtp,
    E1,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Codec {
    #[default]
    Pcma,
    Pcmu,
}

/// `[[radio.channel]]`
#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Channel {
    pub(crate) name: Word,
    pub(crate) kind: Kind,
    pub(crate) listen: Option<SocketAddr>,
    pub(crate) peer: Option<SocketAddr>,
    pub(crate) line: String,
    pub(crate) timeslot: u8,
    system: Option<String>,
    pub(crate) codec: Codec,
    pub(crate) sends_silence: bool,
    pub(crate) squelch_dbm0: f32,
    pub(crate) hang_ms: u32,
    pub(crate) lead_ms: u32,
    pub(crate) tone_dbm0: f32,
    pub(crate) conference: Option<String>,
    pub(crate) serial: Option<Line>,
}

impl Default for Channel {
    fn default() -> Self {
        Self {
            name: Word(String::new()),
            kind: Kind::Adapter,
            listen: None,
            peer: None,
            line: String::new(),
            timeslot: 0,
            system: None,
            codec: Codec::Pcma,
            sends_silence: true,
            squelch_dbm0: -42.0,
            hang_ms: 400,
            lead_ms: 200,
            tone_dbm0: -10.0,
            conference: None,
            serial: None,
        }
    }
}

/// `[[radio.console]]`
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Console {
    pub(crate) name: Word,
    #[serde(default)]
    plans: Vec<Word>,
    #[serde(default)]
    users: Vec<String>,
}

impl Console {
    /// The places of its plans among `all`.
    pub(crate) fn plans(&self, all: &[Plan]) -> Vec<usize> {
        let named = self.plans.iter().filter_map(|name| all.iter().position(|plan| plan.name == name.0));
        if self.plans.is_empty() { (0..all.len()).collect() } else { named.collect() }
    }

    pub(crate) fn admits(&self, user: &str) -> bool {
        self.users.is_empty() || self.users.iter().any(|known| known.to_lowercase() == user.to_lowercase())
    }
}

impl Channel {
    /// What is wrong with it. Its timeslot is taken from its line.
    fn faults(&self, e1: &mut E1) -> Vec<String> {
        let (is_adapter, is_e1) = (self.kind == Kind::Adapter, self.kind == Kind::E1);
        let ends = self.listen.zip(self.peer);
        let rules = [
            (is_e1 || ends.is_some(), "give listen and peer, each as ADDRESS:PORT"),
            (!is_e1 || self.listen.or(self.peer).is_none(), "a timeslot has neither listen nor peer"),
            (is_e1 || (self.line.is_empty() && self.timeslot == 0), "line and timeslot go with kind = \"e1\""),
            (
                ends.is_none_or(|(listen, peer)| listen.is_ipv4() == peer.is_ipv4()),
                "listen and peer differ in IP version",
            ),
            (ends.is_none_or(|(listen, peer)| listen != peer), "it listens at its peer's address"),
            (
                self.listen.is_none_or(|listen| (1..u16::MAX).contains(&listen.port())),
                "listen needs a port below 65535",
            ),
            (
                self.peer.is_none_or(|it| it.port() > 0 && !it.ip().is_unspecified() && !it.ip().is_multicast()),
                "its peer must be one host, with a port",
            ),
            (self.kind == Kind::Rtp || self.codec == Codec::Pcma, "only kind = \"rtp\" can have another codec"),
            (is_adapter || self.serial.is_none(), "only an adapter carries serial data"),
            ((-70.0..=0.0).contains(&self.squelch_dbm0), "squelch_dbm0 can be -70 to 0"),
            ((-30.0..=3.0).contains(&self.tone_dbm0), "tone_dbm0 can be -30 to 3"),
            ((100..=5000).contains(&self.hang_ms), "hang_ms can be 100 to 5000"),
            (self.lead_ms <= 2000, "lead_ms can be 0 to 2000"),
            (
                self.conference.as_ref().is_none_or(|name| (1..=200).contains(&name.trim().chars().count())),
                "the name of its conference must have 1 to 200 characters",
            ),
        ];
        let broken = rules.into_iter().filter(|(holds, _)| !holds).map(|(_, why)| why.to_owned());
        let serial = self.serial.as_ref().and_then(|line| line.check().err());
        broken.chain(serial).chain(is_e1.then(|| e1.reserve(&self.line, self.timeslot).err()).flatten()).collect()
    }
}

fn check_names<'a>(what: &str, names: impl ExactSizeIterator<Item = &'a String>, errors: &mut Vec<String>) {
    errors.extend((names.len() > MOST).then(|| format!("there are more than {MOST} {what}s")));
    let mut seen = HashSet::new();
    for name in names {
        if what != "plan" && !is_name(name) {
            errors.push(format!("{name:?} cannot name a {what}; use up to 64 letters, digits, - _ and ."));
        } else if !seen.insert(name.to_lowercase()) {
            errors.push(format!("two {what}s are named {name:?}; rename one"));
        }
    }
}

impl Radio {
    pub(super) fn placed_in(mut self, folder: &Path) -> Self {
        let lines = self.channels.iter_mut().filter_map(|channel| channel.serial.as_mut());
        lines.for_each(|line| line.device = folder.join(&line.device));
        Self { folder: folder.to_owned(), ..self }
    }

    /// For `tocsin radio check`.
    pub(crate) fn read(flags: StoreFlags) -> anyhow::Result<Result<Self, Vec<String>>> {
        let (mut file, _) = flags.or_packaged().read()?;
        Ok(file.radio.checked(&super::tone_systems(&file.tones)?, &mut file.e1))
    }

    /// It, ready for use, or every error in it. `listed` are the tone systems of `[tones]`.
    pub(super) fn checked(mut self, listed: &[ToneSystem], e1: &mut E1) -> Result<Self, Vec<String>> {
        let mut errors: Vec<String> = Vec::new();
        if self.channels.is_empty() {
            let is_off = self.drafts.is_empty() && self.consoles.is_empty();
            return if is_off { Ok(self) } else { Err(vec!["plans and consoles need a [[radio.channel]]".into()]) };
        }
        if self.drafts.is_empty() {
            self.drafts.push(Draft::default());
        }
        if self.consoles.is_empty() {
            self.consoles.push(Console { name: Word("console".into()), plans: Vec::new(), users: Vec::new() });
        }
        errors.extend((!(1..=600).contains(&self.transmit_s)).then(|| "transmit_s can be 1 to 600".to_owned()));
        errors.extend(
            (!(1..=60).contains(&self.recording_pause_s)).then(|| "recording_pause_s can be 1 to 60".to_owned()),
        );
        check_names("channel", self.channels.iter().map(|channel| &channel.name.0), &mut errors);
        check_names("plan", self.drafts.iter().map(|draft| &draft.name), &mut errors);
        check_names("console", self.consoles.iter().map(|console| &console.name.0), &mut errors);
        self.check_channels(listed, e1, &mut errors);
        for Console { name, plans, .. } in &self.consoles {
            let unknown = plans.iter().filter(|plan| self.drafts.iter().all(|draft| draft.name != plan.0));
            errors.extend(unknown.map(|plan| format!("console {:?}: there is no plan {:?}", name.0, plan.0)));
        }
        match self.read_plans() {
            Ok(read) => (self.plans, self.notes) = read,
            Err(more) => errors.extend(more),
        }
        if !self.plans.is_empty() {
            self.fit_systems_to_plans(&mut errors);
        }
        if errors.is_empty() { Ok(self) } else { Err(errors) }
    }

    fn check_channels(&mut self, listed: &[ToneSystem], e1: &mut E1, errors: &mut Vec<String>) {
        let mut ports = HashMap::new();
        for channel in &self.channels {
            let mut faults = channel.faults(e1);
            let name = channel.system.as_ref().unwrap_or(&self.system);
            let system = listed.iter().find(|system| system.name() == name).cloned().or(ToneSystem::named(name));
            if system.is_none() {
                faults.push(format!("there is no tone system {name:?}; take one of {}", ToneSystem::NAMES.join(", ")));
            }
            // The plans are still checked, against the usual symbols.
            self.systems.extend(system.or(ToneSystem::named("zvei1")));
            let pair =
                channel.listen.into_iter().flat_map(|at| [0, 1].map(|next| (at.ip(), u32::from(at.port()) + next)));
            if let Some(other) = pair.filter_map(|port| ports.insert(port, &channel.name.0)).last() {
                faults.push(format!("its port or the next is also {other:?}'s; each channel takes two"));
            }
            errors.extend(faults.into_iter().map(|why| format!("channel {:?}: {why}", channel.name.0)));
        }
    }

    /// A channel hears calls as short as its plans have. One that no console can take would lose emergencies.
    fn fit_systems_to_plans(&mut self, errors: &mut Vec<String>) {
        let used: HashSet<usize> = self.consoles.iter().flat_map(|console| console.plans(&self.plans)).collect();
        for (index, (channel, system)) in self.channels.iter().zip(&mut self.systems).enumerate() {
            let plans = used.iter().map(|plan| &self.plans[*plan]);
            let plans: Vec<&Plan> = plans.filter(|plan| plan.channels.iter().any(|id| id.0 == index)).collect();
            if plans.is_empty() && channel.conference.is_none() {
                errors.push(format!(
                    "channel {:?}: no console has a plan with it, so nobody would hear it",
                    channel.name.0
                ));
            }
            let fewest = plans.iter().filter_map(|plan| plan.shortest_group()).fold(system.min_tones(), usize::min);
            if let Ok(fitted) = system.clone().with_min_tones(fewest) {
                *system = fitted;
            }
        }
    }

    /// The plans with their directories, and what was guessed about those.
    fn read_plans(&self) -> Result<(Vec<Plan>, Vec<String>), Vec<String>> {
        let airs = self.channels.iter().zip(&self.systems).map(|(channel, system)| {
            Air::new(&channel.name.0, system.tones().map(|(symbol, _)| symbol).filter(|symbol| *symbol != 'R'))
        });
        let (airs, mut plans, mut notes, mut errors) = (airs.collect::<Vec<_>>(), Vec::new(), Vec::new(), Vec::new());
        for mut draft in self.drafts.iter().cloned() {
            let mut faults = Vec::new();
            if let Some(name) = &draft.directory {
                match directory::read(&self.folder.join(name), name, &mut notes) {
                    Ok(rows) => {
                        for row in rows {
                            draft.subscribers.extend(row.map_err(|why| faults.push(format!("{name}: {why}"))));
                        }
                    }
                    Err(why) => faults.push(format!("{name}: {why}")),
                }
            }
            plans.extend(draft.check(&airs).map_err(|more| faults.extend(more)));
            errors.extend(faults.into_iter().map(|why| format!("plan {:?}: {why}", draft.name)));
        }
        if errors.is_empty() { Ok((plans, notes)) } else { Err(errors) }
    }
}

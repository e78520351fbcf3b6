//! A centre on virtual time, with a tenant `t` and phones that the test answers.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::tz::TimeZone;
use serde_json::{Value, json};
use tocsin_alerting::model::AlertKind;
use tocsin_alerting::*;

/// 2026-03-01 00:00 UTC, a Sunday.
pub(crate) const EPOCH: Millis = 1_772_323_200_000;

fn zones(name: &str) -> Option<TimeZone> {
    TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").ok().filter(|_| name == "Europe/Prague")
}

pub(crate) struct Rig {
    pub(crate) centre: Centre,
    pub(crate) config: Config,
    pub(crate) now: Millis,
    pub(crate) editor: Editor,
    /// The calls that ring or are up, by number.
    pub(crate) calls: BTreeMap<String, CallId>,
    /// Each number that was dialled, with the second.
    pub(crate) dialled: Vec<String>,
    pub(crate) heard: BTreeMap<CallId, Vec<Clip>>,
    pub(crate) parcels: Vec<Parcel>,
    pub(crate) alarms: BTreeMap<String, &'static str>,
    pub(crate) stored: Vec<Change>,
    pub(crate) id: String,
}

pub(crate) fn rig(channels: usize) -> Rig {
    let mut config = Config::new(zones);
    (config.channels, config.calls_per_s) = (channels, 1_000_000);
    let mut rig = Rig {
        centre: Centre::new(config, EPOCH, 1),
        config,
        now: EPOCH,
        editor: Editor::new("t".into(), Standing::Operator, EPOCH, zones),
        calls: BTreeMap::new(),
        dialled: Vec::new(),
        heard: BTreeMap::new(),
        parcels: Vec::new(),
        alarms: BTreeMap::new(),
        stored: Vec::new(),
        id: String::new(),
    };
    rig.put(Kind::Tenants, "t", json!({"code": "123456", "time_zone": "Europe/Prague", "planning_days": 30}));
    rig
}

/// A scheme with the code 7, and a free recipient for each list of phones.
pub(crate) fn scheme(phones: &[&str], parameters: Value) -> Value {
    let one = |phones: &&str| json!({"name": phones, "phones": phones.split(' ').collect::<Vec<_>>()});
    let recipients: Vec<_> = phones.iter().map(one).collect();
    json!({"code": 7, "message": [{"value": "Fire"}], "recipients": recipients, "parameters": parameters})
}

/// With that scheme running.
pub(crate) fn running(channels: usize, phones: &[&str], parameters: Value) -> Rig {
    let mut rig = rig(channels);
    rig.put(Kind::Schemes, "s", scheme(phones, parameters));
    rig.start(AlertKind::Scheme, "s");
    rig
}

impl Rig {
    pub(crate) fn try_put(&mut self, kind: Kind, name: &str, record: Option<Value>) -> Result<(), String> {
        let catalog = self.centre.catalog().with(&self.editor, kind, name, record).map_err(|it| it.to_string())?;
        self.centre.set_catalog(self.now, Arc::new(catalog));
        self.centre.amend_runs(self.now, &self.editor.tenant);
        Ok(())
    }

    #[track_caller]
    pub(crate) fn put(&mut self, kind: Kind, name: &str, record: Value) {
        self.try_put(kind, name, Some(record)).unwrap();
    }

    #[track_caller]
    pub(crate) fn refuses(&mut self, kind: Kind, name: &str, record: Value, why: &str) {
        let said = self.try_put(kind, name, Some(record).filter(|it| !it.is_null())).unwrap_err();
        assert!(said.contains(why), "{said}");
    }

    #[track_caller]
    pub(crate) fn start(&mut self, kind: AlertKind, name: &str) {
        self.centre.start(self.now, "t", &Start::new(kind, name), "test").unwrap();
        self.settle();
    }

    /// Carries out the commands. A call that is hung up ends at once.
    pub(crate) fn settle(&mut self) {
        loop {
            self.centre.handle_timeout(self.now);
            self.stored.extend(self.centre.take_changes());
            let commands = self.centre.take_commands();
            if commands.is_empty() {
                return;
            }
            commands.into_iter().for_each(|command| self.carry_out(command));
        }
    }

    fn carry_out(&mut self, command: Command) {
        match command {
            Command::Prepare(plan) => {
                self.id.clone_from(&plan.id);
                self.centre.handle_prepared(&plan.id, plan.people.len());
            }
            Command::Dial { call, number, .. } => {
                self.dialled.push(format!("{number}@{}", (self.now - EPOCH) / SECOND));
                self.calls.insert(number, call);
                assert!(self.centre.load().1 <= self.config.channels);
            }
            Command::Play { call, clips, plan, .. } => {
                let made: Vec<Clip> = plan.iter().flat_map(|plan| plan.needs().flatten()).collect();
                let is_made = |clip: &Clip| plan.is_none() || matches!(clip, Clip::Pause(_)) || made.contains(clip);
                assert!(clips.iter().all(is_made), "{clips:?} are not all prepared");
                self.heard.insert(call, clips);
            }
            Command::HangUp(call, _) => {
                self.calls.retain(|_, known| *known != call);
                self.centre.handle_ended(self.now, call, Ending::Cleared);
            }
            Command::Send(parcel) => self.parcels.push(parcel),
            Command::Raise(name, subject, _) => drop(self.alarms.insert(subject, name)),
            Command::Clear(_, subject) => drop(self.alarms.remove(&subject)),
            Command::Join(..) => {}
            other => panic!("the rig cannot do {other:?}"),
        }
    }

    /// Lets time pass, waking the centre only when it asks to be.
    pub(crate) fn wait(&mut self, seconds: Millis) {
        let until = self.now + seconds * SECOND;
        self.settle();
        while let Some(due) = self.centre.poll_timeout().filter(|due| *due <= until) {
            assert!(due > self.now, "it would spin");
            self.now = due;
            self.settle();
        }
        self.now = until;
    }

    /// `script` has a word for each event: `answer`, `busy`, `bye`, `dead`, `full`, `.` for a prompt's end, or keys.
    #[track_caller]
    pub(crate) fn act(&mut self, number: &str, script: &str) {
        for word in script.split(' ') {
            let call = *self.calls.get(number).unwrap_or_else(|| panic!("{number} has no call for {word}"));
            let endings = [
                ("busy", Ending::Busy),
                ("bye", Ending::Cleared),
                ("dead", Ending::Failed("gone".into())),
                ("full", Ending::NoRoom),
            ];
            match endings.into_iter().find(|(name, _)| *name == word) {
                Some((_, ending)) => {
                    self.calls.remove(number);
                    self.centre.handle_ended(self.now, call, ending);
                }
                None if word == "answer" => self.centre.handle_answered(self.now, call, Some("recording".into())),
                None => self.centre.handle_played(self.now, call, word.trim_matches('.')),
            }
            self.settle();
        }
    }

    pub(crate) fn run(&self) -> &Run {
        self.centre.run(&self.id).unwrap()
    }

    pub(crate) fn state(&self) -> State {
        self.run().summary().state
    }

    /// Each recipient's outcome, or else stage, and reason.
    pub(crate) fn results(&self) -> Vec<String> {
        let result = |one: &Progress| match one.outcome {
            Some(outcome) => format!("{outcome:?}: {}", one.reason),
            None => format!("{:?}", one.stage),
        };
        self.run().progress().iter().map(result).collect()
    }

    pub(crate) fn stop(&mut self) {
        self.centre.stop(self.now, &self.id);
        self.settle();
    }

    /// Goes on in a new centre, from nothing but what was stored, as JSON.
    pub(crate) fn crash(&mut self, down_s: Millis) {
        fn stored<T: serde::Serialize + serde::de::DeserializeOwned>(value: &T) -> T {
            serde_json::from_value(serde_json::to_value(value).unwrap()).unwrap()
        }
        let (mut plan, mut summary, mut progress, mut clock) = (None, None, Vec::new(), EPOCH);
        for change in &self.stored {
            match change {
                Change::Plan(new) => (plan, progress) = (Some(stored(&**new)), Vec::new()),
                Change::Amended(new) => plan = Some(stored(&**new)),
                Change::Progress(_, index, one) => progress.push((*index, stored(one))),
                Change::Summary(new) => summary = Some(stored(new)),
                Change::Clock(at) => clock = *at,
                Change::Forgotten(_) => {}
                other => panic!("the rig cannot store {other:?}"),
            }
        }
        let catalog = Arc::new(stored(&**self.centre.catalog()));
        self.now += down_s * SECOND;
        self.centre = Centre::new(self.config, self.now, self.now as u64);
        self.calls.clear();
        self.parcels.clear();
        self.centre.restore_catalog(self.now, catalog, clock);
        if let Some((plan, summary)) = plan.zip(summary).filter(|(_, summary): &(Plan, Summary)| !summary.is_over) {
            self.centre.resume(self.now, Run::restore(Arc::new(plan), summary, progress));
        }
        self.settle();
    }
}

//! All runs, and the channels that they share.

mod guesses;
mod menu;
mod sms;
mod triggers;
mod weblink;

use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::sync::Arc;

use self::guesses::Guesses;
pub use self::menu::Flow;
use self::menu::Menu;
use self::triggers::Watch;
use crate::model::{AlertKind, Catalog};
use crate::plan::ON_A_CALL_OUT;
use crate::schedule::{local, zone_named};
use crate::{
    CallId, Change, Command, Ending, Medium, Millis, Parcel, Plan, Refusal, Run, SECOND, Start, State, Summary, Zones,
};

/// Parcels of each medium that are under way at once.
const PARCELS: [usize; 3] = [4, 4, 1];
/// Calls that were due within this time may go out together.
const BURST_US: i64 = 20_000;
/// Finished runs whose recipients stay at hand.
const RECENT: usize = 8;

/// What a centre is set up with.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Config {
    /// Calls at once, those of conferences among them.
    pub channels: usize,
    /// New calls in a second.
    pub calls_per_s: u32,
    /// Finished runs that are kept, for each tenant.
    pub keep_runs: usize,
    /// The time zones that there are.
    pub zones: Zones,
}

impl Config {
    /// With one E1's worth of channels.
    pub fn new(zones: Zones) -> Self {
        Self { channels: 30, calls_per_s: 30, keep_runs: 1000, zones }
    }
}

/// Call [`Centre::handle_timeout`] after every other change, and then take its changes and commands.
#[derive(Debug)]
pub struct Centre {
    config: Config,
    catalog: Arc<Catalog>,
    /// Those that are not over, by a number that rises.
    runs: BTreeMap<u64, Run>,
    recent: VecDeque<Run>,
    /// Those that are over, the oldest first.
    past: Vec<Summary>,
    /// The run and the recipient of each call that was placed.
    calls: HashMap<CallId, (u64, usize)>,
    menus: HashMap<CallId, Menu>,
    numbered: u64,
    /// Channels that other conferences hold.
    reserved: usize,
    /// When the next call may go out, in microseconds.
    next_call_us: i64,
    parcels: [usize; 3],
    guesses: Guesses,
    watch: Watch,
    random: fastrand::Rng,
    commands: Vec<Command>,
    changes: Vec<Change>,
}

impl Centre {
    /// Schedules are followed from `since`. `seed` makes the runs' ids.
    pub fn new(config: Config, since: Millis, seed: u64) -> Self {
        Self {
            config,
            catalog: Arc::default(),
            runs: BTreeMap::new(),
            recent: VecDeque::new(),
            past: Vec::new(),
            calls: HashMap::new(),
            menus: HashMap::new(),
            numbered: 0,
            reserved: 0,
            next_call_us: 0,
            parcels: [0; 3],
            guesses: Guesses::default(),
            watch: Watch::new(since),
            random: fastrand::Rng::with_seed(seed),
            commands: Vec::new(),
            changes: Vec::new(),
        }
    }

    /// What is set up.
    pub fn catalog(&self) -> &Arc<Catalog> {
        &self.catalog
    }

    /// Takes up a run that was stored before it was over.
    pub fn resume(&mut self, now: Millis, mut run: Run) {
        run.resume(now);
        self.numbered += 1;
        self.runs.insert(self.numbered, run);
    }

    /// Takes note of stored runs that are over.
    pub fn remember(&mut self, summaries: Vec<Summary>) {
        self.past.extend(summaries);
        self.past.sort_by_key(|summary| summary.started_at);
    }

    /// Of every run that is kept: those under way, then the others, each from the latest.
    pub fn summaries(&self) -> impl Iterator<Item = &Summary> {
        self.runs.values().rev().map(Run::summary).chain(self.past.iter().rev())
    }

    /// A run that is under way, or has lately finished.
    pub fn run(&self, id: &str) -> Option<&Run> {
        self.runs.values().chain(&self.recent).find(|run| run.summary().id == id)
    }

    /// How many runs are under way, and how many channels they hold.
    pub fn load(&self) -> (usize, usize) {
        (self.runs.len(), self.calls.len())
    }

    /// What `start` would do now.
    pub fn preview(&self, now: Millis, tenant: &str, start: &Start) -> Result<Plan, Refusal> {
        let zone = zone_named(&self.catalog.tenant(tenant)?.terms.time_zone, self.config.zones);
        Plan::new(&self.catalog, tenant, start, local(&zone.unwrap_or(jiff::tz::TimeZone::UTC), now))
    }

    fn running<'a>(&'a self, tenant: &'a str) -> impl Iterator<Item = &'a Run> {
        self.runs.values().filter(move |run| run.summary().tenant == tenant && run.summary().state == State::Running)
    }

    /// A running run that was started from this record, or has it as a step.
    pub fn run_using<'a>(&'a self, tenant: &'a str, kind: AlertKind, name: &str) -> Option<&'a Summary> {
        let uses = |run: &&Run| match (run.summary().kind, kind) {
            (AlertKind::Scenario, AlertKind::Scheme) => run.plan().steps().any(|(scheme, _)| scheme == name),
            (own, _) => own == kind && run.summary().name == name,
        };
        self.running(tenant).find(uses).map(Run::summary)
    }

    /// The names of a tenant's subscribers who are in a run.
    pub fn on_a_call_out<'a>(&'a self, tenant: &'a str) -> HashSet<&'a str> {
        self.running(tenant).flat_map(Run::on_a_call_out).collect()
    }

    /// Starts something that is not running. `cause` says who or what asks for it.
    pub fn start(&mut self, now: Millis, tenant: &str, start: &Start, cause: &str) -> Result<Summary, Refusal> {
        let is_it = |summary: &&Summary| summary.kind == start.kind && summary.name == start.name;
        if let Some(same) = self.running(tenant).map(Run::summary).find(is_it) {
            return Err(Refusal::AlreadyRunning(format!("{:?} is running already, as {}", same.name, same.id)));
        }
        self.launch(now, tenant, start, cause)
    }

    /// A remote trigger cannot be asked what it wants, so it rings all but the absent, even if the same is running.
    fn trigger(&mut self, now: Millis, tenant: &str, start: Start, cause: &str) -> Result<Summary, Refusal> {
        self.launch(now, tenant, &Start { ring_those_on_a_call_out: true, ..start }, cause)
    }

    fn launch(&mut self, now: Millis, tenant: &str, start: &Start, cause: &str) -> Result<Summary, Refusal> {
        let (mut plan, most) = (self.preview(now, tenant, start)?, self.catalog.tenant(tenant)?.terms.max_runs);
        if plan.people.is_empty() {
            return Err(Refusal::Invalid(format!("{:?} has no recipients", start.name)));
        } else if self.running(tenant).count() >= most {
            return Err(Refusal::TooMany(format!(
                "the tenant has {most} runs under way, which is its limit; stop one"
            )));
        }
        let busy = if start.ring_those_on_a_call_out { HashSet::new() } else { self.on_a_call_out(tenant) };
        for one in plan.people.iter_mut().filter(|one| one.is_subscriber && one.excuse.is_empty()) {
            one.excuse.extend(busy.contains(&one.name[..]).then_some(ON_A_CALL_OUT));
        }
        (plan.id, plan.started_at) = (format!("{:032x}", self.random.u128(..)), now);
        let key = match plan.kind {
            AlertKind::Conference => format!("{}_{}", self.random.u32(100..1000), self.random.u32(1000..10_000)),
            _ => plan.id.clone(),
        };
        let summary = Summary {
            id: plan.id.clone(),
            key,
            tenant: tenant.to_owned(),
            kind: plan.kind,
            name: plan.name.clone(),
            cause: cause.to_owned(),
            text: plan.text(),
            started_at: now,
            ..Summary::default()
        };
        let plan = Arc::new(plan);
        self.changes.push(Change::Plan(plan.clone()));
        self.resume(now, Run::restore(plan, summary, Vec::new()));
        Ok(self.runs[&self.numbered].summary().clone())
    }

    /// Lets a tenant's runs follow what was changed of their people's phones, PINs and absences.
    pub fn amend_runs(&mut self, now: Millis, tenant: &str) {
        let fresh = |run: &Run| {
            let Summary { id, kind, name, .. } = run.summary();
            Some((id.clone(), self.preview(now, tenant, &Start::new(*kind, name)).ok()?))
        };
        for (id, plan) in self.running(tenant).filter_map(fresh).collect::<Vec<_>>() {
            let amended = self.run_mut(&id).and_then(|run| run.amend(now, &plan).then(|| run.plan().clone()));
            self.changes.extend(amended.map(Change::Amended));
        }
    }

    /// Stops a run, if it is running.
    pub fn stop(&mut self, now: Millis, id: &str) {
        self.run_mut(id).into_iter().for_each(|run| run.end(now, State::Stopped));
    }

    fn run_mut(&mut self, id: &str) -> Option<&mut Run> {
        self.runs.values_mut().find(|run| run.summary().id == id)
    }

    fn owner(&mut self, call: CallId) -> Option<(&mut Run, usize)> {
        let (run, person) = *self.calls.get(&call)?;
        Some((self.runs.get_mut(&run)?, person))
    }

    /// The sounds of so many of a run's first people are made.
    pub fn handle_prepared(&mut self, id: &str, count: usize) {
        self.run_mut(id).into_iter().for_each(|run| run.prepared = count);
    }

    /// Conferences that are no run's hold so many channels. One is always left, or they could stop every alarm.
    pub fn set_reserved(&mut self, channels: usize) {
        self.reserved = channels.min(self.config.channels.saturating_sub(1));
    }

    /// A call was taken, and goes into this recording.
    pub fn handle_answered(&mut self, now: Millis, call: CallId, recording: Option<String>) {
        if let Some((run, person)) = self.owner(call) {
            run.handle_answered(now, person, recording);
        }
    }

    /// A prompt is over, and `keys` were collected.
    pub fn handle_played(&mut self, now: Millis, call: CallId, keys: &str) {
        match self.owner(call) {
            Some((run, person)) => run.handle_played(now, person, keys),
            None => self.continue_menu(now, call, keys),
        }
    }

    /// A call is over, and its channel free.
    pub fn handle_ended(&mut self, now: Millis, call: CallId, ending: Ending) {
        if ending == Ending::NoRoom {
            self.next_call_us = (now + SECOND / 2) * 1000;
        }
        if let Some((run, person)) = self.owner(call) {
            run.handle_ended(now, person, ending);
        }
        self.calls.remove(&call);
        self.menus.remove(&call);
    }

    /// A parcel was handed over, or why not.
    pub fn handle_sent(&mut self, now: Millis, parcel: &Parcel, result: &Result<(), String>) {
        self.parcels[parcel.medium as usize] -= 1;
        if let Some(run) = self.run_mut(&parcel.plan.id) {
            parcel.people.iter().for_each(|person| run.handle_sent(now, *person, parcel.medium, result));
        }
    }

    /// Does all that is due.
    pub fn handle_timeout(&mut self, now: Millis) {
        self.watch_triggers(now);
        self.runs.values_mut().for_each(|run| run.handle_timeout(now));
        self.share_channels(now);
        for medium in Medium::ALL {
            // The latest first, so that a long list does not hold up a new alarm.
            while self.parcels[medium as usize] < PARCELS[medium as usize]
                && let Some(parcel) = self.runs.values_mut().rev().find_map(|run| run.take_parcel(medium))
            {
                self.parcels[medium as usize] += 1;
                self.commands.push(Command::Send(parcel));
            }
        }
        for run in self.runs.values_mut() {
            self.commands.append(&mut run.commands);
            run.take_changes(&mut self.changes);
        }
        let over: Vec<_> = self.runs.extract_if(.., |_, run| run.summary().is_over).collect();
        over.into_iter().for_each(|(_, run)| self.file_away(run));
    }

    /// Conferences go first, and take the channels of calls that still ring. Other runs get equal shares.
    fn share_channels(&mut self, now: Millis) {
        let is_conference = |run: &Run| run.plan().kind == AlertKind::Conference;
        self.next_call_us = self.next_call_us.clamp(now * 1000 - BURST_US, (now + SECOND) * 1000);
        while self.calls.len() + self.reserved < self.config.channels && self.next_call_us <= now * 1000 {
            let waiting = self.runs.iter_mut().filter(|(_, run)| run.callable() > 0);
            let Some((number, run)) = waiting.min_by_key(|(_, run)| (!is_conference(run), run.channels())) else {
                break;
            };
            self.numbered += 1;
            let call = CallId(self.numbered);
            self.calls.extend(run.dial(now, call).map(|person| (call, (*number, person))));
            self.next_call_us += 1_000_000 / i64::from(self.config.calls_per_s.max(1));
        }
        let wanted: usize = self.runs.values().filter(|run| is_conference(run)).map(Run::callable).sum();
        let mut lacking = (self.calls.len() + self.reserved + wanted).saturating_sub(self.config.channels);
        for run in self.runs.values_mut().filter(|run| !is_conference(run)) {
            if lacking > 0 {
                lacking = lacking.saturating_sub(run.give_way(lacking));
            }
        }
    }

    fn file_away(&mut self, run: Run) {
        self.remember(vec![run.summary().clone()]);
        self.forget_surplus(&run.summary().tenant);
        self.recent.push_front(run);
        self.recent.truncate(RECENT);
    }

    /// A tenant that is gone keeps nothing, or the next of its name would see it.
    fn forget_surplus(&mut self, tenant: &str) {
        let kept = if self.catalog.tenants.contains_key(tenant) { self.config.keep_runs } else { 0 };
        let surplus = self.past.iter().filter(|run| run.tenant == tenant).count().saturating_sub(kept);
        let oldest = self.past.extract_if(.., |run| run.tenant == tenant).take(surplus);
        self.changes.extend(oldest.map(|run| Change::Forgotten(run.id)));
    }

    /// When [`Centre::handle_timeout`] next has something to do.
    pub fn poll_timeout(&self) -> Option<Millis> {
        let has_room = self.calls.len() + self.reserved < self.config.channels;
        let is_paced = has_room && self.runs.values().any(|run| run.callable() > 0);
        let own = [is_paced.then_some(self.next_call_us / 1000 + 1), self.next_watch_at()];
        self.runs.values().filter_map(Run::poll_timeout).chain(own.into_iter().flatten()).min()
    }

    /// What is to be stored, in order.
    pub fn take_changes(&mut self) -> Vec<Change> {
        std::mem::take(&mut self.changes)
    }

    /// What is to be done, in order.
    pub fn take_commands(&mut self) -> Vec<Command> {
        std::mem::take(&mut self.commands)
    }
}

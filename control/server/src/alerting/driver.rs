//! Alerting's thread: it carries out the centre's commands, and tells it what came of them.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tocsin_alerting::speech::Language;
use tocsin_alerting::{CallId, Clip, Command, Ending, Medium, Parcel, Plan};
use tocsin_dsp::tones::generate;
use tocsin_media::Item;
use tokio::sync::mpsc;

use super::{Alerting, RATE, now};
use crate::engine::{AlertNews, AlertOrder};

/// How long a party waits to be told that they are done, if that cannot be stored.
const RECEIPT_PATIENCE: Duration = Duration::from_secs(1);
/// The wall clock may be set, so it is looked at this often.
const LONGEST_SLEEP_MS: i64 = 5000;
const PAGE: u64 = 1 << 61;
const RADIO_PATIENCE: Duration = Duration::from_secs(20);
/// Around each five-tone call. The first pause lets the transmitter come up.
const PAGE_PAUSE: Item = Item::Pause(600);
const UNDELIVERED: &str = "alert_undelivered";

pub(super) enum Work {
    /// The centre may have commands.
    Look,
    /// A run's id, how many of its people now have their sounds, and the new ones.
    Prepared(String, usize, Vec<(Clip, Item)>),
    /// With whether it is a receipt.
    Order(AlertOrder, bool),
    Sent(Parcel, Result<(), String>),
    Stop,
}

/// Five-tone calls on their way. The centre gives one parcel at a time.
struct Page {
    call: CallId,
    parcel: Parcel,
    /// Until the radio answers.
    items: Option<Vec<Item>>,
    began: Instant,
    is_played: bool,
}

pub(super) struct Driver {
    alerting: Arc<Alerting>,
    /// By run.
    sounds: HashMap<String, HashMap<Clip, Item>>,
    orders: Vec<AlertOrder>,
    /// Each waits until so many changes are stored, or until its time.
    receipts: VecDeque<(u64, Instant, AlertOrder)>,
    page: Option<Page>,
    pages: u64,
    is_stopped: bool,
}

impl Alerting {
    async fn deliver(self: Arc<Self>, parcel: Parcel) {
        let (plan, person) = (parcel.plan.clone(), parcel.people[0]);
        let (to, text) = (plan.people[person].address(parcel.medium).to_owned(), plan.written(person));
        let result = match (parcel.medium, &self.gateway) {
            (Medium::Sms, Some(gateway)) => gateway.send(&to, &text).await,
            (Medium::Sms, None) => Err("the config has no [alerting.sms]".into()),
            (Medium::Email, _) => {
                let alerting = self.clone();
                let send = move || match &alerting.relay {
                    Some(relay) => relay.send(&to, plan.scheme_of(person), &text),
                    None => Err("the config has no [alerting.mail]".into()),
                };
                tokio::task::spawn_blocking(send).await.unwrap_or_else(|error| Err(error.to_string()))
            }
            (medium, _) => Err(format!("this server cannot send by {}", medium.name())),
        };
        drop(self.work.send(Work::Sent(parcel, result)));
    }
}

impl Driver {
    /// Runs until the process ends.
    pub(super) async fn run(alerting: Arc<Alerting>, mut works: mpsc::UnboundedReceiver<Work>) {
        let (listener, mut news) = mpsc::unbounded_channel();
        let (loader, writer, mut stored) = (alerting.clone(), alerting.clone(), alerting.store.watch());
        tokio::spawn(async move { writer.store.write().await });
        tokio::spawn(async move {
            loader.load().await;
            tokio::task::spawn_blocking(move || loader.warm_up());
        });
        let _ = alerting.ready().await;
        let listen = alerting.engine.run(move |engine| {
            engine.report_alerts_to(Some(listener));
            Ok(())
        });
        let _ = listen.await;
        let mut driver = Self {
            alerting,
            sounds: HashMap::new(),
            orders: Vec::new(),
            receipts: VecDeque::new(),
            page: None,
            pages: 0,
            is_stopped: false,
        };
        while !driver.is_stopped {
            let sleep = driver.step();
            let orders = std::mem::take(&mut driver.orders);
            if !orders.is_empty() {
                let obey = driver.alerting.engine.run(move |engine| {
                    orders.into_iter().for_each(|order| engine.obey_alerting(order));
                    Ok(())
                });
                let _ = obey.await;
            }
            tokio::select! {
                Some(one) = news.recv() => driver.hear(one),
                Some(work) = works.recv() => driver.take(work),
                _ = stored.changed(), if !driver.receipts.is_empty() => {}
                () = tokio::time::sleep(sleep) => {}
            }
            std::iter::from_fn(|| news.try_recv().ok()).for_each(|one| driver.hear(one));
            std::iter::from_fn(|| works.try_recv().ok()).for_each(|work| driver.take(work));
        }
        // The store goes on writing.
        std::future::pending::<()>().await;
    }

    /// Returns how long there is nothing more to do.
    fn step(&mut self) -> Duration {
        let (commands, due) = {
            let mut centre = self.alerting.centre();
            self.alerting.settle(&mut centre);
            self.sounds.retain(|id, _| centre.run(id).is_some_and(|run| !run.summary().is_over));
            (centre.take_commands(), centre.poll_timeout())
        };
        commands.into_iter().for_each(|command| self.carry_out(command));
        let (stored, present) = (*self.alerting.store.watch().borrow(), Instant::now());
        while let Some((.., order)) = self.receipts.pop_front_if(|(count, by, _)| *count <= stored || present >= *by) {
            self.orders.push(order);
        }
        let unanswered = self.page.as_ref().filter(|page| page.items.is_some());
        let hopeless = unanswered.filter(|page| page.began.elapsed() > RADIO_PATIENCE);
        self.orders.extend(hopeless.map(|page| AlertOrder::HangUp(page.call)));
        let sleep = due.map_or(LONGEST_SLEEP_MS, |due| (due - now()).clamp(0, LONGEST_SLEEP_MS));
        let sleep = Duration::from_millis(sleep.unsigned_abs());
        self.receipts.front().map_or(sleep, |(_, by, _)| sleep.min(by.saturating_duration_since(present)))
    }

    /// Whoever is told that they are done must not be rung again after a crash, so that is stored first.
    fn order(&mut self, order: AlertOrder, is_receipt: bool) {
        match is_receipt {
            true => self.receipts.push_back((self.alerting.store.count(), Instant::now() + RECEIPT_PATIENCE, order)),
            false => self.orders.push(order),
        }
    }

    fn items(&self, plan: &Plan, clips: &[Clip]) -> Vec<Item> {
        let made = self.sounds.get(&plan.id);
        let item = |clip: &Clip| match clip {
            Clip::Pause(ms) => Some(Item::Pause(*ms)),
            _ => made?.get(clip).cloned(),
        };
        clips.iter().filter_map(item).collect()
    }

    fn carry_out(&mut self, command: Command) {
        let alerting = self.alerting.clone();
        match command {
            Command::Prepare(plan) => drop(tokio::task::spawn_blocking(move || alerting.prepare(&plan))),
            Command::Dial { call, number, caller, record } => {
                self.order(AlertOrder::Dial(call, number, caller, record), false);
            }
            Command::Play { call, plan: Some(plan), clips, keys, is_receipt } => {
                self.order(AlertOrder::Play(call, self.items(&plan, &clips), keys), is_receipt);
            }
            Command::Play { call, plan: None, clips, keys, is_receipt } => {
                drop(tokio::task::spawn_blocking(move || {
                    let items = clips.iter().map(|clip| alerting.item_or_notice("", clip, Language::En)).collect();
                    drop(alerting.work.send(Work::Order(AlertOrder::Play(call, items, keys), is_receipt)));
                }))
            }
            Command::Join(call, room) => self.order(AlertOrder::Join(call, room), false),
            Command::HangUp(call, is_receipt) => self.order(AlertOrder::HangUp(call), is_receipt),
            Command::Send(parcel) if parcel.medium == Medium::Pager => {
                if let Err(why) = self.begin_page(&parcel) {
                    drop(alerting.work.send(Work::Sent(parcel, Err(why))));
                }
            }
            Command::Send(parcel) => drop(tokio::spawn(alerting.deliver(parcel))),
            Command::Raise(name, subject, message) => alerting.shared.alarms.raise(name, &subject, message),
            Command::Clear(name, subject) => alerting.shared.alarms.clear(name, &subject),
            _ => tracing::error!("alerting has asked for something that this server cannot do"),
        }
    }

    /// Each address is sent twice, and the message follows the last.
    fn begin_page(&mut self, parcel: &Parcel) -> Result<(), String> {
        let (settings, plan) = (self.alerting.shared.settings.clone(), &parcel.plan);
        let pager = settings.alerting.pager.as_ref().ok_or("the config has no [alerting.pager]")?;
        let system = settings.tone_system(pager.system()).ok_or("there is no such tone system")?;
        let mut items = vec![PAGE_PAUSE];
        for person in &parcel.people {
            let tones = generate::call(&system, plan.people[*person].address(Medium::Pager), -10.0, RATE);
            let tones = Item::Sound(tones.map_err(|error| error.to_string())?.into());
            items.extend([tones.clone(), PAGE_PAUSE, tones, PAGE_PAUSE]);
        }
        items.extend(self.items(plan, &plan.heard(parcel.people[0])));
        self.pages += 1;
        let (call, began) = (CallId(PAGE + self.pages), Instant::now());
        self.page = Some(Page { call, parcel: parcel.clone(), items: Some(items), began, is_played: false });
        self.orders.push(AlertOrder::OpenRadio(call, pager.number.0.clone()));
        Ok(())
    }

    fn hear(&mut self, news: AlertNews) {
        let page = self.page.as_mut().filter(|page| {
            matches!(&news, AlertNews::Answered(call, _) | AlertNews::Played(call, _) | AlertNews::Ended(call, _)
                if *call == page.call)
        });
        match (news, page) {
            (AlertNews::Answered(call, _), Some(page)) => {
                self.orders.push(AlertOrder::Play(call, page.items.take().unwrap_or_default(), None));
            }
            (AlertNews::Played(call, _), Some(page)) => {
                page.is_played = true;
                self.orders.push(AlertOrder::HangUp(call));
            }
            (AlertNews::Ended(_, ending), Some(page)) => {
                let result = match ending {
                    _ if page.is_played => Ok(()),
                    Ending::Failed(why) => Err(format!("the radio cannot be reached: {why}")),
                    _ => Err("the radio is busy, does not answer, or hung up".into()),
                };
                let sent = Work::Sent(page.parcel.clone(), result);
                self.page = None;
                self.take(sent);
            }
            (news, _) => {
                let (mut centre, now) = (self.alerting.centre(), now());
                match news {
                    AlertNews::Called(call, flow, caller, called) => {
                        centre.handle_call(now, call, flow, &caller, &called)
                    }
                    AlertNews::Answered(call, recording) => centre.handle_answered(now, call, recording),
                    AlertNews::Played(call, keys) => centre.handle_played(now, call, &keys),
                    AlertNews::Ended(call, ending) => centre.handle_ended(now, call, ending),
                    AlertNews::Reserved(channels) => centre.set_reserved(channels),
                    AlertNews::FiveTone(label, code) => centre.handle_five_tone(now, &label, &code),
                }
            }
        }
    }

    fn take(&mut self, work: Work) {
        match work {
            Work::Look => {}
            Work::Prepared(id, count, made) => {
                self.alerting.centre().handle_prepared(&id, count);
                self.sounds.entry(id).or_default().extend(made);
            }
            Work::Order(order, is_receipt) => self.order(order, is_receipt),
            Work::Sent(parcel, result) => {
                let (alarms, medium) = (&self.alerting.shared.alarms, parcel.medium.name());
                match &result {
                    Ok(()) => alarms.clear(UNDELIVERED, medium),
                    Err(why) => alarms.raise(UNDELIVERED, medium, why.clone()),
                }
                self.alerting.centre().handle_sent(now(), &parcel, &result);
            }
            Work::Stop => self.is_stopped = true,
        }
    }
}

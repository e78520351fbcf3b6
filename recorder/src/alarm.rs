//! What the recorder tells the server: alarms, and recordings as they are sealed.

use std::collections::BTreeMap;

use crossbeam::channel::{self, Receiver, Sender};
use parking_lot::Mutex;
use serde::Serialize;

use crate::Summary;
use crate::metrics::Counter;

const MAX_EVENTS: usize = 4096;
/// A ruined disk would raise an alarm for each recording on it. `verify` names them all.
const MAX_ALARMS_OF_A_NAME: usize = 32;

/// A condition that needs a person.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Alarm {
    /// The kind of condition, such as `lane_down`.
    pub name: &'static str,
    /// What it is about: a lane, or a recording's id.
    pub subject: String,
    /// The cause and the remedy.
    pub message: String,
}

/// Something that happened.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum RecorderEvent {
    /// A recording is sealed and synced, and can be listed.
    Sealed(Box<Summary>),
    /// A condition began.
    AlarmRaised(Alarm),
    /// A condition ended.
    AlarmCleared(Alarm),
}

/// The alarms that stand, and the queue of events.
pub(crate) struct Board {
    alarms: Mutex<BTreeMap<(&'static str, String), Alarm>>,
    sender: Mutex<Option<Sender<RecorderEvent>>>,
    pub(crate) receiver: Receiver<RecorderEvent>,
    pub(crate) events_dropped: Counter,
}

impl Board {
    pub(crate) fn new() -> Self {
        let (sender, receiver) = channel::bounded(MAX_EVENTS);
        Self {
            alarms: Mutex::default(),
            sender: Mutex::new(Some(sender)),
            receiver,
            events_dropped: Counter::default(),
        }
    }

    /// Raises the alarm if there is a `message`, and clears it if not. Only a change makes an event.
    pub(crate) fn set(&self, name: &'static str, subject: &str, message: Option<String>) {
        let mut alarms = self.alarms.lock();
        let key = (name, subject.to_owned());
        match message {
            None => alarms.remove(&key).into_iter().for_each(|alarm| self.send(RecorderEvent::AlarmCleared(alarm))),
            Some(message) => {
                if let Some(standing) = alarms.get_mut(&key) {
                    standing.message = message;
                } else if alarms.keys().filter(|(other, _)| *other == name).count() < MAX_ALARMS_OF_A_NAME {
                    let alarm = Alarm { name, subject: subject.to_owned(), message };
                    self.send(RecorderEvent::AlarmRaised(alarm.clone()));
                    alarms.insert(key, alarm);
                }
            }
        }
    }

    pub(crate) fn alarms(&self) -> Vec<Alarm> {
        self.alarms.lock().values().cloned().collect()
    }

    pub(crate) fn send(&self, event: RecorderEvent) {
        if self.sender.lock().as_ref().is_some_and(|sender| sender.try_send(event).is_err()) {
            self.events_dropped.add(1);
        }
    }

    /// Disconnects the receivers.
    pub(crate) fn close(&self) {
        self.sender.lock().take();
    }
}

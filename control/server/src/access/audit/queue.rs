//! The server's way into the audit log. Entries that come together share one commit.
//!
//! Evidence is handed out only once the entry that says so is on disk. Calls are controlled without waiting for any
//! disk, and their entries wait in memory while the log cannot be written.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use tokio::time::{sleep, timeout};

use super::{Actor, Deed, Log};
use crate::access::Denial;
use crate::alarms::Alarms;

const ALARM: &str = "audit_down";
const MAX_WAITING: usize = 20_000;
/// How long entries that nobody waits for may gather.
const GATHERING: Duration = Duration::from_millis(250);
const PATIENCE: Duration = Duration::from_secs(8);
const RETRY: Duration = Duration::from_secs(1);

#[derive(Default)]
struct Waiting {
    deeds: Vec<Deed>,
    /// How many have ever been queued.
    queued: u64,
    dropped: u64,
}

#[derive(Clone, Default)]
struct Progress {
    written: u64,
    failure: Option<String>,
}

#[derive(Default)]
pub(crate) struct Audit {
    waiting: Mutex<Waiting>,
    progress: watch::Sender<Progress>,
    has_work: Notify,
    is_awaited: Notify,
}

impl Audit {
    /// Queues an entry, and does not wait.
    pub(crate) fn note(&self, deed: Deed) {
        let mut waiting = self.waiting.lock();
        if waiting.deeds.len() < MAX_WAITING {
            waiting.deeds.push(deed);
            waiting.queued += 1;
        } else {
            waiting.dropped += 1;
        }
        self.wake();
    }

    /// Queues all of `deeds` or none, for what must not happen without its entry.
    pub(crate) fn enter(&self, deeds: Vec<Deed>) -> Result<(), Denial> {
        self.ready()?;
        let mut waiting = self.waiting.lock();
        if waiting.deeds.len() + deeds.len() > MAX_WAITING {
            let why = "too many entries are waiting for the audit log, so this is refused; try again shortly";
            return Err(Denial::Unavailable(why.into()));
        }
        waiting.queued += deeds.len() as u64;
        waiting.deeds.extend(deeds);
        self.wake();
        Ok(())
    }

    pub(in crate::access) fn wake(&self) {
        self.has_work.notify_one();
    }

    /// Fails while the log cannot be written.
    pub(crate) fn ready(&self) -> Result<(), Denial> {
        let refuse = |cause: &String| {
            Denial::Unavailable(format!("this cannot go into the audit log, so it is refused: {cause}"))
        };
        self.progress.borrow().failure.as_ref().map(refuse).map_or(Ok(()), Err)
    }

    /// Waits until all that is queued is on disk.
    pub(crate) async fn flush(&self) -> Result<(), Denial> {
        let (ticket, mut progress) = (self.waiting.lock().queued, self.progress.subscribe());
        self.is_awaited.notify_one();
        let _ = progress.wait_for(|progress| progress.written >= ticket || progress.failure.is_some()).await;
        self.ready()
    }

    /// Writes what is queued, for as long as the process runs. `written` is called after each commit.
    pub(in crate::access) async fn write(self: Arc<Self>, log: Log, alarms: Arc<Alarms>, written: impl Fn()) {
        let fail = |cause: String| {
            alarms.raise(
                ALARM,
                "audit",
                format!("the audit log cannot be written, so only the admin token opens recordings: {cause}"),
            );
            self.progress.send_modify(|progress| progress.failure = Some(cause));
        };
        loop {
            self.has_work.notified().await;
            let _ = timeout(GATHERING, self.is_awaited.notified()).await;
            let ((deeds, queued), mut tried) = (self.take(), None);
            loop {
                let mut append = std::pin::pin!(log.append_once(&deeds, &mut tried));
                // A write that hangs is seen to its end, or its entries might go in twice.
                let outcome = match timeout(PATIENCE, &mut append).await {
                    Ok(outcome) => outcome,
                    Err(_) => {
                        fail("its disk or database does not answer".into());
                        append.await
                    }
                };
                match outcome {
                    Ok(()) => break,
                    Err(denial) => fail(denial.to_string()),
                }
                sleep(RETRY).await;
            }
            alarms.clear(ALARM, "audit");
            self.progress.send_replace(Progress { written: queued, failure: None });
            written();
        }
    }

    fn take(&self) -> (Vec<Deed>, u64) {
        let mut waiting = self.waiting.lock();
        let (mut deeds, dropped) = (std::mem::take(&mut waiting.deeds), std::mem::take(&mut waiting.dropped));
        if dropped > 0 {
            let detail = format!("{dropped} entries were lost while the audit log could not be written");
            deeds.push(Actor::server().did("recovery", "", &detail));
        }
        (deeds, waiting.queued)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_export_whose_entries_have_no_room_is_refused_and_not_dropped() {
        let (audit, deed) = (Audit::default(), Actor::server().did("export", "", ""));
        (1..MAX_WAITING).for_each(|_| audit.note(deed.clone()));
        assert!(matches!(audit.enter(vec![deed.clone(); 2]), Err(Denial::Unavailable(_))));
        assert!(audit.enter(vec![deed.clone()]).is_ok() && audit.enter(vec![deed.clone()]).is_err());
        assert_eq!(audit.take().0.len(), MAX_WAITING);
        assert!(audit.enter(vec![deed]).is_ok());
    }
}

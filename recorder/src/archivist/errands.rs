//! What the archivist does while no call waits to be sealed: merging copies, and serving imports.

use std::time::{Duration, Instant};

use super::{Archivist, BATCH, CHECK_INTERVAL, IMPORT_INTERVAL, inbox};
use crate::evidence::{Link, ledger};
use crate::lane::Store;

/// How long merging goes on before the calls that have ended meanwhile are sealed.
const MERGE_TURN: Duration = Duration::from_millis(500);

impl Archivist {
    pub(super) fn reconcile(&mut self) {
        if self.due.is_empty() && !self.suspects.is_empty() && self.clerks.joined().next().is_some() {
            let ids: Vec<_> = std::iter::from_fn(|| self.suspects.pop_first()).take(BATCH).collect();
            if let Err(error) = self.with_sealer(|sealer| sealer.reconcile(&ids, Some(Instant::now() + MERGE_TURN))) {
                tracing::warn!("merging {} recordings with their copies is put off: {error}", ids.len());
                self.suspects.extend(ids);
            }
        }
    }

    /// A crash may have come between sealing a batch and merging it.
    pub(super) fn suspect_last_batch(&mut self, head: Link) {
        let from = head.sequence.saturating_sub(2 * BATCH as u64 - 1);
        let read = move |store: &mut Store| Ok(ledger::read(store.layout(), head.chain, from, 2 * BATCH).ok());
        let links = self.clerks.ask_all(read).into_iter().flatten().flatten().flatten().flatten();
        self.suspects.extend(links.map(|link| link.id));
    }

    /// Does one ticket, so that calls are sealed in between.
    pub(super) fn serve_inbox(&mut self) {
        if Instant::now() < self.next_inbox {
            return;
        }
        let (ticket, is_in_use) = inbox::look(&self.clerks);
        let mut pause = if is_in_use || self.shared.options.is_for_import { IMPORT_INTERVAL } else { CHECK_INTERVAL };
        if let Some(name) = ticket {
            pause = match self.with_sealer(|sealer| sealer.serve(name)) {
                Ok(true) => Duration::ZERO,
                Ok(false) | Err(_) => CHECK_INTERVAL,
            };
        }
        self.next_inbox = Instant::now() + pause;
    }
}

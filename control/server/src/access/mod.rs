//! Who may do what, and the record of what they did.

mod accounts;
mod audit;
mod books;
pub(crate) mod database;
mod denial;
mod directory;
pub(crate) mod folder;
pub(crate) mod format;
mod limiter;
mod passwords;
mod rights;
mod sessions;

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::watch;
use tokio::time::timeout;

pub(crate) use self::accounts::{Account, Kind};
use self::audit::Audit;
pub(crate) use self::audit::{ACTIONS, Actor, Checked, Deed, Entry, Filter};
pub(crate) use self::books::{Books, backup};
pub(crate) use self::denial::Denial;
use self::directory::Directory;
use self::limiter::Limiter;
pub(crate) use self::rights::{Grant, Principal, Right, Role, Roles, Via};
pub(crate) use self::sessions::Attempt;
use crate::engine::Shared;
use crate::token::Token;

/// How often the copies take up what commands and other instances have written.
const COPYING: Duration = Duration::from_secs(5);
/// The least time between two updates of a copy.
const BREATHER: Duration = Duration::from_millis(200);
/// How long after the start a lane is waited for, which may hold what the database has lost.
const SETTLING: Duration = Duration::from_secs(3);
/// How long a token that is known waits for the database, and how long after a failure it does not ask.
const TOKEN_PATIENCE: Duration = Duration::from_secs(1);
const TOKEN_RESPITE: Duration = Duration::from_secs(5);

/// The tokens that were good when last used, by their hashes. They go on working while the database is away, so that
/// call control does not depend on a disk.
#[derive(Default)]
struct KnownTokens {
    principals: HashMap<String, (String, Principal)>,
    failed_at: Option<Instant>,
}

/// The running server's door.
pub(crate) struct Access {
    pub(crate) books: Books,
    pub(crate) audit: Arc<Audit>,
    admin_token: Token,
    directory: Option<Directory>,
    session_hours: u32,
    limiter: Mutex<Limiter>,
    tokens: Mutex<KnownTokens>,
    /// Tells the copies that there is something new.
    changed: watch::Sender<()>,
    /// How many lanes have been looked at since the start.
    lanes_seen: watch::Sender<usize>,
    started: Instant,
}

impl Access {
    /// Does not wait for the database, so a dead disk does not keep the server from starting.
    pub(crate) fn start(shared: &Shared) -> anyhow::Result<Arc<Self>> {
        let settings = &shared.settings;
        let (data, mirror, config) = (settings.data.as_path(), settings.mirror.as_deref(), &settings.access);
        let access = Arc::new(Self {
            books: Books::new((data, mirror), settings.archive.database.as_deref(), &settings.node, config.roles())?,
            audit: Arc::default(),
            admin_token: Token::establish(&[Some(data), mirror].into_iter().flatten().collect::<Vec<&Path>>())?,
            directory: config.ldap.as_ref().map(Directory::new).transpose()?,
            session_hours: config.session_hours,
            limiter: Mutex::default(),
            tokens: Mutex::default(),
            changed: watch::Sender::new(()),
            lanes_seen: watch::Sender::new(0),
            started: Instant::now(),
        });
        for lane in 0..access.books.folders.len() {
            tokio::spawn(access.clone().keep_copy(lane));
        }
        let (writer, alarms, log) = (access.clone(), shared.alarms.clone(), access.books.log.clone());
        tokio::spawn(async move {
            writer.settled().await;
            writer.audit.clone().write(writer.books.log.clone(), alarms, || writer.changed.send_replace(())).await;
        });
        shared.metrics.register(move |out| {
            out.add("audit_entries_total", "The number of the audit log's newest entry", None, log.len());
        });
        Ok(access)
    }

    /// Writes what is queued for the audit log, and copies it.
    pub(crate) async fn stop(&self) {
        let copies = self.books.folders.iter().map(|folder| self.books.update_copy(folder));
        let finish = async {
            if self.audit.flush().await.is_ok() {
                futures_util::future::join_all(copies).await;
            }
        };
        let _ = timeout(SETTLING, finish).await;
    }

    async fn keep_copy(self: Arc<Self>, lane: usize) {
        let (folder, mut changed) = (&self.books.folders[lane], self.changed.subscribe());
        let (mut is_first, mut is_failing) = (true, false);
        loop {
            let updated = self.books.update_copy(folder).await;
            if let (Err(error), false) = (&updated, std::mem::replace(&mut is_failing, updated.is_err())) {
                tracing::warn!(
                    "the users and the audit log are not being copied to {}: {error}",
                    folder.path.display()
                );
            }
            if let Ok(recovered) = updated {
                recovered.accounts.into_iter().for_each(|deed| self.audit.note(deed));
                if recovered.log {
                    self.audit.wake();
                }
            }
            if std::mem::take(&mut is_first) {
                self.lanes_seen.send_modify(|seen| *seen += 1);
            }
            tokio::time::sleep(BREATHER).await;
            let _ = timeout(COPYING, changed.changed()).await;
        }
    }

    async fn settled(&self) {
        let mut seen = self.lanes_seen.subscribe();
        let all = seen.wait_for(|seen| *seen == self.books.folders.len());
        let _ = timeout(SETTLING.saturating_sub(self.started.elapsed()), all).await;
    }

    pub(crate) fn has_directory(&self) -> bool {
        self.directory.is_some()
    }

    pub(crate) fn principal(&self, account: &Account) -> Principal {
        let via = if account.kind == Kind::User { Via::Password } else { Via::Token };
        let principal = self.books.accounts.roles.principal(&account.name, via, &account.grant);
        Principal { must_change_password: account.must_change_password, ..principal }
    }

    fn owner(&self, token: &str) -> Option<Principal> {
        let grant = Grant { role: "admin".into(), ..Grant::default() };
        let principal = || self.books.accounts.roles.principal(accounts::ADMIN_TOKEN, Via::AdminToken, &grant);
        self.admin_token.is(token).then(principal)
    }

    /// Whose token this is.
    pub(crate) async fn of_token(&self, token: &str) -> Result<Option<Principal>, Denial> {
        let owner = self.owner(token);
        if owner.is_some() || !token.starts_with(accounts::TOKEN_PREFIX) {
            return Ok(owner);
        }
        self.settled().await;
        let hash = accounts::digest(token);
        let (known, is_down) = {
            let tokens = self.tokens.lock();
            let known = tokens.principals.values().find(|(known, _)| *known == hash).map(|(_, known)| known.clone());
            (known, tokens.failed_at.is_some_and(|at| at.elapsed() < TOKEN_RESPITE))
        };
        let lookup = self.books.accounts.of_token(token);
        let account = match known {
            None => lookup.await?,
            known if is_down => return Ok(known),
            known => match timeout(TOKEN_PATIENCE, lookup).await {
                Ok(Ok(account)) => account,
                _ => {
                    self.tokens.lock().failed_at = Some(Instant::now());
                    return Ok(known);
                }
            },
        };
        let (principal, principals) =
            (account.map(|account| self.principal(&account)), &mut self.tokens.lock().principals);
        match &principal {
            Some(principal) => drop(principals.insert(principal.name.clone(), (hash, principal.clone()))),
            None => principals.retain(|_, (known, _)| *known != hash),
        }
        Ok(principal)
    }
}

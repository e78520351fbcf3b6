//! Signing in, staying in, and signing out.

use std::net::IpAddr;
use std::time::Instant;

use sqlx::Row;
use tocsin_recorder::UnixNanos;

use super::accounts::{Account, Kind, digest, fold};
use super::database::Value;
use super::directory::Verdict;
use super::limiter::Key;
use super::{Access, Actor, Denial, Grant, Principal, Via, passwords};

const MAX_SESSIONS_EACH: u32 = 50;
/// No directory has longer names, and the limiter keeps each.
const MAX_NAME: usize = 128;

/// Somebody who says who they are.
pub(crate) struct Attempt<'a> {
    pub(crate) name: &'a str,
    pub(crate) password: &'a str,
    pub(crate) address: IpAddr,
    /// What the browser was given at earlier sign-ins.
    pub(crate) marks: &'a [&'a str],
}

fn now_s() -> i64 {
    (UnixNanos::now().0 / 1_000_000_000) as i64
}

fn stored(grant: &Grant) -> Value {
    Value::Text(serde_json::to_string(grant).expect("a grant is plain data"))
}

impl Access {
    /// Makes `attempt` unless `keys` have failed too often. Only a wrong secret counts as failing.
    async fn limited<T>(&self, keys: &[Key], attempt: impl Future<Output = Result<T, Denial>>) -> Result<T, Denial> {
        self.limiter.lock().charge(keys, Instant::now()).map_err(|wait| Denial::TooOften(wait.as_secs() + 1))?;
        let outcome = attempt.await;
        if !matches!(outcome, Err(Denial::Wrong)) {
            self.limiter.lock().refund(keys);
        }
        outcome
    }

    /// By this a browser shows that it has signed in as `name` before.
    pub(crate) async fn mark(&self, name: &str) -> Result<String, Denial> {
        let key = blake3::derive_key("tocsin known browser", self.books.accounts.origin().await?.as_bytes());
        Ok(blake3::keyed_hash(&key, name.as_bytes()).to_hex()[..32].to_owned())
    }

    /// Checks a name and password. A local user goes before one of the same name in the directory.
    pub(crate) async fn identify(&self, attempt: Attempt<'_>) -> Result<Principal, Denial> {
        self.settled().await;
        let name: String = fold(attempt.name).chars().take(MAX_NAME).collect();
        let mark = digest(&self.mark(&name).await?);
        let keys = Key::all(&name, attempt.address, attempt.marks.iter().any(|known| digest(known) == mark));
        self.limited(&keys, self.verify(&name, &attempt)).await
    }

    async fn verify(&self, name: &str, attempt: &Attempt<'_>) -> Result<Principal, Denial> {
        let local = self.books.accounts.find(name).await?.filter(|(account, _)| account.kind == Kind::User);
        let (account, hash) = local.unzip();
        let is_right = passwords::matches(hash, attempt.password).await?;
        let (via, denial, why) = match (account, &self.directory) {
            (Some(account), _) if is_right && !account.disabled => return Ok(self.principal(&account)),
            (Some(_), _) => (Some(Via::Password), Denial::Wrong, if is_right { "disabled" } else { "wrong password" }),
            (None, None) => (None, Denial::Wrong, "unknown name"),
            (None, Some(directory)) => match directory.ask(name, Some(attempt.password)).await? {
                Verdict::Member(grant) => return Ok(self.books.accounts.roles.principal(name, Via::Ldap, &grant)),
                Verdict::NoRole => (Some(Via::Ldap), Denial::NoRole, "in no group"),
                Verdict::WrongPassword => (Some(Via::Ldap), Denial::Wrong, "wrong password"),
                Verdict::Unknown => (None, Denial::Wrong, "unknown name"),
            },
        };
        // A name that nobody has may be a password that was typed into the wrong field.
        let (who, via) = via.map_or(("", ""), |via| (name, via.name()));
        self.audit.note(Actor::new(who, via, &attempt.address.to_string()).did("sign_in_failed", "", why));
        Err(denial)
    }

    /// Whether there is nobody who could sign in.
    pub(crate) async fn is_new(&self) -> Result<bool, Denial> {
        self.settled().await;
        Ok(self.directory.is_none() && self.books.accounts.list().await?.iter().all(|one| one.kind != Kind::User))
    }

    /// Checks the admin token that is typed in to make the first user.
    pub(crate) async fn identify_owner(&self, token: &str, address: IpAddr) -> Result<Principal, Denial> {
        let keys = Key::all(super::accounts::ADMIN_TOKEN, address, false);
        self.limited(&keys, async { self.owner(token.trim()).ok_or(Denial::Wrong) }).await
    }

    /// Returns the key for the cookie. Only its hash is stored.
    pub(crate) async fn begin_session(&self, principal: &Principal) -> Result<String, Denial> {
        let (key, now, database) = (crate::random::hex::<32>(), now_s(), &self.books.accounts.database);
        let surplus = format!(
            "DELETE FROM access_sessions WHERE expires <= $1 OR (name = $2 AND hash NOT IN (
                SELECT hash FROM access_sessions WHERE name = $2 ORDER BY expires DESC LIMIT {MAX_SESSIONS_EACH}))"
        );
        database.rows(surplus, vec![now.into(), principal.name.as_str().into()]).await?;
        let grant = if principal.via == Via::Ldap { stored(&principal.grant) } else { "".into() };
        let expires = now + i64::from(self.session_hours) * 3600;
        let values = vec![Value::Text(digest(&key)), principal.name.as_str().into(), expires.into(), now.into(), grant];
        database.rows("INSERT INTO access_sessions VALUES ($1, $2, $3, $4, $5)", values).await.map(|_| key)
    }

    pub(crate) async fn end_session(&self, key: &str) -> Result<(), Denial> {
        let sql = "DELETE FROM access_sessions WHERE hash = $1";
        self.books.accounts.database.rows(sql, vec![Value::Text(digest(key))]).await.map(drop)
    }

    /// Who is signed in with `key`, with the rights that they have now.
    pub(crate) async fn of_session(&self, key: &str) -> Result<Option<Principal>, Denial> {
        let sql = "SELECT s.name, s.checked, s.directory_grant, COALESCE(a.account, '') AS account
            FROM access_sessions s LEFT JOIN access_accounts a ON a.name = s.name WHERE s.hash = $1 AND s.expires > $2";
        let rows = self.books.accounts.database.rows(sql, vec![Value::Text(digest(key)), now_s().into()]).await?;
        let Some(row) = rows.first() else { return Ok(None) };
        let local = Account::read(row).filter(|account| account.kind == Kind::User);
        let (Ok(name), Ok(checked), Ok(grant)) =
            (row.try_get::<String, _>(0), row.try_get::<i64, _>(1), row.try_get::<String, _>(2))
        else {
            return Ok(None);
        };
        match (local, serde_json::from_str(&grant)) {
            (Some(account), _) if grant.is_empty() && !account.disabled => Ok(Some(self.principal(&account))),
            (None, Ok(grant)) => self.of_directory_session(key, &name, checked, grant).await,
            _ => Ok(None),
        }
    }

    async fn of_directory_session(
        &self,
        key: &str,
        name: &str,
        checked: i64,
        mut grant: Grant,
    ) -> Result<Option<Principal>, Denial> {
        let Some(directory) = &self.directory else { return Ok(None) };
        if now_s() - checked >= directory.config.recheck_s.into() {
            match directory.ask(name, None).await {
                Ok(Verdict::Member(now)) => grant = now,
                Ok(_) => return self.end_session(key).await.map(|()| None),
                // An outage of the directory does not sign out a whole shift.
                Err(_) => {}
            }
            let sql = "UPDATE access_sessions SET checked = $2, directory_grant = $3 WHERE hash = $1";
            self.books
                .accounts
                .database
                .rows(sql, vec![Value::Text(digest(key)), now_s().into(), stored(&grant)])
                .await?;
        }
        Ok(Some(self.books.accounts.roles.principal(name, Via::Ldap, &grant)))
    }
}

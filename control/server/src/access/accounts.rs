//! Local users and API tokens.

use serde::{Deserialize, Serialize};
use sqlx::Row;
use sqlx::any::AnyRow;
use tocsin_recorder::{UnixNanos, if_found};

use super::database::{Database, Place, Value};
use super::folder::{Folder, on_thread};
use super::format::{FORMAT, expect_known_json};
use super::{Denial, Grant, Roles, passwords};

const SCHEMA: &str = "
    CREATE TABLE IF NOT EXISTS access_facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE IF NOT EXISTS access_accounts (name TEXT PRIMARY KEY, secret TEXT NOT NULL, account TEXT NOT NULL);
    CREATE INDEX IF NOT EXISTS access_accounts_by_secret ON access_accounts (secret);
    CREATE TABLE IF NOT EXISTS access_sessions (
        hash TEXT PRIMARY KEY, name TEXT NOT NULL, expires BIGINT NOT NULL, checked BIGINT NOT NULL,
        directory_grant TEXT NOT NULL);";
const COPY: &str = "users.json";
pub(super) const TOKEN_PREFIX: &str = "tocsin_";
/// The name under which `TOCSIN_ADMIN_TOKEN` acts.
pub(super) const ADMIN_TOKEN: &str = "admin-token";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Kind {
    User,
    Token,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Account {
    pub(crate) name: String,
    pub(crate) kind: Kind,
    #[serde(flatten)]
    pub(crate) grant: Grant,
    pub(crate) disabled: bool,
    pub(crate) must_change_password: bool,
    pub(crate) created_at: String,
}

impl Account {
    pub(super) fn read(row: &AnyRow) -> Option<Self> {
        serde_json::from_str(&row.try_get::<String, _>("account").ok()?).ok()
    }

    fn json(&self) -> Value {
        Value::Text(serde_json::to_string(self).expect("an account is plain data"))
    }

    /// What it may do, for the audit log.
    pub(crate) fn describe(&self, roles: &Roles) -> String {
        let kind = if self.kind == Kind::User { "user" } else { "token" };
        let role = [vec![self.grant.role.as_str()], self.grant.extras()].concat().join(" + ");
        let state = if self.disabled { ", disabled" } else { "" };
        format!("{kind}, {role}, {}{state}", roles.completed(&self.grant).scope())
    }
}

/// What each lane keeps.
#[derive(Serialize, Deserialize)]
struct Copy {
    format: i64,
    /// Which database it was made from.
    origin: String,
    /// Each with the hash of its password or token.
    accounts: Vec<(Account, String)>,
}

/// Names are compared without regard to case, or to spaces around them.
pub(super) fn fold(name: &str) -> String {
    name.trim().to_lowercase().replace('\0', "\u{fffd}")
}

/// A token or a session's key is long and random, so a fast hash hides it.
pub(super) fn digest(secret: &str) -> String {
    blake3::hash(secret.as_bytes()).to_string()
}

#[derive(Clone)]
pub(crate) struct Accounts {
    pub(super) database: Database,
    pub(crate) roles: Roles,
}

impl Accounts {
    pub(super) fn new(place: Place, roles: Roles) -> Self {
        Self { database: Database::new(place, SCHEMA), roles }
    }

    /// Each with its secret's hash, by name.
    async fn select(&self, condition: &str, values: Vec<Value>) -> Result<Vec<(Account, String)>, Denial> {
        let sql = format!("SELECT account, secret FROM access_accounts {condition} ORDER BY name");
        let rows = self.database.rows(sql, values).await?;
        Ok(rows.iter().filter_map(|row| Some((Account::read(row)?, row.try_get("secret").ok()?))).collect())
    }

    pub(crate) async fn list(&self) -> Result<Vec<Account>, Denial> {
        Ok(self.select("", Vec::new()).await?.into_iter().map(|(account, _)| account).collect())
    }

    pub(super) async fn find(&self, name: &str) -> Result<Option<(Account, String)>, Denial> {
        Ok(self.select("WHERE name = $1", vec![Value::Text(fold(name))]).await?.pop())
    }

    pub(crate) async fn get(&self, name: &str) -> Result<Account, Denial> {
        self.find(name).await?.map(|(account, _)| account).ok_or_else(|| Denial::Unknown(name.to_owned()))
    }

    pub(super) async fn of_token(&self, token: &str) -> Result<Option<Account>, Denial> {
        let found = self.select("WHERE secret = $1", vec![Value::Text(digest(token))]).await?.pop();
        Ok(found.map(|(account, _)| account).filter(|account| account.kind == Kind::Token && !account.disabled))
    }

    /// Gives `account` a secret. Returns what to store, and the secret if it was made up here.
    async fn secret(account: &mut Account, password: Option<&str>) -> Result<(String, Option<String>), Denial> {
        match (account.kind, password) {
            (Kind::Token, None) => {
                let token = format!("{TOKEN_PREFIX}{}", crate::random::hex::<32>());
                Ok((digest(&token), Some(token)))
            }
            (Kind::Token, Some(_)) => Err(Denial::Invalid(format!("{} is a token, and has no password", account.name))),
            (Kind::User, _) => {
                account.must_change_password = password.is_none();
                let secret = password.map_or_else(passwords::make_up, str::to_owned);
                Ok((passwords::hash(&account.name, &secret).await?, password.is_none().then_some(secret)))
            }
        }
    }

    /// Without a password, one is made up and returned, as a token is.
    pub(crate) async fn add(
        &self,
        (kind, name): (Kind, &str),
        grant: Grant,
        password: Option<&str>,
    ) -> Result<(Account, Option<String>), Denial> {
        let name = fold(name);
        let is_fit = |letter: char| letter.is_alphanumeric() || "._-@".contains(letter);
        if name.chars().count() > 64 || !name.starts_with(char::is_alphanumeric) || !name.chars().all(is_fit) {
            return Err(Denial::Invalid("a name has 1 to 64 letters, digits and . _ - @, and no spaces".into()));
        }
        self.roles.check(&grant)?;
        let created_at = UnixNanos::now().to_string();
        let mut account = Account { name, kind, grant, disabled: false, must_change_password: false, created_at };
        let (stored, shown) = Self::secret(&mut account, password).await?;
        if account.name == ADMIN_TOKEN || !self.insert(&account, &stored).await? {
            return Err(Denial::Invalid(format!("the name {} is taken; choose another", account.name)));
        }
        Ok((account, shown))
    }

    async fn insert(&self, account: &Account, secret: &str) -> Result<bool, Denial> {
        let sql = "INSERT INTO access_accounts VALUES ($1, $2, $3) ON CONFLICT DO NOTHING RETURNING name";
        let values = vec![account.name.as_str().into(), secret.into(), account.json()];
        Ok(!self.database.rows(sql, values).await?.is_empty())
    }

    /// Stores a new grant or state. It holds from the account's next request.
    pub(crate) async fn change(&self, account: &Account) -> Result<(), Denial> {
        self.roles.check(&account.grant)?;
        let sql = "UPDATE access_accounts SET account = $2 WHERE name = $1";
        self.database.rows(sql, vec![account.name.as_str().into(), account.json()]).await?;
        if account.disabled { self.sign_out_everywhere(&account.name).await } else { Ok(()) }
    }

    /// Replaces the password or token, and ends the account's sessions. Returns the secret if it was made up.
    pub(crate) async fn reset(&self, name: &str, password: Option<&str>) -> Result<(Account, Option<String>), Denial> {
        let mut account = self.get(name).await?;
        let (stored, shown) = Self::secret(&mut account, password).await?;
        let sql = "UPDATE access_accounts SET secret = $2, account = $3 WHERE name = $1";
        self.database.rows(sql, vec![account.name.as_str().into(), Value::Text(stored), account.json()]).await?;
        self.sign_out_everywhere(&account.name).await.map(|()| (account, shown))
    }

    pub(crate) async fn remove(&self, name: &str) -> Result<Account, Denial> {
        let account = self.get(name).await?;
        self.database.rows("DELETE FROM access_accounts WHERE name = $1", vec![account.name.as_str().into()]).await?;
        self.sign_out_everywhere(&account.name).await.map(|()| account)
    }

    async fn sign_out_everywhere(&self, name: &str) -> Result<(), Denial> {
        self.database.rows("DELETE FROM access_sessions WHERE name = $1", vec![name.into()]).await.map(drop)
    }

    /// A secret that is made with the database, and tells it from any other.
    pub(super) async fn origin(&self) -> Result<String, Denial> {
        loop {
            let rows = self.database.rows("SELECT value FROM access_facts WHERE name = 'origin'", Vec::new()).await?;
            if let Some(row) = rows.first() {
                return row.try_get(0).map_err(|error| self.database.failure(error));
            }
            let sql = "INSERT INTO access_facts VALUES ('origin', $1) ON CONFLICT DO NOTHING";
            self.database.rows(sql, vec![Value::Text(crate::random::hex::<32>())]).await?;
        }
    }

    /// Brings the copy in `folder` up to date. If it is of a database that was lost, its accounts are first put
    /// back, and counted.
    pub(super) async fn copy_to(&self, folder: &Folder) -> anyhow::Result<usize> {
        let path = folder.path.join(COPY);
        let before = on_thread(move || if_found(std::fs::read(path))).await?;
        before.as_deref().map_or(Ok(()), expect_known_json)?;
        let mut restored = 0;
        match before.as_deref().map(serde_json::from_slice::<Copy>) {
            Some(Ok(copy)) if copy.origin != self.origin().await? => {
                for (account, secret) in &copy.accounts {
                    restored += usize::from(self.insert(account, secret).await?);
                }
            }
            Some(Err(_)) => {
                let (folder, damaged) = (folder.clone(), before.clone().unwrap_or_default());
                on_thread(move || folder.replace(&format!("{COPY}.damaged"), &damaged)).await?;
            }
            _ => {}
        }
        self.write_copy(folder, before).await.map(|()| restored)
    }

    /// Writes the copy, unless `before` is what it would write.
    pub(super) async fn write_copy(&self, folder: &Folder, before: Option<Vec<u8>>) -> anyhow::Result<()> {
        let copy = Copy { format: FORMAT, origin: self.origin().await?, accounts: self.select("", Vec::new()).await? };
        let (now, folder) = (serde_json::to_vec_pretty(&copy)?, folder.clone());
        if before.as_ref() != Some(&now) {
            on_thread(move || folder.replace(COPY, &now)).await?;
        }
        Ok(())
    }
}

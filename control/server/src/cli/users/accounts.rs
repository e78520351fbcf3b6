//! The commands on users and tokens.

use std::io::{self, BufRead, IsTerminal, Read, Write};
use std::num::NonZeroU32;

use anyhow::{Context, ensure};
use rustix::termios::{LocalModes, OptionalActions, tcgetattr, tcsetattr};
use serde_json::json;

use super::{Place, operator};
use crate::access::{Account, Books, Grant, Kind};
use crate::cli::recordings::printable;

#[derive(clap::Args)]
struct Scope {
    /// Only the calls that this user took, for this long after they began [default: as the role says]
    #[arg(long, value_name = "HOURS")]
    own_calls_hours: Option<NonZeroU32>,
    /// What recordings call this agent [default: the user's name]
    #[arg(long, value_name = "NAME")]
    agent: Option<String>,
    /// Only the calls of these regions [default: all]
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    region: Vec<String>,
    /// Only the calls of these services [default: all]
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    service: Vec<String>,
    /// Only the alerts of this tenant [default: all]
    #[arg(long, value_name = "NAME")]
    tenant: Option<String>,
    /// May export, whatever the role says
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    export: Option<bool>,
    /// May see masked numbers, whatever the role says
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    unmask: Option<bool>,
}

impl Scope {
    fn applied(self, grant: Grant) -> Grant {
        let list = |given: Vec<String>, before| {
            if given.is_empty() { before } else { given.iter().map(|name| name.trim().to_owned()).collect() }
        };
        Grant {
            role: grant.role,
            agent: self.agent.or(grant.agent),
            own_calls_hours: self.own_calls_hours.or(grant.own_calls_hours),
            regions: list(self.region, grant.regions),
            services: list(self.service, grant.services),
            tenant: self.tenant.or(grant.tenant),
            export: self.export.unwrap_or(grant.export),
            unmask: self.unmask.unwrap_or(grant.unmask),
        }
    }
}

#[derive(clap::Args)]
pub(super) struct Named {
    /// The name of the user or token
    name: String,
    #[command(flatten)]
    place: Place,
}

#[derive(clap::Args)]
pub(super) struct AddToken {
    /// agent, supervisor, archivist, auditor, controller, dispatcher, node, admin, or one from the config
    #[arg(long)]
    role: String,
    #[command(flatten)]
    scope: Scope,
    #[command(flatten)]
    named: Named,
}

#[derive(clap::Args)]
pub(super) struct Add {
    /// Read the password from standard input, or ask for it at a terminal
    #[arg(long)]
    password_stdin: bool,
    #[command(flatten)]
    account: AddToken,
}

#[derive(clap::Args)]
pub(super) struct Set {
    /// Its new role
    #[arg(long)]
    role: Option<String>,
    /// Forget the scope that it had
    #[arg(long)]
    all_calls: bool,
    /// Shut it out, but keep it
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    disabled: Option<bool>,
    #[command(flatten)]
    scope: Scope,
    #[command(flatten)]
    named: Named,
}

#[derive(clap::Args)]
pub(super) struct Reset {
    /// Read the password from standard input, or ask for it at a terminal
    #[arg(long)]
    password_stdin: bool,
    #[command(flatten)]
    named: Named,
}

fn read_line() -> anyhow::Result<String> {
    let mut line = String::new();
    io::stdin()
        .lock()
        .take(4096)
        .read_line(&mut line)
        .context("cannot read a password in UTF-8 from standard input")?;
    Ok(line.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']).to_owned())
}

fn read_password() -> anyhow::Result<String> {
    if !io::stdin().is_terminal() {
        return read_line();
    }
    let before = tcgetattr(io::stdin())?;
    let mut silent = before.clone();
    silent.local_modes = (silent.local_modes - LocalModes::ECHO) | LocalModes::ECHONL;
    tcsetattr(io::stdin(), OptionalActions::Now, &silent)?;
    let [first, second] = ["Password: ", "Again: "].map(|prompt| {
        eprint!("{prompt}");
        read_line()
    });
    tcsetattr(io::stdin(), OptionalActions::Now, &before)?;
    let password = first?;
    ensure!(password == second?, "the two passwords differ; nothing was changed");
    Ok(password)
}

/// Logs a change and tells of it. A secret goes to standard output alone, so that a script can take it.
async fn report(
    (books, json): (Books, bool),
    (action, said): (&'static str, &str),
    (account, secret): (Account, Option<String>),
) -> anyhow::Result<()> {
    let words = account.describe(&books.accounts.roles);
    let logged = books.record(operator().did(action, &account.name, &words)).await;
    let is_token = account.kind == Kind::Token;
    if json {
        let mut object = json!(account);
        secret.into_iter().for_each(|secret| object[if is_token { "token" } else { "password" }] = secret.into());
        writeln!(io::stdout(), "{object}")?;
    } else {
        eprintln!("{said} {}: {}", account.name, printable(&words));
        if let Some(secret) = secret {
            eprintln!("{}, shown only now:", if is_token { "The token" } else { "The password for the first sign-in" });
            writeln!(io::stdout(), "{secret}")?;
        }
    }
    logged.context("the change is made, but is not in the audit log")
}

impl AddToken {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        self.add(Kind::Token, None).await
    }

    async fn add(self, kind: Kind, password: Option<&str>) -> anyhow::Result<()> {
        let (grant, opened) = (Grant { role: self.role, ..Grant::default() }, self.named.place.open(true).await?);
        let added = opened.0.accounts.add((kind, &self.named.name), self.scope.applied(grant), password).await?;
        report(opened, ("account_added", "Added"), added).await
    }
}

impl Add {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        self.account.add(Kind::User, self.password_stdin.then(read_password).transpose()?.as_deref()).await
    }
}

impl Set {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let opened = self.named.place.open(false).await?;
        let mut account = opened.0.accounts.get(&self.named.name).await?;
        let mut grant = Grant { role: self.role.unwrap_or(account.grant.role.clone()), ..account.grant };
        if self.all_calls {
            (grant.own_calls_hours, grant.regions, grant.services, grant.tenant) = Default::default();
        }
        (account.grant, account.disabled) = (self.scope.applied(grant), self.disabled.unwrap_or(account.disabled));
        opened.0.accounts.change(&account).await?;
        report(opened, ("account_changed", "Changed"), (account, None)).await
    }
}

impl Reset {
    pub(super) async fn run(self) -> anyhow::Result<()> {
        let opened = self.named.place.open(false).await?;
        let password = self.password_stdin.then(read_password).transpose()?;
        let reset = opened.0.accounts.reset(&self.named.name, password.as_deref()).await?;
        report(opened, ("account_reset", "Reset"), reset).await
    }
}

impl Named {
    pub(super) async fn remove(self) -> anyhow::Result<()> {
        let opened = self.place.open(false).await?;
        let removed = opened.0.accounts.remove(&self.name).await?;
        report(opened, ("account_removed", "Removed"), (removed, None)).await
    }
}

pub(super) async fn list(place: Place) -> anyhow::Result<()> {
    let (books, json) = place.open(false).await?;
    let accounts = books.accounts.list().await?;
    if accounts.is_empty() && !json {
        eprintln!("There are no users or tokens; `tocsin users add NAME --role admin` makes the first.");
    }
    let width = accounts.iter().map(|account| account.name.chars().count()).max().unwrap_or(0);
    accounts.iter().try_for_each(|account| match json {
        true => writeln!(io::stdout(), "{}", json!(account)),
        false => {
            writeln!(io::stdout(), "{:<width$}  {}", account.name, printable(&account.describe(&books.accounts.roles)))
        }
    })?;
    Ok(())
}

pub(super) fn roles(place: Place) -> anyhow::Result<()> {
    for (name, role) in place.store.resolve()?.access.roles().all() {
        if place.json {
            writeln!(
                io::stdout(),
                "{}",
                json!({"name": name, "rights": role.rights, "own_calls_hours": role.own_calls_hours})
            )?;
        } else {
            writeln!(io::stdout(), "{name:<12} {}", role.describe())?;
        }
    }
    Ok(())
}

//! Lets a tenant's admin give a subscriber a password for the pages.

use tocsin_alerting::Refusal;

use crate::access::{Account, Grant, Kind};
use crate::http::{Api, Caller, Problem};

const ROLE: &str = "alert-user";
/// Accounts that a tenant may have beyond one for each subscriber.
const SPARE: usize = 100;

/// What the names of the users that a tenant makes end in, so that it takes no name of another's or of the directory's.
pub(super) fn suffix(tenant: &str) -> String {
    format!("@{}", tenant.to_lowercase().replace(|letter: char| !letter.is_alphanumeric(), "-"))
}

/// Makes the subscriber's user, or gives it a new password. Returns its name, and the password for the first sign-in.
pub(super) async fn make(
    api: &Api,
    caller: &Caller,
    tenant: &str,
    subscriber: &str,
) -> Result<(String, String), Problem> {
    let (catalog, accounts, suffix) = (api.alerting.catalog(), &api.access.books.accounts, suffix(tenant));
    let subscribers = &catalog.tenant(tenant)?.subscribers;
    let Some(user) = subscribers.get(subscriber).map(|one| &one.user).filter(|user| user.ends_with(&suffix)) else {
        return Err(Refusal::Invalid(format!("first save, under \"Signs in as\", a name that ends in {suffix}")).into());
    };
    let grant = Grant { role: ROLE.into(), tenant: Some(tenant.to_owned()), ..Grant::default() };
    let is_its = |account: &Account| account.kind == Kind::User && account.grant == grant;
    let own: Vec<Account> = accounts.list().await?.into_iter().filter(is_its).collect();
    let (action, (account, password)) = if own.iter().any(|account| account.name == *user) {
        ("account_reset", accounts.reset(user, None).await?)
    } else if own.len() < subscribers.len() + SPARE {
        ("account_added", accounts.add((Kind::User, user), grant, None).await?)
    } else {
        return Err(Refusal::TooMany("the tenant has too many users; the operator can remove some".into()).into());
    };
    caller.changed(action, &account.name, &account.describe(&accounts.roles)).await;
    Ok((account.name, password.unwrap_or_default()))
}

//! Signing in through LDAP: find the person, have the directory check the password, and read the groups.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use ldap3::{Ldap, LdapConnAsync, LdapConnSettings, LdapError, Scope, SearchEntry, ldap_escape};

use super::accounts::fold;
use super::{Denial, Grant};
use crate::config::access;

const PATIENCE: Duration = Duration::from_secs(8);
/// Result codes (RFC 4511, A.2).
const REFERRAL: u32 = 10;
const NO_SUCH_OBJECT: u32 = 32;
/// inappropriateAuthentication, invalidCredentials, and what directories say of a locked or disabled account.
const REFUSALS: [u32; 4] = [48, 49, 19, 53];

/// Active Directory's flags of an account, and the one that disables it.
const ACCOUNT_CONTROL: &str = "userAccountControl";
const DISABLED: u32 = 2;
/// OpenLDAP's lock, and its value when an admin has set it. One for wrong passwords must not end a session.
const LOCKED_TIME: &str = "pwdAccountLockedTime";
const FOR_GOOD: &str = "000001010000Z";

pub(super) enum Verdict {
    Unknown,
    WrongPassword,
    NoRole,
    Member(Grant),
}

pub(super) struct Directory {
    pub(super) config: access::Ldap,
    bind_password: String,
    tls: Arc<rustls::ClientConfig>,
}

impl Directory {
    pub(super) fn new(config: &access::Ldap) -> anyhow::Result<Self> {
        let mut bind_password = String::new();
        if let Some(file) = &config.bind_password_file {
            let text = crate::saved::secret(file);
            let text = text.with_context(|| format!("cannot read the password in {}", file.display()))?;
            bind_password = text.trim_end_matches(['\r', '\n']).to_owned();
            ensure!(!bind_password.is_empty(), "{} is empty; put the password of bind_dn in it", file.display());
        }
        Ok(Self { config: config.clone(), bind_password, tls: crate::tls::client(config.ca.as_deref())?.into() })
    }

    /// Without a password, it only says what `name` would get.
    pub(super) async fn ask(&self, name: &str, password: Option<&str>) -> Result<Verdict, Denial> {
        // A bind with an empty password succeeds, as anonymous (RFC 4513, 5.1.2).
        if name.is_empty() || password == Some("") {
            return Ok(Verdict::Unknown);
        }
        let cause = match tokio::time::timeout(PATIENCE, self.converse(name, password)).await {
            Ok(Ok(verdict)) => return Ok(verdict),
            Ok(Err(error)) => error.to_string(),
            Err(_) => "it does not answer".into(),
        };
        tracing::warn!("the directory at {} cannot be used: {cause}; check [access.ldap]", self.config.url);
        Err(Denial::Unavailable(
            "the directory cannot be asked, and the server's log says why; local users can sign in".into(),
        ))
    }

    async fn converse(&self, name: &str, password: Option<&str>) -> Result<Verdict, LdapError> {
        let config = &self.config;
        let settings = LdapConnSettings::new().set_config(self.tls.clone());
        let settings = settings.set_starttls(!config.plain && config.url.starts_with("ldap://"));
        let (connection, mut ldap) = LdapConnAsync::with_settings(settings, &config.url).await?;
        // It ends when `ldap` is dropped.
        tokio::spawn(connection.drive());
        if let Some(dn) = &config.bind_dn {
            ldap.simple_bind(dn, &self.bind_password).await?.success()?;
        }
        let Some(person) = self.find(&mut ldap, name).await? else { return Ok(Verdict::Unknown) };
        let grant = self.grant(&mut ldap, &person, name).await?;
        if let Some(password) = password {
            let bound = ldap.simple_bind(&person.dn, password).await?;
            if REFUSALS.contains(&bound.rc) {
                return Ok(Verdict::WrongPassword);
            }
            bound.success()?;
        }
        let _ = ldap.unbind().await;
        Ok(grant.map_or(Verdict::NoRole, Verdict::Member))
    }

    async fn find(&self, ldap: &mut Ldap, name: &str) -> Result<Option<SearchEntry>, LdapError> {
        let access::Ldap { base, filter, name_attribute, agent_attribute, .. } = &self.config;
        let filter = format!("(&{filter}({name_attribute}={}))", ldap_escape(name));
        let wanted = [name_attribute].into_iter().chain(agent_attribute).map(String::as_str);
        let wanted: Vec<&str> = wanted.chain([ACCOUNT_CONTROL, LOCKED_TIME]).collect();
        let (entries, _) = ldap.search(base, Scope::Subtree, &filter, wanted).await?.success()?;
        let mut people = entries.into_iter().filter(|entry| !entry.is_ref()).map(SearchEntry::construct);
        // A directory matches loosely, and each other spelling would have a rate limit and an audit trail of its own.
        let is_exact = |person: &SearchEntry| values(person, name_attribute).any(|value| fold(value) == name);
        Ok(people.next().filter(|person| people.next().is_none() && is_exact(person) && !is_disabled(person)))
    }

    /// What the first of the configured groups gives that `person` is in.
    async fn grant(&self, ldap: &mut Ldap, person: &SearchEntry, name: &str) -> Result<Option<Grant>, LdapError> {
        // memberUid is matched with its case, so it is asked for as the person's entry spells it.
        let spelt = values(person, &self.config.name_attribute).find(|value| fold(value) == name);
        let (dn, name) = (ldap_escape(&person.dn), ldap_escape(spelt.map_or(name, String::as_str)));
        let filter = format!("(|(member={dn})(uniqueMember={dn})(memberUid={name}))");
        for group in &self.config.group {
            let found = ldap.search(&group.dn, Scope::Base, &filter, ["1.1"]).await?;
            if [NO_SUCH_OBJECT, REFERRAL].contains(&found.1.rc) {
                tracing::warn!("the directory shows no group {}; check [[access.ldap.group]]", group.dn);
            } else if found.success()?.0.iter().any(|entry| !entry.is_ref()) {
                let agent = self.config.agent_attribute.as_ref().and_then(|name| values(person, name).next().cloned());
                return Ok(Some(Grant { agent, ..group.grant() }));
            }
        }
        Ok(None)
    }
}

/// A session is checked again without the password, so no refused bind would show this.
fn is_disabled(person: &SearchEntry) -> bool {
    values(person, ACCOUNT_CONTROL).any(|flags| flags.parse().is_ok_and(|flags: u32| flags & DISABLED != 0))
        || values(person, LOCKED_TIME).any(|time| time == FOR_GOOD)
}

fn values<'a>(entry: &'a SearchEntry, attribute: &'a str) -> impl Iterator<Item = &'a String> {
    entry.attrs.iter().filter(move |(name, _)| name.eq_ignore_ascii_case(attribute)).flat_map(|(_, values)| values)
}

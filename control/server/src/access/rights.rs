//! Rights, the roles that bundle them, and the scope within which they hold.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroU32;

use serde::{Deserialize, Serialize};
use tocsin_recorder::{Scope, UnixNanos};

use super::Denial;

const MAX_NAME: usize = 64;
const MAX_PLACES: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Right {
    Listen,
    Tag,
    Hold,
    Export,
    Unmask,
    Live,
    Answer,
    Supervise,
    Lists,
    Alert,
    Alerting,
    Radio,
    Control,
    Reports,
    Audit,
    Push,
    Admin,
}

impl Right {
    const ALL: &[Self] = {
        use Right::*;
        &[
            Listen, Tag, Hold, Export, Unmask, Live, Answer, Supervise, Lists, Alert, Alerting, Radio, Control,
            Reports, Audit, Push, Admin,
        ]
    };

    /// Completes "may ...".
    pub(crate) fn describe(self) -> &'static str {
        match self {
            Self::Listen => "search and play recordings",
            Self::Tag => "tag recordings",
            Self::Hold => "set legal holds and restore",
            Self::Export => "export recordings",
            Self::Unmask => "see masked numbers",
            Self::Live => "watch live calls and alarms",
            Self::Answer => "take calls as an agent",
            Self::Supervise => "act for agents and listen in",
            Self::Lists => "keep black and white lists",
            Self::Alert => "start and watch the alerts that permit it",
            Self::Alerting => "set up, start and watch all alerts",
            Self::Radio => "work a radio console",
            Self::Control => "control calls and conferences",
            Self::Reports => "make reports and plans",
            Self::Audit => "read the audit log",
            Self::Push => "push recordings to this centre",
            Self::Admin => "manage users and the archive",
        }
    }

    /// Whether somebody who belongs to a tenant can have it.
    fn is_for_tenants(self) -> bool {
        matches!(self, Self::Alert | Self::Alerting)
    }

    /// Whether it reaches what has no region, service or agent, so that no scope can narrow it.
    fn is_boundless(self) -> bool {
        matches!(self, Self::Control | Self::Audit | Self::Push | Self::Admin)
    }
}

/// `[access.roles.NAME]`
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Role {
    pub(crate) rights: BTreeSet<Right>,
    /// Only the holder's own calls, for this long after they began.
    pub(crate) own_calls_hours: Option<NonZeroU32>,
}

impl Role {
    /// What its holder may do.
    pub(crate) fn describe(&self) -> String {
        if self.rights.len() == Right::ALL.len() {
            return "everything".into();
        }
        let rights: Vec<_> = self.rights.iter().map(|right| right.describe()).collect();
        let own = self.own_calls_hours.map(|hours| format!(" (own calls, for {hours} h)"));
        rights.join("; ") + &own.unwrap_or_default()
    }

    pub(crate) fn check(&self, name: &str) -> Result<(), Denial> {
        if name == "admin" || name == "node" {
            return Err(Denial::Invalid("this role is fixed; make one with another name".into()));
        }
        if self.own_calls_hours.is_some() && self.rights.iter().any(|right| right.is_boundless()) {
            return Err(Denial::Invalid("own_calls_hours cannot narrow control, audit, push or admin".into()));
        }
        Ok(())
    }
}

/// A role, with the scope in which somebody holds it. Empty lists mean all.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Grant {
    pub(crate) role: String,
    /// What recordings call its holder, if not the holder's own name.
    pub(crate) agent: Option<String>,
    /// In place of the role's.
    pub(crate) own_calls_hours: Option<NonZeroU32>,
    pub(crate) regions: Vec<String>,
    pub(crate) services: Vec<String>,
    /// The one tenant of alerting that its holder belongs to. It then gives no right but to alert.
    pub(crate) tenant: Option<String>,
    /// These two rights may be given on top of any role.
    pub(crate) export: bool,
    pub(crate) unmask: bool,
}

impl Grant {
    fn is_scoped(&self) -> bool {
        self.own_calls_hours.is_some() || !self.regions.is_empty() || !self.services.is_empty() || self.tenant.is_some()
    }

    /// The scope in words.
    pub(crate) fn scope(&self) -> String {
        let agent = self.agent.as_ref().map(|agent| format!(" as {agent}")).unwrap_or_default();
        let own = self.own_calls_hours.map(|hours| format!("own calls{agent} for {hours} h"));
        let list = |what: &str, names: &[String]| (!names.is_empty()).then(|| format!("{what} {}", names.join(", ")));
        let parts: Vec<_> = [
            own,
            list("tenant", self.tenant.as_slice()),
            list("region", &self.regions),
            list("service", &self.services),
        ]
        .into_iter()
        .flatten()
        .collect();
        if parts.is_empty() { "all calls".into() } else { parts.join("; ") }
    }

    /// The rights on top of the role.
    pub(crate) fn extras(&self) -> Vec<&'static str> {
        [self.export.then_some("export"), self.unmask.then_some("unmask")].into_iter().flatten().collect()
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Roles(BTreeMap<String, Role>);

impl Roles {
    pub(crate) fn with(configured: BTreeMap<String, Role>) -> Self {
        use Right::*;
        let role = |name: &str, rights: &[Right], hours| {
            (
                name.to_owned(),
                Role { rights: rights.iter().copied().collect(), own_calls_hours: NonZeroU32::new(hours) },
            )
        };
        let built_in = [
            role("agent", &[Listen, Answer], 24),
            role("supervisor", &[Listen, Tag, Live, Answer, Supervise, Lists, Reports], 0),
            role("archivist", &[Listen, Tag, Hold, Export, Live], 0),
            role("analyst", &[Reports], 0),
            role("auditor", &[Audit], 0),
            role("controller", &[Live, Control, Answer, Supervise, Radio], 0),
            role("dispatcher", &[Radio], 0),
            role("alert-user", &[Alert], 0),
            role("alert-admin", &[Alert, Alerting], 0),
            role("node", &[Push], 0),
            role("admin", Right::ALL, 0),
        ];
        Self(built_in.into_iter().chain(configured).collect())
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = (&String, &Role)> {
        self.0.iter()
    }

    /// Whether `grant` may be given.
    pub(crate) fn check(&self, grant: &Grant) -> Result<(), Denial> {
        let Some(role) = self.0.get(&grant.role) else {
            let names: Vec<_> = self.0.keys().map(String::as_str).collect();
            return Err(Denial::Invalid(format!(
                "there is no role {:?}; choose from {}",
                grant.role,
                names.join(", ")
            )));
        };
        if grant.tenant.is_some() && !role.rights.iter().all(|right| right.is_for_tenants()) {
            return Err(Denial::Invalid("a tenant goes only with a role such as alert-admin or alert-user".into()));
        }
        if grant.is_scoped() && role.rights.iter().any(|right| right.is_boundless()) {
            let why = format!("the role {} holds everywhere; leave out regions, services and own calls", grant.role);
            return Err(Denial::Invalid(why));
        }
        let is_unfit = |name: &String| name.is_empty() || name.chars().count() > MAX_NAME || name.contains('\0');
        if grant.regions.len().max(grant.services.len()) > MAX_PLACES
            || grant.regions.iter().chain(&grant.services).chain(&grant.agent).any(is_unfit)
        {
            let why =
                format!("give at most {MAX_PLACES} regions and services, with names of 1 to {MAX_NAME} characters");
            return Err(Denial::Invalid(why));
        }
        Ok(())
    }

    /// `grant` with what its role adds to its scope.
    pub(crate) fn completed(&self, grant: &Grant) -> Grant {
        let of_role = self.0.get(&grant.role).and_then(|role| role.own_calls_hours);
        Grant { own_calls_hours: grant.own_calls_hours.or(of_role), ..grant.clone() }
    }

    /// A role that has left the config gives nothing, and one that has grown gives nothing beyond the scope.
    pub(super) fn principal(&self, name: &str, via: Via, grant: &Grant) -> Principal {
        let grant = self.completed(grant);
        let extras = [grant.export.then_some(Right::Export), grant.unmask.then_some(Right::Unmask)];
        let rights =
            self.0.get(&grant.role).into_iter().flat_map(|role| role.rights.iter().copied().map(Some).chain(extras));
        let rights = rights.flatten().filter(|right| !(grant.is_scoped() && right.is_boundless()));
        let rights = rights.filter(|right| grant.tenant.is_none() || right.is_for_tenants()).collect();
        Principal { name: name.to_owned(), via, grant, rights, must_change_password: false }
    }
}

/// How somebody proved who they are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Via {
    Password,
    Ldap,
    Token,
    AdminToken,
}

impl Via {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Password => "password",
            Self::Ldap => "ldap",
            Self::Token | Self::AdminToken => "token",
        }
    }
}

/// Who makes a request.
#[derive(Clone, Debug)]
pub(crate) struct Principal {
    pub(crate) name: String,
    pub(crate) via: Via,
    pub(crate) grant: Grant,
    pub(crate) rights: BTreeSet<Right>,
    /// Somebody else chose the password, and nothing opens until it is replaced.
    pub(crate) must_change_password: bool,
}

impl Principal {
    pub(crate) fn may(&self, right: Right) -> bool {
        self.rights.contains(&right)
    }

    pub(crate) fn is_scoped(&self) -> bool {
        self.grant.is_scoped()
    }

    /// The recordings that it may reach, as of now.
    pub(crate) fn scope(&self) -> Scope {
        let mut scope = Scope::default();
        if let Some(hours) = self.grant.own_calls_hours {
            scope.agent = Some(self.grant.agent.as_ref().unwrap_or(&self.name).clone());
            let span = u64::from(hours.get()).saturating_mul(3_600_000_000_000);
            scope.since = Some(UnixNanos(UnixNanos::now().0.saturating_sub(span)));
        }
        scope.regions.clone_from(&self.grant.regions);
        scope.services.clone_from(&self.grant.services);
        scope.sees_masked = self.may(Right::Unmask);
        scope
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_role_that_changes_in_the_config_never_widens_a_scope() {
        let grant = Grant { role: "night".into(), regions: vec!["north".into()], export: true, ..Grant::default() };
        assert!(Roles::with(BTreeMap::new()).principal("a", Via::Token, &grant).rights.is_empty());
        let grown = Role { rights: [Right::Listen, Right::Admin].into(), own_calls_hours: None };
        let rights = Roles::with([("night".into(), grown)].into()).principal("a", Via::Token, &grant).rights;
        assert_eq!(rights, [Right::Listen, Right::Export].into());
    }
}

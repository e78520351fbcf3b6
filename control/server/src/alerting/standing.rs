//! Who is what to which tenant.

use axum::http::StatusCode;
use tocsin_alerting::model::Catalog;
use tocsin_alerting::{Editor, Kind, Standing};

use super::{Alerting, now, zone};
use crate::access::{Principal, Right};
use crate::http::{Caller, Problem};

pub(crate) fn is_operator(principal: &Principal) -> bool {
    principal.may(Right::Alerting) && !principal.is_scoped()
}

impl Alerting {
    /// The tenants that somebody may know of, with what they are to each.
    pub(crate) fn standings(&self, principal: &Principal) -> Vec<(String, Standing)> {
        let (catalog, own) = (self.catalog(), principal.grant.tenant.as_ref());
        let reached = catalog.tenants.iter().filter(|(name, _)| own.is_none_or(|own| own == *name));
        let standings = reached.filter_map(|(name, tenant)| {
            let standing = match own {
                _ if is_operator(principal) => Standing::Operator,
                _ if tenant.subscribers.values().any(|one| one.disabled && one.user == principal.name) => return None,
                Some(_) if principal.may(Right::Alerting) => Standing::Admin,
                _ => tenant.standing_of(&principal.name)?,
            };
            Some((name.clone(), standing))
        });
        standings.collect()
    }

    /// Somebody at work in `tenant`, which may be left out where they have only one or the records belong to none.
    pub(crate) async fn editor(
        &self,
        principal: &Principal,
        tenant: Option<&str>,
        kind: Kind,
    ) -> Result<Editor, Problem> {
        self.ready().await?;
        let mut standings = self.standings(principal);
        standings.retain(|(name, _)| tenant.is_none_or(|tenant| tenant == name));
        let (tenant, standing) = match (standings.pop(), tenant) {
            _ if kind.is_the_operators() && is_operator(principal) => (String::new(), Standing::Operator),
            (Some(only), _) if standings.is_empty() => only,
            (Some(_), _) => {
                return Err(Problem::new(StatusCode::BAD_REQUEST, "there are several tenants; add ?tenant=NAME"));
            }
            (None, Some(name)) => {
                return Err(Problem::new(StatusCode::NOT_FOUND, format!("there is no tenant {name:?}")));
            }
            (None, None) => {
                return Err(Problem::new(StatusCode::NOT_FOUND, "you have no tenant; the operator adds one"));
            }
        };
        Ok(Editor::new(tenant, standing, now(), zone))
    }

    /// The same, for one who may keep records of this kind.
    pub(crate) async fn admin(&self, caller: &Caller, tenant: Option<&str>, kind: Kind) -> Result<Editor, Problem> {
        let editor = self.editor(&caller.principal, tenant, kind).await?;
        Catalog::admit(&editor.standing, kind)?;
        Ok(editor)
    }
}

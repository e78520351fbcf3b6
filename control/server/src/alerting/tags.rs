//! Tags of what is set up, so that two admins who change one thing do not overwrite each other unnoticed.

use std::convert::Infallible;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use serde_json::json;
use tocsin_alerting::Kind;
use tocsin_alerting::model::Catalog;

use crate::http::Problem;

/// What of a tenant's has a tag, by its name.
#[derive(Clone, Copy)]
pub(crate) enum Tagged<'a> {
    Record(Kind, &'a str),
    List(&'a str),
    Sound(&'a str),
}

impl Tagged<'_> {
    /// An entity tag, in its quotes; `None` if there is no such thing. It is a hash, so it needs no storing.
    pub(crate) fn tag(self, catalog: &Catalog, tenant: &str) -> Option<String> {
        let own = catalog.tenants.get(tenant);
        let content = match self {
            Self::Record(kind, name) => {
                // A weblink's password is never shown, but a new one is a change.
                let weblink = own.filter(|_| kind == Kind::Weblinks).and_then(|own| own.weblinks.get(name));
                json!([catalog.get(tenant, kind, name).ok()?, weblink]).to_string()
            }
            Self::List(scheme) => {
                let list = own.filter(|own| own.schemes.contains_key(scheme))?.lists.get(scheme);
                serde_json::to_string(list.map_or(&[][..], Vec::as_slice)).ok()?
            }
            Self::Sound(name) => own?.sounds.get(name)?.clone(),
        };
        Some(format!("\"{}\"", hex::encode(&blake3::hash(content.as_bytes()).as_bytes()[..16])))
    }
}

/// What a change expects to find, as `If-Match` and `If-None-Match` say it (RFC 9110, 13.1). By default, anything.
#[derive(Clone, Default)]
pub(crate) struct Expected {
    one_of: Option<String>,
    none_of: Option<String>,
}

impl Expected {
    /// What has this tag, if one is given.
    pub(crate) fn as_seen(tag: Option<String>) -> Self {
        Self { one_of: tag, none_of: None }
    }

    pub(crate) fn nothing() -> Self {
        Self { one_of: None, none_of: Some("*".into()) }
    }

    pub(super) fn check(&self, catalog: &Catalog, tenant: &str, what: Tagged<'_>) -> Result<(), Problem> {
        if self.one_of.is_none() && self.none_of.is_none() {
            return Ok(());
        }
        let (Tagged::Record(_, name) | Tagged::List(name) | Tagged::Sound(name)) = what;
        let tag = what.tag(catalog, tenant);
        let is_in = |list: &str| {
            tag.as_deref().is_some_and(|tag| list.split(',').map(str::trim).any(|it| it == "*" || it == tag))
        };
        let why = if self.none_of.as_ref().is_some_and(|list| is_in(&list.replace("W/", ""))) {
            format!("the name {name:?} is taken; choose another")
        } else if self.one_of.as_deref().is_none_or(is_in) {
            return Ok(());
        } else {
            let did = if tag.is_some() { "changed" } else { "removed or renamed" };
            format!("{name:?} has been {did} since you read it, so your change was not made")
        };
        Err(Problem::new(StatusCode::PRECONDITION_FAILED, why))
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Expected {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        let [one_of, none_of] = [header::IF_MATCH, header::IF_NONE_MATCH].map(|name| {
            let lines = parts.headers.get_all(name).iter().map(|line| String::from_utf8_lossy(line.as_bytes()));
            Some(Vec::from_iter(lines)).filter(|lines| !lines.is_empty()).map(|lines| lines.join(","))
        });
        Ok(Self { one_of, none_of })
    }
}

//! What emergency call routing needs from outside the engine: its plan, the lists on disk, the look-up, and news of
//! other centres. The engine waits for none of them. The calls themselves are in `engine/switch/desk`.

pub(crate) mod lists;
pub(crate) mod lookup;
pub(crate) mod peers;
pub(crate) mod plan;
pub(crate) mod reach;

use anyhow::Context;
use reqwest::{Client, RequestBuilder, redirect};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::engine::{Remote, Shared};

/// The version of `lists.json`, and of what centres tell each other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "u32", into = "u32")]
pub(crate) struct Version;

impl From<Version> for u32 {
    fn from(_: Version) -> Self {
        1
    }
}

impl TryFrom<u32> for Version {
    type Error = String;

    fn try_from(found: u32) -> Result<Self, String> {
        let later = || format!("it has format {found}, from a later Tocsin; run that one");
        (found <= Self.into()).then_some(Self).ok_or_else(later)
    }
}

/// Starts the look-ups, and the asking of other centres.
pub(crate) async fn start(shared: &Shared, engine: &Remote) -> anyhow::Result<()> {
    let plan = &shared.settings.routing;
    if plan.lookup.is_none() && plan.centres.iter().all(|centre| centre.api.is_none()) {
        return Ok(());
    }
    let client = Client::builder().tls_backend_preconfigured(crate::tls::client(plan.ca.as_deref())?);
    let client = client.no_proxy().redirect(redirect::Policy::none()).build().context("cannot set up routing")?;
    peers::start(shared, engine, &client)?;
    lookup::start(shared, engine, client).await
}

/// The JSON that answers `request`, or in words why there is none.
async fn fetch<T: DeserializeOwned>(request: RequestBuilder, limit: usize) -> Result<Option<T>, String> {
    let unreached = |error: reqwest::Error| match error.is_timeout() {
        true => "does not answer in time".to_owned(),
        false => format!("cannot be reached ({})", anyhow::Error::new(error.without_url()).root_cause()),
    };
    let mut response = request.send().await.map_err(unreached)?;
    if !response.status().is_success() {
        return Err(format!("answers {}", response.status()));
    }
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(unreached)? {
        body.extend_from_slice(&chunk);
        if body.len() > limit {
            return Err(format!("answers with more than {} KB", limit / 1024));
        }
    }
    let json = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&body).trim_ascii();
    let read = (!json.is_empty()).then(|| serde_json::from_slice(json)).transpose();
    // The error's own text may quote a caller's data, which has no place in an alarm.
    read.map_err(|error| format!("answers with JSON that does not fit, at {}:{}", error.line(), error.column()))
}

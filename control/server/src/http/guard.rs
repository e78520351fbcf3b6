//! The door that every request passes: who is it, may they, and what goes into the audit log.

use std::time::Duration;

use axum::extract::{MatchedPath, Request, State};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use futures_util::StreamExt;
use tocsin_recorder::RecordingId;

use super::caller::{Caller, Credential};
use super::cookies::{Cookie, GUEST};
use super::needs::{Need, is_api, is_reading};
use super::{Api, Client, Problem, masking};
use crate::access::{Deed, Principal, Right};

/// How much of a refused request's body is read to keep its connection, and for how long.
const MAX_DISCARDED: usize = 1 << 20;
const DISCARDING: Duration = Duration::from_secs(2);

/// Answers `request` with `problem`. Its body is read first, or else the client is told that the connection ends.
pub(crate) async fn refuse(request: Request, problem: Problem) -> Response {
    let is_held_back = request.headers().contains_key(header::EXPECT);
    let (mut chunks, mut len) = (request.into_body().into_data_stream(), 0);
    let discard = async {
        while let Some(chunk) = chunks.next().await {
            len += chunk.map_or(MAX_DISCARDED + 1, |chunk| chunk.len());
            if len > MAX_DISCARDED {
                return false;
            }
        }
        true
    };
    let is_read = !is_held_back && tokio::time::timeout(DISCARDING, discard).await == Ok(true);
    let mut response = problem.into_response();
    if !is_read {
        response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
    }
    response
}

pub(crate) fn bearer(headers: &HeaderMap) -> Option<&str> {
    let (scheme, token) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

/// Whether the browser says that another site's page made this request.
pub(crate) fn is_from_elsewhere(headers: &HeaderMap) -> bool {
    headers.get("sec-fetch-site").is_some_and(|site| site != "same-origin" && site != "none")
}

fn credential(request: &Request, client: Client) -> Option<Credential> {
    let headers = request.headers();
    if let Some(token) = bearer(headers) {
        return Some(Credential::Token(token.to_owned()));
    }
    // The pages' scripts read from the API. A cookie changes nothing there, since only forms prove where they are from.
    let takes_cookie = !is_api(request.uri().path()) || (is_reading(request.method()) && !is_from_elsewhere(headers));
    let key = Cookie::Session.get(headers, client).filter(|key| takes_cookie && !key.starts_with(GUEST))?;
    Some(Credential::Session(key.to_owned()))
}

async fn identify(api: &Api, credential: Option<Credential>, client: Client) -> Result<Caller, Problem> {
    if let Some(credential) = credential
        && let Some(principal) = credential.check(&api.access).await?
    {
        return Ok(Caller::new(principal, client, credential, api.access.clone()));
    }
    let detail = "send `Authorization: Bearer TOKEN`, with TOCSIN_ADMIN_TOKEN, the token in admin-token under --data, \
        or one from `tocsin users add-token`";
    Err(Problem::new(StatusCode::UNAUTHORIZED, detail))
}

/// A request, as the audit log names it.
struct Asked {
    subject: String,
    /// Its path, if that may have a Call-ID in it, which may hold a masked number.
    telling: Option<String>,
}

impl Asked {
    fn of(request: &Request) -> Self {
        let (method, path) = (request.method(), request.uri().path());
        let route = request.extensions().get::<MatchedPath>().map(MatchedPath::as_str);
        let names_a_call = |route: &str| {
            let mut parts = route.split('/').zip(path.split('/'));
            let takes_call_id = |name| name == "{call_id}" || (name == "{id}" && route.contains("/recordings/"));
            parts.any(|(name, given)| takes_call_id(name) && given.parse::<RecordingId>().is_err())
        };
        // A mistyped path may hold anything.
        let is_telling = route.is_none_or(names_a_call);
        let shown = if is_telling { route.unwrap_or("to no route") } else { path };
        Self { subject: format!("{method} {shown}"), telling: is_telling.then(|| path.to_owned()) }
    }

    fn note(&self, caller: &Caller, action: &'static str, outcome: &str) {
        let detail = self.telling.as_ref().map_or(outcome.to_owned(), |path| format!("{outcome}: {path}"));
        caller.note(Deed { masked: self.telling.is_some(), ..caller.actor.did(action, &self.subject, &detail) });
    }
}

/// Writes a request's entry, unless its handler has. It does so when dropped, since a client may hang up half way.
struct Trace {
    caller: Caller,
    action: &'static str,
    request: Asked,
    status: Option<StatusCode>,
}

impl Drop for Trace {
    fn drop(&mut self) {
        if !self.caller.is_recorded() {
            let outcome =
                self.status.map_or("the client hung up before the answer".into(), |status| status.to_string());
            self.request.note(&self.caller, self.action, &outcome);
        }
    }
}

pub(super) async fn guard(State(api): State<Api>, request: Request, next: Next) -> Response {
    let route = request.extensions().get::<MatchedPath>().map(MatchedPath::as_str);
    let need = Need::of(request.method(), route, request.uri().path());
    if need == Need::Nothing {
        return next.run(request).await;
    }
    let client = *request.extensions().get().expect("the listener says who the client is");
    let credential = credential(&request, client);
    let caller = match identify(&api, credential, client).await {
        Ok(caller) => caller,
        Err(problem) => return refuse(request, problem).await,
    };
    let mut response = admit(caller.clone(), need, request, next).await;
    response.extensions_mut().insert(caller);
    response
}

async fn admit(caller: Caller, need: Need, mut request: Request, next: Next) -> Response {
    let (principal, reads) = (caller.principal.clone(), is_reading(request.method()));
    let what = Asked::of(&request);
    if let Some(why) = need.refusal(&principal) {
        what.note(&caller, "denied", &why);
        return refuse(request, Problem::new(StatusCode::FORBIDDEN, why)).await;
    }
    if principal.must_change_password && need != Need::SignIn {
        return refuse(request, Problem::new(StatusCode::FORBIDDEN, "choose a password of your own first")).await;
    }
    // Calls and their recordings must not wait for the log, and anybody may sign out.
    let is_urgent = matches!(
        need,
        Need::Everywhere(Right::Control | Right::Push | Right::Supervise | Right::Radio)
            | Need::Within(Right::Answer | Right::Supervise | Right::Alert)
            | Need::SignIn
    );
    if let (false, false, Err(problem)) = (reads, is_urgent, caller.needs_the_log()) {
        return refuse(request, problem).await;
    }
    // What is read under /v1/archive may be a recording itself.
    let action = match reads {
        false => Some("change"),
        true => (need == Need::Everywhere(Right::Admin) && request.uri().path().starts_with("/v1/archive/"))
            .then_some("view"),
    };
    let trace = action.map(|action| Trace { caller: caller.clone(), action, request: what, status: None });
    request.extensions_mut().insert(Principal::clone(&principal));
    request.extensions_mut().insert(caller);
    let response = next.run(request).await;
    if let Some(mut trace) = trace {
        trace.status = Some(response.status());
    }
    // Recordings come masked from the catalog.
    let is_live =
        matches!(need, Need::Within(Right::Live) | Need::Everywhere(Right::Live | Right::Control | Right::Admin));
    if is_live && !principal.may(Right::Unmask) { masking::reply(response).await } else { response }
}

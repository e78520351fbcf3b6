//! What each route asks of whoever calls it. A route that is not named here is for admins alone.

use axum::http::Method;

use crate::access::{Principal, Right};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Need {
    Nothing,
    /// Any user or token.
    SignIn,
    /// The handler keeps to the caller's scope.
    Within(Right),
    /// What it shows cannot be narrowed to a scope, so the caller must have none.
    Everywhere(Right),
}

impl Need {
    /// `route` is the pattern that matched, if any did.
    pub(super) fn of(method: &Method, route: Option<&str>, path: &str) -> Self {
        use Need::*;
        use Right::*;
        let Some(route) = route else { return if is_api(path) { SignIn } else { Nothing } };
        let reads = is_reading(method);
        if !is_api(route) {
            let is_open = matches!(route, "/healthz" | "/metrics" | "/openapi.json")
                || matches!(route, "/webin.php" | "/in_remote_feedback.php" | "/sms-in");
            return if is_open { Nothing } else { crate::pages::need(reads, route).unwrap_or(Everywhere(Admin)) };
        }
        let is_under =
            |start: &str| route.strip_prefix(start).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'));
        match (reads, route) {
            (true, "/v1/me") => SignIn,
            (true, "/v1/recordings" | "/v1/recordings/{id}") => Within(Listen),
            (true, "/v1/recordings/{id}/stream" | "/v1/recordings/{id}/waveform") => Within(Listen),
            (true, "/v1/recordings/{id}/tags") => Within(Listen),
            (false, "/v1/recordings/{id}/tags") => Within(Tag),
            (true, "/v1/recordings/{id}/audio") | (false, "/v1/exports") => Within(Export),
            (true, "/v1/calls" | "/v1/alarms") => Within(Live),
            (true, "/v1/events" | "/v1/legs/{id}" | "/v1/conferences" | "/v1/conferences/{id}") => Everywhere(Live),
            (true, "/v1/conferences/{id}/members/{member}") => Everywhere(Live),
            (true, "/v1/trunks" | "/v1/phones" | "/v1/e1") => Everywhere(Live),
            (false, "/v1/calls" | "/v1/calls/{call_id}") => Everywhere(Control),
            (true, "/v1/agents" | "/v1/routing") => Within(Live),
            (true, "/v1/routing/peer") => Everywhere(Push),
            (false, "/v1/routing/surge") => Everywhere(Supervise),
            (false, "/v1/agents/{name}/monitor") => Within(Supervise),
            _ if is_under("/v1/agents") => Within(Answer),
            _ if is_under("/v1/alerts") || is_under("/v1/alerting") => Within(Alert),
            _ if is_under("/v1/lists") => Within(Lists),
            (true, "/v1/radio" | "/v1/radio/consoles/{name}/socket") => Everywhere(Radio),
            (false, "/v1/radio/channels/{name}/test") => Everywhere(Radio),
            (false, "/v1/radio/channels/{name}") => Everywhere(Control),
            (true, "/v1/audit" | "/v1/audit/check") => Everywhere(Audit),
            (false, _) if is_under("/v1/legs") || is_under("/v1/conferences") => Everywhere(Control),
            _ if is_under("/v1/reports") => Within(Reports),
            _ if is_under("/v1/archive/copies") => Everywhere(Push),
            _ => Everywhere(Admin),
        }
    }

    /// Why `principal` is refused, if it is.
    pub(crate) fn refusal(self, principal: &Principal) -> Option<String> {
        let Principal { name, grant, .. } = principal;
        match self {
            Self::Within(right) | Self::Everywhere(right) if !principal.may(right) => Some(format!(
                "{name} has the role {}, which may not {}; an admin can change that",
                grant.role,
                right.describe()
            )),
            Self::Everywhere(_) if principal.is_scoped() => {
                Some(format!("this shows the whole centre, and {name} is limited to {}", grant.scope()))
            }
            _ => None,
        }
    }
}

pub(crate) fn is_api(path: &str) -> bool {
    path.starts_with("/v1")
}

pub(crate) fn is_reading(method: &Method) -> bool {
    method == Method::GET || method == Method::HEAD
}

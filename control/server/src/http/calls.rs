//! `/v1/calls` and `/v1/legs`.

use axum::Json;
use axum::extract::{Path, Query, State};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::problem::{Body, Checked, Problem};
use super::{Api, Part};
use crate::engine::LegChange;
use crate::engine::views::{CallView, LegView};

#[derive(Serialize, ToSchema)]
pub(super) struct CallList {
    calls: Vec<CallView>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct CallFilter {
    /// Only calls with this Call-ID.
    call_id: Option<String>,
}

/// The running calls, oldest first.
#[utoipa::path(get, path = "/v1/calls", operation_id = "list_calls", params(CallFilter, Part),
    responses((status = 200, description = "The calls", body = CallList)))]
pub(super) async fn list(
    State(api): State<Api>,
    Checked(Query(filter)): Checked<Query<CallFilter>>,
    Checked(Query(part)): Checked<Query<Part>>,
) -> Result<Json<CallList>, Problem> {
    let (offset, limit) = part.bounds();
    let calls = api.engine.run(move |engine| Ok(engine.view_calls(filter.call_id.as_deref(), offset, limit))).await?;
    Ok(Json(CallList { calls }))
}

/// A leg of a call, or a member of a conference.
#[utoipa::path(get, path = "/v1/legs/{id}", params(("id" = String, Path)),
    responses((status = 200, description = "The leg", body = LegView)))]
pub(super) async fn show_leg(
    State(api): State<Api>,
    Checked(Path(id)): Checked<Path<String>>,
) -> Result<Json<LegView>, Problem> {
    Ok(Json(api.engine.run(move |engine| engine.view_leg(&id)).await?))
}

/// Changes what is kept back of what a leg sends.
#[utoipa::path(patch, path = "/v1/legs/{id}", params(("id" = String, Path)), request_body = LegChange,
    responses((status = 200, description = "The leg", body = LegView)))]
pub(super) async fn change_leg(
    State(api): State<Api>,
    Checked(Path(id)): Checked<Path<String>>,
    Body(change): Body<LegChange>,
) -> Result<Json<LegView>, Problem> {
    let changed = api.engine.run(move |engine| {
        engine.change_leg(&id, &change)?;
        engine.view_leg(&id)
    });
    Ok(Json(changed.await?))
}

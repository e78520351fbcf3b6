//! `/v1/legs/{id}/subscriptions`: a copy of what one party to a call sends, as with ng's `subscribe`.

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Api;
use super::problem::{Body, Checked, Problem};

#[derive(Serialize, ToSchema)]
pub(super) struct Offered {
    id: String,
    /// The offer for the listener.
    sdp: String,
}

/// Offers a copy of the media of this leg's party. To listen to a conference, join it as a monitor.
#[utoipa::path(post, path = "/v1/legs/{id}/subscriptions", params(("id" = String, Path)),
    responses((status = 201, description = "The subscription's id, and its offer", body = Offered)))]
pub(super) async fn subscribe(
    State(api): State<Api>,
    Checked(Path(leg)): Checked<Path<String>>,
) -> Result<(StatusCode, Json<Offered>), Problem> {
    let offered = api.engine.run(move |engine| engine.subscribe(&engine.request_about(&leg, None)?)).await?;
    let sdp = String::from_utf8_lossy(&offered.sdp).into_owned();
    Ok((StatusCode::CREATED, Json(Offered { id: offered.tag, sdp })))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Answer {
    /// The listener's answer.
    sdp: String,
}

/// Takes the listener's answer, and starts the copy.
#[utoipa::path(patch, path = "/v1/legs/{id}/subscriptions/{subscription}", request_body = Answer,
    params(("id" = String, Path), ("subscription" = String, Path)),
    responses((status = 204, description = "The copy flows")))]
pub(super) async fn answer_subscription(
    State(api): State<Api>,
    Checked(Path((leg, id))): Checked<Path<(String, String)>>,
    Body(answer): Body<Answer>,
) -> Result<StatusCode, Problem> {
    let answered = api.engine.run(move |engine| {
        let mut request = engine.request_about(&leg, Some(id))?;
        request.sdp = Some(answer.sdp.into_bytes());
        engine.answer_subscription(&request)
    });
    answered.await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Ends a subscription.
#[utoipa::path(delete, path = "/v1/legs/{id}/subscriptions/{subscription}",
    params(("id" = String, Path), ("subscription" = String, Path)),
    responses((status = 204, description = "It is over")))]
pub(super) async fn unsubscribe(
    State(api): State<Api>,
    Checked(Path((leg, id))): Checked<Path<(String, String)>>,
) -> Result<StatusCode, Problem> {
    api.engine.run(move |engine| engine.unsubscribe(&engine.request_about(&leg, Some(id))?)).await?;
    Ok(StatusCode::NO_CONTENT)
}

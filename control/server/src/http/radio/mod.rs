//! `/v1/radio`: the channels and consoles, link tests and patches.

mod socket;

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde_json::{Value, json};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::Api;
use super::problem::{Body, Checked, Problem};
use crate::engine::ChannelChange;

pub(super) fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new()
        .routes(routes!(show))
        .routes(routes!(change_channel))
        .routes(routes!(test_link))
        .routes(routes!(socket::open))
}

impl Api {
    pub(crate) async fn test_radio_link(&self, name: String) -> Result<Value, Problem> {
        let report = self.engine.run(move |engine| engine.test_radio_link(&name)).await?.await;
        Ok(json!(report.map_err(|_| Problem::new(StatusCode::SERVICE_UNAVAILABLE, "the server is stopping"))?))
    }
}

/// The radio channels, and what each console shows.
#[utoipa::path(get, path = "/v1/radio", operation_id = "show_radio",
    responses((status = 200, description = "`channels` and `consoles`", body = Object)))]
async fn show(State(api): State<Api>) -> Result<Json<Value>, Problem> {
    Ok(Json(api.engine.run(|engine| engine.view_radio()).await?))
}

/// Takes a channel out of service or back, or patches it into a conference.
#[utoipa::path(patch, path = "/v1/radio/channels/{name}", operation_id = "change_radio_channel",
    params(("name" = String, Path)), request_body = ChannelChange,
    responses((status = 200, description = "The channel", body = Object)))]
async fn change_channel(
    State(api): State<Api>,
    Checked(Path(name)): Checked<Path<String>>,
    Body(change): Body<ChannelChange>,
) -> Result<Json<Value>, Problem> {
    Ok(Json(api.engine.run(move |engine| engine.change_radio_channel(&name, change)).await?))
}

/// Tests the link to a station, which takes two to four seconds and does not disturb its traffic.
#[utoipa::path(post, path = "/v1/radio/channels/{name}/test", operation_id = "test_radio_link",
    params(("name" = String, Path)),
    responses((status = 200, body = Object,
        description = "`sent`, `received`, `delivered_percent`, `delay_ms`, `worst_delay_ms` and `passed`")))]
async fn test_link(State(api): State<Api>, Checked(Path(name)): Checked<Path<String>>) -> Result<Json<Value>, Problem> {
    Ok(Json(api.test_radio_link(name).await?))
}

//! Reloading and draining: `/v1/reload` and `/v1/drain`.

use std::time::Duration;

use axum::Json;
use axum::extract::{Query, State};
use serde::Deserialize;
use tokio::time::Instant;
use utoipa::IntoParams;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::Api;
use super::problem::{Checked, Problem};
use crate::config::Changes;
use crate::engine::Drain;

const LOOK_EVERY: Duration = Duration::from_millis(200);
const MAX_WAIT_S: u64 = 3600;

pub(super) fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(reload)).routes(routes!(begin_drain, show_drain, cancel_drain))
}

/// Reads the config file and the certificates again. If there is an error in them, nothing changes.
#[utoipa::path(post, path = "/v1/reload", operation_id = "reload",
    responses((status = 200, description = "The keys that have changed", body = Changes)))]
async fn reload(State(api): State<Api>) -> Result<Json<Changes>, Problem> {
    Ok(Json(api.service.reload().await?))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Wait {
    /// Answer once no call is left, or after so many seconds; at most 3600.
    wait_s: Option<u64>,
}

impl Wait {
    async fn after(self, api: &Api, is_on: Option<bool>) -> Result<Json<Drain>, Problem> {
        let deadline = Instant::now() + Duration::from_secs(self.wait_s.unwrap_or(0).min(MAX_WAIT_S));
        let mut drain = api.service.drain(is_on).await?;
        while drain.draining && !drain.is_over() && Instant::now() < deadline {
            tokio::time::sleep(LOOK_EVERY).await;
            drain = api.service.drain(None).await?;
        }
        Ok(Json(drain))
    }
}

/// Refuses new calls from now on, so that proxies and trunks take them elsewhere. Running calls go on.
#[utoipa::path(post, path = "/v1/drain", params(Wait),
    responses((status = 200, description = "What is left", body = Drain)))]
async fn begin_drain(
    State(api): State<Api>,
    Checked(Query(wait)): Checked<Query<Wait>>,
) -> Result<Json<Drain>, Problem> {
    wait.after(&api, Some(true)).await
}

/// Whether new calls are refused, and what a restart would cut off.
#[utoipa::path(get, path = "/v1/drain", params(Wait),
    responses((status = 200, description = "What is left", body = Drain)))]
async fn show_drain(
    State(api): State<Api>,
    Checked(Query(wait)): Checked<Query<Wait>>,
) -> Result<Json<Drain>, Problem> {
    wait.after(&api, None).await
}

/// Takes new calls again.
#[utoipa::path(delete, path = "/v1/drain", responses((status = 200, description = "The drain is over", body = Drain)))]
async fn cancel_drain(State(api): State<Api>) -> Result<Json<Drain>, Problem> {
    Ok(Json(api.service.drain(Some(false)).await?))
}

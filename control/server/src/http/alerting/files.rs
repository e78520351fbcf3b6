//! What `/v1/alerting` takes and gives as files: lists, sounds, and a message as it is heard.

use axum::Json;
use axum::extract::{Path, Query, Request, State};
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use serde_json::json;
use tocsin_alerting::model::AlertKind;
use tocsin_alerting::speech::Language;
use tocsin_alerting::{Clip, Editor, Kind, Refusal, Start, lists};
use utoipa::IntoParams;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::{Conditions, One, Reply, Two, with_tag};
use crate::access::folder::on_thread;
use crate::alerting::{Expected, Tagged};
use crate::http::{Api, Caller, Checked, Problem, sheet};

pub(super) fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new()
        .routes(routes!(show_list, put_list, remove_list))
        .routes(routes!(hear_sound, put_sound, remove_sound))
        .routes(routes!(hear_message))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Wanted {
    /// It may be left out by whoever has only one.
    tenant: Option<String>,
    /// Of a list that is sent, such as `windows-1251`. Unless given, it is detected.
    encoding: Option<String>,
    /// Of whoever hears a message; the tenant's unless given.
    #[param(value_type = Option<String>)]
    language: Option<Language>,
}

type Asked = Checked<Query<Wanted>>;

fn failed(error: std::io::Error) -> Problem {
    Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error.to_string())
}

async fn wav(api: Api, tenant: String, clips: Vec<Clip>) -> Result<Response, Problem> {
    let file = on_thread(move || Ok(api.alerting.wav_of(&tenant, &clips))).await.map_err(failed)??;
    Ok(([(header::CONTENT_TYPE, "audio/wav")], file).into_response())
}

impl Wanted {
    async fn admin(&self, api: &Api, caller: &Caller) -> Result<Editor, Problem> {
        api.alerting.admin(caller, self.tenant.as_deref(), Kind::Schemes).await
    }
}

/// A scheme's list, as CSV that can be sent again.
#[utoipa::path(get, path = "/v1/alerting/schemes/{name}/list", operation_id = "show_alert_list",
    params(("name" = String, Path), Wanted),
    responses((status = 200, description = "A file", content_type = "text/csv", body = String)))]
async fn show_list(
    State(api): State<Api>,
    caller: Caller,
    Checked(Path(name)): One,
    Checked(Query(wanted)): Asked,
) -> Result<Response, Problem> {
    let (tenant, catalog) = (wanted.admin(&api, &caller).await?.tenant, api.alerting.catalog());
    catalog.get(&tenant, Kind::Schemes, &name)?;
    caller.record("export", &format!("alerting {tenant}/schemes/{name}"), "its list").await?;
    let tag = Tagged::List(&name).tag(&catalog, &tenant);
    let table = move || lists::table(catalog.tenants[&tenant].lists.get(&name).map_or(&[], Vec::as_slice));
    Ok(with_tag(tag, sheet::download("list", table).await?))
}

/// Gives a scheme a list, from an `.abn` file or CSV: all of it, or nothing.
#[utoipa::path(put, path = "/v1/alerting/schemes/{name}/list", operation_id = "put_alert_list",
    params(("name" = String, Path), Wanted, Conditions),
    request_body(content = String, content_type = "text/csv"),
    responses((status = 200, description = "`recipients`, `notes` and `warnings`", body = Object)))]
async fn put_list(
    State(api): State<Api>,
    caller: Caller,
    Checked(Path(name)): One,
    Checked(Query(wanted)): Asked,
    expected: Expected,
    request: Request,
) -> Reply {
    let editor = wanted.admin(&api, &caller).await?;
    let (count, notes) =
        api.alerting.put_list(&caller, &editor, expected, (&name, wanted.encoding), Some(request.into_body())).await?;
    let warnings = api.alerting.warnings(&editor.tenant, Kind::Schemes, &name);
    Ok(Json(json!({"recipients": count, "notes": notes, "warnings": warnings})))
}

/// Takes a scheme's list away.
#[utoipa::path(delete, path = "/v1/alerting/schemes/{name}/list", operation_id = "remove_alert_list",
    params(("name" = String, Path), Wanted, Conditions), responses((status = 204, description = "It is gone")))]
async fn remove_list(
    State(api): State<Api>,
    caller: Caller,
    Checked(Path(name)): One,
    Checked(Query(wanted)): Asked,
    expected: Expected,
) -> Result<StatusCode, Problem> {
    let editor = wanted.admin(&api, &caller).await?;
    api.alerting.put_list(&caller, &editor, expected, (&name, None), None).await.map(|_| StatusCode::NO_CONTENT)
}

/// One of the tenant's own sounds, as a phone hears it.
#[utoipa::path(get, path = "/v1/alerting/sounds/{name}", operation_id = "hear_alert_sound",
    params(("name" = String, Path), Wanted), responses((status = 200, description = "The audio", content(("audio/wav")))))]
async fn hear_sound(
    State(api): State<Api>,
    caller: Caller,
    Checked(Path(name)): One,
    Checked(Query(wanted)): Asked,
) -> Result<Response, Problem> {
    let tenant = wanted.admin(&api, &caller).await?.tenant;
    let tag = Tagged::Sound(&name).tag(&api.alerting.catalog(), &tenant);
    if tag.is_none() {
        return Err(Refusal::NotFound(format!("there is no {name:?} among the sounds")).into());
    }
    Ok(with_tag(tag, wav(api, tenant, vec![Clip::File(name)]).await?))
}

/// Adds or replaces a sound of the tenant's own: WAV, MP3, FLAC or Ogg of up to 10 minutes and 16 MB.
#[utoipa::path(put, path = "/v1/alerting/sounds/{name}", operation_id = "put_alert_sound",
    params(("name" = String, Path), Wanted, Conditions),
    request_body(content = String, content_type = "application/octet-stream"),
    responses((status = 204, description = "Messages can name it")))]
async fn put_sound(
    State(api): State<Api>,
    caller: Caller,
    Checked(Path(name)): One,
    Checked(Query(wanted)): Asked,
    expected: Expected,
    request: Request,
) -> Result<StatusCode, Problem> {
    let editor = wanted.admin(&api, &caller).await?;
    api.alerting
        .put_sound(&caller, &editor, expected, &name, Some(request.into_body()))
        .await
        .map(|()| StatusCode::NO_CONTENT)
}

/// Removes a sound that nothing plays.
#[utoipa::path(delete, path = "/v1/alerting/sounds/{name}", operation_id = "remove_alert_sound",
    params(("name" = String, Path), Wanted, Conditions), responses((status = 204, description = "It is gone")))]
async fn remove_sound(
    State(api): State<Api>,
    caller: Caller,
    Checked(Path(name)): One,
    Checked(Query(wanted)): Asked,
    expected: Expected,
) -> Result<StatusCode, Problem> {
    let editor = wanted.admin(&api, &caller).await?;
    api.alerting.put_sound(&caller, &editor, expected, &name, None).await.map(|()| StatusCode::NO_CONTENT)
}

/// The standard message of a scheme or a conference, as a recipient hears it.
#[utoipa::path(get, path = "/v1/alerting/{kind}/{name}/message", operation_id = "hear_alert_message",
    params(("kind" = String, Path, description = "`schemes` or `conferences`"), ("name" = String, Path), Wanted),
    responses((status = 200, description = "The audio", content(("audio/wav")))))]
async fn hear_message(
    State(api): State<Api>,
    caller: Caller,
    Checked(Path((kind, name))): Two,
    Checked(Query(wanted)): Asked,
) -> Result<Response, Problem> {
    let kind = Kind::named(&kind)?.alert().filter(|kind| *kind != AlertKind::Scenario);
    let kind = kind.ok_or_else(|| Refusal::NotFound("only schemes and conferences have a message".into()))?;
    let tenant = wanted.admin(&api, &caller).await?.tenant;
    let plan = api.alerting.centre().preview(crate::alerting::now(), &tenant, &Start::new(kind, &name))?;
    wav(api, tenant, plan.sample(wanted.language).map_err(Refusal::Invalid)?).await
}

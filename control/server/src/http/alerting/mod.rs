//! `/v1/alerting`: what is set up; and `/v1/alerts`: the runs.

mod files;

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tocsin_alerting::{Kind, Start, model, parameters};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::problem::{Body, Checked, Problem};
use super::{Api, Caller, Part};
use crate::alerting::{Expected, RecipientView, RunView, Tagged};

pub(super) fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new()
        .merge(files::routes())
        .routes(routes!(names))
        .routes(routes!(show_record, put_record, remove_record))
        .routes(routes!(runs, start))
        .routes(routes!(show_run, stop))
        .routes(routes!(export))
        .routes(routes!(voice))
}

/// A record of the kind that its path names.
#[derive(Serialize, ToSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it only describes the routes")]
enum AlertRecord {
    Tenant(model::Terms),
    Template(model::Template),
    Subscriber(model::Subscriber),
    Scheme(model::Scheme),
    Scenario(model::Scenario),
    Schedule(model::Schedule),
    Trigger(model::Trigger),
    Weblink(model::Weblink),
    Remote(model::Remote),
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Wanted {
    /// It may be left out by whoever has only one.
    tenant: Option<String>,
    /// Words in the name, the cause or the text of the runs that are listed.
    find: Option<String>,
    /// Of the recipients that are shown; `open` for those who have none.
    outcome: Option<String>,
}

/// It only describes the routes; [`Expected`] reads these.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Header)]
#[allow(dead_code)]
struct Conditions {
    /// The `ETag` that `GET` gave. If it has another by now, the answer is 412 and nothing is changed.
    #[serde(rename = "If-Match")]
    one_of: Option<String>,
    /// With `*`, the answer is 412 if it exists.
    #[serde(rename = "If-None-Match")]
    none_of: Option<String>,
}

fn with_tag(tag: Option<String>, reply: impl IntoResponse) -> Response {
    (tag.map(|tag| [(header::ETAG, tag)]), reply).into_response()
}

type Asked = Checked<Query<Wanted>>;
type One = Checked<Path<String>>;
type Two = Checked<Path<(String, String)>>;
type Reply = Result<Json<Value>, Problem>;

/// The names of the records of a kind. For `parameters`, what the tenant's template shows.
///
/// The kinds are `tenants`, `templates`, `subscribers`, `schemes`, `scenarios`, `conferences`, `schedules`, `triggers`,
/// `weblinks`, `remote` and `sounds`.
#[utoipa::path(get, path = "/v1/alerting/{kind}", operation_id = "alert_records", params(("kind" = String, Path), Wanted),
    responses((status = 200, description = "`names`, or `parameters`", body = Object)))]
async fn names(
    State(api): State<Api>,
    caller: Caller,
    Checked(Path(kind)): One,
    Checked(Query(wanted)): Asked,
) -> Reply {
    let (is_parameters, is_sounds) = (kind == "parameters", kind == "sounds");
    let kind = if is_parameters || is_sounds { Kind::Schemes } else { Kind::named(&kind)? };
    let tenant = api.alerting.admin(&caller, wanted.tenant.as_deref(), kind).await?.tenant;
    let catalog = api.alerting.catalog();
    if is_sounds {
        return Ok(Json(json!({"names": Vec::from_iter(catalog.tenant(&tenant)?.sounds.keys())})));
    } else if !is_parameters {
        return Ok(Json(json!({"names": catalog.names(&tenant, kind)?})));
    }
    let template = catalog.template_of(&tenant);
    let shown = parameters::ALL.iter().filter(|it| template.shows(it));
    let shown = shown.map(|it| (it.name, json!({"value": template.value(it), "locked": !template.frees(it)})));
    Ok(Json(json!({"parameters": Value::from_iter(shown)})))
}

/// One record.
#[utoipa::path(get, path = "/v1/alerting/{kind}/{name}", operation_id = "show_alert_record",
    params(("kind" = String, Path), ("name" = String, Path), Wanted),
    responses((status = 200, description = "As it can be saved again, with its `ETag`", body = AlertRecord)))]
async fn show_record(
    State(api): State<Api>,
    caller: Caller,
    Checked(Path((kind, name))): Two,
    Checked(Query(wanted)): Asked,
) -> Result<Response, Problem> {
    let kind = Kind::named(&kind)?;
    let tenant = api.alerting.admin(&caller, wanted.tenant.as_deref(), kind).await?.tenant;
    let catalog = api.alerting.catalog();
    Ok(with_tag(Tagged::Record(kind, &name).tag(&catalog, &tenant), Json(catalog.get(&tenant, kind, &name)?)))
}

/// Adds or replaces a record. It is refused if a file or a voice that it needs is missing.
#[utoipa::path(put, path = "/v1/alerting/{kind}/{name}", operation_id = "put_alert_record", request_body = AlertRecord,
    params(("kind" = String, Path), ("name" = String, Path), Wanted, Conditions),
    responses((status = 200, description = "It holds; `warnings` say who would not be reached", body = Object)))]
async fn put_record(
    State(api): State<Api>,
    caller: Caller,
    Checked(Path((kind, name))): Two,
    Checked(Query(wanted)): Asked,
    expected: Expected,
    Body(record): Body<Value>,
) -> Reply {
    let kind = Kind::named(&kind)?;
    let editor = api.alerting.admin(&caller, wanted.tenant.as_deref(), kind).await?;
    api.alerting.put(&caller, &editor, expected, (kind, &name), Some(record)).await?;
    Ok(Json(json!({"warnings": api.alerting.warnings(&editor.tenant, kind, &name)})))
}

/// Removes a record that no other names.
#[utoipa::path(delete, path = "/v1/alerting/{kind}/{name}", operation_id = "remove_alert_record",
    params(("kind" = String, Path), ("name" = String, Path), Wanted, Conditions),
    responses((status = 204, description = "It is gone")))]
async fn remove_record(
    State(api): State<Api>,
    caller: Caller,
    Checked(Path((kind, name))): Two,
    Checked(Query(wanted)): Asked,
    expected: Expected,
) -> Result<StatusCode, Problem> {
    let kind = Kind::named(&kind)?;
    let editor = api.alerting.admin(&caller, wanted.tenant.as_deref(), kind).await?;
    api.alerting.put(&caller, &editor, expected, (kind, &name), None).await.map(|()| StatusCode::NO_CONTENT)
}

#[derive(Serialize, ToSchema)]
struct RunList {
    total: usize,
    runs: Vec<RunView>,
}

/// The runs that the caller may watch.
#[utoipa::path(get, path = "/v1/alerts", operation_id = "list_alerts", params(Wanted, Part),
    responses((status = 200, description = "Those under way, then the others, each from the latest", body = RunList)))]
async fn runs(
    State(api): State<Api>,
    caller: Caller,
    Checked(Query(wanted)): Asked,
    Checked(Query(part)): Checked<Query<Part>>,
) -> Result<Json<RunList>, Problem> {
    let (runs, (offset, limit)) = (
        api.alerting
            .runs(&caller.principal, wanted.tenant.as_deref(), wanted.find.as_deref().unwrap_or_default())
            .await?,
        part.bounds(),
    );
    Ok(Json(RunList { total: runs.len(), runs: runs.into_iter().skip(offset).take(limit).collect() }))
}

/// Starts a scheme, a scenario or a conference that is not running.
#[utoipa::path(post, path = "/v1/alerts", operation_id = "start_alert", params(Wanted), request_body = Start,
    responses((status = 201, description = "It is under way", body = RunView)))]
async fn start(
    State(api): State<Api>,
    caller: Caller,
    Checked(Query(wanted)): Asked,
    Body(start): Body<Start>,
) -> Result<(StatusCode, Json<RunView>), Problem> {
    Ok((StatusCode::CREATED, Json(api.alerting.start_run(&caller, wanted.tenant.as_deref(), &start).await?)))
}

#[derive(Serialize, ToSchema)]
struct RunDetail {
    #[serde(flatten)]
    run: RunView,
    recipients: Vec<RecipientView>,
}

/// A run, recipient by recipient.
#[utoipa::path(get, path = "/v1/alerts/{id}", operation_id = "show_alert", params(("id" = String, Path), Wanted, Part),
    responses((status = 200, description = "As it is now", body = RunDetail)))]
async fn show_run(
    State(api): State<Api>,
    caller: Caller,
    Checked(Path(id)): One,
    Checked(Query(wanted)): Asked,
    Checked(Query(part)): Checked<Query<Part>>,
) -> Result<Json<RunDetail>, Problem> {
    let (snapshot, (offset, limit)) = (api.alerting.snapshot(&caller.principal, &id).await?, part.bounds());
    let shown = snapshot.indices(wanted.outcome.as_deref()).into_iter().skip(offset).take(limit);
    let recipients = shown.filter_map(|index| snapshot.recipient(index)).collect();
    Ok(Json(RunDetail { run: snapshot.run, recipients }))
}

/// Stops a run. Its result is kept.
#[utoipa::path(delete, path = "/v1/alerts/{id}", operation_id = "stop_alert", params(("id" = String, Path)),
    responses((status = 204, description = "It is not running")))]
async fn stop(State(api): State<Api>, caller: Caller, Checked(Path(id)): One) -> Result<StatusCode, Problem> {
    api.alerting.stop_run(&caller, &id).await.map(|()| StatusCode::NO_CONTENT)
}

/// A run's result, with a row for each recipient.
#[utoipa::path(get, path = "/v1/alerts/{id}/csv", operation_id = "export_alert", params(("id" = String, Path)),
    responses((status = 200, description = "A file", content_type = "text/csv", body = String)))]
async fn export(State(api): State<Api>, caller: Caller, Checked(Path(id)): One) -> Result<Response, Problem> {
    let snapshot = api.alerting.snapshot(&caller.principal, &id).await?;
    caller.record("export", &format!("alert {id}"), &snapshot.run.name).await?;
    super::sheet::download(&format!("alert-{id}"), move || snapshot.table()).await
}

/// The call in which a recipient confirmed by voice, once it is sealed. It takes `Range`.
#[utoipa::path(get, path = "/v1/alerts/{id}/voice/{index}", operation_id = "hear_alert_voice",
    params(("id" = String, Path), ("index" = usize, Path)),
    responses((status = 200, description = "The audio", content(("audio/wav"), ("audio/mpeg")))))]
async fn voice(
    State(api): State<Api>,
    caller: Caller,
    headers: HeaderMap,
    Checked(Path((id, index))): Two,
) -> Result<Response, Problem> {
    let snapshot = api.alerting.snapshot(&caller.principal, &id).await?;
    let one = index.parse().ok().and_then(|index| snapshot.recipient(index)).filter(|one| one.voice_at_s.is_some());
    let recording = one.and_then(|one| one.recording_id);
    let recording =
        recording.ok_or_else(|| Problem::new(StatusCode::NOT_FOUND, "that recipient did not confirm by voice"))?;
    let recording = super::patiently(api.shared.catalog.resolve(&recording)).await?;
    super::playback::stream(&api, &caller, (recording, None), headers, format!("alert={id}")).await
}

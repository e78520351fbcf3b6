//! `/v1/reports`.

use std::task::{Context, Poll};

use axum::Json;
use axum::extract::{Path, RawQuery, State};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use tokio::runtime::Handle;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::problem::{Body, Checked, Problem};
use super::{Api, Caller, in_words};
use crate::access::Right;
use crate::history::Saved;
use crate::reports::saved::{self, Author};
use crate::reports::{Ask, Design, Parameters, Report, Viewer, parameters, query};
use crate::table::Column;

const UNSETTLED: &str = "The database has not caught up, so some calls may be missing; ask again shortly.";

/// Runs `work` on this thread, and drops it between two of its steps once nobody waits for it.
fn while_awaited<T>(runtime: &Handle, is_awaited: &dyn Fn() -> bool, work: impl Future<Output = T>) -> Option<T> {
    let mut work = std::pin::pin!(work);
    let step = |context: &mut Context<'_>| {
        if is_awaited() { work.as_mut().poll(context).map(Some) } else { Poll::Ready(None) }
    };
    runtime.block_on(std::future::poll_fn(step))
}

pub(super) fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(report)).routes(routes!(list_saved)).routes(routes!(save, remove))
}

impl Api {
    /// Does `work` off the thread that serves requests.
    pub(crate) async fn reckon<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Result<T, Problem> {
        self.reporters.run(|_| Ok(work())).await
    }

    /// Makes a report within the caller's scope, and returns what `finish` makes of it once `action` is in the log.
    pub(crate) async fn report<T: Send + 'static>(
        &self,
        caller: &Caller,
        (ask, wants_chart): (Ask, bool),
        action: &'static str,
        finish: impl FnOnce(Report) -> T + Send + 'static,
    ) -> Result<T, Problem> {
        let history = self.shared.history.clone();
        let is_settled = history.is_settled().await;
        let ask = saved::complete(&history.tables, ask).await?;
        let (design, runtime) = (Design::of(&ask, Viewer::of(&caller.principal))?, Handle::current());
        let make = move |is_awaited: &dyn Fn() -> bool| {
            let report = while_awaited(&runtime, is_awaited, design.run(&history.tables, wants_chart));
            let mut report =
                report.ok_or_else(|| Problem::new(StatusCode::REQUEST_TIMEOUT, "nobody waits for it"))??;
            if !is_settled {
                report.table.note(UNSETTLED);
            }
            Ok::<_, Problem>(finish(report))
        };
        let made = self.reporters.run(|is_awaited| Ok(make(is_awaited))).await??;
        let mut deed = caller.actor.did(action, "report", &in_words(&query(&ask.parameters())));
        deed.masked = ask.caller.is_some() && caller.principal.may(Right::Unmask);
        caller.record_all([deed]).await.map(|()| made)
    }

    /// Saves `ask` as `name`, or removes what has that name.
    pub(crate) async fn revise_report(&self, caller: &Caller, name: &str, ask: Option<Ask>) -> Result<Saved, Problem> {
        let author = Author { name: &caller.principal.name, is_admin: caller.principal.may(Right::Admin) };
        let report = saved::revise(&self.shared.history.tables, author, name, ask).await?;
        self.shared.history.save(report.clone()).await?;
        let detail = report.parameters.as_ref().map_or("removed".into(), |saved| in_words(&query(saved)));
        caller.changed("change", &format!("saved report {}", report.name), &detail).await;
        Ok(report)
    }
}

#[derive(Serialize, ToSchema)]
struct ReportBody<'a> {
    title: &'a str,
    /// The `key`, `title` and `unit` of each field of a row, in order.
    #[schema(value_type = Vec<Object>)]
    columns: &'a [Column],
    #[schema(value_type = Vec<Object>)]
    rows: Vec<crate::table::Object<'a>>,
    /// The figures of all rows together.
    #[schema(value_type = Option<Object>)]
    total: Option<crate::table::Object<'a>>,
    /// What a reader should know, such as that calls may be missing.
    notes: &'a [String],
    /// For `after`, if `limit` left calls out.
    next: Option<&'a str>,
}

const FORMATS: [(&str, &str); 4] = [
    ("json", "application/json"),
    ("csv", "text/csv; charset=utf-8"),
    ("xml", "application/xml"),
    ("svg", "image/svg+xml"),
];

/// For the formats that have no place for them.
fn remarks(report: &Report) -> HeaderMap {
    let notes = report.table.notes.iter().map(|note| ("tocsin-note", note));
    let mut headers = HeaderMap::new();
    for (name, text) in notes.chain(report.next.iter().map(|next| ("tocsin-next", next))) {
        HeaderValue::from_str(text).into_iter().for_each(|value| _ = headers.append(name, value));
    }
    headers
}

fn encode(Report { table, chart, next }: Report, format: &str) -> Result<Vec<u8>, Problem> {
    let mut bytes = Vec::new();
    let written = match format {
        "svg" => return Ok(chart.map_err(|why| Problem::new(StatusCode::BAD_REQUEST, why))?.to_string().into()),
        "csv" => table.write_csv(&mut bytes),
        "xml" => table.write_xml(&mut bytes),
        _ => {
            let (rows, total, next) = (table.objects().collect(), table.total_object(), next.as_deref());
            let body =
                ReportBody { title: &table.title, columns: &table.columns, rows, total, notes: &table.notes, next };
            serde_json::to_writer(&mut bytes, &body).map_err(Into::into)
        }
    };
    written.map(|()| bytes).map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))
}

/// A summary of the calls, the agents' time, or a list of calls.
#[utoipa::path(get, path = "/v1/reports",
    params(Ask, ("format" = Option<String>, Query, description = "json (the default), csv, xml, or svg for the chart")),
    responses((status = 200, description = "The report", content(
        (ReportBody = "application/json"), (String = "text/csv"), (String = "application/xml"), (String = "image/svg+xml")))))]
async fn report(State(api): State<Api>, caller: Caller, RawQuery(asked): RawQuery) -> Result<Response, Problem> {
    let mut asked = parameters(&asked.unwrap_or_default());
    let named = asked.remove("format").unwrap_or_else(|| "json".into());
    let unknown =
        || Problem::new(StatusCode::BAD_REQUEST, format!("there is no format {named:?}; choose json, csv, xml or svg"));
    let (format, content_type) = FORMATS.into_iter().find(|(name, _)| *name == named).ok_or_else(unknown)?;
    let (ask, action) = ((Ask::of(&asked)?, format == "svg"), if format == "json" { "search" } else { "export" });
    // A file that is handed on must not lack calls without saying so.
    if matches!(format, "csv" | "svg") && !api.shared.history.is_settled().await {
        return Ok(
            ([(header::RETRY_AFTER, "5")], Problem::new(StatusCode::SERVICE_UNAVAILABLE, UNSETTLED)).into_response()
        );
    }
    let (remarks, bytes) =
        api.report(&caller, ask, action, move |report| (remarks(&report), encode(report, format))).await?;
    let name = format!("tocsin-report-{}.{format}", jiff::Timestamp::now().strftime("%Y%m%d-%H%M%S"));
    let attachment =
        (format != "json").then(|| [(header::CONTENT_DISPOSITION, format!("attachment; filename=\"{name}\""))]);
    Ok(([(header::CONTENT_TYPE, content_type)], attachment, remarks, bytes?).into_response())
}

#[derive(Serialize, ToSchema)]
struct SavedList {
    reports: Vec<Saved>,
}

/// The saved reports.
#[utoipa::path(get, path = "/v1/reports/saved", operation_id = "list_saved_reports",
    responses((status = 200, description = "All of them", body = SavedList)))]
async fn list_saved(State(api): State<Api>) -> Result<Json<SavedList>, Problem> {
    api.shared.history.is_settled().await;
    Ok(Json(SavedList { reports: api.shared.history.tables.saved().await? }))
}

/// Saves a report, or replaces one's own. The body holds the parameters of `GET /v1/reports`, each as a string.
#[utoipa::path(put, path = "/v1/reports/saved/{name}", operation_id = "save_report", params(("name" = String, Path)),
    request_body = Object, responses((status = 200, description = "It is saved", body = Saved)))]
async fn save(
    State(api): State<Api>,
    caller: Caller,
    Checked(Path(name)): Checked<Path<String>>,
    Body(asked): Body<Parameters>,
) -> Result<Json<Saved>, Problem> {
    api.revise_report(&caller, &name, Some(Ask::of(&asked)?)).await.map(Json)
}

/// Removes a saved report of one's own. An admin may remove any.
#[utoipa::path(delete, path = "/v1/reports/saved/{name}", operation_id = "remove_report", params(("name" = String, Path)),
    responses((status = 204, description = "It is removed")))]
async fn remove(
    State(api): State<Api>,
    caller: Caller,
    Checked(Path(name)): Checked<Path<String>>,
) -> Result<StatusCode, Problem> {
    api.revise_report(&caller, &name, None).await.map(|_| StatusCode::NO_CONTENT)
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    #[test]
    fn a_report_stops_at_its_next_statement_once_its_client_has_gone() {
        let (runtime, statements) = (tokio::runtime::Builder::new_current_thread().build().unwrap(), Cell::new(0));
        let report = async {
            for _ in 0..100 {
                statements.set(statements.get() + 1);
                tokio::task::yield_now().await;
            }
        };
        assert_eq!((while_awaited(runtime.handle(), &|| statements.get() < 3, report), statements.get()), (None, 3));
    }
}

//! `/v1/lists`: the black lists, the white lists and the payphones.

use std::time::Duration;

use axum::Json;
use axum::extract::{Path, Query, Request, State};
use axum::http::StatusCode;
use axum::response::Response;
use serde::{Deserialize, Serialize};
use tocsin_routing::lists::{Entry, List};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::problem::{Body, Checked, Problem};
use super::{Api, Caller, Part};
use crate::routing::lists::{self, Author, Draft, Import, Imported, list_named, name_of};
use crate::routing::reach::Reach;

const MAX_FILE: usize = 16 << 20;
const UPLOADING: Duration = Duration::from_secs(60);

pub(super) fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(entries, add)).routes(routes!(remove)).routes(routes!(export, import))
}

/// Auditors are of no service, so they are not told who is on a white list.
fn in_words(what: &str, entry: &Entry) -> String {
    let number = if entry.list == List::White { "a number" } else { &entry.number };
    let service = entry.service.as_ref().map(|service| format!(" for {service}")).unwrap_or_default();
    format!("{what} {number}{service} (entry {})", entry.id)
}

fn subject(list: List) -> String {
    format!("list {}", name_of(list))
}

impl Api {
    pub(crate) fn author(&self, caller: &Caller) -> Author<'_> {
        Author::new(&self.shared.settings, &caller.principal)
    }

    pub(crate) async fn add_entry(&self, caller: &Caller, list: List, draft: Draft) -> Result<Entry, Problem> {
        let entry = self.shared.lists.add(list, draft, &self.author(caller)).await?;
        caller.changed("change", &subject(list), &in_words("added", &entry)).await;
        Ok(entry)
    }

    pub(crate) async fn remove_entry(&self, caller: &Caller, list: List, id: &str) -> Result<(), Problem> {
        let entry = self.shared.lists.remove(list, id, &Reach::of(&caller.principal)).await?;
        caller.changed("change", &subject(list), &in_words("removed", &entry)).await;
        Ok(())
    }

    /// The file is the body of `request`.
    pub(crate) async fn import_list(
        &self,
        caller: &Caller,
        list: List,
        how: &Import,
        request: Request,
    ) -> Result<Imported, Problem> {
        let file = tokio::time::timeout(UPLOADING, axum::body::to_bytes(request.into_body(), MAX_FILE)).await;
        let file =
            file.map_err(|_| Problem::new(StatusCode::REQUEST_TIMEOUT, "the file did not arrive in a minute"))?;
        let file =
            file.map_err(|_| Problem::new(StatusCode::PAYLOAD_TOO_LARGE, "the file is cut short, or over 16 MB"))?;
        let done = self.shared.lists.import(list, &file, how, &self.author(caller)).await?;
        let words =
            format!("imported a file: {} added, {} replaced, {} removed", done.added, done.replaced, done.removed);
        caller.changed("change", &subject(list), &words).await;
        Ok(done)
    }
}

/// Which list.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
struct Named {
    /// `black`, `white` or `payphones`.
    list: String,
}

type Which = Checked<Path<Named>>;

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Wanted {
    /// Part of the number, the reason or the person.
    #[serde(default)]
    find: String,
}

/// An entry has the fields that it was made with, its `id`, and who it was `added_by`.
#[derive(Serialize, ToSchema)]
struct ListEntry {
    #[serde(flatten)]
    #[schema(value_type = Draft)]
    entry: Entry,
    /// The centre that keeps it, if another does.
    centre: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct ListEntries {
    total: usize,
    entries: Vec<ListEntry>,
}

/// The entries of the caller's services and regions.
#[utoipa::path(get, path = "/v1/lists/{list}", operation_id = "list_entries", params(Named, Wanted, Part),
    responses((status = 200, description = "The latest first", body = ListEntries)))]
async fn entries(
    State(api): State<Api>,
    caller: Caller,
    Checked(Path(Named { list })): Which,
    Checked(Query(wanted)): Checked<Query<Wanted>>,
    Checked(Query(part)): Checked<Query<Part>>,
) -> Result<Json<ListEntries>, Problem> {
    let (edition, author, (offset, limit)) = (api.shared.lists.edition(), api.author(&caller), part.bounds());
    let found: Vec<_> = edition.find(list_named(&list)?, &author, &wanted.find).collect();
    let shown = found.iter().skip(offset).take(limit);
    let entries = shown.map(|it| ListEntry { entry: it.entry.clone(), centre: it.centre.map(str::to_owned) }).collect();
    Ok(Json(ListEntries { total: found.len(), entries }))
}

/// Puts a number on a list.
#[utoipa::path(post, path = "/v1/lists/{list}", operation_id = "add_list_entry", params(Named), request_body = Draft,
    responses((status = 201, description = "It holds from now", body = ListEntry)))]
async fn add(
    State(api): State<Api>,
    caller: Caller,
    Checked(Path(Named { list })): Which,
    Body(draft): Body<Draft>,
) -> Result<(StatusCode, Json<ListEntry>), Problem> {
    let entry = api.add_entry(&caller, list_named(&list)?, draft).await?;
    Ok((StatusCode::CREATED, Json(ListEntry { entry, centre: None })))
}

/// Takes a number off a list.
#[utoipa::path(delete, path = "/v1/lists/{list}/entries/{id}", operation_id = "remove_list_entry",
    params(Named, ("id" = String, Path)), responses((status = 204, description = "It is gone")))]
async fn remove(
    State(api): State<Api>,
    caller: Caller,
    Checked(Path((list, id))): Checked<Path<(String, String)>>,
) -> Result<StatusCode, Problem> {
    api.remove_entry(&caller, list_named(&list)?, &id).await.map(|()| StatusCode::NO_CONTENT)
}

/// The entries that the caller may change, as CSV that can be imported again.
#[utoipa::path(get, path = "/v1/lists/{list}/csv", operation_id = "export_list", params(Named),
    responses((status = 200, description = "A file", content_type = "text/csv", body = String)))]
async fn export(
    State(api): State<Api>,
    caller: Caller,
    Checked(Path(Named { list })): Which,
) -> Result<Response, Problem> {
    let (list, edition, author) = (list_named(&list)?, api.shared.lists.edition(), api.author(&caller));
    let rows = lists::export(list, edition.find(list, &author, "").filter(|it| it.may_change).map(|it| it.entry));
    caller.record("export", &subject(list), &format!("{} entries", rows.len() - 1)).await?;
    super::sheet::download(name_of(list), move || rows).await
}

/// Imports CSV as a spreadsheet saves it: all of it, or nothing.
#[utoipa::path(post, path = "/v1/lists/{list}/csv", operation_id = "import_list", params(Named, Import),
    request_body(content = String, content_type = "text/csv"),
    responses((status = 200, description = "What it did", body = Imported)))]
async fn import(
    State(api): State<Api>,
    caller: Caller,
    Checked(Path(Named { list })): Which,
    Checked(Query(how)): Checked<Query<Import>>,
    request: Request,
) -> Result<Json<Imported>, Problem> {
    api.import_list(&caller, list_named(&list)?, &how, request).await.map(Json)
}

//! The HTTP API. Each route is declared once, and the OpenAPI document is made from the declarations.

mod agents;
mod alerting;
mod archive;
mod audit;
mod background;
mod caller;
mod calls;
mod conferences;
pub(crate) mod cookies;
mod download;
mod e1;
mod events;
mod exports;
pub(crate) mod guard;
mod health;
mod listener;
mod lists;
mod masking;
mod needs;
mod playback;
mod players;
mod playing;
mod problem;
mod radio;
mod recordings;
mod reports;
mod service;
mod sheet;
mod sip;
mod subscriptions;
mod triggers;

use std::sync::Arc;

use axum::Router;
use axum::extract::{DefaultBodyLimit, Request};
use axum::http::{StatusCode, header};
use axum::middleware::{from_fn, from_fn_with_state};
use axum::routing::get;
use serde::Deserialize;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{ContentBuilder, Ref, ResponseBuilder};
use utoipa::{IntoParams, OpenApi};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use self::background::{Priority, Workers};
pub(crate) use self::caller::Caller;
pub(crate) use self::exports::{Format, MAX_SELECTED};
use self::guard::refuse;
pub(crate) use self::health::gauges;
pub(crate) use self::listener::{Client, serve};
pub(crate) use self::masking::mask;
pub(crate) use self::needs::{Need, is_api, is_reading};
use self::players::Players;
pub(crate) use self::problem::{BODY_TIMEOUT, Checked, Problem};
pub(crate) use self::recordings::{in_words, patiently};
pub(crate) use self::sheet::as_text;
use crate::access::Access;
use crate::archive::Archive;
use crate::engine::{Remote, Shared};
use crate::pages;
use crate::sounds::Sounds;

const MAX_BODY: usize = 64 * 1024;

#[derive(Clone)]
pub(crate) struct Api {
    pub(crate) shared: Shared,
    pub(crate) engine: Remote,
    pub(crate) archive: Archive,
    pub(crate) access: Arc<Access>,
    pub(crate) alerting: Arc<crate::alerting::Alerting>,
    pub(crate) players: Arc<Players>,
    sounds: Arc<Sounds>,
    service: Arc<crate::service::Service>,
    exporters: Workers,
    reporters: Workers,
}

impl Api {
    pub(crate) async fn new(
        shared: Shared,
        engine: Remote,
        sounds: Arc<Sounds>,
        archive: Archive,
        service: Arc<crate::service::Service>,
    ) -> anyhow::Result<Self> {
        let (access, exporters) = (Access::start(&shared)?, Workers::new("export", 2, Priority::Idle));
        let reporters = Workers::new("report", 2, Priority::Low);
        let alerting = crate::alerting::Alerting::start(&shared, &engine)?;
        Ok(Self {
            shared,
            engine,
            archive,
            access,
            alerting,
            players: Players::start(),
            sounds,
            service,
            exporters,
            reporters,
        })
    }
}

/// A part of a list.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Part {
    /// How many to leave out.
    offset: Option<usize>,
    /// How many to give: 100 unless stated, and at most 1000.
    limit: Option<usize>,
}

impl Part {
    fn bounds(&self) -> (usize, usize) {
        (self.offset.unwrap_or(0), self.limit.unwrap_or(100).min(1000))
    }
}

#[derive(OpenApi)]
#[openapi(info(title = "Tocsin"), components(schemas(Problem)))]
struct Document;

fn router(api: Api) -> Router {
    let (routes, mut document) = OpenApiRouter::with_openapi(Document::openapi())
        .routes(routes!(health::healthz))
        .routes(routes!(health::metrics))
        .routes(routes!(health::alarms))
        .routes(routes!(events::stream))
        .routes(routes!(recordings::search))
        .routes(routes!(recordings::show))
        .routes(routes!(recordings::show_tags, recordings::set_tags))
        .routes(routes!(playback::listen))
        .routes(routes!(playback::waveform))
        .routes(routes!(exports::audio))
        .routes(routes!(exports::export_selection))
        .routes(routes!(audit::audit_entries))
        .routes(routes!(audit::check_audit))
        .routes(routes!(audit::me))
        .routes(routes!(calls::list))
        .routes(routes!(calls::show_leg, calls::change_leg))
        .routes(routes!(conferences::create, conferences::list))
        .routes(routes!(conferences::show, conferences::end))
        .routes(routes!(conferences::join))
        .routes(routes!(conferences::show_member, conferences::change_member, conferences::remove_member))
        .routes(routes!(playing::to_leg, playing::stop_leg))
        .routes(routes!(playing::to_conference, playing::stop_conference))
        .routes(routes!(subscriptions::subscribe))
        .routes(routes!(subscriptions::answer_subscription, subscriptions::unsubscribe))
        .merge(archive::routes())
        .merge(e1::routes())
        .merge(reports::routes())
        .merge(service::routes())
        .merge(sip::routes())
        .merge(agents::routes())
        .merge(lists::routes())
        .merge(alerting::routes())
        .merge(radio::routes())
        .merge(triggers::routes())
        .split_for_parts();
    describe_token_and_errors(&mut document);
    let mut document = serde_json::to_value(&document).expect("the document is plain data");
    document["x-pages"] = pages::list();
    let document = document.to_string();
    let unknown = Problem::new(StatusCode::NOT_FOUND, "there is no such route; /openapi.json lists them");
    let unfit = Problem::new(StatusCode::METHOD_NOT_ALLOWED, "the route does not take this method");
    routes
        .route("/openapi.json", get(async || ([(header::CONTENT_TYPE, "application/json")], document)))
        .merge(pages::routes())
        .fallback(async |request: Request| refuse(request, unknown).await)
        .method_not_allowed_fallback(async |request: Request| refuse(request, unfit).await)
        .layer(from_fn_with_state(api.clone(), guard::guard))
        .layer(from_fn(pages::dress))
        .layer(DefaultBodyLimit::max(MAX_BODY))
        .with_state(api)
}

/// What holds for every route under `/v1`.
fn describe_token_and_errors(document: &mut utoipa::openapi::OpenApi) {
    let components = document.components.get_or_insert_default();
    components.add_security_scheme("token", SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)));
    let content = ContentBuilder::new().schema(Some(Ref::from_schema_name("Problem"))).build();
    let problem =
        ResponseBuilder::new().description("An error (RFC 9457)").content(problem::CONTENT_TYPE, content).build();
    for (_, item) in document.paths.paths.iter_mut().filter(|(path, _)| is_api(path)) {
        for operation in
            [&mut item.get, &mut item.post, &mut item.put, &mut item.patch, &mut item.delete].into_iter().flatten()
        {
            operation.security = Some(vec![SecurityRequirement::new("token", [""; 0])]);
            operation.responses.responses.insert("default".into(), problem.clone().into());
        }
    }
}

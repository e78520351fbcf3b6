//! A tenant's own sound files.

use askama::Template;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use tocsin_alerting::Kind;

use super::setup::{editor_of, kinds};
use super::{Tab, tenants};
use crate::alerting::Expected;
use crate::http::{Api, Caller, Problem};
use crate::pages::fields::Fields;
use crate::pages::frame::{Frame, address, done, render};

pub(super) const PATH: &str = "/alerts/sounds";

#[derive(Template)]
#[template(path = "alert_sounds.html")]
struct SoundsPage {
    frame: Frame,
    tenant: String,
    tenants: Vec<Tab>,
    kinds: Vec<Tab>,
    names: Vec<String>,
}

pub(super) async fn show(
    State(api): State<Api>,
    frame: Frame,
    caller: Caller,
    fields: Fields,
) -> Result<Response, Problem> {
    let (editor, _) = editor_of(&api, &caller, &fields.with("kind_of", Kind::Schemes.name())).await?;
    let names = api.alerting.catalog().tenant(&editor.tenant)?.sounds.keys().cloned().collect();
    let (tenants, kinds) = (tenants(&api, &caller, &fields, PATH).1, kinds(&editor.standing, &editor.tenant, None));
    Ok(render(&SoundsPage { frame, tenant: editor.tenant, tenants, kinds, names }, None))
}

pub(super) async fn change(
    State(api): State<Api>,
    caller: Caller,
    fields: Fields,
    request: Request,
) -> Result<Response, Problem> {
    let (editor, _) = editor_of(&api, &caller, &fields.with("kind_of", Kind::Schemes.name())).await?;
    let (name, alerting) = (fields.raw("file_name"), &api.alerting);
    if fields.is("do", "remove") {
        alerting.put_sound(&caller, &editor, Expected::default(), name, None).await?;
        return Ok(done(&address(PATH, &Fields::default().with("tenant", &editor.tenant)), "alert_removed"));
    }
    Ok(match alerting.put_sound(&caller, &editor, Expected::default(), name, Some(request.into_body())).await {
        Ok(()) => "It is saved.".into_response(),
        Err(problem) => (StatusCode::BAD_REQUEST, problem.sentence()).into_response(),
    })
}

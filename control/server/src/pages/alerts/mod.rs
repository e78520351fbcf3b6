//! Alerts: starting one, and watching it recipient by recipient.

mod forms;
mod layout;
mod passwords;
mod sent;
mod setup;
mod sounds;

use askama::Template;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::{get, post};
use tocsin_alerting::model::AlertKind;
use tocsin_alerting::{DeliveryState, Kind, Outcome, Stage, Standing, Start, State as RunState};

use super::Area;
use super::fields::Fields;
use super::frame::{Frame, address, done, render};
use crate::access::Right;
use crate::alerting::{RecipientView, RunView, is_operator};
use crate::http::{Api, Caller, Checked, Need, Problem};

const NEED: Need = Need::Within(Right::Alert);

pub(super) const AREA: Area = Area {
    routes: &[
        ("GET", "/alerts", NEED, || get(overview)),
        ("POST", "/alerts", NEED, || post(start)),
        ("GET", "/alerts/setup", NEED, || get(setup::show)),
        ("POST", "/alerts/setup", NEED, || post(setup::change)),
        ("GET", "/alerts/sounds", NEED, || get(sounds::show)),
        ("POST", "/alerts/sounds", NEED, || post(sounds::change)),
        ("GET", "/alerts/{id}", NEED, || get(watch)),
        ("POST", "/alerts/{id}", NEED, || post(stop)),
    ],
    menu: &[("/alerts", "Alerts")],
    files: &[
        ("alerts.js", include_str!("../../../assets/alerts.js")),
        ("alerts.css", include_str!("../../../assets/alerts.css")),
    ],
    notices: &[
        ("alert_started", "The alert has been started."),
        ("alert_stopped", "The alert is stopped."),
        ("alert_saved", "It is saved."),
        ("alert_removed", "It is removed."),
    ],
};

const RUNS: usize = 30;
const RECIPIENTS: usize = 200;

struct Tab {
    to: String,
    text: String,
    is_current: bool,
}

/// Its words, and its class.
type Chip = (&'static str, &'static str);

fn state_of(run: &RunView) -> Chip {
    match run.state {
        RunState::Running => ("Running", "tag"),
        RunState::Succeeded => ("Succeeded", "good"),
        RunState::TimedOut => ("Timed out", "warn"),
        RunState::Stopped => ("Stopped", ""),
        _ => ("Too few confirmed", "warn"),
    }
}

fn stage_of(one: &RecipientView) -> Chip {
    match (one.stage, one.outcome) {
        (Stage::InConference, _) => ("In the conference", "good"),
        (_, Some(Outcome::Ok)) if one.confirmed => ("Confirmed", "good"),
        (_, Some(Outcome::Ok)) if one.calls > 0 => ("Declined", "warn"),
        (_, Some(Outcome::Ok)) => ("Notified", ""),
        (_, Some(Outcome::Exhausted)) => ("Not reached", "bad"),
        (_, Some(Outcome::Interrupted)) => ("Interrupted", "warn"),
        (_, Some(Outcome::Disabled)) => ("Skipped", ""),
        (_, Some(Outcome::NotNotified)) => ("Not tried", ""),
        (_, Some(_)) => ("Ended", "warn"),
        (Stage::Calling, _) => ("Ringing", "tag"),
        (Stage::Pin, _) => ("Entering the PIN", "tag"),
        (Stage::Message, _) => ("Listening", "tag"),
        (Stage::Confirming | Stage::Recording, _) => ("Confirming", "tag"),
        (Stage::Paused | Stage::Leaving, _) => ("To be tried again", "warn"),
        _ => ("Waiting", ""),
    }
}

fn deliveries_of(one: &RecipientView) -> Vec<(String, &'static str)> {
    let chips = one.deliveries.iter().map(|it| match (it.state, it.medium.name()) {
        (DeliveryState::Sent, medium) => (format!("{medium} sent"), "good"),
        (DeliveryState::Pending, medium) => (format!("{medium} pending"), ""),
        (_, medium) => (format!("{medium}: {}", it.error), "bad"),
    });
    chips.collect()
}

/// The tenant that is asked for, or else the caller's first; and a tab for each, if they have several.
fn tenants(api: &Api, caller: &Caller, fields: &Fields, path: &str) -> (Option<(String, Standing)>, Vec<Tab>) {
    let all = api.alerting.standings(&caller.principal);
    let chosen = all.iter().find(|(name, _)| fields.get("tenant").is_none_or(|asked| asked == name)).cloned();
    let tabs = all.iter().filter(|_| all.len() > 1).map(|(name, _)| Tab {
        to: address(path, &Fields::default().with("tenant", name).with("kind_of", fields.raw("kind_of"))),
        text: name.clone(),
        is_current: chosen.as_ref().is_some_and(|chosen| chosen.0 == *name),
    });
    let tabs = tabs.collect();
    (chosen, tabs)
}

#[derive(Template)]
#[template(path = "alerts.html")]
struct Overview<'a> {
    frame: Frame,
    fields: Fields,
    tenant: String,
    tenants: Vec<Tab>,
    setup: Option<String>,
    /// The value and the words of each that may be started.
    choices: Vec<(String, String)>,
    on_a_call_out: usize,
    runs: Vec<RunView>,
    older: Option<String>,
    problem: Option<&'a Problem>,
}

async fn overview_page(
    api: &Api,
    frame: Frame,
    caller: &Caller,
    fields: Fields,
    problem: Option<&Problem>,
) -> Result<Response, Problem> {
    api.alerting.ready().await?;
    let ((chosen, tenants), catalog) = (tenants(api, caller, &fields, "/alerts"), api.alerting.catalog());
    let (tenant, standing) = chosen.unwrap_or((String::new(), Standing::Subscriber(String::new())));
    let (here, mut choices) = (Fields::default().with("tenant", &tenant), Vec::new());
    for (kind, records) in AlertKind::ALL.into_iter().zip([Kind::Schemes, Kind::Scenarios, Kind::Conferences]) {
        let Ok(own) = catalog.tenant(&tenant) else { break };
        for name in catalog.names(&tenant, records)?.iter().filter(|name| own.permits(&standing, kind, name, true)) {
            let note = if kind == AlertKind::Scheme { String::new() } else { format!(" ({})", kind.name()) };
            choices.push((format!("{}:0:{name}", kind.name()), format!("{name}{note}")));
            let texts = own.schemes.get(name).filter(|_| kind == AlertKind::Scheme).map_or(&[][..], |it| &it.texts[..]);
            for text in texts
                .iter()
                .filter(|text| texts.iter().find(|it| it.code == text.code).is_some_and(|it| std::ptr::eq(it, *text)))
            {
                let start: String = text.text.chars().take(60).collect();
                choices.push((format!("scheme:{}:{name}", text.code), format!("{name}: {start}")));
            }
        }
    }
    let may_set_up = is_operator(&caller.principal) || standing == Standing::Admin;
    let (runs, offset) = (
        api.alerting.runs(&caller.principal, Some(&tenant), fields.raw("find")).await?,
        fields.raw("offset").parse().unwrap_or(0),
    );
    let older = (runs.len().saturating_sub(offset) > RUNS).then(|| {
        address("/alerts", &here.with("find", fields.raw("find")).with("offset", &(offset + RUNS).to_string()))
    });
    let (setup, on_a_call_out) =
        (may_set_up.then(|| address("/alerts/setup", &here)), api.alerting.centre().on_a_call_out(&tenant).len());
    let runs = runs.into_iter().skip(offset).take(RUNS).collect();
    Ok(render(
        &Overview { frame, fields, tenant, tenants, setup, choices, on_a_call_out, runs, older, problem },
        problem,
    ))
}

async fn overview(State(api): State<Api>, frame: Frame, caller: Caller, fields: Fields) -> Result<Response, Problem> {
    overview_page(&api, frame, &caller, fields, None).await
}

fn start_of(fields: &Fields) -> Option<Start> {
    let mut parts = fields.raw("what").splitn(3, ':');
    let (kind, code) = (parts.next()?, parts.next()?.parse::<u32>().ok()?);
    let mut start = Start::new(AlertKind::ALL.into_iter().find(|it| it.name() == kind)?, parts.next()?);
    (start.text, start.text_code) = (fields.raw("text").to_owned(), Some(code).filter(|_| !fields.has("text")));
    start.duration_min = fields.get("duration_min").map(str::parse).transpose().ok()?;
    start.ring_those_on_a_call_out = fields.has("ring_all");
    Some(start)
}

async fn start(State(api): State<Api>, frame: Frame, caller: Caller, fields: Fields) -> Result<Response, Problem> {
    let start = start_of(&fields).ok_or_else(|| Problem::new(StatusCode::BAD_REQUEST, "choose what to start"))?;
    let started = api.alerting.start_run(&caller, fields.get("tenant"), &start).await;
    match started {
        Ok(run) => Ok(done(&format!("/alerts/{}", run.id), "alert_started")),
        Err(problem) => overview_page(&api, frame, &caller, fields, Some(&problem)).await,
    }
}

#[derive(Template)]
#[template(path = "alert.html")]
struct RunPage {
    frame: Frame,
    run: RunView,
    may_stop: bool,
    /// Of a scenario: each scheme, and when it begins.
    steps: Vec<(String, String)>,
    filters: Vec<Tab>,
    recipients: Vec<RecipientView>,
    more: Option<String>,
}

async fn watch(
    State(api): State<Api>,
    frame: Frame,
    caller: Caller,
    Checked(Path(id)): Checked<Path<String>>,
    fields: Fields,
) -> Result<Response, Problem> {
    let (snapshot, path) = (api.alerting.snapshot(&caller.principal, &id).await?, format!("/alerts/{id}"));
    let (indices, offset) = (snapshot.indices(fields.get("outcome")), fields.raw("offset").parse().unwrap_or(0));
    let more = (indices.len().saturating_sub(offset) > RECIPIENTS)
        .then(|| address(&path, &fields.with("offset", &(offset + RECIPIENTS).to_string())));
    let recipients =
        indices.into_iter().skip(offset).take(RECIPIENTS).filter_map(|index| snapshot.recipient(index)).collect();
    let names = [
        ("", "All"),
        ("open", "Open"),
        ("ok", "Reached"),
        ("exhausted", "Not reached"),
        ("interrupted", "Interrupted"),
        ("disabled", "Skipped"),
        ("not_notified", "Not tried"),
    ];
    let filters = names.map(|(name, text)| Tab {
        to: address(&path, &Fields::default().with("outcome", name)),
        text: text.into(),
        is_current: fields.is("outcome", name),
    });
    let may_stop = snapshot.may_stop && snapshot.run.state == RunState::Running;
    let steps = snapshot.steps();
    Ok(render(&RunPage { frame, run: snapshot.run, may_stop, steps, filters: filters.into(), recipients, more }, None))
}

async fn stop(
    State(api): State<Api>,
    caller: Caller,
    Checked(Path(id)): Checked<Path<String>>,
) -> Result<Response, Problem> {
    api.alerting.stop_run(&caller, &id).await.map(|()| done(&format!("/alerts/{id}"), "alert_stopped"))
}

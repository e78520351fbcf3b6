//! The radio console. Its script draws it from what the WebSocket says.

use askama::Template;
use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use serde_json::{Value, json};

use super::Area;
use super::fields::Fields;
use super::frame::{Frame, render};
use crate::access::Right;
use crate::engine::ChannelChange;
use crate::http::{Api, Caller, Need, Problem};

pub(super) const AREA: Area = Area {
    routes: &[
        ("GET", "/radio", Need::Everywhere(Right::Radio), || get(show)),
        ("POST", "/radio/test", Need::Everywhere(Right::Radio), || post(test)),
        ("POST", "/radio/channel", Need::Everywhere(Right::Control), || post(change)),
    ],
    menu: &[("/radio", "Radio")],
    files: &[
        ("radio.css", include_str!("../../assets/radio.css")),
        ("radio.js", include_str!("../../assets/radio.js")),
        ("radio-display.js", include_str!("../../assets/radio-display.js")),
        ("radio-keys.js", include_str!("../../assets/radio-keys.js")),
        ("radio-microphone.js", include_str!("../../assets/radio-microphone.js")),
        ("radio-sound.js", include_str!("../../assets/radio-sound.js")),
    ],
    ..Area::EMPTY
};

/// A console that the user may sit at.
struct Choice {
    name: String,
    user: Option<String>,
    unanswered: usize,
    has_emergency: bool,
}

#[derive(Template)]
#[template(path = "radio.html")]
struct RadioPage {
    frame: Frame,
    has_radio: bool,
    choices: Vec<Choice>,
    /// The one that the page is.
    console: Option<String>,
}

async fn show(State(api): State<Api>, frame: Frame, caller: Caller, fields: Fields) -> Result<Response, Problem> {
    let consoles = &api.shared.settings.radio.consoles;
    let has_radio = !consoles.is_empty();
    let all = if has_radio { api.engine.run(|engine| engine.view_radio()).await? } else { Value::Null };
    let own = consoles.iter().enumerate().filter(|(_, console)| console.admits(&caller.principal.name));
    let choices = own.map(|(index, console)| {
        let view = &all["consoles"][index];
        let unanswered = view["unanswered"].as_array().map_or(&[][..], Vec::as_slice);
        Choice {
            name: console.name.0.clone(),
            user: view["user"].as_str().map(str::to_owned),
            unanswered: unanswered.len(),
            has_emergency: unanswered.iter().any(|call| call["emergency"] == true),
        }
    });
    let choices: Vec<Choice> = choices.collect();
    let console = match (fields.owned("console"), &choices[..]) {
        (Some(name), _) if choices.iter().all(|choice| choice.name != name) => {
            return Err(Problem::new(StatusCode::NOT_FOUND, format!("you have no radio console {name:?}")));
        }
        (None, [only]) => Some(only.name.clone()),
        (asked, _) => asked,
    };
    Ok(render(&RadioPage { frame, has_radio, choices, console }, None))
}

/// For the page's script, which shows a problem in its own dialog.
fn reply(result: Result<Value, Problem>) -> Response {
    match result {
        Ok(value) => Json(value).into_response(),
        Err(problem) => {
            let status = StatusCode::from_u16(problem.status).unwrap_or(StatusCode::BAD_REQUEST);
            (status, Json(json!({"problem": problem.sentence()}))).into_response()
        }
    }
}

async fn test(State(api): State<Api>, fields: Fields) -> Response {
    reply(api.test_radio_link(fields.raw("channel").to_owned()).await)
}

async fn change(State(api): State<Api>, caller: Caller, fields: Fields) -> Response {
    let (name, verb) = (fields.raw("channel").to_owned(), fields.raw("do"));
    let change = ChannelChange {
        disabled: ["disable", "enable"].contains(&verb).then_some(verb == "disable"),
        conference: match verb {
            "patch" => fields.owned("conference"),
            "unpatch" => Some(String::new()),
            _ => None,
        },
    };
    let subject = format!("radio channel {name}");
    let detail = format!("{verb} {}", change.conference.as_deref().unwrap_or_default());
    let changed = api.engine.run(move |engine| engine.change_radio_channel(&name, change)).await;
    if changed.is_ok() {
        caller.changed("change", &subject, detail.trim()).await;
    }
    reply(changed.map_err(Problem::from))
}

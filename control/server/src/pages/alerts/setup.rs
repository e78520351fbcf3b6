//! The records of alerting: a list of each kind, and the form of one.

use std::collections::BTreeSet;

use askama::Template;
use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};
use tocsin_alerting::model::{Catalog, Terms};
use tocsin_alerting::{Editor, Kind, Standing};

use super::forms::{Form, Section, worded};
use super::layout::fields_of;
use super::{Tab, passwords, sent, sounds, tenants};
use crate::alerting::{Expected, Tagged, now, time, zone};
use crate::http::{Api, Caller, Problem};
use crate::pages::fields::Fields;
use crate::pages::frame::{Frame, address, done, render};

const PATH: &str = "/alerts/setup";
const MAX_LISTED: usize = 500;
/// In the order of [`Kind`]: its tab, and what one of it is.
const WORDS: [(&str, &str); 10] = [
    ("Schemes", "A scheme says whom to alert, how, and with what message."),
    ("Scenarios", "A scenario starts schemes one after another, until enough have confirmed."),
    ("Conferences", "A conference template rings people into one room."),
    ("Subscribers", "A subscriber has phones and groups, and can be in many schemes."),
    ("Schedules", "A schedule starts something at a set time."),
    ("Triggers", "A trigger starts something on a call between two numbers, or on a five-tone call."),
    ("Weblinks", "A weblink user is a program that triggers through /webin.php."),
    ("SMS and keypad", ""),
    ("Tenants", "A tenant is an organisation with its own subscribers and schemes. Begin with one."),
    ("Templates", "A template sets the parameters that tenants start from, and may lock or hide them."),
];

#[derive(Template)]
#[template(path = "alert_setup.html")]
struct SetupPage<'a> {
    frame: Frame,
    fields: Fields,
    tenant: String,
    tenants: Vec<Tab>,
    kinds: Vec<Tab>,
    kind: &'static str,
    words: (&'static str, &'static str),
    /// The address of the list.
    back: String,
    /// Each with its address and a line about it; and how many there are.
    records: Vec<(String, String, String)>,
    total: usize,
    /// Empty for a new one.
    name: String,
    /// The tag of the record that a save is to replace; empty for a new one.
    seen: String,
    /// What was sent was refused, since somebody else had changed the record.
    is_stale: bool,
    /// Without any, the list is shown.
    sections: Vec<Section>,
    /// The id and the values of each `datalist`.
    offers: Vec<(String, Vec<String>)>,
    has_name: bool,
    /// How a record of this kind is used.
    usage: String,
    /// The language and the address of each sample of a saved message.
    samples: Vec<(String, String)>,
    /// A user and their new password, which is shown this once.
    secret: Option<(String, String)>,
    /// How many a saved scheme's list has.
    listed: Option<usize>,
    warnings: Vec<String>,
    problem: Option<&'a Problem>,
}

fn place(tenant: &str, kind: Kind) -> Fields {
    Fields::default().with("tenant", tenant).with("kind_of", kind.name())
}

/// A line about a record.
fn about(catalog: &Catalog, (tenant, kind): (&str, Kind), name: &str, frame: &Frame) -> String {
    let record = catalog.get(tenant, kind, name).unwrap_or_default();
    let text = |value: &Value| value.as_str().unwrap_or_default().to_owned();
    let each = |list: &str, key: &str| -> Vec<String> {
        record[list]
            .as_array()
            .into_iter()
            .flatten()
            .map(|item| text(if key.is_empty() { item } else { &item[key] }))
            .collect()
    };
    let mut parts =
        vec![if text(&record["code"]).is_empty() { String::new() } else { format!("code {}", text(&record["code"])) }];
    parts.extend([
        each("steps", "scheme").join(" → "),
        each("message", "value").join(" "),
        each("phones", "number").join(", "),
    ]);
    parts.extend([
        each("groups", "").join(", "),
        text(&record["start"]),
        text(&record["from"]),
        text(&record["time_zone"]),
    ]);
    parts.extend(["absent", "disabled"].into_iter().filter(|flag| record[*flag] == true).map(str::to_owned));
    if let Some((own, schedule)) = catalog.tenant(tenant).ok().and_then(|own| Some((own, own.schedules.get(name)?)))
        && kind == Kind::Schedules
    {
        let next = schedule.next(&own.terms, zone, now()).ok().flatten();
        parts.push(next.map_or("no more".into(), |at| format!("next at {}", frame.clock.local(&time(at)))));
    }
    parts.retain(|part| !part.is_empty());
    parts.join(" · ").chars().take(200).collect()
}

pub(super) async fn editor_of(api: &Api, caller: &Caller, fields: &Fields) -> Result<(Editor, Kind), Problem> {
    api.alerting.ready().await?;
    let tenant = fields.owned("tenant").or(tenants(api, caller, fields, PATH).0.map(|(name, _)| name));
    let kind = Kind::named(fields.get("kind_of").unwrap_or(if tenant.is_some() { "schemes" } else { "tenants" }))?;
    if fields_of(kind).is_empty() {
        return Err(Problem::new(StatusCode::NOT_FOUND, format!("the {} have no page; use the API", kind.name())));
    }
    Ok((api.alerting.admin(caller, tenant.as_deref(), kind).await?, kind))
}

/// A tab for each kind that somebody keeps, and for the sounds, which are the current one if no kind is.
pub(super) fn kinds(standing: &Standing, tenant: &str, current: Option<Kind>) -> Vec<Tab> {
    let is_open =
        |kind: &Kind| Catalog::admit(standing, *kind).is_ok() && (kind.is_the_operators() || !tenant.is_empty());
    let tabs = Kind::ALL.map(|it| it.0).into_iter().take(WORDS.len()).filter(is_open).map(|kind| Tab {
        to: address(PATH, &place(tenant, kind)),
        text: WORDS[kind as usize].0.into(),
        is_current: current == Some(kind),
    });
    let mut tabs: Vec<Tab> = tabs.collect();
    if !tenant.is_empty() {
        let to = address(sounds::PATH, &Fields::default().with("tenant", tenant));
        tabs.insert(Kind::Schedules as usize, Tab { to, text: "Sounds".into(), is_current: current.is_none() });
    }
    tabs
}

fn usage(catalog: &Catalog, tenant: &str, kind: Kind) -> String {
    let Ok(terms) = catalog.tenant(tenant).map(|it| &it.terms) else { return String::new() };
    let code = if terms.code.is_empty() { "which the operator has yet to set" } else { &terms.code };
    match kind {
        Kind::Remote => format!(
            "An SMS reads PIN #CODE, with * for a scenario or ! for a conference, and then a text or its code. \
             Callers from other phones also key the tenant's code, {code}."
        ),
        Kind::Weblinks => "Its program asks for /webin.php?log_user=NAME&log_epass=HASH&template=CODE, where HASH is \
                           the SHA-256 of the password."
            .into(),
        Kind::Schedules => format!(
            "The tenant's time zone is {}. Its admins may plan {} days ahead.",
            terms.time_zone, terms.planning_days
        ),
        Kind::Subscribers => format!(
            "To let them sign in, save a name that ends in {}, and make a password. Times are in {}.",
            passwords::suffix(tenant),
            terms.time_zone
        ),
        _ => String::new(),
    }
}

/// One for the tenant's language, and one for each other that the saved message has.
fn samples(catalog: &Catalog, (tenant, kind): (&str, Kind), name: &str) -> Option<Vec<(String, String)>> {
    let own = catalog.tenant(tenant).ok()?;
    let schemes = [(Kind::Schemes, &own.schemes), (Kind::Conferences, &own.conferences)];
    let scheme = schemes.into_iter().find(|it| it.0 == kind)?.1.get(name).filter(|it| !it.message.is_empty())?;
    let languages = BTreeSet::from_iter(scheme.message.iter().map(|part| part.language.unwrap_or(own.terms.language)));
    let name = percent_encoding::utf8_percent_encode(name, percent_encoding::NON_ALPHANUMERIC);
    let path = format!("/v1/alerting/{}/{name}/message", kind.name());
    let samples = languages.into_iter().map(|language| {
        let query = Fields::default().with("tenant", tenant).with("language", language.code());
        (worded(language.code()).to_owned(), address(&path, &query))
    });
    Some(samples.collect())
}

/// What a form has led to.
enum Reply<'a> {
    Nothing,
    /// With the record that was sent, if one was.
    Refused(Option<&'a Value>, &'a Problem),
    Password((String, String)),
}

fn page(
    (api, frame, caller): (&Api, Frame, &Caller),
    (editor, kind): (Editor, Kind),
    fields: Fields,
    reply: Reply<'_>,
) -> Result<Response, Problem> {
    let (catalog, (chosen, tabs)) = (api.alerting.catalog(), tenants(api, caller, &fields, PATH));
    let tenant = chosen.map(|(name, _)| name).unwrap_or_default();
    let (kinds, here) = (kinds(&editor.standing, &tenant, Some(kind)), place(&tenant, kind));
    let name = if kind == Kind::Remote { "settings".into() } else { fields.owned("record").unwrap_or_default() };
    let (sent, problem, secret) = match reply {
        Reply::Nothing => (None, None, None),
        Reply::Refused(record, problem) => (record, Some(problem), None),
        Reply::Password(secret) => (None, None, Some(secret)),
    };
    let is_stale = !name.is_empty() && problem.is_some_and(|it| it.status == StatusCode::PRECONDITION_FAILED.as_u16());
    // What was typed stays tied to the record that it began from, until its author has been told of a newer one.
    let seen = match sent {
        Some(_) if !is_stale => fields.owned("seen"),
        _ => Tagged::Record(kind, &name).tag(&catalog, &tenant),
    };
    let record = match sent {
        Some(record) => Some(record.clone()),
        None if !name.is_empty() => Some(catalog.get(&tenant, kind, &name)?),
        None => fields.has("new").then(|| if kind == Kind::Tenants { json!(Terms::default()) } else { json!({}) }),
    };
    let mut names = if record.is_none() { catalog.names(&tenant, kind)? } else { Vec::new() };
    names.retain(|name| name.to_lowercase().contains(&fields.raw("find").trim().to_lowercase()));
    let listed = |name: &String| {
        (name.clone(), address(PATH, &here.with("record", name)), about(&catalog, (&tenant, kind), name, &frame))
    };
    let records = names.iter().take(MAX_LISTED).map(listed).collect();
    let lists =
        catalog.tenant(&tenant).ok().filter(|_| kind == Kind::Schemes && !name.is_empty()).map(|own| &own.lists);
    let form = Form::new(&catalog, &tenant, kind);
    let page = SetupPage {
        tenants: if kind.is_the_operators() { Vec::new() } else { tabs },
        kinds,
        kind: kind.name(),
        words: WORDS[kind as usize],
        back: address(PATH, &here),
        records,
        total: names.len(),
        offers: record.as_ref().map(|_| form.offers()).unwrap_or_default(),
        sections: record.map(|record| form.sections(&record)).unwrap_or_default(),
        has_name: name.is_empty() || kind.can_be_renamed(),
        usage: usage(&catalog, &tenant, kind),
        samples: samples(&catalog, (&tenant, kind), &name).unwrap_or_default(),
        secret,
        listed: lists.map(|lists| lists.get(&name).map_or(0, Vec::len)),
        warnings: api.alerting.warnings(&tenant, kind, &name),
        seen: seen.unwrap_or_default(),
        is_stale,
        problem,
        name,
        tenant,
        frame,
        fields,
    };
    Ok(render(&page, problem))
}

pub(super) async fn show(
    State(api): State<Api>,
    frame: Frame,
    caller: Caller,
    fields: Fields,
) -> Result<Response, Problem> {
    let editor = editor_of(&api, &caller, &fields).await?;
    page((&api, frame, &caller), editor, fields, Reply::Nothing)
}

pub(super) async fn change(
    State(api): State<Api>,
    frame: Frame,
    caller: Caller,
    fields: Fields,
    request: Request,
) -> Result<Response, Problem> {
    let ((editor, kind), alerting) = (editor_of(&api, &caller, &fields).await?, &api.alerting);
    let name = fields.owned("record").or(fields.owned("new_name")).unwrap_or_default();
    let here = place(fields.raw("tenant"), kind);
    let saved = |name: &str| done(&address(PATH, &here.with("record", name)), "alert_saved");
    let expected = if fields.has("record") { Expected::as_seen(fields.owned("seen")) } else { Expected::nothing() };
    match fields.raw("do") {
        "remove" => alerting
            .put(&caller, &editor, expected, (kind, &name), None)
            .await
            .map(|()| done(&address(PATH, &here), "alert_removed")),
        "unlist" => {
            alerting.put_list(&caller, &editor, Expected::default(), (&name, None), None).await.map(|_| saved(&name))
        }
        "list" => {
            let taken = alerting
                .put_list(
                    &caller,
                    &editor,
                    Expected::default(),
                    (&name, fields.owned("encoding")),
                    Some(request.into_body()),
                )
                .await;
            Ok(match taken {
                Ok((count, notes)) => {
                    let warnings = alerting.warnings(&editor.tenant, kind, &name);
                    [vec![format!("The list has {count} recipients")], notes, warnings]
                        .concat()
                        .join("\n")
                        .into_response()
                }
                Err(problem) => (StatusCode::BAD_REQUEST, problem.sentence()).into_response(),
            })
        }
        "password" => {
            let (made, parts) = (passwords::make(&api, &caller, &editor.tenant, &name).await, (&api, frame, &caller));
            match made {
                Ok(secret) => page(parts, (editor, kind), fields, Reply::Password(secret)),
                Err(problem) => page(parts, (editor, kind), fields, Reply::Refused(None, &problem)),
            }
        }
        _ => {
            let (record, new_name) = (sent::record(kind, &fields), fields.owned("new_name").unwrap_or(name.clone()));
            let result = if new_name != name {
                alerting.put_renamed(&caller, &editor, expected, (kind, &name, &new_name), record.clone()).await
            } else {
                alerting.put(&caller, &editor, expected, (kind, &name), Some(record.clone())).await
            };
            result.map(|()| saved(&new_name)).or_else(|problem| {
                page((&api, frame, &caller), (editor, kind), fields, Reply::Refused(Some(&record), &problem))
            })
        }
    }
}

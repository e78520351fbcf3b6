//! The planner: what the centre's own history shows, and what surge it could take with its helpers.

use askama::Template;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::get;
use serde_json::json;
use tocsin_traffic::{Error, Model, Network};

use super::Area;
use super::fields::Fields;
use super::figures::Figures;
use super::frame::{Frame, render};
use super::reports::in_zone;
use crate::access::Right;
use crate::chart::{Kind, Svg};
use crate::http::{Api, Caller, Need, Problem};
use crate::planning::history::{Loads, OF_AGENTS, OF_CALLS};
use crate::planning::overflow::{Aim, Loss, Resilience, Setting, beyond_exact};
use crate::planning::{Counts, ModelName, Numbers};
use crate::reports::{Ask, Parameters};
use crate::table::Unit;

pub(super) const AREA: Area = Area {
    routes: &[("GET", "/planner", Need::Within(Right::Reports), || get(show))],
    menu: &[("/planner", "Planner")],
    ..Area::EMPTY
};

const RANGES: [(&str, &str); 4] = [("28d", "4 weeks"), ("7d", "7 days"), ("3m", "3 months"), ("12m", "12 months")];
/// The page solves the model some hundred times, so it gives up the exact one sooner than a command does.
const MAX_EXACT: u32 = 200;
/// Beyond this, one page would keep a worker from everybody's reports for too long.
const MAX_AGENTS: u32 = 10_000;
const POINTS: u32 = 40;

/// A title, a figure, and a remark.
type Tile = (&'static str, String, String);

/// A field of the form, with what counts while it is empty.
struct Input {
    name: &'static str,
    label: &'static str,
    usual: f64,
}

struct Part {
    tiles: Vec<Tile>,
    chart: Svg,
    title: String,
    figures: Figures,
}

#[derive(Template)]
#[template(path = "planner.html")]
struct Page<'a> {
    frame: Frame,
    fields: Fields,
    centre: &'a str,
    inputs: [Input; 6],
    past: Option<Part>,
    surge: Option<Part>,
    problem: Option<&'a Problem>,
}

/// The one number in a field, which may have a decimal comma.
fn number(fields: &Fields, name: &str, usual: f64) -> Result<f64, Error> {
    let Some(typed) = fields.get(name) else { return Ok(usual) };
    match typed.replace(',', ".").parse() {
        Ok(Numbers(numbers)) if numbers.len() == 1 => Ok(numbers[0]),
        _ => Err(Error::Nonsense(format!("{typed:?} is not a number"))),
    }
}

fn percent(fields: &Fields, name: &str, usual: f64) -> Result<f64, Error> {
    let percent = number(&fields.with(name, fields.raw(name).trim_end_matches(['%', ' '])), name, usual)?;
    let unfit = || Error::Nonsense(format!("the {name} is {percent}%; give one above 0 and below 100"));
    (percent > 0.0 && percent < 100.0).then_some(percent / 100.0).ok_or_else(unfit)
}

fn inputs(loads: Option<&Loads>) -> [Input; 6] {
    let rounded = |load: f64| (load * 100.0).round().max(1.0) / 100.0;
    let (agents, load, peak) = loads.map_or((30.0, 10.0, 45.0), |loads| {
        let hour = loads.hours[loads.busiest];
        (hour.on_duty.round().max(1.0), rounded(hour.own_load), rounded(loads.peak.1))
    });
    [
        ("agents", "Agents a centre", agents),
        ("own_load", "Normal load (erlangs)", load),
        ("surge_load", "Surge (erlangs)", peak),
        ("helpers", "Helper centres", 4.0),
        ("reserve", "Their reserve", 0.0),
        ("target", "Target overflow loss (%)", 1.0),
    ]
    .map(|(name, label, usual)| Input { name, label, usual })
}

fn past(loads: &Loads, fields: &Fields) -> Result<Part, Error> {
    let (staffing, hour) =
        (loads.staffing(percent(fields, "level", 95.0)?, number(fields, "within_s", 10.0)?)?, loads.busiest);
    let tiles = vec![
        ("Calls", loads.calls.to_string(), "that wanted an agent".into()),
        ("Mean call", format!("{:.0} s", loads.call_s), "with its wrap-up".into()),
        (
            "Normal load",
            format!("{:.2}", loads.hours[hour].own_load),
            format!("erlangs at {hour:02}:00, the busiest hour of the day"),
        ),
        ("Highest load", format!("{:.2}", loads.peak.1), format!("erlangs at {}", loads.peak.0)),
        ("On duty", format!("{:.1}", loads.hours[hour].on_duty), format!("agents at {hour:02}:00")),
    ];
    let chart = staffing.chart(Some(Kind::Bar)).map_err(Error::Nonsense)?;
    Ok(Part { tiles, chart, title: "The same as a table".into(), figures: Figures::of(&staffing.table, false) })
}

fn surge(fields: &Fields, inputs: &[Input; 6]) -> Result<Part, Error> {
    let value = |place: usize| number(fields, inputs[place].name, inputs[place].usual);
    let count = |place: usize| {
        let whole = value(place)?.to_string().parse::<Counts>();
        whole
            .map(|whole| whole.as_ref()[0] as u32)
            .map_err(|why| Error::Nonsense(format!("{}: {why}", inputs[place].label)))
    };
    let (mut network, load, target) =
        (Network::new(count(0)?, count(3)?, value(1)?), value(2)?, percent(fields, "target", 1.0)?);
    network.reserve = count(4)?;
    if network.agents > MAX_AGENTS {
        return Err(Error::Nonsense(format!("this page takes up to {MAX_AGENTS} agents; use tocsin plan for more")));
    }
    let (model, name) = if network.agents <= MAX_EXACT {
        (Model::Exact, ModelName::Exact)
    } else {
        (Model::Poisson, ModelName::Poisson)
    };
    let (loss, normal) = (network.loss(load, model)?, network.normal_load(None)?);
    let most = network.max_surge_load(target, model).ok();
    let found = |network: Result<Network, Error>, of: fn(Network) -> u32| {
        network.map_or("–".into(), |found| of(found).to_string())
    };
    let (least_agents, remark) = match network.with_least_agents(load, target, model) {
        Err(Error::TooLargeForExact) => (
            network.with_least_agents(load, target, Model::Poisson).map(beyond_exact),
            "a centre, for that surge, in the hopeful Poisson model",
        ),
        least => (least, "a centre, for that surge"),
    };
    let share = |loss: f64| format!("{:.2}%", 100.0 * loss);
    let tiles = vec![
        (
            "Resilience",
            most.map_or("none".into(), |most| format!("{:.2} ×", most / normal)),
            most.map_or("the helpers miss the target without any surge".into(), |most| {
                format!("the normal load, or {most:.1} erlangs")
            }),
        ),
        (
            "Overflow lost",
            share(loss.overflow),
            format!("at {load} erlangs; {} of the helpers' own calls", share(loss.own)),
        ),
        ("Fewest agents", found(least_agents, |found| found.agents), remark.into()),
        (
            "Fewest helpers",
            found(network.with_least_helpers(load, target, model), |found| found.helpers),
            "for that surge".into(),
        ),
        (
            "Largest reserve",
            found(network.with_largest_reserve(load, target, model), |found| found.reserve),
            "for that surge".into(),
        ),
    ];

    let counts = |counts: &[u32]| Counts(Numbers(counts.iter().copied().map(f64::from).collect()));
    let (agents, reserve) = (counts(&[network.agents]), counts(&[network.reserve]));
    let setting = Setting { own_load: Numbers(vec![normal]), helper_agents: None, model: Some(name) };
    let end = (1.25 * most.unwrap_or(0.0).max(load).max(network.agents.into())).min(tocsin_traffic::MAX_LOAD);
    let surge_load = Numbers(
        (1..=POINTS).map(|point| (100.0 * end * f64::from(point) / f64::from(POINTS)).floor() / 100.0).collect(),
    );
    let helpers = counts(&[network.helpers]);
    let mut curve =
        Loss { agents: agents.clone(), helpers, surge_load, reserve: reserve.clone(), setting: setting.clone() }
            .answer()?;
    curve.plot.mark = Some((target, format!("Target: {}", Unit::Share.show(&json!(target)))));

    let helpers = counts(&(1..=network.helpers).rev().take(8).collect::<Vec<_>>());
    let aim = Aim { target: Numbers(vec![target]), normal_load: None };
    let mut table = most
        .map(|_| Resilience { agents, helpers, reserve, aim, setting }.answer())
        .transpose()?
        .map(|fewer| fewer.table);
    if let Some(table) = &mut table {
        let is_shown = |place: usize| place >= table.keys || table.columns[place].key == "helpers";
        let hidden: Vec<bool> = (0..table.columns.len()).map(|place| !is_shown(place)).collect();
        table.columns.iter_mut().zip(hidden).for_each(|(column, is_hidden)| column.is_for_files = is_hidden);
        table.notes.extend(
            (model == Model::Poisson)
                .then(|| format!("Above {MAX_EXACT} agents this page uses the Poisson model, which is too hopeful.")),
        );
    }
    let title = if table.is_some() { "If helpers drop out" } else { "" }.into();
    let chart = curve.chart(Some(Kind::Line)).map_err(Error::Nonsense)?;
    Ok(Part { tiles, chart, title, figures: Figures::of(&table.unwrap_or_default(), false) })
}

/// The centre whose history counts unless another is named. A database that is not shared has no other's.
fn own_centre(api: &Api) -> Option<&str> {
    api.shared.settings.archive.database.as_ref().map(|_| api.shared.settings.routing.centre.as_str())
}

async fn loads(api: &Api, frame: &Frame, caller: &Caller, fields: &Fields) -> Result<Option<Loads>, Problem> {
    let table = async |report: &str, figures: &str| {
        let range = fields.get("range").unwrap_or(RANGES[0].0);
        let given = [("report", report), ("figures", figures), ("every", "hour"), ("range", range)];
        let filters = [("service", fields.get("service")), ("centre", fields.get("centre").or(own_centre(api)))];
        let filters = filters.into_iter().filter_map(|(name, value)| Some((name, value?)));
        let asked: Parameters =
            given.into_iter().chain(filters).map(|(name, value)| (name.into(), value.into())).collect();
        api.report(caller, (Ask::of(&in_zone(asked, frame))?, false), "search", |report| report.table).await
    };
    Ok(Loads::of(&table("summary", OF_CALLS).await?, &table("agents", OF_AGENTS).await?))
}

async fn show(State(api): State<Api>, frame: Frame, caller: Caller, fields: Fields) -> Result<Response, Problem> {
    // The models need no database.
    let (loads, trouble) =
        loads(&api, &frame, &caller, &fields).await.map_or_else(|problem| (None, Some(problem)), |loads| (loads, None));
    let (inputs, typed) = (inputs(loads.as_ref()), fields.clone());
    let work = move || (loads.map(|loads| past(&loads, &typed)).transpose(), surge(&typed, &inputs), inputs);
    let (past, surge, inputs) = api.reckon(work).await?;
    let nonsense = past.as_ref().err().or(surge.as_ref().err());
    let problem = trouble.or(nonsense.map(|error| Problem::new(StatusCode::BAD_REQUEST, error.to_string())));
    let centre = own_centre(&api).unwrap_or("all");
    let page =
        Page { frame, fields, centre, inputs, past: past.ok().flatten(), surge: surge.ok(), problem: problem.as_ref() };
    Ok(render(&page, problem.as_ref()))
}

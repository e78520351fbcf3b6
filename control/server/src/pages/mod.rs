//! The pages. They are made on the server and work without scripts, but for the player's extras.
//!
//! Each subject declares its routes, menu entries, files and notices as an [`Area`], and has a line in [`AREAS`].

mod account;
mod agent;
mod alerts;
mod area;
mod assets;
mod audit;
mod clock;
mod fields;
mod figures;
mod frame;
mod lists;
mod live;
mod planner;
mod player;
mod queues;
mod radio;
mod recording;
mod reports;
mod search;
mod sign_in;
mod users;

use axum::Router;
use axum::extract::State;
use axum::response::Redirect;
use serde_json::{Value, json};

use self::area::{Area, Route};
pub(crate) use self::frame::dress;
use crate::access::Principal;
use crate::http::{Api, Caller, Need};
use crate::routing::reach::Reach;

/// In the order of the menu. A user starts at the first entry that they may open.
#[rustfmt::skip]
const AREAS: &[Area] = &[
    assets::AREA,
    sign_in::AREA,
    account::AREA,
    search::AREA,
    recording::AREA,
    live::AREA,
    agent::AREA,
    queues::AREA,
    lists::AREA,
    radio::AREA,
    alerts::AREA,
    reports::AREA,
    planner::AREA,
    users::AREA,
    audit::AREA,
];

fn all_routes() -> impl Iterator<Item = &'static Route> {
    AREAS.iter().flat_map(|area| area.routes)
}

pub(crate) fn routes() -> Router<Api> {
    all_routes().fold(Router::new(), |router, (_, path, _, handler)| router.route(path, handler()))
}

pub(crate) fn need(reads: bool, route: &str) -> Option<Need> {
    all_routes().find(|(method, path, ..)| (*method == "GET") == reads && *path == route).map(|route| route.2)
}

/// For the OpenAPI document, so that it names all that is served.
pub(crate) fn list() -> Value {
    all_routes().map(|(method, path, ..)| json!({"method": method, "path": path})).collect()
}

/// The entries of the menu that `principal` may open.
fn sections(principal: &Principal) -> impl Iterator<Item = (&'static str, &'static str)> {
    let is_open = |path| need(true, path).is_some_and(|need| need.refusal(principal).is_none());
    let all = AREAS.iter().flat_map(|area| area.menu).copied();
    all.filter(move |(path, _)| !principal.must_change_password && is_open(path))
}

/// An agent starts at the desk.
async fn home(State(api): State<Api>, caller: Caller) -> Redirect {
    let is_agent = api.shared.settings.routing.agent_named(&Reach::of(&caller.principal).agent).is_some();
    let first = sections(&caller.principal).min_by_key(|(path, _)| !(is_agent && *path == "/agent"));
    Redirect::to(first.map_or("/account", |(path, _)| path))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn no_two_areas_share_a_name_and_each_menu_entry_has_a_page() {
        let (mut files, mut notices) = (BTreeSet::new(), BTreeSet::new());
        for area in AREAS {
            area.files.iter().for_each(|(name, _)| assert!(files.insert(name), "two files are called {name}"));
            area.notices.iter().for_each(|(key, _)| assert!(notices.insert(key), "two notices are called {key}"));
            area.menu.iter().for_each(|(path, _)| assert!(need(true, path).is_some(), "{path} is no page"));
        }
    }
}

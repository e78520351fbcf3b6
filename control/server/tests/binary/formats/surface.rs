//! All that operators' scripts can depend on, as a list that may grow but not shrink.

use std::collections::BTreeSet;
use std::process::Command;

use serde_json::{Value, json};
use tocsin_testkit::audio::noise;
use tocsin_testkit::capture::{Call, frames, pcap};
use tocsin_testkit::{Phone, Server};

use super::{is_asked_to_write, own_store, testdata, tocsin, unpack};
use crate::install::json_lines;

/// Commands that need no store.
const COMMANDS: [&str; 6] = [
    "tones decode call.wav --system zvei1 --template 22KKK",
    "say --lang ru --cardinal 21 --text",
    "alerts check-list crew.csv",
    "plan loss --agents 30 --helpers 4 --own-load 18 --surge-load 45 --reserve 2 --model poisson",
    "plan resilience --agents 30 --helpers 4 --own-load 10 --target 0.01 --model poisson",
    "manual",
];
const ON_THE_STORE: [&str; 10] = [
    "recordings list",
    "verify",
    "archive status",
    "archive holds",
    "users list",
    "users roles",
    "users audit",
    "users check-audit",
    "report --since 2020-01-01 --figures all",
    "report calls --since 2020-01-01",
];
/// Routes whose fields the OpenAPI document does not give, besides those that the store has answers of.
const UNDESCRIBED: [&str; 2] = ["/v1/me", "/v1/recordings?call_id=sealed"];

/// A line for each thing: where it is, and its name.
#[derive(Default)]
struct Surface(BTreeSet<String>);

fn entries(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten()
}

fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

impl Surface {
    fn add(&mut self, place: &str, name: &str) {
        self.0.insert(format!("{place}\t{name}"));
    }

    /// The fields that `value` has, at any depth.
    fn add_fields(&mut self, place: &str, above: &str, value: &Value) {
        items(value).for_each(|item| self.add_fields(place, above, item));
        for (name, inner) in entries(value) {
            self.add(place, &format!("{above}{name}"));
            self.add_fields(place, &format!("{above}{name}."), inner);
        }
    }

    /// The fields that `schema` describes. The schemas' own names are no promise, so they are left out.
    fn add_schema(&mut self, place: &str, above: &str, schema: &Value, document: &Value) {
        let named = schema["$ref"].as_str().and_then(|name| document.pointer(&name[1..]));
        let parts = ["oneOf", "allOf", "anyOf"].into_iter().flat_map(|kind| items(&schema[kind]));
        for part in named.into_iter().chain(schema.get("items")).chain(parts) {
            self.add_schema(place, above, part, document);
        }
        for (name, inner) in entries(&schema["properties"]).filter(|_| above.split('.').count() < 8) {
            self.add(place, &format!("{above}{name}"));
            self.add_schema(place, &format!("{above}{name}."), inner, document);
        }
    }

    fn add_routes(&mut self, document: &Value) {
        for page in items(&document["x-pages"]) {
            self.add(&format!("page {}", page["path"].as_str().unwrap()), page["method"].as_str().unwrap());
        }
        for (path, methods) in entries(&document["paths"]) {
            for (method, operation) in entries(methods) {
                let method = method.to_uppercase();
                self.add(&format!("route {path}"), &method);
                let parameters = items(&operation["parameters"]).filter(|parameter| parameter["in"] == "query");
                parameters.for_each(|it| self.add(&format!("query {method} {path}"), it["name"].as_str().unwrap()));
                let replies = entries(&operation["responses"]).filter(|(status, _)| status.starts_with('2'));
                let bodies = replies.map(|(_, reply)| ("reply", reply)).chain([("body", &operation["requestBody"])]);
                for (kind, body) in bodies {
                    let schema = &body["content"]["application/json"]["schema"];
                    self.add_schema(&format!("{kind} {method} {path}"), "", schema, document);
                }
            }
        }
        self.add_schema("error", "", &document["components"]["schemas"]["Problem"], document);
    }

    fn add_printed(&mut self, words: &str, lines: Vec<Value>) {
        let is_name =
            |word: &&str| word.chars().all(|it| it.is_ascii_lowercase() || it == '-') && !word.starts_with('-');
        let command: Vec<&str> = words.split(' ').take_while(is_name).collect();
        assert!(!lines.is_empty(), "{words} prints nothing");
        self.add_fields(&format!("output of tocsin {}", command.join(" ")), "", &lines.into());
    }

    fn add_definitions(&mut self, lines: &[Value]) {
        for line in lines {
            line["key"].as_str().into_iter().for_each(|key| {
                let (table, name) = key.rsplit_once('.').unwrap_or(("", key));
                self.add(&format!("config [{table}]"), name);
            });
            for name in items(&line["flags"]).chain(items(&line["variables"])) {
                self.add(line["command"].as_str().unwrap(), name.as_str().unwrap());
            }
        }
    }

    /// Of a call and a conference, as ng and the event feed tell of them.
    fn add_live(&mut self, server: &Server) {
        let (events, room) = (server.http.events_after(0), server.http.conference("room"));
        server.http.join(&room, &mut Phone::new());
        server.http.delete(&format!("/v1/conferences/{room}"));
        let mut call = server.ng.call("live");
        call.talk(&noise(1, 100), &noise(2, 100));
        call.caller.press('1');
        let mut seen = events.until("dtmf");
        self.add_fields("ng query", "", &server.ng.command("query", "live", json!({})));
        server.ng.delete("live");
        seen.extend(["call_ended", "recording_sealed"].map(|kind| events.next(kind)));
        let kinds = "conference_created member_joined conference_ended call_started dtmf call_ended recording_sealed";
        for kind in kinds.split(' ') {
            self.add_fields(&format!("event {kind}"), "", seen.iter().find(|event| event["type"] == kind).unwrap());
        }
    }
}

fn present() -> Surface {
    let ((launcher, answers), mut surface) = (unpack(&own_store()), Surface::default());
    // At another address, so that the store's running call is left to the test that resumes it.
    let mut server = launcher.clone().args(["--rtp-ip", "127.0.0.1"]).start();
    surface.add_printed("serve", vec![server.ready.clone()]);
    let document = server.http.get("/openapi.json").expect(200);
    surface.add_routes(&document);
    let asked = entries(&answers).filter_map(|(question, _)| question.strip_suffix('#')).chain(UNDESCRIBED);
    for path in asked {
        let parts = |path: &str| path.split('?').next().unwrap().split('/').map(str::to_owned).collect::<Vec<_>>();
        let fits = |route: &&String| {
            let (route, path) = (parts(route), parts(path));
            route.len() == path.len() && route.iter().zip(&path).all(|(a, b)| a == b || a.starts_with('{'))
        };
        let route = entries(&document["paths"]).map(|(route, _)| route).find(fits).unwrap();
        let reply = tocsin_testkit::wait_for(path, || Some(server.http.get(path)).filter(|it| it.status != 503));
        surface.add_fields(&format!("reply GET {route}"), "", &reply.expect(200));
    }
    surface.add_live(&server);
    for words in ["reload", "drain"] {
        surface.add_printed(words, json_lines(&launcher.cli([words, "--json"])));
    }
    server.stop();

    let capture = launcher.path("call.pcap");
    std::fs::write(&capture, pcap(1, &frames(&Call::new(1).whole(&[noise(1, 200), noise(2, 200)])))).unwrap();
    for words in ON_THE_STORE.into_iter().chain([format!("import {}", capture.display()).as_str()]) {
        surface.add_printed(words, json_lines(&tocsin(&launcher, &format!("{words} --json"))));
    }
    surface.add_printed("doctor", json_lines(&launcher.cli(["doctor", "--json", "--config", "/dev/null/none"])));
    std::fs::write(launcher.path("crew.csv"), "name,phone\nCrew,601000001\n").unwrap();
    let run = |words: &str| {
        let mut command = Command::new(env!("CARGO_BIN_EXE_tocsin"));
        command.current_dir(launcher.path("")).args(words.split(' ')).output().unwrap()
    };
    run("tones encode 22317 --system zvei1 -o call.wav");
    for words in COMMANDS {
        let lines = json_lines(&run(&format!("{words} --json")));
        if words == "manual" {
            surface.add_definitions(&lines);
        }
        surface.add_printed(words, lines);
    }
    surface
}

#[test]
fn no_route_flag_config_key_or_json_field_has_gone() {
    let (path, Surface(mut present)) = (testdata("surface.txt"), present());
    let text = std::fs::read_to_string(&path).unwrap();
    let lines = text.lines().filter_map(|line| line.split_once('\t'));
    let listed = lines.flat_map(|(place, names)| names.split(' ').map(move |name| format!("{place}\t{name}")));
    let gone: Vec<String> = listed.filter(|thing| !present.contains(thing)).collect();
    assert!(gone.is_empty(), "scripts depend on these, so bring them back:\n{}", gone.join("\n"));

    if is_asked_to_write("surface") || is_asked_to_write("formats") {
        let (mut text, mut last) = (String::from("# What may never disappear. `make surface` adds what is new."), "");
        present.retain(|thing| thing.split_once('\t').is_some_and(|(_, name)| !name.contains(' ')));
        for (place, name) in present.iter().filter_map(|thing| thing.split_once('\t')) {
            text += &if std::mem::replace(&mut last, place) == place {
                format!(" {name}")
            } else {
                format!("\n{place}\t{name}")
            };
        }
        std::fs::write(path, text + "\n").unwrap();
    } else {
        assert!(text.lines().count() > 300, "the list is not whole");
    }
}

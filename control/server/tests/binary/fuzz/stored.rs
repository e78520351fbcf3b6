//! The files that a server reads at its start. None of them may keep it from taking calls.

use std::fs;

use serde_json::{Value, json};
use tocsin_fuzz::{fill, join, networked_target, parts};
use tocsin_recorder::UnixNanos;
use tocsin_testkit::audio::noise;
use tocsin_testkit::sip::Peer;
use tocsin_testkit::{Phone, Server, wait_for};

use super::{HOST, WITH_ITS_PARENT, Watched, launcher};

#[test]
fn a_running_call_is_resumed_or_given_up() {
    networked_target(|fuzzer| {
        let first = launcher();
        let mut server = first.start();
        let (called, flags) = (Phone::new(), json!({"flags": ["ptime=30"]}));
        server.ng.connect("running", Phone::new(), called, flags).talk(&noise(1, 100), &noise(2, 100));
        let (saved, clock) = wait_for("the answer to be saved", || {
            let file = fs::read_to_string(first.data.join("running-calls")).ok()?;
            let mut texts = file.lines().rev().filter_map(|line| line.get(9..));
            let clock = texts.find(|text| text.starts_with("at "))?.rsplit(' ').next()?.to_owned();
            Some((texts.find(|text| text.contains("\"is_answered\":true"))?.replace(HOST.1, "$HOST"), clock))
        });
        server.kill();
        fuzzer.cases(2).run([saved], |input| {
            let launcher = launcher();
            let texts = [fill(input, &[HOST]), format!("at {} {clock}", UnixNanos::now().0).into_bytes()];
            let lines =
                texts.map(|text| [format!("{:08x} ", crc32fast::hash(&text)).as_bytes(), &text, b"\n"].concat());
            fs::create_dir(&launcher.data).unwrap();
            fs::write(
                launcher.data.join("running-calls"),
                [&b"tocsin-running-calls 1\n"[..], &lines.concat()].concat(),
            )
            .unwrap();
            let mut watched = Watched::start(&launcher);
            let is_resumed = watched.server.ng.attempt("query", "running", json!({}))["result"] == "ok";
            watched.server.ng.attempt("offer", "running", json!({"sdp": Phone::new().sdp(), "to-tag": "b"}));
            watched.hang_up_all();
            watched.assert_well();
            is_resumed
        });
    });
}

#[test]
fn the_audit_copy_the_lists_and_the_alerting_catalog_are_read_back() {
    networked_target(|fuzzer| {
        let (first, names) = (launcher(), ["access/audit.jsonl", "lists.json", "alerting/catalog.json"]);
        let server = first.start();
        let entry = json!({"number": "602123456", "reason": "Hoax", "until": "2999-01-31"});
        server.http.post("/v1/lists/black", entry).expect(201);
        let scheme = json!({"code": 7, "message": [{"kind": "cardinal", "value": 12}], "parameters": {"rounds": 2},
            "recipients": [{"name": "Eva", "phones": ["601"]}]});
        for (path, record) in [("tenants/north", json!({})), ("schemes/fire", scheme)] {
            server.http.send("PUT", &format!("/v1/alerting/{path}"), Some(record.to_string().as_bytes())).expect(200);
        }
        let read = |name| wait_for(name, || fs::read(first.data.join(name)).ok().filter(|bytes| bytes.len() > 100));
        let seed = join(names.map(read));
        drop(server);
        fuzzer.cases(2).run([seed], |input| {
            let launcher = launcher();
            for (path, bytes) in names.map(|name| launcher.data.join(name)).iter().zip(parts(input)) {
                fs::create_dir_all(path.parent().unwrap()).and_then(|()| fs::write(path, bytes)).unwrap();
            }
            let mut watched = Watched::start(&launcher);
            let http = &watched.server.http;
            let read = ["/v1/audit/check", "/v1/lists/black", "/v1/alerting/schemes/fire"].map(|path| http.get(path));
            http.post("/v1/lists/black", json!({"number": "602000000", "reason": "Hoax"}));
            http.post("/v1/alerts", json!({"name": "fire"}));
            watched.server.ng.call("taken");
            watched.assert_well();
            read.iter().all(|reply| reply.status == 200) && read[1].body["total"] == 1
        });
    });
}

/// The files of this version's sample store that have these names.
fn from_the_sample<const N: usize>(names: [&str; N]) -> [Vec<u8>; N] {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/../../testdata/stores/", env!("CARGO_PKG_VERSION"), ".tar.gz");
    let folder = tempfile::tempdir().unwrap();
    tar::Archive::new(flate2::read::GzDecoder::new(fs::File::open(path).unwrap())).unpack(&folder).unwrap();
    names.map(|name| fs::read(folder.path().join(name)).unwrap())
}

#[test]
fn the_agents_the_phones_the_unanswered_calls_and_the_webhooks_place_are_read_back() {
    networked_target(|fuzzer| {
        let names = ["agents.json", "switch.json", "radio.json", "webhook.json"];
        let [config, agents, switch, radio] =
            from_the_sample(["tocsin.toml", "data/agents.json", "data/switch.json", "data/radio.json"]);
        let webhook = "[webhook]\nurl = 'http://127.0.0.1:9/'\nsecret = 'long enough for a secret'";
        let config = format!("{}\n{webhook}", String::from_utf8(config).unwrap());
        let place = json!({"format": 1, "generation": 7, "next": 2, "settled": 1, "old_below": 3, "old_until": 4});
        let seeds = [agents, switch, radio, place.to_string().into_bytes()];
        let version = |file: &[u8]| {
            let file = serde_json::from_slice::<Value>(file).unwrap_or_default();
            file["version"].as_u64().or(file["format"].as_u64())
        };
        fuzzer.cases(2).run([join(&seeds)], |input| {
            // A later version is meant to stop the server.
            if parts(input).into_iter().zip(&seeds).any(|(file, seed)| version(file) > version(seed)) {
                return false;
            }
            let launcher = crate::launcher().through(WITH_ITS_PARENT).config(&config);
            fs::create_dir(&launcher.data).unwrap();
            names.iter().zip(parts(input)).for_each(|(name, file)| fs::write(launcher.data.join(name), file).unwrap());
            let mut watched = Watched::start(&launcher);
            let Server { http, ng, .. } = &watched.server;
            let read = [
                ("/v1/agents/eva", "/chosen"),
                ("/v1/phones", "/phones/0/devices/0"),
                ("/v1/radio", "/consoles/0/subscriber"),
            ];
            let read = read.map(|(path, part)| http.get(path).body.pointer(part).is_some_and(|it| !it.is_null()));
            let mut carrier = Peer::at([127, 77, 0, 2], "601");
            carrier.server = watched.server.sip();
            carrier.call("112", "");
            wait_for("an emergency call to be taken", || carrier.take(|it| (100..300).contains(&it.status())));
            ng.call("taken");
            watched.assert_well();
            read == [true; 3]
        });
    });
}

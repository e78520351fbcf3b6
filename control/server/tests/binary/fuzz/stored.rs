//! The files that a server reads at its start. None of them may keep it from taking calls.

use std::fs;

use serde_json::json;
use tocsin_fuzz::{fill, join, networked_target, parts};
use tocsin_recorder::UnixNanos;
use tocsin_testkit::audio::noise;
use tocsin_testkit::{Phone, wait_for};

use super::{HOST, Watched, launcher};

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

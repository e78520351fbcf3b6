//! The store that each version left opens whole.

use std::path::Path;

use serde_json::{Value, json};
use tocsin_testkit::audio::{decode, find};
use tocsin_testkit::browser::Visitor;
use tocsin_testkit::wait_for;

use super::{own_store, sample, testdata, tocsin, unpack};
use crate::install::json_lines;

/// Whether `now` says all that `then` did. It may have more fields.
fn holds(now: &Value, then: &Value) -> bool {
    match (now, then) {
        (Value::Object(now), Value::Object(then)) => {
            then.iter().all(|(name, it)| now.get(name).is_some_and(|now| holds(now, it)))
        }
        (Value::Array(now), Value::Array(then)) => {
            now.len() == then.len() && now.iter().zip(then).all(|(a, b)| holds(a, b))
        }
        _ => now == then,
    }
}

fn open_whole(store: &Path) {
    let (launcher, answers) = unpack(store);
    let sealed = launcher.recordings().len();
    let mut server = launcher.start();
    for (question, then) in answers.as_object().unwrap() {
        let (path, part) = question.split_once('#').unwrap();
        let now = wait_for(path, || Some(server.http.get(path)).filter(|reply| reply.status != 503)).expect(200);
        assert!(holds(now.pointer(part).unwrap_or(&Value::Null), then), "{question} was {then:#}\nand is {now:#}");
    }
    assert_eq!(Visitor::new(&server.http).sign_in("chief", crate::pages::PASSWORD).status, 303);
    assert_eq!(json_lines(&tocsin(&launcher, "users list --json")).len(), 2);

    assert_eq!(crate::restart::calls(&server), [json!("running")]);
    server.ng.delete("running");
    for recording in ["sealed", "running"].map(|call_id| server.recording(call_id)) {
        assert!(recording["digits"] == "5" && recording["tracks"][1]["packets"] == 10, "{recording}");
    }
    let (_, channels) = launcher.export(&server.recording("sealed"), &[]);
    assert!(channels.iter().zip(sample::voices()).all(|(channel, said)| find(channel, &decode(&said)).is_some()));
    let alarms = server.http.alarms();
    // Another test may have the radio channel's port.
    let expected = ["trunk_offline", "no_media", "radio_emergency", "radio_link"];
    assert!(alarms.iter().all(|it| expected.iter().any(|name| it["name"] == *name)), "{alarms:?}");
    server.stop();

    let recordings = launcher.recordings();
    let conference = recordings.iter().find(|it| it["end_reason"] == "recovered").unwrap();
    assert!(
        recordings.len() == sealed + 2 && conference["tracks"].to_string().contains("\"packets\":10"),
        "{recordings:#?}"
    );
    assert_eq!(json_lines(&tocsin(&launcher, "verify --json"))[0]["recordings"], recordings.len());
    tocsin(&launcher, "users check-audit");
}

#[test]
fn the_store_of_each_version_opens_whole() {
    assert!(own_store().metadata().unwrap().len() < 1 << 20);
    let stores = std::fs::read_dir(testdata("stores")).unwrap().map(|entry| entry.unwrap().path());
    stores.filter(|path| path.extension().is_some_and(|it| it == "gz")).for_each(|store| open_whole(&store));
}

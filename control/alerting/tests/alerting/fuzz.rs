//! Fuzz targets: spoken numbers and dates, records, SMS and the weblink.

use serde_json::{Value, json};
use tocsin_alerting::model::AlertKind;
use tocsin_alerting::speech::{Language, parse_date};
use tocsin_alerting::{Centre, Kind, Part, Start};
use tocsin_fuzz::{join, parts, target};

use crate::rig::{Rig, rig};

fn message() -> [Value; 5] {
    [
        json!({"kind": "cardinal", "value": "-1 234 567,25", "case": "dative", "unit": "ruble"}),
        json!({"kind": "cardinal", "value": "21.000125", "gender": "feminine", "unit": "degree"}),
        json!({"kind": "ordinal", "value": 2001, "case": "prepositional", "unit": "year"}),
        json!({"kind": "date", "value": "31.01.2026 14:05:09", "mask": "w dd.MM.yyyy hh:mm:ss", "case": "genitive"}),
        json!({"kind": "spell", "value": "Aя-1/ß"}),
    ]
}

/// Each is its kind, its name and its JSON.
fn records() -> Vec<String> {
    let people = json!([{"subscriber": "eva"}, {"name": "Jan", "phones": ["+49 (0) 170-2", "j@h"], "values": ["5"]}]);
    let parameters = json!({"rounds": 1, "ring_s": 5, "confirm_code": "1*", "success_percent": 50});
    let scheme = json!({"code": 7, "message": message(), "recipients": people, "parameters": parameters,
        "texts": [{"code": 9, "text": "Flood"}]});
    let records = [
        ("subscribers eva", json!({"phones": [{"type": "mobile", "number": "601"}], "absent_until": "1.1.2026"})),
        ("schemes s", scheme),
        ("scenarios e", json!({"code": 7, "steps": [{"scheme": "s", "after_s": 5}], "duration_min": 1})),
        ("schedules d", json!({"start": "s", "at": "2026-03-01 01:01", "repeat": "monthly", "until": "2026-03-30"})),
        ("remote settings", json!({"pin": "1234", "numbers": [{"number": "+491701"}]})),
        ("weblinks cad", json!({"epass": "hash", "ping_s": 60})),
    ];
    records.map(|(name, record)| format!("{name} {record}")).into()
}

fn put(rig: &mut Rig, line: &[u8]) -> Option<()> {
    let mut words = str::from_utf8(line).ok()?.splitn(3, ' ');
    let (kind, name) = (Kind::named(words.next()?).ok()?, words.next()?);
    rig.try_put(kind, name, Some(serde_json::from_str(words.next()?).ok()?)).ok()
}

#[test]
fn numbers_and_dates_are_spoken_in_every_language() {
    target(|fuzzer| {
        let now = parse_date("2026-01-31").unwrap();
        fuzzer.run(message().map(|part| part.to_string()), |input| {
            let Ok(part) = serde_json::from_slice::<Part>(input) else { return false };
            Language::BY_KEY.map(|language| part.clips(language, &part.value, now)).iter().all(Result::is_ok)
        });
    });
}

#[test]
fn records_are_saved_and_run() {
    target(|fuzzer| {
        fuzzer.cases(60).run([join(records())], |input| {
            let mut rig = rig(9);
            let refused = parts(input).into_iter().filter(|line| put(&mut rig, line).is_none()).count();
            drop(rig.centre.start(rig.now, "t", &Start::new(AlertKind::Scenario, "e"), "test"));
            rig.wait(120);
            refused == 0
        });
    });
}

#[test]
fn an_sms_or_a_weblink_starts_a_run() {
    target(|fuzzer| {
        let mut ready = rig(9);
        records().iter().for_each(|line| put(&mut ready, line.as_bytes()).unwrap());
        let seeds = ["+49 1701:1234 #7 9", "00491701:12341 *7 Haus 3 brennt", "template=7, 7&enfree=Fire&duration=5"];
        fuzzer.cases(100).run(seeds, |input| {
            let (mut rig, text) = (rig(9), String::from_utf8_lossy(input));
            rig.centre.set_catalog(rig.now, ready.centre.catalog().clone());
            let pairs = text.split('&').filter_map(|pair| pair.split_once('='));
            let query: Vec<_> = pairs.map(|(name, value)| (name.to_owned(), value.to_owned())).collect();
            let reply = match text.split_once(':') {
                Some((sender, text)) => rig.centre.handle_sms(rig.now, sender, text).0,
                None => Centre::handle_weblink(&mut rig.centre, rig.now, "cad", &query),
            };
            rig.wait(70);
            reply.starts_with("OK")
        });
    });
}

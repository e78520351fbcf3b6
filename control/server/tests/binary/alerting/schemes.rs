//! What a scheme and a scenario say, as their recipients' phones have it.

use super::*;

fn subscriber(phones: &[(&str, &str)]) -> Value {
    let phones: Vec<_> = phones.iter().map(|(kind, number)| json!({"type": kind, "number": number})).collect();
    json!({"groups": ["crew"], "phones": phones})
}

#[test]
fn one_from_a_list_sees_the_schemes_name_with_the_locked_number_and_hears_their_own_value_and_its_own_prompt() {
    let site = site("");
    let mut template = json!({"parameters": {"caller": "112", "caller_name": "Nobody"}});
    site.put("templates/usual", template.clone());
    site.put("tenants/north", json!({"language": "ru", "template": "usual"}));
    let message = json!([
        {"kind": "file", "value": "fire.wav"},
        {"kind": "cardinal", "value": 1, "case": "dative", "unit": "ruble"},
    ]);
    let parameters = json!({
        "caller": "999", "caller_name": "Brigade", "caller_host": "alerts.example.org:5070", "confirm_code": "42",
        "prompt_keys": "press-42.wav", "prompt_confirmed": "voices/en/confirmed.wav",
    });
    site.put("schemes/debt", json!({"message": message, "parameters": parameters}));
    template["locked"] = json!(["caller"]);
    site.put("templates/usual", template);
    let (http, path) = (&site.server.http, "/v1/alerting/schemes/debt/list");
    let list = encoding_rs::WINDOWS_1251.encode("Иван Петрович\t(6) 01,+7 602\tother.wav,12\r\n").0;
    assert_eq!(http.send("PUT", path, Some(&list)).expect(200)["recipients"], 1);
    let saved = http.get(path).bytes;
    http.send("PUT", path, Some(&saved)).expect(200);
    assert_eq!(
        http.get(path).text(),
        "\u{feff}name,phones,email,pager,language,value 1,value 2\r\nИван Петрович,\"601, +7602\",,,,other.wav,12\r\n"
    );

    let (id, invite) = (site.start(json!({"name": "debt"})), site.invite("601"));
    for header in ["From", "P-Asserted-Identity"] {
        assert!(invite.header(header).starts_with("\"Brigade\" <sip:112@alerts.example.org:5070>"), "{}", invite.text);
    }
    let mut call = site.carrier.called(&invite);
    site.carrier.respond(&invite, 200, "", &call.phone.sdp());
    wait_for("all of it", || {
        let heard = call.phone.heard_audio();
        [MESSAGE, 1860.0, 1920.0].iter().all(|hertz| has_tone(&heard, 8000, *hertz)).then_some(())
    });
    answers(&mut call, "../../press-42", "42");
    hears(&call, "confirmed");
    assert_eq!(site.outcomes(&id), ["ok: confirmed by keys"]);
}

#[test]
fn each_hears_characters_an_ordinal_a_date_and_free_text_in_their_own_language() {
    let site = site("");
    site.put("tenants/north", json!({"language": "cs"}));
    site.put("subscribers/Eva", json!({"language": "de", "phones": [{"type": "mobile", "number": "601"}]}));
    let message = json!([
        {"kind": "spell", "value": "b"}, {"kind": "ordinal", "value": 3},
        {"kind": "date", "value": "31.01.2026", "mask": "M"},
        {"value": "Hoří"}, {"value": "Es brennt", "language": "de"}, {"value": "Fire", "language": "en"},
    ]);
    let recipients = json!([{"subscriber": "Eva"}, {"name": "Tom", "phones": ["602"], "language": "en"}]);
    site.put(
        "schemes/fire",
        json!({"message": message, "recipients": recipients, "parameters": {"confirmation": "none"}}),
    );
    let id = site.start(json!({"name": "fire"}));
    let calls = ["601", "602"].map(|number| site.answer(number));
    assert_eq!(site.outcomes(&id), ["ok: heard the message"; 2]);
    assert!(["../de/b", "../de/dritte", "../de/januar"].iter().all(|word| has_heard(&calls[0], word)));

    for (call, language) in calls.iter().zip(["de", "en"]) {
        let wav = site.server.http.get(&format!("/v1/alerting/schemes/fire/message?language={language}")).bytes;
        let samples: Vec<_> = wav[44..].as_chunks().0.iter().map(|bytes| i16::from_le_bytes(*bytes)).collect();
        let said = decode(&audio::encode(&samples));
        let end = said.iter().rposition(|sample| sample.unsigned_abs() > 2000).unwrap();
        assert!(audio::find(&call.phone.heard_audio(), &said[end - 1600..end]).is_some(), "the text in {language}");
    }
}

#[test]
fn phones_are_tried_by_type_those_who_are_away_are_skipped_and_a_correction_reaches_the_run() {
    let site = site("");
    site.put("subscribers/a", subscriber(&[("home", "601"), ("mobile", "602"), ("mobile", "603"), ("work", "604")]));
    site.put("subscribers/b", json!({"groups": ["crew"], "absent": true}));
    let record = json!({
        "message": [{"kind": "file", "value": "fire.wav"}], "recipients": [{"group": "crew"}],
        "phone_order": ["work", "mobile:first"], "parameters": {"rounds": 1, "attempts": 1, "ring_s": 200},
    });
    ["schemes/fire", "schemes/flood"].into_iter().for_each(|path| drop(site.put(path, record.clone())));
    let id = site.start(json!({"name": "fire"}));
    site.carrier.respond(&site.invite("604"), 486, "", "");
    site.carrier.respond(&site.invite("602"), 180, "", "");
    assert_eq!(site.outcomes(&site.start(json!({"name": "flood"}))), ["disabled: on a call-out", "disabled: absent"]);
    site.server.http.post("/v1/alerts", json!({"name": "fire"})).expect(409);

    site.put("subscribers/a", subscriber(&[("mobile", "605")]));
    site.carrier.next("CANCEL");
    site.carrier.respond(&site.invite("605"), 486, "", "");
    assert_eq!(site.outcomes(&id), ["exhausted: busy", "disabled: absent"]);
    assert_eq!(site.server.http.get("/v1/alerts?find=FLOOD").body["total"], 1);
}

#[test]
fn a_scenario_escalates_past_one_who_declines_and_ends_when_its_share_has_confirmed() {
    let site = site("");
    for (name, number) in [("first", "601"), ("second", "602"), ("third", "603")] {
        let mut record = scheme(&[number], json!({"decline_code": "2"}));
        record["code"] = json!("");
        site.put(&format!("schemes/{name}"), record);
    }
    let steps = json!([{"scheme": "first"}, {"scheme": "second", "after_s": 1}, {"scheme": "third", "after_s": 600}]);
    site.put("scenarios/all", json!({"steps": steps, "success_percent": 50}));
    let id = site.start(json!({"kind": "scenario", "name": "all"}));
    for record in ["scenarios&record=all", "schemes&record=third"] {
        let form = format!("kind_of={record}&new_name=other");
        let page = site.server.http.send("POST", "/alerts/setup", Some(form.as_bytes())).text();
        assert!(page.contains("rename it when that is over"), "{page}");
    }
    let [mut first, mut second] = ["601", "602"].map(|number| site.answer(number));
    answers(&mut first, "to-confirm", "2");
    hears(&first, "declined");
    answers(&mut second, "to-confirm", "1");
    assert_eq!(site.outcomes(&id), ["ok: declined", "ok: confirmed by keys", "not_notified: enough have confirmed"]);
    let page = site.server.http.get(&format!("/alerts/{id}")).text();
    assert!(["Succeeded", "Declined", "third</bdi>: not begun"].iter().all(|words| page.contains(words)), "{page}");
}

#[test]
fn a_synthesiser_that_fails_raises_an_alarm_that_only_its_own_recovery_ends() {
    let folder = tempfile::tempdir().unwrap();
    let broken = folder.path().join("broken");
    let site = site(&format!(
        "[alerting]\nsynthesiser = ['sh', '-c', 'test ! -e {} && exec espeak-ng --stdin --stdout']",
        broken.display()
    ));
    site.put("schemes/fire", scheme(&["601"], json!({"rounds": 1, "attempts": 1})));
    let alarms_after = |text: &str| {
        let id = site.start(json!({"name": "fire", "text": text}));
        assert!(site.refuse_all(&id).contains("601"));
        site.alarms("alert_sound_missing")
    };
    std::fs::write(&broken, "").unwrap();
    assert_eq!([alarms_after("Hall 3"), alarms_after("")], [["en text"]; 2]);
    std::fs::remove_file(&broken).unwrap();
    assert_eq!(alarms_after("Hall 3"), [""; 0]);
}

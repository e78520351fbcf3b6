//! What starts a run from outside.

use tocsin_testkit::PATIENCE;
use tocsin_testkit::radio::Station;

use super::*;

/// The SHA-256 of `password`.
const EPASS: &str = "5e884898da28047151d0e56f8dc6292773603d0d6aabbdd62a11ef721d1542d8";

impl Site {
    /// Waits for a run with this cause, and stops it.
    #[track_caller]
    fn started_by(&self, cause: &str) -> Value {
        let runs = || self.server.http.get("/v1/alerts").body["runs"].as_array().cloned().unwrap_or_default();
        let run = wait_for(cause, || runs().into_iter().find(|run| run["cause"] == cause));
        self.server.http.delete(&format!("/v1/alerts/{}", run["id"].as_str().unwrap())).expect(204);
        run
    }

    fn call(&self, number: &str) -> Dialog {
        let mut dialog = self.carrier.call(number, "");
        self.carrier.connect(&mut dialog);
        dialog
    }
}

#[test]
fn the_weblink_triggers_reports_and_pings_only_over_https_and_its_credential_is_kept_nowhere() {
    let site = site("[http]\nproxies = ['127.0.0.1']");
    site.put("schemes/fire", scheme(&["601"], json!({})));
    site.put("weblinks/cad", json!({"password": "password", "ping_s": 1}));
    let (client, login) = (site.server.http.with_token(""), format!("log_user=cad&log_epass={EPASS}"));
    let link = |client: &Http, query: &str| client.get(&format!("/webin.php?{query}")).text();
    let reply = link(&client, &format!("{login}&template=7&dtfree=Gro%DFbrand+Halle%203"));
    let id = site.started_by("weblink cad")["id"].as_str().unwrap().to_owned();
    assert_eq!(
        reply,
        format!(
            "OK: Alarm 'fire' erfolgreich ausgelöst\nText: Großbrand Halle 3\nTeilnehmer: 1 alarmiert. (AKEY-{id})"
        )
    );
    assert_eq!(
        client.get(&format!("/in_remote_feedback.php?{login}&akey={id}")).text(),
        format!("OK: Alert {id} completed abort.")
    );

    let stranger = client.with_header("X-Forwarded-For", "192.0.2.9");
    assert_eq!(link(&stranger, &login), "Not_OK: HTTPS is required");
    let stranger = stranger.with_header("X-Forwarded-Proto", "https");
    let replies: Vec<_> = (0..6).map(|_| link(&stranger, "log_user=cad&log_epass=0")).collect();
    assert!(replies[0] == "Not_OK: Falsche oder nicht existierende Anmeldedaten." && replies[5].contains("Too many"));
    let is_missed = || site.server.http.alarms().iter().any(|alarm| alarm["name"] == "alert_ping_missing");
    wait_for("the missing ping", || is_missed().then_some(()));
    wait_for("its end", || (link(&client, &login) == "OK: Ping event processed" && !is_missed()).then_some(()));

    let stored = std::fs::read_to_string(site.server.launcher.data.join("alerting/catalog.json")).unwrap();
    let shown = ["/v1/audit", "/v1/alerting/weblinks/cad"].map(|path| site.server.http.get(path).text()).concat();
    assert!(!(stored + &shown + &site.server.process.log()).contains(EPASS));
}

#[test]
fn calls_an_sms_a_five_tone_call_and_the_clock_start_runs() {
    let (gateway, texts) = media::gateway();
    let rules = [(900, "menu"), (901, "pin"), (902, "direct"), (903, "direct")];
    let rules = rules.map(|(number, flow)| format!("[[dial]]\nnumber = {number}\nalerting = '{flow}'\n")).concat();
    let station = Station::default();
    let rules = rules + &station.config("hill") + "\n";
    let site = site(&format!(
        "[alerting]\nsms_key = 'a key of some length'\nsms = {{ url = 'http://{gateway}/' }}\n{rules}[[dial]]\nnumber = 800\nconference = 'radio'"
    ));
    site.put("subscribers/Eva", json!({"pin": "4711"}));
    let mut record = scheme(&["601"], json!({"start_by_phone": true}));
    record["may_start"] = json!(["Eva"]);
    site.put("schemes/fire", record);
    site.put("remote/settings", json!({"pin": "1234", "numbers": [{"number": "+420 601"}]}));
    site.put("triggers/pair", json!({"start": "fire", "from": "+420601", "called": 902}));
    site.put("triggers/radio", json!({"start": "fire", "from": "+420601", "five_tone": "22317"}));

    let mut call = site.call("901");
    answers(&mut call, "enter-pin", "4711#");
    hears(&call, "started");
    site.started_by("call by Eva from +420601");
    assert_eq!(site.server.recording(&call.call_id)["digits"], "");

    let mut call = site.call("900");
    call.phone.wait_for_packets(3);
    call.phone.press('4');
    for (prompt, keys) in [("enter-trigger-pin", "1234"), ("choose-kind", "1"), ("enter-code", "7#")] {
        answers(&mut call, prompt, keys);
    }
    hears(&call, "started");
    site.started_by("call from +420601");
    [("902", "started"), ("903", "no-access")]
        .into_iter()
        .for_each(|(number, prompt)| hears(&site.call(number), prompt));
    assert_eq!(site.server.http.get("/v1/alerts").body["total"], 3);
    site.started_by("call from +420601");

    let sms = |key: &str| {
        site.server.http.with_token(key).post("/sms-in", json!({"from": "420601", "text": "1234 #7 Hall 3"}))
    };
    assert_eq!([sms("another").status, sms("a key of some length").status], [403, 200]);
    assert_eq!(site.started_by("SMS from 420601")["text"], "Hall 3");
    assert_eq!(
        texts.recv_timeout(PATIENCE).unwrap(),
        json!({"to": "420601", "text": "OK: 'fire' started. Recipients: 1"})
    );

    site.call("800")
        .phone
        .play(&[audio::silence(200), audio::five_tone("zvei1", "22317"), audio::silence(500)].concat());
    site.started_by("five-tone 22317 on +420601");
    site.put("triggers/hill", json!({"start": "fire", "from": "hill", "five_tone": "22318"}));
    station.receive_call("22318");
    site.started_by("five-tone 22318 on hill");

    // A time that has passed by when it is saved is refused.
    wait_for("a schedule to be taken", || {
        let soon = jiff::Timestamp::from_second(jiff::Timestamp::now().as_second() + 2).unwrap();
        let at = jiff::tz::TimeZone::get("Asia/Tokyo").unwrap().to_datetime(soon).to_string();
        let schedule = json!({"start": "fire", "at": at, "time_zone": "Asia/Tokyo"});
        (put(&site.server.http, "schedules/test", &schedule).status == 200).then_some(())
    });
    site.started_by("schedule test");
}

#[test]
fn a_caller_is_told_each_outcome_and_one_from_any_phone_gives_the_tenants_code_though_another_has_been_guessing() {
    let rules = [(900, "menu"), (901, "pin"), (902, "pin-and-code")];
    let site =
        site(&rules.map(|(number, flow)| format!("[[dial]]\nnumber = {number}\nalerting = '{flow}'\n")).concat());
    site.put("tenants/north", json!({"code": "123456", "max_runs": 1}));
    site.put("remote/settings", json!({"pin": "1234", "from_any_phone": true}));
    site.put("subscribers/Eva", json!({"pin": "4711"}));
    site.put("subscribers/Ivo", json!({"pin": "4712"}));
    for code in [7, 8] {
        let mut record = scheme(&["601"], json!({"start_by_phone": true}));
        (record["code"], record["may_start"]) = (json!(code), json!(["Eva"]));
        site.put(&format!("schemes/{code}"), record);
    }
    site.put("scenarios/all", json!({"code": 7, "steps": [{"scheme": "7"}]}));
    site.start(json!({"name": "7"}));
    let calls = [
        ("901", "4711#", "7#", "already-running"),
        ("902", "4711#", "8#", "failed"),
        ("902", "4711#", "9#", "not-found"),
        ("902", "4712#", "7#", "not-permitted"),
    ];
    std::thread::scope(|scope| {
        for (number, pin, code, outcome) in calls {
            let mut call = site.call(number);
            scope.spawn(move || {
                answers(&mut call, "enter-pin", pin);
                answers(&mut call, "enter-code", code);
                hears(&call, outcome);
            });
        }
    });
    site.started_by("admin-token");

    let mut guesses = [(); 6].map(|()| {
        let mut call = site.carrier.dialog("900");
        call.local = format!("<sip:+420699@{}>;tag=own", site.carrier.address()).into_bytes();
        let offer = call.phone.sdp();
        site.carrier.send(&mut call, "INVITE", "", &offer);
        site.carrier.connect(&mut call);
        call
    });
    std::thread::scope(|scope| {
        for call in &mut guesses {
            scope.spawn(move || {
                answers(call, "../de/choose-language", "1");
                answers(call, "../de/enter-trigger-pin", "1111");
                answers(call, "../de/enter-tenant", "123456");
            });
        }
    });
    wait_for("one to be refused", || guesses.iter().any(|call| has_heard(call, "../de/too-many-tries")).then_some(()));
    wait_for("the alarm", || site.alarms("alert_wrong_pins").pop());

    let mut call = site.call("900");
    call.phone.wait_for_packets(3);
    call.phone.press('4');
    for (prompt, keys) in
        [("enter-trigger-pin", "1234"), ("enter-tenant", "123456"), ("choose-kind", "2"), ("enter-code", "7#")]
    {
        answers(&mut call, prompt, keys);
    }
    assert_eq!(site.started_by("call from +420601")["kind"], "scenario");
}

#[test]
fn the_weblink_and_an_sms_start_scenarios_conferences_and_other_texts() {
    let site = site("[alerting]\nsms_key = 'a-key-of-some-length'");
    let mut record = scheme(&["601"], json!({"confirmation": "none"}));
    record["texts"] = json!([{"code": 9, "text": "Flood"}]);
    ["schemes/fire", "conferences/staff"].into_iter().for_each(|path| drop(site.put(path, record.clone())));
    site.put("scenarios/all", json!({"code": 7, "steps": [{"scheme": "fire"}]}));
    site.put("weblinks/cad", json!({"epass": EPASS}));
    site.put("remote/settings", json!({"pin": "1234", "numbers": [{"number": "+420601"}]}));
    let client = site.server.http.with_token("");
    let ask =
        |page: &str, query: &str| client.get(&format!("/{page}.php?log_user=cad&log_epass={EPASS}&{query}")).text();
    let key_in = |reply: String, [before, after]: [&str; 2]| {
        reply.strip_prefix(before).and_then(|rest| rest.strip_suffix(after)).expect(&reply).to_owned()
    };

    let key =
        key_in(ask("webin", "scenario=7&text=0&duration=5"), ["OK: Scenario activated successfully. (BKEY-", ")"]);
    let status = || ask("in_remote_feedback", &format!("bkey={key}"));
    assert_eq!(status(), format!("OK: Scenario {key} still running."));
    let _call = site.answer("601");
    wait_for("its end", || (status() == format!("OK: Scenario {key} completed with success.")).then_some(()));
    let key = key_in(ask("webin", "conference=7"), ["OK: Conference activated successfully. (CKey-", ") (TRAVERSE)"]);
    assert_eq!(ask("in_remote_feedback", &format!("ckey={key}")), format!("OK: Conference {key} still running."));
    assert!(ask("webin", "template=7&text=9&enfree=Other").contains("\nText: Flood\n"));
    assert_eq!(ask("webin", "template=8"), "Not_OK: Template, Conference or Scenario not found");

    let sms = |text: &str| {
        let form = format!("key=a-key-of-some-length&from=%2B420601&text={text}");
        client.send("POST", "/sms-in", Some(form.as_bytes())).text()
    };
    let replies = ["12341+*7+Halle+3", "1234+!7", "1234+%237+9", "1235+%237"].map(sms);
    let started = ["all", "staff", "fire"].map(|name| format!("OK: '{name}' started. Recipients: 1"));
    assert!(replies[..3] == started && replies[3] == "NOT_OK: Wrong PIN", "{replies:?}");
    let runs = site.server.http.get("/v1/alerts?find=SMS").expect(200);
    assert_eq!([&runs["runs"][0]["text"], &runs["runs"][2]["text"]], ["Flood", "Halle 3"]);
}

//! The pages in Chromium. `TOCSIN_SCREENSHOTS=DIR` keeps a picture of each.

use tocsin_testkit::browser::Chromium;

use super::*;
use crate::pages::{PASSWORD, users};

/// `content` is a JavaScript expression.
fn upload(browser: &Chromium, content: &str, name: &str) {
    let chosen = format!("files.items.add(new File([{content}], '{name}'))");
    browser.value(&format!(
        "((files) => ({chosen}, $('[type=file]').files = files.files, $('#upload button').click()))(new DataTransfer())"
    ));
}

/// Adds a record of this kind, through its form.
fn add(browser: &Chromium, kind: &str, fields: Value) {
    browser.click(&format!(".kinds a[href$={kind}]"));
    browser.wait_until(&format!("$('#add')?.href.includes('{kind}')"));
    browser.click("#add");
    browser.wait_until("$('#save')");
    browser.value("$$('[data-add-row]').map((button) => button.click())");
    browser.value(&format!(
        "Object.entries({fields}).map(([name, value]) => document.getElementsByName(name)[0].value = value)"
    ));
    browser.click("#save");
}

fn a_sound_is_uploaded_and_a_scheme_is_rearranged_and_renamed(site: &Site, browser: &Chromium) {
    browser.open(&site.server.http.url("/alerts/sounds"));
    let bytes = std::fs::read(site.server.launcher.data.join("sounds/fire.wav")).unwrap();
    upload(browser, &format!("new Uint8Array({bytes:?})"), "gong č.wav");
    browser.wait_for_text("gong č.wav");
    browser.screenshot("alert-sounds");

    browser.open(&site.server.http.url("/alerts/setup?record=Fire"));
    let row = |index: usize, what: &str| format!("tbody:has([name='message.{index}.kind']) [data-row={what}]");
    let enter = |name: &str, keys: &str| {
        browser.value(&format!("document.getElementsByName('{name}')[0].focus()"));
        browser.press(keys);
    };
    enter("message.1.kind", "f\tgong č.wav");
    browser.click(&row(1, "up"));
    browser.click(&row(1, "remove"));
    browser.click("tbody:has([name='recipients.0.group']) [data-row=more]");
    enter("recipients.0.parameters.rounds", "5");
    enter("may_watch", "crew\t<b>Eva</b>");
    browser.click("[name=new_name]");
    browser.press("s\n");
    browser.wait_for_text("It is saved");
    let saved = site.server.http.get("/v1/alerting/schemes/Fires").expect(200);
    assert_eq!(
        json!([saved["message"], saved["recipients"], saved["may_watch"]]),
        json!([[{"kind": "file", "value": "gong č.wav"}], [{"group": "crew", "parameters": {"rounds": 5}}], ["crew", "<b>Eva</b>"]])
    );
    browser.wait_for_text("The list has 2 recipients");
    browser.value("($('audio').preload = 'auto', $('audio').load())");
    browser.wait_until("$('audio').readyState > 0");
}

fn every_record_is_saved_again_as_it_was(site: &Site, browser: &Chromium) {
    let own =
        json!({"name": "a", "phones": ["601"], "values": ["", "12,5", "a \"b\""], "parameters": {"by_sms": false}});
    let many = (0..150).map(|count| json!({"name": count.to_string(), "phones": ["602"]}));
    let big = json!({
        "message": [{"value": "a"}, {"kind": "cardinal", "value": 1}, {"value": "b"}, {"kind": "ordinal", "value": 2, "article": "none"}],
        "recipients": Vec::from_iter([own].into_iter().chain(many)),
        "may_start": ["Novák, Jan"], "phone_order": ["work", "mobile:first"], "texts": [{"code": 2, "text": "c"}],
    });
    let day = (jiff::Timestamp::now() + jiff::SignedDuration::from_hours(48)).strftime("%F").to_string();
    let records = [
        (
            "subscribers",
            "Novák, Jan",
            json!({"groups": ["a, b", "c"], "absent_until": "2030-01-31T08:00", "admin": true}),
        ),
        ("schemes", "big", big),
        (
            "scenarios",
            "all",
            json!({"steps": [{"scheme": "big"}, {"scheme": "Fires", "after_s": 9}], "duration_min": 5}),
        ),
        ("schedules", "s", json!({"kind": "scenario", "start": "all", "at": format!("{day}T12:00"), "until": day})),
        ("triggers", "t", json!({"kind": "scenario", "start": "all", "from": "1", "called": "2"})),
        ("weblinks", "cad", json!({"password": "password", "ping_s": 600})),
        (
            "remote",
            "settings",
            json!({"pin": "1234", "numbers": [{"number": "1", "name": "a"}], "from_any_phone": true}),
        ),
    ];
    for (kind, name, record) in records {
        let name = percent_encoding::utf8_percent_encode(name, percent_encoding::NON_ALPHANUMERIC);
        site.put(&format!("{kind}/{name}"), record);
        let stored = || site.server.http.get(&format!("/v1/alerting/{kind}/{name}")).expect(200);
        let before = stored();
        browser.open(&site.server.http.url(&format!("/alerts/setup?kind_of={kind}&record={name}")));
        browser.click("#save");
        browser.wait_for_text("It is saved");
        assert_eq!(stored(), before);
    }
}

#[test]
fn an_admin_sets_up_an_alert_watches_it_hears_a_voice_and_stops_it() {
    let (site, folder) = (site(""), tempfile::tempdir().unwrap());
    users(&site.server.launcher, "add chief --role alert-admin --tenant north --password-stdin");
    let browser = Chromium::start(folder.path(), "Europe/Prague");
    browser.open(&site.server.http.url("/sign-in"));
    browser.click("[name=name]");
    browser.press(&format!("chief\t{PASSWORD}\n"));
    browser.wait_for_text("No alert has run yet");
    browser.click("a[href^='/alerts/setup']");
    browser.wait_for_text("There are none");
    add(
        &browser,
        "subscribers",
        json!({"new_name": "<b>Eva</b>", "groups": "crew", "phones.1.type": "mobile", "phones.1.number": "6 01"}),
    );
    browser.wait_for_text("It is saved");
    let fields = json!({
        "new_name": "Fire", "message.0.kind": "file", "message.0.value": "wrong.wav", "recipients.0.group": "crew",
        "parameters.confirmation": "voice", "parameters.voice_s": "1", "parameters.ring_s": "200",
    });
    add(&browser, "schemes", fields);
    browser.wait_for_text("wrong.wav");
    browser.value("document.getElementsByName('message.0.value')[0].value = 'fire.wav'");
    browser.click("#save");
    browser.wait_for_text("It is saved");
    browser.screenshot("alert-scheme");
    upload(&browser, "'Name;Telefon\\nIvo;602\\nOlga;603'", "list.csv");
    browser.wait_for_text("The list has 2 recipients");
    browser.screenshot("alert-list");

    browser.open(&site.server.http.url("/alerts"));
    browser.value("($('form[data-confirm]').dataset.confirm = '', $('button.primary').click())");
    let mut eva = site.answer("601");
    site.carrier.respond(&site.invite("602"), 180, "", "");
    site.carrier.respond(&site.invite("603"), 486, "", "");
    hears(&eva, "speak-to-confirm");
    eva.phone.play(&audio::tone(1500.0, 1500));
    browser.wait_for_text("confirmed by voice");
    browser.wait_for_text("<b>Eva</b>");
    browser.screenshot("alert-run");
    browser.value("($('form[data-confirm]').dataset.confirm = '', $('#stop').click())");
    browser.wait_for_text("the run was stopped");
    let voice = browser.value("new URL($('audio').src).pathname");
    let wav = wait_for("the voice", || {
        Some(site.server.http.get(voice.as_str().unwrap())).filter(|reply| reply.status == 200)
    });
    let left: Vec<i16> =
        wav.bytes[44..].chunks_exact(4).map(|frame| i16::from_le_bytes([frame[0], frame[1]])).collect();
    assert!(has_tone(&left, 8000, 1500.0));
    let page = browser.value("location.pathname");
    site.result(page.as_str().unwrap().trim_start_matches("/alerts/"));
    browser.open(&site.server.http.url(page.as_str().unwrap()));
    browser.value("($('audio').preload = 'auto', $('audio').load())");
    browser.wait_until("$('audio').duration > 1");
    browser.open(&site.server.http.url("/alerts"));
    browser.wait_for_text("1 of 3");
    browser.screenshot("alerts");
    assert!(browser.errors().iter().all(|error| error.contains("400")), "only the wrong file is refused");

    a_sound_is_uploaded_and_a_scheme_is_rearranged_and_renamed(&site, &browser);
    every_record_is_saved_again_as_it_was(&site, &browser);
    assert_eq!(browser.errors(), [""; 0]);
    for kind in
        "schemes scenarios conferences subscribers schedules triggers weblinks remote tenants templates".split(' ')
    {
        for page in ["", "&new=1"].map(|new| site.server.http.get(&format!("/alerts/setup?kind_of={kind}{new}"))) {
            assert_eq!(page.status, 200, "{kind}: {}", page.text());
        }
    }
    let form = b"kind_of=templates&new_name=strict&parameters.rounds=3&mode.rounds=locked";
    assert_eq!(site.server.http.send("POST", "/alerts/setup", Some(form)).status, 303);
    let template = site.server.http.get("/v1/alerting/templates/strict").expect(200);
    assert_eq!(template, json!({"parameters": {"rounds": 3}, "locked": ["rounds"], "hidden": []}));
}

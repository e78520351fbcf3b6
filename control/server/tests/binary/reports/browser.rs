//! The reports and the planner in Chromium. `TOCSIN_SCREENSHOTS=DIR` keeps a picture of each.

use serde_json::json;
use tocsin_testkit::browser::Chromium;
use tocsin_testkit::{history, wait_for};

use super::{MIDNIGHT_UTC, call, report, with_the_day};
use crate::launcher;
use crate::pages::{PASSWORD, user};

#[test]
fn a_supervisor_designs_saves_and_downloads_a_report_and_plans_from_the_history() {
    let launcher = launcher();
    let calls = history::make_up(&launcher.data, 6, 250);
    let server = launcher.start();
    user(&server, "anna --role supervisor");
    let browser = Chromium::start(&launcher.path(""), "Europe/Prague");
    browser.emulate((1440, 1250), false);
    report(&server.http, "");
    browser.open(&server.http.url("/reports?range=yesterday&every=half-hour"));
    browser.press(&format!("anna\t{PASSWORD}\n"));
    browser.wait_for_text("(Europe/Prague)");
    browser.screenshot("reports");

    browser.value("($('[name=range]').value = '7d', $('[name=every]').value = '', $('[name=by]').value = 'line', $('[name=chart]').value = 'pie')");
    browser.click("#columns summary");
    browser.click("[name=figures][value=to_service]");
    browser.screenshot("report-columns");
    browser.click(".filters .primary");
    browser.wait_until(&format!("$$('.chart path').length == 4 && $('tfoot td.number').textContent == '{calls}'"));
    browser.wait_for_text("Handed to police");
    browser.click(".caption [name=name]");
    browser.press("Lines, weekly\n");
    browser.wait_for_text("Lines, weekly: Calls by line");
    browser.screenshot("report-saved");
    browser.click(".caption a[href*='format=csv']");
    let files = || std::fs::read_dir(launcher.path("")).unwrap().map(|file| file.unwrap().path());
    let sheet = wait_for("the download", || files().find(|file| file.extension().is_some_and(|kind| kind == "csv")));
    let sheet = std::fs::read_to_string(sheet).unwrap();
    assert!(sheet.lines().count() == 5 && sheet.contains(",to_service:police\r\n"), "{sheet}");

    browser.click(".tabs a[href*=calls]");
    browser.wait_until("$$('tbody tr').length == 200 && $('[rel=next]') != null");
    browser.screenshot("report-calls");
    browser.emulate((1440, 1250), true);
    browser.open(&server.http.url("/reports?range=7d&every=day&by=line&chart=line&figures=in_time,calls_in"));
    browser.wait_until("$$('.chart polyline').length == 4");
    browser.screenshot("report-dark");

    browser.emulate((1440, 1900), false);
    browser.open(&server.http.url("/planner"));
    browser
        .wait_until(&format!("$('.tiles strong').textContent == '{calls}' && $('[name=agents]').placeholder == '6'"));
    browser.screenshot("planner");
    browser.click("[name=agents]");
    browser.press("30\t18\t45\t4\t2\n");
    browser.wait_for_text("9.04%");
    browser.screenshot("planner-typed");
    assert_eq!(browser.errors(), [""; 0]);
}

#[test]
fn a_shared_response_centre_plans_its_staff_for_the_calls_that_others_send_it() {
    let launcher = launcher();
    let now = tocsin_recorder::UnixNanos::now().0 as f64 / 1e9;
    let minute = (now - MIDNIGHT_UTC) / 60.0 - 120.0;
    let sent = call("sent", minute, (Some(0.0), 1800.0), "completed", json!({"kind": "overflow"}));
    history::write(&launcher.data, &history::time(now)[..10], [sent]);
    let server = launcher.start();
    report(&server.http, "");
    let page = server.http.get("/planner?range=2d").text();
    assert!(page.contains("Highest load<strong>0.50<") && page.contains("Normal load<strong>0.00<"), "{page}");
}

#[test]
fn the_pages_work_without_any_recent_call_and_name_nonsense() {
    let server = with_the_day(launcher()).start();
    let empty = server.http.get("/planner?range=1h&own_load=10,0&surge_load=70.67");
    assert!(empty.text().contains("only an example") && empty.text().contains("1.31%"), "{}", empty.text());
    let refused = server.http.get("/planner?range=1h&reserve=31");
    assert!(refused.status == 400 && refused.text().contains("above the staff"));
    assert!(server.http.get("/planner?range=1h&agents=10001").text().contains("up to 10000 agents"));
    let beyond = server.http.get("/planner?range=1h&agents=30&own_load=400&surge_load=785").text();
    assert!(beyond.contains("Fewest agents<strong>501<"), "{beyond}");
    for ready_made in server.http.get("/reports").text().split("class=\"chip\" href=\"").skip(1) {
        let path = ready_made.split('"').next().unwrap().replace("&#38;", "&");
        assert_eq!(server.http.get(&path).status, 200, "{path}");
    }
}

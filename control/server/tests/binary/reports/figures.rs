//! What reports say, on either database and in each format.

use serde_json::{Value, json};
use tocsin_testkit::postgres::Postgres;
use tocsin_testkit::{Http, history};

use super::{DAY, HOSTILE, SECRET, call, command, pick, report, with_the_day};
use crate::launcher;

fn holds_the_day(http: &Http) {
    let expected = json!({
        "calls_in": 7, "answered": 4, "in_time": 0.5, "mean_answer_s": 10.0, "abandoned": 1, "blocked": 1, "announced": 1,
        "warned": 1, "white_listed": 1, "overflow_out": 1, "overflow_in": 1, "overflow_refused": 0, "taken": 5,
        "handed_in": 1, "handed_abandoned": 0, "rings_missed": 1, "conferences": 1, "ended_at_desk": 3, "to_services": 1, "to_service:police": 1, "to_external": 1,
        "to_inside": 0, "mean_call_s": 66.0, "max_call_s": 120.0, "queued": 2, "mean_queue": 0.000533, "max_queue": 3,
        "mean_wait_s": 24.0, "max_wait_s": 30.0, "talk_min": 5.5, "hold_min": 0.0, "outgoing": 1, "outgoing_min": 2.0,
        "offered_load": 0.005867, "carried_load": 0.003667,
    });
    for every in ["", "half-hour", "hour", "day", "week", "month"] {
        assert_eq!(report(http, &format!("every={every}&by=agent,line"))["total"], expected, "{every}");
    }
    let hours = pick(http, "every=hour", &["start", "calls_in", "mean_call_s"]);
    assert_eq!(hours.as_array().unwrap().len(), 25);
    assert_eq!(
        [&hours[1], &hours[2], &hours[3], &hours[24]].map(Value::to_string),
        [
            r#"["2025-10-26T01:00:00+02:00",0,null]"#,
            r#"["2025-10-26T02:00:00+02:00",1,60.0]"#,
            r#"["2025-10-26T02:00:00+01:00",1,75.0]"#,
            r#"["2025-10-26T23:00:00+01:00",1,null]"#
        ]
    );
    assert_eq!(pick(http, "by=line", &["line", "calls_in"]), json!([["112", 5], ["150", 1], ["158", 1]]));
    assert_eq!(
        pick(http, "by=region", &["region", "calls_in", "abandoned"]),
        json!([["north", 6, 0], ["south", 1, 1]])
    );
    assert_eq!(
        pick(http, "by=agent&region=north&service=fire,police", &["agent", "taken"]),
        json!([[null, 0], ["anna", 3], ["petr", 2]])
    );
    assert_eq!(pick(http, "by=group&group=day&within_s=20", &["group", "in_time"]), json!([["day", 1.0]]));
    assert_eq!(
        pick(http, "by=site,service", &["centre", "service", "talk_min", "outgoing_min"]),
        json!([["north", "fire", 3.5, 2.0], ["north", "police", 2.0, 0.0]])
    );
    assert_eq!(
        pick(http, "report=agents&by=agent", &["agent", "ready_h", "occupancy", "reason_h:lunch"]),
        json!([["anna", 1.5, 0.25, 0.0], ["petr", 0.0, null, 0.5]])
    );
    assert_eq!(pick(http, "report=agents&every=half-hour&agent=anna", &["on_duty"])[4], json!([0.333333]));

    assert_eq!(
        pick(http, "report=calls&id=waited", &["id", "answer_s", "talk_s", "redirected_to", "status"]),
        json!([["waited", 20.0, 120.0, "158", 200], ["handed", 2.0, 30.0, null, 200]])
    );
    assert_eq!(pick(http, "agent=ANNA&centre=North", &["taken"]), json!([[3]]));
    assert_eq!(pick(http, "report=agents&by=agent&service=POLICE,x", &["agent"]), json!([["petr"]]));
    let short = "/v1/reports?report=agents&agent=anna&since=2025-10-26T00:31:00Z&until=2025-10-26T00:35:00Z&zone=UTC";
    let short = http.get(short).expect(200);
    assert!(short["total"]["on_duty"] == 1.0 && short["title"].as_str().unwrap().contains("00:45"), "{short}");
    assert_eq!(pick(http, "report=calls&caller=999+888", &["caller"]), json!([[SECRET]]));
    assert_eq!(pick(http, "report=calls&limit=1", &["classification", "recordings"]), json!([[HOSTILE, ["01abc"]]]));
    let next = report(http, "report=calls&limit=4")["next"].take();
    let rest = pick(http, &format!("report=calls&after={}", next.as_str().unwrap()), &["id"]);
    assert_eq!(rest, json!([["prank"], ["secret"], ["sent"], ["helped"], ["back"], ["late"]]));
}

#[test]
fn every_figure_is_right_on_the_day_that_the_clocks_go_back() {
    holds_the_day(&with_the_day(launcher()).start().http);
}

#[test]
fn postgresql_gives_the_same_figures_to_an_instance_that_took_none_of_the_calls() {
    let postgres = Postgres::start();
    let (url, store) = (postgres.url(), tempfile::tempdir().unwrap());
    let config = format!("[archive]\ndatabase = {url:?}\n[[archive.store]]\nname = 'all'\nfolder = {:?}", store.path());
    let [one, other] = ["north", "south"].map(|node| launcher().args(["--node", node]).config(&config));
    history::make_up(&one.data, 2, 48);
    let (one, other) = (with_the_day(one).start(), other.start());
    report(&one.http, "");
    let has_calls =
        |http: &Http, query: &str| http.get(&format!("/planner?range=2d{query}")).text().contains("Mean call");
    let planned = [has_calls(&one.http, ""), has_calls(&other.http, ""), has_calls(&other.http, "&centre=north")];
    assert_eq!(planned, [true, false, true], "each plans from its own history");
    holds_the_day(&other.http);
    one.http.send("PUT", "/v1/reports/saved/lines", Some(br#"{"by": "line"}"#)).expect(200);
    assert_eq!(pick(&other.http, "saved=lines", &["line"]), json!([["112"], ["150"], ["158"]]));
}

#[test]
fn a_list_goes_on_across_weeks_without_a_call_and_a_sheet_says_where_to_go_on() {
    let launcher = with_the_day(launcher());
    let later = [3.0, 7.0, 40.0]
        .map(|days| call(&format!("day{days}"), 10.0 + 1440.0 * days, (None, 1.0), "failed", json!({})));
    history::write(&launcher.data, "2025-12-05", later);
    let server = launcher.start();
    report(&server.http, "");
    let list =
        |more: &str| server.http.get(&format!("/v1/reports?report=calls&since=2025-01-01&outcome=failed&{more}"));
    let sheet = list("format=csv&limit=2&figures=conversation");
    assert_eq!(sheet.text().lines().skip(1).collect::<Vec<_>>(), ["day3", "day7"]);
    let rest = list(&format!("after={}", sheet.header("tocsin-next"))).expect(200);
    assert_eq!(
        [&rest["rows"][0]["id"], &rest["rows"][1], &rest["next"]],
        [&json!("day40"), &Value::Null, &Value::Null]
    );
}

#[test]
fn what_people_typed_stays_text_in_every_format() {
    let server = with_the_day(launcher()).start();
    report(&server.http, "");
    let file = |more: &str| server.http.get(&format!("/v1/reports?{DAY}&by=classification&{more}"));
    let csv = file("format=csv&figures=taken,to_service");
    assert!(csv.header("content-disposition").ends_with(".csv\""));
    let csv = csv.text();
    assert!(
        csv.starts_with("\u{feff}start,end,classification,taken,to_service:police\r\n")
            && csv.contains(",\"'=1+1;'@x <b>\"\"&"),
        "{csv}"
    );

    let xml = file("format=xml").text();
    let document = roxmltree::Document::parse(&xml).unwrap();
    let text_of = |name: &str| document.descendants().rfind(|node| node.has_tag_name(name)).unwrap();
    assert_eq!(text_of("classification").text().unwrap(), HOSTILE.replace(char::is_control, "\u{fffd}"));
    assert_eq!((text_of("calls_in").text(), text_of("to_service").attribute("name")), (Some("7"), Some("police")));
    for (chart, shape, count) in [("bar", "rect", 4), ("line", "circle", 2), ("pie", "path", 2)] {
        let svg = file(&format!("format=svg&chart={chart}")).text();
        let document = roxmltree::Document::parse(&svg).unwrap();
        assert_eq!(document.descendants().filter(|node| node.has_tag_name(shape)).count(), count, "{svg}");
        assert!(document.descendants().any(|node| node.text().is_some_and(|text| text.starts_with("=1+1;@x <b>\"&"))));
    }
    let page = server.http.get(&format!("/reports?{DAY}&by=classification")).text();
    assert!(page.contains("=1+1;@x &#60;b&#62;") && !page.contains("<b>"), "{page}");
    let text = command(&server.launcher, "--since 2025-10-26 --by classification");
    assert!(text.contains(r"\u{1b}[2J") && !text.contains('\u{1b}'), "{text}");
}

#[test]
fn the_command_needs_no_server_and_can_leave_out_what_is_secret() {
    let launcher = with_the_day(launcher());
    let day = "--since 2025-10-26 --until 2025-10-27 --zone Europe/Prague";
    let text = command(&launcher, &format!("{day} --by line --figures calls_in,in_time"));
    let lines: Vec<String> = text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    assert_eq!(lines[2..], ["LINE CALLS IN IN TIME", "112 5 50.0%", "150 1 0.0%", "158 1 100.0%", "all 7 50.0%"]);
    assert!(command(&launcher, &format!("calls {day} --json")).contains(SECRET));
    let handed_on = command(&launcher, &format!("calls {day} --mask --csv"));
    assert!(
        handed_on.lines().count() == 11 && !handed_on.contains(SECRET) && !handed_on.contains("white"),
        "{handed_on}"
    );
}

#[test]
fn a_report_that_makes_no_sense_is_refused_by_name() {
    let server = with_the_day(launcher()).start();
    for (query, why) in [
        ("every=year", "choose half-hour"),
        ("by=caller", "cannot be split by"),
        ("figures=1;DROP", "there is no figure"),
        ("zone=Mars/Base", "no time zone"),
        ("range=0d", "there is no range"),
        ("since=2025-10-27&until=2025-10-26", "ends before it begins"),
        ("since=2001-01-01&every=hour", "more than 10000 periods"),
        ("report=agents&line=112", "has no line"),
        ("report=calls&format=svg", "has no chart"),
        ("format=svg&chart=pie&plot=in_time", "does not add up"),
        ("format=svg&chart=pie&plot=calls_in,max_queue", "max_queue does not add up"),
        ("format=svg&plot=calls_in,in_time", "different units"),
        ("outcome=lost", "abandoned"),
        ("lines=112", "unknown field `lines`"),
    ] {
        let refusal = server.http.get(&format!("/v1/reports?{query}")).expect(400);
        assert!(refusal["detail"].as_str().unwrap().contains(why), "{query}: {refusal}");
    }
    assert_eq!(pick(&server.http, "line=112')+OR+1=1+--", &["calls_in"]), json!([[0]]));
}

//! From a real call to its reports.

use std::fs;

use super::*;
use crate::pages::token;

#[track_caller]
fn report(http: &Http, query: &str) -> Value {
    let get = || Some(http.get(&format!("/v1/reports?range=2d&{query}")).expect(200));
    wait_for("the database to catch up", || get().filter(|report| report["notes"] == json!([])))
}

#[test]
fn calls_go_on_while_the_database_is_dead_and_are_reported_with_their_recordings_when_it_is_back() {
    let launcher = launcher().args(["--sip", "127.0.0.1:0"]);
    // A folder in its place makes it unusable, whoever runs the test.
    let database = launcher.data.join("history/history.sqlite");
    fs::create_dir_all(&database).unwrap();
    let mut centre = Centre::start(launcher, "", "", "");
    let (eva, olga) = (centre.seat("eva", 0), centre.seat("olga", 1));
    let (mut outside, _) = centre.call(eva);
    centre.order("eva", "transfer", json!({"number": "150"}));
    let first = centre.record();
    olga.pick_up();
    centre.when("olga", "/state", "talking");
    centre.carrier.hang_up(&mut outside);
    centre.record();
    centre.wait_for_alarm("history_down", true);

    let sheet = centre.server.http.get("/v1/reports?format=csv");
    assert!(sheet.status == 503 && sheet.header("retry-after") == "5", "{}", sheet.text());

    fs::remove_dir(&database).unwrap();
    centre.wait_for_alarm("history_down", false);
    let figures = "calls_in answered taken ended_at_desk to_service:fire";
    assert_eq!(pick(&report(&centre.server.http, "")["total"], figures), json!([1, 1, 2, 1, 1]));
    let calls = report(&centre.server.http, "report=calls")["rows"].take();
    assert_eq!(
        pick(&calls[0], "caller called redirected_to recordings"),
        json!([CALLER, "112", "150", first["recordings"]])
    );
    assert_eq!(centre.recordings(&calls[1])[0]["control_id"], calls[0]["conversation"]);

    centre.server.stop();
    fs::remove_dir_all(database.parent().unwrap()).unwrap();
    let server = centre.server.launcher.start();
    assert_eq!(pick(&report(&server.http, "")["total"], figures), json!([1, 1, 2, 1, 1]), "from the mirror alone");
    let agents = report(&server.http, "report=agents&by=agent")["rows"].take();
    assert!(
        pick(&agents, "0/agent 1/agent") == json!(["eva", "olga"]) && agents[0]["signed_in_h"].as_f64() > Some(0.0),
        "{agents}"
    );
}

#[test]
fn a_burst_a_lost_transfer_and_an_agent_of_two_groups_are_in_the_figures_of_those_who_supervise_them() {
    let centre = centre("region = 'Čechy'", "retry_s = 600\noverflow = [{number = 204}]", "");
    let (jan, room) = (centre.assign("jan", 0, &["police", "fire"]), &centre.phones[3]);
    let mut handed = centre.ring(CALLER, "150");
    jan.pick_up();
    centre.carrier.connect(&mut handed);
    centre.choose_state("jan", "pause");
    let rings = || {
        let invite = room.next("INVITE");
        room.respond(&invite, 180, "", "");
        invite
    };
    centre.order("jan", "transfer", json!({"number": "112"}));
    let first = rings();
    // None of the three has found anybody waiting.
    let [(second, one), (third, other)] = [(); 2].map(|()| (centre.ring(CALLER, "112"), rings()));
    [first, one, other].iter().for_each(|invite| room.respond(invite, 486, "", ""));
    centre.when_at_least("/queues/1/waiting", 3);
    for mut outside in [second, third] {
        centre.carrier.connect(&mut outside);
        centre.carrier.hang_up(&mut outside);
    }
    centre.carrier.hang_up(&mut handed);
    (0..4).for_each(|_| drop(centre.record()));

    let total = report(&centre.server.http, "within_s=600")["total"].take();
    assert_eq!(
        pick(&total, "calls_in in_time abandoned handed_abandoned queued max_queue"),
        json!([3, 0.333333, 2, 1, 3, 3])
    );
    assert!(total["mean_wait_s"].as_f64() > Some(0.0) && total["max_wait_s"].as_f64() >= total["mean_wait_s"].as_f64());
    let chief = token(&centre.server, "chief --role supervisor --service Fire --region čECHY");
    assert_eq!(pick(&report(&chief, "by=group&agent=JAN")["rows"], "0/group 0/taken 1"), json!(["fire", 1, null]));
    assert_eq!(pick(&report(&chief, "report=agents&by=agent&group=fire")["rows"], "0/agent 1"), json!(["jan", null]));
}

#[test]
fn a_step_of_the_clock_changes_neither_the_waiting_nor_the_talk_time() {
    let launcher = launcher().args(["--sip", "127.0.0.1:0"]);
    let (clock, variables) = tocsin_soak::Clock::new(&launcher);
    let centre = Centre::start(launcher.through(["env".to_owned()].into_iter().chain(variables)), "", "", "");
    let (began, eva) = (std::time::Instant::now(), centre.seat("eva", 0));
    centre.choose_state("eva", "busy");
    let mut outside = centre.queue(CALLER, "112");
    clock.step(-7200);
    centre.choose_state("eva", "ready");
    eva.pick_up();
    centre.when("eva", "/state", "talking");
    clock.step(3600);
    centre.carrier.hang_up(&mut outside);
    let record = centre.record();

    let time = |at: &Value| at.as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    let is_true = |from: &Value, until: &Value| {
        (0.0..began.elapsed().as_secs_f64()).contains(&time(until).duration_since(time(from)).as_secs_f64())
    };
    let times = ["offered_at", "queued_at", "rung_at", "answered_at", "ended_at"].map(|name| &record[name]);
    assert!(times.windows(2).all(|pair| is_true(pair[0], pair[1])), "{record}");

    let spells = wait_for("the spell of talking", || {
        let files = centre.server.launcher.data.join("history").read_dir().ok()?.flatten().map(|file| file.path());
        let text: String = files.filter_map(|path| fs::read_to_string(path).ok()).collect();
        let entries = text.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
        let spells: Vec<Value> = entries.filter_map(|entry| entry.get("spell").cloned()).collect();
        spells.iter().any(|spell| spell["state"] == "talking").then_some(spells)
    });
    assert!(spells.iter().all(|spell| is_true(&spell["from"], &spell["until"])), "{spells:?}");
    let talking = spells.iter().find(|spell| spell["state"] == "talking").unwrap();
    assert!(time(&talking["from"]) < time(&record["offered_at"]), "a new spell follows the wall clock");
}

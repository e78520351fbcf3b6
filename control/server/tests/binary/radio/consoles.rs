//! A console's timers, what it keeps, and its WebSocket.

use super::*;
use crate::pages::{entries, token, user};

fn unanswered(view: &Value) -> Vec<String> {
    let rows = view["unanswered"].as_array().unwrap().iter();
    rows.map(|row| format!("{}{}", row["number"].as_str().unwrap(), if row["emergency"] == true { "!" } else { "" }))
        .collect()
}

#[test]
fn an_emergency_outlives_a_full_list_an_empty_console_a_crash_and_a_lost_disk() {
    let station = Station::default();
    let night = "[[radio.plan]]\nname = 'night'\n";
    let mut server = start("", &station.config("north"), "max_unanswered = 1", &format!("{night}{TWO_CONSOLES}"));
    let two = sit(&server, "two");
    two.act(json!({"do": "configure", "plan": "night"}));
    two.wait_for("the other plan", |view| view["plan"] == "night");
    let calls = ["471405", "471233", "471243", "471243"].map(|code| [five_tone("zvei1", code), silence(220)].concat());
    station.receive(&calls.concat());
    assert!(alarm(&server, "radio_emergency").contains("140 Ambulance"));
    let [first, second] =
        [&server.launcher.data, server.launcher.mirror.as_ref().unwrap()].map(|it| it.join("radio.json"));
    wait_for("the list to be saved", || std::fs::read_to_string(&second).ok().filter(|it| it.contains("\"calls\":2")));
    server.kill();
    std::fs::remove_file(&first).unwrap();
    std::fs::create_dir(&first).unwrap();

    let mut server = server.launcher.start();
    let (one, events) = (sit(&server, "one"), server.http.events_after(0));
    assert_eq!(unanswered(&one.wait_for_mode("emergency")), ["140!", "124"]);
    assert_eq!(server.http.get("/v1/radio").body["consoles"][1]["plan"], "night");
    wait_for("the metric", || (server.http.metric("radio_unanswered") == 2.0).then_some(()));
    alarm(&server, "radio_emergency");
    one.act(json!({"do": "dismiss", "number": "140"}));
    one.wait_to_be_told("cannot be struck off");
    one.key("answer");
    assert_eq!(unanswered(&one.wait_for_mode("session")), ["124"]);
    assert_eq!(events.next("radio_call_taken")["console"], "one");
    wait_for_no_alarm(&server, "radio_emergency");

    server.kill();
    std::fs::write(&second, r#"{"version": 2}"#).unwrap();
    let refused = server.launcher.serve().output().unwrap();
    assert!(String::from_utf8_lossy(&refused.stderr).contains("radio.json is from a later Tocsin"), "{refused:?}");
}

#[test]
fn ringing_calling_sessions_and_transmissions_each_time_out() {
    let [north, south] = [(); 2].map(|()| Station::default());
    let rest = "[[radio.plan]]\nname = 'plain'\nchannels = 'south'\nidle_s = 1\n\
                [[radio.console]]\nname = 'one'\nplans = ['default']\n[[radio.console]]\nname = 'two'\nplans = ['plain']";
    let plan = "channels = 'north'\nring_s = 1\nacknowledgement_s = 1";
    let server = start("transmit_s = 1", &(north.config("north") + &south.config("south")), plan, rest);
    let [one, two] = ["one", "two"].map(|name| sit(&server, name));
    two.key("answer");

    north.receive_call("475553");
    assert_eq!(unanswered(&one.wait_for_mode("missed")), ["555"]);
    one.act(json!({"do": "choose", "number": "118"}));
    one.key("call");
    one.wait_to_be_told("did not acknowledge");
    one.act(json!({"do": "fixed", "key": 4}));
    north.wait_for_call("6655673");
    assert_eq!(north.calls(), ["495558", "481188", "6655673"]);
    open(&one, "north");
    std::thread::scope(|scope| {
        scope.spawn(|| north.receive(&[five_tone("zvei1", "471243"), silence(1200)].concat()));
        one.talk(&tone(500.0, 1400));
    });
    let events = server.http.events_after(0);
    while events.next("alarm")["name"] != "radio_jammed" {}
    one.wait_to_be_told("lasts at most 1 s");
    assert_eq!(one.wait_for_mode("session")["joined"][0]["name"], "Duty van");
    assert_eq!(server.http.metric("radio_timeouts_total"), 1.0);

    two.wait_for_mode("idle");
    assert_eq!(two.messages("cue").iter().filter(|(_, cue)| cue["cue"] == "warning").count(), 3);
}

#[test]
fn push_to_talk_is_released_when_its_socket_stalls_drops_or_is_taken_over() {
    let station = Station::default();
    let server = start("", &station.config("north"), "", "");
    let keyed = |is_keyed: bool| wait_for("the transmitter", || (station.is_keyed() == is_keyed).then_some(()));
    let key_up = |console: &Console| {
        open(console, "north");
        console.key("press");
        keyed(true);
    };
    let (other, stalled) = (token(&server, "olga --role dispatcher"), sit(&server, "console"));
    key_up(&stalled);
    stalled.wait_to_be_told("No sound comes from the microphone");
    keyed(false);
    stalled.key("press");
    keyed(true);

    Console::open(&other, "console/socket", &[]).unwrap().wait_to_be_told("is at this console");
    assert!(!stalled.is_closed());
    let successor = Console::open(&other, "console/socket?take_over=true", &[]).unwrap();
    stalled.wait_to_be_told("olga has taken this console");
    keyed(false);
    key_up(&successor);
    drop(successor);
    keyed(false);
    wait_for("the console to be free", || (server.http.metric("radio_consoles_attended") == 0.0).then_some(()));
}

#[test]
fn a_socket_needs_a_session_its_own_origin_the_right_and_good_manners() {
    let station = Station::default();
    let consoles = "[[radio.console]]\nname = 'one'\n[[radio.console]]\nname = 'two'\nusers = ['olga']";
    let server = start("", &station.config("north"), "", consoles);
    let (mut visitor, here) = (user(&server, "eva --role dispatcher"), server.http.url(""));
    let status = |http: &_, name: &str, origin: Option<&str>| {
        Console::open(http, &format!("{name}/socket"), &Vec::from_iter(origin.map(|it| ("Origin", it)))).err()
    };
    assert_eq!(status(&server.http.with_token(""), "one", Some(&here)), Some(401));
    assert_eq!(status(&token(&server, "ann --role analyst"), "one", None), Some(403));
    for origin in [None, Some("null"), Some("http://127.0.0.1:1")] {
        assert_eq!(status(&visitor.client(), "one", origin), Some(403), "{origin:?}");
    }
    assert_eq!(["two", "three"].map(|name| status(&visitor.client(), name, Some(&here))), [Some(403), Some(404)]);
    assert!(visitor.read("/radio").contains("data-name=\"one\"") && visitor.get("/radio?console=two").status == 404);
    wait_for("the refusals in the log", || (entries(&server, "action=denied").len() == 5).then_some(()));

    let sit = || Console::open(&visitor.client(), "one/socket", &[("Origin", &here)]).unwrap();
    let closes = |console: &Console| wait_for("the socket to close", || console.is_closed().then_some(()));
    let console = sit();
    console.key("dance");
    console.send(&[0; 7]);
    ["nothing a console can do", "whole frames"].into_iter().for_each(|text| console.wait_to_be_told(text));
    console.send(&[0; 160 * 100]);
    closes(&console);
    let console = sit();
    wait_for("the flood to be stopped", || {
        (0..300).for_each(|_| console.send(&silence(20)));
        console.is_closed().then_some(())
    });
    assert!(station.transmitted().is_empty());

    let console = sit();
    console.wait_for("the display", |_| true);
    visitor.post("/sign-out", &[]);
    console.wait_to_be_told("no longer signed in");
    closes(&console);
}

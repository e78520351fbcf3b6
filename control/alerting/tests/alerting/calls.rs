//! One recipient's state machine, transition by transition.

use serde_json::json;
use tocsin_alerting::model::AlertKind;
use tocsin_alerting::speech::{Language, Phrase};
use tocsin_alerting::*;

use crate::rig::{rig, running};

#[test]
fn a_busy_phone_is_tried_again_after_a_pause_and_a_silent_one_is_left_at_once() {
    let mut rig =
        running(9, &["1 2"], json!({"attempts": 2, "attempt_pause_s": 15, "ring_s": 30, "round_pause_s": 60}));
    rig.act("1", "busy");
    rig.wait(15);
    rig.act("1", "busy");
    rig.wait(90);
    rig.act("1", "dead");
    assert_eq!(rig.results(), ["Calling"]);
    rig.wait(1000);
    assert_eq!(rig.dialled, ["1@0", "1@15", "2@15", "1@105", "2@105"]);
    assert_eq!((rig.results(), rig.state()), (vec!["Exhausted: no answer".into()], State::Completed));
}

#[test]
fn a_call_that_the_server_has_no_room_for_costs_no_attempt() {
    let mut rig = running(9, &["1"], json!({"rounds": 1, "attempts": 1}));
    rig.act("1", "full");
    rig.wait(1);
    rig.act("1", "answer . 1 .");
    assert_eq!((rig.results(), rig.run().progress()[0].calls), (vec!["Ok: confirmed by keys".into()], 1));
}

#[test]
fn one_whom_there_is_no_room_for_goes_behind_the_others() {
    let mut rig = running(1, &["1", "2"], json!({}));
    rig.act("1", "full");
    rig.wait(1);
    rig.act("2", "answer . 1 .");
    rig.wait(1);
    assert_eq!(rig.dialled, ["1@0", "2@0", "1@1"]);
}

#[test]
fn a_pin_is_the_subscribers_or_the_schemes_code_and_has_three_tries() {
    let mut rig = rig(9);
    let phones = json!([{"type": "work", "number": "1"}, {"type": "home", "number": "2"}]);
    rig.put(Kind::Subscribers, "eva", json!({"pin": "4711", "phones": phones}));
    let recipients = json!([{"subscriber": "eva"}, {"name": "free", "phones": ["3"]}]);
    let parameters = json!({"ask_pin": true, "confirmation": "none"});
    rig.put(
        Kind::Schemes,
        "s",
        json!({"code": 7, "message": [{"value": "x"}], "recipients": recipients, "parameters": parameters}),
    );
    rig.start(AlertKind::Scheme, "s");
    rig.act("1", "answer 1111 .");
    assert!(rig.heard[&rig.calls["1"]].contains(&Clip::Phrase(Language::En, Phrase::WrongPin)));
    rig.act("1", "2222");
    rig.act("2", "answer 1 2 4711 .");
    rig.act("3", "answer 4711 7");
    assert_eq!(rig.results(), ["Ok: heard the message", "Message"]);
}

#[test]
fn whoever_hangs_up_or_mistypes_three_times_is_rung_on_the_next_phone() {
    let mut rig = running(9, &["1 2 3 4 5 6"], json!({"ask_pin": true, "confirm_code": "42"}));
    rig.act("1", "answer bye");
    rig.act("2", "answer 7 bye");
    rig.act("3", "answer 7 . bye");
    rig.act("4", "answer 7 . 41 . 4");
    rig.act("5", "answer 1 7 . 1 2 42 bye");
    assert_eq!((rig.results(), rig.dialled.len()), (vec!["Ok: confirmed by keys".into()], 5));
    assert!(rig.state() == State::Succeeded && rig.run().summary().is_over);
}

#[test]
fn a_voice_counts_from_when_its_recording_begins() {
    let mut rig = running(9, &["1", "2", "3"], json!({"confirmation": "voice", "voice_s": 4, "rounds": 1}));
    rig.act("1", "answer .");
    rig.wait(3);
    rig.act("1", ".");
    assert_eq!(rig.heard[&rig.calls["1"]], [Clip::Pause(4000)]);
    rig.act("1", ". .");
    rig.act("2", "answer . . bye");
    rig.act("3", "answer . bye");
    assert_eq!(rig.results(), ["Ok: confirmed by voice", "Ok: confirmed by voice", "Exhausted: hung up"]);
    assert_eq!(rig.run().progress()[0].voice_at_ms, Some(3000));
}

#[test]
fn one_who_declines_is_not_rung_again_and_does_not_count() {
    let mut rig = running(9, &["1"], json!({"decline_code": "2"}));
    rig.act("1", "answer . 2 .");
    assert_eq!((rig.results(), rig.state()), (vec!["Ok: declined".into()], State::Completed));
}

#[test]
fn a_stop_gives_each_stage_its_outcome() {
    let phones = ["1", "2", "3", "4", "5", "6", "7", "8"];
    let mut rig = running(6, &phones, json!({"ask_pin": true, "confirmation": "voice"}));
    rig.act("1", "busy");
    for (number, script) in [("3", ""), ("4", " 7"), ("5", " 7 ."), ("6", " 7 . ."), ("7", " 7 . . .")] {
        rig.act(number, &format!("answer{script}"));
    }
    assert_eq!(rig.results()[..6], ["Paused", "Calling", "Pin", "Message", "Confirming", "Recording"]);
    rig.stop();
    let outcomes: Vec<_> = rig.run().progress().iter().map(|one| one.outcome.unwrap()).collect();
    assert_eq!(outcomes[..5], [Outcome::Interrupted; 5]);
    assert_eq!(outcomes[5..], [Outcome::Ok, Outcome::Ok, Outcome::NotNotified]);
    rig.act("7", ".");
    rig.wait(1000);
    assert!(rig.calls.is_empty() && rig.dialled.len() == 7 && rig.run().summary().is_over);
}

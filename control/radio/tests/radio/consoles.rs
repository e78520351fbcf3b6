//! Ringing, emergencies, the unanswered list, calling and sessions.

use serde_json::json;
use tocsin_radio::Action::*;
use tocsin_radio::{Command, Cue, SECOND};

use crate::rig::*;

#[test]
fn a_call_shows_by_name_is_acknowledged_once_and_can_be_called_back() {
    let mut rig = Rig::new();
    rig.hear(NORTH, "471233");
    assert_eq!([rig.shows(ONE), rig.shows(TWO)], ["ringing 123 Bus |"; 2]);
    rig.pass(2.0);
    rig.act(ONE, Call);
    rig.pass(1.5);
    assert_eq!(rig.sent(), ["north 491238", "north 481238"]);
    rig.hear(NORTH, "471116");
    assert_eq!([rig.shows(ONE), rig.shows(TWO)], ["session 123 Bus |", "idle 123 Bus |"]);
}

#[test]
fn a_group_call_keeps_the_subscriber_is_not_acknowledged_or_listed_and_is_answered_by_talking() {
    let mut rig = Rig::new();
    rig.choose(ONE, "124");
    rig.hear(NORTH, "470003");
    rig.pass(600.0);
    assert_eq!((rig.shows(ONE).as_str(), rig.sent().len()), ("group 124 Van |", 0));
    rig.act(ONE, Press);
    assert_eq!((rig.dispatch.view(ONE).talks_on, rig.dispatch.party_on(NORTH)), (vec!["north".into()], None));
    rig.hear(SOUTH, "471233");
    assert_eq!(rig.shows(TWO), "ringing 123 Bus |");
}

#[test]
fn it_rings_for_30_s_and_then_talking_is_refused() {
    let mut rig = Rig::new();
    rig.hear(NORTH, "475553");
    rig.pass(29.9);
    assert_eq!(rig.shows(ONE), "ringing 555 |");
    rig.pass(0.1);
    rig.act(ONE, Press);
    assert_eq!((rig.shows(ONE).as_str(), rig.dispatch.speaker(NORTH)), ("missed 555 | 555", None));
    assert!(rig.refusal(ONE).contains("rung out"));
    rig.hear(NORTH, "475553");
    assert_eq!(rig.shows(ONE), "ringing 555 |");
    rig.act(ONE, Cancel);
    assert_eq!([rig.shows(ONE), rig.shows(TWO)], ["idle 555 |", "ringing 555 |"]);
}

#[test]
fn the_list_has_one_row_a_subscriber_and_when_full_drops_no_emergency() {
    let mut rig = Rig::with(json!({"max_unanswered": 3}), &["one"]);
    for code in ["471233", "471243", "471233", "470073"] {
        rig.hear(NORTH, code);
        rig.pass(2.0);
    }
    assert_eq!(
        (rig.shows(ONE).as_str(), rig.dispatch.view(ONE).unanswered[0].calls),
        ("ringing 007 Chief | 123 124", 2)
    );
    for code in ["472015", "472025", "472035", "472045", "472013", "473013", "473023"] {
        rig.hear(NORTH, code);
        rig.pass(2.0);
    }
    assert_eq!(rig.shows(ONE), "emergency 201 | 201! 202! 203! 204! 302 301 007");
}

#[test]
fn an_emergency_stays_until_a_console_takes_it() {
    let mut rig = Rig::new();
    rig.hear(SOUTH, "471245");
    rig.pass(3600.0);
    rig.hear(NORTH, "471233");
    rig.hear(NORTH, "470003");
    for action in
        [Cancel, Dismiss { number: "124".into() }, Choose { number: "123".into() }, Configure { plan: "night".into() }]
    {
        rig.act(ONE, action);
        rig.with_dispatch(|dispatch, now| dispatch.handle_left(now, ONE));
        assert_eq!(rig.shows(ONE), "emergency 124 Van | 124! 123");
    }
    rig.act(ONE, Press);
    assert_eq!([rig.shows(ONE), rig.shows(TWO)], ["session 124 Van | 123", "idle 124 Van | 123"]);
    assert!(rig.dispatch.view(ONE).urgent && rig.dispatch.hears(ONE).contains(&SOUTH));
}

#[test]
fn an_emergency_breaks_into_a_session_and_a_second_one_waits_its_turn() {
    let mut rig = Rig::new();
    rig.hear(NORTH, "471233");
    rig.act(ONE, Answer);
    rig.hear(SOUTH, "471245");
    assert_eq!(rig.shows(ONE), "emergency 124 Van | 124!");
    rig.act(ONE, Answer);
    rig.hear(SOUTH, "470075");
    rig.act(ONE, Press);
    assert_eq!([rig.shows(ONE), rig.shows(TWO)], ["session 124 Van | 007!", "emergency 007 Chief | 007!"]);
    rig.act(ONE, Cancel);
    assert_eq!(rig.shows(ONE), "emergency 007 Chief | 007!");
}

#[test]
fn an_emergency_on_a_channel_that_nobody_has_chosen_still_sounds() {
    let mut rig = Rig::new();
    rig.hear(DEPOT, "471233");
    assert_eq!(rig.shows(ONE), "idle |");
    rig.hear(DEPOT, "471235");
    assert_eq!((rig.shows(ONE).as_str(), rig.sent()), ("emergency 123 | 123!", vec!["depot 491238".into()]));
}

#[test]
fn a_restart_keeps_calls_plans_and_disabled_channels_and_the_emergencies_of_a_console_that_is_gone() {
    let mut rig = Rig::new();
    rig.act(TWO, Configure { plan: "night".into() });
    rig.hear(NORTH, "471233");
    rig.hear(DEPOT, "475555");
    rig.with_dispatch(|dispatch, now| dispatch.set_disabled(now, SOUTH, true));
    let saved = serde_json::from_value(json!(rig.dispatch.saved())).unwrap();
    let mut same = Rig::new();
    same.with_dispatch(|dispatch, now| dispatch.restore(now, &saved));
    assert_eq!([same.shows(ONE), same.shows(TWO)], ["idle | 123", "emergency 555 | 555!"]);
    assert_eq!((same.dispatch.saved(), same.dispatch.plan(TWO).name.as_str()), (saved.clone(), "night"));
    let mut fewer = Rig::with(json!({}), &["one"]);
    fewer.with_dispatch(|dispatch, now| dispatch.restore(now, &saved));
    assert_eq!(fewer.shows(ONE), "emergency 555 | 555! 123");
}

#[test]
fn a_call_goes_in_the_subscribers_directions_and_waits_5_s_for_its_acknowledgement() {
    let mut rig = Rig::with(json!({"receive": {"acknowledgement": "46KKK6"}}), &["one"]);
    rig.act(ONE, Call);
    assert!(rig.refusal(ONE).contains("Choose a subscriber"));
    rig.choose(ONE, "7");
    rig.act(ONE, Call);
    rig.pass(5.9);
    rig.hear(NORTH, "461236");
    assert_eq!(
        (rig.shows(ONE).as_str(), rig.sent()),
        ("calling 007 Chief |", vec!["north 480078".into(), "south 480078".into()])
    );
    rig.pass(0.1);
    rig.hear(SOUTH, "460076");
    assert!(rig.shows(ONE) == "idle 007 Chief |" && rig.refusal(ONE).contains("did not acknowledge"));
    rig.act(ONE, Call);
    rig.pass(2.0);
    rig.hear(SOUTH, "460076");
    assert_eq!(rig.dispatch.view(ONE).talks_on, ["south"]);
}

#[test]
fn without_acknowledgements_a_call_opens_the_session_and_without_templates_talking_does() {
    let mut rig = Rig::with(json!({"receive": {}}), &["one"]);
    rig.choose(ONE, "124");
    rig.act(ONE, Call);
    rig.pass(1.0);
    assert_eq!(rig.shows(ONE), "session 124 Van |");
    let mut rig = Rig::with(json!({"receive": {}, "send": {}}), &["one"]);
    rig.act(ONE, Press);
    assert!(rig.dispatch.speaker(NORTH).is_some() && rig.dispatch.speaker(SOUTH).is_some());
}

/// The seconds after `start` at which the first console was warned.
fn warnings(rig: &Rig, start: u64) -> Vec<u64> {
    let warnings = rig.log.iter().filter(|(_, command)| *command == Command::Cue(ONE, Cue::Warning));
    warnings.map(|(at, _)| (at - start) / SECOND).collect()
}

#[test]
fn after_20_s_of_silence_three_beeps_end_a_session_unless_somebody_talks() {
    let mut rig = Rig::new();
    let start = rig.now;
    rig.open(ONE, "north");
    rig.pass(23.0);
    rig.carrier(NORTH, true);
    rig.pass(7.0);
    rig.carrier(NORTH, false);
    assert!(!rig.dispatch.view(ONE).closing);
    rig.pass(25.9);
    assert_eq!((rig.shows(ONE).as_str(), warnings(&rig, start)), ("session |", vec![20, 22, 50, 52, 54]));
    rig.pass(0.1);
    assert_eq!(rig.shows(ONE), "idle |");
}

#[test]
fn a_session_lasts_180_s_unless_it_is_an_emergency() {
    for (code, mode) in [("471233", "idle"), ("471235", "session")] {
        let mut rig = Rig::new();
        let start = rig.now;
        rig.hear(NORTH, code);
        for _ in 0..18 {
            rig.act(ONE, Release);
            rig.act(ONE, Press);
            assert_eq!(rig.dispatch.view(ONE).mode, "session");
            rig.pass(10.0);
        }
        assert_eq!((rig.dispatch.view(ONE).mode, rig.dispatch.speaker(NORTH).is_some()), (mode, mode == "session"));
        assert_eq!(warnings(&rig, start), if mode == "idle" { vec![174, 176, 178] } else { vec![] });
    }
}

#[test]
fn who_calls_during_a_session_joins_it_and_is_not_listed() {
    let mut rig = Rig::new();
    rig.hear(NORTH, "471233");
    rig.act(ONE, Answer);
    rig.pass(2.0);
    rig.hear(SOUTH, "471243");
    let view = rig.dispatch.view(ONE);
    assert_eq!((view.joined[0].to_string(), view.talks_on.len()), ("124 Van".into(), 2));
    assert_eq!([rig.shows(ONE), rig.shows(TWO)], ["session 123 Bus |", "ringing 124 Van |"]);
    rig.act(ONE, Press);
    rig.act(ONE, Cancel);
    assert_eq!([rig.shows(ONE), rig.shows(TWO)], ["idle 123 Bus |", "idle 124 Van |"]);
}

#[test]
fn a_call_that_two_stations_hear_is_one_call() {
    let mut rig = Rig::new();
    rig.hear(NORTH, "471235");
    rig.pass(0.1);
    rig.hear(SOUTH, "471235");
    let view = rig.dispatch.view(ONE);
    assert_eq!((view.unanswered[0].calls, view.talks_on.len(), rig.sent().len()), (1, 2, 1));
}

#[test]
fn an_emergency_that_was_taken_and_never_spoken_to_comes_back() {
    let mut rig = Rig::new();
    rig.hear(NORTH, "471235");
    rig.with_dispatch(|dispatch, now| dispatch.set_link(now, NORTH, false));
    rig.act(ONE, Press);
    assert_eq!((rig.shows(TWO).as_str(), rig.dispatch.saved().count_calls()), ("idle 123 Bus |", 1));
    rig.pass(26.0);
    assert_eq!([rig.shows(ONE), rig.shows(TWO)], ["emergency 123 Bus | 123!"; 2]);
    rig.act(TWO, Answer);
    rig.with_dispatch(|dispatch, now| dispatch.handle_left(now, TWO));
    assert_eq!(rig.shows(ONE), "emergency 123 Bus | 123!");
    rig.act(ONE, Answer);
    rig.act(ONE, Cancel);
    assert_eq!(rig.dispatch.saved().count_calls(), 0);
}

#[test]
fn emergencies_without_an_address_do_not_overwrite_each_other() {
    let mut rig = Rig::with(json!({"receive": {"emergency": ["99999", "88888"]}}), &["one"]);
    for (channel, code) in [(NORTH, "99999"), (SOUTH, "99999"), (SOUTH, "88888")] {
        rig.hear(channel, code);
        rig.pass(2.0);
    }
    let rows: Vec<_> = rig.dispatch.emergencies().map(|call| (call.code, call.channels.len())).collect();
    assert_eq!(rows, [("99999".to_owned(), 2), ("88888".to_owned(), 1)]);
}

#[test]
fn an_acknowledgement_without_an_address_connects_only_who_has_called_on_its_channel() {
    let mut rig = Rig::new();
    for (console, number) in [(ONE, "123"), (TWO, "124")] {
        rig.choose(console, number);
        rig.act(console, Call);
    }
    rig.pass(2.0);
    rig.hear(NORTH, "471116");
    assert_eq!([rig.shows(ONE), rig.shows(TWO)], ["session 123 Bus |", "calling 124 Van |"]);
}

//! Whole runs: who is skipped, channels, escalation, conferences, the other media, and crashes.

use serde_json::{Value, json};
use tocsin_alerting::model::AlertKind;
use tocsin_alerting::*;

use crate::rig::{Rig, rig, running, scheme};

fn with_crew(rig: &mut Rig, crew: &[(&str, Value)]) {
    for (number, more) in crew {
        let mut record = json!({"groups": ["crew"], "phones": [{"type": "mobile", "number": number}]});
        record.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        rig.put(Kind::Subscribers, number, record);
    }
    for (name, code) in [("a", 1), ("b", 2)] {
        rig.put(
            Kind::Schemes,
            name,
            json!({"code": code, "message": [{"value": name}], "recipients": [{"group": "crew"}]}),
        );
    }
}

#[test]
fn the_absent_are_skipped_and_only_a_remote_trigger_rings_those_on_a_call_out() {
    let mut rig = rig(9);
    let crew = [
        ("1", json!({})),
        ("2", json!({"absent": true})),
        ("3", json!({"disabled": true})),
        ("4", json!({"absent_until": "2026-03-02"})),
        ("5", json!({"phones": []})),
    ];
    with_crew(&mut rig, &crew);
    rig.put(Kind::Remote, "settings", json!({"pin": "1234", "numbers": [{"number": "+49 170 1"}]}));
    rig.start(AlertKind::Scheme, "a");
    let others = ["Disabled: absent", "Disabled: disabled", "Disabled: absent", "Exhausted: no phone"];
    assert_eq!(rig.results()[1..], others);
    let again = rig.centre.start(rig.now, "t", &Start::new(AlertKind::Scheme, "a"), "");
    assert!(matches!(again, Err(Refusal::AlreadyRunning(_))));
    rig.start(AlertKind::Scheme, "b");
    assert_eq!(rig.results()[0], "Disabled: on a call-out");
    rig.centre.handle_sms(rig.now, "00491701", "1234 #2");
    rig.settle();
    assert_eq!(rig.results()[..2], ["Calling", "Disabled: absent"]);
}

#[test]
fn a_run_follows_a_corrected_number_and_an_absence_even_across_a_crash() {
    let mut rig = rig(3);
    with_crew(&mut rig, &["1", "2", "3", "4", "5"].map(|number| (number, json!({}))));
    rig.start(AlertKind::Scheme, "a");
    rig.act("3", "answer");
    let corrected = json!({"phones": [{"type": "mobile", "number": "9"}]});
    let absent = || json!({"absent": true});
    with_crew(&mut rig, &[("1", corrected), ("2", absent()), ("3", absent()), ("5", absent())]);
    rig.settle();
    rig.wait(1);
    assert_eq!(rig.results(), ["Calling", "Disabled: absent", "Message", "Calling", "Disabled: absent"]);
    assert_eq!(rig.calls.keys().collect::<Vec<_>>(), ["3", "4", "9"]);
    rig.act("3", "bye");
    rig.crash(1);
    ["9", "4"].into_iter().for_each(|number| rig.act(number, "answer . 1 ."));
    assert_eq!((rig.state(), rig.run().summary().counts.disabled), (State::Succeeded, 3));
}

/// Saves the scheme `s`, of one round, with these phones for its one recipient.
fn give_phones(rig: &mut Rig, phones: &str) {
    let mut record = scheme(&[phones], json!({"rounds": 1}));
    record["recipients"][0]["name"] = json!("Eva");
    rig.put(Kind::Schemes, "s", record);
    rig.wait(1);
}

#[test]
fn a_number_that_is_put_in_front_is_rung_and_one_that_is_put_behind_ends_no_call() {
    let mut rig = rig(1);
    give_phones(&mut rig, "1");
    rig.start(AlertKind::Scheme, "s");
    give_phones(&mut rig, "2 1");
    rig.act("2", "dead");
    give_phones(&mut rig, "2 1 3");
    rig.act("1", "dead");
    rig.wait(1);
    let numbers: Vec<_> = rig.dialled.iter().map(|call| &call[..1]).collect();
    assert_eq!(numbers, ["1", "2", "1", "3"]);
}

#[test]
fn one_whose_only_call_was_taken_back_follows_a_shorter_list_of_phones() {
    let mut rig = rig(1);
    give_phones(&mut rig, "1 2");
    rig.start(AlertKind::Scheme, "s");
    give_phones(&mut rig, "2 1");
    let ringing = rig.calls.keys().next().unwrap().clone();
    rig.act(&ringing, "full");
    give_phones(&mut rig, "3");
    rig.act("3", "answer . 1 .");
    assert_eq!((rig.state(), rig.run().progress()[0].calls), (State::Succeeded, 1));
}

#[test]
fn conferences_take_the_channels_of_calls_that_still_ring_at_no_cost_to_those() {
    let mut rig = running(3, &["1", "2", "3", "4"], json!({"rounds": 1}));
    let alert = rig.id.clone();
    rig.act("1", "answer");
    rig.put(Kind::Conferences, "c", scheme(&["8", "9"], json!({})));
    rig.start(AlertKind::Conference, "c");
    assert_eq!(rig.calls.keys().collect::<Vec<_>>(), ["1", "8", "9"]);
    ["8", "9"].into_iter().for_each(|number| rig.act(number, "answer . 1"));
    rig.act("1", ". 1 .");
    rig.centre.set_reserved(1);
    rig.wait(600);
    assert_eq!((rig.state(), rig.calls.len()), (State::Running, 2));
    ["8", "9"].into_iter().for_each(|number| rig.act(number, "bye"));
    assert_eq!(rig.state(), State::Succeeded);
    rig.wait(600);
    assert!(rig.centre.run(&alert).unwrap().progress().iter().all(|one| one.calls == 1 && one.outcome.is_some()));
}

#[test]
fn a_conference_that_stays_at_one_member_times_out() {
    let mut rig = rig(9);
    rig.put(Kind::Conferences, "c", scheme(&["8", "9"], json!({})));
    rig.start(AlertKind::Conference, "c");
    rig.act("8", "answer . 1");
    rig.wait(300);
    assert!(rig.state() == State::TimedOut && rig.calls.is_empty());
}

#[test]
fn calls_are_paced_and_runs_share_the_channels() {
    let mut rig = rig(4);
    rig.config.calls_per_s = 1;
    rig.put(Kind::Schemes, "s", scheme(&["1", "2", "3", "4"], json!({})));
    rig.put(
        Kind::Schemes,
        "u",
        json!({"message": [{"value": "x"}], "recipients": scheme(&["5", "6"], json!({}))["recipients"]}),
    );
    rig.crash(0);
    ["s", "u"].into_iter().for_each(|name| rig.start(AlertKind::Scheme, name));
    rig.wait(10);
    assert_eq!(rig.dialled, ["1@0", "5@0", "2@1", "6@2"]);
}

fn escalating(more: Value) -> Rig {
    let mut rig = rig(9);
    for (name, phones) in [("a", ["1", "2"]), ("b", ["3", "4"]), ("c", ["5", "6"])] {
        let mut record = scheme(&phones, json!({"rounds": 1}));
        record["code"] = json!("");
        rig.put(Kind::Schemes, name, record);
    }
    let mut scenario = more;
    scenario["steps"] = json!([{"scheme": "c", "after_s": 280}, {"scheme": "a"}, {"scheme": "b", "after_s": 120}]);
    rig.put(Kind::Scenarios, "e", scenario);
    rig.start(AlertKind::Scenario, "e");
    rig
}

#[test]
fn a_scenario_escalates_until_its_share_has_confirmed_even_across_a_crash() {
    let mut rig = escalating(json!({"success_percent": 50}));
    rig.wait(60);
    rig.crash(10);
    rig.wait(50);
    rig.act("3", "answer . 1 .");
    assert_eq!(rig.state(), State::Running);
    rig.act("4", "answer . 1 .");
    rig.wait(1000);
    assert_eq!(rig.dialled, ["1@0", "2@0", "3@120", "4@120"]);
    assert_eq!((rig.state(), rig.run().summary().counts.not_notified), (State::Succeeded, 2));
}

#[test]
fn a_later_step_texts_one_who_is_still_being_rung_and_counts_once_one_who_is_rung_again() {
    let mut rig = rig(9);
    rig.put(Kind::Subscribers, "eva", json!({"phones": [{"type": "mobile", "number": "1"}]}));
    for (name, by_sms) in [("ring", false), ("text", true)] {
        let parameters = json!({"rounds": 1, "attempts": 1, "by_sms": by_sms});
        let record =
            json!({"message": [{"value": "x"}], "recipients": [{"subscriber": "eva"}], "parameters": parameters});
        rig.put(Kind::Schemes, name, record);
    }
    let steps = json!([{"scheme": "ring"}, {"scheme": "text", "after_s": 5}, {"scheme": "ring", "after_s": 200}]);
    rig.put(Kind::Scenarios, "e", json!({"success_percent": 100, "steps": steps}));
    rig.start(AlertKind::Scenario, "e");
    rig.wait(6);
    assert_eq!(rig.parcels.iter().map(|parcel| parcel.medium).collect::<Vec<_>>(), [Medium::Sms]);
    let sms = rig.parcels.remove(0);
    rig.centre.handle_sent(rig.now, &sms, &Ok(()));
    rig.wait(195);
    rig.act("1", "answer . 1 .");
    assert_eq!((rig.state(), &rig.dialled[..]), (State::Succeeded, &["1@0", "1@200"].map(String::from)[..]));
}

#[test]
fn conferences_that_were_dialled_into_leave_a_channel_for_alerts() {
    let mut rig = rig(3);
    rig.centre.set_reserved(30);
    rig.put(Kind::Schemes, "s", scheme(&["1", "2"], json!({})));
    rig.start(AlertKind::Scheme, "s");
    assert_eq!(rig.dialled, ["1@0"]);
}

#[test]
fn a_scenario_ends_when_its_time_is_up() {
    let mut rig = escalating(json!({"duration_min": 5}));
    rig.wait(300);
    let counts = rig.run().summary().counts;
    assert_eq!((rig.state(), counts.exhausted, counts.interrupted), (State::TimedOut, 4, 2));
}

#[test]
fn a_message_is_tried_four_times_and_what_was_sent_is_not_sent_again_after_a_crash() {
    let mut rig = rig(9);
    let recipients =
        json!([{"name": "a", "email": "a@b"}, {"name": "b", "phones": ["2"]}, {"name": "c", "pager": "12345"}]);
    let parameters = json!({"by_phone": false, "by_email": true, "by_sms": true});
    rig.put(
        Kind::Schemes,
        "s",
        json!({"message": [{"value": "x"}], "recipients": recipients, "parameters": parameters}),
    );
    rig.start(AlertKind::Scheme, "s");
    let mail = rig.parcels.remove(0);
    rig.centre.handle_sent(rig.now, &mail, &Ok(()));
    rig.settle();
    rig.crash(1);
    for _ in 0..4 {
        let sms = rig.parcels.pop().filter(|parcel| parcel.medium == Medium::Sms && rig.parcels.is_empty()).unwrap();
        rig.centre.handle_sent(rig.now, &sms, &Err("down".into()));
        rig.wait(60);
    }
    assert_eq!(rig.results(), ["Ok: sent", "Exhausted: down", "Exhausted: no address"]);
    assert!(rig.parcels.is_empty() && rig.run().summary().is_over);
}

#[test]
fn whenever_it_crashes_nobody_is_skipped_and_nobody_who_confirmed_is_rung_again() {
    for seed in 0..200 {
        let mut random = fastrand::Rng::with_seed(seed);
        let numbers: Vec<String> = (10..22).map(|number| number.to_string()).collect();
        let mut rig = running(4, &numbers.iter().map(String::as_str).collect::<Vec<_>>(), json!({}));
        let mut confirmed = Vec::new();
        while !rig.run().summary().is_over {
            assert!(!rig.calls.keys().any(|number| confirmed.contains(number)), "seed {seed}");
            match (random.choice(rig.calls.keys().cloned().collect::<Vec<_>>()), random.u8(..10)) {
                (Some(_), 0) => rig.crash(random.i64(0..100)),
                (Some(number), 1..4) => rig.act(&number, "busy"),
                (Some(number), 4) => rig.act(&number, "answer . bye"),
                (Some(number), 5..9) => {
                    rig.act(&number, "answer . 1");
                    if random.bool() {
                        rig.act(&number, ".")
                    } else {
                        rig.crash(1)
                    }
                    confirmed.push(number);
                }
                _ => rig.wait(10),
            }
        }
        for (number, one) in numbers.iter().zip(rig.run().progress()) {
            let expected = if confirmed.contains(number) { Outcome::Ok } else { Outcome::Exhausted };
            assert!(one.outcome == Some(expected) && (one.confirmed || one.calls >= 2), "seed {seed}: {one:?}");
        }
    }
}

#[test]
fn only_the_latest_runs_are_kept_and_none_of_a_tenant_that_is_removed() {
    let mut rig = rig(9);
    rig.config.keep_runs = 2;
    rig.put(Kind::Schemes, "s", scheme(&["1"], json!({})));
    rig.crash(0);
    for _ in 0..4 {
        rig.wait(1000);
        rig.start(AlertKind::Scheme, "s");
    }
    let times: Vec<_> = rig.centre.summaries().map(|run| (rig.now - run.started_at) / SECOND).collect();
    assert_eq!(times, [0, 1000, 2000]);
    rig.try_put(Kind::Tenants, "t", None).unwrap();
    rig.settle();
    assert!(rig.calls.is_empty() && rig.centre.summaries().count() == 0);
    assert_eq!(rig.stored.iter().filter(|change| matches!(change, Change::Forgotten(_))).count(), 4);
}

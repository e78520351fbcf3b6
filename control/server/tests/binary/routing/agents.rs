//! What agents do with their seats and their calls.

use serde_json::json;
use tocsin_testkit::audio::tone;

use super::*;
use crate::pages::token;

#[test]
fn an_agent_answers_holds_classifies_and_hangs_up_through_the_api() {
    let centre = centre("classes = ['Emergency', 'Hoax']", "wrap_up_s = 600", "");
    let eva = centre.seat("eva", 0);
    let mut outside = centre.ring(CALLER, "112");
    let ringing = eva.next("INVITE");
    eva.respond(&ringing, 180, "", "");
    centre.carrier.next("180 INVITE");
    centre.order("eva", "answer", json!({}));
    assert_eq!(eva.next("CANCEL").header("Call-ID"), ringing.header("Call-ID"));
    eva.respond(&ringing, 487, "", "");
    let (invite, mut inside) = eva.pick_up();
    assert_eq!((ringing.header("Answer-Mode"), invite.header("Answer-Mode")), ("", "Auto"));
    centre.carrier.connect(&mut outside);
    reaches(&mut outside, &inside, 700.0);

    assert_eq!(centre.order("eva", "hold", json!({}))["call"]["stage"], "held");
    hears(&outside, 425.0);
    // Longer than the beeps, so that it would be heard in the pause after them.
    tocsin_testkit::Phone::play_together(&mut [
        (&mut inside.phone, &tone(1500.0, 900)),
        (&mut outside.phone, &tone(1900.0, 900)),
    ]);
    assert_eq!(centre.order("eva", "resume", json!({}))["call"]["stage"], "talking");
    reaches(&mut inside, &outside, 1100.0);
    reaches(&mut outside, &inside, 2300.0);
    let loud = |dialog: &Dialog, hertz| {
        audio::amplitudes(&dialog.phone.heard_audio(), 8000, hertz).iter().filter(|it| **it > 1000.0).count()
    };
    assert!(loud(&outside, 1500.0) <= 1 && loud(&inside, 1900.0) <= 1, "neither is heard during the hold");

    let refused = centre.server.http.post("/v1/agents/eva/classify", json!({"classification": "Other"})).expect(400);
    assert!(refused["detail"].as_str().unwrap().contains("Emergency, Hoax"));
    centre.order("eva", "classify", json!({"classification": "emergency"}));
    assert_eq!(centre.order("eva", "hang-up", json!({}))["state"], "wrap_up");
    centre.carrier.next("BYE");
    let record = centre.record();
    assert_eq!(pick(&record, "classification missed_by holds/1"), json!(["Emergency", [], null]));
    assert!(record["holds"][0].is_object() && centre.recordings(&record)[0]["holds"][0].is_object());
    let view = centre.order("eva", "classify", json!({"classification": "Hoax"}));
    assert_eq!(pick(&view, "last_call/id last_call/classification"), json!([record["id"], "Hoax"]));
    centre.assert_idle();
}

#[test]
fn another_service_is_called_into_a_conference_and_keeps_the_call_when_the_first_agent_leaves() {
    let centre = centre("", "", "");
    let (eva, olga) = (centre.seat("eva", 0), centre.seat("olga", 1));
    let (mut outside, mut first) = centre.call(eva);
    reaches(&mut first, &outside, 600.0);
    centre.order("eva", "conference", json!({"number": "150", "hold": true}));
    assert_eq!(pick(&centre.when("olga", "/state", "ringing"), "call/number call/service"), json!([CALLER, "fire"]));
    let (_, mut second) = olga.pick_up();
    reaches(&mut first, &second, 800.0);
    reaches(&mut second, &first, 1000.0);
    assert!(!has_heard(&outside, 800.0) && !has_heard(&outside, 1000.0), "the caller is on hold");
    assert_eq!(centre.order("eva", "resume", json!({}))["call"]["parties"][0]["agent"], "olga");
    reaches(&mut outside, &second, 1200.0);
    reaches(&mut second, &outside, 1400.0);

    // Somebody outside is called, and given up on.
    let party = centre.order("eva", "conference", json!({"number": "0 777-000-111"}))["call"]["parties"][1].take();
    let invite = centre.carrier.next("INVITE");
    centre.carrier.respond(&invite, 180, "", "");
    centre.server.http.delete(&format!("/v1/agents/eva/parties/{}", party["id"].as_str().unwrap())).expect(200);
    assert!(centre.carrier.next("CANCEL").uri().starts_with("sip:777000111@"));
    centre.carrier.respond(&invite, 487, "", "");

    eva.hang_up(&mut first);
    let hers = centre.record();
    assert_eq!(
        pick(
            &hers,
            "outcome transfers/0/service conferences/0/is_taken conferences/1/destination conferences/1/is_taken"
        ),
        json!(["transferred", "fire", true, "external", false])
    );
    reaches(&mut outside, &second, 1600.0);
    centre.carrier.hang_up(&mut outside);
    let other = centre.record();
    assert_eq!(
        pick(&other, "kind agent outcome conversation"),
        json!(["consultation", "olga", "completed", hers["conversation"]])
    );
    let agents = |record| Value::from_iter(centre.recordings(record).iter().map(|it| pick(it, "agent other_agents")));
    assert_eq!(agents(&hers), json!([["eva", null], ["eva", ["olga"]]]));
    assert_eq!(agents(&other), json!([["eva", ["olga"]], ["olga", null]]));
    let own = token(&centre.server, "olga --role agent");
    wait_for("both of her recordings", || own.get("/v1/recordings").body["recordings"].get(1).cloned());
    centre.assert_idle();
}

#[test]
fn a_call_is_transferred_to_a_queue_a_colleague_and_outside_by_api_or_by_phone_alike() {
    let centre = centre("", "", "");
    let (eva, olga, jan) = (centre.seat("eva", 0), centre.seat("olga", 1), centre.seat("jan", 2));
    let (outside, _) = centre.call(eva);
    centre.order("eva", "transfer", json!({"number": "150"}));
    eva.next("BYE");
    let fields = "kind agent service outcome transfers/0/destination transfers/0/service";
    assert_eq!(pick(&centre.record(), fields), json!(["incoming", "eva", "police", "transferred", "queue", "fire"]));

    let (_, mut second) = olga.pick_up();
    assert_eq!(olga.ask(&mut second, "REFER", "Refer-To: <sip:203@x>", "").status(), 202);
    assert_eq!(centre.when("jan", "/call/stage", "ringing")["call"]["number"], CALLER);
    jan.pick_up();
    let record = centre.record();
    assert_eq!(pick(&record, fields), json!(["transferred", "olga", "fire", "transferred", "internal", "police"]));
    assert_eq!(pick(&centre.recordings(&record)[0], "agent service line"), json!(["olga", "fire", "150"]));
    olga.hang_up(&mut second);

    centre.order("jan", "transfer", json!({"number": "0777000111"}));
    let (_, mut far) = centre.carrier.pick_up();
    assert_eq!(pick(&centre.record(), fields), json!(["transferred", "jan", "fire", "transferred", "external", null]));
    reaches(&mut far, &outside, 700.0);
    centre.carrier.hang_up(&mut far);
    centre.assert_idle();
}

#[test]
fn a_caller_whose_transfer_fails_goes_back_to_the_agent_or_else_to_the_queue() {
    let centre = centre("", "", "");
    let (eva, other) = (centre.seat("eva", 0), &centre.phones[3]);
    let (outside, mut inside) = centre.call(eva);
    assert_eq!(centre.order("eva", "transfer", json!({"number": "204"}))["call"]["stage"], "transferring");
    other.respond(&other.next("INVITE"), 486, "", "");
    centre.when("eva", "/call/stage", "talking");
    reaches(&mut inside, &outside, 700.0);

    for (verb, hertz) in [("transfer", 1100.0), ("conference", 1500.0)] {
        centre.order("eva", verb, json!({"number": "204"}));
        let invite = other.next("INVITE");
        other.respond(&invite, 180, "", "");
        eva.hang_up(&mut inside);
        other.respond(&invite, 486, "", "");
        inside = eva.pick_up().1;
        reaches(&mut inside, &outside, hertz);
        assert_eq!(
            pick(&centre.when("eva", "/state", "talking"), "call/transferred call/queue"),
            json!([true, "police"])
        );
    }
    eva.hang_up(&mut inside);
    centre.assert_idle();
}

#[test]
fn a_supervisor_listens_unheard_whispers_to_the_agent_alone_and_stops_no_transfer() {
    let centre = centre("", "", "");
    let (eva, desk) = (centre.seat("eva", 0), &centre.phones[3]);
    let (mut outside, mut inside) = centre.call(eva);
    let [boss, foreign] = ["boss --role supervisor --service police", "chief --role supervisor --service fire"]
        .map(|words| token(&centre.server, words));
    put(&foreign, "/v1/agents/me/seat", json!({"phone": "203"})).expect(200);
    foreign.post("/v1/agents/me/monitor", json!({"agent": "eva"})).expect(404);
    put(&boss, "/v1/agents/me/seat", json!({"phone": "204"})).expect(200);

    boss.post("/v1/agents/me/monitor", json!({"agent": "eva"})).expect(200);
    let (_, mut listening) = desk.pick_up();
    reaches(&mut outside, &listening, 700.0);
    listening.phone.play(&tone(1900.0, 300));
    reaches(&mut inside, &listening, 900.0);
    assert!(!has_heard(&inside, 1900.0) && !has_heard(&outside, 1900.0));
    assert_eq!(pick(&centre.when("eva", "/call/stage", "talking"), "call/parties"), json!([[]]));
    assert_eq!(desk.ask(&mut listening, "REFER", "Refer-To: <sip:202@x>", "").status(), 403);
    boss.post("/v1/agents/me/hang-up", json!({})).expect(200);

    boss.post("/v1/agents/me/monitor", json!({"agent": "eva", "whisper": true})).expect(200);
    let (_, mut whispering) = desk.pick_up();
    reaches(&mut whispering, &inside, 1500.0);
    reaches(&mut inside, &outside, 1100.0);
    assert!(!has_heard(&outside, 1500.0));
    assert_eq!(eva.ask(&mut inside, "REFER", "Refer-To: <sip:202@x>", "").status(), 202);
    let (_, mut next) = centre.phones[1].pick_up();
    reaches(&mut next, &outside, 2100.0);
    let record = centre.record();
    assert_eq!(pick(&record, "agent outcome conferences"), json!(["eva", "transferred", []]));
    assert!(centre.recordings(&record).iter().all(|recording| recording["agent"] == "eva"));
}

#[test]
fn nobody_signs_in_at_a_phone_that_is_in_a_call() {
    let centre = centre("", "", "");
    let mut outside = centre.ring(CALLER, "204");
    let _inside = centre.phones[3].pick_up();
    centre.carrier.connect(&mut outside);
    put(&centre.server.http, "/v1/agents/eva/seat", json!({"phone": "204"})).expect(409);
    centre.carrier.hang_up(&mut outside);
    centre.seat("eva", 3);
}

#[test]
fn an_agent_dials_what_the_phone_may_and_gets_no_call_meanwhile() {
    let centre = centre("", "", "[[dial]]\nnumber = 666\nfrom = 'trunks'\nphone = 204");
    let eva = centre.seat("eva", 0);
    centre.server.http.post("/v1/agents/eva/dial", json!({"number": "666"})).expect(400);
    centre.order("eva", "dial", json!({"number": "0777000111"}));
    let (invite, mut inside) = eva.pick_up();
    assert_eq!(invite.header("Answer-Mode"), "Auto");
    let (_, mut far) = centre.carrier.pick_up();
    reaches(&mut inside, &far, 700.0);
    let mut waiting = centre.ring(CALLER, "112");
    centre.carrier.connect(&mut waiting);
    centre.when("eva", "/queues/0/waiting", 1);
    centre.carrier.hang_up(&mut far);
    let record = centre.record();
    assert_eq!(
        pick(&record, "kind called agent service outcome"),
        json!(["outgoing", "0777000111", "eva", "police", "completed"])
    );
    assert_eq!(centre.recordings(&record)[0]["agent"], "eva");
    eva.pick_up();
}

#[test]
fn agents_sit_anywhere_act_only_for_themselves_and_keep_their_state_across_a_crash() {
    let mut centre = centre("reasons = ['Meal', 'Training']", "", "");
    let [eva, guest] = ["eva", "guest"].map(|name| token(&centre.server, &format!("{name} --role agent")));
    centre.seat("jan", 1);
    let sit = |http: &Http, body: Value| put(http, "/v1/agents/me/seat", body);
    let refusals = [
        sit(&guest, json!({"phone": "201"})),
        sit(&eva, json!({"phone": "999"})),
        sit(&eva, json!({"phone": "202"})),
        sit(&eva, json!({"phone": "201", "groups": ["fire"]})),
        put(&eva, "/v1/agents/jan/state", json!({"state": "pause"})),
        eva.get("/v1/agents/jan"),
    ];
    assert_eq!(refusals.map(|reply| reply.status), [400, 400, 409, 400, 404, 404]);
    sit(&eva, json!({"phone": "201"})).expect(200);
    assert_eq!(pick(&sit(&eva, json!({"phone": "204"})).expect(200), "state phone"), json!(["busy", "204"]));
    put(&eva, "/v1/agents/me/state", json!({"state": "pause", "reason": "Nap"})).expect(400);
    put(&eva, "/v1/agents/me/state", json!({"state": "pause", "reason": "meal"})).expect(200);

    let (data, mirror) = (centre.server.launcher.data.clone(), centre.server.launcher.mirror.clone().unwrap());
    let files = [("agents.json", "Meal"), ("switch.json", "\"204\"")];
    let kept_in = |lane: &std::path::Path| {
        for (file, text) in files {
            wait_for(file, || std::fs::read_to_string(lane.join(file)).ok().filter(|kept| kept.contains(text)));
        }
    };
    kept_in(&mirror);
    centre.server.kill();
    files.iter().for_each(|(file, _)| std::fs::write(data.join(file), "damaged").unwrap());
    centre.server = centre.server.launcher.start();
    assert_eq!(pick(&centre.when("eva", "/state", "pause"), "phone reason"), json!(["204", "Meal"]));
    centre.when("jan", "/state", "ready");
    centre.call(&centre.phones[1]);
    kept_in(&data);

    centre.server.kill();
    for (file, _) in files {
        let (path, later) = (mirror.join(file), r#"{"version": 2}"#);
        std::fs::write(&path, later).unwrap();
        let refused = centre.server.launcher.serve().output().unwrap();
        let message = format!("{file} is from a later Tocsin");
        assert!(String::from_utf8_lossy(&refused.stderr).contains(&message), "{refused:?}");
        assert_eq!(std::fs::read_to_string(&path).unwrap(), later);
        std::fs::remove_file(path).unwrap();
    }
}

//! A call's way to an agent, within one centre.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::mpsc;

use serde_json::{Value, json};
use tocsin_testkit::e1::{FarEnd, Side};
use tocsin_testkit::sip::Peer;

use super::*;

#[test]
fn a_call_reaches_the_agent_who_has_been_free_longest_and_is_recorded_under_that_name() {
    let centre = centre("centre = 'prague'", "", "");
    let (jan, _) = (centre.seat("jan", 2), centre.seat("eva", 0));
    let mut outside = centre.ring_from_a_place("9702602123456", "112");
    let view = centre.when("jan", "/state", "ringing");
    assert_eq!(
        pick(&view["call"], "stage number line service region location/latitude location/radius_m"),
        json!(["ringing", CALLER, "112", "police", "south", 50.0875, 35.0])
    );
    let (invite, mut inside) = jan.pick_up();
    assert!(invite.header("From").contains("sip:602123456@"), "{}", invite.text);
    centre.carrier.connect(&mut outside);
    reaches(&mut outside, &inside, 700.0);
    reaches(&mut inside, &outside, 1100.0);
    jan.reoffer(&mut inside, "a=sendonly\r\n");
    centre.when("jan", "/call/stage", "held");
    centre.carrier.hang_up(&mut outside);

    let record = centre.record();
    assert_eq!(
        pick(&record, "kind centre caller routing_number region queue agent group phone outcome status queued_at"),
        json!([
            "incoming",
            "prague",
            CALLER,
            "9702",
            "south",
            "police",
            "jan",
            "police",
            "203",
            "completed",
            200,
            null
        ])
    );
    assert_eq!(record["holds"].as_array().unwrap().len(), 1);
    let recording = &centre.recordings(&record)[0];
    assert_eq!(
        pick(recording, "agent caller line service region control_id"),
        json!(["jan", CALLER, "112", "police", "south", record["conversation"]])
    );
    centre.when("jan", "/state", "ready");
    centre.assert_idle();
}

#[test]
fn the_region_picks_the_queue() {
    let south = "[[routing.queue]]\nname = 'south'\nregions = 'south'\ngroups = 'police'\nskills = 'german'\n\
        [[dial]]\nnumber = 158\nqueue = ['police', 'south']";
    let centre = centre("", "", south);
    let (eva, jan) = (centre.seat("eva", 0), centre.seat("jan", 1));
    centre.ring("9702602123456", "158");
    jan.next("INVITE");
    // A phone without a SIM has no number of its own.
    centre.ring("9701", "158");
    assert!(eva.next("INVITE").header("From").contains("anonymous"));
    assert_eq!(pick(&centre.when("eva", "/state", "ringing"), "call/queue call/region"), json!(["police", "north"]));
}

#[test]
fn a_routing_number_may_follow_the_caller_s_and_a_call_without_one_is_of_the_centre_s_region() {
    let centre = centre("routing_number = 'suffix'\nregion = 'home'", "", "");
    for (sent, expected) in
        [("6021234569702", json!([CALLER, "9702", "south"])), ("9701602123456", json!(["9701602123456", null, "home"]))]
    {
        centre.carrier.hang_up(&mut centre.queue(sent, "112"));
        assert_eq!(pick(&centre.record(), "caller routing_number region"), expected);
    }
}

#[test]
fn a_call_from_an_e1_line_waits_in_its_queue_and_reaches_an_agent() {
    let far = FarEnd::new(Side::Network);
    let centre = centre("", "announcement = 'wait.wav'", &far.config("pri1"));
    wait_for("the line", || (centre.server.http.get("/v1/e1").body["lines"][0]["up"] == true).then_some(()));
    let call = far.dial("9702602123456", "112");
    far.answered(&call);
    far.hears_tone(call.timeslot, 900.0);
    let (invite, mut inside) = centre.seat("eva", 0).pick_up();
    assert!(invite.header("From").contains("sip:602123456@"), "{}", invite.text);
    let said = crate::e1::talk(&far, call.timeslot, &mut inside.phone);
    far.clear(&call, 16);

    let record = centre.record();
    assert_eq!(pick(&record, "caller region line agent outcome"), json!([CALLER, "south", "112", "eva", "completed"]));
    let recording = &centre.recordings(&record)[0];
    let (_, channels) = centre.server.launcher.export(recording, &[]);
    let is_kept = channels.iter().zip(&said).all(|(channel, said)| audio::find(channel, said).is_some());
    assert!(is_kept && recording["agent"] == "eva", "{recording}");
}

#[test]
fn a_call_passes_agents_who_do_not_answer_then_waits_and_a_white_listed_one_goes_first() {
    let centre = centre("missed_s = 600", "ring_s = 1\nannouncement = 'wait.wav'", "");
    let (eva, jan) = (centre.seat("eva", 0), centre.seat("jan", 1));
    let mut first = centre.ring(CALLER, "112");
    eva.respond(&eva.next("INVITE"), 180, "", "");
    jan.respond(&jan.next("INVITE"), 302, "Contact: <sip:203@mailbox>", "");
    centre.carrier.connect(&mut first);
    hears(&first, 900.0);
    centre.when("eva", "/state", "missed");

    let entry = json!({"number": "+420 777 000 111", "service": "police", "reason": "Protected witness"});
    centre.server.http.post("/v1/lists/white", entry).expect(201);
    let mut listed = centre.ring("777000111", "112");
    centre.carrier.connect(&mut listed);
    centre.when("eva", "/queues/0/waiting", 2);
    put(&centre.server.http, "/v1/agents/jan/state", json!({"state": "ready"})).expect(200);
    let (invite, mut inside) = jan.pick_up();
    assert!(invite.header("From").contains("777000111"), "{}", invite.text);
    reaches(&mut inside, &listed, 1100.0);
    centre.carrier.hang_up(&mut first);
    let record = centre.record();
    assert_eq!(pick(&record, "outcome missed_by answered_at status"), json!(["abandoned", ["eva", "jan"], null, 487]));
    assert!(record["queued_at"].is_string());
    centre.carrier.hang_up(&mut listed);
    assert_eq!(pick(&centre.record(), "outcome queue_length"), json!(["completed", 1]));
}

#[test]
fn overflow_goes_to_another_role_then_the_control_room_then_waits_and_ends_with_an_announcement() {
    let mut room = Peer::at([127, 0, 0, 5], "room");
    let tables =
        format!("[[sip.trunk]]\nname = 'room'\naddress = '{}'\n[[dial]]\nnumber = 900\ntrunk = 'room'", room.address());
    let steps = "overflow = [{groups = 'fire'}, {number = 900}, {wait_s = 1}, {announcement = 'sorry.wav'}]";
    let centre = centre("", steps, &tables);
    room.server = centre.server.sip();
    let (mut first, _) = centre.call(centre.seat("olga", 0));
    let (mut second, mut in_room) = centre.call(&room);
    reaches(&mut second, &in_room, 700.0);
    let mut third = centre.ring(CALLER, "112");
    room.respond(&room.next("INVITE"), 486, "", "");
    centre.carrier.connect(&mut third);
    hears(&third, 1300.0);
    centre.carrier.next("BYE");

    let fields = "outcome agent overflows/0/destination overflows/0/to overflows/0/is_taken";
    assert_eq!(pick(&centre.record(), fields), json!(["announced", null, "control_room", "900", false]));
    room.hang_up(&mut in_room);
    assert_eq!(pick(&centre.record(), fields), json!(["overflowed", null, "control_room", "900", true]));
    centre.carrier.hang_up(&mut first);
    assert_eq!(pick(&centre.record(), fields), json!(["completed", "olga", "queue", "fire", true]));
    centre.assert_idle();
}

#[test]
fn with_nobody_signed_in_and_its_announcement_missing_a_call_still_rings_a_phone() {
    let steps = "overflow = [{announcement = 'lost.wav'}, {number = 204, when = 'unstaffed'}]\nretry_s = 1";
    let centre = centre("", steps, "");
    let mut outside = centre.ring(CALLER, "112");
    let phone = &centre.phones[3];
    phone.respond(&phone.next("INVITE"), 486, "", "");
    centre.carrier.connect(&mut outside);
    centre.wait_for_alarm("queue_unstaffed", true);
    let (_, mut inside) = phone.pick_up();
    reaches(&mut inside, &outside, 1100.0);
}

/// A look-up that passes each question on, and gives the answer that it is then handed.
fn lookup() -> (String, mpsc::Receiver<Value>, mpsc::Sender<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (url, (ask, questions), (reply, answers)) =
        (format!("http://{}/who", listener.local_addr().unwrap()), mpsc::channel(), mpsc::channel::<String>());
    std::thread::spawn(move || {
        for stream in listener.incoming() {
            let mut stream = BufReader::new(stream.unwrap());
            let head: Vec<_> =
                stream.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
            assert!(head.contains(&"authorization: Bearer sesame".to_owned()), "{head:?}");
            let length = head.iter().find_map(|line| line.strip_prefix("content-length: ")).unwrap().parse().unwrap();
            ask.send(serde_json::from_reader(stream.by_ref().take(length)).unwrap()).unwrap();
            let Ok(body) = answers.recv() else { return };
            let _ = write!(stream.get_mut(), "HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n{body}");
        }
    });
    (url, questions, reply)
}

#[test]
fn a_lookup_adds_data_and_decides_the_route() {
    let (url, questions, answers) = lookup();
    let centre = centre("", "", &format!("[routing.lookup]\nurl = '{url}'\ntoken = 'sesame'\ndeadline_ms = 5000"));
    let (eva, jan, olga) = (centre.seat("eva", 0), centre.seat("jan", 1), centre.seat("olga", 2));
    let ask = |answer: Value| {
        answers.send(answer.to_string()).unwrap();
        centre.ring("9701602123456", "112");
        questions.recv().unwrap()
    };
    let question = ask(json!({"skills": ["german"], "data": {"Floor": 3}, "location": {"address": "Dlouhá 12"}}));
    assert_eq!(pick(&question, "caller line service region"), json!([CALLER, "112", "police", "north"]));
    jan.pick_up();
    let view = centre.when("jan", "/state", "talking");
    assert_eq!(pick(&view, "call/data/Floor call/location/address"), json!(["3", "Dlouhá 12"]));
    ask(json!({"queue": "fire"}));
    olga.pick_up();
    centre.when("olga", "/call/service", "fire");
    ask(json!({"number": "204"}));
    centre.phones[3].respond(&centre.phones[3].next("INVITE"), 486, "", "");
    eva.next("INVITE");
}

#[test]
fn a_lookup_that_is_late_or_talks_nonsense_holds_up_no_call() {
    let (url, questions, answers) = lookup();
    let centre = centre("", "", &format!("[routing.lookup]\nurl = '{url}'\ntoken = 'sesame'\ndeadline_ms = 200"));
    let eva = centre.seat("eva", 0);
    let (mut outside, _) = centre.call(eva);
    centre.wait_for_alarm("lookup_failing", true);
    questions.recv().unwrap();
    answers.send(json!({"queue": "fire", "data": {"Name": "Late"}}).to_string()).unwrap();
    assert_eq!(centre.when("eva", "/call/data/Name", "Late")["call"]["queue"], "police");
    for nonsense in ["<html>", r#"{"queue": "nowhere"}"#, r#"{"number": "nowhere"}"#] {
        centre.carrier.hang_up(&mut outside);
        answers.send(nonsense.into()).unwrap();
        outside = centre.call(eva).0;
    }
}

#[test]
fn a_config_that_cannot_work_is_refused_with_its_cause() {
    let cases = [
        ("", "groups = 'polce'", "no group or skill \"polce\"; the config has police, fire, german"),
        ("", "overflow = [{centres = 'brno'}]", "overflow step 1: there is no centre \"brno\""),
        ("", "overflow = [{number = 77}]", "77 leads to no phone or trunk"),
        ("", "overflow = [{wait_s = 5, groups = 'fire'}]", "give exactly one of"),
        ("centres.brno = {}", "", "no SIP trunk \"brno\" among [\"carrier\"]"),
        ("phone_timeout_s = 1", "", "phone_timeout_s must be from 3"),
        ("offline_when_cut_off = 'carrier'", "", "needs [routing.centres]"),
        ("pair = 'carrier'\ncentres.carrier = {}", "", "needs the url and a token"),
    ];
    let carrier = Peer::at([127, 0, 0, 2], CALLER);
    for (routing, queue, cause) in cases {
        let launcher = launcher().args(["--sip", "127.0.0.1:0"]).config(&config(&carrier, routing, queue, ""));
        let output = launcher.serve().output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(1) && said.contains(cause), "{said}");
    }
}

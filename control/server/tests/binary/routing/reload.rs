//! Reloading and draining a centre that has calls.

use super::*;
use crate::install::rewrite;

impl Centre {
    #[track_caller]
    fn reload(&self, changes: &[(&str, &str)], status: u16) -> Value {
        rewrite(&self.server, changes);
        self.server.http.post("/v1/reload", json!({})).expect(status)
    }
}

#[test]
fn phones_trunks_groups_and_queues_come_and_go_around_those_who_talk_wait_and_ring() {
    let centre = centre("", "", "");
    let (eva, olga, http) = (centre.seat("eva", 1), centre.seat("olga", 2), &centre.server.http);
    let (mut outside, mut inside) = centre.call(eva);
    let mut waiting = centre.ring("602000002", "112");
    centre.carrier.connect(&mut waiting);
    let mut ringing = centre.ring("602000003", "204");
    let invite = centre.phones[3].next("INVITE");
    centre.phones[3].respond(&invite, 180, "", "");

    // All that is new goes before what there is, so that every place changes.
    let (mut second, mut phone) = (Peer::at([127, 0, 0, 3], CALLER), Peer::at([127, 0, 0, 4], "100"));
    (second.server, phone.server, phone.password) = (centre.server.sip(), centre.server.sip(), Some("new".into()));
    let trunk = format!("[[sip.trunk]]\nname = 'second'\naddress = '{}'\n[[sip.trunk]]", second.address());
    let changes = [
        (
            "number = 201\npassword = 'secret-201'",
            "number = 100\npassword = 'new'\n[[sip.phone]]\nnumber = 101\npassword = 'p'",
        ),
        ("[[sip.trunk]]", &trunk),
        ("[[routing.group]]", "[[routing.group]]\nname = 'ambulance'\nagents = 'eva'\n[[routing.group]]"),
        ("[[routing.queue]]", "[[routing.queue]]\nname = 'ambulance'\n[[routing.queue]]"),
        ("[\"eva\", \"jan\"]", "['eva', 'olga']"),
        ("[[dial]]", "[[dial]]\nnumber = 155\nqueue = 'ambulance'\n[[dial]]"),
    ];
    let applied = centre.reload(&changes, 200)["applied"].take();
    assert_eq!(applied, json!(["dial", "routing.group", "routing.queue", "sip.phone", "sip.trunk"]));

    let (_, mut taken) = olga.pick_up();
    reaches(&mut taken, &waiting, 700.0);
    reaches(&mut outside, &inside, 800.0);
    let mut picked_up = centre.phones[3].called(&invite);
    centre.phones[3].respond(&invite, 200, "", &picked_up.phone.sdp());
    centre.carrier.connect(&mut ringing);
    reaches(&mut picked_up, &ringing, 900.0);
    assert_eq!(pick(&centre.when("eva", "/state", "talking"), "phone groups"), json!(["202", ["ambulance", "police"]]));
    assert_eq!(pick(&http.get("/v1/trunks").body, "trunks/0/calls trunks/1/calls trunks/1/up"), json!([0, 3, true]));
    assert_eq!(centre.phones[0].register().status(), 403);

    assert_eq!(phone.register().status(), 200);
    wait_for("the new trunk", || (http.get("/v1/trunks").body["trunks"][0]["ping_status"] == 200).then_some(()));
    second.call("155", "");
    eva.hang_up(&mut inside);
    assert_eq!(pick(&centre.record(), "queue agent outcome"), json!(["police", "eva", "completed"]));
    eva.next("INVITE");
    assert_eq!(centre.when("eva", "/state", "ringing")["call"]["queue"], "ambulance");

    // A trunk that is taken out keeps its calls, and gets no more.
    let carrier = format!("[[sip.trunk]]\nname = 'carrier'\naddress = '{}'", centre.carrier.address());
    centre.reload(&[(&carrier, ""), ("trunk = \"carrier\"", "trunk = 'second'")], 200);
    reaches(&mut waiting, &taken, 1000.0);
    assert_eq!(centre.carrier.outcome(&mut centre.ring(CALLER, "112"), "INVITE").status(), 401);
    centre.carrier.hang_up(&mut waiting);
    olga.next("BYE");
}

#[test]
fn a_reload_that_would_take_a_calls_queue_or_its_agents_phone_waits_until_the_call_is_over() {
    let centre = centre("", "", "[[dial]]\nnumber = 151\nphone = 203\n[[dial]]\nnumber = 151\nqueue = 'fire'");
    let (eva, _) = (centre.seat("eva", 0), centre.seat("jan", 3));
    let (mut outside, _inside) = centre.call(eva);
    let mut waiting = centre.ring("602000002", "150");
    centre.carrier.connect(&mut waiting);
    let changes = [
        ("[[routing.queue]]\nname = \"fire\"", ""),
        ("queue = \"fire\"", "queue = 'police'"),
        ("queue = 'fire'", "queue = 'police'"),
        ("number = 201", "number = 209"),
    ];
    rewrite(&centre.server, &changes);
    let needs_the_queue = || centre.reload(&[], 409)["detail"].to_string().contains("calls still need the queue");
    assert!(needs_the_queue(), "a caller waits in it");
    centre.carrier.hang_up(&mut waiting);
    centre.record();
    let (mut bound, ringing) = (centre.ring("602000003", "151"), centre.phones[2].next("INVITE"));
    assert!(needs_the_queue(), "it is a call's next step");
    let olga = centre.seat("olga", 1);
    centre.phones[2].respond(&ringing, 486, "", "");
    let _taken = olga.pick_up();
    centre.carrier.connect(&mut bound);
    assert!(needs_the_queue(), "a caller who talks may have to go back to it");
    centre.carrier.hang_up(&mut bound);
    centre.when("olga", "/state", "ready");
    centre.server.http.delete("/v1/agents/olga/seat");
    assert!(centre.reload(&[], 409)["detail"].to_string().contains("eva is in a call at phone 201"));
    centre.carrier.hang_up(&mut outside);
    centre.when("eva", "/state", "ready");
    centre.reload(&[("[\"eva\", \"jan\"]", "'eva'")], 200);
    assert_eq!(centre.server.http.get("/v1/agents").body["agents"], json!([]));
    assert_eq!(pick(&centre.server.http.get("/v1/routing").body, "queues/0/name queues/1"), json!(["police", null]));
}

#[test]
fn a_new_announcement_ends_new_calls_but_not_that_of_a_caller_who_was_waiting() {
    let centre = centre("", "retry_s = 1", "");
    let mut waiting = centre.ring(CALLER, "112");
    centre.carrier.connect(&mut waiting);
    centre.reload(&[("retry_s = 1", "retry_s = 1\noverflow = [{ announcement = 'sorry.wav' }]")], 200);
    let mut later = centre.ring("602000002", "112");
    centre.carrier.connect(&mut later);
    hears(&later, 1300.0);
    assert_eq!(pick(&centre.record(), "caller outcome"), json!(["602000002", "announced"]));
    let (_, mut inside) = centre.seat("eva", 0).pick_up();
    reaches(&mut inside, &waiting, 700.0);
}

#[test]
fn a_drain_turns_a_trunks_new_calls_away_while_an_agent_still_consults_and_a_waiting_caller_is_served() {
    let centre = centre("", "", "");
    let (eva, carrier) = (centre.seat("eva", 0), &centre.carrier);
    let (mut outside, _inside) = centre.call(eva);
    let mut waiting = centre.ring("602000002", "112");
    carrier.connect(&mut waiting);
    assert_eq!(centre.server.http.post("/v1/drain", json!({})).expect(200)["calls"], 2);
    assert_eq!(carrier.ask(&mut carrier.dialog("ping"), "OPTIONS", "", "").status(), 503);
    assert_eq!(carrier.outcome(&mut centre.ring(CALLER, "112"), "INVITE").status(), 503);
    assert_eq!(centre.phones[1].outcome(&mut centre.phones[1].call("203", ""), "INVITE").status(), 503);

    let mut consulting = eva.call("203", "");
    centre.phones[2].pick_up();
    eva.connect(&mut consulting);
    eva.hang_up(&mut consulting);
    carrier.hang_up(&mut outside);
    let (_, mut inside) = eva.pick_up();
    reaches(&mut inside, &waiting, 700.0);
    carrier.hang_up(&mut waiting);
    assert_eq!(centre.server.http.get("/v1/drain?wait_s=25").expect(200)["calls"], 0);
}

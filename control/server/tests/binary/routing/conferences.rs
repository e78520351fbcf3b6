//! Who has the call when somebody leaves a conference, and what those who are called in may know.

use super::*;
use crate::pages::token;

/// Eva calls the fire service and then somebody outside into her call.
fn call_in_two(centre: &Centre, olga: &Peer) -> (Dialog, Dialog) {
    centre.order("eva", "conference", json!({"number": "150"}));
    let (_, colleague) = olga.pick_up();
    centre.order("eva", "conference", json!({"number": "0777000111"}));
    (colleague, centre.carrier.pick_up().1)
}

#[test]
fn a_monitor_goes_with_the_agent_and_a_caller_whose_last_party_is_cut_off_goes_back_to_the_queue() {
    let centre = centre("", "", "");
    let (eva, olga, desk) = (centre.seat("eva", 0), centre.seat("olga", 1), &centre.phones[3]);
    put(&centre.server.http, "/v1/agents/boss/seat", json!({"phone": "204"})).expect(200);
    let (outside, mut first) = centre.call(eva);
    centre.order("boss", "monitor", json!({"agent": "eva"}));
    desk.pick_up();
    let (mut second, mut third) = call_in_two(&centre, olga);
    eva.hang_up(&mut first);
    desk.next("BYE");
    reaches(&mut third, &outside, 700.0);

    // With a monitor it stays a conference, though only two talk.
    centre.order("boss", "monitor", json!({"agent": "olga"}));
    desk.pick_up();
    centre.carrier.hang_up(&mut third);
    olga.ask(&mut second, "BYE", "Reason: Q.850;cause=41", "");
    desk.next("BYE");
    let (_, mut again) = eva.pick_up();
    reaches(&mut again, &outside, 1100.0);
    eva.hang_up(&mut again);
    centre.assert_idle();
}

#[test]
fn a_call_is_booked_to_whoever_has_it_when_its_agent_has_left() {
    let centre = centre("", "", "");
    let (eva, olga, other) = (centre.seat("eva", 0), centre.seat("olga", 1), &centre.phones[3]);
    let fields = "agent outcome transfers/0/to transfers/0/is_taken";
    let (mut outside, mut inside) = centre.call(eva);
    let (_, mut third) = call_in_two(&centre, olga);
    centre.carrier.hang_up(&mut third);
    eva.hang_up(&mut inside);
    assert_eq!(pick(&centre.record(), fields), json!(["eva", "transferred", "150", true]));
    centre.carrier.hang_up(&mut outside);
    centre.record();

    let leave_while_it_rings = |inside: &mut Dialog| {
        centre.order("eva", "conference", json!({"number": "204"}));
        let invite = other.next("INVITE");
        other.respond(&invite, 180, "", "");
        eva.hang_up(inside);
        invite
    };
    let (outside, mut inside) = centre.call(eva);
    other.respond(&leave_while_it_rings(&mut inside), 486, "", "");
    assert_eq!(pick(&centre.record(), fields), json!(["eva", "completed", null, null]));
    let invite = leave_while_it_rings(&mut eva.pick_up().1);
    let mut taken = other.called(&invite);
    other.respond(&invite, 200, "", &taken.phone.sdp());
    assert_eq!(pick(&centre.record(), fields), json!(["eva", "transferred", "204", true]));
    reaches(&mut taken, &outside, 700.0);
}

#[test]
fn a_white_list_masks_a_caller_in_a_conference_and_in_a_call_back() {
    let centre = centre("", "", "");
    let entry = json!({"number": CALLER, "service": "fire", "reason": "Witness", "mask": true});
    centre.server.http.post("/v1/lists/white", entry).expect(201);
    let (eva, olga) = (centre.seat("eva", 0), centre.seat("olga", 1));
    let [own, analyst] = ["olga --role agent", "a --role analyst"].map(|words| token(&centre.server, words));
    let is_hidden = || !own.get("/v1/agents/me").text().contains(CALLER);

    let (mut outside, _) = centre.call(eva);
    centre.order("eva", "conference", json!({"number": "150"}));
    assert!(!olga.pick_up().0.text.contains(CALLER));
    assert!(centre.when("olga", "/state", "talking")["call"]["masked"] == true && is_hidden());
    assert_eq!(own.get("/v1/agents/me").body["call"]["masked"], false, "it looks like a number that is withheld");
    centre.carrier.hang_up(&mut outside);
    // The two agents are left talking with each other.
    centre.order("olga", "hang-up", json!({}));
    centre.assert_idle();

    centre.order("olga", "dial", json!({"number": format!("0{CALLER}")}));
    olga.pick_up();
    let (_, mut far) = centre.carrier.pick_up();
    assert!(centre.when("olga", "/call/stage", "talking")["call"]["masked"] == true && is_hidden());
    centre.carrier.hang_up(&mut far);
    let is_call_back = |record: &Value| record["kind"] == "outgoing";
    assert_eq!(std::iter::repeat_with(|| centre.record()).find(is_call_back).unwrap()["is_masked"], true);
    let listed = || Some(analyst.get("/v1/reports?report=calls&range=2d&service=fire").expect(200));
    let calls =
        wait_for("its record", || listed().filter(|list| list["rows"].as_array().unwrap().iter().any(is_call_back)));
    assert!(!calls.to_string().contains(CALLER), "{calls}");
}

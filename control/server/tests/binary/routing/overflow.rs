//! Which step applies, and which helper is asked. The helpers are scripted.

use super::*;

/// A centre whose police queue has one `step`, and helpers `h0`, `h1` and so on with these weights.
fn helped<const N: usize>(routing: &str, step: &str, weights: [u32; N]) -> (Centre, [Peer; N]) {
    let helpers: [Peer; N] = std::array::from_fn(|place| Peer::at([127, 0, 0, 21 + place as u8], "helper"));
    let table = |(place, helper): (usize, &Peer)| {
        format!(
            "[[sip.trunk]]\nname = 'h{place}'\naddress = '{}'\n[routing.centres.h{place}]\nweight = {}\n",
            helper.address(),
            weights[place]
        )
    };
    let tables: String = helpers.iter().enumerate().map(table).collect();
    let centre = centre(routing, &format!("retry_s = 600\noverflow = [{step}]"), &tables);
    let is_up = |it: &Value| it["up"] == true;
    let are_up = || centre.server.http.get("/v1/routing").body["centres"].as_array().unwrap().iter().all(is_up);
    wait_for("the helpers", || are_up().then_some(()));
    // The router learns of that at its next look round, when the metrics are brought up to date too.
    centre.seat("olga", 0);
    wait_for("a look round", || (centre.server.http.metric("agents_signed_in") == 1.0).then_some(()));
    (centre, helpers)
}

/// Which helper is asked next. It answers with `status`.
#[track_caller]
fn asked(helpers: &[Peer], status: u16) -> usize {
    let (place, invite) = rung(helpers);
    assert!(invite.header("Tocsin-Overflow").starts_with("from="), "{}", invite.text);
    helpers[place].respond(&invite, status, "", "");
    place
}

#[test]
fn proportional_overflow_asks_one_helper_a_call_by_weight() {
    let (centre, helpers) = helped("", "{centres = ['h0', 'h1', 'h2'], spread = 'proportional'}", [10, 50, 0]);
    // At one to five this takes some twenty calls; with equal weights, one run in a hundred ever gets there.
    let mut counts = [0; 3];
    while counts[0] == 0 || counts[1] < 2 * counts[0] + 10 {
        assert!(counts.iter().sum::<u64>() < 200, "{counts:?}");
        centre.ring(CALLER, "112");
        counts[asked(&helpers, 486)] += 1;
    }
    centre.when_at_least("/queues/1/waiting", counts.iter().sum());
    assert!(counts[2] == 0 && !helpers.iter().any(|helper| has_had(helper, "INVITE")), "{counts:?}");
}

#[test]
fn a_shared_centre_gets_every_call_and_its_stand_by_only_those_while_it_is_left_out() {
    let (centre, helpers) = helped("exclude_s = 2", "{centres = ['h0', 'h1'], spread = 'shared'}", [1, 1000]);
    let offer = |statuses: &[u16]| {
        let mut outside = centre.ring(CALLER, "112");
        let places: Vec<usize> = statuses.iter().map(|status| asked(&helpers, *status)).collect();
        centre.carrier.connect(&mut outside);
        centre.carrier.hang_up(&mut outside);
        assert_eq!(centre.record()["overflows"].as_array().unwrap().len(), places.len());
        places
    };
    assert_eq!([offer(&[486]), offer(&[503, 486])], [vec![0], vec![0, 1]]);
    let is_back = || centre.server.http.get("/v1/routing").body["centres"][0]["excluded"] == false;
    wait_for("its return", || is_back().then_some(()));
    let (mut outside, inside) = centre.call(&helpers[0]);
    reaches(&mut outside, &inside, 700.0);
}

#[test]
fn another_role_keeps_its_reserve_and_a_step_for_a_surge_applies_only_then() {
    let steps = "retry_s = 600\noverflow = [{groups = 'fire', reserve = 1}, {number = 204, when = 'surge'}]";
    let centre = centre("surge = {calls = 2, within_s = 600}", steps, "");
    let (olga, spared, room) = (centre.seat("olga", 0), centre.assign("petr", 1, &["fire"]), &centre.phones[3]);
    let _first = centre.call(olga);
    centre.queue("777000222", "112");
    assert!(!has_had(room, "INVITE"));
    centre.ring("777000333", "112");
    assert!(room.next("INVITE").header("From").contains("777000333"));
    assert!(centre.events.next("surge")["on"] == true && !has_had(spared, "INVITE"));
}

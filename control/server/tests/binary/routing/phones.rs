//! Phones that die in a call.

use super::*;

#[test]
fn the_caller_of_a_phone_that_dies_is_offered_again_but_not_one_on_hold_or_with_a_phone_that_suppresses_silence() {
    let centre = centre("", "", "");
    let (holding, quiet) = (centre.assign("anna", 0, &["police"]), centre.seat("jan", 1));
    let (held, mut on_hold) = centre.call(holding);
    holding.reoffer(&mut on_hold, "a=inactive\r\n");
    let (listening, mut silent) = centre.call(quiet);
    reaches(&mut silent, &listening, 700.0);
    let dying = centre.seat("eva", 2);
    let (mut outside, mut inside) = centre.call(dying);
    reaches(&mut inside, &outside, 700.0);

    let next = centre.assign("petr", 3, &["police"]);
    dying.answer_pings(0);
    drop(inside);
    let (_, mut inside) = next.pick_up();
    reaches(&mut inside, &outside, 1100.0);
    let first = centre.record();
    assert_eq!(pick(&first, "agent cause"), json!(["eva", 102]));

    // These two have been silent for longer.
    assert!(has_had(quiet, "OPTIONS") && !has_had(quiet, "BYE") && !has_had(holding, "BYE"));
    reaches(&mut silent, &listening, 1500.0);
    centre.when("anna", "/call/stage", "held");
    holding.reoffer(&mut on_hold, "");
    reaches(&mut on_hold, &held, 1900.0);
    centre.carrier.hang_up(&mut outside);
    assert_eq!(
        pick(&centre.record(), "kind agent outcome conversation"),
        json!(["transferred", "petr", "completed", first["conversation"]])
    );
}

#[test]
fn a_caller_who_was_joined_to_a_colleagues_own_call_is_offered_again_when_that_phone_dies() {
    let centre = centre("phone_timeout_s = 3", "", "");
    let (eva, dying) = (centre.seat("eva", 0), centre.seat("olga", 1));
    let (outside, mut inside) = centre.call(eva);
    let mut calling = dying.call("201", "");
    let (_, called) = eva.pick_up();
    dying.connect(&mut calling);
    let replaces = called.replaces().replace('@', "%40").replace(';', "%3B").replace('=', "%3D");
    assert_eq!(eva.ask(&mut inside, "REFER", &format!("Refer-To: <sip:202@x?Replaces={replaces}>"), "").status(), 202);
    eva.hang_up(&mut inside);
    reaches(&mut calling, &outside, 700.0);

    dying.answer_pings(0);
    let (_, mut inside) = eva.pick_up();
    reaches(&mut inside, &outside, 1100.0);
}

//! REFER: blind, attended, and failing.

use tocsin_testkit::sip::{Dialog, Peer};
use tocsin_testkit::wait_for;

use super::{assert_reaches, centre, peer, talk, wait_for_tone};

#[track_caller]
fn refer(phone: &Peer, dialog: &mut Dialog, target: &str) -> u16 {
    phone.ask(dialog, "REFER", &format!("Refer-To: <sip:{target}>"), "").status()
}

fn replacing(dialog: &Dialog) -> String {
    format!("202@x?Replaces={}", dialog.replaces().replace('@', "%40").replace(';', "%3B").replace('=', "%3D"))
}

#[track_caller]
fn last_word(phone: &Peer) -> String {
    let is_last =
        |message: &tocsin_testkit::sip::Message| message.header("Subscription-State").starts_with("terminated");
    wait_for("the last NOTIFY", || phone.take(is_last)).body().trim().to_owned()
}

#[test]
fn a_blind_transfer_makes_a_second_recording_of_the_same_conversation() {
    let centre = centre();
    let ([one, other], (mut outside, mut inside)) = (&centre.phones, centre.call());
    talk(&mut outside, &mut inside);
    assert_eq!([refer(one, &mut inside, "999@x"), refer(one, &mut inside, "202@x")], [404, 202]);
    let invite = other.next("INVITE");
    assert!(invite.header("From").contains("601123456"), "{}", invite.text);
    other.respond(&invite, 180, "", "");
    wait_for_tone(&outside.phone, 425.0);
    let mut taken = other.called(&invite);
    other.respond(&invite, 200, "", &taken.phone.sdp());
    assert_eq!(last_word(one), "SIP/2.0 200 OK");
    one.hang_up(&mut inside);
    talk(&mut outside, &mut taken);
    other.hang_up(&mut taken);
    centre.first.next("BYE");

    let all = wait_for("two recordings", || Some(centre.server.launcher.recordings()).filter(|all| all.len() == 2));
    assert_eq!(
        [&all[0]["agent"], &all[0]["transfers"][0]["target"], &all[1]["agent"], &all[1]["caller"]],
        ["Desk 1", "202", "202", "+420601123456"]
    );
    assert!(all[0]["conversation"].is_string() && all[0]["conversation"] == all[1]["conversation"], "{all:?}");
    centre.assert_idle();
}

#[test]
fn a_transfer_that_fails_gives_the_caller_back_even_if_the_agent_has_hung_up() {
    let centre = centre();
    let ([one, other], (mut outside, mut inside)) = (&centre.phones, centre.call());
    assert_eq!(refer(one, &mut inside, "202@x"), 202);
    other.respond(&other.next("INVITE"), 486, "", "");
    assert_eq!(last_word(one), "SIP/2.0 486 Busy Here");
    talk(&mut outside, &mut inside);

    assert_eq!(refer(one, &mut inside, "202@x"), 202);
    let invite = other.next("INVITE");
    other.respond(&invite, 180, "", "");
    one.hang_up(&mut inside);
    other.respond(&invite, 603, "", "");
    let (_, mut recalled) = one.pick_up();
    talk(&mut outside, &mut recalled);
}

#[test]
fn an_attended_transfer_joins_the_caller_to_whoever_was_consulted() {
    let centre = centre();
    let ([one, other], (mut outside, mut inside)) = (&centre.phones, centre.call());
    one.reoffer(&mut inside, "a=sendonly\r\n");
    let mut consulting = one.call("202", "");
    let (_, mut consulted) = other.pick_up();
    one.connect(&mut consulting);
    talk(&mut consulting, &mut consulted);
    one.reoffer(&mut consulting, "a=sendonly\r\n");
    assert_eq!(refer(one, &mut inside, &replacing(&consulting)), 202);
    assert_eq!(last_word(one), "SIP/2.0 200 OK");
    assert_eq!(one.next("BYE").header("Call-ID"), consulting.call_id);
    talk(&mut outside, &mut consulted);
    centre.first.hang_up(&mut outside);
    other.next("BYE");

    // The agent did not hang up, so Tocsin does.
    assert_eq!(one.next("BYE").header("Call-ID"), inside.call_id);
    let all = wait_for("three recordings", || Some(centre.server.launcher.recordings()).filter(|all| all.len() == 3));
    assert!(
        all.iter().all(|it| it["conversation"].is_string() && it["conversation"] == all[0]["conversation"]),
        "{all:?}"
    );
    centre.assert_idle();
}

#[test]
fn a_caller_is_masked_by_any_rule_on_the_way_and_never_becomes_the_called_number() {
    let rules = "[[dial]]\nnumber = 150\nphone = 201\nline = 150\n[[dial]]\nnumber = 777\nphone = 202\nmask = true";
    let centre = super::centre_with("", "", rules);
    let [one, other] = &centre.phones;
    let mut forwarded = centre.first.call("150", "");
    one.respond(&one.next("INVITE"), 302, "Contact: <sip:777@x>", "");
    let (invite, mut inside) = other.pick_up();
    assert!(invite.header("From").contains("anonymous"), "{}", invite.text);
    centre.first.connect(&mut forwarded);

    let mut colleague = one.call("202", "");
    let (_, consulted) = other.pick_up();
    one.connect(&mut colleague);
    assert_eq!(refer(other, &mut inside, &replacing(&consulted)), 202);
    talk(&mut forwarded, &mut colleague);
    let call = &centre.server.http.get("/v1/calls").body["calls"][0];
    assert!(call["masked"] == true && call["called"] == "201", "{call}");
}

#[test]
fn a_caller_can_be_handed_to_a_phone_that_still_rings_and_into_a_conference() {
    let centre = centre();
    let ([one, other], (mut outside, mut inside)) = (&centre.phones, centre.call());
    let mut consulting = one.call("202", "");
    let invite = other.next("INVITE");
    other.respond(&invite, 180, "", "");
    consulting.adopt(&one.next("180 INVITE"));
    assert_eq!(refer(one, &mut inside, &replacing(&consulting)), 202);
    wait_for_tone(&outside.phone, 425.0);
    let mut taken = other.called(&invite);
    other.respond(&invite, 200, "", &taken.phone.sdp());
    assert_eq!(last_word(one), "SIP/2.0 200 OK");
    talk(&mut outside, &mut taken);

    let mut member = centre.second.call("800", "");
    centre.second.connect(&mut member);
    assert_eq!(refer(other, &mut taken, "800@x"), 202);
    assert_reaches(&mut outside.phone, &member.phone, 700.0);
    assert_reaches(&mut member.phone, &outside.phone, 1100.0);
}

#[test]
fn an_invite_with_replaces_takes_over_one_side_of_a_call() {
    let centre = centre();
    let (mut outside, inside) = centre.call();
    let proxy = peer(&centre.server, 1, "300");
    assert_eq!(proxy.outcome(&mut proxy.call("x", "Replaces: a;to-tag=1;from-tag=2"), "INVITE").status(), 481);
    let mut taken = proxy.call("x", &format!("Replaces: {}", inside.replaces()));
    proxy.connect(&mut taken);
    centre.phones[0].next("BYE");
    talk(&mut outside, &mut taken);
}

#[test]
fn a_referrer_may_prolong_or_end_its_subscription_and_the_transfer_goes_on() {
    let centre = centre();
    let ((mut outside, mut inside), [referrer, target]) = (centre.call(), &centre.phones);
    assert_eq!(referrer.ask(&mut inside, "SUBSCRIBE", "Event: refer", "").status(), 403);
    assert_eq!(referrer.ask(&mut inside, "REFER", "Refer-To: <sip:202@centre>", "").status(), 202);
    assert_eq!(referrer.ask(&mut inside, "SUBSCRIBE", "Event: presence", "").status(), 489);
    for (seconds, state) in [("60", "active;expires=60"), ("0", "terminated;reason=timeout")] {
        let granted = referrer.ask(&mut inside, "SUBSCRIBE", &format!("Event: refer\nExpires: {seconds}"), "");
        assert_eq!((granted.status(), granted.header("Expires")), (200, seconds));
        wait_for("the NOTIFY", || referrer.take(|it| it.header("Subscription-State") == state));
    }
    let (_, mut taken) = target.pick_up();
    talk(&mut outside, &mut taken);
}

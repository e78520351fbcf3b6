use proptest::prelude::*;

use super::*;
use crate::isdn::message::kind::*;

/// Sends the network side a message outside the numbered frames, and returns its replies.
fn inject(line: &mut Line, message: &[u8]) -> Vec<(u8, Option<u8>)> {
    line.messages.clear();
    line.ends[1].handle_frame(&[&[0, 1, 3], message].concat(), line.now);
    line.deliver();
    line.messages.iter().filter(|(from, _)| *from == 1).map(|(_, message)| (message.kind, message.cause)).collect()
}

#[test]
fn a_call_outlasts_a_minute_without_the_link_but_not_two() {
    let mut line = Line::new();
    let ((call, _), (ringing, offered)) = (line.connect(0), line.offer(0, "110", true));
    line.ends[1].alert(offered, false, 0);
    line.events(0);
    line.loses = Box::new(|| true);
    line.wait(60);
    assert_eq!(line.events(0), [Event::Cleared { call: ringing, cause: 27 }]);
    assert_eq!(line.ends[0].dial("", "1", true, line.now), Err(27));
    line.loses = Box::new(|| false);
    line.wait(600);
    assert!(line.events(0).is_empty() && line.ends[0].is_up() && !line.is_idle());
    line.loses = Box::new(|| true);
    line.wait(120);
    assert!(line.events(0) == [Event::Cleared { call, cause: 27 }] && line.is_idle());
}

#[test]
fn calls_that_the_far_end_forgot_in_a_restart_are_cleared() {
    let mut line = Line::new();
    let (call, _) = line.connect(0);
    line.ends[1] = Endpoint::new(Profile::new(Side::Network, Dialect::EuroIsdn));
    line.wait(1);
    assert!(line.events(0) == [Event::Cleared { call, cause: 41 }] && line.is_idle());
    line.connect(1);
}

#[test]
fn a_restart_clears_its_timeslot_or_all() {
    let mut line = Line::new();
    let (first, second) = (line.connect(1).0, line.connect(1).0);
    assert_eq!(inject(&mut line, b"\x08\x02\0\0\x46\x18\x03\xa9\x83\x82\x79\x01\x80"), [(RESTART_ACK, None)]);
    assert_eq!(line.events(1), [Event::Cleared { call: second, cause: 41 }]);
    assert_eq!(inject(&mut line, b"\x08\x02\0\0\x46\x79\x01\x87"), [(RESTART_ACK, None)]);
    assert_eq!(line.events(1), [Event::Cleared { call: first, cause: 41 }]);
}

#[test]
fn what_cannot_be_served_is_refused_with_its_cause() {
    let mut line = Line::new();
    line.connect(1);
    for (message, cause) in [
        (&b"\x05\x70\x02\x811"[..], 96),
        (b"\x05\x04\x02\x88\x90", 65),
        (b"\x05\x04\x03\x80\x90\xa3\x18\x03\xa9\x83\x81", 44),
        (b"\x05\x04\x03\x80\x90\xa3\x18\x03\xa9\x83\x90", 82),
        (b"\x45", 81),
        (b"\x7d\x14\x01\x0a", 101),
    ] {
        assert_eq!(inject(&mut line, &[b"\x08\x02\x7f\x00", message].concat()), [(RELEASE_COMPLETE, Some(cause))]);
    }
    assert!(line.events(1).is_empty());
}

#[test]
fn two_ends_of_one_side_say_so() {
    let mut line = Line::with(|profile| profile.side = Side::User);
    line.wait(10);
    assert!(line.ends.iter().all(|end| end.has_same_side() && !end.is_up()));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, ..crate::seeded() })]

    #[test]
    fn lost_frames_lose_no_digit_at_the_endpoint_or_the_tracker(seed: u64) {
        let (mut line, mut random) = (Line::new(), fastrand::Rng::with_seed(seed));
        // The numbers wrap on the way.
        for _ in 0..random.usize(25..32) {
            let (call, _) = line.connect(0);
            line.ends[0].clear(call, 16, 0);
            line.events(1);
        }
        let (call, offered) = line.offer(0, "0", false);
        line.ends[1].ask_for_digits(offered, 0);
        line.deliver();
        let mut losses = 0;
        line.loses = Box::new(move || losses < 3 && random.u8(..5) == 0 && { losses += 1; true });
        "1123456789".matches(|_| true).for_each(|digit| line.ends[0].send_digits(call, digit, false, 0));
        line.wait(8);
        let called = "01123456789".to_owned();
        prop_assert_eq!(line.events(1).pop(), Some(Event::Digits { call: offered, called: called.clone(), is_complete: false }));
        let last = std::iter::from_fn(|| line.tracker.poll_fact()).last();
        let is_whole = matches!(&last, Some(Fact::Parties { called: Some(seen), .. }) if *seen == called);
        prop_assert!(is_whole, "{last:?}");
    }

    #[test]
    fn no_frame_or_message_leaves_a_timeslot_stuck(
        inputs in prop::collection::vec((0..4u8, 0..3u8, any::<u8>(), prop::collection::vec(any::<u8>(), 0..24)), 0..60),
    ) {
        let mut line = Line::new();
        line.connect(0);
        for (form, reference, kind, rest) in inputs {
            let kinds = [SETUP, ALERTING, CONNECT, DISCONNECT, RELEASE, STATUS, RESTART, INFORMATION, kind];
            let id = [0x04, 0x08, 0x18, 0x6c, 0x70][usize::from(kind) % 5];
            let head = [0, 1, 3, 8, 2, kind & 0x80, reference, kinds[usize::from(kind) % 9], 4, 1, 0x80, id, kind % 8];
            let frame = [&head[..[0, 2, 11, 13][usize::from(form)]], &rest].concat();
            line.tracker.handle_frame(0, &frame, 0);
            line.ends[1].handle_frame(&frame, 0);
            line.deliver();
        }
        line.wait(20);
        line.ends.iter_mut().for_each(|end| end.clear_all(16, line.now));
        line.wait(60);
        prop_assert!(line.is_idle() && line.ends.iter().all(Endpoint::is_up));
    }
}

#[test]
fn a_number_is_cut_to_40_digits() {
    let setup = [&b"\x08\x02\x12\x34\x05\x70\xff\x81"[..], &[b'7'; 254]].concat();
    assert_eq!(Message::parse(&setup).unwrap().called, Some("7".repeat(40)));
}

//! Fuzz target: LAPD frames and their Q.931 messages, at an endpoint and at a bystander.

use tocsin_fuzz::{join, parts, target};

use super::super::frame::Frame;
use super::super::*;

/// Places two calls once the link is up, answers every call, and clears those that were answered. Returns its frames.
fn react(end: &mut Endpoint, has_dialled: &mut bool, now: u64) -> Vec<Vec<u8>> {
    if end.is_up() && !std::mem::replace(has_dialled, true) {
        let _ = end.dial_restricted("+420601", "112", now);
        end.dial("601", "1", false, now).into_iter().for_each(|(call, _)| end.send_digits(call, "50", true, now));
    }
    while let Some(event) = end.poll_event() {
        match event {
            Event::Offered { call, is_complete: false, .. } => end.ask_for_digits(call, now),
            Event::Offered { call, .. } | Event::Digits { call, .. } => {
                end.alert(call, true, now);
                end.answer(call, now);
            }
            Event::Answered { call } => end.clear(call, 16, now),
            _ => {}
        }
    }
    std::iter::from_fn(|| end.poll_frame()).collect()
}

/// With the same call references every time.
fn endpoint(side: Side) -> Endpoint {
    fastrand::seed(1);
    let mut end = Endpoint::new(Profile::new(side, Dialect::EuroIsdn));
    end.handle_timeout(0);
    end
}

/// What the other end says to `side` during those calls.
fn heard_by(side: Side) -> Vec<Vec<u8>> {
    let (mut ends, mut dialled, mut heard) = ([side, side.other()].map(endpoint), [false; 2], Vec::new());
    let mut under_way: std::collections::VecDeque<_> =
        react(&mut ends[1], &mut dialled[1], 0).into_iter().map(|it| (0, it)).collect();
    while let Some((to, frame)) = under_way.pop_front() {
        ends[to].handle_frame(&frame, 0);
        under_way.extend(react(&mut ends[to], &mut dialled[to], 0).into_iter().map(|frame| (1 - to, frame)));
        heard.extend((to == 0).then_some(frame));
    }
    assert!(heard.len() > 12 && ends[0].busy_timeslots().count() == 0);
    // A RESTART of the first timeslot, which Tocsin never sends.
    heard.push(vec![
        u8::from(side == Side::User) << 1,
        1,
        3,
        8,
        2,
        0,
        0,
        0x46,
        0x18,
        3,
        0xa9,
        0x83,
        0x81,
        0x79,
        1,
        0x80,
    ]);
    heard
}

#[test]
fn d_channel_frames_reach_both_sides_and_a_bystander() {
    target(|fuzzer| {
        fuzzer.run([Side::User, Side::Network].map(|side| join(heard_by(side))), |input| {
            let frames = parts(input);
            for side in [Side::User, Side::Network] {
                let (mut end, mut has_dialled, mut tracker) = (endpoint(side), false, Tracker::default());
                for frame in &frames {
                    end.handle_frame(frame, 0);
                    tracker.handle_frame(0, frame, 0);
                    for reply in react(&mut end, &mut has_dialled, 0) {
                        assert!(Frame::parse(&reply).is_some() && reply.len() <= 264);
                        tracker.handle_frame(1, &reply, 0);
                    }
                }
                // The far end falls silent, and no timeslot may stay taken for that.
                for now in (1..40).map(|step| step * 10 * SECOND) {
                    end.handle_timeout(now);
                    react(&mut end, &mut has_dialled, now);
                }
                assert_eq!(end.busy_timeslots().count(), 0);
            }
            frames.iter().all(|frame| Frame::parse(frame).is_some())
        });
    });
}

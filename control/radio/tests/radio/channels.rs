//! Who gets to transmit.

use tocsin_radio::Action::*;
use tocsin_radio::{ChannelState, Speaker};

use crate::rig::*;

/// Both are in a session on the north channel, and the first transmits.
fn contended() -> Rig {
    let mut rig = Rig::new();
    [ONE, TWO].into_iter().for_each(|console| rig.open(console, "north"));
    rig.act(ONE, Press);
    rig
}

#[test]
fn one_console_transmits_at_a_time() {
    let mut rig = contended();
    rig.act(TWO, Press);
    rig.act(TWO, Release);
    assert_eq!(
        (rig.dispatch.speaker(NORTH), rig.refusal(TWO)),
        (Some(Speaker::Console(ONE)), "one is transmitting on north.")
    );
    rig.act(TWO, Fixed { key: 4 });
    assert_eq!(rig.sent(), ["south 6655673"]);
    rig.act(ONE, Release);
    rig.act(TWO, Press);
    assert_eq!(rig.dispatch.speaker(NORTH), Some(Speaker::Console(TWO)));
}

#[test]
fn an_emergency_takes_the_channel_and_its_acknowledgement_goes_first() {
    let mut rig = contended();
    rig.hear(NORTH, "471243");
    rig.pass(2.0);
    assert!(rig.sent().is_empty());
    rig.carrier(NORTH, true);
    rig.hear(NORTH, "471235");
    assert_eq!((rig.state(NORTH), rig.refusal(ONE)), (ChannelState::Receiving, "An emergency has taken north."));
    rig.carrier(NORTH, false);
    rig.pass(3.0);
    assert_eq!(rig.sent(), ["north 491238", "north 491248"]);
    rig.act(TWO, Answer);
    rig.open(ONE, "north");
    rig.act(ONE, Press);
    rig.act(TWO, Press);
    rig.act(ONE, Press);
    assert_eq!(rig.dispatch.speaker(NORTH), Some(Speaker::Console(TWO)));
}

#[test]
fn an_acknowledgement_waits_for_the_carrier_to_drop_but_not_forever() {
    let mut rig = Rig::new();
    rig.carrier(NORTH, true);
    rig.hear(NORTH, "471233");
    rig.pass(4.9);
    assert!(rig.sent().is_empty());
    rig.pass(0.1);
    assert_eq!(rig.state(NORTH), ChannelState::Transmitting);
    rig.pass(55.0);
    assert!(rig.dispatch.channel_view(NORTH).jammed);
}

#[test]
fn a_key_that_is_stuck_times_out_however_often_it_repeats() {
    let mut rig = contended();
    rig.pass(59.9);
    rig.act(ONE, Press);
    assert_eq!(rig.state(NORTH), ChannelState::Transmitting);
    rig.pass(0.1);
    assert!(rig.state(NORTH) == ChannelState::Idle && rig.refusal(ONE).contains("at most 60 s"));
}

#[test]
fn a_transmission_ends_with_its_link_its_channel_or_its_console() {
    let mut rig = contended();
    rig.with_dispatch(|dispatch, now| dispatch.set_link(now, NORTH, false));
    rig.act(ONE, Press);
    assert_eq!((rig.state(NORTH), rig.refusal(ONE)), (ChannelState::NoLink, "There is no link to north."));
    let mut rig = contended();
    rig.with_dispatch(|dispatch, now| dispatch.set_disabled(now, NORTH, true));
    rig.hear(NORTH, "471233");
    assert_eq!((rig.dispatch.speaker(NORTH), rig.dispatch.hears(ONE)), (None, vec![SOUTH]));
    assert!(rig.dispatch.view(ONE).joined.is_empty());
    let mut rig = contended();
    rig.with_dispatch(|dispatch, now| dispatch.handle_left(now, ONE));
    assert_eq!(rig.state(NORTH), ChannelState::Idle);
}

#[test]
fn a_patch_gives_way_to_subscribers_and_consoles_and_times_out() {
    let mut rig = Rig::new();
    rig.carrier(NORTH, true);
    rig.with_dispatch(|dispatch, now| dispatch.set_patch_talks(now, NORTH, true));
    assert_eq!(rig.dispatch.speaker(NORTH), None);
    rig.carrier(NORTH, false);
    assert_eq!(rig.dispatch.speaker(NORTH), Some(Speaker::Patch));
    rig.open(ONE, "north");
    rig.act(ONE, Press);
    assert_eq!(rig.dispatch.speaker(NORTH), Some(Speaker::Console(ONE)));
    rig.act(ONE, Release);
    assert_eq!(rig.dispatch.speaker(NORTH), Some(Speaker::Patch));
    rig.pass(61.0);
    assert_eq!(rig.dispatch.speaker(NORTH), None);
}

#[test]
fn an_emergency_cuts_off_a_patch() {
    let mut rig = Rig::new();
    rig.with_dispatch(|dispatch, now| dispatch.set_patch_talks(now, NORTH, true));
    rig.hear(NORTH, "471235");
    assert_eq!(rig.dispatch.speaker(NORTH), None);
}

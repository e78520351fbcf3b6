//! Anything, in any order.

use std::collections::BTreeSet;

use serde_json::json;
use tocsin_radio::Action::*;
use tocsin_radio::{ChannelId, ChannelState, Command, ConsoleId, Kind, Speaker};

use crate::rig::*;

fn stir(rig: &mut Rig, random: &mut fastrand::Rng) {
    let (console, channel, number) = (ConsoleId(random.usize(..2)), ChannelId(random.usize(..3)), random.u8(120..126));
    let is_on = random.u8(..4) > 0;
    match random.u8(..20) {
        0 | 1 => rig.hear(channel, &format!("47{number}{}", [3, 3, 5][random.usize(..3)])),
        2 => rig.hear(channel, ["470003", "471116"][random.usize(..2)]),
        3 => rig.carrier(channel, !is_on),
        4 => rig.with_dispatch(|dispatch, now| dispatch.set_link(now, channel, is_on)),
        5 => rig.with_dispatch(|dispatch, now| dispatch.set_disabled(now, channel, !is_on)),
        6 => rig.with_dispatch(|dispatch, now| dispatch.set_patch_talks(now, channel, !is_on)),
        7 => rig.with_dispatch(|dispatch, now| dispatch.handle_left(now, console)),
        8 => rig.choose(console, &number.to_string()),
        9 => rig.open(console, ["north", "south", "depot"][channel.0]),
        10 => rig.act(console, Configure { plan: if is_on { "day" } else { "night" }.into() }),
        11 => rig.act(console, Dismiss { number: number.to_string() }),
        12..17 => {
            rig.act(console, [Press, Press, Release, Answer, Call, Cancel, Fixed { key: 4 }][random.usize(..7)].clone())
        }
        _ => rig.pass([0.1, 1.0, 8.0][random.usize(..3)]),
    }
}

#[test]
fn no_emergency_goes_untaken_and_nobody_transmits_outside_a_session() {
    for seed in 0..20 {
        let (mut rig, mut random) =
            (Rig::with(json!({"max_unanswered": 2}), &["one", "two"]), fastrand::Rng::with_seed(seed));
        let mut open = BTreeSet::new();
        for _ in 0..1000 {
            stir(&mut rig, &mut random);
            for (_, command) in rig.log.drain(..) {
                match command {
                    Command::Called { kind: Kind::Emergency, from, .. } => _ = open.insert(from.unwrap().number),
                    Command::Taken { from, is_emergency: true, .. } => _ = open.remove(&from.number),
                    _ => {}
                }
            }
            let views = [ONE, TWO].map(|console| rig.dispatch.view(console));
            let listed = |number: &String| {
                views.iter().flat_map(|view| &view.unanswered).any(|row| row.emergency && row.party.number == *number)
            };
            assert!(open.iter().all(listed), "seed {seed}: {open:?} in {views:#?}");
            for channel in [NORTH, SOUTH, DEPOT] {
                if let Some(Speaker::Console(console)) = rig.dispatch.speaker(channel) {
                    assert_eq!((views[console.0].mode, rig.state(channel)), ("session", ChannelState::Transmitting));
                }
            }
        }
    }
}

use tocsin_routing::*;

use crate::centre::*;

/// The helpers that a new call is offered to, if each answers as `reply` says.
fn asked(centre: &mut Centre, reply: impl Fn(usize) -> Failure) -> Vec<usize> {
    let (mut helpers, (call, mut commands)) = (Vec::new(), centre.call(0));
    while let [Command::Overflow { helper, .. }] = commands[..] {
        helpers.push(helper.0);
        commands = centre.fail(call, reply(helper.0));
    }
    assert_eq!(commands, [Command::Announce { call, step: 1 }]);
    helpers
}

fn helped_by(weights: &[u32], spread: Spread) -> Centre {
    Centre::new([queue(Need::default(), [centres(weights, spread), Action::Announcement])])
}

#[test]
fn the_steps_are_taken_in_their_order() {
    let role = Action::Role { need: group(FIRE), reserve: 0 };
    let steps = [role, centres(&[1], Spread::Shared), Action::Number, Action::Wait(60 * SECOND), Action::Announcement];
    let mut centre = Centre::new([queue(group(POLICE), steps)]);
    let agent = centre.seat(&[FIRE]);
    let (call, commands) = centre.call(0);
    assert_eq!(commands, [Command::Ring { call, agent, step: Some(0) }]);
    centre.router.handle_answered(0, call);
    let (call, commands) = centre.call(0);
    assert_eq!(commands, [Command::Overflow { call, helper: HelperId(0) }]);
    assert_eq!(centre.fail(call, Failure::Busy), [Command::Dial { call, step: 2 }]);
    assert_eq!(centre.pass(30), [Command::Cancel { call }, Command::Wait { call }]);
    assert_eq!((centre.pass(59), centre.pass(1)), (vec![], vec![Command::Announce { call, step: 4 }]));
}

#[test]
fn a_waiting_call_asks_the_helpers_again_and_prefers_an_agent_who_has_become_free() {
    let mut centre = Centre::new([queue(Need::default(), [centres(&[1], Spread::Shared), Action::Announcement])]);
    let (call, _) = centre.call_with(0, |arrival| arrival.must_be_answered = true);
    assert_eq!(centre.fail(call, Failure::Busy), [Command::Wait { call }]);
    assert_eq!(centre.pass(10), [Command::Overflow { call, helper: HelperId(0) }]);
    let agent = centre.seat(&[]);
    assert_eq!((centre.commands(), centre.fail(call, Failure::Busy)), (vec![], vec![ring(call, agent)]));
}

#[test]
fn another_role_keeps_its_reserve_and_serves_its_own_calls_first() {
    let role = Action::Role { need: group(FIRE), reserve: 1 };
    let mut centre = Centre::new([queue(group(POLICE), [role]), queue(group(FIRE), [])]);
    centre.seat(&[FIRE]);
    let (call, commands) = centre.call(0);
    assert_eq!(commands, [Command::Wait { call }]);
    let agent = centre.seat(&[FIRE]);
    assert_eq!(centre.commands(), [Command::Ring { call, agent, step: Some(0) }]);

    let role = Action::Role { need: group(FIRE), reserve: 0 };
    let mut centre = Centre::new([queue(group(POLICE), [role]), queue(group(FIRE), [])]);
    let [_, own] = [0, 1].map(|queue| centre.call(queue).0);
    let agent = centre.seat(&[FIRE]);
    assert_eq!(centre.commands(), [ring(own, agent)]);
}

#[test]
fn a_helper_keeps_its_reserve_and_never_passes_a_call_on() {
    let mut police = queue(Need::default(), [centres(&[1], Spread::Shared)]);
    police.reserve = 2;
    let mut centre = Centre::new([police]);
    let agents = [(); 3].map(|()| centre.seat(&[]));
    let (first, commands) = centre.call_with(0, |arrival| arrival.is_overflow = true);
    assert_eq!(commands, [ring(first, agents[0])]);
    let (call, commands) = centre.call_with(0, |arrival| arrival.is_overflow = true);
    assert_eq!(commands, [Command::Refuse { call, is_overloaded: false }]);
    assert_eq!(centre.fail(first, Failure::NoAnswer), [Command::Refuse { call: first, is_overloaded: false }]);
    let (call, commands) = centre.call(0);
    assert_eq!(commands, [ring(call, agents[1])]);
}

#[test]
fn calls_are_shared_by_weight_and_the_share_of_a_dead_helper_goes_to_the_rest() {
    let mut centre = helped_by(&[10, 30, 60], Spread::Proportional);
    let percentages = |centre: &mut Centre| {
        let mut counts = [0.0f64; 3];
        (0..20_000).for_each(|_| asked(centre, |_| Failure::Busy).into_iter().for_each(|one| counts[one] += 0.005));
        counts.map(|count| (count / 5.0).round() * 5.0)
    };
    assert_eq!(percentages(&mut centre), [10.0, 30.0, 60.0]);
    centre.router.set_helper_up(HelperId(2), false);
    assert_eq!(percentages(&mut centre), [25.0, 75.0, 0.0]);
}

#[test]
fn a_chain_passes_on_what_is_refused_and_ends_with_its_last() {
    let mut centre = helped_by(&[1, 1, 1], Spread::Chain);
    let ways: std::collections::BTreeSet<_> = (0..100).map(|_| asked(&mut centre, |_| Failure::Busy)).collect();
    assert_eq!(ways, [vec![0, 1, 2], vec![1, 2], vec![2]].into());
}

#[test]
fn a_shared_centre_that_is_busy_ends_the_step_and_one_that_is_dead_gives_way_to_its_stand_by() {
    let mut centre = helped_by(&[1, 100], Spread::Shared);
    assert_eq!(asked(&mut centre, |_| Failure::Busy), [0]);
    centre.router.set_helper_up(HelperId(0), false);
    assert_eq!(asked(&mut centre, |_| Failure::Busy), [1]);
}

#[test]
fn an_overloaded_helper_is_left_out_for_the_set_time_and_the_call_tries_another() {
    let mut centre = helped_by(&[1, 0], Spread::Proportional);
    let reply = |helper| if helper == 0 { Failure::Unavailable } else { Failure::Busy };
    assert_eq!(asked(&mut centre, reply), [0, 1]);
    centre.pass(29);
    assert_eq!((asked(&mut centre, reply), centre.router.is_excluded(centre.now, HelperId(0))), (vec![1], true));
    centre.pass(1);
    assert_eq!(asked(&mut centre, |_| Failure::Busy), [0]);
}

#[test]
fn surge_mode_follows_the_count_of_calls_or_the_hand() {
    let mut police = queue(Need::default(), [Action::Announcement]);
    police.overflow[0].only_in_surge = true;
    let mut centre = Centre::with([police], |config| config.surge = Some(Surge::new(3, 10 * SECOND, 60 * SECOND)));
    for pause in [4, 4, 4, 1] {
        let (call, commands) = centre.call(0);
        assert_eq!(commands, [Command::Wait { call }]);
        centre.router.handle_abandoned(centre.now, call);
        centre.pass(pause);
    }
    let (call, commands) = centre.call(0);
    assert_eq!(commands, [Command::Surge(true), Command::Announce { call, step: 0 }]);
    centre.seat(&[]);
    let (call, commands) = centre.call_with(0, |arrival| arrival.is_overflow = true);
    assert_eq!(commands, [Command::Refuse { call, is_overloaded: true }]);
    assert_eq!((centre.pass(59), centre.pass(1)), (vec![], vec![Command::Surge(false)]));
    centre.router.set_surge(centre.now, Some(true));
    assert_eq!(centre.pass(1000), [Command::Surge(true)]);
}

#[test]
fn a_step_for_an_unstaffed_queue_is_not_taken_while_its_agents_are_merely_busy() {
    let mut police = queue(Need::default(), [Action::Number]);
    police.overflow[0].only_unstaffed = true;
    let mut centre = Centre::new([police]);
    let agent = centre.seat(&[]);
    centre.router.set_talking(0, agent, true);
    let (call, commands) = centre.call(0);
    assert_eq!(commands, [Command::Wait { call }]);
    centre.router.set_ready(0, agent, false);
    assert_eq!(centre.pass(10), [Command::Dial { call, step: 0 }]);
}

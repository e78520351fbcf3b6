//! Which agent a call gets, and which call an agent gets.

use super::*;

/// One more queue of the police, which its name leads to.
fn queue_at(number: u32, settings: &str) -> String {
    format!(
        "[[routing.queue]]\nname = {number}\ngroups = 'police'\n{settings}\n[[dial]]\nnumber = {number}\nqueue = {number}\n"
    )
}

#[test]
fn each_rule_chooses_its_own_agent() {
    const AGENTS: [&str; 3] = ["jan", "eva", "petr"];
    const RULES: [&str; 5] = ["longest_available", "in_order", "fewest_skills", "fewest_calls", "round_robin"];
    let queues: String =
        RULES.iter().zip(500..).map(|(rule, at)| queue_at(at, &format!("choose = '{rule}'"))).collect();
    let centre = centre("", "", &queues);
    AGENTS.iter().enumerate().for_each(|(phone, agent)| _ = centre.assign(agent, phone, &["police"]));
    let taker = |rule: &str| {
        let number = 500 + RULES.iter().position(|known| *known == rule).unwrap();
        let mut outside = centre.ring(CALLER, &number.to_string());
        let (place, invite) = rung(&centre.phones);
        centre.phones[place].respond(&invite, 200, "", &centre.phones[place].called(&invite).phone.sdp());
        centre.carrier.connect(&mut outside);
        centre.carrier.hang_up(&mut outside);
        centre.when(AGENTS[place], "/state", "ready");
        AGENTS[place]
    };
    assert_eq!(["in_order", "in_order", "longest_available"].map(taker), ["jan", "jan", "eva"]);
    // Jan alone speaks German. At the second and the third of these he has been free longest.
    assert_eq!(["fewest_skills", "fewest_skills", "fewest_calls"].map(taker), ["petr", "eva", "petr"]);
    // A break makes him the one who has been free least long, but it is still his turn.
    ["pause", "ready"].into_iter().for_each(|state| centre.choose_state("jan", state));
    assert_eq!(["round_robin", "round_robin"].map(taker), ["jan", "eva"]);
}

#[test]
fn a_higher_priority_goes_first_until_a_call_that_ages_has_passed_it() {
    let queues = queue_at(500, "ageing_s = 0") + &queue_at(501, "ageing_s = 0\npriority = 1");
    let centre = centre("", "ageing_s = 1", &queues);
    let _waiting = ["500", "501", "112"].map(|line| centre.queue(CALLER, line));
    centre.when_at_least("/queues/3/longest_wait_s", 2);
    let eva = centre.seat("eva", 0);
    for line in ["112", "501", "500"] {
        let (_, mut inside) = eva.pick_up();
        eva.hang_up(&mut inside);
        assert_eq!(centre.record()["line"], line);
    }
}

#[test]
fn a_white_list_chooses_a_group_from_its_first_day_on_and_that_group_s_phones_answer_by_themselves() {
    let centre = centre("", "", "[[routing.group]]\nname = 'guard'\nservice = 'police'\nauto_answer = true");
    let (eva, guard) = (centre.seat("eva", 0), centre.assign("petr", 1, &["fire", "guard"]));
    for (caller, from) in [(CALLER, "2020-01-01"), ("777000111", "2999-01-01")] {
        let entry = json!({"number": caller, "service": "police", "reason": "Witness", "group": "guard", "from": from});
        centre.server.http.post("/v1/lists/white", entry).expect(201);
    }
    let mut outside = centre.ring(CALLER, "112");
    assert_eq!(guard.pick_up().0.header("Answer-Mode"), "Auto");
    centre.carrier.connect(&mut outside);
    centre.carrier.hang_up(&mut outside);
    assert_eq!(centre.record()["group"], "guard");
    centre.when("petr", "/state", "ready");
    centre.ring("777000111", "112");
    assert_eq!(eva.next("INVITE").header("Answer-Mode"), "");
}

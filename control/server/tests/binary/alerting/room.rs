//! Runs for which there are too few timeslots, ports or channels.

use tocsin_testkit::e1::{FarEnd, Side, Wiring};
use tocsin_testkit::process::free_port;

use super::*;

fn once() -> Value {
    json!({"rounds": 1, "attempts": 1})
}

#[test]
fn a_full_e1_line_costs_no_attempt_and_holds_up_nobody_on_another_trunk() {
    let far = FarEnd::wired(Wiring { cesopsn: Some(vec![3, 16]), ..Wiring::new(Side::Network) });
    let site =
        site(&format!("{}[[dial]]\nnumber = '7...'\ntrunk = 'pri'\n[alerting]\nchannels = 2", far.config("pri")));
    wait_for("the line", || (site.server.http.get("/v1/e1").body["lines"][0]["up"] == true).then_some(()));
    site.put("schemes/fire", scheme(&["701", "702", "601"], once()));
    let id = site.start(json!({"name": "fire"}));
    let first = far.offered();
    site.carrier.respond(&site.invite("601"), 486, "", "");
    far.clear(&first, 17);
    let second = far.offered();
    far.clear(&second, 17);
    assert_eq!([first.called, second.called], ["701", "702"]);
    assert_eq!(site.outcomes(&id), ["exhausted: busy"; 3]);
    assert_eq!(site.run(&id)["recipients"][1]["calls"], 1);
}

#[test]
fn a_lack_of_ports_costs_no_attempt_even_in_a_drain() {
    for is_draining in [false, true] {
        let (first, numbers) = (free_port(), ["601", "602", "603"]);
        let site = site_on(launcher().args(["--rtp-ports", &format!("{first}-{}", first + 3)]), "");
        site.put("schemes/fire", scheme(&numbers, once()));
        if is_draining {
            site.server.http.post("/v1/drain", json!({})).expect(200);
        }
        let id = site.start(json!({"name": "fire"}));
        wait_for("a refusal", || site.alarms("overload").pop());
        assert_eq!(Vec::from_iter(site.refuse_all(&id)), numbers);
        assert_eq!(site.outcomes(&id), ["exhausted: busy"; 3]);
    }
}

#[test]
fn a_call_that_still_rings_gives_its_channel_to_a_conference_and_is_made_again() {
    let site = site("[alerting]\nchannels = 1");
    site.put("schemes/fire", scheme(&["601"], once()));
    site.put("conferences/staff", scheme(&["602"], once()));
    let id = site.start(json!({"name": "fire"}));
    let ringing = site.invite("601");
    site.carrier.respond(&ringing, 180, "", "");
    site.start(json!({"kind": "conference", "name": "staff"}));
    site.carrier.respond(&site.carrier.next("CANCEL"), 200, "", "");
    site.carrier.respond(&ringing, 487, "", "");
    site.carrier.respond(&site.invite("602"), 486, "", "");
    assert!(site.refuse_all(&id).contains("601"));
    assert_eq!(site.outcomes(&id), ["exhausted: busy"]);
}

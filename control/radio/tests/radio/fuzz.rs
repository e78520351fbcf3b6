//! Fuzz target: a call plan, and the codes and console messages that then come.

use serde_json::json;
use tocsin_fuzz::{join, parts, target};
use tocsin_radio::{Action, Air, Dispatch, Draft, SECOND};

use crate::rig::{NORTH, ONE, Rig};

#[test]
fn a_plan_is_checked_and_worked_by() {
    target(|fuzzer| {
        let draft = json!({
            "digits": 3, "ring_s": 30, "session_s": 10, "max_unanswered": 2,
            "receive": {"individual": "47ККК3X XXX", "group": 470003, "emergency": "47KKK5"},
            "send": {"call": "48KKK8-123", "acknowledgement": "49KKK8"},
            "subscribers": [{"number": 123, "name": "Bus", "direction": 1}],
            "fixed": [{"key": 4, "name": "Repeater", "code": "6655673", "channels": ["north"]}],
        });
        let later = [r#"{"do":"choose","number":"123"}"#, r#"{"do":"call"}"#, "471245", r#"{"do":"fixed","key":4}"#];
        fuzzer.cases(100).run([join([&draft.to_string()[..]].into_iter().chain(later))], |input| {
            let (parts, air) = (parts(input), [Air::new("north", "0123456789GBCDF".chars())]);
            let Ok(Ok(plan)) = serde_json::from_slice::<Draft>(parts[0]).map(|draft| draft.check(&air)) else {
                return false;
            };
            let mut rig = Rig::new();
            rig.dispatch = Dispatch::new(["north".to_owned()], vec![plan], 60 * SECOND);
            rig.dispatch.add_console("one".into(), vec![0]);
            rig.dispatch.set_link(rig.now, NORTH, true);
            for part in &parts[1..] {
                match serde_json::from_slice::<Action>(part) {
                    Ok(action) => rig.act(ONE, action),
                    Err(_) => rig.hear(NORTH, &String::from_utf8_lossy(part)),
                }
                rig.pass(1.5);
                rig.shows(ONE);
            }
            true
        });
    });
}

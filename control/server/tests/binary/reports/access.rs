//! Who sees what in a report.

use serde_json::{Value, json};

use super::{DAY, SECRET, pick, report, with_the_day};
use crate::launcher;
use crate::pages::{entries, token};

#[test]
fn scopes_masks_and_white_lists_hold_in_sums_and_lists_and_all_is_logged() {
    let server = with_the_day(launcher()).start();
    let analyst = |words: &str| token(&server, &format!("{words} --role analyst"));
    let (fire, police) = (analyst("fire --service fire"), analyst("police --service police"));
    let (south, all, own) =
        (analyst("south --region south"), analyst("all"), analyst("anna --own-calls-hours 2000000"));
    let sums = |client| pick(client, "", &["calls_in", "white_listed"])[0].take();
    assert_eq!(
        [&fire, &police, &south, &all, &own].map(sums),
        [json!([6, 0]), json!([1, 1]), json!([1, null]), json!([7, null]), json!([2, null])]
    );
    assert_eq!(pick(&fire, "service=police", &["calls_in"]), json!([[0]]));
    assert_eq!(pick(&analyst("petr --own-calls-hours 8"), "", &["taken"]), json!([[0]]));
    assert_eq!(pick(&police, "report=agents&by=agent", &["agent"]), json!([["petr"]]));
    assert_eq!(pick(&south, "report=agents&by=agent", &["agent"]), json!([]));
    assert_eq!(all.get(&format!("/v1/reports?{DAY}&format=svg&plot=white_listed")).status, 400);

    for path in ["/v1/reports?format=json", "/v1/reports?format=csv", "/v1/reports?format=xml", "/reports?figures=all"]
    {
        let list = police.get(&format!("{path}&report=calls&{DAY}")).text();
        assert!(list.contains("800123") && !list.contains(&SECRET[1..]) && !list.contains("plain"), "{list}");
    }
    let list = report(&all, "report=calls").to_string();
    assert!(["white", "masked", "call_id"].iter().all(|telling| !list.contains(telling)), "{list}");
    assert_eq!(pick(&police, "report=calls&caller=999888", &["id"]), json!([]));
    assert_eq!(pick(&police, "caller=999888", &["calls_in"]), json!([[0]]));
    assert_eq!(pick(&analyst("chief --unmask"), "report=calls&caller=999888", &["caller"]), json!([[SECRET]]));

    let exports = entries(&server, "who=police&action=export");
    assert!(exports.len() == 2 && exports[0]["detail"].as_str().unwrap().contains("report \"calls\""), "{exports:?}");
    let log = token(&server, "audit --role auditor").get("/v1/audit?who=chief").expect(200);
    assert!(log["entries"][0]["subject"] == "report" && !log.to_string().contains("999888"), "{log}");
}

#[test]
fn a_saved_report_is_for_all_within_their_scopes_and_only_its_owner_changes_it() {
    let server = with_the_day(launcher()).start();
    let (anna, petr) = (token(&server, "anna --role analyst"), token(&server, "petr --role analyst --service police"));
    let path = "/v1/reports/saved/Linky%20%C4%8D.%201";
    let save =
        |client: &tocsin_testkit::Http, design: Value| client.send("PUT", path, Some(design.to_string().as_bytes()));
    save(&anna, json!({"by": "moon"})).expect(400);
    save(&anna, json!({"caller": "601"})).expect(400);
    save(&anna, json!({"range": "yesterday", "by": "line", "figures": "calls_in,white_listed"})).expect(200);
    save(&petr, json!({})).expect(409);
    petr.delete(path).expect(409);

    let saved = "saved=Linky+%C4%8D.+1";
    assert_eq!(
        pick(&anna, saved, &["line", "calls_in", "taken"]),
        json!([["112", 5, null], ["150", 1, null], ["158", 1, null]])
    );
    assert_eq!(pick(&petr, &format!("{saved}&line=158,150"), &["line", "white_listed"]), json!([["158", 1]]));
    assert_eq!(petr.get("/v1/reports/saved").expect(200)["reports"][0]["owner"], "anna");
    server.http.delete(path).expect(204);
    anna.get(&format!("/v1/reports?{saved}")).expect(404);
    assert_eq!(entries(&server, "action=change&subject=saved+report+Linky+%C4%8D.+1").len(), 2);
}

//! Records: where values come from, what is refused, and what each recipient hears.

use serde_json::{Value, json};
use tocsin_alerting::model::AlertKind;
use tocsin_alerting::speech::Language;
use tocsin_alerting::*;

use crate::rig::{rig, scheme};

#[test]
fn a_value_comes_from_the_recipient_the_scheme_the_template_and_then_the_default() {
    let mut rig = rig(9);
    let mut record = scheme(&["1", "2"], json!({"ring_s": 20, "rounds": 9}));
    record["recipients"][0]["parameters"] = json!({"ring_s": "10", "rounds": 5});
    rig.put(Kind::Schemes, "s", record);
    let template = json!({"parameters": {"ring_s": 5, "rounds": 2, "round_pause_s": 100}, "locked": ["rounds"]});
    rig.put(Kind::Templates, "strict", template);
    rig.put(Kind::Tenants, "t", json!({"template": "strict"}));
    rig.start(AlertKind::Scheme, "s");
    rig.wait(1000);
    assert_eq!(rig.dialled, ["1@0", "2@0", "1@110", "2@120"]);
    assert_eq!(rig.centre.catalog().get("t", Kind::Schemes, "s").unwrap()["parameters"], json!({"ring_s": 20}));
    rig.refuses(Kind::Schemes, "s", scheme(&[], json!({"rounds": 3})), "rounds is fixed");
    rig.put(Kind::Templates, "strict", json!({"parameters": {"by_phone": false}, "hidden": ["by_phone"]}));
    rig.refuses(Kind::Schemes, "s", scheme(&[], json!({"ring_s": 3})), "ring_s is fixed");
}

#[test]
fn a_subscribers_phones_are_tried_in_the_order_of_their_types() {
    let mut rig = rig(9);
    let phones =
        [("home", 1), ("mobile", 2), ("mobile", 3), ("work", 4)].map(|it| json!({"type": it.0, "number": it.1}));
    rig.put(Kind::Subscribers, "eva", json!({"phones": phones, "groups": ["all"]}));
    rig.put(Kind::Subscribers, "ivo", json!({"phones": phones, "groups": ["all"]}));
    let recipients = json!([{"group": "all"}, {"subscriber": "eva", "phone_order": ["mobile"]}]);
    let order = ["work", "mobile:first"];
    rig.put(Kind::Schemes, "s", json!({"message": [{"value": "x"}], "recipients": recipients, "phone_order": order}));
    rig.start(AlertKind::Scheme, "s");
    let people: Vec<_> =
        rig.run().plan().people.iter().map(|one| format!("{} {}", one.name, one.phones.join(" "))).collect();
    assert_eq!(people, ["ivo 4 2", "eva 2 3"]);
}

#[test]
fn each_hears_the_message_in_their_language_with_their_own_values() {
    let mut rig = rig(9);
    let message = json!([
        {"kind": "file", "value": "gong.wav"},
        {"value": "You owe"},
        {"value": "Долг", "language": "ru"},
        {"kind": "cardinal", "value": 1, "unit": "ruble"},
    ]);
    let one =
        |language: &str, values: Value| json!({"name": "x", "phones": ["1"], "language": language, "values": values});
    let recipients = [one("ru", json!(["other.wav", "", "22"])), one("de", json!([]))];
    rig.put(Kind::Schemes, "s", json!({"message": message, "recipients": recipients}));
    rig.start(AlertKind::Scheme, "s");
    let plan = rig.run().plan().clone();
    assert_eq!([plan.written(0), plan.written(1)], ["Долг двадцать два рубля", "You owe one ruble"]);
    assert_eq!(plan.heard(0)[0], Clip::File("gong.wav".into()));
    assert_eq!(plan.heard(0).last(), Some(&Clip::Word(Language::Ru, "рубля".into())));
    let wrong = json!({"message": message, "recipients": [one("en", json!(["", "", "many"]))]});
    rig.refuses(Kind::Schemes, "s", wrong, "\"many\" is not a number");
}

#[test]
fn what_would_fail_during_an_alarm_is_refused_when_it_is_saved() {
    let mut rig = rig(9);
    let types = json!([{"name": "mobile", "unique": "system"}]);
    let eva = json!({"pin": "4711", "groups": ["crew"], "phones": [{"type": "mobile", "number": "1"}]});
    rig.put(Kind::Tenants, "t", json!({"phone_types": types}));
    rig.put(Kind::Subscribers, "eva", eva.clone());
    rig.put(Kind::Schemes, "s", json!({"code": 7, "message": [{"value": "x"}], "recipients": [{"group": "crew"}]}));
    rig.put(Kind::Triggers, "p", json!({"start": "s", "from": "1", "called": "2"}));
    rig.refuses(Kind::Subscribers, "eva", Value::Null, "which has no members");
    rig.refuses(Kind::Schemes, "s", Value::Null, "the trigger \"p\" names the scheme");
    rig.refuses(Kind::Subscribers, "ivo", json!({"pin": "4711"}), "the same PIN");
    rig.refuses(Kind::Subscribers, "ivo", json!({"phones": [{"type": "fax", "number": 2}]}), "no phone type");
    rig.refuses(Kind::Subscribers, "ivo", json!({"email": "a@b>\r\nBcc: c@d"}), "not an e-mail address");
    rig.refuses(Kind::Schemes, "u", scheme(&["2"], json!({})), "the same code");
    rig.refuses(Kind::Schemes, "u", json!({}), "needs a message");
    rig.refuses(Kind::Schemes, "s", scheme(&["2"], json!({"ring_s": 0})), "from 1 to 280");
    for host in ["a>;tag=1", "a b", "[zz]", "a:99999", "a..b"] {
        rig.refuses(Kind::Schemes, "s", scheme(&["2"], json!({"caller_host": host})), "it takes a host");
    }
    rig.put(Kind::Schemes, "s", scheme(&["2"], json!({"caller_host": "[2001:db8::1]:5060"})));
    rig.put(Kind::Tenants, "other", json!({"phone_types": types}));
    rig.editor.tenant = "other".into();
    rig.refuses(Kind::Subscribers, "eva", eva, "the number 1 is taken");
    rig.put(Kind::Schemes, "s", scheme(&["2"], json!({})));
    rig.refuses(Kind::Triggers, "q", json!({"start": "s", "from": "1", "called": "2"}), "is taken");
    rig.editor.standing = Standing::Admin;
    rig.refuses(Kind::Tenants, "other", json!({}), "only the operator");
}

#[test]
fn a_record_that_is_renamed_is_renamed_wherever_it_is_named() {
    let mut rig = rig(9);
    rig.put(Kind::Templates, "p", json!({}));
    rig.put(Kind::Tenants, "t", json!({"template": "p"}));
    rig.put(Kind::Subscribers, "eva", json!({}));
    let record = json!({"message": [{"value": "x"}], "recipients": [{"subscriber": "eva"}], "may_watch": ["eva"]});
    ["s", "taken"].into_iter().for_each(|name| rig.put(Kind::Schemes, name, record.clone()));
    rig.put(Kind::Conferences, "s", record);
    rig.put(Kind::Scenarios, "e", json!({"steps": [{"scheme": "s"}], "may_start": ["eva"]}));
    rig.put(Kind::Schedules, "d", json!({"start": "s", "at": "2026-03-02"}));
    rig.put(Kind::Triggers, "g", json!({"kind": "conference", "start": "s", "from": 1, "called": 2}));
    let list = lists::Layout::default().read(&[(1, vec!["a".into(), "1".into()])]).unwrap();
    let mut catalog = rig.centre.catalog().with_list(&rig.editor, "s", list).unwrap();
    assert!(catalog.renamed(&rig.editor, Kind::Schemes, "s", "taken").is_err());
    for (kind, old, new) in
        [(Kind::Subscribers, "eva", "Eva N"), (Kind::Schemes, "s", "Fire"), (Kind::Templates, "p", "q")]
    {
        let record = catalog.get("t", kind, old).ok();
        catalog = catalog.renamed(&rig.editor, kind, old, new).unwrap().with(&rig.editor, kind, new, record).unwrap();
    }
    let tenant = catalog.tenant("t").unwrap();
    assert_eq!([&tenant.schedules["d"].start, &tenant.triggers["g"].start, &tenant.terms.template], ["Fire", "s", "q"]);
    assert!(tenant.lists["Fire"].len() == 1 && tenant.scenarios["e"].may_start == ["Eva N"]);
}

#[test]
fn a_list_is_taken_whole_or_refused_with_its_lines() {
    let read = |rows: &[&str]| {
        let rows: Vec<_> = (1..).zip(rows.iter().map(|row| row.split('\t').map(String::from).collect())).collect();
        lists::Layout::default().read(&rows)
    };
    let list = read(&["Иван\t600, +49 (0) 241-12,ivan@10.0.0.1,400.0\t,33,,01.01.2000 12:01:01"]).unwrap();
    assert_eq!(list[0].phones, ["600", "+4924112", "ivan@10.0.0.1", "400"]);
    assert_eq!(list[0].values, ["", "33", "", "01.01.2000 12:01:01"]);
    let why = read(&["a\t1", "b 2", "c\t4.2E+11", "d\t600/603", "\t5"]).unwrap_err();
    assert_eq!(why.lines().map(|line| &line[..7]).collect::<Vec<_>>(), ["line 2:", "line 3:", "line 4:", "line 5:"]);
}

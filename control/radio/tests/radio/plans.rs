//! Templates, and the check of a plan.

use serde_json::json;
use tocsin_radio::{Template, TemplateError};

use crate::rig::*;

fn template(text: &str) -> Template {
    text.parse().unwrap()
}

#[test]
fn unused_places_go_and_cyrillic_letters_count_as_latin() {
    assert_eq!(template("1234XXX 111XXXX 22XXXXX").to_string(), "1234 111 22");
    assert_eq!(template("123КкKХ\u{a0}ХХХХХХХ xxxxxxx").to_string(), "123KKK");
    assert_eq!(template("1В2С3-4КК").fill("56").unwrap(), "1B2C3 456");
    assert_eq!(template("48KKK8").fill("12"), None);
}

#[test]
fn what_is_no_template_says_why() {
    let errors = ["XXX", "47Ж113", "1 2 3 4", "12345678", "KKK KK"].map(|text| text.parse::<Template>().unwrap_err());
    let long = TemplateError::LongGroup("12345678".into());
    use TemplateError::*;
    assert_eq!(errors, [Empty, Symbol('Ж'), Groups(4), long, Digits(5)]);
}

#[test]
fn groups_match_with_or_without_a_break_but_never_across_one() {
    let long = template("1234 5KK 678");
    assert_eq!(
        [long.read(&["1234", "590", "678"]), long.read(&["1234590678"])],
        [Some("90".into()), Some("90".into())]
    );
    for parts in [&["123", "4590", "678"][..], &["1234", "590"], &["1234", "5G0", "678"], &["1234", "590", "6789"]] {
        assert_eq!(long.read(parts), None, "{parts:?}");
    }
}

#[test]
fn a_fixed_template_wins_over_a_masked_one_and_a_long_one_over_its_end() {
    let all = ["47KKK3", "470003", "55555 47KKK3"].map(template);
    assert_eq!(Template::best(&all, &["471233"]), Some((0, "123".into())));
    assert_eq!(Template::best(&all, &["470003"]), Some((1, String::new())));
    assert_eq!(Template::best(&all, &["99999", "55555", "471233"]), Some((2, "123".into())));
    assert_eq!(Template::best(&all, &["471233", "55555"]), None);
}

#[test]
fn a_call_of_two_groups_is_heard_only_if_they_come_together() {
    let mut rig = Rig::with(json!({"receive": {"individual": "12345 6KKK"}}), &["one"]);
    rig.hear(NORTH, "12345");
    rig.pass(2.0);
    rig.hear(NORTH, "6123");
    assert_eq!(rig.shows(ONE), "idle |");
    rig.hear(NORTH, "12345");
    rig.pass(0.6);
    rig.hear(NORTH, "6123");
    assert_eq!(rig.shows(ONE), "ringing 123 Bus |");
}

#[test]
fn the_check_reports_every_error_at_once() {
    let errors = plan(json!({
        "channels": ["north", "west", "south"],
        "session_s": 0,
        "receive": {
            "individual": ["47KKK3", "4KKK33", "12KK4"],
            "group": ["470003", "88KKK", "12 34567"],
            "emergency": ["47Z115", "470003 11111"],
            "acknowledgement": "47?",
        },
        "send": {"call": ["1", "2"], "acknowledgement": "47KKK3"},
        "fixed": [{"key": 10, "name": "a", "code": "123"}, {"key": 1, "name": "", "code": "1KKK", "channels": "depot"},
            {"key": 1, "name": "c", "code": "123"}],
        "subscribers": [{"number": 0, "name": "a"}, {"number": 1234, "name": "b"}, {"number": 5, "name": "c", "direction": 4},
            {"number": "005", "name": "d", "direction": 1, "channels": "north"}],
    }))
    .unwrap_err();
    for expected in [
        "channels: \"west\" is not among",
        "session_s: it is 0",
        "47KKK3: some calls fit both this and receive.individual 4KKK33",
        "\"12KK4\": it has 2 address digits",
        "88KKK has an address",
        "12 34567 has a group of under 3",
        "north has no tone for Z",
        "470003: it would be heard at the start of receive.emergency",
        "'?' is no symbol",
        "send.call: it takes one",
        "would be answered forever",
        "fixed call 10: the keys are",
        "fixed call 1: a name has",
        "fixed call 1: \"depot\" is not among",
        "fixed call 1: it has an address",
        "fixed call 1: two calls",
        "subscriber 1: receive.individual of subscriber 000 is 470003, which receive.group takes",
        "subscriber 2: \"1234\" is no number",
        "subscriber 3: the direction is \"4\", and with the plan's channels can be 1 to 3",
        "subscriber 4: give channels or a direction",
        "subscriber 4: \"c\" has the number 005",
    ] {
        assert!(errors.iter().any(|error| error.contains(expected)), "{expected} is not in {errors:#?}");
    }
}

//! Config files as people write and save them.

use super::{json_lines, said};
use crate::launcher;

#[test]
fn an_error_names_its_line_and_the_likely_key_and_shows_no_password() {
    let launcher = launcher();
    let path = launcher.path("tocsin.toml");
    let phone = "[sip]\nlisten = '127.0.0.1:0'\n[[sip.phone]]\nnumber = 201\n";
    for (text, words) in [
        ("[media]\n\ntimeout = 5", "line 3: there is no key media.timeout; did you mean `timeout_s`?"),
        ("[media]\nMax-Calls = 5", "line 2: there is no key media.Max-Calls; did you mean `max_calls`?"),
        ("\n[medai]", "line 2: there is no key medai; did you mean `media`?"),
        (
            "[http]\nmirror = '/srv/b'",
            "line 2: there is no key http.mirror; did you mean `mirror` above the first table?",
        ),
        ("ng_allow = []", "did you mean `allow` under [ng]?"),
        ("[ng]\nzzz = 1", "the keys here are listen, allow, dtmf_to"),
        (
            "[routing.centres.brno]\nwieght = 1",
            "line 2: there is no key routing.centres.brno.wieght; did you mean `weight`?",
        ),
        (
            "[[routing.queue]]\nname = 'a'\noverflow = [\n{ wait = 1 }]",
            "line 4: there is no key routing.queue.overflow.wait;",
        ),
        ("[dial]\nnumber = 112", "line 1: write [[dial]]"),
        ("[[http]]\nlisten = '127.0.0.1:1'", "line 1: write [http]"),
        ("[media]\ndscp = '46'", "line 2: media.dscp: found string \"46\", expected a whole number up to 255"),
        ("[media]\nports = 10000-30000", "put text, addresses and ranges in quotes"),
        ("\nnode = “a”", "straight quotes"),
        ("node\u{a0}= 'a'", "cannot be seen"),
        ("node: a", "write KEY = VALUE"),
        ("node = 'a'\n\nnode = 'b'", "line 3: duplicate key"),
        ("[sip]\n\ndscp = 64", "line 3: sip.dscp is 64"),
        ("[tones]\nfive_tone = [\n'ccir',\n'zvei9']", "line 4: tones.five_tone names \"zvei9\""),
        ("[[dial]]\nnumber = 1\nconference = 'a'\n[[dial]]\nnumber = 2\nphone = 9", "line 4: [[dial]] rule 2"),
        (
            "[[routing.queue]]\nname = 'a'\n[[routing.queue]]\nname = 'b'\ngroups = 'c'",
            "line 4: [[routing.queue]] \"b\"",
        ),
        ("[[sip.trunk]]\nname = 'a'", "line 1: sip.trunk: it needs the key `address`"),
        (phone, "line 4: the phone 201"),
        (&format!("{phone}password = 'a'\n[[sip.phone]]\nnumber = '201'"), "lines 4 and 7: two phones"),
        (&format!("{phone}password = 97531"), "line 5: sip.phone.password must be text in quotes"),
        (&format!("{phone}password = \"97531"), "line 5: "),
        (&format!("{phone}pasword = '97531'"), "did you mean `password`?"),
    ] {
        std::fs::write(&path, text).unwrap();
        let message =
            said(launcher.cli(["doctor".as_ref(), "--json".as_ref(), "--config".as_ref(), path.as_os_str()]), 1);
        let finding: serde_json::Value = serde_json::from_str(message.lines().next().unwrap()).unwrap();
        let whole = format!("{}; {}", finding["message"].as_str().unwrap(), finding["fix"].as_str().unwrap());
        assert!(whole.contains(words) && !message.contains("97531"), "{text}\n{whole}");
    }
}

#[test]
fn a_file_that_windows_saved_is_read_and_a_legacy_code_page_is_refused() {
    let (launcher, text) = (launcher(), "# Zkouška\r\n[access.roles.\"směna\"]\r\nrights = ['listen']\r\n");
    let path = launcher.path("tocsin.toml");
    let utf16 =
        |order: fn(u16) -> [u8; 2]| format!("\u{feff}{text}").encode_utf16().flat_map(order).collect::<Vec<_>>();
    let roles = |bytes: &[u8]| {
        std::fs::write(&path, bytes).unwrap();
        launcher.cli(["users", "roles", "--json", "--config", path.to_str().unwrap()])
    };
    let marked = format!("\u{feff}\u{feff}{text}\u{1a}");
    for bytes in [marked.into(), text.replace('\n', "").into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
        let output = roles(&bytes);
        assert!(json_lines(&output).iter().any(|role| role.to_string().contains("\"směna\"")), "{output:?}");
    }
    assert!(said(roles(&encoding_rs::WINDOWS_1250.encode(text).0), 1).contains("line 1 is not UTF-8"));
}

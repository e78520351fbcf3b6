//! `tocsin say`, `tocsin alerts check-list`, and what `tocsin serve` refuses.

use encoding_rs::{WINDOWS_1250, WINDOWS_1251, WINDOWS_1252};

use super::*;

/// What it prints, or what it fails with.
pub(super) fn tocsin(args: &[&str]) -> Result<String, String> {
    let output = std::process::Command::new(env!("CARGO_BIN_EXE_tocsin")).args(args).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

fn check_list(bytes: &[u8]) -> Result<String, String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    tocsin(&["alerts", "check-list", file.path().to_str().unwrap(), "--json"])
}

#[test]
fn a_number_is_said_as_text_and_as_sound() {
    let folder = tempfile::tempdir().unwrap();
    let (words, file) = (
        ["say", "--lang", "ru", "--cardinal", "12", "--case", "dative", "--unit", "ruble"],
        folder.path().join("n.wav"),
    );
    assert_eq!(tocsin(&[&words[..], &["--text"]].concat()).unwrap(), "двенадцати рублям\n");
    tocsin(&[&words[..], &["-o", file.to_str().unwrap()]].concat()).unwrap();
    let (rate, channels) = audio::read_wav(&file);
    assert!(rate == 8000 && channels[0].len() > 4000 && channels[0].iter().any(|sample| *sample > 2000));
    for (words, said) in [
        ("cs --cardinal 22 --case locative --unit hour", "dvaceti dvou hodinách"),
        ("de --ordinal 3 --case dative --unit day --article none", "drittem Tag"),
        ("fr --date 01.08.2026 --mask wdM", "samedi premier août"),
        ("it --spell b-2", "B trattino due"),
    ] {
        let args: Vec<_> = ["say", "--lang"].into_iter().chain(words.split(' ')).collect();
        assert_eq!(tocsin(&args).unwrap().trim_end(), said);
    }
    assert!(tocsin(&["say", "--ordinal", "1.5"]).unwrap_err().contains("no ordinal"));
}

#[test]
fn a_list_reads_alike_however_it_was_saved() {
    let names =
        [(WINDOWS_1251, "Василий Петрович"), (WINDOWS_1250, "Jiří Růžička z Třebíče"), (WINDOWS_1252, "Jürgen Weiß")];
    for (page, name) in names {
        let clean = check_list(format!("{name}\t600,+420603\t,33\nBo\t400\n").as_bytes()).unwrap();
        let first: Value = serde_json::from_str(clean.lines().next().unwrap()).unwrap();
        assert_eq!(first, json!({"name": name, "phones": ["600", "+420603"], "values": ["", "33"]}));
        let abn = format!("\r\n{name}\t(6) 00, +420 6-03\t,33,\r\t\t\rBo\t400\t");
        let csv =
            format!("Call list;;;;\n\nName;Phone 1;Mobile;Value 1;Value 2\n{name};600;'+420603;;33\n;;;;\nBo;400;;;\n");
        let quoted = format!("\u{feff}name,phones,values\r\n{name},\"600,+420603\",\",33\"\r\nBo,400,\r\n");
        let wide: Vec<u8> = format!("\u{feff}{abn}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [&page.encode(&abn).0[..], &page.encode(&csv).0[..], quoted.as_bytes(), &wide[..]] {
            assert_eq!(check_list(bytes).as_ref(), Ok(&clean));
        }
    }
    let faults = [
        ("a\t1\n\nb 2\n", "line 3: \"b 2\" has no phone"),
        ("name;phone\na;1\nb;\n", "line 3: \"b\" has no phone"),
        ("name,phone\na,600,603\n", "line 2: \"603\" is in a column too many"),
        ("a,600,603\n", "line 1: \"603\" may be a phone or a value"),
        ("a;600;603\n", "line 1: \"603\" may be a phone or a value"),
        ("who,phone,email\na,600,a@b\n", "the titles in line 1 have no column for the name"),
        ("a\u{1b}[0m\t600\n", "has a control character"),
        ("a;600\nname;phone\nb;601\n", "line 1 has a number"),
    ];
    faults.into_iter().for_each(|(file, why)| assert!(check_list(file.as_bytes()).unwrap_err().contains(why), "{why}"));
}

#[test]
fn a_key_for_sms_that_is_too_short_stops_the_start_with_a_message() {
    let launcher = launcher().config("[alerting]\nsms_key = { file = 'sms-key' }");
    std::fs::write(launcher.path("sms-key"), "short").unwrap();
    let refused = launcher.serve().output().unwrap();
    let message = String::from_utf8_lossy(&refused.stderr);
    assert!(message.contains("alerting.sms_key") && !message.contains("panicked"), "{message}");
}

//! `tocsin radio check`, directories, and templates in `tocsin tones decode`.

use std::process::{Command, Output};

use tocsin_testkit::Launcher;
use tocsin_testkit::audio::write_wav;

use super::*;

fn lines(output: &Output) -> Vec<Value> {
    String::from_utf8_lossy(&output.stdout).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn check(launcher: &Launcher) -> Output {
    launcher.cli(["radio", "check", "--json", "--config", launcher.path("tocsin.toml").to_str().unwrap()])
}

#[test]
fn the_check_and_the_server_name_every_error() {
    let launcher = launcher().config(
        "[[radio.channel]]\nname = 'north'\nlisten = '127.0.0.1:6000'\nsystem = 'zvei9'\n\
         [[radio.channel]]\nname = 'North'\nlisten = '127.0.0.1:6001'\npeer = '127.0.0.1:7000'\nserial.baud = 7\n\
         [[radio.channel]]\nname = 'slot'\nkind = 'e1'\nline = 'pri9'\ntimeslot = 3\n\
         [[radio.plan]]\ndirectory = 'fleet.csv'\nreceive.individual = '47KK3'\nsend.call = '48ЖKKK'\n\
         [[radio.plan]]\nname = 'night'\ndirectory = 'missing.csv'\n\
         [[radio.console]]\nname = 'desk 1'\nplans = ['day']",
    );
    std::fs::write(launcher.path("fleet.csv"), "number,name,channels\n123,Bus,west\n12x,Van\n123,Twin\n").unwrap();
    let (checked, served) = (check(&launcher), launcher.serve().output().unwrap());
    let errors: Vec<String> = lines(&checked).iter().map(|line| line["error"].as_str().unwrap().to_owned()).collect();
    let expected = [
        "two channels are named",
        "\"desk 1\" cannot name a console",
        "give listen and peer",
        "no tone system \"zvei9\"",
        "300 to 115200 baud",
        "its port or the next is also \"north\"'s",
        "no [[e1.line]] named \"pri9\"",
        "there is no plan \"day\"",
        "it has 2 address digits",
        "'Ж' is no symbol",
        "fleet.csv, line 2: \"west\" is not among",
        "fleet.csv, line 3: \"12x\" is no number",
        "fleet.csv, line 4: \"Bus\" has the number 123",
        "missing.csv: cannot read",
    ];
    assert_eq!(
        (errors.len(), checked.status.code(), served.status.code()),
        (expected.len(), Some(1), Some(1)),
        "{errors:#?}"
    );
    for (error, expected) in errors.iter().zip(expected) {
        assert!(error.contains(expected) && String::from_utf8_lossy(&served.stderr).contains(error), "{error}");
    }
}

#[test]
fn a_directory_is_read_as_a_spreadsheet_saves_it_and_again_on_a_reload() {
    let stations = [(); 2].map(|()| Station::default());
    let channels = stations[0].config("north") + &stations[1].config("south");
    let launcher = launcher().config(&format!("{channels}[[radio.plan]]\ndirectory = 'fleet.csv'"));
    let sheet =
        "База абонентов;;\r\nНомер;Направление;Наименование\r\n123;1;Автобус Вахтовый\r\n7,0;3;Дежурка <04-45>\r\n";
    std::fs::write(launcher.path("fleet.csv"), encoding_rs::WINDOWS_1251.encode(sheet).0).unwrap();
    let subscribers = lines(&check(&launcher)).into_iter().map(|it| json!([it["number"], it["name"], it["channels"]]));
    let expected =
        [json!(["007", "Дежурка <04-45>", ["north", "south"]]), json!(["123", "Автобус Вахтовый", ["north"]])];
    assert_eq!(subscribers.collect::<Vec<_>>(), expected);

    let server = launcher.start();
    let console = Console::sit(&server.http, "console");
    std::fs::write(launcher.path("fleet.csv"), "number,name\n1234,Too long\n").unwrap();
    assert!(server.http.post("/v1/reload", json!({})).body["detail"].to_string().contains("fleet.csv, line 2"));
    std::fs::write(launcher.path("fleet.csv"), "number,name\n200,New van\n").unwrap();
    server.http.post("/v1/reload", json!({})).expect(200);
    console.wait_to_be_told("New van");
    let (metrics, manual) = (server.http.get("/metrics").text(), include_str!("../../../../../docs/monitoring.md"));
    for name in metrics.lines().filter_map(|line| line.strip_prefix("# TYPE tocsin_radio")?.split(' ').next()) {
        assert!(manual.contains(&format!("`radio{name}`")), "add radio{name} to docs/monitoring.md");
    }
}

#[test]
fn decode_takes_the_templates_of_a_plan() {
    let (folder, pause) = (tempfile::tempdir().unwrap(), silence(1200));
    let calls = ["471233", "470003", "1234 5678"].map(|code| [five_tone("zvei1", code), pause.clone()].concat());
    write_wav(&folder.path().join("air.wav"), 8000, &decode(&calls.concat()));
    let mut command = Command::new(env!("CARGO_BIN_EXE_tocsin"));
    command.current_dir(&folder).args("tones decode air.wav --system zvei1 --json".split(' '));
    command
        .args(["47ККК3Х ХХХХХХХ", "470003X", "1234XXX 5kkkXXX"].iter().flat_map(|template| ["--template", template]));
    let read: Vec<_> =
        lines(&command.output().unwrap()).iter().map(|it| json!([it["template"], it["subscriber"]])).collect();
    assert_eq!(json!(read), json!([["47KKK3", "123"], ["470003", null], [null, null], ["1234 5KKK", "678"]]));
}

//! Settings, starting and stopping.

use std::os::unix::fs::PermissionsExt;

use tocsin_testkit::audio::noise;
use tocsin_testkit::{Launcher, Phone};

use crate::launcher;

/// The exit code and the message of a server that does not start.
fn failure(launcher: &Launcher) -> (i32, String) {
    let mut process = tocsin_testkit::process::Process::spawn(&mut launcher.serve(), &launcher.path("failure.log"));
    (process.wait().code().unwrap(), process.log())
}

#[test]
fn sigterm_seals_calls_and_conferences_and_exits_0_also_on_one_core() {
    let core = tocsin_media::allowed_cores().unwrap()[0].to_string();
    let mut server = launcher().through(["taskset", "-c", &core]).start();
    let (mut call, mut member) = (server.ng.call("open"), Phone::new());
    server.http.join(&server.http.conference("open"), &mut member);
    let _subscriber = server.http.events_after(0);
    Phone::play_together(&mut [(&mut call.caller, &noise(1, 200)), (&mut member, &noise(2, 200))]);
    assert_eq!(server.stop().code(), Some(0));
    let recordings = server.launcher.recordings();
    assert_eq!(recordings.len(), 2);
    for recording in recordings {
        assert!(recording["end_reason"] == "shutdown" && recording["tracks"][0]["packets"] == 10, "{recording}");
    }
}

#[test]
fn without_a_mirror_or_a_token_it_warns_and_makes_a_private_token_that_lasts() {
    let mut launcher = launcher();
    (launcher.mirror, launcher.token) = (None, None);
    let mut server = launcher.start();
    let path = launcher.data.join("admin-token");
    let token = std::fs::read_to_string(&path).unwrap();
    assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
    assert!(server.process.log().contains("one disk holds both") && !server.process.log().contains(token.trim()));
    server.stop();
    assert_eq!((launcher.start().http.get("/v1/calls").status, std::fs::read_to_string(&path).unwrap()), (200, token));
}

#[test]
fn secrets_are_read_as_windows_saves_them_and_one_in_a_code_page_is_refused() {
    let ldap = "[access.ldap]\nurl = 'ldaps://127.0.0.1:9'\nbase = 'o=x'\nbind_dn = 'cn=r'\nbind_password_file = 'key'\n\
        [[access.ldap.group]]\ndn = 'cn=g'\nrole = 'admin'";
    for config in ["[alerting]\nsms_key = { file = 'key' }", ldap] {
        let launcher = launcher().through(["timeout", "60"]).config(config);
        std::fs::write(launcher.path("key"), b"ein sch\xf6nes langes Geheimnis").unwrap();
        let said = launcher.serve().output().unwrap().stderr;
        assert!(String::from_utf8_lossy(&said).contains("it is not UTF-8"), "{}", String::from_utf8_lossy(&said));
    }
    let (launcher, text) =
        (launcher().config("[alerting]\nsms_key = { file = 'data/admin-token' }"), "a-token-of-my-own");
    std::fs::create_dir(&launcher.data).unwrap();
    let wide: Vec<u8> = format!("\u{feff}{text}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [format!("\u{feff}{text}\r\n").into_bytes(), wide] {
        std::fs::write(launcher.data.join("admin-token"), bytes).unwrap();
        let mut launcher = launcher.clone().through(["env", "-u", "TOCSIN_ADMIN_TOKEN"]);
        launcher.token = Some(text.into());
        launcher.start().http.get("/v1/calls").expect(200);
    }
}

#[test]
fn a_flag_overrides_a_variable_which_overrides_the_file() {
    let file = || launcher().config("\u{feff}[[media.interface]]\r\naddress = \"127.0.0.2\"\r\n");
    let variable = || file().through(["env", "TOCSIN_RTP_IP=127.0.0.3"]);
    let used = [file(), variable(), variable().args(["--rtp-ip", "127.0.0.4"])]
        .map(|launcher| launcher.start().ready["media"][0].clone());
    assert_eq!(used, ["127.0.0.2", "127.0.0.3", "127.0.0.4"]);
}

#[test]
fn a_setting_that_cannot_work_is_named_with_its_remedy() {
    let running = launcher().start();
    for (launcher, code, words) in [
        (launcher().config("[media]\n\ntimeout = 5"), 1, &["tocsin.toml", "line 3", "timeout_s"][..]),
        (launcher().config("tones.five_tone = [\"zvei9\"]"), 1, &["zvei9", "zvei1"]),
        (launcher().args(["--config", "missing.toml"]), 1, &["missing.toml", "No such file"]),
        (launcher().args(["--rtp-ports", "30000-10000"]), 2, &["FROM-TO"]),
        (launcher().args(["--cores", "1000"]), 1, &["core 1000", "--cores"]),
        (launcher().args(["--rtp-ip", "0.0.0.0"]), 1, &["--rtp-ip"]),
        (launcher().args(["--ng", &running.ng.address.to_string()]), 1, &["--ng", "in use"]),
        (launcher().through(["prlimit", "--nofile=40:40"]), 1, &["40 open files", "ulimit"]),
        (running.launcher.clone(), 1, &["another server"]),
    ] {
        let (exit, message) = failure(&launcher);
        assert!(exit == code && words.iter().all(|word| message.contains(word)), "{exit}: {message}");
    }
}

#[test]
fn the_example_config_starts_a_server() {
    let server = launcher().config(include_str!("../../../../packaging/tocsin.toml")).start();
    assert_eq!(server.http.get("/healthz").status, 200);
}

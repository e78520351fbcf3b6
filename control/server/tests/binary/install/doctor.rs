//! `tocsin doctor`.

use std::net::TcpListener;
use std::process::Command;

use serde_json::Value;
use tocsin_testkit::{Certificate, Launcher};

use super::{json_lines, rewrite};
use crate::launcher;

/// With the launcher's config and folders, through `wrapper`. Returns the exit code too.
fn doctor(launcher: &Launcher, wrapper: &[&str], flags: &[&str]) -> (i32, Vec<Value>) {
    let mut command = Command::new("env");
    command.args(["-u", "TOCSIN_BACKEND"]).args(wrapper).args([env!("CARGO_BIN_EXE_tocsin"), "doctor", "--json"]);
    command.arg("--config").arg(launcher.path("tocsin.toml")).arg("--data").arg(&launcher.data);
    let output = command.args(flags).output().unwrap();
    let findings = json_lines(&output);
    assert!(
        findings.iter().all(|it| (it["status"] == "ok") == it["fix"].is_null() && it["fix"] != ""),
        "{findings:#?}"
    );
    (output.status.code().unwrap(), findings)
}

/// Each of `wanted` is a check, a status, and words of the message or the fix.
#[track_caller]
fn assert_found(findings: &[Value], wanted: &[[&str; 3]]) {
    for [check, status, words] in wanted {
        let is_it = |it: &Value| it["check"] == *check && it["status"] == *status && it.to_string().contains(words);
        assert!(findings.iter().any(is_it), "no {check} {status} with {words:?} in {findings:#?}");
    }
}

#[test]
fn each_fault_is_found_in_one_run_with_its_fix_and_nothing_is_made() {
    let (taken, launcher) = (TcpListener::bind("127.0.0.1:0").unwrap(), launcher());
    let Certificate { certificate, key, .. } = Certificate::new(&launcher.path(""));
    let launcher = launcher.config(&format!(
        "mirror = 'tocsin.toml/mirror'\n[http]\nlisten = '{}'\ncertificate = {certificate:?}\nkey = {key:?}\n\
         [ng]\nlisten = '127.0.0.1:0'\n[media]\nports = '1024-65535'\n[capture]\ntap = ['no-such-port']\n\
         [[dial]]\nnumber = 1\nannouncement = 'gone.wav'\n[alerting]\nsynthesiser = ['true']\nsms_key = 'in the open'\n\
         [webhook]\nurl = 'http://127.0.0.1:9/'\nsecret = {{ file = 'gone' }}",
        taken.local_addr().unwrap()
    ));
    std::fs::set_permissions(launcher.path("tocsin.toml"), std::os::unix::fs::PermissionsExt::from_mode(0o644))
        .unwrap();
    let (code, findings) = doctor(&launcher, &["TOCSIN_FFMPEG=/no/ffmpeg", "prlimit", "--nofile=1024:1024"], &[]);
    let wanted = [
        ["config", "ok", "http.certificate is valid until"],
        ["config", "warning", "chmod o-r"],
        ["config", "failure", "webhook.secret.file on line 20"],
        ["config", "failure", "gone.wav"],
        ["server", "ok", "none runs"],
        ["ports", "failure", "ss -lntup"],
        ["ports", "warning", "ip_local_reserved_ports"],
        ["ports", "failure", "no-such-port"],
        ["limits", "warning", "LimitNOFILE"],
        ["disks", "failure", "mirror, "],
        ["helpers", "warning", "apt install ffmpeg"],
        ["helpers", "warning", "alerting.synthesiser"],
    ];
    assert_found(&findings, &wanted);
    assert!(code == 1 && findings.iter().any(|it| it["check"] == "io_uring") && !launcher.data.exists());
    taken.set_nonblocking(true).unwrap();
    assert!(taken.accept().is_err());
}

#[test]
fn beside_a_server_it_takes_its_ports_as_fine_and_tells_what_it_has_yet_to_take_up() {
    let ng = format!("127.67.{}.{}:2223", fastrand::u8(..), fastrand::u8(1..255));
    let server = launcher().config("[media]\ndscp = 46\nmax_calls = 10").args(["--ng", &ng]).start();
    rewrite(&server, &[("46", "40"), ("= 10", "= 20")]);
    server.http.post("/v1/drain", Value::Null).expect(200);
    let (code, findings) = doctor(&server.launcher, &[], &["--ng", &ng, "--http", "127.0.0.1:0"]);
    let wanted = [
        ["server", "ok", &format!("process {}", server.process.id())],
        ["server", "warning", "old media.max_calls"],
        ["server", "warning", "old media.dscp"],
        ["server", "warning", "tocsin drain --cancel"],
        ["ports", "ok", "is the running server's"],
        ["disks", "warning", "one disk holds both"],
        ["helpers", "ok", "ffmpeg is there"],
        ["helpers", "ok", "espeak-ng speaks"],
    ];
    assert_found(&findings, &wanted);
    assert_eq!(code, 0, "{findings:#?}");
}

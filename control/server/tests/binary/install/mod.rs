//! What an operator does: installing, checking, reloading and draining.

mod config;
mod doctor;
mod drain;
mod package;
mod reload;

use std::process::Output;

use serde_json::Value;
use tocsin_testkit::Server;

/// Changes the server's config file, in which each `old` must be.
#[track_caller]
pub(crate) fn rewrite(server: &Server, changes: &[(&str, &str)]) {
    let path = server.launcher.path("tocsin.toml");
    let mut text = std::fs::read_to_string(&path).unwrap();
    for (old, new) in changes {
        assert!(text.contains(old), "{old:?} is not in {text}");
        text = text.replacen(old, new, 1);
    }
    std::fs::write(path, text).unwrap();
}

pub(crate) fn json_lines(output: &Output) -> Vec<Value> {
    String::from_utf8_lossy(&output.stdout).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// Asserts the exit code, and returns all that was printed.
#[track_caller]
fn said(output: Output, code: i32) -> String {
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert_eq!(output.status.code(), Some(code), "{text}");
    text
}

/// But for that of phones which say nothing.
fn alarms(server: &Server) -> Vec<String> {
    server
        .http
        .alarms()
        .iter()
        .map(|alarm| alarm["name"].as_str().unwrap().to_owned())
        .filter(|name| name != "no_media")
        .collect()
}

//! The pages, and who may do what.

mod audit;
mod browser;
mod directory;
mod exports;
mod keeping;
mod listening;
mod mask_list;
mod postgres;
mod recovery;
mod routes;
mod scopes;
mod sign_in;

use std::io::Write;
use std::process::{Command, Output, Stdio};

use serde_json::Value;
use tocsin_testkit::audio::noise;
use tocsin_testkit::browser::{Staged, Visitor};
use tocsin_testkit::{Http, Launcher, Server};

pub(crate) const PASSWORD: &str = "a long enough password";

/// Runs `tocsin users WORDS --json` on the server's folders and config, with [`PASSWORD`] as its input.
fn try_users(launcher: &Launcher, words: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tocsin"));
    command.arg("users").args(words.split_whitespace()).args(["--json", "--data"]).arg(&launcher.data);
    command.args(launcher.mirror.iter().flat_map(|mirror| ["--mirror".as_ref(), mirror.as_os_str()]));
    command.envs(Some(launcher.path("tocsin.toml")).filter(|file| file.exists()).map(|file| ("TOCSIN_CONFIG", file)));
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let _ = write!(child.stdin.take().unwrap(), "{PASSWORD}\r\n");
    child.wait_with_output().unwrap()
}

fn lines(output: &Output) -> Vec<Value> {
    String::from_utf8_lossy(&output.stdout).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[track_caller]
pub(crate) fn users(launcher: &Launcher, words: &str) -> Vec<Value> {
    let output = try_users(launcher, words);
    assert!(output.status.success(), "{words}: {output:?}");
    lines(&output)
}

/// A client with a new token. `words` are its name and options.
#[track_caller]
pub(crate) fn token(server: &Server, words: &str) -> Http {
    server.http.with_token(users(&server.launcher, &format!("add-token {words}"))[0]["token"].as_str().unwrap())
}

/// A new user, signed in.
#[track_caller]
pub(crate) fn user(server: &Server, words: &str) -> Visitor {
    let added = users(&server.launcher, &format!("add {words} --password-stdin"));
    signed_in(server, added[0]["name"].as_str().unwrap())
}

#[track_caller]
fn signed_in(server: &Server, name: &str) -> Visitor {
    let mut visitor = Visitor::new(&server.http);
    let reply = visitor.sign_in(name, PASSWORD);
    assert_eq!(reply.status, 303, "{}", reply.text());
    visitor
}

/// The audit log's entries that match, oldest first.
pub(crate) fn entries(server: &Server, query: &str) -> Vec<Value> {
    server.http.get(&format!("/v1/audit?{query}")).expect(200)["entries"]
        .as_array()
        .unwrap()
        .iter()
        .rev()
        .cloned()
        .collect()
}

/// A short call that began `ago_s` seconds ago, and sounds like no other.
fn call(ago_s: u64, caller: &str) -> Staged {
    Staged::call(ago_s, caller, "112", [noise(2 * ago_s, 200), noise(2 * ago_s + 1, 200)])
}

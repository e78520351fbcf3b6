//! Radio dispatch, with real audio.

mod adapter;
mod browser;
mod channels;
mod commands;
mod consoles;

use serde_json::{Value, json};
use tocsin_testkit::audio::{decode, find, five_tone, has_tone, noise, silence, tone};
use tocsin_testkit::radio::{Console, FLEET, Station};
use tocsin_testkit::{Server, wait_for};

use crate::launcher;

const TWO_CONSOLES: &str = "[[radio.console]]\nname = 'one'\n[[radio.console]]\nname = 'two'\n";

/// A server with the usual fleet. `radio` and `plan` are further keys of those tables, and `rest` is further tables.
fn start(radio: &str, channels: &str, plan: &str, rest: &str) -> Server {
    launcher().config(&format!("[radio]\n{radio}\n{channels}\n[[radio.plan]]\n{plan}{FLEET}{rest}")).start()
}

/// A console whose channels have their links.
#[track_caller]
fn sit(server: &Server, name: &str) -> Console {
    let console = Console::sit(&server.http, name);
    console.wait_until_idle();
    console
}

fn open(console: &Console, channel: &str) {
    console.act(json!({"do": "open", "channel": channel}));
}

/// Waits until the alarm is raised, and returns its message.
#[track_caller]
fn alarm(server: &Server, name: &str) -> String {
    wait_for(name, || server.http.alarms().iter().find(|it| it["name"] == name).map(|it| it["message"].to_string()))
}

#[track_caller]
fn wait_for_no_alarm(server: &Server, name: &str) {
    wait_for("the alarm to clear", || server.http.alarms().iter().all(|it| it["name"] != name).then_some(()));
}

#[track_caller]
fn wait_for_tone(hertz: f32, heard: impl Fn() -> Vec<i16>) {
    wait_for(&format!("{hertz} Hz"), || has_tone(&heard(), 8000, hertz).then_some(()));
}

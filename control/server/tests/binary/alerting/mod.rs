//! Alerting, with scripted phones, SIPp, baresip, a mail relay and an SMS gateway.

mod browser;
mod calls;
mod commands;
mod editing;
mod media;
mod room;
mod schemes;
mod storage;
mod tenants;
mod triggers;

use std::collections::BTreeSet;

use serde_json::{Value, json};
use tocsin_testkit::audio::{self, decode, has_tone};
use tocsin_testkit::sip::{Dialog, Message, Peer};
use tocsin_testkit::{Http, Launcher, Reply, Server, wait_for};

use crate::launcher;

/// The message is a tone, and so is each sentence of a prompt pack. So a test can tell what a phone has heard.
const MESSAGE: f32 = 620.0;
const PROMPTS: [(&str, f32); 28] = [
    ("enter-pin", 400.0),
    ("wrong-pin", 460.0),
    ("to-confirm", 540.0),
    ("speak-to-confirm", 2100.0),
    ("confirmed", 2200.0),
    ("not-confirmed", 2300.0),
    ("enter-trigger-pin", 2400.0),
    ("choose-kind", 2500.0),
    ("enter-code", 2600.0),
    ("started", 2700.0),
    ("no-access", 2800.0),
    ("choose-language", 2900.0),
    ("enter-tenant", 3000.0),
    ("already-running", 3060.0),
    ("not-permitted", 3120.0),
    ("not-found", 3180.0),
    ("failed", 3240.0),
    ("declined", 3300.0),
    ("../ru/двенадцати", 1860.0),
    ("../ru/рублям", 1920.0),
    ("../de/b", 1100.0),
    ("../de/dritte", 1160.0),
    ("../de/januar", 1280.0),
    ("../de/choose-language", 1400.0),
    ("../de/enter-trigger-pin", 1560.0),
    ("../de/enter-tenant", 1700.0),
    ("../de/too-many-tries", 1760.0),
    ("../../press-42", 1980.0),
];

/// A server with the tenant `north`, and a trunk for all numbers that begin with 6.
struct Site {
    server: Server,
    carrier: Peer,
}

fn with_sounds(launcher: Launcher, config: &str) -> Launcher {
    let launcher = launcher.args(["--sip", "127.0.0.1:0"]).config(config);
    let sounds = launcher.data.join("sounds");
    ["voices/en", "voices/de", "voices/ru"]
        .into_iter()
        .for_each(|pack| std::fs::create_dir_all(sounds.join(pack)).unwrap());
    let write = |name: &str, hertz| audio::write_wav(&sounds.join(name), 8000, &decode(&audio::tone(hertz, 400)));
    write("fire.wav", MESSAGE);
    PROMPTS.into_iter().for_each(|(name, hertz)| write(&format!("voices/en/{name}.wav"), hertz));
    launcher
}

fn site(config: &str) -> Site {
    site_on(launcher(), config)
}

fn site_on(launcher: Launcher, config: &str) -> Site {
    let mut carrier = Peer::at([127, 0, 0, 2], "+420601");
    let server = with_sounds(launcher, &format!(
        "{config}\n[[sip.trunk]]\nname = 'carrier'\naddress = '{}'\nping_s = 0\n[[dial]]\nnumber = '6...'\ntrunk = 'carrier'",
        carrier.address()
    ))
    .start();
    carrier.server = server.sip();
    let site = Site { server, carrier };
    site.put("tenants/north", json!({"code": "123456"}));
    site.wait_for_trunk();
    site
}

#[track_caller]
fn put(http: &Http, path: &str, record: &Value) -> Reply {
    http.send("PUT", &format!("/v1/alerting/{path}"), Some(record.to_string().as_bytes()))
}

/// With the code 7, and a free recipient for each number.
fn scheme(numbers: &[&str], parameters: Value) -> Value {
    let recipients: Vec<_> = numbers.iter().map(|number| json!({"name": number, "phones": [number]})).collect();
    json!({"code": 7, "message": [{"kind": "file", "value": "fire.wav"}], "recipients": recipients, "parameters": parameters})
}

/// Whether the phone has heard the prompt with this name, or else the message.
fn has_heard(dialog: &Dialog, name: &str) -> bool {
    let hertz = PROMPTS.iter().find(|prompt| prompt.0 == name).map_or(MESSAGE, |prompt| prompt.1);
    has_tone(&dialog.phone.heard_audio(), 8000, hertz)
}

/// Waits until it has, and forgets what it has heard.
#[track_caller]
fn hears(dialog: &Dialog, name: &str) {
    wait_for(name, || has_heard(dialog, name).then_some(()));
    dialog.phone.forget();
}

#[track_caller]
fn answers(dialog: &mut Dialog, prompt: &str, keys: &str) {
    hears(dialog, prompt);
    keys.chars().for_each(|key| dialog.phone.press(key));
}

impl Site {
    #[track_caller]
    fn put(&self, path: &str, record: Value) -> Value {
        put(&self.server.http, path, &record).expect(200)
    }

    /// The subjects of the alarms with this name.
    fn alarms(&self, name: &str) -> Vec<Value> {
        let alarms = self.server.http.alarms().into_iter().filter(|alarm| alarm["name"] == name);
        alarms.map(|alarm| alarm["subject"].clone()).collect()
    }

    fn wait_for_trunk(&self) {
        wait_for("the trunk", || (self.server.http.get("/v1/trunks").body["trunks"][0]["up"] == true).then_some(()));
    }

    #[track_caller]
    fn start(&self, start: Value) -> String {
        self.server.http.post("/v1/alerts", start).expect(201)["id"].as_str().unwrap().to_owned()
    }

    #[track_caller]
    fn invite(&self, number: &str) -> Message {
        let is_it = |it: &Message| it.kind() == "INVITE" && it.uri().starts_with(&format!("sip:{number}@"));
        wait_for(&format!("a call to {number}"), || self.carrier.take(is_it))
    }

    #[track_caller]
    fn answer(&self, number: &str) -> Dialog {
        let invite = self.invite(number);
        let dialog = self.carrier.called(&invite);
        self.carrier.respond(&invite, 200, "", &dialog.phone.sdp());
        dialog
    }

    #[track_caller]
    fn run(&self, id: &str) -> Value {
        self.server.http.get(&format!("/v1/alerts/{id}")).expect(200)
    }

    /// Answers every call with busy until the run is over, and returns the numbers that were called.
    #[track_caller]
    fn refuse_all(&self, id: &str) -> BTreeSet<String> {
        let mut called = BTreeSet::new();
        wait_for("the run's end", || {
            while let Some(invite) = self.carrier.take(|it| it.kind() == "INVITE") {
                self.carrier.respond(&invite, 486, "", "");
                called.extend(invite.uri().split([':', '@']).nth(1).map(str::to_owned));
            }
            (self.run(id)["over"] == true).then_some(())
        });
        called
    }

    /// The run, once it is over.
    #[track_caller]
    fn result(&self, id: &str) -> Value {
        wait_for("the run's end", || Some(self.run(id)).filter(|it| it["over"] == true))
    }

    #[track_caller]
    fn outcomes(&self, id: &str) -> Vec<String> {
        let outcome =
            |one: &Value| format!("{}: {}", one["outcome"].as_str().unwrap(), one["reason"].as_str().unwrap());
        self.result(id)["recipients"].as_array().unwrap().iter().map(outcome).collect()
    }
}

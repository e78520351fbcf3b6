//! One alert after another. Each recipient speaks and then confirms, and every third is busy at first.

use std::collections::HashMap;
use std::thread::sleep;
use std::time::{Duration, Instant};

use fastrand::Rng;
use serde_json::{Value, json};
use tocsin_testkit::sip::{Dialog, Message, Peer};
use tocsin_testkit::{Launcher, PATIENCE, Server, audio};

use super::goes_on;
use crate::frame::Frame;
use crate::stage::{Kind, Stage, WINDOW};
use crate::voices::{Way, lock};

const FIRST_NUMBER: u32 = 600_000;
const PRESS_EVERY: Duration = Duration::from_millis(500);
const ASK_EVERY: Duration = Duration::from_millis(400);

/// Writes the sound, and returns the config.
pub(crate) fn prepare(launcher: &Launcher, carrier: &Peer) -> String {
    std::fs::create_dir(launcher.path("sounds")).expect("a writable folder");
    audio::write_wav(&launcher.path("sounds/tone.wav"), 8000, &audio::decode(&audio::tone(620.0, 400)));
    format!(
        "[alerting]\nchannels = 200\nsynthesiser = ['false']\n[[sip.trunk]]\nname = 'carrier'\naddress = '{}'\n\
         ping_s = 0\n[[dial]]\nnumber = '6...'\ntrunk = 'carrier'\n",
        carrier.address()
    )
}

pub(crate) fn set_up(server: &Server, load: u32) {
    let numbers = (0..3 * load).map(|index| (FIRST_NUMBER + index).to_string());
    let recipients: Vec<_> = numbers.map(|number| json!({"name": number, "phones": [number]})).collect();
    let parameters = json!({
        "rounds": 1, "attempts": 2, "attempt_pause_s": 1, "key_timeout_s": 30,
        "prompt_keys": "tone.wav", "prompt_confirmed": "tone.wav", "prompt_not_confirmed": "tone.wav",
    });
    let message = json!([{"kind": "file", "value": "tone.wav"}]);
    let scheme = json!({"message": message, "recipients": recipients, "parameters": parameters});
    for (path, record) in [("tenants/all", json!({})), ("schemes/all", scheme)] {
        server.http.send("PUT", &format!("/v1/alerting/{path}"), Some(record.to_string().as_bytes())).expect(200);
    }
}

/// What a recipient has seen of a run.
#[derive(Clone, Copy, Default)]
struct Seen {
    rung: u32,
    has_pressed: bool,
}

struct Answered {
    number: u32,
    dialog: Dialog,
    call: usize,
    /// Until it has stopped speaking.
    voice: Option<u32>,
    presses_at: Instant,
}

#[derive(Default)]
struct Recipients {
    life: usize,
    seen: HashMap<u32, Seen>,
    answered: Vec<Answered>,
}

fn is_busy_at_first(number: u32) -> bool {
    number.is_multiple_of(3)
}

impl Recipients {
    fn hear(&mut self, stage: &Stage, invite: &Message, random: &mut Rng) {
        let number = invite.uri().strip_prefix("sip:").and_then(|rest| rest.split('@').next()?.parse().ok());
        let (number, carrier) = (number.expect("a recipient's number"), &stage.carrier);
        let seen = self.seen.entry(number).or_default();
        seen.rung += 1;
        if is_busy_at_first(number) && seen.rung == 1 {
            return carrier.respond(invite, 486, "", "");
        }
        let dialog = carrier.called(invite);
        carrier.respond(invite, 200, "", &dialog.phone.sdp());
        let call = stage.begin_call(Kind::Alert, &dialog.call_id);
        let voice = Some(lock(&stage.voices).begin(call, Way::from(&dialog.phone), None, random));
        let presses_at = Instant::now() + Duration::from_millis(random.u64(500..3000));
        self.answered.push(Answered { number, dialog, call, voice, presses_at });
    }

    /// Call it while holding the server.
    fn serve(&mut self, stage: &Stage, random: &mut Rng) {
        if std::mem::replace(&mut self.life, stage.life()) != self.life {
            self.answered.clear();
        }
        while let Some(message) = stage.carrier.take(|_| true) {
            let is_its = |one: &mut Answered| one.dialog.call_id == message.header("Call-ID");
            match &message.kind()[..] {
                "INVITE" => self.hear(stage, &message, random),
                "BYE" => {
                    for one in self.answered.extract_if(.., is_its) {
                        one.voice.into_iter().for_each(|voice| lock(&stage.voices).end(voice));
                        stage.end_call(one.call);
                    }
                }
                _ => {}
            }
        }
        for one in self.answered.iter_mut().filter(|one| Instant::now() > one.presses_at) {
            let phone = &mut one.dialog.phone;
            if let Some(voice) = one.voice.take() {
                let mut voices = lock(&stage.voices);
                voices.end(voice);
                let next = Frame { voice, index: voices.all[voice as usize].sent.len() as u32 };
                (phone.ssrc, phone.sequence, phone.timestamp) = (next.ssrc(), next.sequence(), next.timestamp());
            }
            // The key 1, for 100 ms.
            for (marker, end, ticks) in [(0x80, 0, 0), (0, 0x80, 0), (0, 0x80, 8 * PRESS_EVERY.as_millis() as u32)] {
                let packet = phone.packet(marker | 101, &[1, end | 10, 3, 32], ticks);
                phone.send_raw(&packet);
            }
            self.seen.entry(one.number).or_default().has_pressed = true;
            one.presses_at = Instant::now() + PRESS_EVERY;
        }
    }

    /// Plays the phones, and now and then asks `probe`, until that has something.
    fn until<T>(&mut self, stage: &Stage, random: &mut Rng, mut probe: impl FnMut(&Server) -> Result<T, String>) -> T {
        let (deadline, mut asked_at) = (Instant::now() + 2 * PATIENCE, Instant::now());
        loop {
            let server = stage.server();
            self.serve(stage, random);
            if asked_at.elapsed() > ASK_EVERY {
                match probe(&server) {
                    Ok(found) => return found,
                    Err(last) => assert!(Instant::now() < deadline, "an alert is stuck: {last}"),
                }
                asked_at = Instant::now();
            }
            drop(server);
            sleep(Duration::from_millis(20));
        }
    }
}

pub(super) fn runs(stage: &Stage, _: u32, random: &mut Rng) {
    let mut recipients = Recipients::default();
    while goes_on(stage) {
        let (path, began, life) = recipients.until(stage, random, |server| {
            let (began, reply) = (Instant::now(), server.http.post("/v1/alerts", json!({"name": "all"})));
            let id = reply.body["id"].as_str().filter(|_| reply.status == 201).ok_or_else(|| reply.text())?;
            Ok((format!("/v1/alerts/{id}"), began, stage.life()))
        });
        recipients.seen.clear();
        let (run, last_life) = recipients.until(stage, random, |server| match server.http.get(&path) {
            reply if reply.status == 404 || reply.body["over"] == true => Ok((reply.body, stage.life())),
            reply => Err(reply.text()),
        });
        if run["over"] == true {
            account(stage, &run, &recipients.seen, last_life == life);
        } else if lock(&stage.outages)[life..].iter().any(|it| it.was_data_full || it.killed_at < began + WINDOW) {
            stage.report().count("alerts", "not yet stored at a kill", 1);
        } else {
            stage.fail(format!("{path}, which began at {:.2} s, is gone", stage.seconds(began)));
        }
    }
    recipients.until(stage, random, |server| match server.http.metric("alert_runs") {
        0.0 => Ok(()),
        runs => Err(format!("{runs} are under way")),
    });
}

fn account(stage: &Stage, run: &Value, seen: &HashMap<u32, Seen>, is_unbroken: bool) {
    stage.report().count("alerts", "run to their end", 1);
    for one in run["recipients"].as_array().expect("a list") {
        let number = one["name"].as_str().and_then(|name| name.parse().ok()).expect("a number");
        let Seen { rung, has_pressed } = seen.get(&number).copied().unwrap_or_default();
        let is_as_planned = rung == 1 + u32::from(is_busy_at_first(number)) && one["calls"] == rung;
        match (one["outcome"] == "ok" && one["confirmed"] == true && has_pressed, is_as_planned) {
            (true, true) => stage.report().count("alert recipients", "confirmed", 1),
            (true, false) if !is_unbroken => {
                stage.report().count("alert recipients", "confirmed, rung again after a kill", 1)
            }
            _ => stage
                .fail(format!("alert {}: {number} was rung {rung} times, pressed: {has_pressed}; {one}", run["id"])),
        }
    }
}

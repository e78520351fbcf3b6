//! Makes a small store that has something of every format, by using a real server and then killing it.

use std::fs;
use std::path::Path;

use flate2::Compression;
use flate2::write::GzEncoder;
use ring::signature::{Ed25519KeyPair, KeyPair};
use serde_json::{Map, Value, json};
use tocsin_testkit::audio::{self, decode, noise};
use tocsin_testkit::sip::Peer;
use tocsin_testkit::{Http, Launcher, Phone, Server, wait_for};

use super::tocsin;
use crate::pages::{token, user};
use crate::restart::wait_until_stored;

/// The signing key says what it is to whoever decodes it.
const SEED: &[u8; 32] = b"NOT A SECRET: Tocsin's test key.";

/// Its own loopback addresses, so that the call that a later test resumes reaches no other test's socket. That call
/// must not time out, however old the store is.
const CONFIG: &str = r#"
node = "sample"

[media]
timeout_s = 4000000000
ringing_timeout_s = 4000000000
interface = [{ address = "127.77.0.1" }]

[sip]
listen = "127.77.0.1:0"
phone = [{ number = 201, password = "not a secret" }]
trunk = [
    { name = "carrier", address = "CARRIER", ping_s = 0 },
    { name = "spare", address = "127.77.0.9:5060", ping_s = 0 },
]

[routing]
group = [{ name = "fire", service = "fire", agents = ["eva"] }]
queue = [{ name = "fire" }]

[radio]
recording_pause_s = 1
channel = [{ name = "north", kind = "rtp", sends_silence = false, listen = "127.77.0.1:6000", peer = "GATEWAY" }]
plan = [{ receive = { emergency = "47KKK5" }, subscribers = [{ number = 123, name = "Crew bus" }] }]

[[dial]]
number = 112
queue = "fire"

[[dial]]
number = "6..."
trunk = "carrier"
"#;

/// What each side of a call says.
pub(super) fn voices() -> [Vec<u8>; 2] {
    [noise(1, 200), noise(2, 200)]
}

#[track_caller]
fn put(http: &Http, path: &str, body: Value) {
    let reply = http.send("PUT", path, Some(body.to_string().as_bytes()));
    assert!(reply.status < 300, "{path}: {}", reply.text());
}

fn phone() -> Phone {
    Phone::at([127, 77, 0, 3])
}

fn relay_a_call(server: &Server, id: &str) {
    let (mut call, [caller, called]) = (server.ng.connect(id, phone(), phone(), json!({})), voices());
    call.talk(&caller, &called);
    [&call.caller, &call.called].iter().for_each(|phone| drop(phone.wait_for_packets(10)));
    call.caller.press('5');
}

fn route_a_call(server: &Server, carrier: &Peer) {
    let (mut desk, events) = (Peer::at([127, 77, 0, 4], "201"), server.http.events_after(0));
    (desk.server, desk.password) = (server.sip(), Some("not a secret".into()));
    assert_eq!(desk.register().status(), 200);
    put(&server.http, "/v1/agents/eva/seat", json!({"phone": "201", "state": "ready"}));
    let mut outside = carrier.call("112", "");
    let (_, mut inside) = desk.pick_up();
    carrier.connect(&mut outside);
    Phone::play_together(&mut [(&mut outside.phone, &noise(3, 200)), (&mut inside.phone, &noise(4, 200))]);
    carrier.hang_up(&mut outside);
    server.recording(events.next("call_closed")["record"]["call_id"].as_str().unwrap());
}

/// Returns the run's id.
fn alert(server: &Server, carrier: &Peer) -> String {
    let scheme = json!({
        "code": 7, "message": [{"kind": "file", "value": "fire.wav"}], "parameters": {"rounds": 1, "attempts": 1},
        "recipients": [{"name": "Crew", "phones": ["601"]}],
    });
    put(&server.http, "/v1/alerting/tenants/north", json!({"code": "123456"}));
    put(&server.http, "/v1/alerting/schemes/fire", scheme);
    let id = server.http.post("/v1/alerts", json!({"name": "fire"})).expect(201)["id"].as_str().unwrap().to_owned();
    carrier.respond(&carrier.next("INVITE"), 486, "", "");
    wait_for("the run's end", || (server.http.get(&format!("/v1/alerts/{id}")).body["over"] == true).then_some(()));
    id
}

/// Nobody takes it.
fn call_for_help(server: &Server, gateway: &mut Phone) {
    gateway.target = "127.77.0.1:6000".parse().ok();
    gateway.play(&[audio::five_tone("zvei1", "471235"), audio::silence(200)].concat());
    wait_for("its recording", || server.http.get("/v1/recordings?line=north").body["recordings"].get(0).cloned());
}

fn start(carrier: &mut Peer, gateway: &Phone) -> Server {
    let config = CONFIG.replace("CARRIER", &carrier.address().to_string());
    let launcher = crate::launcher().config(&config.replace("GATEWAY", &gateway.address().to_string()));
    let public = hex::encode(Ed25519KeyPair::from_seed_unchecked(SEED).unwrap().public_key());
    ["keys", "sounds"].iter().for_each(|name| fs::create_dir_all(launcher.data.join(name)).unwrap());
    let key = format!("tocsin-ed25519-1 {}\n", hex::encode(SEED));
    fs::write(launcher.data.join(format!("keys/{public}.key")), key).unwrap();
    audio::write_wav(&launcher.data.join("sounds/fire.wav"), 8000, &decode(&audio::tone(620.0, 100)));
    let server = launcher.start();
    carrier.server = server.sip();
    wait_for("the carrier", || (server.http.get("/v1/trunks").body["trunks"][0]["up"] == true).then_some(()));
    server
}

pub(super) fn make(path: &Path) {
    let (mut carrier, mut gateway) = (Peer::at([127, 77, 0, 2], "602123456"), phone());
    let mut server = start(&mut carrier, &gateway);
    let (http, launcher) = (server.http.clone(), server.launcher.clone());

    relay_a_call(&server, "sealed");
    server.ng.delete("sealed");
    let id = server.recording("sealed")["id"].as_str().unwrap().to_owned();
    put(&http, &format!("/v1/recordings/{id}/tags"), json!({"tags": ["drill"]}));
    wait_for("the archive", || (http.get(&format!("/v1/archive/recordings/{id}")).status == 200).then_some(()));
    put(&http, &format!("/v1/archive/recordings/{id}/hold"), json!({"reason": "case 1"}));
    route_a_call(&server, &carrier);
    call_for_help(&server, &mut gateway);
    let run = alert(&server, &carrier);
    let listed = json!({"number": "602000000", "service": "fire", "level": "warn", "reason": "Hoaxes"});
    http.post("/v1/lists/black", listed).expect(201);
    put(&http, "/v1/reports/saved/lines", json!({"by": "line"}));
    http.patch("/v1/trunks/spare", json!({"offline": true})).expect(200);
    user(&server, "chief --role admin");
    token(&server, "cad --role archivist --service fire");

    let calls = format!(
        "/v1/reports?report=calls&zone=UTC&id={}",
        http.events_after(0).next("call_closed")["record"]["id"].as_str().unwrap()
    );
    wait_for("the call's record", || http.get(&calls).body["rows"].get(0).cloned());
    let recordings = http.get("/v1/recordings").expect(200)["recordings"].take();
    let recordings =
        recordings.as_array().unwrap().iter().map(|it| format!("/v1/recordings/{}", it["id"].as_str().unwrap()));
    // Each with the part of its answer that does not depend on when it is asked.
    let questions = [
        (calls.as_str(), "/rows"),
        ("/v1/reports/saved", ""),
        ("/v1/archive/holds", ""),
        ("/v1/lists/black", ""),
        ("/v1/alerting/tenants/north", ""),
        ("/v1/alerting/schemes/fire", ""),
        (&format!("/v1/alerts/{run}"), ""),
        ("/v1/trunks", "/trunks/1/offline"),
        ("/v1/phones", "/phones/0/devices/0/address"),
        ("/v1/agents/eva", "/chosen"),
        ("/v1/audit?who=chief", "/entries"),
        ("/v1/radio", "/consoles/0/subscriber"),
    ];
    let questions =
        questions.map(|(path, part)| (path.to_owned(), part)).into_iter().chain(recordings.map(|it| (it, "")));
    let answers = questions.map(|(path, part)| {
        let answer =
            http.get(&path).expect(200).pointer(part).cloned().unwrap_or_else(|| panic!("{path} has no {part}"));
        (format!("{path}#{part}"), answer)
    });
    let answers: Map<String, Value> = answers.collect();
    fs::write(launcher.path("answers.json"), serde_json::to_string_pretty(&answers).unwrap()).unwrap();
    for (file, words) in
        [("switch.json", "spare"), ("agents.json", "eva"), ("access/users.json", "cad"), ("radio.json", "123")]
    {
        wait_for(file, || fs::read_to_string(launcher.data.join(file)).ok().filter(|text| text.contains(words)));
    }
    tocsin(&launcher, "users check-audit");

    // These two are left running, with their audio only in the journals.
    let mut member = phone();
    http.join(&http.conference("unsealed"), &mut member);
    member.play(&voices()[0]);
    relay_a_call(&server, "running");
    wait_until_stored(&launcher.data);
    server.kill();
    pack(&launcher, path);
}

fn pack(launcher: &Launcher, path: &Path) {
    let count = |folder: &str| fs::read_dir(launcher.data.join(folder)).unwrap().count();
    assert!(count("keys") == 1 && count("journal") > 0 && !launcher.data.join("admin-token").exists());
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    let mut archive = tar::Builder::new(GzEncoder::new(fs::File::create(path).unwrap(), Compression::best()));
    archive.mode(tar::HeaderMode::Deterministic);
    ["data", "mirror"].iter().for_each(|lane| archive.append_dir_all(lane, launcher.path(lane)).unwrap());
    for file in ["tocsin.toml", "answers.json"] {
        archive.append_path_with_name(launcher.path(file), file).unwrap();
    }
    archive.into_inner().unwrap().finish().unwrap();
}

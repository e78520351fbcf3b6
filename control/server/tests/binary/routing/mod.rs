//! Emergency calls through queues, lists, agents and other centres.

mod agents;
mod browser;
mod centres;
mod choosing;
mod conferences;
mod lists;
mod overflow;
mod phones;
mod queues;
mod records;
mod reload;

use serde_json::{Value, json};
use tocsin_testkit::audio::{self, decode};
use tocsin_testkit::sip::{Dialog, Message, Peer};
use tocsin_testkit::{Events, Http, Launcher, Reply, Server, wait_for};

use crate::launcher;

const CALLER: &str = "602123456";
/// The pitch of each announcement.
const SOUNDS: [(&str, f32); 3] = [("wait.wav", 900.0), ("sorry.wav", 1300.0), ("blocked.wav", 1700.0)];

const GROUPS: &str = r#"
[routing.regions]
north = "9701"
south = "9702"

[routing.skills]
german = "jan"

[[routing.group]]
name = "police"
service = "police"
agents = ["eva", "jan"]

[[routing.group]]
name = "fire"
service = "fire"
agents = "olga"

[[routing.queue]]
name = "fire"

[[dial]]
number = 112
queue = "police"

[[dial]]
number = 150
queue = "fire"

[[dial]]
number = "0..."
strip = 1
trunk = "carrier"
"#;

/// A server with a carrier, and the phones 201 to 204, which are registered.
struct Centre {
    server: Server,
    carrier: Peer,
    phones: [Peer; 4],
    events: Events,
}

fn put(http: &Http, path: &str, body: Value) -> Reply {
    http.send("PUT", path, Some(body.to_string().as_bytes()))
}

/// `routing` are lines for `[routing]`, `queue` for the police's queue, and `more` whole tables.
fn config(carrier: &Peer, routing: &str, queue: &str, more: &str) -> String {
    let phones: String =
        (201..=204).map(|n| format!("[[sip.phone]]\nnumber = {n}\npassword = 'secret-{n}'\n")).collect();
    format!(
        "[sip]\nallow = ['127.0.0.1']\n{phones}[[sip.trunk]]\nname = 'carrier'\naddress = '{}'\n\
         [routing]\ncountry_code = 420\n{routing}\n{more}\n{GROUPS}\n[[routing.queue]]\nname = 'police'\n{queue}\n",
        carrier.address()
    )
}

fn with_sounds(launcher: Launcher) -> Launcher {
    std::fs::create_dir_all(launcher.data.join("sounds")).unwrap();
    for (file, hertz) in SOUNDS {
        audio::write_wav(&launcher.data.join("sounds").join(file), 8000, &decode(&audio::tone(hertz, 500)));
    }
    launcher
}

fn centre(routing: &str, queue: &str, more: &str) -> Centre {
    let address = format!("127.0.0.1:{}", tocsin_testkit::process::free_port());
    Centre::start(launcher().args(["--sip", &address]), routing, queue, more)
}

impl Centre {
    fn start(launcher: Launcher, routing: &str, queue: &str, more: &str) -> Self {
        let mut carrier = Peer::at([127, 0, 0, 2], CALLER);
        let server = with_sounds(launcher.config(&config(&carrier, routing, queue, more))).start();
        carrier.server = server.sip();
        let phones = ["201", "202", "203", "204"].map(|number| {
            let mut phone = Peer::at([127, 0, 0, 4], number);
            (phone.server, phone.password) = (server.sip(), Some(format!("secret-{number}")));
            assert_eq!(phone.register().status(), 200);
            phone
        });
        wait_for("the carrier", || (server.http.get("/v1/trunks").body["trunks"][0]["up"] == true).then_some(()));
        Self { events: server.http.events_after(0), server, carrier, phones }
    }

    /// Signs `agent` in at one of the phones, ready.
    #[track_caller]
    fn seat(&self, agent: &str, phone: usize) -> &Peer {
        let seat = json!({"phone": self.phones[phone].user, "state": "ready"});
        put(&self.server.http, &format!("/v1/agents/{agent}/seat"), seat).expect(200);
        &self.phones[phone]
    }

    #[track_caller]
    fn order(&self, agent: &str, verb: &str, body: Value) -> Value {
        self.server.http.post(&format!("/v1/agents/{agent}/{verb}"), body).expect(200)
    }

    /// Waits until what `pointer` names in the agent's view is `value`, and returns the view.
    #[track_caller]
    fn when(&self, agent: &str, pointer: &str, value: impl Into<Value>) -> Value {
        let value = value.into();
        wait_for(&format!("{pointer} of {agent} to be {value}"), || {
            let view = self.server.http.get(&format!("/v1/agents/{agent}")).expect(200);
            (*view.pointer(pointer).unwrap_or(&Value::Null) == value).then_some(view)
        })
    }

    /// The carrier sends a call from `caller`.
    fn ring(&self, caller: &str, called: &str) -> Dialog {
        let mut dialog = self.carrier.dialog(called);
        dialog.local = format!("<sip:{caller}@{}>;tag=own", self.carrier.address()).into_bytes();
        let offer = dialog.phone.sdp();
        self.carrier.send(&mut dialog, "INVITE", "", &offer);
        dialog
    }

    /// The same, with a position and an address.
    fn ring_from_a_place(&self, caller: &str, called: &str) -> Dialog {
        let mut dialog = self.carrier.dialog(called);
        dialog.local = format!("<sip:{caller}@{}>;tag=own", self.carrier.address()).into_bytes();
        let place = "<presence><tuple><status><geopriv><location-info><Circle><pos>50.0875 14.4213</pos>\
            <radius>35</radius></Circle><civicAddress><A3>Praha</A3><RD>Dlouhá</RD><HNO>12</HNO></civicAddress>\
            </location-info></geopriv></status></tuple></presence>";
        let body = format!(
            "--b\r\nContent-Type: application/sdp\r\n\r\n{}\r\n--b\r\nContent-Type: application/pidf+xml\r\n\
             Content-ID: <here@test>\r\n\r\n{place}\r\n--b--\r\n",
            dialog.phone.sdp()
        );
        let headers = "Geolocation: <cid:here@test>\nContent-Type: multipart/mixed;boundary=b";
        self.carrier.send(&mut dialog, "INVITE", headers, &body);
        dialog
    }

    /// A call that waits, and so has been answered by the server itself.
    #[track_caller]
    fn queue(&self, caller: &str, called: &str) -> Dialog {
        let mut outside = self.ring(caller, called);
        self.carrier.connect(&mut outside);
        outside
    }

    /// Signs `agent` in at one of the phones, ready, as a member of `groups`.
    #[track_caller]
    fn assign(&self, agent: &str, phone: usize, groups: &[&str]) -> &Peer {
        let seat = json!({"phone": self.phones[phone].user, "groups": groups, "state": "ready"});
        put(&self.server.http, &format!("/v1/agents/{agent}/seat"), seat).expect(200);
        &self.phones[phone]
    }

    #[track_caller]
    fn choose_state(&self, agent: &str, state: &str) {
        put(&self.server.http, &format!("/v1/agents/{agent}/state"), json!({"state": state})).expect(200);
    }

    /// Waits until what `pointer` names in the centre's view is at least `least`.
    #[track_caller]
    fn when_at_least(&self, pointer: &str, least: u64) {
        let value = || self.server.http.get("/v1/routing").expect(200).pointer(pointer)?.as_u64();
        wait_for(&format!("{pointer} to reach {least}"), || value().filter(|value| *value >= least));
    }

    /// A call to 112 that `phone` has taken.
    #[track_caller]
    fn call(&self, phone: &Peer) -> (Dialog, Dialog) {
        let mut outside = self.ring(CALLER, "112");
        let (_, inside) = phone.pick_up();
        self.carrier.connect(&mut outside);
        (outside, inside)
    }

    /// The record of the next call that ends.
    #[track_caller]
    fn record(&self) -> Value {
        self.events.next("call_closed")["record"].take()
    }

    /// Waits until the recordings of `record` are sealed.
    #[track_caller]
    fn recordings(&self, record: &Value) -> Vec<Value> {
        let sealed = |id: &Value| {
            let reply = self.server.http.get(&format!("/v1/recordings/{}", id.as_str().unwrap()));
            (reply.status == 200).then_some(reply.body)
        };
        record["recordings"].as_array().unwrap().iter().map(|id| wait_for("a recording", || sealed(id))).collect()
    }

    #[track_caller]
    fn wait_for_alarm(&self, name: &str, is_raised: bool) {
        let is_it = |alarm: &Value| alarm["name"] == name;
        wait_for(name, || (self.server.http.alarms().iter().any(is_it) == is_raised).then_some(()));
    }

    #[track_caller]
    fn assert_idle(&self) {
        let names = ["calls", "legs", "sip_sessions"];
        wait_for("all to be let go", || names.iter().all(|name| self.server.http.metric(name) == 0.0).then_some(()));
    }
}

/// What each of `pointers`, which are parted by spaces, names in `value`.
fn pick(value: &Value, pointers: &str) -> Value {
    pointers.split(' ').map(|name| value.pointer(&format!("/{name}")).cloned().unwrap_or_default()).collect()
}

/// Waits until one of `peers` is rung, and returns its place.
#[track_caller]
fn rung(peers: &[Peer]) -> (usize, Message) {
    let invite_at = |(place, peer): (usize, &Peer)| Some((place, peer.take(|message| message.kind() == "INVITE")?));
    wait_for("an INVITE", || peers.iter().enumerate().find_map(invite_at))
}

fn has_had(peer: &Peer, kind: &str) -> bool {
    peer.take(|message| message.kind() == kind).is_some()
}

#[track_caller]
fn hears(dialog: &Dialog, hertz: f32) {
    let is_loud = |amplitude: &f32| *amplitude > 1000.0;
    wait_for("a tone", || audio::amplitudes(&dialog.phone.heard_audio(), 8000, hertz).into_iter().find(is_loud));
}

fn has_heard(dialog: &Dialog, hertz: f32) -> bool {
    audio::amplitudes(&dialog.phone.heard_audio(), 8000, hertz).iter().any(|amplitude| *amplitude > 1000.0)
}

/// `speaker` says a tone until `listener` has heard it.
#[track_caller]
fn reaches(speaker: &mut Dialog, listener: &Dialog, hertz: f32) {
    wait_for("a tone to be heard", || {
        speaker.phone.play(&audio::tone(hertz, 200));
        has_heard(listener, hertz).then_some(())
    });
}

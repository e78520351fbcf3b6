//! SIP, with scripted peers, SIPp and baresip.

mod calls;
mod connections;
mod keys;
mod phones;
mod real_peers;
mod siprec;
mod transfers;
mod trunks;

use tocsin_testkit::audio::{self, decode, find, noise};
use tocsin_testkit::sip::{Dialog, Peer};
use tocsin_testkit::{Launcher, Phone, Server, wait_for};

use crate::launcher;

const PLAN: &str = r#"
[[dial]]
number = ["112", "urn:service:sos"]
phone = [201, 202]
line = 112
service = "fire"
region = "north"

[[dial]]
number = "0..."
strip = 1
prepend = "+420"
trunk = ["first", "second"]

[[dial]]
number = "800"
conference = "ops"
"#;

/// A server with two trunks, and two phones that are registered. Only 127.0.0.1 is allowed without a password.
struct Centre {
    server: Server,
    first: Peer,
    second: Peer,
    phones: [Peer; 2],
}

fn with_sip(config: &str) -> Launcher {
    let launcher = launcher().args(["--sip", "127.0.0.1:0"]).config(config);
    std::fs::create_dir_all(launcher.data.join("sounds")).unwrap();
    audio::write_wav(&launcher.data.join("sounds/closed.wav"), 8000, &decode(&noise(9, 600)));
    launcher
}

fn peer(server: &Server, host: u8, user: &str) -> Peer {
    let mut peer = Peer::at([127, 0, 0, host], user);
    peer.server = server.sip();
    peer
}

fn centre() -> Centre {
    centre_with("", "", "")
}

/// With more lines for `[sip]`, for the first trunk, and before the dial plan.
fn centre_with(sip: &str, trunk: &str, rules: &str) -> Centre {
    let [mut first, mut second] = [2, 3].map(|host| Peer::at([127, 0, 0, host], "+420601123456"));
    let config = format!(
        "[sip]\nallow = ['127.0.0.1']\n{sip}\n\
         [[sip.phone]]\nnumber = 201\nname = 'Desk 1'\npassword = 'secret-201'\n\
         [[sip.phone]]\nnumber = '202'\npassword = 'secret-202'\n\
         [[sip.trunk]]\nname = 'first'\naddress = '{}'\n{trunk}\n\
         [[sip.trunk]]\nname = 'second'\naddress = '{}'\n{rules}\n{PLAN}",
        first.address(),
        second.address()
    );
    let server = with_sip(&config).start();
    (first.server, second.server) = (server.sip(), server.sip());
    let phones = ["201", "202"].map(|number| {
        let mut phone = peer(&server, 4, number);
        phone.password = Some(format!("secret-{number}"));
        assert_eq!(phone.register().status(), 200);
        phone
    });
    wait_for("the trunks to be found", || {
        (server.http.get("/v1/trunks").body["trunks"][1]["up"] == true).then_some(())
    });
    Centre { server, first, second, phones }
}

impl Centre {
    /// A call from the first trunk that the first phone has taken.
    fn call(&self) -> (Dialog, Dialog) {
        let mut outside = self.first.call("201", "");
        let (_, inside) = self.phones[0].pick_up();
        self.first.connect(&mut outside);
        (outside, inside)
    }

    /// Waits until nothing of any call is left.
    fn assert_idle(&self) {
        let names = ["calls", "legs", "sip_sessions"];
        wait_for("all to be let go", || names.iter().all(|name| self.server.http.metric(name) == 0.0).then_some(()));
    }
}

/// Both say something, and each hears the other sample for sample. Returns what they said.
#[track_caller]
fn talk(one: &mut Dialog, other: &mut Dialog) -> [Vec<i16>; 2] {
    let said = [0; 2].map(|_| noise(fastrand::u64(..), 300));
    Phone::play_together(&mut [(&mut one.phone, &said[0]), (&mut other.phone, &said[1])]);
    let said = said.map(|said| decode(&said));
    // The start may come before the other's plan.
    wait_for("the first to be heard", || find(&other.phone.heard_audio(), &said[0][800..1600]));
    wait_for("the second to be heard", || find(&one.phone.heard_audio(), &said[1][800..1600]));
    said
}

#[track_caller]
fn wait_for_tone(phone: &Phone, hertz: f32) {
    wait_for("a tone", || {
        audio::amplitudes(&phone.heard_audio(), 8000, hertz).pop().filter(|amplitude| *amplitude > 1000.0)
    });
}

/// `speaker` says a tone until `listener` has heard it, as through a mixer or a transcoder.
#[track_caller]
fn assert_reaches(speaker: &mut Phone, listener: &Phone, hertz: f32) {
    wait_for("a tone to be heard", || {
        speaker.play(&audio::tone(hertz, 400));
        audio::has_tone(&listener.heard_audio(), listener.format.sample_rate(), hertz).then_some(())
    });
}

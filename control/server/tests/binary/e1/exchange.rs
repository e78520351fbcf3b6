//! A server between E1 lines and SIP, and how to tell that audio passes.

use serde_json::Value;
use tocsin_testkit::audio::{decode, find, noise};
use tocsin_testkit::e1::FarEnd;
use tocsin_testkit::sip::Peer;
use tocsin_testkit::{Phone, Server, wait_for};

use crate::launcher;

/// A server with the lines and rules of `config`, once they are up, and its phone 201, which 112 leads to.
pub(super) fn exchange(config: &str) -> (Server, Peer) {
    let (server, desk) = start(config);
    wait_for_lines(&server);
    (server, desk)
}

pub(super) fn start(config: &str) -> (Server, Peer) {
    let desk = "[[sip.phone]]\nnumber = 201\npassword = 'secret-201'\n[[dial]]\nnumber = 112\nphone = 201\n";
    let server = launcher().args(["--sip", "127.0.0.1:0"]).config(&format!("{desk}{config}")).start();
    let mut desk = Peer::at([127, 0, 0, 4], "201");
    (desk.server, desk.password) = (server.sip(), Some("secret-201".into()));
    assert_eq!(desk.register().status(), 200);
    (server, desk)
}

#[track_caller]
pub(super) fn wait_for_lines(server: &Server) {
    wait_for("the lines", || lines(server).iter().all(|line| line["up"] == true).then_some(()));
}

fn lines(server: &Server) -> Vec<Value> {
    serde_json::from_value(server.http.get("/v1/e1").expect(200)["lines"].take()).unwrap()
}

/// Lets the phone call out on `line`, with `prefix` before the number.
pub(super) fn way_out(prefix: usize, line: &str) -> String {
    format!("[[dial]]\nnumber = '{prefix}...'\nstrip = 1\ntrunk = '{line}'\n")
}

/// Both talk until each has heard the other sample for sample. Returns what they said then, the timeslot's first.
#[track_caller]
pub(crate) fn talk(far: &FarEnd, timeslot: u8, phone: &mut Phone) -> [Vec<i16>; 2] {
    let mut spoken = Vec::new();
    wait_for("both to be heard", || {
        let said = [(); 2].map(|()| noise(fastrand::u64(..), 160));
        far.say(timeslot, &said[0]);
        phone.play(&said[1]);
        spoken.push(said.map(|said| decode(&said[160..480])));
        let heard = [phone.heard_audio(), decode(&far.heard(timeslot))];
        let is_heard = |said: &&[Vec<i16>; 2]| heard.iter().zip(*said).all(|(all, it)| find(all, it).is_some());
        spoken.iter().rev().take(8).find(is_heard).cloned()
    })
}

/// The one recording of a call or conference that was dialled as `called`, once it is sealed.
#[track_caller]
pub(super) fn recording_of(server: &Server, caller: &str, called: &str) -> Value {
    wait_for("the recording", || {
        let all = server.http.get("/v1/recordings").expect(200)["recordings"].take();
        let is_it = |it: &&Value| it["called"] == called && it["caller"].as_str().unwrap_or_default() == caller;
        all.as_array()?.iter().find(is_it).cloned()
    })
}

/// Waits until nothing of any call is left.
#[track_caller]
pub(super) fn assert_idle(server: &Server) {
    let names = ["calls", "legs", "e1_busy_timeslots"];
    wait_for("all to be let go", || names.iter().all(|name| server.http.metric(name) == 0.0).then_some(()));
}

//! A base station with a small fleet.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use tocsin_testkit::audio::{five_tone, silence};
use tocsin_testkit::radio::{Console, FLEET, Station};
use tocsin_testkit::{Server, wait_for};

use super::{text, tune};

const BETWEEN_CALLS: Duration = Duration::from_secs(45);

pub(super) fn config(station: &Station) -> String {
    format!("\n[radio]\nrecording_pause_s = 2\n{}[[radio.plan]]{FLEET}", station.config("north"))
}

pub(super) fn call(server: &Server, station: &Station) {
    println!("3. A radio sends the five-tone call 471233, and a dispatcher answers it at the console.");
    let console = Console::sit(&server.http, "console");
    console.wait_until_idle();
    station.receive_call("471233");
    let subscriber = console.wait_for_mode("ringing")["subscriber"].take();
    station.wait_for_call("491238");
    let (number, name) = (text(&subscriber["number"]), text(&subscriber["name"]));
    println!("   The console shows {number} {name}, and the station has sent {} by itself.", station.calls().join(" "));
    console.talk(&tune(&[7, 3]));
    wait_for("the transmitter to drop", || (!station.is_keyed()).then_some(()));
    station.receive(&tune(&[10, 15]));
}

/// While somebody is at the console, a subscriber calls now and then, and the radios answer calls and speech.
pub(super) fn serve_console(server: &Server, station: &Station, is_over: &AtomicBool) {
    let (mut call_at, mut answered, mut was_spoken_to) = (Instant::now(), station.calls().len(), false);
    while !is_over.load(Ordering::Relaxed) {
        std::thread::sleep(Duration::from_millis(300));
        let console = server.http.get("/v1/radio").body["consoles"][0].take();
        was_spoken_to |= console["transmitting"] == true;
        if console["user"].is_null() {
            call_at = Instant::now() + Duration::from_secs(5);
        } else if station.is_keyed() {
        } else if console["mode"] == "calling" && std::mem::replace(&mut answered, station.calls().len()) != answered {
            station.receive_call("471116");
        } else if std::mem::take(&mut was_spoken_to) {
            station.receive(&tune(&[10, 15]));
        } else if Instant::now() >= call_at && console["mode"] != "session" {
            let code = ["471233", "471243", "471313", "471405"][fastrand::usize(..4)];
            station.receive(&[five_tone("zvei1", code), silence(200), tune(&[3, 7, 10])].concat());
            call_at = Instant::now() + BETWEEN_CALLS;
        }
    }
}

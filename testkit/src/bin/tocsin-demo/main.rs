//! `tocsin-demo FOLDER [SECONDS]`: starts the real server, places calls through it, shows what it recorded, and
//! serves the pages, for `SECONDS` if nobody is at a terminal.

mod emergency;
mod radio;

use std::io::{IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tocsin_testkit::audio::{encode, has_tone, keys, silence};
use tocsin_testkit::browser::{Staged, Visitor, shift};
use tocsin_testkit::radio::Station;
use tocsin_testkit::{Launcher, Phone, Server};

const USUAL_ADDRESS: &str = "127.0.0.1:8112";
/// How long the pages are served when nobody is at a terminal to stop them.
const UNATTENDED: Duration = Duration::from_secs(60);
/// How long calls keep coming for the live page. Each takes room on the disk.
const BUSY: Duration = Duration::from_secs(600);

fn main() -> ExitCode {
    let binary =
        std::env::current_exe().map(|demo| demo.with_file_name("tocsin")).ok().filter(|binary| binary.exists());
    let mut args = std::env::args_os().skip(1);
    let folder = args.next().map(PathBuf::from);
    let unattended = args.next().map_or(Some(UNATTENDED), |it| it.to_str()?.parse().ok().map(Duration::from_secs));
    let (Some(folder), Some(unattended), Some(binary)) = (folder, unattended, binary) else {
        eprintln!("usage: tocsin-demo FOLDER [SECONDS], with tocsin built beside it; `make demo` does both");
        return ExitCode::from(2);
    };
    // The server has a process group of its own, which Ctrl-C does not reach.
    let launcher = Launcher::new(&binary).through(["setpriv", "--pdeathsig", "TERM"]);
    let (crew, station) = (tocsin_testkit::crew::Crew::default(), Station::default());
    let mut launcher = launcher.config(&(emergency::CONFIG.to_owned() + &crew.config() + &radio::config(&station)));
    launcher.token = None;
    (launcher.data, launcher.mirror) = (folder.join("a"), Some(folder.join("b")));
    let mut server = launcher.start();
    println!("\nTocsin is running: ng on {}, HTTP on {}.\n", server.ng.address, server.http.address);

    let events = server.http.events_after(0);
    let call_id = two_party_call(&server);
    conference(&server);
    radio::call(&server, &station);
    let last = emergency::call(&server);
    let recording = server.recording(&call_id);
    server.recording(&last);

    println!("\nTones that it heard:");
    for event in events.until("five_tone").iter().filter(|event| event["code"].is_string()) {
        let how = event["system"].as_str().or(event["source"].as_str()).unwrap_or_default();
        println!("  {:<10} {:<6} {how:<8} {} ms", text(&event["type"]), text(&event["code"]), event["duration_ms"]);
    }
    println!("\nAn alert rings a fire crew, and says its message to each in their language:");
    for one in crew.alert(&server) {
        println!("  {:<7} calls: {}, {}", text(&one["name"]), one["calls"], text(&one["reason"]));
    }
    server.stop();

    let wav = folder.join("call.wav");
    let mirror = folder.join("b");
    let commands: [&[&str]; 3] = [
        &["recordings", "list"],
        &["verify", "--mirror", &mirror.to_string_lossy()],
        &["recordings", "export", text(&recording["id"]), "-o", &wav.to_string_lossy()],
    ];
    if !commands.into_iter().all(|args| show(&launcher, &binary, args)) {
        return ExitCode::FAILURE;
    }
    println!("\nPlay this, with the caller on the left: {}", std::path::absolute(&wav).unwrap_or(wav).display());
    serve_pages(launcher, &binary, &mirror, &station, unattended);
    ExitCode::SUCCESS
}

/// Makes the user `demo`, or gives it a new password, and returns that.
fn demo_user(server: &Server, mirror: &Path) -> String {
    let users = |args: &[&str]| {
        server.launcher.cli([&["users"], args, &["--json", "--mirror", &mirror.to_string_lossy()]].concat())
    };
    let added = users(&["add", "demo", "--role", "admin"]);
    let made = if added.status.success() { added } else { users(&["reset", "demo"]) };
    let made: Value = serde_json::from_slice(&made.stdout).unwrap_or_else(|_| panic!("no user can be made: {made:?}"));
    // A first sign-in asks for a new password, and this spares the visitor that.
    let (password, mut visitor) = (text(&made["password"]), Visitor::new(&server.http));
    assert_eq!(visitor.sign_in("demo", password).status, 303);
    assert_eq!(visitor.post("/account", &[("password", password), ("again", password)]).status, 303);
    password.to_owned()
}

fn serve_pages(mut launcher: Launcher, binary: &Path, mirror: &Path, station: &Station, unattended: Duration) {
    if launcher
        .recordings()
        .iter()
        .all(|recording| recording["region"].is_null() || recording["caller"] == "+447700900461")
    {
        println!("\nAdding a made-up shift, so that there is something to search.");
        Staged::seal(&launcher, &shift());
    }
    if std::net::TcpListener::bind(USUAL_ADDRESS).is_ok() {
        launcher = launcher.args(["--http", USUAL_ADDRESS]);
    }
    let mut server = launcher.start();
    let password = demo_user(&server, mirror);
    println!("\nThe pages are at  {}\n   Sign in as     demo\n   with           {password}\n", server.http.url("/"));

    println!("To take emergency calls, sit at phone 202 under Desk, and press Ready.");
    println!("Under Radio, a fleet calls you: hold the space bar to talk.");

    let (stop, stopped) = mpsc::channel();
    let is_attended = std::io::stdin().is_terminal() && std::io::stdout().is_terminal();
    if is_attended {
        println!("Press Enter to stop.");
    } else {
        println!("Nobody is at a terminal, so they stop in {} s.", unattended.as_secs());
    }
    std::thread::spawn(move || {
        if is_attended {
            drop(std::io::stdin().read_line(&mut String::new()))
        } else {
            std::thread::sleep(unattended)
        }
        stop.send(())
    });
    let is_over = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| emergency::serve_desk(&server, &is_over));
        scope.spawn(|| radio::serve_console(&server, station, &is_over));
        keep_busy(&server, &stopped);
        is_over.store(true, Ordering::Relaxed);
    });
    server.stop();
    println!(
        "To serve them again: {} serve --data {} --mirror {}",
        binary.display(),
        launcher.data.display(),
        mirror.display()
    );
}

/// Places one call after another, for the live page, until `stopped` says so.
fn keep_busy(server: &Server, stopped: &mpsc::Receiver<()>) {
    let (began, note) = (Instant::now(), || tune(&[fastrand::i8(-9..12), fastrand::i8(-9..12)]));
    while began.elapsed() < BUSY {
        let mut call = place(server, &format!("+447700900{:03}", fastrand::u16(..1000)), "112");
        for _ in 0..100 {
            if stopped.try_recv().is_ok() {
                return drop(server.ng.delete(&call.id));
            }
            call.talk(&note(), &note());
        }
        server.ng.delete(&call.id);
    }
    let _ = stopped.recv();
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

/// Runs a command as a user would, and returns whether it succeeded.
fn show(launcher: &Launcher, binary: &Path, args: &[&str]) -> bool {
    let here = std::env::current_dir().unwrap_or_default();
    println!(
        "\n$ {} {} --data {}",
        binary.strip_prefix(here).unwrap_or(binary).display(),
        args.join(" "),
        launcher.data.display()
    );
    let output = launcher.cli(args);
    std::io::stdout().write_all(&[output.stdout, output.stderr].concat()).is_ok() && output.status.success()
}

/// A plucked tune, as A-law. Each note is a number of semitones above 440 Hz.
fn tune(notes: &[i8]) -> Vec<u8> {
    let pluck = |note: &i8| {
        let step = std::f32::consts::TAU * 440.0 * (f32::from(*note) / 12.0).exp2() / 8000.0;
        (0..2400u16).map(f32::from).map(move |n| (6000.0 * (-n / 900.0).exp() * (step * n).sin()) as i16)
    };
    encode(&notes.iter().flat_map(pluck).collect::<Vec<_>>())
}

fn place(server: &Server, from: &str, to: &str) -> tocsin_testkit::Call {
    let id = format!("demo-{:06x}", fastrand::u32(..1 << 24));
    server.ng.connect(&id, Phone::new(), Phone::new(), json!({"metadata": format!("from:{from}|to:{to}")}))
}

fn two_party_call(server: &Server) -> String {
    println!("1. 4711 calls 112. Each side plays a tune, then the caller keys 12 as tones and 3# as events.");
    let mut call = place(server, "4711", "112");
    call.talk(&tune(&[3, 7, 10, 15]), &[silence(1200), tune(&[-2, -5, -9, -9])].concat());
    call.caller.play(&keys("12"));
    "3#".chars().for_each(|key| call.caller.press(key));
    server.ng.delete(&call.id);
    call.id
}

fn conference(server: &Server) {
    println!("2. Three phones join a conference, and each holds one note of a chord.");
    let (id, chord) = (server.http.conference("Major incident"), [440.0, 550.0, 660.0]);
    let (mut phones, notes) =
        (chord.map(|_| Phone::new()), chord.map(|pitch| tocsin_testkit::audio::tone(pitch, 1500)));
    phones.iter_mut().for_each(|phone| drop(server.http.join(&id, phone)));
    Phone::play_together(
        &mut phones.iter_mut().zip(&notes).map(|(phone, note)| (phone, &note[..])).collect::<Vec<_>>(),
    );
    for (phone, own) in phones.iter().zip(chord) {
        let heard: Vec<String> =
            chord.iter().filter(|pitch| has_tone(&phone.heard_audio(), 8000, **pitch)).map(f32::to_string).collect();
        println!("   The one at {own} Hz heard {} Hz.", heard.join(" and "));
    }
    server.http.delete(&format!("/v1/conferences/{id}")).expect(204);
}

//! `tocsin radio adapter`, with a radio made of pipes, scripts and a pty.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::Path;
use std::process::Command;

use rustix::process::Signal;
use tocsin_testkit::process::{Process, free_port};

use super::*;

/// The `[[radio.channel]]` of an adapter, and its command with the addresses.
fn adapter(folder: &Path) -> (String, Command) {
    let [listen, peer] = [(); 2].map(|()| format!("127.0.0.1:{}", free_port()));
    let mut command = Command::new(env!("CARGO_BIN_EXE_tocsin"));
    command.current_dir(folder).args(["radio", "adapter", "--listen", &peer, "--server", &listen]);
    (format!("[[radio.channel]]\nname = 'north'\nlisten = '{listen}'\npeer = '{peer}'\n"), command)
}

/// Another program writes it, so that no process that this one forks meanwhile holds it open.
fn script(path: &Path, body: &str) {
    let write = Command::new("sh").args(["-c", r#"printf '#!/bin/sh\n%s\n' "$1" >"$0""#]).arg(path).arg(body).status();
    assert!(write.unwrap().success());
    fs::set_permissions(path, fs::Permissions::from_mode(0o755)).unwrap();
}

fn raw(audio: &[u8]) -> Vec<u8> {
    decode(audio).into_iter().flat_map(i16::to_le_bytes).collect()
}

fn samples(path: &Path) -> Vec<i16> {
    fs::read(path).unwrap_or_default().as_chunks().0.iter().map(|pair| i16::from_le_bytes(*pair)).collect()
}

/// What multimon-ng reads in a file of samples. It prints the repeat tone as `E`.
fn multimon(path: &Path) -> String {
    let line =
        r#"sox -t raw -r 8000 -e signed -b 16 -c 1 "$0" -t raw -r 22050 - pad 0 1 | multimon-ng -q -a ZVEI1 -t raw -"#;
    String::from_utf8(Command::new("sh").args(["-c", line]).arg(path).output().unwrap().stdout).unwrap()
}

#[test]
fn a_call_is_shown_acknowledged_called_back_spoken_to_and_recorded_twice_by_name() {
    let folder = tempfile::tempdir().unwrap();
    let ((channel, mut command), path) = (adapter(folder.path()), |name: &str| folder.path().join(name));
    script(&path("ptt"), "printf '%s ' \"$1\" >>keyed");
    assert!(Command::new("mkfifo").arg(path("in")).status().unwrap().success());
    command.args("--input in --output out --ptt ./ptt --hang-ms 100 --lead-ms 40 --json".split(' '));
    let (mut adapter, mut server) = (
        Process::spawn(&mut command, &path("log")),
        start("recording_pause_s = 60", &channel, "acknowledgement_s = 60", ""),
    );
    let (console, events) = (sit(&server, "console"), server.http.events_after(0));
    let receive = |audio: &[u8]| fs::write(path("in"), raw(&[&silence(60), audio, &silence(140)].concat())).unwrap();
    let wait_until_keyed = |times: usize| {
        let is_done =
            |log: &String| log.starts_with("off on") && log.matches("on off").count() >= times && log.ends_with("off ");
        wait_for("the radio to be keyed and unkeyed", || fs::read_to_string(path("keyed")).ok().filter(is_done));
    };

    receive(&five_tone("zvei1", "471233"));
    assert_eq!(console.wait_for_mode("ringing")["subscriber"], json!({"number": "123", "name": "Crew bus"}));
    wait_until_keyed(1);
    console.key("call");
    wait_until_keyed(2);
    assert_eq!(multimon(&path("out")).split_whitespace().collect::<Vec<_>>(), ["ZVEI1:", "491238", "ZVEI1:", "481238"]);
    let said = noise(1, 200);
    receive(&[five_tone("zvei1", "471116"), silence(200), said.clone(), tone(600.0, 400)].concat());
    console.wait_for_mode("session");
    wait_for_tone(600.0, || console.heard());
    console.wait_until_idle();
    console.talk(&tone(900.0, 500));
    wait_until_keyed(3);
    assert!(has_tone(&samples(&path("out")), 8000, 900.0) && !has_tone(&console.heard(), 8000, 900.0));
    console.key("cancel");
    receive(&five_tone("zvei1", "470003"));
    assert_eq!(console.wait_for_mode("group")["subscriber"]["number"], "123");
    assert_eq!([(); 3].map(|()| events.next("radio_call")["kind"].take()), ["individual", "acknowledgement", "group"]);

    console.wait_until_idle();
    console.key("press");
    wait_for("the radio to be keyed", || fs::read_to_string(path("keyed")).unwrap().ends_with("on ").then_some(()));
    adapter.signal(Signal::TERM);
    assert!(adapter.wait().success() && adapter.log().contains(r#""event":"carrier""#));
    wait_until_keyed(4);
    assert!(server.stop().success());
    let recording = &server.launcher.recordings()[0];
    let facts = ["caller", "called", "service", "copies"].map(|name| recording[name].clone());
    assert_eq!(json!(facts), json!(["123 Crew bus", "north", "radio", 2]));
    let (_, audio) = server.launcher.export(recording, &[]);
    assert!(find(&audio[0], &decode(&five_tone("zvei1", "471233"))).is_some(), "it lacks the start of the first call");
    assert!(find(&audio[0], &decode(&said)).is_some() && has_tone(&audio[1], 8000, 900.0));
    assert!(!server.launcher.cli(["recordings", "list", "--caller", "crew", "--json"]).stdout.is_empty());
}

/// The far side of a new pty, and the path of the side that stands for a serial port.
#[allow(unsafe_code)]
fn pty() -> (File, String) {
    let flags = libc::O_NOCTTY | libc::O_NONBLOCK;
    let (far, mut number) =
        (File::options().read(true).write(true).custom_flags(flags).open("/dev/ptmx").unwrap(), 0u32);
    // SAFETY: the descriptor is open, and TIOCGPTN writes one unsigned int.
    assert!(unsafe {
        libc::unlockpt(far.as_raw_fd()) == 0 && libc::ioctl(far.as_raw_fd(), libc::TIOCGPTN, &mut number) == 0
    });
    (far, format!("/dev/pts/{number}"))
}

#[test]
fn serial_data_passes_both_ways_and_a_sound_device_a_carrier_line_and_a_failing_hook_are_handled() {
    let folder = tempfile::tempdir().unwrap();
    let ((channel, mut command), path) = (adapter(folder.path()), |name: &str| folder.path().join(name));
    let [(mut centre, at_centre), (mut site, at_site)] = [pty(), pty()];
    fs::write(path("sound"), raw(&tone(600.0, 1000))).unwrap();
    fs::write(path("carrier"), "1\n").unwrap();
    script(&path("arecord"), "echo \"$@\" >asked; while cat sound; do :; done");
    script(&path("aplay"), "exec cat >played");
    script(&path("ptt"), "echo \"$1\" >keyed; test \"$1\" = off");
    command.env("PATH", format!("{}:{}", folder.path().display(), std::env::var("PATH").unwrap()));
    command.args(
        "--device plughw:1 --carrier carrier --invert-carrier --ptt ./ptt --baud 115200 --parity even".split(' '),
    );
    let _adapter = Process::spawn(command.args(["--serial", &at_site]), &path("log"));
    let mut server = start("", &format!("{channel}serial = {{ device = '{at_centre}', baud = 19200 }}"), "", "");
    let console = sit(&server, "console");
    wait_for("the port's speed", || {
        (rustix::termios::tcgetattr(&centre).unwrap().output_speed() == 19200).then_some(())
    });
    assert_eq!(rustix::termios::tcgetattr(&site).unwrap().output_speed(), 115_200);

    let data: [Vec<u8>; 2] = [7, 11].map(|step| (0..20_000usize).map(|at| (at * step + at / 256) as u8).collect());
    let (mut written, mut read) = ([0, 0], [Vec::new(), Vec::new()]);
    wait_for("the data", || {
        for (end, port) in [&mut centre, &mut site].into_iter().enumerate() {
            written[end] += port.write(&data[end][written[end]..]).unwrap_or(0);
            drop(port.read_to_end(&mut read[1 - end]));
        }
        read.iter().all(|read| read.len() >= 20_000).then_some(())
    });
    assert!(read == data && console.heard().is_empty());

    fs::write(path("carrier"), "0\n").unwrap();
    wait_for_tone(600.0, || console.heard());
    open(&console, "north");
    console.talk(&tone(900.0, 400));
    wait_for_tone(900.0, || samples(&path("played")));
    assert!(alarm(&server, "radio_fault").contains("push-to-talk hook"));
    assert!(fs::read_to_string(path("asked")).unwrap().contains("--device=plughw:1"));

    let keyed =
        |state: &str| wait_for(state, || (fs::read_to_string(path("keyed")).unwrap().trim() == state).then_some(()));
    keyed("off");
    console.key("press");
    keyed("on");
    server.kill();
    keyed("off");
}

//! Files that commands read.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::process::Command;

use tocsin_testkit::Launcher;
use tocsin_testkit::audio::noise;
use tocsin_testkit::capture::{CALLER, Call, Frame, ethernet, frames, ip, pcap, segment};

use super::MEMORY;
use crate::launcher;

/// Runs a command in the launcher's folder, under a cap on memory and CPU time, and sees that it says `cause`.
#[track_caller]
fn assert_says(launcher: &Launcher, words: &str, cause: &str) {
    let mut command = Command::new("prlimit");
    command.args([MEMORY, "--cpu=20", "--core=0", env!("CARGO_BIN_EXE_tocsin")]).args(words.split(' '));
    let output = command.current_dir(launcher.path("")).output().unwrap();
    let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert!(output.status.code().is_some() && said.contains(cause), "{words}: {}: {said}", output.status);
}

#[test]
fn commands_refuse_files_past_their_limits() {
    let (launcher, call) = (launcher(), Call::new(1));
    let mut huge = pcap(1, &frames(&call.setup("")));
    huge[16..20].fill(0xff);
    huge.extend([1, 0, u32::MAX >> 1, u32::MAX >> 1].map(u32::to_le_bytes).concat());
    huge.resize(17 << 20, 1);
    let (from, to) = (call.ends[0].sip, call.ends[1].sip);
    let junk = [&b"x\n"[..], &b"SIP/2.0".repeat(9000)].concat();
    let segments = (0..20).map(|number| (call.start, ethernet(&segment(from, to, number * junk.len() as u32, &junk))));
    let files: [(&str, Vec<u8>, &str); 7] = [
        ("recordings list --config", vec![b'#'; (1 << 20) + 1], "larger than 1 MB"),
        ("alerts check-list", vec![b' '; (16 << 20) + 1], "larger than 16 MB"),
        ("alerts check-list", [&b"sep=;\n"[..], &b"1\n".repeat(200_000)].concat(), "more than 200000 rows"),
        ("alerts check-list", format!("sep=;\n{}", ("1;".repeat(256) + "\n").repeat(11_800)).into(), "3000000 cells"),
        ("import", huge, "impossible length"),
        ("import", pcap(1, &segments.collect::<Vec<_>>()), "No call was found"),
        ("verify", vec![0xff; 1 << 20], "not an evidence bundle"),
    ];
    for (words, bytes, cause) in files {
        fs::write(launcher.path("file"), bytes).unwrap();
        assert_says(&launcher, &format!("{words} file"), cause);
    }
}

#[test]
fn a_radio_directory_past_its_limit_is_refused() {
    let channel = "[[radio.channel]]\nname = 'north'\nlisten = '127.0.0.1:7000'\npeer = '127.0.0.1:7002'";
    let launcher = launcher().config(&format!("{channel}\n[[radio.plan]]\ndirectory = 'fleet.csv'"));
    File::create(launcher.path("fleet.csv")).unwrap().set_len(1 << 36).unwrap();
    assert_says(&launcher, "radio check --config tocsin.toml", "fleet.csv: it is larger than 4 MB");
}

fn import(frames: &[Frame], cause: &str) -> Launcher {
    let launcher = launcher();
    fs::write(launcher.path("file"), pcap(1, frames)).unwrap();
    assert_says(&launcher, "import file --data data", cause);
    launcher
}

fn voices() -> [Vec<u8>; 2] {
    [noise(1, 200), noise(2, 200)]
}

#[test]
fn a_manifest_or_a_list_of_contents_past_its_limit_is_damage_and_is_not_read() {
    let launcher = import(&frames(&Call::new(1).whole(&voices())), "");
    let inside = |folder: std::path::PathBuf, _| folder.read_dir().unwrap().next().unwrap().unwrap().path();
    let sealed = (0..3).fold(launcher.data.join("recordings"), inside);
    fs::remove_file(&sealed).unwrap();
    // Neither would fit under the cap. The files are sparse.
    let trailer = [(2_u32 << 30).to_le_bytes(), *b"SEAL"].concat();
    File::create(sealed).unwrap().write_all_at(&trailer, 3 << 30).unwrap();
    assert_says(&launcher, "verify --data data", "its manifest or signature was changed");

    let (mut header, bundle) = (tar::Header::new_gnu(), File::create(launcher.path("bundle.tar")).unwrap());
    header.set_path("contents.signed").unwrap();
    header.set_size(2 << 30);
    header.set_cksum();
    bundle.write_all_at(header.as_bytes(), 0).and_then(|()| bundle.set_len(3 << 30)).unwrap();
    assert_says(&launcher, "verify bundle.tar", "its list of contents is larger than 256 MB");
}

#[test]
fn a_packet_in_too_many_wrappers_is_dropped_and_counted() {
    let (datagrams, host) = (Call::new(1).whole(&voices()), [192, 0, 2, 9].into());
    for (tunnels, cause, recordings) in [(24, "", 1), (32, "too many layers", 0), (2000, "too many layers", 0)] {
        let wrapped = |packet| ethernet(&(0..tunnels).fold(packet, |inner: Vec<u8>, _| ip(host, host, 4, &inner)));
        let mut frames: Vec<_> = datagrams.iter().map(|it| (it.at, wrapped(it.packet()))).collect();
        // A file of which nothing is understood is refused as a whole.
        frames.push((frames[0].0, ethernet(&ip(host, host, 1, &[0; 8]))));
        let launcher = import(&frames, cause);
        assert_eq!(launcher.data.join("recordings").read_dir().map_or(0, Iterator::count), recordings);
    }
}

#[test]
fn an_overheard_message_past_its_limit_still_names_its_call_and_a_long_value_is_cut() {
    let (call, agent) = (Call::new(1), format!("X-Agent: {}\r\n", "x".repeat(5000)));
    let body = call.sdp(CALLER, &"a=x\r\n".repeat(60_000));
    let invite = call.request(0, CALLER, "1 INVITE", &agent, &body);
    let piece = |(bytes, at)| (invite.at, ethernet(&segment(call.ends[0].sip, call.ends[1].sip, at, bytes)));
    let pieces = invite.payload.chunks(50_000).zip((0..).step_by(50_000)).map(piece);
    let launcher = import(&pieces.chain(frames(&call.whole(&voices())[1..])).collect::<Vec<_>>(), "");
    assert_eq!(launcher.recordings()[0]["agent"], "x".repeat(1024));
}

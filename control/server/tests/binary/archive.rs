//! Listing, exporting and verifying.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::{Value, json};
use tocsin_testkit::{Launcher, Phone, audio};

use crate::durability::{assert_verifies, short_call, verify};
use crate::launcher;

/// The exit code, stdout and stderr.
fn told(output: Output) -> (i32, String, String) {
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code().unwrap(), text(output.stdout), text(output.stderr))
}

fn id(recording: &Value) -> &str {
    recording["id"].as_str().unwrap()
}

fn sealed_file(lane: &Path, recording: &Value) -> PathBuf {
    let inside = |folder: PathBuf| fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut files = inside(lane.join("recordings")).flat_map(inside).flat_map(inside);
    files.find(|file| file.to_string_lossy().contains(id(recording))).unwrap()
}

/// A stopped server that has recorded these calls.
fn after(call_ids: &[&str]) -> (Launcher, Vec<Value>) {
    let launcher = launcher();
    let mut server = launcher.start();
    call_ids.iter().for_each(|call_id| drop(short_call(&server, call_id)));
    assert!(server.stop().success());
    let recordings = launcher.recordings();
    (launcher, recordings)
}

#[test]
fn a_listing_has_the_fixed_fields_and_can_be_filtered() {
    let (launcher, recordings) = after(&["first", "second", "third"]);
    let first = &recordings[0];
    assert_eq!((&first["call_id"], &first["digits"], &first["copies"]), (&json!("first"), &json!(""), &json!(2)));
    assert!(
        first.get("caller").is_some() && first.get("called").is_some() && first["duration_s"].as_f64() >= Some(0.2)
    );
    first["started_at"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    let tracks = first["tracks"].as_array().unwrap().iter();
    let tracks: Vec<_> =
        tracks.map(|track| json!([track["side"], track["codec"], track["packets"], track["lost"]])).collect();
    assert_eq!(tracks, [json!(["caller", "PCMA", 10, 0]), json!(["called", "PCMA", 10, 0])]);

    let list = |filters: &[&str]| told(launcher.cli([&["recordings", "list"], filters].concat()));
    let ids = |filters: &[&str]| list(filters).1.lines().skip(1).map(|line| line[..26].to_owned()).collect::<Vec<_>>();
    assert_eq!(ids(&["--limit", "2"]), [id(&recordings[2]), id(&recordings[1])]);
    assert_eq!(ids(&["--call-id", "second"]), [id(&recordings[1])]);
    assert_eq!(ids(&["--until", recordings[1]["started_at"].as_str().unwrap()]), [id(first)]);
    assert!(matches!(list(&["--kind", "conference"]), (0, out, said) if out.is_empty() && said.contains("matches")));
    assert!(matches!(list(&["--since", "noon"]), (2, _, said) if said.contains("2026-01-31")));
}

#[test]
fn an_empty_or_wrong_folder_is_explained() {
    let mut launcher = launcher();
    for command in [&["recordings", "list"][..], &["recordings", "export", "x", "-o", "x.wav"], &["verify"]] {
        assert!(matches!(told(launcher.cli(command)), (1, _, said) if said.contains("--data")), "{command:?}");
    }
    assert!(!launcher.data.exists());

    launcher.mirror = None;
    let _server = launcher.start();
    assert!(matches!(told(launcher.cli(["recordings", "list"])), (0, _, said) if said.contains("No recordings in")));
    let mut from_variable = Command::new(env!("CARGO_BIN_EXE_tocsin"));
    from_variable.args(["verify", "--json"]).env("TOCSIN_DATA", &launcher.data).env_remove("TOCSIN_MIRROR");
    let totals: Value = serde_json::from_str(&told(from_variable.output().unwrap()).1).unwrap();
    assert_eq!((&totals["lanes"], &totals["findings"]), (&json!(2), &json!(0)));
}

#[test]
fn a_call_exports_to_wav_mp3_and_opus_with_the_caller_left() {
    let server = launcher().start();
    let (launcher, mut call) = (&server.launcher, server.ng.call("tones@pbx"));
    let (left, right) = (audio::tone(440.0, 600), audio::tone(1250.0, 600));
    call.talk(&left, &right);
    [&call.caller, &call.called].iter().for_each(|phone| drop(phone.wait_for_packets(30)));
    server.ng.delete(&call.id);
    let recording = server.recording(&call.id);

    let (rate, wav) = launcher.export(&recording, &[]);
    assert!(rate == 8000 && audio::find(&wav[0], &audio::decode(&left)).is_some());
    assert!(audio::find(&wav[1], &audio::decode(&right)).is_some());
    for (name, ending) in [("tones@pbx", "mp3"), (&id(&recording)[..12], "opus")] {
        let (file, decoded) = (launcher.path(&format!("call.{ending}")), launcher.path(&format!("{ending}.wav")));
        let (code, out, _) = told(launcher.cli(["recordings", "export", name, "--json", "-o", file.to_str().unwrap()]));
        assert_eq!((code, &serde_json::from_str::<Value>(&out).unwrap()["id"]), (0, &recording["id"]));
        let ffmpeg = Command::new("ffmpeg").args(["-nostdin", "-v", "error", "-i"]).args([&file, &decoded]).status();
        assert!(ffmpeg.expect("ffmpeg is installed").success());
        let (rate, channels) = audio::read_wav(&decoded);
        let tones = |channel: &Vec<i16>| [440.0, 1250.0].map(|hertz| audio::has_tone(channel, rate, hertz));
        assert_eq!(channels.iter().map(tones).collect::<Vec<_>>(), [[true, false], [false, true]], "{ending}");
    }
    let refusal =
        |name, file| told(launcher.cli(["recordings", "export", name, "-o", launcher.path(file).to_str().unwrap()]));
    assert!(matches!(refusal("tones@pbx", "call.flac"), (1, _, said) if said.contains(".wav, .mp3 or .opus")));
    assert!(matches!(refusal("nobody", "call.wav"), (1, _, said) if said.contains("no recording \"nobody\"")));
}

#[test]
fn a_conference_exports_as_a_mix_or_member_by_member() {
    let server = launcher().start();
    let (launcher, conference) = (&server.launcher, server.http.conference("briefing"));
    let (mut first, mut second) = (Phone::new(), Phone::new());
    [&mut first, &mut second].into_iter().for_each(|phone| drop(server.http.join(&conference, phone)));
    let voices = [audio::tone(500.0, 600), audio::tone(900.0, 600)];
    Phone::play_together(&mut [(&mut first, &voices[0]), (&mut second, &voices[1])]);
    assert!(server.http.delete(&format!("/v1/conferences/{conference}")).status < 300);
    let recording = server.recording(&conference);

    let tones = |(rate, channels): (u32, Vec<Vec<i16>>)| {
        assert_eq!(channels.len(), 1);
        [500.0, 900.0].map(|hertz| audio::has_tone(&channels[0], rate, hertz))
    };
    assert_eq!(tones(launcher.export(&recording, &[])), [true, true]);
    let [first, second] = [0, 1].map(|member| recording["tracks"][member]["track"].to_string());
    assert_eq!(tones(launcher.export(&recording, &["--track", &second])), [false, true]);
    let out = launcher.path("member.wav");
    assert!(
        launcher.cli(["recordings", "export", id(&recording), "--split", "-o", out.to_str().unwrap()]).status.success()
    );
    let member = |track| tones(audio::read_wav(&launcher.path(&format!("member-track{track}.wav"))));
    assert_eq!([member(first), member(second)], [[true, false], [false, true]]);
}

#[test]
fn verify_names_the_recording_in_which_one_byte_changed() {
    let (launcher, recordings) = after(&["first", "second"]);
    for lane in [&launcher.data, launcher.mirror.as_ref().unwrap()] {
        let file = sealed_file(lane, &recordings[0]);
        let original = fs::read(&file).unwrap();
        for at in [0, original.len() / 2, original.len() - 200, original.len() - 1] {
            let mut changed = original.clone();
            changed[at] ^= 1;
            fs::write(&file, changed).unwrap();
            let (passed, said) = verify(&launcher);
            assert!(!passed && said.contains(id(&recordings[0])) && !said.contains(id(&recordings[1])), "{said}");
        }
        fs::write(&file, original).unwrap();
    }
    assert_verifies(&launcher);
}

#[test]
fn verify_names_a_recording_that_was_removed() {
    let (launcher, recordings) = after(&["first", "second"]);
    for lane in [launcher.mirror.as_ref().unwrap(), &launcher.data] {
        fs::remove_file(sealed_file(lane, &recordings[1])).unwrap();
        let (passed, said) = verify(&launcher);
        assert!(!passed && said.contains(id(&recordings[1])) && !said.contains(id(&recordings[0])), "{said}");
    }
    // Nor does a restart make it forget.
    let server = launcher.start();
    assert!(server.http.alarms().iter().any(|alarm| alarm["subject"] == recordings[1]["id"]));
    let (code, out, _) = told(launcher.cli(["verify", "--json"]));
    let finding: Value = serde_json::from_str(out.lines().next().unwrap()).unwrap();
    assert_eq!((code, &finding["id"], &finding["problem"]), (1, &recordings[1]["id"], &json!("missing")));
}

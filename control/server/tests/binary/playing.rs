//! Files, tones and keys played to legs and conferences.

use serde_json::json;
use tocsin_dsp::tones::generate;
use tocsin_testkit::audio::{decode, find, has_tone, keys, noise, write_wav};
use tocsin_testkit::{Phone, Server, wait_for};

use crate::launcher;

/// A server whose sounds are `notice.wav`, half a second of noise, and `long.wav`, a minute of 600 Hz at 44.1 kHz.
fn server_with_sounds() -> Server {
    let launcher = launcher();
    let sounds = launcher.path("sounds");
    std::fs::create_dir(&sounds).unwrap();
    write_wav(&sounds.join("notice.wav"), 8000, &decode(&noise(7, 500)));
    write_wav(&sounds.join("long.wav"), 44100, &generate::sines(&[600.0], 60_000, -16.0, 44100));
    launcher.args(["--sounds".into(), sounds]).start()
}

fn callers_leg(server: &Server) -> String {
    let leg = server.http.get("/v1/calls").expect(200)["calls"][0]["parties"][0]["legs"][0]["id"].take();
    format!("/v1/legs/{}/play", leg.as_str().unwrap())
}

#[test]
fn play_media_takes_the_place_of_the_other_party_in_one_unbroken_stream_and_is_recorded() {
    let server = server_with_sounds();
    let (events, mut call) = (server.http.events_after(0), server.ng.call("notice"));
    call.called.play(&noise(1, 100));
    call.caller.wait_for_packets(5);
    assert_eq!(server.ng.command("play media", "notice", json!({"file": "notice.wav"}))["duration"], 500);
    call.called.play(&noise(2, 40));
    assert_eq!(events.next("playback_ended")["reason"], "finished");
    call.called.play(&noise(3, 100));

    let heard = call.caller.wait_for_packets(35);
    assert_eq!(call.caller.heard_payloads(), [noise(1, 100), noise(7, 500), noise(3, 100)].concat());
    assert!(
        heard.windows(2).all(|pair| pair[1].sequence() == pair[0].sequence().wrapping_add(1)
            && pair[1].bytes[8..12] == pair[0].bytes[8..12])
    );
    assert!(call.called.heard().is_empty());
    server.ng.delete("notice");
    let recording = server.recording("notice");
    assert_eq!(recording["tracks"][2]["side"], "announcement");
    assert!(find(&server.launcher.export(&recording, &["--track", "2"]).1[0], &decode(&noise(7, 500))).is_some());
}

#[test]
fn stop_media_stops_a_resampled_file_and_a_blob_plays_too() {
    let server = server_with_sounds();
    let (events, call) = (server.http.events_after(0), server.ng.call("music"));
    server.ng.command(
        "play media",
        "music",
        json!({"file": server.launcher.path("sounds/long.wav"), "flags": ["all"]}),
    );
    for phone in [&call.caller, &call.called] {
        wait_for("the music", || has_tone(&phone.heard_audio(), 8000, 600.0).then_some(()));
    }
    server.ng.command("stop media", "music", json!({"flags": ["all"]}));
    assert_eq!(events.next("playback_ended")["reason"], "stopped");

    let blob = std::fs::read(server.launcher.path("sounds/notice.wav")).unwrap();
    let head = format!("b d7:command10:play media7:call-id5:music8:from-tag1:b12:repeat-timesi2e4:blob{}:", blob.len());
    assert_eq!(
        server.ng.exchange(&[head.as_bytes(), &blob, b"e"].concat()).unwrap(),
        b"b d8:durationi500e6:result2:oke"
    );
    wait_for("the blob, twice", || call.called.heard_payloads().ends_with(&noise(7, 500).repeat(2)).then_some(()));
}

#[test]
fn a_file_that_cannot_be_played_is_named_with_the_cause() {
    let server = server_with_sounds();
    let _call = server.ng.call("bad");
    std::fs::write(server.launcher.path("sounds/text.wav"), "not audio at all").unwrap();
    write_wav(&server.launcher.path("secret.wav"), 8000, &[0; 800]);
    std::os::unix::fs::symlink(server.launcher.path("secret.wav"), server.launcher.path("sounds/link.wav")).unwrap();
    let outside = server.launcher.path("secret.wav").display().to_string();
    for (file, cause) in [
        ("text.wav", "WAV"),
        ("none.wav", "no such file"),
        ("../secret.wav", "no such file"),
        ("link.wav", "no such file"),
        (&outside, "no such file"),
    ] {
        let by_ng = server.ng.attempt("play media", "bad", json!({"file": file}))["error-reason"].to_string();
        let by_http = server.http.post(&callers_leg(&server), json!({"items": [{"file": file}]})).expect(400)["detail"]
            .to_string();
        assert!(by_ng.contains(file) && by_ng.contains(cause) && by_http == by_ng, "{by_ng}");
    }
}

#[test]
fn play_dtmf_names_the_sender_and_uses_events_where_the_listener_takes_them() {
    let server = server_with_sounds();
    let call = server.ng.call("events");
    server.ng.command("play DTMF", "events", json!({"code": "#", "duration": 100}));
    server.ng.command("play DTMF", "events", json!({"code": 10, "duration": "100"}));
    wait_for("both keys", || (call.called.heard_keys() == "#*").then_some(()));
    assert!(call.caller.heard().is_empty());

    let [mut caller, mut called] = [Phone::new(), Phone::new()];
    (caller.has_events, called.has_events) = (false, false);
    let call = server.ng.connect("tones", caller, called, json!({}));
    server.ng.command("play DTMF", "tones", json!({"code": "1", "duration": 400}));
    wait_for("its tones", || {
        [697.0, 1209.0].iter().all(|hertz| has_tone(&call.called.heard_audio(), 8000, *hertz)).then_some(())
    });
}

#[test]
fn a_key_stops_the_prompt_and_digits_are_collected_up_to_the_terminator() {
    let server = server_with_sounds();
    let (events, mut call, leg) = (server.http.events_after(0), server.ng.call("menu"), callers_leg(&server));
    for (secret, told) in [(false, json!("42")), (true, json!(null))] {
        call.caller.forget();
        let prompt = json!({"items": [{"file": "long.wav"}], "collect": {"secret": secret, "next_timeout_ms": 20000}, "wait": true});
        let outcome = std::thread::scope(|scope| {
            let outcome = scope.spawn(|| server.http.post(&leg, prompt).expect(200));
            call.caller.wait_for_packets(5);
            call.caller.press('4');
            call.caller.play(&keys("2#"));
            outcome.join().unwrap()
        });
        assert_eq!([&outcome["reason"], &outcome["digits"]], ["terminator", "42"]);
        assert_eq!(events.next("playback_ended")["digits"], told);
    }
    let silence = server.http.post(&leg, json!({"collect": {"timeout_ms": 100}, "wait": true})).expect(200);
    assert_eq!([&silence["reason"], &silence["digits"]], ["timeout", ""]);
    server.ng.delete("menu");
    assert_eq!((&server.recording("menu")["digits"], call.called.heard_keys().as_str()), (&json!("42#"), "4"));
}

#[test]
fn a_sequence_is_played_into_a_conference_and_decodes_again() {
    let server = server_with_sounds();
    let (id, mut phones) = (server.http.conference("paging"), [Phone::new(), Phone::new()]);
    let play = format!("/v1/conferences/{id}/play");
    let items = json!([{"tone": [425], "ms": 400}, {"pause_ms": 200}, {"five_tone": "47123", "system": "ccir"}, {"pause_ms": 300}, {"keys": "9"}]);
    server.http.post(&play, json!({"items": items})).expect(409);
    phones.iter_mut().for_each(|phone| drop(server.http.join(&id, phone)));
    assert_eq!(server.http.post(&play, json!({"items": items, "wait": true})).expect(200)["reason"], "finished");
    for phone in &phones {
        let heard = phone.heard_audio();
        assert!(has_tone(&heard, 8000, 425.0));
        write_wav(&server.launcher.path("heard.wav"), 8000, &heard);
        for (system, code) in [("ccir", "47123"), ("dtmf", "9")] {
            let mut decode = std::process::Command::new(env!("CARGO_BIN_EXE_tocsin"));
            let output = decode
                .args(["tones", "decode", "--json", "--system", system])
                .arg(server.launcher.path("heard.wav"))
                .output();
            assert_eq!(serde_json::from_slice::<serde_json::Value>(&output.unwrap().stdout).unwrap()["code"], code);
        }
    }

    let events = server.http.events_after(0);
    events.next("playback_ended");
    server.http.post(&play, json!({"items": [{"file": "long.wav"}], "barge_in": true})).expect(202);
    phones[1].press('1');
    assert_eq!(events.next("playback_ended")["reason"], "barge_in");
    server.http.post(&play, json!({"items": [{"tone": [425], "keys": "1"}]})).expect(400);
}

#[test]
fn the_repeated_end_of_a_secrets_last_key_stays_hidden() {
    let server = server_with_sounds();
    let (events, mut call) = (server.http.events_after(0), server.ng.call("pin"));
    server.http.post(&callers_leg(&server), json!({"collect": {"max_digits": 1, "secret": true}})).expect(202);
    for _ in 0..3 {
        let end = call.caller.packet(101, &[9, 0x8a, 3, 32], 0);
        call.caller.send_raw(&end);
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
    assert_eq!(events.next("playback_ended")["reason"], "max_digits");
    server.ng.delete("pin");
    assert_eq!((&server.recording("pin")["tracks"][0]["masked"], call.called.heard_keys().as_str()), (&json!(3), ""));
}

#[test]
fn a_file_is_played_as_it_was_last_read_while_its_disk_stalls() {
    let launcher = crate::launcher();
    let sounds = launcher.path("sounds");
    let Some(disk) = crate::durability::mount(&sounds) else { return };
    let server = launcher.args([std::path::Path::new("--sounds"), &sounds]).start();
    let conference = server.http.conference("listening");
    server.http.join(&conference, &mut Phone::new());
    let play = || {
        let items = json!({"items": [{"file": "notice.wav"}]});
        server.http.post(&format!("/v1/conferences/{conference}/play"), items).body["duration_ms"].take()
    };
    for ms in [200, 400] {
        write_wav(&sounds.join("notice.wav"), 8000, &decode(&noise(7, ms)));
        assert_eq!(play(), ms);
    }
    let _stall = disk.stall();
    assert_eq!([play(), play()], [400, 400]);
}

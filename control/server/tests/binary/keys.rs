//! Keys and five-tone calls: from the wire to the event feed and the recording, or kept out of them.

use std::net::UdpSocket;

use serde_json::{Value, json};
use tocsin_dsp::codec::Format;
use tocsin_dsp::tones::{Key, generate};
use tocsin_testkit::audio::{decode, find, five_tone, keys, noise, silence};
use tocsin_testkit::{Phone, wait_for};

use crate::{launcher, server};

/// Whether any of the key 5's tones is in `audio`, even a few milliseconds of it.
fn holds_a_five(audio: &[i16]) -> bool {
    decode(&keys("5")[..800]).chunks(16).any(|piece| find(audio, piece).is_some())
}

#[test]
fn keys_of_both_kinds_and_a_five_tone_call_reach_the_events_and_the_recording() {
    let server = server();
    let events = server.http.events_after(0);
    let mut call = server.ng.call("tones");
    call.caller.play(&keys("1#"));
    call.called.press('7');
    // Its audio ends with its last tone, as from a radio whose carrier drops.
    call.caller.play(&[silence(200), five_tone("zvei1", "22317")].concat());

    let heard = events.until("five_tone");
    let told = |event: &Value| {
        ["type", "code", "tag", "source"].map(|field| event[field].as_str().unwrap_or("").to_owned()).join(" ")
    };
    let told: Vec<String> =
        heard.iter().filter(|event| event["call_id"] == "tones" && event["code"].is_string()).map(told).collect();
    assert_eq!(told, ["dtmf 1 a in_band", "dtmf # a in_band", "dtmf 7 b rfc4733", "five_tone 22317 a "]);
    assert_eq!(call.caller.heard_keys(), "7", "a relayed event keeps one timestamp");
    server.ng.delete("tones");
    let recording = server.recording("tones");
    assert_eq!(
        [&recording["digits"], &recording["tones"][0]["code"], &recording["tones"][0]["system"]],
        ["1#7", "22317", "zvei1"]
    );
}

#[test]
fn a_key_that_comes_both_ways_is_one_key_and_one_right_before_the_hang_up_is_kept() {
    let server = server();
    let mut call = server.ng.call("both");
    let (tones, start) = (keys("4"), call.caller.timestamp);
    for (n, payload) in tones.chunks(160).enumerate() {
        if n < 7 {
            let audio_time = std::mem::replace(&mut call.caller.timestamp, start);
            let [high, low] = (160 * (n as u16 + 1).min(5)).to_be_bytes();
            let event = call.caller.packet(101, &[4, u8::from(n >= 4) << 7 | 10, high, low], 0);
            call.caller.send_raw(&event);
            call.caller.timestamp = audio_time;
        }
        call.caller.play(payload);
    }
    call.caller.play(&keys("9")[..800]);
    server.ng.delete("both");
    assert_eq!(server.recording("both")["digits"], "49");
}

#[test]
fn keys_are_heard_in_wideband_codecs_and_in_conferences() {
    let server = server();
    let (id, events) = (server.http.conference("keys"), server.http.events_after(0));
    for (format, number, key) in [(Format::G722, 9, '3'), (Format::OPUS, 111, '8')] {
        let mut phone = Phone::new().speaking(format, number);
        let member = server.http.join(&id, &mut phone);
        let payloads =
            phone.encode(&generate::keys(&[Key::from_char(key).unwrap()], 120, 120, -13.0, format.sample_rate()));
        Phone::send_together(&mut [(&mut phone, payloads)]);
        let event = events.next("dtmf");
        assert_eq!([&event["code"], &event["member_id"]], [&json!(key), &json!(member)]);
    }
    server.http.delete(&format!("/v1/conferences/{id}")).expect(204);
    assert_eq!(server.recording(&id)["digits"], "38");
}

#[test]
fn a_tone_set_from_the_config_is_listened_for() {
    let table: Vec<String> =
        "0123456789R".chars().zip(0..).map(|(symbol, n)| format!("{symbol} = {}", 700 + 150 * n)).collect();
    let config = format!(
        "[tones]\nfive_tone = []\n[[tones.custom]]\nname = \"brigade\"\ntone_ms = 60\ntones = {{ {} }}",
        table.join(", ")
    );
    let server = launcher().config(&config).start();
    let (events, mut call) = (server.http.events_after(0), server.ng.call("custom"));
    let tones = [1, 9, 4, 7, 2].map(|digit| tocsin_testkit::audio::tone(700.0 + 150.0 * digit as f32, 60));
    call.caller.play(&[silence(100), tones.concat(), silence(400)].concat());
    let event = events.next("five_tone");
    assert_eq!([&event["system"], &event["code"]], ["brigade", "19472"]);
}

#[test]
fn call_control_gets_each_key_as_json_over_udp_even_while_it_is_blocked() {
    let proxy = UdpSocket::bind("127.0.0.1:0").unwrap();
    proxy.set_read_timeout(Some(tocsin_testkit::PATIENCE)).unwrap();
    let server = launcher().config(&format!("[ng]\ndtmf_to = \"{}\"", proxy.local_addr().unwrap())).start();
    let mut call = server.ng.call("fed");
    server.ng.command("block DTMF", "fed", json!({}));
    call.caller.press('#');
    let mut buffer = [0; 2000];
    let len = proxy.recv(&mut buffer).unwrap();
    let mut message: Value = serde_json::from_slice(&buffer[..len]).unwrap();
    assert!(message["timestamp"].take().as_u64().unwrap() > 1_700_000_000);
    let expected = json!({"callid": "fed", "source_tag": "a", "source_label": "", "tags": ["a", "b"], "type": "DTMF",
        "timestamp": null, "source_ip": "127.0.0.1", "event": 11, "duration": 100, "volume": 10});
    assert_eq!(message, expected);
    server.ng.command("unblock DTMF", "fed", json!({}));
    call.caller.press('1');
    wait_for("the second key", || (call.called.heard_keys() == "1").then_some(()));
}

#[test]
fn a_pin_is_kept_from_the_other_party_and_the_recording_while_speech_passes() {
    let server = server();
    let (events, mut call) = (server.http.events_after(0), server.ng.call("pin"));
    server.ng.command("block DTMF", "pin", json!({"flags": ["hide-from-recording"]}));
    let (before, after) = (noise(1, 300), noise(2, 300));
    // The key starts late in a packet, which is the worst case for noticing it in time.
    call.caller.play(&[&before[..], &silence(118), &keys("5"), &silence(102), &after].concat());
    call.caller.play(&silence(100));
    call.caller.press('6');
    assert_eq!([events.next("dtmf")["code"].take(), events.next("dtmf")["code"].take()], [Value::Null, Value::Null]);
    wait_for("the speech", || find(&call.called.heard_audio(), &decode(&after)));
    server.ng.delete("pin");

    let recording = server.recording("pin");
    let (_, channels) = server.launcher.export(&recording, &[]);
    for audio in [&call.called.heard_audio(), &channels[0]] {
        assert!(
            !holds_a_five(audio) && find(audio, &decode(&before)).is_some() && find(audio, &decode(&after)).is_some()
        );
    }
    assert_eq!(
        (call.called.heard_keys().as_str(), &recording["digits"], &recording["tracks"][0]["lost"]),
        ("", &json!(""), &json!(0))
    );
}

#[test]
fn a_members_keys_can_be_taken_out_of_the_mix_and_left_in_the_recording() {
    let server = server();
    let (id, mut typist, mut listener) = (server.http.conference("pin"), Phone::new(), Phone::new());
    let member = server.http.join(&id, &mut typist);
    server.http.join(&id, &mut listener);
    server.http.patch(&format!("/v1/legs/{member}"), json!({"hide_keys_from_others": true})).expect(200);
    typist.play(&[silence(100), keys("5"), tocsin_testkit::audio::tone(400.0, 600)].concat());
    assert!(
        tocsin_testkit::audio::has_tone(&listener.heard_audio(), 8000, 400.0) && !holds_a_five(&listener.heard_audio())
    );
    server.http.delete(&format!("/v1/conferences/{id}")).expect(204);
    let recording = server.recording(&id);
    assert!(recording["digits"] == "5" && holds_a_five(&server.launcher.export(&recording, &["--track", "0"]).1[0]));
}

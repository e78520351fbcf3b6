//! Relayed calls between phones that share no codec.

use serde_json::json;
use tocsin_dsp::codec::{Codec, Format};
use tocsin_dsp::tones::generate;
use tocsin_testkit::audio::{has_tone, keys, noise};
use tocsin_testkit::{Call, Phone, wait_for};

use crate::server;

fn sing(call: &mut Call) {
    let song = |phone: &Phone, pitch| phone.encode(&generate::sines(&[pitch], 600, -16.0, phone.format.sample_rate()));
    let songs = (song(&call.caller, 400.0), song(&call.called, 1000.0));
    Phone::send_together(&mut [(&mut call.caller, songs.0), (&mut call.called, songs.1)]);
}

#[test]
fn any_two_codecs_understand_each_other_and_are_recorded_as_they_came() {
    let server = server();
    let wide = Format::new(Codec::L16, 16000, 1);
    for (name, caller, called, rate) in [
        ("PCMU", (Format::PCMA, 8), (Format::PCMU, 0), 8000),
        ("G722", (Format::PCMA, 8), (Format::G722, 9), 16000),
        ("opus", (Format::G722, 9), (Format::OPUS, 96), 48000),
        ("L16/16000", (Format::OPUS, 111), (wide, 96), 48000),
    ] {
        let [caller, called] = [caller, called].map(|(format, number)| Phone::new().speaking(format, number));
        let mut call =
            server.ng.connect(name, caller, called, json!({"codec": {"mask": ["all"], "transcode": [name]}}));
        sing(&mut call);
        for (phone, pitch) in [(&call.called, 400.0), (&call.caller, 1000.0)] {
            let heard = phone.wait_for_packets(28);
            let step = phone.format.clock_rate / 50;
            assert!(
                heard.windows(2).all(|pair| pair[1].timestamp().wrapping_sub(pair[0].timestamp()) == step),
                "{name}"
            );
            assert!(has_tone(&phone.heard_audio(), phone.format.sample_rate(), pitch), "{name}");
        }
        server.ng.delete(name);
        let recording = server.recording(name);
        assert_eq!(recording["tracks"][1]["codec"], call.called.format.codec.name());
        let (exported_rate, channels) = server.launcher.export(&recording, &[]);
        assert!(
            exported_rate == rate && has_tone(&channels[0], rate, 400.0) && has_tone(&channels[1], rate, 1000.0),
            "{name}"
        );
    }
}

#[test]
fn ptime_repacketises_g711_without_changing_a_sample() {
    let server = server();
    let mut call = server.ng.connect("long", Phone::new(), Phone::new(), json!({"ptime": 30}));
    call.talk(&noise(1, 300), &noise(2, 300));
    assert!(call.called.wait_for_packets(10).iter().all(|packet| packet.payload().len() == 240));
    call.caller.wait_for_packets(15);
    assert_eq!((call.called.heard_payloads(), call.caller.heard_payloads()), (noise(1, 300), noise(2, 300)));
}

#[test]
fn keys_cross_a_transcoder_in_the_form_that_each_side_takes() {
    let server = server();
    let mut call = server.ng.connect(
        "events",
        Phone::new(),
        Phone::new().speaking(Format::OPUS, 96),
        json!({"flags": ["codec-transcode-opus"]}),
    );
    call.caller.press('5');
    call.called.press('6');
    wait_for("both keys", || ([call.called.heard_keys(), call.caller.heard_keys()] == ["5", "6"]).then_some(()));
    let last = call.called.wait_for_packets(7).remove(6);
    assert_eq!(u16::from_be_bytes([last.payload()[2], last.payload()[3]]), 4800, "100 ms on Opus's clock");

    let mut old = Phone::new();
    old.has_events = false;
    let mut call = server.ng.connect("mixed", old, Phone::new(), json!({"flags": ["codec-transcode-telephone-event"]}));
    call.caller.play(&keys("2"));
    wait_for("the key as events", || (call.called.heard_keys() == "2").then_some(()));
    assert!(call.called.heard_audio().iter().all(|sample| sample.abs() < 100), "and not as tones too");
    call.called.press('3');
    wait_for("the key as tones", || call.caller.heard_audio().iter().any(|sample| sample.abs() > 5000).then_some(()));
}

#[test]
fn a_packet_time_that_the_codec_or_a_datagram_cannot_hold_is_shortened() {
    let server = server();
    for (name, format, ptime, ticks) in
        [("L16/48000", Format::new(Codec::L16, 48000, 1), 60, 480), ("opus", Format::OPUS, 30, 960)]
    {
        let (mut caller, called) = (Phone::new(), Phone::new().speaking(format, 96));
        server.ng.negotiate("offer", name, &caller.sdp(), json!({"codec": {"transcode": [name]}}));
        caller.aim(&server.ng.negotiate("answer", name, &format!("{}a=ptime:{ptime}\r\n", called.sdp()), json!({})));
        caller.play(&noise(1, 200));
        let heard = called.wait_for_packets(8);
        assert_eq!(heard[1].timestamp().wrapping_sub(heard[0].timestamp()), ticks);
    }
}

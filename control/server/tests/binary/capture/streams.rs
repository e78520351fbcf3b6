//! RTP: without signalling, with keys and tones in it, encrypted, and changing as it goes.

use std::process::Command;
use std::time::Duration;

use serde_json::json;
use tocsin_testkit::capture::{CALLED, CALLER, Call, Datagram};
use tocsin_testkit::{Phone, audio};

use super::{assert_holds, counts, import, listed, recorded, voices};
use crate::launcher;

#[test]
fn rtp_without_signalling_is_a_call_without_names_and_noise_is_not() {
    let (call, mut random) = (Call::new(1), fastrand::Rng::with_seed(1));
    let noise = Call::new(2).talk(0, CALLER, &audio::noise(9, 2000)).into_iter().map(|mut datagram| {
        random.fill(&mut datagram.payload[1..8]);
        datagram
    });
    let (launcher, [recording]) = recorded(&[call.media(&voices(1, 3000)), noise.collect()].concat());
    assert_eq!((&recording["call_id"], &recording["caller"]), (&json!(""), &json!(null)));
    assert_holds(&launcher, &recording, &voices(1, 3000));
}

#[test]
fn a_key_is_one_digit_as_tones_as_events_as_info_or_as_all_three() {
    let call = Call::new(1);
    let sound = [audio::silence(200), audio::keys("12"), audio::silence(1400)].concat();
    let mut all = call.whole(&[sound, [audio::five_tone("zvei1", "47113"), audio::silence(1000)].concat()]);
    // Events share the audio's sequence numbers, so they take the place of some of its packets.
    for (code, start) in [(2, 500), (3, 1000)] {
        let first = call.rtp(start, CALLER, 101, &[]).payload;
        for (ms, end, ticks) in [(100, 0, 400u16), (120, 0x80, 800), (140, 0x80, 800), (160, 0x80, 800)] {
            let mut event = call.rtp(start + ms, CALLER, 101, &[&[code, end | 10][..], &ticks.to_be_bytes()].concat());
            event.payload[4..8].copy_from_slice(&first[4..8]);
            all.retain(|other| (other.at, other.from) != (event.at, event.from));
            all.push(event);
        }
    }
    let info = |ms, cseq, key| call.request(ms, CALLER, cseq, "Content-Type: application/dtmf\r\n", key);
    all.extend([info(620, "2 INFO", "2"), info(1800, "3 INFO", "4"), info(1950, "4 INFO", "4")]);
    let (_, [recording]) = recorded(&all);
    assert_eq!(recording["digits"], "12344");
    assert_eq!(json!([recording["tones"][0]["code"], recording["tones"][0]["track"]]), json!(["47113", 1]));
}

#[test]
fn one_track_goes_on_through_ten_sources_and_loss_keeps_the_directions_aligned() {
    let (call, voices) = (Call::new(1), voices(1, 4000));
    let mut all = [call.setup(""), call.hang_up(4100)].concat();
    for (stint, part) in (0..).zip(voices[CALLER].chunks(3200)) {
        let mut source = call.clone();
        source.ends[CALLER].ssrc = 7 + stint as u32 % 4 * 1_000_003;
        all.extend(source.talk(100 + stint * 400, CALLER, part));
    }
    let is_lost = |index: usize| index % 7 == 2;
    all.extend(
        call.talk(100, CALLED, &voices[CALLED]).into_iter().enumerate().filter(|(n, _)| !is_lost(*n)).map(|it| it.1),
    );
    let (launcher, [recording]) = recorded(&all);
    assert_eq!(counts(&recording)[CALLED], (171, 29));
    let mut expected = voices.map(|voice| audio::decode(&voice));
    expected[CALLED].chunks_mut(160).enumerate().filter(|(n, _)| is_lost(*n)).for_each(|(_, lost)| lost.fill(0));
    assert!(launcher.export(&recording, &[]).1 == expected);
}

#[test]
fn srtp_is_decrypted_with_the_keys_in_the_sdp_and_flagged_without_them() {
    const KEY: &str = "MDEyMzQ1Njc4OWFiY2RlZmdoaWprbG1ub3BxcnN0";
    // ffmpeg encrypts, so that the test does not rest on Tocsin's own SRTP.
    let (launcher, phone, voice) = (launcher(), Phone::new(), audio::noise(1, 400));
    std::fs::write(launcher.path("voice.al"), &voice).unwrap();
    let mut ffmpeg = Command::new("ffmpeg");
    ffmpeg.args("-v error -f alaw -ar 8000 -i".split(' ')).arg(launcher.path("voice.al"));
    ffmpeg.args("-c copy -f rtp -srtp_out_suite AES_CM_128_HMAC_SHA1_80 -srtp_out_params".split(' ')).arg(KEY);
    assert!(ffmpeg.arg(format!("srtp://{}", phone.address())).output().unwrap().status.success());
    std::thread::sleep(Duration::from_millis(200));
    let sent = phone.wait_for_packets(2);

    let secure = |number: u32, crypto: &str| {
        let call = Call { start: Call::new(number).start + u64::from(number) * 1000, ..Call::new(number) };
        let sdp = |side| call.sdp(side, crypto).replace("RTP/AVP", "RTP/SAVP");
        let mut all = vec![call.request(0, CALLER, "1 INVITE", "", &sdp(CALLER))];
        all.push(call.response(50, CALLED, "200 OK", "1 INVITE", &sdp(CALLED)));
        for (packet, ms) in sent.iter().zip((100..).step_by(20)) {
            all.extend(vec![Datagram { payload: packet.bytes.clone(), ..call.rtp(ms, CALLER, 8, &[]) }; 2]);
        }
        all
    };
    let crypto = format!("a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:{KEY}\r\n");
    import(&launcher, &[secure(1, &crypto), secure(2, "")].concat(), &[]);
    let [open, locked] = listed(&launcher);
    assert_holds(&launcher, &open, &[voice, Vec::new()]);
    assert_eq!(json!([open["tracks"][0]["encrypted"], locked["tracks"][0]["encrypted"]]), json!([0, sent.len()]));
}

#[test]
fn calls_beyond_the_limit_are_counted_and_the_others_are_whole() {
    let launcher = launcher();
    let config = launcher.path("tocsin.toml");
    std::fs::write(&config, "[capture]\nmax_calls = 2").unwrap();
    let all = [1, 2, 3].map(|number| Call::new(number).whole(&voices(number.into(), 200))).concat();
    let report = import(&launcher, &all, &["--config", config.to_str().unwrap()]);
    assert!(report["warnings"][0].as_str().unwrap().contains("raise capture.max_calls"), "{report}");
    listed::<2>(&launcher).iter().for_each(|recording| assert_eq!(counts(recording), [(10, 0); 2]));
}

//! `tocsin import --e1`.

use std::process::Output;

use serde_json::{Value, json};
use tocsin_testkit::Launcher;
use tocsin_testkit::audio::{five_tone, keys, noise};
use tocsin_testkit::e1::{Tape, TapedCall, drop_bits};

use super::{CALL, places, tshark};
use crate::launcher;

fn run(launcher: &Launcher, files: &[Vec<u8>; 2], options: &[&str]) -> Output {
    let paths = ["A.raw", "B.raw"].map(|name| launcher.path(name).to_string_lossy().into_owned());
    paths.iter().zip(files).for_each(|(path, bytes)| std::fs::write(path, bytes).unwrap());
    launcher.cli([&["import", "--e1", &paths[0], &paths[1]], options].concat())
}

pub(super) fn import(launcher: &Launcher, files: &[Vec<u8>; 2], options: &[&str]) -> Value {
    let output = run(launcher, files, &[options, &["--json"]].concat());
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

fn both(tape: &Tape) -> [Vec<u8>; 2] {
    [0, 1].map(|direction| tape.bits(direction, true))
}

/// One call, and what its caller and the other party say from 300 ms to 1,400 ms.
fn conversation() -> (Tape, [Vec<u8>; 2]) {
    let (mut tape, said) = (Tape::new(1700), [noise(1, 1100), noise(2, 1100)]);
    tape.call(&CALL);
    tape.say(1, CALL.timeslot, 300, &said[0]);
    tape.say(0, CALL.timeslot, 300, &said[1]);
    (tape, said)
}

fn facts(recording: &Value) -> Value {
    json!(["caller", "called", "cause", "digits", "end_reason"].map(|field| &recording[field]))
}

#[test]
fn each_call_is_recorded_with_its_numbers_cause_tones_and_exact_audio() {
    let (launcher, (mut tape, said)) = (launcher(), conversation());
    let overlap = TapedCall { from: 0, timeslot: 1, caller: "201", called: &["0", "1", "1", "23"], at_ms: 40, ..CALL };
    tape.call(&TapedCall { cleared: Some((1600, 31)), ..overlap });
    tape.repeat(0, 65);
    tape.say(0, 1, 300, &keys("7#"));
    tape.say(1, 1, 800, &five_tone("zvei1", "12345"));
    tape.signal(0, 900, (0, 7), b"\x05\x04\x03\x80\x90\xa3\x18\x01\xa3\x6c\x05\x21\xa3555\x70\x04\x81999");
    tape.signal(1, 930, (0, 7), b"\x5a\x08\x02\x82\x81");
    let pcap = launcher.path("d.pcap");
    let report =
        import(&launcher, &both(&tape), &["--start", "2026-03-01T12:00:00Z", "--d-channel", pcap.to_str().unwrap()]);
    assert_eq!(
        (&report["new"], &report["warnings"], &report["files"][0]["crc4"]),
        (&json!(3), &json!([]), &json!(true))
    );

    let recordings = launcher.recordings();
    assert_eq!(facts(&recordings[0]), json!(["201", "01123", 31, "7#", "ended"]));
    assert_eq!(facts(&recordings[1]), json!(["4951234", "112", 16, "", "ended"]));
    assert_eq!(facts(&recordings[2]), json!(["555", "999", 1, "", "failed"]));
    assert_eq!((&recordings[0]["tones"][0]["code"], &recordings[2]["masked"]), (&json!("12345"), &json!(true)));
    let call = &recordings[1];
    assert_eq!(
        (&call["started_at"], &call["tracks"][0]["label"]),
        (&json!("2026-03-01T12:00:00.100Z"), &json!("A/17"))
    );
    assert!((call["answered_at_s"].as_f64().unwrap() - 0.1).abs() < 0.005);
    assert_eq!(places(&launcher, call, [&said[0], &said[1]]), [Some(1600); 2]);
    assert!(launcher.cli(["verify", "--mirror", launcher.path("data/mirror").to_str().unwrap()]).status.success());

    let fields = ["lapd.direction", "q931.calling_party_number.digits", "q931.called_party_number.digits"];
    assert_eq!(tshark(&pcap, "q931.message_type == 5", &fields), ["0 201 0", "1 4951234 112", "0 555 999"]);
}

#[test]
fn order_bit_offset_crc4_and_bit_order_make_no_difference() {
    let (tape, said) = conversation();
    for (offsets, has_crc4, is_reversed) in [([3, 261], true, false), ([511, 77], false, false), ([0, 13], true, true)]
    {
        let mut files = [1, 0].map(|direction| tape.bits(direction, has_crc4));
        files.iter_mut().zip(offsets).for_each(|(file, offset)| drop_bits(file, 0, offset));
        files.iter_mut().flatten().filter(|_| is_reversed).for_each(|byte| *byte = byte.reverse_bits());
        let launcher = launcher();
        let file = import(&launcher, &files, &[])["files"][1].take();
        assert_eq!((&file["crc4"], &file["crc_errors"], &file["slips"]), (&json!(has_crc4), &json!(0), &json!(0)));
        let [recording] = &launcher.recordings()[..] else { panic!("not one recording") };
        assert_eq!(facts(recording), json!(["4951234", "112", 16, "", "ended"]));
        let [left, right] = places(&launcher, recording, [&said[0], &said[1]]).map(Option::unwrap);
        assert!(left.abs_diff(right) <= 2);
    }
}

#[test]
fn a_slip_a_burst_and_an_outage_are_counted_gaps_in_one_call() {
    let (launcher, (tape, said)) = (launcher(), conversation());
    let mut files = both(&tape);
    files[1][1000 * 256..1100 * 256].fill(0xff);
    fastrand::Rng::with_seed(1).fill(&mut files[1][805 * 256..810 * 256]);
    drop_bits(&mut files[1], 505 * 256 + 9, 1);
    let file = import(&launcher, &files, &[])["files"][1].take();
    assert_eq!((&file["slips"], &file["alignment_losses"]), (&json!(1), &json!(3)));
    assert!(file["ais_frames"].as_u64().unwrap().abs_diff(800) < 10);

    let [recording] = &launcher.recordings()[..] else { panic!("not one recording") };
    let millis = |gap: &Value| ["at_s", "duration_s"].map(|field| (gap[field].as_f64().unwrap() * 1000.0).round());
    let gaps: Vec<_> = recording["tracks"][0]["gaps"].as_array().unwrap().iter().map(millis).collect();
    assert_eq!((gaps, &recording["tracks"][1]["lost"]), (vec![[404.0, 2.0], [704.0, 6.0], [900.0, 100.0]], &json!(0)));
    assert_eq!(places(&launcher, recording, [&said[0][800 * 8..], &said[1]]), [Some(8000), Some(1600)]);
    assert_eq!(recording["cause"], 16);
}

#[test]
fn files_that_begin_within_a_call_and_end_unevenly_keep_what_there_is() {
    let (mut tape, said) = conversation();
    tape.call(&TapedCall { reference: 9, timeslot: 2, at_ms: 900, cleared: None, ..CALL });
    tape.say(0, 2, 1000, &noise(3, 700));
    // Data, an idle code of two octets, and faint noise are no calls.
    let mut random = fastrand::Rng::with_seed(1);
    tape.say(0, 3, 0, &[(); 13_600].map(|()| random.u8(..)));
    tape.say(0, 4, 0, &[0x1b, 0x40].repeat(6800));
    tape.say(0, 5, 0, &[(); 13_600].map(|()| random.u8(0x54..=0x55)));
    let mut files = both(&tape).map(|file| file[500 * 256..].to_vec());
    files[1].truncate(1050 * 256 + 17);
    let launcher = launcher();
    let warnings = import(&launcher, &files, &[])["warnings"].to_string();
    assert!(warnings.contains("B.raw ends 0.1 s before") && warnings.contains("1 calls on A"), "{warnings}");

    let [first, second] = &launcher.recordings()[..] else { panic!("not two recordings") };
    assert_eq!(facts(first), json!([null, null, 16, "", "ended"]));
    assert_eq!(places(&launcher, first, [&said[1][1600..], &said[0][1600..]]), [Some(0); 2]);
    assert_eq!(facts(second), json!(["4951234", "112", null, "", "capture_ended"]));
    assert_eq!(places(&launcher, second, [&[0xd5; 800], &noise(3, 700)])[1], Some(800));
    assert_eq!(import(&crate::launcher(), &files, &["--signalled-only"])["new"], 1);
}

#[test]
fn without_a_d_channel_speech_starts_a_recording_on_any_timeslot() {
    let (launcher, mut tape) = (launcher(), Tape::new(1000));
    tape.say(1, 16, 200, &five_tone("ccir", "24680"));
    import(&launcher, &both(&tape), &["--signalling", "none", "--line", "radio"]);
    let [recording] = &launcher.recordings()[..] else { panic!("not one recording") };
    assert_eq!(
        (&recording["tones"][0]["code"], &recording["tracks"][1]["label"]),
        (&json!("24680"), &json!("radio/16"))
    );
}

#[test]
fn qsigs_logical_channel_17_is_timeslot_18() {
    let (launcher, mut tape, said) = (launcher(), Tape::new(1700), [noise(1, 1100), noise(2, 1100)]);
    tape.call(&CALL);
    tape.say(1, 18, 300, &said[0]);
    tape.say(0, 18, 300, &said[1]);
    import(&launcher, &both(&tape), &["--signalling", "qsig", "--channel-numbers", "logical"]);
    let [recording] = &launcher.recordings()[..] else { panic!("not one recording") };
    assert_eq!([&recording["called"], &recording["tracks"][0]["label"]], ["112", "A/18"]);
    assert_eq!(places(&launcher, recording, [&said[0], &said[1]]), [Some(1600); 2]);
}

#[test]
fn importing_again_in_either_order_adds_nothing() {
    let (launcher, [a, b]) = (launcher(), both(&conversation().0));
    import(&launcher, &[a, b], &[]);
    for order in [["A.raw", "B.raw"], ["B.raw", "A.raw"]] {
        let [first, second] = order.map(|name| launcher.path(name));
        assert!(launcher.cli(["import", "--e1", first.to_str().unwrap(), second.to_str().unwrap()]).status.success());
        let [recording] = &launcher.recordings()[..] else { panic!("not one recording") };
        assert_eq!(recording["tracks"][0]["packets"], 71);
    }
}

#[test]
fn what_is_no_e1_is_refused_with_a_remedy() {
    let launcher = launcher();
    let failure = |output: Output, code| {
        assert_eq!(output.status.code(), Some(code));
        String::from_utf8_lossy(&output.stderr).into_owned()
    };
    assert!(failure(run(&launcher, &[noise(1, 2000), Vec::new()], &[]), 1).contains("2048 kbit/s"));
    assert!(failure(run(&launcher, &[b"\x1f\x8b\x08".into(), Vec::new()], &[]), 1).contains("unpack it"));
    let path = launcher.path("B.raw").to_string_lossy().into_owned();
    assert!(failure(launcher.cli(["import", "--e1", &path, &path]), 1).contains("twice"));
    assert!(failure(launcher.cli(["import", "--e1", &path, "missing.raw"]), 1).contains("check the path"));
    failure(launcher.cli(["import", "--e1", &path]), 2);
    let files = both(&conversation().0);
    assert!(failure(run(&launcher, &files, &["--d-channel", &path]), 1).contains("a new file"));
    assert!(std::fs::read(&path).unwrap() == files[1] && launcher.recordings().is_empty());
}

#[test]
fn a_caller_whom_the_config_lists_is_masked() {
    let (launcher, (tape, _)) = (launcher(), conversation());
    let config = launcher.path("tocsin.toml");
    std::fs::write(&config, format!("[access]\nmask = [{:?}]", CALL.caller)).unwrap();
    import(&launcher, &both(&tape), &["--config", config.to_str().unwrap()]);
    assert_eq!(launcher.recordings()[0]["masked"], true);
}

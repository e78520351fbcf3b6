use tocsin_dsp::codec::Format;

use super::rig::{Rig, amplitude, tone};

const PITCHES: [f64; 4] = [400.0, 650.0, 1100.0, 1450.0];

/// Four members, each sending its own tone.
fn chorus() -> Rig {
    let formats = [Format::PCMA, Format::G722, Format::PCMU, Format::PCMA];
    let mut rig = Rig::new(&formats);
    (0..4).for_each(|key| rig.say(key as u32, &tone(PITCHES[key], 3000.0, formats[key].sample_rate(), 3000)));
    rig
}

/// Whom each member hears after a while, as a string of keys.
fn who_hears_whom(rig: &mut Rig) -> [String; 4] {
    rig.run(300);
    [0, 1, 2, 3].map(|key| rig.tones_heard(key, &PITCHES).iter().map(usize::to_string).collect())
}

#[test]
fn mute_deaf_hold_and_monitor_each_cut_their_own_paths() {
    let mut rig = chorus();
    assert_eq!(who_hears_whom(&mut rig), ["123", "023", "013", "012"]);
    rig.set(0, |controls| controls.mute = true);
    assert_eq!(who_hears_whom(&mut rig), ["123", "23", "13", "12"]);
    rig.set(0, |controls| controls.deaf = true);
    assert_eq!(who_hears_whom(&mut rig), ["", "023", "013", "012"]);
    rig.set(0, |controls| controls.hold = true);
    assert_eq!(who_hears_whom(&mut rig), ["", "23", "13", "12"]);
    rig.set(0, |controls| controls.monitor = true);
    assert_eq!(who_hears_whom(&mut rig), ["123", "23", "13", "12"]);
    rig.set(0, |_| {});
    assert_eq!(who_hears_whom(&mut rig), ["123", "023", "013", "012"]);
}

#[test]
fn a_whisper_is_heard_by_its_target_alone_also_from_a_monitor_and_across_rates() {
    let mut rig = chorus();
    rig.set(1, |controls| controls.monitor = true);
    rig.room.whisper(1, Some(0));
    rig.room.whisper(2, Some(0));
    assert_eq!(who_hears_whom(&mut rig), ["123", "03", "03", "0"]);
    rig.set(2, |controls| controls.mute = true);
    assert_eq!(who_hears_whom(&mut rig), ["13", "03", "03", "0"]);
    rig.set(2, |_| {});
    [1, 2].into_iter().for_each(|key| rig.room.whisper(key, None));
    assert_eq!(who_hears_whom(&mut rig), ["23", "023", "03", "02"]);
}

#[test]
fn a_whisper_to_one_who_left_reaches_nobody_not_even_the_next_with_that_key() {
    let mut rig = chorus();
    rig.room.whisper(1, Some(0));
    rig.run(100);
    rig.room.leave(0);
    rig.join(0, Format::PCMA, 20);
    rig.room.whisper(2, Some(2));
    rig.room.whisper(3, Some(99));
    assert_eq!(who_hears_whom(&mut rig), ["", "0", "0", "0"]);
}

#[test]
fn gain_scales_a_voice_and_cannot_clip_it() {
    for (gain_db, expected) in [(-6.0, 4009.0), (6.0, 15962.0), (24.0, 29204.0), (f32::NAN, 8000.0)] {
        let mut rig = Rig::new(&[Format::PCMA; 2]);
        rig.set(0, |controls| controls.gain_db = gain_db);
        rig.say(0, &tone(425.0, 8000.0, 8000, 500));
        rig.run(400);
        let found = amplitude(&rig.heard(1, 8000)[1600..], 425.0, 8000);
        assert!((found / expected - 1.0).abs() < 0.02, "{gain_db} dB: {found}");
    }
}

#[test]
fn a_muted_member_is_not_reported_as_talking() {
    let mut rig = chorus();
    rig.set(0, |controls| controls.mute = true);
    rig.run(200);
    rig.set(1, |controls| controls.hold = true);
    rig.run(1000);
    let changes: Vec<_> = rig.talking.iter().map(|&(_, key, talking)| (key, talking)).collect();
    assert_eq!(changes, [(1, true), (2, true), (3, true), (1, false)]);
}

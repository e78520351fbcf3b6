//! The generators and the tables, measured without the detectors.

use std::f64::consts::TAU;

use tocsin_dsp::tones::{Key, ToneError, ToneSystem, generate};

use super::signal::{KEYS, PEAK_AT_0_DBM0};
use super::{every_system, read, system};

/// The level of the sine at `hz` in `sound`.
fn dbm0_at(sound: &[i16], hz: f64, rate: u32) -> f64 {
    let weighed = |n: usize| f64::from(sound[n]) * (1.0 - (TAU * n as f64 / sound.len() as f64).cos());
    let part = |wave: fn(f64) -> f64| {
        (0..sound.len()).map(|n| weighed(n) * wave(TAU * hz * n as f64 / f64::from(rate))).sum::<f64>()
    };
    20.0 * (2.0 * part(f64::cos).hypot(part(f64::sin)) / sound.len() as f64 / PEAK_AT_0_DBM0).log10()
}

#[test]
fn keys_have_the_codes_of_rfc_4733() {
    for (event, label) in (0..).zip("0123456789*#ABCD".chars()) {
        let key = Key::from_event(event).unwrap();
        assert_eq!((key.to_char(), key.event()), (label, event));
        assert_eq!(Key::from_char(label.to_ascii_lowercase()), Some(key));
    }
    assert_eq!([Key::from_event(16), Key::from_char('E'), Key::from_char('\u{131}')], [None; 3]);
}

#[test]
fn a_key_has_its_two_tones_and_its_timing_at_every_rate() {
    for rate in [8000, 16_000, 48_000] {
        let sound = generate::keys(&[Key::from_char('6').unwrap(); 2], 80, 40, -12.0, rate);
        let ms = rate as usize / 1000;
        assert_eq!(sound.len(), 240 * ms);
        assert!(sound[80 * ms..120 * ms].iter().all(|&sample| sample == 0));
        for hz in [770.0, 1477.0] {
            assert!((dbm0_at(&sound[120 * ms..200 * ms], hz, rate) + 12.0).abs() < 0.05);
        }
    }
}

#[test]
fn each_system_sends_its_published_frequencies() {
    let published: [(&str, u32, [u16; 7]); 9] = [
        ("zvei1", 70, [2400, 1160, 2600, 2200, 2800, 970, 930]),
        ("zvei2", 70, [2400, 1160, 970, 2200, 885, 740, 2600]),
        ("zvei3", 70, [2200, 1060, 2400, 2000, 885, 2600, 930]),
        ("zvei-french", 70, [2400, 1160, 970, 2200, 885, 2600, 930]),
        ("ccir", 100, [1981, 1197, 2110, 1860, 2400, 2247, 873]),
        ("ccir70", 70, [1981, 1197, 2110, 1860, 2400, 2247, 873]),
        ("ccir50", 50, [1981, 1197, 2110, 1860, 2400, 2247, 873]),
        ("eea", 40, [1981, 1197, 2110, 1860, 1055, 2247, 873]),
        ("eia", 33, [600, 882, 459, 1869, 2151, 2010, 1091]),
    ];
    for ((name, tone_ms, tones), rate) in published.into_iter().zip([8000, 16_000, 48_000].into_iter().cycle()) {
        let sound = generate::call(&system(name), "0229GCF", -10.0, rate).unwrap();
        let len = (tone_ms * rate / 1000) as usize;
        assert_eq!(sound.len(), 7 * len);
        for (tone, hz) in sound.chunks(len).zip(tones) {
            assert!((dbm0_at(tone, hz.into(), rate) + 10.0).abs() < 0.02, "{name} {hz}");
        }
    }
}

#[test]
fn a_call_has_no_click() {
    let sound = generate::call(&system("zvei1"), "10203 40506", -3.0, 48_000).unwrap();
    let steepest = 16_160.0 * TAU * 2400.0 / 48_000.0;
    assert!(sound.windows(2).all(|two| f64::from(two[0].abs_diff(two[1])) < 1.05 * steepest));
    assert!(sound[0].abs() < 400 && sound[sound.len() - 1].abs() < 400);
}

#[test]
fn what_is_generated_is_read_back() {
    let keys: Vec<Key> = KEYS.chars().filter_map(Key::from_char).collect();
    assert_eq!(read(&[], &generate::keys(&keys, 40, 40, -10.0, 8000)).concat(), KEYS);
    for system in every_system() {
        for code in ["00000", "47GGG", "18533-76845", "11111-11111", "1234567 7654321 1122334", "12345-67890-13579"] {
            let sound = generate::call(&system, code, -10.0, 8000).unwrap();
            let addresses: Vec<&str> = code.split(['-', ' ']).collect();
            assert_eq!(read(std::slice::from_ref(&system), &sound), addresses, "{}", system.name());
        }
    }
}

#[test]
fn sines_are_clipped_kept_under_half_the_rate_and_limited_in_length() {
    assert_eq!(generate::sines(&[1000.0], 10, 20.0, 8000).iter().max(), Some(&i16::MAX));
    assert_eq!(generate::sines(&[5000.0], 10, 0.0, 8000), [0; 80]);
    assert_eq!(generate::sines(&[], u32::MAX, 0.0, 1000).len(), generate::MAX_MS as usize);
}

#[test]
fn a_code_that_cannot_be_sent_is_refused_with_the_remedy() {
    let refusal = |system: &ToneSystem, code| generate::call(system, code, -10.0, 8000).unwrap_err();
    assert_eq!(refusal(&system("eea"), "12x45").to_string(), "eea has no tone for 'x': use 0123456789BCDFG");
    for code in ["", "12345-", "1 2 3 4", "1234567890123456789012"] {
        assert_eq!(refusal(&system("eea"), code), ToneError::CodeLength);
    }
    let bare = ToneSystem::custom("bare", &[('1', 1000.0), ('2', 1200.0)], 50).unwrap();
    assert_eq!(refusal(&bare, "11"), ToneError::NoRepeatTone("bare".to_owned()));
}

#[test]
fn a_tone_set_that_cannot_be_read_is_refused() {
    let refusal = |second, tone_ms| ToneSystem::custom("", &[('1', 1000.0), second], tone_ms).unwrap_err();
    assert_eq!(refusal(('2', 1200.0), 19), ToneError::ToneLength(19));
    assert_eq!(refusal(('2', 1020.0), 70), ToneError::TooClose('1', '2'));
    assert_eq!(refusal(('1', 1200.0), 70), ToneError::DuplicateSymbol('1'));
    assert_eq!(refusal(('?', 1200.0), 70), ToneError::BadSymbol('?'));
    assert_eq!(refusal(('2', 3900.0), 70), ToneError::Frequency('2', 3900.0));
    assert!(matches!(refusal(('2', f32::NAN), 70), ToneError::Frequency('2', _)));
    assert_eq!(ToneSystem::custom("", &[], 70), Err(ToneError::ToneCount(0)));
    assert_eq!(system("eea").with_min_tones(2), Err(ToneError::MinTones(2)));
    assert_eq!(ToneSystem::named("zvei4"), None);
}

//! Five-tone calls: every system, in noise, and in the forms that radios send.

use tocsin_dsp::tones::{Bank, Heard, Listen, ToneSystem};

use super::signal::{Signal, call_in_noise, with_repeats};
use super::{every_system, hear, read, system, with_length};

/// The share of `count` calls that is read. Every fourth has seven digits, which noise could cut short.
fn share_read(sent: &ToneSystem, snr_db: f64, count: u64) -> f64 {
    let mut right = 0;
    for seed in 0..count {
        let (code, sound) = call_in_noise(sent, if seed % 4 == 3 { 7 } else { 5 }, 0.01, seed, snr_db);
        let heard = read(std::slice::from_ref(sent), &sound);
        assert!(heard.is_empty() || heard == [code.as_str()], "{} at {snr_db} dB: {code} as {heard:?}", sent.name());
        right += heard.len();
    }
    right as f64 / count as f64
}

#[track_caller]
fn assert_reads(system: &ToneSystem, expected: &[&str], make: impl Fn(Signal) -> Signal) {
    for seed in 0..24 {
        let sound = make(Signal::new(seed)).pause(100.0).noise(-46.0).samples();
        assert_eq!(read(std::slice::from_ref(system), &sound), expected, "{}, seed {seed}", system.name());
    }
}

#[track_caller]
fn assert_tones_read(symbols: &str, expected: &[&str]) {
    for system in ["zvei1", "ccir", "eea", "eia"].map(system) {
        assert_reads(&system, expected, |signal| signal.call(&system, symbols, 0.01));
    }
}

#[test]
fn every_call_is_read_at_20_db_snr() {
    for system in every_system() {
        assert_eq!(share_read(&system, 20.0, 200), 1.0, "{}", system.name());
    }
}

#[test]
fn ninety_nine_in_a_hundred_calls_are_read_at_0_db_snr() {
    for system in every_system() {
        let share = share_read(&system, 0.0, 300);
        assert!(share >= 0.99, "{}: {share}", system.name());
    }
}

#[test]
fn ninety_five_in_a_hundred_calls_are_read_at_minus_3_db_snr() {
    for system in every_system() {
        let share = share_read(&system, -3.0, if system.tone_ms() < 50 { 2000 } else { 300 });
        assert!(share >= 0.95, "{}: {share}", system.name());
    }
}

#[test]
fn in_more_noise_calls_are_lost_rather_than_misread() {
    for system in ["zvei1", "ccir", "eea"].map(system) {
        assert!(share_read(&system, -8.0, 200) < 0.5);
    }
}

#[test]
fn short_tones_that_noise_hides_or_bends_lose_the_call_and_never_change_it() {
    for system in ["ccir50", "eea", "eia"].map(system) {
        let is_read = |seed: &u64| {
            let (code, sound) = call_in_noise(&system, 7, 0.01, *seed, -4.5);
            let heard = read(std::slice::from_ref(&system), &sound);
            assert!(heard.is_empty() || heard == [code.as_str()], "{}: {code} as {heard:?}", system.name());
            !heard.is_empty()
        };
        assert!((0..1200).filter(is_read).count() > 600, "{}", system.name());
    }
}

#[test]
fn a_louder_beep_that_touches_a_call_is_not_read_as_one_more_tone() {
    let (zvei, beep) = (system("zvei1"), [(880.0, -9.0)]);
    assert_reads(&zvei, &[], |signal| signal.tones(&beep, 90.0).call(&zvei, "46256", 0.01));
    assert_reads(&zvei, &[], |signal| signal.call(&zvei, "46256", 0.01).tones(&beep, 90.0));
}

#[test]
fn seven_tones_are_read_through_a_filter_that_tilts_them_either_way() {
    let zvei = system("zvei1");
    let filters: [fn(&mut [f64]); 2] = [
        |wave| (1..wave.len()).rev().for_each(|n| wave[n] -= wave[n - 1]),
        |wave| (1..wave.len()).for_each(|n| wave[n] += 0.8 * wave[n - 1]),
    ];
    for (filter, code) in filters.into_iter().flat_map(|it| ["1908970", "0121319", "1575650"].map(|code| (it, code))) {
        assert_reads(&zvei, &[code], |signal| {
            let mut signal = signal.call(&zvei, code, 0.01);
            filter(&mut signal.wave);
            signal
        });
    }
}

#[test]
fn tones_of_20_ms_and_of_a_second_are_read() {
    let short = with_length("ccir", 20);
    assert_eq!(share_read(&short, 20.0, 500), 1.0);
    assert!(share_read(&short, 0.0, 1000) >= 0.98);
    assert_eq!(share_read(&with_length("zvei1", 1000), 0.0, 8), 1.0);
}

#[test]
fn a_user_defined_set_is_read_with_its_own_symbols_and_fewest_tones() {
    let tones = [('1', 410.0), ('2', 900.0), ('3', 1750.0), ('X', 3190.0), ('R', 2500.0)];
    let own = ToneSystem::custom("own", &tones, 55).unwrap();
    assert_reads(&own, &["11X23"], |signal| signal.call(&own, "1RX23", 0.01));
    assert_reads(&own, &[], |signal| signal.call(&own, "1X2", 0.01));
    assert_reads(&own.clone().with_min_tones(3).unwrap(), &["1X2"], |signal| signal.call(&own, "1X2", 0.01));
}

#[test]
fn every_letter_tone_is_read() {
    for system in every_system() {
        assert_reads(&system, &["1GBCDF2"], |signal| signal.call(&system, "1GBCDF2", 0.01));
    }
}

#[test]
fn repeat_tones_are_expanded() {
    assert_tones_read("1R1R1", &["11111"]);
    assert_tones_read("0R50R", &["00500"]);
    assert_tones_read("47GRG", &["47GGG"]);
}

#[test]
fn a_repeat_tone_with_nothing_to_repeat_is_no_call() {
    assert_tones_read("R12345", &[]);
}

#[test]
fn four_tones_are_no_call() {
    assert_tones_read("1234", &[]);
}

#[test]
fn extra_tones_are_never_cut_off() {
    for code in ["123456", "1234556", "12345678", "12345678901", "12345566789012", "123455678901234567890"] {
        assert_tones_read(&with_repeats(code), &[code]);
    }
    assert_tones_read("123456789012345678901234567890", &[]);
    assert_tones_read(&"1234567890".repeat(12), &[]);
}

#[test]
fn a_separator_parts_two_or_three_addresses() {
    assert_tones_read("12345R67890", &["12345", "67890"]);
    assert_tones_read("14517C76845", &["14517", "76845"]);
    assert_tones_read("14517R76845", &["14517", "76845"]);
    assert_tones_read("1853RR76845", &["18533", "76845"]);
    assert_tones_read("12345C7654321", &["12345", "7654321"]);
    assert_tones_read("1234567R7654321R1R2R3R4", &["1234567", "7654321", "1122334"]);
}

#[test]
fn a_separator_from_outside_the_set_parts_two_addresses() {
    let zvei = system("zvei1");
    assert_reads(&zvei, &["12345", "67890"], |signal| {
        signal.call(&zvei, "12345", 0.01).tones(&[(2500.0, -16.0)], 70.0).call(&zvei, "67890", 0.01)
    });
}

#[test]
fn groups_with_pauses_between_them_are_a_call_each() {
    for system in every_system() {
        for tones in [1.0, 3.0] {
            let pause = (tones * f64::from(system.tone_ms())).max(45.0);
            let group = |signal: Signal, symbols| signal.call(&system, symbols, 0.01).pause(pause);
            let groups = ["1234567", "7654321", "90817"];
            assert_reads(&system, &groups, |signal| groups.into_iter().fold(signal, group));
        }
    }
}

#[test]
fn a_call_that_lost_a_tone_is_not_read_as_a_shorter_one() {
    for system in ["zvei1", "ccir", "eea"].map(system) {
        let hole = f64::from(system.tone_ms());
        for (before, after) in [("1", "34567"), ("12345", "7"), ("123", "567")] {
            assert_reads(&system, &[], |signal| {
                signal.call(&system, before, 0.0).pause(hole).call(&system, after, 0.0)
            });
        }
    }
}

#[test]
fn a_tone_between_two_digits_spoils_the_call() {
    let zvei = system("zvei1");
    let between = [(1465.0, -16.0)];
    assert_reads(&zvei, &[], |signal| signal.call(&zvei, "12", 0.0).tones(&between, 70.0).call(&zvei, "89", 0.0));
    assert_reads(&zvei, &[], |signal| signal.call(&zvei, "12389", 0.0).tones(&between, 70.0));
}

#[test]
fn a_stretched_first_or_last_tone_counts_once() {
    let zvei = system("zvei1");
    assert_reads(&zvei, &["12345"], |signal| signal.tones(&[(1060.0, -16.0)], 1500.0).call(&zvei, "2345", 0.01));
    assert_reads(&zvei, &["12345"], |signal| signal.call(&zvei, "1234", 0.01).tones(&[(1530.0, -16.0)], 1500.0));
}

#[test]
fn a_long_beep_that_is_no_digit_is_not_part_of_the_call() {
    let zvei = system("zvei1");
    assert_reads(&zvei, &["12345"], |signal| signal.tones(&[(1750.0, -16.0)], 500.0).call(&zvei, "12345", 0.01));
    assert_reads(&zvei, &["12345"], |signal| signal.call(&zvei, "12345", 0.01).tones(&[(2600.0, -16.0)], 500.0));
}

#[test]
fn a_call_at_another_pace_is_not_read() {
    assert_reads(&system("ccir50"), &[], |signal| signal.call(&system("ccir"), "12345", 0.01));
    assert_reads(&system("ccir"), &[], |signal| signal.call(&system("ccir50"), "12345", 0.01));
}

#[test]
fn a_call_survives_pre_emphasis_a_squelch_tone_clipping_and_a_lost_packet() {
    let zvei = system("zvei1");
    let spoilers: [fn(&mut Signal); 4] = [
        |signal| (1..signal.wave.len()).rev().for_each(|n| signal.wave[n] -= signal.wave[n - 1]),
        |signal| (0..signal.wave.len()).for_each(|n| signal.wave[n] += 1200.0 * (n as f64 * 0.16).sin()),
        |signal| signal.wave.iter_mut().for_each(|value| *value = (*value * 20.0).clamp(-32767.0, 32767.0)),
        |signal| {
            let start = signal.rng.usize(1200..2600);
            signal.wave[start..start + 160].fill(0.0);
        },
    ];
    for spoil in spoilers {
        assert_reads(&zvei, &["11902"], |signal| {
            let mut signal = signal.call(&zvei, "1R902", 0.01);
            spoil(&mut signal);
            signal
        });
    }
}

#[test]
fn a_call_is_timed_within_6_ms_and_its_level_within_half_a_db() {
    for (seed, system) in (0..180).zip(every_system().into_iter().cycle()) {
        let signal = Signal::new(seed);
        let (start, length) = (signal.wave.len() as u64, 5 * 8 * system.tone_ms());
        let sound = signal.call(&system, "90817", 0.0).pause(100.0).samples();
        let heard = hear(&[system], &sound);
        let [Heard::Call { at, samples, level_dbm0, .. }] = heard[..] else { panic!("seed {seed}: {heard:?}") };
        assert!(at.abs_diff(start) <= 48 && samples.abs_diff(length) <= 48, "{start} {length}: {heard:?}");
        assert!((level_dbm0 + 16.0).abs() < 0.5, "{heard:?}");
    }
}

#[test]
fn among_several_systems_a_call_is_reported_once_under_its_own() {
    let systems = ["zvei1", "ccir", "ccir70", "ccir50", "eea", "eia"].map(system);
    for (seed, sent) in (0..1200).zip((0..systems.len()).cycle()) {
        let mut signal = Signal::new(seed);
        let code: String = (0..5).map(|_| signal.rng.digit(10)).collect();
        let sound = signal.call(&systems[sent], &with_repeats(&code), 0.002).pause(100.0).noise(-36.0).samples();
        let heard = hear(&systems, &sound);
        let is_right =
            matches!(heard[..], [Heard::Call { system, code: it, .. }] if system == sent && it.as_str() == code);
        assert!(is_right, "{code} in {}: {heard:?}", systems[sent].name());
    }
}

#[test]
fn of_systems_that_fit_equally_the_first_listed_is_reported() {
    let sound = Signal::new(1).call(&system("zvei1"), "12345", 0.0).samples();
    assert_eq!(read(&["zvei1", "zvei3"].map(system), &sound), ["12345"]);
    assert_eq!(read(&["zvei3", "zvei1"].map(system), &sound), ["23456"]);
    // The repeat tone of the second is a letter of the first.
    let sound = Signal::new(1).call(&system("zvei2"), "1R345", 0.0).samples();
    assert_eq!(read(&["zvei1", "zvei2"].map(system), &sound), ["11345"]);
}

#[test]
fn in_a_hurry_a_call_is_reported_in_time_whatever_is_said_after_a_short_pause() {
    let prompt = std::fs::File::open("/usr/share/asterisk/sounds/en_US_f_Allison/demo-instruct.wav").unwrap();
    let (speech, zvei) = (tocsin_dsp::sound::load(prompt, None, 8000, 600).unwrap(), system("zvei1"));
    let mut faults = Vec::new();
    for (seed, words) in speech.windows(4000).step_by(160).enumerate() {
        let code = format!("47{:03}3", seed % 1000);
        let call = Signal::new(seed as u64).call(&zvei, &with_repeats(&code), 0.0).samples();
        let mut bank = Bank::new(std::slice::from_ref(&zvei)).unwrap();
        bank.hurry(90);
        let (channel, mut heard) = (bank.open(Listen::new(false, true)), Vec::new());
        for (index, packet) in [&call[..], &[0; 480], words].concat().chunks(160).enumerate() {
            bank.feed(channel, packet);
            let after_ms = (160 * (index + 1)).saturating_sub(call.len()) / 8;
            bank.process(|_, it| heard.extend(super::signal::label(it).map(|code| (code, after_ms))));
        }
        if !matches!(&heard[..], [(read, ..=135)] if *read == code) {
            faults.push((seed, code, heard));
        }
    }
    assert!(faults.is_empty(), "{} faults: {faults:?}", faults.len());
}

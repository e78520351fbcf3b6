//! The table of ITU-T Q.24, North American column, row by row; then what lines do to keys.

use tocsin_dsp::codec::g711::Law;
use tocsin_dsp::tones::{Bank, Heard};

use super::signal::{KEYS, Press, Signal, key_in_noise};
use super::{BOTH, hear, read};

const SHORTEST: Press = Press { ms: 40.0, ..Press::USUAL };
const ROUNDS: u64 = 12;

/// All sixteen keys, 40 ms apart and a sample more, so that they slide along the frames.
fn keypad(seed: u64, press: Press) -> Signal {
    KEYS.chars().fold(Signal::new(seed), |signal, key| signal.key(key, press).pause(40.125))
}

#[track_caller]
fn assert_reads(expected: &str, what: impl std::fmt::Debug, make: impl Fn(u64) -> Vec<i16>) {
    for seed in 0..ROUNDS {
        assert_eq!(read(&[], &make(seed)).concat(), expected, "{what:?}, seed {seed}");
    }
}

#[track_caller]
fn assert_accepts(press: Press) {
    assert_reads(KEYS, press, |seed| keypad(seed, press).samples());
}

#[track_caller]
fn assert_refuses(press: Press) {
    assert_reads("", press, |seed| keypad(seed, press).samples());
}

#[test]
fn either_tone_may_be_one_and_a_half_per_cent_off() {
    for low in [-1.5, 0.0, 1.5] {
        for high in [-1.5, 0.0, 1.5] {
            assert_accepts(Press { off: [low, high], ..SHORTEST });
        }
    }
}

#[test]
fn either_tone_three_and_a_half_per_cent_off_is_refused() {
    for off in [[3.5, 0.0], [-3.5, 0.0], [0.0, 3.5], [0.0, -3.5], [3.5, 3.5], [-3.5, -3.5]] {
        for (ms, high) in [(40.0, -16.0), (200.0, -24.0), (200.0, -12.0)] {
            assert_refuses(Press { ms, off, dbm0: [-16.0, high] });
        }
    }
}

#[test]
fn levels_from_the_loudest_to_minus_36_dbm0_are_accepted_and_minus_55_is_refused() {
    for dbm0 in [-3.0, -10.0, -25.0, -36.0] {
        assert_accepts(Press { dbm0: [dbm0; 2], ..SHORTEST });
    }
    assert_refuses(Press { dbm0: [-55.0; 2], ms: 100.0, ..SHORTEST });
}

#[test]
fn twist_from_minus_8_to_plus_4_db_is_accepted_and_far_more_is_refused() {
    for twist in -8..=4 {
        assert_accepts(Press { dbm0: [-16.0, -16.0 + f64::from(twist)], ..SHORTEST });
    }
    assert_refuses(Press { dbm0: [-16.0, -28.0], ..Press::USUAL });
    assert_refuses(Press { dbm0: [-16.0, -8.0], ..Press::USUAL });
}

#[test]
fn every_limit_may_be_reached_at_once_after_g711() {
    for (law, off) in [(Law::A, [1.5, -1.5]), (Law::Mu, [-1.5, 1.5]), (Law::A, [-1.5; 2]), (Law::Mu, [1.5; 2])] {
        for dbm0 in [[-28.0, -36.0], [-36.0, -32.0], [-36.0, -44.0], [-3.0, -11.0]] {
            let press = Press { ms: 40.0, off, dbm0 };
            let coded = |seed| keypad(seed, press).samples().iter().map(|&it| law.expand(law.compress(it))).collect();
            assert_reads(KEYS, (law, press), coded);
        }
    }
}

#[test]
fn a_burst_of_23_ms_is_refused() {
    for off in [[0.0; 2], [1.5, -1.5]] {
        assert_refuses(Press { ms: 23.0, off, ..Press::USUAL });
    }
}

#[test]
fn a_pause_of_40_ms_parts_two_presses_of_one_key() {
    let doubled: String = KEYS.chars().flat_map(|key| [key; 2]).collect();
    assert_reads(&doubled, "40 on, 40 off", |seed| {
        doubled.chars().fold(Signal::new(seed), |signal, key| signal.key(key, SHORTEST).pause(40.0)).samples()
    });
}

#[test]
fn a_break_of_10_ms_does_not_double_a_key() {
    for (before, after) in [(40.0, 40.0), (15.0, 60.0), (60.0, 15.0), (30.0, 30.0), (200.0, 200.0)] {
        let broken = |signal: Signal, key| {
            let press = |ms| Press { ms, ..Press::USUAL };
            signal.key(key, press(before)).pause(10.0).key(key, press(after)).pause(41.0)
        };
        assert_reads(KEYS, (before, after), |seed| KEYS.chars().fold(Signal::new(seed), broken).samples());
    }
}

#[test]
fn an_echo_20_ms_late_and_10_db_down_changes_nothing() {
    assert_reads(KEYS, "echo", |seed| {
        let mut signal = keypad(seed, Press::USUAL);
        for n in (160..signal.wave.len()).rev() {
            signal.wave[n] += 0.316 * signal.wave[n - 160];
        }
        signal.samples()
    });
}

#[test]
fn keys_without_a_pause_between_them_are_told_apart() {
    assert_reads(KEYS, "no pause", |seed| {
        KEYS.chars().fold(Signal::new(seed), |signal, key| signal.key(key, Press::USUAL)).samples()
    });
}

#[test]
fn keys_are_heard_over_dial_tones_hum_and_an_offset() {
    let american = [(350.0, -13.0), (440.0, -13.0)];
    for under in
        [&american[..], &[(425.0, -10.0)], &[(400.0, -10.0)], &[(50.0, -15.0), (100.0, -30.0)], &[(0.0, -10.0)]]
    {
        for dbm0 in [-10.0, -25.0, -32.0] {
            let press = Press { dbm0: [dbm0; 2], ..SHORTEST };
            assert_reads(KEYS, (under, dbm0), |seed| keypad(seed, press).over(under, 0).samples());
        }
    }
}

#[test]
fn one_tone_or_three_are_no_key() {
    for tones in [&[(770.0, -10.0)][..], &[(1336.0, -10.0)], &[(697.0, -10.0), (852.0, -10.0), (1336.0, -10.0)]] {
        assert_reads("", tones, |seed| Signal::new(seed).tones(tones, 200.0).noise(-40.0).samples());
    }
}

#[test]
fn ninety_nine_in_a_hundred_keys_are_heard_at_6_db_snr_and_none_wrongly() {
    let mut missed = 0;
    for seed in 0..4000 {
        let (key, sound) = key_in_noise(seed, 6.0);
        let heard = read(&[], &sound);
        assert!(heard.is_empty() || heard == [key], "seed {seed}: {heard:?}");
        missed += usize::from(heard.is_empty());
    }
    assert!(missed <= 40, "{missed} of 4000");
}

#[test]
fn a_long_press_in_noise_with_a_lost_packet_is_one_key() {
    assert_reads("5", "long press", |seed| {
        let mut signal = Signal::new(seed).key('5', Press { ms: 5000.0, ..Press::USUAL }).pause(60.0).noise(-19.0);
        signal.wave[16_000..16_160].fill(0.0);
        signal.samples()
    });
}

#[test]
fn a_key_is_timed_within_6_ms_and_its_level_within_half_a_db() {
    for seed in 0..160 {
        let signal = Signal::new(seed);
        let (start, ms) = (signal.wave.len() as u64, 40 + seed as u32);
        let heard = hear(&[], &signal.key('8', Press { ms: ms.into(), ..Press::USUAL }).pause(50.0).samples());
        let [Heard::KeyDown { at: down_at, .. }, Heard::KeyUp { at, samples, level_dbm0, .. }] = heard[..] else {
            panic!("seed {seed}: {heard:?}");
        };
        assert_eq!(down_at, at);
        assert!(at.abs_diff(start) <= 48 && samples.abs_diff(8 * ms) <= 48, "{start} {ms}: {heard:?}");
        assert!((level_dbm0 + 16.0).abs() < 0.5, "{heard:?}");
    }
}

#[test]
fn a_key_is_down_within_52_ms_of_its_start() {
    let mut bank = Bank::new(&[]).unwrap();
    for (seed, key) in (0..1600).zip(KEYS.chars().cycle()) {
        let signal = Signal::new(seed);
        let deadline = signal.wave.len() + 52 * 8;
        let sound = signal.key(key, Press { ms: 100.0, off: [1.5, -1.5], dbm0: [-16.0, -24.0] }).samples();
        let channel = bank.open(BOTH);
        bank.feed(channel, &sound[..deadline]);
        let mut down = 0;
        bank.process(|_, heard| down += usize::from(matches!(heard, Heard::KeyDown { .. })));
        assert_eq!(down, 1, "seed {seed}");
        bank.close(channel, |_| {});
    }
}

//! The tone detectors against signals made from the standards' figures, against speech, and against recordings.

mod bank;
mod dtmf;
mod five_tone;
mod generate;
mod recordings;
mod signal;
mod siren;

use tocsin_dsp::tones::{Bank, Heard, Listen, ToneSystem};

const BOTH: Listen = Listen::new(true, true);

fn system(name: &str) -> ToneSystem {
    ToneSystem::named(name).unwrap()
}

fn every_system() -> Vec<ToneSystem> {
    ToneSystem::NAMES.iter().map(|name| system(name)).collect()
}

fn with_length(name: &str, tone_ms: u32) -> ToneSystem {
    ToneSystem::custom(name, &system(name).tones().collect::<Vec<_>>(), tone_ms).unwrap()
}

/// All that a bank for `systems` hears in `sound`.
fn hear(systems: &[ToneSystem], sound: &[i16]) -> Vec<Heard> {
    let mut bank = Bank::new(systems).unwrap();
    let channel = bank.open(BOTH);
    let mut heard = Vec::new();
    bank.feed(channel, sound);
    bank.close(channel, |event| heard.push(event));
    assert_eq!(bank.lost_events(), 0);
    heard
}

/// The same as text: each key, each call's code, and "siren".
fn read(systems: &[ToneSystem], sound: &[i16]) -> Vec<String> {
    hear(systems, sound).into_iter().filter_map(signal::label).collect()
}

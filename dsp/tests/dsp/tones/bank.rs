//! The bank's promises: packets of any length, channels that do not touch, flushing, and no allocation.

use fastrand::Rng;
use tocsin_dsp::codec::g711::Law;
use tocsin_dsp::tones::{Bank, Heard, Key, Listen, ToneError, ToneSystem, generate};

use super::signal::{Press, Signal, label};
use super::{BOTH, every_system, hear, read, system, with_length};

/// A key, a call, a siren and a key, in noise.
fn busy(seed: u64) -> Vec<i16> {
    let signal =
        Signal::new(seed).key('7', Press::USUAL).pause(200.0).call(&system("zvei1"), "471R3", 0.01).pause(300.0);
    let signal = signal.tones(&[(675.0, -16.0), (1240.0, -16.0)], 600.0).pause(200.0).key('#', Press::USUAL);
    signal.noise(-30.0).samples()
}

#[test]
fn what_is_heard_depends_neither_on_packets_nor_on_other_channels() {
    let mut rng = Rng::with_seed(7);
    for systems in [vec![system("zvei1")], every_system(), vec![system("zvei1"), with_length("ccir", 20)]] {
        let mut bank = Bank::new(&systems).unwrap();
        let coded: Vec<Vec<u8>> =
            (0..40).map(|seed| busy(seed).iter().map(|&it| Law::Mu.compress(it)).collect()).collect();
        let sounds: Vec<Vec<i16>> =
            coded.iter().map(|bytes| bytes.iter().map(|&it| Law::Mu.expand(it)).collect()).collect();
        let ids: Vec<_> = sounds.iter().map(|_| bank.open(BOTH)).collect();
        let mut heard = vec![Vec::new(); ids.len()];
        while ids.iter().any(|&id| bank.position(id) < sounds[id.index()].len() as u64) {
            let id = ids[rng.usize(..ids.len())];
            let (start, len) = (bank.position(id) as usize, [160, 160, 80, 240, rng.usize(..900)][id.index() % 5]);
            let packet = start..sounds[id.index()].len().min(start + len);
            if rng.bool() {
                bank.feed(id, &sounds[id.index()][packet]);
            } else {
                bank.feed_g711(id, Law::Mu, &coded[id.index()][packet]);
            }
            if rng.u8(..50) == 0 {
                bank.process(|id, event| heard[id.index()].push(event));
            }
        }
        for id in ids {
            bank.close(id, |event| heard[id.index()].push(event));
            assert_eq!(read(&systems, &sounds[id.index()]), ["7", "47113", "siren", "#"]);
            assert_eq!(heard[id.index()], hear(&systems, &sounds[id.index()]));
        }
    }
}

#[test]
fn a_channel_hears_only_what_it_listens_for() {
    let mut bank = Bank::new(&[system("zvei1")]).unwrap();
    for (dtmf, five_tone, expected) in [(true, false, "7#"), (false, true, "47113siren"), (false, false, "")] {
        let (channel, sound) = (bank.open(Listen::new(dtmf, five_tone)), busy(1));
        bank.feed(channel, &sound);
        assert_eq!(bank.position(channel), sound.len() as u64);
        let mut heard = String::new();
        bank.close(channel, |event| heard.extend(label(event)));
        assert_eq!(heard, expected);
    }
}

#[test]
fn flushing_reports_what_ended_with_the_last_packet_and_keeps_the_position() {
    let zvei = system("zvei1");
    let mut bank = Bank::new(std::slice::from_ref(&zvei)).unwrap();
    let (channel, other) = (bank.open(BOTH), bank.open(BOTH));
    bank.feed(other, &busy(1));
    let mut position = 0;
    for seed in 0..200 {
        let lead = Signal::new(seed);
        let start = position + lead.wave.len() as u64;
        let (signal, expected) = match seed % 2 {
            0 => (lead.key('4', Press { ms: 40.0, ..Press::USUAL }), "4"),
            _ => (lead.call(&zvei, "12345", 0.01), "12345"),
        };
        bank.feed(channel, &signal.samples());
        let mut heard = Vec::new();
        bank.flush(channel, |event| heard.push(event));
        bank.flush(channel, |event| heard.push(event));
        position += signal.wave.len() as u64;
        assert_eq!(bank.position(channel), position);
        assert_eq!(heard.iter().copied().filter_map(label).collect::<String>(), expected, "seed {seed}");
        assert!(matches!(heard[0], Heard::KeyDown { at, .. } | Heard::Call { at, .. } if at.abs_diff(start) <= 48));
    }
    let mut others = String::new();
    bank.process(|id, event| others.extend(label(event).filter(|_| id == other)));
    assert_eq!(others, "747113siren");
}

#[test]
fn a_call_is_reported_within_a_quarter_of_a_second_in_silence_and_in_noise() {
    let systems = ["zvei1", "ccir"].map(system);
    let mut bank = Bank::new(&systems).unwrap();
    let mut late = 0;
    for seed in 0..200 {
        let signal = Signal::new(seed).call(&systems[0], "12345", 0.01).pause(250.0);
        let channel = bank.open(BOTH);
        bank.feed(channel, &signal.noise(if seed % 2 == 0 { -99.0 } else { -26.0 }).samples());
        let mut calls = 0;
        bank.process(|_, _| calls += 1);
        late += 1 - calls;
        bank.close(channel, |_| {});
    }
    assert_eq!(late, 0);
}

#[test]
fn a_closed_channel_is_given_out_again_once_and_starts_afresh() {
    let mut bank = Bank::new(&[system("zvei1")]).unwrap();
    let (first, second) = (bank.open(BOTH), bank.open(BOTH));
    bank.feed(first, &Signal::new(1).call(&system("zvei1"), "123", 0.0).samples());
    bank.close(first, |event| panic!("{event:?}"));
    bank.close(first, |event| panic!("{event:?}"));
    let (again, third) = (bank.open(BOTH), bank.open(BOTH));
    assert_eq!([again, second, third].map(|id| id.index()), [0, 1, 2]);
    bank.feed(again, &busy(2));
    let mut heard = Vec::new();
    bank.close(again, |event| heard.push(event));
    assert_eq!(heard, hear(&[system("zvei1")], &busy(2)));
}

#[test]
fn a_burst_loses_nothing_up_to_the_limit_and_counts_what_it_loses_beyond() {
    let forty_seconds = generate::keys(&[Key::from_char('5').unwrap(); 500], 40, 40, -10.0, 8000);
    assert_eq!(read(&[], &forty_seconds).len(), 500);

    let mut bank = Bank::new(&[]).unwrap();
    let channel = bank.open(BOTH);
    (0..5).for_each(|_| bank.feed(channel, &forty_seconds));
    let mut reported = 0;
    bank.close(channel, |_| reported += 1);
    assert!(bank.lost_events() > 0);
    assert_eq!(reported + bank.lost_events(), 5000);
}

#[test]
fn feeding_processing_flushing_and_closing_allocate_nothing() {
    let mut bank = Bank::new(&every_system()).unwrap();
    let ids: Vec<_> = (0..100).map(|_| bank.open(BOTH)).collect();
    let mut sound = Signal::new(1).call(&system("eea"), &"1234567890".repeat(10), 0.0).pause(300.0).samples();
    sound.extend(busy(3));
    let bytes: Vec<u8> = sound.iter().map(|&sample| Law::A.compress(sample)).collect();
    let mut events = 0;
    let allocations = allocation_counter::measure(|| {
        for (samples, bytes) in sound.chunks(160).zip(bytes.chunks(160)) {
            ids[..50].iter().for_each(|&id| bank.feed(id, samples));
            ids[50..].iter().for_each(|&id| bank.feed_g711(id, Law::A, bytes));
            bank.process(|_, _| events += 1);
        }
        ids[..50].iter().for_each(|&id| bank.flush(id, |_| events += 1));
        ids.iter().for_each(|&id| bank.close(id, |_| events += 1));
    });
    assert_eq!((allocations.count_total, events), (0, 600));
}

#[test]
fn any_row_of_tones_keeps_the_events_well_formed() {
    for seed in 0..300 {
        let mut signal = Signal::new(seed);
        let mut systems = every_system();
        systems.push(ToneSystem::custom("ends", &[('1', 400.0), ('2', 3200.0)], signal.rng.u32(20..80)).unwrap());
        let systems: Vec<_> = systems.into_iter().map(|it| it.with_min_tones(3 + seed as usize % 3).unwrap()).collect();
        for _ in 0..30 {
            let (hz, dbm0) = (4000.0 * signal.rng.f64(), 20.0 - 80.0 * signal.rng.f64());
            let (ms, system) = (150.0 * signal.rng.f64(), &systems[signal.rng.usize(..9)]);
            let symbols: String =
                (0..signal.rng.usize(..5)).filter_map(|_| signal.rng.choice(['1', '2', 'R', 'G', 'F'])).collect();
            signal = match signal.rng.u8(..4) {
                0 => signal.tones(&[(hz, dbm0)], ms),
                1 => signal.key('9', Press { ms, off: [0.0; 2], dbm0: [dbm0; 2] }),
                _ => signal.call(system, &symbols, 0.02),
            };
        }
        let (sound, mut down) = (signal.samples(), false);
        for heard in hear(&systems, &sound) {
            match heard {
                Heard::KeyDown { .. } => assert!(!std::mem::replace(&mut down, true)),
                Heard::KeyUp { level_dbm0, .. } => assert!(std::mem::take(&mut down) && level_dbm0.is_finite()),
                Heard::Call { code, at, samples, level_dbm0, .. } => {
                    assert!(code.as_str().len() >= 3 && !code.as_str().contains(['R', '?']) && level_dbm0.is_finite());
                    assert!(at + u64::from(samples) <= sound.len() as u64 + 80);
                }
                _ => {}
            }
        }
        assert!(!down);
    }
}

#[test]
fn a_bank_moves_between_threads_and_takes_a_limited_number_of_systems() {
    let bank = Bank::new(&vec![system("eea"); Bank::MAX_SYSTEMS]).unwrap();
    assert_eq!(std::thread::spawn(move || bank.systems().len()).join().unwrap(), Bank::MAX_SYSTEMS);
    assert_eq!(Bank::new(&vec![system("eea"); 33]).unwrap_err(), ToneError::SystemCount(33));
}

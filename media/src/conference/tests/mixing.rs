use tocsin_dsp::codec::g711::Law;
use tocsin_dsp::codec::{Codec, Format};

use super::rig::{Rig, amplitude, find, noise, payloads, rms, speech, stream, tone};
use crate::conference::{Member, Output, Room};

const L16: Format = Format::new(Codec::L16, 8000, 1);

#[test]
fn a_lone_g711_talker_comes_through_sample_for_sample_and_does_not_hear_itself() {
    // It opens as faintly as G.711 can, and reaches full scale.
    let sound = [noise(1, 8, 100), speech(8000)[..40_000].to_vec(), noise(2, i16::MAX, 200), noise(3, 8, 900)].concat();
    for (format, law) in [(Format::PCMA, Law::A), (Format::PCMU, Law::Mu)] {
        for size in [3, 20] {
            let mut rig = Rig::new(&vec![format; size]);
            rig.say(1, &sound);
            (2..size as u32).for_each(|key| rig.say(key, &vec![0; sound.len()]));
            rig.run(6400);
            let said: Vec<i16> = sound.iter().map(|&sample| law.expand(law.compress(sample))).collect();
            assert!([0, 2].iter().all(|&key| find(&rig.heard(key, 8000), &said) == Some(160)), "{format:?}, {size}");
            assert_eq!(rig.bytes(1), vec![law.silence(); 8 * 6400]);
        }
    }
}

#[test]
fn each_member_hears_exactly_the_sum_of_the_others() {
    let mut rig = Rig::new(&[L16; 5]);
    let sounds: Vec<Vec<i16>> = (0..4).map(|seed| noise(seed, 8000, 400)).collect();
    sounds.iter().zip(0..).for_each(|(sound, key)| rig.say(key, sound));
    rig.run(420);
    for key in 0..5 {
        let others = |n: usize| (0..4).filter(|&other| other != key).map(|other| sounds[other][n]).sum::<i16>();
        assert_eq!(rig.heard(key as u32, 8000)[160..], (0..3200).map(others).collect::<Vec<_>>());
    }
}

#[test]
fn several_loud_talkers_are_neither_clipped_nor_distorted() {
    let pitches = [310.0, 470.0, 730.0, 1130.0, 1790.0];
    let mut rig = Rig::new(&[L16; 6]);
    pitches.iter().zip(0..).for_each(|(&hz, key)| rig.say(key, &tone(hz, 30000.0, 8000, 2100)));
    rig.run(2000);
    for key in 0..6 {
        let heard = rig.heard(key, 8000);
        assert!(heard.iter().all(|sample| sample.unsigned_abs() < 29300));
        let power: f64 = pitches.iter().map(|&hz| amplitude(&heard[8000..], hz, 8000).powi(2) / 2.0).sum();
        let distortion = 1.0 - power / rms(&heard[8000..]).powi(2);
        assert!(power.sqrt() > 7000.0 && distortion < 0.001, "member {key}: {distortion}");
    }
}

#[test]
fn background_noise_is_mixed_in_a_small_room_and_does_not_add_up_in_a_large_one() {
    let level = |size: u32| {
        let mut rig = Rig::new(&vec![Format::PCMA; size as usize]);
        (1..size).for_each(|key| rig.say(key, &noise(key.into(), 60, 400)));
        rig.run(400);
        rms(&rig.heard(0, 8000)[160..]) / rms(&noise(0, 60, 400))
    };
    assert!((1.9..2.1).contains(&level(5)), "{}", level(5));
    assert!(level(100) < 1.1, "{}", level(100));
}

#[test]
fn talking_is_reported_once_for_a_phrase_and_not_for_a_click_or_background() {
    let (word, pause) = (tone(300.0, 3000.0, 8000, 300), noise(1, 100, 300));
    let click = tone(1000.0, 20000.0, 8000, 20);
    let mut rig = Rig::new(&[Format::PCMA; 2]);
    rig.say(1, &[&pause[..], &click, &pause, &word, &pause, &word, &pause, &pause, &pause].concat());
    rig.run(2500);
    assert_eq!(rig.talking, [(680, 1, true), (2120, 1, false)]);
}

#[test]
fn an_announcement_at_any_rate_reaches_all_who_hear() {
    for rate in [8000, 16000, 48000] {
        let mut rig = Rig::new(&[Format::PCMA, Format::G722, Format::PCMA]);
        rig.set(2, |controls| controls.deaf = true);
        rig.say(0, &tone(400.0, 4000.0, 8000, 600));
        for frame in tone(700.0, 4000.0, rate, 500).chunks(rate as usize / 50) {
            rig.room.announce(frame);
            rig.room.announce(&[9999; 100]);
            rig.run(20);
        }
        assert_eq!([0, 1, 2].map(|key| rig.tones_heard(key, &[400.0, 700.0])), [vec![1], vec![0, 1], vec![]]);
    }
}

#[test]
fn members_come_and_go_without_disturbing_the_rest() {
    let mut rig = Rig::new(&[]);
    rig.join(1, Format::G722, 20);
    [50, 60].into_iter().for_each(|key| rig.join(key, Format::PCMA, 20));
    let sound = noise(1, 9000, 1000);
    rig.say(50, &sound);
    for round in 0..51 {
        rig.join(round % 7 * 11, [Format::PCMU, Format::G722, Format::PCMA][round as usize % 3], 30);
        rig.room.leave(if round == 9 { 1 } else { round % 5 * 11 });
        rig.run(20);
    }
    assert_eq!(rig.bytes(60)[160..], payloads(&stream(Format::PCMA, 20, &sound)));
    assert!(rig.room.leave(1).is_none() && rig.room.stats(1).is_none());
}

#[test]
fn a_member_moves_to_another_room_without_losing_a_sample_either_way() {
    let packets = stream(Format::PCMA, 20, &noise(1, 9000, 1000));
    let (mut first, mut second) = (Rig::new(&[Format::PCMA]), Rig::new(&[Format::PCMA]));
    first.join(1, Format::PCMA, 30);
    first.send(1, packets[..25].to_vec());
    second.send(1, packets[25..].to_vec());
    first.join(2, Format::PCMA, 60);
    first.run(500);
    second.run(500);
    [1, 2].into_iter().for_each(|key| second.room.join(key, first.room.leave(key).unwrap()));
    second.run(520);
    for listener in [0, 2] {
        let later = second.bytes(listener).split_off(if listener == 0 { 4000 } else { 0 });
        assert_eq!([&first.bytes(listener)[160..], &later].concat(), payloads(&packets));
    }
}

#[test]
fn a_g711_member_takes_under_16_kb() {
    fn is_send(_: impl Send) {}
    is_send(Room::new());
    let memory = allocation_counter::measure(|| is_send(Member::new(Format::PCMA, 20).unwrap()));
    assert!(memory.bytes_max < 16 << 10, "{}", memory.bytes_max);
}

#[test]
fn any_packets_at_any_times_neither_panic_nor_allocate_nor_break_the_stream() {
    let formats = [Format::PCMA, Format::G722, Format::OPUS, Format::new(Codec::L16, 11025, 2), Format::PCMU, L16];
    let ptimes = [20, 10, 60, 40, 30, 20];
    for seed in 0..8 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut room = Room::new();
        (0..6).for_each(|key| room.join(key as u32, Member::new(formats[key], ptimes[key]).unwrap()));
        room.whisper(2, Some(0));
        room.set(1, crate::conference::Controls { gain_db: [f32::NAN, 1e9][seed as usize % 2], ..Default::default() });
        let (mut now, mut payload, mut sent) = (random.u64(..) >> (seed * 8), [0; 6000], [0; 6]);
        let (mut sequence, mut timestamp) = (0_u16, 0_u32);
        let allocations = allocation_counter::measure(|| {
            for _ in 0..300 {
                for _ in 0..random.usize(..4) * random.usize(..8) {
                    let len = random.usize(..1500) >> random.u8(..10) << random.u8(..3);
                    random.fill(&mut payload[..len]);
                    sequence = sequence.wrapping_add_signed(random.i16(..) >> random.u8(8..16) >> random.u8(..8));
                    timestamp = timestamp.wrapping_add_signed(random.i32(..) >> random.u8(..32).max(random.u8(..30)));
                    room.receive(random.u32(..7), random.u32(..20) / 19, sequence, timestamp, &payload[..len], now);
                }
                now = now.saturating_add_signed([20_000_000, random.i64(-1 << 30..1 << 34)][random.usize(..30) / 29]);
                room.announce(&[1000; 320]);
                room.tick(now, |key, output| {
                    if let Output::Audio { ticks, .. } = output {
                        sent[key as usize] += ticks;
                    }
                });
            }
        });
        assert_eq!(allocations.count_total, 0);
        assert_eq!(sent, formats.map(|format| 6 * format.clock_rate));
    }
}

use std::collections::HashSet;

use tocsin_dsp::codec::{Codec, CodecError, Format};

use super::rig::{Rig, amplitude, find, noise, payloads, rms, speech, stream, tone};
use crate::conference::{Member, Output};

const WIDE_L16: Format = Format::new(Codec::L16, 16000, 1);

#[test]
fn every_codec_hears_every_other_at_the_right_pitch() {
    let formats = [Format::PCMA, Format::PCMU, Format::G722, Format::OPUS, Format::new(Codec::L16, 44100, 2)];
    let pitches = [400.0, 650.0, 1100.0, 1450.0, 1900.0];
    let mut rig = Rig::new(&formats);
    (0..5).for_each(|key| rig.say(key as u32, &tone(pitches[key], 3000.0, formats[key].sample_rate(), 1100)));
    rig.run(1000);
    for key in 0..5 {
        let heard = rig.heard(key as u32, 16000);
        for (other, hz) in pitches.into_iter().enumerate() {
            let level = amplitude(&heard[8000..], hz, 16000);
            assert!(if other == key { level < 150.0 } else { level > 2200.0 }, "{key} hears {other} at {level}");
        }
    }
}

#[test]
fn wideband_members_keep_their_treble_beside_narrowband_ones() {
    let mut rig = Rig::new(&[Format::PCMA]);
    assert_eq!(rig.room.rate(), 8000);
    rig.join(1, Format::G722, 20);
    assert_eq!(rig.room.rate(), 16000);
    rig.join(2, Format::new(Codec::L16, 48000, 1), 20);
    assert_eq!(rig.room.rate(), 48000);
    rig.say(2, &tone(6000.0, 5000.0, 48000, 500));
    rig.run(400);
    assert!(amplitude(&rig.heard(1, 16000)[3200..], 6000.0, 16000) > 4500.0);
    assert!(rms(&rig.heard(0, 8000)[1600..]) < 10.0, "no alias");
    rig.room.leave(2);
    assert_eq!(rig.room.rate(), 16000);
}

#[test]
fn any_packet_time_in_and_out_carries_every_sample() {
    let sound = noise(1, 9000, 2400);
    for sent_ptime in [5, 10, 20, 30, 40, 60, 120] {
        let mut rig = Rig::new(&[Format::PCMA]);
        let ptimes = [10, 20, 30, 40, 60];
        ptimes.into_iter().for_each(|ptime| rig.join(ptime, Format::PCMA, ptime));
        let packets = stream(Format::PCMA, sent_ptime, &sound);
        rig.send(0, packets.clone());
        rig.run(2520);
        for ptime in ptimes {
            assert!(find(&rig.bytes(ptime), &payloads(&packets)).is_some(), "{sent_ptime} to {ptime}");
            assert_eq!(rig.sent[&ptime].len() as u32, 2520 / ptime);
            assert!(
                rig.sent[&ptime]
                    .iter()
                    .all(|(payload, ticks)| (payload.len() as u32, *ticks) == (8 * ptime, 8 * ptime))
            );
        }
    }
    assert_eq!(Member::new(Format::PCMA, 25).err(), Some(CodecError::PacketTime(25)));
    assert_eq!(Member::new(Format::UNKNOWN, 20).err(), Some(CodecError::Unsupported(Format::UNKNOWN)));
}

#[test]
fn a_listener_that_talks_now_and_then_misses_no_sample_at_any_packet_time() {
    let sound = noise(1, 9000, 3000);
    let mut random = fastrand::Rng::with_seed(2);
    let remarks: Vec<i16> = (0..150).flat_map(|_| [[0, 0, 0, 0, 5000][random.usize(..5)]; 160]).collect();
    for ptime in [10, 20, 30, 40, 60] {
        let mut rig = Rig::new(&[Format::PCMA]);
        rig.join(2, Format::PCMA, ptime);
        rig.run(20);
        rig.join(1, Format::PCMA, ptime);
        rig.say(0, &sound);
        rig.say(1, &remarks);
        rig.run(3100);
        assert!(find(&rig.bytes(1), &payloads(&stream(Format::PCMA, 20, &sound))).is_some(), "{ptime} ms");
    }
}

/// How many encoders serve the next tick, told by where the payloads lie.
fn encoders(rig: &mut Rig) -> usize {
    let mut places = HashSet::new();
    rig.room.tick(u64::MAX, |_, output| {
        if let Output::Audio { payload, .. } = output {
            places.insert(payload.as_ptr());
        }
    });
    places.len()
}

#[test]
fn listeners_share_an_encoder_for_each_format_and_return_to_it_after_talking() {
    for (run_ms, expected) in [(200, 3 + 3), (3000, 3)] {
        let formats = [Format::PCMA, Format::G722, Format::OPUS].repeat(10);
        let mut rig = Rig::new(&formats);
        (0..3).for_each(|key| rig.say(key, &tone(400.0, 3000.0, formats[key as usize].sample_rate(), 400)));
        rig.run(run_ms);
        assert_eq!(encoders(&mut rig), expected);
    }
}

#[test]
fn changing_encoder_in_the_midst_of_speech_is_smooth() {
    for format in [Format::G722, Format::OPUS] {
        // Every two seconds an inaudible whisper moves member 1 to its own encoder. Member 2 stays on the room's.
        let mut rig = Rig::new(&[WIDE_L16, format, format]);
        rig.say(0, &speech(16000));
        rig.join(3, WIDE_L16, 20);
        rig.room.whisper(3, Some(1));
        rig.say(3, &[vec![0; 32000 - 320], vec![1; 320]].concat().repeat(14));
        rig.run(29_000);
        let (changed, steady) = (rig.heard(1, 16000), rig.heard(2, 16000));
        assert_ne!(rig.sent[&1], rig.sent[&2]);
        let frames = changed.chunks(320).zip(steady.chunks(320));
        let worst =
            frames.map(|(changed, steady)| (20.0 * ((rms(changed) + 100.0) / (rms(steady) + 100.0)).log10()).abs());
        let worst = worst.fold(0.0, f64::max);
        assert!(worst < 3.0, "{format:?}: a frame is {worst} dB off");
    }
}

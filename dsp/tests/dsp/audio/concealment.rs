use tocsin_dsp::codec::{Decoder, Format};

use super::codecs::{FORMATS, packets};
use super::signal::{largest_step, rms, sine, snr};

/// Decodes 20 ms packets, concealing those that are `lost`.
fn play(format: Format, rate: u32, sound: &[i16], lost: impl Fn(usize) -> bool, look_ahead: bool) -> Vec<i16> {
    let packets = packets(format, rate, 20, sound);
    let mut decoder = Decoder::new(format, rate).unwrap();
    let mut heard = vec![0; sound.len()];
    for (index, frame) in heard.chunks_mut(rate as usize / 50).enumerate() {
        match lost(index) {
            true if look_ahead => decoder.conceal_before(&packets[index + 1], frame),
            true => decoder.conceal(frame),
            false => assert_eq!(decoder.decode(&packets[index], frame), Ok(frame.len())),
        }
    }
    heard
}

#[test]
fn a_lost_packet_of_a_voiced_sound_is_restored_without_a_click() {
    for pitch in [83.0, 140.0, 233.0, 425.0] {
        let (first, third) = (sine(pitch, 6000.0, 8000, 4000), sine(3.0 * pitch, 2000.0, 8000, 4000));
        let sound: Vec<i16> = first.iter().zip(third).map(|(first, third)| first + third).collect();
        let heard = play(Format::PCMA, 8000, &sound, |index| index == 10 || index == 12, false);
        let snr = snr(&sound[1600..2240], &heard[1600..]);
        assert!(snr > 15.0, "{pitch} Hz: {snr} dB");
        assert!(largest_step(&heard) < largest_step(&sound) / 2 * 3, "{pitch} Hz");
    }
}

#[test]
fn every_codec_keeps_the_level_through_a_short_loss() {
    for format in FORMATS {
        let heard = play(format, 16000, &sine(300.0, 8000.0, 16000, 9600), |index| index == 20, false);
        assert!(heard[3200..].chunks(320).all(|frame| rms(frame) > 2500.0), "{format:?}");
    }
}

#[test]
fn a_long_loss_fades_to_silence_and_what_follows_is_exact() {
    let sound = sine(300.0, 8000.0, 8000, 4800);
    let heard = play(Format::PCMU, 8000, &sound, |index| (10..20).contains(&index), false);
    let levels: Vec<f64> = heard[1600..2560].chunks(160).map(rms).collect();
    assert!(levels[0] > 5500.0 && levels.is_sorted_by(|earlier, later| earlier > later), "{levels:?}");
    assert_eq!(heard[2560..3200], [0; 640]);
    assert_eq!(heard[3200..], play(Format::PCMU, 8000, &sound, |_| false, false)[3200..]);
}

#[test]
fn opus_recovers_a_lost_packet_from_the_next() {
    let path = "/usr/share/asterisk/sounds/en_US_f_Allison/demo-congrats.wav";
    let prompt = std::fs::File::open(path).expect("this test needs the package asterisk-core-sounds-en-wav");
    let sound = &tocsin_dsp::sound::load(prompt, None, 16000, 60).unwrap()[..160_000];
    let whole = play(Format::OPUS, 16000, sound, |_| false, false);
    let [guessed, recovered] =
        [false, true].map(|ahead| snr(&whole, &play(Format::OPUS, 16000, sound, |index| index % 10 == 5, ahead)));
    assert!(recovered > guessed + 3.0, "{recovered} dB against {guessed} dB");
}

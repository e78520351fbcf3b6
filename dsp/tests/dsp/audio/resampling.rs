use tocsin_dsp::codec::{CodecError, Resampler};

use super::signal::{fit, rms, sine};

const RATES: [u32; 9] = [8000, 11025, 16000, 22050, 24000, 32000, 44100, 48000, 96000];

fn convert(from: u32, to: u32, input: &[i16]) -> Vec<i16> {
    let mut resampler = Resampler::new(from, to).unwrap();
    let mut output = vec![0; resampler.output_len(input.len())];
    assert_eq!(resampler.process(input, &mut output), output.len());
    output
}

/// The second fifth of a second of a converted tone.
fn converted_tone(hz: f64, from: u32, to: u32) -> Vec<i16> {
    convert(from, to, &sine(hz, 20000.0, from, from as usize * 2 / 5)).split_off(to as usize / 5)
}

#[test]
fn the_passband_is_flat_and_clean_between_all_usual_rates() {
    for (from, to) in RATES.into_iter().flat_map(|from| RATES.map(|to| (from, to))) {
        for hz in [300.0, (f64::from(from.min(to)) * 0.425 / 5.0).floor() * 5.0] {
            let (amplitude, snr) = fit(&converted_tone(hz, from, to), hz, to);
            assert!((amplitude / 20000.0 - 1.0).abs() < 0.005, "{from} to {to}: {hz} Hz at {amplitude}");
            assert!(snr > 75.0, "{from} to {to}: {hz} Hz at {snr} dB");
        }
    }
}

#[test]
fn what_the_lower_rate_cannot_carry_is_75_db_down() {
    for (from, to, hz) in [(16000, 8000, 4240.0), (48000, 8000, 4240.0), (48000, 8000, 15000.0), (44100, 16000, 8480.0)]
    {
        let level = 20.0 * (rms(&converted_tone(hz, from, to)) * 2_f64.sqrt() / 20000.0).log10();
        assert!(level < -75.0, "{from} to {to}: {hz} Hz at {level} dB");
    }
}

#[test]
fn odd_ratios_are_good_to_55_db() {
    for (from, to) in [(8001, 8000), (8000, 47999), (44101, 8000)] {
        let output = convert(from, to, &sine(3400.0, 20000.0, from, from as usize * 2));
        let (_, snr) = fit(&output[to as usize..], 3400.0, to);
        assert!(snr > 55.0, "{from} to {to}: {snr} dB");
    }
}

#[test]
fn a_frame_in_is_a_frame_out_3_ms_later() {
    for (from, to) in [(8000, 16000), (8000, 48000), (48000, 8000), (16000, 8000), (44100, 8000)] {
        let mut frame = vec![0; from as usize / 50];
        frame[0] = 30000;
        let output = convert(from, to, &frame);
        assert_eq!(output.len(), to as usize / 50);
        let delay = Resampler::new(from, to).unwrap().delay();
        assert_eq!((0..output.len()).max_by_key(|&n| output[n]), Some(delay));
        assert!(delay * 1000 / to as usize == 3, "{from} to {to}: {delay}");
    }
}

#[test]
fn the_output_does_not_depend_on_how_the_input_is_cut() {
    let mut random = fastrand::Rng::with_seed(1);
    let input: Vec<i16> = (0..5000).map(|_| random.i16(..)).collect();
    for (from, to) in [(8000, 48000), (44100, 8000), (11025, 16000), (384_000, 4000), (8000, 8000)] {
        let mut resampler = Resampler::new(from, to).unwrap();
        let (mut rest, mut output, mut room) = (&input[..], Vec::new(), [0; 6000]);
        while !rest.is_empty() {
            let piece = rest.split_off(..random.usize(..=rest.len().min(700))).unwrap();
            let len = resampler.process(piece, &mut room);
            output.extend_from_slice(&room[..len]);
        }
        assert_eq!(output, convert(from, to, &input));
    }
}

#[test]
fn a_short_buffer_is_filled_and_a_wild_rate_refused() {
    assert_eq!(Resampler::new(8000, 48000).unwrap().process(&[1; 1000], &mut [0; 7]), 7);
    assert!(matches!(Resampler::new(0, 8000), Err(CodecError::Rate { rate: 0, .. })));
    assert!(matches!(Resampler::new(8000, u32::MAX), Err(CodecError::Rate { .. })));
}

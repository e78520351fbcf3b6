use tocsin_dsp::mix::{self, Limiter, Loudness};

use super::signal::{fit, largest_step, sine};

#[test]
fn the_vector_kernels_agree_with_scalar_arithmetic_at_every_length() {
    let mut random = fastrand::Rng::with_seed(3);
    for len in (0..100).chain([160, 320, 960]) {
        let mut samples: Vec<i16> = (0..len).map(|_| random.i16(..)).collect();
        samples.iter_mut().step_by(37).for_each(|sample| *sample = i16::MIN);
        let start: Vec<i32> = (0..len).map(|_| random.i32(-1 << 28..1 << 28)).collect();
        // `black_box` keeps the compiler from vectorising the reference.
        let scalar = |operation: fn(i32, i32) -> i32| -> Vec<i32> {
            start.iter().zip(&samples).map(|(&a, &b)| std::hint::black_box(operation(a, b.into()))).collect()
        };
        let mut sum = start.clone();
        mix::add(&mut sum, &samples);
        assert_eq!(sum, scalar(|a, b| a + b));
        mix::add_sums(&mut sum, &start);
        assert_eq!(sum, scalar(|a, b| 2 * a + b));
        mix::subtract(&mut sum, &samples);
        assert_eq!(sum, scalar(|a, _| 2 * a));
        mix::amplify(&mut sum, &samples, 15.0);
        assert_eq!(sum, scalar(|_, b| 15 * b));

        let loudness = Loudness::of(&samples);
        assert_eq!(i32::from(loudness.peak()), scalar(|_, b| b.abs()).into_iter().max().unwrap_or(0));
        assert_eq!(i32::from(loudness.mean), scalar(|_, b| b.abs()).iter().sum::<i32>() / len.max(1));
    }
}

fn limit(limiter: &mut Limiter, sum: &[i32]) -> Vec<i16> {
    let mut out = vec![0; sum.len()];
    sum.chunks(160).zip(out.chunks_mut(160)).for_each(|(sum, out)| limiter.process(sum, out));
    out
}

#[test]
fn the_limiter_passes_all_of_16_bits_unchanged_and_does_so_again_after_an_overload() {
    let sum: Vec<i32> = (-32768..=32767).collect();
    let unchanged = |limiter: &mut Limiter| limit(limiter, &sum).into_iter().map(i32::from).eq(sum.iter().copied());
    let mut limiter = Limiter::new();
    assert!(unchanged(&mut limiter));
    limit(&mut limiter, &[100_000; 160]);
    assert!(!unchanged(&mut limiter));
    assert!(unchanged(&mut limiter));
}

#[test]
fn an_overloaded_tone_comes_out_undistorted() {
    let sum: Vec<i32> = sine(425.0, 30000.0, 8000, 16000).into_iter().map(|sample| i32::from(sample) * 5).collect();
    let (amplitude, snr) = fit(&limit(&mut Limiter::new(), &sum)[8000..], 425.0, 8000);
    assert!((28000.0..29300.0).contains(&amplitude) && snr > 50.0, "{amplitude} at {snr} dB");
}

#[test]
fn no_sum_wraps_or_clips() {
    let mut random = fastrand::Rng::with_seed(4);
    let mut limiter = Limiter::new();
    for _ in 0..5000 {
        let shift = random.u8(..4) * random.u8(..7);
        let sum: Vec<i32> = (0..160).map(|_| random.i32(..) >> shift.max(random.u8(..20))).collect();
        let overloaded = sum.iter().any(|&sum| i16::try_from(sum).is_err());
        for (&sum, out) in sum.iter().zip(limit(&mut limiter, &sum)) {
            assert!(i64::from(sum) * i64::from(out) >= 0 && u32::from(out.unsigned_abs()) <= sum.unsigned_abs());
            assert!(!overloaded || out.unsigned_abs() <= 29205, "{sum} became {out}");
        }
    }
}

#[test]
fn shortening_a_tone_leaves_no_click() {
    for hz in [110.0, 425.0, 1004.0] {
        let original = sine(hz, 10000.0, 8000, 480);
        let mut rest = original[160..].to_vec();
        let cut = mix::shorten(&mut rest, 80..=160, 40);
        assert!((80..=160).contains(&cut));
        assert!(largest_step(&[&original[..160], &rest[cut..]].concat()) <= largest_step(&original) / 10 * 11);
    }
    assert_eq!(mix::shorten(&mut [0; 100], 80..=160, 40), 0);
}

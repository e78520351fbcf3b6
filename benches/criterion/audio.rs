//! Codecs, resampling and mixing, each on one frame of 20 ms.

use std::hint::black_box;

use criterion::Criterion;
use tocsin_dsp::codec::{Decoder, Encoder, Format, MAX_FRAME, Resampler};
use tocsin_dsp::mix::{self, Limiter, Loudness};

pub(crate) fn bench(criterion: &mut Criterion) {
    codecs(criterion);
    resampling(criterion);
    mixing(criterion);
}

/// One second of a buzz with rising pitch, and some noise, in frames.
fn voice(rate: u32) -> Vec<Vec<i16>> {
    let mut random = fastrand::Rng::with_seed(1);
    let sample = |n: u32| {
        let time = f64::from(n) / f64::from(rate);
        ((time * (110.0 + 30.0 * time)).fract() * 12000.0 - 6000.0) as i16 + random.i16(-200..200)
    };
    (0..rate).map(sample).collect::<Vec<_>>().chunks(rate as usize / 50).map(Vec::from).collect()
}

fn codecs(criterion: &mut Criterion) {
    for format in [Format::PCMA, Format::G722, Format::OPUS] {
        let (name, rate) = (format.codec.name(), format.sample_rate());
        let (mut encoder, mut decoder) = (Encoder::new(format, rate).unwrap(), Decoder::new(format, rate).unwrap());
        let (frames, mut payload, mut out) = (voice(rate), [0; 1500], [0; MAX_FRAME]);
        let mut encode = |frame: &Vec<i16>| encoder.encode(frame, &mut payload).map(|len| payload[..len].to_vec());
        let payloads: Vec<Vec<u8>> = frames.iter().map(|frame| encode(frame).unwrap()).collect();
        let (mut frames, mut payloads) = (frames.iter().cycle(), payloads.iter().cycle());

        criterion.bench_function(&format!("audio/{name}/encode"), |bencher| {
            bencher.iter(|| encoder.encode(frames.next().unwrap(), black_box(&mut payload)));
        });
        criterion.bench_function(&format!("audio/{name}/decode"), |bencher| {
            bencher.iter(|| decoder.decode(payloads.next().unwrap(), black_box(&mut out)));
        });
        criterion.bench_function(&format!("audio/{name}/decode and conceal"), |bencher| {
            bencher.iter(|| {
                let len = decoder.decode(payloads.next().unwrap(), &mut out).unwrap();
                decoder.conceal(black_box(&mut out[..len]));
            });
        });
    }
}

fn resampling(criterion: &mut Criterion) {
    for (from, to) in [(8000, 16000), (8000, 48000), (48000, 8000), (44100, 48000)] {
        let (mut resampler, frame, mut out) = (Resampler::new(from, to).unwrap(), &voice(from)[0], [0; 960]);
        criterion.bench_function(&format!("audio/resample/{from} to {to}"), |bencher| {
            bencher.iter(|| resampler.process(black_box(frame), black_box(&mut out)));
        });
    }
}

fn mixing(criterion: &mut Criterion) {
    let (frame, mut sum, mut out) = (&voice(8000)[0], [0; 160], [0; 160]);
    criterion.bench_function("audio/mix/loudness", |bencher| bencher.iter(|| Loudness::of(black_box(frame))));
    criterion.bench_function("audio/mix/add", |bencher| bencher.iter(|| mix::add(black_box(&mut sum), frame)));
    for (name, gain) in [("at rest", 1.0), ("overloaded", 10.0)] {
        let mut limiter = Limiter::new();
        mix::amplify(&mut sum, frame, gain);
        criterion.bench_function(&format!("audio/mix/limiter {name}"), |bencher| {
            bencher.iter(|| limiter.process(black_box(&sum), black_box(&mut out)));
        });
    }
}

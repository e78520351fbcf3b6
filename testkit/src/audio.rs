//! Sound to send, and ways to judge what comes back.

use std::path::Path;

use tocsin_dsp::codec::g711::Law;
use tocsin_dsp::tones::{Key, ToneSystem, generate};

/// `ms` of A-law noise at 8 kHz, different for each `seed`. No stretch of it looks like another, or like a tone.
pub fn noise(seed: u64, ms: usize) -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(seed);
    (0..ms * 8).map(|_| Law::A.compress(random.i16(-4000..4000))).collect()
}

/// `ms` of a steady A-law tone at -16 dBm0.
pub fn tone(hertz: f32, ms: u32) -> Vec<u8> {
    encode(&generate::sines(&[hertz], ms, -16.0, 8000))
}

/// `ms` of A-law silence.
pub fn silence(ms: usize) -> Vec<u8> {
    vec![Law::A.silence(); ms * 8]
}

/// Key presses as A-law tones, 100 ms on and 100 ms off.
pub fn keys(keys: &str) -> Vec<u8> {
    let keys: Vec<Key> = keys.chars().map(|key| Key::from_char(key).expect("a key")).collect();
    encode(&generate::keys(&keys, 100, 100, -13.0, 8000))
}

/// A selective call as A-law.
pub fn five_tone(system: &str, code: &str) -> Vec<u8> {
    let system = ToneSystem::named(system).expect("a known system");
    encode(&generate::call(&system, code, -13.0, 8000).expect("a valid code"))
}

/// Samples as A-law.
pub fn encode(samples: &[i16]) -> Vec<u8> {
    samples.iter().map(|sample| Law::A.compress(*sample)).collect()
}

/// The samples of A-law.
pub fn decode(bytes: &[u8]) -> Vec<i16> {
    bytes.iter().map(|byte| Law::A.expand(*byte)).collect()
}

/// Where `part` lies in `whole`, sample for sample.
pub fn find(whole: &[i16], part: &[i16]) -> Option<usize> {
    whole.windows(part.len()).position(|window| window == part)
}

/// The amplitude at `hertz` in each 100 ms of `samples`, from the weakest to the strongest. A tone of [`tone`] gives
/// about 3600.
pub fn amplitudes(samples: &[i16], rate: u32, hertz: f32) -> Vec<f32> {
    let step = std::f32::consts::TAU * hertz / rate as f32;
    let of = |block: &[i16]| {
        let along = |wave: fn(f32) -> f32| {
            block.iter().zip(0..).map(|(x, n)| f32::from(*x) * wave(step * n as f32)).sum::<f32>()
        };
        2.0 * along(f32::cos).hypot(along(f32::sin)) / block.len() as f32
    };
    let mut amplitudes: Vec<f32> = samples.chunks_exact(rate as usize / 10).map(of).collect();
    amplitudes.sort_by(f32::total_cmp);
    amplitudes
}

/// Whether `hertz` sounds for at least 200 ms of `samples`.
pub fn has_tone(samples: &[i16], rate: u32, hertz: f32) -> bool {
    amplitudes(samples, rate, hertz).iter().filter(|amplitude| **amplitude > 700.0).count() >= 2
}

/// A 16-bit WAV file's sample rate and channels.
pub fn read_wav(path: &Path) -> (u32, Vec<Vec<i16>>) {
    let mut reader = hound::WavReader::open(path).expect("a WAV file");
    let (rate, count) = (reader.spec().sample_rate, usize::from(reader.spec().channels));
    let samples: Vec<i16> = reader.samples().collect::<Result<_, _>>().expect("16-bit samples");
    (rate, (0..count).map(|channel| samples.iter().copied().skip(channel).step_by(count).collect()).collect())
}

/// Writes mono samples as a WAV file.
pub fn write_wav(path: &Path, rate: u32, samples: &[i16]) {
    let spec =
        hound::WavSpec { channels: 1, sample_rate: rate, bits_per_sample: 16, sample_format: hound::SampleFormat::Int };
    let mut writer = hound::WavWriter::create(path, spec).expect("a writable file");
    samples
        .iter()
        .try_for_each(|sample| writer.write_sample(*sample))
        .and_then(|()| writer.finalize())
        .expect("a writable file");
}

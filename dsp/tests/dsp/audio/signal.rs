//! Test signals, and measures of how well they came through.

use std::f64::consts::TAU;

pub(super) fn sine(hz: f64, amplitude: f64, rate: u32, len: usize) -> Vec<i16> {
    (0..len).map(|n| (amplitude * (TAU * hz * n as f64 / f64::from(rate)).sin()).round() as i16).collect()
}

pub(super) fn rms(samples: &[i16]) -> f64 {
    (samples.iter().map(|&sample| f64::from(sample).powi(2)).sum::<f64>() / samples.len() as f64).sqrt()
}

/// The amplitude of the sine at `hz`, and by how many dB it exceeds all else. Needs a whole number of its cycles.
pub(super) fn fit(samples: &[i16], hz: f64, rate: u32) -> (f64, f64) {
    let angle = |n: usize| TAU * hz * n as f64 / f64::from(rate);
    let part = |wave: fn(f64) -> f64| {
        2.0 * samples.iter().enumerate().map(|(n, &x)| f64::from(x) * wave(angle(n))).sum::<f64>()
            / samples.len() as f64
    };
    let (sin, cos) = (part(f64::sin), part(f64::cos));
    let error = |(n, &x): (usize, &i16)| (f64::from(x) - sin * angle(n).sin() - cos * angle(n).cos()).powi(2);
    let rest = samples.iter().enumerate().map(error).sum::<f64>() / samples.len() as f64;
    let amplitude = sin.hypot(cos);
    (amplitude, 10.0 * (amplitude.powi(2) / 2.0 / rest).log10())
}

/// By how many dB `expected` exceeds its difference from `found`.
pub(super) fn snr(expected: &[i16], found: &[i16]) -> f64 {
    let error: f64 = expected.iter().zip(found).map(|(&a, &b)| (f64::from(a) - f64::from(b)).powi(2)).sum();
    10.0 * (rms(expected).powi(2) * expected.len() as f64 / error).log10()
}

pub(super) fn largest_step(samples: &[i16]) -> u16 {
    samples.windows(2).map(|pair| pair[0].abs_diff(pair[1])).max().unwrap()
}

/// Runs `program` with `input` as its standard input, and returns its output.
pub(super) fn pipe_through(program: &str, arguments: &str, input: &[u8]) -> Vec<u8> {
    let mut file = tempfile::tempfile().unwrap();
    std::io::Write::write_all(&mut file, input).unwrap();
    std::io::Seek::rewind(&mut file).unwrap();
    let output = std::process::Command::new(program).args(arguments.split_whitespace()).stdin(file).output();
    let output = output.unwrap_or_else(|error| panic!("this test needs {program}: {error}"));
    assert!(output.status.success(), "{program} {arguments}: {}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

pub(super) fn to_bytes(samples: &[i16]) -> Vec<u8> {
    samples.iter().flat_map(|sample| sample.to_le_bytes()).collect()
}

pub(super) fn from_bytes(bytes: &[u8]) -> Vec<i16> {
    bytes.as_chunks().0.iter().map(|&pair| i16::from_le_bytes(pair)).collect()
}

//! The siren tone, which is neither a key nor part of the call before it.

use tocsin_dsp::tones::Heard;

use super::signal::{Press, Signal};
use super::{hear, read, system};

fn siren(low_off: f64, high_off: f64) -> [(f64, f64); 2] {
    [(675.0 * (1.0 + low_off), -19.0), (1240.0 * (1.0 + high_off), -19.0)]
}

#[test]
fn a_siren_after_a_call_is_its_own_event() {
    let systems = [system("zvei1")];
    let offsets = [(0.0, 0.0), (0.01, 0.01), (0.01, -0.01), (-0.01, 0.01), (-0.01, -0.01)];
    for (seed, (low_off, high_off)) in (0..60).zip(offsets.into_iter().cycle()) {
        // The call's last tone, 1270 Hz, is the nearest to the siren's.
        let pause = [0.0, 70.0, 600.0][seed as usize % 3];
        let call = Signal::new(seed).call(&systems[0], "47153", 0.01).pause(pause);
        let sound = call.tones(&siren(low_off, high_off), 2000.0).pause(200.0).noise(-36.0).samples();
        assert_eq!(read(&systems, &sound), ["47153", "siren"], "seed {seed}");
    }
}

#[test]
fn a_siren_is_heard_once_and_timed_at_0_db_snr() {
    for seed in 0..20 {
        let signal = Signal::new(seed);
        let start = signal.wave.len() as u64;
        let heard =
            hear(&[system("zvei1")], &signal.tones(&siren(0.0, 0.0), 5000.0).pause(300.0).noise(-16.0).samples());
        let [Heard::Siren { at, samples, level_dbm0, .. }] = heard[..] else { panic!("seed {seed}: {heard:?}") };
        assert!(
            at.abs_diff(start) < 400 && samples.abs_diff(40_000) < 800 && (level_dbm0 + 19.0).abs() < 1.0,
            "{heard:?}"
        );
    }
}

#[test]
fn a_long_key_1_or_a_short_burst_is_no_siren() {
    let key = Signal::new(1).key('1', Press { ms: 2000.0, off: [-1.5, 1.5], ..Press::USUAL });
    assert_eq!(read(&[system("zvei1")], &key.samples()), ["1"]);
    assert_eq!(read(&[system("zvei1")], &Signal::new(1).tones(&siren(0.0, 0.0), 300.0).samples()), [""; 0]);
}

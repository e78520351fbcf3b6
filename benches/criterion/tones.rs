//! The tone detectors: one 20 ms packet on each of 64 channels.

use criterion::{Criterion, Throughput};
use tocsin_dsp::codec::g711::Law;
use tocsin_dsp::tones::{Bank, Key, Listen, ToneSystem, generate};

const CHANNELS: usize = 64;

pub(crate) fn bench(criterion: &mut Criterion) {
    let all: Vec<ToneSystem> = ToneSystem::NAMES.iter().filter_map(|name| ToneSystem::named(name)).collect();
    let mut rng = fastrand::Rng::with_seed(1);
    let noise: Vec<i16> = (0..80_000).map(|_| rng.i16(..)).collect();
    let keys: Vec<Key> = (0..16).filter_map(Key::from_event).collect();
    let mut tones = generate::keys(&keys, 50, 50, -10.0, 8000);
    tones.extend(generate::call(&all[0], "12345 67890", -10.0, 8000).expect("digits can be sent"));

    let mut group = criterion.benchmark_group("tones");
    group.throughput(Throughput::Elements(CHANNELS as u64));
    for (name, systems, sound) in [
        ("dtmf/noise", &all[..0], &noise),
        ("dtmf+zvei1/noise", &all[..1], &noise),
        ("dtmf+all/noise", &all[..], &noise),
        ("dtmf+all/tones", &all[..], &tones),
    ] {
        let bytes: Vec<u8> = sound.iter().map(|&sample| Law::A.compress(sample)).collect();
        let mut bank = Bank::new(systems).expect("the standard systems fit in a bank");
        let packets = |channel: usize| bytes.chunks_exact(160).cycle().skip(7 * channel);
        let mut channels: Vec<_> = (0..CHANNELS).map(|n| (bank.open(Listen::new(true, true)), packets(n))).collect();
        group.bench_function(name, |bencher| {
            bencher.iter(|| {
                for (id, packets) in &mut channels {
                    bank.feed_g711(*id, Law::A, packets.next().unwrap_or_default());
                }
                bank.process(|_, heard| _ = std::hint::black_box(heard));
            });
        });
    }
}

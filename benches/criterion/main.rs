//! Criterion benches of the inner loops.

mod audio;
mod recording;
mod tones;

criterion::criterion_group!(kernels, audio::bench, recording::bench, tones::bench);
criterion::criterion_main!(kernels);

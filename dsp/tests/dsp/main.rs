//! Tests of the signal processing, on made and on recorded sound.

mod audio;
mod tones;

//! Codecs, resampling, mixing and sound files.

mod codecs;
mod concealment;
mod fuzz;
mod mixing;
mod resampling;
mod signal;
mod sound_files;

//! `tocsin tones`.

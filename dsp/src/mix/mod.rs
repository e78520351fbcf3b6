//! Sums of voices.

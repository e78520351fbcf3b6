//! DTMF and five-tone.

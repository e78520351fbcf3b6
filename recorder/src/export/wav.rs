//! 16-bit PCM.

use std::fs::File;
use std::io::{self, BufWriter};

use hound::{SampleFormat, WavSpec, WavWriter};

use super::Encode;

/// A WAV file's lengths have 32 bits.
pub(super) const MAX_BYTES: u64 = u32::MAX as u64 - 64;

pub(super) struct Wav(WavWriter<BufWriter<File>>);

fn as_io(error: hound::Error) -> io::Error {
    if let hound::Error::IoError(error) = error { error } else { io::Error::other(error) }
}

impl Wav {
    pub(super) fn new(file: File, sample_rate: u32, channels: u16) -> io::Result<Self> {
        let spec = WavSpec { channels, sample_rate, bits_per_sample: 16, sample_format: SampleFormat::Int };
        WavWriter::new(BufWriter::new(file), spec).map(Self).map_err(as_io)
    }
}

impl Encode for Wav {
    fn write(&mut self, samples: &[i16]) -> io::Result<()> {
        let mut writer = self.0.get_i16_writer(samples.len() as u32);
        samples.iter().for_each(|&sample| writer.write_sample(sample));
        writer.flush().map_err(as_io)
    }

    fn finish(self: Box<Self>) -> io::Result<()> {
        self.0.finalize().map_err(as_io)
    }
}
